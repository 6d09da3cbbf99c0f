"""Long tables with a vintage column: each row sets, or withdraws, one value."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float

from jaxnow.data.periods import LATEST, Frequency
from jaxnow.data.readers.cells import words
from jaxnow.data.readers.cells.dates import Dates, Rows, read_dates, spellings
from jaxnow.data.readers.cells.numbers import read_number
from jaxnow.data.readers.cells.words import word
from jaxnow.data.readers.layouts.frequencies import Place, by_period, periods_of
from jaxnow.data.readers.layouts.tables import Table
from jaxnow.data.readers.reading import Reading
from jaxnow.data.source import Column
from jaxnow.data.transforms import FRED_CODES
from jaxnow.errors import InputError


def restates(revised: int, standing: int) -> bool:
    """Whether a vintage revises so many values that it may be on another base."""
    return revised >= max(8, standing / 2)


@dataclass(frozen=True, eq=False)
class Revisions:
    columns: tuple[int, ...]  # the table's columns that say all this
    starts: Rows  # the day from which each row counts; LATEST where it has no vintage
    ends: Rows | None  # the last day on which it counts
    exact: Bool[np.ndarray, " row"]  # whether the vintage is named by its very day
    codes: Rows  # FRED-MD's transform code, or 0

    @classmethod
    def find(cls, table: Table, reading: Reading) -> "Revisions | None":
        heads = {word(name): column for column, name in enumerate(table.names)}
        start = next((c for h, c in heads.items() if h in words.VINTAGE and _dated(table, c)), None)
        if start is None and "transformcode" not in heads:
            return None
        end = next((column for head, column in heads.items() if head in words.VINTAGE_END), None)
        named = _dates(table, start, reading)
        ends = None if end is None else _dates(table, end, reading).days
        # The two further columns that `read` writes.
        exact, codes = named.stated == "D", np.zeros(len(named.days), np.int64)
        if "exactday" in heads:
            exact &= table.grid.texts(columns=heads["exactday"]) != "False"
        if "transformcode" in heads:
            given = table.numbers.point[:, heads["transformcode"]]
            codes = np.where(np.isin(given, list(FRED_CODES)), given, 0).astype(np.int64)
        used = (start, end, heads.get("exactday"), heads.get("transformcode"))
        return cls(tuple(c for c in used if c is not None), named.as_vintages, ends, exact, codes)

    def cover(self, rows: Rows) -> bool:
        return bool((self.starts[rows] < LATEST).any())

    def column(
        self,
        name: str,
        frequency: Frequency,
        dates: Dates,
        rows: Rows,
        values: Float[np.ndarray, " all"],
        place: Place,
    ) -> Column:
        """A value stands until a later row replaces it, unless that would splice two bases."""
        for row in rows[(self.starts[rows] == LATEST) & ~np.isnan(values[rows])]:
            raise InputError(f"{place(row)} has no vintage, unlike other rows of '{name}'. Add it.")
        rows = rows[self.starts[rows] < LATEST]
        periods = np.unique(periods_of(frequency, dates, rows[~np.isnan(values[rows])]))
        rows = rows[np.argsort(self.starts[rows], kind="stable")]
        begun = _by_day(self.starts[rows], rows)
        ended = self._ended(rows)
        days = sorted({*begun, *ended})
        standing, count = np.full(len(periods), np.nan), 0
        slots, changes, codes = [], [], [0]
        for day in days:
            new = by_period(name, frequency, dates, begun.get(day, rows[:0]), values, place)
            new = new.where(
                np.isin(new.periods, periods) if np.isnan(new.values).any() else slice(None)
            )
            at = np.searchsorted(periods, new.periods)
            gone = np.searchsorted(periods, periods_of(frequency, dates, ended.get(day, rows[:0])))
            if self.ends is None and _rebased(standing[at], new.values, count):
                gone = np.arange(len(periods))
            gone = np.setdiff1d(gone[gone < len(periods)], at) if len(gone) else gone
            at, now = np.append(at, gone), np.append(new.values, np.full(len(gone), np.nan))
            before = standing[at]
            changed = (before != now) & ~(np.isnan(before) & np.isnan(now))
            count += int(np.isnan(before).sum() - np.isnan(now).sum())
            standing[at] = now
            slots.append(at[changed].astype(np.int32))
            changes.append(now[changed])
            codes.append(int(self.codes[begun[day][0]]) if day in begun else codes[-1])
        log = np.cumsum([len(s) for s in slots]), np.concatenate(slots), np.concatenate(changes)
        exact = bool(self.exact[rows].all())
        return Column(frequency, periods, np.array(days), np.array(codes[1:]), *log, exact)

    def _ended(self, rows: Rows) -> dict[int, Rows]:
        """Rows by the first day on which they no longer count. The latest end is still open."""
        if self.ends is None:
            return {}
        rows = rows[self.ends[rows] < self.ends[rows].max()]
        rows = rows[np.argsort(self.ends[rows], kind="stable")]
        return _by_day(self.ends[rows] + 1, rows)


def _by_day(days: Rows, rows: Rows) -> dict[int, Rows]:
    unique, first = np.unique(days, return_index=True)
    return dict(zip(unique.tolist(), np.split(rows, first[1:]), strict=False))


def _rebased(old: Float[np.ndarray, " time"], new: Float[np.ndarray, " time"], count: int) -> bool:
    both = np.flatnonzero(~np.isnan(old + new))
    return restates(len(both), count) and not np.isclose(old[both[0]], new[both[0]], 0.03, 0)


def _dated(table: Table, column: int) -> bool:
    """A column called `vintage` must hold dates; one called `release` may be anything."""
    cells = [cell for cell in set(table.grid.texts(columns=column)) if cell]
    head = word(table.names[column])
    if table.numeric[column] and head in ("release", "released", "published"):
        return False
    dated = sum(found is not None for found in spellings(cells)) > len(cells) / 2
    return dated or (head == "vintage" and bool(cells))


def _dates(table: Table, column: int | None, reading: Reading) -> Dates:
    texts = (
        [""] * table.grid.shape[0] if column is None else table.grid.texts(columns=column).tolist()
    )
    first_rows = {text: row for row, text in reversed(list(enumerate(texts)))}
    cells = [text for text in dict.fromkeys(texts) if read_number(text) is not None]
    days, stated = np.full(len(cells) + 1, LATEST), np.full(len(cells) + 1, "D")
    if cells:
        place = lambda index: table.grid.row_name(first_rows[cells[index]])  # noqa: E731
        found = read_dates(cells, reading.settings.date_order, place)
        days[:-1], stated[:-1] = found.days, found.stated
    positions = {text: index for index, text in enumerate(cells)}
    return Dates(days, stated)[np.array([positions.get(text, -1) for text in texts])]
