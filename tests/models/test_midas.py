"""`midas`, `midas_gas` and the likelihood forms of `ar`, through the verbs."""

import datetime
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from arch import arch_model
from scipy import optimize, special, stats

import jaxnow
from jaxnow.errors import InputError
from tests import economy

pytestmark = pytest.mark.usefixtures("no_report")

CONFIGS = Path(__file__).parents[2] / "configs"
GDP, MONTHLY = economy.growth()


@pytest.fixture
def nowcast(tmp_path_factory):
    """A run with no publication lags, by default at the end of November 2014."""

    def run(models, gdp=GDP, monthly=MONTHLY, as_of="2014-11-30", horizons=(0,), series=None):
        names = ["gdp", *monthly]
        config = {
            "series": {name: {"lag_days": 0} | (series or {}).get(name, {}) for name in names},
            "target": {"series": "gdp", "horizons": list(horizons)},
            "extremes": "off",
            "models": models,
        }
        data = {"target": gdp, "indicators": monthly}
        return jaxnow.nowcast(config, as_of, data=data, out=tmp_path_factory.mktemp("run"))

    return run


def lagged(name, count):
    """For each quarter, the months up to its second, newest first."""
    columns = [MONTHLY[name].shift(lag)[1::3].to_numpy() for lag in range(count)]
    return pd.DataFrame(np.transpose(columns), GDP.index)


def test_unrestricted_midas_is_least_squares_with_whites_errors(nowcast):
    run = nowcast(
        {"m": {"kind": "midas", "indicators": ["a"], "weights": "unrestricted", "lags": 3}}
    )
    design = sm.add_constant(pd.concat([GDP.shift(1), lagged("a", 3)], axis=1).to_numpy())
    ols = sm.OLS(GDP.to_numpy()[1:-1], design[1:-1]).fit()
    tables, forecast = run.estimates("m"), run.forecasts.iloc[0]
    np.testing.assert_allclose(tables["estimates"]["estimate"][:5], ols.params, atol=1e-5)
    np.testing.assert_allclose(tables["estimates"]["std_error"][:5], ols.HC0_se, rtol=1e-3)
    np.testing.assert_allclose(tables["lag weights"]["a"], ols.params[2:], atol=1e-5)
    np.testing.assert_allclose(tables["paths"]["mean"], ols.fittedvalues, atol=1e-5)
    fit = tables["fit"]["value"]
    np.testing.assert_allclose([fit["log_likelihood"], fit["aic"]], [ols.llf, ols.aic + 2])
    band = ols.get_prediction(design[-1]).conf_int(obs=True, alpha=0.1)[0]
    np.testing.assert_allclose([forecast["q05"], forecast["q95"]], band, atol=1e-4)


@pytest.mark.parametrize("weights", ["exp_almon", pytest.param("beta", marks=pytest.mark.slow)])
def test_the_multiplicative_form_is_nonlinear_least_squares(nowcast, weights):
    model = {"kind": "midas", "indicators": ["a"], "weights": weights, "lags": 4, "blocks": 2}
    run = nowcast({"m": model})
    x, lag = lagged("a", 8).to_numpy()[2:].reshape(-1, 2, 4), np.arange(4)

    def fitted(b):
        curve = special.softmax(b[4] * lag + b[5] * lag**2)
        if weights == "beta":
            curve = special.softmax(stats.beta.logpdf((lag + 0.5) / 4, *np.exp(b[4:])))
        return b[0] + b[1] * GDP.to_numpy()[1:-1] + (x @ curve) @ b[2:4]

    least = optimize.least_squares(
        lambda b: fitted(b)[:-1] - GDP[2:-1], np.full(6, 0.1), ftol=1e-13
    )
    np.testing.assert_allclose(
        run.estimates("m")["estimates"]["estimate"][:4], least.x[:4], atol=1e-3
    )
    slope = optimize.approx_fprime(least.x, fitted)[-1]
    leverage, dof = slope @ np.linalg.solve(least.jac.T @ least.jac, slope), len(least.fun) - 6
    expected = [fitted(least.x)[-1], np.sqrt(2 * least.cost / (dof - 2) * (1 + leverage))]
    np.testing.assert_allclose(run.forecasts[["mean", "sd"]].iloc[0], expected, atol=1e-3)


@pytest.mark.slow
def test_ar_with_student_t_garch_errors_matches_arch(nowcast):
    rng, y, variance, error = np.random.default_rng(3), np.zeros(1500), 1.0, 0.0
    for t in range(1, len(y)):
        variance = 0.1 + 0.15 * error**2 + 0.75 * variance
        error = np.sqrt(variance * 4 / 6) * rng.standard_t(6)
        y[t] = 1 + 0.5 * y[t - 1] + error
    target = pd.Series(y, pd.period_range(end="2014-11", periods=len(y), freq="M"), name="gdp")
    model = {"kind": "ar", "lags": 1, "errors": "student_t", "variance": "garch", "draws": 20_000}
    run = nowcast({"m": model}, target, horizons=[1, 2, 4])
    start = sm.OLS(y[1:], sm.add_constant(y[:-1])).fit().resid.var()
    peer = arch_model(y, mean="AR", lags=1, dist="t").fit(disp="off", backcast=start)
    table = run.estimates("m")["estimates"]
    np.testing.assert_array_less(
        np.abs(table["estimate"] - peer.params.values), 0.05 * peer.std_err.values
    )
    np.testing.assert_allclose(table["std_error"], peer.std_err, rtol=0.03)
    ahead = peer.forecast(horizon=4)
    np.testing.assert_allclose(run.forecasts["mean"], ahead.mean.iloc[-1, [0, 1, 3]], atol=2e-3)
    np.testing.assert_allclose(
        run.forecasts["sd"] ** 2, ahead.variance.iloc[-1, [0, 1, 3]], rtol=0.03
    )


@pytest.mark.slow
def test_a_direct_ar_regresses_on_the_values_known_at_the_origin(nowcast):
    run = nowcast({"m": {"kind": "ar", "lags": 1, "direct": True}}, horizons=[2])
    y = GDP.to_numpy()[:-1]
    ols = sm.OLS(y[3:], sm.add_constant(y[:-3])).fit(cov_type="HAC", cov_kwds={"maxlags": 2})
    np.testing.assert_allclose(run.forecasts["mean"], ols.params @ [1, y[-1]], atol=1e-5)
    table = run.estimates("m")["estimates"]
    np.testing.assert_allclose(table["std_error"][["constant", "gdp(-3)"]], ols.bse, rtol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "slope"), [("midas", "a"), ("midas_gas", "a on mean 1")])
def test_learnt_extremes_leave_coefficients_near_the_clean_fit(nowcast, kind, slope):
    gdp, monthly = GDP.copy(), MONTHLY.copy()
    gdp.iloc[[60, 61]] += np.array([-20, 15]) * GDP.std()
    monthly.iloc[[181, 184], 0] += np.array([-20, 15]) * MONTHLY["a"].std()
    models = {"m": {"kind": kind, "indicators": ["a"], "extremes": "learn"}}
    clean, shocked = nowcast(models), nowcast(models, gdp, monthly)
    (estimate, error), (moved, _) = (
        r.estimates("m")["estimates"].loc[slope] for r in (clean, shocked)
    )
    assert abs(moved - estimate) < error
    assert (
        abs(shocked.forecasts["mean"] - clean.forecasts["mean"])[0] < clean.forecasts["sd"][0] / 2
    )


def test_too_many_parameters_are_refused_with_the_reason(nowcast):
    model = {"kind": "midas", "indicators": ["*"], "weights": "unrestricted", "lags": {"M": 40}}
    with pytest.raises(InputError, match="too few for 123 parameters"):
        nowcast({"m": model})


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"indicators": ["a"], "mean": "constant", "variance": "constant"}, "nothing to move"),
        ({"likelihood_weight": "cv"}, "weighs the indicators"),
        ({"indicators": ["a"], "likelihood_weight": 2}, "likelihood_weight"),
        ({"indicators": ["a"], "lags": {"X": 3}}, "lags"),
    ],
)
def test_senseless_settings_are_refused(nowcast, keys, message):
    with pytest.raises(InputError, match=message):
        nowcast({"m": {"kind": "midas_gas", **keys}})


@pytest.mark.slow
def test_midas_gas_uses_part_of_a_period_also_between_refits(nowcast):
    gas = {"kind": "midas_gas", "indicators": ["a"], "draws": 200}
    models = {"now": gas, "yearly": gas | {"refit": "year"}, "cut": gas | {"max_iterations": 2}}
    raised = MONTHLY.copy()
    raised.loc["2014-11", "a"] += 3
    before, after = (
        nowcast(models, monthly=m).forecasts.set_index("model") for m in (MONTHLY, raised)
    )
    assert ((after["mean"] - before["mean"])[["now", "yearly"]] > 0.1).all()
    assert abs(before["mean"]["now"] - before["mean"]["yearly"]) < before["sd"]["now"] / 3
    assert before["status"].tolist() == ["ok", "ok", "doubtful: the estimation did not converge"]


@pytest.mark.slow
def test_cross_validation_gives_the_fit_of_the_weight_that_it_picks(nowcast):
    gas = {"kind": "midas_gas", "indicators": ["a"], "variance": "constant", "starts": 2}
    chosen = nowcast({"m": gas | {"likelihood_weight": "cv"}})
    weight = float(chosen.estimates("m")["fit"]["value"]["likelihood_weight"])
    fixed = nowcast({"m": gas | {"likelihood_weight": weight}})
    np.testing.assert_allclose(chosen.forecasts["mean"], fixed.forecasts["mean"], atol=1e-3)


@pytest.mark.slow
def test_zero_returns_missing_days_and_a_negative_price(nowcast):
    rng, days = np.random.default_rng(4), pd.bdate_range("1990-01-01", "2014-11-28")
    price = pd.Series(np.round(30 * np.exp(np.cumsum(0.004 * rng.normal(size=len(days)))), 1), days)
    price = price.drop(price["2014-10-06":"2014-10-24"].index).to_frame("price")
    assert (price.diff() == 0).sum().item() > 1000
    models = {kind: {"kind": kind, "indicators": ["price"]} for kind in ("midas", "midas_gas")}
    price.loc["2010-04-20"] = -37.0
    with pytest.raises(InputError, match="2010-04-20"):
        nowcast(models, monthly=price, series={"price": {"transform": "log_square"}})
    run = nowcast(
        models, monthly=price, series={"price": {"transform": "log_square", "drop": "2010-04-20"}}
    )
    assert np.isfinite(run.forecasts[["mean", "sd"]]).all().all()
    assert any("gap" in row["reason"] for row in run.info["left_out"])


@pytest.mark.slow
def test_the_inflation_likelihoods_equal_an_independent_implementations(data_dir, tmp_path):
    config = tomllib.loads((CONFIGS / "midas_gas_inflation.toml").read_text())
    config["target"] = {"series": "inflation", "horizons": [1]}
    config["backtest"] = {"sample_start": datetime.date(1986, 1, 1)}
    run = jaxnow.nowcast(
        config, "2018-08-31", data_dir=data_dir, out=tmp_path, models=["*MIDAS-GAS*"]
    )
    expected = {
        "t-MIDAS-GASg": -886.61,
        "t-MIDAS-GAS": -918.11,
        "MIDAS-GASg": -901.17,
        "MIDAS-GAS": -941.79,
    }
    found = {name: run.estimates(name)["fit"]["value"]["log_likelihood"] for name in expected}
    assert found == pytest.approx(expected, abs=0.02)
