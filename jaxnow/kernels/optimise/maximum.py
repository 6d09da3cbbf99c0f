"""The maximum of a log-likelihood.

Every decision rests on one problem's own numbers, so under `vmap` a lane neither helps nor harms
another, and carries its own convergence flag.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int, Scalar

from jaxnow.kernels.optimise.bfgs import scale_by_bfgs
from jaxnow.kernels.tuning import width
from jaxnow.kernels.tuning.small_matrices import ldl

Objective = Callable[[Float[Array, " parameter"]], Scalar]
Optimiser = Any  # an `optax.GradientTransformation`; optax is slow to import

_TOLERANCE = 1e-6  # in log-likelihood: the gain below which a search ends
_TIE = 1e-3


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
) -> Maximum:
    """Climb by BFGS with optax's backtracking line search. NaN counts as a very low value.

    `covariance` is a guess at the estimate's; parameters with zero variance stay at their start.
    The search has converged when the gain that it expects is negligible, both by what it has
    learnt of the curvature and, more loosely, by that first guess. No step of BFGS moves a
    parameter by more than `longest_step`.

    Any optax `optimiser` may climb instead. It works on parameters whitened by `covariance`, and
    has converged when that guess expects a negligible gain.
    """
    dtype = start.dtype
    if covariance is None:
        covariance = jnp.eye(len(start), dtype=dtype) / 100
    if optimiser is not None:
        return _by_optax(optimiser, objective, start, covariance, iterations)
    loss = _with_gradient(lambda point: -objective(point), jnp.diag(covariance) > 0)
    precondition = scale_by_bfgs(covariance)
    import optax  # only a search pays for the import

    search = optax.scale_by_backtracking_linesearch(
        max_backtracking_steps=16, decrease_factor=0.3, increase_factor=jnp.inf, store_grad=True
    )

    def step(state: tuple[Any, ...]) -> tuple[Any, ...]:
        count, point, direction, curvature, line, stalls, _ = state
        move, found = search.update(
            -direction, line, point, value=line.value, grad=line.grad, value_fn=loss
        )
        better = (found.value < line.value) & jnp.isfinite(found.grad).all()
        point = jnp.where(better, optax.apply_updates(point, move), point)
        line = line._replace(
            value=jnp.where(better, found.value, line.value),
            grad=jnp.where(better, found.grad, line.grad),
        )
        # A failed search means that the learnt curvature misleads.
        inverse = jnp.where(better, curvature.inverse_hessian, covariance)
        direction, curvature = precondition.update(
            line.grad, curvature._replace(inverse_hessian=inverse), point
        )
        tolerance = _tolerance(line.value)
        first_guess = (covariance * line.grad[:, None] * line.grad[None]).sum()
        converged = (curvature.slope < 2 * tolerance) & (first_guess < 200 * tolerance)
        converged &= line.value < unknown
        direction *= longest_step / jnp.maximum(jnp.abs(direction).max(), longest_step)
        return count + 1, point, direction, curvature, line, (stalls + 1) * ~better, converged

    def unfinished(state: tuple[Any, ...]) -> Array:
        count, *_, stalls, converged = state
        return (count < iterations) & (stalls < 2) & ~converged

    # The first pass takes a null step to evaluate the start, so the objective is compiled once.
    unknown = jnp.asarray(jnp.finfo(dtype).max / 4, dtype)
    line = search.init(start)._replace(value=unknown)
    state = (jnp.int32(-1), start, jnp.zeros_like(start), precondition.init(start), line)
    count, point, _, _, line, _, converged = lax.while_loop(
        unfinished, step, (*state, jnp.int32(0), jnp.bool_(False))
    )
    return Maximum(point, jnp.where(line.value < unknown, -line.value, -jnp.inf), converged, count)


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
        return (best.iterations < iterations) & ~best.converged & jnp.isfinite(white).all()

    zeros = jnp.zeros_like(start)
    nothing = Maximum(start, jnp.full((), -jnp.inf, start.dtype), jnp.bool_(False), jnp.int32(-1))
    return lax.while_loop(unfinished, step, (zeros, solver.init(zeros), nothing))[2]


def best_of(maxima: Maximum) -> Maximum:
    """The highest converged maximum among several starts; the highest of all if none converged.

    Of those that tie the first is taken, so that rounding does not pick.
    """
    value = jnp.where(maxima.converged | ~maxima.converged.any(), maxima.value, -jnp.inf)
    best = jnp.argmax(value >= value.max() - _TIE)
    return jax.tree.map(lambda part: part[best], maxima)


def _with_gradient(loss: Objective, free: Bool[Array, " parameter"]) -> Objective:
    """The loss with its gradient taken at once: nearly every trial step is accepted."""

    @jax.custom_jvp
    def wrapped(point: Array) -> Scalar:
        return loss(point)

    @wrapped.defjvp
    def _(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Scalar, Scalar]:
        value, gradient = jax.value_and_grad(loss)(*primals)
        return value, (jnp.where(free, gradient, 0) * tangents[0]).sum()

    return wrapped
