"""Each indicator's value is its own date, so a row shows which days it took."""

import numpy as np
import pandas as pd
import pytest

from jaxnow.data import Observed, Snapshot
from jaxnow.data import periods as calendar
from jaxnow.data.source import NOTHING, Values
from jaxnow.models import CannotForecast
from jaxnow.models.midas.alignment import Alignment
from jaxnow.models.midas.tracks import Lead
from jaxnow.models.reasons import GAPPY


def days(first, last, freq):
    return pd.date_range(first, last, freq=freq).to_numpy().astype("M8[D]").astype(np.int64)


def dated(frequency, periods):
    periods = np.asarray(periods)
    return Observed("x", frequency, Values(periods, calendar.last_day(frequency, periods) * 1.0))


def period(text):
    return calendar.parse(text)[1]


def span(first, last):
    return np.arange(period(first), period(last) + 1)


def snapshot(frequency, periods, **indicators):
    values = np.random.default_rng(0).normal(size=len(periods))
    return Snapshot(10**5, {"y": Observed("y", frequency, Values(periods, values)), **indicators})


def taken(seen, wanted, row=None, leads=None, **options):
    """The dates in a sample's row, or in the query, and the design."""
    alignment = Alignment.of(seen, "y", ["x"], **options)
    design = alignment.design(period(wanted), leads)
    x = design.query.x[0] if row is None else design.sample.x[period(row) - design.first, 0]
    one = alignment.indicators["x"]
    return [calendar.day_label(round(day)) for day in one.centre + one.spread * x], design


def test_weeks_count_back_from_the_months_end():
    x = dated("W", days("2010-01-01", "2017-12-29", "W-FRI"))
    seen = snapshot("M", span("2010-01", "2017-11"), x=x)
    august, design = taken(seen, "2017-12", "2017-08")
    assert august == ["2017-08-25", "2017-08-18", "2017-08-11", "2017-08-04"]
    assert taken(seen, "2017-12", "2017-09", lags=5)[0][::4] == ["2017-09-29", "2017-09-01"]
    assert design.leads == {"x": Lead(0)} and not design.left_out


def test_part_of_a_period_cuts_every_row_at_the_same_day():
    trading = np.setdiff1d(days("2005-01-01", "2017-11-14", "B"), [calendar.to_day("2016-02-12")])
    seen = snapshot("Q", span("2005Q1", "2017Q3"), x=dated("D", trading))
    assert taken(seen, "2017Q4", lags=2)[0] == ["2017-11-14", "2017-11-13"]
    dates, design = taken(seen, "2017Q4", "2016Q1", lags=2)
    assert dates == ["2016-02-11", "2016-02-10"]  # a Sunday, a Saturday and a holiday are skipped
    assert design.leads["x"] == Lead(-1, 14) and not design.left_out
    assert taken(seen, "2018Q1", "2016Q1", lags=1)[0] == ["2015-11-13"]


def test_a_month_that_ends_on_a_weekend_is_whole_on_its_last_friday():
    x = dated("D", days("2010-01-01", "2019-03-29", "B"))
    dates, _ = taken(snapshot("M", span("2010-01", "2019-03"), x=x), "2019-04", "2019-02", lags=1)
    assert dates == ["2019-01-31"]


def test_direct_horizons_shift_own_lags_and_keep_the_shapes():
    seen = snapshot("Q", span("2000Q1", "2015Q3"), x=dated("M", span("2000-01", "2015-11")))
    alignment = Alignment.of(seen, "y", ["x"], ar_lags=2)
    near, far = (alignment.design(period(p)) for p in ("2015Q4", "2016Q2"))
    y = (seen["y"].values - seen["y"].values.mean()) / seen["y"].values.std()
    np.testing.assert_allclose(far.sample.own[far.sample.length - 1], y[[-4, -5]])
    np.testing.assert_allclose(far.query.own, y[[-1, -2]])
    assert (near.distance, far.distance, far.query.ahead) == (1, 3, 3)
    assert [part.shape for part in near.sample] == [part.shape for part in far.sample]
    assert taken(seen, "2016Q2", "2010Q2")[0] == ["2009-11-30", "2009-10-31", "2009-09-30"]


def test_leads_stop_at_the_periods_end_or_at_the_cap():
    seen = snapshot("Q", span("2000Q1", "2015Q3"), x=dated("M", span("2000-01", "2016-01")))
    assert taken(seen, "2015Q4", lags=1)[0] == ["2015-12-31"]
    assert taken(seen, "2016Q1", lags=1)[0] == ["2016-01-31"]
    assert taken(seen, "2015Q4", lags=1, leads=0)[0] == ["2015-09-30"]


def test_a_quarterly_indicator_serves_a_monthly_target():
    seen = snapshot("M", span("2000-01", "2015-10"), x=dated("Q", span("2000Q1", "2015Q3")))
    assert taken(seen, "2015-11")[0] == ["2015-09-30"]
    assert taken(seen, "2015-11", "2010-07")[0] == ["2010-03-31"]


def test_a_long_hole_is_a_gap_and_not_a_holiday():
    trading = np.setdiff1d(
        days("2005-01-01", "2015-12-31", "B"), days("2010-03-05", "2010-06-30", "D")
    )
    values = np.random.default_rng(1).normal(size=len(trading))
    seen = snapshot("M", span("2005-01", "2015-11"), x=Observed("x", "D", Values(trading, values)))
    design = Alignment.of(seen, "y", ["x"]).design(period("2015-12"))
    np.testing.assert_allclose(design.sample.x[period("2010-05") - design.first], 0, atol=1e-9)
    assert design.left_out == {"x": GAPPY}


def test_an_outlier_is_filled_in_but_is_no_gap_in_the_data():
    months = span("2000-01", "2015-11")
    values = np.random.default_rng(1).normal(size=len(months))
    values[100] = 50
    seen = snapshot("Q", span("2000Q1", "2015Q3"), x=Observed("x", "M", Values(months, values)))
    design = Alignment.of(seen, "y", ["x"], robust=True).design(period("2015Q4"))
    assert np.abs(design.sample.x).max() < 5 and not design.left_out


def test_late_and_absent_indicators_do_not_shorten_the_sample():
    seen = snapshot(
        "Q",
        span("2000Q1", "2015Q3"),
        x=dated("M", span("2000-01", "2015-11")),
        late=dated("M", span("2010-01", "2015-11")),
        none=Observed("none", "W", NOTHING),
    )
    design = Alignment.of(seen, "y", ["late", "none", "x"]).design(period("2015Q4"))
    assert design.first == period("2000Q2") and set(design.left_out) == {"late", "none"}
    assert design.sample.active.tolist() == [True, False, True]
    assert design.sample.counts.tolist() == [3, 13, 3]
    alone = Alignment.of(seen, "y", ["late"]).design(period("2015Q4"))
    assert alone.first == period("2010Q2") and "the sample starts" in alone.left_out["late"].text


def test_a_gap_in_the_target_masks_its_row_and_those_that_lag_it():
    periods = np.setdiff1d(span("2000Q1", "2015Q3"), [period("2005Q1")])
    design = Alignment.of(snapshot("Q", periods), "y", [], ar_lags=2).design(period("2015Q4"))
    masked = np.flatnonzero(~design.sample.mask[: design.sample.length]) + design.first
    assert masked.tolist() == span("2005Q1", "2005Q3").tolist()
    assert all(np.isfinite(part).all() for part in design.sample)


def test_too_few_rows_are_refused():
    with pytest.raises(CannotForecast, match="too short"):
        Alignment.of(snapshot("Q", span("2000Q1", "2003Q2")), "y", []).design(period("2005Q1"))
