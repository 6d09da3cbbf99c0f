"""Nothing is seen before it came out, and nothing that was out is scored as a forecast."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxnow
from jaxnow.api.study import Study
from jaxnow.data import periods
from jaxnow.data.dataset import Dataset
from jaxnow.data.published import read_entries
from jaxnow.data.readers import read_path
from jaxnow.data.settings import SeriesSettings

day = periods.to_day


def quarter(label):
    return periods.parse(label)[1]


def write_vintages(folder, name="ROUTPUT"):
    """The Philadelphia Fed's layout. The vintage of 2017-12 lacks its newest quarter."""
    quarters = pd.period_range("2005Q1", "2019Q2", freq="Q")
    levels = pd.Series(100 + np.random.default_rng(0).random(len(quarters)).cumsum(), quarters)
    table = {
        f"{name}{month.year % 100}M{month.month}": levels[
            : (month - 1).asfreq("Q") - 1 - int(str(month) == "2017-12")
        ]
        for month in pd.period_range("2017-08", "2019-08", freq="M")
    }
    frame = pd.DataFrame(table).rename(index=lambda q: f"{q.year}:Q{q.quarter}")
    frame.to_csv(folder / "gdp.csv", index_label="DATE")
    (folder / "dates.csv").write_text("period,released\n2018Q2,2018-07-27\n2018Q3,2018-11-20\n")
    return folder / "gdp.csv"


def dataset(path, name="ROUTPUT", **keys):
    return Dataset([read_path(path)], {"x": SeriesSettings(column=name, **keys)}, base=path.parent)


def newest(data, date):
    seen = data.as_of(date, ["x"])["x"]
    return periods.label(seen.frequency, seen.last)


@pytest.mark.parametrize("keys", [{}, {"release_day": -1}])
def test_a_quarter_that_a_shutdown_delayed_is_absent_until_it_came_out(keys, tmp_path):
    data = dataset(write_vintages(tmp_path), **keys)
    assert [newest(data, f"2019-02-{d}") for d in (15, 27, 28)] == ["2018Q3", "2018Q3", "2018Q4"]
    assert data.outcomes("x").get(quarter("2018Q4"), "first").day == day("2019-02-28")
    assert day("2019-02-28") in data.release_days(["x"])
    assert str(jaxnow.read(tmp_path / "gdp.csv", "2019-02-15").index[-1]) == "2018Q3"


def test_a_published_period_stays_published(tmp_path):
    data = dataset(write_vintages(tmp_path))
    assert newest(data, "2017-12-15") == "2017Q3"
    assert data.outcomes("x").get(quarter("2017Q3"), "second").day == day("2018-01-15")


def test_a_column_survives_a_snapshot_that_lacks_it_but_not_a_month_of_them(tmp_path):
    frame = pd.DataFrame({"x": [1.0, 2], "y": 1.0}, pd.period_range("2019-01", periods=2, freq="M"))
    frame.to_csv(tmp_path / "2019-04-05.csv", index_label="date")
    for date in ("2019-04-12", "2019-05-03"):
        frame[["y"]].to_csv(tmp_path / f"{date}.csv", index_label="date")
    data = dataset(tmp_path, "x")
    assert newest(data, "2019-05-02") == "2019-02" and not len(data.as_of("2019-05-03")["x"])


def test_release_dates_take_the_place_of_the_lag(tmp_path):
    write_vintages(tmp_path)
    text = "date,x\n2018Q1,1\n2018Q2,2\n2018Q3,3\n2018Q4,4\n"
    (tmp_path / "plain.csv").write_text(text)
    data = dataset(tmp_path / "plain.csv", "x", release_dates="dates.csv")
    dates = ("2018-07-26", "2018-07-27", "2018-11-19", "2018-11-20", "2019-02-13", "2019-02-14")
    assert [newest(data, date)[-1] for date in dates] == list("122334")
    with pytest.raises(jaxnow.InputError, match=r"release_dates: .*gdp.csv: it has no column"):
        dataset(tmp_path / "plain.csv", "x", release_dates="gdp.csv")


def test_a_vintage_named_by_month_may_hold_a_release_of_any_day_since_the_one_before(tmp_path):
    path = write_vintages(tmp_path, "OTHER")
    earliest = dataset(path, "OTHER").outcomes("x").earliest
    assert earliest(quarter("2018Q1")) == day("2018-04-16")
    stated = dataset(path, "OTHER", release_day=10).outcomes("x").earliest
    assert stated(quarter("2018Q1")) == day("2018-05-10")


def test_no_origin_on_or_after_the_release_is_scored(tmp_path, no_report):
    write_vintages(tmp_path)
    config = {
        "data": {"path": "gdp.csv", "release_dates": "dates.csv"},
        "series": {"gdp": {"column": "ROUTPUT", "transform": "dlog"}},
        "target": {"series": "gdp", "horizons": [-1]},
        "backtest": {"start": "2018-04-01", "end": "2019-02-28"},
        "models": {"ar": {"kind": "ar", "lags": 1}},
    }

    def scored(**keys):
        changed = config | {"backtest": config["backtest"] | keys}
        rows = jaxnow.backtest(changed, data_dir=tmp_path, out=tmp_path / "run").forecasts
        assert rows["note"].fillna("").ne("").eq(rows["crps"].isna()).all()
        return dict(zip(rows["origin"].astype(str), rows["crps"].notna(), strict=True))

    # April's date is unknown, July's came before the month's end, and two were delayed.
    assert scored() == {"2018-04-30": False, "2018-10-31": True, "2019-01-31": True}
    eves = "2018-04-24 2018-07-26 2018-10-31 2018-11-19 2019-01-31 2019-02-27"
    assert scored(before_release=True) == dict.fromkeys(eves.split(), True)


@pytest.mark.parametrize(
    ("survey", "lag", "out"),
    [
        ("2019,1", 0, "2019-03-22"),
        ("1996,1", 0, "1996-03-11"),
        ("2026,1", 0, "2026-03-06"),
        ("2013,4", -14, "2013-11-25"),
        ("2003,1", -14, "2003-02-24"),
        ("1985,1", -14, "1985-02-28"),
    ],
)
def test_the_survey_is_never_early(survey, lag, out, tmp_path):
    (tmp_path / "spf.csv").write_text(f"YEAR,QUARTER,dx2\n{survey},3\n")
    assert read_entries(tmp_path / "spf.csv", {"gdp": "Q"}, lag_days=lag)[0].day == day(out)


def test_the_real_vintages_show_no_quarter_early_and_lose_none(data_dir):
    true = pd.read_csv(data_dir / "benchmarks/us_gdp_release_dates.csv").to_numpy()
    data = dataset(data_dir / "realtime/routputMvQd.xlsx")
    for period, released in true:
        outcomes = data.outcomes("x")
        assert newest(data, day(released) - 1) < period
        assert outcomes.earliest(quarter(period)) <= day(released)
    assert newest(data, "2003-12-15") == "2003Q3"


@pytest.mark.slow
@pytest.mark.parametrize("name", ["us_gdp", "us_accounts"])
def test_the_us_configs_use_nothing_from_the_release_day_or_later(name, data_dir, tmp_path):
    config = Path(__file__).parents[2] / "configs" / f"{name}.toml"
    study = Study.open(config, tmp_path, data_dir=data_dir)
    plan, model = study.plan, study.plan.models.get("broad") or study.plan.models["nowcast"]
    true = dict(pd.read_csv(data_dir / "benchmarks/us_gdp_release_dates.csv").to_numpy())
    last = {}
    for origin in study.backtest_origins():
        for cell in plan.request(model, plan.dataset.as_of(origin, ["gdp"])).cells:
            last[periods.label("Q", cell.period)] = origin
    known = [period for period in true if period in last]
    assert len(known) > 60 and all(last[period] < day(true[period]) for period in known)
    for period in known:  # durable goods come out in the last week of the month
        orders = plan.dataset.series("orders").at(last[period])
        assert periods.last_day("M", orders.last + 1) <= last[period]
