"""Updates of (μ, φ, σ): with the path integrated out, then centred, then non-centred.

The last two are the interweaving of Kastner and Frühwirth-Schnatter (2014). Each takes its
random numbers as arguments. Here μ is measured from its prior mean.
"""

from functools import partial, reduce
from itertools import accumulate
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Scalar

from jaxnow.kernels.tuning import width
from jaxnow.kernels.tuning.sums import sums
from jaxnow.kernels.volatility.path import Readings, eliminate, start_precision, substitute
from jaxnow.kernels.volatility.process import Volatility

_CORNERS = 4
_REACH = 3.8  # the square's usual radius in log σ, times the root of the sample size
_MOST_PERSISTENT = 1 - 1e-5  # float32 needs 1 − φ² to keep a few digits


class Draw(NamedTuple):
    level: Scalar
    persistence: Scalar
    step_sd: Scalar
    path: Float[Array, " time"]  # x = (h − μ) / σ


def collapsed(
    model: Volatility,
    readings: Readings,
    count: Scalar,
    persistence: Scalar,
    step_sd: Scalar,
    uniform: Float[Array, " 3"],
    noise: Float[Array, " time+1"],
) -> Draw:
    """Move (φ, σ) to a corner of a random square, by their marginal posterior; draw the rest.

    The current point is one corner, and every corner would propose the same square, so no proposal
    density enters (Tjelmeland, 2004). One pass over time serves all four. `count` periods are seen.
    """
    radius = (0.5 + uniform[0]) * jnp.clip(_REACH / jnp.sqrt(1 + count), 0.1, 0.8)
    first = 2 * jnp.pi * uniform[1]
    angles = first + 2 * jnp.pi / _CORNERS * jnp.arange(_CORNERS, dtype=noise.dtype)
    wider, longer = (radius * (side(angles) - side(first)) for side in (jnp.cos, jnp.sin))
    step_sds = step_sd * jnp.exp(wider)
    log_prior = jnp.log(step_sds) - (step_sds / model.step_scale) ** 2 / 2
    if model.variance == "random_walk":
        persistences = jnp.ones_like(step_sds)
    else:
        # A higher σ goes with a lower φ.
        persistences = jnp.tanh(jnp.arctanh(persistence) - 0.8 * wider + 0.8 * longer)
        log_prior += _log_persistence_prior(model, persistences) + jnp.log1p(-(persistences**2))
    systems = eliminate(model, readings, persistences, step_sds)
    log_weight = log_prior + systems.log_likelihood
    log_weight = jnp.where(jnp.isfinite(log_weight), log_weight, -jnp.inf)
    weights = list(log_weight)
    top = reduce(jnp.maximum, weights)
    *edges, total = accumulate(jnp.exp(weight - top) for weight in weights)
    # Going halfway round a wheel of the weights keeps their law, and stays put as seldom as can be.
    place = (uniform[2] * edges[0] + total / 2) % total
    chosen = reduce(jnp.add, ((place > edge).astype(jnp.int32) for edge in edges))
    system, persistence, step_sd = jax.tree.map(
        partial(width.pick, chosen), (systems, persistences, step_sds)
    )
    level, path = substitute(system, persistence, step_sd, noise)
    return Draw(level, persistence, step_sd, path)


def interwoven(
    model: Volatility,
    readings: Readings,
    draw: Draw,
    noise: Float[Array, " 5"],
    uniform: Float[Array, " 2"],
) -> Draw:
    """The centred update, then the non-centred one. One pass over the path serves both."""
    (value, precision), path = readings, draw.path
    before = jnp.pad(path[:-1], (1, 0))
    shocks = jnp.where(jnp.arange(path.size) > 0, path - draw.persistence * before, 0)
    weighted = precision * path
    totals = sums(
        *(before, before**2, shocks, shocks * before, shocks**2),
        *(precision, precision * value, weighted, weighted * path, weighted * value),
    )
    persistence, shift, ratio = _centred(model, draw, totals[:5], noise[:3], uniform)
    level, slope = _non_centred(model, totals[5:], shift, ratio, noise[3:])
    step_sd = jnp.maximum(model.step_scale * jnp.abs(slope), 1e-8)
    factor = jnp.where(slope < 0, -1, 1) / ratio
    return Draw(level, persistence, step_sd, (path - shift) * factor)


def _centred(
    model: Volatility, draw: Draw, totals: tuple[Scalar, ...], noise: Array, uniform: Array
) -> tuple[Scalar, Scalar, Scalar]:
    """Update φ, μ and σ in turn, holding h: the new φ, μ's move in units of σ, and σ's factor."""
    level, persistence, step_sd, path = draw
    before, before_before, shocks, shocks_before, shocks_shocks = totals
    start, count = path[0], path.size
    if model.variance == "stochastic":

        def remainder(value: Scalar) -> Scalar:
            first = start_precision(model, value)
            return (jnp.log(first) - first * start**2) / 2 + _log_persistence_prior(model, value)

        change = shocks_before / before_before + noise[0] / jnp.sqrt(before_before)
        accept = jnp.log(uniform[0]) < remainder(persistence + change) - remainder(persistence)
        change = jnp.where(accept, change, 0)
        persistence, shocks = persistence + change, shocks - change * before
        shocks_shocks += change * (change * before_before - 2 * shocks_before)

    # The level moves by `shift` in units of σ, which keeps its digits when σ is tiny.
    first, pull = start_precision(model, persistence), 1 - persistence
    score, information = first * start + pull * shocks, first + (count - 1) * pull**2
    total = step_sd**2 + model.level_sd**2 * information
    shift = (model.level_sd**2 * score - step_sd * level) / total
    shift += model.level_sd * noise[1] / jnp.sqrt(total)
    squares = first * (start - shift) ** 2 + shocks_shocks
    squares += pull * shift * ((count - 1) * pull * shift - 2 * shocks)

    mode, spread = jnp.log(squares / count) / 2, (2 * count) ** -0.5

    def log_weight(log_ratio: Scalar) -> Scalar:
        target = (1 - count) * log_ratio - squares * jnp.exp(-2 * log_ratio) / 2
        target -= (step_sd * jnp.exp(log_ratio) / model.step_scale) ** 2 / 2
        return target + ((log_ratio - mode) / spread) ** 2 / 2

    proposal = mode + spread * noise[2]
    accept = jnp.log(uniform[1]) < log_weight(proposal) - log_weight(jnp.zeros_like(mode))
    return persistence, shift, jnp.where(accept, jnp.exp(proposal), 1)


def _non_centred(
    model: Volatility, totals: tuple[Scalar, ...], shift: Scalar, ratio: Scalar, noise: Array
) -> tuple[Scalar, Scalar]:
    """μ, and σ over its prior scale, holding (x − shift) / ratio. σ may change sign."""
    ones, value, x, x_x, x_value = totals
    a, b = model.level_sd, model.step_scale / ratio
    first = jnp.sqrt(1 + a**2 * ones)
    cross = a * b * (x - shift * ones) / first
    squares = b**2 * (x_x + shift * (shift * ones - 2 * x))
    second = jnp.sqrt(jnp.maximum(1 + squares - cross**2, 1))
    upper = a * value / first
    slope = ((b * (x_value - shift * value) - cross * upper) / second + noise[1]) / second
    return a * (upper + noise[0] - cross * slope) / first, slope


def _log_persistence_prior(model: Volatility, value: Array) -> Array:
    a, b = model.persistence_beta
    density = (a - 1) * jnp.log1p(value) + (b - 1) * jnp.log1p(-value)
    return jnp.where(jnp.abs(value) < _MOST_PERSISTENT, density, -jnp.inf)
