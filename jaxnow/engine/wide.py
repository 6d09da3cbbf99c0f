"""A batch on accelerators: `vmap`s as wide as the work, sharded over the devices.

Posteriors stay on the devices from `fit` to `predict`. Several threads each bring a batch: they
compile, stack, fetch and store side by side, and take turns only on the devices.
"""

import threading
from collections.abc import Callable, Hashable, Iterator, Set
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import PyTree

from jaxnow.engine import devices, memory
from jaxnow.engine.batch import FIT, Batch, Outcome, Step
from jaxnow.engine.identity import with_settings
from jaxnow.engine.programs import cast, compiled, program, stacked, unstacked
from jaxnow.models import Fit
from jaxnow.models.padding import ladder

_MEMORY_SHARE = 0.6  # of a device, for one program; the rest holds other threads' posteriors
_TWO_PASSES = 64  # lanes, from which the slow chains are worth a narrower program of their own

_turn = threading.Lock()
_most: dict[Hashable, int] = {}
"""Lanes on each device, for the programs that memory has narrowed."""


def run(batch: Batch) -> Iterator[Outcome]:
    mesh = Mesh(np.array(devices.local_devices(batch.settings)), ("task",))
    if stored := batch.stored_fits():
        lanes = mesh.size * ladder(-(-len(stored) // mesh.size), 1)
        fit = _placed(batch, mesh, list(stored.values()), lanes)
        yield from _answers(batch.only(stored), mesh, fit)

    new = batch.only(id_ for id_ in batch.units if id_ not in stored)
    settings = batch.settings
    lanes = 0 if settings.batch_size else min(batch.sizes.get(FIT, 0), devices.width(settings))
    if lanes >= _TWO_PASSES and (brief := batch.model.first_attempt()):
        slow = []
        for ids, fit in _fits(replace(new, model=with_settings(batch.model, brief)), mesh):
            converged = np.asarray((fit.report or {}).get("converged", np.zeros(len(ids))), bool)
            slow += [id_ for id_, done in zip(ids, converged, strict=False) if not done]
            yield from _answers(batch.only(ids), mesh, fit, skipped=set(slow))
        size = max(len(slow), lanes // 8)
        new = replace(batch.only(slow), sizes={**batch.sizes, FIT: size})
    for ids, fit in _fits(new, mesh):
        yield from _answers(batch.only(ids), mesh, fit)


def _fits(batch: Batch, mesh: Mesh) -> Iterator[tuple[list[str], Fit]]:
    def arguments(ids: list[str], lanes: int) -> tuple[Any, ...]:
        return _placed(batch, mesh, [batch.units[id_].arguments for id_ in ids], lanes)

    return _map(batch, mesh, FIT, list(batch.units), arguments) if batch.units else iter(())


def _answers(
    batch: Batch, mesh: Mesh, fit: Fit, skipped: Set[str] = frozenset()
) -> Iterator[Outcome]:
    """`fit` is on the devices, with a lane for each of the batch's units."""
    place = {id_: index for index, id_ in enumerate(batch.units)}
    wanted = fit if batch.keep_fits else fit._replace(posterior=None, draws=None)
    fits = unstacked(wanted, len(place))

    def arguments(chunk: list[Any], lanes: int) -> tuple[Any, ...]:
        index = stacked([np.int32(place[fit_id]) for fit_id, _, _ in chunk], lanes)
        with _devices(mesh):
            posterior = jax.jit(_take, out_shardings=_sharding(mesh))(fit.posterior, index)
        return posterior, *_placed(batch, mesh, [query.arguments for *_, query in chunk], lanes)

    for step, group in (
        batch.only(id_ for id_ in place if id_ not in skipped).query_groups().items()
    ):
        for chunk, output in _map(batch, mesh, step, group, arguments):
            for (fit_id, id_, _), found in zip(chunk, unstacked(output, len(chunk)), strict=True):
                yield Outcome(fit_id, fits[place[fit_id]], id_, found)


def _map(
    batch: Batch,
    mesh: Mesh,
    step: Step,
    items: list[Any],
    arguments: Callable[[list[Any], int], tuple[Any, ...]],
) -> Iterator[tuple[list[Any], Any]]:
    """Chunks of the items, each with its output. A program is narrowed only if it does not fit."""
    settings = batch.settings
    name = (batch.program, batch.shape, step, settings)
    limit = (mesh.devices[0].memory_stats() or {}).get("bytes_limit")
    room = _MEMORY_SHARE * limit if limit else memory.allowance(settings)
    while items:
        most = _most.get(name, -(-devices.width(settings) // mesh.size))
        width = most if settings.batch_size else _width(-(-batch.sizes[step] // mesh.size), most)
        chunk, need, output = items[: width * mesh.size], None, None
        try:
            placed = arguments(chunk, width * mesh.size)
            ready = _compiled(batch, mesh, step[0], placed)
            if (need := memory.taken_by(ready)) <= room:
                with _devices(mesh):
                    output = jax.block_until_ready(ready(*placed))
        except Exception as error:
            if not memory.ran_out(error):
                raise
            need = None
        if output is not None:
            yield chunk, output
            items = items[len(chunk) :]
        elif width == 1:
            raise memory.refusal(batch.name, batch.model, need, room)
        else:
            _most[name] = 2 ** int(np.log2(max(width * room / (need or 2 * room), 1)))


def _width(count: int, most: int) -> int:
    """Lanes for `count` tasks in equal turns, with at most a fifth of them padding."""
    turns = -(-count // most)
    return min(ladder(-(-count // turns), 1, rungs=4), most)


def _devices(mesh: Mesh) -> AbstractContextManager[Any]:
    """Two programs at once would compete for an accelerator's memory. One CPU's cores can share."""
    return nullcontext() if mesh.size == 1 and mesh.devices[0].platform == "cpu" else _turn


def _take(tree: PyTree, index: jax.Array) -> PyTree:
    return jax.tree.map(lambda leaf: leaf[index], tree)


def _sharding(mesh: Mesh) -> NamedSharding:
    return NamedSharding(mesh, PartitionSpec("task"))


def _placed(batch: Batch, mesh: Mesh, trees: list[PyTree], lanes: int) -> PyTree:
    return jax.device_put(stacked(cast(trees, batch.settings.precision), lanes), _sharding(mesh))


def _compiled(batch: Batch, mesh: Mesh, method: str, arguments: tuple[Any, ...]) -> Any:
    """Each device maps over its own lanes, so no loop waits on another device."""
    spec = PartitionSpec("task")
    mapped = jax.vmap(program(batch.model, method))
    function = jax.shard_map(mapped, mesh=mesh, in_specs=spec, out_specs=spec, check_vma=False)
    leaves, structure = jax.tree.flatten(arguments)
    layout = (structure, *((leaf.shape, leaf.dtype) for leaf in leaves))
    place = (mesh.devices[0].device_kind, mesh.size, batch.settings.precision)
    return compiled((batch.program, method, *place, layout), function, arguments)
