"""The verb `scenario`."""

import time
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from jaxnow.analysis.path.marginals import summary
from jaxnow.analysis.path.members import Path, roots
from jaxnow.analysis.scenario.conditions import BASELINE, Scenario
from jaxnow.analysis.scenario.imposing import Plausibility
from jaxnow.analysis.scenario.outlook import Outlook, Projection
from jaxnow.analysis.scenario.pooling import declined, pooled
from jaxnow.api.config.scenarios import read_scenarios
from jaxnow.api.config.schema import ConfigLike
from jaxnow.api.dating import Occasion
from jaxnow.api.messages import warn
from jaxnow.api.records.answers import note_answer
from jaxnow.api.records.caveats import warn_left_out
from jaxnow.api.records.judgement import Judgement
from jaxnow.api.records.publish import with_text_keys
from jaxnow.api.study import Frames, PathArg, Study, naming
from jaxnow.data import periods as calendar
from jaxnow.data.periods import DateLike
from jaxnow.engine.members import Members
from jaxnow.engine.results import Job, Result
from jaxnow.engine.settings import Precision
from jaxnow.errors import InputError
from jaxnow.files import atomic
from jaxnow.kernels import Status
from jaxnow.models import CannotForecast
from jaxnow.models.bands import QUANTILES
from jaxnow.report.headline import leading
from jaxnow.report.page import write_report
from jaxnow.report.scenario_plots import scenario_fans
from jaxnow.report.wording import listing
from jaxnow.runs.published import JUDGED
from jaxnow.runs.run import Run
from jaxnow.runs.spreadsheet import write_csv

_KEYS = ["scenario", "model", "series", "period"]
_FIGURES = ["mean", "sd", *QUANTILES]
_VERDICTS = ((0.05, "plausible"), (0.001, "unusual"), (0.0, "implausible"))


def scenario(
    config: ConfigLike,
    as_of: DateLike | None = None,
    *,
    today: DateLike | None = None,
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
    opened = Study.open(config, out, data, data_dir, models, precision=precision, **engine)
    occasion = Occasion.of(opened, as_of, today)
    study, origin, judgement = occasion.study, occasion.origin, Judgement.on(occasion)
    with naming(study.file):
        study, scenarios = _runnable(study)
    plan, needed = study.plan, study.plan.needed(study.picked)
    replace(study, picked=needed).check([origin])
    with naming(study.file):
        outlooks = _outlooks(study, origin, scenarios)
        taken = _takers(study, scenarios, outlooks, some_models=models is not None)
    with study.engine(keep_fits=True) as runner:
        nowcasts = {one.job.name: one for one in Members(plan, runner).run(needed, [origin])}
        results = dict(zip(outlooks, runner.run(map(_job, outlooks.values())), strict=True))
        paths = {Path.of(plan, name, nowcasts): names for name, names in taken.items()}
        with naming(study.file):
            tables = _tables(paths, outlooks, results, judgement, study.config.seed)
        tables["scenarios"].insert(len(_KEYS) + len(_FIGURES), "origin", calendar.day_label(origin))
        files = _write(occasion, tables, runner.counts)
    _warn(study, results.values(), tables["plausibility"])
    table = tables["scenarios"].drop(columns="draws")
    table.attrs["files"] = files
    table.attrs["headline"] = study.config.evaluate.headline
    return table


def _runnable(study: Study) -> tuple[Study, list[Scenario]]:
    """The study with only the models that can run scenarios, and the config's scenarios."""
    plan = study.plan
    joint = {name: one for name, model in plan.models.items() if (one := model.as_joint())}
    picked = [name for name in study.picked if joint.keys() & roots(plan, name)]
    if not picked:
        raise InputError(
            "no model here can run scenarios. Add a bridge, bvar, stacked_bvar, mfvar, dfm or sem."
        )
    names = {name for model in joint.values() for name in (*plan.names(model), *model.without_data)}
    scenarios = read_scenarios(study.config.scenarios, names)
    if not scenarios:
        warn("the config has no [scenarios.*] table, so there is only the baseline")
    if others := [name for name in study.picked if name not in picked]:
        warn(f"these models cannot run scenarios, and are passed over: {listing(others)}")
    return replace(study, picked=picked), scenarios


def _outlooks(study: Study, origin: int, scenarios: Sequence[Scenario]) -> dict[str, Outlook]:
    """Of the joint models. One that cannot run drops out of its pool, as it does in a nowcast."""
    plan, outlooks = study.plan, {}
    pooled = {member for name in study.picked for member in plan.members(name)}
    for name in (name for name in study.picked if plan.models[name].as_joint()):
        try:
            outlooks[name] = Outlook.of(plan.job(name, origin), scenarios)
        except CannotForecast as error:
            if name not in pooled:
                raise InputError(f"[models.{name}]: {error}. Leave it out with --model.") from None
            warn(f"{name} drops out: {error}")
    return outlooks


def _takers(
    study: Study, scenarios: Sequence[Scenario], outlooks: Mapping[str, Outlook], some_models: bool
) -> dict[str, list[str]]:
    """The scenarios that each model can run, the baseline first."""
    plan = study.plan
    taken = {name: [BASELINE] for name in study.picked if outlooks.keys() & roots(plan, name)}
    for one in scenarios:
        reasons = []
        for name, names in taken.items():
            if (reason := declined(plan, name, one, outlooks)) is None:
                names.append(one.name)
            else:
                reasons.append(f"{name} cannot run it: {reason}")
        if len(reasons) == len(taken) and not some_models:
            raise InputError(
                f"[scenarios.{one.name}]: {'; '.join(reasons)}. Change the scenario, or add a "
                "model."
            )
        for reason in reasons:
            warn(f"scenario {one.name}: {reason}")
    return taken


def _job(outlook: Outlook) -> Job:
    model = outlook.job.model.as_joint()
    tasks = [outlook.task, model and model.prepare_responses(outlook.task)]
    return replace(outlook.job, tasks=[task for task in tasks if task])


def _tables(
    paths: Mapping[Path, Sequence[str]],
    outlooks: Mapping[str, Outlook],
    results: Mapping[str, Result],
    judgement: Judgement,
    seed: int,
) -> dict[str, pd.DataFrame]:
    """`paths` holds each model's with the names of its scenarios."""
    rows, judged, responses, projections, statuses = [], [], [], {}, {}
    for name, result in results.items():
        joint, *responding = result.answers
        status = statuses[name] = Status(int(np.asarray(joint.prediction.status)))
        if status.failed:
            continue
        projections[name] = list(outlooks[name].project(joint.prediction, seed))
        for task, prediction, *_ in responding:
            model = result.job.model.as_joint()
            assert model is not None and prediction.extras is not None
            responses.append(model.response_frame(task, prediction.extras))
            responses[-1].insert(0, "model", name)
    for path, names in paths.items():
        name = path.job.name
        status, found = (
            statuses.get(name, Status(0)),
            list(pooled(path, outlooks, projections, names)),
        )
        if not found and name in outlooks:
            shown = outlooks[name].shown
            found = [
                Projection(n, shown[n], np.full((1, len(shown[n])), np.nan), None) for n in names
            ]
        for projection in found:
            rows.append(_rows(name, projection, status))
            if (distance := projection.plausibility) is not None:
                verdict = next(word for least, word in _VERDICTS if distance.p_value >= least)
                judged.append((projection.scenario, name, *distance, verdict))
        if targets := judgement.targets(name):
            moved = pooled(judgement.path(path), outlooks, projections, names, anchor=targets)
            rows += [_rows(JUDGED, projection, status) for projection in moved]
            judged += [(row[0], JUDGED, *row[2:]) for row in judged if row[1] == name]
    return {
        "scenarios": pd.concat(rows, ignore_index=True),
        "plausibility": pd.DataFrame(
            judged, columns=[*_KEYS[:2], *Plausibility._fields, "verdict"]
        ),
        "responses": pd.concat(responses) if responses else pd.DataFrame(),
    }


def _rows(model: str, projection: Projection, status: Status) -> pd.DataFrame:
    quantities, draws = projection.quantities, np.ascontiguousarray(projection.draws.T)
    figures = np.array([summary(row) for row in draws]).reshape(len(draws), len(_FIGURES))
    fault = Status.NOT_FINITE if not status.failed else status
    columns: dict[str, Any] = {
        "scenario": projection.scenario,
        "model": model,
        "series": [one.series for one in quantities],
        "period": [calendar.label(one.frequency, one.period) for one in quantities],
        **dict(zip(_FIGURES, figures.T, strict=True)),
        "units": ["transformed" if one.transformed else "file" for one in quantities],
        "status": np.where(np.isfinite(figures[:, 1]), status.message, fault.message),
        "draws": list(draws),
    }
    return pd.DataFrame(columns)


def _write(
    occasion: Occasion, tables: Mapping[str, pd.DataFrame], counts: Mapping[str, int]
) -> dict[str, str]:
    study, folder, table = occasion.study, occasion.study.folder, tables["scenarios"]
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
        model = leading(table["model"], study.config.evaluate.headline)
        scenario_fans(table, model=model).savefig(scratch, format="png", dpi=150)
    timings = {"seconds": round(time.perf_counter() - study.started, 2), **counts}
    entry = {
        "origin": table["origin"].iloc[0],
        "tables": study.config.scenarios,
        "timings": timings,
    }
    folder.write_manifest(folder.manifest() | {"scenario": with_text_keys(entry)})
    note_answer(occasion, "scenarios", table["model"])
    files["report"] = write_report(Run(folder.path))
    return {key: str(path) for key, path in files.items()}


def _warn(study: Study, results: Collection[Result], plausibility: pd.DataFrame) -> None:
    plan = study.picked_plan
    if pseudo := [name for name in plan.used if not plan.dataset.series(name).real_time]:
        warn(f"no vintages, so in pseudo real time: {', '.join(pseudo)}")
    notes = [
        (one.job.name, name, why.text, why.kind)
        for one in results
        for name, why in one.left_out.items()
    ]
    warn_left_out(pd.DataFrame(notes, columns=["model", "series", "reason", "kind"]))
    for result in results:
        if status := Status(int(np.asarray(result.answers[0].prediction.status))):
            warn(f"{result.job.name}: {status.message}")
    wild = plausibility.query("verdict == 'implausible' and model != @JUDGED")
    for row in wild.drop_duplicates("scenario", keep="last").itertuples():
        warn(
            f"scenario {row.scenario} is implausible to {row.model}, above all in {row.hardest}. "
            "Are its units right?"
        )
