"""The verb `scenario`."""

import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from jaxnow.analysis.scenario.conditions import Scenario
from jaxnow.analysis.scenario.imposing import Plausibility
from jaxnow.analysis.scenario.outlook import Outlook, Projection
from jaxnow.api.config import ConfigLike
from jaxnow.api.messages import warn
from jaxnow.api.scenario_tables import read_scenarios
from jaxnow.api.study import Frames, PathArg, Study, naming
from jaxnow.data import periods as calendar
from jaxnow.data.periods import DateLike
from jaxnow.engine.results import Job, Result
from jaxnow.engine.settings import Precision
from jaxnow.errors import InputError
from jaxnow.evaluate.scoring import SUMMARIES
from jaxnow.files import atomic
from jaxnow.kernels import Status
from jaxnow.models import CannotForecast
from jaxnow.models.bands import QUANTILES
from jaxnow.report.page import write_report
from jaxnow.report.scenario_plots import scenario_fans
from jaxnow.runs.run import Run
from jaxnow.runs.spreadsheet import write_csv

_KEYS = ["scenario", "model", "series", "period"]
_VERDICTS = ((0.05, "plausible"), (0.001, "unusual"), (0.0, "implausible"))


def scenario(
    config: ConfigLike,
    as_of: DateLike | None = None,
    *,
    data: Frames | None = None,
    out: PathArg | None = None,
    data_dir: PathArg | None = None,
    models: Sequence[str] | None = None,
    precision: Precision | None = None,
    **engine: object,
) -> pd.DataFrame:
    """Forecast under each of the config's [scenarios.*] tables, and under none.

    The arguments are those of `nowcast`. The result is the table in scenarios.csv, and its
    `attrs["files"]` holds the paths of all that was written.
    """
    study = Study.open(config, out, data, data_dir, models, precision=precision, **engine)
    origin = study.origin(as_of)
    with naming(study.file):
        study, scenarios = _runnable(study)
    study.check([origin])
    with naming(study.file):
        outlooks = [_outlook(study.plan.job(name, origin), scenarios) for name in study.picked]
        _require_takers(scenarios, outlooks, some_models=models is not None)
    with study.engine(keep_fits=True) as runner:
        results = list(runner.run(map(_job, outlooks)))
        with naming(study.file):
            tables = _tables(outlooks, results, study.config.seed)
        tables["scenarios"].insert(
            len(_KEYS) + len(SUMMARIES), "origin", calendar.day_label(origin)
        )
        files = _write(study, tables, runner.counts)
    _warn(study, results, tables["plausibility"])
    table = tables["scenarios"].drop(columns="draws")
    table.attrs["files"] = files
    return table


def _runnable(study: Study) -> tuple[Study, list[Scenario]]:
    """The study with only the models that can run scenarios, and the config's scenarios."""
    plan = study.plan
    joint = {name: model for name, model in plan.models.items() if model.as_joint()}
    picked = [name for name in study.picked if name in joint]
    if not picked:
        raise InputError(
            "no model here can run scenarios. Add a bvar, stacked_bvar, mfvar, dfm or sem."
        )
    names = {
        name
        for model in joint.values()
        for name in (*plan.names(model), *getattr(model, "derived", ()))
    }
    scenarios = read_scenarios(study.config.scenarios, names)
    if not scenarios:
        warn("the config has no [scenarios.*] table, so there is only the baseline")
    if others := [name for name in study.picked if name not in joint]:
        warn(f"these models cannot run scenarios, and are passed over: {', '.join(others)}")
    return replace(study, picked=picked), scenarios


def _outlook(job: Job, scenarios: Sequence[Scenario]) -> Outlook:
    try:
        return Outlook.of(job, scenarios)
    except CannotForecast as error:
        raise InputError(f"[models.{job.name}]: {error}. Leave it out with --model.") from None


def _require_takers(
    scenarios: Sequence[Scenario], outlooks: Sequence[Outlook], some_models: bool
) -> None:
    for name, *_ in scenarios:
        reasons = [
            f"{outlook.job.name} cannot run it: {outlook.declined[name]}"
            for outlook in outlooks
            if name in outlook.declined
        ]
        if len(reasons) == len(outlooks) and not some_models:
            raise InputError(
                f"[scenarios.{name}]: {'; '.join(reasons)}. Change the scenario, or add a model."
            )
        for reason in reasons:
            warn(f"scenario {name}: {reason}")


def _job(outlook: Outlook) -> Job:
    model = outlook.job.model.as_joint()
    tasks = [outlook.task, model and model.prepare_responses(outlook.task)]
    return replace(outlook.job, tasks=[task for task in tasks if task])


def _tables(
    outlooks: Sequence[Outlook], results: Sequence[Result], seed: int
) -> dict[str, pd.DataFrame]:
    paths, judged, responses = [], [], []
    for outlook, result in zip(outlooks, results, strict=True):
        name, model = outlook.job.name, outlook.job.model.as_joint()
        joint, *responding = result.answers
        status = Status(int(np.asarray(joint.prediction.status)))
        if status.failed:
            paths += [
                _rows(name, Projection(one, shown, np.full((1, len(shown)), np.nan), None), status)
                for one, shown in outlook.shown.items()
            ]
            continue
        for projection in outlook.project(joint.prediction, seed):
            paths.append(_rows(name, projection, status))
            if (found := projection.plausibility) is not None:
                verdict = next(word for least, word in _VERDICTS if found.p_value >= least)
                judged.append((projection.scenario, name, *found, verdict))
        for task, prediction, *_ in responding:
            assert model is not None and prediction.extras is not None
            responses.append(model.response_frame(task, prediction.extras))
            responses[-1].insert(0, "model", name)
    return {
        "scenarios": pd.concat(paths, ignore_index=True),
        "plausibility": pd.DataFrame(
            judged, columns=[*_KEYS[:2], *Plausibility._fields, "verdict"]
        ),
        "responses": pd.concat(responses) if responses else pd.DataFrame(),
    }


def _rows(model: str, projection: Projection, status: Status) -> pd.DataFrame:
    quantities, draws = projection.quantities, np.ascontiguousarray(projection.draws.T)
    mean, sd = draws.mean(1), draws.std(1)
    bands = np.quantile(draws, list(QUANTILES.values()), axis=1)
    fault = Status.NOT_FINITE if not status.failed else status
    columns: dict[str, Any] = {
        "scenario": projection.scenario,
        "model": model,
        "series": [one.series for one in quantities],
        "period": [calendar.label(one.frequency, one.period) for one in quantities],
        "mean": mean,
        "sd": np.where(sd < 1e-12 * np.abs(mean), 0, sd),
        **dict(zip(QUANTILES, bands, strict=True)),
        "units": ["transformed" if one.transformed else "file" for one in quantities],
        "status": np.where(np.isfinite(sd), status.message, fault.message),
        "draws": list(draws),
    }
    return pd.DataFrame(columns)


def _write(
    study: Study, tables: Mapping[str, pd.DataFrame], counts: Mapping[str, int]
) -> dict[str, str]:
    folder, table = study.folder, tables["scenarios"]
    names = {
        "scenarios": "scenarios.csv",
        "plausibility": "plausibility.csv",
        "draws": "scenario_draws.parquet",
        "responses": "responses.csv",
        "chart": "scenarios.png",
    }
    files = {key: folder.path / name for key, name in names.items()}
    write_csv(table.drop(columns="draws"), files["scenarios"])
    write_csv(tables["plausibility"], files["plausibility"])
    with atomic(files["draws"]) as scratch:
        table[[*_KEYS, "units", "draws"]].to_parquet(scratch, index=False, use_dictionary=False)
    if len(tables["responses"]):
        write_csv(tables["responses"], files["responses"])
    else:
        files.pop("responses").unlink(missing_ok=True)
    with atomic(files["chart"]) as scratch:
        scenario_fans(table).savefig(scratch, format="png", dpi=150)
    timings = {"seconds": round(time.perf_counter() - study.started, 2), **counts}
    entry = {
        "origin": table["origin"].iloc[0],
        "tables": study.config.scenarios,
        "timings": timings,
    }
    folder.write_manifest(folder.manifest() | {"scenario": _with_text_keys(entry)})
    files["report"] = write_report(Run(folder.path))
    return {key: str(path) for key, path in files.items()}


def _with_text_keys(value: Any) -> Any:
    """A path given in Python may be keyed by pandas periods, which JSON cannot take."""
    if hasattr(value, "items"):
        return {str(key): _with_text_keys(inner) for key, inner in value.items()}
    return value


def _warn(study: Study, results: Iterable[Result], plausibility: pd.DataFrame) -> None:
    plan = study.picked_plan
    if pseudo := [name for name in plan.used if not plan.dataset.series(name).real_time]:
        warn(f"no vintages, so in pseudo real time: {', '.join(pseudo)}")
    for result in results:
        for series, reason in result.left_out.items():
            warn(f"{series} is {reason} (in {result.job.name})")
        if status := Status(int(np.asarray(result.answers[0].prediction.status))):
            warn(f"{result.job.name}: {status.message}")
    for row in plausibility.query("verdict == 'implausible'").itertuples():
        warn(
            f"scenario {row.scenario} is implausible to {row.model}, above all in {row.hardest}. "
            "Are its units right?"
        )
