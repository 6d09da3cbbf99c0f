"""Compile each kind's fit for an H100, without one, and count what it would cost there.

Run it by scripts/benchmark-h100. A row of Markdown is printed for each kind.
"""

import argparse
import os
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from unittest import mock

import jax
from jax.experimental import topologies

import jaxnow
from benchmarks.accelerator import parts
from benchmarks.h100.counting import Program
from jaxnow.engine import programs, workers
from jaxnow.engine.context import numerics
from jaxnow.kernels.tuning import width
from jaxnow.models.registry import kinds
from tests import economy

LANES = 256
# With the data at hand, these kinds take a study's fit: its origin, and the lanes of a batch.
STUDIES = {
    "gp_midas": ("2000-06-30", 192),
    "bayes_midas": ("2002-06-30", LANES),
    "mfvar": ("2016-06-30", LANES),
    "dfm": ("2016-06-30", LANES),
}
HEADS = (
    *("kind", "fits", "sweep: launches", "MB written", "MB moved", "waits"),
    *("fit: launches", "GB moved", "waits", "estimated ms", "memory, GB", "compiling, CPU s"),
)


class _Found(Exception):
    """The backtest has made a batch of the kind, and need not go on."""


def task(kind, data_dir):
    """A model, its fit's arguments and the lanes: a study's, or else those of its contract."""
    compute, found = workers.compute, []

    def intercepted(batch):
        units = [unit for unit in batch.units.values() if unit.sample is not None]
        if batch.model.kind != kind or not units:
            return compute(batch)
        found.append((batch.model, units[0].arguments))
        raise _Found

    if kind in STUDIES and data_dir:
        (origin, lanes), config = STUDIES[kind], parts.study_config(kind)
        config["backtest"] |= {"start": origin, "end": origin}
        given = {"data_dir": data_dir, "models": parts.STUDIES[kind].models}
    else:
        lanes, config = LANES, economy.config(parts.contract(kind)["models"], end="2012-01-31")
        given = {"data_dir": parts.CONTRACT, "data": economy.releases()}
    patched = mock.patch.object(workers, "compute", intercepted)
    with tempfile.TemporaryDirectory() as out, patched, suppress(_Found):
        jaxnow.backtest(config, out=out, **given)
    return *found[0], lanes


def compiled(model, arguments, lanes):
    """The program that a card runs first: chains stop at their first length."""
    card = Path(__file__).with_name("h100.txtpb").read_text()
    topology = topologies.get_topology_desc(platform="cuda", target_config=card, topology="1x1x1")
    sharding = jax.sharding.SingleDeviceSharding(topology.devices[0])
    shapes = jax.tree.map(
        lambda x: jax.ShapeDtypeStruct((lanes, *x.shape), x.dtype, sharding=sharding),
        programs.cast(arguments, "float64"),
    )
    with numerics(), width.wide(True):
        lowered = jax.jit(jax.vmap(programs.program(model, "begin"))).lower(*shapes)
    # A card's own options hand the products to cuBLAS, which cannot choose a kernel without it.
    return lowered.compile()


def row(kind, data_dir, texts):
    model, arguments, lanes = task(kind, data_dir)
    start = time.process_time()
    executable = compiled(model, arguments, lanes)
    seconds, text = time.process_time() - start, executable.as_text()
    if texts:
        (texts / f"{kind}.hlo").write_text(text)
    program, memory = Program(text), executable.memory_analysis()
    sweep, fit = program.sweep(), program.whole()
    each = sweep and (sweep.launches, sweep.written / 1e6, sweep.moved / 1e6, sweep.waits)
    cells = [
        f"`{kind}`" + ", study" * bool(kind in STUDIES and data_dir),
        *map(_figure, (lanes, *(each or [None] * 4), fit.launches, fit.moved / 1e9, fit.waits)),
        f"{_figure(1000 * fit.least_seconds)} to {_figure(1000 * fit.most_seconds)}",
        _figure((memory.temp_size_in_bytes + memory.output_size_in_bytes) / 1e9),
        f"{seconds:.0f}",
    ]
    return f"| {' | '.join(cells)} |"


def _figure(value):
    if value is None:
        return "–"
    return f"{value:,.0f}" if value >= 10 or value == int(value) else f"{value:.2g}"


def main():
    parser = argparse.ArgumentParser(prog="scripts/benchmark-h100", description=__doc__)
    add = parser.add_argument
    add("kinds", nargs="*", metavar="KIND", help="default: all")
    add("--data-dir", default=os.environ.get("JAXNOW_DATA"), help="default: $JAXNOW_DATA")
    add("--texts", type=Path, metavar="FOLDER", help="keep the compiled programs' texts there")
    options = parser.parse_args()
    for kind in set(options.kinds) - set(kinds()):
        parser.error(f"there is no kind '{kind}'. Choose from {', '.join(kinds())}.")
    if options.texts:
        options.texts.mkdir(parents=True, exist_ok=True)
    print(f"| {' | '.join(HEADS)} |\n{'|---' * len(HEADS)}|")
    for kind in options.kinds or kinds():
        print(row(kind, options.data_dir, options.texts), flush=True)


if __name__ == "__main__":
    main()
