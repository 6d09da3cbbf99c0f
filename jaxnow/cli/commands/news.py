"""`news`."""

from typing import TYPE_CHECKING, Annotated

import typer

import jaxnow
from jaxnow.cli import options
from jaxnow.cli.printing import names_for, print_others, print_prose, print_table
from jaxnow.report.wording import lined_up, listing, numbers

if TYPE_CHECKING:
    import pandas as pd

    from jaxnow.report.names import Names


def news(
    config: options.Config,
    since: Annotated[
        str | None,
        typer.Option(
            metavar="DATE|RUN",
            help="The earlier date, or a folder. Default: the nowcast before today's.",
        ),
    ] = None,
    as_of: options.AsOf = None,
    today: options.Today = None,
    period: options.Period = None,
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
    from jaxnow.report.headline import by_period

    table = jaxnow.news(
        config,
        since,
        as_of,
        today=today,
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
    print_prose(*table.attrs["came_out"])
    for rows in (parts := by_period(table)):
        _print_model(rows, names_for(table))
    print_others(table, {rows["model"].iloc[0] for rows in parts}, "news.csv")


def _print_model(rows: "pd.DataFrame", names: "Names") -> None:
    from jaxnow.report.briefing_tables import groups_of, releases_table

    first = rows.iloc[0]
    target, period, move = first["target"], first["target_period"], first["after"] - first["before"]
    places = names.decimals(target, period, [first["before"], first["after"]])
    before, after = numbers([first["before"], first["after"]], places=places)
    print(
        f"{first['model']}: {names.label(target)} in {period} went from {before} on "
        f"{first['since']} to {after} on {first['as_of']} ({move:+z.{places}f} "
        f"{names.points(target, period)})\n"
    )
    table = releases_table(rows, names)
    print_table(table.assign(impact=lined_up(table["impact"], places)), ["impact"])
    releases = rows[rows["cause"] == "release"]
    if (releases["group"] != releases["series"]).any():
        groups = releases["impact"].groupby(groups_of(releases, names)).sum()
        groups = groups.sort_values(key=abs, ascending=False)
        print("\nBy group:", listing([f"{name} {v:+z.{places}f}" for name, v in groups.items()]))
    print()


def register(app: typer.Typer) -> None:
    app.command()(news)
