"""The work behind `nowcast` and `backtest`: from a study to a run folder."""

from collections.abc import Iterable, Mapping
from functools import partial

import pandas as pd

from jaxnow.api.dating import Occasion
from jaxnow.api.messages import tracked
from jaxnow.api.records.answers import still_current
from jaxnow.api.records.briefing import brief
from jaxnow.api.records.caveats import warn_about
from jaxnow.api.records.judgement import Judgement
from jaxnow.api.records.ledger import enter, settle
from jaxnow.api.records.publish import new_record, publish
from jaxnow.api.records.tabulate import describe_data, tabulate
from jaxnow.api.study import Study
from jaxnow.data import periods as calendar
from jaxnow.engine.members import Members
from jaxnow.engine.results import Result
from jaxnow.engine.runner import Engine
from jaxnow.report.headline import headlines
from jaxnow.report.page import write_report
from jaxnow.runs.published import read_published
from jaxnow.runs.run import Run
from jaxnow.runs.store import Store


def backtest(study: Study) -> Run:
    origins = study.backtest_origins()
    study.check(origins)
    record = new_record(study, "backtest", origins)
    with study.engine() as engine:
        published = read_published(study.folder)
        members = Members(study.plan, engine)
        results = members.run(study.picked, origins, partial(tracked, label="backtest"))
        tables, _ = _tables(study, engine, results, origins[-1])
        record["replayed_history"] = sorted(members.replayed)
        run = publish(study, engine, record, tables, study.folder.manifest().get("answers"))
        settle(study, published)
        return _reported(run)


def nowcast(occasion: Occasion, period: str | pd.Period | None = None) -> Run:
    study, origin = occasion.study, occasion.origin
    study.check([origin])
    judgement = Judgement.on(occasion)
    asked = {
        "dated": occasion.dated,
        "headline": study.config.evaluate.headline,
        "leads": occasion.leads(period),
        "judgement": judgement.entries,
        "judged": judgement.models,
    }
    record = new_record(study, "nowcast", [origin], **asked)
    with study.engine(keep_fits=True) as engine:
        published = read_published(study.folder)
        members = Members(study.plan, engine)
        results = list(members.run(study.picked, [origin], partial(tracked, label="nowcast")))
        tables, last = _tables(study, engine, results, origin)
        tables |= judgement.tables(tables) | _calendar(occasion)
        record["replayed_history"] = sorted(members.replayed)
        record["overdue"] = occasion.timetable.overdue(study.picked_plan.used)
        record["better_lags"] = occasion.timetable.better_lags()
        _keep_draws(Store(study.folder.record(record["id"]) / "draws"), engine, last)
        answers = still_current(occasion, study.folder.manifest().get("answers", {}))
        run = publish(study, engine, record, tables, answers)
        leads = list(headlines(run))
        earlier = enter(study, record["id"], published, leads)
        by_model = {result.job.name: result for result in results}
        brief(occasion, engine, leads, by_model, judgement, earlier)
        return _reported(run)


def _tables(
    study: Study, engine: Engine, results: Iterable[Result], origin: int
) -> tuple[dict[str, pd.DataFrame], dict[str, Result]]:
    """Those of `tabulate`, and the data at the last origin."""
    dataset, target = study.plan.dataset, study.config.target
    tables, last = tabulate(results, dataset, target, engine)
    snapshot = dataset.as_of(origin, {*study.picked_plan.used, *target.series})
    tables |= describe_data(snapshot, dataset, target.series)
    tables["snapshot"] = snapshot.to_frame()
    day = calendar.day_label(origin)
    tables["targets"] = pd.DataFrame(
        [(day, name, one.transform, one.scale, one.cumulate) for name, one in snapshot.items()],
        columns=["origin", "series", "transform", "scale", "cumulate"],
    )
    return tables, last


def _calendar(occasion: Occasion) -> dict[str, pd.DataFrame]:
    return {"sightings": occasion.timetable.to_frame()} if occasion.dated == "today" else {}


def _reported(run: Run) -> Run:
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
