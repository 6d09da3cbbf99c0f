"""From delimited text to a grid."""

import csv
import re
from contextlib import suppress
from io import StringIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from jaxnow.data import limits
from jaxnow.data.readers.formats.grid import Grid
from jaxnow.data.readers.reading import NoTable, Reading
from jaxnow.errors import InputError

# The comma comes last, since it also stands inside the numbers and keys of other files.
_SEPARATORS = "\t;|,"
_QUOTED = re.compile(r'"[^"]*"')
_DIGIT = re.compile(r"\d")


def text_grid(text: str, reading: Reading) -> Grid:
    if re.match(r"\s*(<[?!a-zA-Z]|\{\s*\"|\[\s*\{)", text):
        raise NoTable(
            "it holds a web page, XML or JSON, not a table. Download the data as CSV or a workbook."
        )
    separator = reading.settings.separator or _separator(text)
    if len(text) > limits.CELLS.most:
        limits.CELLS.check(text.count("\n") + text.count(separator) * (separator != " "))
    # Arrow splits what follows the last quotation mark, which in most files is all the data.
    cut = text.find("\n", text.rfind('"')) + 1 or len(text) if '"' in text else 0
    head = _quoted_rows(text[:cut], separator)
    lines = pc.split_pattern(pa.array([text[cut:]], pa.string()), "\n").flatten()
    if separator == " ":
        rest = pc.utf8_split_whitespace(pc.utf8_trim_whitespace(lines))
    else:
        rest = pc.split_pattern(lines, separator)
    rows = pa.concat_arrays([pa.array(head, rest.type), rest])
    lengths = pc.list_value_length(rows).to_numpy().astype(np.int64)
    if head and max(map(len, head)) == 1 == lengths.max() and separator in "".join(head[-1]):
        # A spreadsheet that did not split the lines saves each one whole, in quotation marks.
        inner = "\n".join("".join(row) for row in head) + "\n" + text[cut:]
        return text_grid(inner, reading)
    return Grid.from_flat(rows.flatten(), lengths, separator=separator)


def _separator(text: str) -> str:
    """The separator that most lines with a digit hold outside quotation marks."""
    if stated := re.match(r'\s*"?sep=([\t;|,])', text):
        return stated[1]
    middle = max(len(text) // 2 - 20_000, 0)
    for start in (middle, 0):
        if lines := list(filter(_DIGIT.search, text[start : start + 40_000].split("\n"))):
            break
    lines = lines or text[:40_000].split("\n")  # a list of the series' names may hold no digit
    for sample in ([_QUOTED.sub("", line) for line in lines], lines):
        counts = {mark: sum(mark in line for line in sample) for mark in _SEPARATORS}
        most = max(counts.values())
        if most > len(lines) / 5:
            return next(mark for mark, count in counts.items() if count >= 0.7 * most)
    return " "


def _quoted_rows(text: str, separator: str) -> list[list[str]]:
    """Stray quotation marks are harmless, unless one swallows the lines after it."""
    for strict in (True, False):
        reader = csv.reader(
            StringIO(text), delimiter=separator, skipinitialspace=True, strict=strict
        )
        rows: list[list[str]] = []
        with suppress(csv.Error):
            for row in reader:
                if not strict and "\n" in "".join(row):
                    break
                rows.append(row)
            else:
                return rows
    raise InputError(f"a quotation mark in row {len(rows) + 1} is not closed. Close or remove it.")
