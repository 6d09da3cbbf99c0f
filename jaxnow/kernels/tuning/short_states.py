"""A sampler's recursions on a few states: by the parallel forms on an accelerator.

The model must meet the terms of `parallel_filter`.
"""

from jaxtyping import Array, Float, PRNGKeyArray, Scalar

from jaxnow.kernels.state_space import Start, StateSpace, filtering, parallel, smoothing
from jaxnow.kernels.tuning import width

_LARGEST_STATE = 6  # beyond it, a join would call a library's solver for every period


def _in_parallel(start: Start) -> bool:
    return width.is_wide() and len(start.mean) <= _LARGEST_STATE


def log_likelihood(model: StateSpace, start: Start, values: Float[Array, "time series"]) -> Scalar:
    """`state_space.log_likelihood`."""
    form = parallel.parallel_filter if _in_parallel(start) else filtering.kalman_filter
    return form(model, start, values).log_density.sum()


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
