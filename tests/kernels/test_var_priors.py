"""Evidence and posteriors under each prior, against dense algebra and quadrature."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats

from jaxnow.kernels.var import priors
from jaxnow.kernels.var.equationwise import independent_draws, litterman_draws
from jaxnow.kernels.var.hyperparameters import gamma_log_density, hyperparameter_nodes

RNG = np.random.default_rng(1)
SERIES = (RNG.normal(size=(31, 2)) @ [[1, 0.8], [0, 0.6]]).cumsum(0) + np.array([5, -3])
X, Y = np.column_stack([SERIES[:-1], np.ones(30)]), SERIES[1:]
DATA = priors.Regression(X, Y, np.array(30.0))


def prior(tightness, cross=1.0, looseness=1.0):
    sd = jnp.array([[tightness, tightness * cross], [tightness * cross, tightness], [10, 10]])
    level = jnp.asarray(SERIES[0])
    sums = priors.sum_of_coefficients(level, 1, 1, looseness)
    return priors.Prior(
        jnp.eye(3, 2), sd, sums.joined(priors.single_unit_root(level, 1, jnp.ones(1), 2))
    )


def updated(one, column):
    """An equation's prior mean and covariance after the dummies, at a unit error variance."""
    mean, sd, (x, y, _) = jax.device_get(one)
    covariance = np.linalg.inv(np.diag(sd[:, column] ** -2.0) + x.T @ x)
    return mean + covariance @ x.T @ (y - x @ mean), covariance


def test_the_evidence_equals_the_dense_densities():
    @jax.jit
    def evidence(tightness, looseness):
        same, crossed, data = prior(tightness, 1, looseness), prior(tightness, 0.3, looseness), DATA
        data = priors.compressed(data)
        return (
            same,
            crossed,
            priors.conjugate_evidence(data, same, 2),
            priors.litterman_evidence(data, crossed),
        )

    gaps = []
    for values in ((0.1, 1.0), (0.6, 0.2), (0.02, 5.0)):
        same, crossed, conjugate, litterman = evidence(*values)
        mean, covariance = updated(same, 0)
        x, y, count = jax.device_get(same.dummies)
        scale = np.eye(2) + (y - x @ np.eye(3, 2)).T @ (y - x @ mean)
        rows = np.eye(30) + X @ covariance @ X.T
        # At any Σ, the evidence is the likelihood times the prior, over the posterior.
        dof, errors, sigma = 4 + int(count), Y - X @ mean, np.eye(2)
        learnt = scale + errors.T @ np.linalg.solve(rows, errors)
        dense = (
            stats.matrix_normal(X @ mean, rows, sigma).logpdf(Y)
            + stats.invwishart(dof, scale).logpdf(sigma)
            - stats.invwishart(dof + 30, learnt).logpdf(sigma)
        )
        separate = 0
        for column in (0, 1):
            mean, covariance = updated(crossed, column)
            law = stats.multivariate_normal(X @ mean[:, column], np.eye(30) + X @ covariance @ X.T)
            separate += law.logpdf(Y[:, column])
        gaps.append([conjugate - dense, litterman - separate])
    np.testing.assert_allclose(np.ptp(gaps, axis=0), 0, atol=1e-7)


def test_hyperparameter_nodes_match_a_grid_far_from_the_start():
    def log_posterior(logs):
        narrow = -((logs[0] + 4 + 0.2 * logs[1]) ** 2) / (2 * 0.05**2)
        return narrow + gamma_log_density(logs[1:], jnp.ones(1), jnp.ones(1))

    nodes, found = jax.jit(lambda: hyperparameter_nodes(log_posterior, jnp.zeros(2)))()
    # The gamma with mode 1 and standard deviation 1 has shape φ² and scale 1/φ.
    golden = (1 + 5**0.5) / 2
    mean, variance = special.digamma(golden**2) - np.log(golden), special.polygamma(1, golden**2)
    sd = np.sqrt([0.05**2 + 0.04 * variance, variance])
    assert found
    np.testing.assert_array_less(
        abs(np.mean(nodes, 0) - np.array([-4 - 0.2 * mean, mean])), 0.1 * sd
    )
    np.testing.assert_allclose(np.std(nodes, 0), sd, rtol=0.15)


def test_litterman_draws_have_the_closed_form_moments():
    @jax.jit
    def run():
        return prior(0.2, 0.3), litterman_draws(jax.random.key(0), DATA, prior(0.2, 0.3), 40_000)

    one, (draws, _) = jax.device_get(run())
    for column in (0, 1):
        mean, covariance = updated(one, column)
        after = np.linalg.inv(np.linalg.inv(covariance) + X.T @ X)
        expected = mean[:, column] + after @ X.T @ (Y - X @ mean)[:, column]
        np.testing.assert_allclose(draws[..., column].mean(0), expected, atol=1e-9)
        np.testing.assert_allclose(draws[..., column].var(0), np.diag(after), rtol=0.06)


@pytest.mark.slow
def test_the_gibbs_sampler_matches_importance_sampling_of_the_exact_marginal():
    @jax.jit
    def run():
        one = prior(0.1, 0.3)
        return one, independent_draws(jax.random.key(0), DATA, one, 10_000, thin=2)

    (mean, sd, dummies), (draws, impact) = jax.device_get(run())
    draws, impact = draws.reshape(-1, 6), impact.reshape(-1, 2, 2)
    proposal = stats.multivariate_t(draws.mean(0), 1.5 * np.cov(draws.T), df=8, seed=0)
    points = proposal.rvs(60_000)
    errors = np.vstack([Y, dummies.y]) - np.vstack([X, dummies.x]) @ points.reshape(-1, 3, 2)
    scale, dof = np.eye(2) + errors.mT @ errors, 33 + 4
    height = stats.norm(mean.ravel(), sd.ravel()).logpdf(points).sum(1)
    weight = special.softmax(
        height - dof / 2 * np.linalg.slogdet(scale)[1] - proposal.logpdf(points)
    )
    centre = weight @ points
    spread = np.sqrt(weight @ (points - centre) ** 2)
    np.testing.assert_array_less(abs(draws.mean(0) - centre), 0.05 * spread)
    np.testing.assert_allclose(draws.std(0), spread, rtol=0.04)
    expected = np.tensordot(weight, scale, 1) / (dof - 3)
    np.testing.assert_allclose((impact @ impact.mT).mean(0), expected, rtol=0.02)
