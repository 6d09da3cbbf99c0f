"""The filter and smoother as associative scans (Särkkä and García-Fernández, 2021).

Their depth is logarithmic in the number of periods, which suits accelerators. They do many times
the work, so on a CPU the sequential forms are quicker.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Scalar

from jaxnow.kernels.state_space.filtering import advance, observe, read_all
from jaxnow.kernels.state_space.system import (
    Filtered,
    Readings,
    Smoothed,
    Start,
    StateSpace,
    readings,
    row,
)
from jaxnow.kernels.tuning import width
from jaxnow.kernels.tuning.small_matrices import (
    outer,
    product,
    sandwich,
    short_scan,
    solve,
    symmetric,
)


class _Span(NamedTuple):
    """Some periods, given the state x before them and their own values.

    Their last state is N(slope x + mean, covariance), and their values' log density is
    score'x - x'information x / 2, up to a constant.
    """

    slope: Float[Array, "state state"]
    mean: Float[Array, " state"]
    covariance: Float[Array, "state state"]
    score: Float[Array, " state"]
    information: Float[Array, "state state"]


def _at(data: Readings, t: Array) -> Readings:
    return Readings(*(row(x, rank, t) for x, rank in zip(data, (2, 1, 1, 1), strict=True)))


def _predicted(before: Start, model: StateSpace, start: Start, t: Array) -> Start:
    drift = None if model.drift is None else row(model.drift, 1, t)
    moved = advance(before, row(model.transition, 2, t), row(model.impact, 2, t), drift)
    return width.select(t == 0, start, moved)


def _period(model: StateSpace, start: Start, data: Readings, t: Array) -> _Span:
    vector, matrix = jnp.zeros_like(start.mean), jnp.zeros_like(start.covariance)
    prior = _predicted(Start(vector, matrix), model, start, t)
    slope = jnp.where(t == 0, 0, row(model.transition, 2, t))

    def read(span: _Span, reading: Readings) -> tuple[_Span, None]:
        state = Start(span.mean, span.covariance)
        state, update, _ = observe(state, reading, jnp.diag(prior.covariance))
        lever = product(reading.design, span.slope)
        # An exact reading of the state before has infinite information: fail, don't skip it.
        size = product(jnp.abs(reading.design), jnp.abs(slope)).max()
        lost = jnp.abs(lever).max() > jnp.finfo(lever.dtype).eps ** 0.5 * size
        lost &= reading.seen & (update.precision == 0)
        return _Span(
            span.slope - outer(update.gain, lever),
            jnp.where(lost, jnp.nan, state.mean),
            state.covariance,
            span.score + lever * update.surprise * update.precision,
            span.information + outer(lever, lever) * update.precision,
        ), None

    empty = _Span(slope, prior.mean, prior.covariance, vector, matrix)
    return short_scan(read, empty, _at(data, t))[0]


def _join(early: _Span, late: _Span) -> _Span:
    size = len(early.mean)
    mixing = jnp.eye(size, dtype=early.mean.dtype) + product(early.covariance, late.information)
    informed = early.mean + product(early.covariance, late.score)
    solved = solve(mixing, jnp.column_stack([early.slope, early.covariance, informed]))
    slope, covariance, mean = solved[:, :size], solved[:, size:-1], solved[:, -1]
    return _Span(
        product(late.slope, slope),
        product(late.slope, mean) + late.mean,
        sandwich(late.slope, covariance) + late.covariance,
        early.score + product(late.score - product(late.information, early.mean), slope),
        early.information + symmetric(product(slope.T, product(late.information, early.slope))),
    )


def _spans(model: StateSpace, start: Start, data: Readings) -> _Span:
    if start.diffuse is not None:
        raise ValueError("the parallel forms need a proper start; use the sequential ones")
    return jax.vmap(lambda t: _period(model, start, data, t))(jnp.arange(len(data.value)))


def _filter(model: StateSpace, start: Start, data: Readings, spans: _Span) -> Filtered:
    whole = width.prefixes(jax.vmap(_join), spans)

    def log_density(t: Array) -> Scalar:
        prior = _predicted(Start(whole.mean[t - 1], whole.covariance[t - 1]), model, start, t)
        return read_all(prior, _at(data, t)).log_density

    return Filtered(
        whole.mean, whole.covariance, jax.vmap(log_density)(jnp.arange(len(data.value)))
    )


def parallel_filter(
    model: StateSpace, start: Start, values: Float[Array, "time series"]
) -> Filtered:
    """`kalman_filter`, for a proper start.

    Each reading must hold some noise of its own period, from its error or the state's shocks.
    Otherwise the results are NaN from there on.
    """
    data = readings(model, values)
    return _filter(model, start, data, _spans(model, start, data))


def parallel_smoother(
    model: StateSpace, start: Start, values: Float[Array, "time series"]
) -> Smoothed:
    """`kalman_smoother`, on the terms of `parallel_filter`.

    It joins each filtered state to the span of all later periods, so it inverts no covariance.
    """
    return smooth(model, start, readings(model, values))


def smooth(model: StateSpace, start: Start, data: Readings) -> Smoothed:
    spans = _spans(model, start, data)
    filtered = _filter(model, start, data, spans)
    rest = width.prefixes(jax.vmap(_join), spans, reverse=True)
    score, information = (
        jnp.concatenate([x[1:], jnp.zeros_like(x[:1])]) for x in (rest.score, rest.information)
    )

    def inform(mean: Array, covariance: Array, score: Array, information: Array) -> tuple:
        mixing = jnp.eye(len(mean), dtype=mean.dtype) + product(covariance, information)
        known = jnp.column_stack([covariance, mean + product(covariance, score)])
        solved = solve(mixing, known)
        return solved[:, -1], symmetric(solved[:, :-1])

    mean, covariance = jax.vmap(inform)(filtered.mean, filtered.covariance, score, information)
    return Smoothed(mean, covariance, filtered.log_density.sum())
