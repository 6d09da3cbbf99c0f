"""What sets one month's calendar apart from the same month's in other years.

That is its working days, a leap day, and where the moving feasts fall. Holidays come from the
`holidays` package, which is imported only for a series that names a country.
"""

import warnings
from collections import defaultdict
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float, Int, Shaped

from jaxnow.data import periods as calendar
from jaxnow.data.periods import MONTHS, Frequency

_YEARS = range(1940, 2101)  # outside them, the calendar has no effect
_TYPICAL = range(2005, 2033)  # the years that show which holidays move
_FIRST_MONTH = 12 * (_YEARS[0] - 1970)
_STARTS = calendar.first_day("M", _FIRST_MONTH + np.arange(12 * len(_YEARS) + 1))
_DAYS = np.arange(_STARTS[0], _STARTS[-1])
# Days from a feast: a month of preparing or fasting, its last week, the day, its week, recovery.
_WINDOWS = ((-30, 0), (-7, 0), (0, 1), (0, 7), (7, 14), (14, 28))
_NEAR = 10  # days within which two holidays are one feast

Counts = Float[np.ndarray, "month count"]


@dataclass(frozen=True, eq=False)
class Workdays:
    """Counts of days. The first are working days; those of a group have effects of a like size."""

    counts: Counts
    groups: Int[np.ndarray, " count"]

    def at(
        self, frequency: Frequency, periods: Int[np.ndarray, " time"], count: int
    ) -> Float[np.ndarray, "time count"]:
        """How far each period's first counts lie from those of its time of year."""
        return _summed(self.counts[:, :count], frequency, periods)

    def effect(
        self,
        frequency: Frequency,
        periods: Int[np.ndarray, " time"],
        slopes: Float[np.ndarray, " count"],
    ) -> Float[np.ndarray, " time"]:
        return _summed(self.counts @ slopes[:, None], frequency, periods)[:, 0]


@cache
def workdays(country: str | None) -> Workdays:
    """Of a country such as DE, or a region such as GB-ENG; without one, of plain weekdays."""
    weekday = (_DAYS + 3) % 7
    work, groups = _of_country(country, weekday) if country else (_counted(weekday < 5), [])
    groups = [
        work,
        _counted(weekday < 7),  # the leap day
        _counted(*(weekday == day for day in range(7))),
        work * np.tile(np.eye(12), (len(_YEARS), 1)),  # a day of December may count for less
        *groups,
    ]
    sizes = [group.shape[1] for group in groups]
    return Workdays(np.hstack(groups), np.repeat(np.arange(len(groups)), sizes))


def checked_country(country: str) -> str:
    try:
        _holidays(country, ())
    except (NotImplementedError, TypeError):
        raise ValueError(
            f"there are no holidays for '{country}'. Give a country's ISO code, such as \"DE\", or "
            'a region\'s, such as "GB-ENG"'
        ) from None
    return country


def _holidays(country: str, years: Any) -> Any:
    import holidays

    code, _, region = country.upper().partition("-")
    return holidays.country_holidays(code, region or None, years, language="en_US")


def _of_country(country: str, weekday: Int[np.ndarray, " day"]) -> tuple[Counts, list[Counts]]:
    """Its working days; then holidays on weekdays and on weekends, bridge days, and each feast."""
    with warnings.catch_warnings(action="ignore"):  # of years for which the list is incomplete
        found = _holidays(country, _YEARS)
    listed = {calendar.to_day(date): found.get_list(date) for date in found}
    usual, off = ~np.isin(weekday, list(found.weekend)), np.isin(_DAYS, list(listed))
    working = (usual & ~off) | np.isin(_DAYS, list(map(calendar.to_day, found.weekend_workdays)))
    bridges = working & ~np.roll(working, 1) & ~np.roll(working, -1)
    lost = usual.astype(int) - working
    groups = [_counted(days, dated=list(listed)) for days in (lost, off & ~usual, bridges)]
    for days in _feasts(listed):
        groups.append(_counted(*(_around(days, *window) for window in _WINDOWS), dated=days))
    return _counted(usual) - groups[0], groups


def _feasts(listed: dict[int, list[str]]) -> list[Int[np.ndarray, " year"]]:
    """The first days of each feast that moves through the calendar, such as Easter or an Eid.

    Good Friday and the carnival are always among them: many who keep them have no holiday by law.
    """
    easter = np.array(
        [calendar.to_day(pd.Timestamp(y, 1, 1) + pd.offsets.Easter()) for y in _YEARS]
    )
    found, named = [easter - 2, easter - 48], defaultdict(list)
    for day, names in sorted(listed.items()):
        for name in names:
            # What follows in brackets says that a date is estimated, or that it is a day in lieu.
            named[name.partition(" (")[0]].append(day)
    for days in map(np.array, named.values()):
        days = days[np.diff(days, prepend=calendar.EARLIEST) > 3 * _NEAR]
        typical = days[np.isin(calendar.period_of("A", days) + 1970, _TYPICAL)]
        if not 0.8 < len(typical) / len(_TYPICAL) < 1.2:
            continue
        moves = np.median(np.abs(np.diff(typical) - 365)) > _NEAR / 2
        gaps = (np.abs(typical[:, None] - other).min(axis=1) for other in found)
        if moves and all(np.quantile(one, 0.9) > _NEAR for one in gaps):
            found.append(days)
    return found


def _around(days: Int[np.ndarray, " year"], start: int, end: int) -> Float[np.ndarray, " day"]:
    """Each day's share of a window around these."""
    return np.isin(_DAYS, days[:, None] + np.arange(start, end)) / (end - start)


def _summed(
    counts: Counts, frequency: Frequency, periods: Int[np.ndarray, " time"]
) -> Float[np.ndarray, "time count"]:
    length = MONTHS[frequency]
    months = periods[:, None] * length + np.arange(length) - _FIRST_MONTH
    known = (months >= 0) & (months < len(counts))
    return counts[months * known].sum(axis=1) * known[:, :1]


def _counted(*days: Shaped[np.ndarray, " day"], dated: Any = _DAYS[::365]) -> Counts:
    """By month, less that month's mean. Years without one of the days `dated` are unknown: 0."""
    counts = np.add.reduceat(np.array(days, float), _STARTS[:-1] - _STARTS[0], axis=1).T
    years = counts.reshape(len(_YEARS), 12, -1)
    known = np.isin(_YEARS, calendar.period_of("A", dated) + 1970)[:, None, None]
    means = (known * years).sum(axis=0) / np.maximum(known.sum(), 1)
    return (known * (years - means)).reshape(counts.shape)
