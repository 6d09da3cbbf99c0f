"""What a section of the page is made of. All text is plain, and the template escapes it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, TypeAlias

import pandas as pd

from jaxnow.report import wording

_OPEN_ROWS = 12  # a longer table shows so many, and folds the rest away
_MOST_ROWS = 400


@dataclass(frozen=True)
class Text:
    kind: ClassVar[str] = "text"
    text: str
    role: str = ""  # "lead", "verdict", "note", "warning" or "heading"


@dataclass(frozen=True)
class Cards:
    kind: ClassVar[str] = "cards"
    cards: Sequence[Mapping[str, Any]]


@dataclass(frozen=True)
class Table:
    kind: ClassVar[str] = "table"
    caption: str
    headings: list[str]
    rows: list[tuple[str, ...]]
    words: list[bool]  # columns of text, which wrap and align left
    marked: list[bool] = field(default_factory=list)  # rows that stand out
    under: list[str] = field(default_factory=list)  # a second line for each row's first cell


@dataclass(frozen=True)
class Chart:
    """`shapes` are SVG elements, with x in percent and y in pixels, so that text keeps its size."""

    kind: ClassVar[str] = "chart"
    title: str
    units: str
    caption: str
    height: float
    shapes: list[tuple[str, dict[str, Any], Any]]  # a tag, its attributes, and text or shapes
    legend: list[tuple[str, str]]  # a name, and the classes of its look
    numbers: Table  # a row for each place on the x axis
    download: str  # the same, unrounded, as a CSV file in a URL


@dataclass(frozen=True)
class Fold:
    """Closed until a reader opens it, and left out of print while it is."""

    kind: ClassVar[str] = "fold"
    title: str
    blocks: list["Block"]


Block: TypeAlias = Text | Cards | Table | Chart | Fold


def folded(title: str, *blocks: Block) -> list[Block]:
    return [Fold(title, list(blocks))] if blocks else []


def table(
    caption: str,
    frame: pd.DataFrame,
    words: Sequence[str] | None = None,
    marked: Sequence[bool] = (),
    under: Sequence[str] = (),
    blank: str = "–",
) -> Table:
    """`words` names the columns of text; by default, all that hold no numbers."""
    columns = [(str(name), column) for name, column in frame.items()]
    wordy = [one.dtype.kind not in "fiu" if words is None else n in words for n, one in columns]
    rows = list(zip(*(_texts(column, blank) for _, column in columns), strict=True))
    return Table(caption, [n for n, _ in columns], rows, wordy, list(map(bool, marked)), [*under])


def tables(
    caption: str,
    frame: pd.DataFrame,
    words: Sequence[str] | None = None,
    marked: Sequence[bool] = (),
) -> list[Block]:
    """A frame as one table; or, if long, as its first and `marked` rows and a folded whole."""
    if frame.empty:
        return []
    whole = table(caption, frame.head(_MOST_ROWS), words, marked)
    if len(frame) <= _OPEN_ROWS + 4:
        return [whole]
    flags = whole.marked or [False] * len(frame)
    first = [i for i in range(len(whole.rows)) if i < _OPEN_ROWS or flags[i]]
    rows, marks = [whole.rows[i] for i in first], [flags[i] for i in first]
    extent = "All" if len(frame) <= _MOST_ROWS else f"The first {_MOST_ROWS} of"
    return [
        Table(f"{caption} ({len(rows)} of {len(frame)})", whole.headings, rows, whole.words, marks),
        Fold(f"{extent} {len(frame)} rows", [whole]),
    ]


def whole_table(caption: str, frame: pd.DataFrame, **looks: Any) -> list[Block]:
    """For the inside of a fold, where a long table is in nobody's way."""
    if len(frame) > _MOST_ROWS:
        caption += f" (the first {_MOST_ROWS} of {len(frame)} rows)"
    return [table(caption, frame.head(_MOST_ROWS), **looks)] if len(frame) else []


def _texts(column: pd.Series, blank: str) -> list[str]:
    if column.dtype.kind == "f":
        return wording.numbers(column, blank)
    if column.dtype.kind == "M":
        column = column.dt.strftime("%Y-%m-%d")
    return ["" if pd.isna(value) else str(value) for value in column.tolist()]
