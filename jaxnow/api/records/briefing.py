"""What a nowcast reads off its headline's path: views, months, the week ahead and the news."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress

import numpy as np
import pandas as pd

from jaxnow.analysis import ahead, monthly, views
from jaxnow.analysis.news import timeline
from jaxnow.analysis.news.steps import InformationSet
from jaxnow.analysis.news.stored import StoredNowcast, weights_in
from jaxnow.analysis.path.gaussian import MANY_SERIES
from jaxnow.analysis.path.members import Path
from jaxnow.api.dating import Occasion
from jaxnow.api.messages import warn
from jaxnow.api.records.definitions import definition
from jaxnow.api.records.judgement import Judgement
from jaxnow.api.records.ledger import came_out, last_row
from jaxnow.api.records.publish import MONTHS_FILE, has_own_months
from jaxnow.api.records.starts import as_published, starting_from
from jaxnow.api.study import Study
from jaxnow.data import periods as calendar
from jaxnow.engine.results import Result
from jaxnow.engine.runner import Engine
from jaxnow.errors import BrokenPart, InputError
from jaxnow.models import CannotForecast, Cell
from jaxnow.report.headline import Headline
from jaxnow.runs.published import JUDGED, nowcasts, record_of
from jaxnow.runs.spreadsheet import write_csv

_DAYS_AHEAD = 31
_FEW_MODELS = 4  # without a named headline, so many all get views, since any may come to lead


def brief(
    occasion: Occasion,
    engine: Engine,
    leads: Sequence[Headline],
    results: Mapping[str, Result],
    judgement: Judgement,
    earlier: pd.DataFrame,
) -> None:
    """Add the briefing's tables to the nowcast that has just been published, and write its files.

    `results` are that nowcast's, by model, and `earlier` the figures that were given before it.
    """
    study, id_ = occasion.study, nowcasts(occasion.study.folder)[-1]["id"]
    leads = [lead for lead in leads if lead.base in results]
    names = [lead.base for lead in leads]
    if study.config.evaluate.headline is None and len(results) <= _FEW_MODELS:
        names = list(results)
    paths = {name: Path.of(study.plan, name, results) for name in names}
    found: dict[str, list[pd.DataFrame]] = defaultdict(list)
    for name, path in paths.items():
        with _optional(f"the views of {name}"):
            found["views"].append(views.views(path, engine))
            if targets := judgement.targets(name):
                rows = views.views(judgement.path(path), engine)
                found["views"].append(rows[rows["series"].isin(targets)].assign(model=JUDGED))
    weights = study.folder.read_table(id_, "weights")
    today = InformationSet(
        occasion.origin,
        study.plan.dataset.as_of,
        weights={} if weights is None else weights_in(weights),
        judgement=judgement.adds,
    )
    for lead in leads:
        path = paths[lead.base]
        joint = path.is_joint and _cell(lead) in path.forecasts
        if joint and any(len(one.job.snapshot) > MANY_SERIES for one in path.members):
            warn(
                f"with over {MANY_SERIES} series, the briefing leaves its news and the week ahead "
                "to `news` and `ahead`"
            )
            joint = False
        with _optional(f"the months of {lead.series}"):
            given = judgement.path(path) if lead.model == JUDGED else path
            months = monthly.monthly(given, engine, study.plan.dataset, results, _cell(lead))
            found["monthly"] += [] if months is None else [months.assign(model=lead.model)]
        if joint:
            with _optional(f"the days ahead of {lead.series}"):
                rows = ahead.ahead(path, engine, occasion.timetable, _cell(lead), _DAYS_AHEAD)
                found["ahead"].append(rows.assign(model=lead.model))
        for one in filter(None, (lead, lead.following)):
            with _optional(f"the earlier news of {lead.series}"):
                if (
                    row := last_row(study, study.folder, earlier, one.series, one.period)
                ) is not None:
                    split = joint and (one is lead or one.row["horizon"] <= 0)
                    found["timeline"].append(_continued(study, engine, one, row, today, split))
                elif joint and one is lead:
                    found["timeline"].append(_replayed(study, engine, lead, today))
    tables = {
        name: pd.concat([part for part in parts if len(part)] or parts, ignore_index=True)
        for name, parts in found.items()
        if parts
    }
    with _optional("what has come out"):
        tables["came_out"] = came_out(study, study.folder, earlier, occasion.origin)
    study.folder.write_tables(id_, tables)
    table = tables.get("views", pd.DataFrame(columns=views.COLUMNS))
    write_csv(table, study.folder.path / "views.csv")
    _write_months(study, tables.get("monthly"))


def _write_months(study: Study, table: pd.DataFrame | None) -> None:
    path = study.folder.path / MONTHS_FILE
    if path.exists() and not has_own_months(study.folder):
        if table is not None:
            warn(f"{path} is not jaxnow's, so the months are not written. Move the file away.")
    elif table is None:
        path.unlink(missing_ok=True)
    else:
        write_csv(table[monthly.COLUMNS], path)


@contextmanager
def _optional(part: str) -> Iterator[None]:
    """The nowcast stands without any part of its briefing, even if a user's own model fails."""
    try:
        yield
    except CannotForecast:
        pass
    except Exception as error:
        warn(f"the briefing lacks {part} ({type(error).__name__}: {error})", BrokenPart)


def _cell(lead: Headline) -> Cell:
    return Cell(lead.series, calendar.parse(lead.period)[1])


def _replayed(study: Study, engine: Engine, lead: Headline, today: InformationSet) -> pd.DataFrame:
    plan, name, cell = study.plan, lead.base, _cell(lead)
    ends = timeline.replayed(plan, name, cell, today)
    return timeline.joined(None, timeline.steps(plan, engine, name, cell, ends), lead.model)


def _continued(
    study: Study, engine: Engine, lead: Headline, row: pd.Series, today: InformationSet, split: bool
) -> pd.DataFrame:
    """The timeline that led to the last published `row`, and the step from there.

    The step is divided into its news if `split`, or if the model has changed, as long as the row's
    data is still there.
    """
    plan, folder, name, cell = study.plan, study.folder, lead.base, _cell(lead)
    record, past, steps = record_of(folder, row), None, []
    if record is not None:
        with suppress(InputError):  # its tables are damaged, or a series has another frequency
            past = _leading_to(folder.read_table(record["id"], "timeline"), row)
            if split or record["models"].get(row["base"]) != definition(study, name):
                stored = StoredNowcast(folder.record(record["id"]), plan.dataset, today.origin)
                start = as_published(starting_from(study, stored), name, cell, row)
                steps = timeline.steps(plan, engine, name, cell, [start, today])
    if not steps:
        start = InformationSet(calendar.to_day(row["date"]), plan.dataset.as_of)
        ends = [as_published(start, name, cell, row), today]
        steps = [timeline.undivided(plan, name, cell, ends, lead.unjudged["mean"])]
    return timeline.joined(past, steps, lead.model)


def _leading_to(news: pd.DataFrame | None, row: pd.Series) -> pd.DataFrame | None:
    """The steps of a stored timeline up to the one that ends at a published row."""
    if news is None or news.empty:
        return None
    news = news[(news["target"] == row["series"]) & (news["target_period"] == row["period"])]
    ending = (news["as_of"] == row["date"]) & np.isclose(news["after"], row["mean"], rtol=1e-6)
    return news[news["step"] <= news["step"][ending].max()]
