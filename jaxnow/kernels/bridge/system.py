"""A system of bridge equations on one monthly panel: its estimates, and its joint path.

Equations draw their terms from a table with a row for each period, which holds the aggregated
indicators and then the equations' own targets. All series come standardised.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxnow.kernels.bridge import robust
from jaxnow.kernels.bridge.aggregation import Layout, aggregate
from jaxnow.kernels.bridge.filling import Dynamics, conditional, fill, fit_dynamics
from jaxnow.kernels.bridge.regression import Prior, Regression, regress
from jaxnow.kernels.bridge.robust import REACH

_LEAST_SPREAD = 0.25  # of an aggregate, in its months' standard deviations
_TEMPER_PERIODS = 12
_CLOSE_FIT = (0.5, 0.7)  # the R² over which damping fades out
_SHRINKAGE = 0.05  # of the correlations between the equations' errors
_CALM = 1.5  # a month whose surprises are typically larger than this raises the volatility
_FADE = 0.6  # what is left of that after a month


class Terms(NamedTuple):
    """Each equation's regressors. A term with an infinite penalty keeps its prior mean."""

    column: Int[Array, "equation term"]  # of the table
    lag: Int[Array, "equation term"]  # in periods; at least 1 for a target
    tempered: Bool[Array, "equation term"]  # whether it counts for less after a restless spell


class Sample(NamedTuple):
    """The months are those of the periods. NaN is missing."""

    panel: Float[Array, "month series"]
    first: Int[Array, ""]  # the first month; 0 is a January
    layout: Layout
    targets: Float[Array, "period equation"]
    terms: Terms
    prior: Prior  # with a leading axis of equations; means are per unit of the table
    half_life: Float[Array, " equation"]  # in periods


class Estimates(NamedTuple):
    dynamics: Dynamics
    layout: Layout
    terms: Terms
    centre: Float[Array, " column"]
    spread: Float[Array, " column"]
    given: Float[Array, "equation term"]  # the prior means, per standard deviation of a term
    damping: Float[Array, "equation term"]
    regression: Regression  # with a leading axis of equations, and net of the prior means
    correlation: Float[Array, "equation equation"]  # of the errors


class Edge(NamedTuple):
    """The last periods that were seen, and those to come. NaN is not yet known."""

    panel: Float[Array, "month series"]
    open_share: Float[Array, "month series"]  # of a month's variance, where it is known in part
    first: Int[Array, ""]
    targets: Float[Array, "period equation"]
    later: Bool[Array, " period"]  # whether a period comes after the sample
    picks: Int[Array, " pick"]  # into the flattened panel, followed by the flattened targets


def _regressors(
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
    """The estimates, and each target's error in each period given the periods before it."""
    panel, first, layout, targets, terms, prior, half_life = sample
    count, width = len(targets), len(panel) // len(targets)
    due = layout.since_due(first, len(panel)) == 0
    lacking = (jnp.isnan(panel) & due).astype(panel.dtype)
    linear = layout._replace(rate=0 * layout.rate, simple=layout.simple & False)
    aggregates = aggregate(jnp.nan_to_num(panel), first, layout, width)
    aggregates = jnp.where(aggregate(lacking, first, linear, width) > 1e-4, jnp.nan, aggregates)
    table = jnp.pad(aggregates, ((1, 0), (0, 0)), constant_values=jnp.nan)
    table = jnp.concatenate([table, targets], 1).at[0].set(jnp.nan)
    seen = ~jnp.isnan(table)
    centre, spread = robust.centre_and_spread(jnp.nan_to_num(table), seen, _LEAST_SPREAD)
    table = jnp.where(seen, (table - centre[None]) / spread[None], 0)

    periods = jnp.arange(count, dtype=first.dtype)
    raw, x = _regressors(table, periods, terms)
    given = prior.mean * spread[terms.column]
    used = (jnp.isfinite(prior.penalty) | (given != 0))[None]
    present = _regressors(seen.astype(table.dtype), periods, terms)[0] > 0
    calm = jax.vmap(robust.calm_weight, 1, 1)(x, present & used & (terms.lag == 0)[None])
    discount = 0.5 ** (periods[::-1, None].astype(table.dtype) / half_life[None])
    # What the prior means explain is arithmetic: it is neither cut off nor damped.
    whole = (present | (given == 0)[None]).all(-1)
    weight = discount * calm * (seen[:, -targets.shape[1] :] & whole)
    y = jnp.where(weight > 0, targets - (raw * given[None]).sum(-1), 0)
    damping = jax.vmap(_damping, 1, 1)(x, y, weight)
    damping = jnp.where(terms.tempered[None], damping, 1)
    regression, errors, weighed = jax.vmap(regress, (1, 1, 1, 1, 0), (0, 1, 1))(
        x * damping[:-1], y, weight, ~present, prior._replace(mean=0 * given)
    )
    correlation = robust.correlation(weighed, _SHRINKAGE)
    dynamics = fit_dynamics(panel, layout.stride)
    found = Estimates(
        dynamics, layout, terms, centre, spread, given, damping[-1], regression, correlation
    )
    return found, jnp.where(weight > 0, errors, jnp.nan)


class _Shocks(NamedTuple):
    """All that is uncertain. The parts are independent, as are the rows of each."""

    months: Array
    readings: Array
    slopes: Array
    levels: Array
    errors: Array


def _believed(x: Float[Array, "equation term"], regression: Regression) -> Array:
    """The regressors, with a lone extreme one drawn in unless its slope is well determined."""
    doubt = 9 * jnp.diagonal(regression.covariance, axis1=1, axis2=2)  # a t-ratio of 3 counts half
    sure = 1 / (1 + (doubt / jnp.maximum(regression.slopes**2, 1e-12)) ** 2)
    return x - (1 - sure) * robust.lone_excess(x, doubt > 0)


def _volatility(
    surprises: Float[Array, "month series"], seen: Bool[Array, "month series"]
) -> Float[Array, " month"]:
    """A factor on each month's variance: above 1 during and after an upheaval that is common."""
    size = robust.size_of_others(surprises, seen).min(1)
    after = jnp.arange(len(seen), dtype=size.dtype)
    after = after[:, None] - after[None]
    left = jnp.where(after >= 0, _FADE ** jnp.abs(after), 0)
    return 1 + (left * jnp.maximum(size - _CALM, 0)[None]).max(1) ** 2


def path(
    estimates: Estimates, edge: Edge
) -> tuple[Float[Array, " pick"], Float[Array, "pick pick"]]:
    """The mean and covariance of some months of the indicators and periods of the targets.

    The covariance is that of the path's linear expansion in its shocks: the filled months, the
    slopes, the levels and the equations' errors.
    """
    dynamics, layout, terms, centre, spread, given, damping, regression, correlation = estimates
    (months, series), (count, equations) = edge.panel.shape, edge.targets.shape
    seen, known = ~jnp.isnan(edge.panel), ~jnp.isnan(edge.targets)
    due = layout.since_due(edge.first, months) == 0
    gain, month_covariance = conditional(dynamics.covariance, seen)
    sd = jnp.sqrt(regression.noise)
    error_gain, error_covariance = conditional(correlation * jnp.outer(sd, sd), known)
    level_gain = regression.level_variance / (regression.level_variance + regression.noise)

    def follow(shocks: _Shocks) -> tuple[Array, tuple[Array, Array]]:
        values = jnp.nan_to_num(edge.panel) + shocks.readings
        panel, surprises = fill(dynamics, values, seen, due, layout.stride, gain, shocks.months)
        table = aggregate(panel, edge.first, layout, months // count)
        table = jnp.pad(
            (table - centre[None, :series]) / spread[None, :series], ((1, 0), (0, equations))
        )

        def period(state: tuple[Array, Array], inputs: tuple[Array, ...]) -> tuple[tuple, Array]:
            (table, level), (t, value, is_known, later, weights, step, error) = state, inputs
            raw, x = (part[0] for part in _regressors(table, t[None], terms))
            x = _believed(x, regression) * damping - regression.centre
            explained = (given * raw + (regression.slopes + shocks.slopes) * x).sum(-1)
            expected = level + step + explained
            miss = jnp.clip(jnp.where(is_known, value - expected, 0), -REACH * sd, REACH * sd)
            y = jnp.where(is_known, value, expected + weights @ miss + error)
            row = (y - centre[series:]) / spread[series:]
            table = lax.dynamic_update_slice(table, row[None], (t, jnp.asarray(series, t.dtype)))
            return (table, level + step + later * level_gain * miss), y

        periods = jnp.arange(count, dtype=edge.first.dtype)
        inputs = (periods, jnp.nan_to_num(edge.targets), known, edge.later, error_gain)
        _, y = lax.scan(period, (table, regression.level), (*inputs, shocks.levels, shocks.errors))
        picked = jnp.concatenate([panel.ravel(), y.ravel()])[edge.picks]
        return picked, (picked, surprises)

    none = _Shocks(
        *map(jnp.zeros_like, (edge.panel, edge.panel, given, edge.targets, edge.targets))
    )
    effect, (mean, surprises) = jax.jacrev(follow, has_aux=True)(none)

    variance = jnp.diag(dynamics.covariance)[None]
    # The first months have no past to be expected from.
    settled = seen & (jnp.arange(months) >= 3)[:, None]
    volatility = _volatility(surprises, settled)[:, None]
    ahead = ~known & (edge.later[:, None] | (jnp.cumsum(known[::-1], 0)[::-1] == 0))
    steps = regression.drift[None] + (jnp.cumsum(ahead, 0) == 1) * regression.level_variance[None]
    steps = jnp.sqrt(ahead * steps)
    readings = effect.readings * (edge.open_share * variance * volatility)[None]
    covariance = jnp.einsum("ats,bts->ab", readings, effect.readings)
    for loading, own in (
        (effect.months, month_covariance * volatility[:, :, None]),
        (effect.slopes, regression.covariance),
        (effect.levels, correlation[None] * steps[:, None] * steps[:, :, None]),
        (effect.errors, error_covariance),
    ):
        covariance += jnp.einsum("atj,btj->ab", jnp.einsum("ati,tij->atj", loading, own), loading)
    return mean, (covariance + covariance.T) / 2
