"""A batch on accelerators: wide `vmap`s, sharded over the devices.

Posteriors stay on the devices from `fit` to `predict`, and nothing is fetched until all the work
on them has been started.
"""

from collections.abc import Hashable, Iterator
from dataclasses import replace
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import PyTree

from jaxnow.engine.batch import Batch, Outcome
from jaxnow.engine.devices import local_devices
from jaxnow.engine.identity import program_id, shapes
from jaxnow.engine.programs import cast, compiled, program, stacked, unstacked

WIDEST = 256  # tasks in a batch
_MEMORY_SHARE = 0.5
_ASSUMED_MEMORY = 2**31  # bytes, for a device that does not tell

_widths: dict[Hashable, int] = {}
"""Lanes on each device, by model and shape, as last found to fit."""


def run(batch: Batch) -> Iterator[Outcome]:
    mesh = Mesh(np.array(local_devices(batch.settings)), ("task",))
    sample = next(iter(batch.units.values())).sample
    name = (program_id(batch.model), shapes(sample), batch.settings)
    # Stored fits go together, so that none of them is fitted again beside a new one.
    for stored in (True, False):
        ids = [id_ for id_, unit in batch.units.items() if (unit.stored is not None) == stored]
        while ids:
            if len(ids) > mesh.size and name not in _widths:
                _widths[name] = _width(batch, mesh)
            width = _widths[name] if len(ids) > mesh.size else 1
            part = replace(batch, units={id_: batch.units[id_] for id_ in ids[: width * mesh.size]})
            try:
                outcomes = _run_lanes(part, mesh, width * mesh.size)
            except jax.errors.JaxRuntimeError as error:
                if "RESOURCE_EXHAUSTED" not in str(error) or width == 1:
                    raise
                _widths[name] = width // 2
                continue
            yield from outcomes
            ids = ids[len(part.units) :]


def _width(batch: Batch, mesh: Mesh) -> int:
    """The lanes that a device's memory holds, judged by the programs for one lane."""
    if batch.settings.batch_size:
        return -(-batch.settings.batch_size // mesh.size)
    unit = next(iter(batch.units.values()))
    arguments = _placed(batch, mesh, [(unit.sample, unit.key)], mesh.size)
    programs = [_compiled(batch, mesh, "fit", arguments)]
    for method, group in batch.query_groups():
        query = _placed(batch, mesh, [(group[0][2].arrays, group[0][2].key)], mesh.size)
        programs.append(_compiled(batch, mesh, method, (programs[0].out_info.posterior, *query)))
    sizes = (program.memory_analysis() for program in programs)
    need = sum(
        size.argument_size_in_bytes + size.output_size_in_bytes + size.temp_size_in_bytes
        for size in sizes
        if size is not None
    )
    memory = (mesh.devices[0].memory_stats() or {}).get("bytes_limit", _ASSUMED_MEMORY)
    lanes = min(_MEMORY_SHARE * memory / max(need, 1), WIDEST / mesh.size)
    return 2 ** int(np.log2(max(lanes, 1)))


def _run_lanes(batch: Batch, mesh: Mesh, lanes: int) -> list[Outcome]:
    """At most `lanes` units, whose fits are all stored or all new."""
    place = {id_: index for index, id_ in enumerate(batch.units)}
    if stored := batch.stored_fits():
        fit = _placed(batch, mesh, list(stored.values()), lanes)
    else:
        calls = [(unit.sample, unit.key) for unit in batch.units.values()]
        arguments = _placed(batch, mesh, calls, lanes)
        fit = _compiled(batch, mesh, "fit", arguments)(*arguments)
    started = []
    for method, group in batch.query_groups():
        for start in range(0, len(group), lanes):
            chunk = group[start : start + lanes]
            index = stacked([np.int32(place[fit_id]) for fit_id, _, _ in chunk], lanes)
            posterior = jax.jit(_take, out_shardings=_sharding(mesh))(fit.posterior, index)
            queries = _placed(batch, mesh, [(q.arrays, q.key) for _, _, q in chunk], lanes)
            arguments = (posterior, *queries)
            started.append((chunk, _compiled(batch, mesh, method, arguments)(*arguments)))
    wanted = fit if batch.keep_fits else fit._replace(posterior=None, draws=None)
    fits = unstacked(wanted, len(place))
    return [
        Outcome(fit_id, fits[place[fit_id]], id_, prediction)
        for chunk, output in started
        for (fit_id, id_, _), prediction in zip(chunk, unstacked(output, len(chunk)), strict=True)
    ]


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
    name = (program_id(batch.model), method, mesh, batch.settings.precision, layout)
    return compiled(name, function, arguments)
