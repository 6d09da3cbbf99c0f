"""Targets that are a function of another series' path: averages, sums and cumulative growth."""

from collections.abc import Iterable, Mapping

import numpy as np
from jaxtyping import Float

from jaxnow.data import Observed, Snapshot, transforms
from jaxnow.data.observed import on_calendar
from jaxnow.data.periods import MONTHS, PER_YEAR, Frequency
from jaxnow.data.transforms import GROWTH, Transform

PUBLISHED = "already published"
_RATES = (*GROWTH, "yoy")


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


def per_unit_of_growth(
    transform: Transform, frequency: Frequency, growth: np.ndarray
) -> np.ndarray:
    """A transformed rate over the plain `growth` behind it. It turns contributions to one into
    contributions to the other, which still add up.
    """
    growth = np.where(growth == 0, 1e-30, growth)
    if transform == "saar":
        return np.expm1(PER_YEAR[frequency] * np.log1p(growth)) / growth
    return np.log1p(growth) / growth if transform == "dlog" else np.ones_like(growth)


def derive_contributions(
    target: Observed, parent: Observed, parts: Mapping[int, Mapping[str, float]], period: int
) -> dict[str, float] | None:
    """A target's change by component, over all the periods that it spans; None if it is no change.

    `parts` are the contributions to the parent's transformed values, by period, and must cover
    those that are not published. Each is turned into a move of the level, and the moves are summed.
    A published period without `parts` counts as `PUBLISHED`.
    """
    rates = target.transform in _RATES
    if not (rates or target.transform == "diff") or parent.transform not in (*GROWTH, "diff"):
        return None
    if target.cumulate > 1 and target.transform not in ("dlog", "diff"):
        return None
    width = MONTHS[target.frequency] // MONTHS[parent.frequency]
    back = PER_YEAR[target.frequency] if target.transform == "yoy" else target.cumulate
    # Forecasts before the span count too, since its levels rest on them.
    first = min((period - back) * width, int(parent.levels.periods[-1]))
    span = range(first, (period + 1) * width)
    names = list(dict.fromkeys(name for time in reversed(span) for name in parts.get(time, ())))
    table = np.array([[parts.get(time, {}).get(name, 0.0) for name in names] for time in span])
    table /= parent.scale
    known = on_calendar(parent.levels, first, span[-1])
    levels = transforms.restore(parent.transform, parent.frequency, known, table.sum(1))
    moves = np.diff(levels)
    if parent.transform != "diff":
        unit = per_unit_of_growth(parent.transform, parent.frequency, moves / levels[:-1])
        table[1:] *= (levels[:-1] / unit)[:, None]
    lacking = np.array([time not in parts for time in span[1:]])
    steps = np.column_stack([table[1:], np.where(lacking, moves, 0)])
    paths = np.column_stack([np.cumsum(np.vstack([0 * steps[:1], steps]), 0), levels])

    def level(of: int) -> np.ndarray:
        block = paths[of * width - first :][:width]
        if target.aggregate == "last":
            return block[-1]
        return block.sum(0) / (1 if target.aggregate == "sum" else width)

    now, then = level(period), level(period - back)
    added = (now - then)[:-1]
    if rates:
        added *= per_unit_of_growth(target.transform, target.frequency, now[-1] / then[-1] - 1)
        added /= then[-1]
    found = dict(zip([*names, PUBLISHED], (target.scale * added).tolist(), strict=True))
    return {name: one for name, one in found.items() if one or name != PUBLISHED}
