"""Adding a record to the run folder, and rewriting the files that show its records."""

import platform
import time
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd

from jaxnow import __version__
from jaxnow.analysis import monthly
from jaxnow.api.messages import warn
from jaxnow.api.records.definitions import definition
from jaxnow.api.records.rescoring import rescored
from jaxnow.api.records.studies import join_study
from jaxnow.api.study import Study
from jaxnow.data import periods as calendar
from jaxnow.engine.identity import settings_of
from jaxnow.engine.runner import Engine
from jaxnow.evaluate.accuracy import accuracy
from jaxnow.evaluate.long_table import KEYS
from jaxnow.files import NUMERICAL, code_digest, digest, versions
from jaxnow.runs.folder import RunFolder
from jaxnow.runs.published import JUDGED
from jaxnow.runs.run import Run
from jaxnow.runs.spreadsheet import write_csv

Kind = Literal["backtest", "nowcast"]
MONTHS_FILE = "monthly.csv"
# What other verbs leave in the folder for the page to show.
_ANSWERS = ["news.csv", "news.png", "ahead.csv", "views.csv", "plausibility.csv", "responses.csv"]
_ANSWERS += ["scenarios.csv", "scenarios.png", "scenario_draws.parquet"]


def new_record(study: Study, kind: Kind, origins: Sequence[int], **asked: Any) -> dict[str, Any]:
    """A record's entry in run.json. Equal commands on equal data get the same id.

    `asked` is what else shapes a nowcast's headline.
    """
    models = {name: definition(study, name) for name in study.picked}
    data = study.plan.fingerprints
    last = calendar.day_label(origins[-1])
    content = digest(repr((models, data, origins, study.config.target, asked, __version__)))
    return {
        "id": f"{kind}-{last}-{content[:12]}",
        "kind": kind,
        "first_origin": calendar.day_label(origins[0]),
        "last_origin": last,
        "origins": digest(repr((origins, study.config.target))),
        "models": models,
        "data": data,
        "code": code_digest(),
        "config": resolved_config(study),
        **asked,
    }


def resolved_config(study: Study) -> dict[str, Any]:
    config = study.config.model_dump(exclude={"models"}, exclude_none=True)
    config["scenarios"] = with_text_keys(config["scenarios"])
    return config | {"models": {name: settings_of(m) for name, m in study.plan.models.items()}}


def with_text_keys(value: Any) -> Any:
    """A path given in Python may be keyed by pandas periods, which JSON cannot take."""
    if hasattr(value, "items"):
        return {str(key): with_text_keys(inner) for key, inner in value.items()}
    return value


def has_own_months(folder: RunFolder) -> bool:
    """Data files often bear this name, so one that jaxnow did not write stays as it is."""
    path = folder.path / MONTHS_FILE
    return path.exists() and path.read_bytes().startswith(",".join(monthly.COLUMNS).encode())


def publish(
    study: Study,
    engine: Engine,
    record: dict[str, Any],
    tables: Mapping[str, pd.DataFrame],
    answers: Mapping[str, Any] | None,
) -> Run:
    """`answers` are the entries of the other verbs' files that stay current."""
    folder = study.folder
    folder.write_tables(record["id"], tables)
    earlier = folder.manifest()["records"]
    records = [*(one for one in earlier if one["id"] != record["id"]), record]
    current = _choose_shown(study, records)
    if earlier and earlier[-1]["id"] not in current:
        folder.put_away([*_ANSWERS, *[MONTHS_FILE] * has_own_months(folder)], earlier[-1]["id"])
    shown: dict[Kind, list[pd.DataFrame]] = {"backtest": [], "nowcast": []}
    newest_first = []
    for entry in reversed(records):
        if entry["shown"]:
            rows = tables["forecasts"] if entry is record else rescored(study, entry)
            newest_first.append(rows[rows["model"].isin(entry["shown"])])
            of_models = newest_first[-1]["model"].isin(study.plan.models)
            shown[entry["kind"]].append(newest_first[-1][of_models])
    forecasts = _merged(newest_first, [*study.plan.models, JUDGED])
    scored = _merged(shown["backtest"] or shown["nowcast"], list(study.plan.models))
    write_csv(forecasts, folder.path / "forecasts.csv")
    write_csv(accuracy(scored), folder.path / "scores.csv")
    _write_contributions(folder, records, forecasts)
    plan = study.picked_plan
    first_origin = min(calendar.to_day(one["first_origin"]) for one in records if one["shown"])
    libraries = versions(*NUMERICAL)
    folder.write_manifest(
        {
            "config": record["config"],
            "data": record["data"],
            "pseudo_real_time": [n for n in plan.used if not plan.dataset.series(n).real_time],
            "replayed": plan.dataset.replayed(plan.used, first_origin),
            "replayed_history": record.get("replayed_history", []),
            "left_out": left_out_summary(tables["left_out"]).to_dict("records"),
            "versions": {"jaxnow": __version__, "python": platform.python_version(), **libraries},
            "device": engine.workers.description,
            "precision": study.config.engine.precision,
            "timings": {"seconds": round(time.perf_counter() - study.started, 2), **engine.counts},
            **({} if answers is None else {"answers": answers}),
            "records": records,
        }
    )
    return Run(folder.path)


def _write_contributions(
    folder: RunFolder, records: list[dict[str, Any]], forecasts: pd.DataFrame
) -> None:
    """Those of the rows in forecasts.csv. The series is named only where there are several."""
    path, found = folder.path / "contributions.csv", []
    for age, entry in enumerate(reversed(records)):
        rows = folder.read_table(entry["id"], "contributions") if entry["shown"] else None
        if rows is not None:
            found.append(rows[rows["model"].isin(entry["shown"])].assign(age=age))
    if not sum(map(len, found)):
        return path.unlink(missing_ok=True)
    rows = pd.concat(found, ignore_index=True)
    rows = forecasts[KEYS].merge(rows[rows["age"] == rows.groupby(KEYS)["age"].transform("min")])
    columns = ["model", "origin", "period", "component", "contribution"]
    return write_csv(rows[columns + ["series"] * (rows["series"].nunique() > 1)], path)


def left_out_summary(left_out: pd.DataFrame) -> pd.DataFrame:
    spans = left_out.groupby(["model", "series", "reason", "kind"], sort=False)["origin"]
    return spans.agg(origins="count", first="min", last="max").reset_index()


def _choose_shown(study: Study, records: list[dict[str, Any]]) -> set[str]:
    """Show a record's rows only if they are of this data, and of models that are defined as now.

    Backtests show together only where they ran on the very same data and origins. Returns the ids
    of the records that still belong to the study, superseded backtests included.
    """
    current = {name: definition(study, name) for name in study.plan.models}
    defined = {
        one["id"]: [name for name, made in one["models"].items() if current.get(name) == made]
        for one in records
    }
    newest = records[-1]
    candidates = [one for one in records[:-1] if defined[one["id"]]]
    join_study(study, newest, candidates)
    if lost := [one for one in candidates if one["shown"] and one["study"] != newest["study"]]:
        warn(
            f"{study.folder.path} holds results from other data ({len(lost)} in records/). They "
            "are kept, and left out of the tables and the report."
        )
    leader = None
    covered: set[str] = set()
    made: set[tuple[str, str]] = set()  # the models and days of later nowcasts
    for record in reversed(records):
        names = defined[record["id"]] if record.get("study") == newest["study"] else []
        if record["kind"] == "backtest" and names:
            leader = leader or record
            alike = all(record[key] == leader[key] for key in ("data", "origins"))
            names = [name for name in names if alike and name not in covered]
            covered.update(names)
        elif names:
            own = {(name, record["last_origin"]) for name in names}
            moved = {(name, record["last_origin"]) for name in record.get("judged", {}).values()}
            names = [*names, JUDGED] if moved and moved <= own - made else names
            made |= own
        record["shown"] = names
    return {one["id"] for one in (*candidates, newest) if one["study"] == newest["study"]}


def _merged(newest_first: list[pd.DataFrame], models: list[str]) -> pd.DataFrame:
    """Of the records that have one model at one origin, the newest alone."""
    parts = [part for part in newest_first if len(part)]
    rows = pd.concat(parts, ignore_index=True)
    age = pd.Series(np.repeat(np.arange(len(parts)), [len(part) for part in parts]))
    rows = rows[age == age.groupby([rows["model"], rows["origin"]]).transform("min")]
    rank = rows["model"].map({name: index for index, name in enumerate(models)})
    order = np.lexsort([pd.factorize(rows[key], sort=True)[0] for key in KEYS[:0:-1]] + [rank])
    return rows.iloc[order].reset_index(drop=True)
