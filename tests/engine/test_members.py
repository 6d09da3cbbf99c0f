"""The history that the engine makes for combinations."""

import numpy as np
import pandas as pd
import pytest

import jaxnow
from jaxnow.api.study import Study
from jaxnow.data import periods as calendar
from jaxnow.engine.members import Members
from jaxnow.errors import InputError
from jaxnow.models import Cell
from tests import economy
from tests.engine.echo import Echo

pytestmark = pytest.mark.usefixtures("no_report")

RELEASES = economy.releases()
POOL = {"kind": "pool", "members": ["a", "own"], "weights": "inverse_mse", "history": 5}
MODELS = {"pool": POOL, "a": Echo(indicators=("a",)), "own": Echo()}
FIGURES = ["mean", "sd", "q05"]


def first_prints(series):
    rows = RELEASES[RELEASES["series"] == series].drop_duplicates("period")
    return pd.Series(rows["value"].to_numpy(), pd.DatetimeIndex(rows["period"]).to_period("M"))


def panel(tmp_path, origin, period, data=RELEASES, **tables):
    study = Study.open(economy.config(MODELS) | tables, tmp_path, data)
    with study.engine() as engine:
        members = Members(study.plan, engine)
        (result,) = members.run(["pool"], [calendar.to_day(origin)])
    return result.job.request.panels[Cell("gdp", calendar.parse(period)[1])], members


def labels(found):
    return [calendar.label("Q", period) for period in found.periods]


def test_history_is_at_the_same_position_and_only_where_the_outcome_is_out(tmp_path):
    found, _ = panel(tmp_path, "2012-04-13", "2012Q2")
    assert labels(found) == ["2010Q4", "2011Q1", "2011Q2", "2011Q3", "2011Q4"]
    # At the end of a quarter's first month, `a` is out for the month before.
    seen = first_prints("a")[["2010-09", "2010-12", "2011-03", "2011-06", "2011-09"]]
    np.testing.assert_allclose([row["a"].mean for row in found.past], seen)
    np.testing.assert_allclose(found.outcomes, first_prints("gdp")["2010-12":"2011-12"])


@pytest.mark.parametrize("origin", ["2012-02-10", "2012-03-30", "2012-04-13"])
def test_a_midquarter_history_is_the_same_in_every_month_and_for_the_backcast(tmp_path, origin):
    models = MODELS | {"pool": POOL | {"learn_at": "midquarter"}}
    found, _ = panel(tmp_path, origin, "2012Q1", models=models)
    seen = first_prints("a")[["2010-10", "2011-01", "2011-04", "2011-07", "2011-10"]]
    np.testing.assert_allclose([row["a"].mean for row in found.past], seen)
    np.testing.assert_allclose(found.outcomes, first_prints("gdp")["2010-12":"2011-12"])


def test_a_period_that_is_out_by_the_months_end_is_forecast_on_the_eve_of_its_release(tmp_path):
    found, _ = panel(tmp_path, "2012-05-02", "2012Q1")
    seen = first_prints("a")[["2010-12", "2011-03", "2011-06", "2011-09", "2011-12"]]
    np.testing.assert_allclose([row["a"].mean for row in found.past], seen)


def test_a_release_that_is_still_to_come_gives_way_to_the_visible_one(tmp_path):
    target = {"series": "gdp", "actual": "second"}
    data = RELEASES[RELEASES["vintage"] != "2012-02-04"]
    late = pd.DataFrame({"period": [pd.Timestamp("2011-12-31")], "value": 77.0, "series": "gdp"})
    data = pd.concat([data, late.assign(vintage=pd.Timestamp("2012-02-04"))])
    found, _ = panel(tmp_path, "2012-02-29", "2012Q1", data, target=target)
    assert found.outcomes[-1] == 77
    assert found.outcomes[0] == pytest.approx(economy.growth()[0]["2010Q4"])


def test_listed_extremes_teach_nothing_and_bounds_do_not_cut_the_history(tmp_path):
    target = {"series": "gdp", "first": "2012Q1"}
    found, _ = panel(tmp_path, "2012-02-29", "2012Q1", target=target, extremes=["2011Q2"])
    assert labels(found) == ["2010Q4", "2011Q1", "2011Q3", "2011Q4"]
    assert all(row["a"] and row["own"] for row in found.past)


def late_vintages(first):
    vintage = RELEASES["vintage"].mask(RELEASES["series"] == "a", RELEASES["vintage"].clip(first))
    return RELEASES.assign(vintage=vintage).drop_duplicates(
        ["series", "period", "vintage"], keep="last"
    )


def test_history_before_the_first_vintage_is_replayed_but_never_from_a_later_one(tmp_path):
    data = late_vintages(pd.Timestamp("2012-01-15"))
    found, members = panel(tmp_path / "after", "2012-02-29", "2012Q1", data)
    revised = economy.growth()[1]["a"][["2010-10", "2011-01", "2011-04", "2011-07", "2011-10"]]
    np.testing.assert_allclose([row["a"].mean for row in found.past], revised)
    assert members.replayed == {"a"}
    found, members = panel(tmp_path / "before", "2011-11-30", "2011Q4", data)
    assert [row["a"] for row in found.past] == [None] * 5 and not members.replayed


def test_a_rebased_level_is_put_on_todays_base(tmp_path):
    quarters = pd.period_range("2005Q1", "2011Q4", freq="Q")
    rows = [
        ("gdp", period.end_time.normalize(), day, (100 + index) * (3 if day.year > 2011 else 1))
        for last in range(12, len(quarters))
        for day in [quarters[last].end_time.normalize() + pd.Timedelta(days=35)]
        for index, period in enumerate(quarters[: last + 1])
    ]
    levels = pd.DataFrame(rows, columns=["series", "period", "vintage", "value"])
    data = pd.concat([RELEASES.query("series == 'a'"), levels])
    found, _ = panel(tmp_path, "2012-02-29", "2012Q1", data)
    np.testing.assert_allclose(found.outcomes - [row["own"].mean for row in found.past], 3)


def test_rows_depend_on_neither_the_start_nor_the_spacing_and_history_is_reused(tmp_path):
    models = MODELS | {"outer": POOL | {"members": ["pool", "own"], "history": 3}}
    config = economy.config(models, start="2012-03-01", end="2012-04-14", every="week")
    weekly = jaxnow.backtest(config, data=RELEASES, out=tmp_path / "a", models="outer")
    expected = weekly.forecasts.query("origin >= '2012-04-13'")
    assert set(expected["model"]) == set(models)
    alone = jaxnow.nowcast(config, "2012-04-13", data=RELEASES, out=tmp_path / "b")
    np.testing.assert_allclose(alone.forecasts[FIGURES], expected[FIGURES], rtol=1e-12)
    again = jaxnow.nowcast(config, "2012-04-20", data=RELEASES, out=tmp_path / "b")
    assert again.info["timings"]["answered"] == 0 < alone.info["timings"]["answered"]
    np.testing.assert_allclose(again.latest[FIGURES], expected[FIGURES], rtol=1e-12)


def test_a_combination_is_withdrawn_when_a_member_changes(tmp_path):
    jaxnow.nowcast(economy.config(MODELS), "2012-01-31", data=RELEASES, out=tmp_path)
    changed = economy.config(MODELS | {"own": Echo(shift=1.0)})
    run = jaxnow.nowcast(changed, "2012-02-29", data=RELEASES, out=tmp_path)
    assert set(run.forecasts.query("origin < '2012-02-01'")["model"]) == {"a"}


@pytest.mark.parametrize(
    ("members", "message"),
    [
        (["a", "onw"], "no model 'onw'.*Did you mean 'own'"),
        (["pool"], "pool -> pool"),
        (["a", "other"], "pool -> other -> pool"),
        ([], "members"),
    ],
)
def test_bad_members_are_refused(members, message, tmp_path):
    models = MODELS | {"pool": POOL | {"members": members}, "other": POOL | {"members": "pool"}}
    with pytest.raises(InputError, match=message):
        jaxnow.nowcast(economy.config(models), data=RELEASES, out=tmp_path)
