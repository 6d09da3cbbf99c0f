"""The engine's results as the tables of a record."""

from collections.abc import Iterable
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

from jaxnow.api.config.schema import TargetSettings
from jaxnow.api.records.contributions import with_combinations
from jaxnow.data import Observed, Snapshot
from jaxnow.data import periods as calendar
from jaxnow.data.dataset import Dataset
from jaxnow.data.outcomes import RELEASES
from jaxnow.data.periods import EARLIEST, LATEST
from jaxnow.engine.results import Answer, Result
from jaxnow.engine.runner import Engine
from jaxnow.evaluate.long_table import KEYS
from jaxnow.evaluate.scoring import DENSITY, SCORES, SUMMARIES, summarise

FORECASTS = [*KEYS, "horizon", "position", *SUMMARIES, "actual", *SCORES, "status", "note"]
FORECASTS += ["p_negative"]
OUTCOMES = [f"actual_{release}" for release in RELEASES]
_COLUMNS = {  # of each table, after the model and the origin
    "forecasts": ["series", "period", "horizon", "position", "status", "actual", "note", *OUTCOMES],
    "diagnostics": ["task", "name", "value"],
    "left_out": ["series", "reason", "kind"],
    "weights": ["series", "period", "member", "weight"],
    "estimates": ["table", "row", "column", "value"],
    "contributions": ["series", "period", "component", "contribution"],
}
_HISTORY_YEARS = 10
_NO_DENSITY = (np.zeros(0),) * len(DENSITY)


class Tables:
    """Gathers results, in any order, and keeps of them only the columns that a record needs."""

    def __init__(self, dataset: Dataset, target: TargetSettings) -> None:
        self._dataset, self._target = dataset, target
        self._rows: dict[str, list[tuple[Any, ...]]] = {name: [] for name in _COLUMNS}
        self._densities: list[list[Any]] = [[] for _ in DENSITY]
        self._outcomes = cache(partial(outcome_fields, dataset, target))
        self._labels = cache(calendar.day_label)
        self.last: dict[str, Result] = {}  # each model's latest result; one with a fit, if any has

    def add(self, result: Result) -> None:
        name, snapshot, notes = result.job.name, result.job.snapshot, result.notes
        origin, rows = snapshot.origin, self._rows
        stamp = name, self._labels(origin)

        def labelled(series: str, period: int, *rest: Any) -> tuple[Any, ...]:
            return *stamp, series, calendar.label(snapshot[series].frequency, period), *rest

        for (series, period), forecast in result.forecasts.items():
            seen = snapshot[series]
            horizon = period - calendar.period_of(seen.frequency, origin)
            position = calendar.position(seen.frequency, period, origin)
            # Of the origin, an outcome depends only on whether it may have been out by then.
            day = LATEST if origin >= self._dataset.outcomes(series).earliest(period) else EARLIEST
            outcomes = self._outcomes(
                series, period, day, seen if self._target.common_base else None
            )
            rows["forecasts"].append(
                labelled(series, period, horizon, position, forecast.status, *outcomes)
            )
            for column, part in zip(self._densities, forecast.density or _NO_DENSITY, strict=True):
                column.append(part)
        rows["left_out"] += [
            (*stamp, one, why.text, why.kind) for one, why in notes.left_out.items()
        ]
        rows["diagnostics"] += [(*stamp, *row) for row in notes.diagnostics]
        rows["weights"] += [labelled(*row) for row in notes.weights]
        rows["contributions"] += [labelled(*row) for row in notes.contributions]
        self.last[name] = max(self.last.get(name, result), result, key=_recency)

    def finished(self, engine: Engine) -> dict[str, pd.DataFrame]:
        """Each table by model, members first, and then by origin."""
        self._rows["estimates"] = [
            row for one in self.last.values() for row in _estimates(one, engine)
        ]
        tables = {
            name: pd.DataFrame(self._rows[name], columns=["model", "origin", *columns])
            for name, columns in _COLUMNS.items()
        }
        for name, column in zip(DENSITY, self._densities, strict=True):
            tables["forecasts"][name] = pd.Series(column, dtype=object)
        ranks = {name: rank for rank, name in enumerate(self.last)}
        for name, table in tables.items():
            order = np.lexsort(
                [table["origin"].to_numpy(str), table["model"].map(ranks).to_numpy(int)]
            )
            tables[name] = table.iloc[order].reset_index(drop=True)
        table = tables["forecasts"]
        table = table.join(summarise(table, table["actual"].to_numpy(float)))
        tables |= {"forecasts": table[FORECASTS], "densities": table[[*KEYS, *OUTCOMES, *DENSITY]]}
        if len(parts := tables.pop("contributions")):
            tables["contributions"] = with_combinations(parts, tables["weights"], table)
        return tables


def _recency(result: Result) -> tuple[bool, int]:
    return bool(result.notes.tasks), result.job.snapshot.origin


def outcome_fields(
    dataset: Dataset,
    target: TargetSettings,
    series: str,
    period: int,
    origin: int,
    seen: Observed | None,
) -> tuple[Any, ...]:
    """The chosen release, why there is none, and then every release."""
    base = seen if target.common_base else None
    found = {
        release: dataset.outcomes(series).get(period, release, base, origin) for release in RELEASES
    }
    chosen = found[target.actual]
    note = f"unscored: {chosen.reason}" if chosen.reason else ""
    return chosen.value, note, *(outcome.value for outcome in found.values())


def describe_data(
    snapshot: Snapshot, dataset: Dataset, targets: Iterable[str]
) -> dict[str, pd.DataFrame]:
    """The targets' recent history, and how fresh each series is, at one origin."""
    origin = calendar.day_label(snapshot.origin)
    history = []
    for name in targets:
        seen = snapshot[name]
        recent = slice(-_HISTORY_YEARS * calendar.PER_YEAR[seen.frequency], None)
        pairs = zip(seen.periods[recent].tolist(), seen.values[recent], strict=True)
        history += [(origin, name, calendar.label(seen.frequency, p), v) for p, v in pairs]
    freshness = []
    for name, seen in snapshot.items():
        newest: tuple[Any, ...] = ("", np.nan, np.nan)
        if len(seen):
            age = snapshot.origin - calendar.last_day(seen.frequency, seen.last)
            newest = (calendar.label(seen.frequency, seen.last), seen.values[-1], age)
        freshness.append((origin, name, seen.frequency, *newest, dataset.series(name).real_time))
    fields = ["origin", "series", "frequency", "last", "value", "age_days", "real_time"]
    return {
        "history": pd.DataFrame(history, columns=["origin", "series", "period", "value"]),
        "freshness": pd.DataFrame(freshness, columns=fields),
    }


def distinct_fits(result: Result) -> dict[str, Answer]:
    """An answer for each fit, by what its tables' names end in: for a later fit, its cell."""
    fits: dict[str, Answer] = {}
    for answer in result.answers:
        fits.setdefault(answer.fit_id, answer)
    named: dict[str, Answer] = {}
    for answer in fits.values():
        suffix = ""
        if named and answer.task.cells:
            series, period = answer.task.cells[0]
            suffix = f" ({series} {calendar.label(result.job.snapshot[series].frequency, period)})"
        named.setdefault(suffix, answer)
    return named


def _estimates(result: Result, engine: Engine) -> list[tuple[Any, ...]]:
    """A model's labelled tables, a row a number."""
    job, fits = result.job, distinct_fits(result)
    stamp = (job.name, calendar.day_label(job.snapshot.origin))
    return [
        (*stamp, name + suffix, str(row), str(column), value)
        for suffix, tables in zip(fits, engine.tables(job, list(fits.values())), strict=True)
        for name, table in tables.items()
        for row, values in zip(table.index, table.to_numpy(float).tolist(), strict=True)
        for column, value in zip(table.columns, values, strict=True)
    ]
