"""One Gibbs update of the error variances, given the errors. It needs no tuning."""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, PRNGKeyArray, Scalar

from jaxnow.kernels.random import gamma, normal
from jaxnow.kernels.tuning import width
from jaxnow.kernels.tuning.random_blocks import block
from jaxnow.kernels.volatility import interweaving, omori, tails
from jaxnow.kernels.volatility.path import Readings
from jaxnow.kernels.volatility.process import State, Volatility

# An error of exactly zero, as in a rate that did not move, would drag h down without end.
_SMALLEST_SQUARE = 1e-10


def init(
    model: Volatility, errors: Float[Array, " time"], seen: Bool[Array, " time"] | None = None
) -> State:
    """A first state for a `model` of these `errors`: a flat variance that extremes hardly move.

    Its level is the mean of the squares that are `seen`, each cut off at six times that mean. Fat
    tails start by absorbing the extremes.
    """
    squares, seen = _squares(errors, seen)
    count = jnp.maximum(seen.sum(dtype=errors.dtype), 1)
    variance = squares.sum() / count
    for _ in range(4):
        variance = jnp.minimum(squares, 6 * variance).sum() / count
    level = jnp.where(variance > 0, jnp.log(variance), model.level_mean)
    if model.variance != "constant":
        level = jnp.where(model.level_sd > 0, level, model.level_mean)
    ratio = squares * jnp.exp(-level)
    inflation = jnp.where((ratio > 16) & (model.tails != "gaussian"), ratio, 1)
    persistence = {"constant": 0.0, "stochastic": 0.8, "random_walk": 1.0}[model.variance]
    step_sd = 0.0 if model.variance == "constant" else jnp.minimum(0.3, model.step_scale)
    scalars = (jnp.full_like(level, x) for x in (persistence, step_sd, tails.starting_tail(model)))
    return State(jnp.full_like(errors, level), inflation, level, *scalars)


def step(
    key: PRNGKeyArray,
    model: Volatility,
    state: State,
    errors: Float[Array, " time"],
    seen: Bool[Array, " time"] | None = None,
    repeats: int = 1,
) -> State:
    """One Gibbs update of the `state` of a `model`, given the `errors`. It needs no tuning.

    It joins the mixture of Omori and others (2007) to the interweaving of Kastner and
    Frühwirth-Schnatter (2014). Errors that are NaN or not `seen` tell nothing; h there is drawn
    from its own law. Beside a costly step for the mean, `repeats` are cheap, and φ and σ mix the
    better for them.
    """
    squares, seen = _squares(errors, seen)
    count = seen.sum(dtype=errors.dtype)

    def drawn(key: PRNGKeyArray) -> tuple[Array, ...]:
        key, tail_key = (key, key) if model.tails == "gaussian" else jax.random.split(key)
        # One call to the generator serves a whole update: each further call costs as much again.
        return key, tail_key, *block(key, errors.size + 7, errors.size + 5)

    def update(state: State, numbers: tuple[Array, ...]) -> tuple[State, None]:
        (key, tail_key, *variates), scaled = numbers, squares
        if model.tails != "gaussian":
            relative = squares * jnp.exp(-state.log_variance)
            tail, inflation = tails.update(tail_key, model, state.tail, relative, seen)
            state, scaled = state._replace(tail=tail, inflation=inflation), squares / inflation
        if model.variance != "constant":
            noise, uniform = (part.astype(errors.dtype) for part in variates)
            return _step_path(model, state, scaled, seen, count, noise, uniform), None
        shape = model.constant_shape + count / 2
        level = jnp.log((model.constant_rate + scaled.sum() / 2) / gamma(key, shape))
        # With nothing seen a vague prior would overflow, and nothing depends on the level.
        level = jnp.where(count > 0, level, state.level)
        return state._replace(level=level, log_variance=jnp.full_like(errors, level)), None

    if repeats == 1 or model.variance == "constant":
        return update(state, drawn(key))[0]
    numbers = jax.vmap(lambda index: drawn(jax.random.fold_in(key, index)))(jnp.arange(repeats))
    return lax.scan(update, state, numbers)[0]


def forecast(
    key: PRNGKeyArray, model: Volatility, state: State, steps: int, last: ArrayLike = -1
) -> Float[Array, " steps"]:
    """One draw of the variances, fat tails included, in the `steps` periods after index `last`.

        h[t] = μ + φ (h[t − 1] − μ) + σ N(0, 1)

    The parameters and the last h are those of the `state`, and the tails those of the `model`.
    """
    path_key, tail_key = jax.random.split(key)
    shocks = state.step_sd * normal(path_key, (steps,), state.level.dtype)
    shocks = shocks.at[:1].add(state.persistence * (state.log_variance[last] - state.level))
    deviations = width.recurrence(jnp.full(steps, state.persistence), shocks)
    return jnp.exp(state.level + deviations) * tails.simulate(tail_key, model, state.tail, steps)


def variance_ahead(
    key: PRNGKeyArray, model: Volatility, state: State, ahead: ArrayLike, count: int
) -> Float[Array, " count"]:
    """Independent draws of the variance `ahead` periods, which may be traced, after the last."""
    path_key, tail_key = jax.random.split(key)
    persistence, ahead = state.persistence, jnp.asarray(ahead, state.level.dtype)
    decay = jnp.abs(persistence) ** ahead * jnp.where(persistence < 0, 1 - 2 * (ahead % 2), 1)
    terms = ahead if model.variance == "random_walk" else (1 - decay**2) / (1 - persistence**2)
    shocks = state.step_sd * jnp.sqrt(terms) * normal(path_key, (count,), ahead.dtype)
    log_variance = state.level + decay * (state.log_variance[-1] - state.level) + shocks
    return jnp.exp(log_variance) * tails.simulate(tail_key, model, state.tail, count)


def parameters(model: Volatility, state: State) -> dict[str, Scalar]:
    """The scalars that this model samples, by name."""
    named = {"volatility_level": state.level}
    if model.variance == "stochastic":
        named["volatility_persistence"] = state.persistence
    if model.variance != "constant":
        named["volatility_step_sd"] = state.step_sd
    if model.tails != "gaussian":
        named["degrees_of_freedom" if model.tails == "student_t" else "outlier_chance"] = state.tail
    return named


def _squares(errors: Array, seen: Array | None) -> tuple[Array, Array]:
    seen = ~jnp.isnan(errors) if seen is None else seen & ~jnp.isnan(errors)
    return jnp.where(seen, errors, 0) ** 2, seen


def _step_path(
    model: Volatility,
    state: State,
    squares: Array,
    seen: Array,
    count: Scalar,
    noise: Array,
    uniform: Array,
) -> State:
    logs = jnp.log(squares + _SMALLEST_SQUARE)
    mean, precision = omori.draw_components(uniform[5:], logs - state.log_variance)
    readings = Readings(logs - mean - model.level_mean, jnp.where(seen, precision, 0))
    draw = interweaving.collapsed(
        model, readings, count, state.persistence, state.step_sd, uniform[:3], noise[6:]
    )
    draw = interweaving.interwoven(model, readings, draw, noise[:5], uniform[3:5])
    level = model.level_mean + draw.level
    path = level + draw.step_sd * draw.path
    return State(path, state.inflation, level, draw.persistence, draw.step_sd, state.tail)
