"""What results must be read with, in a few lines on standard error."""

from pathlib import Path

import pandas as pd

from jaxnow.api.messages import warn
from jaxnow.report.wording import counted, listing
from jaxnow.runs.folder import RunFolder
from jaxnow.runs.run import Run
from jaxnow.runs.spreadsheet import write_csv

_NAMED = 8


def warn_about(run: Run) -> None:
    """What the last `nowcast` or `backtest` in a folder must be read with, in a few lines."""
    if pseudo := run.info.get("pseudo_real_time"):
        warn(f"no vintages, so in pseudo real time: {listing(pseudo, _NAMED)}")
    if replayed := run.info.get("replayed"):
        names = listing(replayed, _NAMED)
        warn(f"replayed from a later vintage at the usual lags, so not real time: {names}")
    if replayed := run.info.get("replayed_history"):
        warn(
            f"members' early history is replayed from a first vintage: {listing(replayed, _NAMED)}"
        )
    warn_left_out(pd.DataFrame(run.info.get("left_out", [])), run.path / "left_out.csv")
    rows = RunFolder(run.path).read_table(run.info["records"][-1]["id"], "forecasts")
    if rows is None:
        return
    rows = rows[rows["status"] != "ok"]
    for _, part in rows.groupby(rows["status"].str.replace(r"\d+", "", regex=True)):
        origins = part["origin"].unique()
        more = f" and {counted(len(origins) - 1, 'more origin')}" if len(origins) > 1 else ""
        models = listing(part["model"].unique().tolist(), 4)
        warn(f"{models}, on {origins[0]}{more}: {part['status'].iloc[0]}")


def warn_left_out(notes: pd.DataFrame, details: Path | None = None) -> None:
    """A line for each value set aside and for the first few series left out; one for the rest.

    `notes` has the columns model, series, reason and kind. It is written to `details` in full.
    """
    if details is not None and notes.empty:
        details.unlink(missing_ok=True)
    if notes.empty:
        return
    if details is not None:
        write_csv(notes, details)
    where = "" if details is None else f". See {details}"
    for kind, most in (("set aside", _NAMED), ("left out", 3)):
        cases = list(notes[notes["kind"] == kind].groupby(["series", "reason"]))
        for (series, reason), rows in cases[:most]:
            models = (
                ""
                if kind == "set aside"
                else f" (in {listing(rows['model'].unique().tolist(), 4)})"
            )
            warn(f"{series} is {reason}{models}")
        if rest := list(dict.fromkeys(series for (series, _), _ in cases[most:])):
            warn(f"also {kind}: {listing(rest, _NAMED)}{where}")
    others = notes[notes["kind"] == "masked"]
    if names := others["series"].unique().tolist():
        warn(f"gaps or late starts are masked in {listing(names, 5)}{where}")
