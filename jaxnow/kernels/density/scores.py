"""Proper scores of one forecast: the CRPS, its tail-weighted forms, and quantile scores.

Draws are a mixture whose scales are 0. Lower scores are better.
"""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Scalar, ScalarLike

from jaxnow.kernels.density import quadrature, student_t
from jaxnow.kernels.density.mixture import Predictive, standardised
from jaxnow.kernels.tuning import width


def crps(density: Predictive, outcome: ScalarLike) -> Scalar:
    """The continuous ranked probability score of one forecast's `density` at the `outcome` y.

        ∫ (F(x) − 1[x ≥ y])² dx = E|X − y| − E|X − X′| / 2

    Lower is better (Matheson and Winkler, 1976). It is right to about 5e-5 of itself: a fixed grid
    serves where it resolves the density, and `weighted_crps` elsewhere.
    """
    value, trusted = quick_crps(density, jnp.asarray(outcome, density.loc.dtype))
    return width.when(~trusted, lambda _: weighted_crps(density, outcome)[0], value)


def quick_crps(density: Predictive, outcome: Scalar) -> tuple[Scalar, Bool[Array, ""]]:
    """E|X − y| − E|X − X'| / 2, and whether it is right to within about 5e-5 of itself.

    The first term is exact, however far out the outcome lies. The second comes from a fixed
    grid, which misses narrow modes, point masses and tails heavier than a Student-t's with 3.
    """
    z = standardised(density, outcome)
    smooth = density.scale * student_t.mean_distance(z, density.dof)
    spread = (density.scale > 0) & (density.weight > 0)
    distance = (density.weight * jnp.where(spread, smooth, jnp.abs(outcome - density.loc))).sum()
    within, trusted = quadrature.half_mean_difference(density)
    return distance - within, trusted & jnp.isfinite(distance)


def weighted_crps(density: Predictive, outcome: ScalarLike) -> Float[Array, " 3"]:
    """The CRPS of one forecast's `density` at the `outcome`, and its left and right tail forms.

    They are the quantile score integrated over its level τ with weights 1, (1 − τ)² and τ²
    (Gneiting and Ranjan, 2011): an exact sum for points alone, and adaptive quadrature otherwise.
    """
    outcome = jnp.asarray(outcome, density.loc.dtype)
    return quadrature.integrate(_weighted_integrands, density, outcome)


def _weighted_integrands(below: Float[Array, " node"], above: Array) -> Float[Array, "3 node"]:
    """At each x, the integral over the levels whose quantile lies beyond x from the outcome."""
    beyond = jnp.where(above, 1 - below, below)
    other_tail = beyond**4 / 2
    own_tail = beyond**2 - 4 / 3 * beyond**3 + other_tail
    left, right = jnp.where(above, other_tail, own_tail), jnp.where(above, own_tail, other_tail)
    return jnp.stack([beyond**2, left, right])


def quantile_score(quantile: Any, level: Any, outcome: Any) -> Any:
    """Twice the pinball loss, so that its integral over the levels is the CRPS.

    This and `covered` are plain arithmetic, and take any kind of array.
    """
    return 2 * (outcome - quantile) * (level - 1.0 * (outcome <= quantile))


def covered(low: Any, high: Any, outcome: Any) -> Any:
    """Whether a band holds the outcome. Its mean over forecasts is the band's coverage."""
    return (low <= outcome) & (outcome <= high)
