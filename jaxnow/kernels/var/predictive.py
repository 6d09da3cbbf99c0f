"""The exact predictive of a conjugate VAR on a ragged edge, without drawing its parameters.

One step ahead the predictive is a multivariate Student-t, and so are its conditionals: one
Cholesky factor, with the released variables first, serves all draws. A simulated step then joins
the sample, which changes the posterior by rank one, and the next step is a Student-t again. A
draw therefore costs a few matrix-vector products a step. Values released in a later step weight
the draws of earlier ones, so conditioning is joint.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy.linalg import solve_triangular
from jax.scipy.special import ndtr
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PRNGKeyArray, Scalar

from jaxnow.kernels.random import chi_square
from jaxnow.kernels.random.variates import antithetic_normal
from jaxnow.kernels.tuning import width
from jaxnow.kernels.tuning.small_matrices import safe_sqrt
from jaxnow.kernels.var.conjugate import NormalInverseWishart

_OFFSETS = [*(step * 0.35 for step in range(-5, 7)), *(2.6 + step * 0.6 for step in range(10))]


class Simulation(NamedTuple):
    """For each picked cell of the path, its draws and its Student-t given the steps before it."""

    value: Float[Array, "pick draw"]
    loc: Float[Array, "pick draw"]
    scale: Float[Array, "pick draw"]
    dof: Float[Array, "pick draw"]
    log_weight: Float[Array, " draw"]  # up to a constant


class CommonVolatility(NamedTuple):
    """A factor s² on a step's covariance: inverse-gamma around exp(level), on a grid.

    The next level is `persistence * (level + gain * (log s² - level))`.
    """

    level: Scalar
    dof: Scalar
    gain: Scalar
    persistence: Scalar


class _State(NamedTuple):
    level: Float[Array, " draw"]
    regressors: Float[Array, "regressor draw"]
    gains: Float[Array, "step regressor draw"]  # V shrinks by root g g' root' for each of these
    errors: Float[Array, "step variable draw"]  # the scale matrix grows by e e' for each of these
    result: Simulation


class _Split(NamedTuple):
    """A scale matrix, split between released variables and the others."""

    whiten: Float[Array, "variable variable"]  # released values to independent units
    extend: Float[Array, "variable variable"]  # those units to all variables' regression on them
    rest: Float[Array, "variable variable"]  # a square root of what the releases leave open


def simulate(
    key: PRNGKeyArray,
    posterior: NormalInverseWishart,
    recent: Float[Array, "lag variable"],
    known: Float[Array, "step variable"],
    picks: Int[Array, "pick 2"],
    draws: int,
    steps: ArrayLike | None = None,
    first_period: ArrayLike = 0,
    volatility: CommonVolatility | None = None,
) -> Simulation:
    """Draws of a conjugate VAR's path on a ragged edge, with its parameters integrated out.

    Given the steps before it, a step is a multivariate Student-t. Values that are known in a later
    step weight the draws of earlier ones, so use the `log_weight`.

    Args:
        posterior: Of the coefficients, with the constant last, and of Σ.
        recent: The last values, newest first.
        known: The coming steps' values, with NaN where one is to be drawn.
        picks: The (step, variable) pairs to report.
        draws: How many paths are drawn, in mirrored pairs.
        steps: How many steps are run, by default all. It may be traced.
        first_period: A step's random numbers depend on the key and on this plus the step.
        volatility: A common factor on each step's covariance, or none.
    """
    last = jnp.asarray(len(known) if steps is None else steps, jnp.int32)
    # A loop of traced length has no reverse derivative, so derivatives run the idle steps too.
    run = width.derived_as(partial(_simulate, draws, True), partial(_simulate, draws, False))
    return run(key, posterior, recent, known, picks, last, first_period, volatility)


def _simulate(
    draws: int,
    every_step: bool,
    key: PRNGKeyArray,
    posterior: NormalInverseWishart,
    recent: Array,
    known: Array,
    picks: Array,
    last: Array,
    first_period: ArrayLike,
    volatility: CommonVolatility | None,
) -> Simulation:
    size, dtype = known.shape[1], known.dtype
    known, picks = jnp.asarray(known), jnp.asarray(picks, jnp.int32)
    kept = max(len(known) - 1, 1)  # the last step informs no other

    def advance(step: Array, state: _State) -> _State:
        step = jnp.int32(step)
        keys = jax.random.split(jax.random.fold_in(key, jnp.int32(first_period) + step))
        normals = antithetic_normal(keys[0], (size + 1 + kept, draws), dtype)
        seen = ~jnp.isnan(known[step])
        count = seen.sum().astype(dtype)
        dof = posterior.dof - size + 1 + step.astype(dtype) + count

        gain = posterior.root.T @ state.regressors
        overlap = (state.gains * gain[None]).sum(1)
        centre = posterior.mean.T @ state.regressors + (overlap[:, None] * state.errors).sum(0)
        leverage = (gain**2).sum(0) - (overlap**2).sum(0)
        gain -= (overlap[:, None] * state.gains).sum(0)

        split = _split(posterior.scale, seen)
        surprise = jnp.where(seen[:, None], known[step][:, None] - centre, 0)
        earlier = kept if every_step else width.largest(jnp.where(count > 0, step, 0))
        shift, factors, distance, log_volume = _condition(split, surprise, state.errors, earlier)

        def log_fit(variance: Array) -> Array:
            return -(count * jnp.log(variance) + dof * jnp.log1p(distance / variance)) / 2

        if volatility is None:
            level, inflation = state.level, 1 + leverage
            fit = log_fit(inflation)
        else:
            offset, fit = _draw_offset(
                volatility.dof,
                jax.vmap(lambda offset: log_fit(jnp.exp(state.level + offset) + leverage)),
                ndtr(normals[size]),
            )
            inflation = jnp.exp(state.level + offset) + leverage
            level = volatility.persistence * (state.level + volatility.gain * offset)

        loc, spread = centre + shift, jnp.sqrt(inflation + distance)[None]
        noise = split.rest @ normals[:size] + (normals[size + 1 :, None] * factors).sum(0)
        value = loc + spread * noise * lax.rsqrt(chi_square(keys[1], dof, (1, draws)))
        value = jnp.where(seen[:, None], known[step][:, None], value)

        here, which = (picks[:, :1] == step) & (step < last), picks[:, 1]
        variance = (split.rest[which] ** 2).sum(1, keepdims=True) + (factors[:, which] ** 2).sum(0)
        scale = jnp.where(seen[which, None], 0, spread * safe_sqrt(variance / dof))
        old = state.result
        result = Simulation(
            jnp.where(here, value[which], old.value),
            jnp.where(here, loc[which], old.loc),
            jnp.where(here, scale, old.scale),
            jnp.where(here, dof, old.dof),
            jnp.where(step < last, old.log_weight + fit - log_volume / 2, old.log_weight),
        )
        unit = lax.rsqrt(inflation)[None]
        older, constant = state.regressors[: recent.size - size], state.regressors[-1:]
        return _State(
            level,
            jnp.concatenate([value, older, constant]),
            state.gains.at[step].set(gain * unit, mode="drop"),
            state.errors.at[step].set((value - centre) * unit, mode="drop"),
            result,
        )

    regressors = jnp.append(recent.ravel(), jnp.ones(1, dtype))
    blank = jnp.zeros((len(picks), draws), dtype)
    start = _State(
        jnp.full(draws, 0 if volatility is None else volatility.level, dtype),
        jnp.broadcast_to(regressors[:, None], (len(regressors), draws)),
        jnp.zeros((kept, len(regressors), draws), dtype),
        jnp.zeros((kept, size, draws), dtype),
        Simulation(blank, blank, blank, blank + jnp.inf, jnp.zeros(draws, dtype)),
    )
    stop = len(known) if every_step else width.largest(last)
    return lax.fori_loop(0, stop, advance, start).result


def offset_prior(dof: Scalar) -> tuple[Float[Array, " node"], Float[Array, " node"]]:
    """A grid for log s² less its level, and the nodes' log probabilities."""
    grid = jnp.asarray(_OFFSETS, dof.dtype)
    widths = jnp.asarray(jnp.gradient(grid))
    return grid, jax.nn.log_softmax(jnp.log(widths) - dof / 2 * (grid + jnp.exp(-grid)))


def _draw_offset(
    dof: Scalar, log_fit: Callable[[Array], Array], uniform: Float[Array, " draw"]
) -> tuple[Float[Array, " draw"], Float[Array, " draw"]]:
    """Draw log s² less its level, given a step's releases; also return their log likelihood."""
    grid, prior = offset_prior(jnp.asarray(dof, uniform.dtype))
    joint = prior[:, None] + log_fit(grid)
    top = joint.max(0)
    mass = jnp.tri(len(grid), dtype=grid.dtype) @ jnp.exp(joint - top[None])
    return grid[(mass[:-1] < (uniform * mass[-1])[None]).sum(0)], top + jnp.log(mass[-1])


def _split(scale: Float[Array, "variable variable"], seen: Bool[Array, " variable"]) -> _Split:
    order = jnp.argsort(~seen)
    back = jnp.argsort(order)
    factor = jnp.linalg.cholesky(scale[order][:, order])
    inverse = solve_triangular(factor, jnp.eye(len(seen), dtype=scale.dtype), lower=True)
    released = seen[order]
    return _Split(
        jnp.where(released[:, None], inverse[:, back], 0),
        jnp.where(released[None], factor[back], 0),
        jnp.where(released[None], 0, factor[back]),
    )


def _condition(
    split: _Split,
    surprise: Float[Array, "variable draw"],
    factors: Float[Array, "step variable draw"],
    count: Array | int,
) -> tuple[Array, Array, Array, Array]:
    """Condition a scale matrix S + Σ u u' on the released variables, one factor u at a time.

    Each of the first `count` factors is whitened out of the later ones and of the surprise, as in
    Potter's square-root filter. Returns the mean's shift, what is left of the factors, the
    Mahalanobis distance, and the log determinant relative to that of S.
    """
    units = split.whiten @ surprise
    regression = split.extend @ units

    def absorb(index: Array, carry: tuple[Array, ...]) -> tuple[Array, ...]:
        units, shift, factors, log_volume = carry
        factor = factors[index]
        white = split.whiten @ factor
        explained = split.extend @ white
        norm = jnp.sqrt(1 + (white**2).sum(0, keepdims=True))
        left, shrink = (factor - explained) / norm, 1 / (norm * (1 + norm))
        along = (white * units).sum(0, keepdims=True)
        overlap = (factors * (split.whiten.T @ white)[None]).sum(1, keepdims=True)
        later = jnp.arange(len(factors), dtype=index.dtype) > index
        overlap = jnp.where(later[:, None, None], overlap, 0)
        factors -= overlap * (shrink * explained + left / norm)[None]
        return (
            units - along * shrink * white,
            shift + along * left / norm,
            factors.at[index].set(left),
            log_volume + 2 * jnp.log(norm[0]),
        )

    start = (units, regression, factors, jnp.zeros(surprise.shape[1], surprise.dtype))
    units, shift, factors, log_volume = lax.fori_loop(0, count, absorb, start)
    return shift, factors, (units**2).sum(0), log_volume
