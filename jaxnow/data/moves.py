"""How large each change of a series is, against the changes before it.

Everything at an index rests on the values up to that index alone. So one `Moves` of a whole vintage
serves every day that sees a first part of it.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from jaxtyping import Float, Int

from jaxnow.data import periods as calendar
from jaxnow.data import transforms
from jaxnow.data.observed import Observed
from jaxnow.data.periods import MONTHS, PER_YEAR, Frequency
from jaxnow.data.source import Values
from jaxnow.data.transforms import Transform

Array = Float[np.ndarray, " time"]

PAST = {"D": 1300, "W": 520, "M": 120, "Q": 40, "A": 30}  # the changes that give the usual one
LEAST_PAST = 8
_FAT_TAILS = {"D": 2.5, "W": 1.5}  # on the unit of a move
_QUANTILES = np.array([0.015, 0.1, 0.25, 0.5, 0.75, 0.9, 0.985])
_LONGEST_RELATION = 360  # periods


@dataclass(frozen=True, eq=False)
class Moves:
    """Entry i is about the move into value i. Levels that the transform cannot take are absent."""

    name: str
    frequency: Frequency
    transform: Transform
    published: Values  # with those levels
    unfit: list[int]  # their places in it
    periods: Int[np.ndarray, " time"]
    levels: Array
    logs: bool
    path: Array  # the levels, or their logs
    usual: Array  # the change that was to be expected
    unit: Array  # its standard deviation, with an allowance for fat tails
    size: Array  # the rest of the change, in that unit; 0 while there is too little to go by

    @classmethod
    def of(cls, seen: Observed, seasonal: bool) -> "Moves":
        """Of unadjusted levels. If they are `seasonal`, the season is part of the usual change."""
        frequency, transform = seen.frequency, seen.transform
        logs = transform in transforms.UNIT_FREE or transform == "log"
        unfit = transforms.unfit(transform, seen.levels.values)
        periods, levels = seen.levels.where(~unfit)
        path = np.log(np.abs(levels)) if logs else levels
        changes = np.diff(path, prepend=path[:1])
        season = _season(frequency, periods, changes) if seasonal and frequency in MONTHS else 0
        centre, unit = _running(frequency, changes - season, None if logs else np.abs(levels))
        steps = np.diff(periods, prepend=periods[:1] - 1) if frequency in MONTHS else 1
        usual, unit = centre * steps + season, unit * np.sqrt(steps)
        return cls(
            seen.name,
            frequency,
            transform,
            seen.levels,
            np.flatnonzero(unfit).tolist(),
            periods,
            levels,
            logs,
            path,
            usual,
            unit,
            (changes - usual) / unit,
        )

    def covers(self, seen: Observed) -> bool:
        """Whether a series, as seen on some day, is a first part of this one."""
        return seen.transform == self.transform and self.published.starts_with(seen.levels)

    def within(self, start: int, end: int, count: int) -> slice:
        """Those of the first `count` values whose periods share a day with a span of days."""
        first = calendar.last_ended(self.frequency, start - 1)
        last = calendar.period_of(self.frequency, end)
        low, high = np.searchsorted(self.periods[:count], [first, last], "right").tolist()
        return slice(low, high)

    def relation(self, other: "Moves", period: int, count: int) -> tuple[float, int]:
        """The correlation with the first `count` moves of another, before a period; and on how
        many periods it rests. Extreme moves count no more than large ones."""
        span = [period - _LONGEST_RELATION * (7 if self.frequency == "W" else 1), period]
        mine = slice(*np.searchsorted(self.periods, span))
        theirs = slice(*np.searchsorted(other.periods[:count], span))
        both = np.zeros((2, period - span[0]))
        both[0, self.periods[mine] - span[0]] = self.size[mine]
        both[1, other.periods[theirs] - span[0]] = other.size[theirs]
        a, b = both = np.clip(both[:, both.all(axis=0)], -2, 2)
        both -= both.sum(axis=1, keepdims=True) / max(len(a), 1)
        return float(a @ b / np.sqrt((a @ a + 1) * (b @ b + 1))), len(a)


def _season(frequency: Frequency, periods: Int[np.ndarray, " time"], changes: Array) -> Array:
    """The median change in the same season of the three years before, or else that of the last."""
    years = [changes]
    for _ in range(3):
        years.append(transforms.earlier(frequency, periods, years[-1], year=True))
    median = np.sort(years[1:], axis=0)[1]
    return np.nan_to_num(np.where(np.isnan(years[3]), years[1], median))


def _running(frequency: Frequency, changes: Array, magnitudes: Array | None) -> tuple[Array, Array]:
    """The median and the spread of the changes before each one, renewed about once a year.

    `magnitudes` are those of the levels, unless the changes are relative.
    """
    if len(changes) <= LEAST_PAST:
        return np.zeros(len(changes)), np.full(len(changes), np.inf)
    renewals, windows, ranks, spans = _windows(frequency, len(changes))
    ordered = np.sort(np.append(np.inf, changes[1:])[windows], axis=1)
    lowest, low, lower, centre, upper, high, highest = ordered.ravel()[ranks]
    most = (high - low) / 2.56
    unit = np.minimum(np.maximum((highest - lowest) / 4, most), 1.75 * most)
    unit *= _FAT_TAILS.get(frequency, 1.0) * (1 + 4 / np.minimum(renewals, PAST[frequency]))
    # A series that moves in rare steps, as a policy rate does, may take a large one at any time.
    magnitude = 1.0 if magnitudes is None else np.maximum.accumulate(magnitudes)[renewals - 1]
    stride = np.maximum(most, 0.1 if magnitudes is None else 5 * magnitude)
    unit = np.where(upper - lower > 1e-9 * magnitude, unit, np.where(stride > 0, stride, np.inf))
    return np.repeat(np.append(0, centre), spans), np.repeat(np.append(np.inf, unit), spans)


@lru_cache(64)
def _windows(frequency: Frequency, count: int) -> tuple[np.ndarray, ...]:
    """Where the usual change is renewed, the changes that it rests on there (padded with 0), the
    places of their quantiles once sorted, and how many values each renewal serves."""
    starts, year = [LEAST_PAST], PER_YEAR[frequency]
    while (later := starts[-1] + min(year, starts[-1] // 4)) < count:
        starts.append(later)
    renewals, width = np.array(starts), PAST[frequency]
    windows = np.maximum(renewals[:, None] + np.arange(-width, 0), 0)
    ranks = np.rint(np.outer(_QUANTILES, np.minimum(renewals - 1, width) - 1)).astype(int)
    spans = np.diff([0, *starts, count])
    return renewals, windows, ranks + width * np.arange(len(starts)), spans
