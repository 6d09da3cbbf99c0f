"""Values that are dated by the day on which they came out, and not by their own period."""

import numpy as np

from jaxnow.data import periods as calendar
from jaxnow.data.periods import MONTHS, Frequency
from jaxnow.data.readers.cells.dates import Dates, Rows
from jaxnow.data.readers.reading import Reading, setting
from jaxnow.errors import InputError

_LEAST_DAYS = 6  # to tell a habit from chance
_MOST = 0.8  # the share of the days that makes a habit; holidays move the rest


def described(
    name: str, frequency: Frequency, written: Dates, dates: Dates, rows: Rows, reading: Reading
) -> Dates:
    """Dates within the periods that a series' values describe.

    `dates` are the `written` ones, or those of a grid of weeks, moved into their months.
    """
    back = reading.settings.periods_back
    if frequency not in MONTHS or back == 0 or (written.stated[rows] != "D").any():
        return dates
    if not written.within_months[rows].any():
        return dates
    days = np.unique(written.days[rows])
    released = _like_releases(frequency, days, slipped=dates is not written)
    if back and not released:
        ends = calendar.first_day("M", calendar.month_of(days) + 1)
        if (_weekdays(days + 1, ends) <= 1).mean() >= _MOST:
            return dates
        reading.note(f"`periods_back` moved '{name}' too, though its dates may be its own periods.")
    if back:
        moved = written.days.copy()
        moved[rows] = calendar.last_day(frequency, _due_in(frequency, written.days[rows]) - back)
        return Dates(moved, written.stated)
    if released:
        period = _due_in(frequency, days)[0]
        raise InputError(
            f"the dates of '{name}' look like release days, such as "
            f"{' and '.join(map(calendar.day_label, days[:2]))}. Say how many periods earlier its "
            f"values belong: 1 if the first is that of {calendar.label(frequency, period - 1)}, or "
            f"0 if of {calendar.label(frequency, period)}. {setting('periods_back', 1, 0)}"
        )
    return dates


def _due_in(frequency: Frequency, days: Rows) -> Rows:
    """Each day's period, unless it has slipped just out of the one in which it is usually found."""
    periods = calendar.period_of(frequency, days)
    starts, ends = (calendar.first_day(frequency, periods + step) for step in (0, 1))
    phases = (days + 0.5 - starts) / (ends - starts)
    usual = np.angle(np.exp(2j * np.pi * phases).mean()) / (2 * np.pi) % 1
    return periods + np.round(phases - usual).astype(np.int64)


def _like_releases(frequency: Frequency, days: Rows, slipped: bool) -> bool:
    """Whether days come once a period, but follow none of the habits by which periods are dated.

    Those are a month's first or last working day, its last Friday or the like, and a fixed day.
    """
    if len(days) < _LEAST_DAYS or (np.diff(_due_in(frequency, days)) == 1).mean() < _MOST:
        return False
    months = calendar.month_of(days)
    starts, ends = calendar.first_day("M", months), calendar.first_day("M", months + 1)
    fixed = starts + np.bincount(days - starts).argmax()
    closing = (ends - days <= 7) & ((months + 1) % MONTHS[frequency] == 0)
    one_weekday = days % 7 == np.bincount(days % 7).argmax()
    habits = (
        (_weekdays(starts, days) <= 1) | (_weekdays(days + 1, ends) <= 1),
        one_weekday & (closing | slipped),
        _weekdays(fixed, days) == 0,
        _weekdays(fixed + 1, days + 1) == 0,
    )
    return all(habit.mean() < _MOST for habit in habits)


def _weekdays(starts: Rows, ends: Rows) -> Rows:
    return np.busday_count(starts.astype("M8[D]"), ends.astype("M8[D]"))
