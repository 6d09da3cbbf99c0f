"""Finding the table around a timeline: its body, its header, and what is only notes."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Int

from jaxnow.data import periods as calendar
from jaxnow.data.readers.cells import words
from jaxnow.data.readers.cells.dates import Dates, read_dates
from jaxnow.data.readers.cells.numbers import Numbers, is_number, read_number
from jaxnow.data.readers.cells.spellings import spelling
from jaxnow.data.readers.cells.words import word
from jaxnow.data.readers.cells.zones import local_dates
from jaxnow.data.readers.formats.grid import Grid
from jaxnow.data.readers.layouts.headers import find_header, printable
from jaxnow.data.readers.layouts.timeline import Timeline, find_timelines
from jaxnow.data.readers.reading import NoTable, Reading, quoted
from jaxnow.data.transforms import FRED_CODES
from jaxnow.errors import InputError

_CODE_ROWS = ("transform", "tcode", "tcodes")
_LAST_YEAR = 2200


@dataclass(frozen=True, eq=False)
class Table:
    """Dated rows of cells. Nothing here yet says which columns are series."""

    dates: Dates
    names: list[str]  # empty where a column has none
    numbers: Numbers
    numeric: Bool[np.ndarray, " column"]
    codes: list[int] | None  # FRED-MD's transform codes
    fiscal: str  # a cell that marks the dates' years as fiscal ones
    title: str  # the nearest text that stands alone in a row above the header

    @property
    def grid(self) -> Grid:
        return self.numbers.grid

    def name(self, column: int) -> str:
        return self.names[column] or self.grid.column_name(column)


def find_tables(grid: Grid, reading: Reading, headed: bool = False) -> Iterator[Table]:
    """A grid's table, or several that stand side by side, each with its own dates.

    A `headed` grid is known to have its header in the first row.
    """
    best, *others = find_timelines(grid.trimmed(), reading)
    lines = [best]
    if not best.grid.turned:
        lines = _side_by_side(best, others)
    starts = [0, *(line.columns[0] for line in lines[1:]), best.grid.shape[1]]
    for line, start, end in zip(lines, starts, starts[1:], strict=False):
        columns = [column for column in range(start, end) if column not in line.columns]
        if columns:
            yield _table(
                line, line.grid.part(columns=columns), reading, headed and not line.grid.turned
            )


def _side_by_side(best: Timeline, others: list[Timeline]) -> list[Timeline]:
    """Timelines start tables of their own if each is followed by a column of numbers."""
    lines = [line for line in (best, *others) if line.main and not line.bare and line.distinct > 1]
    lines.sort(key=lambda line: line.columns)
    if len(lines) < 2 or lines[0].columns[0] > 0:
        return [best]
    taken = {column for line in lines for column in line.columns}
    for line in lines:
        after = max(line.columns) + 1
        if after in taken or after == line.grid.shape[1]:
            return [best]
        if not any(map(is_number, line.grid.texts(line.dated, after))):
            return [best]
    return lines


def _table(line: Timeline, grid: Grid, reading: Reading, headed: bool) -> Table:
    dated = line.dated.copy()
    dated[0] &= not headed
    # A date in a title has no number beside it, and the header comes after it.
    valued = (row for row in np.flatnonzero(dated) if any(map(is_number, grid.texts(row))))
    start = next(valued, None)
    if start is None:
        raise NoTable("it has dates, but no numbers beside them. Check that the file is complete.")
    while start and dated[start - 1]:
        start -= 1
    dated[:start] = False
    rows = np.flatnonzero(dated)
    numbers = Numbers.read(grid.part(rows), reading)
    good, bad = numbers.counts()
    numeric = (good > 0) & (good >= bad)
    labels, above = line.texts[:start], grid.texts(slice(start))
    _check_undated(line, grid, np.flatnonzero(~dated), rows, numeric, reading, headed)
    names = above[0].tolist() if headed else find_header(labels, above, grid.rows, numeric)
    names = [printable(name) for name in names]
    order = reading.settings.date_order or ("mdy" if line.label == "sasdate" else None)
    cells = [line.texts[row] for row in rows]
    try:
        dates = read_dates(cells, order, numbers.grid.row_name)
    except InputError:
        if reading.settings.date_order or not order:
            raise
        dates = read_dates(cells, None, numbers.grid.row_name)  # re-saved in another locale
    for row in np.flatnonzero(calendar.period_of("A", dates.days) > _LAST_YEAR - 1970).tolist():
        raise InputError(
            f"{quoted(cells[row])} in {numbers.grid.row_name(row)} lies after the year "
            f"{_LAST_YEAR}. Correct it."
        )
    coded = (row for row, label in enumerate(labels) if word(label) in _CODE_ROWS)
    codes = next((_codes(above[row], names) for row in coded), None)
    dates = local_dates(cells, dates, reading, numbers.grid.row_name)
    table = Table(dates, names, numbers, numeric, codes, line.fiscal, _title(labels, above, names))
    if _describes(table):
        raise NoTable("it describes series, a row each, and holds no values of them.")
    return table


def _title(labels: list[str], above: np.ndarray, names: list[str]) -> str:
    title = ""
    for label, cells in zip(labels, above.tolist(), strict=True):
        if cells == names:
            break
        if len(texts := {label, *cells} - {""}) == 1:
            title = printable(texts.pop())
    return title


def _describes(table: Table) -> bool:
    """Whether each row has a name of its own, and a date that is no step in time, as its start."""
    days = table.dates.days
    steps, ordered = np.diff(days), np.diff(np.unique(days))
    usual = np.median(ordered) if len(ordered) > 2 else np.inf
    regular = usual < 370 and np.isclose(ordered, usual, rtol=0.15).mean() > 0.6
    if regular or not steps.any() or (steps > 0).all() or (steps < 0).all():
        return False
    texts = table.grid.texts(columns=~table.numeric).T
    return any(len({c for c in cells if not spelling(c)} - {""}) == len(days) for cells in texts)


def _codes(cells: np.ndarray, names: list[str]) -> list[int] | None:
    found = [(read_number(cell) or (0.0,))[0] for cell in cells]
    if not any(code in FRED_CODES for code in found):
        return None
    for code, cell, name in zip(found, cells, names, strict=True):
        if code and code not in FRED_CODES:
            raise InputError(f"the transform code of '{name}' is {quoted(cell)}. Use 1 to 7.")
    return [int(code) for code in found]


def _check_undated(
    line: Timeline,
    grid: Grid,
    undated: Int[np.ndarray, " other"],
    body: Int[np.ndarray, " row"],
    numeric: Bool[np.ndarray, " column"],
    reading: Reading,
    headed: bool,
) -> None:
    """Titles, footnotes and repeated headers are skipped; data with a faulty date is refused."""
    heads = set()
    for row, cells in zip(undated, grid.texts(undated, numeric).tolist(), strict=True):
        label = line.texts[row]
        like_date = sum(map(str.isdigit, label)) >= 4 and len(label) < 20
        if row < body[0] and not (like_date and row == body[0] - 1 and row >= headed):
            heads.add(tuple(cells))
            continue
        if tuple(cells) in heads or not any(cells):
            continue
        given = [cell for cell in cells if read_number(cell) is not None]
        has_numbers = sum(map(is_number, given)) > len(given) / 2
        within = body[0] < row < body[-1]
        if has_numbers and (like_date or within) and not words.SUMMARY.search(word(label)):
            fault = f"{quoted(label)} is not a date or period" if label else "its date is missing"
            raise InputError(
                f"{grid.row_name(row)} has numbers, but {fault}. Write it like 2019-03-29, "
                "2019-03, 2019Q1 or 2019, or remove it."
            )
        if has_numbers and row > body[0]:
            reading.note(f"{grid.row_name(row)} ({quoted(label)}) has no date, and was skipped.")
        elif within and len(given) > len(cells) / 2 and (label or max(map(len, given)) > 2):
            raise InputError(
                f"{grid.row_name(row)} starts a second table under another header. Give each "
                "table its own file or sheet."
            )
