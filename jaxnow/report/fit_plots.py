"""Figures of a fitted model's tables."""

import pandas as pd
from matplotlib.figure import Figure

from jaxnow.report import palette, style
from jaxnow.report.nowcast_plots import draw_fan
from jaxnow.report.time_axis import frequency_of, label_periods

_MOST_BARS = 40


def forecast_plot(history: pd.Series, forecast: pd.DataFrame) -> Figure:
    """Forecasts with their bands, after the series' recent values. Both have a PeriodIndex."""
    figure, axes = style.figure()
    past = pd.DataFrame({"period": history.index.astype(str), "value": history.to_numpy()})
    draw_fan(axes, past, forecast.dropna(subset="mean").rename(index=str).reset_index())
    style.title(axes, f"{style.plain(history.name)}: latest data and forecasts")
    style.legend(axes)
    return figure


def table_plot(table: pd.DataFrame, title: str) -> Figure:
    """Lines through periods or lags, and bars for rows with names. Quantiles become a 90% band."""
    middle = next((name for name in ("mean", "estimate") if name in table), None)
    if middle is not None:
        bands = {f"{middle} {q}": table[q] for q in ("q05", "q95") if q in table}
        table = table[[middle]].assign(**bands)
    names = [name for name in table if not name.endswith((" q05", " q95"))]
    banded = [name for name in names if f"{name} q05" in table and f"{name} q95" in table]
    if pd.api.types.is_string_dtype(table.index):
        figure = _bars(table.head(_MOST_BARS), names[: len(palette.COLOURS)], banded)
        title += f" (the first {_MOST_BARS})" * (len(table) > _MOST_BARS)
    else:
        figure = _lines(table, names, banded)
    style.title(figure.axes[0], style.plain(title, 60))
    if len(names) > 1:
        style.legend(figure.axes[0])
    return figure


def _lines(table: pd.DataFrame, names: list[str], banded: list[str]) -> Figure:
    figure, axes = style.figure()
    if isinstance(table.index, pd.PeriodIndex):
        frequency, x = frequency_of(str(table.index[0])), table.index.asi8
        table = table.set_axis(x).reindex(range(x[0], x[-1] + 1))  # a gap breaks the lines
        label_periods(axes, frequency, x[0], x[-1])
    else:
        axes.set_xlabel("lag")
    named = names[: style.NAMED]
    for name, colour in zip(named, palette.COLOURS, strict=False):
        if name in banded:
            low, high = table[f"{name} q05"], table[f"{name} q95"]
            axes.fill_between(table.index, low, high, color=colour, alpha=0.2, linewidth=0)
    style.draw_lines(axes, table[names], named, "others")
    return figure


def _bars(table: pd.DataFrame, names: list[str], banded: list[str]) -> Figure:
    figure, axes = style.figure(height=1.3 + 0.12 * len(table) * (len(names) + 1))
    height = 0.8 / len(names)
    for index, name in enumerate(names):
        y = [row - 0.4 + (index + 0.5) * height for row in range(len(table))]
        axes.barh(y, table[name], height, color=palette.COLOURS[index], label=style.plain(name))
        if name in banded:
            axes.hlines(y, table[f"{name} q05"], table[f"{name} q95"], palette.INK, linewidth=1)
    axes.set_yticks(range(len(table)), [style.plain(row, 24) for row in table.index])
    axes.invert_yaxis()
    axes.grid(False, axis="y")
    axes.axvline(0, color=palette.GREY, linewidth=0.8)
    return figure
