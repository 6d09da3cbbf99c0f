"""Which recent values are set aside, and which are believed."""

import numpy as np
import pandas as pd
import pytest

from jaxnow.api.demo import EXAMPLE
from jaxnow.api.study import Study
from jaxnow.data import periods as calendar
from jaxnow.data.moves import Moves

MONTHS = pd.period_range("2005-01", "2019-08", freq="M")


def panel(count=5, seed=0):
    """Indexes that grow by 0.2% a month, give or take 0.7%, and share a factor."""
    rng = np.random.default_rng(seed)
    growth = 0.2 + 0.5 * rng.normal(size=(len(MONTHS), 1))
    growth = growth + 0.5 * rng.normal(size=(len(MONTHS), count))
    names = [f"x{number}" for number in range(count)]
    return pd.DataFrame(100 * np.exp(growth.cumsum(0) / 100), MONTHS, names)


def dataset(frame, transform="dlog", top=(), **series):
    config = {
        "data": [{"name": "data", "transform": transform, "lag_days": 0}],
        "series": series,
        "target": {"series": frame.columns[0]},
        "models": {"ar": {"kind": "ar"}},
    }
    return Study.open(config | dict(top), data=frame).plan.dataset


def seen(frame, day="2019-08-31", **settings):
    return dataset(frame, **settings).as_of(day)


def why(snapshot):
    return {name: [one.why for one in s.set_aside] for name, s in snapshot.items() if s.set_aside}


def with_noise(frame, count=3):
    """Beside quiet series that have nothing to do with it."""
    steps = np.random.default_rng(7).normal(0.2, 0.7, (len(MONTHS), count))
    return frame.join(pd.DataFrame(100 * np.exp(steps.cumsum(0) / 100), MONTHS).add_prefix("z"))


@pytest.mark.parametrize("transform", ["dlog", "pct", "diff", "yoy"])
@pytest.mark.parametrize(
    "fault",
    [lambda x: 10 * x, lambda x: x / 1000, lambda x: 0, lambda x: -777, lambda x: 31415926],
    ids=["decimal point", "units", "zero", "code", "typing"],
)
@pytest.mark.parametrize(
    ("name", "month"), [("x0", "2019-08"), ("x0", "2019-05"), ("x1", "2019-05")]
)
def test_what_cannot_be_data_is_dropped_and_nothing_else(transform, fault, name, month):
    frame = panel(2)
    frame.loc[month, name] = fault(frame.loc[month, name])
    snapshot = seen(frame, transform=transform)
    assert list(snapshot.set_aside) == [name] and month in snapshot.set_aside[name]
    np.testing.assert_array_equal(snapshot[name].levels.values, frame[name].drop(pd.Period(month)))


@pytest.mark.parametrize("since", ["2019-08", "2019-07", "2019-01"])
@pytest.mark.parametrize("factor", [0.5, 0.8, 1.0175, 1.2, 3])
def test_a_target_and_all_that_is_made_of_it_keep_every_published_value(since, factor):
    frame = panel()
    frame.loc[since:, "x0"] *= factor
    snapshot = seen(frame, x0={}, yearly={"column": "x0", "transform": "yoy"})
    assert not snapshot.set_aside
    np.testing.assert_array_equal(snapshot["x0"].levels.values, frame["x0"])


def test_the_components_of_a_sum_keep_theirs_too():
    frame = panel()
    frame.loc["2019-08", "x1"] *= 0.5
    parts = {"kind": "accounts", "components": {"x1": {"share": 0.5}}}
    assert seen(frame).set_aside and not seen(frame, top={"models": {"sum": parts}}).set_aside


def test_a_slip_is_no_outcome_but_a_crash_is():
    frame = panel(1)
    frame.loc["2015-03", "x0"] *= 10
    frame.loc["2017-03":, "x0"] *= 0.7
    outcomes = dataset(frame).outcomes("x0")
    values = {
        month: outcomes.get(calendar.parse(month)[1], "first").value
        for month in ("2015-02", "2015-03", "2015-04", "2015-05", "2017-03")
    }
    assert [month for month, value in values.items() if np.isnan(value)] == ["2015-03", "2015-04"]
    assert values["2017-03"] == pytest.approx(np.log(0.7), abs=0.02)


@pytest.mark.parametrize("transform", ["dlog", "diff"])
@pytest.mark.parametrize("factor", [0.5, 1.2])
def test_an_indicators_value_is_doubted_only_while_it_is_the_newest(transform, factor):
    frame = panel()
    frame.loc["2019-07", "x1"] *= factor
    assert why(seen(frame, "2019-07-31", transform=transform)) == {"x1": ["contradicted"]}
    assert not seen(frame, transform=transform).set_aside


@pytest.mark.parametrize("since", ["2019-08", "2019-03"])
@pytest.mark.parametrize("factor", [0.5, 0.8, 1.3, 2.3, 10])
def test_quiet_unrelated_series_change_no_verdict(since, factor):
    frame = with_noise(panel(1), 30)
    frame.loc[since:, "z0"] *= factor
    alone = why(seen(frame[["x0", "z0"]]))
    assert why(seen(frame)) == alone
    assert bool(alone) == (factor == 10 or (factor == 0.5 and since == "2019-08"))


def test_a_tenfold_rise_in_an_upheaval_is_no_slip():
    frame = panel()
    frame["x0"] *= np.exp(np.random.default_rng(3).normal(0, 0.03, len(MONTHS)))
    frame.loc["2019-07":, "x0"] *= [10.3, 21]
    assert why(seen(frame, "2019-07-31")) == {"x0": ["slip"]} and not seen(frame).set_aside
    frame.loc["2019-07":, ["x1", "x2"]] *= 0.85
    assert not seen(frame, "2019-07-31").set_aside


def test_a_target_in_a_new_unit_keeps_every_published_change():
    frame = panel(1)
    before = seen(frame)["x0"].values
    frame.loc["2019-03":] *= 1000
    snapshot = seen(frame)
    assert why(snapshot) == {"x0": ["unit"]}
    np.testing.assert_allclose(snapshot["x0"].values, before, atol=1e-12)


@pytest.mark.parametrize("adjust", [None, "seasonal"])
def test_a_vintage_is_examined_once_and_no_day_sees_a_later_value(adjust, monkeypatch):
    frame = panel(3)
    for month, name, factor in (
        ("2018-02", "x1", 0.5),
        ("2018-06", "x0", 10),
        ("2019-01", "x2", 0),
    ):
        frame.loc[month, name] *= factor
    frame.loc["2018-10":, "x1"] *= 1.2
    months, keys = MONTHS[-21:], {"x1": {"adjust": adjust}}
    cut = [seen(frame[:month], month.end_time, **keys) for month in months]
    examined, examine = [], Moves.of
    monkeypatch.setattr(Moves, "of", lambda one, *a: examined.append(one.name) or examine(one, *a))
    whole = dataset(frame, **keys)
    for month, expected in zip(months, cut, strict=True):
        found = whole.as_of(month.end_time)
        assert all(found[name].digest == expected[name].digest for name in frame)
    assert sorted(examined) == ["x0", "x1", "x2"] and len(found.set_aside) == 3


@pytest.mark.parametrize("since", ["2019-07", "2019-01"])
@pytest.mark.parametrize("factor", [0.8, 1.2])
def test_a_change_of_base_is_spliced_and_the_other_changes_are_kept(since, factor):
    frame = panel()
    before = seen(frame)["x2"].to_pandas()
    frame.loc[since:, "x2"] *= factor
    snapshot = seen(frame)
    after, month = snapshot["x2"].to_pandas(), pd.Period(since)
    assert list(snapshot.set_aside) == ["x2"] and since in snapshot.set_aside["x2"]
    np.testing.assert_allclose(after.drop(month), before.drop(month), atol=1e-12)
    assert abs(after[month] - 0.002) < 0.002


@pytest.mark.parametrize("factor", [0, 10, 0.5])
def test_seasonal_adjustment_hides_no_fault(factor):
    frame = panel()
    frame["x1"] *= 1 + 0.3 * np.sin(MONTHS.month)
    before = seen(frame, x1={"adjust": "seasonal"})["x1"].values
    frame.loc["2019-08", "x1"] *= factor
    snapshot = seen(frame, x1={"adjust": "seasonal"})
    assert list(snapshot.set_aside) == ["x1"]
    np.testing.assert_allclose(snapshot["x1"].values, before[:-1], atol=0.003)


def test_a_run_of_codes_is_dropped_whole():
    frame = panel()
    frame.loc["2019-04":, "x1"] = 7777
    assert seen(frame, transform="diff")["x1"].last == seen(frame[:"2019-03"])["x1"].last


def test_faults_do_not_confirm_each_other():
    frame = panel()
    frame.loc["2019-08", ["x0", "x1", "x2"]] *= [10, 0, 0.1]
    frame.loc["2019-08", "x3"] *= 0.5
    assert list(seen(frame).set_aside) == ["x0", "x1", "x2", "x3"]


def test_a_copy_of_a_column_does_not_confirm_it():
    frame = panel()
    frame.loc["2019-08", "x1"] *= 1.3
    found = seen(frame, x1={}, twice={"formula": "2 * x1", "transform": "dlog"})
    assert list(found.set_aside) == ["twice", "x1"]


def test_a_common_move_and_its_rebound_are_believed_but_not_a_slip_within_it():
    frame = panel(8)
    frame.loc["2019-05":"2019-06", ["x0", "x1", "x2", "x3"]] *= [0.85, 0.5, 0.9, 1.4]
    assert not any(seen(frame, f"2019-{month}-30").set_aside for month in ("06", "07", "09"))
    frame.loc["2019-05", "x5"] /= 10
    assert list(seen(frame, "2019-05-31").set_aside) == ["x5"]


def test_one_related_series_confirms_a_move_in_a_large_panel():
    frame = panel(30)
    frame["x1"] = frame["x0"] * panel(1, seed=1)["x0"] ** 0.3
    frame.loc["2019-08", ["x0", "x1"]] *= 0.7
    assert not seen(frame).set_aside


def test_a_value_comes_back_when_the_next_one_confirms_it():
    frame = panel()
    frame.loc["2019-07":, "x1"] *= [1.15, 1.3]
    assert list(seen(frame, "2019-07-31").set_aside) == ["x1"] and not seen(frame).set_aside


def test_seasons_steps_and_new_levels_are_believed():
    frame = panel()
    frame.loc[MONTHS.month == 8, "x1"] *= 0.5
    frame["x2"] = np.where(MONTHS < "2019-08", 0.25, 1.0)
    frame["x3"] = np.random.default_rng(1).normal(size=len(MONTHS)) + 40 * (MONTHS > "2019-05")
    assert not seen(frame, x2={"transform": "diff"}, x3={"transform": "level"}).set_aside


def test_daily_and_quarterly_series_are_examined_too():
    days = pd.bdate_range("2012-01-02", "2019-08-30")
    price = 50 * np.exp(np.random.default_rng(0).standard_t(5, len(days)).cumsum() / 100)
    quarters = panel().iloc[2::3].set_axis(MONTHS[2::3].asfreq("Q"))
    for frame in (pd.DataFrame({"x0": price}, days), quarters):
        assert not seen(frame).set_aside
        frame.iloc[-1, 0] *= 10
        assert len(seen(frame)["x0"]) == len(frame) - 2


def test_the_user_has_the_last_word():
    frame = panel()
    frame.loc["2019-08", "x1"] *= 10
    assert seen(frame, x1={"believe": "2019-01..2019-07"}).set_aside
    assert not seen(frame, x1={"believe": ["2019-08"]}).set_aside
    assert not seen(frame, x1={"believe": True}).set_aside
    assert not seen(frame, top={"extremes": "off"}).set_aside


@pytest.mark.slow
def test_no_gdp_or_consumer_price_of_28_economies_is_ever_set_aside(data_dir):
    doubted = set()
    for code in pd.read_csv(data_dir / "world/index.csv")["code"]:
        listed = pd.read_csv(data_dir / "world" / code / "series.csv", index_col=0)
        config = {
            "data": [{"path": "quarterly.csv"}, {"path": "monthly.csv"}],
            "series": listed[["transform", "lag_days"]].to_dict("index"),
            "target": {"series": "gdp"},
            "models": {"ar": {"kind": "ar"}},
        }
        data = Study.open(config, data_dir=data_dir / "world" / code).plan.dataset
        for name in listed.index:
            for day in data.release_days([name]).tolist():
                doubted |= {(code, name, one) for one in data.seen(name, day).set_aside}
    assert not {name for _, name, _ in doubted} & {"gdp", "cpi", "core_cpi"}
    assert len(doubted) <= 5 and {one.why for *_, one in doubted} <= {"contradicted", "unconfirmed"}


def test_nothing_in_the_us_example_is_set_aside_from_2000_to_2025():
    config = {
        "data": [{"path": name, "transform": "dlog"} for name in ("gdp.csv", "monthly.csv")],
        "series": {name: {"transform": "diff"} for name in ("UNRATE", "TB3MS", "GS10")},
        "target": {"series": "GDPC1"},
        "models": {"ar": {"kind": "ar"}},
    }
    data = Study.open(config, data_dir=EXAMPLE).plan.dataset
    days = pd.date_range("2000-01-31", "2025-12-31", freq="ME")
    assert {note for day in days for note in data.as_of(day).set_aside.items()} == set()
