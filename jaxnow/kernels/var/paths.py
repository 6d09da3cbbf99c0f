"""Running a VAR forward."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxnow.kernels.sample.lags import embed


def lagged(
    data: Float[Array, "time variable"], lags: int
) -> tuple[Float[Array, "row slope"], Float[Array, "row variable"]]:
    """The regressors of a VAR with so many `lags`, without a constant, and what they explain.

    For row t of `data`, x[t] = (y[t − 1], ..., y[t − lags]). The first `lags` rows have none.
    """
    return embed(jnp.asarray(data), lags)[:, data.shape[1] :], data[lags:]


def path(
    coefficients: Float[Array, "regressor variable"],
    recent: Float[Array, "lag variable"],
    shocks: Float[Array, "step variable"],
    exogenous: Float[Array, "step exogenous"] | None = None,
) -> Float[Array, "step variable"]:
    """The values of a VAR that follow `recent`, whose first row is the newest.

        y[t] = (y[t − 1], ..., y[t − lags], 1, exogenous[t]) @ coefficients + shocks[t]

    The `shocks` are in the variables' units. Without `exogenous`, rows of `coefficients` after the
    constant's are ignored.
    """
    slopes, constant = coefficients[: recent.size], coefficients[recent.size]
    drive = shocks + constant[None]
    if exogenous is not None:
        drive += exogenous @ coefficients[recent.size + 1 :]

    def step(state: Array, push: Array) -> tuple[Array, Array]:
        value = state.ravel() @ slopes + push
        return jnp.concatenate([value[None], state[:-1]]), value

    return lax.scan(step, recent, drive)[1]


def moving_average(
    slopes: Float[Array, "slope variable"], impact: Float[Array, "variable shock"], steps: int
) -> Float[Array, "step variable shock"]:
    """The responses to shocks that move the variables by `impact` at step 0."""
    variables = len(impact)

    def step(state: Array, _: None) -> tuple[Array, Array]:
        return jnp.concatenate([slopes.T @ state, state[:-variables]]), state[:variables]

    start = jnp.pad(impact, ((0, len(slopes) - variables), (0, 0)))
    return lax.scan(step, start, length=steps)[1]


def shock_loadings(
    slopes: Float[Array, "slope variable"], impact: Float[Array, "variable shock"], steps: int
) -> Float[Array, "step variable step shock"]:
    """How each step's values load on each step's shocks (R in Waggoner and Zha, 1999)."""
    responses = moving_average(slopes, impact, steps)
    age = jnp.arange(steps)[:, None] - jnp.arange(steps)[None]
    return jnp.where((age >= 0)[..., None, None], responses[age], 0).transpose(0, 2, 1, 3)
