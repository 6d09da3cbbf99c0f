"""A model too large for memory is refused by name, before its arrays are made."""

import subprocess
import sys
import tracemalloc

import numpy as np
import pandas as pd
import pytest

import jaxnow
from jaxnow.api.study import Study
from tests import economy
from tests.engine.toy import Drift


def panel(count):
    rng = np.random.default_rng(0)
    months = pd.period_range("1980-01", "2019-08", freq="M")
    names = [f"x{index}" for index in range(count)]
    monthly = pd.DataFrame(rng.normal(size=(len(months), count)), months, names)
    monthly.iloc[:30, :3] = np.nan
    quarters = pd.period_range("1980Q1", "2019Q2", freq="Q")
    return {"m": monthly, "q": pd.DataFrame({"gdp": rng.normal(size=len(quarters))}, quarters)}


def config(**model):
    return {"target": {"series": "gdp"}, "models": {"big": {"indicators": ["*"], **model}}}


@pytest.mark.parametrize(
    ("count", "model"),
    [
        (100, {"kind": "bvar", "lags": 60}),
        (100, {"kind": "stacked_bvar", "lags": 60}),
        (100, {"kind": "mfvar", "lags": 24}),
        (100, {"kind": "dlm", "lags": 60}),
        (150, {"kind": "bayes_midas", "lags": 2000, "weights": "unrestricted"}),
    ],
)
def test_a_huge_model_is_refused_before_it_is_prepared(tmp_path, monkeypatch, count, model):
    monkeypatch.setattr("jaxnow.engine.results.Job.prepare", lambda job: pytest.fail("prepared"))
    with pytest.raises(jaxnow.InputError, match=r"models.big.*GB.*`indicators` or `lags`"):
        jaxnow.nowcast(config(**model), data=panel(count), out=tmp_path / "run")
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(
    "model",
    [
        {"kind": "bvar", "lags": 12},
        {"kind": "stacked_bvar", "lags": 4},
        {"kind": "gp_midas", "lags": 100},
    ],
)
def test_the_estimate_is_of_the_size_that_preparing_takes(tmp_path, model):
    study = Study.open(config(**model), tmp_path, panel(20))
    job = study.plan.job("big", study.origin(None))
    tracemalloc.start()
    job.prepare()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert 0.3 < peak / (8 * job.model.floats_held(job.snapshot, job.request)) < 1.3


def test_a_model_without_an_estimate_is_refused_by_its_compiled_program(tmp_path):
    with pytest.raises(jaxnow.InputError, match=r"models.drift.*`memory_gb`"):
        jaxnow.nowcast(
            economy.config({"drift": Drift()}),
            "2014-05-20",
            data=economy.releases(),
            out=tmp_path,
            memory_gb=1e-6,
        )


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="other systems do not enforce the cap")
@pytest.mark.parametrize("kind", ["bridge", "bvar", "mfvar"])
def test_the_command_refuses_1200_series_under_a_memory_cap(tmp_path, kind):
    for name, frame in panel(1200).items():
        frame.round(2).to_csv(tmp_path / f"{name}.csv", index_label="date")
    (tmp_path / "big.toml").write_text(
        'data = [{path = "m.csv"}, {path = "q.csv"}]\ntarget.series = "gdp"\n'
        f'[models.big]\nkind = "{kind}"\nindicators = ["*"]\n'
    )
    capped = ["sh", "-c", 'ulimit -v 4000000 && exec "$@"', "sh", sys.executable, "-m", "jaxnow"]
    command = [*capped, "nowcast", tmp_path / "big.toml", "--out", tmp_path / "run"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert done.returncode == 2 and "Lower `indicators`" in done.stderr, done.stderr
