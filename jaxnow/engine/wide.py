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
from jaxnow.engine.programs import cast, compiled, program, stacked, unstacked
from jaxnow.kernels.tuning import width as forms
from jaxnow.models import Fit
from jaxnow.models.padding import ladder

_MEMORY_SHARE = 0.6  # of a device, for one program; the rest holds other threads' posteriors
_BEGIN, _RESUME = ("begin", ""), ("resume", "")
_LEAST_RESUMED = 64  # lanes; a quarter of a wider batch's take the chains that run on

_turn = threading.Lock()
_most: dict[Hashable, int] = {}
"""Lanes on each device, for the programs that memory has narrowed."""


def run(batch: Batch) -> Iterator[Outcome]:
    mesh = Mesh(np.array(devices.local_devices(batch.settings)), ("task",))
    if stored := batch.stored_fits():
        lanes = mesh.size * ladder(-(-len(stored) // mesh.size), 1)
        fit = _placed(batch, mesh, list(stored.values()), lanes)
        yield from _answers(batch.only(stored), mesh, fit)

    def arguments(ids: list[str], lanes: int) -> tuple[Any, ...]:
        return _placed(batch, mesh, [batch.units[id_].arguments for id_ in ids], lanes)

    size = batch.sizes.get(FIT, 0)
    resumed = min(size, max(size // 4, _LEAST_RESUMED))
    batch = replace(batch, sizes={**batch.sizes, _BEGIN: size, _RESUME: resumed})
    new = [id_ for id_ in batch.units if id_ not in stored]
    for ids, (fit, unfinished, chains) in _map(batch, mesh, _BEGIN, new, arguments):
        slow = {ids[lane]: lane for lane in np.flatnonzero(np.asarray(unfinished)[: len(ids)])}
        yield from _answers(batch.only(ids), mesh, fit, skipped=slow.keys())

        def paused(ids: list[str], lanes: int, slow: Any = slow, chains: Any = chains) -> tuple:
            return _taken(mesh, chains, [slow[id_] for id_ in ids], lanes), *arguments(ids, lanes)

        for some, longer in _map(batch, mesh, _RESUME, list(slow), paused):
            yield from _answers(batch.only(some), mesh, longer)


def _answers(
    batch: Batch, mesh: Mesh, fit: Fit, skipped: Set[str] = frozenset()
) -> Iterator[Outcome]:
    """`fit` is on the devices, with a lane for each of the batch's units."""
    place = {id_: index for index, id_ in enumerate(batch.units)}
    wanted = fit if batch.keep_fits else fit._replace(posterior=None, draws=None)
    fits = unstacked(wanted, len(place))

    def arguments(chunk: list[Any], lanes: int) -> tuple[Any, ...]:
        posterior = _taken(mesh, fit.posterior, [place[fit_id] for fit_id, *_ in chunk], lanes)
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


def _taken(mesh: Mesh, tree: PyTree, places: list[int], lanes: int) -> PyTree:
    """Some lanes of a tree that is on the devices, and stays there."""
    index = stacked(list(map(np.int32, places)), lanes)
    with _devices(mesh):
        return jax.jit(_take, out_shardings=_sharding(mesh))(tree, index)


def _take(tree: PyTree, index: jax.Array) -> PyTree:
    return jax.tree.map(lambda leaf: leaf[index], tree)


def _sharding(mesh: Mesh) -> NamedSharding:
    return NamedSharding(mesh, PartitionSpec("task"))


def _placed(batch: Batch, mesh: Mesh, trees: list[PyTree], lanes: int) -> PyTree:
    return jax.device_put(stacked(cast(trees, batch.settings.precision), lanes), _sharding(mesh))


def _compiled(batch: Batch, mesh: Mesh, method: str, arguments: tuple[Any, ...]) -> Any:
    mapped = jax.vmap(program(batch.model, method))
    leaves, structure = jax.tree.flatten(arguments)
    layout = (structure, *((leaf.shape, leaf.dtype) for leaf in leaves))
    place = (mesh.devices[0].device_kind, mesh.size, batch.settings.precision, forms.is_wide())
    return compiled((batch.program, method, *place, layout), mapped, arguments, mesh=mesh)
