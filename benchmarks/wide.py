"""What the wide path costs on a CPU, and how many sequential steps a fit makes. It has no peer.

Run: python -m benchmarks.wide [KIND...] [--tasks N...]

Each kind is set up as in tests/models/contract. A row of Markdown is printed for each.
"""

import argparse
import tempfile
import time
import tomllib
from collections import defaultdict
from dataclasses import replace
from itertools import cycle, islice
from pathlib import Path
from unittest import mock

import jax

import jaxnow
from benchmarks.timing import keep_to_one_core
from jaxnow.engine import programs, workers
from jaxnow.engine.context import numerics, tuned_process
from jaxnow.engine.settings import EngineSettings
from jaxnow.kernels.tuning import width
from jaxnow.models.registry import kinds, model_class
from tests import economy

CONTRACT = Path(__file__).parents[1] / "tests/models/contract"


def contract(kind):
    return tomllib.loads((CONTRACT / f"{kind}.toml").read_text())


def backtest(kind, run_on=1, **engine):
    """A year's forecasts on the simulated economy, and the kind's commonest tasks as one batch."""
    compute, found = workers.compute, defaultdict(list)

    def recording(batch):
        if batch.model.kind == kind and any(
            unit.sample is not None for unit in batch.units.values()
        ):
            found[batch.name, batch.shape].append(batch)
        return compute(batch)

    with tempfile.TemporaryDirectory() as out, mock.patch.object(workers, "compute", recording):
        config = economy.config(contract(kind)["models"], end="2012-12-31")
        for table in config["models"].values():
            if hasattr(model_class(table["kind"]), "run_on"):
                table["run_on"] = run_on
        with mock.patch("jaxnow.api.forecast.write_report"):
            run = jaxnow.backtest(
                config, data=economy.releases(), data_dir=CONTRACT, out=out, **engine
            )
        forecasts = run.forecasts
    batches = max(reversed(found.values()), key=lambda group: sum(len(b.units) for b in group))
    units = {id_: unit for batch in batches for id_, unit in batch.units.items()}
    return forecasts, replace(batches[0], units=units)


def repeated(batch, count, **engine):
    """`count` tasks: the batch's samples in turn, each with a key of its own and one query."""
    units = {}
    for index, unit in enumerate(islice(cycle(batch.units.values()), count)):
        queries = {f"query {index}": next(iter(unit.queries.values()))}
        units[f"fit {index}"] = replace(unit, key=unit.key + index, queries=queries)
    return replace(batch, units=units, settings=EngineSettings(**engine)).sized({})


def seconds(batch, clock=time.process_time):
    with tuned_process():
        start = clock()
        workers.compute(batch)
        return clock() - start


def sequential_steps(batch, wide):
    """Turns of the innermost loops of a fit, as traced for an accelerator or for a CPU.

    It is a floor: a branch counts its shorter side, and a loop that the data end counts one turn.
    """

    def count(equation):
        parts = jax.tree.leaves(list(equation.params.values()))
        inner = [sum(map(count, part.eqns)) for part in parts if hasattr(part, "eqns")]
        name = equation.primitive.name
        if name in ("scan", "while"):
            turns = -(-equation.params.get("length", 1) // max(equation.params.get("unroll", 1), 1))
            return turns * max(sum(inner), 1)
        return min(inner) if name == "cond" else sum(inner)

    arguments = programs.cast(next(iter(batch.units.values())).arguments, "float64")
    with numerics(), width.wide(wide):
        traced = jax.make_jaxpr(programs.program(batch.model, "fit"))(*arguments)
    return sum(map(count, traced.eqns))


def row(kind, counts, run_on):
    _, batch = backtest(kind, run_on, device="cpu", wide=False)
    cells = [f"`{kind}`", *(f"{sequential_steps(batch, wide):,}" for wide in (False, True))]
    for count in counts:
        narrow, wide = (repeated(batch, count, device="cpu", wide=one) for one in (False, True))
        seconds(repeated(batch, min(count, 8), device="cpu", wide=True))  # compiles
        repeats = 3 if count <= 8 else 1
        times = [min(seconds(one) for _ in range(repeats)) for one in (narrow, wide)]
        cells += [f"{1000 * times[0] / count:.3g}", f"{times[1] / times[0]:.2f}"]
    return f"| {' | '.join(cells)} |"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", default=kinds())
    parser.add_argument("--tasks", nargs="+", type=int, default=[8, 256])
    parser.add_argument("--run-on", type=int, default=1, help="for chains; default: none runs on")
    arguments = parser.parse_args()
    keep_to_one_core()
    heads = ["kind", "steps, CPU", "steps, accelerator"]
    for count in arguments.tasks:
        heads += [f"{count} tasks: narrow, CPU ms each", "wide over narrow"]
    print(f"| {' | '.join(heads)} |\n{'|---' * len(heads)}|")
    for kind in arguments.kinds:
        print(row(kind, arguments.tasks, arguments.run_on), flush=True)


if __name__ == "__main__":
    main()
