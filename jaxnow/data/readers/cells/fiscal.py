"""Fiscal years, such as 2011-12 and FY2012: finding them, and placing them in the calendar."""

import calendar as names
import re
from functools import lru_cache

import numpy as np

from jaxnow.data import periods as calendar
from jaxnow.data.readers.cells.dates import Dates
from jaxnow.data.readers.cells.spellings import spelling
from jaxnow.data.readers.cells.words import MONTH_NUMBERS, plain
from jaxnow.data.readers.reading import Reading, quoted, setting
from jaxnow.errors import InputError

_SPAN = re.compile(
    r"(?<![\d/.-])(?:fy ?(\d\d)|(?:fy ?)?(\d{4})) ?[-–/] ?(\d{4}|\d\d)(?![/.-]?\d)", re.IGNORECASE
)
# A year as its first and last month: 2000/4-3., 2000年4月-3月, 2000 Apr-Mar or Apr-Mar 2000.
_MONTH_TO_MONTH = r"([^\W\d]{3,9}|\d\d?)[月.]? ?[-–~～] ?([^\W\d]{3,9}|\d\d?)[月.]?"
_TWELVE_MONTHS = re.compile(rf"(\d{{4}})[/年 ] *{_MONTH_TO_MONTH}|{_MONTH_TO_MONTH}[/ ] *(\d{{4}})")
_MARKED = re.compile(r"fy ?'?(\d{4}|\d\d)(?!\d)|(?<!\d)(\d{4}) ?(?:fy|年度)", re.IGNORECASE)


class FiscalYearUnknown(InputError):
    """The periods belong to fiscal years, and nothing says when those end."""


@lru_cache(maxsize=65536)
def named_year(text: str) -> tuple[str, bool] | None:
    """A fiscal period with its year as a plain one, and whether that is surely the year of its end.

    "2011-12 Q1" gives ("2012 Q1", True), and "FY12 Q1" gives ("2012 Q1", False).
    """
    if len(text) > 48:
        return None
    if found := _TWELVE_MONTHS.fullmatch(text):
        fields = found.group(2, 3) if found[1] else found.group(4, 5)
        first, last = (int(n) if n.isdecimal() else MONTH_NUMBERS.get(plain(n), 0) for n in fields)
        if 1 < first == last + 1 <= 12:
            return str(int(found[1]) + 1 if found[1] else found[6]), True
    if found := _SPAN.search(text):
        year = _full(found[1] or found[2]) + 1
        if not str(year).endswith(found[3]):
            return None
    elif found := _MARKED.search(text):
        year = _full(found[1] or found[2]) + ("年度" in found[0])  # Japan names the first year
    else:
        return None
    bare = f"{text[: found.start()]} {year} {text[found.end() :]}".strip()
    sure = found.re is _SPAN or "年度" in found[0]
    return (bare, sure) if (read := spelling(bare)) and read.form not in ("D", "either") else None


def _full(year: str) -> int:
    return int(year) if len(year) == 4 else 1950 + (int(year) - 50) % 100


def plain_years(texts: list[str]) -> tuple[list[str], str]:
    """A column with its fiscal years as plain ones, and one such cell; or else as it is, and "".

    Alone, 2011-12 is a December. It is a fiscal year among others like it, and no other months.
    """
    distinct = dict.fromkeys(texts)
    found = {text: named[0] for text in distinct if (named := named_year(text))}
    if not found or (len(found) == 1 and all(map(spelling, found))):
        return texts, ""
    others = [read.form for text in distinct if text not in found and (read := spelling(text))]
    if len(others) > len(found) or {"Q", "M", "part"} & set(others):
        return texts, ""
    return [found.get(text, text) for text in texts], next(iter(found))


def to_calendar(dates: Dates, example: str, reading: Reading) -> Dates:
    """Quarters and months of fiscal years as the calendar's. `example` is a cell that marks them.

    In a source where no cell marks a fiscal year, `fiscal_year_ends` says that plain ones are.
    """
    ends, stated = reading.settings.fiscal_year_ends, dates.stated
    parts = np.isin(stated, ("Q", "M", "A") if example else ("Q", "A"))
    if not (example or reading.all_fiscal) or not parts.any():
        return dates
    reading.fiscal = True
    if (stated == "A").all() and ends != 12:
        raise InputError(
            "it holds whole fiscal years, and jaxnow's years are the calendar's. Give quarters or "
            "months, with `fiscal_year_ends`; or date each value by the calendar year that is to "
            "stand for it."
        )
    if ends is None:
        raise FiscalYearUnknown(
            f"{quoted(example)} names a fiscal year. Say in which month it ends: 3 for March. "
            f"{setting('fiscal_year_ends', 3)}"
        )
    if ends % 3 and (stated == "Q").any():
        raise InputError(
            f"the quarters of a year that ends in {names.month_name[ends]} are not the calendar's. "
            "Correct `fiscal_year_ends`, or give months."
        )
    year, month = np.divmod(dates.months, 12)
    crossing = (np.diff(year) == 0) & (np.abs(np.diff(month)) == 1) & (stated[1:] == "M")
    if (crossing & (np.maximum(month[1:], month[:-1]) == ends)).any():
        raise InputError(
            f"its months run on past {names.month_name[ends]} within one fiscal year. Correct "
            "`fiscal_year_ends`, or date the months by the calendar."
        )
    if ends < 12 and not (named_year(example) or ("", False))[1]:
        starts = reading.settings.fiscal_year_named == "start"
        year = year + starts
        if reading.settings.fiscal_year_named is None:
            reading.note(
                "a fiscal year named by one number is taken to end in that year. If it starts in "
                'it, as in Japan, set fiscal_year_named = "start" under [[data]].'
            )
    months = 12 * year + month - np.where(stated == "M", 12 * (month >= ends), 12 - ends)
    return Dates(np.where(parts, calendar.last_day("M", months), dates.days), stated)
