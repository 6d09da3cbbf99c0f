"""Models that differ only in numbers share a program, and keep their own forecasts."""

import numpy as np
import pytest

import jaxnow
from jaxnow.engine import members, narrow
from tests import economy

pytestmark = pytest.mark.usefixtures("no_report")


@pytest.fixture
def names(monkeypatch):
    """Of the programs that are asked for."""
    asked, compiled = set(), narrow.compiled

    def recording(name, *arguments):
        asked.add(name)
        return compiled(name, *arguments)

    monkeypatch.setattr(narrow, "compiled", recording)
    return asked


def nowcast(models, out):
    return jaxnow.nowcast(economy.config(models), "2014-05-20", data=economy.releases(), out=out)


def test_a_grid_of_autoregressions_compiles_once(tmp_path, names):
    grid = {"lags": [1, 2, 3, 4], "window": [30, 40]}
    run = nowcast({"ar-{lags}-{window}": {"kind": "ar", "grid": grid}}, tmp_path)
    assert len(names) == 2  # `fit` and `predict`
    assert run.latest.query("horizon == 0")["mean"].nunique() == 8
    for lags in grid["lags"]:
        assert len(run.estimates(f"ar-{lags}-30")["coefficients"]) == lags + 1


def test_each_discount_factor_reaches_its_own_forecast_and_tables(tmp_path, names):
    models = {str(one): {"kind": "dlm", "state_discount": one} for one in (1.0, 0.9)}
    run = nowcast(models, tmp_path)
    assert len(names) == 3  # and `smoothed`
    fixed, drifting = (np.ptp(run.estimates(name)["coefficients"], axis=0) for name in models)
    assert fixed.max() < 1e-9 and drifting.min() > 0.05
    assert run.latest.query("horizon == 0")["mean"].nunique() == 2


@pytest.mark.slow
def test_many_tasks_to_a_call_give_the_same_forecasts_and_see_nothing_later(
    tmp_path, monkeypatch, names
):
    bridge = {"kind": "bridge", "indicators": ["a", "b", "c"]}
    pool = {
        "kind": "pool",
        "members": ["one", "two"],
        "average": "quantile",
        "calibrate": True,
        "history": 8,
    }
    models = {"ar": {"kind": "ar", "bands": "analytic"}, "one": bridge, "two": bridge | {"lags": 1}}
    config = economy.config(models | {"pool": pool}, end="2012-06-30")
    data = economy.releases()
    few = jaxnow.backtest(config, data=data, out=tmp_path / "few").forecasts
    assert not any("in turn" in str(name) for name in names)
    monkeypatch.setattr(members, "_MANY", 1)
    data.loc[data["vintage"] > "2012-03-31", "value"] = 1e6
    many = jaxnow.backtest(config, data=data, out=tmp_path / "many").forecasts
    assert sum("in turn" in str(name) for name in names) >= 6
    found, expected = (rows.query("origin <= '2012-03-31'")[["mean", "sd"]] for rows in (many, few))
    np.testing.assert_allclose(found, expected, rtol=1e-10)
