"""A sampler's draw of a few states: by the parallel smoother on an accelerator."""

from jaxtyping import Array, Float, PRNGKeyArray

from jaxnow.kernels.state_space import Start, StateSpace, parallel, smoothing
from jaxnow.kernels.tuning import width

_LARGEST_STATE = 6  # beyond it, a join would call a library's solver for every period


def draw(
    key: PRNGKeyArray, model: StateSpace, start: Start, values: Float[Array, "time series"]
) -> Float[Array, "time state"]:
    """`state_space.draw_states`, for a model that meets the terms of `parallel_filter`."""
    if not width.is_wide() or len(start.mean) > _LARGEST_STATE:
        return smoothing.draw_states(key, model, start, values)
    normals = smoothing.normals_for(key, model, values)
    return smoothing.states_from_normals(
        model, start, values, *normals, lambda *all_: parallel.smooth(*all_).mean
    )
