"""Finding the periods in a grid: down a column or along a row, whole or split into parts."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Bool

from jaxnow.data.readers.cells import words
from jaxnow.data.readers.cells.dates import read_dates, spellings
from jaxnow.data.readers.cells.fiscal import named_year, plain_years
from jaxnow.data.readers.cells.spellings import part_of_year, spelling
from jaxnow.data.readers.cells.words import word
from jaxnow.data.readers.formats.grid import Grid
from jaxnow.data.readers.reading import NoTable, Reading, setting
from jaxnow.errors import InputError

_MOST_HEADER_ROWS = 200
_MOST_CANDIDATES = 400


@dataclass(frozen=True, eq=False)
class Timeline:
    """A column of a grid that may hold the periods. Periods along a row turn the grid."""

    grid: Grid
    columns: tuple[int, ...]  # several, where year, month and day stand apart
    texts: list[str]
    bare: bool = False  # it holds only numbers, which might as well be values
    fiscal: str = ""  # a cell that marks its years as fiscal ones; `texts` has them as plain ones

    @cached_property
    def dated(self) -> Bool[np.ndarray, " row"]:
        dated = np.array([found is not None for found in spellings(self.texts)], bool)
        if self.label_row is not None:
            dated[: self.label_row] = False
        return dated

    @cached_property
    def label_row(self) -> int | None:
        """The row where a word such as "date" heads it."""
        label, run = None, 0
        for row, text in enumerate(self.texts[:_MOST_HEADER_ROWS]):
            run = run + 1 if spelling(text) else 0
            if run == 2:
                break
            if not run and word(text) in words.TIME:
                label = row
        return label

    @property
    def label(self) -> str:
        """The word at its head."""
        row = self.label_row if self.label_row is not None else int(np.argmax(self.dated)) - 1
        return word(self.texts[row]) if row >= 0 and (row == 0 or self._heads(row)) else ""

    def _heads(self, row: int) -> bool:
        """Unlike "Last update" in a list of details, which has a date beside it."""
        return row == self.label_row or not any(map(spelling, self.grid.texts(row)))

    @cached_property
    def distinct(self) -> int:
        return len({text for text, dated in zip(self.texts, self.dated, strict=True) if dated})

    @property
    def main(self) -> bool:
        """Whether it can date observations, rather than releases or downloads."""
        aside = self.label in words.VINTAGE | words.VINTAGE_END or "update" in self.label
        return not aside and (self.distinct > 1 or self.label in words.TIME)

    @property
    def rank(self) -> tuple[int, ...]:
        named = 2 if self.label in words.PERIOD else self.label in words.TIME
        return self.main, not self.bare, named, self.distinct, -self.columns[0]


def find_timelines(grid: Grid, reading: Reading) -> list[Timeline]:
    """The dated columns of a grid, or of its transpose, with the likeliest periods first."""
    if wanted := reading.settings.date_column:
        top = grid.texts(slice(_MOST_HEADER_ROWS))
        for _, column in np.argwhere(top == wanted):
            return [_joined(grid, int(column))]
        raise NoTable(f"it has no column '{wanted}'. Correct `date_column`, or remove it.")
    found = _search(grid)
    best = found[0] if found else None
    sure = best and best.main and best.distinct > 2 and not best.bare and best.columns[0] == 0
    if not sure and not (best and best.main and best.label in words.TIME):
        across = _search(grid.turn())
        if across and (not best or not best.main or across[0].distinct > best.distinct):
            found = across
    if not found or (found[0].distinct < 2 and not found[0].main):
        raise NoTable(
            "it has no column or row of dates. Add one, written like 2019-03-29, 2019-03, 2019Q1 "
            f"or 2019, or name it. {setting('date_column', 'NAME')}"
        )
    return found


def _search(grid: Grid) -> list[Timeline]:
    height, width = grid.shape
    if height < 1 or width < 2:
        return []
    columns = np.unique(np.append(np.arange(min(width, _MOST_CANDIDATES)), width - 1))
    rows = np.unique(np.linspace(0, height - 1, max(1200 // len(columns), 8)).astype(int))
    # A written period has a digit, and something that a plain number has not.
    sample = grid.part(rows, columns)
    worded = columns[(sample.matching(r"\p{Nd}") & ~sample.matching(r"^-?\d*\.?\d*$")).any(axis=0)]
    written = (
        int(column)
        for column, cells in zip(worded, grid.texts(rows, worded).T, strict=True)
        if any(_written(text) or named_year(text) for text in cells)
    )
    lines = [_joined(grid, column) for column in written]
    lines = [line for line in lines if line.distinct and _mostly_dated(line)]
    if not any(line.main and line.distinct > 2 for line in lines):
        lines += _bare_lines(grid, columns, {line.columns[0] for line in lines})
    return sorted(lines, key=lambda line: line.rank, reverse=True)


def _mostly_dated(line: Timeline) -> bool:
    """Unlike a column of values under one date, or of notes that mention a few."""
    start = int(np.argmax(line.dated))
    numbers = sum(bool(text) and text[-1].isdigit() for text in line.texts[start:])
    dated, written = line.dated.sum(), sum(map(_written, line.texts[start:]))
    # Values may pass for serial numbers, below a first and a last date among the series' details.
    if dated > 2 and written <= dated / 2 and not line.fiscal and not _even(line):
        return False
    return dated >= numbers / 2 and (bool(line.fiscal) or written > 1 or numbers <= 1)


def _written(text: str) -> bool:
    return (found := spelling(text)) is not None and found.form != "number"


def _bare_lines(grid: Grid, columns: np.ndarray, taken: set[int]) -> Iterator[Timeline]:
    """Numbers pass for periods only under a word such as "year", or in even steps at the edge."""
    top = grid.texts(slice(_MOST_HEADER_ROWS // 4), columns)
    for column, head in zip(columns.tolist(), top.T, strict=True):
        named = any(word(text) in words.TIME for text in head)
        edge = column < (40 if grid.turned else 2) or column == grid.shape[1] - 1
        if column not in taken and (named or edge):
            line = _joined(grid, column, bare=True)
            if line.distinct and (line.label in words.TIME or _even(line)):
                yield line


def _even(line: Timeline) -> bool:
    cells = [text for text, dated in zip(line.texts, line.dated, strict=True) if dated]
    try:
        days = read_dates(cells, "dmy", str).days
    except InputError:
        return False
    steps = np.diff(days[np.sort(np.unique(days, return_index=True)[1])])
    if len(steps) < 2 or not ((steps > 0).all() or (steps < 0).all()):
        return False
    usual = np.abs(np.median(steps))
    on_calendar = np.isclose(usual, [1, 7, 30.5, 91.3, 365.2], rtol=0.03).any()
    return bool(on_calendar and np.isclose(np.abs(steps), usual, rtol=0.1).mean() > 0.7)


def _joined(grid: Grid, column: int, bare: bool = False) -> Timeline:
    """A column, completed by the month, quarter and day beside its years, or the year above."""
    texts, fiscal = plain_years(grid.texts(columns=column).tolist())
    fiscal = fiscal or next((text for text in texts[:50] if word(text) in words.FISCAL), "")
    years = [text if len(text) == 4 and text.isdecimal() else "" for text in texts]
    if sum(map(bool, years)) > sum(map(bool, texts)) / 2 or (bare and any(years)):
        first = next(row for row, year in enumerate(years) if year)
        if found := _parts(grid, column, first):
            columns, parts = found
            year = ""
            for row in range(first, len(texts)):
                year = years[row] or ("" if texts[row] else year)
                if year and parts[row]:
                    texts[row] = f"{year} {parts[row]}"
            return Timeline(grid, (column, *columns), texts, fiscal=fiscal)
    above = None
    for row, text in enumerate(texts):
        if whole := spelling(text):
            above = whole.year
        elif above and 1000 <= above <= 2200 and (part := part_of_year(text)):
            texts[row] = f"{above:.0f} {part}"
    return Timeline(grid, (column,), texts, bare, fiscal)


def _parts(grid: Grid, year: int, first: int) -> tuple[tuple[int, ...], list[str]] | None:
    """The columns that place each row within its year, and that place."""
    near = sorted(
        range(max(year - 3, 0), min(year + 20, grid.shape[1])), key=lambda c: abs(c - year)
    )
    heads = {c: {word(text) for text in grid.texts(slice(first), c)[-5:]} for c in near[1:]}
    for column, head in heads.items():
        cells = grid.texts(columns=column).tolist()
        body = [cell for cell in cells[first:] if cell]
        counted = {int(cell) for cell in body if len(cell) <= 2 and cell.isdecimal()}
        parts = [part_of_year(cell) or "" for cell in cells]
        if not counted:
            if len(set(parts) - {""}) < 2 or sum(map(bool, parts)) < 0.6 * len(body):
                continue
        elif head & words.TIME or (column == year + 1 and _counts_within(grid, year, first, body)):
            if head & words.DAY or "week" in head:
                continue
            quarters = head & words.QUARTER or (not head & words.MONTH and max(counted) <= 4)
            parts = [f"{'Q' if quarters else 'M'}{cell}" if cell else "" for cell in cells]
        else:
            continue
        # An unknown part, such as a half-year, must not leave its row dated by the year alone.
        parts = [part or cell for part, cell in zip(parts, cells, strict=True)]
        for day in (c for c in heads if heads[c] & words.DAY):
            days = grid.texts(columns=day)
            return (column, day), [f"{p} {d}".strip() for p, d in zip(parts, days, strict=True)]
        return (column,), parts
    return None


def _counts_within(grid: Grid, year: int, first: int, cells: list[str]) -> bool:
    """Whether years repeat, beside a column that counts to 4 or to 12."""
    years = {text for text in grid.texts(slice(first, None), year) if text}
    counts = ({str(n) for n in range(1, last + 1)} for last in (4, 12))
    return len(years) < len(cells) / 2 and {cell.lstrip("0") for cell in cells} in counts
