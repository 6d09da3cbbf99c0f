"""The verb `news`."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path

import pandas as pd

from jaxnow.analysis.news.steps import InformationSet
from jaxnow.analysis.news.table import news_table
from jaxnow.api.config.schema import ConfigLike
from jaxnow.api.dating import Occasion
from jaxnow.api.messages import tracked, warn
from jaxnow.api.records.answers import note_answer
from jaxnow.api.records.beginning import Beginning
from jaxnow.api.records.judgement import Judgement
from jaxnow.api.study import Frames, PathArg, Study
from jaxnow.data import periods as calendar
from jaxnow.data.periods import EARLIEST, LATEST, NAMES, DateLike
from jaxnow.engine.settings import Precision
from jaxnow.errors import InputError, suggest
from jaxnow.files import atomic
from jaxnow.models import Cell
from jaxnow.report.headline import by_period
from jaxnow.report.news_plots import news_waterfall
from jaxnow.report.page import write_report
from jaxnow.runs.run import Run
from jaxnow.runs.spreadsheet import write_csv

_FARTHEST = 120  # periods after the earlier date, as for [target]'s horizons


def news(
    config: ConfigLike,
    since: DateLike | PathArg | Run | None = None,
    as_of: DateLike | None = None,
    *,
    today: DateLike | None = None,
    period: str | pd.Period | None = None,
    target: str | None = None,
    data: Frames | None = None,
    out: PathArg | None = None,
    data_dir: PathArg | None = None,
    models: Sequence[str] | None = None,
    precision: Precision | None = None,
    **engine: object,
) -> pd.DataFrame:
    """Why each model's nowcast moved: a row for each release, revision and refit.

    `since` is a date, or a run folder whose last published nowcast is the start. By default it is
    this run's folder, and the move is the one that today's nowcast reports. `period` is by default
    the oldest that is not yet published, with the next if that one has ended, and `target` each
    model's first. A model's impacts on a period sum to its move. The table is also written to
    news.csv. The other arguments are those of `nowcast`.
    """
    opened = Study.open(config, out, data, data_dir, models, precision=precision, **engine)
    occasion = Occasion.of(opened, as_of, today)
    study = occasion.study
    judgement = Judgement.on(occasion)
    later = InformationSet(occasion.origin, study.plan.dataset.as_of, judgement=judgement.adds)
    questions = _cells(occasion, target, period)
    if (origin := _replayed_day(since, later.origin)) is not None:
        beginning = None
        starts = [InformationSet(origin, later.as_of)] * len(questions)
    else:
        beginning = Beginning(occasion, judgement, since.path if isinstance(since, Run) else since)
        starts = [beginning.of(cells) for cells in questions]
    _check(study, starts, later, questions)
    with study.engine(keep_fits=True) as running:
        tables, faults = [], []
        for earlier, cells in zip(starts, questions, strict=True):
            track = partial(tracked, total=len(cells), label="news")
            tables.append(news_table(study.plan, running, earlier, later, cells, track=track))
            faults += tables[-1].attrs.pop("faults")
        if len(faults) == sum(map(len, questions)):
            raise InputError(f"{faults[0]}. Choose another --since or --period.")
        table = pd.concat([one for one in tables if len(one)] or tables, ignore_index=True)
        doubts = table[table["status"] != "ok"].drop_duplicates("model")
        faults += list(doubts["model"] + ": " + doubts["status"]) if len(doubts) else []
        for text in dict.fromkeys(faults):
            warn(text)
        table.attrs["headline"] = (
            beginning and beginning.headline
        ) or study.config.evaluate.headline
        table.attrs["came_out"] = beginning.came_out() if beginning else []
        table.attrs["files"] = _publish(occasion, table)
    return table


def _replayed_day(since: DateLike | PathArg | Run | None, until: int) -> int | None:
    """The day that `since` names; None if it names a folder."""
    if isinstance(since, str) and not re.fullmatch(r"\s*\d{4}-\d\d-\d\d\s*", since):
        if not Path(since).is_dir():
            raise InputError(
                f"--since '{since}' is neither a date nor a folder. Write a date like 2019-03-29, "
                "or name a folder that `nowcast` wrote."
            )
        return None
    if since is None or isinstance(since, PathLike | Run):
        return None
    if (origin := calendar.to_day(since)) > until:
        raise InputError(
            f"--since {calendar.day_label(origin)} is after the later date, "
            f"{calendar.day_label(until)}. Give an earlier one, or a later --as-of."
        )
    return origin


def _check(
    study: Study,
    starts: Sequence[InformationSet],
    later: InformationSet,
    questions: Sequence[Mapping[str, Cell]],
) -> None:
    for start, cells in zip(starts, questions, strict=True):
        for series, number in cells.values():
            frequency = study.plan.dataset.series(series).frequency
            if number - calendar.period_of(frequency, start.origin) > _FARTHEST:
                raise InputError(
                    f"{calendar.label(frequency, number)} is more than {_FARTHEST} periods after "
                    f"{calendar.day_label(start.origin)}. Give a later --since or an earlier "
                    "--period."
                )
    # The period may be visible already, or out of the config's bounds, and still have news.
    horizons = tuple(sorted({*study.plan.horizons, 1}))
    open_plan = replace(study.plan, horizons=horizons, bounds=(EARLIEST, LATEST))
    replace(study, plan=open_plan).check([starts[0].origin, later.origin])


def _cells(
    occasion: Occasion, target: str | None, period: str | pd.Period | None
) -> list[dict[str, Cell]]:
    """The value that each model is asked about; and, where there is one, the second."""
    study = occasion.study
    known = study.config.target.series
    if target is not None and target not in known:
        raise InputError(f"'{target}' is not among [target]'s series. {suggest(target, known)}")
    frequencies = {name: study.plan.dataset.series(name).frequency for name in known}
    targets = list(known) if target is None else [target]
    if period is None:
        periods = {name: occasion.leading_periods(name) for name in targets}
    else:
        frequency, number = calendar.parse(str(period))
        periods = {name: [number] for name in targets if frequencies[name] == frequency}
        if not periods:
            own = frequencies[targets[0]]
            like = calendar.label(own, int(calendar.period_of(own, occasion.origin)))
            raise InputError(
                f"--period {period} is {NAMES[frequency]}, but '{targets[0]}' is {NAMES[own]}. "
                f"Write it like {like}."
            )
    questions: list[dict[str, Cell]] = [{}, {}]
    for name in study.picked:
        for series in [one for one in study.plan.models[name].targets or () if one in periods][:1]:
            for cells, number in zip(questions, periods[series], strict=False):
                cells[name] = Cell(series, number)
    if not questions[0]:
        raise InputError(f"none of these models forecasts '{next(iter(periods))}'. Pick another.")
    return [cells for cells in questions if cells]


def _publish(occasion: Occasion, table: pd.DataFrame) -> dict[str, str]:
    """The table, the headline's waterfall, and the page."""
    folder = occasion.study.folder.path
    files = {"table": folder / "news.csv", "waterfall": folder / "news.png"}
    write_csv(table, files["table"])
    note_answer(occasion, "news", occasion.study.picked)
    if table.empty:
        files.pop("waterfall").unlink(missing_ok=True)
    else:
        with atomic(files["waterfall"]) as scratch:
            rows = by_period(table)[0]
            news_waterfall(rows, rows["model"].iloc[0]).savefig(scratch, format="png", dpi=150)
    files["report"] = write_report(Run(folder))
    return {name: str(path) for name, path in files.items()}
