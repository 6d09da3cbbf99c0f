"""The forms for an accelerator give the CPU's numbers, in few steps."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxnow.kernels import density, mcmc, random, state_space, var, volatility
from jaxnow.kernels.factor.idiosyncratic import one_step
from jaxnow.kernels.mcmc import chains
from jaxnow.kernels.mcmc.metropolis import Point, Proposal, metropolis
from jaxnow.kernels.tuning import factorisations, short_states, small_matrices, width
from jaxnow.kernels.tuning.pairs import widest_gap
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
def test_a_volatility_path_by_blocks(variance, dtype, tolerance):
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

    in_turn, blocked = both_forms(draw, *(np.asarray(part, dtype) for part in parts))
    assert blocked.dtype == dtype
    np.testing.assert_allclose(blocked, in_turn, rtol=tolerance, atol=tolerance)


def test_a_state_draw_by_the_parallel_smoother():
    values = np.random.default_rng(0).normal(size=(37, 1)).cumsum(0)
    values[[0, 11, 12, 36]] = np.nan
    model = state_space.StateSpace(np.diag([1, 0.6]), np.diag([0.1, 1.0]), np.ones((1, 2)))
    start = state_space.Start(np.zeros(2), 4 * np.eye(2))
    in_turn, doubled = both_forms(short_states.draw, KEY, model, start, values)
    np.testing.assert_allclose(doubled, in_turn, atol=1e-10)


def test_the_smoother_by_blocks_with_a_short_last_block_and_exact_readings():
    rng = np.random.default_rng(0)
    values = np.where(rng.random((37, 2)) < 0.3, np.nan, rng.normal(size=(37, 2)))
    transition, impact = 0.3 * rng.normal(size=(37, 7, 7)), rng.normal(size=(7, 2))
    model = state_space.StateSpace(
        transition, impact, rng.normal(size=(2, 7)), np.array([0.5, 0]), rng.normal(size=(37, 7))
    )
    start = state_space.Start(np.ones(7), np.eye(7))
    for in_turn, blocked in zip(
        *both_forms(short_states.smoother, model, start, values), strict=True
    ):
        np.testing.assert_allclose(blocked, in_turn, atol=1e-9)


@pytest.mark.slow
def test_a_sampler_that_runs_on_has_the_same_draws_in_each_form_and_after_a_pause():
    def sample(pull):
        def step(key, state):
            proposal, point, slow = state
            slow = pull * slow + random.normal(key, (), slow.dtype)
            return *metropolis(key, proposal, point, evaluate, 2), slow

        def evaluate(x):
            return Point(x, -(x**2).sum() / 2, ())

        def init(key):
            start = jnp.ones(2)
            return Proposal.around(start, start), evaluate(start), 0 * pull

        schedule = {"draws": 82, "warmup": 5, "thin": 2, "run_on": 4}
        record, average = (lambda state: (state[1].position, state[2])), (lambda state: state[2])
        run = chains.sample(KEY, init, step, record, lambda kept: kept[1], average, **schedule)
        return run.draws, run.means, run.sweeps

    def in_two(pull):
        with chains.paused() as pause:
            sample(pull)
        with chains.paused(pause.arrays):
            return sample(pull)

    pulls = np.array([0, 0.999])
    expected = jax.jit(jax.vmap(sample))(pulls)
    assert list(expected[2]) == [5 + 82, 5 + 4 * 82]
    with width.wide(True):
        found = jax.jit(jax.vmap(in_two))(pulls)
    for ours, plain in zip(*map(jax.tree.leaves, (found, expected)), strict=True):
        np.testing.assert_allclose(ours, plain, atol=1e-8)


def test_sweeps_with_fat_tails_never_wait_for_the_host():
    model, errors = Volatility(tails="student_t"), jnp.ones(20)
    parts = (
        lambda key: volatility.init(model, errors),
        lambda key, state: volatility.step(key, model, state, errors),
        lambda state: state.level,
    )
    for wide in (False, True):
        with width.wide(wide):
            text = str(jax.make_jaxpr(lambda: mcmc.run_chains(KEY, *parts, draws=8, warmup=2))())
        assert ("while[" in text or "cond[" in text) != wide


def test_gamma_variates_merged_mixtures_and_terms_with_gaps():
    rng = np.random.default_rng(0)
    many = density.mixture(rng.normal(size=600), rng.uniform(0.5, 2, 600))
    terms = np.array([0.9, -0.5]), rng.uniform(1, 2, (20, 2)), rng.random((20, 2)) < 0.5

    def compute():
        return random.gamma(KEY, jnp.full(500, 0.7)), density.merge(many), one_step(*terms)

    for narrow, wide in zip(*map(jax.tree.leaves, both_forms(compute)), strict=True):
        np.testing.assert_allclose(wide, narrow, atol=1e-12)
    with width.wide(True):  # a GPU would add in an order that differs from run to run
        assert "scatter" not in str(jax.make_jaxpr(density.merge)(many))


def test_reflections_have_lapacks_signs_even_with_an_empty_column():
    matrix = np.random.default_rng(0).normal(size=(7, 3)) * [1, 0, 1]
    for by_library, written_out in zip(*both_forms(small_matrices.qr, matrix), strict=True):
        np.testing.assert_allclose(written_out, by_library, atol=1e-14)


def test_rotations_find_small_singular_values_in_float32():
    rng = np.random.default_rng(0)
    left, right = (np.linalg.qr(rng.normal(size=(rows, 41)))[0] for rows in (60, 41))
    singular = np.logspace(0, -5, 41)
    matrix = (left * singular @ right.T).astype(np.float32)
    with width.wide(True):
        left, found, right = map(np.asarray, jax.jit(factorisations.ridge_svd)(matrix))
    np.testing.assert_allclose(np.sort(found)[::-1], singular, rtol=1e-2)
    np.testing.assert_allclose(left.T @ left, np.eye(41), atol=1e-4)
    np.testing.assert_allclose(left * found @ right, matrix, atol=1e-5)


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


def test_the_widest_gap_is_that_to_any_earlier_row():
    rng = np.random.default_rng(0)
    rows, weights = rng.normal(size=(19, 5)), np.append(rng.uniform(size=17), [0, 0])
    for found in both_forms(widest_gap, rows, weights, 17):
        np.testing.assert_allclose(found, (abs(rows - rows[17]).T * weights).max(1))
