"""A model's methods as compiled programs."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from functools import partial
from typing import Any
from weakref import WeakValueDictionary

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, PartitionSpec
from jaxtyping import Array, PyTree

from jaxnow.engine.identity import FOREIGN, program_id, traced_part, with_settings
from jaxnow.engine.settings import Precision
from jaxnow.engine.traces import traced_once
from jaxnow.kernels.density import merge
from jaxnow.kernels.mcmc import chains
from jaxnow.models import Fit, Model, Prediction

COMPILER_OPTIONS: dict[str, Any] = {  # each back end ignores the other's
    "xla_cpu_prefer_vector_width": 512,  # or half of an AVX-512 register is left unused
    # A CPU would split every sum of over 32 terms into scalar passes, which also keeps a loop from
    # being compiled whole.
    "xla_disable_hlo_passes": "tree_reduction_rewriter",
    "xla_gpu_exclude_nondeterministic_ops": True,  # equal inputs give equal forecasts
}
_UNOPTIMISED = {"xla_backend_optimization_level": 0}
KEPT = 48  # programs in memory; the others are read from the disk again
COMPILED: OrderedDict[Hashable, Any] = OrderedDict()
_locks: WeakValueDictionary[Hashable, threading.Lock] = WeakValueDictionary()
_guard = threading.Lock()


def program(model: Model, method: str) -> Callable[..., Any]:
    """What is compiled for one task: a model's method, then its key's bits and its `numbers`.

    "begin" and "resume" are "fit" in two parts, between which chains pause.
    """
    model = traced_part(model)
    fits: dict[str, Callable[..., Any]] = {"fit": _fit, "begin": _begin, "resume": _resume}
    return partial(fits[method], model) if method in fits else partial(_predict, model, method)


def _fit(model: Model, sample: PyTree, key: Array, numbers: dict[str, Array]) -> Fit:
    key = jax.random.wrap_key_data(key, impl="threefry2x32")
    fit = with_settings(model, numbers).fit(sample, key)
    return fit._replace(status=jnp.asarray(fit.status, jnp.int32))


def _begin(model: Model, *arguments: Any) -> tuple[Fit, Array, list[Array]]:
    """The fit, whether its chains must run on, and where they stand. A user's code never pauses."""
    if FOREIGN in program_id(model):
        return _fit(model, *arguments), jnp.bool_(False), []
    with chains.paused() as pause:
        return _fit(model, *arguments), jnp.asarray(pause.unfinished), pause.arrays or []


def _resume(model: Model, arrays: list[Array], *arguments: Any) -> Fit:
    with chains.paused(arrays):
        return _fit(model, *arguments)


def _predict(
    model: Model,
    method: str,
    posterior: PyTree,
    query: PyTree,
    key: Array,
    numbers: dict[str, Array],
) -> Prediction:
    key = jax.random.wrap_key_data(key, impl="threefry2x32")
    density, status, extras = getattr(with_settings(model, numbers), method)(posterior, query, key)
    merged = None if density is None else jax.vmap(merge)(density)
    return Prediction(merged, jnp.asarray(status, jnp.int32), extras)


def compiled(
    name: Hashable,
    function: Callable[..., Any],
    arguments: tuple[Any, ...],
    optimised: bool = True,
    mesh: Mesh | None = None,
) -> Any:
    """Compile once for each name, however many threads ask, and keep the `KEPT` last used.

    Different names compile side by side. See `traced_once` for what a name must hold. On a
    `mesh`, each device applies the function to its own rows, so no loop waits on another device.
    """
    with _guard:
        lock = _locks.setdefault(name, threading.Lock())
    with lock:
        if (found := COMPILED.get(name)) is None:
            traced = _traced(name, function, arguments, mesh)
            options = COMPILER_OPTIONS if optimised else COMPILER_OPTIONS | _UNOPTIMISED
            found = jax.jit(traced).lower(*arguments).compile(options)
        with _guard:
            COMPILED[name] = found
            COMPILED.move_to_end(name)
            while len(COMPILED) > KEPT:
                COMPILED.popitem(last=False)
    return found


def _traced(
    name: Hashable, function: Callable[..., Any], arguments: tuple[Any, ...], mesh: Mesh | None
) -> Callable[..., Any]:
    if mesh is None:
        return traced_once(name, function, arguments)
    share = jax.tree.map(
        lambda x: jax.ShapeDtypeStruct((len(x) // mesh.size, *x.shape[1:]), x.dtype), arguments
    )
    traced, spec = traced_once(name, function, share), PartitionSpec(*mesh.axis_names)
    if mesh.size == 1:
        return traced
    return jax.shard_map(traced, mesh=mesh, in_specs=spec, out_specs=spec, check_vma=False)


def cast(tree: PyTree, precision: Precision) -> PyTree[np.ndarray]:
    def one(leaf: Any) -> np.ndarray:
        leaf = np.asarray(leaf)
        return np.asarray(leaf, {"f": precision, "i": "int32"}.get(leaf.dtype.kind))

    return jax.tree.map(one, tree)


def stacked(trees: list[PyTree], lanes: int) -> PyTree[np.ndarray]:
    """Trees on a leading axis of fixed length, filled up with the last one."""
    return jax.tree.map(lambda *x: np.array(x), *trees, *trees[-1:] * (lanes - len(trees)))


def unstacked(tree: PyTree, count: int) -> list[PyTree[np.ndarray]]:
    leaves, structure = jax.tree.flatten(jax.device_get(tree))
    return [jax.tree.unflatten(structure, [leaf[i] for leaf in leaves]) for i in range(count)]
