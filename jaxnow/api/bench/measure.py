"""Timing the workloads, and comparing two sets of timings."""

import json
import sys
import tempfile
import time
import tomllib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd
from jax.experimental.compilation_cache import compilation_cache

from jaxnow import __version__
from jaxnow.api.bench.workloads import WORKLOADS, Workload
from jaxnow.api.demo import EXAMPLE
from jaxnow.api.messages import tracked
from jaxnow.api.study import Study
from jaxnow.engine.context import numerics, tuned_process
from jaxnow.engine.devices import describe, local_devices, placed
from jaxnow.engine.memory import taken_by
from jaxnow.engine.programs import COMPILED, COMPILER_OPTIONS
from jaxnow.engine.settings import EngineSettings
from jaxnow.errors import InputError, suggest
from jaxnow.validation import validated

NAMES = [*WORKLOADS, "backtest"]
KEYS = ["name", "precision", "batch_size"]
COLUMNS = [*KEYS, "compile_seconds", "per_second", "peak_megabytes", "error", "ok"]
_LEAST_SECONDS = 0.3
_CHECKED = 4  # tasks of a batch that are held against the reference


def measure(
    names: Sequence[str] | None = None,
    batch_sizes: Sequence[int] | None = None,
    precisions: Sequence[str] | None = None,
    device: str | None = None,
) -> dict[str, Any]:
    """Every combination that is asked for, as the content of the JSON file."""
    for name in set(names or ()) - set(NAMES):
        raise InputError(f"There is no kernel '{name}'. {suggest(name, NAMES)}")
    base = validated(EngineSettings, {"device": device or "auto", "precision": "float32"})
    platform = local_devices(base)[0].platform
    precisions = precisions or (["float32"] if platform == "tpu" else ["float64", "float32"])
    batch_sizes = batch_sizes or ([1, 16] if platform == "cpu" else [1, 16, 256])
    layouts = [
        validated(EngineSettings, dict(base) | {"precision": precision, "batch_size": size})
        for precision in precisions
        for size in batch_sizes
    ]
    rows = (
        {"name": name, "precision": layout.precision, "batch_size": layout.batch_size, **figures}
        for name in names or NAMES
        for layout, figures in zip(
            layouts,
            _backtests(layouts) if name == "backtest" else _kernel(WORKLOADS[name], layouts),
            strict=True,
        )
    )
    results = list(tracked(rows, len(names or NAMES) * len(layouts), "bench"))
    versions = {"jaxnow": __version__, "jax": jax.__version__}
    return {"format_version": 1, "device": describe(base), "versions": versions, "results": results}


def _kernel(workload: Workload, layouts: list[EngineSettings]) -> Iterator[dict[str, Any]]:
    most = max(layout.batch_size or 1 for layout in layouts)
    data = np.random.default_rng(0).normal(size=(most, *workload.shape))
    with tuned_process(), numerics(), jax.default_device(jax.devices("cpu")[0]):
        reference = np.array([jax.jit(workload.compute)(table) for table in data[:_CHECKED]])
    for layout in layouts:
        with _without_cache(), placed(layout):
            batch = data[: layout.batch_size].astype(layout.precision)
            tables = jax.device_put(batch)
            start = time.perf_counter()
            program = jax.jit(jax.vmap(workload.compute)).lower(tables).compile(COMPILER_OPTIONS)
            compile_seconds = time.perf_counter() - start
            found = np.asarray(program(tables))[:_CHECKED]
            calls, start = 0, time.perf_counter()
            while (seconds := time.perf_counter() - start) < _LEAST_SECONDS:
                program(tables).block_until_ready()
                calls += 1
        error = np.abs(found - reference[: len(found)]).max() / np.abs(reference).max()
        yield _figures(
            compile_seconds,
            calls * len(batch) / seconds,
            taken_by(program),
            error,
            workload.tolerance,
        )


def _backtests(layouts: list[EngineSettings]) -> Iterator[dict[str, Any]]:
    """The demo's stacked BVAR at 240 origins. The first run's extra time is the compilation."""
    _, reference = _replay(EngineSettings(device="cpu", wide=False))
    for layout in layouts:
        with _without_cache():
            (first, _), (seconds, found) = _replay(layout), _replay(layout)
        error = np.abs(found - reference).max() / np.abs(reference).max()
        stats = local_devices(layout)[0].memory_stats() or {}
        memory = stats.get("peak_bytes_in_use") or _process_peak()
        yield _figures(max(first - seconds, 0), len(found) / seconds, memory, error, 0.01)


def _replay(layout: EngineSettings) -> tuple[float, np.ndarray]:
    """The seconds that the engine took, and each origin's first mean."""
    with tempfile.TemporaryDirectory() as folder:
        config = tomllib.loads((EXAMPLE / "demo.toml").read_text("utf-8")) | {"extremes": "off"}
        study = Study.open(config, folder, data_dir=EXAMPLE, **dict(layout))
        with study.engine() as engine:
            start = time.perf_counter()
            jobs = (study.plan.job("stacked", origin) for origin in study.backtest_origins())
            found = [next(iter(result.forecasts.values())).density for result in engine.run(jobs)]
            seconds = time.perf_counter() - start
    return seconds, np.array([one.weight @ one.loc if one else np.nan for one in found])


def _figures(
    compile_seconds: float, per_second: float, memory: int, error: float, tolerance: float
) -> dict[str, Any]:
    found = (compile_seconds, per_second, memory / 1e6, float(error), bool(error <= tolerance))
    figures = dict(zip(COLUMNS[len(KEYS) :], found, strict=True))
    return figures if np.isfinite(error) else figures | {"error": None}


def _process_peak() -> int:
    if sys.platform == "win32":
        return 0
    import resource

    unit = 1 if sys.platform == "darwin" else 1024
    return unit * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


@contextmanager
def _without_cache() -> Iterator[None]:
    """Compile times are to be those of a first use."""
    before = jax.config.values["jax_enable_compilation_cache"]
    try:
        jax.config.update("jax_enable_compilation_cache", False)
        COMPILED.clear()
        with tuned_process():
            compilation_cache.reset_cache()
            yield
    finally:
        jax.config.update("jax_enable_compilation_cache", before)
        compilation_cache.reset_cache()


def read_results(path: Path) -> pd.DataFrame:
    try:
        return pd.DataFrame(json.loads(path.read_text("utf-8"))["results"])[COLUMNS]
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(
            f"{path} is not a file of timings. Write one with `jaxnow bench --out FILE`."
        ) from None


def compare(first: Path, second: Path) -> pd.DataFrame:
    """Throughput in two files, and the second's over the first's, where both measured the same."""
    table = read_results(first).merge(read_results(second), on=KEYS)
    if table.empty:
        raise InputError(
            f"{first} and {second} share no measurement. Run both with the same --kernel, "
            "--batch-size and --precision."
        )
    return table[KEYS].assign(
        first=table["per_second_x"],
        second=table["per_second_y"],
        ratio=table["per_second_y"] / table["per_second_x"],
        ok=table["ok_x"] & table["ok_y"],
    )
