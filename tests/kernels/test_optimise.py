import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxnow.kernels import optimise
from jaxnow.kernels.optimise.constraints import stationary
from jaxnow.kernels.optimise.maximum import best_of, from_each
from jaxnow.kernels.tuning import width
from jaxnow.kernels.tuning.recursion import recurse


def banana(point):
    """Its peak is at (1, 1, 1). It is NaN in a half-space that long steps reach."""
    valley = 100 * (point[1:] - point[:-1] ** 2) ** 2 + (1 - point[:-1]) ** 2
    return jnp.where(point[0] > 1.2, jnp.nan, -valley.sum())


def test_each_lane_converges_or_is_flagged_alone():
    starts = np.array([[-1.2, 1, 0.5], [-1.2, 1, 0.5], [0, 0, 0], [2, 0, 0], [0.5, -1, -1]])
    limits = np.array([500, 2, 500, 500, 500])
    variances = np.ones((5, 3)) / 100
    variances[2, 2] = 0

    def one(start, variance, limit):
        return optimise.maximise(banana, start, jnp.diag(variance), limit)

    found = jax.device_get(jax.jit(jax.vmap(one))(starts, variances, limits))
    assert found.converged.tolist() == [True, False, True, False, True]
    np.testing.assert_allclose(found.point[[0, 4]], 1, atol=5e-3)
    assert found.iterations[1] == 2 and found.point[2, 2] == 0 and found.value[3] == -np.inf

    in_turn = jax.jit(jax.vmap(lambda *lane: width.in_turn(one, *lane)))(starts, variances, limits)
    np.testing.assert_array_equal(in_turn.iterations, found.iterations)
    np.testing.assert_allclose(in_turn.point, found.point, atol=1e-8)


def test_the_best_start_is_a_converged_one_unless_another_is_clearly_higher():
    value = jnp.array([1.0, 4, 3, 3 + 1e-9])
    maxima = optimise.Maximum(jnp.arange(4.0), value, jnp.array([1, 0, 1, 1], bool), jnp.zeros(4))
    best = jax.jit(best_of)
    assert best(maxima).point == 2
    assert best(maxima._replace(converged=jnp.zeros(4, bool))).point == 1
    higher = best(maxima._replace(value=value.at[1].set(9)))
    assert higher.point == 1 and not higher.converged


def test_a_top_that_rounding_blurs_has_converged_and_a_cliff_has_not():
    def blurred(x):
        exact = -(np.float32([1, 30, 900]) * jnp.cosh(x - 1)).sum() / 10
        return exact + lax.stop_gradient(jnp.floor(exact * 50) / 50 - exact)

    def cliff(x):
        return jnp.where(x.sum() < 1, 100 * x.sum(), jnp.nan)

    starts = np.random.default_rng(0).normal(size=(20, 3)).astype("float32") / 10
    found = jax.vmap(lambda start: optimise.maximise(blurred, start))(starts)
    assert found.converged.all() and (found.value > -93.3).all()
    assert not optimise.maximise(cliff, starts[0]).converged


def test_partial_autocorrelations_give_stationary_or_unit_roots():
    partials = np.random.default_rng(0).uniform(-1, 1, (50, 4))
    partials[0, 0] = 1
    coefficients = np.asarray(jax.jit(jax.vmap(stationary))(partials))
    roots = np.array([np.abs(np.roots([1, *-row])).max() for row in coefficients])
    assert (roots[1:] < 1).all()
    np.testing.assert_allclose([roots[0], coefficients[0].sum()], 1)


def test_the_recursions_derivative_is_that_of_a_plain_scan():
    def step(p, state, x):
        return jnp.tanh(p[0] * state[0] + x * state[1]), p[1] * state[1] + state[0] ** 2

    def plain(step, p, initial, xs):
        return lax.scan(lambda state, x: (step(p, state, x), state), initial, xs)[1]

    arguments = (np.array([0.7, 0.4]), (0.3, -0.2), np.random.default_rng(0).normal(size=20))
    found, expected = (
        jax.jit(jax.grad(lambda a, f=f: jnp.dot(*f(step, *a))))(arguments) for f in (recurse, plain)
    )
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, atol=1e-12), found, expected)


def test_a_maximum_moves_with_the_data_as_its_closed_form_does():
    def searched(y):
        def height(point):
            return -(((y - point[0]) * jnp.exp(-point[1])) ** 2 / 2 + point[1]).sum()

        found = optimise.maximise(height, jnp.zeros(2))
        return jnp.append(found.point, found.value)

    def exact(y):
        return jnp.stack([y.mean(), jnp.log(y.std()), -len(y) * (0.5 + jnp.log(y.std()))])

    y = 1 + 2 * np.random.default_rng(0).normal(size=30)
    found, expected = (jax.jit(jax.jacrev(form))(y) for form in (searched, exact))
    np.testing.assert_allclose(found, expected, rtol=2e-3, atol=2e-4)


def test_later_searches_skip_a_known_top_but_not_a_higher_one():
    def hills(x):
        return jnp.logaddexp(*(h - jnp.cosh(x - at).sum() for h, at in ((0, -6), (0.01, 6))))

    def search(start, tops):
        return optimise.maximise(hills, start, tops=tops)

    starts = jnp.array([[-5.0, -7.5], [-5.0, -7.5], [4.5, 7.0]])
    found = from_each(search, starts)
    assert found.converged.tolist() == [True, False, True]
    assert found.iterations[1] < found.iterations[0]
    np.testing.assert_allclose(best_of(found).point, [6, 6], atol=0.01)
