"""The MIDAS regression with Gaussian or Student-t errors and a constant or GARCH(1, 1) variance.

With Gaussian errors and a constant variance, its maximum likelihood is nonlinear least squares.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jax.scipy.linalg import block_diag, cho_factor, cho_solve
from jaxtyping import Array, ArrayLike, Bool, Float, Int, Scalar

from jaxnow.kernels import optimise
from jaxnow.kernels.midas import errors
from jaxnow.kernels.midas.curves import CURVE_STARTS, Curve, curve_parameters, curve_weights
from jaxnow.kernels.optimise.constraints import between
from jaxnow.kernels.optimise.maximum import best_of, from_each
from jaxnow.kernels.tuning import width
from jaxnow.kernels.tuning.recursion import State, recurse

_PERSISTENCE = 0.999
_FLOOR = 1e-4  # of ω, as a share of the residual variance, so that no point has infinite density
_GARCH_STARTS = ((0.9, 0.15), (0.5, 0.5))  # ρ, and γ's share of it


class Regressors(NamedTuple):
    linear: Float[Array, "column row"]
    x: Float[Array, "indicator lag block row"]  # each block of lags is summed with the same weights


class Problem(NamedTuple):
    """A sample, with zeros in its unseen rows, and the variant to fit. Variants share a program."""

    y: Float[Array, " row"]
    seen: Bool[Array, " row"]
    regressors: Regressors
    counts: Int[Array, " indicator"]
    garch: Bool[Array, ""]
    fat: Bool[Array, ""]


class Parameters(NamedTuple):
    """σ²' = ω + ρσ² + γ (e² − σ²), so that GARCH's α is γ and its β is ρ − γ."""

    slopes: Float[Array, " slope"]  # of the linear columns, then of each indicator's blocks
    shape: Float[Array, "indicator 2"]
    scale_intercept: Scalar
    scale_persistence: Scalar
    scale_gain: Scalar
    tail: Scalar  # 1/ν


class Path(NamedTuple):
    parameters: Parameters
    weights: Float[Array, "indicator lag"]
    mean: Float[Array, " row"]
    variance: Float[Array, " row"]
    objective: Float[Array, " row"]  # the log density


def _weights(problem: Problem, shape: Array, curve: Curve) -> Array:
    return curve_weights(curve, shape, problem.regressors.x.shape[1], problem.counts)


def columns(regressors: Regressors, weights: Array) -> Float[Array, "slope row"]:
    linear, x = regressors
    sums = jnp.einsum("il,ilr->ir", weights, x.reshape(*x.shape[:2], x.shape[2] * x.shape[3]))
    return jnp.concatenate([linear, sums.reshape(-1, linear.shape[1])])


def free_parameters(problem: Problem) -> Parameters:
    """Which parameters are estimated: none that belongs to a column of zeros.

    NumPy arrays give NumPy arrays.
    """
    linear, x = problem.regressors
    blocks = (x != 0).any((1, 3))
    return Parameters(
        (np if isinstance(linear, np.ndarray) else jnp).concatenate(
            [(linear != 0).any(1), blocks.ravel()]
        ),
        blocks.any(1)[:, None] & (problem.counts[:, None] > np.arange(1, 3)[None]),
        problem.seen.any(),
        problem.garch,
        problem.garch,
        problem.fat,
    )


def free_mask(problem: Problem) -> Bool[Array, " parameter"]:
    return ravel_pytree(free_parameters(problem))[0]


def _garch(p: tuple[Scalar, ...], state: State, row: tuple[Array, Array]) -> State:
    (intercept, persistence, gain), (variance,), (square, seen) = p, state, row
    return (intercept + gain * square + (persistence - gain * seen) * variance,)


def evaluate(point: Array, problem: Problem, unit: Scalar, curve: Curve) -> Path:
    """The model at any point. `unit`, a rough residual variance, scales ω and starts the GARCH."""
    layout = jax.tree.map(lambda part: part.astype(point.dtype), free_parameters(problem))
    free = ravel_pytree(layout)[1](point)
    persistence = between(free.scale_persistence, 0, _PERSISTENCE)
    p = Parameters(
        free.slopes,
        jax.vmap(partial(curve_parameters, curve))(free.shape, problem.counts),
        unit * (_FLOOR + free.scale_intercept**2),
        persistence,
        between(free.scale_gain, 0, persistence),
        errors.tail_of(free.tail, problem.fat),
    )
    weights = _weights(problem, p.shape, curve)
    mean = p.slopes @ columns(problem.regressors, weights)
    initial = jnp.where(problem.garch, unit, p.scale_intercept)
    rows = ((problem.y - mean) ** 2, problem.seen.astype(mean.dtype))
    (variance,) = recurse(_garch, tuple(p[2:5]), (initial,), rows)
    each = jnp.where(problem.seen, errors.log_density(problem.y - mean, variance, p.tail), 0)
    return Path(p, weights, mean, variance, each)


def inverse_gram(design: Float[Array, "column row"]) -> Float[Array, "column column"]:
    """(XX')⁻¹, with zeros for empty columns and a ridge that lets collinear ones through."""
    gram = design @ design.T
    size = jnp.diag(gram)
    ridge = jnp.where(size > 0, size * jnp.finfo(gram.dtype).eps ** 0.7, 1)
    return cho_solve(cho_factor(gram + jnp.diag(ridge)), jnp.diag(size > 0).astype(gram.dtype))


@partial(jax.jit, static_argnames=("curve", "count"))
def estimate(
    problem: Problem, curve: Curve = "exp_almon", count: int = 4, iterations: ArrayLike = 500
) -> tuple[optimise.Maximum, Scalar]:
    """The best maximum from `count` starts, and its `unit`.

    Each start is least squares under one shape of the lag weights.
    """
    dtype, free = problem.y.dtype, free_parameters(problem)
    rows = problem.seen.sum().astype(dtype)

    def least_squares(shape: Array) -> tuple[Array, ...]:
        shape = jnp.where(free.shape, shape[None], 0)
        natural = jax.vmap(partial(curve_parameters, curve))(shape, problem.counts)
        design = columns(problem.regressors, _weights(problem, natural, curve))
        inverse = inverse_gram(design)
        slopes = inverse @ (design @ problem.y)
        return slopes, shape, inverse, jnp.maximum(((problem.y - slopes @ design) ** 2).sum(), 1e-8)

    shapes = jnp.array([CURVE_STARTS[i % len(CURVE_STARTS)] for i in range(count)], dtype)
    garch = jnp.array([_GARCH_STARTS[(i + i // 6) % 2] for i in range(count)], dtype)
    guesses = width.each(least_squares, shapes)
    unit = guesses[-1][0] / rows

    def start(guess: tuple[Array, ...], garch: Array) -> tuple[Array, Array]:
        slopes, shape, inverse, _ = guess
        angles = jnp.arcsin(jnp.sqrt(garch))
        rest = (jnp.sqrt(1 - garch[0] * problem.garch), *angles, dtype.type(errors.TAIL_START))
        point = ravel_pytree(Parameters(slopes, shape, *rest))[0]
        variances = jnp.array([120] * shape.size + [1, 4, 4, 20], dtype) / rows
        mask = free_mask(problem)
        others = jnp.diag(variances * mask[len(slopes) :])
        return jnp.where(mask, point, 0), block_diag(unit * inverse, others)

    def search(
        problem: Problem, unit: Scalar, starts: tuple, iterations: Array
    ) -> optimise.Maximum:
        def objective(point: Array) -> Scalar:
            return evaluate(point, problem, unit, curve).objective.sum()

        return from_each(
            lambda start, tops: optimise.maximise(
                objective, start[0], start[1], iterations, tops=tops
            ),
            starts,
        )

    found = width.in_turn(search, problem, unit, jax.vmap(start)(guesses, garch), iterations)
    return best_of(found), unit
