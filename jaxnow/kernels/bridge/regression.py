"""A robust, discounted ridge regression whose intercept is a random walk.

y[t] = level[t] + x[t]' β + e[t]. Given the rows' weights the model is linear and Gaussian: the
local-level filter takes the level out of `y` and of each column of `x` (de Jong, 1991), and what is
left is one ridge solve. The weights, the noise and the prior are then renewed, a few times over.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Scalar

from jaxnow.kernels.bridge.robust import typical_size
from jaxnow.kernels.tuning.small_matrices import safe_sqrt

_ROUNDS = 4
_HUBER = 2.0  # standard deviations of an error, beyond which its row counts for less
_BREAK, _RUN = 3.0, 3  # so many errors running, each this many standard deviations, are a break
_DIFFUSE = 1e3  # the first level's variance
_USUAL_NOISE = 0.5  # the share of the target's variance that is noise, before any row is seen
_PRIOR_ROWS = 1.0  # the weight of that guess
_FEW_ROWS = 10.0  # a term's own fit on so many rows counts half
_MISSED = 0.7  # the variance that a missing regressor adds, per unit of its squared coefficient


class Prior(NamedTuple):
    """Slopes are normal around zero, for standardised `x` and `y`."""

    penalty: Float[Array, "*equation term"]  # in rows of data, where half of y's variance is noise
    focus: Float[Array, "*equation term"]  # 0 to 1: how far its variance follows its own fit to y
    drift: Float[Array, "*equation"]  # the variance of a step in the level, over that of the noise


class Regression(NamedTuple):
    """Its forecast is level + (x − centre)' slopes, with errors that are independent."""

    slopes: Float[Array, "*equation term"]
    covariance: Float[Array, "*equation term term"]  # of the slopes
    centre: Float[Array, "*equation term"]
    level: Float[Array, "*equation"]
    level_variance: Float[Array, "*equation"]  # in the last row
    drift: Float[Array, "*equation"]  # the variance of a step in the level
    noise: Float[Array, "*equation"]  # the variance of an error


def without_level(
    columns: Float[Array, "row column"], noise: Float[Array, " row"], step: Float[Array, " row"]
) -> tuple[Float[Array, "row column"], Float[Array, " row"], Float[Array, " column"], Scalar]:
    """The local-level filter on every column at once. Infinite `noise` is a missing row.

    It gives the one-step errors, the predicted level's variances, and the last level and variance.
    """

    def row(state: tuple[Array, Array], inputs: tuple[Array, ...]) -> tuple[tuple, tuple]:
        level, variance = state[0], state[1] + inputs[2]
        error, gain = inputs[0] - level, variance / (variance + inputs[1])
        return (level + gain * error, 1 / (1 / variance + 1 / inputs[1])), (error, variance)

    start = jnp.zeros_like(columns[0]), jnp.asarray(_DIFFUSE, columns.dtype)
    (level, variance), (errors, variances) = lax.scan(row, start, (columns, noise, step))
    return errors, variances, level, variance


def ridge(
    gram: Float[Array, "term term"], moment: Float[Array, " term"], spread: Float[Array, " term"]
) -> tuple[Float[Array, " term"], Float[Array, "term term"]]:
    """The solution and inverse of (gram + 1 / spread²). A `spread` of 0 gives a slope of 0."""
    identity = jnp.eye(len(gram), dtype=gram.dtype)
    root = lax.linalg.cholesky(gram * jnp.outer(spread, spread) + identity)
    half = lax.linalg.triangular_solve(root, jnp.diag(spread), left_side=True, lower=True)
    inverse = half.T @ half
    return inverse @ moment, inverse


def breaks(
    residual: Float[Array, " row"], error: Float[Array, " row"], seen: Bool[Array, " row"]
) -> Float[Array, " row"]:
    """The size of a lasting shift that starts in each row, or 0. Both are in standard deviations.

    `error` is the residual less the level that was expected for its row.
    """
    ahead = jnp.arange(len(seen))[None] + jnp.arange(_RUN)[:, None]
    residuals, present = (jnp.pad(part, (0, _RUN))[ahead] for part in (residual, seen))
    gaps = jnp.where(present, residuals + (error - residual)[None], 0)
    shift = jnp.maximum(gaps.min(0), -gaps.max(0))
    return jnp.where(shift > _BREAK, shift, 0)


def regress(
    x: Float[Array, "row term"],
    y: Float[Array, " row"],
    weight: Float[Array, " row"],
    missing: Bool[Array, "row term"],
    prior: Prior,
    waiting: int = 0,
) -> tuple[Regression, Float[Array, " row"], Float[Array, " row"]]:
    """The posterior, each row's one-step error, and that error as it was weighed.

    `weight` discounts the rows, and 0 drops one. A `missing` regressor is 0 in `x`, and makes its
    row noisier by as much as it matters. The first `waiting` terms sit out the first round, so that
    the target's own lags cannot explain a break away before it is seen.
    """
    seen = weight > 0
    opening = jnp.arange(len(y)) == jnp.argmax(seen)
    columns, kept = jnp.column_stack([x, y]), jnp.where(seen, weight, 1)

    def renew(turn: Array, state: tuple) -> tuple:
        """`trust` is a row's Huber weight, `excess` a factor on its noise, `step` its break."""
        last, trust, excess, step = state[:4]
        noise = jnp.where(seen, excess / (kept * trust), jnp.inf)
        errors, uncertain, level, variance = without_level(columns, noise, prior.drift + step**2)
        white = errors / jnp.sqrt(uncertain + noise)[:, None]
        moments = white.T @ white
        gram, moment = moments[:-1, :-1], moments[:-1, -1]
        fit = prior.focus * moment**2 / (jnp.diag(gram) + _FEW_ROWS)
        usual = jnp.maximum(fit.sum(), 1e-12) / jnp.maximum(prior.focus.sum(), 1e-12)
        spread = (1 - prior.focus + fit / usual) * _USUAL_NOISE / last.noise / prior.penalty
        spread = jnp.where((turn == 0) & (jnp.arange(len(spread)) < waiting), 0, spread)
        slopes, inverse = ridge(gram, moment, safe_sqrt(spread))

        error, residual, weighed = (
            part[:, -1] - part[:, :-1] @ slopes for part in (errors, columns, white)
        )
        count = (weight * trust).sum()
        dof = jnp.maximum(count - 1 - (inverse * gram).sum(), 0.2 * count) + _PRIOR_ROWS
        guess = _PRIOR_ROWS * jnp.minimum(last.noise, _USUAL_NOISE)
        square = jnp.maximum((weighed @ weighed + guess) / dof, 1e-8)
        excess = 1 + _MISSED * (missing.astype(x.dtype) @ slopes**2) / square
        usual_error = typical_size(error / jnp.sqrt(excess), weight)
        usual_sd = jnp.sqrt(jnp.clip(usual_error**2, square / 4, square))
        # An error is judged against the level's own doubt, but not against the discount.
        doubt = jnp.maximum((uncertain - step**2) * weight - 1, 0)
        step = breaks(residual / usual_sd, error / usual_sd, seen & ~opening)
        room = usual_sd * jnp.sqrt(excess + step**2 + doubt)
        trust = _HUBER / jnp.maximum(jnp.abs(error) / room, _HUBER)
        variances = (square * part for part in (variance, prior.drift, 1))
        found = Regression(slopes, square * inverse, level[:-1], level[-1], *variances)
        return found, trust, excess, step, error, weighed

    zeros, one = jnp.zeros_like(y), jnp.ones((), y.dtype)
    blank = Regression(x[0], jnp.outer(x[0], x[0]), x[0], one, one, one, _USUAL_NOISE * one)
    trust = 3 / jnp.maximum(jnp.abs(y), 3)
    found, *_, error, weighed = lax.fori_loop(
        0, _ROUNDS, renew, (blank, trust, zeros + 1, zeros, zeros, zeros)
    )
    return found, error, weighed
