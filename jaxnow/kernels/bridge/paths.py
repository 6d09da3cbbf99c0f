"""The joint path of a system of bridge equations: its targets' periods and indicators' months."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxnow.kernels.bridge import large_moves, robust
from jaxnow.kernels.bridge.aggregation import Layout, aggregate, month_weights
from jaxnow.kernels.bridge.filling import Dynamics, conditional, fill, total_effects
from jaxnow.kernels.bridge.system import Estimates, regressors
from jaxnow.kernels.tuning.small_matrices import safe_sqrt

DOF = 6.0  # of a forecast: its errors have fat tails, however long the sample
_CALM = 1.5  # a month whose surprises are typically larger than this raises the volatility
_FADE = 0.6  # what is left of that after a month


class Edge(NamedTuple):
    """The last periods that were seen, and those to come. NaN is not yet known."""

    panel: Float[Array, "row series"]  # standardised as in the sample
    open_share: Float[Array, "row series"]  # of a month's variance, where it is known in part
    first: Int[Array, ""]  # the first month; 0 is a January
    targets: Float[Array, "step equation"]
    later: Bool[Array, " step"]  # whether a period comes after the sample
    picks: Int[Array, " pick"]  # into the flattened panel, followed by the flattened targets


def _believed(x: Float[Array, "equation term"], estimates: Estimates) -> Array:
    """The regressors, with a lone extreme one drawn in unless its slope is well determined."""
    regression, moves = estimates.regression, estimates.moves
    doubt = 9 * jnp.diagonal(regression.covariance, axis1=1, axis2=2)  # a t-ratio of 3 counts half
    sure = 1 / (1 + (doubt / jnp.maximum(regression.slopes**2, 1e-12)) ** 2)
    return x - (1 - sure) * robust.lone_excess(x, (doubt if moves is None else moves.share) > 0)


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
    aggregates: Float[Array, "period series"],
    targets: Float[Array, "period equation"],
    later: Bool[Array, " period"],
    gain: Float[Array, "period equation equation"],
) -> tuple[Float[Array, "period equation"], Float[Array, "period equation term"]]:
    """The targets with the unknown periods forecast, and the regressors behind each.

    A target that is out moves the others of its period by `gain`, and after the sample its level.
    """
    _, _, terms, centre, spread, given, damping, regression, _, moves = estimates
    reach = robust.REACH * jnp.sqrt(regression.noise)
    level_gain = regression.level_variance / (regression.level_variance + regression.noise)
    series = aggregates.shape[1]

    def period(state: tuple[Array, Array], inputs: tuple[Array, ...]) -> tuple[tuple, tuple]:
        (table, level), (t, value, later, weights) = state, inputs
        raw, x = (part[0] for part in regressors(table, t[None], terms))
        x = _believed(x, estimates) * damping - regression.centre
        expected = level + (given * raw + regression.slopes * x).sum(-1)
        if moves is not None:
            expected += large_moves.added_mean(moves, x)
        miss = jnp.clip(jnp.where(jnp.isnan(value), 0, value - expected), -reach, reach)
        y = jnp.where(jnp.isnan(value), expected + (weights * miss[None]).sum(1), value)
        row = (y - centre[series:]) / spread[series:]
        table = lax.dynamic_update_slice(table, row[None], (t, jnp.asarray(series, t.dtype)))
        return (table, level + jnp.where(later, level_gain * miss, 0)), (y, x)

    table = jnp.concatenate([aggregates, targets], 1) - centre[None]
    periods = jnp.arange(len(table), dtype=terms.lag.dtype)
    start = jnp.where(jnp.isnan(table), 0, table) / spread[None], regression.level
    return lax.scan(period, start, (periods, targets, later, gain))[1]


def _equation_effects(
    estimates: Estimates,
    x: Float[Array, "period equation term"],
    direct: Float[Array, "period equation pick"],
    unknown: Bool[Array, "period equation"],
    gain: Float[Array, "period equation equation"],
) -> tuple[Array, Array, Float[Array, "period series pick"]]:
    """How the picks move with each equation's error and mean, and with each aggregate."""
    _, _, terms, _, spread, given, damping, regression, _, moves = estimates
    count, equations = unknown.shape
    series = len(spread) - equations
    periods, dtype = jnp.arange(count, dtype=terms.lag.dtype), direct.dtype
    slopes = (given + damping * regression.slopes)[None]
    if moves is not None:
        slopes += jax.vmap(large_moves.added_slopes, (None, 0))(moves, x)
    slopes /= spread[terms.column][None]
    source = periods[:, None, None] - terms.lag[None]
    in_period = jnp.where(source[..., None] == periods[None, None, None], slopes[..., None], 0)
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


def _spread(effect: Array, own: Array) -> Float[Array, "pick pick"]:
    """The picks' covariance from independent blocks, each with its effects and its covariance."""
    return jnp.tensordot(effect, own @ effect, ((0, 1), (0, 1)))


def through_equations(
    estimates: Estimates,
    aggregates: Float[Array, "period series"],
    targets: Float[Array, "period equation"],
    later: Bool[Array, " period"],
    picked: Float[Array, "period equation pick"],
) -> tuple[Array, Float[Array, "pick pick"], Float[Array, "period series pick"]]:
    """The targets, the picks' covariance given the aggregates, and their slopes in those."""
    regression, correlation, moves = estimates[-3:]
    unknown, sd = jnp.isnan(targets), jnp.sqrt(regression.noise)
    gain, error_covariance = conditional(correlation * jnp.outer(sd, sd), ~unknown)
    y, x = _targets(estimates, aggregates, targets, later, gain)
    errors, means, slopes = _equation_effects(estimates, x, picked, unknown, gain)
    if moves is not None:
        added = large_moves.added_variance(moves, x)
        errors *= jnp.sqrt(1 + added / regression.noise[None])[..., None]

    onwards = jnp.triu(jnp.ones((len(y), len(y)), y.dtype))
    ahead = unknown & (later[:, None] | (onwards @ (~unknown).astype(y.dtype) == 0))
    nearest = onwards.T @ ahead.astype(y.dtype) == 1
    steps = regression.drift[None] + jnp.where(nearest, regression.level_variance[None], 0)
    steps = safe_sqrt(jnp.where(ahead, steps, 0))
    step_covariance = correlation[None] * steps[:, None] * steps[..., None]
    covariance = (
        _spread(jnp.einsum("pea,pek->eka", means, x), regression.covariance)
        + _spread(jnp.tensordot(onwards, means, 1), step_covariance)
        + _spread(errors, error_covariance)
    )
    return y, covariance, slopes


def filled(
    dynamics: Dynamics, layout: Layout, edge: Edge
) -> tuple[Float[Array, "month series"], Float[Array, "period series"], Callable[..., Array]]:
    """The edge's months filled in, their aggregates, and a function for the doubt that is left.

    It takes some figures' slopes in the months and in the aggregates, and gives their covariance.
    """
    (months, series), count = edge.panel.shape, len(edge.targets)
    seen, width = ~jnp.isnan(edge.panel), months // count
    since = layout.since_due(edge.first, months)
    gain, month_covariance = conditional(dynamics.covariance, seen)
    panel, surprises = fill(dynamics, edge.panel, seen, since == 0, layout.stride, gain)

    def doubt(on_months: Array, on_aggregates: Array) -> Array:
        month = jnp.arange(months, dtype=since.dtype)
        age = (month[width - 1 :: width, None] - month[None])[..., None]
        everywhere = jnp.broadcast_to(since, (count, months, series))
        weights = month_weights(age, everywhere, layout, width)
        direct = on_months + jnp.einsum("pms,psa->msa", weights, on_aggregates)
        effects = total_effects(dynamics, direct, ~seen & (since == 0), layout.stride, gain)
        # The first months have no past to be expected from.
        volatility = _volatility(surprises, seen & (month >= 3)[:, None])
        partial = edge.open_share[..., None] * jnp.diag(jnp.diag(dynamics.covariance))[None]
        return _spread(effects, (month_covariance + partial) * volatility[:, None, None])

    return panel, aggregate(panel, edge.first, layout, width), doubt


def path(
    estimates: Estimates, edge: Edge
) -> tuple[Float[Array, " pick"], Float[Array, "pick pick"]]:
    """The mean and covariance of the months and periods that an `edge` picks.

    The `estimates` fill the missing months, which are aggregated and put through the equations. The
    covariance = Σ J V J′, over the slopes J of the path in its independent parts and their
    variances V: each month's unknown surprises, the slopes, each step of the levels, and each
    period's errors.
    """
    panel, aggregates, doubt = filled(estimates.dynamics, estimates.layout, edge)
    places = jnp.arange(panel.size + edge.targets.size)
    picked = (places[:, None] == edge.picks[None]).astype(panel.dtype)
    on_targets = picked[panel.size :].reshape(*edge.targets.shape, -1)
    y, covariance, slopes = through_equations(
        estimates, aggregates, edge.targets, edge.later, on_targets
    )
    covariance += doubt(picked[: panel.size].reshape(*panel.shape, -1), slopes)
    return jnp.concatenate([panel.ravel(), y.ravel()])[edge.picks], covariance
