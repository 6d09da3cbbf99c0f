"""A bridge equation whose every setting can be learnt, since its forecasts are smooth in them.

In standard units, with x the aggregated indicators in this period and the last,

    y[t] = level[t] + κ u[t] + g(u[t]) + b′ x[t] + a₁ y[t − 1] + a₂ y[t − 2] + e[t],   u = B′ x.

The index u is a ridge regression on correlations, each a blend of the indicator's own with y and
the one that is usual for its role. `regress` then finds the rest, with κ near 1 and b near 0.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, Scalar

from jaxnow.kernels.bridge import robust
from jaxnow.kernels.bridge.filling import fit_dynamics
from jaxnow.kernels.bridge.large_moves import LargeMoves, beyond
from jaxnow.kernels.bridge.regression import Prior, Regression, regress, ridge
from jaxnow.kernels.bridge.system import (
    Estimates,
    Sample,
    Terms,
    regressors,
    standardised,
    table_of,
)

OWN_LAGS = 2  # an equation's terms are these, and then each indicator's two periods in turn
_LEAST_VARIANCE = 0.02  # of a standardised term, so that one that has stood still is not blown up
_USUAL_COUNT, _USUAL_FIT, _LEAST_FIT = 14, 0.15, 0.05  # indicators, and their squared correlations
_USUAL_NOISE = 0.4  # of a target's variance
_FASTEST = 3.0  # standard deviations: mean growth beyond this fades no further
_SHRINKAGE = 0.05  # of the correlations between the equations' errors


class Settings(NamedTuple):
    """All that a learnt bridge takes on trust. Weights, penalties and ages count periods."""

    # The index.
    correlation: Float[Array, " role"]  # with the target, as is usual for each role; 0 is none
    role_weight: Scalar  # of that correlation, against the indicator's own
    role_doubt: Scalar  # the squared t-ratio between the two at which that weight is halved
    blind_weight: Scalar  # the same weight, without a role
    lag_weight: Scalar  # of the belief that an indicator's last period adds nothing
    index_half_life: Scalar
    index_calm: Scalar  # the indicators' mean square beyond which a period counts for less
    shrinkage: Scalar  # what is added to the diagonal of the indicators' correlations
    lag_shrinkage: Scalar  # a factor on it for their last periods
    crowding: Scalar  # its power of the number of indicators
    focus: Scalar  # its power of one over an indicator's fit
    index_scale: Scalar
    # Large common moves.
    pass_through: Scalar  # the target's move for each standard deviation of a very large one
    relevance: Scalar  # the sum of the index's slopes at which that is halved
    threshold: Scalar  # the common move at which half of the further slope has set in
    # The regression.
    half_life: Scalar
    calm: Scalar
    drift: Scalar  # the variance of a step in the level, over that of an error
    fade: Scalar  # the share of mean growth that is not expected to last
    own_lags: Float[Array, " 2"]  # the prior means of a₁ and a₂
    persistence: Float[Array, " 2"]  # what each gains by the target's squared autocorrelation
    own_penalties: Float[Array, " 2"]
    penalty: Scalar  # of b
    index_penalty: Scalar  # of κ
    large_penalty: Scalar  # of g's slope
    # The error's variance.
    noise: Scalar  # a factor on that of calm times
    recent_share: Scalar  # of recent errors in it, against the whole sample's
    recent_half_life: Scalar
    aftershocks: Float[Array, " 2"]  # the shares of the last two errors' large squares
    move_noise: Scalar  # the share of the squared large move
    wild_noise: Scalar  # the share of the indicators' mean square, once that is large
    wild: Scalar  # the mean square at which half of that has set in
    noise_power: Scalar  # how far those two follow the equation's own noise
    lingering: Scalar  # what is left of them in the next period


class Hints(NamedTuple):
    """What is known of a learnt bridge's series besides their values."""

    role: Int[Array, "equation series"]  # a place in `Settings.correlation`; -1 is padding
    growth: Float[Array, " equation"]  # the target's mean over its spread, if it is growth; else 0


def _index(
    settings: Settings,
    x: Float[Array, "period series 2"],
    present: Bool[Array, "period series 2"],
    y: Float[Array, " period"],
    share: Float[Array, " period"],
    count: Scalar,
    role: Int[Array, " series"],
) -> Float[Array, "series 2"]:
    """The index's slopes B. The periods' `share`s sum to 1, and stand for `count` periods."""
    used = role >= 0
    x = jnp.where(present, x - jnp.tensordot(share, x, 1)[None], 0)
    now, last = x[..., 0], x[..., 1]
    # Only what the last period adds to this one is judged, so a survey's change can count.
    variance = share @ now**2 + _LEAST_VARIANCE
    memory = share @ (now * last) / variance
    added = last - memory[None] * now
    sd = jnp.sqrt(jnp.concatenate([variance, share @ added**2 + _LEAST_VARIANCE]))
    z = jnp.concatenate([now, added], 1) / sd[None]
    spread = jnp.sqrt(share @ y**2 + 1e-12)
    own, lagged = ((share * y) @ z / spread).reshape(2, -1)

    usual = settings.correlation[jnp.maximum(role, 0)]
    doubt = count * (own - usual) ** 2 / settings.role_doubt
    weight = jnp.where(role > 0, settings.role_weight / (1 + doubt**2), settings.blind_weight)
    blended = jnp.where(used, (count * own + weight * usual) / (count + weight), 0)
    lagged *= count / (count + settings.lag_weight)

    crowd = jnp.maximum(used.sum(), 1).astype(x.dtype) / _USUAL_COUNT
    fit = (_LEAST_FIT + blended**2 + lagged**2) / _USUAL_FIT
    room = fit**settings.focus / (settings.shrinkage * crowd**settings.crowding)
    room = jnp.sqrt(jnp.concatenate([room, room / settings.lag_shrinkage]))
    slopes, _ = ridge((z * share[:, None]).T @ z, jnp.concatenate([blended, lagged]), room)
    first, second = (slopes * spread * settings.index_scale / sd).reshape(2, -1)
    return jnp.stack([first - memory * second, second], 1)


def _equation(
    settings: Settings,
    x: Float[Array, "period term"],
    present: Bool[Array, "period term"],
    y: Float[Array, " period"],
    seen: Bool[Array, " period"],
    role: Int[Array, " series"],
    growth: Scalar,
) -> tuple[Regression, LargeMoves, Float[Array, " period"], Float[Array, " period"]]:
    """One equation with the index folded into its slopes, and its errors as `regress` has them."""
    terms, series, dtype = x.shape[1], len(role), x.dtype
    used = jnp.concatenate([jnp.ones(OWN_LAGS, bool), jnp.repeat(role >= 0, 2)])
    present &= used[None]
    x = jnp.where(present, x, 0)
    pairs, there = (part[:, OWN_LAGS:].reshape(-1, series, 2) for part in (x, present))
    square = (pairs[..., 0] ** 2).sum(1) / jnp.maximum(there[..., 0].sum(1), 1).astype(dtype)
    age = jnp.arange(len(y), dtype=dtype)[::-1]

    def weights(half_life: Scalar, calm: Scalar) -> Array:
        return jnp.where(seen, 0.5 ** (age / half_life) / jnp.maximum(square / calm, 1), 0)

    share = weights(settings.index_half_life, settings.index_calm) * 3 / jnp.maximum(jnp.abs(y), 3)
    count = share.sum()
    share /= count
    centred, lagged = y - share @ y, x[:, 0] - share @ x[:, 0]
    slopes = _index(settings, pairs, there, centred, share, count, role)
    index = jnp.pad(slopes.ravel(), (OWN_LAGS, 0))
    # Divided by their sum, the slopes give the indicators' common move in standard deviations.
    sizes = jnp.sqrt((slopes**2).sum(1) + 1e-12)
    total = sizes.sum() + 1e-4
    through = settings.pass_through * total / (total + settings.relevance)
    large = beyond(x @ index / total, settings.threshold)

    # The free coefficients, as slopes on the terms: own lags, this period's indicators, the index.
    current = [*range(OWN_LAGS), *range(OWN_LAGS, terms, 2)]
    free = jnp.concatenate([jnp.eye(terms, dtype=dtype)[jnp.array(current)], index[None]])
    variance = share @ centred**2 + 1e-12
    sd = jnp.sqrt(variance * (share @ lagged**2) + 1e-12)
    memory = share @ (centred * lagged) / (sd + 4 * variance / count)
    own = settings.own_lags + settings.persistence * memory * jnp.abs(memory)
    mean = jnp.concatenate(
        [own, jnp.zeros(series, dtype), jnp.stack([jnp.ones_like(total), through])]
    )
    last = jnp.stack([settings.index_penalty, settings.large_penalty])
    penalty = jnp.concatenate([settings.own_penalties, jnp.full(series, settings.penalty), last])
    # κ is of small moves alone, so that what calm years teach does not add to a crisis.
    columns = jnp.column_stack([x[:, jnp.array(current)], x @ index - total * large, large])
    missing = jnp.pad((used[None] & ~present)[:, jnp.array(current)], ((0, 0), (0, 2)))
    weight = weights(settings.half_life, settings.calm)
    prior = Prior(penalty, jnp.zeros_like(penalty), settings.drift)
    rest = jnp.where(seen, y - columns @ mean, 0)
    found, errors, weighed = regress(columns, rest, weight, missing, prior, OWN_LAGS)

    errors = jnp.where(seen, errors, 0)
    recent = robust.typical_size(errors, weights(settings.recent_half_life, settings.calm))
    recent = (recent**2 + 0.05 * found.noise) / found.noise
    noise = settings.noise * found.noise * recent**settings.recent_share
    roughness = (found.noise / _USUAL_NOISE) ** settings.noise_power
    latest = errors[:-3:-1] ** 2
    fading = (
        settings.fade * jnp.clip(growth + share @ y, -_FASTEST, _FASTEST) * jnp.sign(growth) ** 2
    )
    coefficients = mean + found.slopes
    regression = found._replace(
        slopes=coefficients[:-1] @ free,
        covariance=free.T @ (found.covariance * _kept(role, dtype))[:-1, :-1] @ free,
        centre=jnp.zeros(terms, dtype),
        level=found.level - found.centre @ found.slopes - fading,
        noise=noise,
    )
    on_current = jnp.stack([jnp.where(role >= 0, sizes / total, 0), jnp.zeros_like(sizes)], 1)
    moves = LargeMoves(
        index / total,
        jnp.pad(on_current.ravel(), (OWN_LAGS, 0)),
        coefficients[-1] - total * coefficients[-2],
        settings.threshold,
        settings.aftershocks @ (latest**2 / (latest + robust.REACH * noise)),
        settings.move_noise * roughness,
        settings.wild_noise * roughness,
        settings.wild,
        settings.lingering,
    )
    return regression, moves, errors, weighed


def _kept(role: Int[Array, " series"], dtype: jnp.dtype) -> Float[Array, "free free"]:
    """0 for the coefficients of padding, which have no variance."""
    used = jnp.pad(role >= 0, (OWN_LAGS, 2), constant_values=True).astype(dtype)
    return jnp.outer(used, used)


def equations(
    settings: Settings, table: Float[Array, "period column"], terms: Terms, hints: Hints
) -> tuple[Estimates, Float[Array, "period equation"]]:
    """`estimate_learnt` from the aggregates and targets on. It leaves the months' part empty."""
    targets = table[:, -len(hints.role) :]
    table, seen, centre, spread = standardised(table)
    periods = jnp.arange(len(table), dtype=terms.lag.dtype)
    x = regressors(table, periods, terms)[1]
    present = regressors(seen.astype(table.dtype), periods, terms)[0] > 0
    known = ~jnp.isnan(targets) & (periods > 0)[:, None]
    regression, moves, errors, weighed = jax.vmap(
        partial(_equation, settings), (1, 1, 1, 1, 0, 0), (0, 0, 1, 1)
    )(x, present, jnp.where(known, targets, 0), known, *hints)
    none = jnp.zeros_like(regression.slopes)
    correlation = robust.correlation(weighed, _SHRINKAGE)
    months: Any = None, None
    found = Estimates._make(
        (*months, terms, centre, spread, none, none + 1, regression, correlation, moves)
    )
    return found, jnp.where(known, errors, jnp.nan)


def estimate_learnt(
    settings: Settings, sample: Sample, hints: Hints
) -> tuple[Estimates, Float[Array, "period equation"]]:
    """As `estimate`, for learnt equations. `path` forecasts from the result.

        target[t] = level[t] + κ u[t] + g(u[t]) + Σ slope · term[t] + error[t]

    The index u blends each indicator's correlation with the target with the one that `settings`
    hold for its role in `hints`, and g lets large common moves pass through more fully. The terms
    of the `sample` are the target's two lags, and then two periods of each indicator in turn. Its
    prior and half-life are not read.
    """
    settings = Settings._make(jnp.asarray(part, sample.panel.dtype) for part in settings)
    found, errors = equations(settings, table_of(sample), sample.terms, hints)
    dynamics = fit_dynamics(sample.panel, sample.layout.stride)
    return found._replace(dynamics=dynamics, layout=sample.layout), errors
