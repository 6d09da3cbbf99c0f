"""McAlinn's (2022) frequency projection: a regression whose coefficients and variance drift."""

from collections.abc import Mapping
from typing import Annotated, ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Float, Int, PRNGKeyArray
from pydantic import Field

from jaxnow.data import Snapshot
from jaxnow.data import periods as calendar
from jaxnow.data.settings import Names
from jaxnow.kernels import Status, density, dlm
from jaxnow.kernels.sample.scales import is_outlier
from jaxnow.models.bands import by_period
from jaxnow.models.base import Cell, Draws, Fit, Model, Prediction, Request, Task
from jaxnow.models.combination.base import Discount
from jaxnow.models.midas.alignment import Alignment, Design, design_floats, most_lags
from jaxnow.models.screening import indicator_names

_AR_LAGS = 3
_MOST_TERMS = 3  # of a daily or weekly indicator's lag polynomial
_PRIOR_DOF, _PRIOR_VARIANCE = 2.0, 0.5
_LEAST_DOF = 3.0  # of a forecast, so that its variance is finite
_PATHS = ("mean", "sd", "variance")


class Regression(NamedTuple):
    x: Float[np.ndarray, "state row"]
    y: Float[np.ndarray, " row"]
    weight: Float[np.ndarray, " row"]
    length: Int[np.ndarray, ""]


class _Labels(NamedTuple):
    periods: list[str]
    terms: list[str]
    used: np.ndarray


class DLM(Model):
    """A direct regression on the indicators' latest values; without any, on its own three lags.

    Its predictive is one Student-t in closed form, so `draws` changes nothing.

    Attributes:
        indicators: The series that it reads besides the targets; "*" is every other one.
        lags: Of each indicator, back from its ragged edge; by default one target period's worth.
        ar_lags: The target's own lags; by default none, or without indicators `lags` or 3.
        leads: The most months of the period forecast that indicators may show; by default all.
        state_discount: How much of what is known of the coefficients a period keeps; 1 holds them
            fixed.
        volatility_discount: The same for the variance.
        prior_scale: The coefficients' prior sd at the start, in error standard deviations.
        draws: Unused.
    """

    kind: ClassVar[str] = "dlm"
    host_keys: ClassVar[tuple[str, ...]] = ("indicators", "lags", "ar_lags", "leads", "draws")
    number_keys: ClassVar[tuple[str, ...]] = (
        "state_discount",
        "volatility_discount",
        "prior_scale",
    )

    indicators: Names = ()
    lags: Annotated[int, Field(ge=1, le=1000)] | None = None
    ar_lags: Annotated[int, Field(ge=0, le=24)] | None = None
    leads: Annotated[int, Field(ge=0, le=12)] | None = None
    state_discount: Discount = 0.99
    volatility_discount: Discount = 0.95
    prior_scale: Annotated[float, Field(gt=0, le=1e3)] = 1.0
    draws: Draws = 2

    @property
    def _discounts(self) -> dlm.Discounts:
        return dlm.Discounts(self.state_discount, self.volatility_discount)

    def floats_held(self, snapshot: Snapshot, request: Request) -> float:
        """The filter holds a few of the states' covariances for every period."""
        lags = most_lags(self.lags, snapshot, request)
        slow = sum(seen.frequency in calendar.MONTHS for seen in snapshot.series.values())
        states = (slow - 1) * min(self.lags or 3, lags) + (len(snapshot) - slow) * _MOST_TERMS
        rows = max(len(snapshot[request.targets[0]]), 256)
        return 3 * rows * states**2 + design_floats(snapshot, request, lags)

    def prepare(self, snapshot: Snapshot, request: Request) -> list[Task]:
        names = indicator_names(self.indicators, snapshot, request)
        alone = self.lags or _AR_LAGS
        ar_lags = (0 if names else alone) if self.ar_lags is None else self.ar_lags
        tasks = []
        for target in filter(request.periods, request.targets):
            aligned = Alignment.of(
                snapshot,
                target,
                names,
                lags=self.lags or (lambda per_period: per_period),
                ar_lags=ar_lags,
                robust=self.robust,
                least=256,
            )
            for period in request.periods(target):
                design = aligned.design(period, self.leads)
                tasks.append(self._task(snapshot, aligned, design, Cell(target, period)))
        return tasks

    def _task(self, snapshot: Snapshot, aligned: Alignment, design: Design, cell: Cell) -> Task:
        rows, query = design.sample, design.query
        own = np.vstack([rows.own, query.own])
        x = np.concatenate([rows.x, query.x[None]])
        columns = [np.ones((len(own), 1)), own]
        terms = [
            "constant",
            *(f"{cell.series}(-{design.distance + i})" for i in range(own.shape[1])),
        ]
        used = [True] * len(terms)
        for index, (name, count) in enumerate(zip(aligned.names, aligned.counts, strict=True)):
            lags = x[:, index, :count]
            if snapshot[name].frequency in calendar.MONTHS or count <= _MOST_TERMS:
                terms += [f"{name}[{lag}]" for lag in range(count)]
            else:
                basis = np.polynomial.legendre.legvander(np.linspace(-1, 1, count), _MOST_TERMS - 1)
                lags = lags @ basis / np.sqrt(count)
                terms += [f"{name}[degree {degree}]" for degree in range(_MOST_TERMS)]
            columns.append(lags)
            used += [bool(rows.active[index])] * lags.shape[1]
        regressors = np.hstack(columns)
        weight = rows.mask.copy()
        if self.robust:
            weight[rows.mask] = ~is_outlier(rows.y[rows.mask])
        frequency = snapshot[cell.series].frequency
        periods = [calendar.label(frequency, p) for p in range(design.first, design.last + 1)]
        return Task(
            Regression(regressors[:-1].T, rows.y, weight.astype(float), rows.length),
            (regressors[-1], query.ahead),
            design.last,
            (cell,),
            aligned.target.centre,
            aligned.target.spread,
            design.left_out,
            _Labels(periods, terms, np.array(used)),
        )

    def fit(self, sample: Regression, key: PRNGKeyArray) -> Fit:
        belief = _filter(sample, self._discounts, self.prior_scale).at(-1)
        status = Status.CHOLESKY_FAILED.unless(jnp.isfinite(belief.root).all())
        return Fit(belief, status, {"observations": sample.weight.sum()})

    def predict(
        self, posterior: dlm.Belief, query: tuple[np.ndarray, np.ndarray], key: PRNGKeyArray
    ) -> Prediction:
        loc, scale, dof = dlm.forecast(posterior, jnp.asarray(query[0]), self._discounts, query[1])
        return Prediction(density.mixture(loc[None, None], scale, jnp.maximum(dof, _LEAST_DOF)))

    def table_task(self, task: Task, report: Mapping[str, np.ndarray]) -> Task:
        return Task(None, task.sample, task.period, (), method="smoothed")

    def smoothed(self, posterior: None, sample: Regression, key: PRNGKeyArray) -> Prediction:
        paths = dlm.smooth(_filter(sample, self._discounts, self.prior_scale), self._discounts)
        return Prediction(None, extras=dict(zip(_PATHS, paths, strict=True)))

    def tables(self, task: Task, report: Mapping[str, np.ndarray]) -> dict[str, pd.DataFrame]:
        """Smoothed paths. Coefficients are in the target's units for one sd of a regressor."""
        periods, terms, used = task.labels
        mean, sd, variance = (report[name].astype(float).T[-len(periods) :] for name in _PATHS)
        mean = task.scale * mean + task.shift * (np.arange(len(terms)) == 0)
        return {
            "coefficients": pd.DataFrame(mean, periods, terms).loc[:, used],
            "coefficients_sd": pd.DataFrame(task.scale * sd, periods, terms).loc[:, used],
            "volatility": pd.DataFrame({"sd": task.scale * np.sqrt(variance)}, periods),
        }

    def fitted_values(self, task: Task, report: Mapping[str, np.ndarray], target: str) -> pd.Series:
        """The regression under the smoothed coefficients."""
        periods, _, used = task.labels
        x, rows = task.sample.x.T[: len(periods), used], task.sample.weight[: len(periods)] > 0
        return by_period((self.tables(task, report)["coefficients"] * x).sum(axis=1)[rows])


def _filter(sample: Regression, discounts: dlm.Discounts, prior_scale: float) -> dlm.Filtered:
    # The last column must be the last period, so the padding goes in front.
    start = len(sample.y) - sample.length
    x, y, weight = (jnp.roll(part, start, axis=-1) for part in sample[:3])
    zero = jnp.zeros(len(x), y.dtype)
    prior = dlm.Prior(zero, zero + prior_scale**-2, _PRIOR_DOF, _PRIOR_VARIANCE)
    return dlm.filter_(x, y, weight, prior, discounts, start)
