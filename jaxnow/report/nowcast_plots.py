"""Figures of one model's forecasts."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxnow.data.periods import PER_YEAR
from jaxnow.errors import InputError, suggest
from jaxnow.report import palette, style
from jaxnow.report.headline import units_of
from jaxnow.report.palette import BANDS
from jaxnow.report.time_axis import frequency_of, label_dates, label_periods, ordinals
from jaxnow.runs.run import Run


def fan_chart(run: Run, model: str | None = None, series: str | None = None) -> Figure:
    """A model's latest forecasts with their bands, after the series' recent history."""
    rows = _forecasts(run, run.latest, model, series).sort_values("period")
    name, past = rows["series"].iloc[0], run.table("history")
    if len(past):
        past = past[
            (past["origin"] == f"{rows['origin'].iloc[0]:%Y-%m-%d}") & (past["series"] == name)
        ]
    figure, axes = style.figure()
    draw_fan(axes, past, rows)
    return _finished(run, axes, rows, f"{style.plain(name)}: latest data and forecasts", figure)


def draw_fan(axes: Axes, past: pd.DataFrame, rows: pd.DataFrame) -> None:
    """The last of the `past` periods' values, and then the forecasts in `rows` with their bands."""
    frequency = frequency_of(rows["period"].iloc[0])
    first = (x := ordinals(rows["period"]))[0]
    if len(past := past.tail(max(2 * PER_YEAR[frequency], 10))):
        known = ordinals(past["period"])
        axes.plot(known, past["value"], "o-", color=palette.INK, markersize=3, label="data")
        first = min(first, known[0])
        if known[-1] + 1 == x[0]:
            ends = [past["value"].iloc[-1], rows["mean"].iloc[0]]
            axes.plot([known[-1], x[0]], ends, ":", color=palette.BLUE)
    for low, high, colour, label in BANDS:
        axes.bar(x, rows[high] - rows[low], 0.9, rows[low], color=colour, label=f"{label} band")
    axes.plot(x, rows["mean"], label="forecast", **style.line(0))
    axes.use_sticky_edges = False
    axes.set_xlim(first - 0.8, x[-1] + 0.8)
    label_periods(axes, frequency, first, x[-1])


def path_plot(
    run: Run, model: str | None = None, series: str | None = None, period: str | None = None
) -> Figure:
    """How the forecast of one period moved from origin to origin; by default, the latest one's."""
    rows = _forecasts(run, run.forecasts, model, series)
    period = (
        rows["period"][rows["horizon"] <= max(0, rows["horizon"].min())].max()
        if period is None
        else period
    )
    rows = _picked(rows, "period", period).sort_values("origin")
    figure, axes = style.figure()
    x = rows["origin"].to_numpy()
    for low, high, colour, label in BANDS:
        axes.fill_between(x, rows[low], rows[high], color=colour, label=f"{label} band")
    axes.plot(x, rows["mean"], label="forecast", **style.line(0))
    if np.isfinite(actual := rows["actual"].iloc[-1]):
        axes.axhline(actual, color=palette.INK, linestyle="--", linewidth=1.2, label="outcome")
    if x[-1] - x[0] < (week := np.timedelta64(7, "D")):
        axes.set_xlim(x[0] - week, x[-1] + week)
    label_dates(axes, x)
    title = f"{style.plain(rows['series'].iloc[0], 24)} in {period}, by the date of the forecast"
    return _finished(run, axes, rows, title, figure)


def weights_plot(
    run: Run, model: str | None = None, series: str | None = None, position: int | None = None
) -> Figure:
    """A combination's weights on its members, from period to period.

    They are those of each period's last forecast, or of its last at this `position`.
    """
    weights = run.table("weights")
    if weights.empty:
        raise InputError("This run has no weights. Add a model of kind 'pool' or 'synthesis'.")
    weights = _picked(weights, "model", weights["model"].iloc[-1] if model is None else model)
    weights = _picked(weights, "series", weights["series"].iloc[0] if series is None else series)
    if position is not None:
        places = run.forecasts[["model", "origin", "series", "period", "position"]]
        weights = weights.assign(origin=pd.to_datetime(weights["origin"])).merge(places)
        weights = _picked(weights, "position", position)
    weights = weights[weights["origin"] == weights.groupby("period")["origin"].transform("max")]
    wide = weights.pivot_table("weight", "period", "member")
    frequency, x = frequency_of(wide.index[0]), ordinals(wide.index)
    # A period without a forecast breaks the lines.
    wide = wide.set_axis(x).reindex(range(x[0], x[-1] + 1))
    figure, axes = style.figure()
    style.draw_lines(
        axes, wide, wide.abs().mean().nlargest(style.NAMED).index, others="other members"
    )
    label_periods(axes, frequency, x[0], x[-1])
    axes.set_ylabel("weight")
    style.title(axes, f"{style.plain(weights['model'].iloc[0], 30)}: weights on its members")
    style.legend(axes)
    return figure


def _picked(rows: pd.DataFrame, column: str, value: object) -> pd.DataFrame:
    found = rows[rows[column] == value]
    if found.empty:
        known = map(str, rows[column].unique())
        raise InputError(f"There is nothing to draw for '{value}'. {suggest(str(value), known)}")
    return found


def _forecasts(run: Run, rows: pd.DataFrame, model: str | None, series: str | None) -> pd.DataFrame:
    """By default of the first series, and of the config's headline model or else the last."""
    rows = rows.dropna(subset="mean")
    if rows.empty:
        raise InputError("Every forecast failed, so there is nothing to draw. See their `status`.")
    rows = rows if model is None else _picked(rows, "model", model)
    rows = _picked(rows, "series", rows["series"].iloc[0] if series is None else series)
    headline = rows["model"] == run.evaluate.headline
    return rows[headline if headline.any() else rows["model"] == rows["model"].iloc[-1]]


def _finished(run: Run, axes: Axes, rows: pd.DataFrame, title: str, figure: Figure) -> Figure:
    axes.set_ylabel(units_of(run, rows["series"].iloc[0], rows["period"].iloc[0]))
    style.title(axes, title)
    style.legend(axes)
    return figure
