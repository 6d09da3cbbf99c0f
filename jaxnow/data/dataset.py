"""Sources and series by name, and the one way from them to a snapshot."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cached_property, lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Int

from jaxnow import clock
from jaxnow.data import periods as calendar
from jaxnow.data import year_to_date
from jaxnow.data.feeds import Feed
from jaxnow.data.formula import Formula
from jaxnow.data.observed import Observed
from jaxnow.data.outcomes import Outcomes
from jaxnow.data.periods import EARLIEST, LATEST, NAMES, PER_YEAR, DateLike, Frequency
from jaxnow.data.plausibility import Screen, Sight
from jaxnow.data.published import read_release_dates
from jaxnow.data.release_dates import NO_DATES, ReleaseDates
from jaxnow.data.series import Computed, Levels, Series, Succession
from jaxnow.data.settings import SeriesSettings, SourceSettings
from jaxnow.data.snapshot import Snapshot
from jaxnow.data.source import Source
from jaxnow.data.today import as_it_stands
from jaxnow.errors import InputError, suggest
from jaxnow.files import file_digest

_TIMING = {"source", "lag_days", "release_day", "release_dates", "replay_lag_days"}
_DEEPEST = 30  # formulas within formulas
_WITNESSES = 300  # the most series that are asked to confirm a value
_KNOWN_AHEAD = -366  # the lag of a calendar
_PLAIN = SeriesSettings()


class Dataset:
    """Values by series, period and release date.

    `series` and `defaults` are the config's [series.NAME] and [[data]] tables, by name. `base` is
    the folder of their relative paths. With `doubting`, snapshots lack the recent values that are
    implausible, as `jaxnow.data.plausibility` judges them. `facts` are the targets and their
    components: of these, and of all that shares a column with them, only what cannot be data.
    """

    def __init__(
        self,
        sources: Sequence[Source],
        series: Mapping[str, SeriesSettings] | None = None,
        defaults: Mapping[str, SourceSettings] | None = None,
        base: Path = Path(),
        doubting: bool = False,
        facts: Iterable[str] = (),
        today: int | None = None,
    ) -> None:
        self._today = today
        self._base, self._doubting, self._facts = base, doubting, tuple(facts)
        self._screens: dict[str, Screen] = {}
        self._seen = lru_cache(1024)(self._find_seen)  # models share a day's transformed values
        self._release_dates: dict[tuple[str, Frequency], ReleaseDates] = {}
        self._resolving: list[str] = []
        self.sources = {source.name: source for source in sources}
        self._settings = dict(series or {})
        self._defaults = dict(defaults or {})
        self._series: dict[str, Series] = {}
        self._outcomes: dict[str, Outcomes] = {}
        for name in self._settings:
            self.series(name)

    def on(self, today: int) -> "Dataset":
        """The files as they are on a day: all that they hold is out by then, whatever its lag."""
        given = (self._settings, self._defaults, self._base, self._doubting, self._facts)
        return Dataset(list(self.sources.values()), *given, today=today)

    @cached_property
    def names(self) -> tuple[str, ...]:
        """Every series: those that are configured, and each column that none of them reads."""
        taken = {
            (feed.source, column)
            for name, settings in self._settings.items()
            for feed in (() if settings.formula else self.series(name).feed.feeds)
            for column in feed.columns
        }
        free = (
            column
            for source in self.sources.values()
            for column in source.columns
            if (source.name, column) not in taken
        )
        return tuple(sorted({*self._settings, *free}))

    @property
    def fingerprints(self) -> dict[str, str]:
        """Of every file that is read: the sources by name, and files of release dates by path."""
        tables = (*self._settings.values(), *self._defaults.values())
        paths = {
            one.release_dates: self._path(one.release_dates) for one in tables if one.release_dates
        }
        dates = {name: file_digest(path) for name, path in paths.items() if path.is_file()}
        return {name: source.fingerprint for name, source in self.sources.items()} | dates

    def series(self, name: str) -> Series:
        if name not in self._series:
            self._series[name] = self._resolve(name, self._settings.get(name, _PLAIN))
        return self._series[name]

    def group(self, name: str) -> str:
        """The block in which news and charts show a series: its `group`, else its own name."""
        return self._settings.get(name, _PLAIN).group or name

    def known_ahead(self, name: str) -> bool:
        return self._settings.get(name, _PLAIN).known_ahead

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
        return Snapshot(day, {name: self.seen(name, day, replay_until) for name in chosen})

    def seen(self, name: str, day: int, replay_until: int = EARLIEST) -> Observed:
        """One series of `as_of`."""
        return self._seen(name, day, replay_until)

    def _find_seen(self, name: str, day: int, replay_until: int) -> Observed:
        if not self._doubting:
            return self.series(name).at(day, replay_until)
        witnesses = partial(self._witnesses, name, day, replay_until)
        return self._screen(name).at(day, replay_until, witnesses)

    def _screen(self, name: str) -> Screen:
        if name not in self._screens:
            series, settings = self.series(name), self._settings.get(name, _PLAIN)
            believe = self._setting("believe", settings, self.sources[series.feeds[0].source])
            spans = believe if believe is True else [calendar.span(text) for text in believe or ()]
            fact = not _columns(series).isdisjoint(self._columns_of_facts)
            self._screens[name] = Screen(series, fact, spans)
        return self._screens[name]

    @cached_property
    def _columns_of_facts(self) -> set[tuple[str, str]]:
        return set().union(*(_columns(one) for one in self._sound(self._facts)))

    @cached_property
    def _possible_witnesses(self) -> list[Series]:
        return self._sound(sorted(self.names, key=lambda n: n not in self._settings)[:_WITNESSES])

    def _sound(self, names: Iterable[str]) -> list[Series]:
        """Those that can be read. The fault of another is reported if a model asks for it."""
        found = []
        for name in names:
            with suppress(InputError):
                found.append(self.series(name))
        return found

    def _witnesses(self, name: str, day: int, replay_until: int) -> Iterator[Sight]:
        """The series that share no column with this one, and so none of its faults."""
        own = _columns(self.series(name))
        for series in self._possible_witnesses:
            if own.isdisjoint(_columns(series)):
                yield self._screen(series.name).sight(day, replay_until)

    def outcomes(self, name: str) -> Outcomes:
        if name not in self._outcomes:
            screen = self._screen(name) if self._doubting else None
            self._outcomes[name] = Outcomes(self.series(name), screen)
        return self._outcomes[name]

    def release_days(self, names: Iterable[str]) -> Int[np.ndarray, " day"]:
        """The days on which one of these series may change. A calendar has none."""
        days = [self.series(name).release_days() for name in names if not self.known_ahead(name)]
        return np.unique(np.concatenate([np.zeros(0, np.int64), *days]))

    def before_releases(self, names: Iterable[str], month_ends: Any) -> Int[np.ndarray, " day"]:
        """Each month's last day, or the eve of a first release of these series within the month."""
        ends = np.asarray(month_ends)
        out = np.sort(np.concatenate([[LATEST], *(self.outcomes(n).earliest_days for n in names)]))
        starts = calendar.first_day("M", calendar.month_of(ends))
        return np.minimum(ends, out[np.searchsorted(out, starts, "right")] - 1)

    def replayed(self, names: Iterable[str], origin: int) -> list[str]:
        """Those of the series that at an origin show a later vintage, by `replay_lag_days`."""
        return [n for n in names if any(origin < f.replayed_until for f in self.series(n).feeds)]

    def latest_day(self) -> int:
        """The last day on which a value in the sources became visible, unless it is dropped.

        Calendars do not count, and neither does a column that runs into periods yet to begin.
        """
        series = [self.series(name) for name in self._settings]
        taken = {(f.source, column) for one in series for f in one.feeds for column in f.columns}
        series = [one for one in series if not self.known_ahead(one.name)]
        cut = [one for one in series if one.drop and not one.real_time]
        series = [one for one in series if one not in cut]
        days = [one.due(one.at(calendar.LATEST, lagged=False).levels.periods) for one in cut]
        days += [one.release_days() for one in series if one.aggregate]
        feeds = [feed for one in series for feed in one.feeds]
        feeds += [
            self._feed(source, (column,), _PLAIN)
            for source in self.sources.values()
            for column in source.columns
            if (source.name, column) not in taken
        ]
        days += [feed.release_days() for feed in [f for f in feeds if _has_begun(f)] or feeds]
        return max((int(found[-1]) for found in days if len(found)), default=clock.today())

    def _resolve(self, name: str, settings: SeriesSettings) -> Series:
        feed: Levels
        if settings.formula is None:
            feed = self._columns(name, name, settings)
            source = self.sources[feed.feeds[0].source]
        else:
            feed, source = self._formulas(name, settings), None
        frequency = settings.frequency or feed.frequency
        _check_frequency(name, feed, settings)
        if settings.calendar and frequency not in ("M", "Q"):
            raise InputError(
                f"[series.{name}] is {NAMES[frequency]}, and `calendar` is for months and "
                "quarters. Remove it, or aggregate the series."
            )
        divisor = None
        if settings.divide_by is not None:
            divisor = self._divisor(name, settings.divide_by, feed)
            if divisor.frequency not in (feed.frequency, frequency):
                raise InputError(
                    f"[series.{name}] is {NAMES[frequency]}, but divide_by = "
                    f"'{settings.divide_by}' is {NAMES[divisor.frequency]}. "
                    "Divide by a column of the same frequency."
                )
        series = Series(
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
            settings.calendar,
            year_starts=_year_starts(name, feed, settings),
            role=settings.role,
        )
        if isinstance(feed, Succession) and series.transform is None and len(series.codes) > 1:
            raise InputError(
                f"[series.{name}]: its sources differ in their transform codes. Set `transform`."
            )
        return series

    def _formulas(self, name: str, settings: SeriesSettings) -> Levels:
        parts = [self._computed(name, text, settings) for text in settings.formula or ()]
        return _in_order(name, parts)

    def _computed(self, name: str, text: str, settings: SeriesSettings) -> Computed:
        """A formula's keys of timing apply to the columns in it that have no table of their own."""
        place = f"[series.{name}]"
        if name in self._resolving:
            circle = " -> ".join([*self._resolving[self._resolving.index(name) :], name])
            raise InputError(
                f"{place} is made from itself ({circle}). Give the result a name of its own."
            )
        if len(self._resolving) > _DEEPEST:
            raise InputError(f"{place} lies over {_DEEPEST} formulas deep. Merge some of them.")
        try:
            formula = Formula(text)
        except InputError as error:
            raise InputError(f"{place}: {error}") from None
        timing = {
            key: value for key in sorted(_TIMING) if (value := getattr(settings, key)) is not None
        }
        if timing and set(formula.names) <= self._settings.keys():
            raise InputError(
                f"{place}: `{next(iter(timing))}` would have no effect, since every series in the "
                "formula has its own table. Set it there."
            )
        self._resolving.append(name)
        try:
            inputs = {one: self._input(name, one, timing) for one in formula.names}
        finally:
            self._resolving.pop()
        if len({one.frequency for one in inputs.values()}) > 1:
            kinds = ", ".join(f"'{n}' is {NAMES[one.frequency]}" for n, one in inputs.items())
            raise InputError(
                f"{place}: the formula mixes frequencies ({kinds}). Give the faster series a "
                "table with `frequency` and `aggregate`."
            )
        return Computed(formula, inputs)

    def _input(self, owner: str, name: str, timing: dict[str, Any]) -> Series:
        if name in self._settings:
            return self.series(name)
        settings = SeriesSettings(**timing)
        feed = self._columns(owner, name, settings)
        return Series(name, feed, feed.frequency)

    def _columns(self, owner: str, name: str, settings: SeriesSettings) -> Levels:
        """The column `name`, or those of its settings, for the table [series.`owner`]."""
        columns, wanted = settings.column or (name,), settings.source or (None,)
        sources = [self._source_of(owner, columns, one) for one in dict.fromkeys(wanted)]
        return _in_order(owner, [self._feed(source, columns, settings) for source in sources])

    def _setting(self, key: str, settings: SeriesSettings, source: Source | None) -> Any:
        value, defaults = getattr(settings, key), source and self._defaults.get(source.name)
        return getattr(defaults, key, None) if value is None else value

    def _feed(self, source: Source, names: Sequence[str], settings: SeriesSettings) -> Feed:
        columns = {name: source.columns[name] for name in names if name in source.columns}
        if len({column.frequency for column in columns.values()}) > 1:
            raise InputError(
                f"The columns {', '.join(columns)} differ in frequency, so they cannot be one "
                "renamed series. Give each its own [series] table."
            )
        keys = ("lag_days", "release_day", "replay_lag_days")
        timing = {key: self._setting(key, settings, source) for key in keys}
        file, dates = self._setting("release_dates", settings, source), NO_DATES
        if file is not None:
            key = file, next(iter(columns.values())).frequency
            if key not in self._release_dates:
                self._release_dates[key] = read_release_dates(self._path(file), key[1])
            dates = self._release_dates[key]
        if settings.known_ahead and settings.lag_days is None:
            timing["lag_days"] = _KNOWN_AHEAD
        feed = Feed(source.name, columns, release_dates=dates, **timing)
        return (
            feed if self._today is None or settings.known_ahead else as_it_stands(feed, self._today)
        )

    def _path(self, file: str) -> Path:
        return self._base / Path(file).expanduser()

    def _divisor(self, name: str, divisor: str, near: Levels) -> Levels:
        """A divisor keeps its own release calendar, and is looked for first beside the series."""
        settings = self._settings.get(divisor, _PLAIN)
        columns = set(settings.column or (divisor,))
        beside = [f.source for f in near.feeds if columns & self.sources[f.source].columns.keys()]
        where = {"source": settings.source or tuple(beside) or None}
        if settings.formula is None:
            feed = self._columns(name, divisor, settings.model_copy(update=where))
        else:
            feed = self._formulas(divisor, settings)
        if not (starts := _year_starts(divisor, feed, settings)):
            return feed
        return Computed(
            Formula("x"), {"x": Series(divisor, feed, feed.frequency, year_starts=starts)}
        )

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


def _columns(series: Series) -> set[tuple[str, str]]:
    return {(feed.source, column) for feed in series.feeds for column in feed.columns}


def _has_begun(feed: Feed) -> bool:
    last = max(column.periods.max(initial=EARLIEST) for column in feed.columns.values())
    return feed.real_time or bool(calendar.first_day(feed.frequency, last) <= clock.today())


def _in_order(name: str, parts: Sequence[Feed | Computed]) -> Levels:
    if len({part.frequency for part in parts}) > 1:
        kinds = ", ".join(f"'{part.basis[1]}' is {NAMES[part.frequency]}" for part in parts)
        raise InputError(f"[series.{name}]: {kinds}. Name sources of one frequency.")
    return parts[0] if len(parts) == 1 else Succession(tuple(parts))


def _year_starts(name: str, feed: Levels, settings: SeriesSettings) -> int | None:
    if not (month := int(settings.year_to_date or 0)):
        return None
    if feed.frequency not in year_to_date.FREQUENCIES:
        raise InputError(
            f"[series.{name}] is {NAMES[feed.frequency]}, but `year_to_date` needs months or "
            "quarters. Remove it, or give each period's own value."
        )
    if (month - 1) % calendar.MONTHS[feed.frequency]:
        raise InputError(
            f"[series.{name}]: no quarter starts in month {month}. Set `year_to_date` to true, or "
            "to 4, 7 or 10."
        )
    return month


def _check_frequency(name: str, feed: Levels, settings: SeriesSettings) -> None:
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
