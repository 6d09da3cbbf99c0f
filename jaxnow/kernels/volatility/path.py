"""The log variance as a linear Gaussian model: reading[t] = μ + σ x[t] + noise, x an AR(1).

The posterior precision of x is tridiagonal, so one forward pass gives the likelihood of (φ, σ)
with both x and μ integrated out, and one backward pass draws them.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Scalar

from jaxnow.kernels.tuning import tridiagonal, width
from jaxnow.kernels.volatility.process import Volatility


class Readings(NamedTuple):
    value: Float[Array, " time"]  # less the prior mean of μ
    precision: Float[Array, " time"]  # 0 where unseen


class Eliminated(NamedTuple):
    swept: tridiagonal.Swept  # with the right-hand sides of the readings and of μ, over σ
    level_mean: Float[Array, "*candidate"]  # of μ less its prior mean
    level_variance: Float[Array, "*candidate"]
    log_likelihood: Float[Array, "*candidate"]  # up to a constant


def start_precision(model: Volatility, persistence: Array) -> Array:
    if model.variance == "random_walk":
        return jnp.ones_like(persistence)
    return (1 - persistence) * (1 + persistence)


def eliminate(
    model: Volatility,
    readings: Readings,
    persistence: Float[Array, " candidate"],
    step_sd: Float[Array, " candidate"],
) -> Eliminated:
    value, precision = readings
    weighted, step_variance = precision * value, step_sd**2

    stationary = model.variance == "stochastic"
    swept = tridiagonal.swept(persistence, step_variance, precision, weighted, stationary)
    widening = 1 + model.level_sd**2 * swept.information
    variance = model.level_sd**2 / widening
    twice = jnp.log(start_precision(model, persistence) / widening) + variance * swept.score**2
    return Eliminated(swept, variance * swept.score, variance, (swept.fit + twice) / 2)


def substitute(
    system: Eliminated, persistence: Scalar, step_sd: Scalar, noise: Float[Array, " time+1"]
) -> tuple[Scalar, Float[Array, " time"]]:
    """For one candidate, a joint draw of μ, less its prior mean, and x, from standard normals."""
    inverse_pivot, data, ones = system.swept[:3]
    level = system.level_mean + jnp.sqrt(system.level_variance) * noise[0]
    own = step_sd * (data - level * ones) * inverse_pivot + jnp.sqrt(inverse_pivot) * noise[1:]
    return level, width.recurrence(persistence * inverse_pivot, own, reverse=True)
