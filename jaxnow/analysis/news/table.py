"""The news as the table in news.csv."""

from collections.abc import Callable, Iterable, Mapping

import pandas as pd

from jaxnow.analysis.news.explain import Explanation, News
from jaxnow.analysis.news.steps import Impact, InformationSet
from jaxnow.data import periods as calendar
from jaxnow.data.dataset import Dataset
from jaxnow.engine.plan import Plan
from jaxnow.engine.runner import Engine
from jaxnow.models import CannotForecast, Cell
from jaxnow.runs.published import JUDGED

COLUMNS = [
    *("model", *Impact._fields),
    *("target", "target_period", "since", "as_of", "before", "after", "status", "group"),
]
_ROUNDING = 1e-9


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

    Unless `by_series`, all revisions are one row, and a figure that has not moved gets a row of
    zero. `track` sees the models' names go by.
    """
    news, found, faults = News(plan, engine, earlier, later, list(cells), by_series), {}, []
    for name in track(cells):
        try:
            found[name] = news.explain(name, cells[name])
        except CannotForecast as error:
            faults.append(f"{name} has no news: {error}")
    table = as_table(plan, earlier, later, cells, found, keep_zero=not by_series)
    table.attrs["faults"] = faults
    return table


def as_table(
    plan: Plan,
    earlier: InformationSet,
    later: InformationSet,
    cells: Mapping[str, Cell],
    explanations: Mapping[str, Explanation],
    keep_zero: bool,
) -> pd.DataFrame:
    """A model that has judgement at either end gets a second set of rows, as `judged`."""
    rows, used = [], set(plan.used)
    days = [calendar.day_label(end.origin) for end in (earlier, later)]
    for name, explanation in explanations.items():
        key = name, (cell := cells[name])
        explanation = _without_calendars(explanation, plan.dataset)
        versions = {name: _from_given(explanation, earlier.given.get(key, explanation.before))}
        if key in earlier.judgement or key in later.judgement:
            adds = (end.judgement.get(key, 0.0) for end in (earlier, later))
            versions[JUDGED] = _judged(versions[name], *adds)
        period = calendar.label(plan.dataset.series(cell.series).frequency, cell.period)
        for model, (before, after, status, impacts) in versions.items():
            for one in impacts or [Impact("", "", "data", 0.0)] * keep_zero:
                group = plan.dataset.group(one.series) if one.series in used else one.series
                rows.append((model, *one, cell.series, period, *days, before, after, status, group))
    numbers = ["impact", "value", "expected", "surprise", "weight", "before", "after"]
    return pd.DataFrame(rows, columns=COLUMNS).astype(dict.fromkeys(numbers, float))


def _without_calendars(news: Explanation, dataset: Dataset) -> Explanation:
    """A further month of a series that is known ahead is no release, just a longer sample."""
    known = [row for row in news.impacts if row.released and dataset.known_ahead(row.series)]
    if not known:
        return news
    known += [row for row in news.impacts if row.cause == "refit"]
    rest = [row for row in news.impacts if not any(row is one for one in known)]
    refit = Impact("", "", "refit", sum(row.impact for row in known))
    return news._replace(impacts=[*rest, refit])


def _from_given(news: Explanation, given: float) -> Explanation:
    """The first step is from the figure that was given to today's model on the same data."""
    if abs(step := news.before - given) <= _ROUNDING * abs(given):
        return news
    return news._replace(before=given, impacts=[Impact("", "", "model", step), *news.impacts])


def _judged(news: Explanation, then: float, now: float) -> Explanation:
    same = abs(now - then) <= _ROUNDING * max(abs(now), abs(news.before))
    step = [] if same else [Impact("", "", "judgement", now - then)]
    return Explanation(news.before + then, news.after + now, news.status, [*news.impacts, *step])
