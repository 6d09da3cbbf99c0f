"""Sources and series by name, and the one way from them to a snapshot."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from jaxtyping import Int

from jaxnow.data import periods as calendar
from jaxnow.data.outcomes import Outcomes
from jaxnow.data.periods import EARLIEST, NAMES, PER_YEAR, DateLike
from jaxnow.data.series import Feed, Series
from jaxnow.data.settings import SeriesSettings, SourceSettings
from jaxnow.data.snapshot import Snapshot
from jaxnow.data.source import Source
from jaxnow.errors import InputError, suggest

_PLAIN = SeriesSettings()


class Dataset:
    """Values by series, period and release date."""

    def __init__(
        self,
        sources: Sequence[Source],
        series: Mapping[str, SeriesSettings] | None = None,
        defaults: Mapping[str, SourceSettings] | None = None,
    ) -> None:
        self.sources = {source.name: source for source in sources}
        self._settings = dict(series or {})
        self._defaults = dict(defaults or {})
        self._series: dict[str, Series] = {}
        self._outcomes: dict[str, Outcomes] = {}
        for name in self._settings:
            self.series(name)

    @cached_property
    def names(self) -> tuple[str, ...]:
        """Every series: those that are configured, and each column that none of them reads."""
        taken = {
            (feed.source, column)
            for feed in (self.series(name).feed for name in self._settings)
            for column in feed.columns
        }
        free = (
            column
            for source in self.sources.values()
            for column in source.columns
            if (source.name, column) not in taken
        )
        return tuple(sorted({*self._settings, *free}))

    def series(self, name: str) -> Series:
        if name not in self._series:
            self._series[name] = self._resolve(name, self._settings.get(name, _PLAIN))
        return self._series[name]

    def group(self, name: str) -> str:
        """The block in which news and charts show a series: its `group`, else its own name."""
        return self._settings.get(name, _PLAIN).group or name

    def as_of(
        self,
        origin: DateLike | int,
        names: Iterable[str] | None = None,
        replay_until: int = EARLIEST,
    ) -> Snapshot:
        """What was visible at an origin.

        A source whose first vintage comes after the origin, but not after the day `replay_until`,
        is replayed from that vintage through its publication lags.
        """
        day = int(origin) if isinstance(origin, int | np.integer) else calendar.to_day(origin)
        chosen = self.names if names is None else names
        return Snapshot(day, {name: self.series(name).at(day, replay_until) for name in chosen})

    def outcomes(self, name: str) -> Outcomes:
        if name not in self._outcomes:
            self._outcomes[name] = Outcomes(self.series(name))
        return self._outcomes[name]

    def release_days(self, names: Iterable[str]) -> Int[np.ndarray, " day"]:
        """The days on which one of these series may change."""
        return np.unique(np.concatenate([self.series(name).release_days() for name in names]))

    def latest_day(self) -> int:
        """The last day on which a value in the sources became visible."""
        series = [self.series(name) for name in self._settings]
        taken = {(f.source, column) for one in series for f in one.feeds for column in f.columns}
        days = [feed.release_days() for one in series for feed in one.feeds]
        days += [one.release_days() for one in series if one.aggregate]
        days += [
            self._feed(source, (column,), _PLAIN).release_days()
            for source in self.sources.values()
            for column in source.columns
            if (source.name, column) not in taken
        ]
        return max(int(found[-1]) for found in days if len(found))

    def _resolve(self, name: str, settings: SeriesSettings) -> Series:
        columns = settings.column or (name,)
        source = self._source_of(name, columns, settings.source)
        feed = self._feed(source, columns, settings)
        frequency = settings.frequency or feed.frequency
        _check_frequency(name, feed, settings)
        divisor = None
        if settings.divide_by is not None:
            divisor = self._divisor(name, settings.divide_by, source)
            if divisor.frequency not in (feed.frequency, frequency):
                raise InputError(
                    f"[series.{name}] is {NAMES[frequency]}, but divide_by = "
                    f"'{settings.divide_by}' is {NAMES[divisor.frequency]}. "
                    "Divide by a column of the same frequency."
                )
        return Series(
            name,
            feed,
            frequency,
            self._setting("transform", settings, source),
            self._setting("scale", settings, source) or 1.0,
            settings.aggregate if frequency != feed.frequency else None,
            settings.cumulate,
            divisor,
            tuple(calendar.span(text) for text in settings.drop),
            settings.adjust,
        )

    def _setting(self, key: str, settings: SeriesSettings, source: Source) -> Any:
        value = getattr(settings, key)
        return getattr(self._defaults.get(source.name), key, None) if value is None else value

    def _feed(self, source: Source, names: Sequence[str], settings: SeriesSettings) -> Feed:
        columns = {name: source.columns[name] for name in names if name in source.columns}
        if len({column.frequency for column in columns.values()}) > 1:
            raise InputError(
                f"The columns {', '.join(columns)} differ in frequency, so they cannot be one "
                "renamed series. Give each its own [series] table."
            )
        lag_days = self._setting("lag_days", settings, source)
        return Feed(source.name, columns, lag_days, self._setting("release_day", settings, source))

    def _divisor(self, name: str, divisor: str, near: Source) -> Feed:
        """A divisor keeps its own release calendar, and is looked for first beside the series."""
        settings = self._settings.get(divisor, _PLAIN)
        columns = settings.column or (divisor,)
        beside = near.name if any(column in near.columns for column in columns) else None
        source = self._source_of(name, columns, settings.source or beside)
        return self._feed(source, columns, settings)

    def _source_of(self, name: str, columns: Sequence[str], wanted: str | None) -> Source:
        if wanted is not None and wanted not in self.sources:
            raise InputError(
                f"[series.{name}]: there is no source '{wanted}'. {suggest(wanted, self.sources)}"
            )
        sources = [self.sources[wanted]] if wanted else list(self.sources.values())
        holders = [source for source in sources if any(c in source.columns for c in columns)]
        if len(holders) > 1:
            raise InputError(
                f"'{columns[0]}' stands in the sources "
                f"{' and '.join(repr(source.name) for source in holders)}. "
                f'Choose one: under [series.{name}], set source = "{holders[0].name}".'
            )
        if not holders:
            known = {column for source in sources for column in source.columns}
            where = f"[series.{name}]: there" if name in self._settings else "There"
            raise InputError(
                f"{where} is no series '{columns[0]}' in {', '.join(s.name for s in sources)}. "
                f"{suggest(columns[0], known | set(self._settings) - {name})}"
            )
        return holders[0]


def _check_frequency(name: str, feed: Feed, settings: SeriesSettings) -> None:
    wanted = settings.frequency
    if wanted is None or wanted == feed.frequency:
        return
    if PER_YEAR[wanted] > PER_YEAR[feed.frequency] or wanted == "W":
        raise InputError(
            f"[series.{name}]: a {NAMES[feed.frequency]} column cannot be made {NAMES[wanted]}. "
            "Remove `frequency`, or choose a lower one among M, Q and A."
        )
    if settings.aggregate is None:
        raise InputError(
            f"[series.{name}]: say how {NAMES[feed.frequency]} values become {NAMES[wanted]}. "
            'Add aggregate = "mean", "sum" or "last".'
        )
