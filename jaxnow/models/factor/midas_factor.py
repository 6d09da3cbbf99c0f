"""The MIDAS factor model of Frale and Monteforte (2011), at the target's frequency."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import ArrayLike, Float, Int, PRNGKeyArray
from pydantic import Field

from jaxnow.data import Snapshot
from jaxnow.data import periods as calendar
from jaxnow.data.periods import MONTHS
from jaxnow.data.settings import Names
from jaxnow.kernels import Status, density, factor, state_space
from jaxnow.kernels.factor.midas import (
    Lagged,
    MidasFactor,
    estimate_midas_factor,
    one_factor,
    weighted_panel,
)
from jaxnow.kernels.factor.system import system
from jaxnow.kernels.midas.curves import Curve
from jaxnow.kernels.sample.surprises import extreme_scales
from jaxnow.models.base import CannotForecast, Cell, Fit, Model, Prediction, Request, Task
from jaxnow.models.midas import likelihood
from jaxnow.models.midas.alignment import Alignment, design_floats, most_lags
from jaxnow.models.midas.likelihood import Iterations, LagCounts
from jaxnow.models.padding import ladder, pad
from jaxnow.models.reasons import GAPPY
from jaxnow.models.screening import indicator_names


class Query(NamedTuple):
    data: Lagged
    cells: Int[ArrayLike, "cell 2"]


class FactorMidas(Model):
    """The target and each indicator's weighted lags share one factor; each has an AR(1) term.

    Attributes:
        indicators: The series that it reads besides the targets; "*" is every other one.
        weights: The lag curve: "exp_almon" or "beta".
        lags: Of each indicator: one number, or one for each frequency, as {"D": 63, "M": 6}. By
            default one target period's worth.
        factor_lags: The order of the factor's autoregression.
        starts: How many searches start from different points. The best is kept.
        max_iterations: The length of each search.
    """

    kind: ClassVar[str] = "midas_factor"
    host_keys: ClassVar[tuple[str, ...]] = ("indicators", "lags")

    indicators: Names = ()
    weights: Curve = "exp_almon"
    lags: LagCounts | None = None  # by default one target period's worth
    factor_lags: Annotated[int, Field(ge=1, le=12)] = 2
    starts: Annotated[int, Field(ge=1, le=6)] = 2
    max_iterations: Iterations = 500

    def floats_held(self, snapshot: Snapshot, request: Request) -> float:
        return design_floats(snapshot, request, most_lags(self.lags, snapshot, request))

    def prepare(self, snapshot: Snapshot, request: Request) -> list[Task]:
        names = indicator_names(self.indicators, snapshot, request)
        return [
            self._task(snapshot, target, names, request.periods(target), len(request.horizons))
            for target in filter(request.periods, request.targets)
        ]

    def _task(
        self, snapshot: Snapshot, target: str, names: list[str], periods: list[int], room: int
    ) -> Task:
        counts = likelihood.lag_counts(self.lags, snapshot, target, names)
        aligned = Alignment.of(
            snapshot, target, names, lags=counts, ar_lags=0, robust=self.robust, least=96
        )
        first, last = aligned.training.first, aligned.training.last
        if min(periods) < first:
            raise CannotForecast(f"a period asked for is before the sample of '{target}'")
        sample = self._lagged(aligned, aligned.size, current=False)
        notes = dict(aligned.left_out)
        for column, name in enumerate(names):
            if np.isnan(np.asarray(sample.layout.fine)[2 : last - first + 1, column + 1]).any():
                notes.setdefault(name, GAPPY)
        needed = max(*periods, calendar.period_of(aligned.training.frequency, snapshot.origin))
        extra = ladder(needed + 1 - first - aligned.size, 16)
        scales = factor.Scales._make(pad(part, aligned.size + extra, 1) for part in sample.scales)
        data = self._lagged(aligned, aligned.size + extra, current=True)._replace(scales=scales)
        places = pad([(period - first, 0) for period in periods], ladder(len(periods), room))
        cells = tuple(Cell(target, period) for period in periods)
        units = aligned.target.centre, aligned.target.spread
        return Task(sample, Query(data, places), last, cells, *units, notes, aligned)

    def _lagged(self, aligned: Alignment, rows: int, current: bool) -> Lagged:
        """In every row, an indicator is cut where its ragged edge cuts its latest period."""
        training, frequency = aligned.training, aligned.training.frequency
        first = training.first
        periods = first + np.arange(rows)
        target = (aligned.target.series if current else training).window(first, first + rows - 1)
        table = np.full((rows, len(aligned.names) + 1), np.nan)
        table[:, 0] = (target - aligned.target.centre) / aligned.target.spread
        lags = np.zeros((rows, len(aligned.names), max(aligned.counts, default=1)))
        for column, (name, count) in enumerate(zip(aligned.names, aligned.counts, strict=True)):
            if (one := aligned.indicators.get(name)) is None:
                continue
            newest = calendar.last_day(one.series.frequency, one.series.last)
            reached = int(calendar.period_of(frequency, newest))
            track = one.current_filled if current else one.sample_filled
            cut = track.lags(one.lead(frequency, reached).cutoff(frequency, periods), count)
            whole = ~np.isnan(cut).any(1) & (periods <= (reached if current else training.last))
            lags[whole, column, :count] = cut[whole]
            table[whole, column + 1] = cut[whole].mean(1)
        none = np.zeros((rows, 0)), np.zeros((0, 1))
        numbers = np.where(np.isnan(table), np.nan, np.arange(rows)[:, None])
        parts = (
            likelihood.rounded(np.nan_to_num(table[:, 0])),
            likelihood.rounded(lags),
            np.array(aligned.counts, int),
            factor.panel_of(numbers, *none, self.factor_lags),
            self._scales(table, MONTHS[frequency]),
        )
        return Lagged._make(parts)

    def _scales(self, table: Float[np.ndarray, "row series"], months: int) -> factor.Scales:
        if not self.robust:
            return factor.plain_scales(table, table[:, :0], 1)
        return extreme_scales(table, table[:, :0], np.zeros((0, 1)), 1, months)

    def fit(self, sample: Lagged, key: PRNGKeyArray) -> Fit:
        model, found = estimate_midas_factor(
            sample, self.weights, self.factor_lags, self.starts, self.max_iterations
        )
        status = jnp.maximum(
            Status.NOT_CONVERGED.unless(found.converged),
            Status.NOT_FINITE.unless(jnp.isfinite(found.value)),
        )
        parameters = model.parameters
        report = {
            "log_likelihood": found.value,
            "iterations": found.iterations,
            "series": jnp.column_stack(
                [parameters.loadings, parameters.persistence, jnp.sqrt(parameters.variance)]
            ),
            "transition": parameters.transition[0],
            "weights": model.weights,
            "spread": model.spread,
        }
        return Fit(model, status, report)

    def predict(self, posterior: MidasFactor, query: Query, key: PRNGKeyArray) -> Prediction:
        data, (parameters, *weights) = query.data, posterior
        mean, covariance = factor.cell_moments(
            parameters, one_factor(data), weighted_panel(data, *weights), data.scales, query.cells
        )
        return Prediction(density.mixture(mean[:, None], jnp.sqrt(jnp.diag(covariance))[:, None]))

    def table_task(self, task: Task, report: Mapping[str, np.ndarray]) -> Task:
        return replace(task, query=task.sample, cells=(), method="smooth")

    def smooth(self, posterior: MidasFactor, query: Lagged, key: PRNGKeyArray) -> Prediction:
        """The extra "factor" is its smoothed path, for the tables."""
        parameters, *weights = posterior
        built = system(parameters, one_factor(query), weighted_panel(query, *weights), query.scales)
        states = state_space.kalman_smoother(built.model, built.start, built.values)
        return Prediction(None, extras={"factor": states.mean[:, 0]})

    def tables(self, task: Task, report: Mapping[str, np.ndarray]) -> dict[str, pd.DataFrame]:
        aligned: Alignment = task.labels
        columns = {name: aligned.names.index(name) for name in aligned.indicators}
        rows = {aligned.training.name: (0, aligned.target.spread)} | {
            name: (i + 1, aligned.indicators[name].spread * report["spread"][i])
            for name, i in columns.items()
        }
        sign = -1 if report["series"][0, 0] < 0 else 1
        values = [report["series"][i] * (sign * unit, 1, unit) for i, unit in rows.values()]
        slopes = {f"lag {lag + 1}": slope for lag, slope in enumerate(report["transition"])}
        sample = aligned.training
        index = calendar.to_index(sample.frequency, np.arange(sample.first, sample.last + 1))
        weights = {
            name: pd.Series(report["weights"][i, : aligned.counts[i]])
            for name, i in columns.items()
        }
        return {
            "series": pd.DataFrame(values, list(rows), ["loading", "persistence", "shock_sd"]),
            "factor": pd.Series(slopes).to_frame("estimate"),
            "factors": pd.DataFrame({"factor 1": sign * report["factor"][: len(index)]}, index),
            **({"lag weights": pd.DataFrame(weights)} if weights else {}),
        }

    def fitted_values(self, task: Task, report: Mapping[str, np.ndarray], target: str) -> pd.Series:
        """The common component: what the smoothed factor explains."""
        periods = range(task.labels.training.first, task.labels.training.last + 1)
        common = report["series"][0, 0] * report["factor"][: len(periods)]
        return pd.Series(task.shift + task.scale * common, periods)
