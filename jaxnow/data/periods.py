"""The calendar, in integers.

A *day* counts from 1970-01-01. A monthly, quarterly or annual *period* counts from the one that
holds that day, as pandas' ordinals do. A daily or weekly period is the day on which it ends.
The functions take scalars or arrays.
"""

import datetime
import re
from bisect import bisect_right
from functools import lru_cache
from typing import Any, Literal

import numpy as np
import pandas as pd

from jaxnow.errors import InputError

Frequency = Literal["D", "W", "M", "Q", "A"]
DateLike = str | datetime.date | np.datetime64

NAMES = {"D": "daily", "W": "weekly", "M": "monthly", "Q": "quarterly", "A": "annual"}
PER_YEAR = {"D": 252, "W": 52, "M": 12, "Q": 4, "A": 1}
LEAST_VALUES = {"D": 120, "W": 52, "M": 24, "Q": 12, "A": 8}  # for a series to be of use
MONTHS = {"M": 1, "Q": 3, "A": 12}
EARLIEST, LATEST = -(10**6), 3 * 10**6  # days beyond the years 1 and 9999
# The first day of each month of 400 years, after which the calendar repeats.
_STARTS = np.arange(400 * 12 + 1).astype("M8[M]").astype("M8[D]").astype(np.int64)
_STARTS_LIST: list[int] = _STARTS.tolist()  # for one day at a time, NumPy is ten times as slow
_SCALAR = int | np.integer


def month_of(day: Any) -> Any:
    if isinstance(day, _SCALAR):
        cycles, day = divmod(int(day), _STARTS_LIST[-1])
        return cycles * (len(_STARTS) - 1) + bisect_right(_STARTS_LIST, day) - 1
    return np.asarray(day, np.int64).astype("M8[D]").astype("M8[M]").astype(np.int64)[()]


def period_of(frequency: Frequency, day: Any) -> Any:
    """The period that holds a day."""
    return month_of(day) // MONTHS[frequency] if frequency in MONTHS else day


def first_day(frequency: Frequency, period: Any) -> Any:
    if frequency not in MONTHS:
        return period - 6 if frequency == "W" else period
    if isinstance(period, _SCALAR):
        turns, place = divmod(int(period) * MONTHS[frequency], len(_STARTS) - 1)
        return turns * _STARTS_LIST[-1] + _STARTS_LIST[place]
    cycles, month = np.divmod(np.asarray(period, np.int64) * MONTHS[frequency], len(_STARTS) - 1)
    return cycles * _STARTS[-1] + _STARTS[month]


def last_day(frequency: Frequency, period: Any) -> Any:
    return first_day(frequency, period + 1) - 1 if frequency in MONTHS else period


@lru_cache(4096)
def last_ended(frequency: Frequency, day: int) -> int:
    """The latest period that ends on or before a day."""
    return int(period_of(frequency, day + 1)) - 1


def position(frequency: Frequency, period: Any, day: Any) -> Any:
    """The month of a day, counted from 1 at the period's start."""
    return month_of(day) - period * MONTHS[frequency] + 1


def day_label(day: int) -> str:
    return str(np.datetime64(int(day), "D"))


def label(frequency: Frequency, period: int) -> str:
    """A period as jaxnow writes it: 2019-03-29, 2019-03, 2019Q1 or 2019."""
    if frequency == "M":
        return f"{1970 + period // 12}-{period % 12 + 1:02d}"
    if frequency == "Q":
        return f"{1970 + period // 4}Q{period % 4 + 1}"
    return str(1970 + period) if frequency == "A" else day_label(period)


def parse(text: str) -> tuple[Frequency, int]:
    """The inverse of `label`."""
    text = text.strip()
    if found := re.fullmatch(r"(\d{4})[Qq]([1-4])", text):
        return "Q", (int(found[1]) - 1970) * 4 + int(found[2]) - 1
    if found := re.fullmatch(r"(\d{4})-(0[1-9]|1[0-2])", text):
        return "M", (int(found[1]) - 1970) * 12 + int(found[2]) - 1
    if re.fullmatch(r"\d{4}", text):
        return "A", int(text) - 1970
    try:
        return "D", to_day(text)
    except InputError:
        raise InputError(
            f"'{text}' is not a period. Write it like 2019-03-29, 2019-03, 2019Q1 or 2019."
        ) from None


def span(text: str) -> tuple[int, int]:
    """The first and last day of a period, or of a range such as 2020-03..2020-09."""
    first, _, last = text.partition("..")
    start, end = int(first_day(*parse(first))), int(last_day(*parse(last or first)))
    if end < start:
        raise InputError(f"'{text}' ends before it starts. Write the earlier period first.")
    return start, end


def to_day(date: DateLike) -> int:
    if isinstance(date, str):
        try:
            date = datetime.date.fromisoformat(date.strip())
        except ValueError:
            raise InputError(f"'{date}' is not a date. Write it like 2019-03-29.") from None
    if isinstance(date, datetime.datetime):
        date = date.date()
    return int(np.asarray(date, "M8[D]").astype(np.int64))


def to_index(frequency: Frequency, periods: Any) -> pd.PeriodIndex:
    """Periods as a pandas index; days for daily and weekly data."""
    unit = {"M": "M", "Q": "Q", "A": "Y"}.get(frequency, "D")
    return pd.PeriodIndex.from_ordinals(np.asarray(periods, np.int64), freq=unit, name="period")
