"""The parts of a chart: panels over one row of columns. page.css holds the looks, by class."""

import base64
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from typing import Any

import pandas as pd

from jaxnow.report import wording
from jaxnow.report.blocks import Chart, Table
from jaxnow.runs.spreadsheet import csv_text

_LETTERS = 36  # of labels under the axis, that fit a phone
_HUGE = 1e100


@dataclass
class Drawing:
    """Shapes in the order in which they are painted. It grows downwards from `height`."""

    columns: int
    height: float = 4
    shapes: list[tuple[str, dict[str, Any], Any]] = field(default_factory=list)

    def add(self, tag: str, look: str, content: Any = "", /, **attributes: Any) -> None:
        named = {
            k: round(float(v), 1) if isinstance(v, float) else v for k, v in attributes.items()
        }
        self.shapes.append((tag, {"class": look, **named}, content))

    def x(self, column: float) -> str:
        return f"{100 * (column + 0.5) / self.columns:.2f}%"

    def panel(self, values: Iterable[float], height: int, title: str = "") -> "Panel":
        """Axes for these values, under what has been drawn."""
        if title:
            self.add("text", "subtitle", title, x=-40, y=self.height + 12)
            self.height += 20
        finite = [float(value) for value in values if abs(value) < _HUGE] or [0.0]
        low, high = min(finite), max(finite)
        room = max((high - low) * 0.08, abs(high) * 1e-6) if high > low else abs(high) * 0.1 or 1
        panel = Panel(self, self.height, height, low - room, high + room)
        rough = (panel.high - panel.low) / max(height / 32, 4.5)
        power = 10.0 ** math.floor(math.log10(rough))
        step = next(size * power for size in (1, 2, 5, 10) if size * power >= rough)
        digits = max(-math.floor(math.log10(step)), 0)
        for count in range(math.ceil(panel.low / step), math.floor(panel.high / step) + 1):
            y, tick = panel.y(count * step), count * step
            label = f"{tick:.{digits}f}" if digits < 5 and abs(tick) < 1e6 else f"{tick:.3g}"
            self.add("line", "rule" if count else "zero", x1=0, x2="100%", y1=y, y2=y)
            self.add("text", "tick", label, x=-5, y=y + 4)
        self.height += height + 6
        return panel

    def label_columns(self, labels: Sequence[str], marked: int | None = None) -> None:
        """The `marked` one, by default the last, and as many others as there is room for."""
        every = math.ceil(len(labels) * (max(map(len, labels)) + 1) / _LETTERS)
        anchor = len(labels) - 1 if marked is None else marked
        for column in range(anchor % every, len(labels), every):
            look = "label strong" if column == marked else "label"
            self.add("text", look, labels[column], x=self.x(column), y=self.height + 10)
        self.height += 16

    def chart(
        self,
        title: str,
        units: str,
        caption: str,
        legend: Iterable[tuple[str, str]],
        numbers: pd.DataFrame,
        decimals: int | None = None,
    ) -> Chart:
        """`numbers` has a row for each column of the drawing, and that column's name first."""
        words = [kind.kind != "f" for kind in numbers.dtypes]
        columns = [column.tolist() for _, column in numbers.items()]
        if decimals is None:
            figures = (column for column, text in zip(columns, words, strict=True) if not text)
            decimals = wording.decimals(value for column in figures for value in column)
        cells = [
            list(map(str, column)) if text else wording.numbers(column, "", decimals)
            for column, text in zip(columns, words, strict=True)
        ]
        shown = Table(title, list(map(str, numbers)), list(zip(*cells, strict=True)), words)
        content = base64.b64encode(csv_text(numbers).encode("utf-8-sig", "replace")).decode()
        download = f"data:text/csv;charset=utf-8;base64,{content}"
        return Chart(title, units, caption, self.height, self.shapes, [*legend], shown, download)


@dataclass(frozen=True)
class Panel:
    drawing: Drawing
    top: float
    height: float
    low: float
    high: float

    def y(self, value: float) -> float:
        share = (self.high - min(max(value, self.low), self.high)) / (self.high - self.low)
        return self.top + self.height * share

    def bar(self, column: int, start: float, end: float, look: str, share: float = 0.7) -> None:
        if math.isfinite(start) and math.isfinite(end):
            count, (top, bottom) = self.drawing.columns, sorted(map(self.y, (start, end)))
            share = min(share, count / 9)
            place = {
                "x": self.drawing.x(column - share / 2),
                "width": f"{100 * share / count:.2f}%",
            }
            self.drawing.add("rect", f"bar {look}", **place, y=top, height=bottom - top)

    def line(self, values: Sequence[float], look: str, first: int = 0) -> None:
        """It breaks where a value is missing, and leaves the panel where one is off the scale."""
        steps = []
        for known, run in groupby(enumerate(values, first), lambda point: abs(point[1]) < _HUGE):
            shares = ((at, (self.high - value) / (self.high - self.low)) for at, value in run)
            points = [f"{at + 0.5} {min(max(y, -99), 99):.3f}" for at, y in shares if known]
            steps += [f"M{points[0]}L{' '.join(points)}"] if points else []
        frame = {"viewBox": f"0 0 {self.drawing.columns} 1", "preserveAspectRatio": "none"}
        path = ("path", {"class": f"line {look}", "d": "".join(steps)}, "")
        self.drawing.add("svg", "", [path], y=self.top, height=self.height, **frame)

    def dot(self, column: int, value: float, look: str) -> None:
        if self.low <= value <= self.high:
            place = {"cx": self.drawing.x(column), "cy": self.y(value)}
            self.drawing.add(
                "circle", f"dot {look}", **place, r=min(3.5, 90 / self.drawing.columns)
            )

    def figure(self, column: int, value: float, text: str, below: bool = False) -> None:
        y = self.y(value) + (17 if below else -9)
        self.drawing.add("text", "figure", text, x=self.drawing.x(column), y=y)

    def stack(self, parts: pd.DataFrame, looks: Sequence[str], first: int = 0) -> None:
        """A bar for each row, with its columns piled up or down from zero."""
        for column, values in enumerate(parts.to_numpy().tolist(), first):
            ends = {True: 0.0, False: 0.0}
            for value, look in zip(values, looks, strict=True):
                if abs(value) > 0:
                    self.bar(column, ends[value > 0], ends[value > 0] + value, look)
                    ends[value > 0] += value
