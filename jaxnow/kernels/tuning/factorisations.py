"""Factorisations in the form that suits each back end's library."""

import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_batching import sequential_vmap
from jaxtyping import Array, Float

from jaxnow.kernels.tuning import width

_TOURNAMENTS = 6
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
    resolve singular values down to 1e-7 of the largest, and smaller ones become zeros. In float32
    they would reach only 3e-4, so rotations finish the work, down to 1e-6 and in no order.
    """
    if not width.is_wide() or len(matrix) < matrix.shape[1]:
        return svd(matrix)
    right = jnp.linalg.eigh(matrix.T @ matrix)[1][:, ::-1]
    scaled, least = matrix @ right, 1e-7
    if matrix.dtype != jnp.float64:
        (scaled, right), least = _rotated(scaled, right), 1e-6
    singular = jnp.linalg.norm(scaled, axis=0)
    kept = singular > least * singular.max()
    return scaled / jnp.where(kept, singular, jnp.inf)[None], singular * kept, right.T


def _rotated(scaled: Float[Array, "m n"], right: Float[Array, "n n"]) -> tuple[Array, Array]:
    """Both, turned until the first's columns are orthogonal (Hestenes, 1958).

    Each round turns n / 2 pairs of columns, as they meet in a round-robin tournament.
    """
    rows, count = scaled.shape
    half = max(-(-count // 2), 2)
    columns = jnp.pad(jnp.vstack([scaled, right]).T, ((0, 2 * half - count), (0, 0)))

    def turn(_: Array, pairs: tuple[Array, Array]) -> tuple[Array, Array]:
        a, b = (part[:, :rows] for part in pairs)
        cross, gap = (a * b).sum(1), (a**2).sum(1) - (b**2).sum(1)
        angle = jnp.arctan2(2 * jnp.where(gap < 0, -cross, cross), jnp.abs(gap))[:, None] / 2
        cosine, sine = jnp.cos(angle), jnp.sin(angle)
        a, b = cosine * pairs[0] + sine * pairs[1], cosine * pairs[1] - sine * pairs[0]
        return jnp.vstack([a[:1], b[:1], a[1:-1]]), jnp.vstack([b[1:], a[-1:]])

    rounds = _TOURNAMENTS * (2 * half - 1)
    turned = jnp.vstack(lax.fori_loop(0, rounds, turn, (columns[:half], columns[half:])))[:count].T
    return turned[:rows], turned[rows:]


def upper_cholesky(matrix: Float[Array, "n n"]) -> Float[Array, "n n"]:
    """The upper factor of a symmetric matrix. Transposed, both are in LAPACK's order."""
    return lax.linalg.cholesky(matrix.T, symmetrize_input=False).T
