"""The rules of time, transforms and aggregation."""

import numpy as np
import pandas as pd
import pytest

from jaxnow import InputError
from jaxnow.data import periods, transforms
from jaxnow.data.checks import check_transform
from jaxnow.data.dataset import Dataset
from jaxnow.data.readers import read_frame, read_path
from jaxnow.data.settings import SeriesSettings, SourceSettings

day = periods.to_day


def dataset(frame, **series):
    settings = {name: SeriesSettings(**table) for name, table in series.items()}
    return Dataset([read_frame(frame, "data")], settings)


def seen(data, date, name="x", **options):
    series = data.as_of(date, [name], **options)[name].to_pandas()
    return dict(zip(series.index.astype(str), series, strict=True))


def monthly(values, start="2019-01"):
    return pd.DataFrame(
        {"x": values}, pd.period_range(start, periods=len(values), freq="M"), dtype=float
    )


def log(*rows):
    return pd.DataFrame(rows, columns=["period", "vintage", "value"]).assign(series="x")


REVISED = log(
    ("2019-01", "2019-02-12", 1.0),
    ("2019-02", "2019-03-12", 2.0),
    ("2019-03", "2019-04-12", 3.0),
    ("2019-03", "2020-04-12", 3.5),
)


@pytest.mark.parametrize("text", ["1959-12-31", "1959-12", "1969Q4", "2019Q1", "1947", "2024-02"])
def test_periods_agree_with_pandas(text):
    frequency, period = periods.parse(text)
    assert periods.label(frequency, period) == text
    expected = pd.Period(text)
    assert periods.span(text) == (day(expected.start_time), day(expected.end_time))


def test_a_value_is_absent_then_first_printed_then_revised():
    data = dataset(REVISED)
    assert "2019-03" not in seen(data, "2019-03-31") | seen(data, "2019-04-11")
    assert seen(data, "2019-04-12")["2019-03"] == seen(data, "2020-04-11")["2019-03"] == 3
    assert seen(data, "2020-04-12") == {"2019-01": 1, "2019-02": 2, "2019-03": 3.5}
    assert seen(data, "2019-02-11") == {}
    assert data.latest_day() == day("2020-04-12")


def test_both_the_vintage_and_the_lag_must_have_passed():
    data = dataset(REVISED, x={"lag_days": 32})
    assert list(seen(data, "2019-05-01")) == ["2019-01", "2019-02"]
    assert list(seen(data, "2019-05-02"))[-1] == "2019-03"
    assert day("2019-05-02") in data.release_days(["x"])


def test_a_source_without_vintages_is_replayed_through_a_default_lag():
    data = dataset(monthly([1, 2, 3]))
    assert list(seen(data, "2019-02-27")) == [] and list(seen(data, "2019-02-28")) == ["2019-01"]
    assert data.latest_day() == day("2019-04-28") and not data.series("x").real_time


def test_history_before_the_first_vintage_is_replayed_only_once_that_vintage_is_known():
    data = dataset(
        log(*((f"2018-0{m}", "2019-01-31", m) for m in (1, 2, 3)), *REVISED.values[:1, :3])
    )
    assert (
        seen(data, "2018-03-31") == seen(data, "2018-03-31", replay_until=day("2019-01-30")) == {}
    )
    assert list(seen(data, "2018-03-31", replay_until=day("2019-01-31"))) == ["2018-01", "2018-02"]


@pytest.fixture
def vintages(tmp_path):
    """Three vintages named by month. The last renames the column and changes its base."""
    files = {"2019-03": ("old", [100, 110]), "2019-04": ("old", [100, 110, 121])}
    files["2019-05"] = ("new", [0.1, 0.11, 0.121, 0.15])
    for month, (name, values) in files.items():
        table = monthly(values).rename(columns={"x": name}).assign(other=1.0)
        table.to_csv(tmp_path / f"{month}.csv", index_label="date")
    return lambda **x: Dataset([read_path(tmp_path)], {"x": SeriesSettings(**x)})


@pytest.mark.parametrize(
    ("release_day", "first"), [(None, "2019-04-30"), (7, "2019-04-07"), (-1, "2019-03-31")]
)
def test_the_day_from_which_a_monthly_vintage_counts(vintages, release_day, first):
    data = vintages(column="old", release_day=release_day)
    assert "2019-03" in seen(data, first) and "2019-03" not in seen(data, day(first) - 1)


def test_columns_come_and_go_and_no_transform_spans_two_vintages(vintages):
    assert seen(vintages(column="old"), "2019-05-31") == {}
    data = vintages(column=["new", "old"], transform="pct")
    assert seen(data, "2019-04-30") == pytest.approx({"2019-02": 0.1, "2019-03": 0.1})
    assert seen(data, "2019-05-31")["2019-04"] == pytest.approx(0.15 / 0.121 - 1)


def test_training_data_is_put_on_the_current_base(vintages):
    data = vintages(column=["new", "old"], transform="diff")
    snapshot = data.as_of("2019-05-31").trained_on(data.as_of("2019-04-30"))
    np.testing.assert_allclose(snapshot.training["x"].values, [0.01, 0.011])
    with pytest.raises(ValueError, match="after its origin"):
        data.as_of("2019-04-30").trained_on(data.as_of("2019-05-31"))


def test_an_outcome_can_be_put_on_the_origins_base(vintages):
    data = vintages(column=["new", "old"])
    april, base = periods.parse("2019-04")[1], data.as_of("2019-04-30")["x"]
    assert data.outcomes("x").get(april, "first").value == 0.15
    assert data.outcomes("x").get(april, "first", base).value == pytest.approx(150)


def test_outcomes_by_release():
    rows = [("2018Q4", "2019-01-30", 9.0), ("2019Q2", "2019-07-30", 2.0)]
    rows += [("2019Q1", f"2019-0{m}-28", v) for m, v in ((4, 1.0), (5, 1.1), (6, 1.2))]
    outcomes = dataset(log(*rows)).outcomes("x")
    old, three, one = (periods.parse(q)[1] for q in ("2018Q4", "2019Q1", "2019Q2"))
    assert [outcomes.get(three, r).value for r in ("first", "second", "third")] == [1, 1.1, 1.2]
    assert outcomes.get(one, "first")[:2] == (2, day("2019-07-30"))
    assert outcomes.get(one, "second").reason == "no second release yet"
    assert "older than the vintages" in outcomes.get(old, "first").reason
    assert outcomes.get(old, "latest").value == 9 and np.isnan(outcomes.get(one + 1, "first").value)


LEVELS = pd.Series(100 * np.exp(np.random.default_rng(0).normal(0, 0.02, 30).cumsum()))
BY_PANDAS = {
    "level": LEVELS,
    "diff": LEVELS.diff(),
    "diff2": LEVELS.diff().diff(),
    "log": np.log(LEVELS),
    "dlog": np.log(LEVELS).diff(),
    "dlog2": np.log(LEVELS).diff().diff(),
    "dpct": LEVELS.pct_change().diff(),
    "pct": LEVELS.pct_change(),
    "yoy": LEVELS.pct_change(12),
    "saar": (1 + LEVELS.pct_change()) ** 12 - 1,
}


@pytest.mark.parametrize("transform", BY_PANDAS)
def test_transforms_equal_pandas_and_can_be_undone(transform):
    data = dataset(monthly(LEVELS.to_numpy()), x={"transform": transform, "scale": 100})
    expected = BY_PANDAS[transform]
    np.testing.assert_allclose(data.as_of("2030-01-01")["x"].values, 100 * expected.dropna())
    known = LEVELS.where(LEVELS.index < 14).to_numpy()
    np.testing.assert_allclose(
        transforms.restore(transform, "M", known, expected.to_numpy()), LEVELS
    )


def test_the_seven_codes_are_the_first_seven_transforms():
    assert dict(enumerate(list(BY_PANDAS)[:7], 1)) == transforms.FRED_CODES


def test_differences_follow_the_calendar_across_a_gap():
    data = dataset(monthly([1, 2, np.nan, 7, 11]), x={"transform": "diff"})
    assert seen(data, "2020-01-01") == {"2019-02": 1, "2019-05": 4}
    fridays = pd.DataFrame(
        {"x": [1.0, 2, 4, 8]},
        pd.to_datetime(["2017-08-04", "2017-08-11", "2017-08-25", "2017-09-01"]),
    )
    assert seen(dataset(fridays, x={"transform": "diff"}), "2018-01-01") == {
        "2017-08-11": 1,
        "2017-09-01": 4,
    }


def test_daily_data_is_differenced_over_trading_days():
    frame = pd.DataFrame({"x": [1, 2, np.nan, 5.0]}, pd.bdate_range("2019-05-23", periods=4))
    data = dataset(frame, x={"transform": "diff"})
    assert seen(data, "2019-06-01") == {"2019-05-24": 1, "2019-05-28": 3}


def test_log_squares_skip_zero_returns():
    data = dataset(monthly(np.exp([0, 0.1, 0.1, -0.1])), x={"transform": "log_square"})
    expected = {"2019-02": np.log(0.01), "2019-04": np.log(0.04)}
    assert seen(data, "2020-01-01") == pytest.approx(expected)


def test_a_ratio_waits_for_both_columns():
    frame = monthly([10, 20, 30]).assign(price=[1.0, 2, 2])
    data = dataset(frame, x={"divide_by": "price", "lag_days": 5}, price={"lag_days": 15})
    assert seen(data, "2019-04-14") == {"2019-01": 10, "2019-02": 10}
    assert seen(data, "2019-04-15")["2019-03"] == 15


@pytest.mark.parametrize(("how", "august"), [("mean", 2.5), ("sum", 10), ("last", 4)])
def test_only_whole_periods_are_aggregated(how, august):
    settings = {"frequency": "M", "aggregate": how, "lag_days": 0}
    fridays = pd.date_range("2017-07-28", "2017-09-29", freq="W-FRI")
    frame = pd.DataFrame({"x": np.arange(10.0)}, fridays)
    assert seen(dataset(frame, x=settings), "2017-09-28") == {"2017-08": august}
    assert list(seen(dataset(frame, x=settings), "2017-09-30")) == ["2017-08", "2017-09"]
    assert list(seen(dataset(frame[:-1], x=settings), "2018-01-01")) == ["2017-08"]
    quarters = dataset(monthly([1, 2, 3, 4, 5]), x=settings | {"frequency": "Q"})
    assert list(seen(quarters, "2020-01-01")) == ["2019Q1"]


def test_a_holiday_leaves_a_month_of_days_whole():
    frame = pd.DataFrame({"x": 1.0}, pd.bdate_range("2021-04-01", "2021-05-28"))
    settings = {"frequency": "M", "aggregate": "sum", "lag_days": 0}
    assert seen(dataset(frame, x=settings), "2021-05-31") == {"2021-04": 22, "2021-05": 20}
    assert seen(dataset(frame, x=settings), "2021-05-28") == {"2021-04": 22}
    assert seen(dataset(frame[:-3], x=settings), "2021-05-31") == {"2021-04": 22}


def test_only_the_span_in_use_is_checked_for_logs():
    frame = monthly([1, -2, 3, 4, 5])
    data = dataset(
        frame, x={"transform": "dlog"}, y={"column": "x", "transform": "dlog", "drop": "2019-02"}
    )
    late = data.as_of("2020-01-01")
    with pytest.raises(InputError, match=r'x is -2 in 2019-02.*drop = \["2019-02"\]'):
        check_transform(late["x"])
    for fine in (data.as_of("2019-03-01")["x"], late.since(day("2019-04-01"))["x"], late["y"]):
        check_transform(fine)


def test_a_clash_is_refused_only_when_the_name_is_used():
    sources = [read_frame(monthly([1, 2]).assign(**{n: 1.0}), n) for n in ("one", "two")]
    data = Dataset(sources, {"y": SeriesSettings(source="two", column="x")})
    assert len(data.as_of("2020-01-01", ["one", "y"])["y"]) == 2
    with pytest.raises(InputError, match="stands in the sources 'one' and 'two'"):
        data.series("x")


def test_the_real_files(data_dir):
    paths = ("vintages/fred_md_vintages_1999-08_2026-02.tar.xz", "series/DCOILWTICO.csv")
    sources = [read_path(data_dir / path) for path in (*paths, "series/ICSA.csv")]
    claims = SeriesSettings(frequency="M", aggregate="mean", lag_days=5)
    data = Dataset(
        sources, {"ICSA": claims, "oil": SeriesSettings(column="DCOILWTICO", transform="dlog")}
    )
    assert "2020-03" not in seen(data, "2020-03-20", "ICSA")
    assert seen(data, "2020-04-05", "ICSA")["2020-03"] == 2_335_250
    assert len(data.as_of("2003-12-31", ["RPI"])["RPI"].levels.values) == 8
    rate = seen(data, "2026-02-28", "UNRATE")
    assert "2025-12" in rate and not {"2025-10", "2025-11"} & set(rate)
    check_transform(data.as_of("2018-12-31", ["oil"])["oil"])
    with pytest.raises(InputError, match=r"-36\.98 in 2020-04-20"):
        check_transform(data.as_of("2020-12-31", ["oil"])["oil"])
    pinned = Dataset([read_path(data_dir / paths[0], SourceSettings(vintage="2016-12"))])
    assert list(seen(pinned, "1990-03-31", "PAYEMS"))[-1] == "1990-02"
    assert list(seen(pinned, "2030-01-01", "PAYEMS"))[-1] == "2016-11"


def test_first_releases_equal_the_philadelphia_feds_own_table(data_dir):
    gdp = SeriesSettings(column="ROUTPUT", transform="saar", scale=100)
    data = Dataset([read_path(data_dir / "realtime/routputMvQd.xlsx")], {"gdp": gdp})
    assert (
        "2009Q4" in seen(data, "2010-02-15", "gdp").keys() - seen(data, "2010-02-14", "gdp").keys()
    )
    table = pd.read_excel(
        data_dir / "realtime/routput_first_second_third.xlsx",
        "DATA",
        header=4,
        index_col=0,
        engine="calamine",
    )
    published = table.loc["2000:Q1":"2019:Q4", "First"]
    ours = [
        data.outcomes("gdp").get(periods.parse(q.replace(":", ""))[1], "first").value
        for q in published.index
    ]
    np.testing.assert_allclose(ours, published.astype(float), atol=0.01)
    quarterly = Dataset([read_path(data_dir / "vintages/fred_qd_vintages_2018-05_2026-02.tar.xz")])
    assert np.isnan(quarterly.outcomes("GDPC1").get(periods.parse("2018Q1")[1], "first").value)
    assert np.isfinite(quarterly.outcomes("GDPC1").get(periods.parse("2018Q2")[1], "first").value)


def test_the_calendar_of_one_day_is_that_of_an_array():
    days = np.random.default_rng(0).integers(periods.EARLIEST, periods.LATEST, 500)
    assert [periods.month_of(day) for day in days] == periods.month_of(days).tolist()
    quarters = periods.period_of("Q", days)
    assert [periods.last_day("Q", one) for one in quarters] == periods.last_day(
        "Q", quarters
    ).tolist()
