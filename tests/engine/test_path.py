"""The path's algebra, against SciPy and hand results."""

import numpy as np
import pytest
from scipy import stats

from jaxnow.analysis.news.linear import weighted_sum
from jaxnow.analysis.news.steps import Impact
from jaxnow.analysis.path.gaussian import weights
from jaxnow.analysis.path.marginals import chance_below_zero, reshaped, summary
from jaxnow.models.bands import QUANTILES
from jaxnow.models.panel import MemberForecast

# A standard normal factor, and two series that equal it plus unit noise.
COVARIANCE = np.ones((3, 3)) + np.diag([0.0, 1, 1])


def test_two_noisy_readings_of_a_factor_weigh_a_third_each():
    np.testing.assert_allclose(weights(COVARIANCE, np.ones(2), move=2 / 3), [1 / 3, 1 / 3])


def test_weights_give_the_true_move_unless_nothing_surprised():
    surprises = np.array([2.0, -0.5])
    np.testing.assert_allclose(weights(COVARIANCE, surprises, move=0.55) @ surprises, 0.55)
    np.testing.assert_allclose(weights(COVARIANCE, surprises / 1000, move=0.05), [1 / 3, 1 / 3])


@pytest.mark.parametrize("dof", [4.0, np.inf])
def test_reshaped_draws_keep_their_order_and_take_the_forecasts_density(dof):
    draws, law = np.random.default_rng(0).exponential(size=4000), stats.t(dof, 1.5, 2)
    found = 1.5 + reshaped(draws, MemberForecast.single(1.5, 2, dof))
    assert (np.argsort(found) == np.argsort(draws)).all()
    wanted = [law.mean(), law.std(), *law.ppf([*QUANTILES.values()])]
    np.testing.assert_allclose(summary(found), wanted, atol=1e-4)
    assert chance_below_zero(found) == pytest.approx(law.cdf(0), abs=1e-4)


def release(weight, expected, value=1.0):
    surprise = value - expected
    return [Impact("x", "2019-07", "release", weight * surprise, value, expected, surprise, weight)]


def test_a_pool_expects_the_value_that_would_not_move_it():
    (row,) = weighted_sum([(0.5, release(0.6, 0.0)), (0.5, release(0.2, 0.4))])
    assert (row.expected, row.weight, row.impact) == pytest.approx((0.1, 0.4, 0.36))


def test_members_of_opposite_weights_leave_the_expected_value_within_theirs():
    (row,) = weighted_sum([(0.5, release(0.10, 0.0)), (0.5, release(-0.099, 0.4))])
    assert 0 <= row.expected <= 0.4
    assert row.impact == pytest.approx((0.10 - 0.099 * 0.6) / 2)
    assert row.weight * row.surprise == pytest.approx(row.impact)
