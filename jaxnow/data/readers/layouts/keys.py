"""Which rows of a long table make a series, and what it is called."""

import re

import numpy as np
import pandas as pd

from jaxnow.data import limits
from jaxnow.data.readers.cells import words
from jaxnow.data.readers.cells.dates import Rows
from jaxnow.data.readers.cells.words import word
from jaxnow.data.readers.layouts.headers import printable
from jaxnow.data.readers.layouts.tables import Table

_CODE = re.compile(r"(?![A-Z][a-z]{2})[^\s,]{1,24}")


def group_rows(table: Table, candidates: list[int], when: Rows) -> dict[str, Rows]:
    """Rows by series. One series has the empty name, unless a column such as `series` gives one.

    `when` numbers each row's period and vintage. A column is a key if it tells apart rows that
    share one, or if its header says that it is.
    """
    heads = {column: word(table.names[column]) for column in candidates}
    cells = {column: table.grid.texts(columns=column) for column in candidates}
    if _repeats(0 * when, when):
        cells = {column: _spread(texts, table.dates.days) for column, texts in cells.items()}
    coded = {column: pd.factorize(cells[column]) for column in candidates}
    short = {c: all(map(_CODE.fullmatch, labels)) for c, (_, labels) in coded.items()}
    group = np.zeros(len(when), np.int64)
    repeats = _repeats(group, when)
    keys: list[int] = []
    for column in sorted(candidates, key=lambda c: (heads[c] not in words.SERIES, not short[c])):
        codes, labels = coded[column]
        finer = pd.factorize(group * len(labels) + codes)[0]
        if finer.max() == group.max():
            continue
        left = _repeats(finer, when)
        # One repeated row with another remark is a duplicate, not a second series.
        tells_apart = repeats - left >= (1 if keys else max(len(when) / 10, 2))
        lasting = 2 * (finer.max() + 1) <= len(when)
        declared = heads[column] in words.DIMENSION
        if (tells_apart and lasting) or (declared and (lasting or left < repeats)):
            group, repeats = finer, left
            keys.append(column)
    named = [c for c in candidates if heads[c] in words.SERIES and len(coded[c][1]) == 1]
    if not keys:
        keys = [column for column in named if cells[column][0]][:1]
    elif any(heads[column] not in words.SERIES for column in keys):
        # A publisher's key includes its constant dimensions, so a name outlasts a wider download.
        keys += [
            c for c in candidates if short[c] and len(coded[c][1]) == 1 and not table.numeric[c]
        ]
    limits.SERIES.check(int(group.max()) + 1)
    order = np.argsort(group, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(group[order])) + 1)
    names = [",".join(cells[column][rows[0]] for column in sorted(keys)) for rows in groups]
    named_rows: dict[str, Rows] = {}
    for name, rows in zip(map(printable, names), groups, strict=True):
        named_rows[name] = np.union1d(named_rows[name], rows) if name in named_rows else rows
    return named_rows


def _spread(texts: np.ndarray, days: Rows) -> np.ndarray:
    """A heading that stands once over a block of periods, as a merged cell does, in all its rows.

    A block starts where the periods start again.
    """
    filled = np.flatnonzero(texts != "")
    if len(filled) in (0, len(texts)):
        return texts
    steps = np.sign(np.diff(days))
    blocks = np.append(0, np.cumsum(steps == (-1 if steps.sum() >= 0 else 1)))
    if len(filled) < 2 or blocks[filled[0]] > 0 or not np.diff(blocks[filled]).all():
        return texts
    return texts[filled[np.searchsorted(blocks[filled], blocks, "right") - 1]]


def _repeats(group: Rows, when: Rows) -> int:
    return len(when) - len(pd.unique(group * (when.max() + 1) + when))
