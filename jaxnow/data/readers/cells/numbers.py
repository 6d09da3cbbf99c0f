"""Cells as numbers: marks for missing values, flags, and the two uses of point and comma."""

import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from math import nan
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from jaxtyping import Bool, Float, Int

from jaxnow.data.readers.formats.grid import Grid
from jaxnow.data.readers.reading import Reading, quoted, setting
from jaxnow.errors import InputError

_COMMON_MARKS = pa.array(["", ".", ":", "NA", "#N/A", "ND"])
_MISSING = re.compile(
    r"[-.:/*?_x ]*|: ?[a-z@]{1,3}|[(\[](?:[a-z]{1,2}|n/a)[)\]]|#[a-z/0 ]+[!?]?"
    r"|<?n[./]? ?[acdv]\.?>?|nan|nat|null|none|missing|k\. ?a\.|s\.?o\.|not available|no data",
    re.IGNORECASE,
)
# "1.2M" and "3 bn" are no flags: they are refused, since dropping the letters would misread them.
_FLAGS = re.compile(
    r"^\(?[pre]\)? +|(?:[*†‡]+| ?\([a-zA-Z]{1,4}\.?\)| ?\[\w{1,8}\]| ?[preEPR]"
    r"| (?!bn)[bcdefinprsuz]{1,3})$"
)
_SIGNS = str.maketrans(
    dict.fromkeys("−–—‐‑", "-") | {"’": "'"} | dict.fromkeys("¹²³⁰⁴⁵⁶⁷⁸⁹⁾⁽ᵖʳᵉ$€£¥%\u200b\u200e", "")
)


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{thousands} ']\d{{3}})+|[1-9]\d?(?:,\d\d)+,\d{{3}}(?=\.|$)"
    digits = rf"(?:(?:{grouped}|\d+)(?:[{decimal}]\d*)?|[{decimal}]\d+)"
    return re.compile(rf"[-+]?{digits}(?:[eE][-+]?\d+)?", re.ASCII)


_WITH_POINT, _WITH_COMMA = _pattern(".", ","), _pattern(",", ".")
_POINT_FORM = str.maketrans("", "", ", '")
_COMMA_FORM = str.maketrans(",", ".", ". '")


@lru_cache(maxsize=4096)
def read_number(text: str) -> tuple[float, float] | None:
    """A cell's value with a decimal point and with a decimal comma, NaN where that cannot be.

    A mark for a missing value gives None.
    """
    if len(text) > 64:
        return nan, nan
    point, comma = _WITH_POINT.fullmatch(text), _WITH_COMMA.fullmatch(text)
    if not point and not comma:
        text = unicodedata.normalize("NFKC", text.translate(_SIGNS)).strip("'=\" ")
        if _MISSING.fullmatch(text):
            return None
        text = _FLAGS.sub("", text).strip()
        text = re.sub(r"^\((.*)\)$|^(.*\d) ?-$|^- (.*)$", r"-\1\2\3", text)
        point, comma = _WITH_POINT.fullmatch(text), _WITH_COMMA.fullmatch(text)
    with_point = float(text.translate(_POINT_FORM)) if point else nan
    return with_point, float(text.translate(_COMMA_FORM)) if comma and text.count(",") < 2 else nan


def is_number(text: str) -> bool:
    found = read_number(text)
    return found is not None and (found[0] == found[0] or found[1] == found[1])


@dataclass(frozen=True, eq=False)
class Numbers:
    """A block of cells under both readings."""

    grid: Grid
    point: Float[np.ndarray, "row column"]
    comma: Float[np.ndarray, "row column"] | None  # None where all cells plainly use the point
    given: Bool[np.ndarray, "row column"]  # neither empty nor marked as missing

    @classmethod
    def read(cls, grid: Grid, reading: Reading) -> "Numbers":
        cells = grid.cells.take(grid.index.ravel())
        cells = pc.if_else(pc.is_in(cells, _COMMON_MARKS), pa.scalar(None, pa.string()), cells)
        plain = _plain(cells, grid, reading)
        if plain is not None:
            point, comma, given = plain, None, ~np.isnan(plain)
        else:
            encoded = cells.dictionary_encode()
            found = [read_number(text) for text in encoded.dictionary.to_pylist()] + [None]
            codes = encoded.indices.fill_null(len(found) - 1).to_numpy()
            point, comma = np.array([pair or (nan, nan) for pair in found])[codes].T
            given = np.array([pair is not None for pair in found])[codes]
        if grid.stored is not None:
            stored = grid.stored[grid.index.ravel()]
            held = ~np.isnan(stored)
            point, given = np.where(held, stored, point), given | held
            comma = None if comma is None else np.where(held, stored, comma)
        shape = grid.shape
        comma = None if comma is None else comma.reshape(shape)
        return cls(grid, point.reshape(shape), comma, given.reshape(shape))

    def counts(self) -> tuple[Int[np.ndarray, " column"], Int[np.ndarray, " column"]]:
        """How many cells of each column are numbers, and how many are other text."""
        either = self.point if self.comma is None else np.fmax(self.point, self.comma)
        numbers = (~np.isnan(either)).sum(axis=0)
        return numbers, self.given.sum(axis=0) - numbers

    def values(
        self, columns: list[int], reading: Reading, name: Callable[[int], str]
    ) -> Float[np.ndarray, "row column"]:
        """These columns' values, NaN where missing."""

        def cell(mask: Bool[np.ndarray, "row column"]) -> str:
            row, index = np.argwhere(mask)[0]
            return self._cell(row, columns[index], name)

        values = self.point[:, columns]
        if self.comma is not None:
            comma = self.comma[:, columns]
            values = np.where(self._uses_comma(values, comma, reading, cell), comma, values)
        bad = self.given[:, columns] & ~np.isfinite(values)
        if bad.any():
            raise InputError(
                f"{cell(bad)} is not a number, or is written unlike the others. Correct it, or "
                "leave the cell empty."
            )
        self._check_units(values, columns, reading, name)
        return values

    def _check_units(
        self,
        values: Float[np.ndarray, "row column"],
        columns: list[int],
        reading: Reading,
        name: Callable[[int], str],
    ) -> None:
        """Refuse 0.036 beside 3.5%, and 1.003 beside 998."""
        sizes = np.nan_to_num(np.abs(values))
        most, small = sizes.max(axis=0), ((sizes > 0) & (sizes < 20)).sum(axis=0)
        # Each doubt: the columns worth a search, the two kinds of cell, their ratio, the remedy.
        doubts = []
        if self.comma is not None:
            doubts.append((small > 0, "^[^%]*$", "%", 20, "Write all of them in percent."))
        if not reading.settings.decimal:
            grouped = (
                (most >= 100) & (most < 1000) & (2 * small > (sizes > np.floor(sizes)).sum(axis=0))
            )
            remedy = f"Name the decimal mark. {setting('decimal', '.', ',')}"
            doubts.append((grouped, r"^-?[1-9]\d{0,2}[.,]\d{3}$", r"^-?\d{1,3}$", 50, remedy))
        for suspects, low, high, ratio, remedy in doubts:
            for index in np.flatnonzero(suspects).tolist():
                part, size = self.grid.part(columns=[columns[index]]), sizes[:, index]
                odd, usual = (part.matching(kind)[:, 0] & (size > 0) for kind in (low, high))
                both = odd.any() and usual.any() and ((odd | usual) == (size > 0)).all()
                if both and np.median(size[usual]) > ratio * np.median(size[odd]):
                    one, other = (
                        self._cell(r.argmax(), columns[index], name) for r in (odd, usual)
                    )
                    raise InputError(f"{one} and {other} seem to be in different units. {remedy}")

    def _cell(self, row: Any, column: int, name: Callable[[int], str]) -> str:
        text = self.grid.texts(row, column).item()
        return f"{quoted(text)} in {self.grid.row_name(row)} of '{name(column)}'"

    def _uses_comma(
        self,
        point: Float[np.ndarray, "row column"],
        comma: Float[np.ndarray, "row column"],
        reading: Reading,
        cell: Callable[[Bool[np.ndarray, "row column"]], str],
    ) -> Bool[np.ndarray, " column"] | bool:
        """A column's own cells decide, then the other columns, then the file's separator."""
        if reading.settings.decimal:
            return reading.settings.decimal == ","
        for_point = (np.isnan(comma) & ~np.isnan(point)).sum(axis=0)
        for_comma = (np.isnan(point) & ~np.isnan(comma)).sum(axis=0)
        doubtful = ((point < comma) | (point > comma)) & (for_point + for_comma == 0)
        uses_comma = for_comma > for_point
        if not doubtful.any():
            return uses_comma
        if for_point.any() != for_comma.any():
            return bool(for_comma.any())
        commas = np.abs(point) > np.abs(comma)
        separator = self.grid.separator
        if not for_point.any():
            if separator == ";" and commas[doubtful].all():
                reading.note(f"{cell(doubtful)} was read with a decimal comma; or set `decimal`.")
                return True
            if separator != ";" and not commas[doubtful].any():
                if separator == "\t":
                    reading.note(
                        f"{cell(doubtful)} was read with a decimal point; or set `decimal`."
                    )
                return False
        raise InputError(
            f"{cell(doubtful)} is ambiguous: its mark may part thousands or decimals. "
            f"{setting('decimal', '.', ',')}"
        )


def _plain(cells: pa.Array, grid: Grid, reading: Reading) -> Float[np.ndarray, " cell"] | None:
    """The quick route: every cell is a plain number, and the point is surely a decimal point."""
    decimal = reading.settings.decimal
    if decimal == ",":
        return None
    try:
        values = cells.cast(pa.float64()).to_numpy(zero_copy_only=False)
    except pa.ArrowInvalid:
        return None
    if decimal == "." or grid.separator not in (";", "\t"):
        return values
    sure = pc.match_substring_regex(cells, r"\.(\d{1,2}|\d{4,})$|^-?(0|\d{4,})\.")
    return values if pc.any(sure).as_py() else None
