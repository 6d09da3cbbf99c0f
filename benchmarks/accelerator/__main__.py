"""Check a device against this machine's CPU, offline, in parts of under eight minutes.

A part runs one backtest on the device with empty caches, again with full ones, and then on all the
host's cores. Each is a new process, and is timed whole. Only one process at a time opens the
device. The results are written after every step, and a later call adds the parts that are missing.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.accelerator import parts, tables
from jaxnow.engine.context import cores
from jaxnow.errors import InputError
from jaxnow.files import atomic
from jaxnow.ownership import check_replaceable, replacing

FORMAT = 2
# In standard deviations of the forecast. A chain amplifies rounding, so a sampled kind may differ
# by its Monte Carlo error, which its contract states.
ROUNDING = {"float64": 1e-3, "float32": 0.1}
_KEYS = ["model", "origin", "series", "period"]
_FIGURES = ["mean", "sd", "q05", "q50", "q95"]


class Failed(Exception):
    """A step failed. That is put on record, and the other parts go on."""


def gaps(found, expected):
    """Each forecast's largest gap in its mean, sd and quantiles, in sds; infinite if absent."""
    found, expected = (rows.set_index(_KEYS) for rows in (found, expected))
    expected = expected[expected["sd"].notna()]
    gap = (found[_FIGURES].reindex(expected.index) - expected[_FIGURES]).abs()
    return (gap.max(axis=1, skipna=False) / expected["sd"]).fillna(np.inf)


@contextmanager
def utilisation():
    """A list that gets the percentages of time in which NVIDIA's cards ran a kernel."""
    samples = []
    if not (tool := shutil.which("nvidia-smi")):
        yield samples
        return
    query = [tool, "--query-gpu=utilization.gpu", "--format=csv,noheader,nounits", "-lms", "100"]
    with subprocess.Popen(query, stdout=subprocess.PIPE, text=True) as watcher:
        try:
            yield samples
        finally:
            watcher.terminate()
        samples += [float(word) for word in watcher.stdout.read().split() if word.isdigit()]


class Part:
    def __init__(self, name, options, scratch, save):
        self.name, self.options, self.scratch, self.save = name, options, Path(scratch), save
        self.started = time.perf_counter()
        self.row = {"part": name, "precision": options.precision, "done": False, "failures": []}
        chosen = options.kind
        self.kinds = [kind for kind in parts.kinds_of(name) if not chosen or kind in chosen]

    def command(self, step, cache, *arguments):
        """The wall time of `python -m ...`, with the caches of that name."""
        environment = os.environ | {"JAXNOW_CACHE": str(self.scratch / cache)}
        environment.pop("JAX_COMPILATION_CACHE_DIR", None)  # or a cold run might be warm
        start = time.perf_counter()
        try:
            done = subprocess.run(
                [sys.executable, "-m", *map(str, arguments)],
                env=environment,
                capture_output=True,
                text=True,
                timeout=max(self.started + self.options.patience - start, 0),
            )
        except subprocess.TimeoutExpired:
            raise Failed(
                f"{step}: stopped after {self.options.patience} s; see --patience"
            ) from None
        if done.returncode:
            raise Failed(f"{step}: status {done.returncode}: {done.stderr[-1000:]}")
        seconds = time.perf_counter() - start
        print(f"{self.name}, {step}: {seconds:.0f} s", file=sys.stderr, flush=True)
        return seconds

    def backtest(self, step, on_host=False, **dates):
        options, out = self.options, self.scratch / step
        engine = {"device": options.device, "wide": True, "precision": options.precision}
        if self.name in parts.STUDIES and options.start:
            dates["start"] = options.start
        given = {"part": self.name, "kinds": self.kinds, "dates": dates, "out": str(out)}
        given |= {"data_dir": options.data_dir, "engine": {"device": "cpu"} if on_host else engine}
        module, cache = "benchmarks.accelerator.backtest", "host" if on_host else "device"
        with utilisation() as busy:
            seconds = self.command(step, f"{cache}-cache", module, json.dumps(given))
        self.row[step] = json.loads((out / "figures.json").read_text())
        self.row[step] |= {"seconds": seconds, "busy": np.mean(busy) / 100 if busy else None}
        self.save()
        return pd.read_parquet(out / "forecasts.parquet")

    def require(self, label, gap, limit):
        if not gap <= (limit := max(limit, ROUNDING[self.options.precision])):
            self.row["failures"].append(f"{label}: {gap:.2g} sd from the CPU's, over {limit}")

    def compare(self):
        cold, warm = self.backtest("cold"), self.backtest("warm")
        self.row["repeats"] = cold[_FIGURES].equals(warm[_FIGURES])
        if not self.row["repeats"]:
            self.row["failures"].append("two runs on the device gave different forecasts")
        if self.name in parts.STUDIES:
            self.backtest("host_compiling", on_host=True, every="quarter")
            gap = gaps(warm, self.backtest("host", on_host=True))
            self.row |= {"mean_gap": gap.mean(), "gap": gap.max()}
            self.require("the mean gap", gap.mean(), parts.STUDIES[self.name].mean_gap)
            return
        gap = gaps(warm, self.backtest("host_compiling", on_host=True))
        kinds = gap.index.get_level_values("model").str.partition("-").get_level_values(0)
        self.row["gaps"] = {kind: gap[kinds == kind].max() for kind in self.kinds}
        for kind, largest in self.row["gaps"].items():
            self.require(kind, largest, 2 * parts.contract(kind).get("monte_carlo", 0))

    def bench(self):
        options, out = self.options, self.scratch / "bench.json"
        flags = ["--device", options.device, "--precision", options.precision, "--out", out]
        flags += [word for kernel in options.kernel or () for word in ("--kernel", kernel)]
        try:
            self.command("bench", "cache", "jaxnow", "bench", "--batch-size", options.tasks, *flags)
        finally:
            self.row["kernels"] = json.loads(out.read_text())["results"] if out.exists() else []
        wrong = (row["name"] for row in self.row["kernels"] if not row["ok"])
        self.row["failures"] += [f"{name} differs from the CPU's" for name in wrong]

    def run(self):
        try:
            (self.bench if self.name == "bench" else self.compare)()
            self.row["done"] = True
        except Failed as failure:
            self.row["failures"].append(str(failure))
        self.row["seconds"] = time.perf_counter() - self.started
        self.save()


def check(options):
    """The results, with those that `options.out` held before."""
    check_replaceable([options.out], options.force)
    found = {"format_version": FORMAT, "host_cores": cores(), "jax": version("jax"), "parts": {}}
    if options.out.exists() and not options.force:
        if (earlier := json.loads(options.out.read_text())) | {"parts": {}} != found:
            raise InputError(
                f"{options.out} is from another set-up. Give another --out or --force."
            )
        found = earlier

    def save():
        # Through a second reading, to spell NaN and infinity as JSON's null.
        plain = json.loads(json.dumps(found, default=float), parse_constant=lambda _: None)
        with replacing(options.out, force=True) as scratch:
            scratch.write_text(json.dumps(plain, indent=1) + "\n")

    save()
    for name in options.part or parts.PARTS:
        key = f"{name}, {options.precision}"
        if not options.part and found["parts"].get(key, {}).get("done"):
            continue
        if name in parts.STUDIES and not options.data_dir:
            print(f"{name} is left out: give its data with --data-dir.", file=sys.stderr)
            continue
        with tempfile.TemporaryDirectory() as scratch:
            part = Part(name, options, scratch, save)
            if part.kinds or name not in ("kinds", "samplers"):
                found["parts"][key] = part.row
                part.run()
    return json.loads(options.out.read_text())


def parse():
    parser = argparse.ArgumentParser(prog="scripts/accelerator-check", description=__doc__)
    add, kinds = parser.add_argument, [*parts.kinds_of("kinds"), *parts.kinds_of("samplers")]
    add("--out", type=Path, default=Path("accelerator.json"), help="default: %(default)s")
    add("--force", action="store_true", help="begin the file anew, whoever wrote it")
    add("--device", choices=["auto", "cpu", "gpu", "tpu"], default="auto")
    add("--precision", choices=list(ROUNDING), default="float64", help="float32 on a TPU")
    add("--data-dir", default=os.environ.get("JAXNOW_DATA"), help="default: $JAXNOW_DATA")
    add("--part", action="append", choices=parts.PARTS, help="only this part; may be repeated")
    add("--kind", action="append", choices=kinds, metavar="KIND", help="in kinds and samplers")
    add("--kernel", action="append", help="likewise, in bench")
    add("--tasks", type=int, default=256, help="in a batch of bench; default: %(default)s")
    add("--start", metavar="DATE", help="the studies' first origin, to shorten them")
    add("--patience", type=int, default=parts.SECONDS, metavar="SECONDS", help="for one part")
    add("--table", type=Path, metavar="JSON", help="print this file's tables, and measure nothing")
    add("--into", type=Path, metavar="PAGE", help="with --table: put them between PAGE's markers")
    return parser.parse_args()


def main():
    options = parse()
    if options.table:
        text = tables.markdown(json.loads(options.table.read_text()))
        if options.into:
            with atomic(options.into) as scratch:
                scratch.write_text(tables.placed(options.into.read_text(), text))
        return print(text)
    found = check(options)
    print(tables.markdown(found), f"Wrote {options.out}.", sep="\n")
    return sys.exit(any(row["failures"] for row in found["parts"].values()))


if __name__ == "__main__":
    try:
        main()
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
