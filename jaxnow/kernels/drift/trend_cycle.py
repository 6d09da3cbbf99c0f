"""A random walk with drift plus a stationary autoregression, with independent shocks."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PRNGKeyArray, Scalar

from jaxnow.kernels import state_space, volatility
from jaxnow.kernels.drift.walks import WalkPrior, Walks, draw_change, interweave, starting_walks
from jaxnow.kernels.tuning import short_states

FIRST_CYCLE_SD = 2.0  # of the cycle in the first period and before it


class Problem(NamedTuple):
    y: Float[Array, " time"]  # NaN where a value is missing
    inside: Bool[Array, " time"]  # false in the padding
    lags: int
    prior: WalkPrior  # of the one trend
    cycle_shocks: volatility.Volatility
    trend_shocks: volatility.Volatility | None  # relative to the step size; None if constant


class State(NamedTuple):
    trend: Walks
    cycle: Float[Array, " time"]
    slopes: Float[Array, " lag"]
    cycle_shocks: volatility.State
    trend_shocks: volatility.State | None

    @property
    def trend_variances(self) -> Float[Array, " time"]:
        relative = self.trend_shocks.variances if self.trend_shocks else jnp.ones_like(self.cycle)
        return self.trend.step_sd[0] ** 2 * relative


def system(
    prior: WalkPrior,
    drift: Scalar,
    slopes: Float[Array, " lag"],
    trend_variances: Float[Array, " time"],
    cycle_variances: Float[Array, " time"],
) -> tuple[state_space.StateSpace, state_space.Start]:
    """The state is the trend, and then the cycle and its lags."""
    size, dtype = len(slopes) + 1, slopes.dtype
    identity = jnp.eye(size, dtype=dtype)
    rows = [identity[:1], jnp.pad(slopes, (1, 0))[None], identity[1:-1]]
    sds = jnp.sqrt(jnp.stack([trend_variances, cycle_variances], axis=1))
    model = state_space.StateSpace(
        transition=jnp.concatenate(rows),
        impact=identity[None, :, :2] * sds[:, None],
        design=identity[:1] + identity[1:2],
        drift=drift * identity[0],
    )
    start_sd = jnp.append(prior.start_sd, jnp.full(size - 1, FIRST_CYCLE_SD, dtype))
    return model, state_space.Start(prior.start_mean[0] * identity[0], jnp.diag(start_sd**2))


def is_stationary(slopes: Float[Array, " lag"]) -> Bool[Array, ""]:
    """Whether every partial autocorrelation is inside (−1, 1), by Levinson's recursion run back."""
    inside = jnp.bool(True)
    while len(slopes):
        last, rest = slopes[-1], slopes[:-1]
        inside &= jnp.abs(last) < 1
        slopes = (rest + last * rest[::-1]) / (1 - last**2)
    return inside


def init(key: PRNGKeyArray, problem: Problem) -> State:
    y, relative = problem.y, problem.trend_shocks
    return State(
        starting_walks(key, problem.prior, len(y)),
        jnp.zeros_like(y),
        jnp.zeros(problem.lags, y.dtype).at[0].set(0.5),
        volatility.init(problem.cycle_shocks, jnp.diff(y, prepend=y[:1]) / 2),
        None if relative is None else volatility.init(relative, jnp.ones_like(y)),
    )


def step(key: PRNGKeyArray, problem: Problem, state: State) -> State:
    state_key, slope_key, walk_key, cycle_key, trend_key = jax.random.split(key, 5)
    y, inside, lags, prior, _, _ = problem
    trend, _, slopes, cycle_shocks, trend_shocks = state
    variances = cycle_shocks.variances
    model = system(prior, trend.drift[0], slopes, state.trend_variances, variances)
    states = short_states.draw(state_key, *model, y[:, None])
    trend, cycle = trend._replace(path=states[:, :1]), states[:, 1]

    # The first period's cycle follows its own prior, and no autoregression.
    stepped = inside.at[0].set(False)
    precision = jnp.where(stepped, 1 / variances, 0)
    past = jnp.pad(states[:-1, 1:], ((1, 0), (0, 0)))
    prior_sd = 1 / jnp.arange(1, lags + 1, dtype=y.dtype)
    change = draw_change(slope_key, past, cycle - past @ slopes, precision, slopes, prior_sd)
    slopes = jnp.where(is_stationary(slopes + change), slopes + change, slopes)
    errors = cycle - past @ slopes

    def filtered(path: Float[Array, "time 1"]) -> Float[Array, "time 1"]:
        earlier = (jnp.pad(path, ((lag + 1, 0), (0, 0)))[: len(path)] for lag in range(lags))
        return path - sum(slopes[lag] * part for lag, part in enumerate(earlier))

    # Trend plus cycle is held, also in the gaps, so the cycle gives what the trend takes.
    relative = jnp.where(stepped, trend.step_sd[0] ** 2 / state.trend_variances, 0)[:, None]
    first = precision.at[0].set(FIRST_CYCLE_SD**-2)
    moved = interweave(walk_key, prior, trend, relative, filtered, errors, first)
    change = moved.path - trend.path
    errors -= filtered(change)[:, 0]
    cycle_shocks = volatility.step(cycle_key, problem.cycle_shocks, cycle_shocks, errors, stepped)
    if problem.trend_shocks is not None and trend_shocks is not None:
        shocks = moved.shocks[:, 0]
        trend_shocks = volatility.step(
            trend_key, problem.trend_shocks, trend_shocks, shocks, stepped
        )
    return State(moved, cycle - change[:, 0], slopes, cycle_shocks, trend_shocks)
