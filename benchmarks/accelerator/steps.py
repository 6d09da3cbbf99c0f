"""What the check's processes do. Each keeps its compiled programs from one step to the next."""

import resource
import shutil
import subprocess
import tempfile
import time
import tomllib
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

import jax
import numpy as np

import jaxnow
from benchmarks import wide
from jaxnow.api.bench import measure
from jaxnow.api.study import Study
from jaxnow.engine import devices
from jaxnow.engine.context import cores
from jaxnow.engine.settings import EngineSettings

CONFIGS = Path(__file__).parents[2] / "configs"
STUDIES = {"stacked_bvar": None, "gp_midas": ["gp-sv-xalm-s"]}
_KEYS = ["model", "origin", "series", "period"]
_FIGURES = ["mean", "sd", "q05", "q50", "q95"]
_kept = {}


def machine(device):
    return {
        "device": devices.describe(EngineSettings(device=device, precision="float32")),
        "host_cores": cores(),
        "versions": {"jaxnow": jaxnow.__version__, "jax": jax.__version__},
    }


def gaps(found, expected):
    """Each forecast's largest gap in its mean, sd and quantiles, in sds; infinite if absent."""
    found, expected = (rows.set_index(_KEYS) for rows in (found, expected))
    expected = expected[expected["sd"].notna()]
    gap = (found[_FIGURES].reindex(expected.index) - expected[_FIGURES]).abs()
    return (gap.max(axis=1, skipna=False) / expected["sd"]).fillna(np.inf).to_numpy()


def kind_forecasts(kind, device, precision, tasks):
    """On the narrow path if `device` is None. A wide program serves `kind_seconds` as well."""
    engine = {"device": device or "cpu", "wide": bool(device), "precision": precision}
    engine["batch_size"] = tasks if device else None
    forecasts, batch = wide.backtest(kind, **engine)
    _kept[device, precision] = wide.repeated(batch, tasks if device else 8, **engine)
    return forecasts


def kind_seconds(device, precision):
    """For a fit and its forecast: on one core if `device` is None, or else in a full batch."""
    batch = _kept[device, precision]
    return wide.seconds(batch, time.perf_counter if device else time.process_time) / len(
        batch.units
    )


def bench(device, precisions, tasks, names):
    return measure.measure(names, [tasks], precisions, device)["results"]


def study(name, device, precision, data_dir, every=1):
    """A whole backtest into a new folder, page included, at one origin in `every`."""
    config = tomllib.loads((CONFIGS / f"{name}.toml").read_text())
    if name == "gp_midas":
        config["target"]["series"] = "GDPC1"
    engine = {"device": device or "cpu", "wide": bool(device), "precision": precision}
    origins = Study.backtest_origins
    thinned = mock.patch.object(
        Study, "backtest_origins", lambda self: origins(self)[::-every][::-1]
    )
    with tempfile.TemporaryDirectory() as out, thinned, _utilisation() as busy:
        start = time.perf_counter()
        run = jaxnow.backtest(config, data_dir=data_dir, out=out, models=STUDIES[name], **engine)
        seconds = time.perf_counter() - start
        forecasts, fits = run.forecasts, run.info["timings"]["fitted"]
    stats = devices.local_devices(EngineSettings(**engine))[0].memory_stats() or {}
    return forecasts, {
        "fits": fits,
        "seconds": seconds,
        "busy": np.mean(busy) / 100 if busy else None,
        "device_peak_gb": stats["peak_bytes_in_use"] / 1e9 if stats else None,
        "host_peak_gb": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6,
        "crps": forecasts["crps"].mean(),
    }


@contextmanager
def _utilisation():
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
