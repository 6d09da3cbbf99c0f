"""What goes into the engine, and what comes out."""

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
from jaxnow.models.combining import Combination
from jaxnow.models.panel import MemberForecast
from jaxnow.models.reasons import Reason
from jaxnow.models.restating import Restated
from jaxnow.models.screening import for_the_regime
from jaxnow.runs.parts import Arrays


@dataclass(frozen=True, eq=False)
class Job:
    """One model at one origin."""

    name: str
    model: Model
    snapshot: Snapshot
    request: Request
    tasks: Sequence[Task] | None = None  # in place of those that `prepare` would give
    questioned: bool = True  # whether more will be asked of its fits; if not, it may be recalled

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
    why: str = ""  # there is no density, or it is in doubt

    @property
    def status(self) -> str:
        """As forecasts.csv has it."""
        if self.density is None:
            return f"failed: {self.why}"
        return f"doubtful: {self.why}" if self.why else "ok"


class Answer(NamedTuple):
    """A task's raw result, as NumPy arrays. Its status is the worse of the fit's and its own."""

    task: Task
    prediction: Prediction
    report: Arrays
    fit_id: str

    @classmethod
    def of(cls, task: Task, stored: Arrays, fit_id: str) -> "Answer":
        return cls(task, prediction_of(stored), section("report", stored), fit_id)


class Notes(NamedTuple):
    """What the run folder's tables record of a result, besides its forecasts."""

    tasks: int
    left_out: dict[str, Reason]
    diagnostics: list[tuple[int, str, float]]  # the task, and a scalar of its fit's report
    weights: list[tuple[str, int, str, float]]  # series, period, member and weight
    contributions: list[tuple[str, int, str, float]]  # series, period, component and its part


@dataclass(frozen=True, eq=False)
class Result:
    job: Job
    answers: list[Answer]
    forecasts: dict[Cell, Forecast]  # one for every cell of the request

    @classmethod
    def of(cls, job: Job, answers: list[Answer], reason: str | None = None) -> "Result":
        """`reason` says why cells that no task answers have no forecast."""
        missing = Forecast(None, reason or "the model gave no forecast of this period")
        forecasts = dict.fromkeys(job.restated.needed(job.request.cells), missing)
        for task, prediction, _, _ in answers:
            status = Status(int(np.asarray(prediction.status)))
            if status.failed:
                forecasts |= dict.fromkeys(task.cells, Forecast(None, status.why))
                continue
            for cell, density in job.model.densities(task, prediction).items():
                forecasts[cell] = _checked(density, status)
        return cls(
            job, answers, {cell: _restored(job, cell, forecasts) for cell in job.request.cells}
        )

    @cached_property
    def notes(self) -> Notes:
        model, answers = self.job.model, self.answers
        left_out = {
            name: why if isinstance(why, Reason) else Reason("left out", why)
            for answer in answers
            for name, why in answer.task.left_out.items()
        }
        left_out |= {
            name: Reason("set aside", why) for name, why in self.job.snapshot.set_aside.items()
        }
        diagnostics = [
            (index, name, float(array))
            for index, answer in enumerate(answers)
            for name, array in answer.report.items()
            if array.ndim == 0
        ]
        weights = [
            (series, int(period), member, weight)
            for task, _, report, _ in answers
            if isinstance(model, Combination)
            for series, period in task.cells
            for member, weight in model.member_weights(task, report).items()
        ]
        contributions = [
            (series, int(period), name, float(part))
            for (series, period), parts in self.contributions().items()
            for name, part in parts.items()
        ]
        return Notes(len(answers), left_out, diagnostics, weights, contributions)

    @property
    def left_out(self) -> dict[str, Reason]:
        return self.notes.left_out

    def contributions(self) -> dict[Cell, dict[str, float]]:
        """Each forecast's mean by component, where the model has components."""
        own: dict[Cell, dict[str, float]] = {}
        for task, prediction, _, _ in self.answers:
            own |= self.job.model.contributions(task, prediction)
        made = (cell for cell, one in self.forecasts.items() if own and one.density is not None)
        found = {cell: self.job.restated.contributions(cell, own) for cell in made}
        return {cell: parts for cell, parts in found.items() if parts}


def _restored(job: Job, cell: Cell, forecasts: dict[Cell, Forecast]) -> Forecast:
    """A wanted cell's forecast, from those of the cells that the model was asked for."""
    if cell.series not in job.restated.parents:
        return forecasts[cell]
    parts = [forecasts[source] for source in job.restated.sources(cell)]
    worst = max(parts, key=lambda part: (part.density is None, bool(part.why)))
    if worst.density is None:
        return worst
    try:
        found = job.restated.forecast(cell, [MemberForecast.of(part.density) for part in parts])
    except CannotForecast as error:
        return Forecast(None, str(error))
    return Forecast(Predictive._make(found._replace(scale=np.abs(found.scale))), worst.why)


def _checked(density: Predictive, status: Status) -> Forecast:
    """Without its empty components, and a failure unless it is a proper density."""
    table = np.array(density, float)
    table = table if table[0].all() else table[:, table[0] != 0]
    if not (table.size and np.isfinite(table[:3]).all() and (table[3] > 0).all()):
        return Forecast(None, Status.NOT_FINITE.why)
    weight, loc, scale, dof = table
    return Forecast(Predictive(weight / weight.sum(), loc, np.abs(scale), dof), status.why)
