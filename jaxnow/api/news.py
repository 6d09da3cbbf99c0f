"""The verb `news`."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path

import pandas as pd

from jaxnow.analysis.news.steps import InformationSet
from jaxnow.analysis.news.stored import StoredNowcast
from jaxnow.analysis.news.table import news_table
from jaxnow.api.config.schema import ConfigLike
from jaxnow.api.messages import tracked, warn
from jaxnow.api.records.studies import is_another_series
from jaxnow.api.study import Frames, PathArg, Study
from jaxnow.data import periods as calendar
from jaxnow.data.periods import EARLIEST, LATEST, NAMES, DateLike
from jaxnow.engine.settings import Precision
from jaxnow.errors import InputError, suggest
from jaxnow.files import atomic
from jaxnow.models import Cell
from jaxnow.report.headline import leading
from jaxnow.report.news_plots import news_waterfall
from jaxnow.report.page import write_report
from jaxnow.runs.run import Run
from jaxnow.runs.spreadsheet import write_csv

_MAKE_LEVELS = ("formula", "divide_by", "aggregate", "adjust")
_FARTHEST = 120  # periods after the earlier date, as for [target]'s horizons


def news(
    config: ConfigLike,
    since: DateLike | PathArg | Run,
    as_of: DateLike | None = None,
    *,
    period: str | pd.Period | None = None,
    target: str | None = None,
    data: Frames | None = None,
    out: PathArg | None = None,
    data_dir: PathArg | None = None,
    models: Sequence[str] | None = None,
    precision: Precision | None = None,
    **engine: object,
) -> pd.DataFrame:
    """Why each model's nowcast of one period moved: a row for each release, revision and refit.

    `since` is a date, or a run folder whose last nowcast is the start. `period` is by default the
    one that holds `as_of`, and `target` each model's first. A model's impacts sum to its move.
    The table is also written to news.csv. The other arguments are those of `nowcast`.
    """
    study = Study.open(config, out, data, data_dir, models, precision=precision, **engine)
    later = InformationSet(study.origin(as_of), study.plan.dataset.as_of)
    earlier = _start(study, since, later.origin)
    cells = _cells(study, target, period, earlier.origin, later.origin)
    # The period may be visible already, or out of the config's bounds, and still have news.
    horizons = tuple(sorted({*study.plan.horizons, 1}))
    open_plan = replace(study.plan, horizons=horizons, bounds=(EARLIEST, LATEST))
    replace(study, plan=open_plan).check([earlier.origin, later.origin])
    with study.engine(keep_fits=True) as running:
        track = partial(tracked, total=len(cells), label="news")
        table = news_table(study.plan, running, earlier, later, cells, track=track)
        if len(faults := table.attrs.pop("faults")) == len(cells):
            raise InputError(f"{faults[0]}. Choose another --since or --period.")
        doubts = table[table["status"] != "ok"].drop_duplicates("model")
        for text in (*faults, *(doubts["model"] + ": " + doubts["status"] if len(doubts) else ())):
            warn(text)
        table.attrs["headline"] = study.config.evaluate.headline
        table.attrs["files"] = _publish(table, study.folder.path)
    return table


def _start(study: Study, since: DateLike | PathArg | Run, until: int) -> InformationSet:
    dataset = study.plan.dataset
    if isinstance(since, str) and not re.fullmatch(r"\s*\d{4}-\d\d-\d\d\s*", since):
        if not Path(since).is_dir():
            raise InputError(
                f"--since '{since}' is neither a date nor a folder. Write a date like 2019-03-29, "
                "or name a folder that `nowcast` wrote."
            )
        since = Path(since)
    if not isinstance(since, PathLike | Run):
        if (origin := calendar.to_day(since)) > until:
            raise InputError(
                f"--since {calendar.day_label(origin)} is after the later date, "
                f"{calendar.day_label(until)}. Give an earlier one, or a later --as-of."
            )
        return InformationSet(origin, dataset.as_of)
    stored = StoredNowcast(since.path if isinstance(since, Run) else Path(since), dataset, until)
    _require_same_levels(study, stored)
    targets = study.config.target.series
    if converted := [name for name in targets if stored.in_other_units(name)]:
        warn(
            f"the units of {', '.join(converted)} have changed, so the earlier nowcast is worked "
            "out again in today's, from the levels that it saw"
        )
    if missing := sorted(set(study.picked_plan.used) - stored.names):
        warn(f"not in the stored nowcast, so replayed from today's files: {', '.join(missing)}")
    others = [record["id"] for record in stored.records if record is not stored.record]
    if others and stored.origin == until and stored.record["data"] == study.plan.fingerprints:
        warn(
            "the last stored nowcast has seen this data. To start from an earlier one, give "
            f"--since RUN/records/{others[-1]}"
        )
    start = stored.information_set(targets)
    for name, then in start.as_of(start.origin, targets).items():
        if is_another_series(then, dataset.series(name).at(start.origin)):
            raise InputError(
                f"The stored nowcast of {stored.record['last_origin']} is of other data: its "
                f"'{name}' is not today's, revised. Give --since a date, or this study's folder."
            )
    return start


def _require_same_levels(study: Study, stored: StoredNowcast) -> None:
    """A new transform or scale can be applied to the stored levels, but these keys cannot."""
    then = stored.record.get("config", {}).get("series", {})
    for name in sorted(stored.names.intersection(study.picked_plan.used)):
        for key in _MAKE_LEVELS:
            if then.get(name, {}).get(key) != getattr(study.config.series.get(name), key, None):
                raise InputError(
                    f"[series.{name}]: `{key}` has changed since the stored nowcast, whose values "
                    "are therefore of something else. Give --since a date, or restore the key."
                )


def _cells(
    study: Study, target: str | None, period: str | pd.Period | None, since: int, until: int
) -> dict[str, Cell]:
    """The one value that each model is asked about."""
    known = study.config.target.series
    if target is not None and target not in known:
        raise InputError(f"'{target}' is not among [target]'s series. {suggest(target, known)}")
    frequencies = {name: study.plan.dataset.series(name).frequency for name in known}
    targets = list(known) if target is None else [target]
    if period is None:
        periods = {name: int(calendar.period_of(frequencies[name], until)) for name in targets}
    else:
        frequency, number = calendar.parse(str(period))
        periods = {name: number for name in targets if frequencies[name] == frequency}
        if not periods:
            own = frequencies[targets[0]]
            raise InputError(
                f"--period {period} is {NAMES[frequency]}, but '{targets[0]}' is {NAMES[own]}. "
                f"Write it like {calendar.label(own, int(calendar.period_of(own, until)))}."
            )
    cells: dict[str, Cell] = {}
    for name in study.picked:
        for series in study.plan.models[name].targets or ():
            if series in periods:
                cells.setdefault(name, Cell(series, periods[series]))
    if not cells:
        raise InputError(f"none of these models forecasts '{next(iter(periods))}'. Pick another.")
    for series, number in cells.values():
        if number - calendar.period_of(frequencies[series], since) > _FARTHEST:
            raise InputError(
                f"{calendar.label(frequencies[series], number)} is more than {_FARTHEST} periods "
                f"after {calendar.day_label(since)}. Give a later --since or an earlier --period."
            )
    return cells


def _publish(table: pd.DataFrame, folder: Path) -> dict[str, str]:
    """The table, the headline's waterfall, and the page."""
    files = {"table": folder / "news.csv", "waterfall": folder / "news.png"}
    write_csv(table, files["table"])
    if table.empty:
        files.pop("waterfall").unlink(missing_ok=True)
    else:
        with atomic(files["waterfall"]) as scratch:
            model = leading(table["model"], table.attrs["headline"])
            news_waterfall(table, model).savefig(scratch, format="png", dpi=150)
    files["report"] = write_report(Run(folder))
    return {name: str(path) for name, path in files.items()}
