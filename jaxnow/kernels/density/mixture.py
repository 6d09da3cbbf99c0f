"""Weighted mixtures of location-scale Student-t components."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy.special import logsumexp
from jaxtyping import Array, ArrayLike, Float, Scalar

from jaxnow.kernels.density import student_t

Value = Float[ArrayLike, "*#row"]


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
    """The density Σ w t((x − loc) / scale; dof) / scale, with a component in each last entry.

    `scale`, `dof` and `weight` broadcast against `loc`. The weights are scaled to sum to one.
    """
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
    """A smooth density with the mean and variance of some `draws` (Liu and West, 2001).

    Each draw, pulled towards the mean, becomes a Student-t with `dof` degrees of freedom and its
    `weight`. `bandwidth` is the components' share of the standard deviation, by default Silverman's
    1.06 / n^0.2 for n draws.
    """
    share = min(1.06 * draws.shape[-1] ** -0.2, 1.0) if bandwidth is None else bandwidth
    points = mixture(draws, 0.0, dof, weight)
    centre = mean(points)[..., None]
    scale = share * jnp.sqrt(variance(points)[..., None] / student_t.variance(points.dof))
    return points._replace(loc=centre + (1 - share**2) ** 0.5 * (draws - centre), scale=scale)


def mean(density: Predictive) -> Float[Array, "*row"]:
    """The mean of each row of a `density`: Σ weight · loc.

    It is the centre even where a `dof` ≤ 1 leaves no mean.
    """
    return (density.weight * density.loc).sum(-1)


def variance(density: Predictive) -> Float[Array, "*row"]:
    """The variance of each row of a `density`, within and between its components.

        Σ weight · (scale² dof / (dof − 2) + (loc − mean)²)

    It is infinite if some `dof` ≤ 2.
    """
    spread = (density.weight > 0) & (density.scale > 0)
    within = density.scale**2 * jnp.where(spread, student_t.variance(density.dof), 0)
    within = jnp.where(spread, within, 0)
    return (density.weight * (within + (density.loc - mean(density)[..., None]) ** 2)).sum(-1)


def typical_width(density: Predictive) -> Float[Array, "*row"]:
    """A measure of spread that is finite whatever the tails."""
    distance = jnp.abs(density.loc - mean(density)[..., None])
    return (density.weight * (distance + density.scale)).sum(-1)


def standardised(density: Predictive, x: Value) -> Float[Array, "*row component"]:
    x = jnp.broadcast_to(x, jnp.broadcast_shapes(jnp.shape(x), density.loc.shape[:-1]))
    return (x[..., None] - density.loc) / jnp.where(density.scale > 0, density.scale, 1)


def cdf(density: Predictive, x: Value) -> Float[Array, "*row"]:
    """The probability, under each row of a `density`, of a value at or below `x`.

        F(x) = Σ weight · T((x − loc) / scale; dof)

    T is the Student-t's distribution function, to about 1e-9. At the outcome, F is the PIT.
    """
    z = standardised(density, x)
    each = jnp.where(density.scale > 0, student_t.cdf(z, density.dof), (z >= 0).astype(z.dtype))
    return (density.weight * each).sum(-1)


def log_density(density: Predictive, x: Value) -> Float[Array, "*row"]:
    """The logarithm of each row of a `density` at `x`: at the outcome, the log score.

        log Σ weight · t((x − loc) / scale; dof) / scale

    Points add nothing to the sum, and a forecast of points alone gives NaN.
    """
    spread = (density.scale > 0) & (density.weight > 0)
    each = student_t.log_pdf(standardised(density, x), density.dof)
    each += jnp.log(jnp.where(spread, density.weight, 1) / jnp.where(spread, density.scale, 1))
    return jnp.where(spread.any(-1), logsumexp(jnp.where(spread, each, -jnp.inf), -1), jnp.nan)


def quantiles(density: Predictive, levels: Float[Array, " level"]) -> Float[Array, " level"]:
    """The least q with F(q) ≥ τ, for one forecast's `density` and each τ in `levels`.

    The search is Newton's method inside a shrinking bracket. The derivative is implicit: dq = (dτ −
    dF) / f at q.
    """
    return _quantiles(density, jnp.asarray(levels, density.loc.dtype))


def _tolerance(density: Predictive) -> Scalar:
    return jnp.finfo(density.loc.dtype).eps ** 0.7 * typical_width(density)


@jax.custom_jvp
def _quantiles(density: Predictive, levels: Float[Array, " level"]) -> Float[Array, " level"]:
    centre, width, tolerance = mean(density), typical_width(density), _tolerance(density)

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
            return (state[0] < 80) & (state[4] > tolerance)

        guess = centre + width * 0.57 * jnp.log(level / (1 - level))  # a logistic's quantile
        far = 1e6 * width
        start: tuple[Array, ...] = (jnp.int32(0), guess, centre - far, centre + far, width)
        return lax.while_loop(unsettled, improve, start)[1]

    return jax.vmap(one)(levels)


@_quantiles.defjvp
def _(primals: tuple[Predictive, Array], tangents: tuple[Predictive, Array]) -> tuple[Array, Array]:
    """F(q) stays at its level. A quantile that sits on a point moves with that point."""
    (density, _), (change, rises) = primals, tangents
    found = _quantiles(*primals)

    def one(x: Scalar, rise: Scalar) -> Scalar:
        near = jnp.abs(density.loc - x) <= 4 * _tolerance(density) + 4 * jnp.abs(jnp.spacing(x))
        mass = jnp.where(near & (density.scale == 0), density.weight, 0)
        on_point, height = mass.sum() > 0, jnp.exp(log_density(density, x))
        moved = jax.jvp(lambda density: cdf(density, x), (density,), (change,))[1]
        smooth = (rise - moved) * jnp.where(on_point | ~(height > 0), 0, 1 / height)
        return smooth + (mass / jnp.where(on_point, mass.sum(), 1)) @ change.loc

    return found, jax.vmap(one)(found, rises)
