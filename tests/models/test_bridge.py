"""The kind `bridge`, on simulated economies whose answers are known."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import jaxnow
from jaxnow.analysis.path.gaussian import moments
from jaxnow.api.study import Study
from jaxnow.data import periods as calendar
from jaxnow.errors import InputError
from jaxnow.models import Cell
from tests import economy

pytestmark = pytest.mark.usefixtures("no_report")


class Asked:
    """A bridge on frames that are all visible on a day."""

    def __init__(self, folder, frames, day, target="gdp", series=(), **settings):
        data = {f"frame{number}": frame for number, frame in enumerate(frames)}
        config = {
            "data": [{"name": name, "lag_days": -366, "believe": True} for name in data],
            "series": dict(series),
            "target": {"series": target, "horizons": [-1, 0, 1]},
            "models": {"bridge": {"kind": "bridge", "indicators": "*", **settings}},
        }
        self.study = Study.open(config, folder, data)
        self.job = self.study.plan.job("bridge", calendar.to_day(day))

    def path(self, *labels):
        """The joint distribution of cells such as "gdp 2014Q4"."""
        cells = [Cell(text.split()[0], calendar.parse(text.split()[1])[1]) for text in labels]
        with self.study.engine(keep_fits=True) as engine:
            return moments(engine, self.job, cells)

    def result(self):
        with self.study.engine(keep_fits=True) as engine:
            (result,) = engine.run([self.job])
            return result, engine.tables(self.job, result.answers)[0]["coefficients"]


def edge():
    """The economy in mid-November 2014, when GDP is out to the third quarter."""
    gdp, monthly = economy.growth()
    monthly = monthly[:"2014-10"].copy()
    monthly.loc["2014-10", ["b", "c"]] = np.nan
    return gdp[:"2014Q3"], monthly


def test_the_forecast_is_the_paths_margin_and_widens(tmp_path):
    asked = Asked(tmp_path, edge(), "2014-11-15")
    path = asked.path("gdp 2014Q4", "gdp 2015Q1")
    result, _ = asked.result()
    for (density, _), mean, sd in zip(result.forecasts.values(), path.mean, path.sd, strict=True):
        assert density.loc == pytest.approx(mean)
        assert density.scale * (density.dof / (density.dof - 2)) ** 0.5 == pytest.approx(sd)
    assert path.sd[1] > 1.2 * path.sd[0] and not result.answers[0].prediction.extras


@pytest.mark.parametrize("release", ["b 2014-10", "a 2014-11"])
def test_a_release_moves_the_path_as_conditioning_on_it_does(tmp_path, release):
    gdp, monthly = edge()
    others = ["gdp 2014Q4", "gdp 2015Q1", "c 2014-12"]
    before = Asked(tmp_path, [gdp, monthly], "2014-11-15", lags=1).path(release, *others)
    monthly.loc[pd.Period(release[2:]), release[0]] = before.mean[0] + before.sd[0]
    after = Asked(tmp_path, [gdp, monthly], "2014-11-15", lags=1).path(*others)
    impact = before.covariance[0, 1:] / before.sd[0]
    # A month's values do not revise what was filled in for an earlier month.
    tolerance = 1e-9 if release == "b 2014-10" else 0.1 * impact[0]
    np.testing.assert_allclose(after.mean - before.mean[1:], impact, atol=tolerance)
    np.testing.assert_allclose(after.sd**2, before.sd[1:] ** 2 - impact**2, rtol=0.03)
    assert impact[0] > 0.03


def test_prior_means_hold_where_the_penalty_is_high_and_yield_where_it_is_low(tmp_path):
    means = {"a": 0.9, "b(-1)": -0.2}
    _, held = Asked(tmp_path, edge(), "2014-11-15", prior_means=means, penalty=1e9).result()
    np.testing.assert_allclose(held.loc[["a", "b(-1)", "c"], "mean"], [0.9, -0.2, 0], atol=1e-5)
    _, free = Asked(tmp_path, edge(), "2014-11-15", prior_means=means, penalty=0.01).result()
    means = dict.fromkeys(means, 0)
    _, plain = Asked(tmp_path, edge(), "2014-11-15", prior_means=means, penalty=0.01).result()
    np.testing.assert_allclose(free, plain, atol=0.05)
    with pytest.raises(InputError, match=r"prior_means names 'aa'.*Did you mean 'a'"):
        Asked(tmp_path, edge(), "2014-11-15", prior_means={"aa": 1}).job.prepare()


def test_a_quarterly_indicator_serves_at_once_only_if_it_comes_first(tmp_path):
    gdp, monthly = edge()
    survey = economy.growth()[0] + np.random.default_rng(0).normal(0, 0.1, 100)
    for last, term in (("2014Q3", "survey(-1)"), ("2014Q4", "survey")):
        asked = Asked(tmp_path, [gdp, monthly, survey[:last].rename("survey")], "2014-11-15")
        assert term in asked.result()[1].index
    assert asked.path("gdp 2014Q4").mean[0] == pytest.approx(survey["2014Q4"], abs=0.3)


def test_a_persistent_level_is_carried_on(tmp_path):
    gdp, monthly = edge()
    level = (gdp - 2).cumsum() + np.maximum(np.arange(99) - 85, 0) * 4.0
    path = Asked(tmp_path, [level, monthly], "2014-11-15").path("gdp 2014Q4")
    assert abs(path.mean[0] - level.iloc[-1] - 2) < 5 and path.sd[0] < 4


def test_a_stale_fit_still_reads_the_newest_values(tmp_path):
    config = economy.config({"bridge": {"kind": "bridge", "indicators": ["a", "b", "c"]}})
    fresh, stale = (
        jaxnow.nowcast(
            config | {"backtest": {"refit": refit}},
            "2014-11-15",
            data=economy.releases(),
            out=tmp_path / refit,
        ).latest
        for refit in ("origin", "year")
    )
    np.testing.assert_allclose(stale[["mean", "sd"]], fresh[["mean", "sd"]], atol=0.15)


@pytest.mark.slow
def test_the_bands_are_honest_at_every_position(tmp_path):
    models = {"bridge": {"kind": "bridge", "indicators": ["a", "b", "c"]}}
    config = economy.config(models, "2000-01-31", "2014-09-30")
    rows = jaxnow.backtest(config, data=economy.releases(), out=tmp_path).forecasts
    rows["square"] = ((rows["actual"] - rows["mean"]) / rows["sd"]) ** 2
    by_position = rows.groupby("position")[["square", "sd"]].mean()
    assert by_position["square"].between(0.7, 1.3).all()
    assert by_position["sd"].is_monotonic_decreasing


@pytest.mark.slow
@pytest.mark.parametrize("frequency", ["B", "W-SAT"])
def test_a_month_in_progress_sharpens_a_monthly_target(tmp_path, frequency):
    rng = np.random.default_rng(0)
    days = pd.date_range("2000-01-01", "2014-10-31", freq=frequency)
    steps = rng.normal(0, 0.05 * (178 / len(days)) ** 0.5, len(days))
    steps[days >= "2014-10-03"] *= 0.2
    steps[np.argmax(days >= "2014-10-03")] = 0.1
    fuel = pd.Series(np.exp(steps.cumsum()), days, name="fuel")
    change = 100 * np.log(fuel.groupby(days.to_period("M")).mean()).diff().dropna()
    prices = (0.2 + 0.05 * change + rng.normal(0, 0.03, len(change))).rename("prices")
    series = {"fuel": {"transform": "dlog", "scale": 100, "lag_days": 0}}
    paths = [
        Asked(tmp_path, [prices[:-1], fuel], day, "prices", series).path("prices 2014-10")
        for day in ("2014-09-30", "2014-10-12", "2014-10-26", "2014-10-31")
    ]
    assert np.all(np.diff([path.sd[0] for path in paths]) <= 1e-4) and paths[-1].sd[0] < 0.05
    assert paths[0].mean[0] < prices.iloc[-1] - 0.25
    np.testing.assert_allclose([path.mean[0] for path in paths[1:]], prices.iloc[-1], atol=0.12)


@pytest.mark.slow
def test_two_hundred_indicators_with_gaps_and_late_starts(tmp_path):
    gdp, monthly = edge()
    rng = np.random.default_rng(0)
    panel = monthly[["a"]].to_numpy() * rng.uniform(0, 1, 200) + rng.normal(size=(298, 200))
    panel[np.arange(298)[:, None] < rng.integers(0, 200, 200)] = np.nan
    panel[rng.uniform(size=panel.shape) < 0.01] = np.nan
    many = pd.DataFrame(panel, monthly.index).add_prefix("x")
    few, wide = (
        Asked(tmp_path, [gdp, frame], "2014-11-15").path("gdp 2014Q4")
        for frame in (monthly[["a"]], many)
    )
    assert wide.mean == pytest.approx(few.mean, abs=0.4) and wide.sd == pytest.approx(few.sd, 0.2)


@pytest.mark.slow
def test_two_targets_share_a_path_and_one_that_is_out_informs_the_other(tmp_path):
    gdp, monthly = edge()
    income = (economy.growth()[0] + np.random.default_rng(0).normal(0, 0.1, 100)).rename("income")
    targets, cells = ["gdp", "income"], ("gdp 2014Q3", "income 2014Q3")
    before = Asked(tmp_path, [gdp[:-1], income[:-2], monthly], "2014-10-15", targets)
    path = before.path(*cells)
    assert path.covariance[0, 1] > 0.8 * path.sd.prod()
    income["2014Q3"] = path.mean[1] + path.sd[1]
    after = Asked(tmp_path, [gdp[:-1], income[:-1], monthly], "2014-10-15", targets)
    after.job = replace(after.job, snapshot=after.job.snapshot.trained_on(before.job.snapshot))
    move = after.path(cells[0]).mean[0] - path.mean[0]
    assert move == pytest.approx(path.covariance[0, 1] / path.sd[1], rel=0.1)
