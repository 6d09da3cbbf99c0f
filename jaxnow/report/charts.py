"""The page's charts. Each comes with its numbers, which its tooltip and its download give."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxnow.report import wording
from jaxnow.report.blocks import Chart
from jaxnow.report.drawing import Drawing, Panel

BANDS = {"q05": "90% band, low", "q16": "68% band, low", "q84": "68% band, high"}
BANDS |= {"q95": "90% band, high"}
MOST_LINES = 5
_COLOURS, _GREYS = 8, 5  # the looks c0, c1, … and g0, g1, … in page.css
_DOTTED = 16  # a longer line has no dots


def timeline_chart(
    heads: tuple[str, str, str],
    path: pd.DataFrame,
    news: pd.DataFrame,
    apart: Collection[str],
    points: str,
    decimals: int,
) -> Chart:
    """A nowcast through time, over stacked bars of the news that moved it.

    `heads` are a chart's title, units and caption. `path` has the columns date, mean and replayed.
    `news` has a row for each date but the first, and a column for each group. The columns in
    `apart` are not releases, and are grey.
    """
    drawing, means, replayed = Drawing(len(path)), path["mean"].tolist(), path["replayed"].tolist()
    least = 2 * 10.0**-decimals  # a move that rounds to nothing must not fill the chart
    room = max(0.25 * np.ptp(means), least)
    panel = drawing.panel([min(means) - room, max(means) + room], 92 if news.size else 200)
    for column, was_replayed in enumerate(replayed[:-1]):
        panel.line(means[column : column + 2], "ink dashed" if was_replayed else "ink", column)
    for column, (mean, was_replayed) in enumerate(zip(means, replayed, strict=True)):
        panel.dot(column, mean, "ink hollow" if was_replayed else "ink")
    texts, last = wording.numbers(means, "", decimals), len(means) - 1
    panel.figure(last, means[-1], texts[-1], below=means[-1] < means[-2])
    panel.figure(last - 1, means[-2], texts[-2], below=means[-1] >= means[-2])
    numbers = pd.DataFrame({"date": path["date"], "nowcast": means})
    numbers["move"] = numbers["nowcast"].diff()
    legend = []
    if news.size:
        others = [name for name in news if name in apart]
        groups, looks = _main_parts(news.drop(columns=others), "other series", 5)
        parts = pd.concat([groups, news[others]], axis=1)
        looks += [f"g{1 + index % (_GREYS - 1)}" for index in range(len(others))]
        panel = drawing.panel([*_reach(parts), least], 84, f"What moved it, {points}")
        panel.stack(parts, looks, 1)
        legend = [(name, f"bar {look}") for name, look in zip(parts, looks, strict=True)]
        numbers = pd.concat([numbers, parts.set_axis(numbers.index[1:])], axis=1)
    if any(replayed):
        numbers.insert(1, "figure", np.where(replayed, "replayed", "published"), True)
    drawing.label_columns([_day(date) for date in pd.to_datetime(path["date"])])
    return drawing.chart(*heads, legend, numbers, decimals)


def stacked_chart(
    heads: tuple[str, str, str], parts: pd.DataFrame, totals: bool = True, dated: bool = False
) -> Chart:
    """A bar for each row of `parts`, and a dot at its sum."""
    drawing, sums = Drawing(len(parts)), parts.sum(axis=1)
    shown, looks = _main_parts(parts, "others", _COLOURS)
    panel = drawing.panel(_reach(shown), 180)
    panel.stack(shown, looks)
    if totals:
        for column, total in enumerate(sums):
            panel.dot(column, total, "ink hollow")
        parts = pd.concat([sums.rename("total"), parts], axis=1)
    drawing.label_columns(list(map(_day, pd.to_datetime(parts.index) if dated else parts.index)))
    legend = [(name, f"bar {look}") for name, look in zip(shown, looks, strict=True)]
    return drawing.chart(*heads, legend, parts.reset_index(allow_duplicates=True))


def fan_chart(
    heads: tuple[str, str, str],
    history: pd.Series,
    forecasts: pd.DataFrame,
    marked: str,
    decimals: int,
) -> Chart:
    """A series' last values by period, and then its forecasts with their bands."""
    rows = forecasts.set_index("period")[["mean", *BANDS]].astype(float)
    rows = pd.concat([history.rename("data").astype(float), rows], axis=1).sort_index()
    drawing, column = Drawing(len(rows)), rows.index.get_loc(marked)
    panel = drawing.panel(rows.to_numpy().ravel(), 202)
    legend = [("data", "line ink"), ("forecast", "line c0"), *_bands(panel, rows)]
    first = int(rows["mean"].notna().argmax())
    if first:
        panel.line([rows["data"].iloc[first - 1], rows["mean"].iloc[first]], "c0 dashed", first - 1)
    for name, look in (("data", "ink"), ("mean", "c0")):
        panel.line(rows[name].tolist(), look)
        for place, value in enumerate(rows[name]):
            panel.dot(place, value, look)
    mean = rows["mean"].iloc[column]
    panel.figure(column, mean, wording.numbers([mean], "", decimals)[0])
    drawing.label_columns(list(rows.index), column)
    numbers = rows.rename(columns={"mean": "forecast", **BANDS}).reset_index(names="period")
    return drawing.chart(*heads, legend, numbers, decimals)


def line_chart(
    heads: tuple[str, str, str],
    lines: pd.DataFrame,
    reference: str | None = None,
    bands: pd.DataFrame | None = None,
    scale: Sequence[float] | None = None,
    labels: Sequence[str] | None = None,
) -> Chart:
    """A line for each column, of which `reference` is black. The index names the places.

    `bands` has some of the columns in `BANDS`. The axis spans `scale`, or else all the values.
    """
    rows = pd.concat([lines, bands], axis=1).astype(float)
    drawing = Drawing(len(rows))
    panel = drawing.panel(rows.to_numpy().ravel() if scale is None else scale, 180)
    shaded, legend = _bands(panel, rows.iloc[:, lines.shape[1] :]), []
    colours = (f"c{index} d{index}" for index in range(_COLOURS))
    for name, line in lines.items():
        look = "ink" if name == reference else next(colours)
        panel.line(line.tolist(), look)
        for column, value in enumerate(line if len(line) <= _DOTTED else ()):
            panel.dot(column, value, look)
        legend.append((str(name), f"line {look}"))
    drawing.label_columns(labels or list(map(str, rows.index)))
    rows.columns = [*lines, *(BANDS[name] for name in ([] if bands is None else bands))]
    return drawing.chart(*heads, legend + shaded, rows.reset_index(allow_duplicates=True))


def _bands(panel: Panel, rows: pd.DataFrame) -> list[tuple[str, str]]:
    legend = []
    for low, high, level in (("q05", "q95", 90), ("q16", "q84", 68)):
        if low in rows and (rows[high] > rows[low]).any():
            for column, ends in enumerate(zip(rows[low], rows[high], strict=True)):
                panel.bar(column, *ends, f"band{level}", 0.9 if len(rows) <= _DOTTED else 1)
            legend.append((f"{level}% band", f"bar band{level}"))
    return legend[::-1]


def _main_parts(parts: pd.DataFrame, rest: str, most: int) -> tuple[pd.DataFrame, list[str]]:
    """The largest columns with a colour each, and the sum of the others in grey."""
    order = np.argsort(-parts.abs().sum().to_numpy(), kind="stable")
    most += parts.shape[1] == most + 1 <= _COLOURS  # a lone other keeps its name
    kept, looks = parts.iloc[:, order[:most]], [f"c{i}" for i in range(len(order[:most]))]
    if len(order) <= most:
        return kept, looks
    others = parts.iloc[:, order[most:]].sum(axis=1).rename(rest)
    return pd.concat([kept, others], axis=1), [*looks, "g0"]


def _reach(parts: pd.DataFrame) -> list[float]:
    values = np.nan_to_num(parts.to_numpy(float))
    return [0.0, *values.clip(min=0).sum(axis=1), *values.clip(max=0).sum(axis=1)]


def _day(label: Any) -> str:
    """A date as 7 Aug; any other label as it is."""
    return f"{label.day} {label:%b}" if isinstance(label, pd.Timestamp) else str(label)
