"""A slow series on a faster grid of dates: a few days off, repeated, or padded with zeros."""

import numpy as np

from jaxnow.data import periods as calendar
from jaxnow.data.periods import MONTHS, NAMES, PER_YEAR, Frequency
from jaxnow.data.readers.cells.dates import Dates, Rows
from jaxnow.data.readers.reading import Reading
from jaxnow.data.source import Values

_SLIP = 7  # days by which the grid may carry a value out of its month
_LEAST_CHANGES, _LEAST_SHARE = 3, 0.75  # of the slow periods, how many must bring a new value


def unslipped(name: str, dates: Dates, rows: Rows, reading: Reading) -> Dates:
    """Where a grid of weeks puts March's value on 2 April, the dates moved into their months.

    Weeks are dated by their end, which slips forward; those dated by a Monday slip back.
    """
    days = np.unique(dates.days[rows]) if dates.straddle_months else rows[:0]
    if len(days) < 3 or np.median(np.diff(days)) < 25:
        return dates
    shift = _SLIP if ((days + 3) % 7 == 0).all() else -_SLIP
    before, after = (np.diff(calendar.month_of(days + move)) for move in (0, shift))
    usual = np.median(after)
    if not after.all() or (after != usual).sum() >= (before != usual).sum():
        return dates
    reading.note(f"values of '{name}' that lie within a week of their month were put in it.")
    return Dates(dates.days + shift, dates.stated)


def unfilled(
    name: str, frequency: Frequency, levels: Values, reading: Reading
) -> tuple[Frequency, Values]:
    """A series that is repeated, or zero, between the values of a slower one, as that slower one.

    Each value belongs to the period in which it first stands, so none is dated too early.
    """
    periods, values = levels
    changes = np.append(False, values[1:] != values[:-1])
    padded = 2 * np.count_nonzero(values) <= len(values) and len(np.unique(values)) > 3
    news = values != 0 if padded else changes
    if reading.settings.frequency == frequency or not _LEAST_CHANGES <= news.sum() < len(news) / 2:
        return frequency, levels
    days = calendar.last_day(frequency, periods)
    slower: Frequency
    for slower in ("A", "Q", "M", "W"):
        if PER_YEAR[slower] >= PER_YEAR[frequency]:
            break
        if slower == "W":
            slow, phases = days - (days - days[news][0]) % 7, days[news] % 7
        else:
            slow = calendar.period_of(slower, days)
            phases = calendar.month_of(days[news]) % MONTHS[slower]
        once = np.diff(slow[news]).all() and not np.ptp(phases)
        spanned = len(np.unique(slow)) - 2
        if once and news.sum() >= _LEAST_SHARE * spanned:
            # What repeats after the last change was only carried forward.
            last = np.append(np.diff(slow) > 0, True) & (slow <= slow[news][-1])
            reading.note(
                f"'{name}' has one value in each {NAMES[slower]} period, and was read as "
                f'{NAMES[slower]}. To keep it {NAMES[frequency]}, set frequency = "{frequency}" '
                "under [[data]]."
            )
            return slower, Values(slow, values).where(news if padded else last)
    return frequency, levels
