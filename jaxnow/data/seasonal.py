"""Seasonal adjustment of the levels that one snapshot holds, with the newest value in mind.

The changes of the log level (of the level, if it is not always positive) are split as

    change[year, month] = trend + season[year, month] + calendar + noise

by alternating two moving averages, as X-11 does: one along time
for the trend, and one over the same month of other years for the season. Extreme values get less
weight in both. X-11 and STL work on levels, whose trend bends towards the last value; a trend of
changes hardly does, so the newest change keeps its news. How fast the season may drift is chosen
for each series, by leaving out one year at a time. The calendar's part is a regression on counts
of `workdays`, once the season has been taken out of the changes and of the counts alike.
"""

from dataclasses import dataclass
from functools import lru_cache
from statistics import NormalDist
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from jaxnow.data import periods as calendar
from jaxnow.data import transforms
from jaxnow.data.periods import MONTHS, PER_YEAR, Frequency
from jaxnow.data.shrinkage import shrunk_slopes
from jaxnow.data.source import NOTHING, Values, finite
from jaxnow.data.workdays import workdays

Years = Float[np.ndarray, "year season"]
Path = Float[np.ndarray, "*draw time"]

LEAST_YEARS = 3
_DISCOUNTS = (0.6, 0.7, 0.8, 0.87, 0.93, 0.98)  # a year's weight, against the next nearer one's
_JUDGED_YEARS = 30  # the newest years choose the discount, and give the scale of the noise
_CALENDAR_YEARS = 20  # the newest years give the calendar's effects, since working habits change
_USUAL_DISCOUNT = 0.87  # of the season, while those are estimated
_EXTREME = 2.5  # robust standard deviations, at which a value's weight is halved


@dataclass(frozen=True, eq=False)
class Season:
    """What the time of year and the calendar do to a series, in past and in coming periods."""

    frequency: Frequency
    multiplies: bool  # whether the factors are logs
    start: int  # the January, or first quarter, at which `pattern` starts
    pattern: Float[np.ndarray, " time"]  # by month or quarter, in whole years
    country: str | None = None
    slopes: Float[np.ndarray, " count"] | None = None  # on `workdays`, if those matter

    def factors(self, periods: Int[np.ndarray, " time"]) -> Float[np.ndarray, " time"]:
        """Raw less adjusted levels, in logs if it `multiplies`.

        A later year repeats the last one's pattern, and has its own calendar.
        """
        if self.frequency in MONTHS:
            factors = self._pattern(periods, PER_YEAR[self.frequency])
            if self.slopes is None:
                return factors
            return factors + workdays(self.country).effect(self.frequency, periods, self.slopes)
        days = periods - 3 * (self.frequency == "W")
        months = np.arange(calendar.month_of(days.min()) - 2, calendar.month_of(days.max()) + 3)
        # Interpolation flattens a month's mean by an eighth of the second difference.
        sharp = np.convolve(self._pattern(months, 12), [-1 / 8, 5 / 4, -1 / 8], "same")
        return np.interp(days, calendar.first_day("M", months) + 14.7, sharp)

    def removed(self, periods: Int[np.ndarray, " time"], raw: Path) -> Path:
        factors = self.factors(periods)
        return raw / np.exp(factors) if self.multiplies else raw - factors

    def restored(self, periods: Int[np.ndarray, " time"], adjusted: Path) -> Path:
        """The levels that will be published, for adjusted ones."""
        factors = self.factors(periods)
        return adjusted * np.exp(factors) if self.multiplies else adjusted + factors

    def _pattern(self, slots: Int[np.ndarray, " time"], year: int) -> Float[np.ndarray, " time"]:
        years = self.pattern.reshape(-1, year)
        return years[np.clip((slots - self.start) // year, 0, len(years) - 1), slots % year]


def adjusted(frequency: Frequency, levels: Values, country: str | None = None) -> Values:
    """Levels without their `season`; none, until there are `LEAST_YEARS` years of them."""
    if frequency == "A" or not len(levels.periods):
        return levels
    found = season(frequency, levels, country)
    return Values(levels.periods, found.removed(*levels)) if found else NOTHING


def season(frequency: Frequency, levels: Values, country: str | None = None) -> Season | None:
    """Of raw levels, from them alone. There is none for annual ones, or under `LEAST_YEARS` years.

    Daily and weekly levels take the pattern of their monthly means, interpolated between months.
    """
    periods, values = levels
    if frequency == "A" or not len(periods):
        return None
    positive = bool((values > 0).all())
    year = PER_YEAR[frequency] if frequency in MONTHS else 12
    slots, means = monthly_means(frequency, Values(periods, np.log(values) if positive else values))
    first = int(slots[0]) // year * year
    filled = np.full((slots[-1] // year + 1) * year - first, np.nan)
    filled[slots - first] = means
    changes = np.diff(filled, prepend=np.nan).reshape(-1, year)
    if np.isfinite(changes).sum() < LEAST_YEARS * year - 1:
        return None
    span = np.arange(first - 1, first + changes.size)
    slopes = _calendar(frequency, span, changes, country) if frequency in MONTHS else None
    if slopes is not None:
        changes -= np.diff(workdays(country).effect(frequency, span, slopes)).reshape(-1, year)
    pattern = _level_pattern(_seasons(changes))
    return Season(frequency, positive, first - year, pattern, country, slopes)


def monthly_means(frequency: Frequency, levels: Values) -> Values:
    """Daily or weekly levels by month, with NaN at the ends, which may be seen only in part."""
    if frequency in MONTHS:
        return levels
    months = calendar.month_of(levels.periods - 3 * (frequency == "W"))
    months, starts, counts = np.unique(months, return_index=True, return_counts=True)
    means = np.add.reduceat(levels.values, starts) / counts
    means[[0, -1]] = np.nan
    return Values(months, means)


def is_seasonal(frequency: Frequency, levels: Values) -> bool:
    """Whether the time of year explains much of the last 15 years' changes."""
    if frequency == "A" or not len(levels.periods):
        return False
    if frequency not in MONTHS:
        frequency, levels = "M", finite(*monthly_means(frequency, levels))
    year = PER_YEAR[frequency]
    positive = (levels.values > 0).all()
    steps = transforms.apply("dlog" if positive else "diff", frequency, *levels)
    seen = np.flatnonzero(np.isfinite(steps))[-15 * year :]
    if len(seen) < LEAST_YEARS * year:
        return False
    steps, season = (
        np.clip(steps[seen], *np.quantile(steps[seen], [0.02, 0.98])),
        levels.periods[seen] % year,
    )
    if np.std(steps) <= 1e-9 * np.abs(steps).max():
        return False
    means = np.bincount(season, steps, year) / np.maximum(np.bincount(season, minlength=year), 1)
    explained = 1 - np.var(steps - means[season]) / np.var(steps)
    # An F statistic that chance passes less than once in ten thousand series.
    critical = (12.0 if frequency == "Q" else 5.0) * (year - 1) / (len(seen) - year)
    return bool(explained > 0.3 and explained > critical * (1 - explained))


def _calendar(
    frequency: Frequency, span: Int[np.ndarray, " time"], changes: Years, country: str | None
) -> Float[np.ndarray, " count"] | None:
    """The slopes on the counts of `workdays`, from the `changes` between the periods of `span`.

    There are none unless they plainly matter. Without a country, the count of weekdays alone must.
    """
    changes, days = changes[-_CALENDAR_YEARS:], workdays(country)
    seen, year = np.isfinite(changes), changes.shape[1]
    freedom = seen.sum() - year - 1
    if freedom < year:
        return None
    errors, every = changes, len(days.groups)
    for count in (every if country else 1, every):
        steps = np.diff(days.at(frequency, span[-changes.size - 1 :], count), axis=0)
        table = np.dstack([np.where(seen, changes, 0), steps.reshape(*changes.shape, count)])
        errors = np.where(seen, errors - _median(errors, seen.sum(axis=0)), 0)
        # Easter falls in March in one year of five, and those must not pass for outliers.
        rest = _irregular(table, _trust(errors, seen, usual=0.9) * seen)
        slopes = shrunk_slopes(rest[:, 1:], rest[:, 0], days.groups[:count], freedom)
        if slopes is None:
            break
        # What looks extreme is judged anew, now that the calendar may explain it.
        errors = changes - table[..., 1:] @ slopes
    return slopes


def _irregular(
    table: Float[np.ndarray, "year season column"], weights: Years
) -> Float[np.ndarray, "time column"]:
    """Each column less its season, weighted, and freed of the first's persistence."""
    nearness = _nearness(len(table))[0][_DISCOUNTS.index(_USUAL_DISCOUNT)]
    weights = weights[..., None]
    total, weight = (np.tensordot(nearness, x, 1) for x in (weights * table, weights))
    rest = (np.sqrt(weights) * (table - _mean(total, weight))).reshape(-1, table.shape[-1])
    persistence = _mean(rest[1:, 0] @ rest[:-1, 0], rest[:, 0] @ rest[:, 0])
    return rest[1:] - persistence * rest[:-1]


def _seasons(changes: Years) -> Years:
    """The seasonal part of each change, also where the change is missing."""
    count, year = changes.shape
    seen, (nearness, others) = np.isfinite(changes), _nearness(count)
    # Medians start it, so that one wild year does not make all the others look extreme.
    seasons = np.nan_to_num(_median(changes, seen.sum(axis=0)))
    changes = np.where(seen, changes, 0)
    judged = seen & (np.cumsum(seen.any(axis=1)[::-1])[::-1] <= _JUDGED_YEARS)[:, None]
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


def _trust(errors: Years, judged: np.ndarray, usual: float = 0.5) -> Years:
    """A weight near one for ordinary errors, which falls quickly for extreme ones.

    A month that is always uncertain, as August may be, is judged by the `usual` share of its own
    errors. Were they all extreme, its season could not follow them.
    """
    sizes = np.abs(errors[judged])
    spread = 1.4826 * _median(sizes[:, None], len(sizes))[0] or sizes.mean() or 1.0
    smallest = (2 * usual * (judged.sum(axis=0) - 1)).astype(int) + 1  # whose median is the limit
    own = _median(np.where(judged, np.abs(errors), np.nan), smallest)
    spread = np.fmax(spread, own / NormalDist().inv_cdf((1 + usual) / 2))
    return 1 / (1 + np.square(np.square(errors / (_EXTREME * spread))))


def _median(values: Years, counts: Any) -> Float[np.ndarray, " season"]:
    """Of each column's `counts` numbers, beside any NaN. NumPy's own takes ten times as long."""
    ordered, columns = np.sort(values, axis=0), np.arange(values.shape[1])
    return (ordered[(counts - 1) // 2, columns] + ordered[counts // 2, columns]) / 2


@lru_cache(maxsize=16)
def _nearness(count: int) -> tuple[np.ndarray, np.ndarray]:
    """For each discount, the weight of one year in another's season: with its own, and without."""
    apart = np.abs(np.subtract.outer(np.arange(count), np.arange(count)))
    nearness = np.array(_DISCOUNTS)[:, None, None] ** apart
    return nearness, nearness - np.eye(count)


def _level_pattern(seasons: Years) -> Float[np.ndarray, " time"]:
    """Seasonal changes summed to levels that average zero, with a further year at each end."""
    count, year = seasons.shape
    summed = np.cumsum(seasons[np.clip(np.arange(-2, count + 2), 0, count - 1)])
    centred = np.convolve(np.ones(year) / year, [0.5, 0.5])
    return (summed - np.convolve(summed, centred, "same"))[year:-year]


def _moving_mean(values: Years, weights: Years, year: int) -> Years:
    """A weighted mean over a year on either side, in which nearer values count more."""
    window = np.bartlett(2 * year + 1)
    total, weight = (np.convolve(x.ravel(), window, "same") for x in (weights * values, weights))
    return _mean(total, weight).reshape(values.shape)


def _mean(total: np.ndarray, weight: np.ndarray) -> np.ndarray:
    return total / np.maximum(weight, 1e-300)
