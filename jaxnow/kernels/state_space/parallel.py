"""The filter and smoother over blocks of periods, side by side.

Each block is summed up in a span, and an associative scan joins the spans (Särkkä and
García-Fernández, 2021). That gives each block its start, and what the later ones say of its end.
The sequential forms then run in all blocks at once. This takes few steps, which suits accelerators,
but several times the work, so on a CPU the sequential forms are quicker.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxnow.kernels.state_space import smoothing
from jaxnow.kernels.state_space.filtering import advance, forward, observe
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

_TINY_STATE, _SHORT = 3, 32  # up to either, a block is one period: joins then cost less than steps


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


class _Block(NamedTuple):
    model: StateSpace
    data: Readings
    is_first: Bool[Array, ""]


def _block_length(count: int, state: int) -> int:
    """About the root of the count, and if possible a divisor of it."""
    if state <= _TINY_STATE or count <= _SHORT:
        return 1
    root = math.isqrt(count)
    return next((size for size in range(root, root // 2, -1) if count % size == 0), root)


def _over_blocks(model: StateSpace, start: Start, data: Readings) -> Callable[..., Any]:
    """A map of `function(block, *rows)` over the blocks. The last is filled with unseen periods."""
    if start.diffuse is not None:
        raise ValueError("the parallel forms need a proper start; use the sequential ones")
    count = len(data.value)
    length = _block_length(count, len(start.mean))

    def cut(field: Array) -> Array:
        ends = [(0, -count % length)] + [(0, 0)] * (field.ndim - 1)
        return jnp.pad(field, ends).reshape(-1, length, *field.shape[1:])

    fields: tuple[Any, ...] = (model.transition, model.impact, model.drift, *data)
    ranks = (2, 2, 1, 2, 1, 1, 1)
    axes = [
        None if x is None or x.ndim == rank else 0 for x, rank in zip(fields, ranks, strict=True)
    ]
    parts = [x if axis is None else cut(x) for x, axis in zip(fields, axes, strict=True)]
    is_first = jnp.arange(-(-count // length)) == 0

    def mapped(function: Callable[..., Any], *rows: Any) -> Any:
        def one(parts: list, is_first: Array, rows: tuple) -> Any:
            transition, impact, drift, *read = parts
            model = StateSpace(transition, impact, read[0], drift=drift)
            return function(_Block(model, Readings(*read), is_first), *rows)

        return jax.vmap(one, (axes, 0, 0))(parts, is_first, rows)

    return mapped


def _joined(blocks: Any, count: int) -> Any:
    return jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:])[:count], blocks)


def _predicted(before: Start, block: _Block, start: Start, t: Any = 0) -> Start:
    model = block.model
    drift = None if model.drift is None else row(model.drift, 1, t)
    moved = advance(before, row(model.transition, 2, t), row(model.impact, 2, t), drift)
    return width.select(block.is_first & (t == 0), start, moved)


def _span(block: _Block, start: Start) -> _Span:
    def period(span: _Span, t: Array) -> tuple[_Span, None]:
        prior = _predicted(Start(span.mean, span.covariance), block, start, t)
        slope = product(row(block.model.transition, 2, t), span.slope)
        slope = jnp.where(block.is_first, 0, slope)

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
                span.score + lever * jnp.where(lost, jnp.nan, update.surprise * update.precision),
                span.information + outer(lever, lever) * update.precision,
            ), None

        now = Readings(*(row(x, rank, t) for x, rank in zip(block.data, (2, 1, 1, 1), strict=True)))
        return short_scan(read, _Span(slope, *prior[:2], *span[3:]), now)[0], None

    vector, matrix = jnp.zeros_like(start.mean), jnp.zeros_like(start.covariance)
    empty = _Span(jnp.eye(len(vector), dtype=vector.dtype), vector, matrix, vector, matrix)
    return lax.scan(period, empty, jnp.arange(len(block.data.value)))[0]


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


def _ends(spans: _Span) -> tuple[Start, Start]:
    """The filtered state before each block, and at its end."""
    whole = width.prefixes(jax.vmap(_join), spans)
    ends = Start(whole.mean, whole.covariance)
    return jax.tree.map(lambda x: jnp.roll(x, 1, 0), ends), ends


def parallel_filter(
    model: StateSpace, start: Start, values: Float[Array, "time series"]
) -> Filtered:
    """`kalman_filter` in log₂ T steps, for accelerators (Särkkä and García-Fernández, 2021).

    The `start` must not be diffuse. Under the `model`, each of the `values` must hold some noise of
    its own period, from its error or the state's shocks. Otherwise the results are NaN from there
    on.
    """
    data = readings(model, values)
    over_blocks = _over_blocks(model, start, data)

    def within(block: _Block, before: Start) -> Filtered:
        done = forward(block.model, _predicted(before, block, start), block.data)
        return Filtered(done.filtered.mean, done.filtered.covariance, done.log_density)

    before, _ = _ends(over_blocks(lambda block: _span(block, start)))
    return _joined(over_blocks(within, before), len(values))


def parallel_smoother(
    model: StateSpace, start: Start, values: Float[Array, "time series"]
) -> Smoothed:
    """`kalman_smoother` in log₂ T steps (Särkkä and García-Fernández, 2021).

    The `model`, `start` and `values` must meet the terms of `parallel_filter`. It joins each
    filtered state to the span of all later periods, so it inverts no covariance.
    """
    return smooth(model, start, readings(model, values))


def smooth(model: StateSpace, start: Start, data: Readings) -> Smoothed:
    over_blocks = _over_blocks(model, start, data)
    spans = over_blocks(lambda block: _span(block, start))
    rest = width.prefixes(jax.vmap(_join), spans, reverse=True)
    score, information = (
        jnp.concatenate([x[1:], jnp.zeros_like(x[:1])]) for x in (rest.score, rest.information)
    )

    def within(block: _Block, before: Start, end: Start, score: Array, information: Array) -> Any:
        mixing = jnp.eye(len(score), dtype=score.dtype) + product(information, end.covariance)
        known = jnp.column_stack([information, score - product(information, end.mean)])
        solved = solve(mixing, known)
        later = smoothing.Later(solved[:, -1], symmetric(solved[:, :-1]))
        return smoothing.smooth(block.model, _predicted(before, block, start), block.data, later)

    mean, covariance, log_likelihood = over_blocks(within, *_ends(spans), score, information)
    mean, covariance = _joined((mean, covariance), len(data.value))
    return Smoothed(mean, covariance, log_likelihood.sum())
