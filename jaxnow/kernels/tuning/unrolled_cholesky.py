"""Cholesky factors of one small matrix for each period.

Up to a size the arithmetic is written out entry by entry, over all periods at once. That is
several times as quick as a LAPACK call for each matrix.
"""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float

from jaxnow.kernels.tuning.width import materialised

_LARGEST_UNROLLED = 9

Factor = list[list[Array]] | Float[Array, "time size size"]
"""A lower factor: its rows' entries with the diagonal inverted, or else the matrices themselves."""


def lower_products(x: Float[Array, "size time"]) -> Float[Array, "entry time"]:
    """The lower triangle of x x', row by row."""
    return jnp.concatenate([x[row : row + 1] * x[: row + 1] for row in range(len(x))])


def factorise(lower: Float[Array, "entry time"], ridge: Float[Array, "size time"]) -> Factor:
    """Of a symmetric matrix, given as by `lower_products`, with `ridge` added to its diagonal."""
    size = len(ridge)
    entry = np.zeros((size, size), int)
    entry[np.tril_indices(size)] = range(len(lower))
    if size > _LARGEST_UNROLLED:
        diagonal = ridge.T[:, None] * jnp.eye(size, dtype=ridge.dtype)[None]
        return jnp.linalg.cholesky(lower.T[:, np.maximum(entry, entry.T)] + diagonal)
    rows: list[list[Array]] = []
    for i in range(size):
        row: list[Array] = []
        for j in range(i):
            rest = lower[entry[i, j]] - sum(a * b for a, b in zip(row, rows[j], strict=False))
            row.append(rest * rows[j][j])
        pivot = lower[entry[i, i]] + ridge[i] - sum(a * a for a in row)
        rows.append([*row, lax.rsqrt(pivot)])
    return rows


def whiten(factor: Factor, vector: Float[Array, "size time"]) -> Float[Array, "size time"]:
    """L⁻¹ b."""
    if not isinstance(factor, list):
        return solve_triangular(factor, vector.T[..., None], lower=True)[..., 0].T
    solved: list[Array] = []
    for row, value in zip(factor, vector, strict=True):
        solved.append((value - sum(a * b for a, b in zip(row, solved, strict=False))) * row[-1])
    return jnp.stack(solved)


def colour(factor: Factor, vector: Float[Array, "size time"]) -> Float[Array, "size time"]:
    """L⁻ᵀ z: white noise becomes noise whose precision is the matrix."""
    if not isinstance(factor, list):
        return solve_triangular(factor, vector.T[..., None], lower=True, trans=1)[..., 0].T

    solved: dict[int, Array] = {}
    for i in reversed(range(len(factor))):
        known = sum(factor[k][i] * value for k, value in solved.items())
        solved[i] = (vector[i] - known) * factor[i][i]
    return materialised(jnp.stack(materialised([solved[i] for i in range(len(factor))])))


def matrix_at(factor: Factor, time: Array | int) -> Float[Array, "size size"]:
    """One period's lower factor."""
    if not isinstance(factor, list):
        return factor[time]
    rows = [jnp.stack([*(entry[time] for entry in row[:-1]), 1 / row[-1][time]]) for row in factor]
    return jnp.stack([jnp.pad(row, (0, len(rows) - len(row))) for row in rows])
