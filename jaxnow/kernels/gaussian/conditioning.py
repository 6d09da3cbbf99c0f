"""A Gaussian given some weighted sums of its cells, in NumPy or in JAX."""

from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from jaxnow.kernels.linalg import library

if TYPE_CHECKING:  # a result is of its arguments' kind, which a union cannot say
    Either = Any
else:
    Either = jax.Array | np.ndarray


class Gaussian(NamedTuple):
    """The joint distribution of some cells, such as a target's quarters and coming releases."""

    mean: Float[Either, " cell"]
    covariance: Float[Either, "cell cell"]  # it may be singular

    @property
    def sd(self) -> Float[Any, " cell"]:
        xp = library(self.covariance)
        return xp.sqrt(xp.maximum(xp.diag(self.covariance), 0))


class News(NamedTuple):
    """What each of some releases did to each cell's mean. A cell's move is the sum of its row."""

    surprises: Float[Either, " release"]  # each value less its expectation
    weights: Float[Either, "cell release"]
    impacts: Float[Either, "cell release"]  # weight times surprise


def solve(covariance: Float[Any, "n n"], sides: Float[Any, "n k"]) -> Float[Any, "n k"]:
    """Var⁻¹ `sides`, whatever the variables' units. Redundant ones share their weight."""
    xp = library(covariance, sides)
    variance = xp.diag(covariance)
    sd = xp.sqrt(xp.where(variance > 0, variance, 1))[:, None]
    rounding = max(1e-12, 30 * float(xp.finfo(sd.dtype).eps))
    return xp.linalg.pinv(covariance / sd / sd.T, rtol=rounding, hermitian=True) @ (sides / sd) / sd


def _regression(prior: Gaussian, sums: Any, seen: Any, noise: Any) -> tuple[Any, Any]:
    """The covariance of the sums that are seen with the cells, and the cells' slopes on them."""
    xp = library(prior, sums, seen, noise)
    sums = xp.where(seen[:, None], sums, 0)
    cross = sums @ prior.covariance
    errors = xp.diag(xp.where(seen, xp.asarray(noise, cross.dtype), 0))
    return cross, solve(cross @ sums.T + errors, cross)


def _surprises(values: Any, expected: Any) -> Any:
    xp = library(values, expected)
    return xp.where(xp.isnan(values), 0, values - expected)


def condition(
    prior: Gaussian,
    sums: Float[Either, "release cell"],
    values: Float[Either, " release"],
    noise: Float[Either, "*#release"] | float = 0.0,
) -> Gaussian:
    """The `prior` N(m, V) of x, given that A x plus independent errors equals `values`.

        mean = m + K (values − A m),  covariance = V − K A V,  K = V A′ (A V A′ + diag(noise))⁺

    A is `sums`, and `noise` holds the errors' variances. A NaN value is left out. Rows of A may be
    redundant; if they conflict, they are met by least squares.
    """
    cross, slopes = _regression(prior, sums, values == values, noise)
    mean = prior.mean + _surprises(values, sums @ prior.mean) @ slopes
    covariance = prior.covariance - cross.T @ slopes
    return Gaussian(mean, (covariance + covariance.T) / 2)


def news(
    prior: Gaussian,
    sums: Float[Either, "release cell"],
    values: Float[Either, " release"],
    noise: Float[Either, "*#release"] | float = 0.0,
) -> News:
    """The move from the `prior` mean, split among releases (Bańbura and Modugno, 2014).

    The weights are the K of `condition`, whose `sums`, `values` and `noise` these are. They belong
    to all the releases at once, so no order enters.
    """
    _, slopes = _regression(prior, sums, values == values, noise)
    surprises = _surprises(values, sums @ prior.mean)
    return News(surprises, slopes.T, slopes.T * surprises[None])


def condition_draws(
    prior: Gaussian,
    sums: Float[Either, "release cell"],
    values: Float[Either, " release"],
    draws: Float[Either, "draw cell"],
) -> Float[Either, "draw cell"]:
    """Turn `draws` of the `prior` into draws whose `sums` equal `values` (Waggoner and Zha, 1999).

    Each draw x becomes x + K (values − A x), with the K and A of `condition`. Scenarios that move
    the same draws differ by their conditions alone. A NaN value is left out.
    """
    _, slopes = _regression(prior, sums, values == values, 0.0)
    return draws + _surprises(values[None], draws @ sums.T) @ slopes
