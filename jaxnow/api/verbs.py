"""The verbs `nowcast` and `backtest`. They import the engine only if there is work for it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from jaxnow.api.unchanged import unless_unchanged
from jaxnow.engine.undisturbed import undisturbed
from jaxnow.runs.run import Run

if TYPE_CHECKING:
    import pandas as pd

    from jaxnow.api.config.schema import ConfigLike
    from jaxnow.api.forecast import Work
    from jaxnow.api.records.publish import Kind
    from jaxnow.api.study import Frames, PathArg
    from jaxnow.data.periods import DateLike
    from jaxnow.engine.settings import Precision


def nowcast(
    config: ConfigLike | Sequence[ConfigLike],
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
) -> Any:
    """Forecast from all that the files hold, dated `today`; or replay the past day `as_of`.

    With neither, the day is the clock's, unless the files are plainly old. The headline is of
    `period`, by default the oldest that is not yet published.

    `config` is a TOML file or a mapping of the same shape. `data` adds pandas frames, by source
    name. `models` picks some of the config's models, by name or shell-style pattern. Further
    keywords override the config's [engine] table.

    It returns a `Run`. A list of configs runs as one batch, and returns a list of them: each
    has the folder `out/<its file's stem>`, and `out/summary.csv` compares them. If some are at
    fault, the others finish before the `InputError` is raised.
    """
    given = {"data": data, "models": models, "precision": precision, **engine}
    return _run("nowcast", config, out, data_dir, given, as_of=as_of, today=today, period=period)


def backtest(
    config: ConfigLike | Sequence[ConfigLike],
    *,
    data: Frames | None = None,
    out: PathArg | None = None,
    data_dir: PathArg | None = None,
    models: Sequence[str] | None = None,
    precision: Precision | None = None,
    **engine: object,
) -> Any:
    """Forecast at every origin of the config's [backtest] table, and score the forecasts.

    The arguments are those of `nowcast`, but for its dates and `period`.
    """
    given = {"data": data, "models": models, "precision": precision, **engine}
    return _run("backtest", config, out, data_dir, given)


def _run(
    kind: Kind,
    config: ConfigLike | Sequence[ConfigLike],
    out: PathArg | None,
    data_dir: PathArg | None,
    given: Mapping[str, Any],
    **asked: Any,
) -> Any:
    def opened(config: ConfigLike, out: PathArg | None) -> Work:
        from jaxnow.api import forecast
        from jaxnow.api.dating import Occasion
        from jaxnow.api.study import Study

        study = Study.open(config, out, data_dir=data_dir, **given)
        if kind == "backtest":
            return forecast.backtest(study)
        return forecast.nowcast(Occasion.of(study, asked["as_of"], asked["today"]), asked["period"])

    @undisturbed()
    def work() -> str:
        from jaxnow.api.forecast import carried_out

        (outcome,) = carried_out([opened(cast("ConfigLike", config), out)])
        if isinstance(outcome, Exception):
            raise outcome
        return str(outcome.path)

    if isinstance(config, list | tuple):
        with undisturbed():
            from jaxnow.api.several import run_several

            return run_several(kind, config, Path("runs" if out is None else out), opened)
    return Run(Path(unless_unchanged(kind, work, config, out, data_dir, {**asked, **given})))
