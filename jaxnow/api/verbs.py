"""The verbs `nowcast` and `backtest`. They import the engine only if there is work for it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxnow.api.unchanged import unless_unchanged
from jaxnow.engine.undisturbed import undisturbed
from jaxnow.runs.run import Run

if TYPE_CHECKING:
    import pandas as pd

    from jaxnow.api.config.schema import ConfigLike
    from jaxnow.api.records.publish import Kind
    from jaxnow.api.study import Frames, PathArg
    from jaxnow.data.periods import DateLike
    from jaxnow.engine.settings import Precision


def nowcast(
    config: ConfigLike,
    as_of: DateLike | None = None,
    *,
    today: DateLike | None = None,
    period: str | pd.Period | None = None,
    data: Frames | None = None,
    out: PathArg | None = None,
    data_dir: PathArg | None = None,
    models: Sequence[str] | None = None,
    precision: Precision | None = None,
    **engine: object,
) -> Run:
    """Forecast from all that the files hold, dated `today`; or replay the past day `as_of`.

    With neither, the day is the clock's, unless the files are plainly old. The headline is of
    `period`, by default the oldest that is not yet published.

    `config` is a TOML file or a mapping of the same shape. `data` adds pandas frames, by source
    name. `models` picks some of the config's models, by name or shell-style pattern. Further
    keywords override the config's [engine] table.
    """
    given = {"data": data, "models": models, "precision": precision, **engine}
    return _run("nowcast", config, out, data_dir, given, as_of=as_of, today=today, period=period)


def backtest(
    config: ConfigLike,
    *,
    data: Frames | None = None,
    out: PathArg | None = None,
    data_dir: PathArg | None = None,
    models: Sequence[str] | None = None,
    precision: Precision | None = None,
    **engine: object,
) -> Run:
    """Forecast at every origin of the config's [backtest] table, and score the forecasts.

    The arguments are those of `nowcast`, but for its dates and `period`.
    """
    given = {"data": data, "models": models, "precision": precision, **engine}
    return _run("backtest", config, out, data_dir, given)


def _run(
    kind: Kind,
    config: ConfigLike,
    out: PathArg | None,
    data_dir: PathArg | None,
    given: Mapping[str, Any],
    **asked: Any,
) -> Run:
    @undisturbed()
    def work() -> str:
        from jaxnow.api import forecast
        from jaxnow.api.dating import Occasion
        from jaxnow.api.study import Study

        study = Study.open(config, out, data_dir=data_dir, **given)
        if kind == "backtest":
            return str(forecast.backtest(study).path)
        occasion = Occasion.of(study, asked["as_of"], asked["today"])
        return str(forecast.nowcast(occasion, asked["period"]).path)

    return Run(Path(unless_unchanged(kind, work, config, out, data_dir, {**asked, **given})))
