"""A rectangle of cells: what a text file, a sheet and a frame have in common."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from jaxtyping import Bool, Float, Int

from jaxnow.data import limits
from jaxnow.errors import InputError


@dataclass(frozen=True, eq=False)
class Grid:
    """Cells are stored once, in Arrow; slices and the transpose only rearrange `index`."""

    cells: pa.Array  # stripped text; empty where the cell is stored as a number
    stored: Float[np.ndarray, " cell"] | None  # numbers stored as such, else NaN
    index: Int[np.ndarray, "row column"]
    rows: Int[np.ndarray, " row"]  # as the user's program counts them
    columns: Int[np.ndarray, " column"]
    separator: str | None = None  # of a text file
    turned: bool = False

    @classmethod
    def from_flat(
        cls,
        cells: pa.Array,
        lengths: Int[np.ndarray, " row"],
        stored: Float[np.ndarray, " cell"] | None = None,
        separator: str | None = None,
    ) -> "Grid":
        """From the cells of rows of these lengths, one row after another."""
        width = int(lengths.max(initial=0))
        limits.CELLS.check(len(lengths) * width)
        across = np.arange(width, dtype=np.int32)
        starts = (np.cumsum(lengths) - lengths).astype(np.int32)
        index = np.where(across < lengths[:, None], starts[:, None] + across, len(cells))
        cells = pa.concat_arrays([pc.utf8_trim_whitespace(cells), pa.array([""])])
        stored = None if stored is None else np.append(stored, np.nan)
        return cls(cells, stored, index, np.arange(len(lengths)) + 1, across + 1, separator)

    @classmethod
    def from_objects(cls, rows: Sequence[Sequence[Any]]) -> "Grid":
        """From a workbook's rows of numbers, dates and text."""
        flat = [cell for row in rows for cell in row]
        texts, stored = split_objects(flat)
        lengths = np.array([len(row) for row in rows], np.int64)
        return cls.from_flat(pa.array(texts, pa.string()), lengths, stored)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.index.shape

    def part(self, rows: Any = slice(None), columns: Any = slice(None)) -> "Grid":
        index = np.ascontiguousarray(self.index[rows][:, columns])
        return replace(self, index=index, rows=self.rows[rows], columns=self.columns[columns])

    def turn(self) -> "Grid":
        return replace(
            self, index=self.index.T, rows=self.columns, columns=self.rows, turned=not self.turned
        )

    def trimmed(self) -> "Grid":
        """Without its empty rows and columns."""
        filled = self.filled()
        return self.part(filled.any(axis=1), filled.any(axis=0))

    def filled(self) -> Bool[np.ndarray, "row column"]:
        filled = pc.binary_length(self.cells).to_numpy() > 0
        return (filled if self.stored is None else filled | ~np.isnan(self.stored))[self.index]

    def matching(self, pattern: str) -> Bool[np.ndarray, "row column"]:
        found = pc.match_substring_regex(self.cells.take(self.index.ravel()), pattern)
        return found.to_numpy(zero_copy_only=False).reshape(self.shape)

    def texts(self, rows: Any = slice(None), columns: Any = slice(None)) -> np.ndarray:
        """Cells as Python strings, with stored numbers written out."""
        index = np.asarray(self.index[rows][..., columns])
        flat = index.ravel()
        texts = self.cells.take(flat).to_numpy(zero_copy_only=False)
        if self.stored is not None:
            numbers = self.stored[flat]
            held = ~np.isnan(numbers)
            texts[held] = [repr(number).removesuffix(".0") for number in numbers[held].tolist()]
        return texts.reshape(index.shape)

    def row_name(self, row: int) -> str:
        return f"{'column' if self.turned else 'row'} {self.rows[row]}"

    def column_name(self, column: int) -> str:
        return f"{'row' if self.turned else 'column'} {self.columns[column]}"


def split_objects(cells: Sequence[Any]) -> tuple[list[str], Float[np.ndarray, " cell"]]:
    """Each cell as text or as a number, with the other left empty."""
    numeric = (float, int)
    texts = [c if type(c) is str else "" if type(c) in numeric else cell_text(c) for c in cells]
    return texts, np.array([c if type(c) in numeric else np.nan for c in cells], float)


def cell_text(cell: Any) -> str:
    """A date keeps its time unless that is midnight; a fiscal quarter becomes its last day."""
    if isinstance(cell, datetime.date):
        return cell.isoformat().partition("T00:00:00")[0]
    if isinstance(cell, pd.Period) and cell.freqstr[0] in "QY" and cell.freqstr[-3:] != "DEC":
        if cell.freqstr[0] == "Y" or cell.month % 3:
            raise InputError(
                f"its periods ({cell.freqstr}) are not the calendar's quarters or years. Give "
                "months, or date each value by the calendar period that is to stand for it."
            )
        return str(cell.asfreq("D", "end"))
    return "" if cell is None else str(cell)
