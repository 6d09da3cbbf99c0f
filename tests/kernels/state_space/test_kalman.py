import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag, solve_discrete_lyapunov
from scipy.stats import multivariate_normal
from statsmodels.tsa.statespace.initialization import Initialization
from statsmodels.tsa.statespace.simulation_smoother import SimulationSmoother

from jaxnow.kernels import state_space as ss
from jaxnow.kernels.state_space.smoothing import states_from_normals

TIME, STATE, SHOCK, SERIES = 12, 4, 2, 3


def random_system(correlated=False):
    """Everything varies in time, the state noise is singular, and one series has no error."""
    rng = np.random.default_rng(0)
    root = rng.normal(size=(TIME, SERIES, 2))
    model = ss.StateSpace(
        transition=0.4 * rng.normal(size=(TIME, STATE, STATE)),
        impact=rng.normal(size=(TIME, STATE, SHOCK)),
        design=rng.normal(size=(TIME, SERIES, STATE)),
        noise=rng.uniform(0.5, 1, (TIME, SERIES)) * [1, 0, 1] * (not correlated),
        drift=rng.normal(size=(TIME, STATE)),
        offset=rng.normal(size=(TIME, SERIES)),
        noise_covariance=root @ root.mT if correlated else None,
    )
    first = rng.normal(size=(STATE, 3))
    values = rng.normal(size=(TIME, SERIES))
    values[3], values[5, 1], values[0, 2], values[-1, :2] = np.nan, np.nan, np.nan, np.nan
    return model, ss.Start(rng.normal(size=STATE), first @ first.T), values


def dense(model, start, values):
    """The mean and covariance of all states given the values, and the values' log density."""
    loads, means = [np.eye(STATE, STATE + TIME * SHOCK)], [start.mean]
    for t in range(1, TIME):
        loads.append(model.transition[t] @ loads[-1])
        loads[-1][:, STATE + t * SHOCK : STATE + (t + 1) * SHOCK] = model.impact[t]
        means.append(model.transition[t] @ means[-1] + model.drift[t])
    load, mean = np.vstack(loads), np.concatenate(means)
    prior = load @ block_diag(start.covariance, np.eye(TIME * SHOCK)) @ load.T
    seen = ~np.isnan(values.ravel())
    design, noise = block_diag(*model.design)[seen], np.diag(model.noise.ravel())
    if model.noise_covariance is not None:
        noise = noise + block_diag(*model.noise_covariance)
    variance = design @ prior @ design.T + noise[np.ix_(seen, seen)]
    surprise = (values - model.offset).ravel()[seen] - design @ mean
    gain = np.linalg.solve(variance, design @ prior).T
    density = multivariate_normal(cov=variance).logpdf(surprise)
    return (mean + gain @ surprise).reshape(TIME, -1), prior - gain @ design @ prior, density


def diagonal_blocks(covariance):
    return np.einsum("titj->tij", covariance.reshape(TIME, STATE, TIME, STATE))


def peer(model, initialization, values):
    other = SimulationSmoother(SERIES, STATE, SHOCK, tolerance=0)
    other.bind(values.copy())

    def time_last(x, lead=0):
        return np.moveaxis(np.roll(x, -lead, axis=0), 0, -1).copy()

    other["design"], other["obs_intercept"] = time_last(model.design), time_last(model.offset)
    other["obs_cov"] = time_last(model.noise[:, None] * np.eye(SERIES))
    other["transition"] = time_last(model.transition, 1)
    other["selection"], other["state_cov"] = time_last(model.impact, 1), np.eye(SHOCK)
    other["state_intercept"] = time_last(model.drift, 1)
    other.initialization = initialization
    return other


@jax.jit
def everything(model, start, values):
    """The filter, the smoother, and the sampler's exact mean and covariance."""

    def draw(normals):
        first, shocks, errors = jnp.split(normals, [STATE, STATE + TIME * SHOCK])
        shocks, errors = shocks.reshape(TIME, -1), errors.reshape(TIME, -1)
        return states_from_normals(model, start, values, first, shocks, errors)

    count = STATE + TIME * (SHOCK + SERIES)
    draws = jax.vmap(draw)(jnp.eye(count + 1, count))
    slope = (draws[:-1] - draws[-1]).reshape(count, -1)
    filtered = ss.kalman_filter(model, start, values)
    return filtered, ss.kalman_smoother(model, start, values), draws[-1], slope.T @ slope


@pytest.mark.parametrize("correlated", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_filter_smoother_and_sampler_equal_the_dense_gaussian(correlated):
    model, start, values = random_system(correlated)
    filtered, smoothed, draw_mean, draw_covariance = everything(model, start, values)
    mean, covariance, density = dense(model, start, values)
    assert_allclose(smoothed.log_likelihood, density, rtol=0, atol=1e-8)
    assert_allclose(smoothed.mean, mean, rtol=0, atol=1e-8)
    assert_allclose(smoothed.covariance, diagonal_blocks(covariance), rtol=0, atol=1e-8)
    assert_allclose(draw_mean, mean, rtol=0, atol=1e-8)
    assert_allclose(draw_covariance, covariance, rtol=0, atol=1e-8)
    for t in (0, 3, 7):
        so_far = np.where(np.arange(TIME)[:, None] <= t, values, np.nan)
        mean, covariance, density = dense(model, start, so_far)
        assert_allclose(filtered.mean[t], mean[t], rtol=0, atol=1e-8)
        assert_allclose(filtered.covariance[t], diagonal_blocks(covariance)[t], rtol=0, atol=1e-8)
        assert_allclose(filtered.log_density[: t + 1].sum(), density, rtol=0, atol=1e-8)


@pytest.mark.parametrize("diffuse", [0, 2, 4])
def test_filter_smoother_and_sampler_equal_statsmodels(diffuse):
    model, start, values = random_system()
    # While states are diffuse, statsmodels smooths rightly only through a constant transition.
    model.transition[:4] = model.transition[0]
    initialization = Initialization(STATE)
    if diffuse:
        proper = np.arange(STATE) >= diffuse
        start = ss.Start(
            start.mean * proper, start.covariance * np.outer(proper, proper), np.diag(1.0 - proper)
        )
        initialization.set((0, diffuse), "diffuse")
    if diffuse < STATE:
        known = {"constant": start.mean[diffuse:]}
        known["stationary_cov"] = start.covariance[diffuse:, diffuse:]
        initialization.set((diffuse, STATE), "known", **known)
    other = peer(model, initialization, values)
    other.filter_univariate = True
    theirs = other.smooth()
    filtered, smoothed, draw_mean, draw_covariance = everything(model, start, values)
    close = {"rtol": 0, "atol": 1e-8}
    assert_allclose(filtered.log_density, theirs.llf_obs, **close)
    assert_allclose(filtered.mean, theirs.filtered_state.T, **close)
    assert_allclose(filtered.covariance, theirs.filtered_state_cov.T, **close)
    assert_allclose(smoothed.mean, theirs.smoothed_state.T, **close)
    assert_allclose(draw_mean, theirs.smoothed_state.T, **close)
    assert_allclose(smoothed.covariance, diagonal_blocks(draw_covariance), **close)
    assert_allclose(smoothed.covariance, theirs.smoothed_state_cov.T, **close)


def test_a_diffuse_start_is_the_limit_of_wide_ones():
    model, start, values = random_system()
    marked = np.diag([1.0, 1, 1, 1])
    _, smoothed, *_ = everything(model, start._replace(diffuse=marked), values)
    _, wide, *_ = everything(model, ss.Start(start.mean, start.covariance + 1e5 * marked), values)
    assert_allclose(smoothed.mean, wide.mean, atol=2e-3)
    assert_allclose(smoothed.covariance, wide.covariance, atol=2e-3)


def test_a_long_batch_of_draws_in_stretches_is_the_plain_one(monkeypatch):
    model = ss.StateSpace(np.full((1, 1), 0.8), np.ones((1, 1)), np.ones((1, 1)), np.ones(1))
    values = np.random.default_rng(0).normal(size=(2, 53, 1))
    model = model._replace(drift=values[0, ::-1] / 3)

    def draws(values):
        def one(values):
            return ss.draw_states(jax.random.key(0), model, ss.stationary_start(model), values)

        return jax.vmap(one)(values), jax.grad(lambda x: one(x)[20, 0])(values[0])

    plain = jax.jit(draws)(values)
    monkeypatch.setattr("jaxnow.kernels.tuning.stretches._NUMBERS", 16)
    for found, expected in zip(jax.jit(lambda x: draws(x))(values), plain, strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-12)


def test_the_parallel_forms_equal_the_sequential_ones():
    model, start, values = random_system()
    filtered, smoothed, *_ = everything(model, start, values)
    both = jax.jit(lambda *a: (ss.parallel_filter(*a), ss.parallel_smoother(*a)))
    found = jax.tree.leaves(both(model, start, values))
    for ours, sequential in zip(found, jax.tree.leaves((filtered, smoothed)), strict=True):
        assert_allclose(ours, sequential, rtol=0, atol=1e-9)
    with pytest.raises(ValueError, match="proper start"):
        ss.parallel_filter(model, start._replace(diffuse=np.eye(STATE)), values)
    # With no shock in period 7, its exact reading tells of the state before.
    stuck = model._replace(impact=model.impact * (np.arange(TIME) != 7)[:, None, None])
    assert np.isnan(both(stuck, start, values)[1].log_likelihood)


def test_the_gradient_with_gaps_equals_the_dense_gaussians():
    model, start, values = random_system()
    direction = jax.tree.map(lambda x: np.cos(np.arange(x.size)).reshape(x.shape) * x, model)

    def moved(step):
        return jax.tree.map(lambda x, d: x + step * d, model, direction)

    slope = jax.jit(jax.grad(lambda step: ss.log_likelihood(moved(step), start, values)))(0.0)
    up, down = (dense(moved(step), start, values)[2] for step in (1e-6, -1e-6))
    assert_allclose(slope, (up - down) / 2e-6, rtol=1e-6)


def quarterly_sums(dtype):
    """An AR(2) in companion form, whose sum over each quarter is seen without error."""
    transition = np.array([[1.4, -0.6, 0], [1, 0, 0], [0, 1, 0]], dtype)
    model = ss.StateSpace(transition, np.eye(3, 1, dtype=dtype), np.ones((1, 3), dtype))
    values = np.full((600, 1), np.nan, dtype)
    values[2::3, 0] = 5 * np.random.default_rng(1).normal(size=200)
    return model, values


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-10), (np.float32, 2e-4)])
def test_draws_meet_quarterly_sums_and_have_the_smoothers_moments(dtype, tolerance):
    model, values = quarterly_sums(dtype)

    @jax.jit
    def run(keys):
        start = ss.stationary_start(model)
        draws = jax.vmap(lambda key: ss.draw_states(key, model, start, values))(keys)
        return draws, ss.kalman_smoother(model, start, values)

    with jax.numpy_rank_promotion("raise"):
        draws, smoothed = jax.tree.map(np.asarray, run(jax.random.split(jax.random.key(0), 200)))
    assert draws.dtype == dtype
    assert np.abs(draws[:, :, 0].reshape(200, -1, 3).sum(-1) - values[2::3, 0]).max() < tolerance
    standard = (draws - smoothed.mean)[..., 0] / np.sqrt(smoothed.covariance[:, 0, 0])
    assert abs(standard.mean()) < 0.015
    assert abs(standard.var() - 1) < 0.025


@pytest.mark.slow
def test_float32_stays_near_float64_after_a_diffuse_start():
    rng = np.random.default_rng(2)
    transition = block_diag([[1, 1], [0, 1]], [[1.4, -0.6], [1, 0]])
    impact = np.eye(4, 3) * [0.3, 0.02, 0.7]
    model = ss.StateSpace(transition, impact, np.array([[1.0, 0, 1, 0]]))
    values = 100 + np.cumsum(0.5 + rng.normal(size=(2000, 1)), axis=0)
    values[1:4] = np.nan

    @jax.jit
    def smooth(model, values):
        start = ss.diffuse_start(model, np.array([True, True, False, False]))
        return ss.kalman_smoother(model, start, values)

    double = smooth(model, values)
    single = smooth(*jax.tree.map(np.float32, (model, values)))
    assert single.mean.dtype == np.float32
    assert_allclose(single.mean, double.mean, atol=5e-3)
    assert_allclose(single.covariance, double.covariance, atol=2e-3)
    assert_allclose(single.log_likelihood, double.log_likelihood, rtol=1e-4)


def test_a_repeated_exact_reading_adds_nothing():
    model, values = quarterly_sums(np.float64)
    start = ss.Start(np.zeros(3), np.eye(3))
    # Five copies, so that the readings run in a loop.
    copies = model._replace(design=np.ones((5, 3))), start, np.tile(values, 5)
    once, repeated = (jax.jit(ss.kalman_smoother)(*x) for x in ((model, start, values), copies))
    assert_allclose(repeated.log_likelihood, once.log_likelihood)
    assert_allclose(repeated.mean, once.mean, atol=1e-10)


def test_the_stationary_start_solves_the_lyapunov_equation():
    model, _ = quarterly_sums(np.float64)
    start = jax.jit(ss.stationary_start)(model._replace(drift=np.array([1.0, 0, 0])))
    noise = model.impact @ model.impact.T
    assert_allclose(start.covariance, solve_discrete_lyapunov(model.transition, noise))
    assert_allclose(start.mean, 5)


def test_a_wrong_shape_is_named():
    model, start, values = random_system()
    with pytest.raises(ValueError, match=r"drift must be \(4,\) or \(12, 4\)"):
        ss.log_likelihood(model._replace(drift=model.drift[1:]), start, values)


@pytest.mark.slow
def test_the_kernels_lower_for_accelerators():
    model, start, values = jax.tree.map(np.float32, random_system(correlated=True))

    def run(*arguments):
        return ss.draw_states(jax.random.key(0), *arguments), ss.parallel_filter(*arguments)

    with jax.enable_x64(False):
        lowered = jax.jit(run).trace(model, start, values).lower(lowering_platforms=("cuda", "tpu"))
    assert "callback" not in lowered.as_text()
