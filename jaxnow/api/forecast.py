"""The work behind `nowcast` and `backtest`: from a study and its origins to a run folder."""

from collections.abc import Iterable, Mapping
from functools import partial

from jaxnow.api.messages import tracked
from jaxnow.api.records.briefing import brief
from jaxnow.api.records.caveats import warn_about
from jaxnow.api.records.publish import Kind, new_record, publish
from jaxnow.api.records.tabulate import describe_data, tabulate
from jaxnow.api.study import Study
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
        results: Iterable[Result]
        results = members.run(study.picked, origins, partial(tracked, label=kind))
        results = list(results) if kind == "nowcast" else results
        tables, last = tabulate(results, plan.dataset, target, engine)
        record["replayed_history"] = sorted(members.replayed)
        snapshot = plan.dataset.as_of(origins[-1], {*study.picked_plan.used, *target.series})
        tables |= describe_data(snapshot, plan.dataset, target.series)
        tables["snapshot"] = snapshot.to_frame()
        if kind == "nowcast":
            _keep_draws(Store(study.folder.record(record["id"]) / "draws"), engine, last)
        run = publish(study, engine, record, tables)
        if kind == "nowcast":
            brief(study, engine, run, {result.job.name: result for result in results})
        warn_about(run)
        write_report(run)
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
