"""The work behind `nowcast` and `backtest`: from studies to their run folders."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, suppress
from functools import partial
from typing import Any, NamedTuple

import pandas as pd

from jaxnow.api.dating import Occasion
from jaxnow.api.messages import about, tracked
from jaxnow.api.records.answers import still_current
from jaxnow.api.records.briefing import brief
from jaxnow.api.records.caveats import warn_about
from jaxnow.api.records.judgement import Judgement
from jaxnow.api.records.ledger import enter, settle
from jaxnow.api.records.publish import new_record, publish
from jaxnow.api.records.tabulate import Tables, describe_data
from jaxnow.api.study import Study, started
from jaxnow.data import periods as calendar
from jaxnow.engine.members import Members, run_together
from jaxnow.engine.results import Result
from jaxnow.engine.runner import Engine
from jaxnow.engine.workers import Workers
from jaxnow.errors import InputError
from jaxnow.report.headline import headlines
from jaxnow.report.page import write_report
from jaxnow.runs.draws import write_draws
from jaxnow.runs.published import read_published
from jaxnow.runs.run import Run


class Work(NamedTuple):
    """A study that has been checked, and what makes a record of its results."""

    study: Study
    origins: list[int]
    record: dict[str, Any]
    finish: Callable[[Engine, Tables], Run]
    name: str = ""  # in its warnings, where a command has several studies


def backtest(study: Study) -> Work:
    origins = study.backtest_origins()
    study.check(origins)
    record = new_record(study, "backtest", origins)

    def finish(engine: Engine, found: Tables) -> Run:
        published, tables = read_published(study.folder), _tables(study, engine, found, origins[-1])
        run = publish(study, engine, record, tables, study.folder.manifest().get("answers"))
        settle(study, published)
        return _reported(run)

    return Work(study, origins, record, finish)


def nowcast(occasion: Occasion, period: str | pd.Period | None = None) -> Work:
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

    def finish(engine: Engine, found: Tables) -> Run:
        published, tables = read_published(study.folder), _tables(study, engine, found, origin)
        tables |= judgement.tables(tables) | _calendar(occasion)
        record["overdue"] = occasion.timetable.overdue(study.picked_plan.used)
        record["better_lags"] = occasion.timetable.better_lags()
        write_draws(study.folder.record(record["id"]), _draws(engine, found.last))
        answers = still_current(occasion, study.folder.manifest().get("answers", {}))
        run = publish(study, engine, record, tables, answers)
        leads = list(headlines(run))
        earlier = enter(study, record["id"], published, leads)
        brief(occasion, engine, leads, found.last, judgement, earlier)
        return _reported(run)

    return Work(study, [origin], record, finish)


def carried_out(works: Sequence[Work]) -> list[Run | Exception]:
    """Each study's run, or what stopped it. They must have the same [engine] settings."""
    outcomes: dict[int, Run | Exception] = {}
    # The workers stop, and with them all writing, before the folders are given up.
    with ExitStack() as folders, started(works[0].study.config.engine) as pool:
        claimed = {}
        for place, work in enumerate(works):
            try:
                folders.enter_context(work.study.folder.claimed())
                claimed[place] = work
            except InputError as error:
                outcomes[place] = error
        found = {}
        if len(claimed) > 1:
            # A study at fault shows itself below, where the others find their work stored.
            with suppress(Exception):
                found = dict(zip(claimed, _computed(list(claimed.values()), pool), strict=True))
        for place, work in claimed.items():
            try:
                with about(work.name):
                    outcomes[place] = work.finish(
                        *found.pop(place, None) or _computed([work], pool)[0]
                    )
            except Exception as error:
                outcomes[place] = error
    return [outcomes[place] for place in range(len(works))]


def _computed(works: Sequence[Work], pool: Workers) -> list[tuple[Engine, Tables]]:
    kind = works[0].record["kind"]
    engines = [work.study.engine_on(pool, kind == "nowcast") for work in works]
    found = [Tables(work.study.plan.dataset, work.study.config.target) for work in works]
    asked = [
        (Members(study.plan, engine), study.picked, origins)
        for (study, origins, *_), engine in zip(works, engines, strict=True)
    ]
    for place, result in run_together(asked, partial(tracked, label=kind)):
        found[place].add(result)
    for work, (members, _, _) in zip(works, asked, strict=True):
        work.record["replayed_history"] = sorted(members.replayed)
    return list(zip(engines, found, strict=True))


def _tables(study: Study, engine: Engine, found: Tables, origin: int) -> dict[str, pd.DataFrame]:
    """The results, and the data at the last origin."""
    dataset, target, tables = study.plan.dataset, study.config.target, found.finished(engine)
    snapshot = dataset.as_of(origin, {*study.picked_plan.used, *target.series})
    tables |= describe_data(snapshot, dataset, target.series)
    tables["snapshot"] = snapshot.to_frame()
    day = calendar.day_label(origin)
    tables["targets"] = pd.DataFrame(
        [(day, name, one.transform, one.scale, one.cumulate) for name, one in snapshot.items()],
        columns=["origin", "series", "transform", "scale", "cumulate"],
    )
    return tables


def _calendar(occasion: Occasion) -> dict[str, pd.DataFrame]:
    return {"sightings": occasion.timetable.to_frame()} if occasion.dated == "today" else {}


def _reported(run: Run) -> Run:
    warn_about(run)
    write_report(run)
    return run


def _draws(engine: Engine, results: Mapping[str, Result]) -> dict[str, Any]:
    return {
        f"{name}/{index}/{parameter}": array
        for name, result in results.items()
        for index, answer in enumerate(result.answers)
        for parameter, array in engine.draws(answer).items()
    }
