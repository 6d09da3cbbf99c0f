"""The forms for an accelerator give the CPU's numbers, in few steps."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxnow.kernels import mcmc, state_space, var
from jaxnow.kernels.mcmc.metropolis import Point, Proposal, metropolis
from jaxnow.kernels.tuning import short_states, small_matrices, width
from jaxnow.kernels.volatility import Volatility, path

KEY = jax.random.key(0)


def both_forms(function, *arguments):
    compiled, results = jax.jit(function), []
    for wide in (False, True):
        with width.wide(wide):
            results.append(jax.device_get(compiled(*arguments)))
    return results


def test_the_form_follows_the_device_unless_told():
    with jax.default_device(jax.devices("cpu")[0]):
        assert not width.is_wide()
        with width.wide(True):
            assert width.is_wide()


@pytest.mark.parametrize("most", [None, 3])
def test_each_is_a_map(most):
    for found in both_forms(lambda x: width.each(jnp.square, x, most), np.arange(7.0)):
        np.testing.assert_array_equal(found, np.arange(7.0) ** 2)


def test_the_warm_up_branch_of_a_batch_of_chains_runs_only_in_the_warm_up():
    calls = []

    def sample(centre):
        def evaluate(x):
            jax.debug.callback(lambda: calls.append(1))
            return Point(x, -((x - centre) ** 2).sum() / 2, ())

        start = jnp.zeros(1) + centre
        return mcmc.run_chains(
            KEY,
            lambda key: (Proposal.around(start, jnp.ones(1)), Point(start, 0 * centre, ())),
            lambda key, state: metropolis(key, *state, evaluate, 1),
            lambda state: state[1].position,
            draws=200,
            warmup=0,
        )

    jax.block_until_ready(jax.jit(jax.vmap(sample))(np.arange(3.0)))
    jax.effects_barrier()
    assert len(calls) == 100 + 8 * 3  # one for each sweep, and three for each Newton step


@pytest.mark.parametrize(
    ("variance", "dtype", "tolerance"),
    [("stochastic", np.float32, 2e-3), ("random_walk", np.float64, 1e-9)],
)
def test_a_volatility_path_by_doubling(variance, dtype, tolerance):
    rng = np.random.default_rng(0)
    precision = rng.uniform(0.1, 9, 300) * (rng.random(300) < 0.8)
    persistence = np.array([0.999, 0.0, -0.5]) if variance == "stochastic" else np.ones(3)
    parts = rng.normal(size=300), precision, persistence, [0.02, 1.5, 1e-6], rng.normal(size=301)

    def draw(value, precision, persistence, step_sd, noise):
        readings = path.Readings(value, precision)
        systems = path.eliminate(Volatility(variance), readings, persistence, step_sd)
        first = jax.tree.map(lambda x: x[..., 0], systems)
        level, x = path.substitute(first, persistence[0], step_sd[0], noise)
        return jnp.append(systems.log_likelihood, level + step_sd[0] * x)

    in_turn, doubled = both_forms(draw, *(np.asarray(part, dtype) for part in parts))
    assert doubled.dtype == dtype
    np.testing.assert_allclose(doubled, in_turn, rtol=tolerance, atol=tolerance)


def test_a_state_draw_by_the_parallel_smoother():
    values = np.random.default_rng(0).normal(size=(37, 1)).cumsum(0)
    values[[0, 11, 12, 36]] = np.nan
    model = state_space.StateSpace(np.diag([1, 0.6]), np.diag([0.1, 1.0]), np.ones((1, 2)))
    start = state_space.Start(np.zeros(2), 4 * np.eye(2))
    in_turn, doubled = both_forms(short_states.draw, KEY, model, start, values)
    np.testing.assert_allclose(doubled, in_turn, atol=1e-10)


def test_elimination_pivots():
    matrix, sides = np.array([[0, 1, 2], [1e-20, 0, 1], [3, 4, 0.0]]), np.eye(3, 2)
    found = jax.jit(small_matrices.solve)(matrix, sides)
    np.testing.assert_allclose(found, np.linalg.solve(matrix, sides), atol=1e-14)


def test_the_minnesota_posterior_by_cross_products_with_levels_and_an_empty_column():
    y = 100 + np.random.default_rng(0).normal(0.5, size=(204, 4)).cumsum(0)
    y[:, 2], y[:, 3] = 0, y[:, 0] + y[:, 1]

    def posterior(y):
        x, y = var.lagged(y, 4)
        found = var.spectrum(x, y, jnp.ones(200), jnp.eye(16, 4), jnp.ones(16), jnp.eye(4))
        mean, root, scale, _ = var.posterior_at(found, 0.3, 206.0)
        return mean, root @ root.T, scale

    for by_svd, by_eigh in zip(*both_forms(posterior, y), strict=True):
        np.testing.assert_allclose(by_eigh, by_svd, rtol=1e-7, atol=1e-8)
