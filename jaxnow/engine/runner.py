"""The one engine: jobs in, results out, with each distinct task computed once."""

import time
from collections import Counter, deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Future
from dataclasses import dataclass, field
from weakref import WeakValueDictionary

import numpy as np

from jaxnow.engine.batch import Batch, Query, Unit, section
from jaxnow.engine.context import numerics
from jaxnow.engine.identity import content, key_data, model_id, program_id, shapes
from jaxnow.engine.results import Answer, Job, Result
from jaxnow.engine.settings import EngineSettings
from jaxnow.engine.wide import WIDEST
from jaxnow.engine.workers import Workers
from jaxnow.files import digest
from jaxnow.models import CannotForecast, Model, Task
from jaxnow.runs.store import Arrays, Store

_LEAST_FITS, _MOST_FITS = 4, 64  # in a batch
_BATCH_SECONDS = 0.2  # quick fits fill a batch up to this, so that part files stay few
_LOOKAHEAD = 64  # jobs prepared beyond the oldest unfinished one; this bounds the memory
_SHARED_LOOKAHEAD = 1024  # the same while jobs keep sharing a fit


@dataclass(eq=False)
class _Slot:
    """Where a query's answer will be: stored, being computed, or waiting in a bucket."""

    id: str
    fit_id: str
    answer: Arrays | None = None
    future: Future[dict[str, Arrays]] | None = None


@dataclass(eq=False)
class _Bucket:
    """Samples of one model and shape that wait for a batch to fill."""

    model: Model
    units: dict[str, Unit] = field(default_factory=dict)


@dataclass(eq=False)
class _Pending:
    job: Job
    tasks: list[tuple[Task, _Slot]]
    reason: str | None


class Engine:
    """With `keep_fits`, posteriors are stored as well, so that a new query needs no refit."""

    def __init__(
        self,
        store: Store,
        workers: Workers,
        settings: EngineSettings,
        seed: int,
        keep_fits: bool = False,
    ) -> None:
        self.store, self.workers, self.settings = store, workers, settings
        self.seed, self.keep_fits = seed, keep_fits
        self.counts: Counter[str] = Counter(fitted=0, answered=0, reused=0)
        self._buckets: dict[tuple[str, str], _Bucket] = {}
        self._seconds: dict[str, float] = {}  # for a fit, by program, in its latest batch
        self._slots: WeakValueDictionary[str, _Slot] = WeakValueDictionary()

    def run(self, jobs: Iterable[Job]) -> Iterator[Result]:
        """A result for each job, in order. Jobs are drawn only a little ahead of the results."""
        queue: deque[_Pending] = deque()
        for job in jobs:
            if queue and queue[-1].job.model is not job.model:
                self._flush(whole_only=False)
            waiting = {fit_id for bucket in self._buckets.values() for fit_id in bucket.units}
            queue.append(self._admit(job))
            if any(slot.fit_id in waiting for _, slot in queue[-1].tasks):
                limit = _SHARED_LOOKAHEAD
            else:
                self._flush(whole_only=True, sparing={slot.fit_id for _, slot in queue[-1].tasks})
                limit = max(_LOOKAHEAD, 2 * self.workers.capacity * self._batch_size(job.model))
            while len(queue) > limit:
                yield self._finish(queue.popleft())
        self._flush(whole_only=False)
        while queue:
            yield self._finish(queue.popleft())

    def draws(self, answer: Answer) -> Arrays:
        """The posterior draws behind an answer, where its fit was kept."""
        return section("draws", self.store.get(answer.fit_id) or {})

    def _batch_size(self, model: Model) -> int:
        lanes = self.settings.batch_size or (WIDEST if self.workers.wide else model.lanes("fit"))
        affordable = int(_BATCH_SECONDS / self._seconds.get(program_id(model), 1))
        return lanes * -(-min(max(affordable, _LEAST_FITS), _MOST_FITS) // lanes)

    def _admit(self, job: Job) -> _Pending:
        tasks = job.tasks
        if tasks is None:
            try:
                tasks = job.model.prepare(job.snapshot, job.request) if job.request.cells else []
            except (CannotForecast, np.linalg.LinAlgError) as error:
                return _Pending(job, [], str(error))
        identity = digest(model_id(job.model), self.settings.precision)
        return _Pending(job, [(task, self._slot(job, identity, task)) for task in tasks], None)

    def _slot(self, job: Job, identity: str, task: Task) -> _Slot:
        fit_key = key_data(self.seed, job.name, "fit", int(task.period))
        fit_id = digest(identity, fit_key.tobytes(), content(task.sample))
        id_ = digest(fit_id, task.method, content(task.query))
        if (slot := self._slots.get(id_)) is not None:
            return slot
        slot = self._slots[id_] = _Slot(id_, fit_id, self.store.get(id_))
        if slot.answer is not None and (not self.keep_fits or fit_id in self.store):
            self.counts["reused"] += 1
            return slot
        slot.answer = None
        units = self._buckets.setdefault((identity, shapes(task.sample)), _Bucket(job.model)).units
        if fit_id not in units:
            units[fit_id] = Unit(task.sample, fit_key, stored=self.store.get(fit_id))
        key = key_data(self.seed, job.name, "predict")
        units[fit_id].queries[id_] = Query(task.method, task.query, key)
        return slot

    def _flush(self, whole_only: bool, sparing: Iterable[str] = ()) -> None:
        """Start batches. The newest job's fits are spared, since the next job may share them."""
        for bucket in self._buckets.values():
            ready = [fit_id for fit_id in bucket.units if fit_id not in sparing]
            size = self._batch_size(bucket.model) if ready else 1
            for start in range(0, len(ready), size):
                ids = ready[start : start + size]
                if len(ids) == size or not whole_only:
                    self._start(bucket.model, {id_: bucket.units.pop(id_) for id_ in ids})

    def _start(self, model: Model, units: dict[str, Unit]) -> None:
        batch = Batch(model, units, self.settings, self.keep_fits)
        future = self.workers.executor.submit(self._compute_and_store, batch)
        for unit in units.values():
            self.counts.update(fitted=unit.stored is None, answered=len(unit.queries))
            for id_ in unit.queries:
                if (slot := self._slots.get(id_)) is not None:
                    slot.future = future

    def _compute_and_store(self, batch: Batch) -> dict[str, Arrays]:
        start = time.perf_counter()
        answers, fits = self.workers.compute(batch)
        self._seconds[program_id(batch.model)] = (time.perf_counter() - start) / len(batch.units)
        self.store.put(fits)
        self.store.put(answers)
        return answers

    def _finish(self, pending: _Pending) -> Result:
        answers = []
        for task, slot in pending.tasks:
            if slot.answer is None and slot.future is None:
                self._flush(whole_only=False)
            if slot.future is not None:
                slot.answer, slot.future = slot.future.result()[slot.id], None
            assert slot.answer is not None
            answers.append(Answer.of(task, slot.answer, slot.fit_id))
        with numerics(self.settings.precision):
            return Result.of(pending.job, answers, pending.reason)
