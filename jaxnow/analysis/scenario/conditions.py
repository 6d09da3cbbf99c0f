"""What a scenario says, and what that means to a model of a given frequency."""

from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from jaxnow.data import Observed, Snapshot, transforms
from jaxnow.data import periods as calendar
from jaxnow.data.observed import on_calendar
from jaxnow.data.periods import MONTHS, NAMES, PER_YEAR, Frequency
from jaxnow.errors import InputError
from jaxnow.models import CannotForecast

BASELINE = "baseline"
_SAME = 1e-9


class Quantity(NamedTuple):
    """A series' value in a period, or its average over a longer one."""

    series: str
    frequency: Frequency
    period: int
    transformed: bool

    def __str__(self) -> str:
        return f"{self.series} {calendar.label(self.frequency, self.period)}"

    def parts(self, frequency: Frequency) -> range:
        """Its periods at a frequency that is at least as high."""
        ratio = MONTHS[self.frequency] // MONTHS[frequency]
        return range(self.period * ratio, (self.period + 1) * ratio)

    def known(self, seen: Observed) -> np.ndarray:
        """The values that it averages, with NaN where one is not visible."""
        parts = self.parts(seen.frequency)
        if self.transformed:
            return seen.window(parts[0], parts[-1])
        return on_calendar(seen.levels, parts[0], parts[-1])


class Condition(NamedTuple):
    """A quantity is `mean` exactly, is normal with `mean` and `sd`, or lies in a range."""

    quantity: Quantity
    mean: float = np.nan
    sd: float = 0.0
    low: float = -np.inf
    high: float = np.inf

    def __str__(self) -> str:
        if self.ranged:
            return f"{self.quantity} from {self.low:.12g} to {self.high:.12g}"
        return f"{self.quantity} = {self.mean:.12g}" + (f" (sd {self.sd:g})" if self.sd else "")

    @property
    def ranged(self) -> bool:
        return bool(np.isnan(self.mean))

    @property
    def hard(self) -> bool:
        return not (self.ranged or self.sd)

    def admits(self, values: np.ndarray, tolerance: float) -> bool:
        """Whether values that are settled by something else satisfy it."""
        if self.ranged:
            return bool(
                ((values >= self.low - tolerance) & (values <= self.high + tolerance)).all()
            )
        return self.hard and bool((np.abs(values - self.mean) <= tolerance).all())


class Scenario(NamedTuple):
    name: str
    conditions: tuple[Condition, ...] = ()
    skip_released: bool = False


def untransformed(seen: Observed) -> bool:
    return (seen.transform, seen.scale, seen.cumulate) == ("level", 1, 1)


def positive(quantity: Quantity, seen: Observed) -> bool:
    return not quantity.transformed and seen.transform in transforms.NEEDS_POSITIVE


def conditions_for(
    scenario: Scenario, snapshot: Snapshot, series: Mapping[str, Observed]
) -> list[Condition]:
    """The conditions that are still open, at the frequencies of a model's `series`.

    It raises `InputError` for what no model could meet, and `CannotForecast` for what this one
    cannot express.
    """
    kept = []
    finer: dict[Quantity, list[Condition]] = defaultdict(list)
    for condition in scenario.conditions:
        name, frequency, period, _ = condition.quantity
        seen = series[name]
        coarse = MONTHS[seen.frequency] > MONTHS[frequency]
        if not _open(condition, snapshot.get(name, seen) if coarse else seen, scenario):
            continue
        if coarse:
            whole = period * MONTHS[frequency] // MONTHS[seen.frequency]
            finer[Quantity(name, seen.frequency, whole, False)].append(condition)
        else:
            kept.append(condition)
    return kept + [_averaged(whole, parts, snapshot) for whole, parts in finer.items()]


def _open(condition: Condition, seen: Observed, scenario: Scenario) -> bool:
    """Whether a condition is about something still unknown. An impossible one is refused."""
    quantity = condition.quantity
    if MONTHS.get(seen.frequency, 0) > MONTHS[quantity.frequency]:
        raise InputError(
            f"{condition} is impossible: the series is {NAMES[seen.frequency]}. Name periods at "
            "least that long."
        )
    seen = seen if seen.frequency in MONTHS else seen.coarsened(quantity.frequency)
    if not quantity.transformed and seen.cumulate > 1:
        raise InputError(
            f"{condition} is in the file's units, which a series with `cumulate` has lost. Add "
            'units = "transformed".'
        )
    if positive(quantity, seen) and (condition.mean <= 0 or condition.high <= 0):
        raise InputError(
            f"{condition} is impossible: under '{seen.transform}' the series is positive. Give "
            'the level as in the file, or add units = "transformed".'
        )
    known = quantity.known(seen)
    if not np.isnan(known).any():
        if scenario.skip_released or condition.admits(known.mean(), _SAME * abs(known).max()):
            return False
        raise InputError(
            f"{condition} conflicts with the data, where it is already {known.mean():.12g}. "
            'Remove it, set an earlier --as-of, or add released = "skip".'
        )
    first_unknown = quantity.parts(seen.frequency)[int(np.isnan(known).argmax())]
    if len(seen) and first_unknown < seen.last - PER_YEAR[seen.frequency]:
        raise InputError(
            f"{condition} lies before the series' last year of data, where no forecast reaches. "
            "Name a later period."
        )
    return True


def _averaged(whole: Quantity, parts: list[Condition], snapshot: Snapshot) -> Condition:
    """A path that is finer than the model, as the average over one of the model's periods."""
    frequency = parts[0].quantity.frequency
    seen = snapshot[whole.series].coarsened(frequency)
    values = whole.known(seen)
    for part in parts:
        in_levels = not part.quantity.transformed or untransformed(seen)
        if part.hard and in_levels and part.quantity.frequency == seen.frequency:
            values[part.quantity.period % len(values)] = part.mean
        else:
            values[:] = np.nan
            break
    if np.isnan(values).any():
        raise CannotForecast(
            f"it takes '{whole.series}' as {NAMES[whole.frequency]} averages, so {parts[0]} needs "
            f"hard conditions in the file's units on all the rest of {whole}"
        )
    return Condition(whole, float(values.mean()))
