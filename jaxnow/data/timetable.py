"""When each series' next values should come out: by its lag, its vintages, or what was seen."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxnow.data import periods as calendar
from jaxnow.data.dataset import Dataset
from jaxnow.data.feeds import DEFAULT_LAG_DAYS
from jaxnow.data.periods import MONTHS
from jaxnow.data.series import Series

_RECENT_RELEASES, _RECENT_VINTAGES = 3, 40
_OVERDUE_DAYS = 30  # past its due day
_FAR_OFF_DAYS = 10  # between a lag and what was seen


class Sighting(NamedTuple):
    """The first and the last day on which a period was seen to be a series' newest."""

    period: int
    first: int
    last: int


class Timetable:
    """The coming releases as they look on the day `origin`.

    `sightings` are by series, in order. They never reach a model or a backtest.
    """

    def __init__(
        self, dataset: Dataset, origin: int, sightings: Mapping[str, Sequence[Sighting]] = {}
    ) -> None:
        self.dataset, self._origin, self._sightings = dataset, origin, sightings
        self._delays: dict[str, int | None] = {}

    @classmethod
    def learnt(
        cls, dataset: Dataset, names: Iterable[str], today: int, earlier: pd.DataFrame | None
    ) -> "Timetable":
        """From what the files hold today, and an `earlier` day's `to_frame`."""
        past: dict[tuple[str, str], list[Sighting]] = {}
        for name, frequency, *seen in () if earlier is None else earlier.to_numpy().tolist():
            past.setdefault((name, frequency), []).append(Sighting(*seen))
        sightings = {}
        for series in map(dataset.series, names):
            periods = series.at(today).levels.periods
            if series.frequency in MONTHS and not series.real_time and len(periods):
                own = past.get((series.name, series.frequency), [])
                sightings[series.name] = _sighted(own, int(periods[-1]), today)
        return cls(dataset, today, sightings)

    def to_frame(self) -> pd.DataFrame:
        rows = [
            (name, self.dataset.series(name).frequency, *one)
            for name, own in self._sightings.items()
            for one in own
        ]
        return pd.DataFrame(rows, columns=["series", "frequency", *Sighting._fields])

    def due(self, name: str, end: int) -> int:
        """The day on which a series' values up to the day `end` should be out."""
        series, delay = self.dataset.series(name), self._delay(name)
        period = calendar.period_of(series.frequency, end)
        if delay is None or any(feed.known.day(period) for feed in series.feeds):
            return int(series.due(period))
        return max(int(series.due(period)), end + delay) if series.real_time else end + delay

    def overdue(self, names: Iterable[str]) -> list[dict[str, str]]:
        """Each `series` whose next value is long in coming, its `last` period and the day `due`."""
        found = []
        for name in (name for name in names if not self.dataset.known_ahead(name)):
            series = self.dataset.series(name)
            frequency, periods = series.frequency, series.at(self._origin).levels.periods
            if not len(periods):
                continue
            last, limit = int(periods[-1]), self._origin - _OVERDUE_DAYS
            end = int(calendar.last_day(frequency, last + (7 if frequency == "W" else 1)))
            if end < limit and (due := self.due(name, end)) < limit:
                days = {"last": calendar.label(frequency, last), "due": calendar.day_label(due)}
                found.append({"series": name, **days})
        return sorted(found, key=lambda one: one["due"])

    def better_lags(self) -> dict[str, tuple[int, int]]:
        """The config's lag and the delay that was seen, of the series where they are far apart."""
        found = {}
        for name in self._sightings:
            feed, *others = self.dataset.series(name).feeds
            delay = self._delay(name)
            guessed = not (others or self.dataset.known_ahead(name))
            if guessed and delay is not None and abs(max(delay, 0) - feed.lag) >= _FAR_OFF_DAYS:
                found[name] = feed.lag, max(delay, 0)
        return found

    def _delay(self, name: str) -> int | None:
        """The days from a period's end to its release; None if nothing speaks against the lag."""
        if name not in self._delays:
            series = self.dataset.series(name)
            self._delays[name] = (
                _vintage_delay(series, self._origin)
                if series.real_time
                else _seen_delay(series, self._sightings.get(name, ()))
            )
        return self._delays[name]


def _sighted(earlier: Sequence[Sighting], period: int, today: int) -> list[Sighting]:
    kept = [one for one in earlier if one.period < period][-_RECENT_RELEASES:]
    first = next((one.first for one in earlier if one.period == period), today)
    return [*kept, Sighting(period, first, today)]


def _seen_delay(series: Series, sightings: Sequence[Sighting]) -> int | None:
    """A value came out after the last day without it, and by the first day with it.

    Each release thus gives a range of delays. Where the ranges overlap, the longest delay that fits
    them all is taken, unless the config's lag fits too.
    """
    if len(sightings) < 2:
        return None
    periods, first, last = np.array(sightings).T
    ends = calendar.last_day(series.frequency, periods[1:])
    longest = first[1:] - ends
    shortest = np.minimum(last[:-1] + 1 - ends, longest)
    if shortest.max() > longest.min():
        return int(np.median(longest))
    lag = max(feed.lag for feed in series.feeds)
    return None if shortest.max() <= lag <= longest.min() else int(longest.min())


def _vintage_delay(series: Series, origin: int) -> int:
    """The median over the last few periods that a vintage added before the origin."""
    days = series.release_days()
    delays: list[int] = []
    newest = int(series.at(origin).levels.periods[-1])
    for day in days[days <= origin][::-1][:_RECENT_VINTAGES].tolist():
        before = series.at(day - 1).levels.periods
        if not len(before) or len(delays) == _RECENT_RELEASES:
            break
        if before[-1] < newest:
            delays.append(day - int(calendar.last_day(series.frequency, newest)))
            newest = int(before[-1])
    return int(np.median(delays)) if delays else DEFAULT_LAG_DAYS[series.frequency]
