"""Results as plain text."""

import os
import shutil
import textwrap
from collections.abc import Collection
from pathlib import Path
from typing import TYPE_CHECKING

from jaxnow.report.wording import decimals, lined_up, listing

if TYPE_CHECKING:
    import pandas as pd

    from jaxnow.report.names import Names
    from jaxnow.runs.run import Run

_MANY_MEMBERS = 6


def print_omitted(names: Collection[str], file: str) -> None:
    if names:
        print(f"{len(names)} members of combinations are not shown here; {file} has them.")


def _minor(run: "Run", weights: "pd.DataFrame", models: "pd.Series") -> set[str]:
    """The members of large combinations, which would bury the results that matter."""
    if weights.empty:
        return set()
    members = weights[weights["model"].isin(models)].groupby("model")["member"].unique()
    named = {run.evaluate.headline, run.evaluate.benchmark}
    many = {name for names in members if len(names) >= _MANY_MEMBERS for name in names}
    return many.intersection(models) - named


def print_others(table: "pd.DataFrame", shown: Collection[str], file: str) -> None:
    """The models of a verb's table that the screen left out, and the files that were written."""
    if others := [name for name in table["model"].unique() if name not in shown]:
        print(f"{file} also has {listing(others, 6)}.")
    for name, path in table.attrs["files"].items():
        print(f"{name.capitalize()}: {path}")


def headline_rows(table: "pd.DataFrame") -> "pd.DataFrame":
    """Of a verb's table: the headline's rows, or else the last model's."""
    from jaxnow.report.headline import leading

    if table.empty:
        return table
    return table[table["model"] == leading(table["model"], table.attrs["headline"])]


def print_table(table: "pd.DataFrame", figures: Collection[str] = ()) -> None:
    """Text to the left, and numbers to the right with their decimal points lined up.

    `figures` names the columns of text that count as numbers.
    """
    columns = []
    for name, column in table.items():
        if column.dtype.kind == "f":
            cells = lined_up(column, decimals(column))
        else:
            cells = [
                "" if missing else str(v) for v, missing in zip(column, column.isna(), strict=True)
            ]
        cells = [str(name), *cells]
        align = str.rjust if column.dtype.kind in "fiu" or name in figures else str.ljust
        columns.append([align(cell, max(map(len, cells))) for cell in cells])
    lines = ("  ".join(cells).rstrip() for cells in zip(*columns, strict=True))
    print("\n".join(lines) if len(table) else "(none)")


def names_for(table: "pd.DataFrame") -> "Names":
    """Of the folder into which a verb has written this table."""
    from jaxnow.report.names import Names
    from jaxnow.runs.run import Run

    return Names(Run(Path(next(iter(table.attrs["files"].values()))).parent))


def print_prose(*paragraphs: str) -> None:
    """Wrapped for a terminal. In a file or a pipe, each paragraph is one line."""
    width = shutil.get_terminal_size().columns
    for text in filter(None, paragraphs):
        print(textwrap.fill(text, width) if os.isatty(1) else text, end="\n\n")


def print_nowcast(run: "Run") -> None:
    from jaxnow.report.briefing_tables import views_table, with_bands
    from jaxnow.report.headline import advice, headlines, latest_table, notices, set_aside
    from jaxnow.report.names import Names

    leads, names = list(headlines(run)), Names(run)
    said = (line for lead in leads for line in (lead.sentence, *lead.remarks))
    for line in (*said, *set_aside(run), *notices(run), *advice(run)):
        print(line)
    for lead in (lead for lead in leads if len(lead.views)):
        print(f"\nGrowth of {lead.label}\n")
        table = views_table(lead)
        print_table(table, table.columns[2:])
    minor = _minor(run, latest_table(run, "weights"), run.latest["model"]) - {
        lead.model for lead in leads
    }
    rows = run.latest[~run.latest["model"].isin(minor)]
    print(f"\nNowcast as of {rows['origin'].iloc[0]:%Y-%m-%d} (* marks the headline)\n")
    marked = {(lead.model, lead.series) for lead in leads}
    table = rows[["model", "series", "period"]].join(bands := with_bands(rows))
    table.insert(
        0, "", ["*" * (key in marked) for key in zip(rows["model"], rows["series"], strict=True)]
    )
    if (rows["status"] != "ok").any():
        table["status"] = rows["status"]
    order = table.sort_values(
        ["series", "period", ""], ascending=[True, True, False], kind="stable"
    )
    print_table(order, bands.columns)
    print_omitted(minor, "forecasts.csv")
    fresh = latest_table(run, "freshness")
    print("\nLatest data\n")
    table = fresh[["series", "last", "value"]].assign(
        series=fresh["series"].map(names.label),
        unit=list(map(names.short_units, fresh["series"], fresh["last"])),
        **{"days since its end": fresh["age_days"]},
        vintages=fresh["real_time"].map({True: "yes", False: "no"}),
    )
    print_table(table.astype({"days since its end": "Int64"}))


def print_scores(run: "Run") -> None:
    from pandas import DataFrame

    from jaxnow.report.verdict import own_comparison, verdicts

    if (comparison := own_comparison(run)) is None:
        print("No forecast has an outcome yet, so there are no scores.")
        return
    found = verdicts(run, comparison)
    for series, rows in run.scores.groupby("series"):
        if verdict := found.get(series):
            print_prose(" ".join(verdict.sentences()), " ".join(verdict.caveats()))
        what = f"{verdict.names.label(series)} in {verdict.points}" if verdict else series
        print(f"RMSE of {what}, over all periods, by the forecast's month (1 opens the period)\n")
        table = rows.pivot(index="model", columns="position", values="rmse_common")
        order = [name for name in run.forecasts["model"].unique() if name in table.index]
        minor = _minor(run, run.table("weights"), rows["model"])
        table = table.loc[[name for name in order if name not in minor]]
        table = table.apply(lined_up, places=decimals(table.to_numpy().ravel()))
        counts = rows.groupby("position")["n_common"].max().astype(str)
        lines = [*table.itertuples(), ("(common origins)", *counts)]
        print_table(DataFrame(lines, columns=["model", *table.columns]), table.columns)
        print_omitted(minor, "scores.csv")
        for column in ("failed", "doubtful"):
            totals = rows.groupby("model", sort=False)[column].sum()
            if names := [f"{name} ({count})" for name, count in totals[totals > 0].items()]:
                print(f"Forecasts {column}: {listing(names)}. The report names their origins.")
        print()


def print_summary(path: Path) -> None:
    """The studies of one command, side by side."""
    from jaxnow.runs.spreadsheet import read_csv

    table = read_csv(path, ("study", "series", "model", "benchmark", "period", "extreme_years"))
    table = table[table["status"] == "ok"].drop(columns="status")
    if "ratio" in table:
        print_prose(
            "The ratio is the model's error (RMSE) over its benchmark's, and the coverage is the "
            "share of outcomes in its 90% band. 'Without' leaves out the extreme years."
        )
        table = table.astype({"periods": "Int64"}).drop(columns=["horizon", "coverage_90_without"])
    print_table(table.rename(columns=lambda name: name.replace("_", " ")))
    print(f"\nThis table is {path}. Each study's report is in its folder beside it.")


def print_folder(run: "Run") -> None:
    print(f"\nReport: {run.path / 'report.html'}")
