"""Fat tails as a factor on each period's variance.

Student-t errors have an inverse-gamma factor, and degrees of freedom on a grid with equal prior
weights. Outliers (Stock and Watson, 2016) multiply the standard deviation by one of 2, 4, ..., 20.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PRNGKeyArray, Scalar

from jaxnow.kernels.density import student_t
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
    count = seen.sum(dtype=dtype)
    if model.tails == "student_t":
        tail, inflation = student(key, DEGREES, squares, count)
        return tail, jnp.where(seen, inflation, 1)
    choice_key, gamma_key = jax.random.split(key)
    factors, log_prior = _outlier_grid(tail)
    log_weight = (log_prior - jnp.log(factors) / 2)[:, None] - squares[None] / factors[:, None] / 2
    chosen = jnp.where(seen, _choose(choice_key, log_weight), 0)
    outliers = (chosen > 0).sum(dtype=dtype)
    a, b = model.outlier_beta
    pair = gamma(gamma_key, jnp.stack([a + outliers, b + count - outliers]))
    return pair[0] / pair.sum(), factors[chosen]


def student(
    key: PRNGKeyArray, grid: Any, squares: Float[Array, " time"], count: Scalar, size: ArrayLike = 1
) -> tuple[Scalar, Float[Array, " time"]]:
    """Degrees of freedom from a grid, and the factors, given `count` shocks of `size` variables.

    The factors are integrated out of the first draw, or the degrees of freedom would stick.
    """
    choice_key, gamma_key = jax.random.split(key)
    grid = jnp.asarray(grid, squares.dtype)
    dof = grid[_choose(choice_key, student_t.log_likelihoods(squares, count, grid, size))]
    return dof, student_factors(gamma_key, dof, squares, size)


def student_factors(key: PRNGKeyArray, dof: Scalar, squares: Array, size: ArrayLike) -> Array:
    """The inverse-gamma factors on the variance, given the sums of `size` squared shocks."""
    return (dof + squares) / (2 * gamma(key, (dof + size) / 2, squares.shape))


def simulate(
    key: PRNGKeyArray, model: Volatility, tail: Scalar, steps: int
) -> Float[Array, " steps"]:
    """Factors for periods yet unseen."""
    if model.tails == "gaussian":
        return jnp.ones(steps, tail.dtype)
    if model.tails == "student_t":
        return student_factors(key, tail, jnp.zeros(steps, tail.dtype), 0)
    factors, log_prior = _outlier_grid(tail)
    return factors[_choose(key, jnp.broadcast_to(log_prior[:, None], (factors.size, steps)))]


def _outlier_grid(chance: Scalar) -> tuple[Array, Array]:
    factors = jnp.asarray(np.r_[1, OUTLIER_SCALES**2], chance.dtype)
    return factors, jnp.log(jnp.where(factors == 1, 1 - chance, chance / OUTLIER_SCALES.size))


def _choose(key: PRNGKeyArray, log_weight: Float[Array, "option *time"]) -> Int[Array, "*time"]:
    edges = jnp.cumsum(jnp.exp(log_weight - log_weight.max(0, keepdims=True)), axis=0)
    return (uniform(key, edges[-1:].shape, edges.dtype) * edges[-1:] > edges[:-1]).sum(0)
