"""A batch on one CPU core: a few tasks at a time, as many as the model asks for."""

from collections.abc import Iterator, Sequence
from typing import Any

import jax

from jaxnow.engine.batch import Batch, Outcome
from jaxnow.engine.identity import program_id, shapes
from jaxnow.engine.programs import cast, compiled, program, stacked, unstacked


def run(batch: Batch) -> Iterator[Outcome]:
    fits = batch.stored_fits()
    new = {id_: unit for id_, unit in batch.units.items() if id_ not in fits}
    fitted = _map(batch, "fit", [(unit.sample, unit.key) for unit in new.values()])
    fits |= dict(zip(new, fitted, strict=True))
    for method, group in batch.query_groups():
        calls = [(fits[fit_id].posterior, query.arrays, query.key) for fit_id, _, query in group]
        for (fit_id, id_, _), prediction in zip(group, _map(batch, method, calls), strict=True):
            yield Outcome(fit_id, fits[fit_id], id_, prediction)


def _map(batch: Batch, method: str, calls: Sequence[tuple[Any, ...]]) -> list[Any]:
    """Run a method on tasks of one shape, a fixed number at a time, so that it compiles once."""
    precision = batch.settings.precision
    lanes = batch.settings.batch_size or batch.model.lanes(method)
    function = program(batch.model, method)
    results = []
    for start in range(0, len(calls), lanes):
        chunk = cast(list(calls[start : start + lanes]), precision)
        # One lane goes without vmap, which would run both sides of every branch.
        arguments = chunk[0] if lanes == 1 else stacked(chunk, lanes)
        name = (program_id(batch.model), method, lanes, batch.settings.device, precision)
        mapped = function if lanes == 1 else jax.vmap(function)
        output = compiled((*name, shapes(arguments)), mapped, arguments)(*arguments)
        results += [jax.device_get(output)] if lanes == 1 else unstacked(output, len(chunk))
    return results
