"""Factorisations in the form that suits each back end's library."""

import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_batching import sequential_vmap
from jaxtyping import Array, Float

from jaxnow.kernels.tuning import width

_Factors = tuple[Float[Array, "m k"], Float[Array, " k"], Float[Array, "k n"]]


def _svd(matrix: Float[Array, "m n"]) -> _Factors:
    left, singular, right = jnp.linalg.svd(matrix, full_matrices=False)
    return left, singular, right


@jax.custom_jvp
def svd(matrix: Float[Array, "m n"]) -> _Factors:
    """The thin SVD. A CPU takes a batch one by one, since jaxlib can deadlock on a whole one."""
    return lax.platform_dependent(matrix, cpu=sequential_vmap(_svd), default=_svd)


svd.defjvp(lambda primals, tangents: jax.jvp(_svd, primals, tangents))


def ridge_svd(matrix: Float[Array, "m n"]) -> _Factors:
    """`svd` of a tall matrix, for a ridge regression, which ignores the least singular values.

    A GPU takes a batch of SVDs one by one, but has a batched `eigh`. In float64 the cross-products
    resolve singular values down to 1e-7 of the largest, and smaller ones become zeros.
    """
    if not width.is_wide() or matrix.dtype != jnp.float64 or len(matrix) < matrix.shape[1]:
        return svd(matrix)
    right = jnp.linalg.eigh(matrix.T @ matrix)[1][:, ::-1]
    scaled = matrix @ right
    singular = jnp.linalg.norm(scaled, axis=0)
    kept = singular > 1e-7 * singular[0]
    return scaled / jnp.where(kept, singular, jnp.inf)[None], singular * kept, right.T


def upper_cholesky(matrix: Float[Array, "n n"]) -> Float[Array, "n n"]:
    """The upper factor of a symmetric matrix. Transposed, both are in LAPACK's order."""
    return lax.linalg.cholesky(matrix.T, symmetrize_input=False).T
