"""MIDAS-GAS forecasts: known values pass through the filter, and the rest are simulated."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from jaxnow.kernels.midas import errors
from jaxnow.kernels.midas.curves import Curve
from jaxnow.kernels.random import uniform
from jaxnow.kernels.score_driven.estimation import Problem, evaluate, followed
from jaxnow.kernels.score_driven.location_scale import Data, Moments, Parameters, advance
from jaxnow.kernels.tuning import width
from jaxnow.kernels.tuning.recursion import State


class Filtered(NamedTuple):
    """All that a forecast needs of a fit. A future x̄ is `offset` + `slope`·μ + a past surprise."""

    parameters: Parameters
    weights: Float[Array, "indicator lag"]
    state: State  # of the last period seen, before its value
    offset: Float[Array, " indicator"]
    slope: Float[Array, " indicator"]
    surprises: Float[Array, "indicator time"]  # the first `size` are real
    dispersions: Float[Array, "indicator time"]  # the weighted variance of x within a period
    size: Int[Array, ""]


class Edge(NamedTuple):
    """The periods from the sample's last on, of which the first `known` have their indicators."""

    data: Data
    drawn: Bool[Array, " time"]  # whether y is yet to come; otherwise an unseen y is a gap
    known: Int[Array, ""]
    steps: Int[Array, ""]
    period: Int[Array, ""]  # the first, from which each step's key is made


def filtered(point: Float[Array, " parameter"], problem: Problem, curve: Curve) -> Filtered:
    """An integrated mean keeps the model's E x̄ = λμ, and so stays a martingale.

    Otherwise x̄ is regressed on μ, since the likelihood of y alone says nothing about λ.
    """
    p, weights, moments, states, *_ = evaluate(point, problem, curve)
    used = followed(problem.data)
    count = jnp.maximum(used.sum(), 1)

    def average(values: Array) -> Array:
        return jnp.where(used, values, 0).sum(-1) / count.astype(values.dtype)

    centre = average(states[1])
    mean = states[1] - centre
    slope = jax.vmap(average)(moments.first * mean[None]) / (average(mean**2) + 1e-6)
    slope = jnp.where(problem.integrated, p.loading, slope)
    level = jax.vmap(average)(moments.first)
    surprises = moments.first - level[:, None] - slope[:, None] * mean[None]
    offset = jnp.where(problem.integrated, 0, level - slope * centre)
    (rows,) = jnp.nonzero(used, size=len(used))
    last = jnp.where(problem.data.seen, jnp.arange(len(used)), 0).max()
    state = tuple(part[last] for part in states)
    pools = surprises[:, rows], (moments.second - moments.first**2)[:, rows]
    return Filtered(p, weights, state, offset, slope, *pools, count)


def simulate(
    key: PRNGKeyArray, fit: Filtered, edge: Edge, picks: Int[Array, " pick"], draws: int
) -> tuple[Float[Array, "pick draw"], Float[Array, "pick draw"]]:
    """Draws of μ and σ², in mirrored pairs, so many steps after the edge's first period."""
    p, pairs = fit.parameters, -(-draws // 2)
    given = Moments.of(edge.data.x, fit.weights)
    sign = jnp.repeat(jnp.array([1, -1], p.tail.dtype), pairs)

    def step(time: Array, carry: tuple[State, Array]) -> tuple[State, Array]:
        state, kept = carry
        variance, mean, *_ = state
        error_key, row_key = jax.random.split(jax.random.fold_in(key, edge.period + time))
        future = mean + jnp.sqrt(variance) * errors.draw(error_key, p.tail, pairs)
        y = jnp.where(edge.drawn[time], future, edge.data.y[time])
        places = uniform(row_key, (pairs,), jnp.float32)
        rows = jnp.tile((places * fit.size.astype(jnp.float32)).astype(jnp.int32), 2)
        first = fit.offset[:, None] + fit.slope[:, None] * mean[None]
        first += sign[None] * fit.surprises[:, rows]
        parts = zip(given, (first, first**2 + fit.dispersions[:, rows]), strict=True)
        moments = Moments(*(jnp.where(time < edge.known, a[:, time, None], b) for a, b in parts))
        state = advance(p, state, y, edge.drawn[time] | edge.data.seen[time], moments)
        wanted = (picks == time + 1)[None, :, None]
        return state, jnp.where(wanted, jnp.stack(state[:2])[:, None], kept)

    start = tuple(jnp.full(2 * pairs, part) for part in fit.state)
    kept = jnp.ones((2, len(picks), 2 * pairs), p.tail.dtype)
    steps = width.largest(jnp.asarray(edge.steps))
    variance, mean = lax.fori_loop(jnp.zeros_like(steps), steps, step, (start, kept))[1]
    return mean, variance
