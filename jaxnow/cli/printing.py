"""Results as plain text."""

from collections.abc import Collection
from typing import TYPE_CHECKING

from jaxnow.report.wording import UNITS, counted, decimals, lined_up, listing, number

if TYPE_CHECKING:
    import pandas as pd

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


def print_ahead(rows: "pd.DataFrame") -> None:
    from jaxnow.report.briefing_tables import ahead_table

    print_table(shown := ahead_table(rows), ["weight"])
    if len(rest := rows.drop(shown.index)):
        most = number(rest["impact"].abs().max())
        print(f"and {counted(len(rest), 'other release')}, none with an impact above {most}")


def print_nowcast(run: "Run") -> None:
    from jaxnow.data.periods import parse
    from jaxnow.report.briefing_tables import views_table, with_bands
    from jaxnow.report.headline import headlines, latest_table, set_aside

    leads = list(headlines(run))
    for line in (*(lead.sentence for lead in leads), *set_aside(run)):
        print(line)
    for lead in (lead for lead in leads if len(lead.views)):
        print(f"\nGrowth of {lead.series}, compounded from its level\n")
        table = views_table(lead.views, UNITS[parse(lead.period)[0]])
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
    table = fresh[["series", "frequency", "last", "value"]].assign(
        **{"days since its end": fresh["age_days"]},
        vintages=fresh["real_time"].map({True: "yes", False: "no"}),
    )
    print_table(table.astype({"days since its end": "Int64"}))


def print_scores(run: "Run") -> None:
    from pandas import DataFrame

    scores = run.scores
    if scores.empty:
        print("No forecast has an outcome yet, so there are no scores.")
    for series, rows in scores.groupby("series"):
        print(f"RMSE of {series}, by the origin's month counted from the period's start\n")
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


def print_folder(run: "Run") -> None:
    print(f"\nReport: {run.path / 'report.html'}")
