"""MIDAS regressions (Ghysels, Santa-Clara and Valkanov, 2004), one for each horizon."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, get_args

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Float, Int, PRNGKeyArray
from pydantic import Field

from jaxnow.data import Snapshot
from jaxnow.data.settings import Names
from jaxnow.kernels.midas import basis, forecast, regression
from jaxnow.kernels.midas.bases import Basis
from jaxnow.kernels.midas.curves import Curve
from jaxnow.models.bands import by_period
from jaxnow.models.base import Cell, Extremes, Fit, Model, Prediction, Request, Task, extremes_under
from jaxnow.models.midas import likelihood
from jaxnow.models.midas.alignment import Alignment, Design, design_floats, most_lags
from jaxnow.models.midas.likelihood import Errors, Iterations, LagCounts, Leads, Starts
from jaxnow.models.midas.tables import Labels, derivative_extras, derivative_task, regression_tables
from jaxnow.models.screening import indicator_names


class Sample(NamedTuple):
    problem: regression.Problem
    length: Int[np.ndarray, ""]
    log_spread: Float[np.ndarray, ""]


class Query(NamedTuple):
    regressors: regression.Regressors
    ahead: Int[np.ndarray, ""]


class Midas(Model):
    """A target on its own lags and on weighted lags of indicators, each up to its ragged edge.

    Attributes:
        indicators: The series that it reads besides the targets; "*" is every other one.
        weights: A curve ("exp_almon", "beta") or a linear scheme ("unrestricted", "bridge",
            "almon", "legendre", "bernstein", "fourier").
        lags: Of each indicator: one number, or one for each frequency, as {"D": 63, "M": 6}. By
            default two target periods' worth, or one with several blocks.
        blocks: More than one gives the multiplicative form: one curve, and a slope for each block
            of lags.
        degree: Of a polynomial or Fourier scheme.
        ar_lags: The target's own lags.
        leads: The most months of the period forecast that indicators may show; by default all.
        errors: "gaussian" or "student_t", by maximum likelihood; unset, least squares.
        variance: "constant", or "garch" for GARCH(1, 1).
        starts: How many searches start from different points. The best is kept.
        max_iterations: The length of each search.
    """

    kind: ClassVar[str] = "midas"
    host_keys: ClassVar[tuple[str, ...]] = ("indicators", "lags", "ar_lags", "leads", "degree")

    indicators: Names = ()
    weights: Curve | Basis = "exp_almon"
    lags: LagCounts | None = None  # in a block; by default two target periods' worth, or one
    blocks: Annotated[int, Field(ge=1, le=24)] = 1  # more give the multiplicative form
    degree: Annotated[int, Field(ge=0, le=10)] = 2
    ar_lags: Annotated[int, Field(ge=0, le=60)] = 1
    leads: Leads | None = None
    errors: Errors | None = None  # unset: least squares
    variance: Literal["constant", "garch"] = "constant"
    starts: Starts = 4
    max_iterations: Iterations = 500

    @property
    def default_extremes(self) -> Extremes:
        return extremes_under(self.errors)

    @property
    def _fat(self) -> bool:
        return self.errors == "student_t" or self.robust

    @property
    def _least_squares(self) -> bool:
        return self.errors is None and self.variance == "constant" and not self._fat

    @property
    def _curve(self) -> Curve:
        return "beta" if self.weights == "beta" else "exp_almon"

    def floats_held(self, snapshot: Snapshot, request: Request) -> float:
        lags = most_lags(self.lags, snapshot, request, 2) * self.blocks
        return design_floats(snapshot, request, lags, self.weights == "unrestricted")

    def prepare(self, snapshot: Snapshot, request: Request) -> list[Task]:
        names, tasks = indicator_names(self.indicators, snapshot, request), []
        for target in filter(request.periods, request.targets):
            alignment = self.align(snapshot, target, names)
            tasks += [self.task(alignment, period) for period in request.periods(target)]
        return tasks

    def align(self, snapshot: Snapshot, target: str, names: list[str]) -> Alignment:
        cover = 2 if self.blocks == 1 else 1
        counts = likelihood.lag_counts(self.lags, snapshot, target, names, cover)
        lags = {name: count * self.blocks for name, count in counts.items()}
        return Alignment.of(
            snapshot, target, names, lags=lags, ar_lags=self.ar_lags, robust=self.robust, least=96
        )

    def task(self, alignment: Alignment, period: int) -> Task:
        """The direct regression for one period."""
        design, target = alignment.design(period, self.leads), alignment.target
        rows, name = design.sample, alignment.training.name
        counts = rows.counts // self.blocks
        bases = None
        if self.weights not in get_args(Curve):
            pairs = zip(counts.tolist(), alignment.per_period, strict=True)
            bases = [basis(self.weights, n, self.degree, each) for n, each in pairs]  # type: ignore[arg-type]
        y, own, x = map(likelihood.rounded, (rows.y, rows.own, rows.x))
        regressors = self._regressors(rows.mask, own, x, counts, bases)
        fields = (
            y,
            rows.mask,
            regressors,
            counts[: len(regressors.x)],
            np.asarray(self.variance == "garch"),
            np.asarray(self._fat),
        )
        problem = regression.Problem._make(fields)
        likelihood.require_rows(rows.mask, regression.free_parameters(problem), name)
        return Task(
            Sample(problem, rows.length, np.asarray(np.log(target.spread))),
            self._query(design, counts, bases),
            design.last,
            (Cell(name, period),),
            target.centre,
            target.spread,
            design.left_out,
            Labels(alignment, design.first, design.distance, self.blocks, bases),
        )

    def _query(self, design: Design, counts: np.ndarray, bases: list[np.ndarray] | None) -> Query:
        own, x, ahead, _ = design.query
        return Query(self._regressors(np.ones(1), own[None], x[None], counts, bases), ahead)

    def _regressors(
        self,
        constant: np.ndarray,
        own: np.ndarray,
        x: Float[np.ndarray, "row indicator lag"],
        counts: np.ndarray,
        bases: list[np.ndarray] | None,
    ) -> regression.Regressors:
        """A basis turns an indicator's lags into linear columns; a curve needs them all."""
        linear = [constant[None], own.T]
        curved = len(counts) if bases is None else 0
        lagged = np.zeros((curved, max(counts[:curved], default=1), self.blocks, len(x)))
        for column, count in enumerate(counts):
            blocks = x[:, column, : count * self.blocks].reshape(len(x), self.blocks, count)
            if bases is None:
                lagged[column, :count] = blocks.T
            else:
                linear.append((blocks @ bases[column]).reshape(len(x), -1).T)
        return regression.Regressors._make((np.concatenate(linear), lagged))

    def fit(self, sample: Sample, key: PRNGKeyArray) -> Fit:
        problem, length, log_spread = jax.tree.map(jnp.asarray, sample)
        # Without lag curves, starts differ only in their GARCH parameters, of which there are two.
        count = self.starts if len(problem.counts) else min(self.starts, 2)
        found, unit = regression.estimate(problem, self._curve, count, self.max_iterations)
        path = regression.evaluate(found.point, problem, unit, self._curve)
        free = regression.free_mask(problem)
        status, report = likelihood.outcome(
            found, found.value, problem.seen.sum(), free, log_spread
        )
        report["unit"] = unit[None]
        if self._least_squares:
            return Fit(forecast.LeastSquares.of(path, problem, self._curve), status, report)
        return Fit(forecast.Fitted.of(path, problem, length), status, report)

    def predict(
        self, posterior: forecast.Fitted | forecast.LeastSquares, query: Query, key: PRNGKeyArray
    ) -> Prediction:
        regressors, ahead = jax.tree.map(jnp.asarray, query)
        if isinstance(posterior, forecast.LeastSquares):
            return Prediction(posterior.predictive(regressors))
        return Prediction(posterior.predictive(regressors, ahead))

    def table_task(self, task: Task, report: Mapping[str, np.ndarray]) -> Task:
        return derivative_task(task, task.sample.problem, report["point"], report["unit"][0])

    def derivatives(self, posterior: None, query: Any, key: PRNGKeyArray) -> Prediction:
        problem, point, unit = query
        return derivative_extras(
            lambda x: regression.evaluate(x, problem, unit, self._curve), point
        )

    def tables(self, task: Task, report: Mapping[str, np.ndarray]) -> dict[str, pd.DataFrame]:
        return regression_tables(task.sample.problem, task.labels, report)

    def fitted_values(self, task: Task, report: Mapping[str, np.ndarray], target: str) -> pd.Series:
        return by_period(self.tables(task, report)["paths"]["mean"])
