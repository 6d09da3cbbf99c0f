"""Fernández's regression in logs, for levels that still average exactly to their periods'.

    Δ log level[t] = guide[t] + drift + indicators[t] @ slopes + u[t] + v[t] − v[t−1]

A shock u lasts. A shock v passes, as a strike or a holiday does, and the totals hardly show it.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxnow.kernels.disaggregation.algebra import precision, steps_in_a_period
from jaxnow.kernels.linalg import library

_EXTREME = 3.0  # standard deviations
_ROUNDS = 3  # of finding the extreme periods
_GAP_ROUNDS = 8
_HALF_LIFE = 12.0  # periods apart, at which an error counts half towards a period's variance
_NORMAL_SQUARE = 1.642  # the 80% quantile of a standard normal's square


class GrowthFit(NamedTuple):
    growth: Float[Array, " month"]  # what is explained: all but the shocks
    slopes: Float[Array, " indicator"]  # in ordinary months
    lasting: Float[Array, " month"]  # the variance of each u
    passing: Float[Array, " month"]  # and of each v, which is that of an ordinary u of its time


class GrowthPath(NamedTuple):
    levels: Float[Array, " month"]
    variance: Float[Array, " month"]  # of each month's log growth, given the totals
    gain: Float[Array, "month period"]  # its response to a period's log growth


def fit_growth(
    totals: Float[Array | np.ndarray, " period"],
    guide: Float[Array | np.ndarray, " month"],
    indicators: Float[Array | np.ndarray, "month indicator"],
    penalty: ArrayLike,
) -> GrowthFit:
    """Estimate on positive `totals`, the means of the months' levels, in which NaN is missing.

    `guide` is the log growth to expect beforehand, and `indicators` are standardised. A slope has
    the prior N(0, Var(u) / `penalty`). Months with extreme indicators get a larger u and
    slopes of their own, so that they neither set the others' slopes nor ripple into calm months.
    So do the months of an extreme total.
    """
    xp, count = library(totals, guide, indicators, penalty), indicators.shape[1]
    weights, growth, seen = _changes(totals, len(guide))
    size = xp.maximum((indicators**2).sum(1) / max(count, 1) / _EXTREME**2, 1)
    x = xp.concatenate([indicators, indicators * (1 - 1 / size)[:, None]], 1)
    design, steps, y = weights @ x, weights.sum(1), growth - weights @ guide
    prior = design @ design.T / penalty
    for round_ in range(_ROUNDS):
        covariance = weights @ _cross(weights, size, xp.ones_like(size))
        inverse = precision(covariance + prior, seen)
        drift = steps @ inverse @ y / (steps @ inverse @ steps)
        pull = inverse @ (y - drift * steps)
        if round_ < _ROUNDS - 1:
            errors = (covariance @ pull) ** 2 / xp.where(seen, xp.diag(covariance), 1)
            errors = xp.where(seen, errors, xp.nan)
            usual = xp.nanquantile(errors, 0.8) / _NORMAL_SQUARE + xp.finfo(y.dtype).tiny
            excess = xp.clip(xp.nan_to_num(errors) / usual / _EXTREME**2 - 1, 0, 1e4)
            size = size * (1 + excess @ weights**2)
    slopes = design.T @ pull / penalty
    # From the residuals alone: a crisis's slopes lie far beyond their prior.
    noise = pull @ covariance @ pull / xp.maximum((inverse * covariance).sum() - 1, 1)
    squares = xp.minimum(pull**2 / xp.where(seen, xp.diag(inverse), 1), _EXTREME**2 * noise)
    period = xp.arange(len(y), dtype=y.dtype)
    near = 0.5 ** (xp.abs(period[:, None] - period[None]) / _HALF_LIFE)
    noise = xp.repeat(near @ squares / (near @ seen.astype(y.dtype)), len(guide) // len(y))
    return GrowthFit(guide + drift + x @ slopes, slopes[:count], noise * size, noise)


def spread_growth(
    totals: Float[Array | np.ndarray, " period"],
    growth: Float[Array | np.ndarray, " month"],
    lasting: Float[Array | np.ndarray, " month"],
    passing: Float[Array | np.ndarray, " month"],
) -> GrowthPath:
    """The likeliest levels that grow by about `growth`, and average to each total that is not NaN.

    `totals` are positive. `lasting` and `passing` are the variances of u, above zero, and of v.
    """
    xp, periods = library(totals, growth, lasting, passing), len(totals)
    weights, _, seen = _changes(totals, len(growth))
    cross = _cross(weights, lasting, passing)
    gain = cross @ precision(weights @ cross, seen)
    # The weights hold for geometric means. The gap to arithmetic ones is small, and soon found.
    gap, known = xp.ones_like(totals), ~xp.isnan(totals)
    for _ in range(_GAP_ROUNDS):
        means = xp.where(known, xp.nan_to_num(totals) / gap, xp.nan)  # NaN stays out of gradients
        misses = _changes(means, len(growth), weights)[1] - weights @ growth
        logs = xp.cumsum(growth + gain @ misses).reshape(periods, -1)
        shapes = xp.exp(logs - logs.mean(1, keepdims=True))
        gap = shapes.mean(1)
    # A period without a total takes its level from the nearest that has one.
    period = xp.arange(periods)
    nearest = xp.where(known[None], xp.abs(period[:, None] - period[None]), periods).argmin(1)
    geometric = (xp.where(known, totals, 1) / gap)[nearest]
    levels = shapes * (geometric * xp.exp(logs.mean(1) - logs.mean(1)[nearest]))[:, None]
    variance = xp.maximum(lasting + passing + _earlier(passing) - (gain * cross).sum(1), 0)
    return GrowthPath(levels.reshape(-1), variance, gain)


def _changes(totals: Any, months: int, weights: Any = None) -> tuple[Any, Any, Any]:
    """Each total's log growth on the last one before it: its weights on the months' log growth,
    its value, and whether there is one. Where there is none, the first two are zero.
    """
    xp, width = library(totals), steps_in_a_period(len(totals), months)
    period, known = xp.arange(len(totals)), ~xp.isnan(totals)
    before = xp.where(known[None] & (period[None] < period[:, None]), period[None], -1).max(1)
    seen, logs = known & (before >= 0), xp.log(xp.where(known, totals, 1))
    if weights is None:
        # The share of a period's months that come at or after each month.
        after = (period[:, None] + 1) * width - xp.arange(months)[None]
        share = xp.clip(after, 0, width).astype(logs.dtype) / width
        weights = xp.where(seen[:, None], share - share[before], 0)
    return weights, xp.where(seen, logs - logs[before], 0), seen


def _cross(weights: Any, lasting: Any, passing: Any) -> Any:
    """The covariance of each month's shock to growth with each weighted sum of them."""
    on_levels = passing[:, None] * (weights.T - _earlier(weights.T[::-1])[::-1])
    return lasting[:, None] * weights.T + on_levels - _earlier(on_levels)


def _earlier(rows: Any) -> Any:
    return library(rows).concatenate([0 * rows[:1], rows[:-1]])
