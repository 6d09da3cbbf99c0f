from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from bartz import grove

from jaxnow.kernels import bart, volatility
from jaxnow.kernels.bart import sampler
from tests.kernels import successive


def test_bins_are_even_and_take_values_beyond_the_range():
    x = np.array([[-9.0, 1], [0, 1], [0.5, 1], [1, 1], [9, 1]])
    found = jax.jit(bart.binned)(x, np.array([0.0, 1]), np.array([1.0, 1]))
    np.testing.assert_array_equal(found.T, [[0, 0, 50, 100, 100], [0] * 5])


@pytest.mark.slow
def test_geweke_passes_and_finds_ignored_variances(monkeypatch):
    """Whatever the trees' shapes, the sum of their leaves at a point is normal a priori."""
    rng, seen = np.random.default_rng(0), np.arange(8) != 5
    bins = rng.integers(0, 101, (8, 2)).astype(np.uint8)
    errors = volatility.Volatility(level_mean=1.0, level_sd=0.5, step_scale=0.3)
    problem = bart.Regression(jnp.zeros(8), seen, bins, np.array([True, False]), errors, 1.0, 3)
    reweighted = sampler.reweighted

    def sweep(key, state, planted):
        def flat(old, precision):
            return reweighted(old, jnp.where(planted > 0, 5 * jnp.sign(precision), precision))

        monkeypatch.setattr(sampler, "reweighted", flat)
        data_key, key = jax.random.split(key)
        noise = jnp.sqrt(state.volatility.variances) * jax.random.normal(data_key, (8,))
        fresh = replace(state.bart, resid=(noise / state.bart.resid_unit).astype(jnp.float32))
        return bart.step(key, problem, state._replace(bart=fresh))

    def summary(state):
        trees = state.trees
        values = jnp.stack([bart.evaluate(trees, bins[row]) for row in (0, 5)])
        forbidden = ((trees.column == 1) & (trees.cut > 0)).sum()
        weights = jnp.arange(8, dtype=jnp.float32)
        leaves = grove.traverse_forest(bins.T, trees.column, trees.cut)
        totals = (weights[:, None] * (leaves[..., None] == jnp.arange(32))).sum(1)
        stale = jnp.abs(reweighted(state.bart, weights).forest.prec_tree - totals).sum()
        return jnp.r_[forbidden, values, stale, successive.volatility_summary(state.volatility)]

    stumps = jax.tree.map(
        lambda x: np.broadcast_to(x, (1000, *x.shape)),
        jax.jit(lambda: bart.init(jax.random.key(0), problem))(),
    )
    start = stumps._replace(volatility=successive.prior_volatility(rng, errors, seen, 1000))
    variances = successive.prior_volatility(rng, errors, seen, 20_000)
    expected = np.c_[
        rng.normal(size=(20_000, 2)),
        np.zeros(20_000),
        jax.jit(jax.vmap(successive.volatility_summary))(variances),
    ]
    run = successive.tester(sweep, summary, 25)
    found = run(start, 0.0)
    # A tree splits on an unused column only in a node that has run out of other cuts.
    assert found[:, 0].mean() < 0.1 and not found[:, 3].any()
    assert successive.least_p_value(found[:, 1:], expected) > successive.PASSES
    assert successive.least_p_value(run(start, 1.0)[:, 1:], expected) < successive.FAILS
