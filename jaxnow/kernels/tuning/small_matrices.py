"""Algebra for the matrices inside a scan, where a library call costs more than its arithmetic."""

from collections.abc import Callable
from functools import reduce
from operator import add
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_batching import custom_vmap
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float

from jaxnow.kernels.tuning import width

_LARGEST_WRITTEN_OUT = 6
_MOST_TERMS = 15**3  # in a product that is summed in place
_MOST_UNROLLED = 4


def product(left: Array, right: Array) -> Array:
    """`left @ right` for vectors and matrices; short sums are written out, so that they fuse."""
    inner = left.shape[-1]
    if 0 < inner <= _LARGEST_WRITTEN_OUT:
        return reduce(add, (outer(left[..., k], right[k]) for k in range(inner)))
    small = 0 < left.size * right.size <= inner * _MOST_TERMS
    return (_in_place if small and not width.is_wide() else _by_library)(left, right)


def _by_library(left: Array, right: Array) -> Array:
    return jnp.matmul(left, right, precision="highest")


@custom_vmap
def _summed(left: Array, right: Array) -> Array:
    """A CPU compiles a loop whole only if nothing in it calls a library."""
    shape, inner = left.shape + right.shape[1:], left.ndim - 1
    rows = lax.broadcast_in_dim(left, shape, range(left.ndim))
    return (rows * lax.broadcast_in_dim(right, shape, range(inner, len(shape)))).sum(inner)


# Batches and derivatives are quicker by the library.
@_summed.def_vmap
def _(size: int, batched: list[bool], *pair: Array) -> tuple[Array, bool]:
    return jax.vmap(_by_library, [0 if one else None for one in batched])(*pair), True


_in_place = width.derived_as(_by_library, _summed)


def dot(a: Float[Array, "state #time"], b: Float[Array, "state time"]) -> Float[Array, " time"]:
    """Written out, so that XLA fuses it with its neighbours as it would not a reduction."""
    return sum((a[i] * b[i] for i in range(1, len(a))), a[0] * b[0])


def outer(left: Array, right: Array) -> Array:
    shape = left.shape + right.shape
    return lax.broadcast_in_dim(left, shape, range(left.ndim)) * lax.broadcast_in_dim(
        right, shape, range(left.ndim, len(shape))
    )


def symmetric(matrix: Float[Array, "n n"]) -> Float[Array, "n n"]:
    return (matrix + matrix.T) / 2


def sandwich(bread: Float[Array, "m n"], filling: Float[Array, "n n"]) -> Float[Array, "m m"]:
    return symmetric(product(product(bread, filling), bread.T))


def short_scan(step: Callable, carry: Any, rows: Any, reverse: bool = False) -> tuple[Any, Any]:
    """`lax.scan`, with no loop left when there are few rows."""
    count = len(jax.tree.leaves(rows)[0])
    if count > _MOST_UNROLLED:
        return lax.scan(step, carry, rows, reverse=reverse)
    results: list[Any] = [None] * count
    for i in reversed(range(count)) if reverse else range(count):
        carry, results[i] = step(carry, jax.tree.map(lambda x, i=i: x[i], rows))
    return carry, jax.tree.map(lambda *x: jnp.stack(x), *results)


def ldl(matrix: Float[Array, "n n"]) -> tuple[Float[Array, "n n"], Float[Array, " n"]]:
    """A unit lower triangle L and pivots d with L diag(d) L' = matrix, which may be singular."""
    size = len(matrix)
    rounding = 4 * size * jnp.finfo(matrix.dtype).eps * jnp.diag(matrix)
    index = jnp.arange(size)

    def eliminate(rest: Array, j: Array) -> tuple[Array, tuple[Array, Array]]:
        empty = rest[j, j] <= rounding[j]
        column = jnp.where(~empty & (index > j), rest[j] / jnp.where(empty, 1, rest[j, j]), 0)
        pivot = jnp.where(empty, 0, rest[j, j])
        return rest - pivot * outer(column, column), (jnp.where(index == j, 1, column), pivot)

    _, (columns, pivots) = short_scan(eliminate, matrix, index)
    return columns.T, pivots


def solve(matrix: Float[Array, "n n"], sides: Float[Array, "n k"]) -> Float[Array, "n k"]:
    """`jnp.linalg.solve`; a small system by Gauss–Jordan elimination with pivoting, written out."""
    size = len(matrix)
    if size > _LARGEST_WRITTEN_OUT:
        return jnp.linalg.solve(matrix, sides)
    rows = list(jnp.concatenate([matrix, sides], axis=1))
    for j in range(size):
        for i in range(j + 1, size):
            swap = jnp.abs(rows[i][j]) > jnp.abs(rows[j][j])
            rows[i], rows[j] = jnp.where(swap, rows[j], rows[i]), jnp.where(swap, rows[i], rows[j])
        pivot = rows[j] / rows[j][j]
        rows = [pivot if i == j else row - row[j] * pivot for i, row in enumerate(rows)]
    return jnp.stack(rows)[:, size:]


def cholesky(matrix: Float[Array, "n n"]) -> Float[Array, "n n"]:
    """The lower factor. An accelerator has a small one written out: its library's cannot fuse."""
    size = len(matrix)
    if size > _LARGEST_WRITTEN_OUT or not width.is_wide():
        return jnp.linalg.cholesky(matrix)
    rows: list[list[Array]] = []
    for i in range(size):
        row: list[Array] = []
        for j in range(i):
            known = sum(a * b for a, b in zip(row, rows[j], strict=False))
            row.append((matrix[i, j] - known) / rows[j][j])
        rows.append([*row, jnp.sqrt(matrix[i, i] - sum(a * a for a in row))])
    zero = jnp.zeros((), matrix.dtype)
    entries = [entry for row in rows for entry in row + [zero] * (size - len(row))]
    return jnp.stack(entries).reshape(size, size)


def squared_lengths(lower: Float[Array, "n n"], sides: Float[Array, "k n"]) -> Float[Array, " k"]:
    """‖L⁻¹ b‖² for each row b, likewise."""
    if len(lower) > _LARGEST_WRITTEN_OUT or not width.is_wide():
        return (solve_triangular(lower, sides.T, lower=True) ** 2).sum(0)
    solved: list[Array] = []
    for i in range(len(lower)):
        known = sum(lower[i, j] * value for j, value in enumerate(solved))
        solved.append((sides[:, i] - known) / lower[i, i])
    return reduce(add, (value**2 for value in solved))


def qr(matrix: Float[Array, "m n"]) -> tuple[Float[Array, "m n"], Float[Array, "n n"]]:
    """Of a tall matrix. A GPU's library forms Q for one matrix at a time, so there the Householder
    reflections are written out, with LAPACK's signs."""
    rows, columns = matrix.shape
    if not width.is_wide():
        basis, upper = jnp.linalg.qr(matrix)
        return basis, upper
    index = jnp.arange(rows)

    def reflect(both: Array, j: Array) -> tuple[Array, None]:
        head, below = both[j, j], jnp.where(index > j, both[:, j], 0)
        rest = (below**2).sum()
        length = jnp.where(head < 0, -1, 1) * safe_sqrt(head**2 + rest)
        normal = jnp.where(index == j, head + length, below)
        weight = jnp.where(rest > 0, 1 / jnp.where(rest > 0, length * (head + length), 1), 0)
        return both - weight * outer(normal, (normal[:, None] * both).sum(0)), None

    both = jnp.hstack([matrix, jnp.eye(rows, dtype=matrix.dtype)])
    both = short_scan(reflect, both, index[:columns])[0][:columns]
    return both[:, columns:].T, jnp.triu(both[:, :columns])


def safe_sqrt(variance: Array) -> Array:
    """A square root whose gradient at zero is zero."""
    return jnp.where(variance <= 0, 0, jnp.sqrt(jnp.where(variance <= 0, 1, variance)))
