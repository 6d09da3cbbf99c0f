"""Many readings of a few states, as a few readings (Jungbacker and Koopman, 2015)."""

import math

import jax.numpy as jnp
from jaxtyping import Array, Float, Scalar

from jaxnow.kernels.tuning.small_matrices import ldl, safe_sqrt


def collapse(
    information: Float[Array, "state state"], score: Float[Array, " state"]
) -> tuple[Float[Array, "state state"], Float[Array, " state"], Scalar]:
    """A design and values with unit noise, and a constant to add to their log density.

    The sum is score'x - x'information x / 2. Directions without information get NaN values.
    """
    corner = jnp.zeros((1, 1), score.dtype)
    # The border makes the factorisation solve for the values as it goes.
    lower, pivots = ldl(jnp.block([[information, score[:, None]], [score[None], corner]]))
    root, empty = safe_sqrt(pivots[:-1]), pivots[:-1] == 0
    values = lower[-1, :-1] * root
    constant = jnp.where(empty, 0, values**2 + math.log(2 * math.pi)).sum() / 2
    return root[:, None] * lower[:-1, :-1].T, jnp.where(empty, jnp.nan, values), constant
