"""Weighted mixtures of location-scale Student-t components."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy.special import logsumexp
from jaxtyping import Array, ArrayLike, Float, Scalar

from jaxnow.kernels.density import student_t


class Predictive(NamedTuple):
    """A forecast density. Infinite `dof` is a Gaussian; a `scale` of 0 is a draw or a point."""

    weight: Float[Array, "*row component"]  # sums to one
    loc: Float[Array, "*row component"]
    scale: Float[Array, "*row component"]
    dof: Float[Array, "*row component"]


def mixture(
    loc: Float[Array, "*row component"],
    scale: ArrayLike,
    dof: ArrayLike = jnp.inf,
    weight: ArrayLike = 1.0,
) -> Predictive:
    """A `Predictive` from parts that broadcast against `loc`. Weights are normalised."""
    weight, scale, dof = (
        jnp.broadcast_to(jnp.asarray(part, loc.dtype), loc.shape) for part in (weight, scale, dof)
    )
    return Predictive(weight / weight.sum(-1, keepdims=True), loc, scale, dof)


def from_draws(
    draws: Float[Array, "*row draw"],
    weight: ArrayLike = 1.0,
    bandwidth: float | None = None,
    dof: ArrayLike = jnp.inf,
) -> Predictive:
    """A smooth density with the draws' own mean and variance (Liu and West, 2001).

    `bandwidth` is the kernels' share of the standard deviation, by default Silverman's.
    """
    share = min(1.06 * draws.shape[-1] ** -0.2, 1.0) if bandwidth is None else bandwidth
    points = mixture(draws, 0.0, dof, weight)
    centre = mean(points)[..., None]
    scale = share * jnp.sqrt(variance(points)[..., None] / student_t.variance(points.dof))
    return points._replace(loc=centre + (1 - share**2) ** 0.5 * (draws - centre), scale=scale)


def mean(density: Predictive) -> Float[Array, "*row"]:
    """Each row's mean: the sum of its components' locations times their weights."""
    return (density.weight * density.loc).sum(-1)


def variance(density: Predictive) -> Float[Array, "*row"]:
    """Each row's variance, within and between components. It is infinite if some `dof` ≤ 2."""
    spread = (density.weight > 0) & (density.scale > 0)
    within = jnp.where(spread, density.scale**2 * student_t.variance(density.dof), 0)
    return (density.weight * (within + (density.loc - mean(density)[..., None]) ** 2)).sum(-1)


def typical_width(density: Predictive) -> Float[Array, "*row"]:
    """A measure of spread that is finite whatever the tails."""
    distance = jnp.abs(density.loc - mean(density)[..., None])
    return (density.weight * (distance + density.scale)).sum(-1)


def standardised(density: Predictive, x: Float[Array, "*row"]) -> Float[Array, "*row component"]:
    return (x[..., None] - density.loc) / jnp.where(density.scale > 0, density.scale, 1)


def cdf(density: Predictive, x: Float[Array, "*row"]) -> Float[Array, "*row"]:
    """The probability of a value at or below `x`: at the outcome, the PIT."""
    z = standardised(density, x)
    each = jnp.where(density.scale > 0, student_t.cdf(z, density.dof), z >= 0)
    return (density.weight * each).sum(-1)


def log_density(density: Predictive, x: Float[Array, "*row"]) -> Float[Array, "*row"]:
    """At the outcome, the log score. It is NaN for a forecast of points alone, which has none."""
    spread = (density.scale > 0) & (density.weight > 0)
    each = student_t.log_pdf(standardised(density, x), density.dof)
    each += jnp.log(jnp.where(spread, density.weight, 1) / jnp.where(spread, density.scale, 1))
    return jnp.where(spread.any(-1), logsumexp(jnp.where(spread, each, -jnp.inf), -1), jnp.nan)


def quantiles(density: Predictive, levels: Float[Array, " level"]) -> Float[Array, " level"]:
    """Quantiles of one forecast, by Newton's method inside a shrinking bracket."""
    centre, width = mean(density), typical_width(density)
    tolerance = jnp.finfo(centre.dtype).eps ** 0.7

    def one(level: Scalar) -> Scalar:
        def improve(state: tuple[Array, ...]) -> tuple[Array, ...]:
            count, x, low, high, _ = state
            excess = cdf(density, x) - level
            low, high = jnp.where(excess < 0, x, low), jnp.where(excess < 0, high, x)
            newton = x - excess * jnp.exp(-log_density(density, x))
            # Bisecting on the asinh scale closes a very wide bracket in a few steps.
            ends = jnp.arcsinh((jnp.stack([low, high]) - centre) / width)
            trusted = (newton >= low) & (newton <= high) & (count < 20)
            trusted &= jnp.abs(newton - x) < 2 * (width + jnp.abs(x - centre))
            new = jnp.where(trusted, newton, centre + width * jnp.sinh(ends.mean()))
            return count + 1, new, low, high, jnp.abs(new - x)

        def unsettled(state: tuple[Array, ...]) -> Array:
            return (state[0] < 80) & (state[4] > tolerance * width)

        guess = centre + width * 0.57 * jnp.log(level / (1 - level))  # a logistic's quantile
        far = 1e6 * width
        start: tuple[Array, ...] = (jnp.int32(0), guess, centre - far, centre + far, width)
        return lax.while_loop(unsettled, improve, start)[1]

    return jax.vmap(one)(levels)
