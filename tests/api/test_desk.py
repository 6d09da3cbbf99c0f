"""A desk's real weeks: true dates, the period that matters, the published record, and judgement."""

import html
import io
import re
import shutil
import tomllib
from contextlib import redirect_stderr, redirect_stdout

import numpy as np
import pandas as pd
import pytest
import tomlkit

import jaxnow
from jaxnow import clock
from jaxnow.cli import main
from jaxnow.data import periods
from jaxnow.report.headline import briefing_tables, headlines, notices
from jaxnow.runs.published import as_given, track_record
from tests import economy

GROWTH, MONTHLY = economy.growth()
GDP = 100 * np.exp((GROWTH / 400).cumsum())
MONTHLY["b"] = 100 * np.exp((MONTHLY["b"] / 100).cumsum())
TRUE_LAGS = {"gdp": 30, "a": 7, "b": 38, "c": 20}  # the config's guesses are 59, 28, 59 and 28
BRIDGE = {"kind": "bridge", "indicators": ["a", "b"]}


class Desk:
    """Files that hold what had truly come out, a config with late guesses, and one run folder."""

    def __init__(self, folder):
        self.folder, self.file, self.out = folder, folder / "study.toml", folder / "run"
        self.gdp, self.monthly = GDP.copy(), MONTHLY.copy()
        self.config = {
            "data": [{"path": "gdp.csv"}, {"path": "monthly.csv"}],
            "series": {
                "gdp": {"transform": "dlog", "scale": 400, "lag_days": 59},
                "b": {"transform": "dlog", "scale": 100, "lag_days": 59},
            },
            "target": {"series": "gdp"},
            "backtest": {"start": "2012-04-30", "end": "2012-05-31"},
            "evaluate": {"headline": "nowcast"},
            "models": {
                "one": dict(BRIDGE),
                "two": {"kind": "bridge", "indicators": ["a", "c"]},
                "nowcast": {"kind": "pool", "members": ["one", "two"], "history": 0},
            },
        }

    def download(self, day):
        def out(series):
            ends = series.index.to_timestamp(how="end").normalize()
            return series[ends + pd.Timedelta(days=TRUE_LAGS[series.name]) <= pd.Timestamp(day)]

        out(self.gdp).rename_axis("date").to_csv(self.folder / "gdp.csv")
        columns = [out(column) for _, column in self.monthly.items()]
        pd.concat(columns, axis=1).rename_axis("date").to_csv(self.folder / "monthly.csv")

    def __call__(self, verb, day=None, *arguments, **options):
        if day:
            self.download(day)
        self.file.write_text(tomlkit.dumps(self.config))
        options = {"out": self.out} | ({"today": day} if day else {}) | options
        return getattr(jaxnow, verb)(self.file, *arguments, **options)

    def screen(self, verb, *words):
        self.file.write_text(tomlkit.dumps(self.config))
        text = io.StringIO()
        with redirect_stdout(text), redirect_stderr(text), pytest.raises(SystemExit, match="0"):
            main([verb, str(self.file), "--out", str(self.out), *words])
        return text.getvalue()

    @property
    def page(self):
        page = (self.out / "report.html").read_text("utf-8")
        return html.unescape(re.sub(r"<[^>]+>", "", page)).replace("−", "-")


@pytest.fixture
def desk(tmp_path):
    return Desk(tmp_path)


@pytest.fixture
def no_page(monkeypatch):
    for verb in ("forecast", "news", "scenario"):
        monkeypatch.setattr(f"jaxnow.api.{verb}.write_report", lambda run: run.path)
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda _, path, **__: path.touch())


def set_clock(monkeypatch, day):
    monkeypatch.setattr(clock, "today", lambda: periods.to_day(day))


def lead_of(run):
    (lead,) = headlines(run)
    return lead


def causes(rows):
    return rows.groupby("cause")["impact"].sum()


def test_ten_weeks(desk, no_page):
    """The quarter ends in week 3, `b` is rebased in 2, `c` is dropped in 4, there is judgement from
    5, it is changed in 6, and GDP comes out in 7."""
    days = pd.date_range("2012-09-14", periods=10, freq="7D").strftime("%Y-%m-%d")
    before, steps = pd.DataFrame(), []
    for week, day in enumerate(days):
        if week == 2:
            desk.monthly["b"] *= 0.8
        if week == 4:
            del desk.monthly["c"]
            desk.config["models"]["two"]["indicators"] = ["a"]
        if week in (5, 6):
            entry = {"period": "2012Q3", "add": -0.2 * (week - 4), "why": "A strike"}
            desk.config["judgement"] = [entry]
        early = desk("news", day, desk.out) if week else None
        run = desk("nowcast", day)
        lead, rows = lead_of(run), run.published
        assert (lead.origin, lead.period) == (day, "2012Q3" if week < 7 else "2012Q4")
        assert tuple(rows.iloc[-1][["date", "period", "model"]]) == (day, lead.period, lead.model)
        assert rows["mean"].iloc[-1] == pytest.approx(lead.row["mean"])
        assert f"for {lead.period} is {lead.row['mean']:.2f}" in lead.sentence
        if week:
            kept = rows[: len(before)].drop(columns="actual")
            pd.testing.assert_frame_equal(kept, before.drop(columns="actual"), check_exact=True)
            last = before[before["period"] == lead.period].iloc[-1]
            move = lead.row["mean"] - last["mean"]
            words = f"{'up' if move > 0 else 'down'} {abs(move):.2f}"
            words = words if round(move, 2) else "unchanged"
            assert lead.sentence.endswith(f"{words} since {days[week - 1]}.")

            pd.testing.assert_frame_equal(desk("news", day), early)
            news = early[(early["model"] == lead.model) & (early["target_period"] == lead.period)]
            chart = lead.timeline[lead.timeline["step"] == lead.timeline["step"].max()]
            for table in (news, chart):
                assert table["impact"].sum() == pytest.approx(move, abs=1e-9)
                np.testing.assert_allclose(table["before"], last["mean"])
                assert set(table["since"]) <= {days[week - 1]}
            steps.append(found := causes(chart))
            np.testing.assert_allclose(
                causes(news).reindex(found.index).fillna(0), found, atol=1e-9
            )
            assert ("model" in found) == (week == 4) and "revision" not in found
            assert found.get("judgement", 0) == pytest.approx(-0.2 * (week in (5, 6)))

        points = lead.timeline.drop_duplicates("step")
        given = as_given(rows).query("period == @lead.period")
        np.testing.assert_allclose(points["before"][1:], points["after"][:-1])
        np.testing.assert_allclose(points["after"][-week or -1 :], given["mean"][-week or -1 :])
        whole = lead.row["mean"] - points["before"].iloc[0]
        assert lead.timeline["impact"].sum() == pytest.approx(whole)
        assert any("came out" in text for text in lead.remarks) == (week == 7)
        if week == 7:
            said = before.query("period == '2012Q3'")["mean"].tolist()
            assert (
                f"2012Q3 came out at {GROWTH['2012Q3']:.2f}; the last nowcast was {said[-1]:.2f} "
                f"(without judgement, {said[-2]:.2f})."
            ) in lead.remarks
            assert early.attrs["came_out"] == lead.remarks[1:]
        before = rows

    assert sum("release" in found for found in steps) >= 4
    np.testing.assert_allclose(rows.query("period == '2012Q3'")["actual"], GROWTH["2012Q3"])
    assert rows.query("period != '2012Q3'")["actual"].isna().all()
    ((_, score),) = track_record(rows).iterrows()
    assert score["error"] - score["own_error"] == pytest.approx(-0.4)
    assert "Over 1 period with judgement" in desk.screen("nowcast", "--today", days[-1])
    assert len(jaxnow.load_run(desk.out).published) == len(rows)


def test_each_update_has_its_own_day_and_a_repeat_lasts_the_day(desk, monkeypatch, no_page):
    days = ["2012-09-01", "2012-09-08", "2012-09-22"]
    for day in days:
        set_clock(monkeypatch, day)
        desk.download(day)
        assert lead_of(desk("nowcast")).origin == day
    assert set(desk("news")[["since", "as_of"]].itertuples(False)) == {tuple(days[1:])}
    jaxnow.nowcast(desk.file, out=desk.out)
    with monkeypatch.context() as patch:
        patch.delattr("jaxnow.api.study.Study.open")  # so the folder itself must answer
        assert lead_of(jaxnow.nowcast(desk.file, out=desk.out)).origin == days[-1]
    set_clock(monkeypatch, "2012-09-23")
    run = jaxnow.nowcast(desk.file, out=desk.out)
    assert lead_of(run).sentence.endswith("unchanged since 2012-09-22.") and not notices(run)
    assert list(run.published["date"].unique()) == [*days, "2012-09-23"]
    assert len(run.published) == 8


def test_old_files_are_dated_by_their_data_and_no_date_is_in_the_future(desk, monkeypatch, no_page):
    desk.download("2012-09-08")
    assert "dated by their data: 2012-09-28" in desk.screen("nowcast")
    set_clock(monkeypatch, "2012-09-08")
    desk.config["backtest"] = {"start": "2012-09-01", "every": "week"}
    assert (
        desk("backtest", out=desk.folder / "past").info["records"][0]["last_origin"] == "2012-09-07"
    )
    with pytest.raises(jaxnow.InputError, match="lies in the future"):
        desk("nowcast", today="2013-09-08")
    with pytest.raises(jaxnow.InputError, match="Give one"):
        desk("nowcast", today="2012-09-08", as_of="2012-09-08")


def test_today_uses_a_value_that_its_lag_hides_and_as_of_names_it(desk, warned, no_page):
    def last(run):
        return run.table("freshness").set_index("series")["last"]["b"]

    assert last(desk("nowcast", "2012-10-08")) == "2012-08" and "hides" not in warned()
    assert last(desk("nowcast", as_of="2012-10-08")) == "2012-07"
    assert "hides values that the files hold: a 2012-09, b 2012-08. " in warned()
    desk("nowcast", as_of="2012-04-08")
    assert "hides" not in warned()
    desk("nowcast", today="2012-08-31")
    assert "not used: a 2012-09" in warned()


def test_a_vintage_named_by_this_month_counts_today(tmp_path):
    from jaxnow.api.study import Study

    for month in ("2012-08", "2012-09"):
        MONTHLY[: pd.Period(month) - 1].rename_axis("date").to_csv(tmp_path / f"{month}.csv")
    config = economy.config({"ar": {"kind": "ar"}}) | {"data": [{"path": str(tmp_path)}]}
    dataset = Study.open(config, data=GDP).plan.dataset
    for day, month in (("2012-09-10", "2012-08"), ("2012-08-31", "2012-07")):
        today = dataset.on(periods.to_day(day))
        assert str(today.as_of(day)["a"].to_pandas().index[-1]) == month
    assert str(dataset.as_of("2012-09-10")["a"].to_pandas().index[-1]) == "2012-07"


def test_the_unpublished_quarter_leads_and_then_comes_out(desk):
    desk("nowcast", "2012-10-01")
    desk.download("2012-10-08")
    for verb in ("news", "ahead", "nowcast"):
        text = desk.screen(verb, "--today", "2012-10-08", *["--days", "31"] * (verb == "ahead"))
        assert re.findall(r"2012Q[34]", text)[0] == "2012Q3" and "2012Q4" in text
    for name in ("news", "ahead"):
        table = pd.read_csv(desk.out / f"{name}.csv")
        assert list(table["target_period"].unique()) == ["2012Q3", "2012Q4"]
    said = lead_of(jaxnow.load_run(desk.out)).row["mean"]
    assert lead_of(desk("nowcast", "2012-10-08", period="2012Q4")).period == "2012Q4"
    with pytest.raises(jaxnow.InputError, match="Choose from 2012Q3, 2012Q4, 2013Q1"):
        desk("nowcast", "2012-10-08", period="2012Q2")

    desk.download("2012-11-01")
    sentence = f"2012Q3 came out at {GROWTH['2012Q3']:.2f}; the last nowcast was {said:.2f}."
    for verb in ("news", "nowcast"):
        assert sentence in desk.screen(verb, "--today", "2012-11-01")
    assert sentence in desk.page


def test_the_folder_learns_the_calendar_but_backtests_do_not(desk, no_page):
    def due():
        rows = desk("ahead", "2012-10-08", days=60)
        return rows.drop_duplicates("series").set_index("series")["due"]

    assert due()["b"] == "2012-11-28"
    shutil.rmtree(desk.out)
    for day in ("2012-09-04", "2012-09-11", "2012-10-02", "2012-10-08"):
        desk("nowcast", day)
    assert due()[["a", "b"]].tolist() == ["2012-11-08", "2012-11-07"]
    text = desk.screen("nowcast", "--today", "2012-10-08")
    assert "set lag_days: a 8 (now 28), b 38 (now 59)." in text
    learnt, fresh = (desk("backtest", out=out).evaluated for out in (desk.out, desk.folder / "new"))
    pd.testing.assert_frame_equal(learnt.reset_index(drop=True), fresh)


def test_an_overdue_series_is_named(desk):
    desk.monthly.loc["2011-10":, "c"] = np.nan
    desk.download("2012-09-22")
    sentence = "c is overdue: it ends in 2011-09, and its next value was due on 2011-11-28."
    text = desk.screen("nowcast", "--today", "2012-09-22")
    assert sentence in text and sentence in desk.page and text.count("is overdue") == 1


def test_a_calendar_is_known_ahead_and_dates_nothing(no_page, tmp_path, warned):
    months = pd.period_range("1990-01", "2013-11", freq="M")
    counts = np.busday_count(*((months + k).start_time.to_numpy("M8[D]") for k in (0, 1)))
    frames = [GDP[:"2012Q2"], MONTHLY[:"2012-08"]]
    plain = tomllib.loads(jaxnow.init(frames, "gdp"))
    frames.append(pd.Series(counts, months, name="wd"))
    config = tomllib.loads(jaxnow.init(frames, "gdp"))
    assert config["series"].pop("wd")["known_ahead"] is True and not warned()
    assert (config["series"], config["backtest"]) == (plain["series"], plain["backtest"])

    config["series"]["wd"] = {"known_ahead": True}
    config |= {"models": {"nowcast": BRIDGE | {"indicators": ["a", "wd"]}}, "evaluate": {}}
    run = jaxnow.nowcast(config, data=frames, out=tmp_path)
    lead = lead_of(run)
    assert (lead.origin, lead.period, lead.row["status"]) == ("2012-09-28", "2012Q3", "ok")
    assert run.table("freshness").set_index("series")["last"]["wd"] > "2012-12"
    assert "wd" not in {*lead.ahead["series"], *lead.timeline["series"]}


def newest_of_all(name, values):
    """What `init` makes of a series that ends a month after the others."""
    newest = pd.Series(np.asarray(values), MONTHLY.index, name=name)[:"2012-09"]
    frames = [GDP[:"2012Q2"], MONTHLY[["b"]][:"2012-08"], newest]
    return tomllib.loads(jaxnow.init(frames, "gdp"))["series"][name]


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("Retail trade, working day adjusted", MONTHLY["a"]),
        ("IP, calendar day corrected", MONTHLY["a"].diff().fillna(0).round(1)),
        ("Eastern region", MONTHLY["a"].diff().fillna(0).round(1)),
        ("Holiday traffic", MONTHLY["a"]),
        ("Weekday traffic", MONTHLY["a"].round(1)),
        ("strikes", np.random.default_rng(0).poisson(6, len(MONTHLY))),
        ("Oil production", MONTHLY["a"]),
        ("ForeignExchangeReserves", MONTHLY["a"]),
    ],
)
def test_a_measured_series_is_no_calendar_and_no_market_price_whatever_its_name(name, values):
    table = newest_of_all(name, values)
    assert "known_ahead" not in table and table["lag_days"] == 28


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("WorkingDays", MONTHLY.index.days_in_month * 5 / 7 - 21.7),
        ("Easter", (MONTHLY.index.month == 4) * 0.75 + (MONTHLY.index.month == 3) * 0.25),
        ("VAT dummy", (MONTHLY.index.year > 2005) * 1.0),
    ],
)
def test_a_calendar_that_counts_no_days_is_known_by_its_name_and_values(name, values):
    assert newest_of_all(name, values)["known_ahead"] is True


@pytest.mark.parametrize("name", ["fx", "EUR_USD", "Brent crude", "10-year yield", "OilPrice"])
def test_a_part_month_of_a_market_price_leaves_the_other_lags(name):
    def lags(monthly):
        series = tomllib.loads(jaxnow.init([GDP[:"2012Q2"], monthly], "gdp"))["series"]
        return [series[one]["lag_days"] for one in ("gdp", "b", "survey")]

    monthly = pd.DataFrame({"b": MONTHLY["b"][:"2012-08"], "survey": MONTHLY["a"][:"2012-10"] + 50})
    price = np.exp(MONTHLY["c"][:"2012-11"].cumsum() / 100).rename(name)
    assert lags(pd.concat([monthly, price], axis=1)) == lags(monthly)


def test_judgement_moves_the_headline_its_views_and_its_scenarios(desk):
    why = "=Floods <b>closed</b> the port"
    desk.config["scenarios"] = {"weak": {"a": {"2012-09": -2.0}}}
    desk.config["judgement"] = [
        {"period": "2012Q3", "add": -0.5, "why": why},
        {"period": "2012q3", "add": 0.1, "why": "Repairs"},
        {"period": "2012Q1", "add": 9.0, "why": "Long out"},
    ]
    run = desk("nowcast", "2012-09-22")
    rows, lead = run.latest.set_index(["model", "period"]), lead_of(run)
    gaps = rows.loc["judged", ["mean", "q05", "q95"]] - rows.loc["nowcast", ["mean", "q05", "q95"]]
    np.testing.assert_allclose(gaps, [[-0.4] * 3, [0] * 3], atol=1e-7)
    assert why in desk.page and f"alone says {lead.unjudged['mean']:.2f}" in desk.page
    assert [one.why for one in lead.judgement] == [why, "Repairs"]

    views = pd.read_csv(desk.out / "views.csv").set_index(["model", "view", "period"])["mean"]
    ratios = (100 + views["judged"]) / (100 + views["nowcast"])
    np.testing.assert_allclose(ratios["year_on_year"], np.exp(-0.4 / 400), rtol=1e-7)
    table = desk("scenario", "2012-09-22").query("series == 'gdp'")
    means = table.pivot_table("mean", ["period", "scenario"], "model")
    np.testing.assert_allclose(means["judged"] - means["nowcast"], [-0.4, -0.4, 0, 0], atol=1e-6)

    past = desk("backtest")
    assert "judged" not in {*past.evaluated["model"], *past.scores["model"]}
    assert lead_of(past).model == "judged"
    del desk.config["judgement"]
    run = desk("nowcast", "2012-09-22")
    assert "judged" not in set(run.latest["model"]) and why not in desk.page
    assert lead_of(run).sentence.endswith("up 0.40 since 2012-09-22.")


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ({"period": "2012-09"}, "is monthly, but 'gdp' is quarterly"),
        ({"period": "autumn"}, "not a period"),
        ({"series": "gpd"}, "Did you mean 'gdp'"),
        ({"why": ""}, "why"),
    ],
)
def test_a_faulty_judgement_is_refused_before_any_work(desk, entry, message):
    desk.config["judgement"] = [{"period": "2012Q3", "add": 1, "why": "A strike"} | entry]
    with pytest.raises(jaxnow.InputError, match=message):
        desk("nowcast", "2012-09-22")
    assert not desk.out.exists()


def test_the_record_outlives_other_models_units_and_data(desk, no_page):
    first = desk("nowcast", "2012-09-14").published
    assert len(desk("nowcast", "2012-09-15", models="one").published) == len(first)
    desk.config["models"] = {"ar": {"kind": "ar", "draws": 256}}
    desk.config["evaluate"] = {"headline": "ar"}
    lead = lead_of(desk("nowcast", "2012-09-21"))
    step = lead.timeline.query("since == '2012-09-14'")
    assert causes(step)["model"] == pytest.approx(lead.row["mean"] - first["mean"].iloc[-1])
    desk.config["series"]["gdp"]["scale"] = 100
    assert lead_of(desk("nowcast", "2012-09-28")).move is None
    rows = desk("nowcast", "2012-11-02").published.query("period == '2012Q3'")
    np.testing.assert_allclose(rows["actual"], GROWTH["2012Q3"] / np.array([1, 1, 4]))

    desk.gdp = 100 * np.exp((economy.growth(seed=1)[0] / 400).cumsum())
    run = desk("nowcast", "2013-02-01")
    assert lead_of(run).move is None and lead_of(run).came_out.empty
    assert run.published.query("period == '2012Q4'")["actual"].isna().all()
    (desk.out / "published.csv").unlink()
    again = desk("nowcast", "2013-02-01").published.drop(columns="actual")
    pd.testing.assert_frame_equal(again, run.published.drop(columns="actual"))


def test_a_damaged_record_is_refused_and_left_alone(desk, no_page):
    desk("nowcast", "2012-09-14")
    file = desk.out / "published.csv"
    file.write_text(text := file.read_text().replace("2012-09-14", "14/09/2012"))
    with pytest.raises(jaxnow.InputError, match="csv is not as jaxnow wrote it"):
        desk("nowcast", "2012-09-21")
    assert file.read_text() == text


def test_nothing_on_the_page_or_in_the_workbook_is_older_than_its_headline(desk):
    def sheets():
        return briefing_tables(jaxnow.load_run(desk.out))

    day = "2012-09-22"
    desk.config["series"]["a"] = {"lag_days": 7}
    desk.config["scenarios"] = {"slump": {"a": {"2012-09": -2.0}}}
    desk("scenario", day)
    desk("news", day, "2012-09-01")
    asked = desk("ahead", day, days=90)
    desk("nowcast", day)
    assert {"news", "scenarios"} <= sheets().keys() and len(sheets()["ahead"]) == len(asked)
    assert "slump" in desk.page

    desk.config["scenarios"] = {"boom": {"a": {"2012-09": 2.0}}}
    desk("nowcast", day)
    assert "news" in sheets() and "scenarios" not in sheets() and "slump" not in desk.page
    desk.monthly.loc["2012-08", "a"] -= 3
    lead = lead_of(desk("nowcast", day))
    assert "news" not in sheets() and "2012-09-01" not in desk.page
    pd.testing.assert_frame_equal(sheets()["ahead"], lead.ahead.reset_index(drop=True))
    desk("news", None, "2012-05-01", "2012-06-01")
    assert "news" not in sheets() and (desk.out / "news.csv").exists()


def test_a_warning_can_be_filtered_and_a_broken_part_costs_no_result(desk, monkeypatch, no_page):
    with pytest.warns(jaxnow.JaxnowWarning, match="pseudo real time") as heard:
        desk("nowcast", "2012-09-14")
    assert heard[0].filename == __file__
    monkeypatch.setattr("jaxnow.analysis.views.views", lambda *_: 1 / 0)
    with pytest.raises(RuntimeWarning, match="lacks the views"):  # as in every test
        desk("nowcast", "2012-09-21")
    with pytest.warns(RuntimeWarning, match="lacks the views"):  # as for a user
        assert lead_of(desk("nowcast", "2012-09-21")).move.since == "2012-09-14"
