"""Vintages that are named in a header or in a file's name."""

import datetime
import re
from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxnow.data import periods as calendar
from jaxnow.data.periods import NAMES
from jaxnow.data.readers.cells import words
from jaxnow.data.readers.cells.dates import Dates, read_dates, spellings
from jaxnow.data.readers.layouts.frequencies import Place, by_period, one_frequency
from jaxnow.data.readers.reading import Reading, quoted, setting
from jaxnow.data.source import NOTHING, Column, Values
from jaxnow.errors import InputError

_PHILADELPHIA = re.compile(r"(.*\D|M[12])(\d\d)(?:M(1[0-2]|0?[1-9])|Q([1-4]))", re.IGNORECASE)
_SUFFIXED = re.compile(r"(.+?)[_ ]v?((?:19|20)\d\d(?:-?\d\d-?\d\d|[-Mm]\d\d?|[Qq]\d))")
_WORD = re.compile(r"[a-z]{3,}")
_YEAR, _GAP = r"(?P<year>(?:19|20)\d\d)", "[-_ .]"
_PART = r"(?:q(?P<quarter>[1-4])|(?:[mM]|rev-)?(?P<month>1[0-2]|0?[1-9]))"
_YEAR_FIRST = re.compile(rf"(?<!\d){_YEAR}[-_.]?M?(\d\d)[-_.]?(\d\d)")
_NUMBERED = re.compile(rf"(?<!\d)(?:(\d\d?){_GAP}(\d\d?){_GAP}|(\d\d)(\d\d)){_YEAR}(?!\d)")
_YEAR_LAST = re.compile(
    rf"(?<!\d)(?:M?(\d\d?)(?:{_GAP}M?|M)(\d\d?),?{_GAP}?|M?(\d\d)(\d\d)){_YEAR}(?!\d)"
)
_PERIOD_LAST = re.compile(rf"(?<!\d){_YEAR}{_GAP}?{_PART}(?!\d)")
_PERIOD_FIRST = re.compile(rf"(?<![\dv])(?=[qM]|\d\d){_PART}{_GAP}?{_YEAR}(?!\d)")


class Stamp(NamedTuple):
    day: int  # from which the vintage counts
    exact: bool  # whether its name gives that very day


def _month_end(year: int, month: int) -> Stamp:
    return Stamp(int(calendar.last_day("M", (year - 1970) * 12 + month - 1)), False)


def name_stamp(file: str, order: str = "dmy") -> Stamp | None:
    """The vintage in a file's name, or else in that of its folder.

    `order` is that of a day and a month before the year, if either could be the month.
    """
    for name in reversed(words.plain(file).split("/")[-2:]):
        name = _WORD.sub(_month_number, name)
        if (found := _YEAR_FIRST.search(name)) and (stamp := _day(*map(int, found.groups()))):
            return stamp
        if found := _YEAR_LAST.search(name):
            first, second, year = (int(field) for field in found.groups() if field)
            month_first = found[0][0] == "M" or ("M" not in found[0] and order == "mdy")
            month, day = (first, second) if month_first else (second, first)
            if stamp := _day(year, month, day) or _day(year, day, month):
                return stamp
        if found := _PERIOD_LAST.search(name) or _PERIOD_FIRST.search(name):
            month = 3 * int(found["quarter"]) - 1 if found["quarter"] else int(found["month"])
            return _month_end(int(found["year"]), month)
    return None


def name_order(files: Collection[str], wanted: str | None) -> str:
    """The order of day and month in these files' names, by the rules for a column of dates."""
    fields = [found for file in files if (found := _NUMBERED.search(file))]
    pairs = np.array([[int(n) for n in one.groups()[:-1] if n] for one in fields]).reshape(-1, 2)
    day_first, month_first = (pairs > 12).any(axis=0)
    if day_first != month_first:
        return "dmy" if day_first else "mdy"
    doubtful = [file for file in files if name_stamp(file, "dmy") != name_stamp(file, "mdy")]
    if doubtful and wanted not in ("dmy", "mdy") and not all("." in one[0] for one in fields):
        raise InputError(
            f"the name {quoted(doubtful[0])} may have its day or its month first. Name the files "
            f"like 2019-03-29.csv, or choose. {setting('date_order', 'dmy', 'mdy')}"
        )
    return "mdy" if wanted == "mdy" else "dmy"


def _month_number(found: re.Match[str]) -> str:
    """A month's name as M09, whose capital no other part of a plain name has."""
    number = words.MONTH_NUMBERS.get(found[0])
    return f"M{number:02d}" if number else found[0]


def _day(year: int, month: int, day: int) -> Stamp | None:
    try:
        return Stamp(calendar.to_day(datetime.date(year, month, day)), True)
    except ValueError:
        return None


def header_vintages(
    names: list[str],
    dates: Dates,
    values: Float[np.ndarray, "row column"],
    reading: Reading,
    place: Place,
) -> dict[str, Column] | None:
    """The series, if every column is a vintage: GDP_20200130, ROUTPUT65Q4 or just a date."""
    seen = ~np.isnan(values)
    philadelphia = _philadelphia(names, int(dates.days.max()))
    headers = philadelphia or _dated_headers(names, reading)
    if not headers:
        return None
    # Columns of forecasts, or of contracts, are also named by dates, but run past them.
    newest = np.where(seen, dates.months[:, None], calendar.EARLIEST).max(axis=0)
    ahead = newest > calendar.month_of([stamp.day for _, stamp in headers]) + 2
    if ahead.mean() > 0.1 and not all(name and stamp.exact for name, stamp in headers):
        return None
    columns = {}
    for name in dict.fromkeys(name for name, _ in headers):
        own = sorted((stamp, index) for index, (of, stamp) in enumerate(headers) if of == name)
        rows = np.flatnonzero(seen[:, [index for _, index in own]].any(axis=1))
        frequency, rows = one_frequency(name, dates, rows, reading, place)
        days = np.array([stamp.day for stamp, _ in own])
        for twin in np.flatnonzero(np.diff(days) == 0):
            raise InputError(f"two columns are the vintage '{names[own[twin][1]]}'. Remove one.")
        if philadelphia and frequency == "Q":
            days = calendar.first_day("M", calendar.month_of(days)) + 14
        vintages = [
            by_period(names[i], frequency, dates, rows[seen[rows, i]], values[:, i], place)
            for _, i in own
        ]
        exact = all(stamp.exact for stamp, _ in own)
        columns[name] = Column.from_vintages(frequency, days.tolist(), vintages, dated=exact)
    return columns


def _philadelphia(names: list[str], last_day: int) -> list[tuple[str, Stamp]] | None:
    # The century is the one that puts every vintage between 95 years before the data's end and 4
    # years after it.
    latest = int(calendar.period_of("A", last_day)) + 1970 + 4
    headers = []
    for name in names:
        if not (found := _PHILADELPHIA.fullmatch(name[:100])):
            return None
        month = int(found[3]) if found[3] else 3 * int(found[4]) - 1
        year = latest - (latest - int(found[2])) % 100
        headers.append((found[1].upper().rstrip("_ "), _month_end(year, month)))
    return headers


def _dated_headers(names: list[str], reading: Reading) -> list[tuple[str, Stamp]] | None:
    parts = [found.groups() if (found := _SUFFIXED.fullmatch(n[:200])) else ("", n) for n in names]
    series, cells = zip(*parts, strict=True)
    if not all(found and found.form != "A" for found in spellings(cells)):
        return None
    try:
        named = read_dates(cells, reading.settings.date_order, lambda _: "the header")
    except InputError:
        return None
    stamps = map(Stamp, named.as_vintages.tolist(), (named.stated == "D").tolist())
    return list(zip(series, stamps, strict=True))


def stacked(files: Mapping[Stamp, dict[str, Column]]) -> dict[str, Column]:
    """Files, each a whole vintage, as columns. A column that a file lacks is empty there."""
    stamps = sorted(files)
    days = [stamp.day for stamp in stamps]
    if len(set(days)) < len(days):
        raise InputError("two files are named for the same vintage. Remove one.")
    exact = all(stamp.exact for stamp in stamps)
    columns = {}
    for name in dict.fromkeys(name for stamp in stamps[::-1] for name in files[stamp]):
        found = [files[stamp].pop(name, None) for stamp in stamps]
        frequency, *others = dict.fromkeys(one.frequency for one in found[::-1] if one)
        if others:
            day = next(
                d for d, one in zip(days, found, strict=True) if one and one.frequency != frequency
            )
            raise InputError(
                f"'{name}' is {NAMES[frequency]} in its newest vintage, but {NAMES[others[0]]} in "
                f"that of {calendar.day_label(day)}. Give the two different names."
            )
        values = [Values(one.periods, one.changes) if one else NOTHING for one in found]
        codes = [one.codes[0] if one else 0 for one in found]
        columns[name] = Column.from_vintages(frequency, days, values, codes, exact)
    return columns
