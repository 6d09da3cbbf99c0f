"""`news`."""

from typing import TYPE_CHECKING, Annotated

import typer

import jaxnow
from jaxnow.cli import options
from jaxnow.cli.printing import minor_models, print_omitted, print_table
from jaxnow.report.wording import number

if TYPE_CHECKING:
    import pandas as pd

_MOST_ROWS = 30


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
    minor = minor_models(table.attrs["members"]).intersection(table["model"])
    for model, rows in table[~table["model"].isin(minor)].groupby("model", sort=False):
        _print_model(str(model), rows)
    print_omitted(minor, "news.csv")
    for name, path in table.attrs["files"].items():
        print(f"{name.capitalize()}: {path}")


def _print_model(model: str, rows: "pd.DataFrame") -> None:
    first = rows.iloc[0]
    move = first["after"] - first["before"]
    print(
        f"{model}: {first['target']} in {first['target_period']} went from "
        f"{number(first['before'])} on {first['since']} to {number(first['after'])} on "
        f"{first['as_of']} ({'+' * bool(move > 0)}{number(move)})\n"
    )
    large = rows.index.isin(rows["impact"].abs().nlargest(_MOST_ROWS).index)
    figures = [c for c in ("value", "expected", "surprise", "weight") if rows[c].notna().any()]
    print_table(rows.loc[large, ["cause", "released", "series", "period", *figures, "impact"]])
    if not large.all():
        print(f"and {(~large).sum()} smaller rows: {number(rows.loc[~large, 'impact'].sum())}")
    print()


def register(app: typer.Typer) -> None:
    app.command()(news)
