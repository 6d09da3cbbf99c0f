import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxnow.kernels import mixed_var, state_space, var
from jaxnow.kernels.mixed_var import Panel, Parameters, Prior, Window
from jaxnow.kernels.mixed_var.latent import draw_gaps, draw_latent, latent_system
from jaxnow.kernels.mixed_var.process import LOOSE, shocks
from jaxnow.kernels.tuning import width
from tests.invariance import assert_invariant

pytestmark = pytest.mark.usefixtures("x64")

TRIANGLE = np.array([1, 2, 3, 2, 1]) / 9
STOCK = np.array([1, 0, 0, 0, 0.0])


def example(monthly, weights, lags, time=21, seed=0):
    rng = np.random.default_rng(seed)
    size = monthly + len(weights)
    coefficients = 0.5 * rng.normal(size=(size * lags + 1, size)) / np.sqrt(size * lags)
    impact = np.tril(0.4 * rng.normal(size=(size, size)), -1) + np.diag(rng.uniform(0.5, 1, size))
    sums = np.full((time, len(weights)), np.nan)
    sums[5::3] = rng.normal(size=sums[5::3].shape)
    sums[8, 0] = np.nan
    explained = np.arange(time) >= lags
    explained[12] = False
    gaps = np.zeros((time, monthly), bool)
    panel = Panel(rng.normal(size=(time, size)), gaps, sums, np.array(weights), explained)
    return Parameters(coefficients, impact), panel, rng.uniform(0.3, 2, time)


def dense_posterior(parameters, panel, precision, unknown):
    """The unknown entries' mean and covariance, from the joint density written out in full."""
    (time, size), lags = panel.values.shape, parameters.lags
    whitener = np.linalg.inv(parameters.impact)
    rows, targets = [], []
    for t in range(time):
        row = np.zeros((size, time, size))
        row[:, t] = np.eye(size)
        if panel.explained[t]:
            for lag in range(lags):
                row[:, t - lag - 1] = -parameters.coefficients[lag * size : (lag + 1) * size].T
            weight, target = whitener * precision[t] ** 0.5, parameters.coefficients[-1]
        else:
            weight, target = np.eye(size) / LOOSE, panel.values[t]
        rows.append(weight @ row.reshape(size, -1))
        targets.append(weight @ target)
    inverse = np.linalg.inv(np.concatenate(rows))
    mean, covariance = inverse @ np.concatenate(targets), inverse @ inverse.T
    design, seen = list(np.eye(time * size)[~unknown.ravel()]), list(panel.values[~unknown])
    for t, column in np.argwhere(~np.isnan(panel.sums)):
        row = np.zeros((time, size))
        row[t - np.arange(5), size - len(panel.aggregation) + column] = panel.aggregation[column]
        if (row * unknown).any():
            design.append(row.ravel())
            seen.append(panel.sums[t, column])
    design = np.array(design)
    gain = np.linalg.solve(design @ covariance @ design.T, design @ covariance).T
    mean, covariance = mean + gain @ (seen - design @ mean), covariance - gain @ design @ covariance
    return mean[unknown.ravel()], covariance[np.ix_(unknown.ravel(), unknown.ravel())]


def latent_entries(panel):
    return np.broadcast_to(
        np.arange(panel.values.shape[1]) >= panel.gaps.shape[1], panel.values.shape
    )


@pytest.mark.parametrize(
    ("monthly", "weights", "lags"),
    [(4, [TRIANGLE], 2), (1, [TRIANGLE, STOCK], 1), (0, [TRIANGLE], 6)],
)
def test_the_small_state_gives_the_dense_posterior(monthly, weights, lags):
    parameters, panel, precision = example(monthly, weights, lags)

    @jax.jit
    def smooth(parameters, panel, precision):
        return state_space.kalman_smoother(
            *latent_system(parameters, panel, panel.values, precision)
        )

    found, count = smooth(parameters, panel, precision), len(weights)
    mean, covariance = dense_posterior(parameters, panel, precision, latent_entries(panel))
    assert found.mean.shape[1] == count * max(lags, 5)
    np.testing.assert_allclose(np.array(found.mean)[:, :count].ravel(), mean, atol=1e-8)
    variances = np.diagonal(found.covariance, axis1=1, axis2=2)[:, :count]
    np.testing.assert_allclose(variances.ravel(), np.diag(covariance), atol=1e-8)


def test_draws_of_600_months_meet_their_sums_in_float32():
    _, panel, precision = example(0, [TRIANGLE], 2, time=600)
    parameters = Parameters(np.array([[1.4], [-0.6], [0.0]]), np.eye(1))
    arguments = jax.tree.map(
        lambda x: x.astype("float32") if x.dtype.kind == "f" else x,
        (parameters, panel, panel.values, precision),
    )
    months = np.array(jax.jit(draw_latent)(jax.random.key(0), *arguments))[:, 0]
    assert months.dtype == np.float32 and np.isfinite(months).all()
    seen = ~np.isnan(panel.sums[:, 0])
    np.testing.assert_allclose(
        np.convolve(months, TRIANGLE)[:600][seen], panel.sums[seen, 0], atol=1e-4
    )


@pytest.mark.slow
def test_an_accelerator_draws_the_same_months_in_float32():
    parameters, panel, precision = example(3, [TRIANGLE], 2)
    arguments = (parameters, panel, panel.values, precision)
    single = jax.tree.map(lambda x: x.astype("float32") if x.dtype.kind == "f" else x, arguments)
    expected = jax.jit(draw_latent)(jax.random.key(0), *arguments)
    with width.wide(True):
        found = jax.jit(draw_latent)(jax.random.key(0), *single)
    np.testing.assert_allclose(found, expected, atol=2e-3)


@pytest.mark.slow
def test_passes_over_the_gaps_settle_on_the_dense_posterior():
    parameters, panel, precision = example(3, [TRIANGLE], 2)
    panel.gaps[[1, 6, 7, 8, 12, 20], 0] = panel.gaps[[7, 19, 20], 2] = True
    unknown = np.pad(panel.gaps, ((0, 0), (0, 1)))

    @jax.jit
    def chain(parameters, panel, precision):
        def sweep(values, key):
            values = draw_gaps(key, parameters, panel, values, precision)
            return values, values

        return jax.lax.scan(sweep, panel.values, jax.random.split(jax.random.key(0), 20_000))[1]

    draws = np.array(chain(parameters, panel, precision))
    mean, covariance = dense_posterior(parameters, panel, precision, unknown)
    sd = np.sqrt(np.diag(covariance))
    np.testing.assert_array_equal(draws[-1][~unknown], panel.values[~unknown])
    np.testing.assert_allclose((draws[:, unknown].mean(0) - mean) / sd, 0, atol=0.04)
    np.testing.assert_allclose(
        (np.cov(draws[:, unknown].T) - covariance) / np.outer(sd, sd), 0, atol=0.04
    )


def test_the_window_gives_the_dense_joint_distribution():
    parameters, panel, _ = example(2, [TRIANGLE], 2)
    unknown = latent_entries(panel).copy()
    unknown[[0, 9], 1] = unknown[16:, 0] = unknown[17:, 1] = True
    panel.sums[17:] = np.nan
    places = np.concatenate([np.argwhere(unknown), [[-1, -1]] * 2])
    ends = np.flatnonzero(~np.isnan(panel.sums))
    by_month = np.zeros((len(ends) + 1, 22))
    for row, end in zip(by_month, ends, strict=False):
        row[end - np.arange(5)] = TRIANGLE
    misses = np.append(panel.sums[ends, 0], 0) - by_month[:, :-1] @ panel.values[:, 2]
    sums = by_month[:, places[:, 0]] * (places[:, 1] == 2)
    picks = np.eye(unknown.sum(), len(places))
    window = Window(
        panel.values,
        panel.explained,
        panel.explained,
        places,
        sums,
        misses,
        picks,
        panel.values[unknown],
    )
    found = jax.jit(mixed_var.window_moments)(jax.random.key(0), parameters, window)
    for one, expected in zip(
        found, dense_posterior(parameters, panel, np.ones(21), unknown), strict=True
    ):
        np.testing.assert_allclose(one, expected, atol=1e-8)


@pytest.mark.slow
def test_the_sampler_leaves_the_joint_distribution_as_it_is():
    size, time = 3, 12
    prior = Prior(jnp.array([0.0, 0.5, 0.0]), jnp.ones(size, bool), 1, fat_tails=True)
    gaps = np.zeros((time, 2), bool)
    gaps[[4, 5, 11], 0] = True

    def simulate(key):
        keys = jax.random.split(key, 6)
        tightness = jnp.sqrt(0.02 / jax.random.exponential(keys[0]))
        law = var.NormalInverseWishart(
            prior.mean, jnp.diag(prior.sd(tightness)), jnp.eye(size), jnp.array(5.0)
        )
        parameters = Parameters(*var.draw_parameters(keys[1], law))
        dof = jax.random.choice(keys[2], jnp.array([3.0, 4, 5, 6, 8, 12, 20, 40]))
        precision = jax.random.gamma(keys[3], dof / 2, (time,)) * 2 / dof
        first = jnp.zeros((1, size)).at[0, 2].set(LOOSE * jax.random.normal(keys[4]))
        noise = jax.random.normal(keys[5], (time - 1, size)) / jnp.sqrt(precision[1:, None])
        later = var.path(parameters.coefficients, first, noise @ parameters.impact.T)
        values = jnp.concatenate([first, later])
        sums = jnp.where(
            np.isin(np.arange(time), [5, 8, 11]),
            jnp.convolve(values[:, 2], TRIANGLE)[:time],
            jnp.nan,
        )
        panel = Panel(
            jnp.zeros_like(values),
            jnp.array(gaps),
            sums[:, None],
            jnp.array(TRIANGLE[None]),
            jnp.arange(time) > 0,
        )
        sweeps = jax.random.randint(
            jax.random.fold_in(key, 99), (), 14, 21, jnp.int32
        )  # past the start
        return panel, mixed_var.State(parameters, values, tightness, precision, dof, sweeps)

    def step(key, panel, state):
        # Explosive data would outrun float64. Holding still on it depends on the data alone.
        tame = jnp.nanmax(jnp.abs(panel.sums)) + jnp.abs(state.values[:, 1]).max() < 1e3
        moved = mixed_var.step(key, prior, panel, state)
        return jax.tree.map(lambda a, b: jnp.where(tame, a, b), moved, state)

    def statistics(panel, state):
        coefficients, impact = state.parameters
        errors = shocks(state.parameters, state.values)[1:] * jnp.sqrt(state.precision[1:, None])
        return {
            "slopes": jnp.tanh(coefficients[:-1] * 5) ** 2,
            "impact": jnp.tanh(impact[jnp.tril_indices(size)]),
            "scalars": jnp.log(jnp.stack([state.tightness, state.dof, state.precision[5]])),
            "shocks": jnp.tanh(errors**2).mean(0),
        }

    assert_invariant(simulate, step, statistics)
