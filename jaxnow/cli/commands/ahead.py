"""`ahead`."""

from typing import Annotated

import typer

import jaxnow
from jaxnow.cli import options
from jaxnow.cli.printing import headline_rows, names_for, print_others, print_table
from jaxnow.report.wording import counted


def ahead(
    config: options.Config,
    as_of: options.AsOf = None,
    today: options.Today = None,
    days: Annotated[int, typer.Option(metavar="N", help="How many days to look ahead.")] = 7,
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
    """List the coming releases: what is expected, and what a surprise would do."""
    table = jaxnow.ahead(
        config,
        as_of,
        days,
        today=today,
        period=period,
        target=target,
        out=out,
        data_dir=data_dir,
        precision=precision,
        models=models,
        device=device,
    )
    span = f"in the {counted(days, 'day')} after {table.attrs['as_of']}"
    if table.empty:
        day = table.attrs["next_due"]
        later = f" The next release is due on {day}: --days looks further." if day else ""
        print(f"Nothing is due {span}.{later}\n")
    if len(rows := headline_rows(table)):
        from jaxnow.report.briefing_tables import ahead_rest, ahead_table

        names = names_for(table)
        for (series, label), part in rows.groupby(["target", "target_period"], sort=False):
            points = names.points(series, label)
            print(
                f"{part['model'].iloc[0]}: {counted(len(part), 'release')} due {span}, largest "
                f"first.\nEach impact is the move of {names.label(series)} in {label}, in "
                f"{points}, if that value alone misses by one sd.\n"
            )
            print_table(ahead_table(part, names), ["sd", "impact"])
            print(f"{rest}\n" if (rest := ahead_rest(part, points)) else "")
    print_others(table, set(rows["model"]), "ahead.csv")


def register(app: typer.Typer) -> None:
    app.command()(ahead)
