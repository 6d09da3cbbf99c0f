"""Results as plain text."""

from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING

from jaxnow.report.wording import listing, number

if TYPE_CHECKING:
    import pandas as pd

    from jaxnow.runs.run import Run

_MANY_MEMBERS = 6


def minor_models(members: Mapping[str, Collection[str]]) -> set[str]:
    """The members of large combinations, which would bury the results that matter."""
    return {name for names in members.values() if len(names) >= _MANY_MEMBERS for name in names}


def print_omitted(names: Collection[str], file: str) -> None:
    if names:
        print(f"{len(names)} members of combinations are not shown here; {file} has them.")


def _minor(run: "Run", models: "pd.Series") -> set[str]:
    weights = run.table("weights")
    if weights.empty:
        return set()
    members = weights[weights["model"].isin(models)].groupby("model")["member"].unique()
    named = {run.evaluate.headline, run.evaluate.benchmark}
    return minor_models(members.to_dict()).intersection(models) - named


def print_table(table: "pd.DataFrame") -> None:
    print(table.to_string(index=False, float_format=number, na_rep="") if len(table) else "(none)")


def print_nowcast(run: "Run") -> None:
    minor = _minor(run, run.latest["model"])
    rows = run.latest[~run.latest["model"].isin(minor)]
    origin = f"{rows['origin'].iloc[0]:%Y-%m-%d}"
    print(f"Nowcast as of {origin}\n")
    table = rows[["model", "series", "period", "mean"]].copy()
    for name, low, high in (("68% band", "q16", "q84"), ("90% band", "q05", "q95")):
        ends = zip(rows[low].map(number), rows[high].map(number), strict=True)
        table[name] = [f"{a} to {b}" if a else "" for a, b in ends]
    if (rows["status"] != "ok").any():
        table["status"] = rows["status"]
    print_table(table.sort_values(["series", "period"], kind="stable"))
    print_omitted(minor, "forecasts.csv")
    fresh = run.table("freshness")
    fresh = fresh[fresh["origin"] == origin]
    print("\nLatest data\n")
    print_table(
        fresh[["series", "frequency", "last", "value"]].assign(
            **{"days since its end": fresh["age_days"].map("{:.0f}".format).replace("nan", "")},
            vintages=fresh["real_time"].map({True: "yes", False: "no"}),
        )
    )


def print_scores(run: "Run") -> None:
    from pandas import DataFrame

    scores = run.scores
    if scores.empty:
        print("No forecast has an outcome yet, so there are no scores.")
    for series, rows in scores.groupby("series"):
        print(f"RMSE of {series}, by the origin's month counted from the period's start\n")
        table = rows.pivot(index="model", columns="position", values="rmse_common")
        order = [name for name in run.forecasts["model"].unique() if name in table.index]
        minor = _minor(run, rows["model"])
        table = table.loc[[name for name in order if name not in minor]].map(number)
        counts = rows.groupby("position")["n_common"].max().astype(str)
        lines = [*table.itertuples(), ("(common origins)", *counts)]
        print_table(DataFrame(lines, columns=["model", *table.columns]))
        print_omitted(minor, "scores.csv")
        for column in ("failed", "doubtful"):
            totals = rows.groupby("model", sort=False)[column].sum()
            if names := [f"{name} ({count})" for name, count in totals[totals > 0].items()]:
                print(f"Forecasts {column}: {listing(names)}. The report names their origins.")
        print()


def print_folder(run: "Run") -> None:
    print(f"\nReport: {run.path / 'report.html'}")
