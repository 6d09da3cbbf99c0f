import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats
from scipy.spatial.distance import cdist

from jaxnow.kernels import Status, gp
from jaxnow.kernels.gp import sampler
from jaxnow.kernels.gp.algebra import draw_errors
from jaxnow.kernels.mcmc.metropolis import Proposal
from jaxnow.kernels.tuning.factorisations import upper_cholesky
from jaxnow.kernels.volatility import Volatility
from tests.kernels import successive

RNG = np.random.default_rng(0)
X, Y, NOISE = RNG.normal(size=(10, 3)), RNG.normal(size=10), RNG.uniform(0.1, 1, 10)
POINT, SEEN = RNG.normal(size=3), ~np.isin(np.arange(10), [3, 8, 9])


@jax.jit
def compute(x, y, noise, seen, point):
    correlations = gp.correlation(gp.squared_distances(x), 0.4, seen)
    factor = gp.factorise(correlations, 1.7, noise, y, seen)
    root = 1.7**0.5 * upper_cholesky(correlations).T

    def errors(normals):
        return draw_errors(factor, root @ normals[0], noise, normals[1], seen)

    zero = jnp.zeros((2, y.size), y.dtype)
    slopes = jax.jacfwd(errors)(zero).reshape(y.size, -1)
    moments = gp.predict(factor, ((x - point) ** 2).sum(1), 1.7, 0.4, seen)
    return factor.log_likelihood, *moments, errors(zero), slopes @ slopes.T, factor.status


@pytest.mark.parametrize(("dtype", "tolerance"), [("float64", 1e-6), ("float32", 5e-3)])
def test_likelihood_posterior_and_prediction_equal_dense_algebra(dtype, tolerance):
    x, y, noise, point = (part.astype(dtype) for part in (X, Y, NOISE, POINT))
    y[~SEEN], noise[~SEEN] = np.nan, np.nan
    *found, errors, spread, status = compute(x, y, noise, SEEN, point)
    assert status == Status.OK and errors.dtype == found[0].dtype == dtype
    prior = 1.7 * np.exp(-0.2 * cdist(X[SEEN], X[SEEN], "sqeuclidean"))
    cross = 1.7 * np.exp(-0.2 * ((X[SEEN] - POINT) ** 2).sum(1))
    total = prior + np.diag(NOISE[SEEN])
    inverse = np.linalg.inv(total)
    likelihood = stats.multivariate_normal.logpdf(Y[SEEN], cov=total)
    expected = [likelihood, cross @ inverse @ Y[SEEN], 1.7 - cross @ inverse @ cross]
    np.testing.assert_allclose(found, expected, atol=tolerance)
    np.testing.assert_allclose(errors[SEEN], Y[SEEN] - prior @ inverse @ Y[SEEN], atol=tolerance)
    posterior = prior - prior @ inverse @ prior
    np.testing.assert_allclose(np.asarray(spread)[SEEN][:, SEEN], posterior, atol=tolerance)


def test_padding_is_exact():
    padded = compute(X, Y, NOISE, SEEN, POINT)
    bare = compute(X[SEEN], Y[SEEN], NOISE[SEEN], SEEN[SEEN], POINT)
    np.testing.assert_allclose(padded[:3], bare[:3], rtol=1e-12)


def test_one_lane_of_a_batch_fails_alone_and_by_name():
    def status(noise):
        correlations = gp.correlation(gp.squared_distances(X), 0.4, SEEN)
        return gp.factorise(correlations, 1.7, noise, Y, SEEN).status

    found = jax.jit(jax.vmap(status))(np.stack([NOISE, -5 * NOISE]))
    assert found.tolist() == [Status.OK, Status.CHOLESKY_FAILED]


@pytest.mark.slow
def test_geweke_passes_and_finds_a_missing_jacobian(monkeypatch):
    errors, rng = (
        Volatility(level_mean=-1.0, level_sd=0.7, step_scale=0.4),
        np.random.default_rng(1),
    )
    log_prior = sampler._log_prior

    def distances(shape):
        return gp.squared_distances(X * jnp.exp(shape[0] * jnp.arange(3) / 3))

    def prior(count):
        signal, length = rng.gamma(2, 0.5, (2, count))
        kernel = gp.Kernel(signal, 0.3 * length, rng.normal(size=(count, 1)))
        return kernel, successive.prior_volatility(rng, errors, SEEN, count)

    def sweep(key, pair, planted):
        monkeypatch.setattr(
            sampler, "_log_prior", lambda p, k: log_prior(p, k) - planted * jnp.log(k[0])
        )
        (kernel, variances), (data_key, key) = pair, jax.random.split(key)
        correlations = gp.correlation(distances(kernel.shape), kernel.inverse_length, SEEN)
        total = kernel.signal_variance * correlations + jnp.diag(variances.variances)
        y = jnp.linalg.cholesky(total) @ jax.random.normal(data_key, (10,))
        problem = gp.Regression(y, SEEN, distances, 1, errors, 1.0, 0.3, 2.0)
        # After so many moves the proposal no longer adapts.
        proposal = Proposal(jnp.array([-0.7, 0, -1, 0.3]), 0.4 * jnp.eye(4), jnp.array(1e15))
        return gp.step(key, problem, gp.State(*pair, y, False, proposal, correlations))[:2]

    def summary(pair):
        kernel, variances = pair
        return jnp.r_[jnp.stack(kernel[:2]), kernel.shape, successive.volatility_summary(variances)]

    run, start = successive.tester(sweep, summary, 12), prior(3000)
    expected = jax.jit(jax.vmap(summary))(prior(30_000))
    assert successive.least_p_value(run(start, 0.0), expected) > successive.PASSES
    assert successive.least_p_value(run(start, 1.0), expected) < successive.FAILS
