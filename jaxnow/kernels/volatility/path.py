"""The log variance as a linear Gaussian model: reading[t] = μ + σ x[t] + noise, x an AR(1).

The posterior precision of x is tridiagonal, so one forward pass gives the likelihood of (φ, σ)
with both x and μ integrated out, and one backward pass draws them.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Scalar

from jaxnow.kernels.tuning.logarithms import log_sum
from jaxnow.kernels.volatility.process import Volatility


class Readings(NamedTuple):
    value: Float[Array, " time"]  # less the prior mean of μ
    precision: Float[Array, " time"]  # 0 where unseen


class Eliminated(NamedTuple):
    # The inverse pivots, and the right-hand sides of the readings and of μ, over σ.
    swept: Float[Array, "time 3 *candidate"]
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

    # With one small carry XLA compiles the loop as a whole, which is ten times as fast.
    def forward(last: Array, row: tuple[Array, ...]) -> tuple[Array, Array]:
        weighted, precision, followed = row
        factor = persistence * last[0]
        pivot = 1 + persistence * (followed * persistence - factor) + step_variance * precision
        new = jnp.stack([1 / pivot, weighted + factor * last[1], precision + factor * last[2]])
        return new, new

    # A pivot of 1 before the first period gives that the stationary precision, 1 − φ².
    start = jnp.zeros((3, step_sd.size), value.dtype).at[0].set(model.variance == "stochastic")
    swept = lax.scan(forward, start, (weighted, precision, jnp.ones_like(value).at[-1].set(0)))[1]
    inverse_pivot, data, ones = swept[:, 0], swept[:, 1], swept[:, 2]
    information = precision.sum() - step_variance * (ones**2 * inverse_pivot).sum(0)
    score = weighted.sum() - step_variance * (ones * data * inverse_pivot).sum(0)
    widening = 1 + model.level_sd**2 * information
    variance = model.level_sd**2 / widening
    twice = step_variance * (data**2 * inverse_pivot).sum(0) + log_sum(inverse_pivot)
    twice += jnp.log(start_precision(model, persistence) / widening) + variance * score**2
    return Eliminated(swept, variance * score, variance, twice / 2)


def substitute(
    system: Eliminated, persistence: Scalar, step_sd: Scalar, noise: Float[Array, " time+1"]
) -> tuple[Scalar, Float[Array, " time"]]:
    """For one candidate, a joint draw of μ, less its prior mean, and x, from standard normals."""
    inverse_pivot, data, ones = system.swept.T
    level = system.level_mean + jnp.sqrt(system.level_variance) * noise[0]
    own = step_sd * (data - level * ones) * inverse_pivot + jnp.sqrt(inverse_pivot) * noise[1:]

    def backward(later: Scalar, row: tuple[Scalar, Scalar]) -> tuple[Scalar, Scalar]:
        new = row[0] + row[1] * later
        return new, new

    rows = (own, persistence * inverse_pivot)
    return level, lax.scan(backward, jnp.zeros_like(level), rows, reverse=True)[1]
