"""The mixed-frequency dynamic factor model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Literal

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import PRNGKeyArray
from pydantic import BeforeValidator, Field

from jaxnow.data import Observed, Snapshot
from jaxnow.data import periods as calendar
from jaxnow.data.periods import MONTHS, PER_YEAR, Frequency
from jaxnow.data.settings import Names
from jaxnow.data.transforms import GROWTH
from jaxnow.errors import InputError, suggest
from jaxnow.kernels import density, factor, volatility
from jaxnow.kernels.disaggregation.algebra import spread as spread_misses
from jaxnow.kernels.volatility.process import Variance
from jaxnow.models.bands import summed_months
from jaxnow.models.base import Cell, Draws, Fit, Prediction, Request, Task
from jaxnow.models.by_month import MonthlyPath
from jaxnow.models.factor import estimation
from jaxnow.models.factor.data import FactorData, Query, Sample
from jaxnow.models.joint import JointModel
from jaxnow.models.screening import indicator_names

_MOST_FACTORS = 24
_LARGE = 50
_BAND = 1.645


def _pairs(blocks: Any) -> Any:
    return sorted(blocks.items()) if isinstance(blocks, Mapping) else blocks


Blocks = Annotated[tuple[tuple[str, Names], ...], BeforeValidator(_pairs)]


@dataclass(frozen=True, eq=False)
class _Labels:
    names: tuple[str, ...]
    active: np.ndarray
    targets: tuple[str, ...]
    coarse: tuple[str, ...]
    factors: list[str]  # without the trends, which follow them
    frequency: Frequency
    span: tuple[int, int]
    units: tuple[np.ndarray, np.ndarray]
    widths: tuple[int, ...]
    published: Mapping[str, Observed]  # the targets


class DynamicFactors(JointModel):
    """Common factors in a VAR, and an AR(1) term of its own for each series.

    Attributes:
        indicators: The series that it reads besides the targets; "*" is every other one.
        factors: How many factors all series load on. "auto" is 1 below 20 series, 2 below 50, else
            4.
        blocks: Further factors by name, each with the series that load on it.
        lags: The order of the factors' VAR.
        averages: Less frequent series that are plain means of their months. The others are growth
            rates, with Mariano and Murasawa's (2003) weights.
        method: "em" for maximum likelihood (Bańbura and Modugno, 2014), or "gibbs".
        trend: Give each target a drifting long-run mean; by default only under "gibbs".
        trend_sd: That mean's monthly step, in standard deviations of the target.
        floor: The least idiosyncratic variance under EM, as a share of the series' own AR(1) error
            variance. "auto" is 0.1, or 0.5 from 50 series on; 0 is plain maximum likelihood.
        tolerance: EM stops when three steps gain less log likelihood than this for each value.
        max_iterations: The most steps of EM.
        variance: Under "gibbs", the shocks' volatility: "random_walk", "stochastic" or "constant".
        draws: Under "gibbs", how many draws are kept over two chains.
    """

    kind: ClassVar[str] = "dfm"
    host_keys: ClassVar[tuple[str, ...]] = ("indicators",)

    indicators: Names = ()
    factors: Annotated[int, Field(ge=1, le=_MOST_FACTORS)] | Literal["auto"] = "auto"
    blocks: Blocks = ()
    lags: Annotated[int, Field(ge=1, le=12)] = 2
    averages: Names = ()
    method: Literal["em", "gibbs"] = "em"
    trend: bool | None = None
    trend_sd: Annotated[float, Field(gt=0, le=1)] = 0.01
    floor: Annotated[float, Field(ge=0, lt=1)] | Literal["auto"] = "auto"
    tolerance: Annotated[float, Field(gt=0, le=0.1)] = 1e-5
    max_iterations: Annotated[int, Field(ge=1, le=100_000)] = 500
    variance: Variance | None = None
    draws: Draws = 1000

    @property
    def paths_wanted(self) -> int:
        return self.draws

    def __check_init__(self) -> None:
        if self.method == "em" and self.variance not in (None, "constant"):
            raise InputError(f'variance = "{self.variance}" needs method = "gibbs".')
        for block, members in self.blocks:
            if not members:
                raise InputError(f"the block '{block}' has no series. List some, or remove it.")

    @property
    def _drifts(self) -> bool:
        return self.method == "gibbs" if self.trend is None else self.trend

    @property
    def _law(self) -> volatility.Volatility:
        return volatility.Volatility(
            self.variance or "random_walk",
            "outliers" if self.robust else "gaussian",
            level_mean=-1.0,
            level_sd=2.0,
            step_scale=0.2,
            constant_shape=1.0,
            constant_rate=0.1,
        )

    def prepare(self, snapshot: Snapshot, request: Request) -> list[Task]:
        room = len(request.targets) * len(request.horizons)
        return [self._task(snapshot, request, request.cells, room, "predict")]

    def prepare_joint(self, snapshot: Snapshot, request: Request, cells: Sequence[Cell]) -> Task:
        return self._task(snapshot, request, cells, 16, "joint")

    def _task(
        self, snapshot: Snapshot, request: Request, cells: Sequence[Cell], room: int, method: str
    ) -> Task:
        indicators = indicator_names(self.indicators, snapshot, request)
        data = FactorData.of(
            snapshot, request.targets, indicators, self.averages, self.lags, self.robust
        )
        factors, structure = self._structure(data)
        recent = estimation.RECENT if self.method == "gibbs" else None
        query = data.query(structure, cells, max(room, 1), recent)
        coarse = data.names[data.fine :]
        labels = _Labels(
            data.names,
            data.active,
            data.targets,
            coarse,
            factors,
            data.frequency,
            data.span,
            data.units,
            data.widths,
            {name: data.snapshot[name] for name in data.targets},
        )
        sample, units = data.sample(structure), data.units_of(cells)
        return Task(sample, query, data.span[1], tuple(cells), *units, data.notes(), labels, method)

    def _structure(self, data: FactorData) -> tuple[list[str], factor.Structure]:
        """The global factors, then one for each block, then a trend for each target."""
        names = data.names
        for key, members in (("averages", self.averages), *(("blocks", m) for _, m in self.blocks)):
            for name in sorted(set(members) - set(names)):
                raise InputError(
                    f"`{key}` names '{name}', which is neither a target nor among the "
                    f"`indicators`. {suggest(name, names)}"
                )
        automatic = 1 if len(names) < 20 else 2 if len(names) < _LARGE else 4
        count = automatic if self.factors == "auto" else self.factors
        most = min(len(names), _MOST_FACTORS)
        if count + len(self.blocks) > most:
            raise InputError(
                f"{count + len(self.blocks)} factors are too many for {len(names)} series. Keep "
                f"`factors` plus the number of `blocks` to at most {most}."
            )
        trends = [(target,) for target in data.targets if self._drifts]
        groups = [*[names] * count, *(members for _, members in self.blocks), *trends]
        index = np.arange(len(groups))
        system, drifts = np.maximum(index, count - 1), index >= len(groups) - len(trends)
        loads = np.array([[name in group for group in groups] for name in names])
        parts = (
            loads,
            (system[:, None] == system) & ~drifts,
            drifts * self.trend_sd * MONTHS[data.frequency] ** 0.5,
            np.flatnonzero(loads[: data.fine].any(0)),
        )
        labels = [*(f"factor {k + 1}" for k in range(count)), *(name for name, _ in self.blocks)]
        return labels, factor.Structure._make(parts)

    def fit(self, sample: Sample, key: PRNGKeyArray) -> Fit:
        if self.method == "em":
            # Large panels hold clusters of near copies, each of which would take a factor.
            automatic = 0.5 if sample.panel.fine.shape[1] >= _LARGE else 0.1
            floor = automatic if self.floor == "auto" else self.floor
            return estimation.fit_by_em(
                sample, self.lags, floor, self.tolerance, self.max_iterations
            )
        return estimation.fit_by_gibbs(key, sample, self.lags, self._law, self.draws)

    def predict(self, posterior: Any, query: Query, key: PRNGKeyArray) -> Prediction:
        mean, covariance = estimation.moments(posterior, query, self._law)
        spread = jnp.sqrt(jnp.maximum(jnp.diagonal(covariance, axis1=1, axis2=2), 0))
        return Prediction(density.mixture(mean.T, spread.T * query.widening[:, None]))

    def joint(self, posterior: Any, query: Query, key: PRNGKeyArray) -> Prediction:
        mean, covariance = estimation.moments(posterior, query, self._law)
        return Prediction(None, extras={"mean": mean, "covariance": covariance})

    def tables(self, task: Task, report: Mapping[str, np.ndarray]) -> dict[str, pd.DataFrame]:
        labels: _Labels = task.labels
        (centre, spread), count = labels.units, len(labels.factors)
        index = calendar.to_index(labels.frequency, np.arange(labels.span[0], labels.span[1] + 1))
        mean, sd = (report[name][: len(index)] for name in ("path_mean", "path_sd"))

        def bands(name: str, column: int, shift: float, scale: float) -> dict[str, np.ndarray]:
            return _bands(name, shift + scale * mean[:, column], abs(scale) * sd[:, column])

        columns = [labels.names.index(target) for target in labels.targets]
        loadings = report["loadings"][:, :count]
        # A factor's sign is arbitrary: let it rise with the first target, or else with its block.
        leaning = np.where(loadings[columns[0]] != 0, loadings[columns[0]], loadings.sum(0))
        sign = np.where(leaning < 0, -1.0, 1.0)
        paths: dict[str, dict[str, np.ndarray]] = {"factors": {}, "latent": {}, "trend": {}}
        for k, name in enumerate(labels.factors):
            paths["factors"] |= bands(name, k, 0, sign[k])
        offset = report["loadings"].shape[1]
        for k, (name, column) in enumerate(zip(labels.targets, columns, strict=True)):
            units = centre[column], spread[column]
            if name in labels.coarse:
                paths["latent"] |= self._latent_columns(task, report, name)
            if self._drifts:
                paths["trend"] |= bands(name, offset + len(columns) + k, *units)
        own = {"persistence": report["persistence"], "shock_sd": report["shock_sd"] * spread}
        scaled = loadings * sign * spread[:, None]
        return {
            "loadings": pd.DataFrame(scaled, labels.names, labels.factors)[labels.active],
            "idiosyncratic": pd.DataFrame(own, labels.names)[labels.active],
            **{name: pd.DataFrame(table, index) for name, table in paths.items() if table},
        }

    def _latent(
        self, task: Task, report: Mapping[str, np.ndarray], target: str
    ) -> tuple[np.ndarray, np.ndarray]:
        """A coarse target's mean and sd in each row, which meet all its published values.

        The fit discounts an extreme value and leaves out a listed one. What it misses of them goes
        to the rows of which it is least sure.
        """
        labels: _Labels = task.labels
        (first, last), column = labels.span, labels.names.index(target)
        centre, spread = (part[column] for part in labels.units)
        place = report["loadings"].shape[1] + labels.targets.index(target)
        mean, sd = (
            spread * report[name][: last + 1 - first, place].astype(float)
            for name in ("path_mean", "path_sd")
        )
        mean, seen, rule = centre + mean, labels.published[target], _rule(task, target)
        ends = (seen.periods + 1) * labels.widths[column] - 1 - first
        inside = (ends >= len(rule) - 1) & (ends < len(mean))
        weights = np.zeros((inside.sum(), len(mean)))
        np.put_along_axis(weights, ends[inside, None] - np.arange(len(rule)), rule, 1)
        misses = seen.values[inside] - weights @ mean
        return mean + spread_misses(misses, weights, sd**2 + 1e-9 * spread**2), sd

    def _latent_columns(
        self, task: Task, report: Mapping[str, np.ndarray], target: str
    ) -> dict[str, np.ndarray]:
        """At the target's own rate, and then as the plain change from one row to the next."""
        labels: _Labels = task.labels
        (mean, sd), seen = self._latent(task, report, target), labels.published[target]
        columns = _bands(target, mean, sd)
        if target in self.averages or seen.transform == "yoy" or seen.cumulate > 1:
            return columns
        step = "month" if labels.frequency == "M" else "quarter"
        width = labels.widths[labels.names.index(target)]
        if seen.transform not in GROWTH:
            return columns | {f"{target}, change on the {step} before": mean / width}
        years = PER_YEAR[seen.frequency] if seen.transform == "saar" else 1
        change = mean / (width * years * seen.scale)
        percent = 100 * (np.expm1(change) if seen.transform == "dlog" else change)
        return columns | {f"{target}, % on the {step} before": percent}

    def by_month(
        self, task: Task, report: Mapping[str, np.ndarray], target: str
    ) -> MonthlyPath | None:
        labels: _Labels = task.labels
        if labels.frequency != "M" or target in self.averages:
            return None
        seen = labels.published[target]
        return MonthlyPath.of(seen, labels.span[0], *self._latent(task, report, target))

    def fitted_values(self, task: Task, report: Mapping[str, np.ndarray], target: str) -> pd.Series:
        """The common component: what the smoothed factors, and any trend, explain."""
        labels: _Labels = task.labels
        (first, last), column = labels.span, labels.names.index(target)
        loadings = report["loadings"][column]
        common = report["path_mean"][: last - first + 1, : len(loadings)] @ loadings
        weights = _rule(task, target) if target in labels.coarse else np.ones(1)
        centre, spread = (part[column] for part in labels.units)
        return centre + spread * summed_months(common, last, weights, labels.widths[column])


def _rule(task: Task, target: str) -> np.ndarray:
    """The weights of a coarse target's rows in its value, the newest first."""
    return np.trim_zeros(np.asarray(task.sample.panel.weights)[task.labels.coarse.index(target)])


def _bands(name: str, mean: np.ndarray, sd: np.ndarray) -> dict[str, np.ndarray]:
    return {name: mean, f"{name} q05": mean - _BAND * sd, f"{name} q95": mean + _BAND * sd}
