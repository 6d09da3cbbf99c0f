"""pydantic's findings, as messages that name the key and the remedy."""

import typing
from collections.abc import Mapping
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from jaxnow.errors import InputError, suggest

Schema = TypeVar("Schema", bound=BaseModel)


def validated(schema: type[Schema], values: Mapping[str, Any], table: str = "") -> Schema:
    try:
        return schema.model_validate(values)
    except ValidationError as error:
        faults: dict[tuple[str, str], list[str]] = {}
        # A misspelt key also makes the right one missing, so unknown keys come first.
        for fault in sorted(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden"):
            path, owner = _locate(schema, fault["loc"])
            place = ".".join(filter(None, [table, *path[:-1]]))
            key = path[-1] if path else ""
            if fault["type"] == "extra_forbidden":
                text = f"unknown key '{key}'. {suggest(key, owner.model_fields)}"
            elif fault["type"] == "missing":
                text = f"the key '{key}' is missing. Add it."
            else:
                cause = fault["msg"].removeprefix("Value error, ").rstrip(".")
                if isinstance(fault["input"], dict) and fault["type"] == "value_error":
                    place, text = ".".join(filter(None, [place, key])), f"{cause}."
                else:
                    text = f"{key} = {fault['input']!r} is not valid. {cause}."
            faults.setdefault((place, key), []).append(text)
        lines = [
            (f"[{place}]: " if place else "") + " Or: ".join([texts[0], *map(_cause, texts[1:])])
            for (place, _), texts in faults.items()
        ]
        raise InputError("\n".join(lines[:10])) from None


def _cause(text: str) -> str:
    return text.partition(" is not valid. ")[2] or text


def _locate(schema: type[BaseModel], loc: tuple[Any, ...]) -> tuple[list[str], type[BaseModel]]:
    """The keys that lead to a fault, without pydantic's own steps, and the table that holds it."""
    path: list[str] = []
    steps = list(loc)
    while steps:
        key = str(steps.pop(0))
        path.append(key)
        field = schema.model_fields.get(key)
        inner = _table_in(field.annotation) if field else None
        if field is None or inner is None or not steps:
            break
        if typing.get_origin(field.annotation) in (dict, tuple, list):
            name = steps.pop(0)
            path.append(str(name + 1) if isinstance(name, int) else name)
        schema = inner
    return path, schema


def _table_in(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_table_in, typing.get_args(annotation))), None)
