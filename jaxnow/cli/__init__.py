"""Thin commands over the verbs.

Each module under `commands` adds its own through `register(app)`. They import the verbs only when
run, so that `--help` answers at once.
"""

import gc
import pkgutil
import sys
from importlib import import_module
from typing import Annotated

import typer

from jaxnow import __version__
from jaxnow.api.messages import plain_warnings
from jaxnow.cli import commands
from jaxnow.errors import InputError

_INTERRUPTED = 130


def _version(wanted: bool) -> None:
    if wanted:
        print(f"jaxnow {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Mixed-frequency nowcasts, and honest real-time backtests of them."""


def application() -> typer.Typer:
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
    app.callback()(_root)
    for module in pkgutil.iter_modules(commands.__path__):
        import_module(f"{commands.__name__}.{module.name}").register(app)
    return app


def main(arguments: list[str] | None = None) -> None:
    """Exit with 0 when done, 2 on bad input, and 1 on anything else."""
    try:
        with plain_warnings():
            application()(arguments, prog_name="jaxnow")
    except (InputError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except SystemExit as stop:
        if stop.code != _INTERRUPTED:
            raise
        print("Interrupted. The same command will finish the run.", file=sys.stderr)
        sys.exit(1)


def program() -> None:
    """`main` in a process of its own.

    Importing and tracing make millions of objects that stay alive. Searching them for garbage, as
    often as Python would and again on leaving, takes a fifth of a short command's time.
    """
    gc.set_threshold(700_000)
    try:
        main()
    finally:
        gc.freeze()
