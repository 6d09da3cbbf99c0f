"""The one engine: jobs in, results out, with each distinct task computed once."""

from collections import Counter, deque
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
import pandas as pd

from jaxnow.engine import devices, memory
from jaxnow.engine.batch import Batch, Query, Unit, section
from jaxnow.engine.buckets import Buckets, Slot
from jaxnow.engine.context import numerics
from jaxnow.engine.identity import FOREIGN, Content, key_data, model_id, numbers, program_id
from jaxnow.engine.own_code import OwnCode
from jaxnow.engine.recall import Recall
from jaxnow.engine.results import Answer, Job, Result
from jaxnow.engine.settings import EngineSettings
from jaxnow.engine.workers import Workers
from jaxnow.files import digest
from jaxnow.models import CannotForecast, Task
from jaxnow.runs.parts import Arrays, Store

_LOOKAHEAD, _MOST_LOOKAHEAD = 512, 8192  # jobs prepared beyond the oldest unfinished one
_QUEUED_SHARE = 0.1  # of a task's allowance of memory, for the arrays of all those that wait
SIDE_BY_SIDE = 16  # models whose jobs may alternate, and still share each fit among their origins


@dataclass(eq=False)
class _Pending:
    engine: "Engine"
    job: Job
    key: str | None
    recalled: Result | None = None
    tasks: list[tuple[Task, Slot]] = field(default_factory=list)
    reason: str | None = None
    bytes: int = 0

    @property
    def is_ready(self) -> bool:
        slots = (slot for _, slot in self.tasks if slot.answer is None)
        return all(slot.future is not None and slot.future.done() for slot in slots)


class Engine:
    """One study's store and seed, on workers that others may share.

    With `keep_fits`, posteriors are stored as well, so that a new query needs no refit.
    """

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
        self._buckets, self._own_code = Buckets(workers), OwnCode()
        self._recall = Recall(store, f"{seed} {settings.precision}")
        self._slots: WeakValueDictionary[str, Slot] = WeakValueDictionary()

    def run(self, jobs: Iterable[Job]) -> Iterator[Result]:
        """A result for each job, in order. Jobs are prepared while earlier batches run."""
        return self.run_for((self, job) for job in jobs)

    def run_for(self, jobs: Iterable[tuple["Engine", Job]]) -> Iterator[Result]:
        """The same for several studies' jobs, which share this engine's batches."""
        buckets, queue, engines = self._buckets, deque[_Pending](), set()
        queued, room = 0, _QUEUED_SHARE * memory.allowance(self.settings)
        newest: dict[tuple[Engine, str], list[str]] = {}  # fits that a model's next job may share
        program = None
        for engine, job in jobs:
            engines.add(engine)
            if program != (program := program_id(job.model)):
                # An accelerator's small batches wait for later models of the same program.
                buckets.start(least=max(self.workers.wide // 16, 1))
                newest.clear()
            queue.append(pending := engine._admit(job, buckets))
            queued += pending.bytes
            if pending.tasks:
                newest.pop((engine, job.name), None)
                newest[engine, job.name] = [slot.fit_id for _, slot in pending.tasks]
                if len(newest) > SIDE_BY_SIDE:
                    del newest[next(iter(newest))]
                buckets.start(None, {fit_id for fits in newest.values() for fit_id in fits})
            limit = min(max(4 * self.workers.capacity * buckets.size, _LOOKAHEAD), _MOST_LOOKAHEAD)
            while queue and (len(queue) > limit or queued > room or queue[0].is_ready):
                queued -= queue[0].bytes
                yield queue[0].engine._finish(queue.popleft(), buckets)
        buckets.start()
        while queue:
            yield queue[0].engine._finish(queue.popleft(), buckets)
        for engine in engines:
            engine._recall.save()

    def tables(self, job: Job, answers: list[Answer]) -> list[dict[str, pd.DataFrame]]:
        """The model's labelled tables for each answer, after the device's work for them."""
        pairs = zip(answers, self.reports(job, answers), strict=True)
        with self._placed(self.settings):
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

    def _placed(self, settings: EngineSettings) -> AbstractContextManager[None]:
        """For a model's own JAX calls on the host. A cluster's devices are not on this machine."""
        remote = settings.workers or settings.scheduler
        return numerics(settings.precision) if remote else devices.placed(settings)

    def _admit(self, job: Job, buckets: Buckets) -> _Pending:
        pending = _Pending(self, job, self._recall.key(job))
        if pending.key and not job.questioned:
            pending.recalled = self._recall.get(pending.key, job, self.run)
        if pending.recalled:
            self.counts["reused"] += pending.recalled.notes.tasks
            return pending
        try:
            tasks = job.prepare() if job.tasks is None else job.tasks
        except (CannotForecast, np.linalg.LinAlgError) as error:
            return replace(pending, reason=str(error))
        pending.bytes = sum(3 * seen.levels.values.nbytes for seen in job.snapshot.series.values())
        for task in tasks:
            sample, query = Content.of(task.sample), Content.of(task.query)
            pending.tasks.append((task, self._slot(job, task, sample, query, buckets)))
            pending.bytes += sample.bytes + query.bytes
        return pending

    def _slot(
        self, job: Job, task: Task, sample: Content, asked: Content, buckets: Buckets
    ) -> Slot:
        settings = devices.in_float64(self.settings) if task.needs_float64 else self.settings
        keys = (
            key_data(self.seed, job.name, "fit", int(task.period)),
            key_data(self.seed, job.name, "predict"),
        )
        unit = Unit(task.sample, keys[0], numbers(job.model), sample.shape)
        query = Query(
            task.method, task.query, keys[1], unit.numbers, asked.shape, task.keeps_extras
        )
        fitting = answering = model_id(job.model)
        if fitting.startswith(FOREIGN):
            with self._placed(settings):
                fitting, answering = self._own_code.ids(job.model, unit, query, settings.precision)
        fit_id = digest(fitting, settings.precision, unit.key.tobytes(), sample.digest)
        id_ = digest(fit_id, answering, task.method, asked.digest, str(task.keeps_extras))
        if (slot := self._slots.get(id_)) is not None:
            return slot
        keep = self.keep_fits and job.questioned
        stored = self.store.get(id_) if not keep or fit_id in self.store else None
        slot = self._slots[id_] = Slot(id_, fit_id, self.store, self.counts, stored)
        if stored is None:
            batch = Batch(job.name, job.model, {}, settings, keep, job.request.many)
            buckets.add(batch, unit, query, slot)
        else:
            self.counts["reused"] += 1
        return slot

    def _finish(self, pending: _Pending, buckets: Buckets) -> Result:
        if pending.recalled:
            return pending.recalled
        answers = []
        for task, slot in pending.tasks:
            if slot.answer is None and slot.future is None:
                buckets.start()
            if slot.future is not None:
                slot.answer, slot.future = slot.future.result()[slot.id], None
            assert slot.answer is not None
            answers.append(Answer.of(task, slot.answer, slot.fit_id))
        with self._placed(self.settings):
            result = Result.of(pending.job, answers, pending.reason)
        if pending.key:
            self._recall.put(pending.key, result)
        return result
