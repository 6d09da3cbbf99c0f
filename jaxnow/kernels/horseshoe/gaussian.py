"""y = τ Z b + error, with b and the errors standard normal.

The factorised matrix has the size of Z's shorter side. When regressors outnumber rows, the draw is
that of Bhattacharya, Chakraborty and Mallick (2016).
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jax.scipy.linalg import cho_solve, solve_triangular
from jaxtyping import Array, Float, Scalar


class System(NamedTuple):
    design: Float[Array, "row column"]  # Z
    y: Float[Array, " row"]
    gram: Float[Array, "short short"]  # of Z's rows, or else of its columns and y

    @classmethod
    def of(cls, design: Array, y: Array) -> "System":
        rows = design if _wide(design) else jnp.column_stack([design, y]).T
        return cls(design, y, rows @ rows.T)


def factorise(system: System, scale: Scalar) -> tuple[Float[Array, "short short"], Scalar]:
    """The Cholesky factor of I + τ² gram, and the log likelihood less that at τ = 0.

    Where y borders the gram, it is not multiplied by τ. The factor's last row then solves for it.
    """
    design, y, gram = system
    identity = jnp.eye(len(gram), dtype=y.dtype)
    if _wide(design):
        root = jnp.linalg.cholesky(identity + scale**2 * gram, symmetrize_input=False)
        explained = y @ y - (solve_triangular(root, y, lower=True) ** 2).sum()
        return root, explained / 2 - jnp.log(jnp.diagonal(root)).sum()
    last = jnp.arange(len(gram)) == len(gram) - 1
    scales = jnp.where(last, 1, scale)
    root = jnp.linalg.cholesky(identity + jnp.outer(scales, scales) * gram, symmetrize_input=False)
    pivots = lax.slice(root.ravel(), (0,), (root.size,), (len(root) + 1,))  # the diagonal, fusible
    return root, jnp.where(last, (gram[-1, -1] + 1 - pivots**2) / 2, -jnp.log(pivots)).sum()


def draw(
    design: Float[Array, "row column"],
    y: Float[Array, " row"],
    scale: Scalar,
    root: Float[Array, "short short"],
    normals: Float[Array, " column+row"],
) -> Float[Array, " column"]:
    """A posterior draw of b."""
    prior, errors = jnp.split(normals, [design.shape[1]])
    if _wide(design):
        weights = cho_solve((root, True), y - scale * (design @ prior) - errors)
        return prior + scale * (weights @ design)
    return solve_triangular(root[:-1, :-1], root[-1, :-1] + prior, lower=True, trans="T")


def _wide(design: Array) -> bool:
    return design.shape[1] > design.shape[0]
