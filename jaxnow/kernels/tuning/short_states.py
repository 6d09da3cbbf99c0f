"""Kalman recursions that run many times: by the parallel forms on an accelerator.

The model must meet the terms of `parallel_filter`.
"""

import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray, Scalar

from jaxnow.kernels.state_space import Smoothed, Start, StateSpace, filtering, parallel, smoothing
from jaxnow.kernels.tuning import width

_LARGEST_STATE = 6  # in float32, which has few digits to spare for the joins


def _in_parallel(start: Start) -> bool:
    return width.is_wide() and (
        len(start.mean) <= _LARGEST_STATE or start.mean.dtype == jnp.float64
    )


def log_likelihood(model: StateSpace, start: Start, values: Float[Array, "time series"]) -> Scalar:
    """`state_space.log_likelihood`."""
    form = parallel.parallel_filter if _in_parallel(start) else filtering.kalman_filter
    return form(model, start, values).log_density.sum()


def smoother(model: StateSpace, start: Start, values: Float[Array, "time series"]) -> Smoothed:
    """`state_space.kalman_smoother`."""
    form = parallel.parallel_smoother if _in_parallel(start) else smoothing.kalman_smoother
    return form(model, start, values)


def draw(
    key: PRNGKeyArray,
    model: StateSpace,
    start: Start,
    values: Float[Array, "time series"],
    spread: Scalar | float = 1.0,
) -> Float[Array, "time state"]:
    """`state_space.draw_states`, with its distance from the smoothed mean times `spread`."""
    normals = [spread * part for part in smoothing.normals_for(key, model, values)]
    if not _in_parallel(start):
        return smoothing.states_from_normals(model, start, values, *normals)
    return smoothing.states_from_normals(
        model, start, values, *normals, means=lambda *all_: parallel.smooth(*all_).mean
    )
