"""A bridge on hundreds of series."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxnow
from jaxnow.kernels.bridge import filling


def test_skipping_whole_and_empty_months_changes_no_conditional(x64):
    rng = np.random.default_rng(0)
    covariance, seen = np.eye(80), np.zeros((3, 80), bool)  # the last ten are padding
    covariance[:70, :70] = np.cov(rng.normal(size=(70, 200)))
    seen[0, :70], seen[1, :70] = True, rng.random(70) < 0.5
    found, expected = (
        form(jnp.asarray(covariance), jnp.asarray(seen))
        for form in (filling.conditional, filling._conditional)
    )
    np.testing.assert_allclose(found, expected, atol=1e-12)


@pytest.mark.slow
def test_1250_series_get_an_answer_with_its_views(tmp_path, warned):
    rng, months = np.random.default_rng(0), pd.period_range(end="2019-08", periods=308, freq="M")
    factor = rng.normal(size=(308, 1))
    monthly = pd.DataFrame(factor + rng.normal(size=(308, 1250)), months).add_prefix("x")
    monthly.iloc[-1, ::2] = np.nan
    growth = pd.Series(0.5 + factor[:, 0], months).groupby(months.asfreq("Q")).mean()
    gdp = 100 * np.exp(growth.cumsum() / 100).rename("gdp").iloc[:-1]
    config = {
        "series": {"gdp": {"transform": "dlog", "scale": 100}},
        "target": {"series": "gdp", "horizons": [0, 1]},
        "models": {"all": {"kind": "bridge", "indicators": ["*"]}},
    }
    run = jaxnow.nowcast(config, data={"gdp": gdp, "monthly": monthly}, out=tmp_path)
    mean = run.latest.set_index("period")["mean"]["2019Q3"]
    assert mean == pytest.approx(0.5 + factor[-2:].sum() / 3, abs=0.15)
    views = pd.read_csv(tmp_path / "views.csv").set_index(["view", "period"])["mean"]
    assert views["period", "2019Q3"] == pytest.approx(mean, abs=0.02)
    assert ("calendar_year", "2019") in views and "`news` and `ahead`" in warned()
