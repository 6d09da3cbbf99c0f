"""`scenario`."""

from typing import TYPE_CHECKING

import typer

import jaxnow
from jaxnow.cli import options
from jaxnow.cli.printing import headline_rows, print_others, print_table

if TYPE_CHECKING:
    import pandas as pd


def scenario(
    config: options.Config,
    as_of: options.AsOf = None,
    out: options.Out = None,
    data_dir: options.DataDir = None,
    precision: options.Precision = None,
    models: options.Models = None,
    device: options.Device = None,
) -> None:
    """Forecast under the config's assumed paths, beside the baseline."""
    from pathlib import Path

    from jaxnow.runs.spreadsheet import read_csv

    table = jaxnow.scenario(
        config, as_of, out=out, data_dir=data_dir, precision=precision, models=models, device=device
    )
    files = table.attrs["files"]
    print(f"Scenarios as of {table['origin'].iloc[0]}\n")
    shown = set((headline_rows(table) if table.attrs["headline"] else table)["model"])
    for key, rows in table[table["model"].isin(shown)].groupby(
        ["model", "series", "units"], sort=False
    ):
        print("{}: mean of {}, in {} units\n".format(*key))
        _print_means(rows)
    judged = read_csv(Path(files["plausibility"]), ("scenario", "model"))
    if len(judged := judged[judged["model"].isin(shown)]):
        print("Plausibility\n")
        print_table(judged)
        print()
    print_others(table, shown, "scenarios.csv")


def _print_means(rows: "pd.DataFrame") -> None:
    wide = rows.pivot(index="period", columns="scenario", values="mean")
    wide = wide[rows["scenario"].unique()].rename_axis(columns=None)
    print_table(wide.reset_index(allow_duplicates=True))
    print()


def register(app: typer.Typer) -> None:
    app.command()(scenario)
