import dataclasses

import numpy as np
import pandas as pd
import pytest

import jaxnow
from jaxnow.api.study import Study
from jaxnow.data import periods as calendar
from jaxnow.models.var.mixed_panel import aggregation
from tests import economy

pytestmark = pytest.mark.usefixtures("no_report")

TRIANGLE = np.array([1, 2, 3, 2, 1]) / 9
MODEL = {"kind": "mfvar", "indicators": ["a", "b"], "lags": 1, "growth_rates": ["gdp"]}
MODEL |= {"draws": 600, "warmup": 100, "thin": 2}
SLOPES = np.array([[0.5, 0.0, 0.0], [0.1, 0.3, 0.0], [0.4, 0.0, 0.3]])
IMPACT = np.array([[1.0, 0, 0], [0.3, 1, 0], [0.8, 0.4, 0.6]])


def simulated():
    """Quarterly and monthly series, and the months behind the quarters."""
    values = np.random.default_rng(0).normal(size=(len(economy.MONTHS), 3)) @ IMPACT.T
    for month in range(1, len(values)):
        values[month] += SLOPES @ values[month - 1]
    months = pd.DataFrame(values + np.array([0, 1, 2]), economy.MONTHS, ["a", "b", "gdp"])
    gdp = months["gdp"].rolling(5).apply(lambda part: part @ TRIANGLE)[5::3]
    return gdp.set_axis(gdp.index.asfreq("Q")), months[["a", "b"]].copy(), months["gdp"]


def nowcast(gdp, monthly, folder, **settings):
    config = economy.config({"m": MODEL | settings})
    return jaxnow.nowcast(config, "2014-09-30", data={"q": gdp, "m": monthly}, out=folder)


def job(table, data=None, **series):
    config = economy.config({"m": MODEL | table}) | {"series": series}
    study = Study.open(config, data=economy.releases() if data is None else data)
    return study.plan.job("m", calendar.to_day("2012-03-31"))


@pytest.mark.parametrize(
    ("transform", "stock", "expected"),
    [
        ("log", False, [1, 1, 1]),
        ("dlog", False, [1, 2, 3, 2, 1]),
        ("pct", False, [1, 2, 3, 2, 1]),
        ("yoy", False, [1, 1, 1]),
        ("diff2", False, [1, 3, 6, 7, 6, 3, 1]),
        ("level", True, [1]),
        ("diff", True, [1, 1, 1]),
    ],
)
def test_flows_and_stocks_have_their_weights(transform, stock, expected):
    seen = dataclasses.replace(job({}).snapshot["gdp"], transform=transform)
    np.testing.assert_allclose(aggregation(seen, stock, False), np.array(expected) / sum(expected))


@pytest.mark.slow
def test_it_recovers_the_var_and_the_months_behind_the_quarters(tmp_path):
    gdp, monthly, truth = simulated()
    monthly.loc["2003-04", "a"] = monthly.loc[:"1993-12", "b"] = np.nan
    run = nowcast(gdp, monthly, tmp_path)
    found = run.estimates("m")
    slopes = found["coefficients"].iloc[:3].T.to_numpy()
    np.testing.assert_allclose(slopes[:2], SLOPES[:2], atol=0.15)
    # Quarters reveal the latent equation's long run, but hardly its own lag.
    np.testing.assert_allclose(slopes[2, :2] / (1 - slopes[2, 2]), SLOPES[2, :2] / 0.7, atol=0.15)
    path = found["monthly gdp"].set_axis(pd.PeriodIndex(found["monthly gdp"].index, freq="M"))
    assert str(path.index[-1]) == "2014-08"
    truth = truth[path.index]
    # The prior shrinks that lag, which leaves rougher months and bands that are on the wide side.
    assert np.mean((path["q05"] < truth) & (truth < path["q95"])) > 0.85
    assert (path["q84"] - path["q16"]).mean() / 2 < 0.7 * truth.std()
    assert (path["mean"] - truth).std() < 0.5 * truth.std()
    sums = path["mean"].rolling(5).apply(lambda part: part @ TRIANGLE)[5::3]
    np.testing.assert_allclose(sums, gdp[sums.index.asfreq("Q")], atol=1e-8)
    assert (run.latest["status"] == "ok").all()
    assert {row["series"] for row in run.info["left_out"]} == {"a", "b"}
    first = run.latest.iloc[0]
    assert abs(first["mean"] - gdp["2014Q3"]) < 2.5 * first["sd"]
    assert first["sd"] < 0.6 * gdp.std()


@pytest.mark.slow
@pytest.mark.parametrize("extremes", ["learn", ["2010-04..2010-12"]])
def test_extreme_periods_leave_the_fit_near_the_clean_one(tmp_path, extremes):
    gdp, monthly, _ = simulated()
    clean = nowcast(gdp, monthly, tmp_path / "clean", extremes=extremes)
    for series, periods in ((gdp, ["2010Q2", "2010Q3"]), (monthly, ["2010-04", "2010-07"])):
        spread = series.std()
        for period, size in zip(periods, (-20, 15), strict=True):
            series.loc[period] += size * spread
    hit = nowcast(gdp, monthly, tmp_path / "hit", extremes=extremes)
    first, second = (run.estimates("m")["coefficients"].iloc[:3] for run in (clean, hit))
    np.testing.assert_allclose(second, first, atol=0.1)
    np.testing.assert_allclose(hit.latest["mean"], clean.latest["mean"], atol=0.1)
    np.testing.assert_allclose(hit.latest["sd"], clean.latest["sd"], rtol=0.15)


@pytest.mark.slow
def test_it_gives_news_weights_and_impulse_responses(tmp_path):
    config = economy.config({"m": MODEL | {"responses": 3}}, refit="year")
    data = economy.releases()
    table = jaxnow.news(config, "2012-02-10", "2012-03-15", data=data, out=tmp_path)
    run = jaxnow.nowcast(config, "2012-03-15", data=data, out=tmp_path)
    assert table["after"][0] == pytest.approx(run.latest["mean"][0], abs=1e-9)
    assert table["impact"].sum() == pytest.approx(table["after"][0] - table["before"][0])
    releases = table[table["cause"] == "release"]
    assert len(releases) == 4 and "refit" not in set(table["cause"])
    np.testing.assert_allclose(releases["weight"] * releases["surprise"], releases["impact"])
    assert (releases["weight"] > 0).all()
    assert run.estimates("m")["generalised"].loc["a -> gdp @ 0", "q05"] > 0


@pytest.mark.parametrize("lags", [1, 2, 4, 6])
@pytest.mark.parametrize("indicators", [[], ["a"], ["a", "b", "c"]])
def test_any_lag_order_and_mix_of_series_is_prepared(lags, indicators):
    series = {
        "b": {"frequency": "Q", "aggregate": "last"},
        "c": {"frequency": "A", "aggregate": "sum"},
    }
    found = job({"lags": lags, "indicators": indicators}, **series)
    (task,) = found.model.prepare(found.snapshot, found.request)
    latent = 3 if "b" in indicators else 1
    assert task.sample.panel.sums.shape[1] == latent
    assert np.linalg.matrix_rank(task.query.sums) == task.query.sums.any(1).sum() >= 8


@pytest.mark.slow
def test_several_frequencies_and_targets_run_together(tmp_path):
    series = {
        "b": {"frequency": "Q", "aggregate": "last"},
        "c": {"frequency": "Q", "aggregate": "sum"},
    }
    table = MODEL | {"indicators": ["*"], "lags": 6, "draws": 40, "warmup": 40, "thin": 1}
    config = economy.config({"m": table}) | {"series": series}
    config["target"]["series"] = ["gdp", "a", "b"]
    rows = jaxnow.nowcast(config, "2012-03-31", data=economy.releases(), out=tmp_path).latest
    assert set(rows["series"]) == {"gdp", "a", "b"}
    assert ((rows["mean"] - rows["actual"]).abs() < 4 * rows["sd"]).all()
    assert (rows["sd"] < 2.5).all()


@pytest.mark.parametrize("key", ["stocks", "growth_rates", "ordering"])
def test_an_unknown_series_is_refused(key):
    found = job({key: ["gpd"]})
    with pytest.raises(jaxnow.InputError, match="Did you mean 'gdp'"):
        found.model.prepare(found.snapshot, found.request)
