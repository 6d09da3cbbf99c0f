"""The engine's results as the tables of a record."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from jaxnow.api.config.schema import TargetSettings
from jaxnow.api.records.contributions import with_combinations
from jaxnow.data import Observed, Snapshot
from jaxnow.data import periods as calendar
from jaxnow.data.dataset import Dataset
from jaxnow.data.outcomes import RELEASES
from jaxnow.engine.recall import Notes
from jaxnow.engine.results import Answer, Result
from jaxnow.engine.runner import Engine
from jaxnow.evaluate.long_table import KEYS
from jaxnow.evaluate.scoring import DENSITY, SCORES, SUMMARIES, summarise

FORECASTS = [*KEYS, "horizon", "position", *SUMMARIES, "actual", *SCORES, "status", "note"]
FORECASTS += ["p_negative"]
OUTCOMES = [f"actual_{release}" for release in RELEASES]
_HISTORY_YEARS = 10
_NO_DENSITY = (np.zeros(0),) * len(DENSITY)


def tabulate(
    results: Iterable[Result], dataset: Dataset, target: TargetSettings, engine: Engine
) -> tuple[dict[str, pd.DataFrame], dict[str, Result]]:
    """The tables, and each model's last result that has a fit."""
    rows, diagnostics, left_out, weights, parts = [], [], [], [], []
    last: dict[str, Result] = {}
    for result in results:
        name, snapshot = result.job.name, result.job.snapshot
        stamp = (name, calendar.day_label(snapshot.origin))
        for (series, period), (density, status) in result.forecasts.items():
            seen = snapshot[series]
            rows.append(
                (
                    *stamp,
                    series,
                    calendar.label(seen.frequency, period),
                    period - calendar.period_of(seen.frequency, snapshot.origin),
                    calendar.position(seen.frequency, period, snapshot.origin),
                    status,
                    *outcome_fields(dataset, target, series, period, snapshot.origin, seen),
                    *(density or _NO_DENSITY),
                )
            )
        notes = Notes.of(result)
        left_out += [(*stamp, series, why) for series, why in notes.left_out.items()]
        weights += [(*stamp, *row) for row in notes.weights]
        parts += [(*stamp, *row) for row in notes.contributions]
        diagnostics += [(*stamp, *row) for row in notes.diagnostics]
        if notes.tasks:
            last[name] = result
    columns = [*KEYS, "horizon", "position", "status", "actual", "note", *OUTCOMES, *DENSITY]
    table = pd.DataFrame(rows, columns=columns)
    table = table.join(summarise(table, table["actual"].to_numpy(float)))
    estimates = [row for result in last.values() for row in _estimates(result, engine)]
    tables = {
        "forecasts": table[FORECASTS],
        "densities": table[[*KEYS, *OUTCOMES, *DENSITY]],
        "diagnostics": _frame(diagnostics, "task", "name", "value"),
        "left_out": _frame(left_out, "series", "reason"),
        "weights": _frame(weights, "series", "period", "member", "weight"),
        "estimates": _frame(estimates, "table", "row", "column", "value"),
    }
    if parts:
        own = _frame(parts, "series", "period", "component", "contribution")
        tables["contributions"] = with_combinations(own, tables["weights"], table)
    return tables, last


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


def _frame(rows: list[tuple[Any, ...]], *columns: str) -> pd.DataFrame:
    return pd.DataFrame(rows, columns=["model", "origin", *columns])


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
