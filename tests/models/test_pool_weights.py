"""Pools with fixed weights, of the best members, and with an outside forecast."""

import numpy as np
import pytest

import jaxnow
from jaxnow.data.periods import to_day
from tests import economy
from tests.engine.echo import Echo
from tests.models.test_combinations import MEMBERS, nowcast

pytestmark = pytest.mark.usefixtures("no_report")


def test_fixed_weights_and_the_best_members(tmp_path):
    members = MEMBERS | {"far": Echo(shift=30.0), "gone": Echo(absent=(0, to_day("2012-03-01")))}
    pools = {
        "fixed": {"kind": "pool", "weights": {"a": 7, "b": 3}},
        "rest": {"kind": "pool", "weights": {"a": 0.2, "b": 0.2, "gone": 0.6}},
        "best": {"kind": "pool", "members": ["a", "b", "far"], "best": 2, "history": 8},
    }
    config = economy.config(members | pools, "2012-02-29", "2012-03-31")
    config["target"]["horizons"] = [0]
    run = jaxnow.backtest(config, data=economy.releases(), out=tmp_path)
    mean = run.forecasts.query("origin <= '2012-02-29'").set_index("model")["mean"]
    assert mean["fixed"] == pytest.approx(0.7 * mean["a"] + 0.3 * mean["b"])
    assert mean["rest"] == pytest.approx(mean["best"]) == (mean["a"] + mean["b"]) / 2


def test_the_best_member_is_chosen_anew_from_the_errors_known_at_each_origin(tmp_path):
    gdp, monthly = economy.growth()
    gdp[:], gdp["2010Q1":] = np.sin(np.arange(len(gdp))) / 9, 3.0
    members = {"low": Echo(indicators=("c",)), "high": Echo(indicators=("c",), shift=3.0)}
    pool = {"kind": "pool", "members": list(members), "best": 1, "history": 3}
    config = economy.config(members | {"it": pool}, "2010-03-31", "2010-12-31", every="quarter")
    config["target"]["horizons"], monthly["c"] = [0], np.cos(np.arange(len(monthly))) / 9
    run = jaxnow.backtest(
        config | {"extremes": "off"}, data=economy.releases(gdp, monthly), out=tmp_path
    )
    assert list(run.table("weights").query("weight == 1")["member"]) == [
        "low",
        "low",
        "high",
        "high",
    ]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"weights": {"a": 1, "b": -1}}, "not negative"),
        ({"weights": "equl", "members": ["a"]}, "one of equal"),
        ({"weights": {"a": 1}, "members": ["a", "b"]}, "member 'b' no weight"),
        ({"weights": {"a": 1, "bb": 1}, "members": ["a"]}, "'bb', which is no member"),
    ],
)
def test_bad_weights_are_refused(table, message, tmp_path):
    with pytest.raises(jaxnow.InputError, match=message):
        nowcast(MEMBERS | {"it": {"kind": "pool", **table}}, tmp_path)


def test_an_outside_forecast_without_a_spread_keeps_the_pool_its_news_and_week_ahead(tmp_path):
    (tmp_path / "staff.csv").write_text("origin,period,mean\n2012-01-20,2012Q1,4.0\n")
    models = {
        "broad": {"kind": "bridge", "indicators": ["a", "b"]},
        "staff": {"kind": "external", "path": str(tmp_path / "staff.csv")},
        "both": {"kind": "pool", "weights": {"broad": 0.7, "staff": 0.3}},
    }
    run, rows = nowcast(models, tmp_path / "run")
    broad, both = rows.loc["broad"], rows.loc["both"]
    assert both["mean"] == pytest.approx(0.7 * broad["mean"] + 0.3 * 4)
    assert both["sd"] ** 2 == pytest.approx(broad["sd"] ** 2 + 0.21 * (broad["mean"] - 4) ** 2)
    config = economy.config(models) | {"target": {"series": "gdp", "horizons": [0]}}
    given = {"data": economy.releases(), "out": run.path}
    for table in (
        jaxnow.ahead(config, "2012-02-29", days=31, **given),
        jaxnow.news(config, since="2012-02-29", as_of="2012-03-30", **given).query(
            "cause == 'release'"
        ),
    ):
        own, pooled = (table[table["model"] == name]["impact"] for name in ("broad", "both"))
        assert len(own) and own.abs().max() > 0
        np.testing.assert_allclose(pooled, 0.7 * own)
