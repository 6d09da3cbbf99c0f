"""A batch on one CPU core: a few tasks at a time, as many as the model asks for."""

import threading
from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from typing import Any

import jax

from jaxnow.engine import memory
from jaxnow.engine.batch import Batch, Outcome
from jaxnow.engine.context import cores
from jaxnow.engine.devices import local_devices
from jaxnow.engine.identity import program_id, shapes
from jaxnow.engine.programs import cast, compiled, program, stacked, unstacked

_large = threading.Lock()  # held by a task so large that the cores cannot each run one


def run(batch: Batch) -> Iterator[Outcome]:
    """Each posterior is dropped once its queries are answered."""
    ids, stored = list(batch.units), batch.stored_fits()
    size = max(_lanes(batch, "fit"), _lanes(batch, "predict"))
    for start in range(0, len(ids), size):
        part = batch.only(ids[start : start + size])
        new = {id_: unit for id_, unit in part.units.items() if id_ not in stored}
        fitted = _map(batch, "fit", [unit.arguments for unit in new.values()])
        fits = stored | dict(zip(new, fitted, strict=True))
        for (method, _), group in part.query_groups().items():
            calls = [(fits[fit_id].posterior, *query.arguments) for fit_id, _, query in group]
            for (fit_id, id_, _), found in zip(group, _map(batch, method, calls), strict=True):
                yield Outcome(fit_id, fits[fit_id], id_, found)


def _lanes(batch: Batch, method: str) -> int:
    return batch.settings.batch_size or batch.model.lanes(method)


def _map(batch: Batch, method: str, calls: Sequence[tuple[Any, ...]]) -> list[Any]:
    """Run a method on tasks of one shape, a fixed number at a time, so that it compiles once."""
    settings, lanes = batch.settings, _lanes(batch, method)
    function, room = program(batch.model, method), memory.allowance(settings)
    optimised = batch.model.optimised(method) or local_devices(settings)[0].platform != "cpu"
    results = []
    for start in range(0, len(calls), lanes):
        chunk = cast(list(calls[start : start + lanes]), settings.precision)
        # One lane goes without vmap, which would run both sides of every branch.
        arguments = chunk[0] if lanes == 1 else stacked(chunk, lanes)
        name = (program_id(batch.model), method, lanes, settings.device, settings.precision)
        mapped = function if lanes == 1 else jax.vmap(function)
        ready = compiled((*name, shapes(arguments)), mapped, arguments, optimised)
        if (need := memory.taken_by(ready)) > room:
            raise memory.refusal(batch.name, batch.model, need, room)
        with _large if need * (settings.threads or cores()) > room else nullcontext():
            output = jax.device_get(ready(*arguments))
        results += [output] if lanes == 1 else unstacked(output, len(chunk))
    return results
