"""Gather what a machine without a network needs for jaxnow and its accelerator check.

The archive holds the project, the wheels that a CUDA image with JAX and NumPyro lacks, and the data
of the check's studies. There: tar xf ARCHIVE && jaxnow-bundle/run
"""

import argparse
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

from benchmarks.accelerator import parts

PROJECT = (
    *("jaxnow", "benchmarks", "configs", "docs", "README.md", "LICENSE"),
    *("scripts/accelerator-check", "tests/economy.py", "tests/models/contract"),
)
WHEELS = (
    *("annotated-types", "bartz", "cachecontrol", "holidays", "platformdirs", "pydantic"),
    *("pydantic-core", "python-calamine", "tenacity", "tomlkit", "typing-extensions"),
    *("typing-inspection", "xlsxwriter"),
)
_GLIBC = ("manylinux_2_28", "manylinux_2_17", "manylinux2014")


def data_files():
    configs = map(parts.study_config, parts.STUDIES)
    return sorted({source["path"] for config in configs for source in config["data"]})


def copy(source, target):
    target.parent.mkdir(parents=True, exist_ok=True)
    if source.is_dir():
        shutil.copytree(source, target, ignore=shutil.ignore_patterns("__pycache__"))
    else:
        shutil.copyfile(source, target)


def download(folder, python, machine):
    """At the versions that the tests use."""
    command = [
        *(sys.executable, "-m", "pip", "download", "--quiet", "--no-deps", "--only-binary=:all:"),
        *("--constraint", parts.ROOT / "requirements/newest.txt", "--dest", folder),
        *("--python-version", python, *(f"--platform={tag}_{machine}" for tag in _GLIBC), *WHEELS),
    ]
    if subprocess.run(command).returncode:
        sys.exit("error: pip could not fetch the wheels. Make the bundle where there is a network.")


def gather(folder, data_dir):
    for name in PROJECT:
        copy(parts.ROOT / name, folder / name)
    for name in data_files():
        copy(data_dir / name, folder / "data" / name)
    copy(Path(__file__).with_name("run"), folder / "run")
    for script in ("run", "scripts/accelerator-check"):
        (folder / script).chmod(0o755)


def main():
    parser = argparse.ArgumentParser(prog="scripts/bundle", description=__doc__)
    add = parser.add_argument
    add(
        "--data-dir", type=Path, default=os.environ.get("JAXNOW_DATA"), help="default: $JAXNOW_DATA"
    )
    add("--out", type=Path, default=Path("dist/jaxnow-bundle.tar.gz"), help="default: %(default)s")
    add("--python", default="3.12", help="the other machine's; default: %(default)s")
    add("--machine", choices=["x86_64", "aarch64"], default="x86_64", help="likewise")
    options = parser.parse_args()
    if options.out.exists():
        parser.error(f"{options.out} exists. Remove it, or give another --out.")
    for name in data_files():
        if not (options.data_dir and (options.data_dir / name).is_file()):
            parser.error(f"--data-dir must hold {name}; see docs/replications.")
    with tempfile.TemporaryDirectory() as scratch:
        folder, archive = Path(scratch) / "jaxnow-bundle", Path(scratch) / "archive"
        gather(folder, options.data_dir)
        download(folder / "wheels", options.python, options.machine)
        with tarfile.open(archive, "w:gz", compresslevel=6) as packed:
            packed.add(folder, folder.name)
        options.out.parent.mkdir(parents=True, exist_ok=True)
        shutil.move(archive, options.out)
    print(f"Wrote {options.out}, {options.out.stat().st_size / 1e6:.0f} MB.")


if __name__ == "__main__":
    main()
