"""Linear recurrences with a constant coefficient, along the last axis."""

from functools import partial

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Scalar

from jaxnow.kernels.tuning import width

BLOCK = 16


def discounted_sum(
    values: Float[Array, "*batch time"], discount: float, backward: bool = False
) -> Float[Array, "*batch time"]:
    """s[t] = discount · s[t − 1] + values[t]; if `backward`, from s[t + 1]."""
    blocks, base = partial(_by_blocks, backward), jnp.asarray(discount, values.dtype)
    form = blocks if width.is_wide() else width.derived_as(blocks, partial(_in_place, backward))
    return form(values, base)


def _in_place(backward: bool, values: Array, base: Scalar) -> Array:
    """It calls no library and moves no array, so a CPU compiles a whole sweep around it."""
    length, axis = values.shape[-1], values.ndim - 1

    def step(index: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        total, values = state
        time = (length - 1 - index if backward else index).astype(np.uint32)  # it cannot wrap round
        total = base * total + lax.dynamic_slice_in_dim(values, time, 1, axis)
        return total, lax.dynamic_update_slice_in_dim(values, total, time, axis)

    return lax.fori_loop(0, length, step, (jnp.zeros_like(values[..., :1]), values))[1]


def _by_blocks(backward: bool, values: Array, base: Scalar) -> Array:
    """One product sums within blocks, and another carries each block's total into the later ones.

    A NaN spreads both ways.
    """
    *batch, length = values.shape
    count = -(-length // BLOCK)
    padded = jnp.pad(values, [(0, 0)] * len(batch) + [(0, count * BLOCK - length)])
    within, across = _powers(base, BLOCK, 0), _powers(base**BLOCK, count, 1)
    fading = base ** jnp.arange(1, BLOCK + 1, dtype=values.dtype)
    if backward:
        within, across, fading = within.T, across.T, fading[::-1]
    sums = (padded.reshape(-1, BLOCK) @ within).reshape(-1, count, BLOCK)
    carried = sums[..., 0 if backward else -1] @ across
    whole = sums + carried[..., None] * fading[None, None]
    return whole.reshape(padded.shape)[..., :length]


def _powers(base: Scalar, size: int, delay: int) -> Float[Array, "source sink"]:
    steps = np.arange(size)[None] - np.arange(size)[:, None] - delay
    return jnp.where(steps >= 0, base ** np.maximum(steps, 0).astype(base.dtype), 0)
