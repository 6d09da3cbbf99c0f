"""monthly.csv: months that follow the indicators, and average to the quarters and the headline."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxnow
from jaxnow.report.headline import briefing_tables

MONTHS = pd.period_range("1995-01", "2015-05", freq="M")
ORIGIN = "2015-06-25"
BRIDGE = {"kind": "bridge", "indicators": ["output", "sales"]}


@pytest.fixture(autouse=True)
def _no_page(monkeypatch):
    monkeypatch.setattr("jaxnow.api.forecast.write_report", lambda run: None)


def economy():
    rng = np.random.default_rng(0)
    steps = rng.normal(0.002, [0.012, 0.008, 0.001], (len(MONTHS), 3))
    monthly = pd.DataFrame(100 * np.exp(steps.cumsum(0)), MONTHS, ["output", "sales", "other"])
    true = monthly["output"] ** 0.3 * monthly["sales"] ** 0.2 * monthly["other"]
    return monthly[["output", "sales"]], true.rename("gdp")


def quarters(months):
    return months.groupby(lambda month: month.asfreq("Q")).mean()


def months_in(folder):
    table = pd.read_csv(folder / "monthly.csv")
    assert list(table) == ["series", "period", "level", "growth", "q05", "q95"]
    assert np.isfinite(table.iloc[:, 2:]).all(axis=None)
    return table.set_index(pd.PeriodIndex(table["period"], freq="M"))


def nowcast(folder, model, gdp=(), target=None, horizons=(0, 1), origin=ORIGIN, **more):
    monthly, true = economy()
    growth = {"transform": "dlog", "scale": 100, "lag_days": 20}
    config = {
        "series": {"output": growth, "sales": growth, "gdp": growth | dict(gdp)},
        "target": {"series": "gdp", "horizons": list(horizons)},
        "models": {"own": model},
    }
    target = quarters(true[:"2015-03"]) if target is None else target
    data = {"monthly": monthly, "target": target.to_frame()}
    return jaxnow.nowcast(config | more, origin, data=data, out=folder)


def assert_averages(run, model, published, rate=lambda levels: 100 * np.log(levels).diff()):
    months = months_in(run.path)
    means, rows = quarters(months["level"]), run.latest[run.latest["model"] == model]
    assert_allclose(means[published.index], published, rtol=1e-12)
    assert str(means.index[-1]) == rows["period"].max() and len(months) == 3 * len(means)
    assert_allclose(rate(means)[list(rows["period"])], rows["mean"], atol=1e-9)
    assert_allclose(months["growth"][1:], 100 * months["level"].pct_change()[1:], atol=1e-9)
    return months


def test_a_bridges_months_follow_the_true_ones_and_their_band_widens_ahead(tmp_path):
    true = economy()[1]
    months = assert_averages(nowcast(tmp_path, BRIDGE), "own", quarters(true[:"2015-03"]))
    growth = 100 * true.pct_change().dropna()
    known = months.loc[growth.index]
    assert known["growth"].corr(growth) > 0.95
    assert growth.between(known["q05"], known["q95"]).mean() > 0.85
    width = months["q95"] - months["q05"]
    assert width["2015-08"] > 1.5 * width["2014-08"] > 0


def test_the_months_average_to_the_judged_figure_and_are_a_sheet_of_the_workbook(tmp_path):
    judgement = [{"period": "2015Q2", "add": -1.5, "why": "a strike"}]
    run = nowcast(tmp_path, BRIDGE, judgement=judgement)
    months = assert_averages(run, "judged", quarters(economy()[1][:"2015-03"]))
    assert_allclose(briefing_tables(run)["monthly"]["level"], months["level"])


@pytest.mark.parametrize(
    ("transform", "rate"),
    [
        ("saar", lambda levels: 100 * ((levels / levels.shift()) ** 4 - 1)),
        ("yoy", lambda levels: 100 * levels.pct_change(4)),
    ],
)
def test_any_kind_of_model_and_rate_has_months_across_a_gap_and_a_skipped_quarter(
    transform, rate, tmp_path
):
    published = quarters(economy()[1][:"2014-12"]).drop(pd.Period("2001Q2"))
    run = nowcast(tmp_path, {"kind": "ar"}, {"transform": transform}, published, horizons=[0])
    assert_averages(run, "own", published, rate)


def test_months_that_are_published_are_not_estimated(tmp_path):
    true = economy()[1]
    run = nowcast(tmp_path, {"kind": "ar"}, {"frequency": "Q", "aggregate": "mean"}, true)
    months = assert_averages(run, "own", quarters(true[:"2015-03"]))
    assert_allclose(months["level"][true.index], true, rtol=1e-8)


def test_a_rate_has_no_months_and_a_users_file_of_that_name_is_kept(tmp_path, warned):
    file, ar = tmp_path / "monthly.csv", {"kind": "ar"}
    nowcast(tmp_path, ar)
    assert file.exists()
    nowcast(tmp_path, ar, {"transform": "diff"})
    assert not file.exists()
    file.write_text("date,sales\n")
    nowcast(tmp_path, ar)
    assert file.read_text() == "date,sales\n" and "Move the file away" in warned()


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "table"), [("dfm", "latent"), ("mfvar", "monthly gdp")])
def test_models_with_latent_months_give_their_own(kind, table, tmp_path):
    true = economy()[1]
    short = {"draws": 100, "run_on": 1} if kind == "mfvar" else {}
    run = nowcast(tmp_path, BRIDGE | {"kind": kind} | short)
    months = assert_averages(run, "own", quarters(true[:"2015-03"]))
    own = 100 * np.expm1(run.estimates("own")[table].iloc[:, 0]["1997-01":"2014-06"] / 300)
    assert_allclose(months.loc["1997-01":"2014-06", "growth"], own, atol=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("end", ["2019-12", "2023-12"])
def test_the_default_recipe_follows_the_uks_official_months(end, data_dir, tmp_path):
    official = pd.read_csv(data_dir / "official/uk_monthly_gdp.csv", index_col=0)[:end]
    official.index = pd.PeriodIndex(official.index, freq="M")
    files = [tmp_path / "gdp.csv", tmp_path / "indicators.csv"]
    quarters(official["gdp"]).to_csv(files[0])
    official.drop(columns="gdp").to_csv(files[1])
    config = tmp_path / "uk.toml"
    config.write_text(jaxnow.init(files, target="gdp"))
    run = jaxnow.nowcast(config, out=tmp_path / "run")
    months = assert_averages(run, "nowcast", quarters(official["gdp"])).loc["2000":"2019"]
    growth = 100 * official["gdp"].pct_change().loc["2000":"2019"]
    correlation, covered = (
        months["growth"].corr(growth),
        growth.between(months["q05"], months["q95"]).mean(),
    )
    assert correlation >= 0.64 and 0.85 <= covered <= 0.96
