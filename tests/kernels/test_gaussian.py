"""Conditioning, against the blocks of the joint precision."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxnow.kernels import gaussian

RNG = np.random.default_rng(0)
UNITS = np.array([1, 1e4, 1e-3, 1])
PRIOR = gaussian.Gaussian(
    UNITS * RNG.normal(size=4), np.cov(UNITS[:, None] * RNG.normal(size=(4, 9)))
)
SUMS = np.array([[0, 1, 0, 0], [0, 0, 1, 0], [0.5, 0, 0, 0.5]])
VALUES = np.array([2e4, -1e-3, 0.7])


@pytest.mark.parametrize("run", [lambda function: function, jax.jit], ids=["numpy", "jax"])
def test_noisy_sums_add_their_precision(run):
    noise = np.array([1e7, 1e-7, 0.3])
    before = np.linalg.inv(PRIOR.covariance)
    covariance = np.linalg.inv(before + SUMS.T / noise @ SUMS)
    found = run(gaussian.condition)(PRIOR, SUMS, VALUES, noise)
    assert isinstance(found.mean, jax.Array if run is jax.jit else np.ndarray)
    assert_allclose(found.covariance, covariance)
    assert_allclose(found.mean, covariance @ (before @ PRIOR.mean + VALUES / noise @ SUMS))


def test_a_repeated_release_shares_its_impact_and_a_missing_one_has_none():
    plain = gaussian.news(PRIOR, SUMS, VALUES)
    assert_allclose(plain.surprises, VALUES - SUMS @ PRIOR.mean)
    assert_allclose(SUMS @ (PRIOR.mean + plain.impacts.sum(1)), VALUES)
    more = gaussian.news(PRIOR, np.vstack([SUMS, SUMS[2], UNITS]), np.append(VALUES, [0.7, np.nan]))
    expected = plain.impacts[0, [0, 1, 2, 2, 2]] * [1, 1, 0.5, 0.5, 0]
    assert_allclose(more.impacts[0], expected, atol=1e-12)


def test_moved_draws_have_the_conditional_moments():
    root = np.linalg.cholesky(PRIOR.covariance)
    draws = PRIOR.mean + 2 * np.vstack([root.T, -root.T])  # with exactly the prior's moments
    moved = gaussian.condition_draws(PRIOR, SUMS, VALUES, draws)
    expected = gaussian.condition(PRIOR, SUMS, VALUES)
    assert_allclose(moved @ SUMS.T, np.tile(VALUES, (8, 1)))
    assert_allclose(moved.mean(0), expected.mean)
    assert_allclose(moved.std(0) / UNITS, expected.sd / UNITS, atol=1e-6)
