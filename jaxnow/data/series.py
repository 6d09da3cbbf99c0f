"""From columns to a series: what it is made of, and the steps that make it."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from jaxtyping import Int

from jaxnow.data import periods as calendar
from jaxnow.data import seasonal, year_to_date
from jaxnow.data.aggregation import Aggregate, aggregate
from jaxnow.data.feeds import Feed, Visible, freshest
from jaxnow.data.formula import Formula
from jaxnow.data.observed import Observed, overlapping
from jaxnow.data.periods import EARLIEST, LATEST, Frequency
from jaxnow.data.roles import Role
from jaxnow.data.source import NOTHING, Values, finite
from jaxnow.data.transforms import FRED_CODES, Transform, unfit


@dataclass(frozen=True, eq=False)
class Computed:
    """A formula on the levels of other series, all as they stood on the same day."""

    formula: Formula
    inputs: dict[str, "Series"]
    computed = True

    @property
    def frequency(self) -> Frequency:
        return next(iter(self.inputs.values())).frequency

    @cached_property
    def feeds(self) -> tuple[Feed, ...]:
        return tuple(dict.fromkeys(feed for one in self.inputs.values() for feed in one.feeds))

    @cached_property
    def basis(self) -> tuple[str, ...]:
        return "formula", self.formula.text, *sorted({feed.source for feed in self.feeds})

    @cached_property
    def first_vintages(self) -> set[int]:
        return set().union(*(one.first_vintages for one in self.inputs.values()))

    def at(self, day: int, replay_until: int, lagged: bool) -> Visible:
        seen = {name: one.at(day, replay_until, lagged) for name, one in self.inputs.items()}
        levels = self.formula(self.frequency, {name: one.levels for name, one in seen.items()})
        return Visible(levels, min(one.through for one in seen.values()))

    def is_current(self, day: int, seen: Visible) -> bool:
        return all(one.feed.is_current(day, seen) for one in self.inputs.values())


@dataclass(frozen=True, eq=False)
class Succession:
    """One series from several sources or formulas. On any day one of them serves whole."""

    parts: tuple[Feed | Computed, ...]

    @property
    def frequency(self) -> Frequency:
        return self.parts[0].frequency

    @property
    def computed(self) -> bool:
        return self.parts[0].computed

    @cached_property
    def feeds(self) -> tuple[Feed, ...]:
        return tuple(dict.fromkeys(feed for part in self.parts for feed in part.feeds))

    @property
    def basis(self) -> tuple[str, ...]:
        return tuple(word for part in self.parts for word in part.basis)

    @property
    def first_vintages(self) -> set[int]:
        return min(
            (part.first_vintages for part in self.parts), key=lambda d: max(d, default=EARLIEST)
        )

    def at(self, day: int, replay_until: int, lagged: bool) -> Visible:
        """The first that covers the day; if none does, the freshest."""
        found = []
        for part in self.parts:
            found.append(part.at(day, EARLIEST, lagged))
            if part.is_current(day, found[-1]):
                return found[-1]
        if not any(len(seen.levels.periods) for seen in found):
            until = min(replay_until, max(self.first_vintages, default=LATEST))
            found = [part.at(day, until, lagged) for part in self.parts]
        return freshest(found)

    def is_current(self, day: int, seen: Visible) -> bool:
        return any(part.is_current(day, seen) for part in self.parts)


Levels = Feed | Succession | Computed
"""Where a series' levels come from: a column, a formula, or several of either in order."""


@dataclass(frozen=True, eq=False)
class Series:
    """Levels with the steps that make a series of them: drop, divide, aggregate, transform."""

    name: str
    feed: Levels
    frequency: Frequency
    transform: Transform | None = None  # None: each vintage's own code, else level
    scale: float = 1.0
    aggregate: Aggregate | None = None
    cumulate: int = 1
    divisor: Levels | None = None
    drop: tuple[tuple[int, int], ...] = ()
    adjust: str | None = None  # "seasonal": from the levels visible on each day alone
    country: str | None = None  # whose working days and holidays the adjustment takes out
    role: Role = "other"
    year_starts: int | None = None  # the month, if its values cumulate within each year
    _last_seen: dict[str, tuple[Any, Observed]] = field(default_factory=dict, init=False)

    @property
    def _parts(self) -> tuple[Levels, ...]:
        return (self.feed,) if self.divisor is None else (self.feed, self.divisor)

    @cached_property
    def feeds(self) -> tuple[Feed, ...]:
        """Every column that it rests on."""
        return tuple(feed for part in self._parts for feed in part.feeds)

    @cached_property
    def real_time(self) -> bool:
        return all(feed.real_time for feed in self.feeds)

    @cached_property
    def vintage_days(self) -> Int[np.ndarray, " vintage"]:
        return np.unique(np.concatenate([feed.vintage_days for feed in self.feeds]))

    @cached_property
    def first_vintages(self) -> set[int]:
        """The days before which it is empty, unless a first vintage is replayed."""
        return set().union(*(part.first_vintages for part in self._parts))

    @cached_property
    def codes(self) -> set[int]:
        """The transform codes that its vintages carry, with 0 for none."""
        feeds = () if self.feed.computed else self.feed.feeds
        columns = (column for feed in feeds for column in feed.columns.values())
        return {code for column in columns for code in column.codes.tolist()} or {0}

    @cached_property
    def unadjusted(self) -> "Series":
        """The series as it is published."""
        return replace(self, adjust=None, country=None) if self.adjust else self

    def at(self, day: int, replay_until: int = EARLIEST, lagged: bool = True) -> Observed:
        """The series as seen on a day. Unless `lagged`, all that the day's vintage holds."""
        when, known = (day, replay_until, lagged), self._last_seen.get("")
        if known is None or known[0] != when:
            seen = self._made(*when)
            known = (
                when,
                seen if self.real_time or self.adjust else seen.part_of(self._only_vintage),
            )
            self._last_seen[""] = known
        return known[1]

    @cached_property
    def _only_vintage(self) -> Observed:
        return self._made(LATEST, EARLIEST, False)

    def _made(self, day: int, replay_until: int, lagged: bool) -> Observed:
        levels, through, code = self.feed.at(day, replay_until, lagged)
        frequency = self.feed.frequency
        if self.drop:
            levels = levels.where(~overlapping(frequency, levels.periods, self.drop))
        if self.year_starts:
            levels = year_to_date.undone(frequency, levels, self.year_starts)
        divide_first = self.divisor is not None and self.divisor.frequency == frequency
        if self.divisor is not None:
            divisor, divisor_through, _ = self.divisor.at(day, replay_until, lagged)
            through = min(through, divisor_through)
            levels = _divided(levels, divisor) if divide_first else levels
        if self.aggregate is not None:
            levels = aggregate(levels, frequency, self.frequency, self.aggregate, through)
        if self.divisor is not None and not divide_first:
            levels = _divided(levels, divisor)
        transform = self.transform or FRED_CODES.get(code, "level")
        season = None
        if self.adjust and self.frequency != "A":
            levels, season = _adjusted(self.frequency, levels, transform, self.country)
        return Observed(
            self.name,
            self.frequency,
            levels,
            transform,
            self.scale,
            self.cumulate,
            self.aggregate,
            tuple(word for part in self._parts for word in part.basis)
            + ("year to date",) * bool(self.year_starts)
            + tuple(filter(None, (self.adjust, self.country))),
            through,
            season=season,
            role=self.role,
        )

    def due(self, periods: Any) -> Any:
        """The day before which each period is not visible, whatever a vintage holds."""
        ends = calendar.last_day(self.frequency, periods)
        return np.max([f.due(calendar.period_of(f.frequency, ends)) for f in self.feeds], axis=0)

    def release_days(self) -> Int[np.ndarray, " day"]:
        """The days on which what is visible may change."""
        days = np.unique(np.concatenate([feed.release_days() for feed in self.feeds]))
        if all(feed.frequency == self.frequency for feed in self.feeds) or not len(days):
            return days
        due = self.due(self.at(LATEST, lagged=False).levels.periods)
        return np.union1d(days, due) if self.real_time else due


def _adjusted(
    frequency: Frequency, levels: Values, transform: Transform, country: str | None
) -> tuple[Values, seasonal.Season | None]:
    """Levels that the transform cannot take stay as they are, to be set aside or refused."""
    fit = ~unfit(transform, levels.values)
    if (season := seasonal.season(frequency, levels.where(fit), country)) is None:
        return NOTHING, None
    return Values(levels.periods, np.where(fit, season.removed(*levels), levels.values)), season


def _divided(levels: Values, divisor: Values) -> Values:
    periods, top, bottom = np.intersect1d(
        levels.periods, divisor.periods, assume_unique=True, return_indices=True
    )
    with np.errstate(all="ignore"):
        return finite(periods, levels.values[top] / divisor.values[bottom])
