"""One model against its benchmark, over all periods and without the extreme ones."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxnow.data import periods as calendar
from jaxnow.evaluate import significance
from jaxnow.evaluate.comparison import Comparison
from jaxnow.evaluate.panel import LEAST_SHARE, Group, Loss, Panel
from jaxnow.evaluate.significance import LEAST_PERIODS

_EXTREME = 4  # robust standard deviations
_NORMAL_IQR = 1.349


class Standing(NamedTuple):
    periods: int
    error: float  # the RMSE
    benchmark_error: float
    ratio: float
    p_value: float  # of equal squared errors
    covered: float  # the share of outcomes in the 90% band


def extreme_years(outcomes: pd.Series) -> list[int]:
    """The years of the far-out outcomes, given by period, and of the half year after each.

    Forecasts of that half year start from the extreme value. A series that moves slowly is judged
    by its changes.
    """
    values = outcomes.sort_index()
    if len(values) < LEAST_PERIODS:
        return []
    judged = min(values, values.diff().dropna(), key=_spread)
    spread = _spread(judged) or judged.std()
    years = set()
    for label in judged.index[(judged - judged.median()).abs() > _EXTREME * spread]:
        frequency, period = calendar.parse(label)
        wake = max(calendar.PER_YEAR[frequency] // 2, 1)
        years |= {int(calendar.label(frequency, period + step)[:4]) for step in (0, wake)}
    return sorted(years & {int(label[:4]) for label in values.index})


def _spread(values: pd.Series) -> float:
    return float(np.ptp(np.percentile(values, [25, 75]))) / _NORMAL_IQR


@dataclass(frozen=True, eq=False)
class TrackRecord:
    """Of a comparison of one series. Every figure is over the origins common to all its models."""

    comparison: Comparison
    headline: str | None
    loss: Loss = "rmse"

    @property
    def _panel(self) -> Panel:
        return self.comparison._panel

    @cached_property
    def horizons(self) -> dict[int, Group]:
        """Those with enough periods to judge, nearest to the nowcast first."""
        groups = {one.labels["horizon"]: one for one in self._panel.groups("horizon")}
        order = sorted(groups, key=lambda horizon: (abs(horizon), -horizon))
        return {h: groups[h] for h in order if len(groups[h].periods) >= LEAST_PERIODS}

    @property
    def main(self) -> Group:
        return next(iter(self.horizons.values()))

    @cached_property
    def positions(self) -> dict[int, Group]:
        """Without those that only a late release made, whose few origins would mislead."""
        groups = {one.labels["position"]: one for one in self._panel.groups("position")}
        least = max(LEAST_SHARE * max(len(one.periods) for one in groups.values()), LEAST_PERIODS)
        return {key: one for key, one in groups.items() if len(one.periods) >= least}

    @cached_property
    def outcomes(self) -> pd.Series:
        return self.comparison.rows.groupby("period")["actual"].last()

    @cached_property
    def extremes(self) -> list[int]:
        return extreme_years(self.outcomes)

    @cached_property
    def _calm(self) -> np.ndarray:
        return np.array(
            [int(label[:4]) not in self.extremes for label in self._panel.labels["period"]]
        )

    def ordinary(self, group: Group) -> Group:
        return replace(group, common=group.common[self._calm[group.common]])

    @cached_property
    def ranking(self) -> list[str]:
        """The models that are compared at the main horizon, best first."""
        scores = self.main.score(self.loss) * (-1 if self.loss == "log_score" else 1)
        order = np.argsort(scores, kind="stable")
        return [self.comparison.models[i] for i in order if self.main.kept[i]]

    @cached_property
    def model(self) -> str:
        """The headline, or else the benchmark's best rival."""
        if self.headline in self.ranking:
            return str(self.headline)
        return min(self.ranking, key=lambda name: name == self.comparison.benchmark)

    @property
    def rivalled(self) -> bool:
        """Whether there is a benchmark to hold the model against."""
        return self.model != self.comparison.benchmark and bool(self.main.kept[0])

    def standing(self, group: Group) -> Standing:
        place = self.comparison.models.index(self.model)
        errors, losses = group.score("rmse"), group.by_period(group.loss("rmse"))
        with np.errstate(all="ignore"):
            ratio, gaps = errors[place] / errors[0], losses[:, [place]] - losses[:, :1]
        p_value = significance.diebold_mariano(gaps, group.horizon)[1, 0] if place else np.nan
        covered = group.coverage("coverage_90")[place]
        return Standing(len(losses), errors[place], errors[0], ratio, p_value, covered)
