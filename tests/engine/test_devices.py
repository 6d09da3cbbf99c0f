"""The wide path, several devices and Dask workers all give the plain path's forecasts."""

import os
import subprocess
import sys
import threading
import time
from pathlib import Path

import jax
import pandas as pd
import pytest

import jaxnow
from jaxnow.engine import cluster, devices, memory, programs, runner, traces, wide
from jaxnow.kernels.mcmc import chains
from jaxnow.kernels.tuning import width
from jaxnow.models import AR
from tests import economy
from tests.engine.toy import Drift

pytestmark = pytest.mark.usefixtures("no_report")

ROOT = Path(__file__).parents[2]
STACKED = {"kind": "stacked_bvar", "indicators": ["a", "b", "c"], "draws": 1000}


def backtest(out, models=None, **engine):
    config = economy.config(models or {"drift": Drift()}, end="2013-11-30", refit="quarter")
    return jaxnow.backtest(config, data=economy.releases(), out=out, **engine)


def assert_same(found, expected):
    pd.testing.assert_frame_equal(found.forecasts, expected.forecasts, rtol=1e-7, atol=1e-7)


@pytest.fixture(scope="module")
def plain(tmp_path_factory, no_report):
    return backtest(tmp_path_factory.mktemp("plain"))


@pytest.fixture
def widths(monkeypatch):
    """The method and lanes of each wide program that is asked for."""
    asked, compile_ = [], wide._compiled

    def recording(batch, mesh, method, arguments):
        asked.append((method, len(arguments[-2])))
        return compile_(batch, mesh, method, arguments)

    monkeypatch.setattr(wide, "_most", {})
    monkeypatch.setattr(wide, "_compiled", recording)
    monkeypatch.setattr(devices, "_CPU_LANES", 1024)
    return asked


def test_a_batch_is_as_wide_as_its_work_and_compiles_once(tmp_path, plain, widths):
    run = backtest(tmp_path, wide=True)
    assert_same(run, plain)
    assert (run.info["timings"]["fitted"], run.info["timings"]["answered"]) == (8, 23)
    assert widths == [("begin", 8), ("predict", 24)]


def test_padding_is_at_most_a_fifth_of_the_lanes():
    for most in (8, 64, 1024):
        for count in range(1, 3000):
            lanes = wide._width(count, most)
            assert lanes <= most and -(-count // lanes) * lanes <= 1.25 * count


def test_a_remainder_uses_the_full_batches_program(tmp_path, widths, monkeypatch):
    monkeypatch.setattr(devices, "_CPU_LANES", 6)
    backtest(tmp_path, wide=True, threads=1)
    assert [lanes for method, lanes in widths if method == "begin"] == [6, 6]


def test_models_that_differ_in_numbers_share_a_batch(tmp_path, widths):
    class Shared(Drift):
        host_keys = ("least", "window")
        number_keys = ("widen",)

    settings = [{"widen": 1.0, "least": 3}, {"widen": 2.0}, {"widen": 3.0, "window": 40}]

    def grid(kind):
        first, *rest = (kind(**one) for one in settings)
        return {"first": first, "other": Drift(doubt_above=5), "second": rest[0], "third": rest[1]}

    shared = backtest(tmp_path / "shared", grid(Shared), wide=True)
    assert sorted(lanes for method, lanes in widths if method == "begin") == [8, 24]
    assert_same(shared, backtest(tmp_path / "apart", grid(Drift)))


def test_only_the_slow_lanes_run_on(tmp_path, widths, monkeypatch):
    class Chain(Drift):
        def fit(self, sample, key):
            fit = super().fit(sample, key)
            pull, start = 1.0 * (fit.report["count"] % 4 == 0), 0 * fit.posterior["mean"]
            run = chains.sample(
                key,
                lambda key: start,
                lambda key, x: pull * x + jax.random.normal(key, (), x.dtype),
                *[lambda x: x] * 2,
                draws=800,
                warmup=0,
                run_on=4,
            )
            return fit._replace(posterior=fit.posterior | {"mean": run.draws.mean()})

    monkeypatch.setattr(programs, "FOREIGN", "no code is the user's")
    monkeypatch.setattr(wide, "_LEAST_RESUMED", 1)
    found = backtest(tmp_path / "wide", {"chain": Chain()}, wide=True)
    assert widths[0] == ("begin", 8) and [one for one in widths if "resume" in one] == [
        ("resume", 2)
    ]
    assert_same(found, backtest(tmp_path / "narrow", {"chain": Chain()}))


def test_the_width_follows_the_devices_memory(tmp_path, plain, widths, monkeypatch):
    monkeypatch.setattr(runner, "_QUEUED_SHARE", 1e6)
    taken_by, needs = memory.taken_by, []
    monkeypatch.setattr(memory, "taken_by", lambda one: needs.append(taken_by(one)) or needs[-1])
    backtest(tmp_path / "roomy", wide=True)
    widths.clear()
    assert_same(backtest(tmp_path / "tight", wide=True, memory_gb=0.7e-9 * needs[0]), plain)
    assert widths[0] == ("begin", 8) and 1 < widths[1][1] < 8


@pytest.mark.parametrize("error", [jax.errors.JaxRuntimeError, ValueError])
def test_the_width_is_halved_when_memory_runs_out(tmp_path, plain, widths, monkeypatch, error):
    compile_, most = wide._compiled, 4

    def cramped(batch, mesh, method, arguments):
        if len(arguments[-2]) > most:
            widths.append((method, len(arguments[-2])))
            raise error("RESOURCE_EXHAUSTED: Out of memory")
        return compile_(batch, mesh, method, arguments)

    monkeypatch.setattr(wide, "_compiled", cramped)
    assert_same(backtest(tmp_path, wide=True, batch_size=16), plain)
    assert [lanes for method, lanes in widths if method == "begin"] == [16, 8, 4, 4]
    most = 0
    with pytest.raises(jaxnow.InputError, match=r"models.drift.*needs more than"):
        backtest(tmp_path / "none", wide=True, batch_size=16)


@pytest.mark.parametrize("device", ["gpu", "tpu"])
def test_an_absent_device_is_refused(tmp_path, device):
    if jax.default_backend() == device:
        pytest.skip(f"this machine has a {device}")
    with pytest.raises(jaxnow.InputError, match=f"no {device.upper()}.*--device cpu"):
        backtest(tmp_path / "run", device=device)
    assert not (tmp_path / "run").exists()


BUSY_CARD = """
import sys, jax.extend.backend, jaxnow
from tests.engine.test_devices import backtest

def card():
    print("opened")
    raise RuntimeError("held by another process")

jax.extend.backend.register_backend_factory("card", card, priority=500, fail_quietly=False)
print(len(backtest(sys.argv[1], {"mean": {"kind": "mean"}}, device="cpu").forecasts))
jaxnow.engine.devices._has_plugin = lambda: True
try:
    backtest(sys.argv[1])
except jaxnow.InputError as error:
    print(error)
"""


def test_a_cpu_never_opens_a_card_and_a_busy_one_says_why(tmp_path):
    environment = {key: value for key, value in os.environ.items() if key != "JAX_PLATFORMS"}
    command = [sys.executable, "-c", BUSY_CARD, tmp_path]
    done = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)
    forecasts, opened, message = done.stdout.split("\n", 2)
    assert int(forecasts) > 0 and opened == "opened", done.stderr
    assert "held by another process" in message and "--device cpu" in message


def test_wide_runs_the_accelerators_forms_from_a_stored_trace(tmp_path, monkeypatch):
    forms, fit = [], AR.fit

    def recording(self, sample, key):
        forms.append(width.is_wide())
        return fit(self, sample, key)

    monkeypatch.setattr(AR, "fit", recording)
    monkeypatch.setattr(traces, "cache_folder", lambda name: tmp_path)
    for out in ("first", "second"):
        programs.COMPILED.clear()
        backtest(tmp_path / out, {"ar": {"kind": "ar"}}, wide=True, batch_size=2)
    assert forms == [True]


@pytest.mark.slow
def test_one_device_four_devices_and_two_workers_agree(tmp_path):
    models = {"stacked": STACKED}
    one = backtest(tmp_path / "one", models)
    script = (
        "import sys; from tests.engine.test_devices import *; "
        "backtest(sys.argv[1], {'stacked': STACKED}, batch_size=8)"
    )
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "4"}
    command = [sys.executable, "-c", script, tmp_path / "four"]
    subprocess.run(command, cwd=ROOT, env=environment, check=True, timeout=600)
    four = jaxnow.load_run(tmp_path / "four")
    assert four.info["device"] == "cpu x 4"
    assert_same(four, one)
    two = backtest(tmp_path / "two", models, workers=2)
    assert two.info["device"].startswith("2 Dask workers")
    assert_same(two, one)


@pytest.mark.slow
def test_a_joined_cluster_survives_a_lost_worker(tmp_path, plain):
    distributed = pytest.importorskip("distributed")
    settings = jaxnow.engine.settings.EngineSettings(workers=2)
    with cluster.local_cluster(settings) as started, distributed.Client(started) as client:
        pids, killed = client.run(os.getpid), []

        def kill_a_busy_worker():
            deadline = time.monotonic() + 300
            while not killed and time.monotonic() < deadline:
                for address, keys in client.processing().items():
                    if not killed and any("work" in key for key in keys):
                        os.kill(pids[address], 9)
                        killed.append(address)

        killer = threading.Thread(target=kill_a_busy_worker)
        killer.start()
        parts = {"ca-file": "ca_file", "client.cert": "client_cert", "client.key": "client_key"}
        credentials = {
            f"distributed.comm.tls.{key}": getattr(started.security, f"tls_{name}")
            for key, name in parts.items()
        }
        with pytest.importorskip("dask").config.set(credentials):
            run = backtest(tmp_path, scheduler=started.scheduler_address)
        killer.join()
    assert killed
    assert_same(run, plain)


def test_each_worker_is_pinned_to_one_gpu(monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "2,5")
    assert cluster.worker_environments(2, cluster.gpus()) == [
        {"CUDA_VISIBLE_DEVICES": "2"},
        {"CUDA_VISIBLE_DEVICES": "5"},
    ]
    assert cluster.worker_environments(3, cluster.gpus())[2] == {
        "CUDA_VISIBLE_DEVICES": "2",
        "XLA_PYTHON_CLIENT_PREALLOCATE": "false",
    }


def test_a_worker_of_another_release_is_refused():
    with pytest.raises(jaxnow.InputError, match="same release"):
        cluster._ready("0.0.1 (0)")
