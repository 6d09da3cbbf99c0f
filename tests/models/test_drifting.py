"""`uc` and `tvp_ar` on series whose parts are known."""

import jax
import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import jaxnow
from benchmarks.agreement import require_same_means
from jaxnow.api.study import Study

pytestmark = pytest.mark.usefixtures("no_report")

QUARTERS = pd.period_range("1955Q1", periods=250, freq="Q")
SHORT = {"draws": 1000, "warmup": 200, "thin": 2}


def nowcast(values, folder, **table):
    config = {
        "target": {"series": "y", "horizons": [0, 1, 2]},
        "extremes": "off",
        "models": {"m": SHORT | table},
    }
    return jaxnow.nowcast(config, data=pd.Series(values, QUARTERS, name="y"), out=folder)


def coverage(table, truth):
    return np.mean((table["q05"] < truth) & (truth < table["q95"]))


def trend_and_cycle(volatility=1.0):
    rng = np.random.default_rng(1)
    trend = 700 + np.cumsum(0.8 + 0.4 * rng.normal(size=250))
    return trend, lfilter([1], [1, -0.6], volatility * rng.normal(size=250))


@pytest.mark.slow
def test_uc_recovers_a_trend_and_a_cycle(tmp_path):
    trend, cycle = trend_and_cycle()
    values = np.where(np.arange(250) == 100, np.nan, trend + cycle)
    run = nowcast(values, tmp_path, kind="uc")
    found = run.estimates("m")
    assert list(found["trend"].index) == [str(quarter) for quarter in QUARTERS]
    assert coverage(found["trend"], trend) > 0.8 and coverage(found["cycle"], cycle) > 0.8
    total = found["trend"]["mean"] + found["cycle"]["mean"]
    np.testing.assert_allclose(np.where(np.isnan(values), np.nan, total), values, atol=1e-6)
    parameters = found["parameters"]
    sd = (parameters["q84"] - parameters["q16"]) / 2
    assert ((parameters["mean"] - [0.8, 0.4, 1.0, 0.6, 0.0]).abs() < 3 * sd).all()
    assert (sd < 0.15).all()
    steps = np.arange(1, 4)
    expected = trend[-1] + 0.8 * steps + cycle[-1] * 0.6**steps
    np.testing.assert_allclose(run.latest["mean"], expected, atol=1.0)
    assert run.latest["sd"].iloc[0] == pytest.approx(1.13, rel=0.15)
    assert (run.latest["status"] == "ok").all()


@pytest.mark.slow
def test_uc_follows_a_fall_in_volatility(tmp_path):
    trend, cycle = trend_and_cycle(np.repeat([3.0, 0.7], 125))
    run = nowcast(trend + cycle, tmp_path, kind="uc", variance="stochastic")
    path = run.estimates("m")["cycle volatility"]["q50"]
    assert path[20:100].mean() == pytest.approx(3, rel=0.25) and path[150:].mean() < 1
    assert run.latest["sd"].iloc[0] < 1.3


@pytest.mark.slow
def test_tvp_ar_follows_a_drifting_slope(tmp_path):
    rng = np.random.default_rng(0)
    slope, values = np.linspace(-0.3, 0.85, 250), np.full(250, 5.0)
    for t in range(1, 250):
        values[t] = 5 + slope[t] * (values[t - 1] - 5) + 2 * rng.normal()
    run = nowcast(values, tmp_path, kind="tvp_ar", lags=1)
    found = run.estimates("m")
    assert coverage(found["lag 1"], slope) > 0.8
    assert coverage(found["constant"], 5 * (1 - slope)) > 0.8
    assert found["volatility"]["mean"].iloc[0] == pytest.approx(2, rel=0.1)
    step = found["constant"]["mean"].iloc[-1] + found["lag 1"]["mean"].iloc[-1] * values[-1]
    assert run.latest["mean"].iloc[0] == pytest.approx(step, abs=0.1)
    assert run.latest["sd"].is_monotonic_increasing and (run.latest["status"] == "ok").all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "slope"),
    [
        ("uc", lambda found: found["parameters"].loc["cycle(-1)", "mean"]),
        ("tvp_ar", lambda found: found["lag 1"]["mean"].iloc[-1]),
    ],
)
def test_learnt_extremes_leave_the_fit_near_the_clean_one(tmp_path, kind, slope):
    clean = 2 + trend_and_cycle()[1]
    hit = clean.copy()
    hit[[230, 231]] += [-25, 19]
    runs = [
        nowcast(values, tmp_path / str(index), kind=kind, lags=1, extremes="learn")
        for index, values in enumerate((clean, hit))
    ]
    first, second = (slope(run.estimates("m")) for run in runs)
    assert first == pytest.approx(0.6, abs=0.15) and second == pytest.approx(first, abs=0.07)
    first, second = (run.latest.eval("q84 - q16") for run in runs)
    np.testing.assert_allclose(second, first, rtol=0.12)


@pytest.mark.slow
@pytest.mark.parametrize(
    "table",
    [{"kind": "uc", "lags": 3}, {"kind": "tvp_ar", "lags": 1, "variance": "stochastic"}],
    ids=lambda table: table["kind"],
)
def test_gibbs_and_nuts_find_the_same_posterior(table, x64):
    values = np.add(*trend_and_cycle())[:40] - 0.7 * np.arange(40)
    values[17] = np.nan
    found = []
    for sampler, draws in (("gibbs", 4000), ("nuts", 800)):
        settings = table | {"sampler": sampler, "draws": draws, "warmup": 200, "run_on": 1}
        config = {"target": {"series": "y"}, "extremes": "off", "models": {"m": settings}}
        study = Study.open(config, data=pd.Series(values, QUARTERS[:40], name="y"))
        job = study.plan.job("m", study.origin(None))
        history = job.model.prepare(job.snapshot, job.request)[0].sample
        history = history._replace(values=history.values[:44], extreme=history.extreme[:44])
        fit = jax.jit(job.model.fit)(history, jax.random.key(0))
        assert fit.status == 0
        found.append(np.dstack(list(fit.draws.values())))
    require_same_means(*found, "NUTS")
    np.testing.assert_allclose(found[0].std((0, 1)), found[1].std((0, 1)), rtol=0.25)
