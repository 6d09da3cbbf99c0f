"""Adding a record to the run folder, and rewriting the files that show its records."""

import dataclasses
import json
import platform
import time
from collections.abc import Mapping, Sequence
from importlib.metadata import version
from typing import Any, Literal

import numpy as np
import pandas as pd

from jaxnow import __version__
from jaxnow.api.study import Study
from jaxnow.api.tabulate import FORECASTS, OUTCOMES, outcome_fields
from jaxnow.data import periods as calendar
from jaxnow.engine.identity import settings_of
from jaxnow.engine.runner import Engine
from jaxnow.evaluate.accuracy import accuracy
from jaxnow.evaluate.long_table import KEYS
from jaxnow.evaluate.scoring import SCORES, summarise
from jaxnow.files import digest
from jaxnow.runs.run import Run
from jaxnow.runs.spreadsheet import write_csv

Kind = Literal["backtest", "nowcast"]


def new_record(study: Study, kind: Kind, origins: Sequence[int]) -> dict[str, Any]:
    """A record's entry in run.json. Equal commands on equal data get the same id."""
    models = {name: _definition(study, name) for name in study.picked}
    data = study.plan.fingerprints
    last = calendar.day_label(origins[-1])
    content = digest(repr((models, data, origins, study.config.target, __version__)))
    return {
        "id": f"{kind}-{last}-{content[:12]}",
        "kind": kind,
        "first_origin": calendar.day_label(origins[0]),
        "last_origin": last,
        "origins": digest(repr((origins, study.config.target))),
        "models": models,
        "data": data,
        "config": resolved_config(study),
    }


def resolved_config(study: Study) -> dict[str, Any]:
    config = study.config.model_dump(exclude={"models"}, exclude_none=True)
    return config | {"models": {name: settings_of(m) for name, m in study.plan.models.items()}}


def _definition(study: Study, name: str) -> str:
    """A hash of all the settings that shape one model's rows.

    Defaults stay out of it, so that a key added by a later release hides no stored result.
    """
    config, model = study.config, study.plan.models[name]
    series = {n: config.series.get(n) for n in study.plan.names(model)}
    defaults = [entry.model_dump(exclude={"path"}, exclude_defaults=True) for entry in config.data]
    scoring = (config.target.actual, config.target.common_base, *study.plan.before_release)
    defined = {
        key: value.model_dump(exclude_defaults=True) for key, value in series.items() if value
    }
    shaping = (defined, [d for d in defaults if d], scoring, config.seed, config.engine.precision)
    members = [(member, _definition(study, member)) for member in study.plan.members(name)]
    unset = {field.name: field.default for field in dataclasses.fields(model)}
    own = {key: value for key, value in settings_of(model).items() if value != unset.get(key)}
    return digest(json.dumps((own, shaping, members), sort_keys=True, default=str))


def publish(
    study: Study, engine: Engine, record: dict[str, Any], tables: Mapping[str, pd.DataFrame]
) -> Run:
    folder = study.folder
    folder.write_tables(record["id"], tables)
    earlier = [one for one in folder.manifest()["records"] if one["id"] != record["id"]]
    records = [*earlier, record]
    _choose_shown(study, records)
    shown: dict[Kind, list[pd.DataFrame]] = {"backtest": [], "nowcast": []}
    newest_first = []
    for entry in reversed(records):
        if entry["shown"]:
            rows = tables["forecasts"] if entry is record else _rows(study, entry)
            newest_first.append(rows[rows["model"].isin(entry["shown"])])
            shown[entry["kind"]].append(newest_first[-1])
    forecasts = _merged(newest_first, list(study.plan.models))
    scored = _merged(shown["backtest"] or shown["nowcast"], list(study.plan.models))
    write_csv(forecasts, folder.path / "forecasts.csv")
    write_csv(accuracy(scored), folder.path / "scores.csv")
    plan = study.picked_plan
    first_origin = min(calendar.to_day(one["first_origin"]) for one in records if one["shown"])
    libraries = {name: version(name) for name in ("jax", "jaxlib", "numpy", "pandas")}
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
            "records": records,
        }
    )
    return Run(folder.path)


def left_out_summary(left_out: pd.DataFrame) -> pd.DataFrame:
    spans = left_out.groupby(["model", "series", "reason"], sort=False)["origin"]
    return spans.agg(origins="count", first="min", last="max").reset_index()


def _choose_shown(study: Study, records: list[dict[str, Any]]) -> None:
    """Show a record's rows only for models that the config still defines in the same way.

    Backtests show together only where they ran on the same data and origins.
    """
    current = {name: _definition(study, name) for name in study.plan.models}
    leader = None
    covered: set[str] = set()
    for record in reversed(records):
        names = [name for name, made in record["models"].items() if current.get(name) == made]
        if record["kind"] == "backtest":
            leader = leader or record
            alike = all(record[key] == leader[key] for key in ("data", "origins"))
            names = [name for name in names if alike and name not in covered]
            covered.update(names)
        record["shown"] = names


def _rows(study: Study, record: dict[str, Any]) -> pd.DataFrame:
    """An earlier record's forecasts. A nowcast is scored once its outcome has come."""
    folder, target = study.folder, study.config.target
    rows = folder.read_table(record["id"], "forecasts")
    if rows is None:
        return pd.DataFrame(columns=FORECASTS)
    waiting = rows.index[rows["actual"].isna() & rows["model"].isin(record["shown"])]
    if record["kind"] == "backtest" or target.common_base or not len(waiting):
        return rows
    fields = [
        outcome_fields(
            study.plan.dataset,
            target,
            series,
            calendar.parse(period)[1],
            calendar.to_day(day),
            None,
        )
        for day, series, period in rows.loc[waiting, ["origin", "series", "period"]].to_numpy()
    ]
    found = pd.DataFrame(fields, waiting, ["actual", "note", *OUTCOMES])
    found = found[found["actual"].notna()]
    densities = folder.read_table(record["id"], "densities")
    if len(found) and densities is not None:
        scores = summarise(densities.loc[found.index], found["actual"].to_numpy())[SCORES]
        rows.update(found[["actual", "note"]].join(scores))
        densities.update(found[OUTCOMES])
        folder.write_tables(record["id"], {"densities": densities, "forecasts": rows})
    return rows


def _merged(newest_first: list[pd.DataFrame], models: list[str]) -> pd.DataFrame:
    rows = pd.concat([part for part in newest_first if len(part)]).drop_duplicates(KEYS)
    rank = rows["model"].map({name: index for index, name in enumerate(models)})
    order = np.lexsort([pd.factorize(rows[key], sort=True)[0] for key in KEYS[:0:-1]] + [rank])
    return rows.iloc[order].reset_index(drop=True)
