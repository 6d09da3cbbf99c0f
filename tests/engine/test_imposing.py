"""Conditions on a known Gaussian, against dense algebra and rejection sampling."""

import numpy as np
import pytest
from scipy import stats

from jaxnow.analysis.scenario.conditions import Quantity, conditions_for
from jaxnow.analysis.scenario.imposing import impose
from jaxnow.analysis.scenario.mixture import Mixture
from jaxnow.analysis.scenario.paths import Paths
from jaxnow.api.config.scenarios import read_scenarios
from jaxnow.data import Observed, Snapshot, transforms
from jaxnow.data.source import Values
from jaxnow.errors import InputError
from jaxnow.models import CannotForecast, Prediction

JANUARY = 49 * 12  # of 2019, the last month with data


class World:
    """Eleven unknown months of `x` and `y`, whose transformed values are correlated AR(1)s."""

    def __init__(self, transform="level", scale=1.0, components=1, spread=1.0):
        periods = np.arange(JANUARY - 30, JANUARY + 1)
        levels = Values(periods, 150_000.0 + 100 * np.arange(31))
        self.series = {
            "x": Observed("x", "M", levels, transform, scale),
            "y": Observed("y", "M", Values(periods, np.linspace(0, 3, 31))),
        }
        year = [Quantity(name, "A", 49, True) for name in self.series]
        self.paths = Paths.covering(year, self.series, {})
        ar = np.tril(0.5 ** np.subtract.outer(np.arange(11), np.arange(11)))
        self.covariance = np.kron([[spread**2, 0.9 * spread], [0.9 * spread, 1]], ar @ ar.T)
        self.covariances = self.covariance * np.linspace(1, 2, components)[:, None, None]
        self.means = np.linspace(0, 0.5, components)[:, None] * np.ones(22)
        self.means[:, :11] += self.series["x"].values[-1] * (
            "log" in transform or transform == "pct"
        )

    def conditions(self, table, series=None):
        (scenario,) = read_scenarios({"s": table}, self.series)
        return conditions_for(scenario, Snapshot(0, self.series), series or self.series)

    def run(self, table, count=4000):
        extras = {"mean": self.means, "covariance": self.covariances}
        units, rng = (np.zeros(22), np.eye(22)), np.random.default_rng(0)
        self.mixture = Mixture.of(Prediction(None, 0, extras), *units, count, rng)
        return impose(self.mixture, self.conditions(table), self.paths, rng)

    def levels(self, draws):
        seen = self.series["x"]
        known = np.append(seen.levels.values, np.full(11, np.nan))
        values = np.pad(draws[:, :11], ((0, 0), (31, 0))) / seen.scale
        return transforms.restore(seen.transform, "M", known, values)[:, 30:]


def dense(mean, covariance, weights, values):
    gain = covariance @ weights.T @ np.linalg.inv(weights @ covariance @ weights.T)
    return mean + gain @ (values - weights @ mean), covariance - gain @ weights @ covariance, gain


TABLE = {"x": {"2019-03": 1.0, "2019Q3": -0.5}, "y": {"2019": 0.75}}
WEIGHTS = np.zeros((3, 22))
WEIGHTS[0, 1], WEIGHTS[1, 5:8], WEIGHTS[2, 11:] = 1, 1 / 3, 1 / 12
VALUES = np.array([1, -0.5, 0.75 - 3 / 12])


def test_hard_conditions_give_the_dense_moments_and_hold_in_every_draw():
    world = World()
    draws, plausibility = world.run(TABLE)
    mean, covariance, _ = dense(np.zeros(22), world.covariance, WEIGHTS, VALUES)
    np.testing.assert_allclose(draws.mean(0), mean, atol=1e-9)
    np.testing.assert_allclose(np.cov(draws.T, ddof=0), covariance, atol=1e-9)
    assert abs(draws @ WEIGHTS.T - VALUES).max() < 1e-12
    squared = VALUES @ np.linalg.solve(WEIGHTS @ world.covariance @ WEIGHTS.T, VALUES)
    assert plausibility.distance**2 == pytest.approx(squared)
    assert plausibility.p_value == pytest.approx(stats.chi2(3).sf(squared))


def test_each_component_is_conditioned_on_its_own():
    world = World(components=5)
    draws = world.run(TABLE)[0].reshape(5, -1, 22)
    for own, mean, covariance in zip(draws, world.means, world.covariances, strict=True):
        np.testing.assert_allclose(
            own.mean(0), dense(mean, covariance, WEIGHTS, VALUES)[0], atol=1e-9
        )


def test_conditioning_is_joint_over_time_and_series():
    earlier = World().run({"x": {"2019-03": 1}})[0][:, 0]
    assert (earlier.mean(), earlier.var()) == pytest.approx((0.4, 0.8))
    other = World().run({"x": {"2019-02": 2}})[0][:, 11]
    assert (other.mean(), other.var()) == pytest.approx((1.8, 0.19))


def test_a_soft_condition_sets_the_mean_and_sd():
    world = World()
    draws, _ = world.run(TABLE | {"y": {"2019": {"mean": 0.75, "sd": 0.4}}}, 40_000)
    mean, covariance, gain = dense(np.zeros(22), world.covariance, WEIGHTS, VALUES)
    np.testing.assert_allclose((draws @ WEIGHTS.T).std(0), [0, 0, 0.4], atol=1e-9)
    np.testing.assert_allclose(draws.mean(0), mean, atol=1e-9)
    expected = np.diag(covariance) + (0.4 * gain[:, 2]) ** 2
    np.testing.assert_allclose(draws.var(0), expected, rtol=0.03, atol=1e-9)


def test_ranges_equal_rejection_sampling():
    world = World()
    table = {"x": {"2019-02": 0.5, "2019-03": {"low": 0, "high": 2}}, "y": {"2019-03": {"high": 0}}}
    draws, _ = world.run(table, 20_000)
    free, _ = world.run({"x": {"2019-02": 0.5}}, 400_000)
    kept = free[(free[:, 1] > 0) & (free[:, 1] < 2) & (free[:, 12] < 0)]
    assert draws[:, 1].min() >= 0 >= draws[:, 12].max()
    np.testing.assert_allclose(draws.mean(0), kept.mean(0), atol=0.03)
    np.testing.assert_allclose(draws.std(0), kept.std(0), rtol=0.03, atol=1e-9)


@pytest.mark.parametrize("transform", [*transforms.FRED_CODES.values(), "pct", "yoy", "saar"])
def test_every_draw_meets_conditions_in_the_files_units(transform):
    scale = 0.01 if transform in ("level", "diff", "diff2") else 100
    world = World(transform, scale, components=4, spread=0.3)
    draws, _ = world.run({"x": {"2019-04": 153_100.0, "2019Q3": 154_000.0, "2019": 154_200.0}})
    levels = world.levels(draws)
    found = np.array([levels[:, 3], levels[:, 6:9].mean(1), levels.mean(1)]).T
    assert len(draws) == 4000
    assert abs(found - [153_100, 154_000, 154_200]).max() < 1e-8
    assert levels[:, 7].std() > 1


def test_a_nonlinear_average_equals_rejection_sampling():
    world = World("dlog", 100, spread=4)
    draws, _ = world.run({"x": {"2019": 175_000}})
    free = np.random.default_rng(1).multivariate_normal(world.means[0], world.covariance, 200_000)
    kept = free[abs(world.levels(free).mean(1) - 175_000) < 1500]
    sd = kept.std(0)
    np.testing.assert_array_less(abs(draws.mean(0) - kept.mean(0)), 0.06 * sd)
    np.testing.assert_allclose(draws.std(0), sd, rtol=0.05)


def test_conditions_that_agree_with_others_or_the_data_are_accepted():
    months = {"2019-02": 154_000, "2019-03": 155_000}
    table = {"x": months | {"2019-01": 153_000, "2019Q1": 154_000}}
    assert World("dlog", 100).run(table)[1].conditions == 2
    assert World().run({"released": "skip", "y": {"2019-01..2019-02": 1}})[1].conditions == 1


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (
            {"y": {"2019-04..2019-06": 1, "2019-08": 1, "2019Q2": 2}},
            "y 2019Q2 = 2 conflicts with y 2019-04 = 1 and y 2019-05 = 1 and y 2019-06 = 1, which "
            "make it 1",
        ),
        ({"y": {"2019Q2": {"mean": 1, "sd": 1}, "2019-04..2019-06": 1}}, r"\(sd 1\) conflicts"),
        ({"y": {"2019-04..2019-06": 1, "2019-05": 2}}, "2019-05 = 2 conflicts with y 2019-05 = 1"),
        ({"y": {"2019-01": 2}}, "y 2019-01 = 2 conflicts with the data, where it is already 3"),
        ({"x": {"2019-05": -1}}, "x 2019-05 = -1 is impossible"),
        ({"x": {"2019-02": 1e6, "2019Q1": 1e5}}, "out of the model's reach"),
        ({"y": {"1990": 1}}, "y 1990 = 1 lies before"),
        ({"y": {"2019-05-03": 1}}, "not a month, a quarter, a year"),
        ({"y": {"2019-06..2019-02": 1}}, "not a month, a quarter, a year"),
        ({"y": {"2019-05": float("nan")}}, "not a finite number"),
        ({"y": {"2019-05": "2.5"}}, "not a finite number"),
        ({"y": {"2019-05": {"mean": 1, "sd": -1}}}, "negative"),
        ({"y": {"2019-05": {"low": 2, "high": 1}}}, "`low` is above `high`"),
        ({"y": {"2019-05": {"men": 1}}}, "Did you mean 'mean'"),
        ({"y": 2.5}, "write y as a table"),
        ({"Y": {"2019-05": 1}}, "Did you mean 'y'"),
        ({"units": "logs", "y": {"2019-05": 1}}, '"file" or "transformed"'),
        ({}, "no condition"),
    ],
)
def test_bad_conditions_are_refused_by_name(table, message):
    with pytest.raises(InputError, match=message):
        World("dlog", 100).run(table)


def test_a_quarterly_model_gets_the_average_of_the_path_and_the_data():
    world = World()
    quarterly = {"y": world.series["y"].coarsened("Q")}
    (condition,) = world.conditions({"y": {"2019-02": 4, "2019-03": 8}}, quarterly)
    assert str(condition) == "y 2019Q1 = 5"
    with pytest.raises(CannotForecast, match="all the rest of y 2019Q2"):
        world.conditions({"y": {"2019-04": 4}}, quarterly)
