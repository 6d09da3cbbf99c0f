"""Run benchmarks side by side with their peers, each in a process of its own on one core.

A benchmark is a module here whose `run()` returns a list of `timing.row`s. It raises where
jaxnow and the peer disagree.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from importlib import import_module
from pathlib import Path

HERE = Path(__file__).parent


def available():
    return sorted(path.stem for path in HERE.glob("*.py") if "\ndef run()" in path.read_text())


def run_here(name, output):
    import jax

    from benchmarks.timing import keep_to_one_core

    keep_to_one_core()
    with jax.enable_x64(True):
        output.write_text(json.dumps(import_module(f"benchmarks.{name}").run(), default=float))


def run_apart(name):
    threads = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "NUMBA_NUM_THREADS"), "1")
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder) / "rows.json"
        command = [sys.executable, "-m", "benchmarks", name, "--child", "--json", output]
        done = subprocess.run(command, cwd=HERE.parent, env=os.environ | threads, stdout=sys.stderr)
        return json.loads(output.read_text()) if done.returncode == 0 else None


def main():
    parser = argparse.ArgumentParser(prog="scripts/benchmark", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"default: {' '.join(available())}")
    parser.add_argument("--json", type=Path, help="write the results to this file")
    parser.add_argument("--child", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.child:
        return run_here(arguments.names[0], arguments.json)
    rows, failed = [], []
    for name in arguments.names or available():
        found = run_apart(name)
        failed += [name] * (found is None)
        for row in found or []:
            rows.append(row)
            details = ", ".join(
                f"{key} {value:.3g}" if isinstance(value, float) else f"{key} {value}"
                for key, value in list(row.items())[3:]
            )
            print(f"{row['name']}: {row['ratio']:.1f} times {row['peer']} ({details})", flush=True)
    if arguments.json:
        arguments.json.write_text(json.dumps(rows, indent=2) + "\n")
    sys.exit(f"failed: {', '.join(failed)}" if failed else 0)


if __name__ == "__main__":
    main()
