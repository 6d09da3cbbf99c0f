import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize, special, stats

from jaxnow.kernels import density, pooling
from jaxnow.kernels.density import Predictive

ACTIVE = np.array([True, True, True, True, False])
log_score_weights = jax.jit(pooling.log_score_weights)


@pytest.mark.parametrize("seed", range(4))
def test_log_score_weights_are_scipys_optimum_even_at_a_corner(seed):
    rng = np.random.default_rng(seed)
    y, emphasis = rng.standard_t(3, (40, 1)), rng.uniform(size=40)
    scores = stats.norm.logpdf(y, [0, 0.1, 0.5, 6, 0], [1, 1.05, 3, 1, 1.5])

    def loss(weights):
        return -emphasis @ special.logsumexp(scores[:, :4], 1, np.maximum(weights, 1e-300))

    best = optimize.minimize(
        loss,
        np.full(4, 0.25),
        bounds=[(0, 1)] * 4,
        constraints={"type": "eq", "fun": lambda weights: weights.sum() - 1},
        tol=1e-12,
    )
    found = np.asarray(log_score_weights(scores, emphasis, ACTIVE))
    assert found[4] == 0 and found.sum() == pytest.approx(1)
    assert loss(found[:4]) < best.fun + 1e-5
    np.testing.assert_allclose(found[:4], best.x, atol=5e-3)


@pytest.mark.parametrize("rule", [log_score_weights, jax.jit(pooling.inverse_mse_weights)])
def test_an_empty_record_gives_equal_weights(rule):
    np.testing.assert_allclose(rule(np.zeros((40, 5)), np.zeros(40), ACTIVE), ACTIVE / 4)


def test_twins_share_their_weight():
    scores = stats.norm.logpdf(np.linspace(-2, 2, 40)[:, None], [0, 0, 5, 5, 0])
    found = log_score_weights(scores, np.ones(40), ACTIVE)
    np.testing.assert_allclose(found, [0.5, 0.5, 0, 0, 0], atol=1e-5)


def test_the_quantile_average_has_the_average_quantiles():
    loc, scale, dof = np.array([-2.0, 3]), np.array([1.0, 2]), np.array([np.inf, 5])
    members = Predictive(np.ones((2, 1)), loc[:, None], scale[:, None], dof[:, None])
    weights, levels = np.array([0.7, 0.3]), np.array([0.01, 0.05, 0.16, 0.5, 0.9])

    @jax.jit
    def run(members):
        pooled = pooling.quantile_average(members, weights)
        return density.quantiles(pooled, levels), density.mean(pooled)

    quantiles, mean = run(members)
    expected = stats.t.ppf(levels[:, None], np.minimum(dof, 1e9), loc, scale) @ weights
    np.testing.assert_allclose(quantiles, expected, atol=0.02)
    assert mean == pytest.approx(weights @ loc)


@pytest.mark.parametrize("count", [0, 1, 9, 12])
def test_an_extreme_period_is_judged_against_the_median_of_those_seen(count):
    squared = np.random.default_rng(count).standard_t(1, (16, 2)) ** 2
    emphasis, worst = 0.9 * (np.arange(16) < count), squared.max(1)
    limit = (3 / 0.6745) ** 2 * np.median(worst[: count or 1])
    found = pooling.calm_emphasis(jnp.asarray(squared), jnp.asarray(emphasis))
    np.testing.assert_allclose(found, emphasis * np.minimum(limit / worst, 1) ** 2, rtol=1e-5)
