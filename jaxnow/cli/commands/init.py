"""`init`."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

import jaxnow
from jaxnow.cli import reading


@reading.options
def init(
    files: Annotated[
        list[Path], typer.Argument(metavar="FILE...", help="Files, folders or archives.")
    ],
    target: Annotated[
        list[str], typer.Option(metavar="NAME", help="The series to nowcast. May be repeated.")
    ],
    **settings: Any,
) -> None:
    """Print a config for these files, with every guess written out."""
    text = jaxnow.init(files, target, **settings)
    # TOML is UTF-8, whatever the terminal's encoding.
    sys.stdout.buffer.write(text.encode(errors="surrogateescape"))
    sys.stdout.flush()


def register(app: typer.Typer) -> None:
    app.command()(init)
