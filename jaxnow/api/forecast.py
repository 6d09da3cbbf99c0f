"""The work behind `nowcast` and `backtest`: from a study and its origins to a run folder."""

from collections.abc import Mapping
from functools import partial

import pandas as pd

from jaxnow.api.messages import tracked, warn
from jaxnow.api.publish import Kind, left_out_summary, new_record, publish
from jaxnow.api.study import Study
from jaxnow.api.tabulate import describe_data, tabulate
from jaxnow.engine.members import Members
from jaxnow.engine.results import Result
from jaxnow.engine.runner import Engine
from jaxnow.report.page import write_report
from jaxnow.runs.run import Run
from jaxnow.runs.store import Store


def forecast(study: Study, kind: Kind, origins: list[int]) -> Run:
    study.check(origins)
    plan, target = study.plan, study.config.target
    record = new_record(study, kind, origins)
    with study.engine(keep_fits=kind == "nowcast") as engine:
        members = Members(plan, engine)
        results = members.run(study.picked, origins, partial(tracked, label=kind))
        tables, last = tabulate(results, plan.dataset, target, engine)
        record["replayed_history"] = sorted(members.replayed)
        snapshot = plan.dataset.as_of(origins[-1], {*study.picked_plan.used, *target.series})
        tables |= describe_data(snapshot, plan.dataset, target.series)
        if kind == "nowcast":
            tables["snapshot"] = snapshot.to_frame()
            _keep_draws(Store(study.folder.record(record["id"]) / "draws"), engine, last)
        run = publish(study, engine, record, tables)
        write_report(run)
    _warn(run, tables)
    return run


def _keep_draws(store: Store, engine: Engine, results: Mapping[str, Result]) -> None:
    """Posterior draws, as arrays named "model/task/parameter" under the id "draws"."""
    draws = {
        f"{name}/{index}/{parameter}": array
        for name, result in results.items()
        for index, answer in enumerate(result.answers)
        for parameter, array in engine.draws(answer).items()
    }
    if draws:
        store.put({"draws": draws})


def _warn(run: Run, tables: Mapping[str, pd.DataFrame]) -> None:
    if pseudo := run.info["pseudo_real_time"]:
        warn(f"no vintages, so in pseudo real time: {', '.join(pseudo)}")
    if replayed := run.info["replayed_history"]:
        warn(f"members' early history is replayed from a first vintage: {', '.join(replayed)}")
    summary = left_out_summary(tables["left_out"])
    for key, rows in summary.groupby(["series", "reason", "origins", "first", "last"]):
        series, reason, count, first, last = key
        when = f"on {first}" if count == 1 else f"at {count} origins from {first} to {last}"
        warn(f"{series} is {reason} ({when}; in {', '.join(rows['model'])})")
    rows = tables["forecasts"].query("status != 'ok'")
    kinds = rows["status"].str.replace(r"\d+", "", regex=True)
    for (model, _), part in rows.groupby([rows["model"], kinds]):
        origins = part["origin"].unique()
        when = f"on {origins[0]}" + (
            f" and {len(origins) - 1} more origins" if len(origins) > 1 else ""
        )
        warn(f"{model}, {when}: {part['status'].iloc[0]}")
