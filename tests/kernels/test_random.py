import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.extend.random import threefry_2x32
from scipy import stats

from jaxnow.kernels import random
from jaxnow.kernels.random.variates import antithetic_normal, student_t, try_gamma
from jaxnow.kernels.tuning import random_blocks
from jaxnow.kernels.tuning.random_blocks import threefry

KEY = jax.random.key(0)


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_gamma_has_the_gamma_distribution(dtype):
    shapes = [0.2, 0.9, 1.0, 2.5, 150.0]
    draw = jax.jit(lambda a: random.gamma(KEY, a, (20000, len(shapes))))
    draws = draw(jnp.array([shapes], dtype))
    assert draws.dtype == dtype
    for shape, column in zip(shapes, np.asarray(draws).T, strict=True):
        assert stats.kstest(column, stats.gamma(shape).cdf).pvalue > 1e-3


def test_a_nan_concentration_ends_as_nan():
    draws = jax.jit(random.gamma)(KEY, jnp.array([np.nan, 2.0]))
    assert np.isnan(draws[0]) and draws[1] > 0


def test_antithetic_normals_mirror_each_other():
    draws = np.asarray(jax.jit(lambda: antithetic_normal(KEY, (2, 8000), float))())
    np.testing.assert_array_equal(draws[:, :4000], -draws[:, 4000:])
    assert stats.kstest(draws[0, :4000], "norm").pvalue > 1e-3


def test_the_cipher_is_jaxs_own():
    key, counters = np.array([7, 2**31 + 5], np.uint32), np.arange(64, dtype=np.uint32) * 99991
    found = np.concatenate(jax.jit(threefry)(key, counters[:32], counters[32:]))
    np.testing.assert_array_equal(found, threefry_2x32(key, counters))


def test_variates_have_their_distributions_and_are_unrelated():
    @jax.jit
    def draw(sweep):
        normal, uniform = random_blocks.block(KEY, 3, 3, (40_000,), sweep)
        shapes = jnp.array([[0.4], [1.0], [9.5]])
        gamma = try_gamma(normal, uniform, shapes, maybe_small=True)
        return normal, uniform, gamma, student_t(uniform, jnp.array(3.0))

    normal, uniform, gamma, student = map(np.asarray, draw(0))
    cases = [(row, stats.norm) for row in normal] + [(row, stats.uniform) for row in uniform]
    cases += [(g[g >= 0], stats.gamma(a)) for g, a in zip(gamma, (0.4, 1, 9.5), strict=True)]
    for values, law in [*cases, (student, stats.t(3))]:
        assert len(values) > 0.94 * 40_000
        assert stats.kstest(values, law.cdf).pvalue > 1e-3
    rows = np.vstack([normal, normal**2, uniform, draw(1)[0]])
    assert np.abs(np.corrcoef(rows) - np.eye(len(rows))).max() < 0.025


@pytest.mark.parametrize("draw", [random.normal, random.uniform])
def test_numbers_depend_on_neither_length_batch_nor_precision(draw, x64):
    keys = jax.random.split(KEY, 3)
    long = jax.jit(jax.vmap(lambda key: draw(key, (9, 3), jnp.float64)))(keys)
    np.testing.assert_allclose(long[1, :5], draw(keys[1], (5, 3), jnp.float32), atol=1e-6)
    assert len(np.unique(long)) == long.size
    assert draw(jax.random.key(0, impl="rbg"), (), jnp.float32).shape == ()


def test_a_gamma_variates_derivative_keeps_its_rank():
    shapes, key = np.array([0.3, 1.0, 4.0, 60.0]), jax.random.key(0)

    def total(shapes):
        found = random.chi_square(key, 2 * shapes) / 2
        return found.sum(), found

    slopes, found = jax.jit(jax.grad(total, has_aux=True))(shapes)
    ranks = stats.gamma.cdf(found, shapes)
    rise = stats.gamma.ppf(ranks, shapes + 1e-6) - stats.gamma.ppf(ranks, shapes - 1e-6)
    np.testing.assert_allclose(slopes, rise / 2e-6, rtol=1e-5)
