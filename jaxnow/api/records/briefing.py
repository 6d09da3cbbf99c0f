"""What a nowcast reads off its headline's path: views, the week ahead, and the period so far."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress

import pandas as pd

from jaxnow.analysis import ahead, views
from jaxnow.analysis.news import timeline
from jaxnow.analysis.news.steps import InformationSet
from jaxnow.analysis.news.stored import StoredNowcast, weights_in
from jaxnow.analysis.path.members import Path
from jaxnow.api.messages import warn
from jaxnow.api.study import Study
from jaxnow.data import periods as calendar
from jaxnow.engine.results import Result
from jaxnow.engine.runner import Engine
from jaxnow.errors import BrokenPart, InputError
from jaxnow.models import CannotForecast, Cell
from jaxnow.report.headline import Headline, headlines, nowcast_records
from jaxnow.runs.run import Run
from jaxnow.runs.spreadsheet import write_csv

_DAYS_AHEAD = 31
_FEW_MODELS = 4  # without a named headline, so many all get views, since any may come to lead


def brief(study: Study, engine: Engine, run: Run, results: Mapping[str, Result]) -> None:
    """Add the briefing's tables to the nowcast that has just been published, and write views.csv.

    `results` are that nowcast's, by model.
    """
    plan, record = study.plan, nowcast_records(run)[-1]
    leads = [lead for lead in headlines(run) if lead.model in results]
    names = [lead.model for lead in leads]
    if study.config.evaluate.headline is None and len(results) <= _FEW_MODELS:
        names = list(results)
    paths = {name: Path.of(plan, name, results) for name in names}
    found: dict[str, list[pd.DataFrame]] = {"views": [], "ahead": [], "timeline": []}
    for name, path in paths.items():
        with _optional(f"the views of {name}"):
            found["views"].append(views.views(path, engine))
    for lead in leads:
        path, cell = paths[lead.model], Cell(lead.series, calendar.parse(lead.period)[1])
        if path.is_joint and cell in path.forecasts:
            with _optional(f"the days ahead of {lead.series}"):
                found["ahead"].append(ahead.ahead(path, engine, plan.dataset, cell, _DAYS_AHEAD))
            with _optional(f"the earlier news of {lead.series}"):
                found["timeline"].append(_timeline(study, engine, run, lead, cell))
    tables = {
        name: pd.concat([part for part in parts if len(part)] or parts, ignore_index=True)
        for name, parts in found.items()
        if parts
    }
    snapshot = plan.dataset.as_of(calendar.to_day(record["last_origin"]), study.picked_plan.used)
    tables["targets"] = pd.DataFrame(
        [(record["last_origin"], n, s.transform, s.scale, s.cumulate) for n, s in snapshot.items()],
        columns=["origin", "series", "transform", "scale", "cumulate"],
    )
    study.folder.write_tables(record["id"], tables)
    write_csv(tables.get("views", pd.DataFrame(columns=views.COLUMNS)), run.path / "views.csv")


@contextmanager
def _optional(part: str) -> Iterator[None]:
    """The nowcast stands without any part of its briefing, even if a user's own model fails."""
    try:
        yield
    except CannotForecast:
        pass
    except Exception as error:
        warn(f"the briefing lacks {part} ({type(error).__name__}: {error})", BrokenPart)


def _timeline(study: Study, engine: Engine, run: Run, lead: Headline, cell: Cell) -> pd.DataFrame:
    """The last nowcast's timeline and the news since, or else a replay of the period so far."""
    plan, folder, name = study.plan, study.folder, lead.model
    *others, record = nowcast_records(run)
    origin, weights = record["last_origin"], folder.read_table(record["id"], "weights")
    today = InformationSet(
        calendar.to_day(origin),
        plan.dataset.as_of,
        weights={} if weights is None else weights_in(weights),
    )
    earlier = [one for one in others if name in one["shown"] and one["last_origin"] <= origin]
    if earlier:
        last = max(reversed(earlier), key=lambda one: one["last_origin"])["id"]
        with suppress(InputError):  # its tables are damaged
            if len(past := lead.own(folder.read_table(last, "timeline"))):
                stored = StoredNowcast(folder.record(last), plan.dataset, today.origin)
                ends = [stored.information_set([cell.series]), today]
                return timeline.extended(plan, engine, name, cell, ends, past)
    return timeline.extended(plan, engine, name, cell, timeline.replayed(plan, name, cell, today))
