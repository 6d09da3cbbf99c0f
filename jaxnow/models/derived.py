"""Targets that are a function of another series' path: averages, sums and cumulative growth."""

from collections.abc import Iterable

import numpy as np
from jaxtyping import Float

from jaxnow.data import Observed, Snapshot, transforms
from jaxnow.data.observed import on_calendar
from jaxnow.data.periods import MONTHS, PER_YEAR


def find_parents(
    snapshot: Snapshot, targets: Iterable[str], indicators: Iterable[str]
) -> dict[str, str]:
    """For each target that follows from a modelled series of the same columns, that series."""
    named = sorted(indicators)
    modelled = [name for name in named if _plain(snapshot[name])]
    parents = {}
    # Plain targets of high frequency come first, so that the others can follow from them.
    for name in sorted(targets, key=lambda n: _rank(snapshot[n])):
        target = snapshot[name]
        parent = next((other for other in modelled if _follows(target, snapshot[other])), None)
        if parent is not None:
            parents[name] = parent
        elif _plain(target):
            modelled.append(name)
    return parents


def _plain(series: Observed) -> bool:
    return series.frequency in MONTHS and series.cumulate == 1 and series.transform != "log_square"


def _rank(series: Observed) -> tuple[int, int, bool, bool, str]:
    yearly, level = series.transform == "yoy", series.transform == "level"
    return -PER_YEAR[series.frequency], series.cumulate, yearly, level, series.name


def _follows(target: Observed, parent: Observed) -> bool:
    if (
        not target.basis
        or target.basis != parent.basis
        or MONTHS[parent.frequency] > MONTHS[target.frequency]
    ):
        return False
    return parent.aggregate in (None, target.aggregate)


def derive(
    target: Observed,
    parent: Observed,
    first: int,
    paths: Float[np.ndarray, "draw time"],
    periods: list[int],
) -> Float[np.ndarray, "period draw"]:
    """A target's draws, from draws of its parent's transformed values from period `first` on."""
    width = MONTHS[target.frequency] // MONTHS[parent.frequency]
    history = transforms.reach(target.transform, target.frequency) + target.cumulate
    start = min(first // width, *periods) - history - PER_YEAR[target.frequency] - 1
    count = (max(periods) + 1 - start) * width
    lead = first - start * width
    values = np.full((len(paths), count), np.nan)
    values[:, lead:] = paths[:, : count - lead] / parent.scale
    known = on_calendar(parent.levels, start * width, start * width + count - 1)
    levels = transforms.restore(parent.transform, parent.frequency, known, values)
    blocks = levels.reshape(len(paths), -1, width)
    if target.aggregate == "last":
        levels = blocks[..., -1]
    else:
        levels = blocks.sum(-1) / (1 if target.aggregate == "sum" else width)
    span = np.arange(start, max(periods) + 1)
    result = transforms.apply(target.transform, target.frequency, span, levels, target.cumulate)
    return target.scale * result[:, np.array(periods) - start].T
