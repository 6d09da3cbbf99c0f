"""published.csv: what each nowcast said, and when. Rows are only ever added.

A nowcast adds its next period and then its leading one. Where a figure holds judgement, the model's
own row stands directly before it. So the last row of a date and period is the figure as given.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from jaxnow.data import periods as calendar
from jaxnow.errors import InputError
from jaxnow.runs.folder import RunFolder
from jaxnow.runs.spreadsheet import read_csv, write_csv

JUDGED = "judged"
FILE = "published.csv"
KEYS, FIGURES = ["date", "series", "period", "model"], ["mean", "q05", "q95", "actual"]
COLUMNS = [*KEYS, *FIGURES]


def read_published(folder: RunFolder) -> pd.DataFrame:
    """The file's rows. A folder without the file gets them from its records."""
    path = folder.path / FILE
    if not path.exists():
        found = [_rows_of(folder, record) for record in nowcasts(folder)]
        return joined(*found)
    try:
        rows = read_csv(path, tuple(COLUMNS))
        rows[FIGURES] = rows[FIGURES].map(lambda text: float(text or "nan")).astype(float)
        for date in rows["date"].unique():
            calendar.to_day(date)
        for period in rows["period"].unique():
            calendar.parse(period)
    except (ValueError, KeyError) as error:
        raise InputError(
            f"{path} is not as jaxnow wrote it ({error}). Restore it, or move it away to have it "
            "made again from the folder's records."
        ) from None
    return rows


def write_published(rows: pd.DataFrame, folder: Path) -> None:
    write_csv(rows, folder / FILE)


def joined(*parts: pd.DataFrame) -> pd.DataFrame:
    empty = pd.DataFrame(columns=COLUMNS).astype(dict.fromkeys(FIGURES, float))
    return pd.concat([part for part in parts if len(part)] or [empty], ignore_index=True)


def as_rows(forecasts: pd.DataFrame, date: str) -> pd.DataFrame:
    """Rows of forecasts.csv as those of published.csv."""
    return forecasts.assign(date=date, actual=float("nan"))[COLUMNS]


def as_given(rows: pd.DataFrame) -> pd.DataFrame:
    """A row for each nowcast and period, with the model's `own` mean and its name in `base`."""
    before, keys = rows.shift(1), ["date", "series", "period"]
    judged = (rows["model"] == JUDGED) & (before["model"] != JUDGED)
    judged &= (rows[keys] == before[keys]).all(axis=1)
    rows = rows.assign(
        own=before["mean"].where(judged, rows["mean"]),
        base=before["model"].where(judged, rows["model"]),
    )
    return rows[~judged.shift(-1, fill_value=False).astype(bool)]


def track_record(rows: pd.DataFrame) -> pd.DataFrame:
    """For each period that has come out: its last figure as given, and the model's own."""
    last = as_given(rows).drop_duplicates(["series", "period"], keep="last").dropna(subset="actual")
    errors = {"error": last["mean"] - last["actual"], "own_error": last["own"] - last["actual"]}
    return last.assign(**errors).sort_values(["series", "period"]).reset_index(drop=True)


def nowcasts(folder: RunFolder) -> list[dict[str, Any]]:
    return [record for record in folder.manifest()["records"] if record["kind"] == "nowcast"]


def record_of(folder: RunFolder, row: pd.Series) -> dict[str, Any] | None:
    """The record behind a row of `as_given`: of its date, and with its figure if several are."""
    found = [one for one in nowcasts(folder) if one["last_origin"] == row["date"]]
    for record in reversed(found if len(found) > 1 else ()):
        said = _rows_of(folder, record)
        said = said[(said["series"] == row["series"]) & (said["period"] == row["period"])]
        if len(said) and abs(said["mean"].iloc[-1] - row["mean"]) <= 1e-9 * abs(row["mean"]):
            return record
    return found[-1] if found else None


def _rows_of(folder: RunFolder, record: Mapping[str, Any]) -> pd.DataFrame:
    if "leads" in record:
        stored = folder.read_table(record["id"], "published")
        return joined() if stored is None else stored
    # Before there was this file, a nowcast led with the period that held its date.
    made = folder.read_table(record["id"], "forecasts")
    if made is None:
        return joined()
    named = record.get("config", {}).get("evaluate", {}).get("headline")
    news, parts = folder.read_table(record["id"], "timeline"), []
    for series, rows in made.dropna(subset="mean").groupby("series", sort=False):
        lead = rows.loc[(rows["horizon"] - 0.1).abs().idxmin(), "period"]
        told = [] if news is None else list(news["model"][news["target"] == series])
        model = named or [*rows["model"][rows["period"] == lead], *told][-1]
        rows = as_rows(rows[rows["model"] == model].sort_values("period"), record["last_origin"])
        parts += [rows[rows["period"] > lead][:1], rows[rows["period"] <= lead]]
    return joined(*parts)
