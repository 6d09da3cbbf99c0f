"""The news of Bańbura and Modugno (2014): a move is the sum of weights times surprises."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from jaxnow.analysis.news.steps import Impact, Route
from jaxnow.analysis.path.gaussian import neutral_value, weights
from jaxnow.data import Observed
from jaxnow.data import periods as calendar
from jaxnow.kernels.gaussian import Gaussian
from jaxnow.models import Cell


def new_values(before: Mapping[str, Observed], after: Mapping[str, Observed]) -> dict[Cell, float]:
    """What has come out, at the frequencies at which a model takes its series."""
    return {
        Cell(name, period): float(after[name].window(period, period)[0])
        for name in before.keys() & after.keys()
        for period in np.setdiff1d(after[name].periods, before[name].periods).tolist()
    }


def impacts(
    target: Cell,
    values: Mapping[Cell, float],
    belief: Gaussian,
    ends: tuple[float, float],
    series: Mapping[str, Observed],
    route: Route,
) -> list[Impact]:
    """A row for each of the `values`, which together took the nowcast from one end to the other.

    `belief` is of the target and then of the values, before any was seen.
    """
    cells, expected = list(values), belief.mean[1:].copy()
    if target in values:
        expected[cells.index(target)] = ends[0]
    surprises = np.array(list(values.values())) - expected
    if target in values:  # nothing else then matters
        slopes = np.array([float(cell == target) for cell in cells])
    else:
        slopes = weights(belief.covariance, surprises, ends[1] - ends[0])
    rows = []
    for cell, mean, surprise, slope in zip(cells, expected, surprises, slopes, strict=True):
        frequency = series[cell.series].frequency
        day = route.released(cell.series, int(calendar.last_day(frequency, cell.period)))
        label, impact = calendar.label(frequency, cell.period), slope * surprise + 0.0
        rows.append(
            Impact(cell.series, label, "release", impact, values[cell], mean, surprise, slope, day)
        )
    return rows


def weighted_sum(members: Iterable[tuple[float, Sequence[Impact]]]) -> list[Impact]:
    """A pool's rows from its members' weights and rows. Impact stays weight times surprise."""
    alike = defaultdict(list)
    for share, rows in members:
        for row in rows:
            alike[row[:3]].append((share, row))
    pooled = []
    for parts in alike.values():
        row = parts[0][1]._replace(impact=sum(share * one.impact for share, one in parts))
        linear = [
            (share * one.weight, one.value, one.expected)
            for share, one in parts
            if not np.isnan(one.weight)
        ]
        if linear:
            slopes, values, means = np.array(linear).T
            value, expected = neutral_value(slopes, values), neutral_value(slopes, means)
            surprise = value - expected
            weight = row.impact / surprise + 0.0 if surprise else slopes.sum()
            row = row._replace(value=value, expected=expected, surprise=surprise, weight=weight)
        pooled.append(row)
    return pooled
