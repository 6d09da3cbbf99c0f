"""First guesses at a series' settings, from its values alone."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxnow.data import periods as calendar
from jaxnow.data import transforms
from jaxnow.data.feeds import DEFAULT_LAG_DAYS
from jaxnow.data.periods import MONTHS, PER_YEAR, Frequency
from jaxnow.data.source import Column, Values
from jaxnow.data.transforms import FRED_CODES, Transform

Array = Float[np.ndarray, " time"]

_STALE_DAYS = {"D": 120, "W": 120, "M": 200, "Q": 300, "A": 800}
_LEAST_TARGET_LAG = {"D": 1, "W": 1, "M": 15, "Q": 30, "A": 60}
_LARGEST_RATE = 30.0  # an interest or unemployment rate, in percent


class Lag(NamedTuple):
    days: int | None  # None: the source's vintages date its releases
    why: str


def propose_transform(column: Column) -> tuple[Transform, str]:
    """A transform that makes the series roughly stationary, and why."""
    if code := int(column.codes[column.holding()][-1]):
        return FRED_CODES[code], f"the file's code {code}"
    levels = column.latest()
    values = levels.values
    positive = not (column.changes <= 0).any()
    if len(values) < 8 or is_constant(values):
        return "level", "too few changes to judge by"
    if positive and is_seasonal(column.frequency, levels):
        return "yoy", "it looks seasonal, so this compares like with like"
    trend = np.corrcoef(np.arange(len(values)), values)[0, 1]
    quarter, year = _memory(values, column.frequency)
    large = positive and values.max() > _LARGEST_RATE
    # Balances, growth rates and diffusion indexes swing with the cycle, but their level is news.
    cyclical = not positive or (45 < np.median(values) < 60 and values.max() < 80)
    wanders = quarter > 0.8 and year > 0.5 if cyclical else quarter > (0.5 if large else 0.8)
    if not (wanders or abs(trend) > 0.8):
        return "level", "it keeps returning to its mean"
    if large or (positive and trend > 0.95):
        return "dlog", "it is positive, and trends or wanders"
    return "diff", "it wanders, and " + (
        "looks like a rate" if positive else "is not always positive"
    )


def is_constant(values: Array) -> bool:
    return bool(np.ptp(values) <= 1e-9 * np.abs(values).max())


def _memory(values: Array, frequency: Frequency) -> tuple[float, float]:
    """The correlation with the value a quarter before, and a year before."""
    low, high = np.quantile(values, [0.01, 0.99])
    centred = np.clip(values, low, high)
    centred = centred - centred.mean()

    def memory(lag: int) -> float:
        early, late = centred[:-lag], centred[lag:]
        spread = np.sqrt((early @ early) * (late @ late))
        return float(early @ late / spread) if spread > 0 else 0.0

    year = min(PER_YEAR[frequency], max(len(values) // 10, 1))
    return memory(max(year // 4, 1)), memory(year)


def is_seasonal(frequency: Frequency, levels: Values) -> bool:
    """Whether the time of year explains much of the last 15 years' changes."""
    if frequency not in ("M", "Q"):
        return False
    year = PER_YEAR[frequency]
    positive = (levels.values > 0).all()
    steps = transforms.apply("dlog" if positive else "diff", frequency, *levels)
    seen = np.flatnonzero(np.isfinite(steps))[-15 * year :]
    if len(seen) < 3 * year:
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


def newest_day(columns: Mapping[str, Column]) -> int:
    """The end of the newest observation. Quarterly and annual surveys may run ahead of it."""
    fine = [column for column in columns.values() if column.frequency in "DWM"]
    return max(map(last_end, fine or columns.values()))


def lags_behind(column: Column, day: int) -> bool:
    """Whether a series had gone stale by a day, or has left its source."""
    return day - last_end(column) > _STALE_DAYS[column.frequency] or not column.holding()[-1]


def runs_ahead(column: Column, edge: int) -> bool:
    """Whether its last period has not even begun at the edge."""
    return bool(calendar.first_day(column.frequency, column.latest().periods[-1]) > edge + 31)


def last_end(column: Column) -> int:
    return int(calendar.last_day(column.frequency, column.latest().periods[-1]))


def propose_lags(columns: Mapping[str, Column], target: str) -> dict[str, Lag]:
    """Publication lags that reproduce the files' ragged edge on the day of their newest value."""
    edge = newest_day(columns)
    lags = {name: _lag(column, edge) for name, column in columns.items()}
    # No outcome is known on its period's last day, nor is anything that comes out along with it.
    own = columns[target]
    least = _LEAST_TARGET_LAG[own.frequency]
    peers = [
        n
        for n, c in columns.items()
        if c.frequency == own.frequency and last_end(c) <= last_end(own)
    ]
    for name in peers if own.frequency in "QA" else [target]:
        days = lags[name].days
        if days is not None and days < least:
            lags[name] = Lag(least, "as new as anything in the files, so the least likely lag")
    return lags


def _lag(column: Column, edge: int) -> Lag:
    frequency, end = column.frequency, last_end(column)
    gap = edge - end
    if column.real_time:
        return Lag(None, "")
    if lags_behind(column, edge) or runs_ahead(column, edge):
        return Lag(DEFAULT_LAG_DAYS[frequency], "the default: it ends far from the other series")
    if gap <= 0:
        return Lag(max(gap, -366), "it holds the newest observation")
    why = f"it ends {gap} days before the newest observation"
    if frequency not in MONTHS:
        return Lag(gap, why)
    # The last value was out by the edge and the next was not; mid-month suits every month's length.
    next_end = int(calendar.last_day(frequency, calendar.period_of(frequency, end + 1)))
    lags = np.arange(max(edge - next_end + 1, 0), gap + 1)
    lags = lags[lags % 30 == 15] if (lags % 30 == 15).any() else lags
    return Lag(int(lags[np.argmin(np.abs(lags - DEFAULT_LAG_DAYS[frequency]))]), why)


def duplicates(columns: Mapping[str, Column]) -> dict[str, str]:
    """Each series whose recent changes are a multiple of an earlier one's, with that one's name."""
    found: dict[str, str] = {}
    for frequency in PER_YEAR:
        latest = {n: c.latest() for n, c in columns.items() if c.frequency == frequency}
        if len(latest) < 2:
            continue
        periods = np.unique(np.concatenate([v.periods[-120:] for v in latest.values()]))[-2000:]
        panel = np.full((len(periods), len(latest)), np.nan)
        for index, (own, values) in enumerate(latest.values()):
            panel[np.isin(periods, own), index] = values[np.isin(own, periods)]
        steps = np.diff(panel, axis=0)
        seen, steps = np.isfinite(steps).astype(float), np.nan_to_num(steps)
        steps /= np.abs(steps).max(axis=0, initial=1e-300)
        count, sums, squares = seen.T @ seen, steps.T @ seen, (steps**2).T @ seen
        spread = count * squares - sums**2
        alike = (count * (steps.T @ steps) - sums * sums.T) ** 2 > 0.9998 * spread * spread.T
        varies = spread > 1e-9 * count * squares
        names = list(latest)
        for later, earlier in np.argwhere(np.tril(alike & varies & varies.T & (count >= 12), -1)):
            found.setdefault(names[later], names[earlier])
    return found
