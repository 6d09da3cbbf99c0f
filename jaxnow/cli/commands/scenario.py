"""`scenario`."""

from typing import TYPE_CHECKING

import typer

import jaxnow
from jaxnow.cli import options
from jaxnow.cli.printing import headline_rows, names_for, print_others, print_prose, print_table

if TYPE_CHECKING:
    import pandas as pd


def scenario(
    config: options.Config,
    as_of: options.AsOf = None,
    today: options.Today = None,
    out: options.Out = None,
    data_dir: options.DataDir = None,
    precision: options.Precision = None,
    models: options.Models = None,
    device: options.Device = None,
) -> None:
    """Forecast under the config's assumed paths, beside the baseline."""
    table = jaxnow.scenario(
        config,
        as_of,
        today=today,
        out=out,
        data_dir=data_dir,
        precision=precision,
        models=models,
        device=device,
    )
    from jaxnow.report.scenarios import Scenarios

    names = names_for(table)
    assert names.run is not None
    print(f"Scenarios as of {table['origin'].iloc[0]}\n")
    print_prose(*Scenarios(names.run).sentences().values())
    shown = set((headline_rows(table) if table.attrs["headline"] else table)["model"])
    for (model, series, units), rows in table[table["model"].isin(shown)].groupby(
        ["model", "series", "units"], sort=False
    ):
        unit = "level" if units == "file" else names.units(series, rows["period"].iloc[0])
        print(f"{model}: mean of {names.label(series)}{f' ({unit})' if unit else ''}\n")
        _print_means(rows)
    print_others(table, shown, "scenarios.csv")


def _print_means(rows: "pd.DataFrame") -> None:
    wide = rows.pivot(index="period", columns="scenario", values="mean")
    wide = wide[rows["scenario"].unique()].rename_axis(columns=None)
    print_table(wide.reset_index(allow_duplicates=True))
    print()


def register(app: typer.Typer) -> None:
    app.command()(scenario)
