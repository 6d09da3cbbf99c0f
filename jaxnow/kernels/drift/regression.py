"""A regression whose coefficients are random walks: y[t] = x[t]'β[t] + error[t]."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PRNGKeyArray, Scalar

from jaxnow.kernels import state_space, volatility
from jaxnow.kernels.drift.walks import WalkPrior, Walks, interweave, starting_walks
from jaxnow.kernels.tuning import short_states


class Problem(NamedTuple):
    y: Float[Array, " time"]  # NaN where a row is missing
    x: Float[Array, "time term"]
    inside: Bool[Array, " time"]  # false in the padding
    prior: WalkPrior
    errors: volatility.Volatility


class State(NamedTuple):
    coefficients: Walks
    errors: volatility.State


def system(
    prior: WalkPrior,
    x: Float[Array, "time term"],
    step_sd: Float[Array, " term"],
    variances: Float[Array, " time"],
) -> tuple[state_space.StateSpace, state_space.Start]:
    identity = jnp.eye(len(step_sd), dtype=x.dtype)
    model = state_space.StateSpace(identity, jnp.diag(step_sd), x[:, None], variances[:, None])
    return model, state_space.Start(prior.start_mean, jnp.diag(prior.start_sd**2))


def init(key: PRNGKeyArray, problem: Problem) -> State:
    changes = jnp.diff(problem.y, prepend=problem.y[:1])
    errors = volatility.init(problem.errors, changes)
    return State(starting_walks(key, problem.prior, len(changes)), errors)


def _given(problem: Problem, state: State) -> tuple:
    model = system(problem.prior, problem.x, state.coefficients.step_sd, state.errors.variances)
    return *model, problem.y[:, None]


def log_likelihood(problem: Problem, state: State) -> Scalar:
    """Of the step sizes and the variances, with the coefficients integrated out."""
    return short_states.log_likelihood(*_given(problem, state))


def with_paths(key: PRNGKeyArray, problem: Problem, state: State) -> State:
    """With a draw of the coefficients given all else."""
    path = short_states.draw(key, *_given(problem, state))
    return state._replace(coefficients=state.coefficients._replace(path=path))


def step(key: PRNGKeyArray, problem: Problem, state: State) -> State:
    """One sweep: the coefficients' paths, their step sizes, and the errors' variances."""
    path_key, walk_key, error_key = jax.random.split(key, 3)
    y, x, inside, prior, _ = problem
    variances, seen = state.errors.variances, ~jnp.isnan(y)
    walks = with_paths(path_key, problem, state).coefficients
    walks = interweave(
        walk_key,
        prior,
        walks,
        jnp.broadcast_to(inside[:, None], x.shape).astype(x.dtype),
        lambda lever: x * lever,
        jnp.where(seen, y - (x * walks.path).sum(1), 0),
        jnp.where(seen, 1 / variances, 0),
    )
    errors = y - (x * walks.path).sum(1)
    return State(walks, volatility.step(error_key, problem.errors, state.errors, errors))
