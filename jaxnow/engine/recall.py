"""Finding a job's result by its settings, its code and the data that it sees, with no `prepare`.

The engine finds a fit by its prepared arrays. That is exact, but preparing costs more than many
fits do, and a pool asks for decades of its members' past at every nowcast.
"""

import json
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cached_property

import numpy as np

from jaxnow.engine.identity import FOREIGN, model_id
from jaxnow.engine.results import Answer, Forecast, Job, Notes, Result
from jaxnow.files import code_digest, digest
from jaxnow.kernels.density import Predictive
from jaxnow.models import Cell
from jaxnow.models.reasons import Reason
from jaxnow.runs.parts import Arrays, Store

Run = Callable[[list[Job]], Iterable[Result]]
_PART = 256  # results in one file


class Recall:
    """Results in a store, each under a hash of all that it depends on."""

    def __init__(self, store: Store, settings: str) -> None:
        self._store, self._settings = store, settings
        self._unsaved: dict[str, Arrays] = {}

    def key(self, job: Job) -> str | None:
        """A user's own model has none, since its `prepare` may read anything."""
        if job.tasks is not None or (model := model_id(job.model)).startswith(FOREIGN):
            return None
        snapshot, request = job.snapshot, job.request
        views = [snapshot] if snapshot.training is snapshot else [snapshot, snapshot.training]
        asked = (job.name, [view.origin for view in views], request.cells, request.horizons)
        seen = "".join(one.digest for view in views for one in view.values())
        panels = (panel.digest for panel in request.panels.values())
        # A model's id covers the other layers' code.
        return digest(code_digest("data"), self._settings, model, repr(asked), seen, *panels)

    def get(self, key: str, job: Job, run: Run) -> Result | None:
        stored = self._store.get(key)
        return None if stored is None else _Recalled(job, stored, run)

    def put(self, key: str, result: Result) -> None:
        if result.job.questioned and self._store.get(key) is not None:
            return
        densities = [one.density or np.zeros((4, 0)) for one in result.forecasts.values()]
        cells = [
            (cell.series, int(cell.period), one.why, len(density[0]))
            for (cell, one), density in zip(result.forecasts.items(), densities, strict=True)
        ]
        self._unsaved[key] = {
            "text": np.frombuffer(
                json.dumps([cells, result.notes], default=vars).encode(), np.uint8
            ),
            "densities": np.concatenate([np.zeros((4, 0)), *densities], 1),
        }
        if len(self._unsaved) >= _PART:
            self.save()

    def save(self) -> None:
        self._store.put(self._unsaved)
        self._unsaved = {}


class _Recalled(Result):
    """A stored result. Its answers are made again only if they are asked for."""

    _run: Run

    def __init__(self, job: Job, stored: Arrays, run: Run) -> None:
        cells, (tasks, left_out, *rows) = json.loads(stored["text"].tobytes())
        notes = Notes(tasks, {name: Reason(**why) for name, why in left_out.items()}, *rows)
        forecasts, start = {}, 0
        for series, period, why, size in cells:
            part = stored["densities"][:, start : (start := start + size)]
            forecasts[Cell(series, period)] = Forecast(Predictive(*part) if size else None, why)
        vars(self).update(job=job, forecasts=forecasts, notes=notes, _run=run)

    @cached_property
    def answers(self) -> list[Answer]:  # type: ignore[override]
        (result,) = self._run([replace(self.job, questioned=True)])
        return result.answers
