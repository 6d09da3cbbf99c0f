"""The config's [evaluate] table."""

from collections.abc import Collection
from typing import Annotated, Literal

from pydantic import Field

from jaxnow.data.settings import OneOrMany, Settings, Span
from jaxnow.errors import InputError, suggest


class EvaluateSettings(Settings):
    benchmark: str | None = None  # the model that others are compared with
    headline: str | None = None  # the model whose nowcast opens the report
    loss: Literal["rmse", "mae", "crps", "log_score"] = "rmse"  # what the report ranks by
    subsamples: dict[str, Annotated[tuple[Span, ...], OneOrMany]] = Field(default_factory=dict)

    def check(self, models: Collection[str]) -> None:
        for key, name in (("benchmark", self.benchmark), ("headline", self.headline)):
            if name is not None and name not in models:
                raise InputError(
                    f"[evaluate]: the {key} '{name}' is no model. {suggest(name, models)}"
                )
