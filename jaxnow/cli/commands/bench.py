"""`bench`."""

import json
import sys
from pathlib import Path
from typing import Annotated

import typer

from jaxnow.cli import options
from jaxnow.cli.printing import print_table
from jaxnow.ownership import check_replaceable, replacing


def bench(
    out: Annotated[
        Path, typer.Option(metavar="FILE", help="The JSON file. A plot goes beside it.")
    ] = Path("bench.json"),
    kernel: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Only this one. May be repeated.")
    ] = None,
    batch_size: Annotated[list[int] | None, typer.Option(help="May be repeated.")] = None,
    precision: options.Precision = None,
    device: options.Device = None,
    compare: Annotated[
        tuple[Path, Path] | None,
        typer.Option(metavar="FILE FILE", help="Compare two JSON files, and measure nothing."),
    ] = None,
    force: options.Force = False,
) -> None:
    """Measure the kernels and a standard backtest on this machine's device."""
    import pandas as pd

    from jaxnow.api.bench import measure
    from jaxnow.report.bench_plot import throughput_plot

    if compare:
        print_table(measure.compare(*compare))
        return
    picture = out.with_suffix(".png") if out.suffix != ".png" else out.with_suffix(".plot.png")
    check_replaceable([out, picture], force)
    found = measure.measure(kernel, batch_size, [precision] if precision else None, device)
    table = pd.DataFrame(found["results"])
    print_table(table)
    with replacing(out, force) as scratch:
        scratch.write_text(json.dumps(found, indent=2) + "\n", "utf-8")
    with replacing(picture, force) as scratch:
        throughput_plot(table, found["device"]).savefig(scratch, format="png", dpi=150)
    print(f"\nMeasured on {found['device']}. Wrote {out} and {picture}.")
    if not table["ok"].all():
        sys.exit("error: some results differ from the CPU's in float64. See the column `ok`.")


def register(app: typer.Typer) -> None:
    app.command()(bench)
