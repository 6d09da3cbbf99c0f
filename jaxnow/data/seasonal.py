"""Seasonal adjustment of the levels that one snapshot holds, with the newest value in mind.

The changes of the log level (of the level, if it is not always positive) are split as

    change[year, month] = trend + season[year, month] + noise

by alternating two moving averages, as X-11 does (Ladiray and Quenneville, 2001): one along time
for the trend, and one over the same month of other years for the season. Extreme values get less
weight in both. X-11 and STL work on levels, whose trend bends towards the last value; a trend of
changes hardly does, so the newest change keeps its news. How fast the season may drift is chosen
for each series, by leaving out one year at a time.
"""

import numpy as np
from jaxtyping import Float

from jaxnow.data import periods as calendar
from jaxnow.data.periods import MONTHS, PER_YEAR, Frequency
from jaxnow.data.source import NOTHING, Values

Years = Float[np.ndarray, "year season"]

LEAST_YEARS = 3
_DISCOUNTS = (0.6, 0.7, 0.8, 0.87, 0.93, 0.98)  # a year's weight, against the next nearer one's
_JUDGED_YEARS = 30  # the newest years choose the discount, and give the scale of the noise
_EXTREME = 2.5  # robust standard deviations, at which a value's weight is halved


def adjusted(frequency: Frequency, levels: Values) -> Values:
    """Levels without their seasonal pattern; none, until there are `LEAST_YEARS` years of them.

    Daily and weekly levels take the pattern of their monthly means, interpolated between months.
    """
    periods, values = levels
    if frequency == "A" or not len(periods):
        return levels
    positive = bool((values > 0).all())
    scaled = np.log(values) if positive else values
    if frequency in MONTHS:
        year, slots = PER_YEAR[frequency], periods
    else:
        year, slots = 12, calendar.month_of(periods - 3 * (frequency == "W"))
    first = slots[0] // year * year
    size = (slots[-1] // year + 1) * year - first
    with np.errstate(invalid="ignore"):
        means = np.bincount(slots - first, scaled, size) / np.bincount(slots - first, None, size)
    if frequency not in MONTHS:
        means[slots[[0, -1]] - first] = np.nan  # these months may be seen only in part
    changes = np.diff(means, prepend=np.nan).reshape(-1, year)
    if np.isfinite(changes).sum() < LEAST_YEARS * year - 1:
        return NOTHING
    pattern = _level_pattern(_seasons(changes))
    if frequency in MONTHS:
        factors = pattern[periods - first + year]
    else:
        middles = calendar.first_day("M", first - year + np.arange(len(pattern))) + 14.7
        # Interpolation flattens a month's mean by an eighth of the second difference.
        sharp = np.convolve(pattern, [-1 / 8, 5 / 4, -1 / 8], "same")
        factors = np.interp(periods - 3 * (frequency == "W"), middles, sharp)
    return Values(periods, values / np.exp(factors) if positive else values - factors)


def _seasons(changes: Years) -> Years:
    """The seasonal part of each change, also where the change is missing."""
    count, year = changes.shape
    seen, changes = np.isfinite(changes), np.nan_to_num(changes)
    apart = np.abs(np.subtract.outer(np.arange(count), np.arange(count)))
    nearness = np.array(_DISCOUNTS)[:, None, None] ** apart
    others = nearness - np.eye(count)
    judged = seen & (np.cumsum(seen.any(axis=1)[::-1])[::-1] <= _JUDGED_YEARS)[:, None]
    # Medians start it, so that one wild year does not make all the others look extreme.
    seasons = np.ma.median(np.ma.masked_array(changes, ~seen), axis=0).filled(0)
    weights = _trust(changes - seasons, judged) * seen
    for _ in range(3):
        trend = _moving_mean(changes - seasons, weights, year)
        detrended = changes - trend
        errors = detrended - _mean(others @ (weights * detrended), others @ weights)
        best = np.argmin((weights * judged * errors**2).sum(axis=(1, 2)))
        weights = _trust(errors[best], judged) * seen
        seasons = _mean(nearness[best] @ (weights * detrended), nearness[best] @ weights)
        seasons -= seasons.mean(axis=1, keepdims=True)
    return seasons


def _trust(errors: Years, judged: np.ndarray) -> Years:
    """A weight near one for ordinary errors, which falls quickly for extreme ones."""
    spread = 1.4826 * np.median(np.abs(errors[judged])) or np.abs(errors[judged]).mean() or 1.0
    return 1 / (1 + (errors / (_EXTREME * spread)) ** 4)


def _level_pattern(seasons: Years) -> Float[np.ndarray, " time"]:
    """Seasonal changes summed to levels that average zero, with a further year at each end."""
    year = seasons.shape[1]
    summed = np.cumsum(np.pad(seasons, ((2, 2), (0, 0)), "edge"), dtype=float)
    centred = np.convolve(np.ones(year) / year, [0.5, 0.5])
    return (summed - np.convolve(summed, centred, "same"))[year:-year]


def _moving_mean(values: Years, weights: Years, year: int) -> Years:
    """A weighted mean over a year on either side, in which nearer values count more."""
    window = np.bartlett(2 * year + 1)
    total, weight = (np.convolve(x.ravel(), window, "same") for x in (weights * values, weights))
    return _mean(total, weight).reshape(values.shape)


def _mean(total: np.ndarray, weight: np.ndarray) -> np.ndarray:
    return total / np.maximum(weight, 1e-300)
