"""One series as it was seen on one day."""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, fields, replace
from functools import cached_property
from operator import attrgetter
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jaxnow.data import periods as calendar
from jaxnow.data import transforms
from jaxnow.data.aggregation import Aggregate, aggregate
from jaxnow.data.periods import EARLIEST, LATEST, Frequency
from jaxnow.data.roles import Role
from jaxnow.data.seasonal import Season
from jaxnow.data.set_aside import SetAside
from jaxnow.data.source import Values, finite
from jaxnow.data.transforms import Transform
from jaxnow.files import digest

Found = TypeVar("Found")
_REBASED = 0.03  # a vintage whose typical level moves by more than this has a new base


@dataclass(frozen=True, eq=False)
class Observed:
    """The visible levels of a series, all from one vintage, and their transform.

    Models read `periods` and `values`, which hold no NaN, or a calendar `window` of them.
    """

    name: str
    frequency: Frequency
    levels: Values  # after dividing and aggregating, before the transform
    transform: Transform = "level"
    scale: float = 1.0
    cumulate: int = 1
    aggregate: Aggregate | None = None
    basis: tuple[str, ...] = ()  # equal for series that are made from the same columns
    through: int = LATEST  # the last day for which a value could have been visible
    since: int = EARLIEST  # the sample's first day
    masked: tuple[tuple[int, int], ...] = ()  # spans of days that are left out of the sample
    set_aside: tuple[SetAside, ...] = ()
    season: Season | None = None  # what has been taken out of the levels, if they are adjusted
    role: Role = "other"

    @cached_property
    def _uncut(self) -> Values:
        values = transforms.apply(self.transform, self.frequency, *self.levels, self.cumulate)
        return finite(self.levels.periods, values * self.scale)

    @cached_property
    def _transformed(self) -> Values:
        found = self._uncut
        if self.since != EARLIEST:
            before = calendar.last_ended(self.frequency, self.since - 1)
            found = found.where(slice(found.periods.searchsorted(before, "right"), None))
        if self.masked:
            found = found.where(~overlapping(self.frequency, found.periods, self.masked))
        return found

    def part_of(self, vintage: "Observed") -> "Observed":
        """Itself. If its levels are the first of a vintage's, it takes their transform from there.

        Every transform looks only backwards, so the later levels leave no trace in it.
        """
        periods = self.levels.periods
        if len(periods) and vintage.levels.starts_with(self.levels):
            count = vintage._uncut.periods.searchsorted(periods[-1], "right")
            vars(self)["_uncut"] = Values(*(part[:count].copy() for part in vintage._uncut))
        return self

    def starting(self, day: int) -> "Observed":
        """Without the periods that end before a day."""
        return self if day == self.since else self.once(_starting, day)

    def once(self, function: Callable[..., Found], *arguments: Hashable) -> Found:
        """`function(self, *arguments)`, computed once for all the models that see this series."""
        known: dict[Hashable, Any] = vars(self).setdefault("_known", {})
        if (key := (function, *arguments)) not in known:
            known[key] = function(self, *arguments)
        return known[key]

    @cached_property
    def digest(self) -> str:
        """A hash of all that it holds."""
        # The season has left its mark on the levels.
        periods, levels = self.levels
        return digest(repr(_settings(self)), periods.tobytes() + levels.tobytes())

    @property
    def periods(self) -> Int[np.ndarray, " time"]:
        return self._transformed.periods

    @property
    def values(self) -> Float[np.ndarray, " time"]:
        return self._transformed.values

    def __len__(self) -> int:
        return len(self._transformed.periods)

    def __contains__(self, period: int) -> bool:
        return bool((self.periods == period).any())

    @property
    def first(self) -> int:
        return int(self.periods[0])

    @property
    def last(self) -> int:
        return int(self.periods[-1])

    def window(self, first: int, last: int) -> Float[np.ndarray, " period"]:
        """The values from `first` to `last` inclusive, with NaN where there is none."""
        return on_calendar(self._transformed, first, last)

    def to_pandas(self) -> pd.Series:
        index = calendar.to_index(self.frequency, self.periods)
        return pd.Series(self.values, index=index, name=self.name)

    def coarsened(self, frequency: Frequency) -> "Observed":
        """At a frequency no higher than `frequency`: levels are averaged, then transformed.

        `cumulate` counts the series' own periods, so there the sums themselves are averaged.
        """
        if calendar.PER_YEAR[self.frequency] <= calendar.PER_YEAR[frequency]:
            return self
        return self.once(Observed._averaged, frequency)

    def _averaged(self, frequency: Frequency) -> "Observed":
        if self.cumulate > 1:
            periods = self.levels.periods
            sums = transforms.apply(self.transform, self.frequency, *self.levels, self.cumulate)
            plain = replace(self, levels=finite(periods, sums), transform="level", cumulate=1)
            return replace(plain, basis=()).coarsened(frequency)
        levels = aggregate(self.levels, self.frequency, frequency, "mean", self.through)
        return replace(self, frequency=frequency, levels=levels, aggregate="mean", season=None)

    def base_ratio(self, other: "Observed") -> float:
        """The factor that takes this vintage's levels to another's base: 1 unless rebased."""
        _, mine, theirs = np.intersect1d(
            self.levels.periods, other.levels.periods, assume_unique=True, return_indices=True
        )
        with np.errstate(all="ignore"):
            ratios = other.levels.values[theirs] / self.levels.values[mine]
        ratios = ratios[np.isfinite(ratios)]
        ratio = float(np.median(ratios)) if len(ratios) else 1.0
        return ratio if ratio > 0 and abs(np.log(ratio)) > _REBASED else 1.0

    def like(self, other: "Observed") -> "Observed":
        """This vintage on another's base and under its transform, so that the two can meet."""
        if not len(other.levels.periods):
            return self
        ratio = 1.0 if other.transform in transforms.UNIT_FREE else self.base_ratio(other)
        if ratio == 1 and self.transform == other.transform:
            return self
        levels = Values(self.levels.periods, self.levels.values * ratio)
        return replace(self, levels=levels, transform=other.transform)


_settings = attrgetter(
    *(one.name for one in fields(Observed) if one.name not in ("levels", "season"))
)


def _starting(seen: Observed, day: int) -> Observed:
    cut = replace(seen, since=day)
    vars(cut)["_uncut"] = seen._uncut
    return cut


def on_calendar(values: Values, first: int, last: int) -> Float[np.ndarray, " period"]:
    """Values for every period from `first` to `last` inclusive, with NaN where there is none."""
    dense = np.empty(max(last - first + 1, 0))
    dense.fill(np.nan)
    start, stop = values.periods.searchsorted((first, last + 1)).tolist()
    dense[values.periods[start:stop] - first] = values.values[start:stop]
    return dense


def overlapping(
    frequency: Frequency, periods: Int[np.ndarray, " time"], spans: Iterable[tuple[int, int]]
) -> np.ndarray:
    """Which periods share a day with one of the spans."""
    hit = np.zeros(len(periods), bool)
    for start, end in spans:
        hit |= (calendar.last_day(frequency, periods) >= start) & (
            calendar.first_day(frequency, periods) <= end
        )
    return hit
