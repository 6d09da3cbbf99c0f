"""`demo`, `nowcast` and `backtest`."""

import io
import shutil
from collections.abc import Mapping
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated, Any

import typer

import jaxnow
from jaxnow.cli import options


def demo(
    out: Annotated[Path, typer.Option(metavar="DIR", help="The run folder.")] = Path("runs/demo"),
) -> None:
    """Backtest and nowcast US GDP on the embedded data."""
    from jaxnow.cli.printing import print_folder, print_nowcast, print_scores

    run = jaxnow.demo(out)
    print_nowcast(run)
    print()
    print_scores(run)
    print_folder(run)


def nowcast(
    config: options.Configs,
    as_of: options.AsOf = None,
    today: options.Today = None,
    period: options.Period = None,
    out: options.Out = None,
    data_dir: options.DataDir = None,
    precision: options.Precision = None,
    models: options.Models = None,
    device: options.Device = None,
) -> None:
    """Forecast the targets from the data as it stands."""
    given = {"as_of": as_of, "precision": precision, "models": models, "device": device}
    _answer("nowcast", config, out, data_dir, given | {"today": today, "period": period})


def backtest(
    config: options.Configs,
    out: options.Out = None,
    data_dir: options.DataDir = None,
    precision: options.Precision = None,
    models: options.Models = None,
    device: options.Device = None,
    workers: Annotated[
        int | None, typer.Option(metavar="N", help="Start a local Dask cluster of N workers.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Join the Dask cluster at this address.")
    ] = None,
) -> None:
    """Replay past origins, and score each forecast."""
    given = {"precision": precision, "models": models, "device": device}
    _answer("backtest", config, out, data_dir, given | {"workers": workers, "scheduler": scheduler})


def _answer(
    verb: str,
    configs: list[Path],
    out: Path | None,
    data_dir: Path | None,
    given: Mapping[str, Any],
) -> None:
    """Run a verb and print its results; or, if nothing has changed, what it printed last time."""
    from jaxnow.api.unchanged import unless_unchanged

    if len(configs) > 1:
        return _compare(verb, configs, out or Path("runs"), {"data_dir": data_dir, **given})
    (config,) = configs

    def screen() -> str:
        from jaxnow.cli.printing import print_folder, print_nowcast, print_scores

        run = getattr(jaxnow, verb)(config, out=out, data_dir=data_dir, **given)
        with redirect_stdout(io.StringIO()) as text:
            (print_nowcast if verb == "nowcast" else print_scores)(run)
            print_folder(run)
        return text.getvalue()

    asked = {**given, "width": shutil.get_terminal_size().columns}
    return print(unless_unchanged(f"{verb}-screen", screen, config, out, data_dir, asked), end="")


def _compare(verb: str, configs: list[Path], out: Path, given: Mapping[str, Any]) -> None:
    from jaxnow.api.several import SUMMARY, SomeFailed
    from jaxnow.cli.printing import print_summary

    try:
        getattr(jaxnow, verb)(configs, out=out, **given)
    except SomeFailed:
        print_summary(out / SUMMARY)
        raise
    print_summary(out / SUMMARY)


def register(app: typer.Typer) -> None:
    for command in (demo, nowcast, backtest):
        app.command()(command)
