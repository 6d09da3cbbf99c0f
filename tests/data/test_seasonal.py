"""Seasonal adjustment: against a known pattern, against the BLS's, and without looking ahead."""

import numpy as np
import pandas as pd
import pytest

from jaxnow.data import periods, seasonal
from jaxnow.data.dataset import Dataset
from jaxnow.data.readers import read_frame, read_path
from jaxnow.data.settings import SeriesSettings
from jaxnow.data.source import Values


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


@pytest.mark.parametrize(("year", "rmse"), [(2015, 0.074), (2005, 0.102), (1995, 0.079)])
def test_the_newest_change_of_the_cpi_is_near_the_official_one(data_dir, year, rmse):
    raw, official = (
        read_path(data_dir / f"series/{name}.csv").columns[name].latest()
        for name in ("CPIAUCNS", "CPIAUCSL")
    )
    errors = []
    for month in periods.parse(f"{year}-01")[1] + np.arange(120):
        ours = seasonal.adjusted("M", raw.where(raw.periods <= month)).values[-2:]
        theirs = official.values[official.periods <= month][-2:]
        errors.append(100 * np.diff(np.log(ours / theirs)))
    assert np.sqrt(np.mean(np.square(errors))) == pytest.approx(rmse, abs=0.001)
