"""From a table's rows and columns to series: wide or long, with or without vintages."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jaxnow.data import limits
from jaxnow.data import periods as calendar
from jaxnow.data.readers.cells import words
from jaxnow.data.readers.cells.dates import Dates
from jaxnow.data.readers.cells.fiscal import to_calendar
from jaxnow.data.readers.cells.spellings import part_of_year
from jaxnow.data.readers.cells.words import word
from jaxnow.data.readers.formats.grid import Grid
from jaxnow.data.readers.layouts.codes import CODES, coded, note_codes
from jaxnow.data.readers.layouts.frequencies import Place, by_period, one_frequency, spacing
from jaxnow.data.readers.layouts.keys import group_rows
from jaxnow.data.readers.layouts.release_days import described
from jaxnow.data.readers.layouts.revisions import Revisions
from jaxnow.data.readers.layouts.slow import unfilled, unslipped
from jaxnow.data.readers.layouts.tables import Table, find_tables
from jaxnow.data.readers.layouts.vintages import header_vintages
from jaxnow.data.readers.reading import NoTable, Reading
from jaxnow.data.source import Column
from jaxnow.errors import InputError

Columns = dict[str, Column]
_KEYS = ("series", "seriesid", "idbank")  # which name series even if they hold numbers


def grid_columns(grid: Grid, reading: Reading, headed: bool = False) -> Columns:
    """A grid's series. One that the grid does not name has the empty name."""
    tables = list(find_tables(grid, reading, headed))
    titles = [table.title for table in tables]
    if len(set(titles) - {""}) < len(tables):
        titles = [f"table {number + 1}" for number in range(len(tables))]
    columns = merged(zip(titles, (_table_columns(one, reading) for one in tables), strict=True))
    if not columns:
        raise NoTable("it has dates, but no column of numbers. Check that the file is complete.")
    return columns


def merged(parts: Iterable[tuple[str, Columns]]) -> Columns:
    """The series of several sheets or files. A name with two meanings gets each part's name."""
    parts = list(parts)
    if len(parts) == 1:
        return parts[0][1]
    holders: dict[str, list[tuple[str, Column]]] = {}
    for part, columns in parts:
        for name, column in columns.items():
            holders.setdefault(name or part, []).append((part, column))
    series = {}
    for name, found in holders.items():
        if all(_same(found[0][1], column) for _, column in found[1:]):
            series[name] = found[0][1]
        else:
            series.update({f"{part},{name}": column for part, column in found})
    return series


def _same(one: Column, other: Column) -> bool:
    return one.frequency == other.frequency and all(
        np.array_equal(getattr(one, key), getattr(other, key), equal_nan=True)
        for key in ("periods", "vintages", "slots", "changes")
    )


class _Body(NamedTuple):
    """A table's values, with the rows that belong to each key."""

    dates: Dates
    values: Float[np.ndarray, "row column"]
    names: list[str]
    groups: dict[str, Int[np.ndarray, " row"]]
    place: Place


def _table_columns(table: Table, reading: Reading) -> Columns:
    revisions = Revisions.find(table, reading)
    measures, candidates = _roles(table, revisions, reading)
    if not measures:
        return {}
    values = table.numbers.values(measures, reading, table.name)
    groups = _groups(table, candidates, revisions)
    body = _Body(table.dates, values, _names(table, measures), groups, table.grid.row_name)
    if not revisions and (parts := _year_by_part(table, body.names)):
        body = _unfolded(body, parts)
    body = body._replace(dates=to_calendar(body.dates, table.fiscal, reading))
    wide = list(groups) == [""] and not revisions
    if wide and (
        found := header_vintages(body.names, body.dates, body.values, reading, body.place)
    ):
        return found
    limits.SERIES.check(len(groups) * len(body.names))
    columns: Columns = {}
    for name, measure, column in _series(table, body, measures, revisions, reading):
        if name in columns and not _same(columns[name], column):
            if not table.grid.turned:
                raise InputError(f"two different columns are named '{name}'. Rename one.")
            name = f"{name} ({table.grid.column_name(measure)})"
        columns[name] = column
    return columns


def _groups(
    table: Table, candidates: list[int], revisions: Revisions | None
) -> dict[str, Int[np.ndarray, " row"]]:
    if not candidates:
        return {"": np.arange(len(table.dates.days))}
    when = pd.factorize(table.dates.days * 256 + table.dates.stated.view(np.uint32))[0]
    if revisions:
        when = pd.factorize(when * len(when) + pd.factorize(revisions.starts)[0])[0]
    return group_rows(table, candidates, when)


def _series(
    table: Table, body: _Body, measures: list[int], revisions: Revisions | None, reading: Reading
) -> Iterator[tuple[str, int, Column]]:
    """Each series' name, its column in the table, and its values."""
    dates, values, names, groups, place = body
    keyed = len(groups) > 1
    # FRED-MD has one frequency, even for a column that was surveyed quarterly at first.
    common = spacing(dates) if table.codes and dates.uniform else None
    # On a grid of weeks a slow series cannot keep to one day of the month.
    weekly = spacing(dates) == "W" and len(set(dates.days)) > 2 * len(set(dates.months))
    suspects, values = np.isin(values, CODES).any(axis=0), np.array(values.T, order="C")
    for name, measure, series, suspect in zip(names, measures, values, suspects, strict=False):
        seen = ~np.isnan(series)
        for key, rows in groups.items():
            full = f"{key},{name}" if keyed and len(names) > 1 else key if keyed else name or key
            said, held = full or table.name(measure), rows[seen[rows]]
            if not len(held):
                continue
            blank = held[coded(series[held], dates.days[held])] if suspect else held[:0]
            held = np.setdiff1d(held, blank) if len(blank) else held
            own = dates if common or revisions else unslipped(said, dates, held, reading)
            if common or (len(held) < 3 and dates.uniform and not keyed):
                frequency = common or spacing(dates)
            else:
                frequency, held = one_frequency(said, own, held, reading, place)
            if not revisions and not weekly:
                own = described(said, frequency, dates, own, held, reading)
            if len(blank):
                note_codes(said, frequency, dates, blank, series[blank[0]], reading)
                series[blank] = np.nan
            if revisions and revisions.cover(rows):
                rows = rows[np.isin(dates.stated[rows], dates.stated[held])]
                yield full, measure, revisions.column(said, frequency, dates, rows, series, place)
                continue
            code = table.codes[measure] if table.codes else 0
            code = int(revisions.codes[held[0]]) if revisions else code
            levels = by_period(said, frequency, own, held, series, place)
            if not common and not revisions:
                frequency, levels = unfilled(said, frequency, levels, reading)
            yield full, measure, Column.plain(frequency, levels, code)


def _roles(
    table: Table, revisions: Revisions | None, reading: Reading
) -> tuple[list[int], list[int]]:
    """The columns that hold values, and those that may say which series a row belongs to."""
    heads = [word(name) for name in table.names]
    good, _ = table.numbers.counts()
    filled = table.grid.filled().sum(axis=0)
    used = revisions.columns if revisions else ()
    free = [c for c in range(len(heads)) if c not in used and filled[c]]
    # A column that restates the date, or counts the rows, is no series.
    free = [c for c in free if not _restates(table, c, heads[c])]
    described = [c for c in free if not words.ATTRIBUTE.search(heads[c])]
    texts = [column for column in described if not table.numeric[column] or heads[column] in _KEYS]
    value = sorted(
        (c for c in free if heads[c] in words.VALUE), key=lambda c: heads[c] != "obsvalue"
    )
    if value and (texts or revisions or heads[value[0]] == "obsvalue"):
        whole = _fractional(table.numbers.point).sum(axis=0) == 0
        keys = [c for c in described if c != value[0] and (c in texts or whole[c])]
        for column in (c for c in described if c not in (value[0], *keys)):
            if len(np.unique(table.numbers.point[:, column])) > len(table.dates.days) / 4:
                reading.note(f"only '{table.name(value[0])}' is read, not '{table.name(column)}'.")
        return value[:1], keys
    measures = [c for c in free if table.numeric[c] and c not in texts and heads[c][-5:] != "flags"]
    for column in (c for c in free if not table.numeric[c]):
        cells = [cell for cell in table.grid.texts(slice(200), column) if cell]
        if good[column] or sum(cell.lstrip("-+")[:1].isdigit() for cell in cells) > len(cells) / 2:
            reading.note(f"'{table.name(column)}' is not a column of numbers, and is no series.")
    return measures, texts


def _fractional(values: np.ndarray) -> np.ndarray:
    return values > np.floor(values)


def _restates(table: Table, column: int, head: str) -> bool:
    values = table.numbers.point[:, column]
    if head in words.TIME:
        counts = head not in ("data", "time") and not _fractional(values).any()
        return counts or not table.numeric[column]
    unnamed = head in ("", "id", "index", "unnamed0", "obs", "no") and column == 0
    if unnamed and len(table.names) > 1 and (values[1:] == values[:-1] + 1).all():
        return True
    codes = table.dates.codes[column > 0 :]  # further right, the year may be meant as a trend
    return len(values) > 2 and bool((codes[codes[:, 0] == values[0]] == values).all(axis=1).any())


def _names(table: Table, measures: list[int]) -> list[str]:
    names = [table.names[column] for column in measures]
    grid = table.grid
    last_named = max((c for c, name in enumerate(table.names) if name), default=len(table.names))
    if grid.separator and not grid.turned and measures[-1] > last_named:
        row = int(np.argmax(table.numbers.given[:, measures[-1]]))
        raise InputError(
            f"{grid.row_name(row)} has more cells than the header has names. Name each column, "
            "and put quotation marks around any number that holds the separator."
        )
    if len(names) == 1:
        return ["" if word(names[0]) in words.VALUE else names[0]]
    return [table.name(column) for column in measures]


def _year_by_part(table: Table, names: list[str]) -> list[tuple[int, str]]:
    """Where a row is a year and the columns are its months or quarters: those columns."""
    if (table.dates.stated == "A").all():
        parts = [(index, part) for index, name in enumerate(names) if (part := part_of_year(name))]
        headed = set(map(part_of_year, table.names))
        for letter, count in (("M", 12), ("Q", 4)):
            found = [(i, part) for i, part in parts if part[0] == letter and part != "M13"]
            whole = all(f"{letter}{number + 1}" in headed for number in range(count))
            if found and whole and len({part for _, part in found}) == len(found):
                return found
    return []


def _unfolded(body: _Body, parts: list[tuple[int, str]]) -> _Body:
    """A row a year as a row a month or quarter."""
    count = len(parts)
    months = np.array([int(part[1:]) * (3 if part[0] == "Q" else 1) for _, part in parts])
    days = calendar.last_day("M", (body.dates.months[:, None] - 12 + months).ravel())
    return _Body(
        Dates(days, np.full(len(days), parts[0][1][0])),
        body.values[:, [index for index, _ in parts]].reshape(-1, 1),
        [""],
        {k: (rows[:, None] * count + np.arange(count)).ravel() for k, rows in body.groups.items()},
        lambda row: body.place(row // count),
    )
