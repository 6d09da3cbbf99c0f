"""`data show` and `data fetch`."""

import json
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from jaxnow.cli import options, reading


@reading.options
def show(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A file, folder or archive.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print the series as JSON.")] = False,
    vintage: Annotated[
        str | None, typer.Option(metavar="DATE", help="Show this vintage, not the latest.")
    ] = None,
    against: Annotated[
        Path | None, typer.Option(metavar="FILE", help="An older download to compare with.")
    ] = None,
    **given: Any,
) -> None:
    """List a file's series, draw their ragged edge, and say what the newest vintage changed."""
    from jaxnow.api import show as views
    from jaxnow.api.read import open_source
    from jaxnow.data import periods as calendar
    from jaxnow.data.readers import read_path
    from jaxnow.data.settings import SourceSettings
    from jaxnow.validation import validated

    settings = validated(SourceSettings, given)
    source = open_source(file, validated(SourceSettings, given | {"vintage": vintage}))
    table = views.describe(source)
    if as_json:
        print(json.dumps(table.to_dict("records"), indent=2))
        return
    changes = views.vintage_changes(
        read_path(file, settings) if vintage else source,
        open_source(against, settings) if against else None,
        calendar.span(vintage)[1] if vintage else calendar.LATEST,
    )
    parts = [
        table.to_string(index=False, float_format="{:.10g}".format),
        "Ragged edge, by month (# covered, + in part, . missing)",
        views.ragged_edge(source),
    ]
    if changes is not None:
        parts.append(f"Changes since {against or 'the vintage before'}")
        lines = [f"{name}: {kind}, {why}".rstrip(", ") for name, kind, why in changes.to_numpy()]
        parts.append("\n".join(lines) or "None beyond new and revised values.")
    coding = sys.stdout.encoding or "utf-8"
    print("\n\n".join(parts).encode(coding, "backslashreplace").decode(coding))


def fetch(
    sources: Annotated[
        list[str],
        typer.Argument(
            metavar="SOURCE...",
            help="A config, or fred-md, fred-qd, fred-md:2019-03, fred-md:vintages, fred:ID, "
            "alfred:ID, philadelphia:NAME or spf:NAME.",
        ),
    ],
    data_dir: Annotated[
        Path | None,
        typer.Option(
            "--data-dir",
            "--out",
            metavar="DIR",
            help="Where to save. Default: a config's own folder, else the current one.",
        ),
    ] = None,
    refresh: Annotated[
        bool, typer.Option("--refresh", help="Ask again for files that are fresh or final.")
    ] = False,
    mirror: Annotated[
        str | None,
        typer.Option(metavar="URL", help="Ask URL/host/path in place of https://host/path."),
    ] = None,
    force: options.Force = False,
) -> None:
    """Download public data. ALFRED needs a key in FRED_API_KEY."""
    from jaxnow.api.fetch import fetch as fetch_sources

    for path in fetch_sources(sources, data_dir, refresh=refresh, mirror=mirror, force=force):
        print(path, flush=True)


def register(app: typer.Typer) -> None:
    group = typer.Typer(no_args_is_help=True, help="Look at data files, and download public ones.")
    group.command()(show)
    group.command()(fetch)
    app.add_typer(group, name="data")
