"""The reduced form of simultaneous equations, its multipliers and its stability."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Scalar

from jaxnow.kernels.linalg import spectral_radius
from jaxnow.kernels.var.paths import moving_average


class Multipliers(NamedTuple):
    """The endogenous variables' responses to a rise of one unit in each exogenous variable."""

    dynamic: Float[Array, "step endogenous exogenous"]  # to a rise for one period; step 0: impact
    long_run: Float[Array, "endogenous exogenous"]  # to a lasting rise; NaN unless stable
    radius: Scalar  # the largest root's modulus


def reduced_form(weights: Float[Array, "endogenous column"]) -> Float[Array, "rest endogenous"]:
    """Each endogenous variable's coefficients on the columns after the endogenous ones."""
    size = len(weights)
    return -jnp.linalg.solve(weights[:, :size], weights[:, size:]).T


def multipliers(
    weights: Float[Array, "endogenous column"], variables: int, steps: int
) -> Multipliers:
    """The weights must have columns for at least one lag."""
    size = len(weights)
    reduced = reduced_form(weights)
    now, slopes = reduced[: variables - size], reduced[variables - size : -1]
    impact = jnp.concatenate([now.T, jnp.eye(variables - size, dtype=weights.dtype)])
    dynamic = moving_average(jnp.pad(slopes, ((0, 0), (0, variables - size))), impact, steps)
    radius = spectral_radius(slopes.reshape(-1, variables, size)[:, :size].reshape(-1, size).T)
    total = weights[:, :-1].reshape(size, -1, variables).sum(1)
    long_run = -jnp.linalg.solve(total[:, :size], total[:, size:])
    return Multipliers(dynamic[:, :size], jnp.where(radius < 1 - 1e-6, long_run, jnp.nan), radius)
