"""Published values stand in every figure, and each figure says what it is."""

import numpy as np
import pandas as pd
import pytest

import jaxnow
from jaxnow.api.study import Study
from jaxnow.report.headline import headlines, set_aside

MONTHS = pd.period_range("2005-01", "2024-12", freq="M")


def nowcast(values, out, as_of=None, **keys):
    config = {
        "series": {"x": {"lag_days": 12, **keys}},
        "target": {"series": "x", "horizons": [0]},
        "models": {"ar": {"kind": "ar"}},
    }
    return jaxnow.nowcast(config, as_of, data=values.rename("x"), out=out)


def views(run):
    return pd.read_csv(run.path / "views.csv", dtype={"period": str})


def prices(growth):
    noise = np.random.default_rng(0).normal(0, 0.1, len(MONTHS))
    return pd.Series(100 * np.exp(np.cumsum(growth + noise) / 100), MONTHS)


def test_a_tax_rise_stays_in_the_yearly_rate(tmp_path):
    cpi = prices(1.75 * (MONTHS == "2024-04"))[:"2024-08"]
    run = nowcast(cpi, tmp_path, transform="yoy", scale=100)
    if_flat = 100 * (cpi["2024-08"] / cpi["2023-09"] - 1)
    assert not set_aside(run) and run.latest["mean"].item() == pytest.approx(if_flat, abs=0.05)
    assert if_flat > 1.2 and "adjusted" not in views(run)
    assert "adjusted" not in next(headlines(run)).sentence


def test_an_adjusted_target_is_called_so_beside_the_figure_that_will_be_published(tmp_path):
    hicp = prices(np.where(MONTHS.month == 1, -0.9, 0.25))
    run = nowcast(hicp, tmp_path, adjust="seasonal", transform="dlog", scale=100)
    table, lead = views(run).set_index(["view", "adjusted"]), next(headlines(run))
    month = table.loc["period"]
    assert month["mean"].to_dict() == pytest.approx({True: 0.154, False: -0.9}, abs=0.06)
    assert month.loc[False, "p_negative"] > 0.99 > 0.2 > month.loc[True, "p_negative"]
    # The published yearly rate is that month's growth on eleven published ones.
    yearly = hicp["2024-12"] / hicp["2024-01"] * (100 + month.loc[False, "mean"]) - 100
    assert table.loc[("year_on_year", False), "mean"] == pytest.approx(yearly)
    assert table.loc[("target", True), "mean"] == pytest.approx(lead.row["mean"], abs=0.002)
    assert "on the month before, seasonally adjusted" in lead.sentence
    assert f"published, it is {table.loc[('target', False), 'mean']:.2f}% (" in lead.sentence


def test_an_adjusted_rate_is_given_as_it_will_be_published_too(tmp_path):
    rate = (prices(0) - 90) * (1 + 0.1 * (MONTHS.month == 1))
    lead = next(headlines(nowcast(rate, tmp_path, adjust="seasonal", transform="diff")))
    assert lead.views.empty and abs(lead.row["mean"]) < 0.1
    assert lead.unadjusted["mean"] == pytest.approx(0.1 * rate.iloc[-1], abs=0.1)
    assert "seasonally adjusted" in lead.sentence and "as it will be published" in lead.sentence


def us_config(*columns):
    return {
        "data": [
            {"path": "series/GDPC1.csv", "transform": "dlog", "scale": 100, "lag_days": 30},
            {"path": "fred/fred_md_2026-02.csv", "columns": columns},
        ],
        "target": {"series": "GDPC1", "horizons": [0]},
        "models": {"bridge": {"kind": "bridge", "indicators": columns}},
    }


def test_the_fall_of_2020_stays_in_the_views_beside_one_quiet_indicator(data_dir, tmp_path):
    run = jaxnow.nowcast(us_config("HOUST"), "2020-09-30", data_dir=data_dir, out=tmp_path)
    gdp, growth = jaxnow.read(data_dir / "series/GDPC1.csv")["GDPC1"], views(run).set_index("view")
    yearly = gdp["2020Q2"] / gdp["2019Q3"] * (100 + growth.loc["period", "mean"]) - 100
    assert growth.loc["year_on_year", "mean"] == pytest.approx(yearly) and -11 < yearly < -5
    assert not set_aside(run)


TEN = ["INDPRO", "PAYEMS", "UNRATE", "HOUST", "RPI"]
TEN += ["RETAILx", "CPIAUCSL", "FEDFUNDS", "M2SL", "OILPRICEx"]


@pytest.mark.parametrize(("columns", "year"), [(TEN, 1974), (["INDPRO", "FEDFUNDS", "RPI"], 2021)])
def test_the_oil_shock_and_the_jumps_in_income_are_believed(data_dir, columns, year):
    data = Study.open(us_config(*columns), data_dir=data_dir).plan.dataset
    for day in pd.date_range(f"{year}-01-01", periods=18, freq="ME"):
        assert not data.as_of(day).set_aside


@pytest.mark.slow
@pytest.mark.parametrize("name", ["us_accounts", "us_cpi"])
def test_the_us_studies_lose_no_value(data_dir, name, request):
    study = Study.open(request.config.rootpath / f"configs/{name}.toml", data_dir=data_dir)
    assert "believe" not in study.file.read_text()
    for origin in study.backtest_origins():
        assert not study.plan.dataset.as_of(origin, study.plan.used).set_aside
