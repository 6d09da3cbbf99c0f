"""The verb `compare`, on a run or on forecasts made elsewhere."""

from collections.abc import Callable
from functools import partial
from os import PathLike
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from jaxnow.data.outcomes import RELEASES
from jaxnow.errors import InputError, suggest
from jaxnow.evaluate.comparison import Comparison
from jaxnow.evaluate.long_table import KEYS, scored, tidy, with_outcomes
from jaxnow.evaluate.panel import CASE
from jaxnow.evaluate.scoring import DENSITY
from jaxnow.runs.run import TEXT, Run
from jaxnow.runs.spreadsheet import read_csv

Outcomes: TypeAlias = str | pd.Series | pd.DataFrame | None


def compare(
    forecasts: Run | pd.DataFrame | str | PathLike[str],
    benchmark: str | None = None,
    actual: Outcomes = None,
) -> Comparison:
    """Compare the models of a run, a run folder, a long table or a CSV file of one.

    `benchmark` defaults to the config's, or else the first `ar`, or else the first model.
    `actual` rescores without refitting: it is a run's release ("first", "second", "third" or
    "latest"), a table's column, or values indexed by period.
    """
    if not isinstance(forecasts, Run | pd.DataFrame):
        forecasts = _read(Path(forecasts)) if Path(forecasts).is_file() else Run(forecasts)
    densities: Callable[[pd.DataFrame], pd.DataFrame]
    if isinstance(forecasts, Run):
        rows, densities = _of_run(forecasts, actual), partial(_stored_densities, forecasts)
        settings, benchmark = (
            forecasts.config.get("models", {}),
            benchmark or forecasts.evaluate.benchmark,
        )
    else:
        rows, densities, settings = _of_table(forecasts, actual), _own_densities, {}
    models = list(rows["model"].unique())
    if benchmark is not None and benchmark not in models:
        raise InputError(
            f"The benchmark '{benchmark}' has no forecasts. {suggest(benchmark, models)}"
        )
    if benchmark is None:
        working = list(rows["model"][rows["mean"].notna()].unique())
        simple = [name for name in working if settings.get(name, {}).get("kind") == "ar"]
        benchmark = next(iter([*simple, *working, *models]), "")
    return Comparison(rows[rows["actual"].notna()], benchmark, settings, densities)


def _read(path: Path) -> pd.DataFrame:
    try:
        return read_csv(path, TEXT).pipe(_blanked)
    except ValueError as error:
        raise InputError(f"{path} cannot be read as CSV ({error}). Save it as UTF-8 CSV.") from None


def _blanked(table: pd.DataFrame) -> pd.DataFrame:
    """R and spreadsheets write words for a missing number."""
    worded = table.select_dtypes(exclude=["number", "bool", "datetime"]).columns.difference(TEXT)
    return table.assign(**{n: table[n].mask(table[n].isin(["NA", "NaN", "#N/A"])) for n in worded})


def _of_run(run: Run, actual: Outcomes) -> pd.DataFrame:
    rows = run.evaluated
    if actual is None:
        return rows
    if isinstance(actual, str) and actual not in RELEASES:
        raise InputError(f"There is no release '{actual}'. {suggest(actual, RELEASES)}")
    rows = _stored_densities(run, rows)
    outcomes = rows[f"actual_{actual}"] if isinstance(actual, str) else with_outcomes(rows, actual)
    return scored(rows, np.asarray(outcomes, float))


def _stored_densities(run: Run, rows: pd.DataFrame) -> pd.DataFrame:
    if DENSITY[0] in rows:
        return rows
    stored = run.table("densities")
    if stored.empty:
        raise InputError(f"{run.path} has lost its stored densities. Run its command again.")
    stored = stored.assign(origin=pd.to_datetime(stored["origin"])).drop_duplicates(KEYS)
    joined = rows.merge(stored, how="left", on=KEYS)
    if joined[DENSITY[0]].isna().any():
        raise InputError(f"{run.path} has lost some stored densities. Run its command again.")
    return joined


def _own_densities(rows: pd.DataFrame) -> pd.DataFrame:
    if DENSITY[0] not in rows:
        raise InputError("Tail scores need densities. Add a column 'sd' or 'draw', and no 'crps'.")
    return rows


def _of_table(table: pd.DataFrame, actual: Outcomes) -> pd.DataFrame:
    if isinstance(actual, str):
        if actual not in table:
            raise InputError(
                f"The table has no column '{actual}'. {suggest(actual, map(str, table))}"
            )
        table = table.assign(actual=table[actual])
    if actual is None and "actual" not in table:
        raise InputError("The forecasts have no outcomes. Add a column 'actual', or pass `actual`.")
    rows = tidy(table)
    if actual is not None and not isinstance(actual, str):
        return scored(rows, with_outcomes(rows, actual))
    cases = rows.groupby(CASE)["actual"]
    low, high = cases.transform("min"), cases.transform("max")
    if (differ := high - low > 1e-6 * high.abs()).any():
        row = rows[differ].iloc[0]
        raise InputError(
            f"The models have different outcomes for {row['period']} on {row['origin']:%Y-%m-%d}. "
            "Score them all against one, by passing `actual`."
        )
    kept = actual is None and DENSITY[0] not in rows
    return rows.assign(actual=high) if kept else scored(rows, high.to_numpy())
