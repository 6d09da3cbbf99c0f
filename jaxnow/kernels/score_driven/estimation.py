"""MIDAS-GAS by weighted maximum likelihood."""

import math
from functools import partial
from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, ArrayLike, Bool, Float, Int, Scalar

from jaxnow.kernels import optimise
from jaxnow.kernels.midas import errors
from jaxnow.kernels.midas.curves import CURVE_STARTS, Curve, curve_parameters, curve_weights
from jaxnow.kernels.optimise import constraints
from jaxnow.kernels.optimise.maximum import Optimiser, best_of, from_each
from jaxnow.kernels.score_driven.location_scale import (
    Data,
    Moments,
    Parameters,
    filter_states,
    initial_state,
)
from jaxnow.kernels.tuning import width

Mean = Literal["stationary", "integrated", "constant"]

_PERSISTENCE = 0.999
_FLOOR = 1e-4  # of ω, as a share of the residual variance, so that no point has infinite density
_VARIANCES = (2, 4, 6, 2, 40, 120, 2, 4, 4, 2, 4, 20)  # rough, of each free `Parameters`, times n
_HELD_OUT = 0.25
WEIGHTS = (0.0, 0.01, 0.1, 0.5, 1.0)
"""The values of W among which cross-validation picks."""
# Persistence and gain of the location, persistence and the gain's share for the scale, and whether
# to start from a regression on the indicators: the likelihood often has a second peak there.
_STARTS = (
    (0.6, 0.2, 0.9, 0.15, 0),
    (0.6, 0.7, 0.6, 0.6, 1),
    (0.9, 0.05, 0.8, 0.4, 0),
    (0.95, 0.5, 0.97, 0.1, 0),
)


class Problem(NamedTuple):
    """Series with unit variance, and the variant to fit. Variants share one compiled program."""

    data: Data
    level: Scalar  # the means of y and of the indicators
    levels: Float[Array, " indicator"]
    active: Bool[Array, " indicator"]
    means: Bool[Array, " order"]  # which lags of μ are in use: none for a constant location
    scores: Bool[Array, " order"]
    integrated: Bool[Array, ""]
    moving_scale: Bool[Array, ""]
    fat: Bool[Array, ""]
    curved: Bool[Array, ""]  # otherwise the lag weights are flat
    weight: Scalar | None  # W, on the indicators' likelihood; None spares computing it
    residual: Scalar  # a rough residual variance, and the inverse spread of each indicator's
    reach: Float[Array, " indicator"]  # period means: they put the free parameters on one scale

    @classmethod
    def of(
        cls,
        data: Data,
        level: float = 0.0,
        levels: Float[np.ndarray, " indicator"] | None = None,
        *,
        mean: Mean = "stationary",
        order: tuple[int, int] = (1, 1),
        moving_scale: bool = True,
        fat: bool = True,
        curved: bool = True,
        weight: float | None = None,
    ) -> "Problem":
        """From NumPy arrays. `order` counts the lags of μ and of its scores.

        An indicator that holds only zeros is left out.
        """
        y, seen, x, counts = map(np.asarray, data)
        pairs = seen[1:] & seen[:-1]
        before, after = y[:-1][pairs] - level, y[1:][pairs] - level
        slope = before @ after / max(before @ before, 1e-12)
        residual = np.median(np.abs(after - slope * before)) ** 2 / 0.455 if pairs.any() else 1.0
        spreads = (x.sum(1) / counts[:, None])[:, seen].std(1)
        lag = np.arange(max(order))
        fields = (
            data,
            *(level, np.zeros(len(x)) if levels is None else levels, x.any((1, 2))),
            *((lag < count) & (mean != "constant") for count in order),
            *(mean == "integrated", moving_scale, fat, curved, weight),
            np.clip(residual, 1e-6, 1.0) if residual > 0 else 1.0,
            1 / np.maximum(spreads, 0.05),
        )
        return jax.tree.map(np.asarray, cls._make(fields))


class Path(NamedTuple):
    parameters: Parameters
    weights: Float[Array, "indicator lag"]
    moments: Moments
    states: tuple[Float[Array, " time"], ...]  # σ², μ and, at higher orders, the rest
    log_density: Float[Array, " time"]  # of y
    objective: Float[Array, " time"]  # with W times that of the indicators
    total: Scalar  # its sum


def free_parameters(problem: Problem) -> Parameters:
    """Which parameters are estimated. With W = 0, β absorbs λ unless the mean is integrated.

    NumPy arrays give NumPy arrays.
    """
    active, order = problem.active, np.arange(len(problem.means))
    joint = np.bool_(False) if problem.weight is None else problem.weight > 0
    moving, any_effect = problem.moving_scale, problem.scores[0] | problem.moving_scale
    return Parameters(
        ~problem.integrated,
        problem.means & ~(problem.integrated & (order == 0)),
        problem.scores,
        active[:, None] & problem.scores[None],
        active & (joint | problem.integrated),
        (active & problem.curved & any_effect)[:, None]
        & (problem.data.counts[:, None] > np.arange(1, 3)[None]),
        problem.data.seen.any(),
        moving,
        moving,
        active & moving,
        active & joint,
        problem.fat,
    )


def flat(parameters: Parameters) -> Float[Array, " parameter"]:
    return ravel_pytree(parameters)[0]


def free_mask(problem: Problem) -> Bool[Array, " parameter"]:
    return flat(free_parameters(problem))


def constrain(point: Float[Array, " parameter"], problem: Problem, curve: Curve) -> Parameters:
    """Parameters with a stationary or integrated mean and a positive variance, from any point."""
    layout = jax.tree.map(lambda part: part.astype(point.dtype), free_parameters(problem))
    free = ravel_pytree(layout)[1](point)
    first = problem.integrated & (jnp.arange(len(free.gain)) == 0)
    spread = jnp.sqrt(problem.residual)
    persistence = constraints.stationary(
        jnp.where(first, 1, _PERSISTENCE * jnp.sin(free.persistence))
    )
    tail = errors.tail_of(free.tail, problem.fat)
    # For small errors the filter is linear, with lag polynomial β − α × the score's slope. Keeping
    # that stable rules out the spurious peaks of filters that never forget their start.
    room = 1 - jnp.where(problem.scores, 0, persistence).sum()
    memory = room * constraints.stationary(jnp.sin(free.gain))
    gain = jnp.where(problem.scores, (persistence - memory) * (1 - 2 * tail) / (1 + tail), 0)
    effect = free.effect * (spread * problem.reach)[:, None]
    loading = constraints.within(free.loading, 10 + 3 * jnp.abs(problem.levels))
    centred = problem.level * (1 - persistence.sum()) + spread * free.intercept
    centred -= (effect.sum(1) * (problem.levels - loading * problem.level)).sum()
    scale_persistence = constraints.between(free.scale_persistence, 0, _PERSISTENCE)
    return Parameters(
        jnp.where(problem.integrated, 0, centred),
        persistence,
        gain,
        effect,
        loading,
        jax.vmap(partial(curve_parameters, curve))(free.shape, problem.data.counts),
        problem.residual * (_FLOOR + free.scale_intercept**2),
        scale_persistence,
        constraints.between(free.scale_gain, 0, scale_persistence),
        problem.residual * free.scale_effect**2 / (1 + problem.levels**2),
        jnp.exp(free.noise) / problem.residual,
        tail,
    )


def evaluate(point: Float[Array, " parameter"], problem: Problem, curve: Curve) -> Path:
    """The filter at a point. Whatever moves starts at the sample's mean or variance."""
    p, data = constrain(point, problem, curve), problem.data
    weights = curve_weights(curve, p.shape, data.x.shape[1], data.counts)
    moments = Moments.of(data.x, weights)
    mean = jnp.where(problem.scores[0], problem.level, p.intercept)
    initial = initial_state(p, mean, jnp.where(problem.moving_scale, 1, p.scale_intercept))
    variance, mean, *_ = states = filter_states(p, data, moments, initial)
    own = jnp.where(data.seen, errors.log_density(data.y - mean, variance, p.tail), 0)
    total = errors.log_likelihood(data.y - mean, variance, p.tail, data.seen)
    if problem.weight is None:
        return Path(p, weights, moments, states, own, own, total)
    count = data.counts.astype(own.dtype)[:, None]
    plain = Moments(data.x.sum(1) / count, (data.x**2).sum(1) / count)
    noise = p.noise[:, None] * variance[None]
    each = jnp.log(2 * math.pi * noise) + plain.around(p.loading[:, None] * mean[None]) / noise
    others = jnp.where(problem.active[:, None] & followed(data)[None], -count / 2 * each, 0).sum(0)
    others *= problem.weight
    return Path(p, weights, moments, states, own, own + others, total + others.sum())


def followed(data: Data) -> Bool[Array, " time"]:
    """The times whose indicator values lead to a period that is seen."""
    return jnp.append(data.seen[1:], False)


def starts(problem: Problem, count: int) -> Float[Array, "start parameter"]:
    """Points that span slow and quick dynamics, and the shapes of the lag weights."""
    dtype, free = problem.level.dtype, free_parameters(problem)
    zero = jax.tree.map(lambda part: jnp.zeros(part.shape, dtype), free)
    first = (jnp.arange(len(zero.gain)) == 0).astype(dtype)
    y, seen, x, counts = problem.data
    following = jnp.where(seen, y - problem.level, 0)[1:] / seen.sum().astype(dtype)
    means = x.sum(1)[:, :-1] / counts.astype(dtype)[:, None] - problem.levels[:, None]
    slope = problem.reach * (means @ following) / jnp.maximum(problem.active.sum(), 1).astype(dtype)
    reversion = 0.4 * slope / ((slope**2).sum() + 0.02) / problem.reach  # so that Σ aλ ≈ 0.4

    def one(dynamics: Array, shape: Array) -> Array:
        persistence, gain, scale_persistence, share, regress = dynamics
        guess = zero._replace(
            persistence=first * jnp.arcsin(persistence),
            gain=first * jnp.arcsin(jnp.where(problem.integrated, 1, persistence) - gain),
            effect=regress * slope[:, None] * first[None] / jnp.sqrt(problem.residual),
            loading=problem.levels * problem.level / (problem.level**2 + 0.1) + regress * reversion,
            shape=zero.shape + (1 - regress) * shape[None],
            scale_intercept=jnp.sqrt(1 - scale_persistence * problem.moving_scale),
            scale_persistence=jnp.arcsin(jnp.sqrt(scale_persistence)),
            scale_gain=jnp.arcsin(jnp.sqrt(share)),
            scale_effect=zero.scale_effect + 0.1,
            tail=zero.tail + errors.TAIL_START,
        )
        return jnp.where(flat(free), flat(guess), 0)

    dynamics = [_STARTS[(i + i // 12) % len(_STARTS)] for i in range(count)]
    shapes = [CURVE_STARTS[i % len(CURVE_STARTS)] for i in range(count)]
    return jax.vmap(one)(jnp.array(dynamics, dtype), jnp.array(shapes, dtype))


def climb(
    problem: Problem,
    start: Float[Array, " parameter"],
    curve: Curve,
    iterations: ArrayLike = 500,
    optimiser: Optimiser = None,
    tops: ArrayLike = -np.inf,
) -> optimise.Maximum:
    """The local maximum from one start."""
    free = free_parameters(problem)
    rough = jax.tree.unflatten(jax.tree.structure(free), _VARIANCES)
    variances = flat(jax.tree.map(lambda a, b: jnp.asarray(a, start.dtype) * b, rough, free))
    covariance = jnp.diag(variances / problem.data.seen.sum().astype(start.dtype))

    def objective(point: Array) -> Scalar:
        return evaluate(point, problem, curve).total

    return optimise.maximise(
        objective, start, covariance, iterations, optimiser=optimiser, tops=tops
    )


@partial(jax.jit, static_argnames=("curve", "count", "optimiser"))
def estimate(
    problem: Problem,
    curve: Curve = "exp_almon",
    count: int = 4,
    iterations: ArrayLike = 500,
    optimiser: Optimiser = None,
) -> optimise.Maximum:
    """The best maximum from `count` automatic starts."""

    def search(problem: Problem, points: Array, iterations: ArrayLike) -> optimise.Maximum:
        return from_each(
            lambda point, tops: climb(problem, point, curve, iterations, optimiser, tops), points
        )

    return best_of(width.in_turn(search, problem, starts(problem, count), iterations))


def cross_validate(
    problem: Problem,
    curve: Curve = "exp_almon",
    count: int = 4,
    iterations: ArrayLike = 500,
    optimiser: Optimiser = None,
) -> tuple[Scalar, optimise.Maximum]:
    """The W whose fit without the last quarter of the sample predicts it best, and the full fit."""
    seen, dtype = problem.data.seen, problem.level.dtype
    held = seen & (jnp.cumsum(seen) > (1 - _HELD_OUT) * seen.sum())
    weights = jnp.array(WEIGHTS, dtype)

    # The final fit is the loop's last pass, so that the optimiser is compiled once.
    def attempt(scores: Array, index: Int[Array, ""]) -> tuple[Array, tuple]:
        final = index == len(WEIGHTS)
        whole = problem._replace(weight=weights[jnp.where(final, jnp.argmax(scores), index)])
        part = whole._replace(data=problem.data._replace(seen=seen & (final | ~held)))
        found = estimate(part, curve, count, iterations, optimiser)
        score = jnp.where(held, evaluate(found.point, whole, curve).log_density, 0).sum()
        score = jnp.where(jnp.isnan(score), -jnp.inf, score)
        return scores.at[index].set(score, mode="drop"), (whole.weight, found)

    _, passes = lax.scan(attempt, jnp.full_like(weights, -jnp.inf), jnp.arange(len(WEIGHTS) + 1))
    return jax.tree.map(lambda part: part[-1], passes)
