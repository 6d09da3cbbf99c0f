"""Keys that tune a model move its estimates as the docs say."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import jaxnow
from jaxnow.errors import InputError

NOISE = np.random.default_rng(0).normal(size=(2, 160))


def quarterly(values, name="y"):
    return pd.Series(values, pd.period_range("1980Q1", periods=160, freq="Q"), name=name)


def fit(kind, values, **keys):
    return jaxnow.fit(kind, quarterly(values), extremes="off", **keys)


@pytest.mark.parametrize(("max_lags", "chosen"), [(2, 1), (6, 5)])
def test_bic_looks_no_further_than_max_lags(max_lags, chosen):
    values = lfilter([1], [1, 0, 0, 0, 0, -0.7], NOISE[0])
    found = fit("ar", values, lags="bic", max_lags=max_lags, bands="analytic")
    lags = [f"y(-{lag})" for lag in range(1, chosen + 1)]
    assert list(found.params["coefficients"].index) == [*lags, "constant"]


def test_a_tight_prior_holds_the_first_lag_at_own_lag():
    found = fit("bvar", NOISE[0], own_lag=0.6, tightness=1e-4, draws=100)
    np.testing.assert_allclose(found.params["coefficients"]["y"].iloc[:2], [0.6, 0], atol=1e-3)


def test_a_lower_volatility_discount_follows_a_recent_storm():
    values = NOISE[0] * np.where(np.arange(160) < 145, 1, 5)
    plain = {"ar_lags": 0, "state_discount": 1.0}
    fixed, quick = (
        fit("dlm", values, volatility_discount=discount, **plain).forecast()["sd"].iloc[0]
        for discount in (1.0, 0.85)
    )
    assert fixed == pytest.approx(values.std(), rel=0.05)
    assert quick > 2 * fixed


@pytest.mark.slow
def test_a_small_trend_scale_leaves_the_trend_a_straight_line():
    values = NOISE[0].cumsum() + 0.5 * NOISE[1]
    keys = {"draws": 400, "warmup": 100, "run_on": 1}
    stiff, free = (
        fit("uc", values, trend_scale=scale, **keys).params["trend"]["mean"].diff().std()
        for scale in (1e-4, 1.0)
    )
    assert stiff < 1e-3 and free > 0.1


@pytest.mark.slow
def test_an_optax_optimiser_climbs_at_its_learning_rate():
    values = lfilter([1], [1, -0.8], NOISE[0])
    keys = {"optimiser": "sgd", "starts": 1, "max_iterations": 3, "variance": "constant"}
    slow, quick = (
        fit("midas_gas", values, learning_rate=rate, **keys).params["fit"].squeeze()
        for rate in (1e-6, 0.05)
    )
    assert quick["log_likelihood"] > slow["log_likelihood"] + 1


def test_bfgs_has_no_learning_rate():
    with pytest.raises(InputError, match="no `learning_rate`"):
        fit("midas_gas", NOISE[0], learning_rate=0.1)
