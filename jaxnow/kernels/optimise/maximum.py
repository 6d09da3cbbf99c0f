"""The maximum of a log-likelihood.

Every decision rests on one problem's own numbers, so under `vmap` a lane neither helps nor harms
another, and carries its own convergence flag.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PyTree, Scalar

from jaxnow.kernels.optimise.bfgs import BfgsState, scale_by_bfgs
from jaxnow.kernels.tuning import width
from jaxnow.kernels.tuning.small_matrices import ldl

Objective = Callable[[Float[Array, " parameter"]], Scalar]
Optimiser = Any  # an `optax.GradientTransformation`; optax is slow to import

_TOLERANCE = 1e-6  # in log-likelihood: the gain below which a search ends
_TIE = 1e-3
_CLEARLY = 2.0  # in log-likelihood: a top that lies further below a known point is rejected
_STALLS = 2  # at which a search gives up
_ARMIJO = 1e-4  # the share of the slope's promise that a step must keep
_SHORTER, _TRIES = 0.3, 16  # a step that does not is shortened by this factor, at most so often


class Maximum(NamedTuple):
    """Where a search ended, the objective there, whether it was a top, and the steps taken."""

    point: Float[Array, "*start parameter"]
    value: Float[Array, "*start"]
    converged: Bool[Array, "*start"]
    iterations: Int[Array, "*start"]


def maximise(
    objective: Objective,
    start: Float[Array, " parameter"],
    covariance: Float[Array, "parameter parameter"] | None = None,
    iterations: ArrayLike = 500,
    longest_step: float = 0.5,
    optimiser: Optimiser | None = None,
    tops: ArrayLike = -np.inf,
) -> Maximum:
    """A local maximum of a log-likelihood, by BFGS with a backtracking line search.

    The search has converged when the gain that it expects is negligible, both by what it has learnt
    of the curvature and, more loosely, by `covariance`. The point and the value are differentiated
    implicitly, in whatever `objective` closes over: with gradient g and Hessian H at the top, d
    point = −H⁻¹ dg. That holds only where the search `converged`.

    Args:
        objective: What to maximise. NaN counts as a very low value.
        start: Where the search begins.
        covariance: A guess at the estimate's. Parameters with zero variance stay at their start.
        iterations: The most steps.
        longest_step: The most that a step of BFGS moves any parameter. For one beyond ±2 it grows
            in proportion, so that a top far out on a ridge is reached.
        optimiser: An optax optimiser to climb instead. It works on parameters whitened by
            `covariance`, and has converged when that guess expects a negligible gain.
        tops: The heights at which earlier searches converged. BFGS stops, unconverged, once it
            can do no more than tie with one of them.
    """
    start = jnp.asarray(start)
    if covariance is None:
        covariance = jnp.eye(len(start), dtype=start.dtype) / 100
    # What the objective closes over becomes an argument, to which a derivative can be given.
    traced = jax.make_jaxpr(objective)(start)

    def opened(point: Array, data: list) -> Scalar:
        return jax.core.eval_jaxpr(traced.jaxpr, data, point)[0]

    settings = (covariance, iterations, longest_step, jnp.asarray(tops, start.dtype))
    return _maximum(opened, optimiser, list(traced.consts), start, settings)


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _maximum(
    opened: Callable, optimiser: Optimiser | None, data: list, start: Array, settings: tuple
) -> Maximum:
    if optimiser is None:
        return _by_bfgs(partial(opened, data=data), start, *settings)
    return _by_optax(optimiser, partial(opened, data=data), start, *settings[:2])


@_maximum.defjvp
def _(opened: Callable, optimiser: Any, primals: tuple, tangents: tuple) -> tuple[Maximum, Maximum]:
    """The free parameters move so that their gradient stays zero, and the others with the start."""
    (data, _, (covariance, *_)), (change, moved, _) = primals, tangents
    found, free = _maximum(opened, optimiser, *primals), jnp.diag(covariance) > 0
    held = jnp.where(free, 0, moved)
    _, (gain, tilt) = jax.jvp(jax.value_and_grad(opened), (found.point, data), (held, change))
    curvature = -jax.hessian(opened)(found.point, data)
    curvature = jnp.where(free[:, None] & free[None], curvature, jnp.diag(jnp.ones_like(held)))
    step = jnp.linalg.pinv(curvature, hermitian=True) @ jnp.where(free, tilt, held)
    flags: Any = (np.zeros((), jax.dtypes.float0),) * 2
    return found, Maximum(step, gain, *flags)


class _Search(NamedTuple):
    steps: Int[Array, ""]
    loss: Scalar
    move: Float[Array, " parameter"]  # to the next point to try
    curvature: BfgsState  # with the point and the loss's gradient there
    stalls: Int[Array, ""]  # line searches running that have gained nothing
    converged: Bool[Array, ""]


def _by_bfgs(
    objective: Objective,
    start: Array,
    covariance: Array,
    iterations: ArrayLike,
    longest_step: float,
    tops: Array,
) -> Maximum:
    dtype, free = start.dtype, jnp.diag(covariance) > 0
    precondition = scale_by_bfgs(covariance)

    def step(search: _Search) -> _Search:
        count, value, move, curvature, stalls, _ = search
        trial, found, gradient = _backtrack(objective, curvature, value, move)
        gradient = jnp.where(free, gradient, 0)
        better = (found < value) & jnp.isfinite(gradient).all()
        point, value, gradient = width.select(
            better, (trial, found, gradient), (curvature.point, value, curvature.gradient)
        )
        # A failed search means that the learnt curvature misleads.
        inverse = jnp.where(better, curvature.inverse_hessian, covariance)
        direction, curvature = precondition.update(
            gradient, curvature._replace(inverse_hessian=inverse), point
        )
        tolerance = _tolerance(value)
        first_guess = ((covariance * gradient[None]).sum(1) * gradient).sum()
        converged = (curvature.slope < 2 * tolerance) & (first_guess < 200 * tolerance)
        # Near a top, rounding can hide every gain, even straight up the slope.
        converged |= ~better & (stalls > 0) & (first_guess < 2000 * tolerance)
        converged &= value < unknown
        length = (jnp.abs(direction) / jnp.maximum(jnp.abs(point) / 2, 1)).max()
        direction *= -longest_step / jnp.maximum(length, longest_step)
        tied = ((tops + value >= 0) & (tops + value < _TIE)).any() & (curvature.slope < 2 * _TIE)
        stalls = jnp.where(tied, _STALLS, jnp.where(better, 0, stalls + 1))
        return _Search(count + 1, value, direction, curvature, stalls, converged)

    def unfinished(search: _Search) -> Array:
        hopeful = (search.steps < jnp.int32(iterations)) & (search.stalls < _STALLS)
        return hopeful & ~search.converged

    # The first pass takes a null step to evaluate the start, so the objective is compiled once.
    unknown, zero = jnp.asarray(jnp.finfo(dtype).max / 4, dtype), jnp.int32(0)
    first = (jnp.zeros_like(start), precondition.init(start), zero, jnp.bool_(False))
    end = lax.while_loop(unfinished, step, _Search(zero - 1, unknown, *first))
    value = jnp.where(end.loss < unknown, -end.loss, -jnp.inf)
    return Maximum(end.curvature.point, value, end.converged, end.steps)


def _backtrack(
    objective: Objective, here: BfgsState, loss: Scalar, move: Float[Array, " parameter"]
) -> tuple[Array, Scalar, Array]:
    """The first point on an ever shorter move that gains enough, with its loss and gradient."""

    def attempt(state: tuple[Array, ...]) -> tuple[Array, ...]:
        tries, move, *_ = state
        move = jnp.where(tries > 0, _SHORTER * move, move)
        found, gradient = jax.value_and_grad(lambda point: -objective(point))(here.point + move)
        done = (found <= loss + _ARMIJO * (move * here.gradient).sum()) | (tries >= _TRIES)
        return tries + 1, move, found, gradient, done

    first: tuple[Array, ...] = (jnp.int32(0), move, loss, here.gradient, jnp.bool_(False))
    _, move, found, gradient, _ = lax.while_loop(lambda state: ~state[-1], attempt, first)
    return here.point + move, found, gradient


def _tolerance(value: Scalar) -> Scalar:
    return jnp.maximum(_TOLERANCE, 16 * jnp.finfo(value.dtype).eps * jnp.abs(value))


def _by_optax(
    optimiser: Optimiser,
    objective: Objective,
    start: Array,
    covariance: Array,
    iterations: ArrayLike,
) -> Maximum:
    import optax

    lower, pivots = ldl(covariance)
    root, solver = lower * jnp.sqrt(pivots)[None], optax.with_extra_args_support(optimiser)

    def loss(white: Array) -> Scalar:
        value = -objective(start + root @ white)
        return jnp.where(jnp.isnan(value), jnp.inf, value)

    def step(state: tuple[Array, Any, Maximum]) -> tuple[Array, Any, Maximum]:
        white, inner, best = state
        value, gradient = jax.value_and_grad(loss)(white)
        flat = jnp.isfinite(value) & (gradient @ gradient < 200 * _tolerance(value))
        here = Maximum(start + root @ white, -value, flat, best.iterations)
        best = width.select(flat | (here.value > best.value), here, best)
        move, inner = solver.update(
            gradient, inner, white, value=value, grad=gradient, value_fn=loss
        )
        return white + move, inner, best._replace(iterations=best.iterations + 1)

    def unfinished(state: tuple[Array, Any, Maximum]) -> Array:
        white, _, best = state
        return (
            (best.iterations < jnp.int32(iterations)) & ~best.converged & jnp.isfinite(white).all()
        )

    zeros = jnp.zeros_like(start)
    nothing = Maximum(start, jnp.full((), -jnp.inf, start.dtype), jnp.bool_(False), jnp.int32(-1))
    return lax.while_loop(unfinished, step, (zeros, solver.init(zeros), nothing))[2]


def from_each(search: Callable[[Any, ArrayLike], Maximum], starts: PyTree[Array]) -> Maximum:
    """`search(start, tops)` of each row. A CPU takes them in turn, so later ones know `tops`."""
    if width.is_wide():
        return jax.vmap(search, (0, None))(starts, -np.inf)

    def one(tops: Array, start: Any) -> tuple[Array, Maximum]:
        found = search(start, tops)
        return jnp.append(tops[1:], jnp.where(found.converged, found.value, -jnp.inf)), found

    rows = jax.tree.leaves(starts)[0]
    return lax.scan(one, jnp.full(len(rows), -jnp.inf, rows.dtype), starts)[1]


def best_of(maxima: Maximum) -> Maximum:
    """The highest converged maximum among several starts, unless another search got clearly higher.

    Of those that tie the first is taken, so that rounding does not pick.
    """
    value = jnp.where(maxima.converged, maxima.value, maxima.value - _CLEARLY)
    best = jnp.argmax(value >= value.max() - _TIE)
    return jax.tree.map(lambda part: part[best], maxima)
