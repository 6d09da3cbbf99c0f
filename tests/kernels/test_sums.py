from functools import partial
from operator import matmul

import jax
import numpy as np
import pytest
from scipy import stats

from jaxnow.kernels.midas import errors
from jaxnow.kernels.tuning.small_matrices import product
from jaxnow.kernels.tuning.sums import log_sum


def test_log_sum_and_its_slope(x64):
    values = np.exp(np.random.default_rng(0).uniform(-80, 80, (21, 2)))
    np.testing.assert_allclose(log_sum(values), np.log(values).sum(0), rtol=1e-13)
    np.testing.assert_allclose(jax.grad(log_sum)(values[:, 0]), 1 / values[:, 0], rtol=1e-13)


@pytest.mark.parametrize("dof", [np.inf, 200, 2.5])
def test_the_errors_likelihood_is_scipys(dof, x64):
    rng = np.random.default_rng(1)
    error, variance, seen = rng.normal(size=30), rng.uniform(0.1, 3, 30), rng.random(30) < 0.8
    found = errors.log_likelihood(error, variance, jax.numpy.asarray(1 / dof), seen)
    expected = stats.t.logpdf(error, dof, scale=np.sqrt(variance * (1 - 2 / dof)))[seen].sum()
    assert found == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(
    "left, right", [((9,), (9,)), ((4, 9), (9,)), ((9,), (9, 4)), ((8, 9), (9, 7))]
)
def test_a_product_summed_in_place_is_numpys_with_its_batches_and_slopes(left, right, x64):
    rng = np.random.default_rng(2)
    many, b = rng.normal(size=(3, *left)), rng.normal(size=right)
    a, close = many[0], partial(np.testing.assert_allclose, atol=1e-12)
    close(jax.jit(product)(a, b), a @ b)
    close(jax.vmap(product, (0, None))(many, b), many @ b)
    found, expected = (jax.grad(lambda x, f=f: (f(x, b) ** 2).sum())(a) for f in (product, matmul))
    close(found, expected)
