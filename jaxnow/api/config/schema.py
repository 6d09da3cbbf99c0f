"""The config: its tables, and reading it from a file or a mapping."""

import datetime
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field

from jaxnow.api.config.text import read_toml
from jaxnow.data import periods as calendar
from jaxnow.data.outcomes import Release
from jaxnow.data.settings import Names, OneOrMany, SeriesSettings, Settings, SourceSettings, Span
from jaxnow.engine.plan import Every
from jaxnow.engine.settings import EngineSettings
from jaxnow.models.base import Extremes, Refit
from jaxnow.runs.evaluation_settings import EvaluateSettings
from jaxnow.validation import validated

ConfigLike = str | PathLike[str] | Mapping[str, Any]
Horizon = Annotated[int, Field(ge=-24, le=120)]


def _distinct(values: tuple[Any, ...]) -> tuple[Any, ...]:
    return tuple(dict.fromkeys(values))


def _ascending(values: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(sorted(set(values)))


def _period(text: str) -> str:
    return calendar.label(*calendar.parse(text))


class TargetSettings(Settings):
    series: Annotated[Names, Field(min_length=1), AfterValidator(_distinct)]
    horizons: Annotated[
        tuple[Horizon, ...], OneOrMany, Field(min_length=1), AfterValidator(_ascending)
    ] = (-1, 0, 1)
    actual: Release = "first"
    common_base: bool = False  # link the outcome's levels to the origin's vintage
    first: Span | None = None  # the first and last target period to forecast
    last: Span | None = None


class BacktestSettings(Settings):
    start: datetime.date | None = None
    end: datetime.date | None = None
    every: Every = "month"
    before_release: bool = False  # end a month in which a target comes out on the eve of that day
    sample_start: datetime.date | None = None
    window: Annotated[int, Field(ge=1)] | None = None
    refit: Refit = "origin"


class JudgementSettings(Settings):
    period: Annotated[str, BeforeValidator(str), AfterValidator(_period)]
    add: float  # in the target's units
    why: Annotated[str, Field(min_length=1)]
    series: str | None = None  # by default the first target of the period's frequency


class Config(Settings):
    title: Annotated[str, Field(min_length=1)] | None = None  # of the page
    seed: int = 0
    extremes: Extremes | None = None  # each model's `default_extremes`
    data: Annotated[tuple[SourceSettings, ...], OneOrMany] = ()
    series: dict[str, SeriesSettings] = Field(default_factory=dict)
    target: TargetSettings
    backtest: BacktestSettings = BacktestSettings()
    models: Annotated[dict[str, Any], Field(min_length=1)]
    scenarios: dict[str, dict[str, Any]] = Field(default_factory=dict)
    judgement: Annotated[tuple[JudgementSettings, ...], OneOrMany] = ()
    evaluate: EvaluateSettings = EvaluateSettings()
    engine: EngineSettings = EngineSettings()


def file_of(config: ConfigLike) -> Path | None:
    """None for a dict, and for the text of a config, as `init` gives it."""
    text = isinstance(config, str) and "\n" in config
    return None if text or isinstance(config, Mapping) else Path(config)


def load_config(config: ConfigLike) -> Config:
    return validated(Config, config if isinstance(config, Mapping) else read_toml(Path(config)))
