"""One period's nowcast through time, as the news from each date to the next."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import pandas as pd

from jaxnow.analysis.news.steps import InformationSet
from jaxnow.analysis.news.table import news_table
from jaxnow.data import periods as calendar
from jaxnow.data.periods import MONTHS
from jaxnow.engine.plan import Plan
from jaxnow.engine.runner import Engine
from jaxnow.models import Cell

_MOST_STEPS = 6
_LEAST_DAYS = 56  # early in a period, the replay starts before it


def extended(
    plan: Plan,
    engine: Engine,
    name: str,
    cell: Cell,
    ends: Sequence[InformationSet],
    timeline: pd.DataFrame | None = None,
) -> pd.DataFrame:
    """A `timeline` with the news from each of the `ends` to the next, numbered by `step`.

    A date on which the model has no forecast cuts off all that came before it.
    """
    parts = [] if timeline is None else [timeline]
    first = 0 if timeline is None else int(timeline["step"].max()) + 1
    for step, (earlier, later) in enumerate(pairwise(ends), first):
        table = news_table(plan, engine, earlier, later, {name: cell}, by_series=False)
        parts = [] if table.attrs.pop("faults") else parts
        parts.append(table.assign(step=step, replayed=earlier.training is not None))
    return pd.concat([part for part in parts if len(part)] or parts, ignore_index=True)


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
    past = today._replace(means={}, training=training)
    return [*(past._replace(origin=day) for day in days[:-1]), today]
