"""The MIDAS-GAS model of Gorgi, Koopman and Li (2019)."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Float, Int, PRNGKeyArray
from pydantic import Field

from jaxnow.data import Snapshot
from jaxnow.data.observed import overlapping
from jaxnow.data.periods import MONTHS
from jaxnow.data.settings import Names
from jaxnow.errors import InputError
from jaxnow.kernels.midas.curves import Curve
from jaxnow.kernels.midas.errors import predictive
from jaxnow.kernels.score_driven import estimation, location_scale, simulation
from jaxnow.models.bands import by_period
from jaxnow.models.base import (
    Cell,
    Draws,
    Extremes,
    Fit,
    Model,
    Prediction,
    Request,
    Task,
    extremes_under,
)
from jaxnow.models.midas import likelihood
from jaxnow.models.midas.alignment import Alignment, Design, design_floats, most_lags
from jaxnow.models.midas.likelihood import Errors, Iterations, LagCounts, Leads, Starts
from jaxnow.models.midas.tables import (
    Labels,
    derivative_extras,
    derivative_task,
    score_driven_tables,
)
from jaxnow.models.padding import ladder, pad
from jaxnow.models.screening import indicator_names

_Order = Annotated[int, Field(ge=1, le=6)]
_EDGE = 8  # room for the periods between the sample's end and the origin


class Sample(NamedTuple):
    problem: estimation.Problem
    log_spread: Float[np.ndarray, ""]


class Query(NamedTuple):
    edge: simulation.Edge
    picks: Int[np.ndarray, " pick"]


class MidasGas(Model):
    """A mean and a variance that follow the scores of the target and of its indicators.

    Attributes:
        indicators: The series that it reads besides the targets; "*" is every other one.
        mean: "stationary", "integrated" (a unit root) or "constant".
        variance: "score" or "constant".
        errors: "student_t" or "gaussian".
        order: How many lags of the mean, and of the scores, move the mean.
        weights: The lag curve: "exp_almon", "beta" or "bridge" (equal weights).
        lags: Of each indicator: one number, or one for each frequency, as {"D": 63, "M": 6}. By
            default one target period's worth.
        leads: The most months of the period forecast that indicators may show; by default all.
        centre: Give the indicators means of their own, which the paper does not.
        likelihood_weight: The weight, from 0 to 1, of the indicators' likelihood; or "cv" to choose
            it.
        starts: How many searches start from different points. The best is kept.
        max_iterations: The length of each search.
        draws: How many paths are simulated.
        optimiser: "bfgs", or the name of any optimiser in optax, such as "lbfgs" or "adam".
        learning_rate: Of an optax optimiser, in rough standard errors; by default 0.1, and for
            "lbfgs" its line search.
    """

    kind: ClassVar[str] = "midas_gas"
    host_keys: ClassVar[tuple[str, ...]] = ("indicators", "lags", "leads")

    indicators: Names = ()
    mean: estimation.Mean = "stationary"
    variance: Literal["score", "constant"] = "score"
    errors: Errors = "student_t"
    order: tuple[_Order, _Order] = (1, 1)  # the mean's own lags, and its scores'
    weights: Curve | Literal["bridge"] = "exp_almon"
    lags: LagCounts | None = None  # by default one target period's worth
    leads: Leads | None = None
    centre: bool = True  # the paper gives indicators no mean of their own
    likelihood_weight: Annotated[float, Field(ge=0, le=1)] | Literal["cv"] = 0.0
    starts: Starts = 4
    max_iterations: Iterations = 500
    draws: Draws = 2000
    optimiser: str = "bfgs"
    learning_rate: Annotated[float, Field(gt=0, le=100)] | None = None

    @property
    def default_extremes(self) -> Extremes:
        return extremes_under(self.errors)

    def __check_init__(self) -> None:
        likelihood.optimiser(self.optimiser, self.learning_rate)
        if self.indicators and self.mean == "constant" and self.variance == "constant":
            raise InputError(
                "with a constant `mean` and `variance`, the indicators have nothing to move. "
                "Drop one of those keys, or the indicators."
            )
        if self.likelihood_weight != 0 and not self.indicators:
            raise InputError("`likelihood_weight` weighs the indicators. Add some, or drop it.")

    @property
    def _curve(self) -> Curve:
        return "beta" if self.weights == "beta" else "exp_almon"

    def floats_held(self, snapshot: Snapshot, request: Request) -> float:
        return design_floats(snapshot, request, most_lags(self.lags, snapshot, request))

    def prepare(self, snapshot: Snapshot, request: Request) -> list[Task]:
        names, tasks = indicator_names(self.indicators, snapshot, request), []
        for target in filter(request.periods, request.targets):
            lags = likelihood.lag_counts(self.lags, snapshot, target, names)
            alignment = Alignment.of(
                snapshot, target, names, lags=lags, ar_lags=0, robust=self.robust, least=96
            )
            groups = defaultdict(list)
            for period in request.periods(target):
                groups[self._anchor(alignment, period)].append(period)
            tasks += [self._task(alignment, *group, request.horizons) for group in groups.items()]
        return tasks

    def _anchor(self, alignment: Alignment, period: int) -> int:
        """The last period, up to this one, that the indicators reach. They are simulated after it.

        The model is fitted with the indicators shifted as they stand to this period.
        """
        frequency, following = alignment.training.frequency, alignment.target.series.last + 1
        leads = [one.lead(frequency, period, self.leads) for one in alignment.indicators.values()]
        if not leads:
            return following
        behind = (-max(leads).months - 1) // MONTHS[frequency]
        return max(period - max(behind, 0), following)

    def _task(
        self, alignment: Alignment, anchor: int, periods: list[int], horizons: tuple[int, ...]
    ) -> Task:
        design = alignment.design(anchor, self.leads)
        training, target = alignment.training, alignment.target
        # A row's indicators drive the next row's state, so the filter can start a period earlier.
        first = max(design.first - 1, training.first)
        span = np.arange(first, design.last + 1)
        x = alignment.lagged(design.leads, span[1:])[0]
        data = self._data(alignment, training.window(first, design.last), x, alignment.size)
        level, levels = self._levels(alignment)
        problem = estimation.Problem.of(
            data,
            level,
            levels,
            mean=self.mean,
            order=self.order,
            moving_scale=self.variance == "score",
            fat=self.errors == "student_t" or self.robust,
            curved=self.weights != "bridge",
            weight=1.0 if self.likelihood_weight == "cv" else self.likelihood_weight or None,
        )
        likelihood.require_rows(data.seen, estimation.free_parameters(problem), training.name)
        picks = pad(np.array(periods) - design.last, len(horizons))
        return Task(
            Sample(problem, np.asarray(np.log(target.spread))),
            Query(self._edge(alignment, design, anchor, max(periods), max(horizons)), picks),
            design.last,
            tuple(Cell(training.name, period) for period in periods),
            target.centre * self.centre,
            target.spread,
            design.left_out,
            Labels(alignment, first),
        )

    def _edge(
        self, alignment: Alignment, design: Design, anchor: int, last: int, horizon: int
    ) -> simulation.Edge:
        seen, span = alignment.target.series, np.arange(design.last, last)
        y = seen.window(design.last, last - 1)
        y[overlapping(seen.frequency, span, alignment.training.masked)] = np.nan
        x = alignment.lagged(design.leads, np.arange(design.last, anchor) + 1, current=True)[0]
        size = ladder(len(span), max(horizon, 0) + _EDGE)
        counts = map(np.asarray, (len(x), len(span), design.last))
        data = self._data(alignment, y, x, size)
        return simulation.Edge._make((data, pad(span > seen.last, size), *counts))

    def _levels(self, alignment: Alignment) -> tuple[float, np.ndarray]:
        """The means that the target and the indicators keep, over their spreads."""
        series = [alignment.target, *map(alignment.indicators.get, alignment.names)]
        levels = [0.0 if self.centre or one is None else one.centre / one.spread for one in series]
        return float(likelihood.rounded(levels[0])), likelihood.rounded(levels[1:])

    def _data(
        self, alignment: Alignment, y: np.ndarray, x: np.ndarray, size: int
    ) -> location_scale.Data:
        target, counts = alignment.target, np.array(alignment.counts, int)
        level, levels = self._levels(alignment)
        x = pad(x, size) + levels[:, None] * (np.arange(x.shape[2])[None] < counts[:, None])
        values = likelihood.rounded(np.nan_to_num((y - target.centre) / target.spread + level))
        lagged = np.ascontiguousarray(np.moveaxis(likelihood.rounded(x), 0, -1))
        return location_scale.Data._make(
            (pad(values, size), pad(~np.isnan(y), size), lagged, counts)
        )

    def fit(self, sample: Sample, key: PRNGKeyArray) -> Fit:
        problem, log_spread = jax.tree.map(jnp.asarray, sample)
        optimiser = likelihood.optimiser(self.optimiser, self.learning_rate)
        settings = (self._curve, self.starts, self.max_iterations, optimiser)
        if self.likelihood_weight == "cv":
            weight, found = estimation.cross_validate(problem, *settings)
            problem = problem._replace(weight=weight)
        else:
            found = estimation.estimate(problem, *settings)
        own = estimation.evaluate(found.point, problem, self._curve).log_density.sum()
        free, rows = estimation.free_mask(problem), problem.data.seen.sum()
        status, report = likelihood.outcome(found, own, rows, free, log_spread)
        if problem.weight is not None:
            report["likelihood_weight"] = problem.weight
        return Fit(simulation.filtered(found.point, problem, self._curve), status, report)

    def predict(
        self, posterior: simulation.Filtered, query: Query, key: PRNGKeyArray
    ) -> Prediction:
        edge, picks = jax.tree.map(jnp.asarray, query)
        mean, variance = simulation.simulate(key, posterior, edge, picks, self.draws)
        return Prediction(predictive(mean, variance, posterior.parameters.tail))

    def table_task(self, task: Task, report: Mapping[str, np.ndarray]) -> Task:
        problem = task.sample.problem._replace(weight=report.get("likelihood_weight"))
        return derivative_task(task, problem, report["point"])

    def derivatives(self, posterior: None, query: Any, key: PRNGKeyArray) -> Prediction:
        problem, point = query
        return derivative_extras(lambda x: estimation.evaluate(x, problem, self._curve), point)

    def tables(self, task: Task, report: Mapping[str, np.ndarray]) -> dict[str, pd.DataFrame]:
        problem = task.sample.problem
        return score_driven_tables(problem, task.labels, report, self.centre)

    def fitted_values(self, task: Task, report: Mapping[str, np.ndarray], target: str) -> pd.Series:
        return by_period(self.tables(task, report)["paths"]["mean"])
