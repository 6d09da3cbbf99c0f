"""The factor model as a state space model whose size does not grow with the fine series.

The state holds the factors and their lags, then the slots, then each coarse series' idiosyncratic
term and its lags. The fine values are quasi-differenced and collapsed to a few readings.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import block_diag
from jaxtyping import Array, Float, Scalar

from jaxnow.kernels import state_space as ss
from jaxnow.kernels.factor.idiosyncratic import Table, one_step
from jaxnow.kernels.factor.panel import Panel, Parameters, Scales, Structure, memory
from jaxnow.kernels.linalg import companion
from jaxnow.kernels.state_space.collapsing import collapse

_FIRST_TREND_VARIANCE = 0.25


class Differences(NamedTuple):
    """Fine values less the slope times their predecessors, which makes their errors independent."""

    value: Table
    precision: Table  # 0 where there is no value
    mix: Float[Array, "time 1+anchor fine"]  # the weights of the factors now and at each anchor
    decay: Table
    variance: Table


class System(NamedTuple):
    model: ss.StateSpace
    start: ss.Start
    values: Float[Array, "time reading"]
    constant: Scalar  # the panel's log density less that of `values`
    differences: Differences
    select: Float[Array, "time 1+anchor place"]  # where the factors now and the anchors are held


def differences(parameters: Parameters, panel: Panel, scales: Scales) -> Differences:
    count, seen = panel.fine.shape[1], ~jnp.isnan(panel.fine)
    variances = parameters.variance[None, :count] * scales.own[:, :count]
    decay, variance = one_step(parameters.persistence[:count], variances, seen)
    chosen = panel.anchor[:, None] == jnp.arange(panel.places.shape[1])[None, :, None]
    mix = jnp.concatenate([jnp.ones_like(decay[:, None]), jnp.where(chosen, -decay[:, None], 0)], 1)
    value = jnp.where(seen, panel.fine, 0) - decay * panel.earlier
    return Differences(value, jnp.where(seen, 1 / variance, 0), mix, decay, variance)


def products(rows: Float[Array, "row column"]) -> Float[Array, "row column column"]:
    return rows[:, :, None] * rows[:, None, :]


def _dynamics(parameters: Parameters, panel: Panel, scales: Scales) -> tuple[Array, Array]:
    factors, fine, dtype = len(parameters.impact), panel.fine.shape[1], panel.fine.dtype
    (coarse, width), slots = panel.weights.shape, panel.capture.shape[1]
    held = memory(parameters.lags, panel.weights) * factors
    first = np.arange(coarse) * width
    own = jnp.asarray(np.kron(np.eye(coarse), np.eye(width, k=-1)), dtype)
    transition = block_diag(
        companion(parameters.transition, held // factors),
        jnp.eye(slots * factors, dtype=dtype),
        own.at[first, first].set(parameters.persistence[fine:]),
    )
    size, offset = len(transition), held + slots * factors
    if slots:
        oldest = np.zeros((size, size), dtype)
        oldest[held:offset, held - factors : held] = np.tile(np.eye(factors), (slots, 1))
        taken = jnp.pad(jnp.repeat(panel.capture, factors, 1), ((0, 0), (held, size - offset)))
        transition = jnp.where(taken[:, :, None], oldest[None], transition[None])
    impact = (
        jnp.zeros((size, factors + coarse), dtype).at[:factors, :factors].set(parameters.impact)
    )
    impact = impact.at[offset + first, factors + np.arange(coarse)].set(
        jnp.sqrt(parameters.variance[fine:])
    )
    spread = jnp.sqrt(jnp.concatenate([scales.factor, scales.own[:, fine:]], axis=1))
    return transition, impact[None] * spread[:, None]


def coarse_design(parameters: Parameters, panel: Panel) -> Float[Array, "coarse state"]:
    (coarse, width), loadings = panel.weights.shape, parameters.loadings[panel.fine.shape[1] :]
    places = memory(parameters.lags, panel.weights) + panel.capture.shape[1]
    common = jnp.pad(panel.weights, ((0, 0), (0, places - width)))[:, :, None] * loadings[:, None]
    own = jnp.eye(coarse, dtype=loadings.dtype)[:, :, None] * panel.weights[:, None]
    return jnp.hstack([x.reshape(coarse, x.shape[1] * x.shape[2]) for x in (common, own)])


def system(
    parameters: Parameters,
    structure: Structure,
    panel: Panel,
    scales: Scales,
    first_trend: Float[Array, " factor"] | None = None,
) -> System:
    """The start is stationary. Trends start at `first_trend`, or else vaguely about zero."""
    (time, fine), factors, dtype = panel.fine.shape, len(parameters.impact), panel.fine.dtype
    depth = memory(parameters.lags, panel.weights)
    read = jax.nn.one_hot(structure.read, factors, dtype=dtype)
    loadings = parameters.loadings[:fine] @ read.T
    transition, impact = _dynamics(parameters, panel, scales)
    size = transition.shape[-1]

    apart = differences(parameters, panel, scales)
    weighted = apart.precision[:, None] * apart.mix
    pairs = weighted[:, :, None] * apart.mix[:, None]
    information = jnp.einsum("tabi,ikl->takbl", pairs, products(loadings))
    score = ((weighted * apart.value[:, None]) @ loadings).reshape(time, -1)
    count = score.shape[1]
    rows, values, constants = jax.vmap(collapse)(information.reshape(time, count, count), score)
    deviance = jnp.where(apart.precision > 0, jnp.log(2 * math.pi * apart.variance), 0)
    constants -= (deviance + apart.precision * apart.value**2).sum(1) / 2

    places = jnp.pad(panel.places, ((0, 0), (1, 0)))
    select = jax.nn.one_hot(places, depth + panel.capture.shape[1], dtype=dtype)
    rows = rows.reshape(time, count, -1, 1, len(read)) @ read
    rows = (rows * select[:, None, :, :, None]).sum(2).reshape(time, count, -1)
    rows = jnp.pad(rows, ((0, 0), (0, 0), (0, size - rows.shape[2])))
    aggregates = coarse_design(parameters, panel)
    design = jnp.concatenate([rows, jnp.broadcast_to(aggregates, (time, *aggregates.shape))], 1)
    model = ss.StateSpace(
        transition, impact, design, jnp.hstack([jnp.ones_like(values), scales.noise])
    )

    # A trend has one value over the lags of the first period.
    spread = np.eye(size, depth * factors, dtype=dtype) @ np.tile(
        np.eye(factors, dtype=dtype), (depth, 1)
    )
    spread = jnp.where(structure.trends[None], spread, 0)
    start = ss.diffuse_start(model, spread.any(1))._replace(diffuse=None)
    if first_trend is None:
        start = start._replace(
            covariance=start.covariance + _FIRST_TREND_VARIANCE * spread @ spread.T
        )
    else:
        start = start._replace(mean=spread @ first_trend)
    return System(model, start, jnp.hstack([values, panel.coarse]), constants.sum(), apart, select)


def coarse_terms(panel: Panel, size: int) -> np.ndarray:
    """Where a state of this size holds each coarse series' present idiosyncratic term."""
    coarse, width = panel.weights.shape
    return size - (coarse - np.arange(coarse)) * width


def log_likelihood(
    parameters: Parameters, structure: Structure, panel: Panel, scales: Scales
) -> Scalar:
    """The Gaussian log likelihood of the values of a `panel`, by the Kalman filter.

    The model has these `parameters`, `structure` and `scales`, and a stationary start. Each
    period's fine values are collapsed to a few readings (Jungbacker and Koopman, 2015), so the cost
    is linear in the series.
    """
    built = system(parameters, structure, panel, scales)
    return ss.log_likelihood(built.model, built.start, built.values) + built.constant
