"""The news of Bańbura and Modugno (2014): a move is the sum of weights times surprises."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxnow.analysis.news.steps import Impact, Step, span
from jaxnow.data import Observed
from jaxnow.data import periods as calendar
from jaxnow.models import Cell, Prediction, Task

# Below this squared Mahalanobis length, surprises are too small to carry the Monte Carlo error.
_LEAST_SURPRISE = 0.01


class Gaussian(NamedTuple):
    mean: Float[np.ndarray, " cell"]
    covariance: Float[np.ndarray, "cell cell"]


@dataclass(frozen=True, eq=False)
class Releases:
    """The new values at the frequency that a model uses, and then what it expected of them."""

    target: Cell
    rows: list[tuple[Cell | None, Impact]]  # by date; no cell for a series that is left out
    belief: Gaussian | None = None

    @classmethod
    def of(
        cls,
        target: Cell,
        before: Mapping[str, Observed],
        after: Mapping[str, Observed],
        left_out: Mapping[str, str],
        steps: Sequence[Step],
    ) -> "Releases":
        rows: list[tuple[Cell | None, Impact]] = []
        for name, seen in after.items():
            own = [step for step in steps if step.series == name]
            new = np.setdiff1d(seen.periods, before[name].periods).tolist()
            if not own or not new:
                continue
            if left_out.get(name, "").startswith("left out"):
                day = calendar.day_label(own[-1].data.origin)
                label = span(seen.frequency, new)
                rows.append((None, Impact(name, label, "release", 0.0, released=day)))
                continue
            for period in new:
                holders = (s for s in own if period in s.data[name].coarsened(seen.frequency))
                day = calendar.day_label(next(holders, own[-1]).data.origin)
                label, value = span(seen.frequency, [period]), seen.window(period, period)[0]
                row = Impact(name, label, "release", 0.0, value, released=day)
                rows.append((Cell(name, period), row))
        return cls(target, sorted(rows, key=lambda row: row[1].released))

    @property
    def cells(self) -> list[Cell]:
        """The target first, which may be among the releases too."""
        return list(dict.fromkeys([self.target, *(cell for cell, _ in self.rows if cell)]))

    def given(self, task: Task, prediction: Prediction, nowcast: float) -> "Releases":
        mean, covariance = moments(task, prediction)
        return replace(self, belief=Gaussian(np.append(nowcast, mean[1:]), covariance))

    def impacts(self, move: float) -> list[Impact]:
        assert self.belief is not None
        cells, values = self.cells, {cell: row.value for cell, row in self.rows}
        expected, covariance = self.belief
        surprises = np.array([values.get(cell, np.nan) for cell in cells]) - expected
        slopes = np.zeros(len(cells))
        if self.target in values:  # nothing else then matters
            slopes[0] = 1
        elif len(cells) > 1:
            slopes[1:] = weights(covariance, surprises[1:], move)
        figures = {
            cell: {"expected": e, "surprise": s, "weight": w, "impact": w * s + 0.0}
            for cell, e, s, w in zip(cells, expected, surprises, slopes, strict=True)
        }
        return [row._replace(**figures[cell]) if cell else row for cell, row in self.rows]


def moments(task: Task, prediction: Prediction) -> Gaussian:
    """The mean and covariance of a joint task's mixture, in the series' units."""
    assert prediction.extras is not None
    count = len(task.cells)
    means = np.asarray(prediction.extras["mean"][:, :count], float)
    within = np.asarray(prediction.extras["covariance"])[:, :count, :count].mean(0, dtype=float)
    centred = means - means.mean(0)
    shift, scale = (np.broadcast_to(x, count) for x in (task.shift, task.scale))
    covariance = within + centred.T @ centred / len(means)
    return Gaussian(shift + scale * means.mean(0), covariance * np.outer(scale, scale))


def weights(
    covariance: Float[np.ndarray, "1+release 1+release"],
    surprises: Float[np.ndarray, " release"],
    move: float,
) -> Float[np.ndarray, " release"]:
    """The regression of the first cell on all releases at once.

    A mixture over parameters is not quite linear, and its forecasts carry Monte Carlo error. So
    the weights get the smallest correction, in the surprises' own metric, that gives `move`.
    """
    sd = np.sqrt(np.maximum(np.diag(covariance)[1:], 0))
    sd = np.where(sd > 0, sd, 1.0)
    sides = np.column_stack([covariance[1:, 0], surprises]) / sd[:, None]
    solved = np.linalg.lstsq(covariance[1:, 1:] / np.outer(sd, sd), sides, rcond=1e-12)[0]
    slopes, direction = solved.T / sd
    if (length := direction @ surprises) < _LEAST_SURPRISE:
        return slopes
    return slopes + (move - slopes @ surprises) / length * direction
