"""What `init` and then `nowcast` give on files that once made them give confident nonsense."""

import tomllib

import numpy as np
import pandas as pd
import pytest

import jaxnow
from jaxnow.api.demo import EXAMPLE
from jaxnow.cli import main

FIGURES = ["mean", "q05", "q95"]


def example(name, index):
    table = pd.read_csv(EXAMPLE / f"{name}.csv", index_col=0)
    return table.set_axis(pd.PeriodIndex(table.index, freq=index))


def plain(first="1990-01", last="2019-08", last_quarter="2019Q2"):
    """US GDP, and four monthly series that run two months into the next quarter."""
    monthly = example("monthly", "M").loc[first:last, ["PAYEMS", "INDPRO", "RETAILx", "TB3MS"]]
    return example("gdp", "Q").loc[first:last_quarter], monthly


@pytest.fixture(scope="module")
def nowcast(tmp_path_factory):
    """The headline's rows by period, the run, and the config."""

    def run(*frames, target="GDPC1", as_of=None, edit=lambda config: None):
        frames = list(frames)
        config = tomllib.loads(jaxnow.init(frames, target))
        edit(config)
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr("jaxnow.api.forecast.write_report", lambda run: None)
            patch.setattr("jaxnow.api.forecast.brief", lambda *_: None)
            found = jaxnow.nowcast(config, as_of, data=frames, out=tmp_path_factory.mktemp("run"))
        assert set(found.latest["status"]) == {"ok"}
        return found.latest.query("model == 'nowcast'").set_index("period"), found, config

    return run


@pytest.fixture(scope="module")
def usual(nowcast):
    return nowcast(*plain())[0]


def set_aside(run):
    notes = pd.DataFrame(run.info["left_out"], columns=["series", "reason"])
    return dict(notes[notes["reason"].str.startswith("set aside")].to_numpy())


def test_plain_files_give_a_plain_answer_whose_band_widens(usual):
    assert usual.loc["2019Q3", "mean"] == pytest.approx(0.62, abs=0.12)
    assert np.all(np.diff(usual["q95"] - usual["q05"]) > 0) and len(usual) > 1


@pytest.mark.parametrize(
    ("series", "since", "factor"),
    [
        ("PAYEMS", "2019-08", 10),
        ("PAYEMS", "2019-08", 0),
        ("PAYEMS", "2019-08", None),
        ("RETAILx", "2019-08", 0.5),
        ("INDPRO", "2019-08", 1.2),
        ("INDPRO", "2019-07", 1.2),
    ],
)
def test_a_faulty_value_is_set_aside(nowcast, usual, series, since, factor):
    gdp, monthly = plain()
    monthly.loc[since:, series] = 9999 if factor is None else monthly[series][since:] * factor
    rows, run, _ = nowcast(gdp, monthly)
    assert rows.loc["2019Q3", "mean"] == pytest.approx(usual.loc["2019Q3", "mean"], abs=0.1)
    assert list(set_aside(run)) == [series] and since in set_aside(run)[series]
    assert run.latest["mean"].between(0, 1.2).all()


@pytest.mark.slow
def test_the_screen_and_the_page_name_the_cell(tmp_path, monkeypatch, capsys):
    gdp, monthly = plain()
    monthly.loc["2019-08", "PAYEMS"] *= 10
    monkeypatch.chdir(tmp_path)
    gdp.to_csv("gdp.csv"), monthly.to_csv("monthly.csv")
    (tmp_path / "us.toml").write_text(jaxnow.init(["gdp.csv", "monthly.csv"], "GDPC1"))
    capsys.readouterr()
    with pytest.raises(SystemExit, match="0"):
        main(["nowcast", "us.toml"])
    for text in ("".join(capsys.readouterr()), (tmp_path / "runs/us/report.html").read_text()):
        words = ("PAYEMS", "2019-08", "set aside")
        assert any(all(word in line for word in words) for line in text.splitlines())


def test_the_user_can_overrule_it(nowcast, usual):
    gdp, monthly = plain()
    monthly.loc["2019-08", "INDPRO"] *= 0.8

    def believe(config):
        config["series"]["INDPRO"]["believe"] = ["2019-08"]

    rows, run, _ = nowcast(gdp, monthly, edit=believe)
    # One month of one series, which the others contradict, need not make a recession.
    assert not set_aside(run) and rows.loc["2019Q3", "mean"] < usual.loc["2019Q3", "mean"] - 0.3


def test_missing_value_codes_in_the_targets_past_change_little(nowcast, usual, warned):
    gdp, monthly = plain()
    gdp.loc["1990Q2":"1990Q3"] = -999
    rows, _, config = nowcast(gdp, monthly)
    assert config["series"]["GDPC1"]["transform"] == "dlog" and "1990Q2" in warned()
    np.testing.assert_allclose(rows["mean"], usual["mean"], atol=0.03)


def test_april_2020_is_believed(nowcast):
    rows, run, _ = nowcast(*plain(last="2020-04", last_quarter="2020Q1"), as_of="2020-05-31")
    assert not set_aside(run) and rows.loc["2020Q2", "mean"] < -5
    assert rows.loc["2020Q2", "q95"] - rows.loc["2020Q2", "q05"] > 4


def test_a_new_regime_is_followed(nowcast):
    gdp, monthly = plain()
    growth = np.where(np.arange(len(gdp)) < len(gdp) - 10, 2, 12)
    growth = growth + 0.6 * np.random.default_rng(0).normal(size=len(gdp))
    gdp["GDPC1"] = 100 * np.exp(np.cumsum(growth) / 100)
    rows, run, _ = nowcast(gdp, monthly)
    assert not set_aside(run) and rows["mean"].between(11, 13).all()
    assert 10 < rows.loc["2019Q3", "q05"] < 12 < rows.loc["2019Q3", "q95"] < 15


def test_a_rate_that_leaves_zero_does_not_blow_up_the_band(nowcast):
    gdp, monthly = plain("2014-10", "2022-09", "2022Q2")
    monthly = monthly.drop(columns="TB3MS")
    rate = pd.Series(0.0, monthly.index)
    rate[:"2016-02"], rate["2022-07":"2022-08"], rate["2022-09"] = 0.05, 0.5, 1.25
    without, _, _ = nowcast(gdp, monthly)
    rows, run, _ = nowcast(gdp, monthly.assign(MRO=rate))
    assert not set_aside(run)
    np.testing.assert_allclose(rows[FIGURES], without[FIGURES], atol=0.5)


def test_the_order_of_files_and_columns_changes_nothing(nowcast, usual):
    gdp, monthly = plain()
    rows, _, _ = nowcast(monthly.iloc[:, :1:-1], gdp, monthly.iloc[:, 1::-1])
    pd.testing.assert_frame_equal(rows[FIGURES], usual[FIGURES], check_exact=True)


@pytest.mark.slow
@pytest.mark.usefixtures("no_report")
def test_late_starting_noise_does_no_harm_and_fails_no_origin(tmp_path):
    rng = np.random.default_rng(1)
    months = pd.period_range("2008-01", "2023-08", freq="M")
    monthly = pd.DataFrame({"widgets": 100 * np.exp(np.cumsum(rng.normal(0.1, 0.6, 188)) / 100)})
    for number in range(1, 10):
        late = np.arange(188) >= 90 + 8 * number
        monthly[f"late{number}"] = np.where(late, rng.normal(50, 2, 188), np.nan)
    monthly.index = months
    quarters = monthly["widgets"][:-2].groupby(months[:-2].asfreq("Q")).mean()
    gdp = (50 * quarters * np.exp(np.cumsum(rng.normal(0, 0.1, 62)) / 100)).rename("gdp")
    run = jaxnow.backtest(jaxnow.init([gdp, monthly], "gdp"), out=tmp_path)
    assert set(run.forecasts["status"]) == {"ok"}
    rows = run.forecasts.query("position == 3").dropna(subset="actual")
    rmse = ((rows["mean"] - rows["actual"]) ** 2).groupby(rows["model"]).mean() ** 0.5
    assert rmse["nowcast"] < min(0.35, rmse["ar"] / 2)
    assert run.scores.query("position == 3")["n"].eq(rows["period"].nunique()).all()
    reasons = {(row["series"], row["reason"]) for row in run.info["left_out"]}
    assert ("late9", "left out: too short") in reasons


@pytest.mark.slow
@pytest.mark.parametrize("large_data", [False, True])
def test_no_member_strays_on_monthly_weekly_and_daily_data(nowcast, large_data, request):
    frames = [example("gdp", "Q")[:"2022Q2"], example("monthly", "M")[:"2022-07"]]
    frames.append(example("oil", "D")[:"2022-08-18"])
    if large_data:
        folder = request.getfixturevalue("data_dir") / "series"
        claims = pd.read_csv(folder / "ICSA.csv", index_col=0, parse_dates=True)
        options = {"header": 5, "index_col": 0, "parse_dates": True, "na_values": "ND"}
        yields = pd.read_csv(folder / "FRB_H15_treasury_daily.csv", **options)
        frames += [claims[:"2022-08-13"], yields.iloc[:, [1, 4, 6, 8]][:"2022-08-18"]]
    rows, run, _ = nowcast(*frames, as_of="2022-08-19")
    assert not set_aside(run) and run.latest["mean"].between(-0.3, 1.3).all()
    assert rows.loc["2022Q4", "p_negative"] < 0.4


@pytest.mark.slow
def test_the_embedded_examples_bands_widen(nowcast):
    rows, _, _ = nowcast(example("gdp", "Q"), example("monthly", "M"), example("oil", "D"))
    assert len(rows) > 1 and np.all(np.diff(rows["q95"] - rows["q05"]) > 0)


@pytest.mark.slow
def test_an_annual_target_takes_a_daily_indicator(nowcast):
    rng = np.random.default_rng(2)
    days = pd.bdate_range("2005-01-03", "2023-09-15")
    price = pd.Series(50 * np.exp(np.cumsum(rng.normal(0, 0.01, len(days)))), days, name="price")
    means = price.groupby(days.to_period("Y")).mean()
    growth = 1.5 + 10 * np.log(means).diff().fillna(0) + rng.normal(0, 0.2, 19)
    output = (100 * np.exp(growth.cumsum() / 100)).rename("output")
    rows, _, _ = nowcast(output[:-1], price, target="output")
    assert rows.loc["2023", "q05"] < growth.iloc[-1] < rows.loc["2023", "q95"]
    assert rows.loc["2023", "sd"] < 0.7 * growth.std()


@pytest.mark.slow
def test_a_target_alone_gets_a_nowcast_too(nowcast):
    rows, _, _ = nowcast(plain()[0])
    assert rows["mean"].between(0.3, 0.9).all() and rows["sd"].between(0.3, 0.9).all()
