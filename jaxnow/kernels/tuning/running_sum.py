"""Linear recurrences with a constant coefficient, as two small matrix products."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Scalar

from jaxnow.kernels.tuning.width import materialised

BLOCK = 16


def discounted_sum(
    values: Float[Array, "*batch time"], discount: float, backward: bool = False
) -> Float[Array, "*batch time"]:
    """s[t] = discount · s[t − 1] + values[t]; if `backward`, from s[t + 1].

    A scan would cost one dispatch a step. Here one product sums within blocks, and another
    carries each block's total into those after it. A NaN spreads both ways.
    """
    *batch, length = values.shape
    count = -(-length // BLOCK)
    padded = jnp.pad(values, [(0, 0)] * len(batch) + [(0, count * BLOCK - length)])
    base = jnp.asarray(discount, values.dtype)
    within, across = _powers(base, BLOCK, 0), _powers(base**BLOCK, count, 1)
    fading = base ** jnp.arange(1, BLOCK + 1, dtype=values.dtype)
    if backward:
        within, across, fading = within.T, across.T, fading[::-1]
    sums = (padded.reshape(-1, BLOCK) @ within).reshape(-1, count, BLOCK)
    carried = sums[..., 0 if backward else -1] @ across
    whole = materialised(sums + carried[..., None] * fading[None, None])
    return whole.reshape(padded.shape)[..., :length]


def _powers(base: Scalar, size: int, delay: int) -> Float[Array, "source sink"]:
    steps = np.arange(size)[None] - np.arange(size)[:, None] - delay
    return jnp.where(steps >= 0, base ** np.maximum(steps, 0).astype(base.dtype), 0)
