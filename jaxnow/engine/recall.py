"""Finding a job's result by its settings, its code and the data that it sees, with no `prepare`.

The engine finds a fit by its prepared arrays. That is exact, but preparing costs more than many
fits do, and a pool asks for decades of its members' past at every nowcast.
"""

import json
from collections.abc import Callable
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np

from jaxnow.data import periods as calendar
from jaxnow.engine.fingerprints import fingerprint
from jaxnow.engine.identity import FOREIGN, model_id
from jaxnow.engine.plan import Plan
from jaxnow.engine.results import Answer, Forecast, Job, Result
from jaxnow.engine.runner import Engine
from jaxnow.files import code_digest, digest
from jaxnow.kernels.density import Predictive
from jaxnow.models import Cell
from jaxnow.runs.store import Arrays

_PART = 256  # results in one file


class Notes(NamedTuple):
    """What the run folder's tables record of a result, besides its forecasts."""

    tasks: int
    left_out: dict[str, str]
    diagnostics: list[tuple[int, str, float]]  # the task, and a scalar of its fit's report
    weights: list[tuple[str, str, str, float]]  # series, period, member and weight
    contributions: list[tuple[str, str, str, float]]  # series, period, component and its part

    @classmethod
    def of(cls, result: Result) -> "Notes":
        if isinstance(result, _Recalled):
            return result.notes
        job, answers = result.job, result.answers
        diagnostics = [
            (index, name, float(array))
            for index, answer in enumerate(answers)
            for name, array in answer.report.items()
            if array.ndim == 0
        ]
        weights = [
            (series, calendar.label(job.snapshot[series].frequency, period), member, float(weight))
            for answer in (answers if job.model.combines() else ())
            for series, period in answer.task.cells
            for member, weight in job.model.member_weights(answer.task, answer.report).items()
        ]
        contributions = [
            (series, calendar.label(job.snapshot[series].frequency, period), name, float(part))
            for (series, period), parts in result.contributions().items()
            for name, part in parts.items()
        ]
        return cls(len(answers), result.left_out, diagnostics, weights, contributions)


class Recall:
    """A plan's results in an engine's store, each under a hash of all that it depends on."""

    def __init__(self, plan: Plan, engine: Engine) -> None:
        self._plan, self._engine = plan, engine
        self._unsaved: dict[str, Arrays] = {}
        code = code_digest("data")  # a model's id covers the other layers
        self._common = fingerprint(code, plan.settings, engine.seed, engine.settings.precision)
        self._model = cache(lambda name: model_id(plan.models[name]))
        self._series = cache(lambda name, *when: fingerprint(plan.dataset.seen(name, *when)))

    def key(
        self, name: str, day: int, replay_until: int, bounded: bool, *more: object
    ) -> str | None:
        """For `Plan.job` of these arguments; `more` is what a combination's panels are made from.

        A user's own model has no key, since its `prepare` may read anything.
        """
        plan, model = self._plan, self._plan.models[name]
        if self._model(name).startswith(FOREIGN):
            return None
        seen = [
            self._series(series, when, replay_until)
            for when in sorted({day, plan.refit_day(model, day)})
            for series in plan.names(model)
        ]
        # Which periods are asked for, and what a file said of them, the snapshot does not tell.
        targets = plan.dataset.as_of(day, model.targets or (), replay_until)
        asked = plan.snapshot(model, day, replay_until) if model.reads_forecasts else targets
        request = plan.request(model, asked, bounded)
        return digest(self._common, self._model(name), fingerprint(name, day, request, more), *seen)

    def __contains__(self, key: str | None) -> bool:
        return key is not None and key in self._engine.store

    def get(self, key: str | None, job: Callable[[], Job]) -> Result:
        """The stored result; or, should its file be damaged, a new one."""
        if key is not None and (stored := self._engine.store.get(key)) is not None:
            return _Recalled(stored, job, self._engine)
        (result,) = self._engine.run([job()])
        self.put(key, result)
        return result

    def put(self, key: str | None, result: Result) -> None:
        if key is None:
            return
        densities = [one.density or np.zeros((4, 0)) for one in result.forecasts.values()]
        cells = [
            (cell.series, int(cell.period), one.status, len(density[0]))
            for (cell, one), density in zip(result.forecasts.items(), densities, strict=True)
        ]
        text = json.dumps([cells, Notes.of(result)])
        self._unsaved[key] = {
            "text": np.frombuffer(text.encode(), np.uint8),
            "densities": np.hstack([np.zeros((4, 0)), *map(np.asarray, densities)]),
        }
        if len(self._unsaved) >= _PART:
            self.save()

    def save(self) -> None:
        self._engine.store.put(self._unsaved)
        self._unsaved = {}


class _Recalled(Result):
    """A stored result. Its job and its answers are made again only if they are asked for."""

    def __init__(self, stored: Arrays, job: Callable[[], Job], engine: Engine) -> None:
        cells, notes = json.loads(stored["text"].tobytes())
        parts = np.split(stored["densities"], np.cumsum([cell[-1] for cell in cells], dtype=int), 1)
        forecasts = {
            Cell(series, period): Forecast(Predictive(*part) if size else None, status)
            for (series, period, status, size), part in zip(cells, parts, strict=False)
        }
        self.__dict__.update(forecasts=forecasts, notes=Notes(*notes), _job=job, _engine=engine)
        engine.counts["reused"] += self.notes.tasks

    notes: Notes
    _job: Any
    _engine: Engine

    @property
    def left_out(self) -> dict[str, str]:
        return self.notes.left_out

    @cached_property
    def job(self) -> Job:  # type: ignore[override]
        return self._job()

    @cached_property
    def answers(self) -> list[Answer]:  # type: ignore[override]
        (result,) = self._engine.run([self.job])
        return result.answers
