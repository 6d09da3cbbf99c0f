"""A column of spellings as days: the order of day and month, the century, and bare numbers."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxnow.data import periods as calendar
from jaxnow.data.readers.cells.spellings import Spelling, spelling
from jaxnow.data.readers.reading import quoted, setting
from jaxnow.errors import InputError

Rows = Int[np.ndarray, " row"]
_NO_DAY = np.iinfo(np.int64).min
_EXCEL_EPOCH = -25569  # 1899-12-30
_NO_END = 2958465  # 9999-12-31, which ends a vintage that still stands


@dataclass(frozen=True, eq=False)
class Dates:
    days: Rows  # the last day of each row's period
    stated: np.ndarray  # the frequency that each row's spelling states; D for any date

    def __getitem__(self, rows: Any) -> "Dates":
        return Dates(self.days[rows], self.stated[rows])

    @cached_property
    def months(self) -> Rows:
        return calendar.month_of(self.days)

    @property
    def as_vintages(self) -> Rows:
        """The day from which each counts as a vintage: a quarter's, from its middle month's end."""
        return np.where(self.stated == "Q", calendar.last_day("M", self.months - 1), self.days)

    @cached_property
    def codes(self) -> Int[np.ndarray, "code row"]:
        """The numbers that stand for each row's period: first its year, then 202003, 20201..."""
        year, month = self.months // 12 + 1970, self.months % 12 + 1
        day = self.days - calendar.first_day("M", self.months) + 1
        parts = ((100, month), (10, (month + 2) // 3), (10_000, 100 * month + day))
        years = (year, year - 1900, year % 100)
        coded = [one * unit + part for unit, part in parts for one in years]
        return np.array([year, *coded, self.days - _EXCEL_EPOCH])

    @cached_property
    def within_months(self) -> Bool[np.ndarray, " row"]:
        """Which are neither a month's first day nor its last."""
        return calendar.month_of(self.days - 1) == calendar.month_of(self.days + 1)

    @cached_property
    def straddle_months(self) -> bool:
        """Whether some are days in a month's first week, and others in its last."""
        days = (self.days - calendar.first_day("M", self.months))[self.stated == "D"]
        return bool((days < 7).any() and (days > 20).any())

    @cached_property
    def uniform(self) -> bool:
        return bool((self.stated == self.stated[:1]).all())


def spellings(cells: Sequence[str]) -> list[Spelling | None]:
    """Each cell's spelling, with bare numbers read in the one way that suits the column."""
    known = {cell: spelling(cell) for cell in set(cells)}
    bare = {cell: found.year for cell, found in known.items() if found and found.form == "number"}
    if bare:
        read = _bare_reader(np.array(list(bare.values())))
        known.update({cell: read(number) for cell, number in bare.items()})
    return [known[cell] for cell in cells]


def _bare_reader(numbers: Float[np.ndarray, " cell"]) -> Callable[[float], Spelling | None]:
    numbers = numbers[(np.abs(numbers) < 1e9) & (numbers != _NO_END)]
    middle = np.median(numbers) if len(numbers) else 40_000
    if 1e7 <= middle < 3e7:
        return lambda n: _digits("D", n, 10_000, n // 100 % 100, n % 100)
    if 1e5 <= middle < 3e5:
        return lambda n: _digits("M", n, 100, n % 100)
    if 19_000 < middle < 21_000 and set((numbers % 10).tolist()) == {1, 2, 3, 4}:
        return lambda n: _digits("Q", n, 10, n % 10)
    if 2_500 <= middle < 80_000:
        return _serial
    rests = np.unique(np.round(numbers[(numbers >= 1000) & (numbers <= 2200)] % 1, 4))
    # Years come whole, with the quarter or month after a point, or with their elapsed fraction.
    scales = (("A", 0, 0), ("Q", 10, 0), ("M", 100, 0), ("Q", 4, 1), ("M", 12, 1))
    for form, scale, shift in scales:
        parts = rests * scale + shift
        whole = np.abs(parts - np.round(parts)).max(initial=0) < 0.06
        fits = ((parts > 0.9) & (parts < {"Q": 4.1}.get(form, 12.1))).all() and whole
        if fits if scale else not rests.any():
            return lambda n: (
                Spelling(form, n // 1, round(n % 1 * scale) + shift)  # type: ignore[arg-type]
                if 1000 <= n <= 2200
                else None
            )
    return lambda n: None


def _digits(form: Any, number: float, unit: int, first: float, day: float = 0) -> Spelling | None:
    if number % 1 or not (1000 <= number // unit <= 9999 and 1 <= first <= 12):
        return None
    return Spelling(form, number // unit, int(first), int(day))


def _serial(number: float) -> Spelling | None:
    if not (61 <= number < 110_000 or number == _NO_END):
        return None
    date = np.datetime64(int(number) + _EXCEL_EPOCH, "D").item()
    return Spelling("D", date.year, date.month, date.day)


def read_dates(cells: Sequence[str], order: str | None, place: Callable[[int], str]) -> Dates:
    """`place` names a cell by its position, for messages."""

    def refuse(bad: Bool[np.ndarray, " row"]) -> None:
        if bad.any():
            row = int(np.argmax(bad))
            raise InputError(
                f"{quoted(cells[row])} in {place(row)} is not a valid date or period. Write it "
                "like 2019-03-29, 2019-03, 2019Q1 or 2019."
            )

    found = spellings(cells)
    refuse(np.array([one is None for one in found]))
    forms, years, firsts, seconds, marks = zip(*found, strict=True)  # type: ignore[misc]
    form = np.array(forms)
    year, first, second = (np.array(field, np.int64) for field in (years, firsts, seconds))
    if (rows := form == "part").any():
        form[rows] = "Q" if _are_quarters(year[rows], first[rows]) else "M"
    if (rows := form == "either").any():
        fields = first[rows], second[rows], year[rows]
        start = int(np.argmax(rows))
        order = order or _order(*fields, marks[start])
        if order is None:
            raise InputError(
                f"{quoted(cells[start])} in {place(start)} may have its day or its month first, "
                f"and the other dates do not settle it. {setting('date_order', 'dmy', 'mdy')}"
            )
        year[rows], first[rows], second[rows] = _arranged(order, *fields)
        form[rows] = "D"
    if (rows := year < 100).any():
        if (form[rows] == "M").all() and _are_days(year[rows], first[rows]):
            raise InputError(f"dates such as {quoted(cells[0])} have no year. Write it out.")
        year[rows] = _with_century(year[rows])
    month = np.select([form == "A", form == "Q"], [12, 3 * first], first)
    ends = calendar.last_day("M", (year - 1970) * 12 + month - 1)
    days = np.where((form == "D") | (form == "W"), _days(year, month, second), ends)
    refuse(days == _NO_DAY)
    return Dates(days, form.astype("U1"))


def _are_quarters(year: Rows, part: Rows) -> bool:
    """Whether 2020:4 is followed by 2021:1."""
    counts = np.unique(year * 4 + part)
    return bool(part.max() == 4 and np.ptp(year) and (np.diff(counts) == 1).mean() > 0.9)


def _are_days(year: Rows, month: Rows) -> bool:
    """Whether 5-Jan, 6-Jan, 7-Jan are days rather than the Januaries of three years."""
    runs = (np.diff(month) == 0) & (np.diff(year) != 0)
    return bool(len(runs) and year.min() >= 1 and year.max() <= 31 and runs.mean() > 0.5)


def _days(year: Rows, month: Rows, day: Rows) -> Rows:
    period = (year - 1970) * 12 + month - 1
    days = calendar.first_day("M", period) + day - 1
    valid = (month >= 1) & (month <= 12) & (day >= 1) & (days <= calendar.last_day("M", period))
    return np.where(valid, days, _NO_DAY)


def _arranged(order: str, first: Rows, second: Rows, last: Rows) -> tuple[Rows, Rows, Rows]:
    """Year, month and day."""
    if order == "ymd":
        return first, second, last
    return (last, second, first) if order == "dmy" else (last, first, second)


def _order(first: Rows, second: Rows, last: Rows, mark: str) -> str | None:
    """The order of the fields, where the calendar or the spacing of the dates allows only one."""
    short = last.max() < 100
    readings = {}
    for order in ("dmy", "mdy", "ymd") if short else ("dmy", "mdy"):
        year, month, day = _arranged(order, first, second, last)
        readings[order] = _days(_with_century(year) if short else year, month, day)
    faults = {order: int((days == _NO_DAY).sum()) for order, days in readings.items()}
    if short and not (faults["ymd"] == 0 and _regular(readings["ymd"])):
        del faults["ymd"]
    orders = [order for order in faults if faults[order] == min(faults.values())]
    if len(orders) == 1 or faults[orders[0]]:
        return orders[0]
    regular = [order for order in orders if _regular(readings[order])]
    if len(regular) == 1:
        return regular[0]
    if "ymd" in orders and mark == "-":
        return None
    orders = [order for order in orders if order != "ymd"]
    # No real series holds only the first twelve days of one month, year after year.
    if np.ptp(last) and (np.ptp(first) == 0) != (np.ptp(second) == 0):
        orders = sorted(orders, key=lambda order: (order == "dmy") == bool(np.ptp(first)))[:1]
    yearly = np.ptp(first) == np.ptp(second) == 0 < np.ptp(last)
    if len(orders) == 1 or yearly or (first == second).all() or mark == ".":
        return orders[0]
    return None


def _regular(days: Rows) -> bool:
    """Whether dates run one way, with no gap far beyond the usual step."""
    steps = np.diff(days[np.sort(np.unique(days, return_index=True)[1])])
    if not len(steps):
        return True
    one_way = (steps > 0).all() or (steps < 0).all()
    return bool(one_way and np.abs(steps).max() <= max(4 * np.median(np.abs(steps)), 10))


def _with_century(short: Rows) -> Rows:
    """Two-digit years as one unbroken span that ends between 1950 and 2049."""
    steps = (np.diff(short) + 50) % 100 - 50
    if ((steps >= 0).all() or (steps <= 0).all()) and np.abs(steps).max(initial=0) < 25:
        years = short[0] + np.concatenate([[0], np.cumsum(steps)])
    else:
        seen = np.unique(short)
        end = seen[np.argmax(np.diff(seen, append=seen[0] + 100))]
        years = end - (end - short) % 100
    return years - years.max() + 1950 + (years.max() - 1950) % 100
