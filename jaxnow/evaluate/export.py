"""Tables as CSV, xlsx and LaTeX files in which users' text stays text."""

import math
import numbers
import re
from collections.abc import Iterable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from jaxnow.errors import InputError
from jaxnow.ownership import check_replaceable, replacing
from jaxnow.runs.spreadsheet import write_csv

_SHEET_ROWS, _SHEET_NAME = 1_048_575, 31  # Excel's limits
_LATEX = {character: f"\\{character}" for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    # After the \\ that ends a row, these would be read as its options.
    "[": "{[}",
    "*": "{*}",
    "\n": " ",
    "\r": " ",
}


def export(
    tables: pd.DataFrame | Mapping[str, pd.DataFrame],
    path: str | PathLike[str],
    *,
    force: bool = False,
) -> list[Path]:
    """Write one table, or several by name, in the format of the path's suffix; return the files.

    Several tables become the sheets of an .xlsx, the tabulars of a .tex, or a .csv each.
    A file that jaxnow did not write is replaced only with `force`, and a study's input never.
    """
    path = Path(path)
    named = {"": tables} if isinstance(tables, pd.DataFrame) else dict(tables)
    flat = {str(name): _flat(table) for name, table in named.items()}
    suffix = checked_suffix(path)
    if suffix == ".csv":
        labels = _distinct((re.sub(r"[^\w\-]+", "_", name) for name in flat), 50)
        files = [path.with_stem(f"{path.stem}-{label}") if label else path for label in labels]
        check_replaceable(files, force)
        for table, file in zip(flat.values(), files, strict=True):
            with replacing(file, force) as scratch:
                write_csv(table, scratch)
        return files
    with replacing(path, force) as scratch:
        if suffix == ".xlsx":
            _write_workbook(flat, scratch)
        else:
            scratch.write_text("\n".join(_tabular(*item) for item in flat.items()), "utf-8")
    return [path]


def checked_suffix(path: Path) -> str:
    if path.suffix.lower() not in (".csv", ".xlsx", ".tex"):
        raise InputError(f"'{path.name}' names no format. End it in .csv, .xlsx or .tex.")
    return path.suffix.lower()


def _flat(table: pd.DataFrame) -> pd.DataFrame:
    """With one row of headings, and an index that means something as columns."""
    if isinstance(table.columns, pd.MultiIndex):
        table = table.set_axis([" ".join(map(str, name)).strip() for name in table.columns], axis=1)
    meaningful = any(table.index.names) or not pd.api.types.is_integer_dtype(table.index)
    return table.reset_index(allow_duplicates=True) if meaningful else table


def _distinct(names: Iterable[str], longest: int) -> list[str]:
    """Neither Excel nor some file systems tell upper from lower case."""
    taken: dict[str, str] = {}
    for name in names:
        candidate, count = name[:longest], 1
        while candidate.casefold() in taken:
            count += 1
            candidate = f"{name[: longest - len(str(count)) - 1]}-{count}"
        taken[candidate.casefold()] = candidate
    return list(taken.values())


def _text(value: Any) -> str:
    if isinstance(value, pd.Timestamp):
        return f"{value:%Y-%m-%d}"
    return "" if pd.isna(value) is True else str(value)


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)


def _write_workbook(tables: Mapping[str, pd.DataFrame], path: Path) -> None:
    import xlsxwriter

    names = _distinct(
        (re.sub(r"[\[\]:*?/\\'\x00-\x1f]", "_", n) or "table" for n in tables), _SHEET_NAME
    )
    with xlsxwriter.Workbook(path) as book:
        bold = book.add_format({"bold": True})
        for name, table in zip(names, tables.values(), strict=True):
            if len(table) > _SHEET_ROWS:
                raise InputError(
                    f"A sheet holds {_SHEET_ROWS:,} rows, not {len(table):,}. Use CSV."
                )
            sheet = book.add_worksheet(name)
            sheet.freeze_panes(1, 0)
            # The general `write` would make formulas and links of some text.
            for column, (heading, values) in enumerate(table.items()):
                sheet.write_string(0, column, _text(heading), bold)
                for row, value in enumerate(values, 1):
                    if _is_number(value):
                        sheet.write_number(row, column, value)
                    elif text := _text(value):
                        sheet.write_string(row, column, text)
            sheet.autofit()


def _tabular(name: str, table: pd.DataFrame) -> str:
    """For the booktabs package."""

    def cell(value: Any) -> str:
        if not _is_number(value):
            return "".join(_LATEX.get(character, character) for character in _text(value))
        if isinstance(value, numbers.Integral):
            return f"${value}$"
        if value == 0 or 1e-3 <= abs(value) < 1e7:
            return f"${value:.3f}$"
        mantissa, exponent = f"{value:.2e}".split("e")
        return f"${mantissa} \\times 10^{{{int(exponent)}}}$"

    def row(values: Iterable[Any]) -> str:
        return " & ".join(map(cell, values)) + r" \\"

    alignment = "".join("r" if pd.api.types.is_numeric_dtype(t) else "l" for t in table.dtypes)
    lines = [
        *([f"% {cell(name)}"] if name else []),
        rf"\begin{{tabular}}{{{alignment}}}",
        r"\toprule",
        row(table.columns),
        r"\midrule",
        *map(row, table.itertuples(index=False, name=None)),
        r"\bottomrule",
        r"\end{tabular}",
    ]
    return "\n".join(lines) + "\n"
