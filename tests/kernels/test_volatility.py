from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats

from jaxnow.kernels import mcmc, volatility
from jaxnow.kernels.volatility import Volatility, omori, path, sampler
from jaxnow.kernels.volatility.sampler import variance_ahead
from tests.kernels import successive

KEY = jax.random.key(0)


def test_the_mixture_is_the_density_of_a_log_squared_normal():
    weight, mean, variance = np.array(omori.COMPONENTS).T
    x = np.linspace(-15, 4, 400)
    found = stats.norm.pdf(x[:, None], mean, np.sqrt(variance)) @ weight
    np.testing.assert_allclose(found, stats.chi2.pdf(np.exp(x), 1) * np.exp(x), atol=5e-4)


def test_components_follow_their_posterior_and_a_huge_shock_is_read_as_huge():
    weight, mean, variance = np.array(omori.COMPONENTS).T
    uniform, draw = (np.arange(4000) + 0.5) / 4000, jax.jit(omori.draw_components)
    expected = special.softmax(np.log(weight) + stats.norm.logpdf(-1, mean, np.sqrt(variance)))
    found = np.asarray(draw(uniform, np.full(4000, -1.0))[0])
    np.testing.assert_allclose((found[:, None] == mean).mean(0), expected, atol=5e-4)
    assert np.mean(draw(uniform, np.full(4000, 25.0))[0]) > 0


@pytest.mark.parametrize("variance", ["stochastic", "random_walk"])
def test_likelihood_and_draw_equal_the_dense_gaussians(variance):
    rng, time, model = np.random.default_rng(0), np.arange(11), Volatility(variance, level_sd=1.5)
    seen = ~np.isin(time, [0, 4, 10])
    value, precision = rng.normal(size=11), rng.uniform(0.2, 5, 11) * seen
    persistence = np.array([0.9, -0.3]) if variance == "stochastic" else np.ones(2)
    step_sd = np.array([0.4, 1.3])

    @jax.jit
    def compute(noises):
        systems = path.eliminate(model, path.Readings(value, precision), persistence, step_sd)
        last = jax.tree.map(lambda x: x[..., 1], systems)
        level, x = jax.vmap(partial(path.substitute, last, persistence[1], step_sd[1]))(noises)
        return systems.log_likelihood, level[:, None] + step_sd[1] * x

    found, paths = map(np.asarray, compute(np.r_[np.zeros((1, 12)), np.eye(12)]))
    expected = []
    for phi, sigma in zip(persistence, step_sd, strict=True):
        unit = np.minimum(time[:, None], time) + 1
        unit = unit if phi == 1 else phi ** np.abs(time[:, None] - time) / (1 - phi**2)
        prior = 1.5**2 + sigma**2 * unit
        total = prior[seen][:, seen] + np.diag(1 / precision[seen])
        expected.append(stats.multivariate_normal.logpdf(value[seen], cov=total))
    np.testing.assert_allclose(np.diff(found), np.diff(expected), rtol=1e-9)
    gain, root = prior[:, seen] @ np.linalg.inv(total), paths[1:] - paths[0]
    np.testing.assert_allclose(paths[0], gain @ value[seen], atol=1e-10)
    np.testing.assert_allclose(root.T @ root, prior - gain @ prior[seen], atol=1e-10)


@pytest.mark.parametrize(
    "model",
    [
        Volatility(level_mean=-1.0, level_sd=1.0, step_scale=0.5),
        Volatility("constant", "student_t", constant_shape=3.0, constant_rate=2.0),
        Volatility("random_walk", "outliers", 0.5, 0.0, step_scale=0.3, outlier_beta=(2, 8)),
    ],
    ids=lambda model: f"{model.variance}-{model.tails}",
)
@pytest.mark.slow
def test_geweke_passes_and_finds_a_planted_error(model, monkeypatch):
    seen, rng = ~np.isin(np.arange(12), [4, 11]), np.random.default_rng(0)
    components, gamma = omori.draw_components, sampler.gamma

    def sweep(key, state, planted):
        def overconfident(*arguments):
            mean, precision = components(*arguments)
            return mean, precision * (1 + planted)

        monkeypatch.setattr(omori, "draw_components", overconfident)
        monkeypatch.setattr(sampler, "gamma", lambda key, shape: gamma(key, shape - planted / 2))
        data_key, key = jax.random.split(key)
        errors = jnp.sqrt(state.variances) * jax.random.normal(data_key, (12,))
        return volatility.step(key, model, state, jnp.where(seen, errors, jnp.nan))

    start, prior = (successive.prior_volatility(rng, model, seen, n) for n in (4000, 40_000))
    expected = jax.jit(jax.vmap(successive.volatility_summary))(prior)
    run = successive.tester(sweep, successive.volatility_summary, 15)
    assert successive.least_p_value(run(start, 0.0), expected) > successive.PASSES
    assert successive.least_p_value(run(start, 1.0), expected) < successive.FAILS


@pytest.mark.parametrize(("variance", "phi"), [("stochastic", -0.8), ("random_walk", 1.0)])
def test_future_variances_follow_the_process(variance, phi):
    model = Volatility(variance)
    scalars = map(np.float64, (-1, phi, 0.3, 0))
    state = volatility.State(np.array([9.0, 1.0]), np.ones(2), *scalars)

    @jax.jit
    def simulate():
        keys = jax.random.split(KEY, 4000)
        paths = jax.vmap(lambda key: volatility.forecast(key, model, state, 3))(keys)
        return paths[:, 2], variance_ahead(KEY, model, state, 3, 4000)

    law = stats.norm(-1 + 2 * phi**3, 0.3 * np.sqrt(1 + phi**2 + phi**4))
    for draws in simulate():
        assert stats.kstest(np.log(draws), law.cdf).pvalue > 1e-3


@pytest.mark.slow
def test_float32_copes_with_outliers_zeros_and_an_unseen_series():
    errors = np.random.default_rng(0).normal(size=(3, 150)).astype(np.float32)
    errors[0, [100, 101]], errors[1, 20:60], errors[2] = (-20, 15), 0, np.nan
    model = Volatility(tails="outliers")

    def sample(errors):
        return mcmc.run_chains(
            KEY,
            lambda key: volatility.init(model, errors),
            lambda key, state: volatility.step(key, model, state, errors),
            lambda state: state,
            draws=600,
            warmup=100,
        )

    states = jax.device_get(jax.jit(jax.vmap(sample))(errors))
    assert all(x.dtype == np.float32 and np.isfinite(x).all() for x in states)
    assert np.abs(states.log_variance[0].mean((0, 1))).max() < 0.7
    assert np.median(states.inflation[0, ..., 100]) > 50
