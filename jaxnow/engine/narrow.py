"""A batch on one CPU core: a few tasks at a time, as many as the model asks for."""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from jaxnow.engine import memory
from jaxnow.engine.batch import Batch, Outcome
from jaxnow.engine.context import cores
from jaxnow.engine.devices import local_devices
from jaxnow.engine.identity import shapes
from jaxnow.engine.programs import cast, compiled, program, stacked, unstacked

_MOST_IN_TURN, _CALL_BYTES = 64, 2**21  # the most tasks in one call, and the most that they hold
_large = threading.Lock()  # held by a task so large that the cores cannot each run one


def run(batch: Batch) -> Iterator[Outcome]:
    """Each posterior is dropped once its queries are answered."""
    ids, stored = list(batch.units), batch.stored_fits()
    size = max(
        _lanes(batch, "fit"),
        _lanes(batch, "predict"),
        _in_turn(batch, "fit", batch.units[ids[0]].sample),
    )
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


def _in_turn(batch: Batch, method: str, arguments: PyTree) -> int:
    """How many tasks one call takes in turn, where a call would cost as much as a task.

    A `vmap` is no quicker for a bridge's forecast, and takes over twice as long for its fit.
    """
    if not batch.many or batch.model.optimised(method) or _lanes(batch, method) > 1:
        return 1
    size = sum(np.asarray(leaf).nbytes for leaf in jax.tree.leaves(arguments))
    fitting = min(_CALL_BYTES // max(size, 1), _MOST_IN_TURN)
    return 2 ** max(fitting.bit_length() - 1, 0)


def _map(batch: Batch, method: str, calls: Sequence[tuple[Any, ...]]) -> list[Any]:
    """Run a method on tasks of one shape, a fixed number at a time, so that it compiles once."""
    if not calls:
        return []
    settings, lanes, turns = (
        batch.settings,
        _lanes(batch, method),
        _in_turn(batch, method, calls[0]),
    )
    function, room = program(batch.model, method), memory.allowance(settings)
    # One lane goes without vmap, which would run both sides of every branch.
    mapped = jax.vmap(function) if lanes > 1 else _looped(function) if turns > 1 else function
    optimised = (
        batch.many or batch.model.optimised(method) or local_devices(settings)[0].platform != "cpu"
    )
    name = (
        batch.program,
        method,
        lanes if turns == 1 else f"{turns} in turn",
        settings.device,
        settings.precision,
    )
    results = []
    for start in range(0, len(calls), size := lanes * turns):
        chunk = list(calls[start : start + size])
        arguments = cast(chunk[0] if size == 1 else stacked(chunk, size), settings.precision)
        if turns > 1:
            arguments = np.arange(size) < len(chunk), *arguments
        ready = compiled((*name, shapes(arguments)), mapped, arguments, optimised)
        if (need := memory.taken_by(ready)) > room:
            raise memory.refusal(batch.name, batch.model, need, room)
        with _large if need * (settings.threads or cores()) > room else nullcontext():
            output = jax.device_get(ready(*arguments))
        results += [output] if size == 1 else unstacked(output, len(chunk))
    return results


def _looped(function: Callable[..., PyTree]) -> Callable[..., PyTree]:
    """`function` of each row that is wanted, and zeros for the padding."""
    once = jax.jit(function)

    def one(row: tuple[Array, ...]) -> PyTree:
        wanted, *arguments = row
        blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(once, *arguments))
        return jax.lax.cond(wanted, lambda: once(*arguments), lambda: blank)

    return lambda *rows: jax.lax.map(one, rows)
