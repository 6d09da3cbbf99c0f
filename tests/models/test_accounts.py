"""A total from its components: the arithmetic, the band, and the verbs that rest on its path."""

import numpy as np
import pandas as pd
import pytest

import jaxnow

pytestmark = pytest.mark.usefixtures("no_report")

MONTHS = pd.period_range("1985-01", "2014-12", freq="M")
ORIGIN = "2012-04-20"
COMPONENTS = {
    "consumption": {"indicators": "sales", "prior_means": {"sales": 1}},
    "imports": {"subtract": True, "indicators": ["sales", "orders(-1)"]},
    "stocks": {"remainder": True, "indicators": "orders"},
}


def economy():
    """Levels. Imports swing wildly, but go into stocks, so the swings cancel in GDP."""
    rng = np.random.default_rng(0)
    steps = 0.002 + rng.normal(size=(len(MONTHS), 2)) * [0.005, 0.01]
    monthly = pd.DataFrame(np.exp(steps.cumsum(0)), MONTHS, ["sales", "orders"])
    means = monthly.groupby(MONTHS.asfreq("Q")).mean()
    noise = rng.normal(size=(3, len(means)))
    consumption = 70 * means["sales"] * np.exp(0.0005 * noise[0].cumsum())
    swing = 0.05 * noise[1]
    imports = 20 * means["sales"] * (1 + swing)
    stocks = 20 * means["sales"] * (1 + swing) + 10 * means["orders"] + 0.03 * noise[2]
    quarterly = {"consumption": consumption, "imports": imports, "stock_level": stocks}
    return monthly, pd.DataFrame(quarterly).assign(gdp=consumption - imports + stocks)


def releases(later=None):
    """Months come out after 12 days, and quarters after 35."""
    tables = []
    for frame, lag in zip(economy(), (12, 35), strict=True):
        ends = frame.index.to_timestamp(how="end").normalize()
        dated = frame.assign(period=ends, vintage=ends + pd.Timedelta(days=lag))
        tables.append(dated.melt(["period", "vintage"], var_name="series"))
    table = pd.concat(tables, ignore_index=True)
    return (
        table
        if later is None
        else table.assign(value=table["value"].where(table["vintage"] <= ORIGIN, later))
    )


def config(components=COMPONENTS, transform="pct", **models):
    growth = {"transform": "pct", "scale": 100}
    return {
        "series": {
            **dict.fromkeys(["sales", "consumption"], growth),
            "orders": growth | {"formula": "(orders_level + orders_level) / 2"},
            "orders_level": {"column": "orders"},
            "gdp": {"transform": transform, "scale": 100},
        },
        "target": {"series": "gdp", "horizons": [-1, 0]},
        "models": {"parts": {"kind": "accounts", "components": components}, **models},
    }


def nowcast(folder, settings, data=None):
    run = jaxnow.nowcast(settings, ORIGIN, data=releases() if data is None else data, out=folder)
    parts = pd.read_csv(folder / "contributions.csv", dtype={"period": str})
    return run, parts.set_index(["model", "period", "component"])["contribution"].sort_index()


@pytest.fixture(scope="module")
def plain(tmp_path_factory, no_report):
    settings = config()
    settings["target"]["series"] = ["gdp", "consumption"]
    return nowcast(tmp_path_factory.mktemp("run"), settings)


def rows(run, series="gdp", model="parts"):
    found = run.forecasts
    return found[(found["series"] == series) & (found["model"] == model)].set_index("period")


def test_contributions_are_last_periods_shares_times_growth_and_sum_to_the_mean(plain):
    run, parts = plain
    assert list(pd.read_csv(run.path / "contributions.csv")) == [
        *("model", "origin", "period", "component", "contribution")
    ]
    np.testing.assert_allclose(parts["parts"].groupby("period").sum(), rows(run)["mean"])
    last = economy()[1].loc["2011Q4"]
    shares = last[["consumption", "imports"]] * [1, -1] / last["gdp"]
    np.testing.assert_allclose(run.estimates("parts")["shares"]["share"], shares)
    own = rows(run, "consumption")["mean"]
    np.testing.assert_allclose(parts["parts", :, "consumption"], shares["consumption"] * own)


def test_the_band_allows_for_errors_that_offset_one_another(plain):
    row = rows(plain[0]).loc["2012Q1"]
    quarterly = economy()[1]
    alone = (100 * quarterly["imports"].diff() / quarterly["gdp"].shift()).std()
    # Were the errors of imports and stocks independent, it would be wider than either alone.
    assert row["sd"] < 0.5 * alone and abs(row["mean"] - row["actual"]) < 3 * row["sd"]


def test_nothing_released_after_the_origin_changes_it(plain, tmp_path):
    settings = config(dict(reversed(COMPONENTS.items())))
    settings["target"]["series"] = ["gdp", "consumption"]
    run, parts = nowcast(tmp_path, settings, releases(later=1e6))
    np.testing.assert_allclose(parts, plain[1], rtol=1e-9)
    np.testing.assert_allclose(rows(run)[["mean", "sd"]], rows(plain[0])[["mean", "sd"]], rtol=1e-9)


@pytest.mark.slow
def test_a_component_that_is_not_there_yet_falls_to_the_remainder(tmp_path):
    data = releases().query("series != 'imports' or period > '2011'")
    run, parts = nowcast(tmp_path, config(), data)
    assert list(parts["parts", "2012Q1"].index) == ["consumption", "stocks"]
    assert ("imports", "left out: too short") in {
        (r["series"], r["reason"]) for r in run.info["left_out"]
    }


@pytest.mark.slow
@pytest.mark.parametrize(
    ("transform", "extra"),
    [
        ("pct", []),
        ("diff", []),
        ("dlog", ["discrepancy"]),
        ("yoy", ["discrepancy"]),
    ],
)
def test_components_that_add_up_need_no_remainder(transform, extra, tmp_path):
    components = {**COMPONENTS, "stock_level": {"indicators": "orders"}}
    del components["stocks"]
    run, parts = nowcast(tmp_path, config(components, transform))
    assert set(parts["parts", "2012Q1"].index) == {*components, *extra}
    np.testing.assert_allclose(parts["parts"].groupby("period").sum(), rows(run)["mean"])
    assert ((rows(run)["mean"] - rows(run)["actual"]).abs() < 3 * rows(run)["sd"]).all()


@pytest.mark.slow
def test_a_pool_has_its_members_contributions_and_keeps_them_over_runs(tmp_path):
    pool = {"kind": "pool", "members": ["parts", "ar"], "average": "quantile"}
    settings = config(ar={"kind": "ar"}, nowcast=pool)
    settings["backtest"] = {"start": "2012-01-31", "end": "2012-02-29"}
    jaxnow.backtest(settings, data=releases(), out=tmp_path)
    run, _ = nowcast(tmp_path, settings)
    parts = pd.read_csv(tmp_path / "contributions.csv")
    keys = ["model", "origin", "period"]
    means = pd.read_csv(run.path / "forecasts.csv").query("model != 'ar'").set_index(keys)["mean"]
    pd.testing.assert_series_equal(
        parts.groupby(keys)["contribution"].sum(), means.sort_index(), check_names=False
    )
    wide = parts.pivot(index=keys, columns="component", values="contribution")
    np.testing.assert_allclose(wide.loc["nowcast", "imports"], wide.loc["parts", "imports"])
    jaxnow.nowcast(
        settings | {"models": {"ar": {"kind": "ar"}}}, ORIGIN, data=releases(), out=tmp_path
    )
    assert not (tmp_path / "contributions.csv").exists()


@pytest.mark.slow
def test_news_the_week_ahead_and_scenarios_read_its_joint_path(tmp_path):
    settings, options = config(), {"data": releases(), "out": tmp_path}
    week = jaxnow.ahead(settings, "2012-04-10", period="2012Q1", **options).set_index("series")
    news = jaxnow.news(settings, "2012-04-10", ORIGIN, period="2012Q1", **options)
    news = news.set_index("series")
    assert news["impact"].sum() == pytest.approx((news["after"] - news["before"]).iloc[0])
    np.testing.assert_allclose(news["weight"] * news["surprise"], news["impact"], atol=2e-3)
    # March is a third of the quarter, and sales move consumption, which has its share of GDP.
    last = economy()[1].loc["2011Q4"]
    for table in (week, news):
        weight = table.at["sales", "weight"]
        assert weight == pytest.approx(last["consumption"] / last["gdp"] / 3, abs=0.1)
    settings["scenarios"] = {"boom": {"consumption": {"units": "transformed", "2012Q2": 3.0}}}
    paths = jaxnow.scenario(settings, ORIGIN, **options).query("period == '2012Q2'")
    means = paths.set_index(["scenario", "series"])["mean"]
    assert means["boom", "consumption"] == pytest.approx(3)
    assert means["boom", "gdp"] > means["baseline", "gdp"] + 1


@pytest.mark.parametrize(
    ("components", "transform", "message"),
    [
        ({"a": {"remainder": True}, "b": {"remainder": True}}, "pct", "a and b are both"),
        ({"a": {"remainder": True, "share": 1}}, "pct", "the remainder has no `share`"),
        (
            {"imports": {"indicators": "consumption"}, "consumption": {}},
            "pct",
            r"consumption\(-1\)",
        ),
        ({"imports": {"indicators": "gdp(-1)"}}, "pct", "the total 'gdp' is among"),
        ({"sales": {}}, "pct", "'sales' is monthly, but 'gdp' is quarterly"),
        ({"improts": {}}, "pct", "no series 'improts'.*imports"),
        ({"imports": {"shares": 1}}, "pct", "imports.*'shares'"),
        ({"imports": {}}, "log", "do not add up to 'gdp'"),
        ({"gdp": {}}, "pct", "one target that is not among its components"),
    ],
)
def test_bad_accounts_are_refused_by_name(components, transform, message, tmp_path):
    with pytest.raises(jaxnow.InputError, match=rf"(?s)models.parts.*{message}"):
        nowcast(tmp_path, config(components, transform))
