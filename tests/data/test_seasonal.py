"""Seasonal adjustment: against a known pattern, against the BLS's, and without looking ahead."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from jaxnow import InputError
from jaxnow.data import periods, seasonal
from jaxnow.data.dataset import Dataset
from jaxnow.data.readers import read_frame, read_path
from jaxnow.data.settings import SeriesSettings
from jaxnow.data.source import Values
from jaxnow.data.workdays import workdays


def sample(frequency, years=15):
    """Periods, a true level, and its season in logs."""
    year = {"W": 52, "M": 12, "Q": 4}[frequency]
    time = np.arange(years * year) * (7 if frequency == "W" else 1)
    steps = np.random.default_rng(0).normal(0.02 / year, 0.01 / year**0.5, len(time))
    phase = 2 * np.pi * time / (365.25 if frequency == "W" else year)
    return time, 100 * np.exp(steps.cumsum()), 0.1 * np.sin(phase) + 0.02 * np.cos(2 * phase)


@pytest.mark.parametrize("frequency", "WMQ")
def test_a_known_pattern_is_removed_and_a_collapse_is_kept(frequency):
    time, truth, season = sample(frequency)
    truth[len(time) * 4 // 5] *= 0.5
    levels = Values(time, truth * np.exp(season)).where(np.arange(len(time)) != 20)
    assert seasonal.is_seasonal(frequency, levels)
    assert not seasonal.is_seasonal(frequency, Values(time, truth))
    found = seasonal.adjusted(frequency, levels)
    np.testing.assert_allclose(found.values, np.delete(truth, 20), rtol=0.01)


def test_a_series_that_crosses_zero_is_adjusted_by_subtraction():
    time, truth, season = sample("M")
    found = seasonal.adjusted("M", Values(time, truth - 110 + 100 * season))
    np.testing.assert_allclose(found.values, truth - 110, atol=0.6)


def test_the_newest_change_keeps_its_news():
    time, truth, season = sample("M")
    levels = truth * np.exp(season)
    shocked = levels * np.where(time == time[-1], 1.02, 1)
    calm, moved = (seasonal.adjusted("M", Values(time, one)).values for one in (levels, shocked))
    assert moved[-1] / moved[-2] / (calm[-1] / calm[-2]) == pytest.approx(1.02, abs=0.002)


def test_a_snapshot_is_adjusted_from_its_own_values_alone():
    time, truth, season = sample("M")
    frame = pd.Series(truth * np.exp(season), periods.to_index("M", time), name="x")

    def seen(frame, day):
        settings = {"x": SeriesSettings(adjust="seasonal", transform="dlog")}
        return Dataset([read_frame(frame, "data")], settings).as_of(day)["x"].values

    garbled = frame.where(frame.index < "1980-06", 1e6)
    np.testing.assert_array_equal(seen(frame, "1980-06-30"), seen(garbled, "1980-06-30"))
    assert seen(frame, "1980-06-30").std() < 0.004
    assert len(seen(frame, "1972-06-30")) == 0


@pytest.mark.parametrize(("year", "rmse"), [(2015, 0.071), (2005, 0.101), (1995, 0.078)])
def test_the_newest_change_of_the_cpi_is_near_the_official_one(data_dir, year, rmse):
    raw, official = (
        read_path(data_dir / f"series/{name}.csv").columns[name].latest()
        for name in ("CPIAUCNS", "CPIAUCSL")
    )
    for country in (None, "US"):
        assert newest_error(raw, official, year, 10, country) == pytest.approx(rmse, abs=0.001)


@pytest.mark.parametrize(
    ("code", "plain", "keyed"), [("DE", 3.03, 1.20), ("IT", 1.64, 1.61), ("KR", 3.01, 1.13)]
)
def test_the_newest_change_of_production_is_near_the_official_one(data_dir, code, plain, keyed):
    columns = read_path(data_dir / "official/production_raw_and_adjusted.csv").columns
    raw, official = (columns[f"{code}_{kind}"].latest() for kind in ("raw", "adjusted"))
    assert newest_error(raw, official, 2013, 7) == pytest.approx(plain, abs=0.01)
    # Releases of `holidays` differ in a few days.
    assert newest_error(raw, official, 2013, 7, code) == pytest.approx(keyed, abs=0.05)


def newest_error(raw, official, year, years, country=None):
    """The RMSE, in percent, of each month's change as it is adjusted when it is the newest."""
    errors = []
    for month in 12 * (year - 1970) + np.arange(12 * years):
        ours = seasonal.adjusted("M", raw.where(raw.periods <= month), country).values[-2:]
        theirs = official.values[official.periods <= month][-2:]
        errors.append(100 * np.diff(np.log(ours / theirs)))
    return np.sqrt(np.mean(np.square(errors)))


DAYS = pd.date_range("2005-01-01", "2020-12-31")


def near(feasts, start, end):
    return DAYS.isin([day + pd.Timedelta(days=n) for day in feasts for n in range(start, end)])


def feast(month_days):
    """From its day in each of the years 2005 to 2020."""
    return [pd.Timestamp(f"{year}-{day}") for year, day in enumerate(month_days.split(), 2005)]


EASTER = "3-27 4-16 4-8 3-23 4-12 4-4 4-24 4-8 3-31 4-20 4-5 3-27 4-16 4-1 4-21 4-12"
NEW_YEAR = "2-9 1-29 2-18 2-7 1-26 2-14 2-3 1-23 2-10 1-31 2-19 2-8 1-28 2-16 2-5 1-25"
EID = "11-3 10-23 10-12 9-30 9-20 9-9 8-30 8-19 8-8 7-28 7-17 7-5 6-25 6-15 6-4 5-24"
OUTPUT = {
    None: 1 + 2.0 * (DAYS.day_of_week < 5),
    "MX": 1 - 0.8 * near(feast(EASTER), -4, 1),  # Holy Week is no holiday by law
    "CN": 1 - 0.5 * near(feast(NEW_YEAR), -3, 12),
    "TR": 1 + 0.2 * near(feast(EID), -29, 0),  # Ramadan
}


def produced(country, frequency="M"):
    """Raw levels that are sums over days, and the adjusted truth, whose mean is the same."""
    time, truth, season = sample(frequency, 16)
    time = time + len(time) // 16 * 35
    sums = pd.Series(OUTPUT[country], DAYS).groupby(DAYS.to_period(frequency)).sum().to_numpy()
    factors = sums * np.exp(season)
    return time, truth * factors, truth * np.exp(np.log(factors).mean())


@pytest.mark.parametrize("country", OUTPUT)
def test_a_calendar_is_taken_out_and_put_back_in_the_coming_year(country):
    time, raw, truth = produced(country)
    found = seasonal.season("M", Values(time[:-12], raw[:-12]), country)
    blind = replace(found, slopes=None)
    for span in (slice(-12), slice(-12, None)):
        ours, plain = (one.restored(time, truth)[span] / raw[span] for one in (found, blind))
        assert np.std(ours) < min(0.007, np.std(plain) / 3)
    np.testing.assert_allclose(found.restored(time, found.removed(time, raw)), raw)


def test_quarters_have_working_days_too():
    time, raw, truth = produced("MX", "Q")
    ours, plain = (seasonal.adjusted("Q", Values(time, raw), one).values for one in ("MX", None))
    assert np.std(ours / truth) < np.std(plain / truth) / 3


@pytest.mark.parametrize("country", [None, "DE"])
def test_a_calendar_that_does_not_matter_is_left_in_peace(country):
    time, truth, season = sample("M")
    assert seasonal.season("M", Values(time + 420, truth * np.exp(season)), country).slopes is None


def test_working_days_are_counted_as_by_hand():
    days = workdays("DE").at("M", np.array([periods.parse(f"{y}-05")[1] for y in (2018, 2019)]), 1)
    # 23 weekdays each: less 1 May, Ascension and Whit Monday; and less 1 May and Ascension.
    assert days[1, 0] - days[0, 0] == pytest.approx(21 - 20)
    assert not workdays("DE").at("Q", np.array([-400, 900]), 1).any()


def test_a_month_whose_season_shifts_is_followed():
    time, truth, season = sample("M")
    august = (time % 12 == 7) * (-0.4 + 0.015 * (time // 12))
    found = seasonal.adjusted("M", Values(time, truth * np.exp(season + august)))
    # The season lags by a year or two. One that stood still would be seven years behind.
    assert abs(np.diff(np.log(found.values / truth))[-5]) < 2 * 0.015


def test_the_key_reaches_the_snapshot_and_sees_no_later_value():
    time, raw, truth = produced("CN")
    frame = pd.Series(raw, periods.to_index("M", time), name="x")

    def seen(frame):
        settings = {"x": SeriesSettings(adjust="seasonal", calendar="CN", lag_days=1)}
        return Dataset([read_frame(frame, "data")], settings).as_of("2018-03-15")["x"].values

    assert np.std(seen(frame) / truth[:158]) < 0.007
    np.testing.assert_array_equal(seen(frame), seen(frame.where(frame.index < "2018-03", 1e6)))


def test_a_calendar_that_cannot_be_used_is_refused():
    with pytest.raises(ValueError, match="no holidays for 'Germany'"):
        SeriesSettings(adjust="seasonal", calendar="Germany")
    with pytest.raises(ValueError, match="Add adjust"):
        SeriesSettings(calendar="DE")
    daily = read_frame(pd.Series(np.arange(30.0), DAYS[:30], name="x"), "data")
    with pytest.raises(InputError, match="is daily, and `calendar`"):
        Dataset([daily], {"x": SeriesSettings(adjust="seasonal", calendar="DE")})
