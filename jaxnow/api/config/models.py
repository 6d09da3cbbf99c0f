"""From the config's [models.*] tables to models."""

import dataclasses
import itertools
from collections.abc import Iterator, Mapping, Sequence
from fnmatch import fnmatchcase
from typing import Any

from jaxnow.api.config.schema import Config
from jaxnow.errors import InputError, suggest
from jaxnow.models import Model
from jaxnow.models.registry import all_kinds, model_class
from jaxnow.models.settings import checked

_LARGEST_GRID = 10_000


def build_models(config: Config) -> dict[str, Model]:
    """Every model, with the config's sample rules filled in where it sets none of its own."""
    inherited = {
        "targets": config.target.series,
        **config.backtest.model_dump(include={"refit", "window", "sample_start"}),
    }
    models = {}
    for pattern, entry in config.models.items():
        for name, table in _expand(pattern, entry):
            if name in models:
                raise InputError(
                    f"[models.{pattern}]: two models are named '{name}'. Rename one; in a grid, "
                    "put each of its keys in the name, in braces."
                )
            model = table if isinstance(table, Model) else _build(name, table)
            inherited["extremes"] = (
                model.default_extremes if config.extremes is None else config.extremes
            )
            unset = {key: value for key, value in inherited.items() if getattr(model, key) is None}
            models[name] = dataclasses.replace(model, **unset)
            for target in set(model.targets or ()) - set(config.target.series):
                raise InputError(
                    f"[models.{name}]: '{target}' is not among [target]'s series. "
                    f"{suggest(target, config.target.series)}"
                )
    return models


def pick_models(names: Sequence[str], patterns: Sequence[str] | None) -> list[str]:
    """The names that equal or match one of the shell-style patterns; all, without any."""
    picked: set[str] = set()
    for pattern in patterns or ["*"]:
        found = [name for name in names if name == pattern or fnmatchcase(name, pattern)]
        if not found:
            raise InputError(f"no model matches '{pattern}'. {suggest(pattern, names)}")
        picked.update(found)
    return [name for name in names if name in picked]


def _expand(pattern: str, entry: Any) -> Iterator[tuple[str, Any]]:
    """A table with a `grid` stands for one model for each combination of the grid's values.

    A key's values are a list, or a table from labels to values. "{key}" in the name is replaced.
    """
    if not isinstance(entry, Mapping) or "grid" not in entry:
        yield pattern, entry
        return
    grid = entry["grid"]
    if not isinstance(grid, Mapping) or not all(
        isinstance(values, Mapping | list) and values for values in grid.values()
    ):
        raise InputError(f"[models.{pattern}]: write `grid` like grid = {{ lags = [1, 2] }}.")
    axes = [
        list(values.items()) if isinstance(values, Mapping) else [(str(v), v) for v in values]
        for values in grid.values()
    ]
    for count, choice in enumerate(itertools.product(*axes)):
        if count == _LARGEST_GRID:
            raise InputError(f"[models.{pattern}]: the grid passes {count} models. Shrink it.")
        name, table = pattern, {key: value for key, value in entry.items() if key != "grid"}
        for key, (label, value) in zip(grid, choice, strict=True):
            name, table[key] = name.replace(f"{{{key}}}", label), value
        yield name, table


def _build(name: str, table: Any) -> Model:
    if not isinstance(table, Mapping) or not isinstance(table.get("kind"), str):
        raise InputError(f"[models.{name}] needs a `kind`. Choose from: {', '.join(all_kinds())}.")
    try:
        cls = model_class(table["kind"])
        values = {key: value for key, value in table.items() if key != "kind"}
        return cls(**checked(cls, values, f"models.{name}"))
    except InputError as error:
        placed = str(error).startswith("[")
        raise InputError(error if placed else f"[models.{name}]: {error}") from None
