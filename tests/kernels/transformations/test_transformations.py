"""Every public kernel under jit, vmap and grad, with no rank or dtype promoted on the quiet."""

import inspect
import re
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxnow.kernels.reference import PACKAGES, public
from tests.kernels.transformations import cases
from tests.kernels.transformations.shapes import k

STEP = 1e-5
QUICK_TO_COMPILE = {"xla_backend_optimization_level": 0}


def each(found):
    return pytest.mark.parametrize("case", found, ids=lambda case: case.__name__)


@pytest.fixture(autouse=True)
def _nothing_promoted():
    with jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
        yield


def is_float(x):
    return jnp.issubdtype(x.dtype, jnp.floating)


def compiled(function, *arguments):
    program = jax.jit(function).lower(*arguments).compile(QUICK_TO_COMPILE)
    return jax.device_get(program(*arguments))


def direction(x, rng):
    """A move that keeps gaps, zeros and symmetry."""
    shares = rng.normal(size=x.shape)
    if x.ndim > 1 and x.shape[-1] == x.shape[-2]:
        shares += shares.mT
    return np.where(np.isfinite(x), x, 0) * shares


def lanes_of(case):
    """The case on flat lists, its inputs, a direction, and the results of a batch along it."""
    inputs, tree = jax.tree.flatten(case.__defaults__)
    rng = np.random.default_rng(0)
    moves = [direction(x, rng) if is_float(x) else None for x in inputs]

    def flat(inputs):
        return jax.tree.leaves(case(*tree.unflatten(inputs)))

    batch = [
        np.stack([x] * 3 if move is None else [x, x + STEP * move, x - STEP * move])
        for x, move in zip(inputs, moves, strict=True)
    ]
    return flat, inputs, moves, compiled(jax.vmap(flat), batch)


def assert_first_lane(lanes, alone):
    assert all(np.isfinite(x).any() for x in alone if x.size)
    for lane, result in zip(lanes, alone, strict=True):
        # Random numbers are float32, and a batch may round them differently.
        np.testing.assert_allclose(lane[0], result, rtol=1e-5, atol=1e-6)


@pytest.mark.slow
@each(cases.ROUGH)
def test_a_lane_of_a_batch_is_the_kernel_alone(case):
    flat, inputs, _, lanes = lanes_of(case)
    assert_first_lane(lanes, compiled(flat, inputs))


@pytest.mark.slow
@each(cases.SMOOTH)
def test_the_gradient_is_the_slope_between_two_lanes_of_a_batch(case):
    flat, inputs, moves, lanes = lanes_of(case)
    rng = np.random.default_rng(1)
    weights = {i: rng.normal(size=x.shape[1:]) for i, x in enumerate(lanes) if is_float(x)}
    finite = {i: np.isfinite(lanes[i][0]) for i in weights}

    def total(inputs):
        results = flat(inputs)
        terms = [(jnp.where(finite[i], results[i], 0) * weights[i]).sum() for i in weights]
        return sum(terms), results

    gradient, alone = compiled(jax.grad(total, has_aux=True, allow_int=True), inputs)
    assert_first_lane(lanes, alone)
    pairs = zip(gradient, moves, strict=True)
    found = sum((slope * move).sum() for slope, move in pairs if move is not None)
    rises = [np.subtract(*lanes[i][1:, finite[i]]) @ weights[i][finite[i]] for i in weights]
    assert sum(rises) != 0
    assert found == pytest.approx(sum(rises) / (2 * STEP), rel=2e-5)


@each(cases.SMOOTH + cases.ROUGH + cases.TRACED)
def test_python_numbers_serve_as_scalars_and_float32_stays_float32(case):
    def narrow(x):
        return jnp.asarray(x, np.float32 if is_float(x) else x.dtype) if x.ndim else x.item()

    results = jax.eval_shape(lambda: case(*jax.tree.map(narrow, case.__defaults__)))
    assert {x.dtype for x in jax.tree.leaves(results) if is_float(x)} == {np.dtype(np.float32)}


def test_the_cases_call_every_public_function():
    called = set(re.findall(r"\bk\.(\w+\.\w+)\(", Path(cases.__file__).read_text()))
    parts = [(package, *part) for package in PACKAGES for part in public(package).items()]
    assert not {f"{p}.{name}" for p, name, value in parts if not inspect.isclass(value)} - called


def test_a_wrong_shape_is_caught():
    seen = jnp.ones(1, bool)  # it would broadcast
    with pytest.raises(AssertionError, match="seen is not"):
        k.gp.correlation(jnp.zeros((2, 2)), 1.0, seen)
