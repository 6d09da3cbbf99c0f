"""Targets that follow from other values by arithmetic agree with those values."""

import numpy as np
import pandas as pd
import pytest

import jaxnow
from jaxnow.data import Observed
from jaxnow.data.source import Values

pytestmark = pytest.mark.usefixtures("no_report")

MONTHS = pd.period_range("1995-01", "2019-08", freq="M")
GROWTH, YEARLY = {"transform": "dlog", "scale": 100}, {"transform": "yoy", "scale": 100}


def prices(season=0.0):
    shocks = np.convolve(np.random.default_rng(0).normal(size=len(MONTHS) + 1), [1, 0.5], "valid")
    changes = 0.002 + 0.001 * shocks + season * np.sin(MONTHS.month * 5 * np.pi / 6)
    return pd.Series(100 * np.exp(np.cumsum(changes)), MONTHS, name="p")


def nowcast(tmp_path, index, series, horizons=(-1, 0, 1), **model):
    config = {
        "series": {name: {"column": "p", "lag_days": 15} | keys for name, keys in series.items()},
        "target": {"series": list(series), "horizons": list(horizons)},
        "models": {"m": model or {"kind": "ar"}},
    }
    out = tmp_path / "-".join(series)
    rows = jaxnow.nowcast(config, "2019-09-20", data=index.to_frame(), out=out).forecasts
    return rows.set_index(["series", "period"])


def test_a_yearly_rate_is_its_known_months_and_the_forecasts_of_the_others(tmp_path):
    index = prices()
    months = nowcast(tmp_path, index, {"monthly": GROWTH}).loc["monthly"]
    rates = nowcast(tmp_path, index, {"rate": YEARLY}).loc["rate"]
    levels = index.iloc[-1] * np.exp(months["mean"].cumsum() / 100)
    by_hand = 100 * (levels.to_numpy() / index["2018-09":"2018-10"].to_numpy() - 1)
    np.testing.assert_allclose(rates["mean"], by_hand, atol=2e-3)
    assert rates["sd"].iloc[0] == pytest.approx(months["sd"].iloc[0], rel=0.05)
    # Two months of an MA(1) with 0.5 have a variance of 1 + 1.5², in units of its shocks.
    assert rates["sd"].iloc[1] == pytest.approx(0.1 * np.hypot(1, 1.5), rel=0.15)


def test_the_seasons_that_a_yearly_rate_hides_do_no_harm(tmp_path):
    plain = nowcast(tmp_path / "a", prices(), {"rate": YEARLY})
    seasonal = nowcast(tmp_path / "b", prices(season=0.02), {"rate": YEARLY})
    # Seasons of twenty standard deviations leave less than one behind.
    np.testing.assert_array_less((seasonal["mean"] - plain["mean"]).abs(), plain["sd"])
    np.testing.assert_allclose(seasonal["sd"], plain["sd"], rtol=0.2)


def test_a_yearly_rate_gets_the_coming_months_own_working_days(tmp_path):
    # September 2019 has 21 weekdays, and September 2018 had 20.
    months = pd.period_range(MONTHS[0], "2019-10", freq="M")
    starts = months.union(months + 1).start_time.to_numpy("M8[D]")
    days = pd.Series(np.busday_count(starts[:-1], starts[1:]), months)
    plain = nowcast(tmp_path / "a", prices(), {"rate": YEARLY})["mean"]
    worked = prices(season=0.2) * np.exp(days[MONTHS] / 100)
    found = nowcast(tmp_path / "b", worked.rename("p"), {"rate": YEARLY})["mean"]
    np.testing.assert_allclose(found - plain, days.diff(12)[-2:], atol=0.2)


def test_a_year_agrees_with_its_own_months(tmp_path):
    index, annual = prices(), GROWTH | {"frequency": "A", "aggregate": "mean"}
    rows = nowcast(tmp_path, index, {"monthly": GROWTH, "year": annual}, range(4))
    coming = index.iloc[-1] * np.exp(rows.loc["monthly", "mean"].cumsum() / 100)
    by_hand = 100 * np.log((index["2019"].sum() + coming.sum()) / index["2018"].sum())
    years = rows.loc["year"]
    assert years["mean"].iloc[0] == pytest.approx(by_hand, abs=1e-9)
    assert years["sd"].iloc[0] < 0.1 < years["sd"].iloc[1]


def test_a_missing_base_month_fails_by_name(tmp_path):
    rows = nowcast(tmp_path, prices().drop(pd.Period("2018-09")), {"rate": YEARLY})
    assert "a past value of 'rate'" in rows["status"].iloc[0]
    assert rows["status"].iloc[1] == "ok"


def test_a_sum_of_twelve_months_stays_one_in_a_quarterly_model():
    levels = Values(np.arange(48), np.arange(48.0))
    quarterly = Observed("x", "M", levels, "diff", cumulate=12).coarsened("Q")
    assert quarterly.values.tolist() == [12.0] * 12


@pytest.mark.slow
def test_us_inflation_year_on_year_is_as_good_as_the_monthly_nowcast(data_dir, tmp_path):
    errors = {}
    for name, keys in {"monthly": GROWTH, "rate": YEARLY}.items():
        config = {
            "data": [{"path": "series/CPIAUCSL.csv", "lag_days": 15} | keys],
            "target": {"series": "CPIAUCSL", "horizons": [0]},
            "backtest": {"start": "2015-01-31", "end": "2019-12-31", "sample_start": "1990-01-01"},
            "models": {"ar": {"kind": "ar"}},
        }
        rows = jaxnow.backtest(config, data_dir=data_dir, out=tmp_path / name).forecasts
        errors[name] = np.sqrt(((rows["mean"] - rows["actual"]) ** 2).mean())
    assert errors["rate"] == pytest.approx(errors["monthly"], rel=0.03)


@pytest.mark.slow
def test_the_euro_areas_2009_agrees_with_its_quarters_in_a_factor_model(data_dir, tmp_path):
    indicators = ["ip_total", "ecs_ec_sent_ind", "extra_ea_trade_exp_val", "ret_turnover_defl"]
    files = [data_dir / f"non_us/euro_area_bm14_{name}.csv" for name in ("monthly", "quarterly")]
    config = {
        "data": [{"path": str(file)} | GROWTH for file in files],
        "series": {"year": {"column": "gdp", "frequency": "A", "aggregate": "sum"}},
        "target": {"series": ["gdp", "year"], "horizons": [0, 1]},
        "models": {"dfm": {"kind": "dfm", "indicators": indicators}},
    }
    rows = jaxnow.nowcast(config, "2009-09-30", out=tmp_path).forecasts.set_index("period")
    gdp = jaxnow.read(files[1])["gdp"]
    coming = gdp["2009Q2"] * np.exp(rows.loc[["2009Q3", "2009Q4"], "mean"].cumsum() / 100)
    by_hand = 100 * np.log((gdp["2009Q1":"2009Q2"].sum() + coming.sum()) / gdp["2008"].sum())
    assert rows.loc["2009", "mean"] == pytest.approx(by_hand, abs=1e-9)


def test_a_yearly_rate_has_the_working_days_of_its_own_months(tmp_path):
    months = pd.period_range(MONTHS[0], "2019-10", freq="M")
    days = np.busday_count(*(m.start_time.to_numpy("M8[D]") for m in (months, months + 1)))
    effect = pd.Series(np.exp(0.02 * days), months)
    plain = nowcast(tmp_path / "a", prices(0.1), {"rate": YEARLY})["mean"]
    raw = nowcast(tmp_path / "b", (prices(0.1) * effect).dropna().rename("p"), {"rate": YEARLY})
    # September 2019 has a weekday more than a year before, and October as many.
    expected = (100 + plain.to_numpy()) * np.exp([0.02, 0]) - 100
    np.testing.assert_allclose(raw["mean"], expected, atol=0.2)
