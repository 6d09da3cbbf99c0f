"""The one engine: jobs in, results out, with each distinct task computed once."""

import time
from collections import Counter, deque
from collections.abc import Container, Iterable, Iterator, Mapping
from concurrent.futures import Future
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from typing import Any
from weakref import WeakValueDictionary

import jax
import numpy as np
import pandas as pd

from jaxnow.engine import devices, memory
from jaxnow.engine.batch import Batch, Query, Step, Unit, section
from jaxnow.engine.context import numerics
from jaxnow.engine.identity import content, key_data, model_id, numbers, program_id, shapes
from jaxnow.engine.results import Answer, Job, Result
from jaxnow.engine.settings import EngineSettings
from jaxnow.engine.workers import Workers
from jaxnow.files import digest
from jaxnow.models import CannotForecast, Model, Task
from jaxnow.runs.store import Arrays, Store

_LEAST_FITS, _MOST_FITS = 4, 64  # in a batch, unless one `vmap` is wider
_BATCH_SECONDS = 0.2  # quick fits fill a batch up to this, so that part files stay few
_LOOKAHEAD = 64  # jobs prepared beyond the oldest unfinished one
_SHARED_LOOKAHEAD = 1024  # the same while jobs keep sharing a fit
_MOST_LOOKAHEAD = 4096
_QUEUED_SHARE = 0.25  # of a task's allowance of memory, for the arrays of all those that wait


@dataclass(eq=False)
class _Slot:
    """Where a query's answer will be: stored, being computed, or waiting in a bucket."""

    id: str
    fit_id: str
    answer: Arrays | None = None
    future: Future[dict[str, Arrays]] | None = None


@dataclass(eq=False)
class _Bucket:
    """Samples of one program and shape, of any models, that wait for a batch to fill."""

    name: str
    model: Model
    settings: EngineSettings
    units: dict[str, Unit] = field(default_factory=dict)
    sizes: Mapping[Step, int] = field(default_factory=dict)  # of its largest batch so far


@dataclass(eq=False)
class _Pending:
    job: Job
    tasks: list[tuple[Task, _Slot]]
    reason: str | None = None
    bytes: int = 0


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
        self._buckets: dict[tuple[str, ...], _Bucket] = {}
        self._waiting: set[str] = set()  # the fits in them
        self._seconds: dict[str, float] = {}  # for a fit, by program, in its latest batch
        self._slots: WeakValueDictionary[str, _Slot] = WeakValueDictionary()

    def run(self, jobs: Iterable[Job]) -> Iterator[Result]:
        """A result for each job, in order. Jobs are prepared while earlier batches run."""
        queue: deque[_Pending] = deque()
        queued, room = 0, _QUEUED_SHARE * memory.allowance(self.settings)
        for job in jobs:
            if queue and program_id(queue[-1].job.model) != program_id(job.model):
                # An accelerator's small batches wait for later models of the same program.
                self._flush(least=max(self.workers.wide // 16, 1))
            waiting = set(self._waiting)
            queue.append(self._admit(job))
            queued += queue[-1].bytes
            fits = {slot.fit_id for _, slot in queue[-1].tasks}
            ahead = 2 * self.workers.capacity * self._batch_size(job.model)
            limit = min(max(ahead, _LOOKAHEAD), _MOST_LOOKAHEAD)
            if fits & waiting:
                limit = max(limit, _SHARED_LOOKAHEAD)
            else:
                self._flush(least=None, sparing=fits)
            while len(queue) > limit or queued > room:
                queued -= queue[0].bytes
                yield self._finish(queue.popleft())
        self._flush()
        while queue:
            yield self._finish(queue.popleft())

    def tables(self, job: Job, answers: list[Answer]) -> list[dict[str, pd.DataFrame]]:
        """The model's labelled tables for each answer, after the device's work for them."""
        pairs = zip(answers, self.reports(job, answers), strict=True)
        with self._placed():
            return [job.model.tables(answer.task, report) for answer, report in pairs]

    def reports(self, job: Job, answers: list[Answer]) -> list[dict[str, Any]]:
        """Each answer's report, with the extras of its `table_task`."""
        wanted = [job.model.table_task(answer.task, answer.report) for answer in answers]
        (result,) = self.run([replace(job, tasks=[task for task in wanted if task is not None])])
        extras = (answer.prediction.extras or {} for answer in result.answers)
        pairs = zip(answers, wanted, strict=True)
        return [{**one.report, **(next(extras) if task else {})} for one, task in pairs]

    def draws(self, answer: Answer) -> Arrays:
        """The posterior draws behind an answer, where its fit was kept."""
        return section("draws", self.store.get(answer.fit_id) or {})

    def _placed(self) -> AbstractContextManager[None]:
        """For a model's own JAX calls on the host. A cluster's devices are not on this machine."""
        remote = self.settings.workers or self.settings.scheduler
        return numerics(self.settings.precision) if remote else devices.placed(self.settings)

    def _batch_size(self, model: Model) -> int:
        lanes = self.workers.wide or self.settings.batch_size or model.lanes("fit")
        affordable = int(_BATCH_SECONDS / self._seconds.get(program_id(model), 1))
        return lanes * -(-min(max(affordable, _LEAST_FITS), _MOST_FITS) // lanes)

    def _admit(self, job: Job) -> _Pending:
        tasks = job.tasks
        if tasks is None:
            try:
                tasks = job.prepare()
            except (CannotForecast, np.linalg.LinAlgError) as error:
                return _Pending(job, [], str(error))
        identity = model_id(job.model)
        slots = [(task, self._slot(job, identity, task)) for task in tasks]
        arrays = jax.tree.leaves([(task.sample, task.query) for task in tasks])
        return _Pending(job, slots, bytes=sum(np.asarray(array).nbytes for array in arrays))

    def _slot(self, job: Job, identity: str, task: Task) -> _Slot:
        settings = devices.in_float64(self.settings) if task.needs_float64 else self.settings
        fit_key = key_data(self.seed, job.name, "fit", int(task.period))
        fit_id = digest(identity, settings.precision, fit_key.tobytes(), content(task.sample))
        id_ = digest(fit_id, task.method, content((task.query, task.keeps_extras)))
        if (slot := self._slots.get(id_)) is not None:
            return slot
        slot = self._slots[id_] = _Slot(id_, fit_id, self.store.get(id_))
        if slot.answer is not None and (not self.keep_fits or fit_id in self.store):
            self.counts["reused"] += 1
            return slot
        slot.answer = None
        place = (program_id(job.model), settings.precision, shapes(task.sample))
        units = self._buckets.setdefault(place, _Bucket(job.name, job.model, settings)).units
        if fit_id not in units:
            stored = self.store.get(fit_id)
            units[fit_id] = Unit(task.sample, fit_key, numbers(job.model), stored=stored)
            self._waiting.add(fit_id)
        key = key_data(self.seed, job.name, "predict")
        units[fit_id].queries[id_] = Query(
            task.method, task.query, key, units[fit_id].numbers, task.keeps_extras
        )
        return slot

    def _flush(self, least: int | None = 1, sparing: Container[str] = ()) -> None:
        """Start the batches that have `least` fits, or with None the full ones.

        The newest job's fits are spared, since the next job may share them.
        """
        for bucket in self._buckets.values():
            size = self._batch_size(bucket.model) if bucket.units else 1
            if len(bucket.units) < min(least or size, size):
                continue
            ready = [fit_id for fit_id in bucket.units if fit_id not in sparing]
            for start in range(0, len(ready), size):
                if len(ids := ready[start : start + size]) >= min(least or size, size):
                    self._start(bucket, ids)

    def _start(self, bucket: _Bucket, ids: list[str]) -> None:
        units = {id_: bucket.units.pop(id_) for id_ in ids}
        self._waiting.difference_update(ids)
        batch = Batch(bucket.name, bucket.model, units, bucket.settings, self.keep_fits)
        batch = batch.sized(bucket.sizes)
        bucket.sizes = batch.sizes
        future = self.workers.executor.submit(self._compute_and_store, batch)
        for unit in units.values():
            if unit.sample is not None:
                self.counts.update(fitted=unit.stored is None, answered=len(unit.queries))
            for id_ in unit.queries:
                if (slot := self._slots.get(id_)) is not None:
                    slot.future = future

    def _compute_and_store(self, batch: Batch) -> dict[str, Arrays]:
        start = time.perf_counter()
        try:
            answers, fits = self.workers.compute(batch)
        except Exception as error:
            if not memory.ran_out(error):
                raise
            raise memory.refusal(batch.name, batch.model) from None
        self._seconds[program_id(batch.model)] = (time.perf_counter() - start) / len(batch.units)
        self.store.put(fits)
        self.store.put(answers)
        return answers

    def _finish(self, pending: _Pending) -> Result:
        answers = []
        for task, slot in pending.tasks:
            if slot.answer is None and slot.future is None:
                self._flush()
            if slot.future is not None:
                slot.answer, slot.future = slot.future.result()[slot.id], None
            assert slot.answer is not None
            answers.append(Answer.of(task, slot.answer, slot.fit_id))
        with self._placed():
            return Result.of(pending.job, answers, pending.reason)
