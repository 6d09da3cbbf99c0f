"""`ar`, `bvar` and `stacked_bvar` on ragged edges, gaps and extreme periods."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.tsa.ar_model import AutoReg

import jaxnow
from jaxnow.kernels.sample.gaps import complete
from jaxnow.kernels.sample.scales import without_outliers
from tests import economy

pytestmark = pytest.mark.usefixtures("no_report")

STACKED = {"kind": "stacked_bvar", "indicators": ["a", "b", "c"], "draws": 1000}


@pytest.fixture
def nowcast(tmp_path_factory):
    def run(model, gdp, monthly, as_of=None, **tables):
        config = {
            "data": [{"name": "gdp", "lag_days": 30}, {"name": "monthly", "lag_days": 5}],
            "target": {"series": "gdp"},
            "extremes": "off",
            "models": {"m": model},
        }
        data, out = {"gdp": gdp, "monthly": monthly}, tmp_path_factory.mktemp("run")
        return jaxnow.nowcast(config | tables, as_of, data=data, out=out)

    return run


def means(run):
    return run.forecasts.set_index("period")["mean"]


def test_ar_is_least_squares(nowcast):
    gdp, monthly = economy.growth()
    run = nowcast({"kind": "ar"}, gdp, monthly)
    fit = AutoReg(gdp.to_numpy(), 2).fit()
    np.testing.assert_allclose(run.estimates("m")["coefficients"]["gdp"], np.roll(fit.params, -1))
    assert means(run).iloc[0] == pytest.approx(fit.forecast(1)[0], abs=1e-7)
    np.testing.assert_allclose(means(run), fit.forecast(2), atol=0.03)


@pytest.mark.parametrize("extremes", ["off", pytest.param("learn", marks=pytest.mark.slow)])
def test_analytic_bands_are_the_simulated_ones_around_the_iterated_equation(nowcast, extremes):
    gdp, monthly = economy.growth()
    gdp.iloc[-2] += 12 * (extremes == "learn")
    tables = {"extremes": extremes, "target": {"series": "gdp", "horizons": [0, 1, 2]}}
    analytic, simulated = (
        nowcast({"kind": "ar", "bands": bands}, gdp, monthly, **tables).forecasts
        for bands in ("analytic", "simulated")
    )
    if extremes == "off":
        np.testing.assert_allclose(analytic["mean"], AutoReg(gdp.to_numpy(), 2).fit().forecast(3))
        np.testing.assert_allclose(analytic["q05"][0], simulated["q05"][0])
    width = simulated["q95"] - simulated["q05"]
    for column in ("q05", "q16", "q50", "q84", "q95"):
        assert ((analytic[column] - simulated[column]).abs() < 0.03 * width).all()


def test_a_new_month_moves_the_nowcast(nowcast):
    gdp, monthly = economy.growth()
    before = nowcast(STACKED, gdp[:"2014Q3"], monthly[:"2014-11"])
    monthly.loc["2014-12"] = monthly.mean() + 3 * monthly.std() * [1, 1, -1]
    after = nowcast(STACKED, gdp[:"2014Q3"], monthly)
    assert means(after)["2014Q4"] > means(before)["2014Q4"] + 0.3


def test_one_call_gives_the_backcast_and_the_nowcast(nowcast):
    gdp, monthly = economy.growth()
    rows = nowcast(STACKED, gdp[:"2013Q3"], monthly[:"2014-01"]).forecasts
    assert list(rows["period"]) == ["2013Q4", "2014Q1", "2014Q2"]
    assert list(rows["horizon"]) == [-1, 0, 1] and list(rows["position"]) == [5, 2, -1]
    assert (rows["status"] == "ok").all() and rows["sd"].is_monotonic_increasing


def test_the_dating_of_a_quarter_does_not_matter(nowcast):
    gdp, monthly = economy.growth()
    start = gdp.index.to_timestamp()
    datings = [start, start + pd.DateOffset(months=2), start + pd.offsets.QuarterEnd(), gdp.index]
    found = [means(nowcast(STACKED, gdp.set_axis(d), monthly, "2013-08-20")) for d in datings]
    for other in found[1:]:
        pd.testing.assert_series_equal(other, found[0])


def test_indicators_beat_the_autoregression_as_the_quarter_goes_on(tmp_path):
    config = economy.config({"ar": {"kind": "ar"}, "m": STACKED}, "2005-01-31", "2014-12-31")
    scores = jaxnow.backtest(config, data=economy.releases(), out=tmp_path).scores
    rmse = scores.pivot(index="position", columns="model", values="rmse")
    assert rmse.loc[2:4, "m"].is_monotonic_decreasing
    assert rmse.loc[4, "m"] < 0.6 * rmse.loc[4, "ar"]
    assert 0.8 < scores.query("model == 'm'")["coverage_90"].mean() < 0.98


@pytest.mark.slow
@pytest.mark.parametrize("lags", [2, 4, 6])
def test_lag_orders_with_several_quarterly_series_and_far_horizons(nowcast, lags):
    gdp, monthly = economy.growth()
    quarterly = pd.concat([gdp, economy.growth(1)[0].rename("other")], axis=1)
    model = {"kind": "stacked_bvar", "indicators": ["a", "other"], "lags": lags, "draws": 500}
    run = nowcast(model, quarterly, monthly, target={"series": "gdp", "horizons": [0, 4]})
    assert list(run.forecasts["period"]) == ["2015Q1", "2016Q1"]
    assert means(run).iloc[1] == pytest.approx(gdp.mean(), abs=0.6)


def test_too_many_lags_are_refused_beforehand(nowcast):
    gdp, monthly = economy.growth()
    with pytest.raises(jaxnow.InputError, match=r"too short.*fewer lags"):
        nowcast(STACKED | {"lags": 12}, gdp["2010":], monthly)


def test_bic_finds_the_lag_order(nowcast):
    gdp, monthly = economy.growth()
    values = np.random.default_rng(0).normal(size=len(gdp))
    for t in range(2, len(values)):
        values[t] += 0.2 * values[t - 1] - 0.7 * values[t - 2]
    run = nowcast({"kind": "ar", "lags": "bic"}, pd.Series(values, gdp.index, name="gdp"), monthly)
    assert run.table("diagnostics").set_index("name")["value"]["lags"] == 2


def test_monthly_targets_with_their_averages_and_cumulative_growth(nowcast):
    gdp, monthly = economy.growth()
    monthly["a"] = 100 * np.exp(monthly["a"].cumsum() / 100)
    growth = {"column": "a", "transform": "dlog", "scale": 100}
    series = {
        "a": growth,
        "average": {"column": "a", "frequency": "Q", "aggregate": "mean"},
        "total": growth | {"cumulate": 3},
    }
    target = {"series": ["a", "average", "total", "gdp"], "horizons": [0, 1]}
    run = nowcast(STACKED, gdp, monthly, "2014-05-20", series=series, target=target)
    rows = run.forecasts.set_index(["series", "period"])
    may, june = (rows.loc[("a", month)] for month in ("2014-05", "2014-06"))
    march, april = monthly["a"]["2014-03":"2014-04"]
    total = 100 * np.log(april / march) + may["mean"] + june["mean"]
    assert rows.loc[("total", "2014-06"), "mean"] == pytest.approx(total, abs=0.03)
    assert rows.loc[("total", "2014-05"), "sd"] == pytest.approx(may["sd"], rel=0.08)
    levels = april * np.exp(np.cumsum([0, may["mean"], june["mean"]]) / 100)
    assert rows.loc[("average", "2014Q2"), "mean"] == pytest.approx(levels.mean(), rel=5e-4)
    assert rows.loc[("average", "2014Q2"), "actual"] == pytest.approx(monthly["a"]["2014Q2"].mean())


def test_a_late_series_is_used_without_shortening_the_sample(nowcast):
    gdp, monthly = economy.growth()
    whole = nowcast(STACKED, gdp, monthly, "2014-10-20")
    monthly.loc[:"2007-12", "b"] = np.nan
    late = nowcast(STACKED, gdp, monthly, "2014-10-20")
    counts = [run.table("diagnostics").set_index("name")["value"] for run in (whole, late)]
    assert counts[0]["observations"] == counts[1]["observations"] == 97
    assert [row["series"] for row in late.info["left_out"]] == ["b"]
    np.testing.assert_allclose(late.forecasts["sd"], whole.forecasts["sd"], rtol=0.15)
    assert (np.abs(means(late) - means(whole)).to_numpy() < whole.forecasts["sd"] / 2).all()


@pytest.mark.slow
def test_a_gap_among_the_lags_of_a_series_in_levels_is_bridged(nowcast):
    gdp, _ = economy.growth()
    levels = pd.DataFrame({"gdp": gdp.cumsum(), "twin": gdp.cumsum().shift(-1) + np.sin(gdp)})[:-1]
    model = {"kind": "bvar", "indicators": "twin", "lags": 4, "draws": 200}
    whole = nowcast(model, levels, economy.growth()[1], "2014-11-15").forecasts
    levels.loc[pd.PeriodIndex(["2013Q3", "2014Q2"], freq="Q"), "twin"] = np.nan
    gappy = nowcast(model, levels, economy.growth()[1], "2014-11-15").forecasts
    assert abs(gappy["mean"][0] - whole["mean"][0]) < 2 * whole["sd"][0]


def test_outliers_are_judged_by_each_columns_own_deciles():
    values = np.random.default_rng(0).standard_cauchy((90, 3))
    values[:37, 1] = np.nan
    low, middle, high = np.nanquantile(values, [0.1, 0.5, 0.9], axis=0)
    expected = np.where(np.abs(values - middle) > 2.5 * (high - low), np.nan, values)
    assert np.isnan(expected[:, 0]).any()
    np.testing.assert_array_equal(without_outliers(values), expected)
    np.testing.assert_array_equal(without_outliers(values[:, 1]), expected[:, 1])


def test_filled_gaps_keep_their_doubt():
    rng = np.random.default_rng(0)
    covariance = np.array([[1, 0.6], [0.6, 1]])
    rows = rng.multivariate_normal([0, 0], covariance, 4000)
    rows[:2400, 1] = np.nan
    filled, extra = complete(rows)
    np.testing.assert_allclose((filled.T @ filled + extra.T @ extra) / 4000, covariance, atol=0.06)


@pytest.mark.parametrize("model", [{"kind": "ar"}, STACKED], ids=["ar", "stacked"])
@pytest.mark.slow
def test_extreme_quarters_leave_the_fit_near_the_clean_one(nowcast, model):
    gdp, monthly = economy.growth()
    clean = nowcast(model, gdp, monthly)
    for quarter, size in (("2008Q2", -20), ("2008Q3", 15)):
        gdp[pd.Period(quarter)] += size * 1.5
        monthly.loc[monthly.index.asfreq("Q") == quarter] += size * np.array([1.4, 1.1, -0.9])
    for extremes, near in (("off", False), ("learn", True), (["2008-04..2008-09"], True)):
        run = nowcast(model, gdp, monthly, extremes=extremes)
        slopes = [one.estimates("m")["coefficients"]["gdp"][:-1] for one in (run, clean)]
        assert (np.abs(slopes[0] - slopes[1]).max() < 0.1) == near
        widths = [one.forecasts["q84"] - one.forecasts["q16"] for one in (run, clean)]
        assert (np.abs(np.log(widths[0] / widths[1])).max() < 0.3) == near


def test_learnt_volatility_widens_the_bands_when_the_edge_is_extreme(nowcast):
    gdp, monthly = economy.growth()
    calm = nowcast(STACKED, gdp[:"2014Q3"], monthly[:"2014-11"], extremes="learn").forecasts
    monthly.loc["2014-11"] += [-30, 10, 10]
    wild = nowcast(STACKED, gdp[:"2014Q3"], monthly[:"2014-11"], extremes="learn").forecasts
    assert wild["sd"].iloc[0] > 5 * calm["sd"].iloc[0]
