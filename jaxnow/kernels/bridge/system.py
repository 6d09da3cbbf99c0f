"""A system of bridge equations on one monthly panel: its sample and its estimates.

Equations draw their terms from a table with a row for each period, which holds the aggregated
indicators and then the equations' own targets. All series come standardised.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxnow.kernels.bridge import robust
from jaxnow.kernels.bridge.aggregation import Layout, aggregate
from jaxnow.kernels.bridge.filling import Dynamics, fit_dynamics
from jaxnow.kernels.bridge.large_moves import LargeMoves
from jaxnow.kernels.bridge.regression import Prior, Regression, regress

_LEAST_SPREAD = 0.25  # of an aggregate, in its months' standard deviations
_TEMPER_PERIODS = 12
_CLOSE_FIT = (0.5, 0.7)  # the R² over which damping fades out
_SHRINKAGE = 0.05  # of the correlations between the equations' errors


class Terms(NamedTuple):
    """Each equation's regressors. A term with an infinite penalty keeps its prior mean."""

    column: Int[Array, "equation term"]  # of the table
    lag: Int[Array, "equation term"]  # in periods; at least 1 for a target
    mean: Float[Array, "equation term"]  # of its slope's prior, per unit of the table
    tempered: Bool[Array, "equation term"]  # whether it counts for less after a restless spell


class Sample(NamedTuple):
    """The months are those of the periods. NaN is missing."""

    panel: Float[Array, "month series"]
    first: Int[Array, ""]  # the first month; 0 is a January
    layout: Layout
    targets: Float[Array, "period equation"]
    terms: Terms
    prior: Prior  # with a leading axis of equations
    half_life: Float[Array, " equation"]  # in periods


class Estimates(NamedTuple):
    """A fitted system of bridge equations, with the dynamics that fill their missing months."""

    dynamics: Dynamics
    layout: Layout
    terms: Terms
    centre: Float[Array, " column"]
    spread: Float[Array, " column"]
    given: Float[Array, "equation term"]  # the prior means, per standard deviation of a term
    damping: Float[Array, "equation term"]
    regression: Regression  # with a leading axis of equations, and net of the prior means
    correlation: Float[Array, "equation equation"]  # of the errors
    moves: LargeMoves | None = None  # for learnt equations, with a leading axis of equations


def table_of(sample: Sample) -> Float[Array, "period column"]:
    width = len(sample.panel) // len(sample.targets)
    aggregates = aggregate(sample.panel, sample.first, sample.layout, width)
    return jnp.concatenate([aggregates, sample.targets], 1)


def standardised(table: Float[Array, "period column"]) -> tuple[Array, Array, Array, Array]:
    """The table with 0 for what is missing, what is seen, and each column's centre and spread."""
    seen = ~jnp.isnan(table)
    centre, spread = robust.centre_and_spread(jnp.where(seen, table, 0), seen, _LEAST_SPREAD)
    return jnp.where(seen, table - centre[None], 0) / spread[None], seen, centre, spread


def regressors(
    table: Float[Array, "period column"], periods: Int[Array, " row"], terms: Terms
) -> tuple[Float[Array, "row equation term"], Float[Array, "row equation term"]]:
    """Each term's value, and the same with a lagged spike cut off."""
    lags = terms.lag[None] + jnp.arange(3, dtype=periods.dtype)[:, None, None]
    rows = jnp.maximum(periods[None, :, None, None] - lags[:, None], 0)
    value, before, earlier = table[rows, terms.column[None, None]]
    return value, jnp.where(terms.lag[None] > 0, robust.tamed(value, before, earlier), value)


def _damping(
    x: Float[Array, "period term"], y: Float[Array, " period"], weight: Float[Array, " period"]
) -> Float[Array, "period+1 term"]:
    """One over each term's typical size in the periods before, where that is above its usual.

    An indicator that has long been far from its norm has probably changed, not the target. One that
    explains most of the target by itself is likely a part of it, and is not damped.
    """
    rows = jnp.arange(len(x) + 1)[:, None] + jnp.arange(_TEMPER_PERIODS)[None]
    size = robust.median_size(jnp.pad(x, ((_TEMPER_PERIODS, 0), (0, 0)))[rows])
    fit = ((weight * y) @ x) ** 2 / ((weight @ y**2) * (weight @ x**2) + 1e-12)
    low, high = _CLOSE_FIT
    return jnp.maximum(size, 1) ** -jnp.clip((high - fit) / (high - low), 0, 1)[None]


def estimate(sample: Sample) -> tuple[Estimates, Float[Array, "period equation"]]:
    """A system's estimates, and each target's error in each period given the periods before it.

        target[t] = level[t] + Σ slope · term[t] + error[t]

    The terms of the `sample` are aggregated indicators and lagged targets. The level is a random
    walk (de Jong, 1991), the slopes are shrunk to their prior, and old or wild periods count for
    less.
    """
    panel, _, layout, targets, terms, prior, half_life = sample
    table, seen, centre, spread = standardised(table_of(sample))

    periods = jnp.arange(len(table), dtype=terms.lag.dtype)
    raw, x = regressors(table, periods, terms)
    given = terms.mean * spread[terms.column]
    used = (jnp.isfinite(prior.penalty) | (given != 0))[None]
    present = regressors(seen.astype(table.dtype), periods, terms)[0] > 0
    calm = jax.vmap(robust.calm_weight, 1, 1)(x, present & used & (terms.lag == 0)[None])
    discount = 0.5 ** (periods[::-1, None].astype(table.dtype) / half_life[None])
    # What the prior means explain is arithmetic: it is neither cut off nor damped.
    whole = (periods > 0)[:, None] & (present | (given == 0)[None]).all(-1)
    weight = jnp.where(seen[:, -targets.shape[1] :] & whole, discount * calm, 0)
    y = jnp.where(weight > 0, targets - (raw * given[None]).sum(-1), 0)
    damping = jax.vmap(_damping, 1, 1)(x, y, weight)
    damping = jnp.where(terms.tempered[None], damping, 1)
    regression, errors, weighed = jax.vmap(regress, (1, 1, 1, 1, 0), (0, 1, 1))(
        x * damping[:-1], y, weight, ~present, prior
    )
    correlation = robust.correlation(weighed, _SHRINKAGE)
    dynamics = fit_dynamics(panel, layout.stride)
    found = Estimates(
        dynamics, layout, terms, centre, spread, given, damping[-1], regression, correlation
    )
    return found, jnp.where(weight > 0, errors, jnp.nan)
