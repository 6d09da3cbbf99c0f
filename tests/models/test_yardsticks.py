"""`random_walk` and `mean` against their textbook formulas."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxnow

pytestmark = pytest.mark.usefixtures("no_report")

MONTHS = pd.period_range("1900-01", periods=1000, freq="M")
WALK = pd.Series(np.random.default_rng(0).normal(0, 2, 1000).cumsum(), MONTHS, name="y")


@pytest.fixture(scope="module")
def rows(tmp_path_factory, no_report):
    models = {
        "walk": {"kind": "random_walk"},
        "year": {"kind": "random_walk", "periods": 12},
        "mean": {"kind": "mean", "window": 30},
    }
    config = {"extremes": "off", "target": {"series": "y", "horizons": [0, 1, 2, 3]}}
    run = jaxnow.nowcast(
        {"extremes": "off"} | config | {"models": models},
        data=WALK,
        out=tmp_path_factory.mktemp("run"),
    )
    return dict(iter(run.forecasts.groupby("model")))


def test_the_random_walk_repeats_the_last_value_and_widens_as_the_root_of_the_horizon(rows):
    np.testing.assert_allclose(rows["walk"]["mean"], WALK.iloc[-1])
    exact = stats.t(999, WALK.iloc[-1], np.sqrt((WALK.diff() ** 2).mean()))
    assert rows["walk"]["q95"].iloc[0] == pytest.approx(exact.ppf(0.95))
    np.testing.assert_allclose(rows["walk"]["sd"], 2 * np.sqrt([1, 2, 3, 4]), rtol=0.08)


def test_atkeson_and_ohanians_forecast_is_the_last_years_mean(rows):
    np.testing.assert_allclose(rows["year"]["mean"], WALK.iloc[-12:].mean())
    errors = (WALK - WALK.rolling(12).mean().shift(2)).dropna()
    exact = stats.t(len(errors) / 2, 0, np.sqrt((errors**2).mean()))
    assert rows["year"]["sd"].iloc[1] == pytest.approx(exact.std())


def test_the_mean_has_the_flat_priors_predictive(rows):
    sample = WALK.iloc[-30:]
    exact = stats.t(29, sample.mean(), sample.std() * np.sqrt(1 + 1 / 30))
    np.testing.assert_allclose(rows["mean"][["q05", "q50"]], [exact.ppf([0.05, 0.5])] * 4)
