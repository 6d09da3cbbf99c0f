"""Hashes and random keys. Equal inputs get equal ones, whatever the origin or the batch."""

import copy
import dataclasses
import inspect
import weakref
from collections.abc import Callable, Mapping
from functools import lru_cache, wraps
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import PyTree, UInt32

from jaxnow.engine.fingerprints import fingerprint
from jaxnow.files import code_digest, digest
from jaxnow.models import Model

FOREIGN = "foreign-"
# No built-in kind reads these in a program.
_SNAPSHOT_KEYS = ("targets", "refit", "window", "sample_start")


@lru_cache(4096)
def key_data(*parts: object) -> UInt32[np.ndarray, " 2"]:
    """The bits of a threefry key."""
    return np.frombuffer(bytes.fromhex(digest(*map(str, parts)))[:8], "<u4")


def settings_of(model: Model) -> dict[str, Any]:
    values = {field.name: getattr(model, field.name) for field in dataclasses.fields(model)}
    return {"kind": getattr(model, "kind", type(model).__name__), **values}


def _once(hashed: Callable[[Model], str]) -> Callable[[Model], str]:
    """A hash is asked for at every job. A user's model may hold arrays, which can change."""
    known: dict[int, str] = {}

    @wraps(hashed)
    def remembered(model: Model) -> str:
        if id(model) in known:
            return known[id(model)]
        if FOREIGN not in (found := hashed(model)):
            known[id(model)] = found
            weakref.finalize(model, known.pop, id(model), None)
        return found

    return remembered


@_once
def model_id(model: Model) -> str:
    """A hash of a model's settings and of the code that computes with them.

    It starts with `FOREIGN` if some of that code is the user's own. Then it holds only within one
    command, and stored work is found by `OwnCode`.
    """
    settings = settings_of(model)
    code = [_code_id(one) for one in (type(model), *filter(inspect.isfunction, settings.values()))]
    return FOREIGN * any(one.startswith(FOREIGN) for one in code) + fingerprint(code, settings)


def numbers(model: Model) -> dict[str, float]:
    """The settings that a program takes as arguments."""
    values = {key: getattr(model, key) for key in model.number_keys}
    return {key: value for key, value in values.items() if isinstance(value, float)}


def with_settings(model: Model, values: Mapping[str, Any]) -> Model:
    """A copy with other settings, which are not checked."""
    changed = copy.copy(model)
    for key, value in values.items():
        object.__setattr__(changed, key, value)
    return changed


def traced_part(model: Model) -> Model:
    """What a program is made from. Its `host_keys` are None, so that reading one is an error."""
    built_in = type(model).__module__.startswith("jaxnow.")
    host_keys = (*model.host_keys, *(_SNAPSHOT_KEYS if built_in else ()))
    blanks = dict.fromkeys(host_keys) | dict.fromkeys(numbers(model), float)
    return with_settings(model, blanks | {"extremes": "learn" if model.robust else "off"})


@_once
def program_id(model: Model) -> str:
    """Equal for models that can share compiled code."""
    return model_id(traced_part(model))


def _code_id(definition: Any) -> str:
    """Of a class or a function."""
    if definition.__module__.startswith("jaxnow."):
        return code_digest("kernels", "models", "engine") + definition.__qualname__
    return f"{FOREIGN}{id(definition)}"


class Content(NamedTuple):
    """Of a tree of arrays."""

    shape: str
    digest: str
    bytes: int

    @classmethod
    def of(cls, tree: PyTree) -> "Content":
        leaves, structure = jax.tree.flatten(tree)
        arrays = [np.asarray(leaf) for leaf in leaves]
        shape = _shape(structure, tuple((array.shape, array.dtype.kind) for array in arrays))
        content = b"".join([array.tobytes() for array in arrays])
        return cls(shape, digest(shape, content), len(content))


def shapes(tree: PyTree) -> str:
    leaves, structure = jax.tree.flatten(tree)
    return _shape(structure, tuple((np.shape(x), np.asarray(x).dtype.kind) for x in leaves))


@lru_cache(1024)
def _shape(structure: Any, leaves: tuple[Any, ...]) -> str:
    return f"{structure}{leaves}"
