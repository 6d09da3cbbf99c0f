"""What goes into the engine, and what comes out."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from jaxnow.data import Snapshot
from jaxnow.engine.batch import prediction_of, section
from jaxnow.kernels import Status
from jaxnow.kernels.density import Predictive
from jaxnow.models import CannotForecast, Cell, Model, Prediction, Request, Task
from jaxnow.models.panel import MemberForecast
from jaxnow.models.restating import Restated
from jaxnow.models.screening import for_the_regime
from jaxnow.runs.store import Arrays


@dataclass(frozen=True, eq=False)
class Job:
    """One model at one origin."""

    name: str
    model: Model
    snapshot: Snapshot
    request: Request
    tasks: Sequence[Task] | None = None  # in place of those that `prepare` would give

    def __post_init__(self) -> None:
        object.__setattr__(self, "model", for_the_regime(self.model, self.snapshot))

    @cached_property
    def restated(self) -> Restated:
        """The snapshot and the request as the model sees them."""
        return Restated.of(self.model, self.snapshot, self.request)

    def prepare(self) -> Sequence[Task]:
        """The model's tasks. It may raise `CannotForecast`."""
        if not self.request.cells:
            return []
        return self.model.prepare(self.restated.snapshot, self.restated.request)


class Forecast(NamedTuple):
    density: Predictive | None  # NumPy arrays, in the series' units
    status: str


class Answer(NamedTuple):
    """A task's raw result, as NumPy arrays. Its status is the worse of the fit's and its own."""

    task: Task
    prediction: Prediction
    report: Arrays
    fit_id: str

    @classmethod
    def of(cls, task: Task, stored: Arrays, fit_id: str) -> "Answer":
        return cls(task, prediction_of(stored), section("report", stored), fit_id)


@dataclass(frozen=True, eq=False)
class Result:
    job: Job
    answers: list[Answer]
    forecasts: dict[Cell, Forecast]  # one for every cell of the request

    @classmethod
    def of(cls, job: Job, answers: list[Answer], reason: str | None = None) -> "Result":
        """`reason` says why cells that no task answers have no forecast."""
        missing = Forecast(None, f"failed: {reason or 'the model gave no forecast of this period'}")
        forecasts: dict[Cell, Forecast] = defaultdict(lambda: missing)
        for task, prediction, _, _ in answers:
            status = Status(int(np.asarray(prediction.status)))
            if status.failed:
                forecasts |= dict.fromkeys(task.cells, Forecast(None, status.message))
                continue
            for cell, density in job.model.densities(task, prediction).items():
                forecasts[cell] = _checked(density, status)
        return cls(
            job, answers, {cell: _restored(job, cell, forecasts) for cell in job.request.cells}
        )

    @property
    def left_out(self) -> dict[str, str]:
        notes = {name: why for answer in self.answers for name, why in answer.task.left_out.items()}
        return notes | self.job.snapshot.set_aside

    def contributions(self) -> dict[Cell, dict[str, float]]:
        """Each forecast's mean by component, where the model has components.

        Of a cell that is computed from several periods, the rest is what was already published.
        """
        job, found = self.job, {}
        own: dict[Cell, dict[str, float]] = {}
        for task, prediction, _, _ in self.answers:
            own |= job.model.contributions(task, prediction)
        for cell, (density, _) in self.forecasts.items() if own else ():
            sources = [own.get(source) for source in job.restated.sources(cell)]
            if density is None or not all(sources):
                continue
            table = np.array([list(parts.values()) for parts in sources if parts])
            mean, slopes = job.restated.linearised(cell, table.sum(1))
            found[cell] = dict(zip(sources[0] or (), slopes @ table, strict=True))
            if cell.series in job.restated.parents:
                found[cell]["already published"] = mean - slopes @ table.sum(1)
        return found


def _restored(job: Job, cell: Cell, forecasts: dict[Cell, Forecast]) -> Forecast:
    """A wanted cell's forecast, from those of the cells that the model was asked for."""
    if cell.series not in job.restated.parents:
        return forecasts[cell]
    parts = [forecasts[source] for source in job.restated.sources(cell)]
    worst = max(parts, key=lambda part: (part.density is None, part.status != Status.OK.message))
    if worst.density is None:
        return worst
    try:
        found = job.restated.forecast(cell, [MemberForecast.of(part.density) for part in parts])
    except CannotForecast as error:
        return Forecast(None, f"failed: {error}")
    return Forecast(Predictive._make(found._replace(scale=np.abs(found.scale))), worst.status)


def _checked(density: Predictive, status: Status) -> Forecast:
    """Without its empty components, and a failure unless it is a proper density."""
    used = np.asarray(density.weight) != 0
    weight, loc, scale, dof = (np.asarray(part, float)[used] for part in density)
    if not (len(weight) and np.isfinite([weight, loc, scale]).all() and (dof > 0).all()):
        return Forecast(None, Status.NOT_FINITE.message)
    return Forecast(Predictive(weight / weight.sum(), loc, np.abs(scale), dof), status.message)  # type: ignore[arg-type]
