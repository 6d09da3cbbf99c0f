"""Dates with a time of day. Midnight in one zone, saved in another, falls on the day before."""

import re
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from jaxnow.data import periods as calendar
from jaxnow.data.readers.cells.dates import Dates
from jaxnow.data.readers.cells.spellings import CLOCK
from jaxnow.data.readers.reading import Reading, quoted, setting
from jaxnow.errors import InputError

_DAY = 24 * 60  # minutes
_EARLIEST_MIDNIGHT = 10 * 60  # in UTC, that of the easternmost zone


def local_dates(
    cells: Sequence[str], dates: Dates, reading: Reading, place: Callable[[int], str]
) -> Dates:
    """The days in `time_zone`. Without it, those written, unless they look like the days before."""
    stamps = {cell for cell in cells if ":" in cell}
    clocks = {cell: _clock(found) for cell in stamps if (found := CLOCK.search(cell.lower()))}
    if not clocks:
        return dates
    timed = np.array([cell in clocks for cell in cells])
    minutes, offsets = np.array([clocks.get(cell, (0, 0)) for cell in cells]).T
    if zone := reading.settings.time_zone:
        moments = pd.to_datetime(dates.days * _DAY + minutes - offsets, unit="m", utc=True)
        days = moments.tz_convert(zone).tz_localize(None).to_numpy("M8[D]").astype(np.int64)
        return Dates(np.where(timed, days, dates.days), dates.stated)
    # The last minute of a day is how programs write a period's end.
    late = (minutes >= _EARLIEST_MIDNIGHT) & (minutes < _DAY - 1)
    moved = dates.days + late
    month_starts = (moved == calendar.first_day("M", calendar.month_of(moved))).all()
    on_sundays = (late & (_weekday(dates.days) == 6)).any()
    weekdays = on_sundays and ((_weekday(moved) < 5).all() or minutes[late].min() >= 22 * 60)
    if late.any() and (month_starts or weekdays):
        row = int(np.argmax(late))
        raise InputError(
            f"{quoted(cells[row])} in {place(row)} looks like the next day's midnight in another "
            'time zone. Name the zone of the data, or "UTC" if the days are right in it. '
            f"{setting('time_zone', 'Europe/Berlin')}"
        )
    return dates


def _clock(found: re.Match[str]) -> tuple[int, int]:
    """Minutes since midnight, and ahead of UTC. A time without an offset is taken for UTC's."""
    hour, minute, half, sign, hours, rest = found.groups("")
    whole = int(hour) % 12 + 12 * (half == "pm") if half else int(hour)
    return 60 * whole + int(minute), 60 * int(sign + hours) + int(f"{sign}0{rest}") if sign else 0


def _weekday(days: np.ndarray) -> np.ndarray:
    return (days + 3) % 7  # Monday is 0
