"""The verbs `nowcast` and `backtest`. They import the engine only if there is work for it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxnow.api.unchanged import unless_unchanged
from jaxnow.engine.undisturbed import undisturbed
from jaxnow.runs.run import Run

if TYPE_CHECKING:
    from jaxnow.api.config.schema import ConfigLike
    from jaxnow.api.records.publish import Kind
    from jaxnow.api.study import Frames, PathArg
    from jaxnow.data.periods import DateLike
    from jaxnow.engine.settings import Precision


def nowcast(
    config: ConfigLike,
    as_of: DateLike | None = None,
    *,
    data: Frames | None = None,
    out: PathArg | None = None,
    data_dir: PathArg | None = None,
    models: Sequence[str] | None = None,
    precision: Precision | None = None,
    **engine: object,
) -> Run:
    """Forecast from what was visible on `as_of`; by default, from everything in the data.

    `config` is a TOML file or a mapping of the same shape. `data` adds pandas frames, by source
    name. `models` picks some of the config's models, by name or shell-style pattern. Further
    keywords override the config's [engine] table.
    """
    given = {"data": data, "models": models, "precision": precision, **engine}
    return _run("nowcast", config, out, data_dir, as_of, given)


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

    The arguments are those of `nowcast`.
    """
    given = {"data": data, "models": models, "precision": precision, **engine}
    return _run("backtest", config, out, data_dir, None, given)


def _run(
    kind: Kind,
    config: ConfigLike,
    out: PathArg | None,
    data_dir: PathArg | None,
    as_of: DateLike | None,
    given: Mapping[str, Any],
) -> Run:
    @undisturbed()
    def work() -> str:
        from jaxnow.api.forecast import forecast
        from jaxnow.api.study import Study

        study = Study.open(config, out, data_dir=data_dir, **given)
        origins = [study.origin(as_of)] if kind == "nowcast" else study.backtest_origins()
        return str(forecast(study, kind, origins).path)

    return Run(Path(unless_unchanged(kind, work, config, out, data_dir, {"as_of": as_of, **given})))
