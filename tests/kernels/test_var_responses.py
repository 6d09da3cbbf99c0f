"""Impulse responses against statsmodels, and path moments against the dense Gaussian."""

import jax
import numpy as np
import pytest
from scipy import stats
from statsmodels.tsa.api import VAR

from jaxnow.kernels import var
from jaxnow.kernels.var.moments import draw_volatility, path_moments
from jaxnow.kernels.var.predictive import CommonVolatility


@pytest.fixture(scope="module")
def fitted():
    rng = np.random.default_rng(0)
    data = (rng.normal(size=(120, 3)) @ rng.normal(size=(3, 3))).cumsum(0)
    return data, VAR(data).fit(2)


@jax.jit
def responses(slopes, covariance, order):
    orthogonal = var.cholesky_responses(slopes, covariance, 9, order)
    general = var.generalised_responses(slopes, covariance, 9)
    return orthogonal, var.variance_shares(orthogonal), general


@pytest.mark.parametrize("order", [[0, 1, 2], [2, 0, 1], [1, 2, 0]])
def test_responses_and_variance_shares_equal_statsmodels(fitted, order):
    data, result = fitted
    peer = VAR(data[:, order]).fit(2)
    found = responses(result.params[1:], result.sigma_u, np.array(order))
    orthogonal, shares, general = (np.asarray(x)[:, order][:, :, order] for x in found)
    np.testing.assert_allclose(orthogonal, peer.orth_ma_rep(8), atol=1e-10)
    np.testing.assert_allclose(shares, peer.fevd(9).decomp.transpose(1, 0, 2), atol=1e-10)
    # A generalised response is the Cholesky response with that variable first.
    np.testing.assert_allclose(general[..., 0], peer.orth_ma_rep(8)[..., 0], atol=1e-10)


@pytest.mark.parametrize(("seen", "padding"), [([0, 2, 4, 11], 2), ([*range(9), 13], 14)])
def test_path_moments_equal_dense_conditioning(fitted, seen, padding):
    data, result = fitted
    steps, volatility = 5, np.array([2.0, 1, 0.5, 1, 3])
    band = np.eye(3 * steps) - sum(
        np.kron(np.eye(steps, k=-1 - i), result.coefs[i]) for i in (0, 1)
    )
    inverse = np.linalg.inv(band)
    covariance = inverse @ np.kron(np.diag(volatility**2), result.sigma_u) @ inverse.T
    mean = result.forecast(data[-2:], steps).ravel()
    known = np.full((steps, 3), np.nan)
    known.flat[seen] = mean[seen] + np.resize([1, -2, 0.5, 3], len(seen))
    gain = covariance[:, seen] @ np.linalg.inv(covariance[np.ix_(seen, seen)])

    given = np.vstack([np.argwhere(~np.isnan(known)), [[-1, -1]] * padding])
    picks = np.argwhere(np.ones_like(known))
    setting = (np.roll(result.params, -1, 0), np.linalg.cholesky(result.sigma_u), data[:-3:-1])
    found, loadings = jax.jit(path_moments)(*setting, known, given, picks, volatility)
    np.testing.assert_allclose(found, mean + gain @ (known.flat[seen] - mean[seen]), atol=1e-9)
    expected = covariance - gain @ covariance[seen]
    np.testing.assert_allclose(np.asarray(loadings) @ np.asarray(loadings).T, expected, atol=1e-9)


def test_a_released_step_draws_its_volatility_from_the_posterior():
    known = np.array([[6.0, -8.0], [np.nan, np.nan]])
    setting = (np.zeros((3, 2)), np.eye(2), np.zeros((1, 2)), known, np.array([[0, 0], [0, 1]]))
    law = CommonVolatility(*np.array([np.log(2), 6, 0, 1]))
    draw = jax.jit(jax.vmap(lambda key: draw_volatility(key, law, *setting) ** 2))
    first, second = np.asarray(draw(jax.random.split(jax.random.key(0), 4000))).T
    assert stats.kstest(first, stats.invgamma(4, scale=(12 + 100) / 2).cdf).pvalue > 0.01
    assert stats.kstest(second, stats.invgamma(3, scale=6).cdf).pvalue > 0.01
