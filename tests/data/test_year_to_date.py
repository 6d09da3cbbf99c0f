"""Series that cumulate within each year are undone before any other step."""

import tomllib

import numpy as np
import pandas as pd
import pytest

import jaxnow
from jaxnow import InputError
from jaxnow.api.study import Study
from jaxnow.data import periods as calendar

MONTHS = pd.period_range("2010-01", "2024-06", freq="M")
SALES = pd.Series(100 * np.exp(np.random.default_rng(0).normal(0.002, 0.01, 174).cumsum()), MONTHS)
GDP = SALES.groupby(MONTHS.asfreq("Q")).sum()


def cumulated(values, first_month=1):
    starts = values.index.asfreq("M", "start")
    return values.groupby((starts - (first_month - 1)).year).cumsum()


def opened(frame, **series):
    config = {"series": series, "target": {"series": "x"}, "models": {"ar": {"kind": "ar"}}}
    return Study.open(config, data=frame)


def levels(frame, **series):
    return opened(frame, **series).plan.dataset.as_of("2030-01-01")["x"].levels


@pytest.mark.parametrize("own", [SALES, GDP], ids=["months", "quarters"])
@pytest.mark.parametrize("first_month", [1, 4])
def test_init_proposes_it_and_the_outcomes_are_the_periods_own(own, first_month):
    text = jaxnow.init(cumulated(own, first_month).rename("gdp"), "gdp")
    table = tomllib.loads(text)["series"]["gdp"]
    assert repr(table["year_to_date"]) == ("True" if first_month == 1 else "4")
    assert table["transform"] == "dlog" and "adjust" not in table
    outcomes, growth = Study.open(text).plan.dataset.outcomes("gdp"), 100 * np.log(own).diff()
    for period, expected in growth["2022":].items():
        found = outcomes.get(calendar.parse(str(period))[1], "first").value
        assert found == pytest.approx(expected)


def test_init_tells_it_from_a_strong_season_and_knows_a_balance_by_its_name():
    balance = pd.Series(np.random.default_rng(1).normal(-5, 6, len(MONTHS)), MONTHS)
    frame = {
        "ramp": SALES * (1 + MONTHS.month / 12),
        "harvest": SALES * np.where(MONTHS.month == 12, 5, 1),
        "budget_ytd": cumulated(balance),
        "sales_ytd_yoy": 100 * cumulated(SALES).pct_change(12),
        "without_january": cumulated(SALES)[MONTHS.month > 1],
    }
    series = tomllib.loads(jaxnow.init([pd.DataFrame(frame), GDP.rename("gdp")], "gdp"))["series"]
    found = {name for name, table in series.items() if "year_to_date" in table}
    assert found == {"budget_ytd", "without_january"}


def test_a_missing_sum_costs_its_own_period_and_the_next_in_its_year():
    frame = cumulated(SALES).rename("x")
    found = levels(frame, x={"year_to_date": True, "drop": ["2015-01", "2016-12"]})
    lost = pd.PeriodIndex(["2015-01", "2015-02", "2016-12"], freq="M")
    np.testing.assert_allclose(found.values, SALES.drop(lost))


def test_it_comes_before_dividing_and_aggregating():
    frame = pd.DataFrame({"x": cumulated(SALES**2), "y": cumulated(SALES)})
    keys = {"year_to_date": True, "divide_by": "y", "frequency": "Q", "aggregate": "sum"}
    np.testing.assert_allclose(levels(frame, x=keys, y={"year_to_date": True}).values, GDP)


def test_a_sum_that_falls_is_refused_under_a_log():
    frame = cumulated(SALES).rename("x")
    frame["2015-06"] = frame["2015-05"] - 1
    study = opened(frame, x={"year_to_date": True, "transform": "dlog"})
    with pytest.raises(InputError, match="x is -1 in 2015-06"):
        study.check([study.origin(None)])


@pytest.mark.parametrize(
    ("values", "key", "fault"),
    [
        (GDP, 2, "no quarter starts in month 2"),
        (SALES.groupby(MONTHS.asfreq("Y")).sum(), True, "annual"),
    ],
)
def test_a_year_that_does_not_fit_is_refused(values, key, fault):
    with pytest.raises(InputError, match=fault):
        opened(values.rename("x"), x={"year_to_date": key})
