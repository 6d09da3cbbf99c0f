"""A learnt bridge's backtest, over economies and origins, as one function of its settings.

No setting bears on the filled months. So `case` fills them once for each forecast, and `backtest`
does only what depends on the settings.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxnow.kernels.bridge.filling import fit_dynamics
from jaxnow.kernels.bridge.learnt import OWN_LAGS, Hints, Settings, equations
from jaxnow.kernels.bridge.paths import Edge, filled, through_equations
from jaxnow.kernels.bridge.system import Sample, Terms, table_of

_RECENT = 12  # periods up to the one that is forecast: enough for its lags and what tames them


class Cases(NamedTuple):
    """Forecasts of one target each, with all that was known when each was made. NaN is missing."""

    table: Float[Array, "*case period column"]  # the sample's aggregated series, then the target
    lag: Int[Array, "*case series"]  # 1 for a series that comes out too late for its own period
    role: Int[Array, "*case series"]  # as in `Hints`
    growth: Float[Array, "*case"]
    recent: Float[Array, "*case recent column"]  # filled in, up to the period that is forecast
    later: Bool[Array, "*case recent"]  # whether a period comes after the sample
    doubt: Float[Array, "*case depth series depth series"]  # the last aggregates' covariance


def case(sample: Sample, edge: Edge, hints: Hints, depth: int = 3) -> Cases:
    """What `backtest` needs for one forecast: that of the first period that the `edge` picks.

    The `sample` and `hints` are those of `estimate_learnt`, for one equation. The missing months
    are filled and aggregated, with doubt = Cov(the last `depth` periods' aggregates). `depth` must
    reach back to the lags of the first period whose target is unknown.
    """
    dynamics = fit_dynamics(sample.panel, sample.layout.stride)
    panel, aggregates, doubt = filled(dynamics, sample.layout, edge)
    count, series = aggregates.shape
    rows = edge.picks[0] - panel.size + jnp.arange(1 - _RECENT, 1, dtype=edge.picks.dtype)
    wanted = (jnp.arange(count, dtype=rows.dtype)[:, None] == rows[None, -depth:]).astype(
        panel.dtype
    )
    slopes = jnp.einsum("pq,st->psqt", wanted, jnp.eye(series, dtype=panel.dtype))
    rows = jnp.maximum(rows, 0)
    return Cases(
        table_of(sample),
        sample.terms.lag[0, OWN_LAGS::2],
        hints.role[0],
        hints.growth[0],
        jnp.concatenate([aggregates, edge.targets], 1)[rows],
        edge.later[rows],
        doubt(0, slopes.reshape(count, series, -1)).reshape(depth, series, depth, series),
    )


def _forecast(settings: Settings, one: Cases) -> tuple[Array, Array]:
    series, whole = len(one.role), one.lag.dtype
    column = jnp.arange(series, dtype=whole).repeat(2)
    column = jnp.concatenate([jnp.full(OWN_LAGS, series, whole), column])
    lag = jnp.stack([one.lag, one.lag + 1], 1).ravel()
    lag = jnp.concatenate([jnp.arange(1, OWN_LAGS + 1, dtype=whole), lag])
    none = jnp.zeros((1, len(lag)), one.table.dtype)
    terms = Terms(column[None], lag[None], none, none > 0)
    found, _ = equations(settings, one.table, terms, Hints(one.role[None], one.growth[None]))
    aggregates, targets = jnp.split(one.recent, [series], 1)
    last = jnp.zeros_like(targets)[..., None].at[-1].set(1)
    y, variance, slopes = through_equations(found, aggregates, targets, one.later, last)
    slopes = slopes[-len(one.doubt) :, :, 0].ravel()
    return y[-1, 0], variance[0, 0] + slopes @ one.doubt.reshape(len(slopes), -1) @ slopes


def backtest(
    settings: Settings, cases: Cases
) -> tuple[Float[Array, " case"], Float[Array, " case"]]:
    """The mean and variance of each of the `cases`' forecasts, in its target's standard units.

        mean, variance = path(estimate_learnt(settings, sample, hints), edge)

    for each case's own sample and edge, so none sees a later value. Both are differentiable in the
    `settings`. Cases may come from any economies and origins.
    """
    return jax.vmap(_forecast, (None, 0))(settings, cases)
