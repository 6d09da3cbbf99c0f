"""From dated rows to one series: its frequency, and one value for each period."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxnow.data import limits
from jaxnow.data import periods as calendar
from jaxnow.data.periods import MONTHS, NAMES, PER_YEAR, Frequency
from jaxnow.data.readers.cells.dates import Dates, Rows
from jaxnow.data.readers.reading import Reading, setting
from jaxnow.data.source import Values
from jaxnow.errors import InputError

Place = Callable[[int], str]


def spacing(dates: Dates) -> Frequency:
    """The frequency that the spacing of the dates shows, or else their spelling."""
    return _spacing(str(dates.stated[0]), dates.days.astype(np.int64).tobytes())


@lru_cache(maxsize=32)  # most columns of a table share their dates
def _spacing(stated: Any, packed: bytes) -> Frequency:
    days = np.unique(np.frombuffer(packed, np.int64))
    if stated in ("W", "A") or (stated != "D" and len(days) < 3):
        return stated
    if len(days) < 2:
        return "M"
    months = calendar.month_of(days)
    steps = np.diff(months)
    gap = np.median(np.diff(days))
    if (gap < 20 and (steps == 0).any()) or (steps == 0).mean() > 0.25 or gap < 10:
        return "W" if gap >= 5 else "D"
    coarse: Frequency
    for coarse in ("A", "Q"):
        length = MONTHS[coarse]
        # A stray date or two must not turn a quarterly series into a monthly one with gaps.
        crowded = (np.diff(months // length) == 0).sum()
        mostly = len(steps) >= 8 and (steps == length).mean() >= 0.75 and crowded <= 1
        if mostly or (steps.any() and not (steps % length).any()):
            return coarse
    return "Q" if stated == "Q" else "M"


def one_frequency(
    name: str, dates: Dates, rows: Rows, reading: Reading, place: Place
) -> tuple[Frequency, Rows]:
    """A series' frequency and its rows. Of stacked years, quarters and months, the finest."""
    if dates.uniform:
        return spacing(dates[rows]), rows
    stated = dates.stated[rows]
    found = {kind: spacing(dates[rows[stated == kind]]) for kind in np.unique(stated)}
    wanted = reading.settings.frequency
    chosen = wanted if wanted in found.values() else max(found.values(), key=PER_YEAR.__getitem__)
    assert chosen is not None
    keep = np.isin(stated, [kind for kind in found if found[kind] == chosen])
    if reading.fiscal and chosen == "A" and reading.settings.fiscal_year_ends != 12:
        raise InputError(f"'{name}' is read by whole fiscal years. Give its quarters or months.")
    if not keep.all() and chosen != wanted:
        other = max(set(found.values()) - {chosen}, key=PER_YEAR.__getitem__)
        if keep.sum() < min(4, int((~keep).sum())):
            raise InputError(
                f"'{name}' is {NAMES[other]}, but {place(rows[keep][0])} is dated otherwise. "
                f"Correct that date, or choose. {setting('frequency', other)}"
            )
        reading.note(
            f"where a series is also given as {NAMES[other]}, its {NAMES[chosen]} values are used. "
            f'For the others, set frequency = "{other}" under [[data]].'
        )
    return chosen, rows[keep]


def periods_of(frequency: Frequency, dates: Dates, rows: Rows) -> Rows:
    return dates.months[rows] // MONTHS[frequency] if frequency in MONTHS else dates.days[rows]


def by_period(
    name: str,
    frequency: Frequency,
    dates: Dates,
    rows: Rows,
    values: Float[np.ndarray, " all"],
    place: Place,
) -> Values:
    """The values of some rows, in order of period. A period may repeat only with the same value."""
    periods, values = periods_of(frequency, dates, rows), values[rows]
    if not (periods[1:] > periods[:-1]).all():
        unique, first, group = np.unique(periods, return_index=True, return_inverse=True)
        earlier = values[first][group]
        for clash in np.flatnonzero((values != earlier) & ~(np.isnan(values) & np.isnan(earlier))):
            raise InputError(
                f"'{name}' has two different values for "
                f"{calendar.label(frequency, int(periods[clash]))}: {earlier[clash]:.12g} in "
                f"{place(rows[first[group[clash]]])} and {values[clash]:.12g} in "
                f"{place(rows[clash])}. Remove one, or add a `vintage` column if it is a revision."
            )
        periods, values = unique, values[first]
    limits.PERIODS.check(len(periods))
    return Values(periods, values)
