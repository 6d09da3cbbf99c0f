"""The MIDAS-GAS filter for any densities, with scores by automatic differentiation."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Scalar

LogDensity = Callable[[Scalar, Float[Array, " factor"]], Scalar]
"""The log density of one value, given the time-varying parameters f."""


class Dynamics(NamedTuple):
    """f' = δ + β(L) f + α(L) s + a(L) Σ ω s_x, for each element of f (the paper's eq. 4)."""

    intercept: Float[Array, " factor"]
    persistence: Float[Array, "p factor"]
    gain: Float[Array, "q factor"]
    effect: Float[Array, "q factor"] | None = None


class Indicator(NamedTuple):
    """A series of higher frequency, whose scores s_x also move f.

    Each row of `values` holds one period's lags, whose scores are summed with the `weights` ω.
    """

    log_density: LogDensity
    values: Float[Array, "time lag"]
    weights: Float[Array, " lag"]
    likelihood_weight: ArrayLike = 0.0  # W


def score_filter(
    log_density: LogDensity,
    dynamics: Dynamics,
    initial: Float[Array, " factor"],
    y: Float[Array, " time"],
    indicator: Indicator | None = None,
    scaling: Callable[[Array], Array] | None = None,
) -> tuple[Float[Array, "time+1 factor"], Float[Array, " time"]]:
    """The parameters f before each value of `y` and after the last, and each log-likelihood.

    f starts at `initial`, and follows the `dynamics` of Gorgi, Koopman and Li (2019), whose score s
    is the gradient in f of `log_density`. An `indicator` adds its own scores, and W times its own
    log densities. `scaling`, a function of f, multiplies every score, for instance by an inverse
    information. A NaN value has a score of zero and adds nothing; the densities must be finite at
    0, which stands in for it.
    """

    def scored(density: LogDensity, value: Scalar, factor: Array) -> tuple[Scalar, Array]:
        found, score = jax.value_and_grad(density, 1)(jnp.nan_to_num(value), factor)
        score = score if scaling is None else score * scaling(factor)
        return jnp.where(jnp.isnan(value), 0, found), jnp.where(jnp.isnan(value), 0, score)

    def pushed(newest: Array, past: Array) -> Array:
        return jnp.concatenate([newest[None], past[:-1]])

    def step(state: tuple[Array, ...], row: tuple) -> tuple[tuple[Array, ...], tuple]:
        (factors, scores, others), (value, values) = state, row
        found, score = scored(log_density, value, factors[0])
        scores = pushed(score, scores)
        moved = (dynamics.persistence * factors).sum(0) + (dynamics.gain * scores).sum(0)
        if indicator is not None and dynamics.effect is not None:
            more, each = jax.vmap(lambda x: scored(indicator.log_density, x, factors[0]))(values)
            others = pushed(indicator.weights @ each, others)
            moved += (dynamics.effect * others).sum(0)
            found += indicator.likelihood_weight * more.sum()
        moved += dynamics.intercept
        return (pushed(moved, factors), scores, others), (moved, found)

    if (indicator is None) != (dynamics.effect is None):
        raise ValueError("give both an indicator and its `effect`, or neither")
    zeros = jnp.zeros_like(dynamics.gain)
    state: tuple[Array, ...] = (jnp.broadcast_to(initial, dynamics.persistence.shape), zeros, zeros)
    path, found = lax.scan(step, state, (y, indicator and indicator.values))[1]
    return jnp.concatenate([initial[None], path]), found


def ordered_logit(cuts: Float[Array, " cut"]) -> LogDensity:
    """The log density of a category 0, 1, ..., len(cuts), for `score_filter`.

        P(y ≤ k) = logistic(cuts[k] − f)

    The `cuts` must rise.
    """

    def log_density(category: Scalar, factor: Float[Array, " 1"]) -> Scalar:
        above = cuts - factor[0]
        none = jnp.zeros(1, cuts.dtype)
        each = jnp.concatenate([jax.nn.log_sigmoid(above), none])
        each += jnp.concatenate([none, jax.nn.log_sigmoid(-above)])
        each += jnp.concatenate([none, jnp.log(-jnp.expm1(-jnp.diff(cuts))), none])
        return each[category.astype(jnp.int32)]

    return log_density
