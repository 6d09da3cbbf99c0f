"""The joint path of a system of bridge equations: its targets' periods and indicators' months."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxnow.kernels.bridge import robust
from jaxnow.kernels.bridge.aggregation import aggregate, month_weights
from jaxnow.kernels.bridge.filling import conditional, fill, total_effects
from jaxnow.kernels.bridge.regression import Regression
from jaxnow.kernels.bridge.system import Estimates, regressors
from jaxnow.kernels.tuning.small_matrices import safe_sqrt

_CALM = 1.5  # a month whose surprises are typically larger than this raises the volatility
_FADE = 0.6  # what is left of that after a month


class Edge(NamedTuple):
    """The last periods that were seen, and those to come. NaN is not yet known."""

    panel: Float[Array, "month series"]  # standardised as in the sample
    open_share: Float[Array, "month series"]  # of a month's variance, where it is known in part
    first: Int[Array, ""]  # the first month; 0 is a January
    targets: Float[Array, "period equation"]
    later: Bool[Array, " period"]  # whether a period comes after the sample
    picks: Int[Array, " pick"]  # into the flattened panel, followed by the flattened targets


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


def _targets(
    estimates: Estimates,
    edge: Edge,
    aggregates: Float[Array, "period series"],
    gain: Float[Array, "period equation equation"],
) -> tuple[Float[Array, "period equation"], Float[Array, "period equation term"]]:
    """The targets with the unknown periods forecast, and the regressors behind each.

    A target that is out moves the others of its period by `gain`, and after the sample its level.
    """
    _, _, terms, centre, spread, given, damping, regression, _ = estimates
    reach = robust.REACH * jnp.sqrt(regression.noise)
    level_gain = regression.level_variance / (regression.level_variance + regression.noise)
    series = aggregates.shape[1]

    def period(state: tuple[Array, Array], inputs: tuple[Array, ...]) -> tuple[tuple, tuple]:
        (table, level), (t, value, later, weights) = state, inputs
        raw, x = (part[0] for part in regressors(table, t[None], terms))
        x = _believed(x, regression) * damping - regression.centre
        expected = level + (given * raw + regression.slopes * x).sum(-1)
        miss = jnp.clip(jnp.where(jnp.isnan(value), 0, value - expected), -reach, reach)
        y = jnp.where(jnp.isnan(value), expected + (weights * miss[None]).sum(1), value)
        row = (y - centre[series:]) / spread[series:]
        table = lax.dynamic_update_slice(table, row[None], (t, jnp.asarray(series, t.dtype)))
        return (table, level + jnp.where(later, level_gain * miss, 0)), (y, x)

    table = (jnp.concatenate([aggregates, edge.targets], 1) - centre[None]) / spread[None]
    periods = jnp.arange(len(table), dtype=terms.lag.dtype)
    start = jnp.where(jnp.isnan(table), 0, table), regression.level
    return lax.scan(period, start, (periods, edge.targets, edge.later, gain))[1]


def _equation_effects(
    estimates: Estimates,
    direct: Float[Array, "period equation pick"],
    unknown: Bool[Array, "period equation"],
    gain: Float[Array, "period equation equation"],
) -> tuple[Array, Array, Float[Array, "period series pick"]]:
    """How the picks move with each equation's error and mean, and with each aggregate."""
    _, layout, terms, _, spread, given, damping, regression, _ = estimates
    (count, equations), series = unknown.shape, len(layout.stride)
    periods, dtype = jnp.arange(count, dtype=terms.lag.dtype), direct.dtype
    slopes = (given + damping * regression.slopes) / spread[terms.column]
    source = periods[:, None, None] - terms.lag[None]
    in_period = jnp.where(
        source[..., None] == periods[None, None, None], slopes[None, ..., None], 0
    )
    in_column = terms.column[..., None] == jnp.arange(len(spread))[None, None]
    on_table = jnp.einsum("pekq,ekc->peqc", in_period, in_column.astype(dtype))
    # An unknown target moves with its own mean, and against those of the ones that are out.
    on_mean = jnp.where(unknown[..., None], jnp.eye(equations, dtype=dtype)[None] - gain, 0)
    size = count * equations
    on_lags = jnp.einsum("pef,pfqg->peqg", on_mean, on_table[..., series:]).reshape(size, size)
    errors = lax.linalg.triangular_solve(
        -on_lags,
        direct.reshape(size, -1),
        left_side=True,
        lower=True,
        transpose_a=True,
        unit_diagonal=True,
    ).reshape(direct.shape)
    means = jnp.einsum("pea,pef->pfa", errors, on_mean)
    return errors, means, jnp.einsum("pea,peqs->qsa", means, on_table[..., :series])


def path(
    estimates: Estimates, edge: Edge
) -> tuple[Float[Array, " pick"], Float[Array, "pick pick"]]:
    """The mean and covariance of the months and periods that an `edge` picks.

    The `estimates` fill the missing months, which are aggregated and put through the equations. The
    covariance = Σ J V J′, over the slopes J of the path in its independent parts and their
    variances V: each month's unknown surprises, the slopes, each step of the levels, and each
    period's errors.
    """
    dynamics, layout, *_, regression, correlation = estimates
    (months, series), (count, equations) = edge.panel.shape, edge.targets.shape
    seen, unknown, width = ~jnp.isnan(edge.panel), jnp.isnan(edge.targets), months // count
    since = layout.since_due(edge.first, months)
    gain, month_covariance = conditional(dynamics.covariance, seen)
    sd = jnp.sqrt(regression.noise)
    error_gain, error_covariance = conditional(correlation * jnp.outer(sd, sd), ~unknown)
    panel, surprises = fill(dynamics, edge.panel, seen, since == 0, layout.stride, gain)
    y, x = _targets(estimates, edge, aggregate(panel, edge.first, layout, width), error_gain)
    values = jnp.concatenate([panel.ravel(), y.ravel()])

    picked = (jnp.arange(len(values))[:, None] == edge.picks[None]).astype(values.dtype)
    errors, means, aggregates = _equation_effects(
        estimates, picked[panel.size :].reshape(count, equations, -1), unknown, error_gain
    )
    month = jnp.arange(months, dtype=since.dtype)
    age = (month[width - 1 :: width, None] - month[None])[..., None]
    weights = month_weights(age, jnp.broadcast_to(since, (count, months, series)), layout, width)
    direct = picked[: panel.size].reshape(months, series, -1)
    direct += jnp.einsum("pms,psa->msa", weights, aggregates)
    effects = total_effects(dynamics, direct, ~seen & (since == 0), layout.stride, gain)

    # The first months have no past to be expected from.
    volatility = _volatility(surprises, seen & (month >= 3)[:, None])
    partial = edge.open_share[..., None] * jnp.diag(jnp.diag(dynamics.covariance))[None]
    onwards = jnp.triu(jnp.ones((count, count), values.dtype))
    ahead = unknown & (edge.later[:, None] | (onwards @ (~unknown).astype(values.dtype) == 0))
    nearest = onwards.T @ ahead.astype(values.dtype) == 1
    steps = regression.drift[None] + jnp.where(nearest, regression.level_variance[None], 0)
    steps = safe_sqrt(jnp.where(ahead, steps, 0))
    parts = (
        (effects, (month_covariance + partial) * volatility[:, None, None]),
        (jnp.einsum("pea,pek->eka", means, x), regression.covariance),
        (jnp.tensordot(onwards, means, 1), correlation[None] * steps[:, None] * steps[..., None]),
        (errors, error_covariance),
    )
    covariance = sum(jnp.tensordot(effect, own @ effect, ((0, 1), (0, 1))) for effect, own in parts)
    return values[edge.picks], jnp.asarray(covariance)
