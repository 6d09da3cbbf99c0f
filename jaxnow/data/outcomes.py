"""What forecasts are scored against: a period's first, second, third or latest release."""

from dataclasses import replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from jaxtyping import Int

from jaxnow.data import periods as calendar
from jaxnow.data.observed import Observed
from jaxnow.data.periods import LATEST
from jaxnow.data.plausibility import Screen
from jaxnow.data.release_dates import earliest_us_release
from jaxnow.data.series import Series
from jaxnow.data.source import Values

Release = Literal["first", "second", "third", "latest"]
RELEASES: tuple[Release, ...] = ("first", "second", "third", "latest")


class Outcome(NamedTuple):
    value: float  # NaN where there is none
    day: int  # from when it is visible
    reason: str = ""  # why there is none


class Outcomes:
    """The releases of one series. Without vintages, each release is the one value in the file.

    With a `screen`, a value that cannot be data is no outcome.
    """

    def __init__(self, series: Series, screen: Screen | None = None) -> None:
        self._series, self._screen = series, screen
        days = series.vintage_days
        self._revised = len(days) > 0
        self._own_feeds = [feed for feed in series.feeds if feed.frequency == series.frequency]
        self._released: dict[int, int] = {}
        self._holders: dict[int, list[tuple[int, Observed]]] = {}
        self._latest: dict[int, tuple[int, Observed]] = {}
        self._old: set[int] = set()
        for day in days.tolist() or [LATEST]:
            if all(feed.passed_over(day) for feed in series.feeds):
                continue
            seen = series.at(day, lagged=False)
            periods = seen.periods.tolist()
            if self._revised and not self._latest:
                self._old = set(periods)
            holder = (day if self._revised else calendar.EARLIEST, seen)
            self._latest.update(dict.fromkeys(periods, holder))
            for period in periods:
                holders = self._holders.setdefault(period, [])
                if len(holders) < 3:
                    holders.append(holder)

    def released(self, period: int) -> int:
        """The day from which a period is known to be out."""
        if period not in self._released:
            known = [feed.known.day(period) for feed in self._own_feeds]
            days = [day for day in known if day is not None]
            self._released[period] = min([self.get(period, "first").day, *days[:1]])
        return self._released[period]

    def earliest(self, period: int) -> int:
        """The first day on which a period may have been out. No later forecast is scored.

        A vintage that is named only by its month shows that the release came at some time after
        the vintage before it.
        """
        feeds, day = self._own_feeds, self.released(period)
        if any(feed.known.day(period) is not None for feed in feeds):
            return day
        if any(feed.us_accounts for feed in feeds):
            return min(day, earliest_us_release(period))
        if day == LATEST or not any(feed.roughly_dated for feed in self._series.feeds):
            return day
        days = self._series.vintage_days
        lacking = int(days[days < self._holders[period][0][0]].max())
        return min(day, 1 + max(lacking, int(calendar.last_day(self._series.frequency, period))))

    @cached_property
    def earliest_days(self) -> Int[np.ndarray, " period"]:
        """`earliest` for every period in the data, and for the next two."""
        periods = range(min(self._latest, default=0), max(self._latest, default=-3) + 3)
        return np.array([self.earliest(period) for period in periods], np.int64)

    def get(
        self, period: int, release: Release, base: Observed | None = None, origin: int | None = None
    ) -> Outcome:
        """A release of a period; on the base of the vintage `base`, where one is given.

        There is none for a forecast made at an `origin` on which the period may have been out.
        """
        if period not in self._latest:
            return Outcome(np.nan, LATEST, "not released yet")
        if origin is not None and origin >= self.earliest(period):
            return Outcome(np.nan, LATEST, "it may have been released by the origin")
        day, seen = self._latest[period]
        if release != "latest" and self._revised:
            if period in self._old:
                return Outcome(np.nan, LATEST, f"no {release} release: older than the vintages")
            rank, holders = RELEASES.index(release), self._holders[period]
            if rank >= len(holders):
                return Outcome(np.nan, LATEST, f"no {release} release yet")
            day, seen = holders[rank]
        if self._screen is not None:
            seen = self._screen.outcome(seen, period)
        if base is not None:
            seen = _linked(seen, base)
        value, due = float(seen.window(period, period)[0]), int(self._series.due(period))
        faulty = seen.set_aside and np.isnan(value)
        return Outcome(value, max(day, due), "its release is set aside" if faulty else "")


def _linked(seen: Observed, base: Observed) -> Observed:
    """A later vintage, scaled to meet `base` in their last common period."""
    _, mine, theirs = np.intersect1d(seen.levels.periods, base.levels.periods, return_indices=True)
    if not len(mine) or seen.levels.values[mine[-1]] == 0:
        return seen
    ratio = base.levels.values[theirs[-1]] / seen.levels.values[mine[-1]]
    return replace(seen, levels=Values(seen.levels.periods, seen.levels.values * ratio))
