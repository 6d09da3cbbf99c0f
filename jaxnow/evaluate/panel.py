"""Forecasts side by side, and the origins that the models have in common.

A *case* is one series, period and origin that has an outcome.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, TypeAlias, get_args

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from jaxnow.errors import InputError, suggest
from jaxnow.evaluate.scoring import TAIL_SCORES, tail_scores
from jaxnow.kernels.density.scores import covered, quantile_score
from jaxnow.models.bands import QUANTILES

Loss = Literal[
    "rmse", "mae", "crps", "log_score", "crps_left", "crps_right", "q05", "q16", "q50", "q84", "q95"
]
Key = Literal["horizon", "position", "day"]
By: TypeAlias = Key | Sequence[Key]

CASE = ["series", "period", "origin"]
BANDS = {"coverage_68": ("q16", "q84"), "coverage_90": ("q05", "q95")}
LEAST_SHARE = 0.25  # a model with fewer of a group's cases is set aside, and shrinks no sample


class Panel:
    """Each column of the rows as a matrix with a row a case and a column a model."""

    def __init__(
        self,
        rows: pd.DataFrame,
        models: list[str],
        densities: Callable[[pd.DataFrame], pd.DataFrame] = lambda rows: rows,
    ) -> None:
        self.rows, self.models, self._densities = rows, models, densities
        case = rows.groupby(CASE).ngroup().to_numpy()
        self.places = np.full((case.max(initial=-1) + 1, len(models)), -1)
        self.places[case, pd.Index(models).get_indexer(rows["model"])] = np.arange(len(rows))
        cases = rows.iloc[self.places.max(1, initial=-1)][[*CASE, "horizon", "position"]]
        day = cases["origin"].dt.day.where(~cases["origin"].dt.is_month_end, 31)
        self.cases = cases.assign(day=day).reset_index(drop=True)
        self.labels = {
            name: column.to_numpy(object) for name, column in self.cases.items() if name != "origin"
        }
        self._columns: dict[str, np.ndarray] = {}
        self._groups: dict[tuple[str, ...], list[Group]] = {}

    def __getitem__(self, name: str) -> Float[np.ndarray, "case model"]:
        if name not in self._columns:
            if name in TAIL_SCORES:
                values = self._tails[name]
            elif name == "doubtful":
                values = self.rows["status"] != "ok"
            else:
                values = self.rows[name] if name in self.rows else np.full(len(self.rows), np.nan)
            self._columns[name] = np.append(np.asarray(values, float), np.nan)[self.places]
        return self._columns[name]

    @cached_property
    def made(self) -> Bool[np.ndarray, "case model"]:
        return np.isfinite(self["mean"])

    @cached_property
    def _tails(self) -> pd.DataFrame:
        return tail_scores(self._densities(self.rows), self.rows["actual"].to_numpy())

    def groups(self, by: By) -> list["Group"]:
        keys = [by] if isinstance(by, str) else list(by)
        for key in keys:
            if key not in get_args(Key):
                raise InputError(
                    f"Forecasts cannot be grouped by '{key}'. {suggest(key, get_args(Key))}"
                )
        names = ("series", *keys)
        if names not in self._groups:
            self._groups[names] = list(self._grouped(names))
        return self._groups[names]

    def _grouped(self, names: tuple[str, ...]) -> Iterator["Group"]:
        members = defaultdict(list)
        for case, label in enumerate(zip(*(self.labels[name] for name in names), strict=True)):
            members[label].append(case)
        listed = {
            series: (self.places[self.labels["series"] == series] >= 0).any(0)
            for series in {label[0] for label in members}
        }
        for label in sorted(members):
            made = self.made[cases := np.array(members[label])]
            kept = made.sum(0) >= max(LEAST_SHARE * made.sum(0).max(), 1)
            common = cases[made[:, kept].all(1) & kept.any()]
            labels = dict(zip(names, label, strict=True))
            yield Group(self, labels, cases, common, listed[label[0]], kept)


@dataclass(frozen=True, eq=False)
class Group:
    """Cases of one series that are compared together."""

    panel: Panel
    labels: dict[str, Any]
    cases: Int[np.ndarray, " every_case"]
    common: Int[np.ndarray, " case"]  # those that every kept model forecast, in order of time
    listed: Bool[np.ndarray, " model"]  # the models that take this series as a target
    kept: Bool[np.ndarray, " model"]

    def __getitem__(self, name: str) -> Float[np.ndarray, "case model"]:
        """On the common cases; NaN for the models that are set aside."""
        return np.where(self.kept, self.panel[name][self.common], np.nan)

    def loss(self, loss: Loss) -> Float[np.ndarray, "case model"]:
        """Lower is better: the squared error for "rmse", and minus the log score."""
        if loss not in get_args(Loss):
            raise InputError(f"There is no loss '{loss}'. {suggest(loss, get_args(Loss))}")
        if loss in QUANTILES:
            return quantile_score(self[loss], QUANTILES[loss], self["actual"])
        if loss in ("rmse", "mae"):
            return np.abs(self["actual"] - self["mean"]) ** (2 if loss == "rmse" else 1)
        return -self[loss] if loss == "log_score" else self[loss]

    def score(self, loss: Loss) -> Float[np.ndarray, " model"]:
        mean = average(self.loss(loss))
        return np.sqrt(mean) if loss == "rmse" else -mean if loss == "log_score" else mean

    def coverage(self, band: str) -> Float[np.ndarray, " model"]:
        low, high = (self[name] for name in BANDS[band])
        return average(np.where(low < high, covered(low, high, self["actual"]), np.nan))

    def pit(self) -> Float[np.ndarray, "case model"]:
        """A point forecast has none."""
        return np.where(self["sd"] == 0, np.nan, self["pit"])

    @cached_property
    def last(self) -> Int[np.ndarray, " time"]:
        """Each target period's last place among the common cases."""
        labels = self.panel.labels["period"][self.common]
        return np.flatnonzero(labels != np.append(labels[1:], "")[: len(labels)])

    @property
    def periods(self) -> np.ndarray:
        return self.panel.labels["period"][self.common[self.last]]

    def by_period(self, values: Float[np.ndarray, "case model"]) -> Float[np.ndarray, "time model"]:
        """Forecasts of one period are not independent, so tests take their sum as one value.

        The sums are scaled so that their mean is that of all the cases.
        """
        if not len(values):
            return values
        starts = np.append(0, self.last[:-1] + 1)
        with np.errstate(invalid="ignore"):
            return np.add.reduceat(values, starts) * len(starts) / len(values)

    @property
    def horizon(self) -> int:
        """By how many periods the errors overlap."""
        return max(int(self.panel.labels["horizon"][self.cases].max()), 0)

    def frame(self, **columns: Any) -> pd.DataFrame:
        """A row for each model, with its count of common cases."""
        first = {**self.labels, "model": self.panel.models, "n": len(self.common) * self.kept}
        table = pd.DataFrame(first | columns)
        return table if self.listed.all() else table[self.listed]


def average(values: Float[np.ndarray, "case model"]) -> Float[np.ndarray, " model"]:
    """NaN for a model that lacks any value, since its mean would be of other cases."""
    with np.errstate(invalid="ignore"):
        return values.sum(0) / len(values)
