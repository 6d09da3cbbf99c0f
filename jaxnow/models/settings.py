"""A model's fields as settings: checked against their annotations, and made hashable."""

import dataclasses
import inspect
import typing
from collections.abc import Mapping
from functools import cache
from typing import TYPE_CHECKING, Any

import equinox as eqx
from pydantic import ConfigDict, create_model

from jaxnow.data.settings import Settings
from jaxnow.errors import InputError, suggest
from jaxnow.validation import validated


class UnknownSetting(InputError, TypeError):
    """A keyword that a model does not have."""


class _Schema(Settings):
    model_config = ConfigDict(arbitrary_types_allowed=True, protected_namespaces=())


def checked(cls: type, values: Mapping[str, Any], table: str = "") -> dict[str, Any]:
    """The settings as the class wants them, with tuples for lists. Messages name the `table`."""
    plain = {key: _plain(value) for key, value in values.items()}
    found = validated(_schema(cls), plain, table)
    return {key: getattr(found, key) for key in values}


def _plain(value: Any) -> Any:
    """A frame's `columns`, or a NumPy number, as Python's own."""
    return value.tolist() if hasattr(value, "tolist") else value


@cache
def _schema(cls: type) -> type[Settings]:
    hints = typing.get_type_hints(cls, include_extras=True)
    fields: dict[str, Any] = {
        field.name: (hints[field.name], ... if _required(field) else None)
        for field in dataclasses.fields(cls)
    }
    return create_model(cls.__name__, __base__=_Schema, **fields)


def _required(field: dataclasses.Field) -> bool:
    return field.default is field.default_factory is dataclasses.MISSING


@cache
def _keywords(cls: type) -> list[str] | None:
    """In their order; None if the class takes any."""
    parameters = inspect.signature(cls).parameters.values()
    open_ended = any(one.kind is one.VAR_KEYWORD for one in parameters)
    return None if open_ended else [one.name for one in parameters]


def _arguments(cls: type, positional: tuple, named: dict[str, Any]) -> tuple[tuple, dict[str, Any]]:
    """A built-in model's values are checked as in a config. A user's may hold anything."""
    known = _keywords(cls)
    if known is None:
        return positional, named
    for key in named:
        if key not in known:
            raise UnknownSetting(f"{cls.__name__} has no setting '{key}'. {suggest(key, known)}")
    if not cls.__module__.startswith("jaxnow."):
        return positional, named
    if positional:
        named = inspect.signature(cls).bind_partial(*positional, **named).arguments
    try:
        return (), checked(cls, named)
    except InputError as error:
        raise InputError(f"{cls.__name__}: {error}") from None


if TYPE_CHECKING:  # an editor completes the fields of what it knows to be a dataclass
    Configurable = eqx.Module
else:

    class _Checking(type(eqx.Module)):
        def __call__(cls, *positional: Any, **named: Any) -> Any:
            positional, named = _arguments(cls, positional, named)
            return super().__call__(*positional, **named)

    class Configurable(eqx.Module, metaclass=_Checking):
        """A frozen dataclass whose constructor checks what it is given."""

        # Equinox would make a pytree of each method that is called, which takes 50 microseconds.
        __getattribute__ = object.__getattribute__
