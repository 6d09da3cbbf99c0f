"""The first screen's charts, as SVG from a template. Every nowcast draws them afresh."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from jaxnow.report import wording
from jaxnow.report.blocks import Picture, environment, svg_picture
from jaxnow.report.palette import BANDS, BLUE, COLOURS, FAINT, GREY, INK

_WIDTH, _LEFT, _RIGHT = 480, 46, 14
_LETTER, _LINE = 7.3, 18  # a letter's usual width, and a line's height
_HALO = {"stroke": "white", "stroke_width": 4, "paint_order": "stroke"}
_MOST_LABELS = 6
_GREYS = (FAINT, "#9aa3af", "#4b5563")


@dataclass
class _Drawing:
    """Shapes in the order in which they are painted. It grows downwards from `height`."""

    columns: int
    height: float = 0
    shapes: list[tuple[str, dict[str, Any], str]] = field(default_factory=list)

    def add(self, tag: str, text: str = "", /, **attributes: Any) -> None:
        named = {
            key.replace("_", "-"): round(float(value), 1) if isinstance(value, float) else value
            for key, value in attributes.items()
        }
        self.shapes.append((tag, named, text))

    @property
    def step(self) -> float:
        return (_WIDTH - _LEFT - _RIGHT) / self.columns

    def x(self, column: float) -> float:
        return _LEFT + (column + 0.5) * self.step

    def panel(self, title: str, values: Iterable[float], height: int) -> "_Panel":
        """Axes for these values, under what has been drawn."""
        self.add("text", wording.shortened(title, 62), x=0, y=self.height + 14, font_weight="bold")
        finite = [float(value) for value in values if abs(value) < 1e100] or [0.0]
        low, high = min(finite), max(finite)
        room = (high - low) * 0.08 or abs(high) * 0.1 or 1
        panel = _Panel(self, self.height + 26, height, low - room, high + room)
        rough = (panel.high - panel.low) / max(height / 32, 4.5)
        power = 10.0 ** math.floor(math.log10(rough))
        step = next(size * power for size in (1, 2, 5, 10) if size * power >= rough)
        digits = max(-math.floor(math.log10(step)), 0)
        for count in range(math.ceil(panel.low / step), math.floor(panel.high / step) + 1):
            y, tick = panel.y(count * step), count * step
            label = f"{tick:.{digits}f}" if digits < 5 and abs(tick) < 1e6 else f"{tick:.3g}"
            self.add(
                "path", d=f"M{_LEFT} {y:.1f}H{_WIDTH - _RIGHT}", stroke=FAINT if count else GREY
            )
            self.add("text", label.replace("-", "−"), x=_LEFT - 5, y=y + 4, text_anchor="end")
        self.height += 32 + height
        return panel

    def label_columns(self, labels: Sequence[str]) -> None:
        """The last, and as many before it as there is room for."""
        every = math.ceil(len(labels) / _MOST_LABELS)
        for column in range(len(labels) - 1, -1, -every):
            x = min(self.x(column), _WIDTH - len(labels[column]) * _LETTER / 2 - 2)
            self.add("text", labels[column], x=x, y=self.height + 10, text_anchor="middle")
        self.height += _LINE

    def legend(self, entries: Iterable[tuple[str, str]]) -> None:
        x, self.height = 0.0, self.height + 6
        for name, colour in entries:
            label = wording.shortened(name, 28)
            width = 26 + _LETTER * (len(label) + 0.2 * sum(map(str.isupper, label)))
            if x + width > _WIDTH + 10:
                x, self.height = 0.0, self.height + _LINE
            self.add("rect", x=x, y=self.height + 2, width=11, height=11, fill=colour)
            self.add("text", label, x=x + 15, y=self.height + 12)
            x += width
        self.height += _LINE

    def picture(self, caption: str) -> Picture:
        template = environment().get_template("chart.svg")
        svg = template.render(width=_WIDTH, height=self.height, shapes=self.shapes, ink=INK)
        return svg_picture(svg.encode(errors="replace"), caption)


@dataclass(frozen=True)
class _Panel:
    drawing: _Drawing
    top: float
    height: float
    low: float
    high: float

    def y(self, value: float) -> float:
        share = (self.high - min(max(value, self.low), self.high)) / (self.high - self.low)
        return self.top + self.height * share

    def bar(self, column: int, start: float, end: float, colour: str, share: float = 0.7) -> None:
        if np.isfinite([start, end]).all():
            width, (top, bottom) = (
                min(share * self.drawing.step, 44.0),
                sorted(map(self.y, (start, end))),
            )
            x = self.drawing.x(column) - width / 2
            self.drawing.add("rect", x=x, y=top, width=width, height=bottom - top, fill=colour)

    def line(self, points: Sequence[tuple[int, float]], colour: str, dashed: bool = False) -> None:
        places = " ".join(f"{self.drawing.x(column):.1f},{self.y(v):.1f}" for column, v in points)
        look = {"stroke_width": 2, "stroke_dasharray": "4 4" if dashed else "none"}
        self.drawing.add("polyline", points=places, fill="none", stroke=colour, **look)

    def dot(self, column: int, value: float, colour: str, hollow: bool = False) -> None:
        place = {
            "cx": self.drawing.x(column),
            "cy": self.y(value),
            "r": min(3.5, self.drawing.step / 3),
        }
        self.drawing.add("circle", **place, fill="white" if hollow else colour, stroke=colour)

    def figure(self, column: int, value: float, text: str) -> None:
        x = min(self.drawing.x(column), _WIDTH - len(text) * _LETTER / 2 - 2)
        place = {"x": x, "y": self.y(value) - 9, "text_anchor": "middle"}
        self.drawing.add("text", text, **place, **_HALO, font_weight="bold")

    def stack(self, parts: pd.DataFrame, colours: Sequence[str], first: int = 0) -> None:
        """A bar for each row, with its columns piled up or down from zero."""
        for column, values in enumerate(parts.to_numpy().tolist(), first):
            ends = {True: 0.0, False: 0.0}
            for value, colour in zip(values, colours, strict=True):
                if value:
                    self.bar(column, ends[value > 0], ends[value > 0] + value, colour)
                    ends[value > 0] += value


def timeline_chart(
    title: str, path: pd.DataFrame, news: pd.DataFrame, apart: Sequence[str], caption: str
) -> Picture:
    """A nowcast through time, over stacked bars of the news that moved it.

    `path` has the columns date, mean and replayed. `news` has a row for each date but the first,
    and a column for each group. The columns in `apart` are not releases, and are grey.
    """
    drawing, means = _Drawing(len(path)), path["mean"].tolist()
    room = 0.15 * np.ptp(means)
    panel = drawing.panel(title, [*means, max(means) + room], 96 if news.size else 200)
    for column, replayed in enumerate(path["replayed"].tolist()[:-1]):
        panel.line([(at, means[at]) for at in (column, column + 1)], INK, replayed)
    for column, replayed in enumerate(path["replayed"]):
        panel.dot(column, means[column], INK, replayed)
    panel.figure(len(means) - 1, means[-1], wording.numbers(means)[-1])
    if news.size:
        groups, colours = _main_parts(
            news.drop(columns=list(apart), errors="ignore"), "other series"
        )
        others = {name: grey for name, grey in zip(apart, _GREYS[1:], strict=True) if name in news}
        parts = pd.concat([groups, news[list(others)]], axis=1)
        colours += others.values()
        drawing.panel("What moved it", _reach(parts), 96).stack(parts, colours, 1)
    drawing.label_columns([_day(date) for date in path["date"]])
    if news.size:
        drawing.legend(zip(parts.columns, colours, strict=True))
    return drawing.picture(caption)


def contributions_chart(title: str, parts: pd.DataFrame, caption: str) -> Picture:
    """Stacked bars with a column of `parts` for each component, and a dot at each row's sum."""
    drawing, totals = _Drawing(len(parts)), parts.sum(axis=1).tolist()
    parts, colours = _main_parts(parts, "other components", len(COLOURS) + 2)
    panel = drawing.panel(title, _reach(parts), 190)
    panel.stack(parts, colours)
    for column, total in enumerate(totals):
        panel.dot(column, total, INK, hollow=True)
    drawing.label_columns(list(map(_day, parts.index)))
    drawing.legend(zip(parts.columns, colours, strict=True))
    return drawing.picture(caption)


def fan_chart(title: str, history: pd.DataFrame, forecasts: pd.DataFrame, caption: str) -> Picture:
    """A series' last values, and then its forecasts with their bands."""
    known = dict(zip(history["period"], history["value"], strict=True)) if len(history) else {}
    periods = sorted({*known, *forecasts["period"]})
    drawing = _Drawing(len(periods))
    panel = drawing.panel(title, [*known.values(), *forecasts[["mean", "q05", "q95"]].stack()], 224)
    past = [(periods.index(period), value) for period, value in known.items()]
    coming = list(zip(map(periods.index, forecasts["period"]), forecasts["mean"], strict=True))
    for low, high, colour, _ in BANDS:
        for (column, _), start, end in zip(coming, forecasts[low], forecasts[high], strict=True):
            panel.bar(column, start, end, colour, 0.9)
    panel.line([*past[-1:], coming[0]], BLUE, dashed=True)
    for points, colour in ((past, INK), (coming, BLUE)):
        panel.line(points, colour)
        for point in points:
            panel.dot(*point, colour)
    drawing.label_columns(periods)
    bands = [(f"{name} band", colour) for _, _, colour, name in BANDS[::-1]]
    drawing.legend([("data", INK), ("forecast", BLUE), *bands])
    return drawing.picture(caption)


def _main_parts(
    parts: pd.DataFrame, rest: str, most: int = len(COLOURS)
) -> tuple[pd.DataFrame, list[str]]:
    """The largest columns with a colour each, and the sum of the others in grey."""
    main = parts.abs().sum().nlargest(most).index
    kept, colours = parts[main], [*COLOURS, "#F0E442", "#7B5EA7"][: len(main)]
    if len(main) == parts.shape[1]:
        return kept, colours
    others = parts.drop(columns=main).sum(axis=1).rename(rest)
    return pd.concat([kept, others], axis=1), [*colours, _GREYS[0]]


def _reach(parts: pd.DataFrame) -> list[float]:
    return [0.0, *parts.clip(lower=0).sum(axis=1), *parts.clip(upper=0).sum(axis=1)]


def _day(label: Any) -> str:
    """A date as 7 Aug; any other label as it is."""
    return f"{label.day} {label:%b}" if isinstance(label, pd.Timestamp) else str(label)
