"""The way from one day's data to another's, one revision or release at a time.

Each series is always one vintage, whole or cut short. Levels of two vintages never meet.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from jaxnow.data import Observed, Snapshot
from jaxnow.data import periods as calendar
from jaxnow.data.dataset import Dataset
from jaxnow.data.observed import on_calendar
from jaxnow.data.periods import MONTHS, Frequency
from jaxnow.data.series import Series
from jaxnow.models import Cell

Cause = Literal["model", "revision", "release", "data", "refit", "weights", "judgement"]
Sample = Literal["earlier", "revised", "later"]

_RECENT_DAYS = 366  # a gap that is filled within this time is a release, an older one a revision
_ROUNDING = 1e-12


class InformationSet(NamedTuple):
    """One end of the comparison: an origin, and the data as it stood on any day up to it."""

    origin: int
    as_of: Callable[[int, Iterable[str]], Snapshot]
    means: Mapping[tuple[str, Cell], float] = {}  # stored nowcasts, by model
    weights: Mapping[tuple[str, Cell], Mapping[str, float]] = {}  # and those of pools' members
    training: Snapshot | None = None  # to estimate on, in place of the data of the last refit
    given: Mapping[tuple[str, Cell], float] = {}  # figures to start from, whatever model gave them
    judgement: Mapping[tuple[str, Cell], float] = {}  # what is added to a model's figure


class Impact(NamedTuple):
    series: str
    period: str
    cause: Cause
    impact: float
    value: float = np.nan
    expected: float = np.nan
    surprise: float = np.nan
    weight: float = np.nan
    released: str = ""


@dataclass(frozen=True, eq=False)
class Step:
    """The data after one change, and which sample the models are then estimated on."""

    data: Snapshot
    sample: Sample
    cause: Cause = "revision"
    series: str = ""
    period: str = ""
    value: float = np.nan
    files: tuple[str, ...] = ()  # the `external` models whose files count as of the later date

    def impact(self, move: float) -> Impact:
        day = (
            calendar.day_label(self.data.origin) if self.cause == "release" and self.period else ""
        )
        return Impact(self.series, self.period, self.cause, move, self.value, released=day)


class _Release(NamedTuple):
    day: int
    ends: int
    series: str
    periods: Int[np.ndarray, " period"]


class Route:
    """The changes to some series from one snapshot to another: revisions, and then releases."""

    def __init__(self, dataset: Dataset, earlier: Snapshot, later: Snapshot) -> None:
        self._earlier, self.later = earlier, later
        self._revised = {n: revised(earlier[n], later[n], earlier.origin) for n in later}
        releases = (
            release
            for name, known in self._revised.items()
            for release in _releases(dataset.series(name), known, earlier.origin, later)
        )
        self.releases = sorted(releases, key=lambda release: release[:3])

    @cached_property
    def revisions(self) -> list[Step]:
        """A step for each series that was revised, on the earlier estimates."""
        steps, series = [], dict(self._earlier)
        for name, seen in self._revised.items():
            series[name] = seen
            if len(changed := _changed(self._earlier[name], seen)):
                data = Snapshot(self._earlier.origin, dict(series))
                steps.append(Step(data, "earlier", "revision", name, span(seen.frequency, changed)))
        return steps

    @cached_property
    def base(self) -> Step:
        """All revisions, and a fit on them: what the releases are added to."""
        return Step(Snapshot(self._earlier.origin, self._revised), "revised")

    @cached_property
    def one_by_one(self) -> list[Step]:
        """A step for each release, by date."""
        steps, series = [], dict(self._revised)
        for day, _, name, periods in self.releases:
            whole = self.later[name]
            known = np.isin(whole.levels.periods, np.append(series[name].levels.periods, periods))
            series[name] = seen = _part(whole, known)
            value = seen.window(periods[-1], periods[-1])[0] if len(periods) == 1 else np.nan
            data, label = Snapshot(day, dict(series)), span(whole.frequency, periods)
            steps.append(Step(data, "revised", "release", name, label, value))
        return steps

    def until(self, ends: Mapping[str, int]) -> Snapshot:
        """The later data, without some series' new values for days after these."""
        series = dict(self.later)
        for name, end in ends.items():
            periods = series[name].levels.periods
            known = (periods <= end) | np.isin(periods, self._revised[name].levels.periods)
            series[name] = _part(series[name], known)
        return Snapshot(self.later.origin, series)

    def released(self, name: str, end: int) -> str:
        """The day by which a series' new values up to the day `end` had come out."""
        days = [one.day for one in self.releases if one.series == name and one.ends <= end]
        return calendar.day_label(max(days, default=self.later.origin))


def revised(earlier: Observed, later: Observed, origin: int) -> Observed:
    """The later vintage, without the periods that came out after `origin`."""
    periods, before = later.levels.periods, earlier.levels.periods
    if not len(before):
        return earlier
    recent = calendar.last_day(later.frequency, periods) > origin - _RECENT_DAYS
    new = ~np.isin(periods, before) & ((periods > before[-1]) | (recent & (periods > before[0])))
    return replace(later, levels=later.levels.where(~new), through=earlier.through)


def span(frequency: Frequency, periods: Sequence[int] | np.ndarray) -> str:
    first, last = (calendar.label(frequency, int(p)) for p in (periods[0], periods[-1]))
    return first if first == last else f"{first}..{last}"


def _changed(earlier: Observed, later: Observed) -> Int[np.ndarray, " period"]:
    """The periods that were revised. A new base that the transform removes is no revision."""
    periods = np.union1d(earlier.levels.periods, later.levels.periods)
    if not len(periods):
        return periods
    first, last = int(periods[0]), int(periods[-1])

    def differing(old: np.ndarray, new: np.ndarray) -> np.ndarray:
        tolerance = _ROUNDING * max(np.abs(np.nan_to_num(old)).max(), abs(earlier.scale))
        return first + np.flatnonzero(~np.isclose(old, new, 0, tolerance, equal_nan=True))

    values = differing(earlier.window(first, last), later.window(first, last))
    levels = differing(*(on_calendar(one.levels, first, last) for one in (earlier, later)))
    # One level moves two differences, and a new base moves every level: name the fewer.
    return levels if 0 < len(levels) <= len(values) else values


def _releases(series: Series, known: Observed, since: int, later: Snapshot) -> list[_Release]:
    whole = later[known.name]
    new = np.setdiff1d(whole.levels.periods, known.levels.periods)
    if not len(new):
        # A weekend can complete a month of daily data without a new value.
        ended = {calendar.last_ended("M", seen.through) for seen in (known, whole)}
        if whole.frequency in MONTHS or len(ended) == 1 or not len(whole.levels.periods):
            return []
        return [_Release(later.origin, later.origin, known.name, whole.levels.periods[-1:])]
    days = series.release_days()
    first_seen = np.full(len(new), later.origin)
    for day in [*days[(days > since) & (days < later.origin)].tolist()[::-1], since]:
        first_seen[np.isin(new, series.at(day).levels.periods)] = day
    ends = calendar.last_day(whole.frequency, new)
    if not len(known.levels.periods):  # a new series comes with all its history
        return [_Release(int(first_seen.max()), int(ends[-1]), known.name, new)]
    return [
        _Release(int(first_seen[i]), int(ends[i]), known.name, new[i : i + 1])
        for i in range(len(new))
    ]


def _part(whole: Observed, known: Bool[np.ndarray, " time"]) -> Observed:
    """Some of a series' periods, as complete up to the eve of the first that is not among them."""
    waiting = calendar.last_day(whole.frequency, whole.levels.periods[~known])
    waiting = waiting[waiting > calendar.last_day(whole.frequency, whole.levels.periods[known][-1])]
    through = min(whole.through, int(waiting[0]) - 1) if len(waiting) else whole.through
    return replace(whole, levels=whole.levels.where(known), through=through)
