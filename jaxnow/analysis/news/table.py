"""The news as the table in news.csv."""

from collections.abc import Callable, Iterable, Mapping

import pandas as pd

from jaxnow.analysis.news.explain import News
from jaxnow.analysis.news.steps import Impact, InformationSet
from jaxnow.data import periods as calendar
from jaxnow.engine.plan import Plan
from jaxnow.engine.runner import Engine
from jaxnow.models import CannotForecast, Cell

COLUMNS = [
    *("model", *Impact._fields),
    *("target", "target_period", "since", "as_of", "before", "after", "status", "group"),
]


def news_table(
    plan: Plan,
    engine: Engine,
    earlier: InformationSet,
    later: InformationSet,
    cells: Mapping[str, Cell],
    by_series: bool = True,
    track: Callable[[Iterable[str]], Iterable[str]] = iter,
) -> pd.DataFrame:
    """Each model's news of its cell. `attrs["faults"]` says why a model has none.

    Unless `by_series`, all revisions are one row. `track` sees the models' names go by.
    """
    news, rows, faults = News(plan, engine, earlier, later, list(cells), by_series), [], []
    used = plan.used
    for name in track(cells):
        try:
            before, after, status, impacts = news.explain(name, cell := cells[name])
        except CannotForecast as error:
            faults.append(f"{name} has no news: {error}")
            continue
        period = calendar.label(plan.dataset.series(cell.series).frequency, cell.period)
        days = [calendar.day_label(end.origin) for end in (earlier, later)]
        for one in impacts:
            group = plan.dataset.group(one.series) if one.series in used else one.series
            rows.append((name, *one, cell.series, period, *days, before, after, status, group))
    numbers = ["impact", "value", "expected", "surprise", "weight", "before", "after"]
    table = pd.DataFrame(rows, columns=COLUMNS).astype(dict.fromkeys(numbers, float))
    table.attrs["faults"] = faults
    return table
