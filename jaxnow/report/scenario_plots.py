"""Fan charts of scenarios against the baseline, and impulse responses."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from jaxnow.analysis.scenario.conditions import BASELINE
from jaxnow.errors import InputError, suggest
from jaxnow.report import palette, style

_TITLES = {
    "cholesky": "{model}: response of {series} to a shock to {shock}",
    "generalised": "{model}: response of {series} to a surprise in {shock}",
    "variance_share": "{model}: share of {shock} in the variance of {series}",
}
_MOST_LINES, _MOST_TICKS = 5, 5


def scenario_fans(
    table: pd.DataFrame,
    series: str | None = None,
    model: str | None = None,
    scenarios: Sequence[str] | None = None,
    units: str | None = None,
) -> Figure:
    """One series of scenarios.csv: the baseline's 68% and 90% bands, and each scenario's path.

    By default it draws the first model's first target under every scenario. A lone scenario has
    both bands too, and up to three have the edges of their 68% bands.
    """
    rows = _chosen(table, model=model, series=series, units=units)
    periods = sorted(rows["period"].unique())
    names = [name for name in rows["scenario"].unique() if name != BASELINE]
    names = [name for name in names if scenarios is None or name in scenarios]
    figure, axes = style.figure()
    for index, name in enumerate([BASELINE, *names], -1):
        path = rows[rows["scenario"] == name]
        places = np.array([periods.index(period) for period in path["period"]])
        look = style.line(index) if name != BASELINE else {"color": palette.GREY, "marker": "."}
        if name == BASELINE or len(names) == 1:
            _bands(axes, places, path, look["color"])
        elif len(names) <= 3:
            axes.plot(places, path[["q16", "q84"]], "_:", color=look["color"], linewidth=0.8)
        axes.plot(places, path["mean"], label=style.plain(name), **look)
    ticks = range(0, len(periods), -(-len(periods) // _MOST_TICKS))
    axes.set_xticks(ticks, [periods[tick] for tick in ticks])
    first = rows.iloc[0]
    axes.set_title(f"{style.plain(first['model'])}: {style.plain(first['series'])}", fontsize=10)
    axes.set_ylabel(f"{first['units']} units")
    style.legend(axes)
    return figure


def response_plot(
    table: pd.DataFrame,
    shock: str | None = None,
    series: str | None = None,
    model: str | None = None,
    kind: str = "cholesky",
) -> Figure:
    """One curve of responses.csv: its median, with 68% and 90% bands."""
    rows = _chosen(table, model=model, kind=kind, shock=shock, series=series)
    figure, axes = _stepped()
    _bands(axes, rows["step"].to_numpy(), rows, palette.BLUE)
    axes.plot(rows["step"], rows["q50"], color=palette.BLUE)
    axes.axhline(0, color=palette.GREY, linewidth=0.8)
    names = {key: style.plain(rows[key].iloc[0], 18) for key in ("model", "series", "shock")}
    axes.set_title(_TITLES[kind].format(**names), fontsize=10)
    return figure


def variance_plot(
    table: pd.DataFrame, series: str | None = None, model: str | None = None
) -> Figure:
    """The mean shares of the main shocks in the variance of one series' forecast errors."""
    rows = _chosen(table, model=model, kind="variance_share", series=series)
    shares = rows.pivot(index="step", columns="shock", values="mean")
    main = shares.mean().nlargest(_MOST_LINES).index
    layers, labels = [shares[name] for name in main], [style.plain(name) for name in main]
    if len(main) < shares.shape[1]:
        layers, labels = [*layers, shares.drop(columns=main).sum(axis=1)], [*labels, "others"]
    figure, axes = _stepped()
    colours = [*palette.COLOURS[: len(main)], palette.FAINT]
    axes.stackplot(shares.index, layers, labels=labels, colors=colours, edgecolor="white")
    axes.set(ylim=(0, 1), xlim=(0, shares.index[-1]))
    model, series = (style.plain(rows[key].iloc[0], 18) for key in ("model", "series"))
    axes.set_title(f"{model}: shares in the variance of {series}", fontsize=10)
    style.legend(axes)
    return figure


def _chosen(table: pd.DataFrame, **wanted: str | None) -> pd.DataFrame:
    """The rows with these values. None stands for the first value that is left."""
    for column, value in wanted.items():
        known = table[column].unique()
        if value is not None and value not in known:
            raise InputError(f"The table has no {column} '{value}'. {suggest(value, known)}")
        table = table[table[column] == (known[0] if value is None else value)]
    return table


def _stepped() -> tuple[Figure, Axes]:
    figure, axes = style.figure()
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set_xlabel("periods after the shock")
    return figure, axes


def _bands(axes: Axes, places: np.ndarray, rows: pd.DataFrame, colour: str) -> None:
    for low, high in (("q16", "q84"), ("q05", "q95")):
        if len(places) == 1:
            axes.vlines(places, rows[low], rows[high], color=colour, alpha=0.2, linewidth=24)
        else:
            axes.fill_between(places, rows[low], rows[high], color=colour, alpha=0.14, linewidth=0)
