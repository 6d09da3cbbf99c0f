"""`report`."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from jaxnow.cli import options
from jaxnow.cli.printing import print_table
from jaxnow.errors import InputError
from jaxnow.ownership import check_replaceable, protect


def report(
    source: Annotated[
        Path,
        typer.Argument(metavar="RUN", help="A run folder, or a CSV file of anyone's forecasts."),
    ],
    benchmark: Annotated[
        str | None, Option(metavar="NAME", help="The model that others are compared with.")
    ] = None,
    actual: Annotated[
        str | None,
        Option(metavar="RELEASE", help="Score against: first, second, third or latest."),
    ] = None,
    models: Annotated[
        list[str] | None,
        Option("--model", metavar="NAME", help="Compare only this model, or pattern. May repeat."),
    ] = None,
    during: Annotated[
        list[str] | None,
        Option(metavar="SPAN", help="Compare only periods such as 2008Q1..2009Q4. May repeat."),
    ] = None,
    outside: Annotated[
        list[str] | None, Option(metavar="SPAN", help="Leave these periods out. May repeat.")
    ] = None,
    export: Annotated[
        Path | None, Option(metavar="FILE", help="Also write the tables: .csv, .xlsx or .tex.")
    ] = None,
    out: Annotated[
        Path | None,
        Option(metavar="FILE", help="The page. Default: RUN/report.html, or beside the CSV file."),
    ] = None,
    force: options.Force = False,
) -> None:
    """Write a run's page again, without refitting anything."""
    from jaxnow.engine.context import tuned_process
    from jaxnow.evaluate.compare import compare
    from jaxnow.evaluate.export import checked_suffix
    from jaxnow.evaluate.export import export as write_tables
    from jaxnow.report.headline import briefing_tables
    from jaxnow.report.page import write_report
    from jaxnow.runs.run import Run

    if export is not None:
        checked_suffix(export)
    if out is not None and out.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"--out names the page's file, not '{out}'. End it in .html.")
    run = None if source.is_file() else Run(source)
    page = out or (None if run else source.with_suffix(".html"))
    if run and page and page.resolve() == (run.path / "report.html").resolve():
        page = None
    # A run may have been made elsewhere, where its inputs were recorded.
    tables_read = (
        [*run.config.get("data", ()), *run.config.get("models", {}).values()] if run else []
    )
    named = [Path(table["path"]) for table in tables_read if table.get("path")]
    protect(filter(Path.is_file, [source, *named]))
    check_replaceable([page] if page else [], force)
    choices = {
        "outcomes": actual,
        "models": ", ".join(models or ()),
        "periods": ", ".join(during or ()),
        "periods left out": ", ".join(outside or ()),
    }
    note = "; ".join(f"{name}: {value}" for name, value in choices.items() if value)
    with tuned_process():
        comparison, tables = None, briefing_tables(run) if run and export else {}
        # A folder of nowcasts has a briefing to export before it has any outcome.
        scored = run is not None and run.has("forecasts") and run.evaluated["actual"].notna().any()
        if run is None or note or benchmark or (export and (scored or not tables)):
            comparison = compare(run or source, benchmark, actual)
            comparison = comparison.select(models=models, during=during, outside=outside)
            loss = run.evaluate.loss if run else "rmse"
            league = comparison.league(loss)
            print_table(league.rename(columns={"score": loss}))
            print()
            if export is not None:
                tables = {
                    "league": league,
                    "accuracy": comparison.accuracy(),
                    "calibration": comparison.calibration(),
                    "excluded": comparison.excluded(),
                } | tables
        if export is not None:
            print("Tables:", ", ".join(map(str, write_tables(tables, export, force=force))))
        note = note and f"Compared with these choices. {note}."
        page = write_report(run, comparison, page, note, force)
    print(f"Report: {page}")


def register(app: typer.Typer) -> None:
    app.command()(report)
