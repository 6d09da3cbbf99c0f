"""From the arguments of `fit` to the config that gives the same numbers."""

import dataclasses
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any, Literal

from jaxnow.api.fit.fitted_model import FittedModel
from jaxnow.api.fit.frames import Data, columns_of
from jaxnow.api.fit.session import Session
from jaxnow.engine.settings import Precision
from jaxnow.errors import InputError, suggest
from jaxnow.models import Model
from jaxnow.models.combining import Combination
from jaxnow.models.registry import model_class


def fit(
    model: str | Model | type[Model],
    data: Data,
    target: str | None = None,
    *,
    name: str | None = None,
    seed: int = 0,
    precision: Precision = "float64",
    device: Literal["auto", "cpu", "gpu", "tpu"] = "auto",
    **settings: Any,
) -> FittedModel:
    """Estimate one model on pandas frames. Nothing is written to the working folder.

    The numbers are those of `nowcast` on a config with `lag_days = 0` and `believe = true`.

    Args:
        model: A kind, such as "dfm", or a model from `jaxnow.models`.
        data: A DataFrame or Series, or a list of them at any frequencies, each with a PeriodIndex
            or a DatetimeIndex. Values are used as they are, and NaN is a gap.
        target: The column to forecast. It may be left out where there is only one.
        name: What the model is called in tables; by default its kind. As in a config, the random
            numbers follow from the name and the `seed`.
        precision, device: As in the config's [engine] table.
        **settings: The model's own keys. `indicators` is by default every other column. The
            `members` of a combination are kinds or models, in a list or by name in a dictionary.
    """
    columns = columns_of(data)
    if target is None and len(columns) > 1:
        raise InputError(f'Name the column to forecast: target="...". {suggest("", columns)}')
    target = next(iter(columns)) if target is None else str(target)
    models: dict[str, Model] = {}
    name = _add(models, name, model, settings, target, sorted(columns))
    config = {
        "seed": seed,
        "target": {"series": target},
        "models": models,
        "engine": {"precision": precision, "device": device},
    }
    session = Session.open(config, name, columns)
    session.check()
    return FittedModel(session)


def _add(
    models: dict[str, Model],
    name: str | None,
    given: Any,
    settings: Mapping[str, Any],
    target: str,
    columns: Sequence[str],
) -> str:
    """Add a model to `models`, after its members, and return its name."""
    if isinstance(given, Mapping) and "kind" in given:  # a config's table
        given, settings = (
            given["kind"],
            {k: v for k, v in given.items() if k != "kind"} | {**settings},
        )
    if isinstance(given, str):
        given = model_class(given)
    if not isinstance(given, Model) and not (isinstance(given, type) and issubclass(given, Model)):
        raise InputError(
            f'A model is a kind, such as "dfm", or one from jaxnow.models, not a '
            f"{type(given).__name__}. It comes first: jaxnow.fit(model, frames, target=...)."
        )
    settings = dict(settings)
    members = settings.get("members", given.combines() if isinstance(given, Combination) else ())
    if isinstance(members, Mapping | list | tuple) and members:
        pairs = members.items() if isinstance(members, Mapping) else ((None, m) for m in members)
        settings["members"] = [_add(models, key, one, {}, target, columns) for key, one in pairs]
    if isinstance(given, Model):
        model = dataclasses.replace(given, **settings) if settings else given
    else:
        model = given(**settings)
    if model.refit not in (None, "origin"):
        raise InputError("`refit` is for backtests. To hold the parameters, use `update`.")
    if getattr(model, "indicators", None) == () and "indicators" not in settings:
        others = [column for column in columns if column not in (target, *model.inputs())]
        with suppress(InputError):  # its other settings say all that it reads
            model = dataclasses.replace(model, targets=(target,), indicators=tuple(others))  # type: ignore[call-arg]
    base = name = name or str(getattr(model, "kind", type(model).__name__))
    count = 1
    while name in models:
        name = f"{base} {(count := count + 1)}"
    models[name] = model
    return name
