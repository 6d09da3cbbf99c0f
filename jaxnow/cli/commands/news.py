"""`news`."""

from typing import TYPE_CHECKING, Annotated

import typer

import jaxnow
from jaxnow.cli import options
from jaxnow.cli.printing import headline_rows, print_others, print_table
from jaxnow.report.wording import decimals, listing, number

if TYPE_CHECKING:
    import pandas as pd


def news(
    config: options.Config,
    since: Annotated[
        str,
        typer.Option(metavar="DATE|RUN", help="The earlier date, or a folder with a nowcast."),
    ],
    as_of: options.AsOf = None,
    period: Annotated[
        str | None,
        typer.Option(
            "--period", metavar="PERIOD", help="Default: the one that holds the later date."
        ),
    ] = None,
    target: Annotated[
        str | None, typer.Option(metavar="NAME", help="Default: each model's first target.")
    ] = None,
    out: options.Out = None,
    data_dir: options.DataDir = None,
    precision: options.Precision = None,
    models: options.Models = None,
    device: options.Device = None,
) -> None:
    """Explain why the nowcast moved: releases, revisions and refits."""
    table = jaxnow.news(
        config,
        since,
        as_of,
        period=period,
        target=target,
        out=out,
        data_dir=data_dir,
        precision=precision,
        models=models,
        device=device,
    )
    if table.empty:
        print("No news: nothing was released or revised, and no nowcast moved.\n")
    if len(rows := headline_rows(table)):
        _print_model(rows)
    print_others(table, set(rows["model"]), "news.csv")


def _print_model(rows: "pd.DataFrame") -> None:
    from jaxnow.report.briefing_tables import releases_table

    first = rows.iloc[0]
    move = first["after"] - first["before"]
    print(
        f"{first['model']}: {first['target']} in {first['target_period']} went from "
        f"{number(first['before'])} on {first['since']} to {number(first['after'])} on "
        f"{first['as_of']} ({'+' * bool(move > 0)}{number(move)})\n"
    )
    print_table(releases_table(rows), ["weight"])
    releases = rows[rows["cause"] == "release"]
    if (releases["group"] != releases["series"]).any():
        groups = releases.groupby("group")["impact"].sum().sort_values(key=abs, ascending=False)
        print(
            "\nBy group:",
            listing([f"{name} {v:+z.{decimals(groups)}f}" for name, v in groups.items()]),
        )
    print()


def register(app: typer.Typer) -> None:
    app.command()(news)
