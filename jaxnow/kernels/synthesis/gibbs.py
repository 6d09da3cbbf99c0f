"""The two-block sampler of McAlinn and West (2019)."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, PRNGKeyArray

from jaxnow.kernels import dlm
from jaxnow.kernels.mcmc import chains
from jaxnow.kernels.random import variates
from jaxnow.kernels.synthesis.agents import (
    Agents,
    gibbs_states,
    gibbs_stretch,
    metropolis_states,
    stretch_shape,
)
from jaxnow.kernels.tuning.random_blocks import block
from jaxnow.kernels.tuning.small_matrices import dot
from jaxnow.kernels.tuning.width import in_turn, materialised

_IGNORED = 1e12  # the noise variance of a period without an outcome


class Problem(NamedTuple):
    """Padding comes first: the prior stands just before the period `start`."""

    y: Float[Array, " time"]
    seen: Bool[Array, " time"]
    agents: Agents
    prior: dlm.Prior  # of the intercept, then of each agent's coefficient
    start: ArrayLike


class Posterior(NamedTuple):
    """The posterior's moments in each period: of the coefficients θ, of v and of the states x."""

    final: dlm.Belief  # the last period's, for each draw of the states
    coefficient_mean: Float[Array, "coefficient time"]
    coefficient_sd: Float[Array, "coefficient time"]
    variance: Float[Array, " time"]  # the harmonic mean of v
    state_mean: Float[Array, "agent time"]
    state_cov: Float[Array, "agent agent time"]


class _Chain(NamedTuple):
    states: Float[Array, "agent time"]
    stretch: Float[Array, "agent time"]
    shocks: Float[Array, " time"]  # to 1 / v
    noise_stretch: Float[Array, " time"]
    coefficients: Float[Array, "coefficient time"]
    final: dlm.Belief
    sweeps: Array  # made so far, from which a sweep's random numbers come without a new key


def sample(
    problem: Problem,
    discounts: dlm.Discounts,
    key: PRNGKeyArray,
    draws: int,
    warmup: int,
    thin: int = 1,
    noise_dof: float | None = None,
) -> Posterior:
    """The posterior of a synthesis `problem`, by the sampler of McAlinn and West (2019).

        y[t] = θ[t]′ (1, x[t]) + N(0, v[t]),  with each x[t, j] drawn from agent j's density

    θ and v drift by the `discounts`. The chain makes `warmup` sweeps, and then keeps so many
    `draws`, `thin` sweeps apart. With `noise_dof`, the noise is Student-t. Agents of one component
    are sampled through their scale mixture, others by Metropolis steps.
    """
    # Alone, a chain's arrays fit the nearest cache, and XLA compiles its sweep as one kernel.
    return in_turn(partial(_sample, draws, warmup, thin, noise_dof), problem, discounts, key)


def _sample(
    draws: int,
    warmup: int,
    thin: int,
    noise_dof: float | None,
    problem: Problem,
    discounts: dlm.Discounts,
    key: PRNGKeyArray,
) -> Posterior:
    prior, centre = problem.prior, problem.agents.loc.mean(-1)

    def sweep(_: PRNGKeyArray, chain: _Chain) -> _Chain:
        return _sweep(problem, discounts, noise_dof, key, chain)

    def moments(chain: _Chain) -> tuple[Array, ...]:
        moved, states = chain.coefficients - prior.mean[:, None], chain.states - centre
        precision = dlm.sample_precisions(chain.shocks, discounts)
        return moved, moved**2, precision, states, states[:, None] * states[None]

    parts = lambda _: _first(problem, noise_dof), sweep, lambda chain: chain.final
    schedule: Any = {"draws": draws, "warmup": warmup + -warmup % thin, "thin": thin}
    run = chains.sample(key, *parts, None, moments, chains=1, vectorise=False, **schedule)
    moved, squared, precision, states, products = run.means
    return Posterior(
        jax.tree.map(lambda part: part[0], run.draws),
        prior.mean[:, None] + moved,
        jnp.sqrt(jnp.maximum(squared - moved**2, 0)),
        1 / precision,
        centre + states,
        products - states[:, None] * states[None],
    )


def _first(problem: Problem, noise_dof: float | None) -> _Chain:
    y, _, agents, prior, _ = problem
    states = agents.loc.mean(-1)
    coefficients = prior.mean[:, None] * jnp.ones_like(y)[None]
    stretch = jnp.ones_like(y)
    if noise_dof is not None:
        # From a start that has fitted an outlier, the chain would be slow to let it go.
        residual = y - prior.mean[0] - dot(coefficients[1:], states)
        typical = (agents.scale**2).mean(-1).max(0) + prior.variance
        stretch = jnp.sqrt(1 + residual**2 / (noise_dof * typical))
    shocks = jnp.zeros_like(y).at[-1].set(1 / prior.variance)
    final = dlm.Belief(prior.mean, jnp.diag(prior.mean), y[0], y[0])  # only its shapes matter
    return _Chain(states, jnp.ones_like(states), shocks, stretch, coefficients, final, jnp.int32(0))


def _filter(
    problem: Problem, discounts: dlm.Discounts, noise_dof: float | None, chain: _Chain
) -> dlm.Filtered:
    y, seen, _, prior, start = problem
    x = jnp.concatenate([jnp.ones_like(y)[None], chain.states])
    weight = seen.astype(y.dtype) / (1 if noise_dof is None else chain.noise_stretch**2)
    return dlm.filter_(x, y, weight, prior, discounts, start)


def _sweep(
    problem: Problem,
    discounts: dlm.Discounts,
    noise_dof: float | None,
    key: PRNGKeyArray,
    chain: _Chain,
) -> _Chain:
    (y, seen, agents, _, _), index = problem, chain.sweeps
    count, single = len(chain.states), agents.loc.shape[-1] == 1
    normal_rows = [count + 1, 1, noise_dof is not None, count * single, count * single]
    uniform_rows = [1, noise_dof is not None, count * (1 if single else 4)]
    numbers = block(key, sum(normal_rows), sum(uniform_rows), y.shape, index)
    normals, uniforms = _split(numbers[0], normal_rows), _split(numbers[1], uniform_rows)

    def try_gamma(score: Array, uniform: Array, shape: Array, small: bool = False) -> Array:
        return materialised(variates.try_gamma(score, uniform, shape, small)).astype(y.dtype)

    filtered = _filter(problem, discounts, noise_dof, chain)
    shapes = dlm.shock_shapes(filtered.dof, discounts)
    gamma = try_gamma(normals[1][0], uniforms[0][0], shapes, small=True)
    shocks = jnp.where(gamma < 0, chain.shocks, 2 * gamma / filtered.squares)
    precision = dlm.sample_precisions(shocks, discounts)
    coefficients = dlm.sample_states(filtered, precision, normals[0].astype(y.dtype), discounts)

    slopes, rest = coefficients[1:], y - coefficients[0]
    variance = jnp.where(seen, chain.noise_stretch**2 / precision, _IGNORED)
    stretch, noise_stretch = chain.stretch, chain.noise_stretch
    if single:
        loc, scale, dof = (part[..., 0] for part in agents)
        scores = gibbs_states(agents, stretch, slopes, rest, variance, normals[3].astype(y.dtype))
        states = loc + scale * scores
        gamma = try_gamma(normals[4], uniforms[2], stretch_shape(dof))
        stretch = gibbs_stretch(dof, scores, stretch, gamma)
    else:
        uniform = uniforms[2].reshape(4, count, -1)
        states = metropolis_states(agents, chain.states, slopes, rest, variance, uniform)
    if noise_dof is not None:
        score = (rest - dot(slopes, states)) * jnp.sqrt(precision) * seen
        dof = jnp.full_like(y, noise_dof)
        gamma = try_gamma(normals[2][0], uniforms[1][0], stretch_shape(dof))
        noise_stretch = gibbs_stretch(dof, score, noise_stretch, gamma)
    return _Chain(states, stretch, shocks, noise_stretch, coefficients, filtered.at(-1), index + 1)


def _split(rows: Array, counts: list[int]) -> list[Array]:
    return [rows[sum(counts[:i]) : sum(counts[: i + 1])] for i in range(len(counts))]


def dependence(
    state_cov: Float[Array, "agent agent"],
) -> tuple[Float[Array, "agent agent"], Float[Array, " agent"]]:
    """The R² of each agent's state on each other one, and on all the others together.

    With C the correlations of one period's `state_cov`, they are C² and 1 − 1 / diag(C⁻¹).
    """
    sd = jnp.sqrt(jnp.diag(state_cov))
    sd = jnp.where(sd > 0, sd, 1)
    correlation = jnp.fill_diagonal(state_cov / jnp.outer(sd, sd), 1, inplace=False)
    return correlation**2, 1 - 1 / jnp.diag(jnp.linalg.inv(correlation))
