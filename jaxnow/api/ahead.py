"""The verb `ahead`."""

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from jaxnow.analysis import ahead as analysis
from jaxnow.analysis.path.members import Path, follows_releases, roots
from jaxnow.api.config.schema import ConfigLike
from jaxnow.api.dating import Occasion
from jaxnow.api.messages import warn
from jaxnow.api.records.answers import note_answer
from jaxnow.api.study import Frames, PathArg, Study, naming
from jaxnow.data import periods as calendar
from jaxnow.data.periods import DateLike
from jaxnow.engine.members import Members
from jaxnow.engine.settings import Precision
from jaxnow.errors import InputError, suggest
from jaxnow.models import CannotForecast, Cell
from jaxnow.report.wording import listing
from jaxnow.runs.spreadsheet import write_csv


def ahead(
    config: ConfigLike,
    as_of: DateLike | None = None,
    days: int = 7,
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
    """What is due in the next `days`: a row for each model and coming value.

    `expected` and `sd` are in the series' transformed units, and `impact` is the nowcast's move if
    that value alone comes out one `sd` high. The nowcast is of `period`, by default the oldest
    that is not yet published, with the next if that one has ended; and of `target`, by default each
    model's first. The table is also written to ahead.csv. The other arguments are `nowcast`'s.
    """
    if isinstance(days, bool) or not isinstance(days, int) or not 1 <= days <= analysis.MOST_DAYS:
        raise InputError(f"--days is {days!r}. Give a whole number from 1 to {analysis.MOST_DAYS}.")
    opened = Study.open(config, out, data, data_dir, models, precision=precision, **engine)
    occasion = Occasion.of(opened, as_of, today)
    study, plan, origin = occasion.study, occasion.study.plan, occasion.origin
    with naming(study.file):
        cells = _cells(occasion, target, period)
    needed = plan.needed([name for name, _ in cells])
    replace(study, picked=needed).check([origin])
    tables, faults = [], []
    with study.engine(keep_fits=True) as running:
        results = {one.job.name: one for one in Members(plan, running).run(needed, [origin])}
        for name, cell in cells:
            path = Path.of(plan, name, results)
            try:
                if cell not in path.forecasts:
                    raise CannotForecast(results[name].forecasts[cell].status)
                tables.append(analysis.ahead(path, running, occasion.timetable, cell, days))
            except CannotForecast as error:
                faults.append(f"{name} cannot look ahead ({error})")
        if not tables:
            raise InputError(f"{faults[0]}. Choose another --as-of or --model.")
        for fault in dict.fromkeys(faults):
            warn(fault)
        table = pd.concat([one for one in tables if len(one)] or tables, ignore_index=True)
        write_csv(table, file := study.folder.path / "ahead.csv")
        note_answer(occasion, "ahead", needed)
        day = table["due"].min() if len(table) else analysis.next_due(path, occasion.timetable)
    table.attrs = {
        "files": {"table": str(file)},
        "as_of": calendar.day_label(origin),
        "next_due": day,
        "headline": study.config.evaluate.headline,
    }
    return table


def _cells(
    occasion: Occasion, target: str | None, period: str | pd.Period | None
) -> list[tuple[str, Cell]]:
    """The forecasts that each model is asked about, the leading period's first."""
    cells: dict[str, list[Cell]] = {}
    offered: set[str] = set()
    study, plan, passed = occasion.study, occasion.study.plan, []
    for name in study.picked:
        model = plan.models[name]
        if not follows_releases([plan.models[one] for one in roots(plan, name)]):
            passed.append(name)
            continue
        for series in model.targets or ():
            frequency = plan.dataset.series(series).frequency
            labels = {calendar.label(frequency, one): one for one in occasion.open_periods(series)}
            offered.update(f"{series} {label}" for label in labels)
            wanted = [number for label, number in labels.items() if label == str(period).upper()]
            wanted = occasion.leading_periods(series) if period is None and labels else wanted
            if wanted and target in (None, series):
                cells.setdefault(name, [Cell(series, number) for number in wanted])
    if len(passed) == len(study.picked):
        raise InputError(
            "no model here knows how its series move together, which `ahead` needs. Add a bridge, "
            "bvar, stacked_bvar, mfvar, dfm or sem."
        )
    if not cells:
        asked = " ".join(str(part) for part in (target, period) if part is not None)
        raise InputError(
            f"there is no forecast of {asked or 'any period'} on {occasion.date}. "
            f"{suggest(asked, offered)} See [target]'s series and horizons."
        )
    if study.config.evaluate.headline in passed:
        warn(f"these models cannot look ahead, and are passed over: {listing(passed)}")
    return [(name, own[rank]) for rank in (0, 1) for name, own in cells.items() if rank < len(own)]
