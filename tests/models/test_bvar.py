"""`bvar`'s priors and exogenous series, on a simulated cointegrated economy."""

import jax
import numpy as np
import pandas as pd
import pytest
from statsmodels.tsa.api import VAR

import jaxnow
from jaxnow.api.study import Study
from jaxnow.engine.programs import cast
from jaxnow.errors import InputError

pytestmark = pytest.mark.usefixtures("no_report", "x64")

AS_OF = "2020-02-29"


def simulated():
    """`y` follows the random walk `x`, and takes 0.8 of the exogenous `z`."""
    rng = np.random.default_rng(0)
    index = pd.period_range("1970Q1", "2019Q4", freq="Q")
    rows, (x, y, z) = [], (100.0, 100.0, 0.0)
    for shock in rng.normal(size=(len(index), 3)):
        z = 0.5 * z + shock[2]
        x, y = x + shock[0], 0.6 * y + 0.4 * x + 0.8 * z + 0.5 * shock[0] + 0.5 * shock[1]
        rows.append((x, y, z, 1.0))
    return pd.DataFrame(rows, index, ["x", "y", "z", "flat"])


DATA = simulated()


def config(**keys):
    model = {"kind": "bvar", "indicators": ["x", "flat"], "draws": 2000} | keys
    return {
        "target": {"series": "y", "horizons": [0, 1]},
        "extremes": "off",
        "models": {"m": model},
    }


def fitted(**keys):
    study = Study.open(config(**keys), data=DATA)
    job = study.plan.job("m", study.origin(AS_OF))
    (task,) = job.model.prepare(job.snapshot, job.request)
    fit = jax.device_get(
        jax.jit(lambda sample: job.model.fit(sample, jax.random.key(0)))(task.sample)
    )
    assert fit.status == 0
    return fit.report, job.model.tables(task, fit.report)["coefficients"]


def test_the_diffuse_prior_is_least_squares_with_its_responses(tmp_path):
    settings = config(prior="diffuse", responses=6, ordering=["x", "y"])
    run = jaxnow.nowcast(settings, AS_OF, data=DATA, out=tmp_path)
    peer, tables = VAR(DATA[["x", "y"]].to_numpy()).fit(2), run.estimates("m")
    np.testing.assert_allclose(tables["coefficients"], np.roll(peer.params, -1, 0), atol=1e-5)
    first = run.forecasts.iloc[0]
    assert first["mean"] == pytest.approx(peer.forecast(peer.endog[-2:], 1)[0, 1], abs=1e-5)
    assert first["sd"] == pytest.approx(peer.sigma_u[1, 1] ** 0.5, rel=0.03)
    steps = [f"x -> y @ {step}" for step in range(7)]
    found = tables["cholesky"].loc[steps]
    np.testing.assert_allclose(found["q50"], peer.orth_ma_rep(6)[:, 1, 0], rtol=0.04)
    assert (found["q05"] < found["q50"]).all()
    assert tables["cholesky"].loc["y -> x @ 0"].abs().max() == 0
    shares = tables["variance_share"].loc[steps, "mean"]
    np.testing.assert_allclose(shares, peer.fevd(7).decomp[1, :, 0], atol=0.03)


@pytest.mark.slow
def test_the_general_hierarchy_agrees_with_the_spectral_one():
    (spectral, expected), (general, found) = fitted(), fitted(decay=2.000001)
    assert general["tightness"] == pytest.approx(spectral["tightness"], rel=0.03)
    assert general["tightness_sd"] == pytest.approx(spectral["tightness_sd"], rel=0.15)
    np.testing.assert_allclose(found[:-1], expected[:-1], atol=0.005)


def test_tight_dummy_observations_impose_unit_roots():
    table = fitted(tightness=1, sum_of_coefficients=1e-4)[1].to_numpy()
    np.testing.assert_allclose(table[:2] + table[2:4], np.eye(2), atol=1e-4)
    table, level = fitted(tightness=1, single_unit_root=1e-4)[1], DATA[["x", "y"]][:2].mean()
    np.testing.assert_allclose(np.r_[level, level, 1] @ table, level, atol=1e-4)


@pytest.mark.slow
def test_the_minnesota_prior_shrinks_other_series_and_later_lags():
    table = fitted(prior="minnesota", tightness=10, cross=1e-5)[1]
    assert abs(table.loc[["x(-1)", "x(-2)"], "y"]).max() < 1e-4
    y = DATA["y"].to_numpy()
    own = np.linalg.lstsq(np.column_stack([y[1:-1], y[:-2], np.ones(198)]), y[2:])[0]
    np.testing.assert_allclose(table.loc[["y(-1)", "y(-2)"], "y"], own[:2], atol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [
        {"prior": "independent", "cross": "learn"},
        {"decay": "learn", "sum_of_coefficients": "learn", "single_unit_root": "learn"},
    ],
)
def test_an_exogenous_path_acts_through_its_coefficient(keys, tmp_path, monkeypatch):
    monkeypatch.setattr("jaxnow.api.scenario.write_report", lambda run: run.path)
    run_of = "2020Q1..2021Q4"
    scenarios = {
        "low": {"z": {run_of: 0}},
        "high": {"z": {run_of: 10}},
        "all": {"z": {run_of: 10}, "x": {run_of: 90}, "y": {run_of: 95}},
    }
    settings = config(exogenous="z", **keys) | {"scenarios": scenarios}
    run = jaxnow.nowcast(settings, AS_OF, data=DATA, out=tmp_path)
    effect = run.estimates("m")["exogenous"].loc["z", "y"]
    assert effect == pytest.approx(0.8, abs=0.12)
    assert set(run.forecasts["status"]) == {"ok"}
    table = jaxnow.scenario(settings, AS_OF, data=DATA, out=tmp_path)
    first = table.query("series == 'y' and period == '2020Q1'").set_index("scenario")["mean"]
    assert first["high"] - first["low"] == pytest.approx(10 * effect, rel=1e-6)
    assert first["baseline"] == pytest.approx(run.forecasts["mean"][0])
    draws = pd.read_parquet(tmp_path / "scenario_draws.parquet").query("scenario == 'all'")
    wanted = draws["series"].map({"x": 90, "y": 95, "z": 10}).to_numpy()
    assert abs(np.stack(draws["draws"]) - wanted[:, None]).max() < 1e-8
    responses = pd.read_csv(tmp_path / "responses.csv")
    moved = responses.query("kind == 'cholesky' and series == 'z' and shock != 'z'")
    assert moved["q95"].abs().max() < 1e-10


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"cross": 0.5}, "no `cross`"),
        ({"prior": "diffuse", "tightness": 0.2}, "`tightness` has no effect"),
        ({"prior": "diffuse", "lags": 8, "window": 24}, "diffuse prior needs"),
        ({"exogenous": "y"}, "cannot hold 'y'"),
        ({"ordering": ["X"]}, "Did you mean 'x'"),
    ],
)
def test_bad_settings_are_refused(keys, message, tmp_path):
    with pytest.raises(InputError, match=message):
        jaxnow.nowcast(config(**keys), AS_OF, data=DATA, out=tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("prior", ["conjugate", "independent", "minnesota"])
def test_each_prior_stays_in_float32_and_lowers_for_accelerators(prior):
    keys = {"exogenous": "z", "sum_of_coefficients": "learn", "single_unit_root": 1.0}
    study = Study.open(config(prior=prior, **keys), data=DATA)
    job = study.plan.job("m", study.origin(AS_OF))
    sample = cast(job.model.prepare(job.snapshot, job.request)[0].sample, "float32")
    traced = jax.jit(lambda rows: job.model.fit(rows, jax.random.key(0)).posterior).trace(sample)
    assert {part.dtype.name for part in traced.out_info} == {"float32"}
    assert traced.lower(lowering_platforms=("cuda", "tpu")).as_text()
