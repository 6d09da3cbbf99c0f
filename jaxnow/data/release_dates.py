"""The days on which figures truly came out, where their files do not say."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from jaxnow.data import periods as calendar
from jaxnow.data.source import Column


class ReleaseDates(NamedTuple):
    """The days of some periods' first releases, by ascending period."""

    periods: Int[np.ndarray, " time"]
    days: Int[np.ndarray, " time"]

    @classmethod
    def of(cls, days: Mapping[int, int]) -> "ReleaseDates":
        return cls(*np.array(sorted(days.items()), np.int64).reshape(-1, 2).T)

    def day(self, period: int) -> int | None:
        found = self.days[self.periods == period]
        return int(found[0]) if len(found) else None


NO_DATES = ReleaseDates.of({})

# The Philadelphia Fed's and FRED-QD's names for the series that come out with US GDP.
_US_ACCOUNTS = {
    *("ROUTPUT", "NOUTPUT", "RCON", "RCOND", "RCONND", "RCONS", "NCON", "RINVBF", "RINVRESID"),
    *("RINVCHI", "RNX", "REX", "RIMP", "RG", "RGF", "RGSL", "P", "PCON", "PCONX", "PIMP"),
    *("GDPC1", "PCECC96", "PNFIx", "PRFIx", "GCEC1", "EXPGSC1", "IMPGSC1", "GDPCTPI"),
}
_US_SHUTDOWNS = {
    "2013Q3": "2013-11-07",
    "2018Q4": "2019-02-28",
    "2025Q3": "2025-12-23",
    "2025Q4": "2026-02-20",
}
US_DELAYS = {calendar.parse(q)[1]: calendar.to_day(day) for q, day in _US_SHUTDOWNS.items()}
"""The advance estimates that government shutdowns put off, by quarter."""


def is_us_accounts(name: str, column: Column) -> bool:
    """Whether this is a series of the US accounts whose vintages are named only by month."""
    return name in _US_ACCOUNTS and column.frequency == "Q" and not column.dated


def earliest_us_release(quarter: int) -> int:
    """Since 1990 the advance estimate has come from the 25th on; before, from mid-month."""
    return int(calendar.last_day("Q", quarter)) + (25 if quarter >= _quarter(1990) else 15)


def _quarter(year: int) -> int:
    return (year - 1970) * 4


# From the Philadelphia Fed's list: the day of each quarter's middle month, counted on past its end.
# The surveys of 1990Q2 and 1990Q3 came out together; the later one counts from the next day.
_SURVEY_DAYS = {
    **{1990: (28, 123, 32, 28), 1991: (21, 24, 21, 21), 1992: (26, 22, 27, 30)},
    **{1993: (29, 32, 30, 29), 1994: (28, 25, 24, 28), 1995: (24, 26, 25, 27)},
    **{1996: (40, 24, 27, 26), 1997: (26, 28, 26, 24), 1998: (23, 22, 21, 20)},
    **{1999: (22, 21, 23, 19), 2000: (22, 22, 21, 20), 2001: (20, 21, 23, 20)},
    **{2002: (22, 21, 22, 22), 2003: (24, 20, 22, 24), 2004: (23, 24, 20, 22)},
    **{2005: (14, 16, 15, 14), 2006: (13, 15, 14, 13), 2007: (13, 14, 14, 13)},
    **{2008: (12, 13, 12, 17), 2009: (13, 15, 14, 16), 2010: (12, 14, 13, 15)},
    **{2011: (11, 13, 12, 14), 2012: (10, 11, 10, 9), 2013: (15, 10, 16, 25)},
    **{2014: (14, 16, 15, 17), 2015: (13, 15, 14, 13), 2016: (12, 13, 12, 14)},
    **{2017: (10, 12, 11, 13), 2018: (9, 11, 10, 13), 2019: (50, 10, 9, 15)},
    **{2020: (14, 15, 14, 16), 2026: (34, 15, 14, 30)},
}


def survey_release(quarter: int) -> int:
    """When a Survey of Professional Forecasters came out; if unknown, its middle month's end."""
    month, days = 3 * quarter + 1, _SURVEY_DAYS.get(1970 + quarter // 4)
    if days is None:
        return int(calendar.last_day("M", month))
    return int(calendar.first_day("M", month)) + days[quarter % 4] - 1
