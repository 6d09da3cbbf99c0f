"""Check a device against this machine's CPU, offline, and write one JSON file.

First every kind forecasts a simulated economy on the device, in both precisions, and on the CPU in
float64. That is mostly compiling, so it runs side by side. All that is timed then runs alone: the
kinds, `jaxnow bench`, and two studies on the real data.
"""

import argparse
import json
import multiprocessing
import os
import signal
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from benchmarks import wide
from benchmarks.accelerator import steps, tables
from jaxnow.engine.context import cores
from jaxnow.errors import InputError
from jaxnow.files import atomic
from jaxnow.models.registry import kinds
from jaxnow.ownership import check_replaceable, replacing

PARTS = ("kinds", "bench", "studies")
# In standard deviations of the forecast. A chain amplifies rounding, so a sampled kind may differ
# by its Monte Carlo error, which its contract states.
ROUNDING = {"float64": 1e-3, "float32": 0.1}
STUDY_LIMITS = {"stacked_bvar": 1e-3, "gp_midas": 0.15}  # for the mean gap
WARMING_EVERY = {"stacked_bvar": 1, "gp_midas": 24}  # the GP's few origins show all its shapes


class Process:
    """A process with an empty cache of its own, so that its first run is a cold one."""

    def __init__(self, scratch, patience, **environment):
        environment["JAXNOW_CACHE"] = tempfile.mkdtemp(dir=scratch)
        # The variables must be set before JAX is imported, so the initializer is a built-in.
        setting = f"import os; os.environ.update({environment!r})"
        self._pool = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), exec, (setting,))
        self._id, self._patience = self._pool.submit(os.getpid), patience
        self.close = self._pool.shutdown

    def __call__(self, step, *arguments):
        try:
            return self._pool.submit(step, *arguments).result(self._patience)
        except TimeoutError:
            os.kill(self._id.result(), signal.SIGKILL)
            raise TimeoutError(f"stopped after {self._patience} s; see --patience") from None


class Check:
    def __init__(self, options, scratch):
        self.options, self.scratch, self.started = options, scratch, time.perf_counter()
        self.precisions = [options.precision] if options.precision else ["float64", "float32"]
        self.found = {"format_version": 1, "tasks": options.tasks, "failures": []}
        self.found |= {part: [] for part in PARTS}

    def on_device(self):
        return Process(self.scratch, self.options.patience, XLA_PYTHON_CLIENT_PREALLOCATE="false")

    @contextmanager
    def step(self, label):
        """A step that fails is put on record, and the others go on."""
        try:
            yield
        except Exception as error:
            self.found["failures"].append(f"{label}: {type(error).__name__}: {error}"[:1000])
        print(f"{time.perf_counter() - self.started:4.0f} s  {label}", file=sys.stderr, flush=True)

    def save(self):
        self.found["seconds"] = time.perf_counter() - self.started
        # Through a second reading, to spell NaN and infinity as JSON's null.
        plain = json.loads(json.dumps(self.found, default=float), parse_constant=lambda _: None)
        with replacing(self.options.out, force=True) as scratch:
            scratch.write_text(json.dumps(plain, indent=1) + "\n")

    def require(self, label, gap, limit):
        if not gap <= limit:
            self.found["failures"].append(f"{label}: {gap:.2g} sd from the CPU's, over {limit}")

    def agree(self, kind):
        process, device, tasks = self.on_device(), self.options.device, self.options.tasks
        row = {"kind": kind, "sampled": "monte_carlo" in wide.contract(kind), "gap": {}}
        with self.step(kind):
            expected = process(steps.kind_forecasts, kind, None, "float64", tasks)
            for precision in self.precisions:
                found = process(steps.kind_forecasts, kind, device, precision, tasks)
                row["gap"][precision] = steps.gaps(found, expected).max()
                limit = max(ROUNDING[precision], 2 * wide.contract(kind).get("monte_carlo", 0))
                self.require(f"{kind} in {precision}", row["gap"][precision], limit)
        return row, process

    def time_kind(self, row, process):
        with self.step(f"{row['kind']}, timed"):
            row["core_seconds"] = process(steps.kind_seconds, None, "float64")
            row["device_seconds"] = {
                precision: process(steps.kind_seconds, self.options.device, precision)
                for precision in row["gap"]
            }
        process.close(wait=False)
        self.found["kinds"].append(row)
        self.save()

    def warm_host(self, name):
        """The host's baseline is a warm run, so a first one compiles its programs."""
        every = max(self.options.every, WARMING_EVERY[name])
        process = Process(self.scratch, self.options.patience, JAX_PLATFORMS="cpu")
        with self.step(f"{name}, compiling for the host"):
            process(steps.study, name, None, "float64", self.options.data_dir, every)
        return process

    def study(self, name, host):
        options, process, precision = self.options, self.on_device(), self.precisions[0]
        with self.step(name):
            row = {"study": name, "precision": precision}
            for label in ("cold", "warm"):
                found, row[label] = process(
                    steps.study, name, options.device, precision, options.data_dir, options.every
                )
            expected, row["host"] = host(
                steps.study, name, None, "float64", options.data_dir, options.every
            )
            gaps = steps.gaps(found, expected)
            self.found["studies"].append(row | {"mean_gap": np.mean(gaps), "gap": gaps.max()})
            self.require(name, np.mean(gaps), max(STUDY_LIMITS[name], ROUNDING[precision]))
        process.close()
        host.close()

    def run(self):
        options, first = self.options, self.on_device()
        self.found |= first(steps.machine, options.device)
        names = (options.study or list(steps.STUDIES)) * ("studies" in options.part)
        chosen = (options.kind or kinds()) * ("kinds" in options.part)
        # The sampled kinds take longest, so they start first.
        chosen.sort(key=lambda kind: "monte_carlo" not in wide.contract(kind))
        # In waves, since a process holds its memory until its kind has been timed.
        size, hosts = cores() + cores() // 2, None
        for start in range(0, max(len(chosen), 1), size):
            with ThreadPoolExecutor(size + len(names)) as pool:
                agreed = pool.map(self.agree, chosen[start : start + size])
                hosts = hosts or pool.map(self.warm_host, names)
            for row, process in agreed:
                self.time_kind(row, process)
        if "bench" in options.part:
            with self.step("bench"):
                arguments = (options.device, self.precisions, options.tasks, options.kernel)
                self.found["bench"] = first(steps.bench, *arguments)
                self.found["failures"] += [
                    f"bench: {row['name']} in {row['precision']} differs from the CPU's"
                    for row in self.found["bench"]
                    if not row["ok"]
                ]
            self.save()
        first.close()
        for name, host in zip(names, hosts, strict=True):
            self.study(name, host)
            self.save()
        self.save()


def parse():
    parser = argparse.ArgumentParser(prog="scripts/accelerator-check", description=__doc__)
    add = parser.add_argument
    add("--out", type=Path, default=Path("accelerator.json"), help="default: %(default)s")
    add("--force", action="store_true", help="replace a file that jaxnow did not write")
    add("--device", choices=["auto", "cpu", "gpu", "tpu"], default="auto")
    add("--precision", choices=["float64", "float32"], help="only this one; float32 on a TPU")
    add("--data-dir", default=os.environ.get("JAXNOW_DATA"), help="default: $JAXNOW_DATA")
    add("--part", action="append", choices=PARTS, help="only this part; may be repeated")
    add("--kind", action="append", choices=kinds(), metavar="KIND", help="likewise")
    add("--kernel", action="append", help="likewise, for bench")
    add("--study", action="append", choices=list(steps.STUDIES), help="likewise")
    add("--tasks", type=int, default=256, help="in a timed batch; default: %(default)s")
    add("--every", type=int, default=1, metavar="N", help="the studies take one origin in N")
    add("--patience", type=int, default=1800, metavar="SECONDS", help="for one step")
    add("--table", type=Path, metavar="JSON", help="print this file's tables, and measure nothing")
    add("--into", type=Path, metavar="PAGE", help="with --table: put them between PAGE's markers")
    options = parser.parse_args()
    options.part = options.part or PARTS
    return options


def main():
    options = parse()
    if options.table:
        text = tables.markdown(json.loads(options.table.read_text()))
        if options.into:
            with atomic(options.into) as scratch:
                scratch.write_text(tables.placed(options.into.read_text(), text))
        return print(text)
    check_replaceable([options.out], options.force)
    if "studies" in options.part and not options.data_dir:
        print("The studies are left out: give their data with --data-dir.", file=sys.stderr)
        options.part = [part for part in options.part if part != "studies"]
    with tempfile.TemporaryDirectory() as scratch:
        (check := Check(options, scratch)).run()
    print(tables.markdown(json.loads(options.out.read_text())), f"Wrote {options.out}.", sep="\n")
    return sys.exit(bool(check.found["failures"]))


if __name__ == "__main__":
    try:
        main()
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
