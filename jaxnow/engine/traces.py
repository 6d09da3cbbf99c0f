"""Traced programs, kept between processes as StableHLO by `jax.export`.

JAX's own cache spares only the compilation: it finds a program by its text, so every process would
trace it again. Here a program is found by its name, and a damaged file counts as absent.
"""

import json
from collections.abc import Callable, Hashable
from contextlib import suppress
from functools import cache, partial
from importlib import import_module
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax import export
from jaxtyping import PyTree

from jaxnow.engine.identity import FOREIGN
from jaxnow.files import atomic, cache_entry, cache_folder, code_digest, digest
from jaxnow.kernels.tuning import width

_HOUSEKEEPING = ("cache", "log")  # in the names of JAX's options that leave a trace as it is


def traced_once(
    name: Hashable, function: Callable[..., Any], arguments: tuple[Any, ...]
) -> Callable[..., Any]:
    """`function` for arguments of these shapes, traced only if no earlier process did so.

    The text of `name` must tell it from every other function of this release of jaxnow. The program
    is for one device, of this thread's kind, and the arguments may be mere shapes. None is kept
    that holds a user's code, which may read anything.
    """
    leaves, inputs = jax.tree.flatten(arguments)
    device = jax.config.values["jax_default_device"] or jax.devices()[0]
    on_host = getattr(device, "platform", device) == "cpu"
    platform = "cpu" if on_host else export.default_export_platform()
    plain = all(isinstance(leaf, np.ndarray | jax.ShapeDtypeStruct) for leaf in leaves)
    wanted = jax.config.values["jax_enable_compilation_cache"] and FOREIGN not in repr(name)
    if not (plain and wanted and (folder := cache_folder("traced"))):
        return function
    options = {k: v for k, v in jax.config.values.items() if not any(w in k for w in _HOUSEKEEPING)}
    options |= {"jax_default_device": platform, "wide": width.is_wide()}
    layout = (inputs, [(leaf.shape, leaf.dtype) for leaf in leaves])
    code = code_digest("kernels", "models", "engine", "evaluate")
    path = cache_entry(folder, digest(repr((name, layout, sorted(options.items()))), code))
    if (found := _read(path)) is None:
        try:
            found = _traced(function, inputs, leaves, platform, path)
        except (ValueError, NotImplementedError):  # it cannot be exported, or `jit` will say why
            return function
    _load_lapack()
    exported, outputs = found

    def call(*given: Any) -> PyTree:
        return jax.tree.unflatten(outputs, exported.call(*jax.tree.leaves(given)))

    # JAX's cache goes by this name and the program's text, so equal programs are compiled once,
    # whatever settings, callers or release they come from.
    call.__name__ = f"traced_{digest(repr((exported.in_avals, exported.out_avals)))[:12]}"
    return call


@cache
def _load_lapack() -> None:
    """jaxlib 0.9 links LAPACK only on lowering a call to it, and a stored trace would crash."""
    factorise = jax.jit(partial(jax.lax.linalg.cholesky, symmetrize_input=False))
    factorise.trace(np.ones((1, 1), np.float32)).lower(lowering_platforms=("cpu",))


def _traced(
    function: Callable[..., Any], inputs: Any, leaves: list[Any], platform: str, path: Path
) -> tuple[export.Exported, Any]:
    outputs: Any = None

    def flat(*given: Any) -> list[Any]:
        nonlocal outputs
        results, outputs = jax.tree.flatten(function(*jax.tree.unflatten(inputs, given)))
        return results

    exported = export.export(jax.jit(flat), platforms=[platform])(*leaves)
    with suppress(TypeError, OSError):
        tree = json.dumps(_described(jax.tree.unflatten(outputs, [0] * outputs.num_leaves)))
        content = tree.encode() + b"\n" + exported.serialize()
        with atomic(path) as scratch:
            scratch.write_bytes(digest(content).encode() + b"\n" + content)
    # What is read back differs in its annotations, and would have to be compiled again.
    return _read(path) or (exported, outputs)


def _read(path: Path) -> tuple[export.Exported, Any] | None:
    with suppress(OSError, ValueError):
        checksum, content = path.read_bytes().split(b"\n", 1)
        if checksum == digest(content).encode():
            tree, module = content.split(b"\n", 1)
            outputs = jax.tree.structure(_rebuilt(json.loads(tree)))
            return export.deserialize(bytearray(module)), outputs
    return None


def _described(tree: PyTree) -> Any:
    """A tree of zeros for JSON. It may hold dicts, lists, tuples and jaxnow's named tuples."""
    kind = type(tree)
    if tree is None or kind is int:
        return tree
    if kind is dict and all(type(key) is str for key in tree):
        return {key: _described(part) for key, part in tree.items()}
    if kind in (list, tuple):
        return [kind.__name__, *map(_described, tree)]
    if isinstance(tree, tuple) and kind.__module__.startswith("jaxnow."):
        name = f"{kind.__module__.removeprefix('jaxnow.')}:{kind.__name__}"
        if _named_tuple(name) is kind:
            return [name, *map(_described, tree)]
    raise TypeError(f"{kind} has no description")


def _rebuilt(described: Any) -> PyTree:
    if isinstance(described, dict):
        return {key: _rebuilt(part) for key, part in described.items()}
    if not isinstance(described, list):
        return described
    name, parts = described[0], list(map(_rebuilt, described[1:]))
    if name in ("list", "tuple"):
        return parts if name == "list" else tuple(parts)
    return _named_tuple(name)._make(parts)


def _named_tuple(name: str) -> Any:
    module, _, attribute = name.partition(":")
    return getattr(import_module(f"jaxnow.{module}"), attribute, None)
