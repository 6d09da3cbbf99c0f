"""The verb `ahead`."""

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from jaxnow.analysis import ahead as analysis
from jaxnow.analysis.path.members import Path, roots
from jaxnow.api.config.schema import ConfigLike
from jaxnow.api.messages import warn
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
    period: str | pd.Period | None = None,
    target: str | None = None,
    data: Frames | None = None,
    out: PathArg | None = None,
    data_dir: PathArg | None = None,
    models: Sequence[str] | None = None,
    precision: Precision | None = None,
    **engine: object,
) -> pd.DataFrame:
    """What is due in the `days` after `as_of`: a row for each model and coming value.

    `expected` and `sd` are in the series' transformed units, and `impact` is the nowcast's move if
    that value alone comes out one `sd` high. The nowcast is of `period`, by default the one that
    holds `as_of`, and of `target`, by default each model's first. The table is also written to
    ahead.csv. The other arguments are those of `nowcast`.
    """
    if isinstance(days, bool) or not isinstance(days, int) or not 1 <= days <= analysis.MOST_DAYS:
        raise InputError(f"--days is {days!r}. Give a whole number from 1 to {analysis.MOST_DAYS}.")
    study = Study.open(config, out, data, data_dir, models, precision=precision, **engine)
    plan, origin = study.plan, study.origin(as_of)
    with naming(study.file):
        cells = _cells(study, origin, target, period)
    needed = plan.needed(list(cells))
    replace(study, picked=needed).check([origin])
    tables, faults = [], []
    with study.engine(keep_fits=True) as running:
        results = {one.job.name: one for one in Members(plan, running).run(needed, [origin])}
        for name, cell in cells.items():
            path = Path.of(plan, name, results)
            try:
                if cell not in path.forecasts:
                    raise CannotForecast(results[name].forecasts[cell].status)
                tables.append(analysis.ahead(path, running, plan.dataset, cell, days))
            except CannotForecast as error:
                faults.append(f"{name} cannot look ahead ({error})")
        if not tables:
            raise InputError(f"{faults[0]}. Choose another --as-of or --model.")
        for fault in faults:
            warn(fault)
        table = pd.concat([one for one in tables if len(one)] or tables, ignore_index=True)
        write_csv(table, file := study.folder.path / "ahead.csv")
    table.attrs = {
        "files": {"table": str(file)},
        "as_of": calendar.day_label(origin),
        "next_due": table["due"].min() if len(table) else analysis.next_due(path, plan.dataset),
        "headline": study.config.evaluate.headline,
    }
    return table


def _cells(
    study: Study, origin: int, target: str | None, period: str | pd.Period | None
) -> dict[str, Cell]:
    """The forecast that each model is asked about, for the models that can say."""
    cells: dict[str, Cell] = {}
    plan, passed, offered = study.plan, [], set()
    for name in study.picked:
        model = plan.models[name]
        # A member without a joint distribution would move too, and nothing says by how much.
        if not all(plan.models[one].as_joint() for one in roots(plan, name)):
            passed.append(name)
            continue
        job = plan.job(name, origin)
        for series in model.targets or ():
            frequency = job.snapshot[series].frequency
            now = calendar.period_of(frequency, origin)
            for number in sorted(job.request.periods(series), key=lambda p: abs(p - now - 0.1)):
                offered.add(f"{series} {(label := calendar.label(frequency, number))}")
                if target in (None, series) and (period is None or str(period).upper() == label):
                    cells.setdefault(name, Cell(series, number))
    if len(passed) == len(study.picked):
        raise InputError(
            "no model here knows how its series move together, which `ahead` needs. Add a bridge, "
            "bvar, stacked_bvar, mfvar, dfm or sem."
        )
    if not cells:
        wanted = " ".join(str(part) for part in (target, period) if part is not None)
        raise InputError(
            f"there is no forecast of {wanted or 'any period'} on {calendar.day_label(origin)}. "
            f"{suggest(wanted, offered)} See [target]'s series and horizons."
        )
    if study.config.evaluate.headline in passed:
        warn(f"these models cannot look ahead, and are passed over: {listing(passed)}")
    return cells
