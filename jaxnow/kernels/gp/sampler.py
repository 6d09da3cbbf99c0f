"""A Gibbs sampler for a Gaussian process with constant or stochastic error variance.

With f integrated out, the kernel's parameters and the level of the error variance move together.
Then the errors are drawn, from the factor that the move left, and their variances several times:
those updates cost little beside a factorisation, and mix the slowest.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, PRNGKeyArray, Scalar

from jaxnow.kernels import volatility
from jaxnow.kernels.gp import algebra
from jaxnow.kernels.mcmc.metropolis import Point, Proposal, metropolis
from jaxnow.kernels.random import normal
from jaxnow.kernels.tuning.factorisations import upper_cholesky

_MOVES = 2
_VOLATILITY_STEPS = 10
FACTORISATIONS = _MOVES + 2  # in a sweep: also one for the new variances, and one to draw f


class Regression(NamedTuple):
    """Data and priors. The distances may depend on `shapes` parameters, each N(0, 1) a priori.

    ξ and λ have gamma priors with the given means, and both have the shape `concentration`.
    """

    y: Float[Array, " row"]
    seen: Bool[Array, " row"]
    distances: Callable[[Float[Array, " shape"]], Float[Array, "row row"]]  # squared
    shapes: int
    errors: volatility.Volatility
    signal_variance: ArrayLike = 1.0
    inverse_length: ArrayLike = 0.1
    concentration: float = 0.5


class Kernel(NamedTuple):
    """The covariance of f at two points, ξ exp(−λ d² / 2), where d may depend on `shape`."""

    signal_variance: Scalar  # ξ
    inverse_length: Scalar  # λ
    shape: Float[Array, " shape"]


class State(NamedTuple):
    """What a chain carries from one sweep to the next."""

    kernel: Kernel
    volatility: volatility.State
    errors: Float[Array, " row"]  # y − f
    failed: Bool[Array, ""]  # whether the last sweep's factorisation failed
    proposal: Proposal
    correlations: Float[Array, "row row"]


def init(key: PRNGKeyArray, problem: Regression) -> State:
    """A random first state for a `problem`, with λ small enough to correlate neighbours.

    ξ is its prior mean times exp(N(0, ¼)), and the errors start at 0.7 y.
    """
    y, seen, dtype = problem.y, problem.seen, problem.y.dtype
    jitter = 0.5 * normal(key, (2 + problem.shapes,), dtype)
    distances = problem.distances(jitter[2:])
    typical = distances.mean(where=seen[:, None] & seen[None])
    inverse_length = jnp.minimum(problem.inverse_length, 0.5 / typical) * jnp.exp(jitter[1])
    kernel = Kernel(jnp.exp(jitter[0]) * problem.signal_variance, inverse_length, jitter[2:])
    errors = jnp.where(seen, 0.7 * y, 0)
    variances = volatility.init(problem.errors, errors, seen)
    spread = jnp.asarray([0.2, 0.5, 0.5] + [0.5] * problem.shapes, dtype)
    proposal = Proposal.around(_position(kernel, variances, seen), spread)
    correlations = algebra.correlation(distances, inverse_length, seen)
    return State(kernel, variances, errors, jnp.bool_(False), proposal, correlations)


def step(key: PRNGKeyArray, problem: Regression, state: State) -> State:
    """One Gibbs sweep of the `state` of a `problem`: y = f(x) + errors, with f ~ GP(0, ξ R).

    With f integrated out, Metropolis steps move the kernel and the errors' level. Then f is drawn
    by Matheron's rule, and the errors' variances by `volatility.step`.
    """
    y, seen = problem.y, problem.seen
    move_key, error_key, volatility_key = jax.random.split(key, 3)
    start = _position(state.kernel, state.volatility, seen)

    def evaluate(position: Array, correlations: Array | None = None) -> Point:
        kernel, variances = _kernel(position), state.volatility.shifted(position[0] - start[0])
        if correlations is None:
            distances = problem.distances(kernel.shape)
            correlations = algebra.correlation(distances, kernel.inverse_length, seen)
        noise = variances.variances
        factor = algebra.factorise(correlations, kernel.signal_variance, noise, y, seen)
        prior = _log_prior(problem, kernel) + problem.errors.log_level_prior(variances.level)
        return Point(position, factor.log_likelihood + prior, (correlations, factor))

    here = evaluate(start, state.correlations)
    proposal, point = metropolis(move_key, state.proposal, here, evaluate, _MOVES)
    correlations, factor = point.work
    kernel = _kernel(point.position)
    variances = state.volatility.shifted(point.position[0] - start[0])

    normals = normal(error_key, (2, y.size), y.dtype)
    prior_draw = jnp.sqrt(kernel.signal_variance) * (normals[0] @ upper_cholesky(correlations))
    errors = algebra.draw_errors(factor, prior_draw, variances.variances, normals[1], seen)
    failed = ~jnp.isfinite(errors).all()
    variances = volatility.step(
        volatility_key, problem.errors, variances, errors, seen, _VOLATILITY_STEPS
    )
    return State(kernel, variances, errors, failed, proposal, correlations)


def _position(kernel: Kernel, variances: volatility.State, seen: Array) -> Array:
    """The sample's mean log variance stands for the level, which is far less well determined."""
    level = variances.log_variance.mean(where=seen)
    logs = jnp.stack([level, jnp.log(kernel.signal_variance), jnp.log(kernel.inverse_length)])
    return jnp.concatenate([logs, kernel.shape])


def _kernel(position: Array) -> Kernel:
    return Kernel(jnp.exp(position[1]), jnp.exp(position[2]), position[3:])


def _log_prior(problem: Regression, kernel: Kernel) -> Scalar:
    """Of log ξ, log λ and the shape."""
    first = kernel.signal_variance / problem.signal_variance
    second = kernel.inverse_length / problem.inverse_length
    gammas = problem.concentration * (jnp.log(first) - first + jnp.log(second) - second)
    return gammas - (kernel.shape**2).sum() / 2
