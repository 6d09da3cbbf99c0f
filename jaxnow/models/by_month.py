"""What a model says of the months within its quarterly target."""

from collections.abc import Mapping
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np
from jaxtyping import Float

from jaxnow.data import Observed
from jaxnow.models.base import Task

# The log growth over a quarter that one unit of the transformed, unscaled target stands for.
_LOG_GROWTH = {"dlog": 1.0, "pct": 1.0, "saar": 0.25}


class MonthlyPath(NamedTuple):
    """The target's log growth on the month before, from the month `first` on."""

    first: int
    mean: Float[np.ndarray, " month"]
    sd: Float[np.ndarray, " month"]

    @classmethod
    def of(
        cls, target: Observed, first: int, mean: np.ndarray, sd: np.ndarray
    ) -> "MonthlyPath | None":
        """From months whose weighted mean is the target, if that is a growth rate."""
        unit = log_growth_per_unit(target) / 3
        return cls(first, unit * mean, abs(unit) * sd) if unit else None


Slopes = Mapping[str, float]
"""By indicator: the target's move for one unit of the indicator, aggregated over the quarter."""


@runtime_checkable
class ByMonth(Protocol):
    def by_month(
        self, task: Task, report: Mapping[str, np.ndarray], target: str
    ) -> MonthlyPath | Slopes | None:
        """A quarterly target's own months, or else its equation; None if the fit has neither."""


def log_growth_per_unit(target: Observed) -> float:
    """For small rates; 0 unless the series is a growth rate on the period before."""
    return _LOG_GROWTH.get(target.transform, 0.0) / target.scale * (target.cumulate == 1)
