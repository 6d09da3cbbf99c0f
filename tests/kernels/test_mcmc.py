from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import signal, special, stats

from jaxnow.kernels import Status, mcmc
from jaxnow.kernels.mcmc import chains
from jaxnow.kernels.mcmc.diagnostics import mixing
from jaxnow.kernels.mcmc.metropolis import Point, Proposal, metropolis
from jaxnow.kernels.mcmc.reflection import reflected_chi_square

KEY = jax.random.key(0)


def autoregressions(persistence=0.8):
    noise = np.random.default_rng(0).normal(size=(2, 2000, 3))
    return signal.lfilter([1], [1, -persistence], noise, axis=1)


def test_diagnostics_equal_numpyros():
    from numpyro import diagnostics

    draws = autoregressions()
    halves = np.concatenate(np.split(draws, 2, axis=1))
    sizes = jax.jit(mcmc.effective_size)(draws)
    np.testing.assert_allclose(sizes, diagnostics.effective_sample_size(halves), rtol=1e-8)
    np.testing.assert_allclose(sizes, 4000 * 0.2 / 1.8, rtol=0.3)
    r_hats = jax.jit(mcmc.split_r_hat)(draws)
    np.testing.assert_allclose(r_hats, diagnostics.split_gelman_rubin(draws), rtol=1e-10)


def test_poor_mixing_is_a_status():
    judge, good = jax.jit(mixing), autoregressions()
    good[..., 2] = 0.1
    assert judge(good).status == Status.OK
    apart, stuck, broken = good.copy(), good.copy(), good.copy()
    apart[0, :, 0] += 3
    stuck[0, :, 2], broken[0, 5, 0] = 0.2, np.nan
    for draws in (apart, stuck, broken, autoregressions(0.9995), good[:, :3]):
        assert judge(draws).status == Status.POOR_MIXING


def test_warm_up_thinning_and_chains():
    def run(vectorise):
        return mcmc.run_chains(
            KEY,
            lambda key: (0, jax.random.uniform(key)),
            lambda key, state: (state[0] + 1, jax.random.uniform(key)),
            lambda state: state,
            draws=5,
            warmup=10,
            thin=3,
            vectorise=vectorise,
        )

    (sweeps, together), (_, in_turn) = jax.jit(lambda: (run(True), run(False)))()
    np.testing.assert_array_equal(sweeps, [[13, 16, 19]] * 2)
    np.testing.assert_array_equal(together, in_turn)
    assert len(np.unique(together)) == 6


def test_chains_run_on_until_they_converge_whatever_their_batch():
    def run(persistence, **schedule):
        return chains.sample(
            KEY,
            lambda key: jax.random.normal(key),
            lambda key, x: persistence * x + jax.random.normal(key),
            lambda x: x,
            lambda draws: draws,
            jnp.square,
            draws=402,
            warmup=7,
            **schedule,
        )

    persistences = np.array([0.0, 0.93, 1.0])
    found = jax.jit(jax.vmap(lambda x: run(x, run_on=8)))(persistences)
    thins = (np.asarray(found.sweeps) - 7) // 201
    assert thins[0] == 1 < thins[1] < thins[2] == 8
    assert found.mixing.status.tolist() == [Status.OK, Status.OK, Status.POOR_MIXING]
    assert found.mixing.r_hat[1] <= 1.05 and found.mixing.ess[1] >= 50
    np.testing.assert_allclose(found.means[:2], (found.draws[:2] ** 2).mean((1, 2)), rtol=0.15)
    for lane in (0, 1):
        alone = jax.jit(partial(run, thin=int(thins[lane])))(persistences[lane])
        np.testing.assert_allclose(found.draws[lane], alone.draws, atol=1e-12)


def test_a_reflected_chi_square_keeps_its_law_and_changes_side():
    rng = np.random.default_rng(0)
    old, noise, uniform = rng.chisquare(3, 20_000), rng.normal(size=20_000), rng.random(20_000)
    new = jax.jit(reflected_chi_square)(old, 3.0, -0.9, noise, uniform)
    assert stats.kstest(new, stats.chi2(3).cdf).pvalue > 0.01
    assert stats.spearmanr(old, new)[0] < -0.8


@pytest.mark.slow
def test_short_adaptive_chains_find_a_skewed_correlated_target():
    def evaluate(x):
        density = 2 * x[0] - jnp.exp(x[0]) - ((x[1] - 3 - x[0]) / 0.3) ** 2 / 2
        return Point(x, density, ())

    start = (Proposal.around(jnp.zeros(2), jnp.full(2, 0.7)), evaluate(jnp.zeros(2)))
    draws = jax.jit(
        lambda: mcmc.run_chains(
            KEY,
            lambda key: start,
            lambda key, state: metropolis(key, *state, evaluate, 2),
            lambda state: state[1].position,
            draws=200 * 250,
            warmup=60,
            chains=200,
        )
    )()
    first, second = np.reshape(draws, (-1, 2)).T
    assert first.mean() == pytest.approx(special.digamma(2), abs=0.03)
    assert first.std() == pytest.approx(special.polygamma(1, 2) ** 0.5, rel=0.04)
    assert (second - first).std() == pytest.approx(0.3, rel=0.03)
