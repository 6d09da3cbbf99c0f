"""Whole backtests, side by side with an earlier commit on that commit's own configs.

    JAXNOW_DATA=DATA python -m benchmarks.backtests [STUDY...] [--against COMMIT]

Each figure is of whole commands in new processes, with programs compiled and an empty run folder.
"""

import argparse
import datetime
import io
import json
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import tomlkit

ROOT, RELEASE = Path(__file__).parents[1], "376c289"
# The command line, which then reports what it used.
MEASURED = """
import gc, json, resource, sys, time
gc.set_threshold(700_000)  # as `program` does
import jaxnow.api.forecast
from jaxnow.cli import program
imports = time.thread_time()
try:
    program()
finally:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    print(json.dumps([time.process_time(), time.thread_time(), imports, peak]))
"""


def command(code, *arguments):
    """jaxnow from the folder `code`: what it prints, and its CPU times and peak memory."""
    words = [sys.executable, "-c", MEASURED, *map(str, arguments)]
    done = subprocess.run(words, cwd=code, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(done.stderr)
    screen, _, usage = done.stdout.rstrip().rpartition("\n")
    return screen, json.loads(usage)


def world(code, data):
    """28 economies, monthly from 2012, by the recipe of that commit's `init`."""
    for economy in pd.read_csv(data / "world" / "index.csv")["code"]:
        folder = data / "world" / economy
        files = folder / "monthly.csv", folder / "quarterly.csv"
        config = tomlkit.parse(command(code, "init", *files, "--target", "gdp")[0]).unwrap()
        for row in pd.read_csv(folder / "series.csv").itertuples():
            scale = 100 if row.transform == "dlog" else 1
            config["series"][row.name] = {
                "transform": row.transform,
                "scale": scale,
                "lag_days": row.lag_days,
            }
        config["backtest"] |= {
            "start": datetime.date(2012, 1, 31),
            "end": datetime.date(2025, 7, 31),
        }
        yield economy, config


def shipped(name):
    return lambda code, data: [
        (name, tomlkit.loads((code / "configs" / f"{name}.toml").read_text()).unwrap())
    ]


def gp_midas(code, data):
    """One model of GDP, with next to no draws: the main thread's work is the same."""
    ((name, config),) = shipped("gp_midas")(code, data)
    indicators = config["models"]["{kind}-{variance}-xalm-{indicators}"]["grid"]["indicators"]["s"]
    brief = {"targets": ["GDPC1"], "draws": 4, "warmup": 0, "run_on": 1}
    yield name, config | {"models": {"gp": {"kind": "gp_midas", "indicators": indicators, **brief}}}


def grid(code, data):
    """1,000 bridges, each on 5 to 20 series of FRED-MD, at the ends of 80 quarters."""
    monthly = data / "fred" / "fred_md_2023-09.csv"
    names, rng = list(pd.read_csv(monthly, nrows=0))[1:], np.random.default_rng(0)
    subsets = {
        f"{n:03}": rng.choice(names, rng.integers(5, 21), False).tolist() for n in range(1000)
    }
    config = {
        "data": [
            {"path": str(monthly)},
            {"path": "fred/fred_qd_2023-09.csv", "columns": ["GDPC1"]},
        ],
        "series": {"GDPC1": {"transform": "dlog", "scale": 400}},
        "target": {"series": "GDPC1", "horizons": [0]},
        "backtest": {"start": "2000-03-31", "end": "2019-12-31", "every": "quarter"},
        "models": {"bridge-{indicators}": {"kind": "bridge", "grid": {"indicators": subsets}}},
    }
    yield "grid", config


STUDIES = {
    "world": world,
    "us_gdp": shipped("us_gdp"),
    "stacked_bvar": shipped("stacked_bvar"),
    "gp_midas": gp_midas,
    "grid": grid,
}


def measured(code, files, out, data, together, warm_ups):
    """The CPU time of the commands, of their main threads and of their imports; memory; fits."""

    def backtests(files, *more):
        shutil.rmtree(out, ignore_errors=True)
        groups = [files] if together else [[file] for file in files]
        places = [out if len(group) > 1 else out / group[0].stem for group in groups]
        options = [("--data-dir", data, "--out", place, *more) for place in places]
        return np.array(
            [command(code, "backtest", *g, *o)[1] for g, o in zip(groups, options, strict=True)]
        )

    if warm_ups:
        backtests(*warm_ups)
    used = backtests(files)
    fits = sum(json.loads(path.read_text())["timings"]["fitted"] for path in out.glob("*/run.json"))
    return *used[:, :3].sum(0), used[:, 3].max(), fits


def gap(one, other):
    """The largest difference between two sets of run folders' means, in standard deviations."""
    pairs = [
        [pd.read_csv(folder / path.name / "forecasts.csv") for folder in (one, other)]
        for path in other.iterdir()
    ]
    return max(((a["mean"] - b["mean"]) / b["sd"]).abs().max() for a, b in pairs)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", help=f"default: {' '.join(STUDIES)}")
    parser.add_argument("--against", default=RELEASE, help="a commit")
    parser.add_argument("--alone", action="store_true", help="time only today's code")
    arguments, data = parser.parse_args(), Path(os.environ["JAXNOW_DATA"]).resolve()
    with tempfile.TemporaryDirectory() as scratch:
        earlier = Path(scratch, "code")
        archive = subprocess.check_output(["git", "archive", arguments.against], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as tar:
            tar.extractall(earlier, filter="data")
        for study in arguments.studies or STUDIES:
            files = []
            for name, config in STUDIES[study](earlier, data):
                files.append(Path(scratch, f"{name}.toml"))
                files[-1].write_text(tomlkit.dumps(config))
            outs = {
                "today": Path(scratch, study, "today"),
                arguments.against: Path(scratch, study, "then"),
            }
            # The earlier commit would take hours over the grid.
            for side in ["today"] if arguments.alone or study == "grid" else outs:
                today = side == "today"
                # The GP's row is of the main thread alone, which compiles nothing.
                warm_ups = {"grid": (files, "--model", "bridge-00*"), "gp_midas": ()}.get(
                    study, (files[:4],)
                )
                cpu, thread, imports, peak, fits = measured(
                    ROOT if today else earlier, files, outs[side], data, today, warm_ups
                )
                print(
                    f"{study}, {side}: {cpu:.1f} CPU s, main thread {thread:.1f} s "
                    f"({imports:.1f} of imports, then {1000 * (thread - imports) / fits:.1f} ms "
                    f"for each of {fits} fits), {peak:.2f} GB",
                    flush=True,
                )
            if all(out.exists() for out in outs.values()):
                print(
                    f"{study}: the means differ by at most {gap(*outs.values()):.1g} sd", flush=True
                )


if __name__ == "__main__":
    main()
