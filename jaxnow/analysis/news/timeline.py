"""One period's nowcast through time, as the news from each date to the next."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import pandas as pd

from jaxnow.analysis.news.explain import Explanation
from jaxnow.analysis.news.steps import Impact, InformationSet
from jaxnow.analysis.news.table import as_table, news_table
from jaxnow.data import periods as calendar
from jaxnow.data.periods import MONTHS
from jaxnow.engine.plan import Plan
from jaxnow.engine.runner import Engine
from jaxnow.models import Cell

_MOST_STEPS = 6
_LEAST_DAYS = 56  # early in a period, the replay starts before it


def steps(
    plan: Plan, engine: Engine, name: str, cell: Cell, ends: Sequence[InformationSet]
) -> list[pd.DataFrame]:
    """The news from each of the `ends` to the next.

    A date on which the model has no forecast cuts off all that came before it.
    """
    parts: list[pd.DataFrame] = []
    for earlier, later in pairwise(ends):
        table = news_table(plan, engine, earlier, later, {name: cell}, by_series=False)
        step = table.assign(replayed=earlier.training is not None)
        parts = [] if step.attrs.pop("faults") else [*parts, step]
    return parts


def undivided(
    plan: Plan, name: str, cell: Cell, ends: Sequence[InformationSet], mean: float
) -> pd.DataFrame:
    """The step from a figure that was given to today's `mean`, all put down to new data."""
    earlier, later = ends
    before = earlier.given[name, cell]
    news = {name: Explanation(before, mean, "ok", [Impact("", "", "data", mean - before)])}
    return as_table(plan, earlier, later, {name: cell}, news, True).assign(replayed=False)


def joined(past: pd.DataFrame | None, parts: Sequence[pd.DataFrame], model: str) -> pd.DataFrame:
    """A timeline and further steps, numbered by `step`, as the headline `model`'s."""
    tables = [] if past is None or past.empty else [past]
    first = int(tables[0]["step"].max()) + 1 if tables else 0
    for step, rows in enumerate(parts, first):
        tables.append(rows[rows["model"] == rows["model"].iloc[-1]].assign(step=step))
    return pd.concat(tables, ignore_index=True).assign(model=model) if tables else pd.DataFrame()


def replayed(plan: Plan, name: str, cell: Cell, today: InformationSet) -> list[InformationSet]:
    """The period so far, as release lags and vintages say that it went, and then `today`.

    The earlier dates share the estimates of the first, so they cost one fit and see nothing early.
    A pool has today's weights throughout.
    """
    dataset, origin = plan.dataset, today.origin
    frequency = dataset.series(cell.series).frequency
    begun, in_reach = (
        int(calendar.first_day(frequency, cell.period - horizon))
        for horizon in (0, max(plan.horizons))
    )
    start = min(max(min(begun, origin - _LEAST_DAYS), in_reach), origin)
    names = {series for one in plan.needed([name]) for series in plan.names(plan.models[one])}
    slow = [series for series in names if dataset.series(series).frequency in MONTHS]
    due = dataset.release_days(slow)
    if len(slow) < len(names):  # weekly and daily values come in between
        due = np.union1d(due, np.arange(origin, start, -7))
    days = [start, *due[(due > start) & (due <= origin)].tolist()[:-1], origin]
    while len(days) > _MOST_STEPS + 1:  # join the two steps that lie closest together
        del days[1 + int(np.argmin(np.subtract(days[2:], days[:-2])))]
    training = dataset.as_of(start, names)
    past = today._replace(means={}, judgement={}, training=training)
    return [*(past._replace(origin=day) for day in days[:-1]), today]
