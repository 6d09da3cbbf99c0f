"""A Gibbs sampler for β[j] ~ N(0, (τ λ[j] scale[j])²), with τ and each λ half-Cauchy.

The λ are drawn as in Makalic and Schmidt (2016). Given β, τ could hardly move, so it moves with β
integrated out (Johndrow, Orenstein and Bhattacharya, 2020), as does the regressors' shape.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, PRNGKeyArray, Scalar

from jaxnow.kernels import volatility
from jaxnow.kernels.horseshoe import gaussian
from jaxnow.kernels.mcmc.metropolis import Point, Proposal, metropolis
from jaxnow.kernels.random import normal, uniform

_MOVES = 2
_VOLATILITY_STEPS = 2


class Regression(NamedTuple):
    """Data and priors. The regressors may depend on `shapes` parameters, each N(0, 1) a priori."""

    y: Float[Array, " row"]
    seen: Bool[Array, " row"]
    regressors: Callable[[Float[Array, " shape"]], Float[Array, "row column"]]
    shapes: int
    errors: volatility.Volatility
    scales: ArrayLike = 1.0  # for each column
    local: bool = True  # if not, every λ is 1: a normal prior with a learnt tightness


class Coefficients(NamedTuple):
    """One draw of the slopes, of their common scale, and of the regressors' shape."""

    values: Float[Array, " column"]  # β
    global_scale: Scalar  # τ
    shape: Float[Array, " shape"]


class State(NamedTuple):
    """What a chain carries from one sweep to the next."""

    coefficients: Coefficients
    volatility: volatility.State
    errors: Float[Array, " row"]
    failed: Bool[Array, ""]  # whether the last sweep's factorisation failed
    proposal: Proposal
    local_scales: Float[Array, " column"]


def init(key: PRNGKeyArray, problem: Regression) -> State:
    """A random first state for a `problem`, with no slopes.

    For k regressors, τ = exp(N(−1, ¼)) / √k.
    """
    dtype = problem.y.dtype
    position = 0.5 * normal(key, (1 + problem.shapes,), dtype)
    ones = jnp.ones(problem.regressors(position[1:]).shape[1], dtype)
    position = position.at[0].add(-jnp.log(ones.sum()) / 2 - 1)
    errors = jnp.where(problem.seen, 0.7 * problem.y, 0)
    return State(
        Coefficients(0 * ones, jnp.exp(position[0]), position[1:]),
        volatility.init(problem.errors, errors, problem.seen),
        errors,
        jnp.bool_(False),
        Proposal.around(position, jnp.full_like(position, 0.7)),
        ones,
    )


def step(key: PRNGKeyArray, problem: Regression, state: State) -> State:
    """One Gibbs sweep of the `state` of a `problem`, in which β[j] ~ N(0, (τ λ[j] scale[j])²).

    τ moves with β integrated out (Johndrow, Orenstein and Bhattacharya, 2020), and the λ as in
    Makalic and Schmidt (2016). A sweep whose factorisation fails keeps β and τ, which leaves the
    posterior as it is.
    """
    move_key, draw_key, local_key, volatility_key = jax.random.split(key, 4)
    seen, dtype = problem.seen, problem.y.dtype
    y = jnp.where(seen, problem.y, 0)
    weights = jnp.where(seen, state.volatility.variances**-0.5, 0)
    scales = state.local_scales * problem.scales

    def system(regressors: Array) -> gaussian.System:
        return gaussian.System.of(weights[:, None] * regressors * scales[None], weights * y)

    old = state.coefficients
    fixed = problem.regressors(old.shape)
    current = system(fixed)

    def evaluate(position: Array, moved: bool = problem.shapes > 0) -> Point:
        regressors = problem.regressors(position[1:]) if moved else fixed
        at = system(regressors) if moved else current
        root, log_likelihood = gaussian.factorise(at, jnp.exp(position[0]))
        prior = -jnp.logaddexp(position[0], -position[0]) - (position[1:] ** 2).sum() / 2
        return Point(
            position, log_likelihood + prior, (root, regressors if problem.shapes else None)
        )

    here = evaluate(jnp.append(jnp.log(old.global_scale), old.shape), moved=False)
    proposal, point = metropolis(move_key, state.proposal, here, evaluate, _MOVES)
    scale, shape = jnp.exp(point.position[0]), point.position[1:]

    root, regressors = point.work[0], point.work[1] if problem.shapes else fixed
    design = system(regressors).design
    normals = normal(draw_key, (sum(design.shape),), dtype)
    standard = gaussian.draw(design, current.y, scale, root, normals)
    failed = ~jnp.isfinite(point.log_density)
    standard = jnp.where(failed, old.values / (scale * scales), standard)
    values = scale * scales * standard

    local_scales = state.local_scales
    if problem.local:
        local_scales = _local_scales(local_key, local_scales, local_scales * standard)
    errors = jnp.where(seen, y - regressors @ values, 0)
    variances = volatility.step(
        volatility_key, problem.errors, state.volatility, errors, seen, _VOLATILITY_STEPS
    )
    coefficients = Coefficients(values, scale, shape)
    return State(coefficients, variances, errors, failed, proposal, local_scales)


def _local_scales(key: PRNGKeyArray, scales: Array, relative: Array) -> Array:
    """λ given β / (τ scale), through an auxiliary variable that is drawn afresh."""
    exponential = -jnp.log(uniform(key, (2, scales.size), scales.dtype))
    auxiliary = (1 + scales**-2) / exponential[0]
    return jnp.sqrt((1 / auxiliary + relative**2 / 2) / exponential[1])
