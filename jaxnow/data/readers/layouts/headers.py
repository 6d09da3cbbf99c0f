"""The columns' names, from the rows above a table's body."""

import re

import numpy as np
from jaxtyping import Bool, Int

from jaxnow.data.readers.cells import words
from jaxnow.data.readers.cells.numbers import is_number
from jaxnow.data.readers.cells.spellings import spelling
from jaxnow.data.readers.cells.words import word

# As in "Euribor 3-month (FM.M.U2.EUR.RT.MM.EURIBOR3MD_.HSTA)".
_KEY_IN_TITLE = re.compile(r"\(([A-Z0-9_]+(?:\.[A-Z0-9_]+){3,})\)(?: - [^()]*)?$")


def find_header(
    labels: list[str],
    above: np.ndarray,
    lines: Int[np.ndarray, " row"],
    numeric: Bool[np.ndarray, " column"],
) -> list[str]:
    """Of the rows `above`, the one that names the numeric columns best.

    `labels` are those rows' cells in the dates' column, and `lines` their numbers in the file.
    """
    rows = [row for row in range(len(labels)) if any(above[row])]
    if not rows:
        return [""] * len(numeric)
    # The rows after the last empty one belong to the table; earlier ones are likelier a title.
    block = max((row for row in rows[1:] if lines[row] > lines[row - 1] + 1), default=0)

    def merit(row: int) -> tuple[int, ...]:
        cells = [cell for cell in above[row, numeric] if cell]
        label = word(labels[row])
        lone_date = len(cells) == 1 and spelling(cells[0])
        worded = not (lone_date or all(map(is_number, cells)))
        units = all(cell.count(".") < 3 and words.UNIT.search(cell) for cell in cells)
        full = len(cells) > numeric.sum() / 2
        return (
            full and not lone_date and label in words.TIME and row >= block,
            full and label in words.SERIES and len(set(cells)) == len(cells),
            worded,
            len(set(cells)),
            row >= block,
            not units,
            not label,
            row if label and label not in words.TIME else -row,
        )

    best = max(rows, key=merit)
    names = [found[1] if (found := _KEY_IN_TITLE.search(n[-200:])) else n for n in above[best]]
    # Names that repeat are told apart by the nearest other rows, such as one of groups.
    for row in sorted(rows, key=lambda row: abs(row - best))[1:6]:
        if _repeats(names, numeric):
            groups = _carried(above[row].tolist())
            pairs = (
                zip(groups, names, strict=True) if row < best else zip(names, groups, strict=True)
            )
            joined = [
                ",".join(filter(None, pair)) if wanted else name
                for pair, name, wanted in zip(pairs, names, numeric, strict=True)
            ]
            if _repeats(joined, numeric) < _repeats(names, numeric):
                names = joined
    return names


def printable(name: str) -> str:
    """A name on one line, and with nothing that a terminal would obey."""
    if name.isprintable():
        return name
    return " ".join("".join(c if c.isprintable() else " " for c in name).split())


def _repeats(names: list[str], numeric: Bool[np.ndarray, " column"]) -> int:
    named = [name for name, wanted in zip(names, numeric, strict=True) if wanted and name]
    return len(named) - len(set(named))


def _carried(cells: list[str]) -> list[str]:
    """A merged cell holds its text only in its first column."""
    for index in range(1, len(cells)):
        cells[index] = cells[index] or cells[index - 1]
    return cells
