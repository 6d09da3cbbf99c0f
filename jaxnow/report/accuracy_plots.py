"""Figures of a comparison.

Each is of one series, by default the first; `Comparison.select` picks another, or a horizon. The
`highlight`ed models, by default the best few, get a colour and a name. The rest are grey.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxnow.evaluate.comparison import Comparison
from jaxnow.evaluate.panel import Loss
from jaxnow.report import palette, style, wording
from jaxnow.report.time_axis import frequency_of, label_periods, ordinals

Names = Sequence[str] | None


def accuracy_plot(comparison: Comparison, loss: Loss = "rmse", highlight: Names = None) -> Figure:
    """Accuracy by the origin's month in the period; by its day too, where origins recur on it."""
    comparison = _one_series(comparison)
    table = comparison.scores(loss, ("position", "day"))
    daily = table["day"].nunique() > 1 and table["n"].median() >= 0.8 * table["n"].max()
    daily = daily and table["n"].max() >= 0.8 * comparison.rows["period"].nunique()
    table = well_filled(table if daily else comparison.scores(loss, "position"))
    x = table["position"] + ((table["day"] - 16) / 31 if daily else 0)
    figure, axes = style.figure()
    _draw(axes, comparison, table.assign(x=x), "score", highlight, loss)
    axes.locator_params(axis="x", integer=True, nbins=12, min_n_ticks=1)
    unit = wording.UNITS[frequency_of(comparison.rows["period"].iloc[0])]
    axes.set_xlabel(f"month of the forecast (1 is the {unit}'s first)")
    better = "higher" if loss == "log_score" else "lower"
    return _finished(figure, comparison, f"{_name(loss)}, {better} is better")


def cumulative_plot(comparison: Comparison, loss: Loss = "rmse", highlight: Names = None) -> Figure:
    """The running gain over the benchmark, with each period's forecasts averaged."""
    comparison = _one_series(comparison)
    figure, axes = style.figure()
    _over_periods(axes, comparison, comparison.cumulative(loss, ()), "gain", highlight, loss)
    name = {"rmse": "squared error", "mae": "absolute error"}.get(loss, _name(loss))
    return _finished(figure, comparison, f"cumulative gain in {name}")


def fluctuation_plot(
    comparison: Comparison, loss: Loss = "rmse", highlight: Names = None, window: float = 0.3
) -> Figure:
    """Giacomini and Rossi's statistic. Outside the band, a model and the benchmark differed."""
    comparison = _one_series(comparison)
    table = comparison.fluctuation(loss, (), window)
    figure, axes = style.figure()
    _over_periods(axes, comparison, table, "statistic", highlight, loss)
    if len(table):
        critical = table["critical"].iloc[0]
        axes.axhspan(-critical, critical, color="#eef0f3", zorder=0, label="no difference at 5%")
    axes.set_xlabel("end of the rolling window")
    return _finished(figure, comparison, f"fluctuation test of {_name(loss)}")


def calibration_plot(comparison: Comparison, highlight: Names = None) -> Figure:
    """The share of outcomes below each quantile. A calibrated model follows the diagonal."""
    comparison = _one_series(comparison)
    table = comparison.pit_histogram((), bins=20)
    table = table.assign(x=table["high"], below=table.groupby("model")["share"].cumsum())
    start = table[table["low"] == 0].assign(x=0.0, below=lambda rows: rows["below"] * 0)
    figure, axes = style.figure()
    axes.plot([0, 1], [0, 1], ":", color=palette.INK, linewidth=1, label="ideal")
    _draw(axes, comparison, pd.concat([start, table]), "below", highlight, "rmse")
    axes.xaxis.set_major_formatter("{x:.0%}")
    axes.yaxis.set_major_formatter("{x:.0%}")
    axes.set(xlabel="quantile of the forecast", ylabel="outcomes below it")
    return _finished(figure, comparison, "calibration")


def well_filled(table: pd.DataFrame) -> pd.DataFrame:
    """Without groups that only a late release made, whose few origins would mislead."""
    return table[table["n"] >= max(table["n"].max() / 4, 1)]


def best_models(comparison: Comparison, loss: Loss) -> list[str]:
    scores = comparison.scores(loss, ()).dropna(subset="score")
    return list(scores.sort_values("score", ascending=loss != "log_score")["model"])


def _name(loss: str) -> str:
    return wording.LOSSES.get(loss, f"{loss} score")


def _one_series(comparison: Comparison) -> Comparison:
    return comparison.select(series=comparison.series[:1])


def _draw(
    axes: Axes,
    comparison: Comparison,
    table: pd.DataFrame,
    column: str,
    highlight: Names,
    loss: Loss,
) -> None:
    wide = table.pivot(index="x", columns="model", values=column).replace([np.inf, -np.inf], np.nan)
    wide, benchmark = wide.dropna(axis=1, how="all"), comparison.benchmark
    names = best_models(comparison, loss) if highlight is None else highlight
    named = [name for name in names if name != benchmark][
        : style.NAMED if highlight is None else None
    ]
    if benchmark in wide:
        axes.plot(
            wide.index, wide.pop(benchmark), **_benchmark(benchmark), marker="." * (len(wide) == 1)
        )
    style.draw_lines(axes, wide, named, others="other models")


def _benchmark(name: str) -> dict[str, Any]:
    return {"color": palette.INK, "linewidth": 1.2, "label": f"{style.plain(name, 24)} (benchmark)"}


def _over_periods(
    axes: Axes,
    comparison: Comparison,
    table: pd.DataFrame,
    column: str,
    highlight: Names,
    loss: Loss,
) -> None:
    axes.axhline(0, **_benchmark(comparison.benchmark))
    if len(table):
        codes, periods = pd.factorize(table["period"])
        x = ordinals(periods)
        _draw(axes, comparison, table.assign(x=x[codes]), column, highlight, loss)
        label_periods(axes, frequency_of(periods[0]), x.min(), x.max())


def _finished(figure: Figure, comparison: Comparison, title: str) -> Figure:
    style.title(figure.axes[0], f"{style.plain(comparison.series[0], 20)}: {title}")
    style.legend(figure.axes[0])
    return figure
