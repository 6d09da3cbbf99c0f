"""What a section of the page is made of. All text is plain, and the template escapes it."""

import base64
import io
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import TYPE_CHECKING, Any, ClassVar, TypeAlias

import jinja2
import pandas as pd

from jaxnow.report import wording

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_OPEN_ROWS = 12  # a longer table shows so many, and folds the rest away
_MOST_ROWS = 400


@dataclass(frozen=True)
class Text:
    kind: ClassVar[str] = "text"
    text: str
    role: str = ""  # "lead", "note", "warning" or "heading"


@dataclass(frozen=True)
class Picture:
    kind: ClassVar[str] = "picture"
    source: str
    caption: str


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
    folded: bool = False
    marked: list[bool] = field(default_factory=list)  # rows that stand out
    half: bool = False  # whether it shares the page's width with its neighbour


Block: TypeAlias = Text | Picture | Cards | Table


@cache
def environment() -> jinja2.Environment:
    loader = jinja2.PackageLoader("jaxnow.report")
    return jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True)


def picture(figure: "Figure", caption: str) -> Picture:
    import matplotlib

    stream = io.BytesIO()
    settings: Any = {"svg.fonttype": "none", "svg.hashsalt": "jaxnow"}
    with matplotlib.rc_context(settings), warnings.catch_warnings():
        # The browser draws the text, with its own fonts.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(stream, format="svg", metadata=dict.fromkeys(("Date", "Creator")))
    return svg_picture(stream.getvalue(), caption)


def svg_picture(svg: bytes, caption: str) -> Picture:
    """As an image, the SVG can run no script, and its ids cannot clash with another's."""
    return Picture("data:image/svg+xml;base64," + base64.b64encode(svg).decode(), caption)


def tables(
    caption: str,
    frame: pd.DataFrame,
    words: Sequence[str] | None = None,
    folded: bool = False,
    marked: pd.Series | None = None,
    half: bool = False,
    blank: str = "–",
) -> list[Block]:
    """A frame as one table; or, if long, as its first and `marked` rows and a folded whole.

    `words` names the columns of text; by default, all that hold no numbers. `blank` stands for a
    missing number.
    """
    if frame.empty:
        return []
    flags = [False] * len(frame) if marked is None else marked.tolist()
    shown = frame.head(_MOST_ROWS)
    if words is None:
        words = list(frame.select_dtypes(exclude="number").columns)
    rows = list(zip(*(_texts(column, blank) for _, column in shown.items()), strict=True))

    def table(caption: str, places: Sequence[int], folded: bool) -> Table:
        headings, wordy = list(map(str, frame.columns)), [name in words for name in frame.columns]
        kept, marks = [rows[i] for i in places], [flags[i] for i in places]
        return Table(caption, headings, kept, wordy, folded, marks, half)

    everything = range(len(rows))
    extent = (
        f"all {len(frame)}" if len(rows) == len(frame) else f"first {len(rows)} of {len(frame):,}"
    )
    if len(rows) <= _OPEN_ROWS + 4:
        return [table(caption, everything, folded)]
    whole = table(f"{caption} ({extent} rows)", everything, True)
    first = [i for i in everything if i < _OPEN_ROWS or flags[i]]
    return (
        [whole]
        if folded
        else [table(f"{caption} ({len(first)} of {len(frame):,})", first, False), whole]
    )


def _texts(column: pd.Series, blank: str) -> list[str]:
    if pd.api.types.is_float_dtype(column):
        return wording.numbers(column, blank)
    if pd.api.types.is_datetime64_any_dtype(column):
        column = column.dt.strftime("%Y-%m-%d")
    return ["" if pd.isna(value) else str(value) for value in column]
