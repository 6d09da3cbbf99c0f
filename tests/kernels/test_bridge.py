"""Each step of a bridge against arithmetic by hand or a dense Gaussian."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxnow.kernels import bridge
from jaxnow.kernels.bridge import filling, regression, robust


def layout(stride, change, rate=0.0, simple=False):
    parts = (stride, change, rate, 0.0, simple)
    return bridge.Layout(*(jnp.array([part]) for part in parts))


@pytest.mark.parametrize(("width", "stride"), [(1, 1), (3, 1), (12, 1), (3, 3), (12, 3)])
@pytest.mark.parametrize("transform", ["level", "diff", "dlog", "pct"])
def test_aggregates_are_the_transform_of_the_mean_level(width, stride, transform):
    levels = np.exp(np.random.default_rng(0).normal(0, 0.3, 48 // stride).cumsum())
    apply = {
        "level": lambda x: x,
        "diff": lambda x: np.append(np.nan, np.diff(x)),
        "dlog": lambda x: np.append(np.nan, 100 * np.diff(np.log(x))),
        "pct": lambda x: np.append(np.nan, 100 * (x[1:] / x[:-1] - 1)),
    }[transform]
    panel = np.full((48, 1), np.nan)
    panel[stride - 1 :: stride, 0] = apply(levels)
    rate = 0.01 if transform in ("dlog", "pct") else 0.0
    how = layout(stride, transform != "level", rate, transform == "pct")
    found = jax.jit(bridge.aggregate, static_argnums=3)(panel, jnp.array(0), how, width)
    np.testing.assert_allclose(found[:, 0], apply(levels.reshape(-1, width // stride).mean(1)))


def test_a_slower_series_gives_its_latest_value():
    panel = jnp.array([np.nan, 1, np.nan, np.nan, 2, np.nan])[:, None]
    found = bridge.aggregate(panel, jnp.array(1), layout(3, True, 0.01), 1)
    np.testing.assert_array_equal(found[:, 0], [np.nan, 1, 1, 1, 2, 2])


def test_the_median_size_is_the_median():
    values = np.random.default_rng(0).integers(-4, 5, (20, 12, 3)).astype(float)
    np.testing.assert_allclose(0.675 * robust.median_size(values), np.median(np.abs(values), 1))


def test_taking_the_level_out_is_generalised_least_squares():
    rng = np.random.default_rng(0)
    columns, noise, step = rng.normal(size=(30, 3)), rng.uniform(0.5, 3, 30), rng.uniform(0, 1, 30)
    noise[7] = np.inf
    errors, uncertain, level, variance = regression.without_level(jnp.array(columns), noise, step)
    white = np.asarray(errors) / np.sqrt(uncertain + noise)[:, None]
    walk = 1e3 + np.minimum.outer(step.cumsum(), step.cumsum())
    seen = np.isfinite(noise)
    inverse = np.linalg.inv((walk + np.diag(np.where(seen, noise, 0)))[np.ix_(seen, seen)])
    np.testing.assert_allclose(white.T @ white, columns[seen].T @ inverse @ columns[seen])
    np.testing.assert_allclose(level, walk[-1, seen] @ inverse @ columns[seen])
    expected = walk[-1, -1] - walk[-1, seen] @ inverse @ walk[-1, seen]
    np.testing.assert_allclose(variance, expected, rtol=1e-6)


def test_the_regression_ignores_a_spike_and_follows_a_break():
    rng = np.random.default_rng(1)
    x = rng.normal(size=(160, 2))
    y = x @ [0.8, 0.0] + 0.3 * rng.normal(size=160)
    prior = bridge.Prior(jnp.full(2, 1.0), jnp.zeros(2), jnp.array(0.001))
    fit = jax.jit(
        lambda y: regression.regress(x, y, jnp.ones(160), jnp.zeros(x.shape, bool), prior)[0]
    )
    last = np.arange(160)[::-1]
    for change, level in (
        (0 * last, 0),
        (10 * (last == 0), 0),
        (10 * (last < 2), 0),
        (10 * (last < 4), 10),
    ):
        found = fit(y + change)
        np.testing.assert_allclose(found.slopes, np.linalg.lstsq(x, y)[0], atol=0.03)
        assert found.level - found.centre @ found.slopes == pytest.approx(level, abs=0.3)
        assert found.noise**0.5 == pytest.approx(0.3, rel=0.35)


@pytest.fixture(scope="module")
def filled():
    """Three series with a known autoregression, a ragged edge, and a function that fills it."""
    rng = np.random.default_rng(2)
    correlation = np.array([[1, 0.7, 0], [0.7, 1, 0], [0, 0, 1]])
    panel = rng.multivariate_normal(np.zeros(3), 0.6 * correlation, 480)
    recent = np.cov(panel.T, aweights=0.5 ** (np.arange(480)[::-1] / 120))
    for month in range(1, 480):
        panel[month] += [0.6, 0.3, -0.4] * panel[month - 1]
    edge = 0.5 * panel[-12:]
    edge[-3:], edge[-4, 1:], edge[-5, 1] = np.nan, np.nan, np.nan
    with jax.enable_x64(True):
        dynamics = jax.jit(filling.fit_dynamics)(panel, jnp.ones(3, int))
    return dynamics, recent, edge


def test_the_dynamics_are_recovered(filled):
    dynamics, recent, _ = filled
    np.testing.assert_allclose(dynamics.covariance, recent, atol=0.06)
    common = dynamics.coefficients[:, 4:6] @ dynamics.indexes.T
    first_lag = np.diag(dynamics.coefficients[:, 1]) + common
    np.testing.assert_allclose(first_lag, np.diag([0.6, 0.3, -0.4]), atol=0.15)


def test_a_months_missing_surprises_are_gaussian_conditionals(filled):
    covariance = np.asarray(filled[0].covariance)
    gain, left = filling.conditional(covariance, jnp.array([[True, False, True]]))
    slopes = np.linalg.solve(covariance[::2, ::2], covariance[::2, 1])
    np.testing.assert_allclose(gain[0, 1], [slopes[0], 0, slopes[1]], atol=1e-12)
    expected = np.diag([0, 1 / np.linalg.inv(covariance)[1, 1], 0])
    np.testing.assert_allclose(left[0], expected, atol=1e-12)


def test_the_total_effects_are_the_derivatives_of_the_fill(filled):
    dynamics, _, edge = filled
    seen, stride = ~np.isnan(edge), jnp.ones(3, int)
    gain, _ = filling.conditional(dynamics.covariance, seen)
    direct = np.random.default_rng(3).normal(size=(*edge.shape, 2))

    def figures(values):
        panel, _ = filling.fill(dynamics, values, seen, jnp.ones_like(seen), stride, gain)
        return jnp.tensordot(panel, direct)

    expected = np.moveaxis(jax.jit(jax.jacfwd(figures))(np.nan_to_num(edge)), 0, -1)
    found = jax.jit(filling.total_effects)(dynamics, direct, ~seen, stride, gain)
    np.testing.assert_allclose(found[seen], expected[seen], atol=1e-12)
