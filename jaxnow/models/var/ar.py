"""The autoregressive benchmark."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar, Literal

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import PRNGKeyArray

from jaxnow.data import Snapshot
from jaxnow.kernels import var
from jaxnow.kernels.midas import forecast
from jaxnow.kernels.var.linearised import linearised
from jaxnow.models.base import Cell, Extremes, Fit, Lags, Prediction, Request, Task, extremes_under
from jaxnow.models.midas.likelihood import Errors
from jaxnow.models.midas.regression import Midas
from jaxnow.models.padding import pad
from jaxnow.models.screening import require_target
from jaxnow.models.var.conjugate import ConjugateVar
from jaxnow.models.var.data import VarData
from jaxnow.models.var.stacking import Stack

_FLAT = 1e4  # a tightness that leaves least squares as it is
_NO_SCALE = 1e-12
_ROOMS = (4, 16, 64)  # for lags


class AR(ConjugateVar):
    """An autoregression for each target, by least squares, with the flat prior's predictive.

    With `errors`, a GARCH `variance` or the `direct` form, it is a MIDAS without indicators.

    Attributes:
        lags: The order, or "bic" to choose it at each origin.
        max_lags: The highest order that "bic" tries.
        errors: "gaussian" or "student_t", by maximum likelihood; unset, least squares.
        variance: "constant", or "garch" for GARCH(1, 1).
        direct: Fit a regression for each horizon, in place of iterating the one-step model.
        bands: For least squares: "simulated" beyond the first step, or "analytic" for the iterated
            equation with the delta method's bands, which compiles in a quarter of the time.
        draws: How many paths are simulated beyond the first step.
    """

    kind: ClassVar[str] = "ar"
    host_keys: ClassVar[tuple[str, ...]] = ("lags", "max_lags")

    lags: Lags | Literal["bic"] = 2
    max_lags: Lags = 4
    errors: Errors | None = None
    variance: Literal["constant", "garch"] = "constant"
    direct: bool = False
    bands: Literal["simulated", "analytic"] = "simulated"

    @property
    def default_extremes(self) -> Extremes:
        return extremes_under(self.errors)

    @property
    def _conjugate(self) -> bool:
        return self.errors is None and self.variance == "constant" and not self.direct

    def optimised(self, method: str) -> bool:
        return not self._conjugate or (method != "fit" and self.bands == "simulated")

    def _regression(self, lags: int = 1) -> Midas:
        """Only its `prepare` reads `lags`: the other steps take them from their arrays."""
        return Midas(
            ar_lags=lags, errors=self.errors, variance=self.variance, extremes=self.extremes
        )

    def prepare(self, snapshot: Snapshot, request: Request) -> list[Task]:
        tasks: list[Task] = []
        for name in filter(request.periods, request.targets):
            most = self.max_lags if self.lags == "bic" else self.lags
            require_target(snapshot.training[name], 2 * most + 5)
            own = replace(request, targets=(name,))
            if self._conjugate:
                tasks += map(
                    _with_spare_lags, self.tasks(self._data(snapshot, name), snapshot, own, {})
                )
                continue
            model = self._regression(
                self._data(snapshot, name).lags if self.lags == "bic" else most
            )
            tasks += (
                model.prepare(snapshot, own) if self.direct else [_iterated(model, snapshot, own)]
            )
        return tasks

    def _data(self, snapshot: Snapshot, name: str) -> VarData:
        frequency = snapshot[name].frequency
        stack = Stack.of(snapshot, [name], [], frequency, finest=frequency)
        return VarData.of(stack, self.lags, self.max_lags, robust=self.robust)

    def fit(self, sample: Any, key: PRNGKeyArray) -> Fit:
        if not self._conjugate:
            return self._regression().fit(sample, key)
        lags = (sample.x != 0).any(0).sum(dtype=jnp.int32)
        dof = sample.observations - lags - 1
        spectrum = self.decompose(sample, _NO_SCALE)
        posterior = var.posterior_at(spectrum, jnp.asarray(_FLAT, dof.dtype), dof)
        return self.fitted(jax.tree.map(lambda part: part[None], posterior), sample, lags=lags)

    def predict(self, posterior: Any, query: Any, key: PRNGKeyArray) -> Prediction:
        if self._conjugate and self.bands == "analytic":
            recent, known, picks, *_, volatility = jax.tree.map(jnp.asarray, query)
            only = jax.tree.map(lambda part: part[0], posterior)
            steps = linearised(only, recent[:, 0], known[:, 0], volatility)
            return Prediction(jax.tree.map(lambda part: part[picks[:, 0]], steps))
        if self._conjugate:
            return super().predict(posterior, query, key)
        if self.direct:
            return self._regression().predict(posterior, query, key)
        recent, picks = jax.tree.map(jnp.asarray, query)
        return Prediction(forecast.iterated(key, posterior, recent, picks, self.draws))

    def table_task(self, task: Task, report: Mapping[str, np.ndarray]) -> Task | None:
        return None if self._conjugate else self._regression().table_task(task, report)

    def derivatives(self, posterior: None, query: Any, key: PRNGKeyArray) -> Prediction:
        return self._regression().derivatives(posterior, query, key)

    def tables(self, task: Task, report: Mapping[str, np.ndarray]) -> dict[str, pd.DataFrame]:
        return (
            super().tables(task, report)
            if self._conjugate
            else self._regression().tables(task, report)
        )

    def fitted_values(
        self, task: Task, report: Mapping[str, np.ndarray], target: str
    ) -> pd.Series | None:
        if self._conjugate:
            return super().fitted_values(task, report, target)
        return self._regression().fitted_values(task, report, target)


def _with_spare_lags(task: Task) -> Task:
    """With columns of zeros for further lags, which get no weight: orders share a program."""
    sample, query, lags = task.sample, task.query, task.labels.lags
    room = next(room for room in _ROOMS if room >= lags)
    rows = len(sample.y) + room - lags
    x, y, constant = (
        pad(pad(sample.x.T, room).T, rows),
        pad(sample.y, rows),
        pad(sample.constant, rows),
    )
    sample = sample._replace(x=x, y=y, constant=constant)
    return replace(task, sample=sample, query=query._replace(recent=pad(query.recent, room)))


def _iterated(model: Midas, snapshot: Snapshot, request: Request) -> Task:
    """The one-step regression, with a query for all the periods wanted."""
    (name,) = request.targets
    following, periods = snapshot[name].last + 1, request.periods(name)
    task = model.task(model.align(snapshot, name, []), following)
    regressors, ahead = task.query
    steps = np.array(periods) - following
    recent = (regressors.linear[1:, 0], ahead, np.asarray(steps.max() + 1), np.asarray(following))
    query = (forecast.Recent._make(recent), pad(steps, len(request.horizons)))
    return replace(task, query=query, cells=tuple(Cell(name, period) for period in periods))
