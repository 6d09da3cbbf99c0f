"""The conjugate VAR's kernels against dense algebra and brute-force simulation."""

import subprocess
import sys
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from jaxnow.kernels import var
from jaxnow.kernels.var.minnesota import log_evidence, minnesota_sd
from jaxnow.kernels.var.predictive import CommonVolatility

KEY = jax.random.key(1)
SIZE, LAGS = 3, 2


def sample(rows=24):
    rng = np.random.default_rng(0)
    mixing = np.array([[1, 0, 0], [0.8, 0.6, 0], [-0.3, 0.5, 1.0]])
    data = np.zeros((rows + LAGS, SIZE))
    for t in range(1, len(data)):
        data[t] = 0.3 + 0.6 * data[t - 1] + mixing @ rng.normal(size=SIZE)
    x, y = np.hstack([data[1:-1], data[:-2]]), data[2:]
    return data, x, y, np.column_stack([x, np.ones(rows)])


def prior(tightness, constant_sd=1e4):
    sd = np.append(tightness * np.repeat([1, 0.5], SIZE) / np.tile([1, 2, 0.5], LAGS), constant_sd)
    mean = np.eye(SIZE * LAGS + 1, SIZE) * 0.5
    return var.NormalInverseWishart(mean, np.diag(sd), np.diag([1, 4, 0.25]), np.array(SIZE + 2.0))


def dense_posterior(before, x, y):
    precision = np.linalg.inv(before.root @ before.root.T)
    covariance = np.linalg.inv(precision + x.T @ x)
    mean = covariance @ (precision @ before.mean + x.T @ y)
    moved, residual = mean - before.mean, y - x @ mean
    scale = before.scale + residual.T @ residual + moved.T @ precision @ moved
    return var.NormalInverseWishart(
        mean, np.linalg.cholesky(covariance), scale, before.dof + len(y)
    )


def dense_evidence(before, x, y):
    """Y is matrix-t; so is each row given those before it."""
    total = 0.0
    for t in range(len(y)):
        now = dense_posterior(before, x[:t], y[:t])
        dof = now.dof - SIZE + 1
        shape = now.scale * (1 + np.sum((x[t] @ now.root) ** 2)) / dof
        total += stats.multivariate_t(x[t] @ now.mean, shape, dof).logpdf(y[t])
    return total


def assert_same_posterior(found, expected):
    np.testing.assert_allclose(found.mean, expected.mean, atol=1e-7)
    np.testing.assert_allclose(
        found.root @ found.root.T, expected.root @ expected.root.T, atol=1e-7
    )
    np.testing.assert_allclose(found.scale, expected.scale, atol=1e-6)
    assert found.dof == expected.dof


def decomposed(x, y):
    """With rows of padding."""
    x, y, ones = (np.concatenate([a, np.zeros_like(a[:5])]) for a in (x, y, np.ones(len(x))))
    sd = jax.jit(minnesota_sd, static_argnums=1)(np.array([1, 2, 0.5]), LAGS)
    return jax.jit(var.spectrum)(x, y, ones, prior(1).mean[:-1], sd, prior(1).scale)


def test_lagged_puts_the_first_lag_first():
    data, x, y, _ = sample()
    for found, expected in zip(var.lagged(data, LAGS), (x, y), strict=True):
        np.testing.assert_array_equal(found, expected)


def test_update_and_marginal_likelihood_equal_dense_algebra():
    _, _, y, x = sample()
    before = prior(0.3, 10.0)
    assert_same_posterior(jax.jit(var.update)(before, x, y), dense_posterior(before, x, y))
    found = jax.jit(var.log_marginal_likelihood)(before, x, y)
    np.testing.assert_allclose(found, dense_evidence(before, x, y), rtol=1e-9)


def test_one_svd_gives_the_posterior_and_evidence_at_every_tightness():
    _, slopes, y, x = sample()
    spectrum, dof, gaps = decomposed(slopes, y), SIZE + 2.0 + len(y), []
    for tightness in (0.02, 0.3, 4.0):
        found = jax.jit(var.posterior_at)(spectrum, tightness, dof)
        assert_same_posterior(found, dense_posterior(prior(tightness), x, y))
        fast = jax.jit(log_evidence)(spectrum, tightness, dof, SIZE)
        gaps.append(fast - dense_evidence(prior(tightness), x, y))
    assert np.ptp(gaps) < 1e-5


def test_the_nodes_integrate_over_the_tightness():
    _, slopes, y, x = sample(60)
    hyperprior = stats.gamma(1.6403882, scale=0.3123106)
    np.testing.assert_allclose([0.6403882 * 0.3123106, hyperprior.std()], [0.2, 0.4], rtol=1e-6)
    grid = np.exp(np.linspace(-8, 2, 400))
    evidence = jax.jit(var.log_marginal_likelihood)
    log_mass = np.array([evidence(prior(t), x, y) for t in grid]) + hyperprior.logpdf(grid)
    mass = np.exp(log_mass - log_mass.max()) * grid
    mass /= mass.sum()
    nodes = jax.jit(var.tightness_nodes)(decomposed(slopes, y), SIZE + 62.0, SIZE)
    centre = mass @ np.log(grid)
    assert np.log(nodes).mean() == pytest.approx(centre, abs=2e-3)
    assert np.log(nodes).std() == pytest.approx((mass @ (np.log(grid) - centre) ** 2) ** 0.5, 0.01)
    exact = sum(p * dense_posterior(prior(t), x, y).mean for p, t in zip(mass, grid, strict=True))
    by_nodes = np.mean([dense_posterior(prior(t), x, y).mean for t in np.asarray(nodes)], axis=0)
    np.testing.assert_allclose(by_nodes, exact, atol=2e-3)


def test_parameter_draws_have_the_posteriors_moments():
    _, _, y, x = sample()
    posterior = dense_posterior(prior(0.5), x, y)
    draw = jax.jit(
        lambda keys: jax.lax.map(partial(var.draw_parameters, posterior=posterior), keys)
    )
    coefficients, factors = map(np.asarray, draw(jax.random.split(KEY, 20000)))
    assert not np.triu(factors, 1).any()
    expected = posterior.scale / (posterior.dof - SIZE - 1)
    np.testing.assert_allclose((factors @ factors.mT).mean(0), expected, atol=0.015)
    covariance = np.kron(posterior.root @ posterior.root.T, expected)
    np.testing.assert_allclose(np.cov(coefficients.reshape(20000, -1).T), covariance, atol=0.004)


def brute_force(posterior, recent, known, count, volatility=None):
    """Draw parameters and shocks with SciPy, and weight each path by its releases' density."""
    rng = np.random.default_rng(3)
    sigma = stats.invwishart(float(posterior.dof), posterior.scale).rvs(count, rng)
    noise = rng.normal(size=(count, *posterior.mean.shape))
    coefficients = posterior.mean + posterior.root @ noise @ np.linalg.cholesky(sigma).mT
    state, log_weight, paths = np.tile(recent.ravel(), (count, 1)), np.zeros(count), []
    level = np.full(count, volatility.level if volatility else 0.0)
    for row in known:
        offset = np.zeros(count)
        if volatility:
            offset = np.log(volatility.dof / rng.chisquare(volatility.dof, count))
        order = np.argsort(np.isnan(row), kind="stable")
        seen = np.isfinite(row).sum()
        factor = np.linalg.cholesky(sigma[:, order][:, :, order])
        factor *= np.exp((level + offset) / 2)[:, None, None]
        mean = np.einsum("dk,dkn->dn", np.column_stack([state, np.ones(count)]), coefficients)
        units = rng.normal(size=(count, SIZE, 1))
        if seen:
            gap = (row - mean)[:, order[:seen], None]
            units[:, :seen] = np.linalg.solve(factor[:, :seen, :seen], gap)
            diagonal = np.diagonal(factor, axis1=1, axis2=2)[:, :seen]
            log_weight -= (units[:, :seen] ** 2).sum((1, 2)) / 2 + np.log(diagonal).sum(1)
        paths.append(mean + (factor @ units)[:, np.argsort(order), 0])
        state = np.hstack([paths[-1], state[:, :-SIZE]])
        if volatility:
            level = volatility.persistence * (level + volatility.gain * offset)
    return np.hstack(paths).T, np.exp(log_weight - log_weight.max())


NAN = np.nan
EDGES = {
    "nothing": [[NAN] * 3] * 4,
    "one step": [[NAN, 1.5, -0.5], *[[NAN] * 3] * 3],
    "three steps": [[1.0, NAN, NAN], [NAN, 1.5, NAN], [1.5, NAN, -0.5], [NAN] * 3],
}
SIMULATE = jax.jit(partial(var.simulate, draws=200_000))


@pytest.mark.parametrize(
    "volatility", [None, CommonVolatility(0.5, 10.0, 0.5, 0.9)], ids=["", "common"]
)
@pytest.mark.parametrize("edge", EDGES)
@pytest.mark.slow
def test_the_fast_predictive_equals_brute_force(edge, volatility):
    """The sample is short, so leaving out any part of the parameters' uncertainty would show."""
    data, _, y, x = sample(14)
    posterior, known = dense_posterior(prior(1.0), x, y), data[-1] + EDGES[edge]
    picks = np.argwhere(np.ones_like(known))
    found = SIMULATE(KEY, posterior, data[:-3:-1], known, picks, volatility=volatility)
    found = jax.device_get(found)
    weight = np.exp(found.log_weight - found.log_weight.max())
    count = 1_000_000 if edge == "three steps" else 200_000  # few paths fit so many releases
    paths, their_weight = brute_force(posterior, data[:-3:-1], known, count, volatility)
    effective = their_weight.sum() ** 2 / (their_weight @ their_weight)
    assert effective > 10_000
    free = np.isnan(known).ravel()
    assert (found.value[~free] == known.ravel()[~free, None]).all()
    centre, sd = paths[free].mean(1, keepdims=True), paths[free].std(1, keepdims=True)

    def moments(values, weight):
        """First and second moments of bounded functions, and their Monte Carlo variances."""
        units = np.vstack([np.tanh((values[free] - centre) / (2 * sd)), np.ones(len(weight))])
        products = np.array([a * b for i, a in enumerate(units[:-1]) for b in units[i:]])
        means = np.average(products, 1, weight)
        return means, (products - means[:, None]) ** 2 @ (weight / weight.sum()) ** 2

    (ours, our_error), (theirs, their_error) = (
        moments(found.value, weight),
        moments(paths, their_weight),
    )
    assert np.abs((ours - theirs) / np.sqrt(2 * our_error + their_error)).max() < 4
    # The last step's Student-t components describe the same distribution as its draws.
    loc, scale, dof = (part[-1] for part in (found.loc, found.scale, found.dof))
    below = stats.t.cdf((1.0 - loc) / scale, dof)
    assert np.average(below, weights=weight) == pytest.approx(
        np.average(paths[-1] < 1, weights=their_weight), abs=2.5 / effective**0.5
    )


def test_one_step_is_the_conditional_student_t():
    data, _, y, x = sample()
    posterior = dense_posterior(prior(0.4), x, y)
    known = np.array([[NAN, 2.5, -1.0]])
    simulate = jax.jit(partial(var.simulate, draws=2))
    found = simulate(KEY, posterior, data[:-3:-1], known, np.array([[0, 0]]))
    now = np.append(data[:-3:-1], 1)
    dof = posterior.dof - SIZE + 1
    shape = posterior.scale * (1 + np.sum((now @ posterior.root) ** 2)) / dof
    joint = stats.multivariate_t(now @ posterior.mean, shape, dof)
    released = stats.multivariate_t((now @ posterior.mean)[1:], shape[1:, 1:], dof)
    ours = stats.t(*(float(part[0, 0]) for part in (found.dof, found.loc, found.scale)))
    for value in (-3.0, 0.4, 5.0):
        expected = joint.logpdf([value, 2.5, -1]) - released.logpdf([2.5, -1])
        assert ours.logpdf(value) == pytest.approx(expected, abs=1e-10)


def test_a_noiseless_ar2_path():
    found = jax.jit(var.path)(
        np.array([[1.4], [-0.6], [0]]), np.array([[1.0], [0]]), np.zeros((3, 1))
    )
    np.testing.assert_allclose(found[:, 0], [1.4, 1.36, 1.064])


def test_nested_updates_equal_conditioning_after_each_release():
    updates = jax.jit(var.nested_updates)
    means, variances = updates(np.zeros(2), np.array([[1, 0.9], [0.9, 1]]), np.array([2, NAN]))
    np.testing.assert_allclose([means[1, 1], variances[1, 1]], [1.8, 0.19])
    rng = np.random.default_rng(0)
    covariance, mean, values = np.cov(rng.normal(size=(5, 9))), *rng.normal(size=(2, 5))
    means, variances = updates(mean, covariance, values)
    for k in range(6):
        gain = np.linalg.solve(covariance[:k, :k], covariance[:k]).T
        np.testing.assert_allclose(means[k], mean + gain @ (values - mean)[:k], atol=1e-10)
        np.testing.assert_allclose(
            variances[k], np.diag(covariance - gain @ covariance[:k]), atol=1e-10
        )


def conditional_moments(coefficients, impact, recent, weights, values, exogenous=None):
    """A conditional path is affine in its shocks, so its moments follow exactly."""

    def draw(shocks):
        arguments = (coefficients, impact, recent, shocks, weights, values, exogenous)
        return var.conditional_path(*arguments)[0].ravel()

    zeros = jnp.zeros(weights.shape[1:])
    mean, slope = jax.jit(lambda: (draw(zeros), jax.jacfwd(draw)(zeros)))()
    slope = np.reshape(slope, (len(mean), -1))
    return np.asarray(mean), slope @ slope.T


def test_conditioning_is_joint_over_the_path():
    weights = np.array([[[0.0], [1.0]]])
    mean, covariance = conditional_moments(
        np.array([[0.5], [0]]), np.eye(1), np.zeros((1, 1)), weights, np.ones(1)
    )
    np.testing.assert_allclose([mean[0], covariance[0, 0]], [0.4, 0.8])


def test_conditions_are_met_with_redundant_ones_and_exogenous_paths():
    rng = np.random.default_rng(2)
    coefficients = np.vstack([0.5 * np.eye(3) + 0.1, rng.normal(size=(2, 3))])
    impact, recent = np.linalg.cholesky(np.eye(3) + 0.4), rng.normal(size=(1, 3))
    cells = [3 * step + variable for step in range(8) for variable in (0, 1)]
    values = rng.normal(size=16)
    weights = np.eye(24)[[*cells, 0]].reshape(17, 8, 3)
    draw = jax.jit(partial(var.conditional_path, coefficients, impact, recent))
    shocks, paths = rng.normal(size=(8, 3)), []
    for level in (0.0, 10.0):
        path, miss = draw(shocks, weights, np.append(values, values[0]), np.full((8, 1), level))
        np.testing.assert_allclose(path.ravel()[np.array(cells)], values, atol=1e-9)
        assert miss < 1e-9
        paths.append(path)
    assert np.abs(paths[0] - paths[1])[:, 2].min() > 1
    assert draw(shocks, weights, np.append(values, values[0] + 1), np.zeros((8, 1)))[1] > 0.1


THREADS = """
import os, sys
from concurrent.futures import ThreadPoolExecutor
if sys.argv[1] == "one core" and hasattr(os, "sched_setaffinity"):
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
import jax, numpy as np
from jaxnow.kernels import var
from jaxnow.kernels.var.conditioning import condition_shocks

def work(x, y):
    prior = var.NormalInverseWishart(np.zeros((40, 40)), np.eye(40), np.eye(40), 42.0)
    means, _ = var.nested_updates(y[0], x.T @ x, y[1])
    shocks, _ = condition_shocks(y[2], x[:20], y[3, :20])
    return var.log_marginal_likelihood(prior, x, y) + means.sum() + shocks.sum()

x, y = np.random.default_rng(0).normal(size=(2, 64, 80, 40))
batched = jax.jit(jax.vmap(work)).lower(x, y).compile()
with ThreadPoolExecutor(2) as pool:
    print(all(pool.map(lambda _: np.isfinite(batched(x, y)).all(), range(12))))
"""


@pytest.mark.parametrize("cores", ["one core", "all cores"])
def test_batched_factorisations_do_not_hang_from_two_threads(cores):
    done = subprocess.run([sys.executable, "-c", THREADS, cores], capture_output=True, timeout=300)
    assert done.stdout.strip() == b"True", done.stderr
