"""Tasks that wait for a batch to fill, and the choice of when to start it."""

import time
import uuid
from collections import Counter
from collections.abc import Container, Hashable, Mapping
from concurrent.futures import Future
from dataclasses import dataclass, field, replace

from jaxnow.engine import memory
from jaxnow.engine.batch import Batch, Query, Step, Unit
from jaxnow.engine.identity import FOREIGN
from jaxnow.engine.workers import Workers
from jaxnow.runs.parts import Arrays, Store

_LEAST_FITS, _MOST_FITS = 4, 64  # in a batch, unless one `vmap` is wider
_BATCH_SECONDS = 0.2  # quick fits fill a batch up to this, so that part files stay few
_WORTHWHILE = 4  # an idle accelerator starts on this fraction of its width


@dataclass(eq=False)
class Slot:
    """Where a query's answer will be: stored, being computed, or waiting in a bucket."""

    id: str
    fit_id: str
    store: Store  # of the study that asked, like `counts`
    counts: Counter[str]
    answer: Arrays | None = None
    future: Future[dict[str, Arrays]] | None = None


@dataclass(eq=False)
class _Bucket:
    """Samples of one program and shape, of any models and studies."""

    batch: Batch  # with all the units that wait
    slots: dict[str, list[Slot]] = field(default_factory=dict)  # by fit
    sizes: Mapping[Step, int] = field(default_factory=dict)  # of its largest batch so far
    fits: int = _LEAST_FITS  # that a batch can afford, by the time that the last one took
    started: int = 0  # fits in its first batch on the wide path, whose programs serve the rest


class Buckets:
    def __init__(self, workers: Workers) -> None:
        self._workers = workers
        self._buckets: dict[Hashable, _Bucket] = {}
        self._running: list[Future[dict[str, Arrays]]] = []
        self._edition = uuid.uuid4().hex
        self.size = _LEAST_FITS  # of the batch that was last added to

    def add(self, batch: Batch, unit: Unit, query: Query, slot: Slot) -> None:
        """`batch` is an empty one of the kind that the unit belongs in."""
        place = (batch.program, batch.settings, batch.keep_fits, batch.many, unit.shape)
        if (bucket := self._buckets.get(place)) is None:
            # A user's code may have changed since the last command, whose programs are still held.
            edition = self._edition if FOREIGN in batch.program else ""
            bucket = self._buckets[place] = _Bucket(replace(batch, edition=edition))
        if slot.fit_id not in (units := bucket.batch.units):
            units[slot.fit_id] = replace(unit, stored=slot.store.get(slot.fit_id))
        units[slot.fit_id].queries[slot.id] = query
        bucket.slots.setdefault(slot.fit_id, []).append(slot)
        self.size = self._size(bucket)

    def start(self, least: int | None = 1, sparing: Container[str] = ()) -> None:
        """Start the batches that have `least` fits, or with None those that are worth running."""
        self._running = [future for future in self._running if not future.done()]
        for bucket in self._buckets.values():
            if not bucket.slots:
                continue
            size = self._size(bucket)
            enough = min(least or self._worthwhile(bucket, size), size)
            if len(bucket.slots) >= enough:
                ready = [fit_id for fit_id in bucket.slots if fit_id not in sparing]
                for first in range(0, len(ready) - enough + 1, size):
                    self._start(bucket, ready[first : first + size])

    def _size(self, bucket: _Bucket) -> int:
        batch = bucket.batch
        lanes = self._workers.wide or batch.settings.batch_size or batch.model.lanes("fit")
        return lanes * -(-bucket.fits // lanes)

    def _worthwhile(self, bucket: _Bucket, size: int) -> int:
        """An accelerator would stand idle while the host prepared all of its width."""
        if size <= _MOST_FITS or bucket.batch.settings.batch_size:
            return size
        return bucket.started or (size if self._running else size // _WORTHWHILE)

    def _start(self, bucket: _Bucket, ids: list[str]) -> None:
        units = {id_: bucket.batch.units.pop(id_) for id_ in ids}
        slots = [bucket.slots.pop(id_) for id_ in ids]
        batch = replace(bucket.batch, units=units)
        if self._workers.wide:
            batch = batch.sized(bucket.sizes)
            bucket.sizes = batch.sizes
            if len(ids) >= self._workers.wide // _WORTHWHILE:
                bucket.started = max(bucket.started, len(ids))
        for unit, asking in zip(units.values(), slots, strict=True):
            if unit.sample is not None:
                asking[0].counts.update(fitted=unit.stored is None, answered=len(unit.queries))
        waiting = [slot for asking in slots for slot in asking]
        self._running.append(self._workers.executor.submit(self._compute, bucket, batch, waiting))
        for slot in waiting:
            slot.future = self._running[-1]

    def _compute(self, bucket: _Bucket, batch: Batch, slots: list[Slot]) -> dict[str, Arrays]:
        start = time.perf_counter()
        try:
            answers, fits = self._workers.compute(batch)
        except Exception as error:
            if not memory.ran_out(error):
                raise
            raise memory.refusal(batch.name, batch.model) from None
        affordable = int(_BATCH_SECONDS * len(batch.units) / (time.perf_counter() - start))
        bucket.fits = min(max(affordable, _LEAST_FITS), _MOST_FITS)
        for store in {slot.store for slot in slots}:
            own = [slot for slot in slots if slot.store is store]
            store.put({slot.fit_id: fits[slot.fit_id] for slot in own if slot.fit_id in fits})
            store.put({slot.id: answers[slot.id] for slot in own})
        return answers
