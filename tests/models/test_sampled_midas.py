"""gp_midas, bayes_midas and bart_midas."""

import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest

import jaxnow
from benchmarks.agreement import require_same_means
from jaxnow.api.importance import importance
from jaxnow.api.study import Study
from jaxnow.errors import InputError
from jaxnow.kernels import Status, density
from scripts import gp_midas_simulation as simulation
from tests import economy

pytestmark = pytest.mark.usefixtures("no_report")

CONFIG = Path(__file__).parents[2] / "configs" / "gp_midas.toml"
KEY = jax.random.key(0)
# One table for several tests, so that they share a compilation.
LINEAR = {
    "kind": "bayes_midas",
    "indicators": ["a", "b", "c"],
    "weights": "unrestricted",
    "prior": "normal",
    "variance": "constant",
    "extremes": "learn",
    "lags": 5,
    "ar_lags": 1,
    "draws": 400,
}


def prepared(table, data=None, origin="2012-03-31"):
    """A model, and its task for the origin's own quarter."""
    data = economy.releases() if data is None else data
    study = Study.open(economy.config({"model": table}), data=data)
    job = study.plan.job("model", study.origin(origin))
    return job.model, job.model.prepare(job.snapshot, job.request)[0]


def forecaster(model):
    """A task's fit, and its forecast's mean and standard deviation in the target's units."""

    @jax.jit
    def compute(sample, query):
        fit = model.fit(sample, KEY)
        found = model.predict(fit.posterior, query, KEY)
        moments = density.mean(found.density)[0], density.variance(found.density)[0] ** 0.5
        return fit._replace(posterior=None), *moments, found.status

    def forecast(task):
        fit, mean, sd, status = jax.device_get(compute(task.sample, task.query))
        return fit, task.shift + task.scale * mean, task.scale * sd, status

    return forecast


def shocked():
    gdp, monthly = economy.growth()
    gdp[["2005Q2", "2005Q3"]] += np.array([-20, 15]) * gdp.std()
    return economy.releases(gdp, monthly)


@pytest.mark.parametrize(
    ("weights", "columns"),
    [("unrestricted", 36), ("bridge", 3), ("exp_almon", 3)]
    + [(name, 12) for name in ("almon", "legendre", "bernstein", "fourier")],
)
def test_each_scheme_compresses_sample_and_query_alike(weights, columns, x64):
    table = {"kind": "gp_midas", "indicators": ["*"], "weights": weights}
    _, task = prepared(table)
    _, plain = prepared(table | {"weights": "unrestricted"})
    shape = np.array([0.5, -1.0])[: task.sample.inputs.shapes]
    compress = jax.jit(lambda inputs, shape: inputs(shape))
    x, point = (np.asarray(compress(part.inputs, shape)) for part in (task.sample, task.query))
    assert x.shape == (96, 4 + columns) and len(task.sample.age) == 4 + columns
    matrix = np.linalg.lstsq(plain.sample.inputs.columns.T, x)[0]
    np.testing.assert_allclose(plain.query.inputs.columns @ matrix, point, atol=1e-8)
    if weights == "exp_almon":
        curve = np.exp(0.05 * np.arange(12) - 0.1 * np.arange(12) ** 2)
        np.testing.assert_allclose(matrix[4:16, 4], curve / curve.sum(), atol=1e-10)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"kind": "gp_midas", "sampler": "nuts", "errors": "outliers"}, "student_t"),
        ({"kind": "bayes_midas", "errors": "gaussian", "extremes": "learn"}, "cannot learn"),
        ({"kind": "bart_midas", "weights": "exp_almon"}, "weights"),
        ({"kind": "gp_midas", "chains": 0}, "chains"),
    ],
)
def test_bad_settings_are_refused(table, message):
    with pytest.raises(InputError, match=message):
        prepared(table)


def test_bart_names_its_extra(monkeypatch):
    monkeypatch.setattr("jaxnow.models.midas.bart_midas.find_spec", lambda name: None)
    with pytest.raises(InputError, match=r"jaxnow\[bart\]"):
        prepared({"kind": "bart_midas"})


def test_numpyro_and_bartz_load_only_when_used():
    code = (
        "import sys; from jaxnow.models.midas import bart_midas, bayes_midas, gp_midas;"
        "print(sorted({'numpyro', 'bartz'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


@pytest.mark.slow
def test_coefficients_are_in_units_and_outliers_hardly_move_them(tmp_path):
    def tables(data, name):
        config = economy.config({"linear": LINEAR})
        config["target"]["horizons"] = [0]
        run = jaxnow.nowcast(config, "2012-04-30", data=data, out=tmp_path / name)
        assert {"r_hat", "ess"} <= set(run.table("diagnostics")["name"])
        return run.estimates("linear")

    clean, extreme = tables(economy.releases(), "clean"), tables(shocked(), "extreme")
    data = economy.releases()
    data.loc[data["series"] == "a", "value"] *= 10
    scaled = tables(data, "scaled")["coefficients"]["q50"]
    slopes = clean["coefficients"]
    assert scaled["a, lag 0"] == pytest.approx(slopes["q50"]["a, lag 0"] / 10, rel=1e-3)
    moved = extreme["coefficients"]["q50"] - slopes["q50"]
    assert (moved.abs() < (slopes["q84"] - slopes["q16"]) / 2).all()
    assert extreme["volatility"]["q50"].max() == pytest.approx(
        clean["volatility"]["q50"].max(), rel=0.15
    )


def test_importance_finds_the_indicator_that_drives_the_forecasts(tmp_path):
    gdp, monthly = economy.growth()
    monthly[["a", "c"]] = np.random.default_rng(1).normal(size=(len(monthly), 2))
    config = economy.config({"linear": LINEAR, "ar": {"kind": "ar"}}, "2007-03-31", "2012-12-31")
    config["target"]["horizons"], config["backtest"]["every"] = [0], "quarter"
    options = {"data": economy.releases(gdp, monthly), "out": tmp_path}
    jaxnow.backtest(config, models=["linear"], **options)
    found = importance(config, "linear", **options)["gdp", 0, 3]
    assert found["b"] > 0.7 and found[["a", "c"]].abs().max() < 0.3
    with pytest.raises(InputError, match="gp_midas"):
        importance(config, "ar", **options)


@pytest.mark.slow
@pytest.mark.parametrize(
    "table",
    [{"kind": "gp_midas"}, {"kind": "bart_midas", "weights": "unrestricted"}],
    ids=lambda table: table["kind"],
)
def test_extreme_periods_are_learnt_and_failure_is_named(table, x64):
    table = table | {"indicators": ["a", "b"], "extremes": "learn", "variance": "constant"}
    model, task = prepared(table | {"lags": 5})
    forecast = forecaster(model)
    _, mean, sd, _ = forecast(task)
    _, moved, widened, _ = forecast(prepared(table | {"lags": 5}, shocked())[1])
    # Over seeds, the trees' forecast moves by 0.1 to 0.4 of its standard deviation.
    limit = 0.3 if model.kind == "gp_midas" else 0.6
    assert abs(moved - mean) < limit * sd and widened < 2 * sd
    if model.kind == "gp_midas":
        task.sample.inputs.columns[0, 0] = np.nan
        fit, _, _, status = forecast(task)
        assert fit.status == status == Status.CHOLESKY_FAILED


@pytest.mark.slow
@pytest.mark.parametrize(
    "table",
    [
        {"kind": "gp_midas"},
        {"kind": "bayes_midas", "errors": "student_t", "weights": "bridge", "variance": "constant"},
    ],
    ids=lambda table: table["kind"],
)
def test_gibbs_and_nuts_find_the_same_posterior(table, x64):
    table = table | {"indicators": ["a", "b"], "window": 44, "ar_lags": 1}
    found = []
    for sampler, draws in (("gibbs", 6000), ("nuts", 800)):
        model, task = prepared(table | {"sampler": sampler, "draws": draws})
        fit, mean, sd, _ = forecaster(model)(task)
        found.append((np.stack(list(fit.draws.values()), -1), mean, sd))
    (gibbs, mean, sd), (nuts, other_mean, other_sd) = found
    require_same_means(gibbs, nuts, "NUTS")
    np.testing.assert_allclose(gibbs.std((0, 1)), nuts.std((0, 1)), rtol=0.25)
    assert abs(mean - other_mean) < 0.1 * sd and other_sd == pytest.approx(sd, rel=0.1)


@pytest.mark.slow
def test_nuts_runs_in_a_backtest(tmp_path):
    table = {"kind": "bayes_midas", "indicators": ["a"], "weights": "bridge", "prior": "normal"}
    table |= {"window": 44, "ar_lags": 1, "draws": 600}
    models = {sampler: table | {"sampler": sampler} for sampler in ("gibbs", "nuts")}
    run = jaxnow.backtest(
        economy.config(models, end="2012-01-31"), data=economy.releases(), out=tmp_path
    )
    gibbs, nuts = (run.forecasts.query(f"model == '{name}'").reset_index() for name in models)
    assert len(nuts) and ((nuts["mean"] - gibbs["mean"]).abs() < 0.15 * gibbs["sd"]).all()
    assert (
        run.table("diagnostics").query("model == 'nuts' and name == 'r_hat'")["value"].max() < 1.1
    )


def test_the_config_holds_the_papers_grid(data_dir):
    study = Study.open(CONFIG, data_dir=data_dir)
    assert len(study.picked) == 1 + 156
    for size, count in (("s", 12), ("m", 23), ("b", 116)):
        job = study.plan.job(f"gp-sv-xalm-{size}", study.origin("2020-05-31"))
        tasks = job.model.prepare(job.snapshot, job.request)
        assert [task.sample.inputs.lags.shape for task in tasks] == [(12, count, 256)] * 4
    jobs = (study.plan.job("ar4", origin) for origin in study.backtest_origins())
    assert sum(len(job.request.periods("GDPC1")) for job in jobs) == 804


def test_the_simulated_processes_have_their_lag_weights():
    assert len(simulation.PROCESSES) == 12
    target, indicators = simulation.simulate("L-fast-10", 0, quarters=3000)
    y, z = target["y"].to_numpy(), indicators.to_numpy()
    lags = np.stack([z[14 - lag :: 3][: len(y) - 4] for lag in range(12)], -1)
    x = np.c_[y[3:-1], lags.reshape(len(lags), -1)]
    slopes, squares = np.linalg.lstsq(x, y[4:])[:2]
    assert (slopes[0], squares[0] / len(x)) == pytest.approx((0.3, 0.48), abs=0.05)
    slopes, curve = slopes[1:].reshape(10, 12), np.exp(-0.1 * np.arange(12) ** 2)
    assert np.abs(slopes[5:]).max() < 0.06 < np.abs(slopes[:5]).max()
    np.testing.assert_allclose(slopes, np.outer(slopes @ curve, curve) / (curve @ curve), atol=0.06)


@pytest.mark.slow
def test_the_simulation_script_scores_each_replication(tmp_path, capsys):
    options = "--model blr-br --process L-eq-10 --replications 3 --quarters 50 --draws 400"
    simulation.main([*options.split(), "--out", str(tmp_path)])
    losses = pd.read_csv(tmp_path / "losses.csv")["crps"]
    assert losses.nunique() == 3 and losses.between(0.05, 2).all()
    assert "L-eq-10" in capsys.readouterr().out
