"""The news as a waterfall, from the earlier nowcast to the later one."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from jaxnow.errors import InputError, suggest
from jaxnow.report import style
from jaxnow.runs.run import Run

_TEXT = ("model", "series", "period", "cause", "released", "target", "target_period", "status")
_MOST_BARS = 12
_MOST_FIGURES = 4
_LABELS = {"revision": "revisions", "refit": "refit", "weights": "combination weights"}


def news_waterfall(table: pd.DataFrame, model: str) -> Figure:
    """One model's rows of the news table. Releases get a bar a series, other causes one each."""
    rows = table[table["model"] == model]
    if rows.empty:
        raise InputError(f"There is no news of '{model}'. {suggest(model, set(table['model']))}")
    first, bars = rows.iloc[0], _bars(rows)
    impacts, count = bars.to_numpy(), len(bars)
    levels = first["before"] + np.cumsum([0, *impacts])
    figure, axes = style.figure(height=1.5 + 0.27 * (count + 2))
    colours = np.where(impacts >= 0, style.BLUE, style.ORANGE).tolist()
    drawn = axes.barh(range(1, count + 1), impacts, 0.62, left=levels[:-1], color=colours)
    axes.vlines(levels, np.arange(count + 1), np.arange(count + 1) + 1, style.GREY, linewidth=0.7)
    axes.plot(levels[[0, -1]], [0, count + 1], "o", color=style.INK)
    for bar in drawn:
        bar.sticky_edges.x.clear()
    axes.margins(x=0.08)
    names = [str(first["since"]), *map(style.plain, bars.index), str(first["as_of"])]
    axes.set_yticks(range(count + 2), names)
    axes.set_ylim(count + 1.6, -0.6)
    extent = np.ptp(levels)
    digits = int(np.clip(2 - np.floor(np.log10(extent)), 0, 8)) if extent > 0 else 2
    figures = [f"{impact:+.{digits}f}" for impact in impacts]
    side = axes.secondary_yaxis("right")
    side.set_ticks(
        range(count + 2), [f"{levels[0]:.{digits}f}", *figures, f"{levels[-1]:.{digits}f}"]
    )
    side.spines["right"].set_visible(False)
    for one in (axes, side):
        one.tick_params(axis="y", length=0)
    axes.grid(False, axis="y")
    axes.grid(axis="x", color=style.FAINT, linewidth=0.5)
    axes.locator_params(axis="x", nbins=5)
    axes.set_title(style.plain(model), loc="left")
    axes.set_xlabel(f"{style.plain(first['target'])}, {first['target_period']}")
    return figure


def page_parts(run: Run) -> list[tuple[str, Figure | pd.DataFrame]]:
    """Every model's move by cause, and waterfalls of the last models, where combinations stand."""
    table = run.csv("news", text=(*_TEXT, "since", "as_of"))
    if table.empty:
        return []
    first = table.iloc[0]
    caption = f"Why the nowcast moved from {first['since']} to {first['as_of']}"
    ends = table.groupby("model", sort=False)[["before", "after"]].first()
    causes = table.pivot_table("impact", "model", "cause", "sum", 0.0, sort=False)
    summary = pd.concat([ends["before"], causes, ends["after"]], axis=1).reset_index()
    shown = list(ends.index[::-1][:_MOST_FIGURES])
    return [(caption, summary), *((f"The news for {m}", news_waterfall(table, m)) for m in shown)]


def _bars(rows: pd.DataFrame) -> pd.Series:
    """Impacts by label, in the table's order. The smallest releases share the last such bar."""
    releases = rows[rows["cause"] == "release"].groupby("series", sort=False)["impact"].sum()
    if len(releases) > _MOST_BARS:
        large = releases.index.isin(releases.abs().nlargest(_MOST_BARS - 1).index)
        rest = pd.Series({f"{(~large).sum()} other series": releases[~large].sum()})
        releases = pd.concat([releases[large], rest])
    others = rows[rows["cause"] != "release"].groupby("cause", sort=False)["impact"].sum()
    early = others.index == "revision"
    parts = [others[early].rename(_LABELS), releases, others[~early].rename(_LABELS)]
    return pd.concat([part for part in parts if len(part)])
