"""Student-t errors with unit variance, by their `tail` 1/ν. A tail of zero is the Gaussian."""

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, PRNGKeyArray, Scalar

from jaxnow.kernels import density, random
from jaxnow.kernels.density import student_t
from jaxnow.kernels.optimise.constraints import between
from jaxnow.kernels.tuning.sums import log_sum

_TAILS = (1 / 200, 1 / 2.5)
_GAUSSIAN = 1e-12
TAIL_START = 0.6  # ν ≈ 7.6


def tail_of(free: Scalar, fat: ArrayLike) -> Scalar:
    return jnp.where(fat, between(free, *_TAILS), 0)


def log_density(
    error: Float[Array, "..."], variance: Float[Array, "..."], tail: Scalar
) -> Float[Array, "..."]:
    tail = jnp.maximum(tail, _GAUSSIAN)
    scale = jnp.sqrt(variance * (1 - 2 * tail))
    return student_t.log_pdf(error / scale, 1 / tail) - jnp.log(scale)


def log_likelihood(
    error: Float[Array, " time"],
    variance: Float[Array, " time"],
    tail: Scalar,
    seen: Bool[Array, " time"],
) -> Scalar:
    """The sum of `log_density` where seen, with far fewer logarithms."""
    fat, variance = tail > 0, jnp.where(seen, variance, 1)
    squares, safe = jnp.where(seen, error, 0) ** 2 / variance, jnp.where(fat, tail, _TAILS[0])
    distance = (1 + 1 / safe) * log_sum(1 + squares * (safe / (1 - 2 * safe)))
    constant = log_density(jnp.zeros_like(tail), jnp.ones_like(tail), tail)
    total = seen.sum(dtype=error.dtype) * constant
    return total - (log_sum(variance) + jnp.where(fat, distance, squares.sum())) / 2


def predictive(
    mean: Float[Array, "*row component"], variance: Float[Array, "*row component"], tail: Scalar
) -> density.Predictive:
    return density.mixture(mean, jnp.sqrt(variance * (1 - 2 * tail)), 1 / tail)


def draw(key: PRNGKeyArray, tail: Scalar, pairs: int) -> Float[Array, " draw"]:
    """Errors whose second half mirrors the first, by Bailey's (1994) polar method."""
    first, second = random.normal(key, (2, pairs), tail.dtype)
    tail = jnp.maximum(tail, _GAUSSIAN)
    squared = jnp.maximum(first**2 + second**2, 1e-20)
    half = first * jnp.sqrt(jnp.expm1(tail * squared) / (tail * squared) * (1 - 2 * tail))
    return jnp.concatenate([half, -half])
