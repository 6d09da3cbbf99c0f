"""Combination weights from a record of forecasts. `emphasis` weighs the periods; 0 drops one."""

from typing import Any

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Scalar

from jaxnow.kernels.linalg import library

_BARRIERS = (-1.0, -9.0)  # the first and last, as powers of ten
_NEWTON_STEPS = 60
_LARGEST_RATIO = 4.0  # 3.2 standard deviations, so that one crash does not set the width for years
_PRIOR_PERIODS = 4
_EXTREME = 3.0  # robust standard deviations of an error, beyond which its period counts for less


def with_stand_ins(table: Float[Any, "time member"]) -> Float[Any, "time member"]:
    """Where a member gave no forecast, it counts as the average of those that did.

    It takes NumPy and JAX arrays alike.
    """
    xp, present = library(table), table == table
    count = xp.maximum(present.sum(1, keepdims=True), 1).astype(table.dtype)
    return xp.where(present, table, xp.where(present, table, 0).sum(1, keepdims=True) / count)


def calm_emphasis(
    squared_error: Float[Array, "time member"], emphasis: Float[Array, " time"]
) -> Float[Array, " time"]:
    """The emphasis, with less of it on a period whose worst error is extreme."""
    worst, seen = squared_error.max(1), emphasis > 0
    # The median, by counting: a sort takes long to compile.
    below = ((worst[None] < worst[:, None]) & seen[None]).sum(1)
    middle = [jnp.where(seen & (2 * below <= seen.sum() - odd), worst, 0).max() for odd in (0, 1)]
    limit = (_EXTREME / 0.6745) ** 2 * (middle[0] + middle[1]) / 2
    return emphasis * jnp.where((worst > limit) & (limit > 0), limit / worst, 1) ** 2


def best_members(
    squared_error: Float[Array, "time member"],
    emphasis: Float[Array, " time"],
    active: Bool[Array, " member"],
    count: int,
) -> Bool[Array, " member"]:
    """The `count` active members with the least error, and any that tie with the last of them."""
    loss = (emphasis[:, None] * squared_error).sum(0)
    return active & (((loss[None] < loss[:, None]) & active[None]).sum(1) < count)


def inverse_mse_weights(
    squared_error: Float[Array, "time member"],
    emphasis: Float[Array, " time"],
    active: Bool[Array, " member"],
) -> Float[Array, " member"]:
    """Bates and Granger's (1969) weights. They are equal on an empty record."""
    loss = jnp.maximum(emphasis @ squared_error, jnp.finfo(emphasis.dtype).tiny ** 0.5)
    precision = jnp.where(active, 1 / loss, 0)
    return precision / precision.sum()


def log_score_weights(
    log_score: Float[Array, "time member"],
    emphasis: Float[Array, " time"],
    active: Bool[Array, " member"],
) -> Float[Array, " member"]:
    """The linear pool with the best log score (Hall and Mitchell, 2007; Geweke and Amisano, 2011).

    The problem is concave, and often solved at a corner, which EM nears only slowly. This is a
    primal barrier method on Σ emphasis · log(p'w) − Σ w, whose maximum lies on the simplex.
    """
    dtype = emphasis.dtype
    score = jnp.where(active[None], log_score, -jnp.inf)
    likelihood = jnp.exp(score - score.max(1, keepdims=True))
    emphasis = emphasis / jnp.maximum(emphasis.sum(), jnp.finfo(dtype).tiny)
    identity = jnp.eye(len(active), dtype=dtype)

    def newton(weight: Array, barrier: Array) -> tuple[Array, None]:
        # Steps are relative to each weight, which keeps the system well scaled near a corner.
        share = likelihood * weight[None] / (likelihood @ weight)[:, None]
        gradient = emphasis @ share - weight + barrier
        curvature = share.T @ (emphasis[:, None] * share) + barrier * identity
        step = jnp.linalg.solve(curvature + identity * jnp.abs(gradient)[None], gradient)
        return weight * (1 + step / jnp.maximum(1, jnp.abs(step).max() / 0.9)), None

    barriers = jnp.logspace(*_BARRIERS, _NEWTON_STEPS, dtype=dtype)
    barriers = jnp.maximum(barriers, 100 * jnp.finfo(dtype).eps)
    weight, _ = lax.scan(newton, jnp.full(len(active), 1 / len(active), dtype), barriers)
    weight = jnp.where(active, weight, 0)
    return weight / weight.sum()


def width_factor(
    error: Float[Array, "time member"],
    width: Float[Array, "time member"],
    weights: Float[Array, " member"],
    emphasis: Float[Array, " time"],
    disagreement: bool,
) -> Scalar:
    """The pool's absolute errors over those that it expected, shrunk towards 1.

    `width` is the absolute error that each member expected. A linear pool also expects its
    members' `disagreement`; an average of quantiles does not.
    """
    pooled = error @ weights
    if disagreement:
        width = jnp.hypot(width, (2 / jnp.pi) ** 0.5 * (error - pooled[:, None]))
    expected = jnp.where(emphasis > 0, width @ weights, 1)
    ratio = jnp.minimum(jnp.abs(pooled) / expected, _LARGEST_RATIO)
    return (emphasis @ ratio + _PRIOR_PERIODS) / (emphasis.sum() + _PRIOR_PERIODS)


def keep_widening(
    factors: Float[Array, " horizon"], widths: Float[Array, " horizon"]
) -> Float[Array, " horizon"]:
    """The least factors, none below those given, that keep half of a widening with the horizon.

    Each horizon's factor rests on few errors, and chance alone would often undo the widening.
    """
    root = jnp.sqrt(lax.cummax(widths))
    return lax.cummax(factors * root) / root
