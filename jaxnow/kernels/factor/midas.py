"""A factor model for a target and for weighted sums of its indicators' lags, by maximum likelihood.

This is the structure of Frale and Monteforte (2011). Each sum is scaled to unit variance, or the
likelihood would favour the weights that make it smallest.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int

from jaxnow.kernels import optimise
from jaxnow.kernels.factor.components import starting_values
from jaxnow.kernels.factor.panel import Panel, Parameters, Scales, Structure
from jaxnow.kernels.factor.system import log_likelihood
from jaxnow.kernels.midas.curves import CURVE_STARTS, Curve, curve_parameters, curve_weights
from jaxnow.kernels.optimise import constraints
from jaxnow.kernels.optimise.maximum import best_of, from_each

_LARGEST_ROOT = 0.99
_LEAST_SD, _LARGEST_SD = 0.1, 2.0


class Lagged(NamedTuple):
    """`layout` is a panel whose values are their own row numbers, so `earlier` tells their rows."""

    target: Float[Array, " time"]
    lags: Float[Array, "time indicator lag"]  # zeros where the layout has no value
    counts: Int[Array, " indicator"]
    layout: Panel
    scales: Scales


class MidasFactor(NamedTuple):
    parameters: Parameters  # the target is the first series
    weights: Float[Array, "indicator lag"]  # they sum to one
    spread: Float[Array, " indicator"]  # of each weighted sum


def one_factor(data: Lagged) -> Structure:
    loads = jnp.ones((data.layout.fine.shape[1], 1), bool)
    return Structure(loads, loads[:1], jnp.zeros(1, data.target.dtype), jnp.zeros(1, jnp.int32))


def weighted_panel(data: Lagged, weights: Array, spread: Array) -> Panel:
    sums = (data.lags * (weights / spread[:, None])[None]).sum(2)
    table, layout = jnp.column_stack([data.target, sums]), data.layout
    return layout._replace(
        fine=jnp.where(jnp.isnan(layout.fine), jnp.nan, table),
        earlier=jnp.take_along_axis(table, layout.earlier.astype(jnp.int32), axis=0),
    )


def _weights(data: Lagged, curve: Curve, free: Float[Array, "indicator 2"]) -> tuple[Array, Array]:
    shapes = jax.vmap(lambda own, count: curve_parameters(curve, own, count))(free, data.counts)
    weights = curve_weights(curve, shapes, data.lags.shape[2], data.counts)
    seen = ~jnp.isnan(data.layout.fine[:, 1:])
    squares = ((data.lags * weights[None]).sum(2) ** 2 / data.scales.own[:, 1:]).sum(0)
    return weights, jnp.sqrt(jnp.where(seen.any(0), squares, 1) / jnp.maximum(seen.sum(0), 1))


def estimate_midas_factor(
    data: Lagged, curve: Curve, order: int, starts: int, iterations: ArrayLike
) -> tuple[MidasFactor, optimise.Maximum]:
    """The best of several searches, which start from different lag weights."""
    count, dtype, structure = len(data.counts), data.target.dtype, one_factor(data)

    def model(point: Array) -> MidasFactor:
        shapes, own, partial = jnp.split(point, [2 * count, len(point) - order])
        loadings, persistence, sd = own.reshape(3, -1)
        parameters = Parameters(
            loadings[:, None],
            constraints.stationary(constraints.within(partial, _LARGEST_ROOT))[None],
            jnp.ones((1, 1), dtype),
            constraints.within(persistence, _LARGEST_ROOT),
            constraints.between(sd, _LEAST_SD, _LARGEST_SD) ** 2,
        )
        return MidasFactor(parameters, *_weights(data, curve, shapes.reshape(count, 2)))

    def height(point: Array) -> Array:
        parameters, *weights = model(point)
        return log_likelihood(parameters, structure, weighted_panel(data, *weights), data.scales)

    def search(shape: Array, tops: ArrayLike) -> optimise.Maximum:
        shapes = jnp.tile(shape[None], (count, 1))
        panel = weighted_panel(data, *_weights(data, curve, shapes))
        guess = starting_values(structure, panel, data.scales, 1)
        start = jnp.concatenate(
            [
                shapes.ravel(),
                0.8 * guess.loadings[:, 0] * guess.impact[0, 0],
                # Unequal values: with equal ones the collapsed readings lose rank, and gradient.
                guess.persistence / 2 + jnp.linspace(0.1, -0.1, count + 1, dtype=dtype),
                jnp.full(count + 1, 0.6, dtype),
                jnp.pad(guess.transition[0], (0, order - 1)),
            ]
        )
        spread = jnp.where(jnp.arange(len(start)) < 2 * count, 10, 1) / panel.length.astype(dtype)
        return optimise.maximise(height, start, jnp.diag(spread), iterations, tops=tops)

    found = best_of(from_each(search, jnp.asarray(CURVE_STARTS[:starts], dtype)))
    return model(found.point), found
