"""The widest weighted gap between one row and those before it."""

from functools import reduce

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from jaxnow.kernels.tuning import width

_GROUP = 8


def widest_gap(
    rows: Float[Array, "row column"], weights: Float[Array, " row"], index: Int[Array, ""]
) -> Float[Array, " column"]:
    """The largest `weights[j]` · |rows[j] − rows[index]|. The weights from `index` on must be zero.

    A CPU skips those rows, and takes the others a few at a time in one pass.
    """
    own, size = rows[index], min(_GROUP, len(rows))
    if width.is_wide():
        return (jnp.abs(rows - own[None]) * weights[:, None]).max(0)

    def widen(group: Array, widest: Array) -> Array:
        parts = (lax.dynamic_slice_in_dim(x, group * size, size) for x in (rows, weights))
        gaps = (jnp.abs(row - own) * weight for row, weight in zip(*parts, strict=True))
        return reduce(jnp.maximum, gaps, widest)

    return lax.fori_loop(jnp.zeros_like(index), -(-index // size), widen, jnp.zeros_like(own))
