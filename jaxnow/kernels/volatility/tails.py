"""Fat tails as a factor on each period's variance.

Student-t errors have an inverse-gamma factor, and degrees of freedom on a grid with equal prior
weights. Outliers (Stock and Watson, 2016) multiply the standard deviation by one of 2, 4, ..., 20.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray, Scalar
from scipy.special import gammaln

from jaxnow.kernels.random import gamma, uniform
from jaxnow.kernels.volatility.process import Volatility

DEGREES = np.array([3.0, 4, 5, 6, 8, 10, 13, 17, 22, 30, 50])
OUTLIER_SCALES = np.arange(2.0, 21, 2)


def starting_tail(model: Volatility) -> float:
    a, b = model.outlier_beta
    return {"gaussian": 0.0, "student_t": 6.0, "outliers": a / (a + b)}[model.tails]


def update(
    key: PRNGKeyArray,
    model: Volatility,
    tail: Scalar,
    squares: Float[Array, " time"],
    seen: Bool[Array, " time"],
) -> tuple[Scalar, Float[Array, " time"]]:
    """The tail's parameter and the factors, given error² / exp(h), which is 0 where unseen."""
    dtype = squares.dtype
    choice_key, gamma_key = jax.random.split(key)
    count = seen.sum(dtype=dtype)
    if model.tails == "student_t":
        # The factors are integrated out of this draw, or the degrees of freedom would stick.
        degrees = jnp.asarray(DEGREES, dtype)
        constant = gammaln((DEGREES + 1) / 2) - gammaln(DEGREES / 2) - np.log(DEGREES) / 2
        misfit = jnp.log1p(squares[None] / degrees[:, None]).sum(1)
        log_weight = count * jnp.asarray(constant, dtype) - (degrees + 1) / 2 * misfit
        tail = degrees[_choose(choice_key, log_weight)]
        inflation = (tail + squares) / (2 * gamma(gamma_key, (tail + 1) / 2, squares.shape))
        return tail, jnp.where(seen, inflation, 1)
    factors, log_prior = _outlier_grid(tail)
    log_weight = (log_prior - jnp.log(factors) / 2)[:, None] - squares[None] / factors[:, None] / 2
    chosen = jnp.where(seen, _choose(choice_key, log_weight), 0)
    outliers = (chosen > 0).sum(dtype=dtype)
    a, b = model.outlier_beta
    pair = gamma(gamma_key, jnp.stack([a + outliers, b + count - outliers]))
    return pair[0] / pair.sum(), factors[chosen]


def simulate(
    key: PRNGKeyArray, model: Volatility, tail: Scalar, steps: int
) -> Float[Array, " steps"]:
    """Factors for periods yet unseen."""
    if model.tails == "gaussian":
        return jnp.ones(steps, tail.dtype)
    if model.tails == "student_t":
        return tail / (2 * gamma(key, tail / 2, (steps,)))
    factors, log_prior = _outlier_grid(tail)
    return factors[_choose(key, jnp.broadcast_to(log_prior[:, None], (factors.size, steps)))]


def _outlier_grid(chance: Scalar) -> tuple[Array, Array]:
    factors = jnp.asarray(np.r_[1, OUTLIER_SCALES**2], chance.dtype)
    return factors, jnp.log(jnp.where(factors == 1, 1 - chance, chance / OUTLIER_SCALES.size))


def _choose(key: PRNGKeyArray, log_weight: Float[Array, "option *time"]) -> Int[Array, "*time"]:
    edges = jnp.cumsum(jnp.exp(log_weight - log_weight.max(0, keepdims=True)), axis=0)
    return (uniform(key, edges[-1:].shape, edges.dtype) * edges[-1:] > edges[:-1]).sum(0)
