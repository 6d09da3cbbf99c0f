"""The rules of time: which values of a column are visible on a day."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Int

from jaxnow.data import periods as calendar
from jaxnow.data.periods import LATEST, Frequency
from jaxnow.data.release_dates import NO_DATES, US_DELAYS, ReleaseDates, is_us_accounts
from jaxnow.data.source import NOTHING, Column, Values

DEFAULT_LAG_DAYS = {"D": 1, "W": 7, "M": 28, "Q": 45, "A": 90}
"""Days from a period's end to its release, in a source without vintages."""

_DISCONTINUED_DAYS = 28  # a column that no vintage has held for so long has ended


class Visible(NamedTuple):
    levels: Values
    through: int  # the last day for which a value could have been visible
    code: int = 0  # the file's own transform code


@dataclass(frozen=True, eq=False)
class Feed:
    """A column of one source, under each name that it has had, with its release calendar."""

    source: str
    columns: dict[str, Column]
    lag_days: int | None = None
    release_day: int | None = None
    replay_lag_days: int | None = None  # replay the first vintage on earlier days, at this lag
    release_dates: ReleaseDates = NO_DATES
    _last_read: dict[str, tuple[int, Values]] = field(default_factory=dict)
    computed = False

    @cached_property
    def frequency(self) -> Frequency:
        return next(iter(self.columns.values())).frequency

    @cached_property
    def real_time(self) -> bool:
        return any(column.real_time for column in self.columns.values())

    @property
    def feeds(self) -> tuple["Feed", ...]:
        return (self,)

    @property
    def basis(self) -> tuple[str, ...]:
        return self.source, *self.columns

    @property
    def first_vintages(self) -> set[int]:
        """The day before which it is empty unless a caller has it replayed, if there is one."""
        waits = self.real_time and self.replay_lag_days is None
        return {int(self.vintage_days[0])} if waits else set()

    @property
    def lag(self) -> int:
        if self.lag_days is not None:
            return self.lag_days
        return 0 if self.real_time else DEFAULT_LAG_DAYS[self.frequency]

    @property
    def replay_lag(self) -> int:
        usual = self.replay_lag_days
        return max(self.lag, DEFAULT_LAG_DAYS[self.frequency] if usual is None else usual)

    @property
    def roughly_dated(self) -> bool:
        """Whether nothing says on which day of their months its vintages' new values came out."""
        return self.release_day is None and not all(one.dated for one in self.columns.values())

    @cached_property
    def us_accounts(self) -> bool:
        return any(is_us_accounts(name, column) for name, column in self.columns.items())

    @cached_property
    def known(self) -> ReleaseDates:
        """The true days of first releases: the config's, and US GDP's known delays."""
        listed = dict(zip(*(part.tolist() for part in self.release_dates), strict=True))
        return ReleaseDates.of((US_DELAYS if self.us_accounts else {}) | listed)

    @cached_property
    def _days(self) -> dict[str, Int[np.ndarray, " vintage"]]:
        return {name: c.release_days(self.release_day) for name, c in self.columns.items()}

    @cached_property
    def vintage_days(self) -> Int[np.ndarray, " vintage"]:
        return np.unique(np.concatenate(list(self._days.values())))

    @cached_property
    def _standing(self) -> dict[str, Int[np.ndarray, " vintage"]]:
        return {name: _standing(column) for name, column in self.columns.items()}

    @cached_property
    def replayed_until(self) -> int:
        """The day of the first vintage that holds it, if earlier days replay that vintage."""
        if not self.real_time or self.replay_lag_days is None:
            return calendar.EARLIEST
        return min(int(self._days[n][np.argmax(c.ends > 0)]) for n, c in self.columns.items())

    def at(self, day: int, replay_until: int, lagged: bool) -> Visible:
        """What is visible on a day. Unless `lagged`, all that the day's vintage holds."""
        through, vintage = (self._through(day, self.lag) if lagged else LATEST), day
        if day < self.replayed_until:
            through, vintage = self._through(day, self.replay_lag), self.replayed_until
        elif self.real_time and day < self.vintage_days[0] <= replay_until:
            through, vintage = self._through(day, self.replay_lag), int(self.vintage_days[0])
        last = calendar.last_ended(self.frequency, through)
        found = []
        for name in self.columns:
            values, code = self._column_at(name, vintage)
            seen = slice(values.periods.searchsorted(last, "right"))
            found.append(Visible(values.where(seen), through, code))
        return found[0] if len(found) == 1 else freshest(found)

    def _through(self, day: int, lag: int) -> int:
        """The last day whose period can be out. Known release dates overrule the lag."""
        through, (periods, days) = day - lag, self.known
        if not len(periods):
            return through
        ends = calendar.last_day(self.frequency, periods)
        if not self.real_time:
            through = ends[days <= day].max(initial=through)
        return int((ends[days > day] - 1).min(initial=through))

    def _column_at(self, name: str, day: int) -> tuple[Values, int]:
        column, days = self.columns[name], self._days[name]
        if not column.real_time:
            return self._vintage(name, -1), int(column.codes[-1])
        if (index := int(np.searchsorted(days, day, "right")) - 1) < 0:
            return NOTHING, 0
        standing = int(self._standing[name][index])
        if standing != index and days[index] - days[standing] >= _DISCONTINUED_DAYS:
            standing = standing if len(column.vintage(index).periods) else index
        return self._vintage(name, standing), int(column.codes[standing])

    def _vintage(self, name: str, index: int) -> Values:
        known = self._last_read.get(name)
        if known is None or known[0] != index:
            known = self._last_read[name] = index, self.columns[name].vintage(index)
        return known[1]

    def passed_over(self, day: int) -> bool:
        """Whether the vintage of this very day lacks a period that was already out."""
        found = [(name, np.flatnonzero(days == day)) for name, days in self._days.items()]
        return all(len(own) and self._standing[name][own[-1]] != own[-1] for name, own in found)

    def due(self, periods: Any) -> Any:
        """The day before which each period is not visible, whatever a vintage holds."""
        due, (listed, days) = calendar.last_day(self.frequency, periods) + self.lag, self.known
        if not len(listed):
            return due
        place = np.minimum(np.searchsorted(listed, periods), len(listed) - 1)
        true = np.maximum(days[place], due) if self.real_time else days[place]
        return np.where(listed[place] == periods, true, due)[()]

    def release_days(self) -> Int[np.ndarray, " day"]:
        """Every day on which a value becomes visible, is revised or is withdrawn."""
        days = []
        for name, column in self.columns.items():
            due = self.due(column.periods)[column.slots]
            if column.real_time:
                due = np.maximum(due, np.repeat(self._days[name], np.diff(column.ends, prepend=0)))
                replayed = calendar.last_day(column.frequency, column.periods) + self.replay_lag
                days.append(replayed[replayed < self.replayed_until])
            days.append(due)
        return np.unique(np.concatenate(days))

    def is_current(self, day: int, seen: Visible) -> bool:
        """Whether it still covers a day: its next vintage, or else its next value, is not overdue.

        A vintage is overdue after the longest wait that there has been between two.
        """
        if not len(seen.levels.periods):
            return False
        days = self.vintage_days[self.vintage_days <= day]
        if len(days) > 1:
            return bool(day - days[-1] <= np.diff(days).max())
        step = 6 if self.frequency in "DW" else 0
        due = calendar.last_ended(self.frequency, seen.through - step)
        return bool(len(days) or seen.levels.periods[-1] >= due)


def freshest(found: list[Visible]) -> Visible:
    """The one that ends last; of equals, the first."""
    return max(found, key=lambda seen: seen.levels.periods[-1:].tolist())


def _standing(column: Column) -> Int[np.ndarray, " vintage"]:
    """For each vintage, the last one up to it that holds the newest period published so far."""
    order = np.arange(len(column.ends))
    gone = np.isnan(column.changes)
    if not gone.any():
        return order
    # A projection is not a publication: later vintages may well end before it.
    days = np.repeat(column.vintages, np.diff(column.ends, prepend=0))
    ended = calendar.last_day(column.frequency, column.periods)[column.slots] <= days
    newest = np.maximum.accumulate(np.where(ended & ~gone, column.slots, -1))
    last_change = np.maximum.accumulate(np.where(column.slots == newest, np.arange(len(gone)), 0))
    lacking = gone[last_change][column.ends - 1] & (column.ends > 0)
    return np.maximum.accumulate(np.where(lacking, 0, order))
