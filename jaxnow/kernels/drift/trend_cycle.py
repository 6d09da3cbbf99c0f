"""A random walk with drift plus a stationary autoregression, with independent shocks.

Given the trend and the cycle, their shocks' sizes and the cycle's slopes can hardly move, and in a
persistent series either part could take the other's role. So those parameters also move with both
parts integrated out.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PRNGKeyArray, Scalar

from jaxnow.kernels import state_space, volatility
from jaxnow.kernels.drift.walks import (
    LEAST_SHARE,
    WalkPrior,
    Walks,
    draw_change,
    interweave,
    starting_walks,
)
from jaxnow.kernels.mcmc.metropolis import Point, Proposal, metropolis
from jaxnow.kernels.tuning import short_states

FIRST_CYCLE_SD = 2.0  # of the cycle in the first period and before it
_MOVED_SLOPES = 2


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
    proposal: Proposal | None = None  # of the Gibbs sampler's move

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
    state = State(
        starting_walks(key, problem.prior, len(y)),
        jnp.zeros_like(y),
        jnp.zeros(problem.lags, y.dtype).at[0].set(0.5),
        volatility.init(problem.cycle_shocks, jnp.diff(y, prepend=y[:1]) / 2),
        None if relative is None else volatility.init(relative, jnp.ones_like(y)),
    )
    position = _position(problem, state)
    spread = jnp.full_like(position, 0.1).at[:2].set(0.4)
    return state._replace(proposal=Proposal.around(position, spread))


def _given(problem: Problem, state: State) -> tuple:
    variances = state.trend_variances, state.cycle_shocks.variances
    return *system(problem.prior, state.trend.drift[0], state.slopes, *variances), problem.y[
        :, None
    ]


def log_likelihood(problem: Problem, state: State) -> Scalar:
    """Of the parameters and the variances, with the trend and the cycle integrated out."""
    return short_states.log_likelihood(*_given(problem, state))


def with_paths(key: PRNGKeyArray, problem: Problem, state: State) -> State:
    """With a draw of the trend and the cycle given all else."""
    return _with_states(state, short_states.draw(key, *_given(problem, state)))


def _with_states(state: State, states: Float[Array, "time state"]) -> State:
    return state._replace(trend=state.trend._replace(path=states[:, :1]), cycle=states[:, 1])


def _position(problem: Problem, state: State) -> Float[Array, " parameter"]:
    level = state.cycle_shocks.log_variance.mean(where=problem.inside)
    logs = jnp.stack([jnp.log(state.trend.step_sd[0]), level / 2])
    return jnp.concatenate([logs, state.slopes[:_MOVED_SLOPES]])


def _collapsed(key: PRNGKeyArray, problem: Problem, state: State) -> State:
    """Metropolis moves of both shocks' sizes and of the first slopes, on their likelihood."""
    start = _position(problem, state)

    def at(position: Array) -> State:
        return state._replace(
            trend=state.trend._replace(step_sd=jnp.exp(position[:1])),
            cycle_shocks=state.cycle_shocks.shifted(2 * (position[1] - start[1])),
            slopes=jnp.concatenate([position[2:], state.slopes[_MOVED_SLOPES:]]),
        )

    def evaluate(position: Array) -> Point:
        new, lag = at(position), jnp.arange(1, problem.lags + 1, dtype=start.dtype)
        relative = new.trend.step_sd[0] / problem.prior.step_scale[0]
        prior = position[0] - (relative**2 + ((lag * new.slopes) ** 2).sum()) / 2
        prior += problem.cycle_shocks.log_level_prior(new.cycle_shocks.level)
        allowed = is_stationary(new.slopes) & (relative > LEAST_SHARE / 2)
        return Point(
            position, jnp.where(allowed, prior + log_likelihood(problem, new), jnp.nan), ()
        )

    assert state.proposal is not None
    proposal, point = metropolis(key, state.proposal, evaluate(start), evaluate, 2)
    return at(point.position)._replace(proposal=proposal)


def step(key: PRNGKeyArray, problem: Problem, state: State) -> State:
    """One sweep: the collapsed move, the two parts, the slopes, the trend's law, the variances."""
    move_key, state_key, slope_key, walk_key, cycle_key, trend_key = jax.random.split(key, 6)
    y, inside, lags, prior, _, _ = problem
    state = _collapsed(move_key, problem, state)
    states = short_states.draw(state_key, *_given(problem, state))
    trend, cycle, slopes, cycle_shocks, trend_shocks, proposal = _with_states(state, states)
    variances = cycle_shocks.variances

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
    return State(moved, cycle - change[:, 0], slopes, cycle_shocks, trend_shocks, proposal)
