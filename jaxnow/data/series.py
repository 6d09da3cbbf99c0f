"""The rules of time: which values of a series are visible on a day."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from jaxtyping import Int

from jaxnow.data import periods as calendar
from jaxnow.data import seasonal
from jaxnow.data.aggregation import Aggregate, aggregate
from jaxnow.data.observed import Observed, overlapping
from jaxnow.data.periods import EARLIEST, LATEST, Frequency
from jaxnow.data.source import NOTHING, Column, Values, finite
from jaxnow.data.transforms import FRED_CODES, Transform

DEFAULT_LAG_DAYS = {"D": 1, "W": 7, "M": 28, "Q": 45, "A": 90}
"""Days from a period's end to its release, in a source without vintages."""


@dataclass(frozen=True, eq=False)
class Feed:
    """A column, under each name that it has had, with its release calendar."""

    source: str
    columns: dict[str, Column]
    lag_days: int | None = None
    release_day: int | None = None
    _last_read: dict[str, tuple[int, Values]] = field(default_factory=dict)

    @property
    def frequency(self) -> Frequency:
        return next(iter(self.columns.values())).frequency

    @property
    def real_time(self) -> bool:
        return any(column.real_time for column in self.columns.values())

    @property
    def lag(self) -> int:
        if self.lag_days is not None:
            return self.lag_days
        return 0 if self.real_time else DEFAULT_LAG_DAYS[self.frequency]

    @cached_property
    def _days(self) -> dict[str, Int[np.ndarray, " vintage"]]:
        return {name: c.release_days(self.release_day) for name, c in self.columns.items()}

    @cached_property
    def vintage_days(self) -> Int[np.ndarray, " vintage"]:
        return np.unique(np.concatenate(list(self._days.values())))

    def at(self, day: int, replay_until: int, lagged: bool) -> tuple[Values, int, int]:
        """The visible values, the last day that they could cover, and the file's code."""
        through = day - self.lag if lagged else LATEST
        if self.real_time and day < self.vintage_days[0] <= replay_until:
            through = day - max(self.lag, DEFAULT_LAG_DAYS[self.frequency])
            day = int(self.vintage_days[0])
        best, code = NOTHING, 0
        for name, column in self.columns.items():
            index = int(np.searchsorted(self._days[name], day, "right")) - 1
            if column.real_time and index < 0:
                continue
            values = self._vintage(name, index)
            last = calendar.last_ended(column.frequency, through)
            values = values.where(slice(np.searchsorted(values.periods, last, "right")))
            # Of a renamed column's names, the freshest serves; the first named breaks a tie.
            if len(values.periods) and (best is NOTHING or values.periods[-1] > best.periods[-1]):
                best, code = values, int(column.codes[index])
        return best, through, code

    def _vintage(self, name: str, index: int) -> Values:
        known = self._last_read.get(name)
        if known is None or known[0] != index:
            known = self._last_read[name] = index, self.columns[name].vintage(index)
        return known[1]

    def release_days(self) -> Int[np.ndarray, " day"]:
        """Every day on which a value becomes visible, is revised or is withdrawn."""
        days = []
        for name, column in self.columns.items():
            due = calendar.last_day(column.frequency, column.periods)[column.slots] + self.lag
            if column.real_time:
                due = np.maximum(due, np.repeat(self._days[name], np.diff(column.ends, prepend=0)))
            days.append(due)
        return np.unique(np.concatenate(days))


@dataclass(frozen=True, eq=False)
class Series:
    """A feed with the steps that make a series of it: drop, divide, aggregate, transform."""

    name: str
    feed: Feed
    frequency: Frequency
    transform: Transform | None = None  # None: each vintage's own code, else level
    scale: float = 1.0
    aggregate: Aggregate | None = None
    cumulate: int = 1
    divisor: Feed | None = None
    drop: tuple[tuple[int, int], ...] = ()
    adjust: str | None = None  # "seasonal": from the levels visible on each day alone

    @property
    def feeds(self) -> tuple[Feed, ...]:
        return (self.feed,) if self.divisor is None else (self.feed, self.divisor)

    @property
    def real_time(self) -> bool:
        return all(feed.real_time for feed in self.feeds)

    def at(self, day: int, replay_until: int = EARLIEST, lagged: bool = True) -> Observed:
        """The series as seen on a day. Unless `lagged`, all that the day's vintage holds."""
        levels, through, code = self.feed.at(day, replay_until, lagged)
        frequency = self.feed.frequency
        if self.drop:
            levels = levels.where(~overlapping(frequency, levels.periods, self.drop))
        divide_first = self.divisor is not None and self.divisor.frequency == frequency
        if self.divisor is not None:
            divisor, divisor_through, _ = self.divisor.at(day, replay_until, lagged)
            through = min(through, divisor_through)
            levels = _divided(levels, divisor) if divide_first else levels
        if self.aggregate is not None:
            levels = aggregate(levels, frequency, self.frequency, self.aggregate, through)
        if self.divisor is not None and not divide_first:
            levels = _divided(levels, divisor)
        if self.adjust:
            levels = seasonal.adjusted(self.frequency, levels)
        return Observed(
            self.name,
            self.frequency,
            levels,
            self.transform or FRED_CODES.get(code, "level"),
            self.scale,
            self.cumulate,
            self.aggregate,
            tuple(part for feed in self.feeds for part in (feed.source, *feed.columns))
            + ((self.adjust,) if self.adjust else ()),
            through,
        )

    def release_days(self) -> Int[np.ndarray, " day"]:
        """The days on which what is visible may change."""
        days = np.unique(np.concatenate([feed.release_days() for feed in self.feeds]))
        if self.aggregate is None or not len(days):
            return days
        lag = max(feed.lag for feed in self.feeds)
        whole = self.at(LATEST, lagged=False).levels.periods
        due = calendar.last_day(self.frequency, whole) + lag
        return np.union1d(days, due) if self.real_time else due


def _divided(levels: Values, divisor: Values) -> Values:
    periods, top, bottom = np.intersect1d(
        levels.periods, divisor.periods, assume_unique=True, return_indices=True
    )
    with np.errstate(all="ignore"):
        return finite(periods, levels.values[top] / divisor.values[bottom])
