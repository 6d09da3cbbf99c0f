"""Forecasts made elsewhere, from a long table to the rows that a run would hold."""

from typing import Any

import numpy as np
import pandas as pd

from jaxnow.data import periods as calendar
from jaxnow.errors import InputError, suggest
from jaxnow.evaluate.scoring import DENSITY, SCORES, summarise
from jaxnow.models.bands import QUANTILES

KEYS = ["model", "origin", "series", "period"]
_NUMBERS = ["mean", "sd", "dof", "draw", *QUANTILES, "actual", *SCORES]
_NO_DENSITY = np.zeros(0)


def tidy(table: pd.DataFrame) -> pd.DataFrame:
    """Checked, with a row for each forecast, and with `DENSITY` columns where it states any."""
    table = table.reset_index(drop=not set(table.index.names) & set(KEYS))
    for name in ("model", "origin", "period", *(() if "draw" in table else ("mean",))):
        if name not in table:
            raise InputError(
                f"The table of forecasts has no column '{name}'. It needs model, origin, period, "
                f"and mean or draw. {suggest(name, map(str, table.columns))}"
            )
    if "series" not in table:
        table["series"] = "target"
    for name in KEYS:
        if table[name].isna().any():
            raise InputError(f"The table of forecasts has a blank '{name}'. Fill it in.")
    table = table.astype({"model": str, "series": str}).assign(origin=_origins(table["origin"]))
    for name in table.columns.intersection(_NUMBERS):
        table[name] = _numbers(table[name])
    table = table.assign(**_placed(table))
    if "draw" in table:
        table = _from_draws(table)
    elif (twice := table.duplicated(KEYS)).any():
        row = table[twice].iloc[0]
        raise InputError(
            f"'{row['model']}' has two forecasts of {row['period']} on {row['origin']:%Y-%m-%d}. "
            "Remove one; or, if they are draws, name their column 'draw'."
        )
    elif "sd" in table:
        table = _from_moments(table)
    status = table["status"].fillna("ok") if "status" in table else "ok"
    return table.assign(status=status)


def with_outcomes(rows: pd.DataFrame, actual: pd.Series | pd.DataFrame) -> np.ndarray:
    """Each row's outcome, from values by period; a DataFrame has a column for each series."""
    names = rows["series"].unique()
    if isinstance(actual, pd.Series):
        if len(names) > 1:
            raise InputError("There are several series, so `actual` needs a column for each.")
        actual = actual.to_frame(names[0])
    found = np.full(len(rows), np.nan)
    for name in names:
        if name not in actual:
            raise InputError(f"`actual` has no column '{name}'. {suggest(name, map(str, actual))}")
        own = (rows["series"] == name).to_numpy()
        values = _numbers(actual[name]).dropna()
        frequency = calendar.parse(rows["period"][own].iloc[0])[0]
        values.index = pd.Index([_label(period, frequency) for period in values.index])
        if values.index.has_duplicates:
            period = values.index[values.index.duplicated()][0]
            raise InputError(f"`actual` has two values for {period}. Give one for each period.")
        found[own] = rows["period"][own].map(values)
    return found


def scored(rows: pd.DataFrame, actual: np.ndarray) -> pd.DataFrame:
    """The rows against these outcomes. Scores that no density can renew are blank."""
    rows = rows.assign(actual=actual, **dict.fromkeys(SCORES, np.nan))
    if DENSITY[0] not in rows:
        return rows
    figures = summarise(rows, actual)
    return rows.assign(**{n: figures[n] for n in figures if n in SCORES or n not in rows})


def _numbers(column: pd.Series) -> pd.Series:
    numbers = pd.to_numeric(column, errors="coerce").astype(float)
    if (bad := numbers.isna() & column.notna()).any():
        raise InputError(
            f"'{column.name}' holds '{column[bad].iloc[0]}'. Write a number or nothing."
        )
    return numbers


def _origins(column: pd.Series) -> pd.Series:
    if isinstance(column.dtype, pd.PeriodDtype):
        return column.dt.end_time.dt.normalize()
    if pd.api.types.is_datetime64_any_dtype(column):
        return column.dt.tz_localize(None).dt.normalize()
    codes, dates = pd.factorize(column)
    days = [calendar.to_day(date if hasattr(date, "year") else str(date)) for date in dates]
    return pd.Series(np.array(days, "M8[D]")[codes], column.index)


def _label(period: Any, frequency: calendar.Frequency) -> str:
    """A date stands for the period that holds it."""
    own, number = calendar.parse(str(period).partition(" ")[0])
    return calendar.label(
        *((frequency, calendar.period_of(frequency, number)) if own == "D" else (own, number))
    )


def _placed(table: pd.DataFrame) -> dict[str, Any]:
    """Each row's period as a label, and its horizon and position unless the table has them."""
    codes, periods = pd.factorize(table["period"])
    parsed = [calendar.parse(str(period).partition(" ")[0]) for period in periods]
    for period, (frequency, _) in zip(periods, parsed, strict=True):
        if frequency not in calendar.MONTHS:
            raise InputError(
                f"The period '{period}' does not say how long it is. Write it like 2019Q1, "
                "2019-03 or 2019, or convert the dates with .dt.to_period('Q')."
            )
    months = np.array([calendar.MONTHS[frequency] for frequency, _ in parsed], int)[codes]
    number = np.array([number for _, number in parsed], int)[codes]
    month = table["origin"].to_numpy("M8[M]").astype(int)
    derived = {"horizon": number - month // months, "position": month - number * months + 1}
    labels = np.array([calendar.label(*one) for one in parsed], object)[codes]
    return {"period": labels} | {k: v for k, v in derived.items() if k not in table}


def _from_draws(table: pd.DataFrame) -> pd.DataFrame:
    groups = table.groupby(KEYS, sort=False)
    draws = [part.to_numpy() for _, part in groups["draw"]]
    draws = [values if np.isfinite(values).all() else _NO_DENSITY for values in draws]
    return (
        groups.first()
        .reset_index()
        .drop(columns="draw")
        .assign(
            mean=[values.mean() if len(values) else np.nan for values in draws],
            weight=[np.ones(len(values)) / len(values) for values in draws],
            loc=draws,
            scale=[np.zeros(len(values)) for values in draws],
            dof=[np.full(len(values), np.inf) for values in draws],
        )
    )


def _from_moments(table: pd.DataFrame) -> pd.DataFrame:
    """Gaussians; or Student-t densities with that standard deviation, where `dof` is given."""
    if "crps" in table:  # its maker scored the true densities, which these would only mimic
        return table.drop(columns="dof", errors="ignore")
    dof = table["dof"].fillna(np.inf) if "dof" in table else pd.Series(np.inf, table.index)
    if (table["sd"] < 0).any() or (dof <= 2).any():
        raise InputError("A forecast has a negative 'sd', or a 'dof' of 2 or less. Correct it.")
    parts = [np.ones(len(table)), table["mean"], table["sd"] * np.sqrt(1 - 2 / dof), dof]
    stated = np.isfinite(table["mean"] + table["sd"]).tolist()
    return table.assign(
        **{
            name: [
                value if given else _NO_DENSITY
                for value, given in zip(np.asarray(part)[:, None], stated, strict=True)
            ]
            for name, part in zip(DENSITY, parts, strict=True)
        }
    )
