"""A sampler's draw of a few states: by the parallel smoother on an accelerator."""

from jaxtyping import Array, Float, PRNGKeyArray, Scalar

from jaxnow.kernels.state_space import Start, StateSpace, parallel, smoothing
from jaxnow.kernels.tuning import width

_LARGEST_STATE = 6  # beyond it, a join would call a library's solver for every period


def draw(
    key: PRNGKeyArray,
    model: StateSpace,
    start: Start,
    values: Float[Array, "time series"],
    spread: Scalar | float = 1.0,
) -> Float[Array, "time state"]:
    """`state_space.draw_states`, for a model that meets the terms of `parallel_filter`.

    `spread` multiplies the draw's distance from the smoothed mean.
    """
    normals = [spread * part for part in smoothing.normals_for(key, model, values)]
    if not width.is_wide() or len(start.mean) > _LARGEST_STATE:
        return smoothing.states_from_normals(model, start, values, *normals)
    return smoothing.states_from_normals(
        model, start, values, *normals, means=lambda *all_: parallel.smooth(*all_).mean
    )
