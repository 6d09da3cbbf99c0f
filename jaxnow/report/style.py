"""What all figures share: their size, colours that colour-blind readers tell apart, safe text."""

import io
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxnow.report import wording
from jaxnow.report.palette import COLOURS, FAINT, GREY, INK

WIDTH = 5.2  # inches: one column of the page, and still legible at a phone's width
NAMED = 4  # lines in a legend, besides the benchmark's

_MARKERS = ("o", "s", "^", "D", "v", "P")
_DASHES = ("-", "--", "-.", ":")


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """Notebooks show a figure made without pyplot only through this method."""
        stream = io.BytesIO()
        self.savefig(stream, format="png", dpi=120)
        return stream.getvalue()


def figure(height: float = 3.3) -> tuple[Figure, Axes]:
    """A figure with one pair of axes. It touches no global state of matplotlib."""
    drawing = _Figure(figsize=(WIDTH, height), layout="constrained")
    axes = drawing.add_subplot()
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set_color(GREY)
    axes.tick_params(color=GREY, labelcolor=INK)
    axes.grid(axis="y", color=FAINT, linewidth=0.5)
    axes.set_axisbelow(True)
    axes.locator_params(axis="y", nbins=5)
    return drawing, axes


def line(index: int) -> dict[str, Any]:
    """Keywords for `plot`. Lines differ in marker and dashes too, so that grey print will do."""
    return {
        "color": COLOURS[index % len(COLOURS)],
        "marker": _MARKERS[index % len(_MARKERS)],
        "linestyle": _DASHES[index % len(_DASHES)],
        "markersize": 4,
        "linewidth": 1.6,
    }


def plain(text: object, longest: int = 40) -> str:
    """A user's name as a label that matplotlib draws as it is, shortened in the middle."""
    label = wording.shortened(text, longest)
    # A legend leaves out a label that starts with an underscore.
    return ("\u200b" if label.startswith("_") else "") + label.replace("$", r"\$")


def legend(axes: Axes) -> None:
    """A legend under the plot, where it hides nothing."""
    handles, labels = axes.get_legend_handles_labels()
    widths = np.array([len(label) + 6 for label in labels])  # in characters, with the sample

    def fits(columns: int) -> bool:
        return bool(sum(part.max() for part in np.array_split(widths, columns)) <= 62)

    if labels:
        axes.figure.legend(
            handles,
            labels,
            loc="outside lower center",
            ncols=next(filter(fits, range(len(labels), 1, -1)), 1),
            frameon=False,
            fontsize=9.5,
            columnspacing=1,
            handletextpad=0.5,
        )


def title(axes: Axes, text: str) -> None:
    # A given height spares matplotlib a search for one at each layout.
    axes.set_title(text, loc="left", y=1, fontsize=10.5, fontweight="bold", color=INK)


def draw_lines(axes: Axes, wide: pd.DataFrame, named: Iterable[str], others: str) -> None:
    """A line for each column: the `named` ones in their own styles, the rest as one in grey."""
    named = list(named)
    for index, name in enumerate(named):
        if name in wide:
            known = wide[name].notna()
            alone = known & ~known.shift(1, fill_value=False) & ~known.shift(-1, fill_value=False)
            marked = (np.arange(len(wide)) % -(-len(wide) // 12) == 0) | alone.to_numpy()
            axes.plot(wide.index, wide[name], label=plain(name), markevery=marked, **line(index))
    rest = wide.drop(columns=named, errors="ignore")
    if rest.size:
        x = np.tile(np.append(wide.index, np.nan), rest.shape[1])
        y = np.pad(rest.to_numpy(float), ((0, 1), (0, 0)), constant_values=np.nan).T.ravel()
        limits = axes.get_ylim() if axes.lines else None
        axes.plot(x, y, color="#b9bfc8", linewidth=0.6, zorder=1, label=others)
        if limits:  # one wild model must not flatten those that matter
            room = 2 * (limits[1] - limits[0])
            low, high = axes.get_ylim()
            axes.set_ylim(max(low, limits[0] - room), min(high, limits[1] + room))
