"""What files call their series in words, for `init` to propose as labels."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from itertools import islice, takewhile
from pathlib import Path

import numpy as np

from jaxnow.data.readers.cells import words
from jaxnow.data.readers.cells.numbers import is_number
from jaxnow.data.readers.cells.spellings import spelling
from jaxnow.data.readers.cells.words import word
from jaxnow.data.readers.formats.archives import DAMAGED, files_of, members
from jaxnow.data.readers.formats.grid import Grid
from jaxnow.data.readers.formats.sheets import grids
from jaxnow.data.readers.layouts.headers import printable
from jaxnow.data.readers.layouts.vintages import name_stamp
from jaxnow.data.readers.reading import Reading
from jaxnow.data.settings import ReadSettings
from jaxnow.errors import InputError

# Headings of a row or a column of labels, the likeliest first.
_HEADINGS = (
    *("label", "title", "seriestitle", "description", "seriesdescription", "desc", "seriesname"),
    *("indicatorname", "longname", "name", "titel", "bezeichnung", "libelle", "descripcion"),
)
_TOP = 20  # rows in which a header may stand
_KEYED = re.compile(r"(.+?)\s*\(([^()\s]+)\)(?: - [^()]*)?")
_MEASURE = re.compile(
    r"(?i)(balance|level|number|daily|weekly|monthly|quarterly|annual|chained|(not )?seasonally)\b"
)


def labels_in(
    paths: Iterable[Path], headers: Collection[str], settings: ReadSettings
) -> dict[str, str]:
    """By header. The units that end a label go, unless they tell two series apart."""
    found: dict[str, str] = {}
    for path in paths:
        for grid in _grids(path, Reading(settings)):
            for header, text in _described(grid.trimmed(), headers):
                if header in headers and text not in headers and _is_worded(text):
                    found.setdefault(header, printable(text))
    short = {header: _without_units(text) for header, text in found.items()}
    counts = Counter(short.values())
    return {header: text if counts[text] == 1 else found[header] for header, text in short.items()}


def _grids(path: Path, reading: Reading) -> Iterator[Grid]:
    """Of a run of vintages, the first alone. A faulty file has been reported by its reader."""
    files = files_of(path, reading)
    for name in files.keys() & [name for name in files if name_stamp(name)][1:]:
        del files[name]
    for name, file in files.items():
        with suppress(InputError, *DAMAGED), file.open("rb") as stream:
            for count, (inner, content) in enumerate(islice(members(name, stream, reading), _TOP)):
                if count and name_stamp(inner):
                    break
                yield from (grid for _, grid in grids(content, reading))


def _described(grid: Grid, headers: Collection[str]) -> Iterator[tuple[str, str]]:
    """Pairs that may be a header and its label, the surest first."""
    if min(grid.shape) < 2:
        return
    yield from _listed(grid, headers)
    yield from _listed(grid.turn(), headers)
    top = grid.texts(slice(_TOP))
    for row, cells in enumerate(top.tolist()):
        yield from ((found[2], found[1]) for cell in cells if (found := _KEYED.fullmatch(cell)))
        if " " in cells[1]:  # a note such as "UNRATE | Unemployment Rate"
            yield cells[0], cells[1]
        for other in (row + 1, 0):  # a row without a heading, under the names or at the very top
            if other < len(top) and not top[other, 0] and not set(cells).isdisjoint(headers):
                pairs = zip(cells, top[other], strict=True)
                yield from (pair for pair in pairs if not _is_measure(pair[1].partition(" ")[0]))


def _listed(grid: Grid, headers: Collection[str]) -> Iterator[tuple[str, str]]:
    """From a column that is headed as one of labels, beside a column of the names."""
    heads = np.vectorize(word, otypes=[object])(grid.texts(slice(1 if grid.turned else _TOP)))
    for heading in _HEADINGS:
        for row, column in zip(*np.nonzero(heads == heading), strict=True):
            texts = grid.texts(columns=column)
            for other, head in enumerate(heads[row, :_TOP]):
                if grid.turned or head in words.SERIES or head.endswith(("code", "id")):
                    pairs = zip(grid.texts(columns=other), texts, strict=True)
                    yield from (pair for pair in pairs if pair[0] in headers)


def _is_worded(text: str) -> bool:
    return sum(map(str.isalpha, text)) > 1 and not (
        is_number(text) or spelling(text) or word(text) in _HEADINGS
    )


def _is_measure(text: str) -> bool:
    return bool(words.UNIT.search(text) or _MEASURE.match(text.strip()))


def _without_units(text: str) -> str:
    first, *rest = text.split(", ")
    return ", ".join([first, *takewhile(lambda part: not _is_measure(part), rest)])
