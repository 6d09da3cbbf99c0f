import numpy as np
import pandas as pd
import pytest

import jaxnow
from jaxnow.cli import main
from jaxnow.report.news_plots import news_waterfall
from jaxnow.runs.spreadsheet import read_csv
from tests import economy

pytestmark = pytest.mark.usefixtures("no_report")

STACKED = {"kind": "stacked_bvar", "indicators": ["a", "b", "c"], "draws": 1000}
MIDAS = {"kind": "midas", "indicators": ["a", "b"], "weights": "almon"}
MODELS = {"ar": {"kind": "ar"}, "midas": MIDAS, "stacked": STACKED}
DATA = economy.releases()


@pytest.fixture(scope="module", autouse=True)
def _no_pictures():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("jaxnow.api.news.write_report", lambda run: run.path / "report.html")
        patch.setattr("matplotlib.figure.Figure.savefig", lambda _, path, **__: path.touch())
        yield patch


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    """One folder for most tests, so that they share their fits."""
    return tmp_path_factory.mktemp("news")


def means(config, day, period, out, data=DATA):
    rows = jaxnow.nowcast(config, day, data=data, out=out).latest
    return rows[rows["period"] == period].set_index("model")["mean"]


def assert_sums_to(table, move):
    assert set(table["model"]) == set(move.index)
    np.testing.assert_allclose(table.groupby("model")["impact"].sum()[move.index], move, atol=1e-9)


@pytest.fixture(scope="module")
def table(out):
    return jaxnow.news(economy.config(MODELS), "2012-01-31", "2012-03-20", data=DATA, out=out)


def test_impacts_sum_to_the_move_between_the_two_nowcasts(table, out):
    config = economy.config(MODELS)
    before, after = (means(config, day, "2012Q1", out) for day in ("2012-01-31", "2012-03-20"))
    assert_sums_to(table, after - before)
    assert set(table["cause"]) == {"release", "revision", "refit"}
    assert set(table["target_period"]) == {"2012Q1"}


def test_releases_come_in_calendar_order(table):
    rows = table.query("model == 'midas' and cause == 'release'")
    assert list(zip(rows["released"], rows["series"], rows["period"], strict=True)) == [
        ("2012-02-04", "gdp", "2011Q4"),
        ("2012-02-12", "a", "2012-01"),
        ("2012-02-12", "b", "2012-01"),
        ("2012-03-12", "a", "2012-02"),
        ("2012-03-12", "b", "2012-02"),
    ]
    assert (rows["impact"].abs() > 1e-6).all() and rows["weight"].isna().all()


def test_a_linear_model_gives_expected_values_surprises_and_weights(table):
    rows = table.query("model == 'stacked' and cause == 'release'")
    assert len(rows) == 7 and rows["weight"].notna().all()
    np.testing.assert_allclose(rows["value"] - rows["expected"], rows["surprise"])
    np.testing.assert_allclose(rows["weight"] * rows["surprise"], rows["impact"])
    weight = rows.set_index(["series", "period"])["weight"]
    assert weight["a", "2012-01"] > 0.1 > 0 > weight["c", "2012-01"]


@pytest.mark.slow
def test_without_a_refit_between_the_dates_none_is_booked(out):
    config = economy.config(MODELS, refit="year")
    found = jaxnow.news(config, "2012-01-31", "2012-02-20", data=DATA, out=out)
    before, after = (means(config, day, "2012Q1", out) for day in ("2012-01-31", "2012-02-20"))
    assert_sums_to(found, after - before)
    assert "refit" not in set(found.query("model != 'midas'")["cause"])


def test_a_period_that_has_come_out_moves_to_its_value(out):
    config = economy.config(MODELS)
    found = jaxnow.news(config, "2012-01-31", "2012-02-20", period="2011Q4", data=DATA, out=out)
    value = DATA.set_index(["series", "vintage"])["value"]["gdp"][pd.Timestamp("2012-02-04")]
    assert_sums_to(found, value - means(config, "2012-01-31", "2011Q4", out))
    rows = found.query("model == 'stacked' and cause == 'release'")
    assert list(rows["weight"]) == list(1.0 * (rows["series"] == "gdp"))


@pytest.mark.slow
def test_a_period_beyond_the_earlier_horizons_starts_from_its_forecast(out):
    wide = economy.config({"ar": MODELS["ar"]})
    narrow = wide | {"target": {"series": "gdp", "horizons": [-1, 0]}}
    found = jaxnow.news(narrow, "2012-03-20", "2012-05-20", data=DATA, out=out)
    before, after = (means(wide, day, "2012Q2", out) for day in ("2012-03-20", "2012-05-20"))
    assert_sums_to(found, after - before)


@pytest.mark.parametrize("period", ["1995-03-31", "2011-12-31"])
def test_a_vintage_that_only_revises_one_value_is_all_revision(out, period):
    extra = {"series": "a", "period": pd.Timestamp(period), "vintage": pd.Timestamp("2012-01-25")}
    data = pd.concat([DATA, pd.DataFrame([extra | {"value": 4.0}])])
    config = economy.config({"midas": MIDAS, "stacked": STACKED})
    found = jaxnow.news(config, "2012-01-20", "2012-01-31", period="2012Q1", data=data, out=out)
    assert (
        found[["series", "period", "cause"]].values.tolist() == [["a", period[:7], "revision"]] * 2
    )
    before, after = (means(config, d, "2012Q1", out, data) for d in ("2012-01-20", "2012-01-31"))
    assert_sums_to(found, after - before)
    assert (found["impact"].abs() > 1e-6).all()


def test_the_same_vintage_twice_gives_an_empty_table(out):
    found = jaxnow.news(economy.config(MODELS), "2012-01-20", "2012-01-31", data=DATA, out=out)
    assert found.empty and list(found)[:5] == ["model", "series", "period", "cause", "impact"]
    assert list(pd.read_csv(out / "news.csv")) == list(found)


@pytest.mark.parametrize("transform", ["level", "dlog"])
def test_a_new_base_is_no_news(out, transform):
    data = DATA.copy()
    data.loc[data["series"] == "a", "value"] += 20
    old = data.query("series == 'a' and vintage <= '2012-02-01'").sort_values("vintage")
    again = old.groupby("period").tail(1).assign(vintage=pd.Timestamp("2012-02-01"))
    rebased = pd.concat([data, again], ignore_index=True)
    rebased.loc[(rebased["series"] == "a") & (rebased["vintage"] >= "2012-02-01"), "value"] *= 1000
    config = economy.config({"stacked": STACKED}) | {"series": {"a": {"transform": transform}}}
    plain, found = (
        jaxnow.news(config, "2012-01-31", "2012-02-20", data=one, out=out)
        for one in (data, rebased)
    )
    assert len(found) == len(plain)
    np.testing.assert_allclose(found["impact"], plain["impact"], atol=1e-6)


def test_a_combination_has_its_members_news_and_that_of_its_weights(out):
    pools = {
        name: {"kind": "pool", "members": ["ar", "stacked"], "weights": weights, "history": 4}
        for name, weights in (("equal", "equal"), ("learnt", "inverse_mse"))
    }
    config = economy.config({"ar": MODELS["ar"], "stacked": STACKED, **pools})
    found = jaxnow.news(config, "2012-01-31", "2012-02-20", data=DATA, out=out)
    before, after = (means(config, day, "2012Q1", out) for day in ("2012-01-31", "2012-02-20"))
    assert_sums_to(found, after - before)
    causes = found.pivot_table("impact", "model", "cause", "sum", 0.0)
    np.testing.assert_allclose(causes.loc["equal"], causes.loc[["ar", "stacked"]].mean(), atol=1e-9)
    assert abs(causes.loc["learnt", "weights"]) > 1e-6


def test_a_new_forecast_in_a_file_is_a_release(tmp_path):
    rows = "published,period,mean,sd\n2012-01-15,2012Q1,2.0,1.0\n2012-01-25,2012Q1,3.0,1.0\n"
    (tmp_path / "survey.csv").write_text(rows)
    survey = {"kind": "external", "path": str(tmp_path / "survey.csv")}
    pool = {"kind": "pool", "members": ["ar", "survey"], "weights": "equal", "history": 0}
    config = economy.config({"ar": MODELS["ar"], "survey": survey, "pool": pool})
    found = jaxnow.news(config, "2012-01-20", "2012-01-31", data=DATA, out=tmp_path / "run")
    assert found[["series", "cause"]].values.tolist() == [["survey", "release"]] * 2
    assert_sums_to(found, pd.Series({"survey": 1.0, "pool": 0.5}))


class Downloads:
    """Files without vintages, which each download overwrites."""

    def __init__(self, folder, refit="origin"):
        self.folder, self.config, self.run = folder, folder / "config.toml", folder / "run"
        self.config.write_text(
            '[[data]]\npath = "gdp.csv"\nlag_days = 35\n[[data]]\npath = "monthly.csv"\n'
            'lag_days = 12\n[target]\nseries = "gdp"\nhorizons = [-1, 0, 1]\n'
            f'[backtest]\nrefit = "{refit}"\n[models."=stacked"]\nkind = "stacked_bvar"\n'
            'indicators = ["a", "b", "c"]\ndraws = 1000\n'
        )

    def write(self, last, revision=0.0):
        gdp, monthly = economy.growth()
        monthly.loc["2011-11", "b"] += revision
        gdp[:"2011Q4"].rename_axis("date").to_csv(self.folder / "gdp.csv")
        monthly[:last].rename_axis("date").to_csv(self.folder / "monthly.csv")

    def mean(self):
        rows = jaxnow.nowcast(self.config, out=self.run).latest
        return rows[rows["period"] == "2012Q1"].set_index("model")["mean"]


@pytest.mark.parametrize("refit", ["origin", pytest.param("year", marks=pytest.mark.slow)])
def test_a_stored_nowcast_shows_revisions_in_files_that_were_overwritten(tmp_path, refit):
    files = Downloads(tmp_path, refit)
    files.write("2012-01")
    before = files.mean()
    assert jaxnow.news(files.config, files.run, out=files.run).empty
    files.write("2012-01", revision=3.0)
    revised = jaxnow.news(files.config, str(files.run), out=files.run)
    assert revised[["series", "period", "cause"]].values.tolist() == [["b", "2011-11", "revision"]]
    files.write("2012-02", revision=3.0)
    found = jaxnow.news(files.config, jaxnow.load_run(files.run), out=files.run)
    assert_sums_to(found, files.mean() - before)
    assert list(found.query("cause == 'release'")["period"]) == ["2012-02"] * 3
    assert found["impact"][0] == pytest.approx(revised["impact"][0])
    first = jaxnow.load_run(files.run).info["records"][0]["id"]
    again = jaxnow.news(files.config, files.run / "records" / first, out=files.run)
    pd.testing.assert_frame_equal(again, found)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"since": "2012-04-30"}, "is after the later date"),
        ({"since": "last week"}, "neither a date nor a folder"),
        ({"since": "2012-02-30"}, "not a date"),
        ({"since": "."}, "not a run folder"),
        ({"since": "1991-06-30"}, "on 1991-06-30, the target 'gdp' is too short"),
        ({"period": "2012-01"}, "Write it like 2012Q1"),
        ({"period": "2100Q1"}, "more than 120 periods"),
        ({"period": "1980Q1"}, "before its start"),
        ({"target": "gpd"}, "Did you mean 'gdp'"),
    ],
)
def test_bad_input_is_refused_with_its_remedy(out, options, message):
    options = {"since": "2012-01-31", "as_of": "2012-03-20"} | options
    with pytest.raises(jaxnow.InputError, match=message):
        jaxnow.news(economy.config({"ar": MODELS["ar"]}), data=DATA, out=out, **options)


def test_the_waterfall_runs_from_one_nowcast_to_the_other(table):
    bars = news_waterfall(table, "stacked").axes[0].patches
    first = table.query("model == 'stacked'").iloc[0]
    assert bars[0].get_x() == pytest.approx(first["before"])
    assert bars[-1].get_x() + bars[-1].get_width() == pytest.approx(first["after"])


def test_the_command_prints_and_writes_the_table_and_its_plots(tmp_path, capsys, _no_pictures):
    _no_pictures.undo()
    files = Downloads(tmp_path)
    files.write("2012-02")
    with pytest.raises(SystemExit, match="0"):
        main(["news", str(files.config), "--since", "2012-02-20", "--out", str(files.run)])
    assert "=stacked: gdp in 2012Q1 went from" in capsys.readouterr().out
    assert "\n'=stacked,a,2012-02,release," in (files.run / "news.csv").read_text()
    assert set(read_csv(files.run / "news.csv", ("model",))["model"]) == {"=stacked"}
    assert (files.run / "news.png").read_bytes().startswith(b"\x89PNG")
    assert "Why the nowcast moved" in (files.run / "report.html").read_text()
