"""The forecasts that any model has to beat: the random walk and the historical mean."""

from collections.abc import Mapping
from typing import Annotated, ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import lax
from jaxtyping import Array, Float, Int, PRNGKeyArray
from pydantic import Field

from jaxnow.data import Observed, Snapshot
from jaxnow.kernels import density
from jaxnow.kernels.sample.scales import without_outliers
from jaxnow.models.base import (
    CannotForecast,
    Cell,
    Fit,
    Model,
    Prediction,
    Request,
    Restating,
    Task,
)
from jaxnow.models.padding import ladder, pad
from jaxnow.models.screening import require_target

_LEAST_ERRORS = 4
_LEAST_DOF = 3.0  # so that a forecast has a variance


class _Errors(NamedTuple):
    """Past errors in the target's standard deviations, NaN where there is none."""

    values: Float[np.ndarray, "step time"]
    estimated: Float[np.ndarray, ""]  # how many means they were fitted with


class _Labels(NamedTuple):
    fitted: pd.Series  # one step ahead, by period
    level: float  # the forecast, which is the same for every period
    steps: int


class _Yardstick(Model):
    """One level for all coming periods, with a Student-t from the rule's own past errors.

    With n errors of k estimated means, s² is their sum of squares over n - k, and the forecast has
    scale s·√(1 + k/n) and n - k degrees of freedom, as under a flat prior. Errors h steps ahead
    overlap, so they count as n / h. Under `extremes = "learn"`, outliers among them are left out.
    """

    restating: ClassVar[Restating] = "never"

    def _task(
        self,
        request: Request,
        training: Observed,
        errors: Float[np.ndarray, "step time"],
        estimated: int,
        steps: Int[np.ndarray, " cell"],
        labels: _Labels,
    ) -> Task:
        errors = without_outliers(errors.T) if self.robust else errors.T
        if np.isfinite(errors[:, steps]).sum(0).min() < _LEAST_ERRORS:
            raise CannotForecast(
                f"the target '{training.name}' is too short to show the errors of a forecast "
                f"{steps.max() + 1} periods ahead. Supply more history"
            )
        spread = float(training.values.std())
        padded = pad(errors / spread, ladder(len(errors), 256), np.nan).T
        sample = _Errors(padded, np.asarray(float(estimated)))
        cells = tuple(Cell(training.name, period) for period in request.periods(training.name))
        query = pad(steps, ladder(len(steps), len(request.horizons)))
        return Task(sample, query, training.last, cells, labels.level, spread, labels=labels)

    def fit(self, sample: _Errors, key: PRNGKeyArray) -> Fit:
        errors, estimated = map(jnp.asarray, sample)
        count = jnp.isfinite(errors).sum(1).astype(errors.dtype)
        dof = jnp.maximum(count - estimated, 1)
        # No horizon is taken to be easier than a shorter one.
        sd = lax.cummax(jnp.sqrt(jnp.nansum(errors**2, 1) / dof))
        scale = sd * jnp.sqrt(1 + estimated / jnp.maximum(count, 1))
        dof = jnp.maximum(dof / jnp.arange(1, len(dof) + 1, dtype=dof.dtype), _LEAST_DOF)
        return Fit((scale, dof), 0, {"sd": sd, "observations": count[0]})

    def predict(
        self, posterior: tuple[Array, Array], query: Array, key: PRNGKeyArray
    ) -> Prediction:
        scale, dof = (jnp.asarray(part)[query, None] for part in posterior)
        return Prediction(density.mixture(jnp.zeros_like(scale), scale, dof))

    def fitted_values(self, task: Task, report: Mapping[str, np.ndarray], target: str) -> pd.Series:
        return task.labels.fitted


class RandomWalk(_Yardstick):
    """No change: every coming period gets the mean of the target's last few values.

    The density is a Student-t whose scale is the root mean square of this rule's past errors at
    the same horizon.

    Attributes:
        periods: How many values are averaged. 1 is the plain random walk; a year's worth (4 or 12)
            gives Atkeson and Ohanian's (2001) forecast of inflation.
    """

    kind: ClassVar[str] = "random_walk"
    host_keys: ClassVar[tuple[str, ...]] = ("periods",)

    periods: Annotated[int, Field(ge=1, le=240)] = 1

    def prepare(self, snapshot: Snapshot, request: Request) -> list[Task]:
        tasks = []
        for name in filter(request.periods, request.targets):
            training, current = snapshot.training[name], snapshot[name]
            require_target(training, self.periods + _LEAST_ERRORS)
            steps = np.maximum(np.array(request.periods(name)) - current.last - 1, 0)
            calendar = np.arange(training.first, training.last + 1)
            values = pd.Series(training.window(training.first, training.last), calendar)
            level = values.dropna().rolling(self.periods).mean().reindex(calendar)
            room = ladder(int(steps.max()) + 1, max(*request.horizons, 0) + 3)
            errors = np.stack([values - level.shift(step + 1) for step in range(room)])
            now = float(current.values[-self.periods :].mean())
            labels = _Labels(level.shift(1).dropna(), now, int(steps.max()) + 1)
            tasks.append(self._task(request, training, errors, 0, steps, labels))
        return tasks

    def tables(self, task: Task, report: Mapping[str, np.ndarray]) -> dict[str, pd.DataFrame]:
        rows = [f"{step + 1} ahead" for step in range(task.labels.steps)]
        return {"errors": pd.DataFrame({"sd": task.scale * report["sd"][: len(rows)]}, rows)}


class Mean(_Yardstick):
    """The target's mean over the sample, with the flat prior's Student-t as its density.

    It has no settings of its own. `window` makes it a rolling mean.
    """

    kind: ClassVar[str] = "mean"

    def prepare(self, snapshot: Snapshot, request: Request) -> list[Task]:
        tasks = []
        for name in filter(request.periods, request.targets):
            training = snapshot.training[name]
            require_target(training)
            level, steps = float(training.values.mean()), np.zeros(len(request.periods(name)), int)
            labels = _Labels(pd.Series(level, training.periods), level, 1)
            errors = (training.values - level)[None]
            tasks.append(self._task(request, training, errors, 1, steps, labels))
        return tasks

    def tables(self, task: Task, report: Mapping[str, np.ndarray]) -> dict[str, pd.DataFrame]:
        estimates = {"mean": task.labels.level, "sd": task.scale * float(report["sd"][0])}
        return {"estimates": pd.Series(estimates).to_frame("estimate")}
