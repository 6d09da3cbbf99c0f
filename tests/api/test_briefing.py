"""Views, the days ahead, news and scenarios are read off one path, and agree."""

import html
import re

import numpy as np
import pandas as pd
import pytest

import jaxnow
from jaxnow.cli import main
from jaxnow.report.headline import headlines
from tests import economy

AS_OF, LATER = "2012-08-05", "2012-08-14"
QUANTILES = ["q05", "q16", "q50", "q84", "q95"]
GROWTH, MONTHLY = economy.growth()
GDP = 100 * np.exp(((GROWTH - 1.5) / 400).cumsum())
AR = {"kind": "ar", "draws": 256}
POOL = {"kind": "pool", "members": ["one", "two"], "average": "quantile"}
MODELS = {
    "one": {"kind": "bridge", "indicators": ["a", "b"]},
    "two": {"kind": "bridge", "indicators": ["a", "c"]},
    "nowcast": POOL | {"calibrate": True, "history": 4},
}


def config(models=MODELS, transform="dlog", scale=400, **more):
    return {
        "data": [{"name": "quarterly", "lag_days": 30}, {"name": "monthly", "lag_days": 12}],
        "series": {
            "gdp": {"transform": transform, "scale": scale},
            "a": {"group": "=labour"},
            "b": {"group": "=labour"},
            "c": {"lag_days": 25},
        },
        "target": {"series": "gdp", "horizons": [-1, 0, 1]},
        "evaluate": {"headline": [*models][-1]},
        "models": models,
    } | more


def data(monthly=MONTHLY):
    return {"quarterly": GDP[:"2012Q3"], "monthly": monthly}


def read(run, name):
    return pd.read_csv(run.path / f"{name}.csv", dtype={"period": str})


def headline(run, period="2012Q3"):
    return run.latest.set_index(["model", "period"]).loc["nowcast", period]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return jaxnow.nowcast(config(), AS_OF, data=data(), out=tmp_path_factory.mktemp("run"))


@pytest.mark.parametrize(
    ("transform", "scale", "ratio"),
    [
        ("dlog", 100, lambda x: np.exp(x / 100)),
        ("dlog", 400, lambda x: np.exp(x / 400)),
        ("pct", 100, lambda x: 1 + x / 100),
        ("saar", 100, lambda x: (1 + x / 100) ** 0.25),
    ],
)
def test_views_equal_hand_arithmetic_on_the_levels(transform, scale, ratio, tmp_path):
    settings = config({"ar": AR}, transform, scale)
    run = jaxnow.nowcast(settings, "2012-11-30", data=data(), out=tmp_path)
    forecast = run.latest.set_index("period").loc["2012Q4"]
    level = GDP["2012Q3"] * ratio(forecast[QUANTILES].to_numpy(float))
    by_hand = {
        ("period", "2012Q4"): level / GDP["2012Q3"],
        ("annualised", "2012Q4"): (level / GDP["2012Q3"]) ** 4,
        ("year_on_year", "2012Q4"): level / GDP["2011Q4"],
        ("calendar_year", "2012"): (GDP["2012Q1":"2012Q3"].sum() + level) / GDP["2011"].sum(),
    }
    views = read(run, "views").set_index(["view", "period"])
    for key, wanted in by_hand.items():
        found = views.loc[key, QUANTILES].to_numpy(float)
        np.testing.assert_allclose(found, 100 * (wanted - 1), atol=1e-5)
    assert views["p_negative"]["period", "2012Q4"] == pytest.approx(
        forecast["p_negative"], abs=1e-4
    )
    fell = GDP["2012Q3"] < GDP["2012Q2"]
    assert views["p_two_falls"]["period", "2012Q4"] == pytest.approx(
        fell * forecast["p_negative"], abs=1e-4
    )
    # This model has no path, and says nothing of the last three quarters of 2013.
    assert ("calendar_year", "2013") not in views.index


def test_a_rate_has_no_views(tmp_path):
    run = jaxnow.nowcast(config({"ar": AR}, "diff", 1), AS_OF, data=data(), out=tmp_path)
    assert (
        read(run, "views").empty and "Nowcast of 2012Q3" in (run.path / "report.html").read_text()
    )


@pytest.fixture(scope="module")
def coming(run):
    return jaxnow.ahead(config(), AS_OF, 31, data=data(), out=run.path)


def test_ahead_lists_what_is_due(run, coming):
    rows = coming.query("model == 'nowcast'")
    assert rows[["series", "period", "due"]].to_numpy().tolist() == [
        ["a", "2012-07", "2012-08-12"],
        ["b", "2012-07", "2012-08-12"],
        ["c", "2012-07", "2012-08-25"],
    ]
    np.testing.assert_allclose(rows["weight"] * rows["sd"], rows["impact"])
    assert list(read(run, "ahead"))[:8] == [
        "model",
        "series",
        "period",
        "due",
        "expected",
        "sd",
        "weight",
        "impact",
    ]
    none = jaxnow.ahead(config(), AS_OF, 6, data=data(), out=run.path)
    assert none.empty and none.attrs["next_due"] == "2012-08-12"


@pytest.mark.parametrize("series", ["a", "c"])
def test_a_planted_surprise_moves_the_nowcast_as_foretold(run, coming, series, tmp_path, no_page):
    row = coming.set_index(["model", "series"]).loc["nowcast", series]
    monthly = MONTHLY[:"2012-07"].copy()
    monthly.loc["2012-07"] = np.nan
    monthly.loc["2012-07", series] = row["expected"] + row["sd"]
    after = jaxnow.nowcast(config(), row["due"], data=data(monthly), out=tmp_path)
    move = headline(after)["mean"] - headline(run)["mean"]
    assert abs(row["impact"]) > 0.01 and move == pytest.approx(row["impact"], rel=0.25)


@pytest.fixture
def no_page(monkeypatch):
    monkeypatch.setattr("jaxnow.api.forecast.brief", lambda *_: None)
    for verb in ("forecast", "news", "scenario"):
        monkeypatch.setattr(f"jaxnow.api.{verb}.write_report", lambda run: run.path)
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda _, path, **__: path.touch())


def test_ahead_dates_releases_without_looking_at_later_vintages(tmp_path):
    settings, releases = economy.config({"one": MODELS["one"]}), economy.releases()
    whole, cut = (
        jaxnow.ahead(settings, "2012-02-01", 14, data=table, out=tmp_path / name)
        for name, table in (("whole", releases), ("cut", releases.query("vintage <= '2012-02-01'")))
    )
    assert list(whole["target_period"]) == ["2011Q4"] * 3 + ["2012Q1"] * 3
    assert whole[["series", "period", "due"]].to_numpy().tolist() == 2 * [
        ["gdp", "2011Q4", "2012-02-04"],
        ["a", "2012-01", "2012-02-12"],
        ["b", "2012-01", "2012-02-12"],
    ]
    pd.testing.assert_frame_equal(whole, cut)


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({}, {"days": 0}, "--days is 0"),
        ({}, {"period": "2014Q1"}, "no forecast of 2014Q1"),
        ({"models": {"ar": AR}}, {}, "Add a bridge"),
    ],
)
def test_ahead_refuses_before_any_work(changes, options, message, tmp_path):
    with pytest.raises(jaxnow.InputError, match=message):
        jaxnow.ahead(config(**changes), AS_OF, data=data(), out=tmp_path / "run", **options)
    assert not (tmp_path / "run").exists()


def test_the_baseline_is_the_nowcast_and_agrees_with_views_and_ahead(run, coming, no_page):
    row = coming.set_index(["model", "series"]).loc["nowcast", "c"]
    scenarios = {"high": {"c": {"2012-07": row["expected"] + row["sd"]}}}
    table = jaxnow.scenario(config(scenarios=scenarios), AS_OF, data=data(), out=run.path)
    rows = table.set_index(["model", "series", "scenario", "period"]).sort_index()
    rows = rows.loc["nowcast", "gdp"]
    for period in ("2012Q3", "2012Q4"):
        found, wanted = rows.loc["baseline", period], headline(run, period)
        for column in ("mean", "sd", *QUANTILES):
            assert found[column] == pytest.approx(wanted[column], abs=1e-4)
    high, baseline = rows.loc["high", "2012Q3"], rows.loc["baseline", "2012Q3"]
    assert high["mean"] - baseline["mean"] == pytest.approx(row["impact"], rel=1e-6)
    assert high["sd"] < baseline["sd"]

    draws = pd.read_parquet(run.path / "scenario_draws.parquet")
    draws = draws.query("model == 'nowcast' and series == 'gdp' and scenario == 'baseline'")
    growth = np.stack(draws["draws"])
    levels = GDP["2012Q2"] * np.exp(growth.cumsum(0) / 400)
    year = 100 * ((GDP["2012Q1":"2012Q2"].sum() + levels.sum(0)) / GDP["2011"].sum() - 1)
    views = read(run, "views").set_index(["view", "period"])
    assert views["mean"]["calendar_year", "2012"] == pytest.approx(year.mean(), abs=1e-3)
    assert views["sd"]["calendar_year", "2012"] == pytest.approx(year.std(), rel=0.02)
    twice = (growth < 0).all(0).mean()
    assert twice > 0.02 and views["p_two_falls"]["period", "2012Q4"] == pytest.approx(
        twice, abs=0.015
    )


@pytest.mark.parametrize("kind", ["bridge", pytest.param("stacked_bvar", marks=pytest.mark.slow)])
def test_a_pools_news_is_the_weighted_sum_of_its_members(kind, run, no_page):
    models = {name: MODELS[name] | {"kind": kind} for name in ("one", "two")} | {"nowcast": POOL}
    table = jaxnow.news(config(models), AS_OF, "2012-09-20", data=data(), out=run.path)
    releases = table.query("cause == 'release'")
    impacts = releases.pivot_table("impact", ["series", "period"], "model", fill_value=0.0)
    np.testing.assert_allclose(impacts["nowcast"], (impacts["one"] + impacts["two"]) / 2)
    assert impacts["one"]["c", "2012-07"] == 0 != impacts["two"]["c", "2012-07"]
    own = releases.query("model == 'nowcast'")
    assert len(own) == 5 and set(own["group"]) == {"=labour", "c"}
    np.testing.assert_allclose(own["weight"] * (own["value"] - own["expected"]), own["impact"])


def test_news_after_a_change_of_units_is_in_todays(tmp_path, no_page, warned):
    def news(settings, since):
        return jaxnow.news(settings, since, LATER, data=data(), out=tmp_path)

    models = {"one": MODELS["one"]}
    jaxnow.nowcast(config(models), AS_OF, data=data(), out=tmp_path)
    for changed in (config(models, scale=100), config(models, "pct", 100)):
        pd.testing.assert_frame_equal(news(changed, tmp_path), news(changed, AS_OF))
        assert "the units of gdp have changed" in warned()
    changed["series"]["gdp"]["adjust"] = "seasonal"
    with pytest.raises(jaxnow.InputError, match=r"\[series.gdp\]: `adjust` has changed"):
        news(changed, tmp_path)


def test_a_yearly_rate_has_the_path_of_its_unknown_quarters(tmp_path, no_page):
    yearly, changes = (config({"one": MODELS["one"]}, name, 100) for name in ("yoy", "dlog"))
    found, wanted = (
        jaxnow.ahead(one, AS_OF, data=data(), out=tmp_path) for one in (yearly, changes)
    )
    np.testing.assert_allclose(found["impact"], wanted["impact"], rtol=0.02)
    row = found.iloc[0]
    yearly["scenarios"] = {"high": {"a": {"2012-07": row["expected"] + row["sd"]}}}
    table = jaxnow.scenario(yearly, AS_OF, data=data(), out=tmp_path)
    baseline, high = table.query("series == 'gdp' and period == '2012Q3'")["mean"]
    assert high - baseline == pytest.approx(row["impact"], rel=1e-6)


def test_the_timeline_is_replayed_at_first_and_then_grows_by_the_news(tmp_path, monkeypatch):
    monkeypatch.setattr("jaxnow.api.forecast.write_report", lambda run: None)
    first = jaxnow.nowcast(config(), AS_OF, data=data(), out=tmp_path)
    (lead,) = headlines(first)
    steps, mean = lead.timeline.drop_duplicates("step"), headline(first)["mean"]
    assert len(steps) > 3 and steps["replayed"].all() and lead.sentence.endswith("(replayed).")
    np.testing.assert_allclose([*steps["before"][1:], mean], steps["after"])
    moves = lead.timeline.groupby("step")["impact"].sum()
    np.testing.assert_allclose(moves, steps["after"] - steps["before"], atol=1e-9)

    second = jaxnow.nowcast(config(), LATER, data=data(), out=tmp_path)
    (lead,) = headlines(second)
    new = lead.timeline.query("not replayed and cause == 'release'")
    assert lead.timeline["step"].nunique() == len(steps) + 1 and list(new["series"]) == ["a", "b"]
    assert lead.sentence.endswith(f"{abs(headline(second)['mean'] - mean):.2f} since {AS_OF}.")


def test_the_page_opens_with_the_briefing(run):
    page = html.unescape((run.path / "report.html").read_text("utf-8"))
    opening = page[page.index("<section") : page.index('id="details"')]
    assert "could not be completed" not in page
    parts = ["for 2012Q3 is", "calendar year", "replayed", "What moved it", "The week ahead"]
    assert all(part in opening for part in parts)


def test_the_screen_and_the_workbook(tmp_path, capsys, monkeypatch):
    def command(*words):
        with pytest.raises(SystemExit, match="0"):
            main(list(words))
        return capsys.readouterr()

    monkeypatch.chdir(tmp_path)
    noise = np.random.default_rng(0).normal(size=(len(MONTHLY), 12))
    wide = pd.DataFrame(noise, MONTHLY.index).add_prefix("x").add(MONTHLY["a"], axis=0)
    wide.loc["2005-03"] = np.nan
    wide.rename_axis("date").to_csv("monthly.csv")
    GDP[:"2012Q2"].rename_axis("date").to_csv("gdp.csv")
    (tmp_path / "c.toml").write_text(
        '[[data]]\npath = "gdp.csv"\ntransform = "dlog"\nscale = 400\nlag_days = 30\n'
        '[[data]]\npath = "monthly.csv"\nlag_days = 12\n[target]\nseries = "gdp"\n'
        '[models.ar]\nkind = "ar"\ndraws = 256\n'
        '[models.all]\nkind = "bridge"\nindicators = ["*"]\n'
    )
    out, err = command("nowcast", "c.toml", "--as-of", AS_OF)
    figure = r"-?\d+\.\d\d"
    assert re.match(
        rf"The nowcast of gdp for 2012Q3 is {figure}% growth at an annual rate, with a 90% band of "
        rf"{figure} to {figure}, (up|down|unchanged)",
        out,
    )
    rows = re.findall(r"^[* ]  (?:all|ar) +gdp .*", out, re.M)
    assert [row[0] for row in rows] == ["*", " ", "*", " "]
    assert len({tuple(found.start() for found in re.finditer(r"\.", row)) for row in rows}) == 1
    assert err.count("masked") <= 1

    out, _ = command("news", "c.toml", "--since", "runs/c", "--as-of", "2012-09-20")
    assert len(re.findall(r"^x\d+ ", out, re.M)) == 10 and "14 other releases" in out
    assert "12 releases due" in command("ahead", "c.toml", "--as-of", AS_OF).out
    command("report", "runs/c", "--export", "tables.xlsx")
    sheets = pd.read_excel("tables.xlsx", sheet_name=None, engine="calamine")
    assert all(len(sheets[name]) for name in ("nowcast", "views", "timeline", "ahead", "news"))


def test_many_masked_series_make_one_warning(tmp_path, warned):
    from jaxnow.api.records.caveats import warn_left_out

    notes = pd.DataFrame({"model": "m", "series": [f"x{i}" for i in range(140)]})
    notes["reason"] = ["left out: it is constant", *["masked: it has gaps"] * 139]
    notes["kind"] = ["left out", *["masked"] * 139]
    warn_left_out(notes, tmp_path / "left_out.csv")
    first, second = warned().splitlines()
    assert "x0 is left out: it is constant" in first and "134 more" in second
    assert len(pd.read_csv(tmp_path / "left_out.csv")) == 140
