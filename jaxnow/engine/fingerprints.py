"""Hashes of whole values. `repr` will not do: it shortens long arrays and rounds their numbers."""

import dataclasses
from collections.abc import Iterator, Mapping
from functools import partial
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np
import pandas as pd

from jaxnow.files import digest

_PLAIN = {str, int, float, bool, bytes, type(None)}


def fingerprint(*values: object) -> str:
    """Different for values that differ anywhere: in arrays, frames, records or functions."""
    return digest(*_parts(values, ()))


def _parts(value: Any, within: tuple[int, ...]) -> Iterator[str | bytes]:
    kind = type(value)
    if kind in _PLAIN or id(value) in within:
        yield repr(value) if kind in _PLAIN else f"cycle {within.index(id(value))}"
    elif kind is np.ndarray and not value.dtype.hasobject:
        yield from (f"{value.dtype.str}{value.dtype.names}{value.shape}", value.tobytes())
    elif (members := _members(value)) is None:
        yield f"{kind.__qualname__} {value!r}"
    else:
        yield f"{kind.__qualname__} of {len(members)}"
        for member in members:
            yield from _parts(member, (*within, id(value)))


def _members(value: Any) -> list[Any] | None:
    """All that a value is made of; None where its `repr` says all."""
    match value:
        case tuple() | list():
            return list(value)
        case type() | ModuleType() | np.ufunc():
            return None
        case _ if dataclasses.is_dataclass(value):
            return [getattr(value, field.name) for field in dataclasses.fields(value)]
        case Mapping():
            return list(value.items())
        case set() | frozenset():
            return sorted(map(fingerprint, value))
        case pd.DataFrame() | pd.Series():
            return [value.axes, value.to_numpy(), getattr(value, "name", None)]
        case _ if hasattr(value, "__array__"):
            array = np.asarray(value)
            return array.tolist() if array.dtype.hasobject else [array]
        case FunctionType():
            enclosed = [cell.cell_contents for cell in value.__closure__ or ()]
            return [value.__code__, value.__defaults__, value.__kwdefaults__, enclosed]
        case CodeType():
            return [value.co_code, value.co_consts, value.co_names]
        case MethodType():
            return [value.__func__, value.__self__]
        case partial():
            return [value.func, value.args, value.keywords]
    return [vars(value)] if getattr(value, "__dict__", None) else None
