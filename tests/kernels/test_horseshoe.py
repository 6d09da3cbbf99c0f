import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from jaxnow.kernels import horseshoe
from jaxnow.kernels.horseshoe import gaussian, sampler
from jaxnow.kernels.mcmc.metropolis import Proposal
from jaxnow.kernels.volatility import Volatility
from tests.kernels import successive


@pytest.mark.parametrize("columns", [3, 20], ids=["narrow", "wide"])
def test_likelihood_and_draw_equal_dense_algebra(columns):
    rng = np.random.default_rng(0)
    design, y, scale = rng.normal(size=(8, columns)), rng.normal(size=8), 0.7

    @jax.jit
    def compute(normals):
        root, likelihood = gaussian.factorise(gaussian.System.of(jnp.asarray(design), y), scale)
        return (
            root,
            likelihood,
            jax.vmap(lambda z: gaussian.draw(design, y, scale, root, z))(normals),
        )

    root, likelihood, draws = compute(np.eye(columns + 9, columns + 8, -1))
    assert len(root) == min(8, columns + 1)
    total = np.eye(8) + scale**2 * design @ design.T
    expected = stats.multivariate_normal.logpdf(y, cov=total) - stats.norm.logpdf(y).sum()
    assert likelihood == pytest.approx(expected, rel=1e-10)
    covariance = np.linalg.inv(np.eye(columns) + scale**2 * design.T @ design)
    slopes = np.asarray(draws[1:] - draws[0])
    np.testing.assert_allclose(draws[0], covariance @ design.T @ y * scale, atol=1e-10)
    np.testing.assert_allclose(slopes.T @ slopes, covariance, atol=1e-10)


@pytest.mark.parametrize(("columns", "shapes"), [(3, 1), (10, 0)])
@pytest.mark.slow
def test_geweke_passes_and_finds_a_missing_half(columns, shapes, monkeypatch):
    rng, seen = np.random.default_rng(0), np.arange(8) != 5
    x, scales = rng.normal(size=(8, columns)), np.linspace(0.1, 0.4, columns)
    errors = Volatility("constant", constant_shape=3.0, constant_rate=2.0)
    local_scales = sampler._local_scales

    def regressors(shape):
        return x + shape.sum() * x[::-1] / 2

    def prior(count):
        overall, local = np.abs(rng.standard_cauchy(count)), rng.standard_cauchy((count, columns))
        values = overall[:, None] * np.abs(local) * scales * rng.normal(size=local.shape)
        drawn = horseshoe.Coefficients(values, overall, rng.normal(size=(count, shapes)))
        return drawn, successive.prior_volatility(rng, errors, seen, count), np.abs(local)

    def sweep(key, parts, planted):
        monkeypatch.setattr(
            sampler, "_local_scales", lambda k, s, r: local_scales(k, s, r * jnp.sqrt(1 + planted))
        )
        (drawn, variances, local), (data_key, key) = parts, jax.random.split(key)
        noise = jnp.sqrt(variances.variances) * jax.random.normal(data_key, (8,))
        y = regressors(drawn.shape) @ drawn.values + noise
        problem = horseshoe.Regression(y, seen, regressors, shapes, errors, scales)
        # After so many moves the proposal no longer adapts.
        proposal = Proposal(jnp.zeros(1 + shapes), jnp.eye(1 + shapes), jnp.array(1e15))
        new = horseshoe.step(key, problem, horseshoe.State(*parts[:2], y, False, proposal, local))
        return new.coefficients, new.volatility, new.local_scales

    def summary(parts):
        drawn, variances, local = parts
        scalars = jnp.stack([drawn.global_scale, variances.level])
        return jnp.r_[scalars, drawn.shape, jnp.abs(drawn.values[:2]), local[:2]]

    run, start = successive.tester(sweep, summary, 12), prior(3000)
    expected = jax.jit(jax.vmap(summary))(prior(30_000))
    assert successive.least_p_value(run(start, 0.0), expected) > successive.PASSES
    assert successive.least_p_value(run(start, 1.0), expected) < successive.FAILS
