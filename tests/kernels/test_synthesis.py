from functools import partial

import jax
import numpy as np
import pytest
from scipy import special

from benchmarks import synthesis as benchmark
from jaxnow.kernels import dlm, synthesis


def importance_sample(y, agents, prior, rng, noise_dof=None, count=300_000):
    """Posterior means without discounting: states from their prior, the rest in closed form."""
    shape = (count, *agents.loc.shape[:2])
    chosen = rng.integers(agents.loc.shape[-1], size=(*shape, 1))
    loc, scale, dof = (np.take_along_axis(part[None], chosen, -1)[..., 0] for part in agents)
    states = loc + scale * rng.standard_t(dof)
    root = np.ones((count, len(y)))
    if noise_dof:
        root = np.sqrt(rng.chisquare(noise_dof, root.shape) / noise_dof)
    x = np.concatenate([np.ones((count, 1, len(y))), states], 1) * root[:, None]
    gram = np.diag(prior.precision) + x @ x.swapaxes(1, 2)
    rest = y * root - prior.mean @ x
    shift = x @ rest[..., None]
    moved = np.linalg.solve(gram, shift)
    squares = prior.dof * prior.variance + (rest**2).sum(1) - (shift * moved).sum((1, 2))
    evidence = -np.linalg.slogdet(gram)[1] / 2 - (prior.dof + len(y)) / 2 * np.log(squares)
    weight = special.softmax(evidence + np.log(root).sum(1))
    precision = weight @ ((prior.dof + len(y)) / squares)
    return prior.mean + weight @ moved[..., 0], 1 / precision, np.tensordot(weight, states, 1)


@pytest.mark.parametrize(
    ("components", "noise_dof"),
    [(1, None), (2, None), (1, 4.0)],
)
@pytest.mark.slow
def test_without_discounting_the_posterior_is_the_importance_samplers(components, noise_dof):
    rng, shape = np.random.default_rng(components), (2, 5, components)
    agents = synthesis.Agents(
        rng.normal(size=shape), rng.uniform(0.4, 0.9, shape), rng.uniform(3, 6, shape)
    )
    y = np.array([1.5, -0.5, 0.3, 3.0, -1.2])
    prior = dlm.Prior(np.array([0, 0.5, 0.5]), np.array([2.0, 3, 3]), 6.0, 0.4)
    problem = synthesis.Problem(y, np.ones(5, bool), agents, prior, 0)
    sample = partial(synthesis.sample, draws=30_000, warmup=100, thin=2, noise_dof=noise_dof)
    found = jax.jit(sample, static_argnums=1)(problem, dlm.Discounts(1, 1), jax.random.key(0))
    coefficients, variance, states = importance_sample(y, agents, prior, rng, noise_dof)
    np.testing.assert_allclose(found.coefficient_mean[:, 0], coefficients, atol=0.012)
    np.testing.assert_allclose(found.final.mean.mean(0), coefficients, atol=0.012)
    np.testing.assert_allclose(found.variance, variance, rtol=0.025)
    np.testing.assert_allclose(found.state_mean, states, atol=0.06)


@pytest.mark.slow
def test_with_discounting_the_posterior_is_that_of_dynbps():
    pytest.importorskip("dynbps")
    data = benchmark.simulate(24)
    sample = partial(synthesis.sample, draws=20_000, warmup=200)
    found = jax.jit(sample, static_argnums=1)(
        benchmark.problem(*data, size=32), benchmark.DISCOUNTS, jax.random.key(0)
    )
    draws = benchmark.by_dynbps(*data, 4000, 100)
    mean, sd = found.coefficient_mean[:, -24:], found.coefficient_sd[:, -24:]
    assert np.abs((draws.mean(0) - mean) / sd).max() < 0.2
    np.testing.assert_allclose(draws.std(0), sd, rtol=0.1)


def test_dependence_is_the_share_of_variance_that_regressions_explain():
    states = np.random.default_rng(0).normal(size=(50, 3)) @ np.triu(np.ones((3, 3)))
    states -= states.mean(0)
    cov = np.pad(np.cov(states.T), (0, 1))  # the fourth agent has no say
    paired, complete = jax.jit(synthesis.dependence)(cov)
    np.testing.assert_allclose(paired[:3, :3], np.corrcoef(states.T) ** 2)
    unexplained = np.linalg.lstsq(states[:, 1:], states[:, 0])[1][0] / (states[:, 0] ** 2).sum()
    np.testing.assert_allclose(complete[::3], [1 - unexplained, 0])
