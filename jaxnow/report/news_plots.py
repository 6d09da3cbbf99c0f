"""The news as a waterfall, from the earlier nowcast to the later one."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from jaxnow.errors import InputError, suggest
from jaxnow.report import palette, style

_MOST_BARS = 12
_LABELS = {"revision": "revisions", "refit": "re-estimation", "weights": "combination weights"}


def news_waterfall(table: pd.DataFrame, model: str) -> Figure:
    """One model's rows of the news table. Releases get a bar a group, other causes one each."""
    rows = table[table["model"] == model]
    if rows.empty:
        raise InputError(f"There is no news of '{model}'. {suggest(model, set(table['model']))}")
    first, bars = rows.iloc[0], _bars(rows)
    impacts, count = bars.to_numpy(), len(bars)
    levels = first["before"] + np.cumsum([0, *impacts])
    figure, axes = style.figure(height=1.5 + 0.27 * (count + 2))
    colours = np.where(impacts >= 0, palette.BLUE, palette.ORANGE).tolist()
    drawn = axes.barh(range(1, count + 1), impacts, 0.62, left=levels[:-1], color=colours)
    axes.vlines(levels, np.arange(count + 1), np.arange(count + 1) + 1, palette.GREY, linewidth=0.7)
    axes.plot(levels[[0, -1]], [0, count + 1], "o", color=palette.INK)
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
    axes.grid(axis="x", color=palette.FAINT, linewidth=0.5)
    axes.locator_params(axis="x", nbins=5)
    axes.set_title(style.plain(model), loc="left")
    axes.set_xlabel(f"{style.plain(first['target'])}, {first['target_period']}")
    return figure


def _bars(rows: pd.DataFrame) -> pd.Series:
    """Impacts by label, in the table's order. The smallest releases share the last such bar."""
    by = "group" if "group" in rows else "series"  # older tables have no groups
    releases = rows[rows["cause"] == "release"].groupby(by, sort=False)["impact"].sum()
    if len(releases) > _MOST_BARS:
        large = releases.index.isin(releases.abs().nlargest(_MOST_BARS - 1).index)
        rest = pd.Series({f"{(~large).sum()} others": releases[~large].sum()})
        releases = pd.concat([releases[large], rest])
    others = rows[rows["cause"] != "release"].groupby("cause", sort=False)["impact"].sum()
    early = others.index == "revision"
    parts = [others[early].rename(_LABELS), releases, others[~early].rename(_LABELS)]
    return pd.concat([part for part in parts if len(part)])
