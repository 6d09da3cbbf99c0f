"""Linear Gaussian state space models: likelihood, filter, smoother and state sampler.

    state[t] = drift[t] + transition[t] @ state[t - 1] + impact[t] @ shock[t]      t = 1, 2, ...
    value[t] = offset[t] + design[t] @ state[t] + error[t]                         t = 0, 1, ...

Shocks are standard normal, and `Start` describes state[0]. Values have a row for each period, and
NaN where one is missing. To forecast, append rows of NaN.
"""

from jaxnow.kernels.state_space.filtering import kalman_filter, log_likelihood
from jaxnow.kernels.state_space.parallel import parallel_filter, parallel_smoother
from jaxnow.kernels.state_space.smoothing import draw_states, kalman_smoother
from jaxnow.kernels.state_space.system import (
    Filtered,
    Smoothed,
    Start,
    StateSpace,
    diffuse_start,
    stationary_start,
)

__all__ = [
    "Filtered",
    "Smoothed",
    "Start",
    "StateSpace",
    "diffuse_start",
    "draw_states",
    "kalman_filter",
    "kalman_smoother",
    "log_likelihood",
    "parallel_filter",
    "parallel_smoother",
    "stationary_start",
]
