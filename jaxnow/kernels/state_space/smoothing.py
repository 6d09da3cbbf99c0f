"""The state smoother and the state sampler.

The backward pass carries the score r and the information N of the later readings (de Jong, 1989).
It inverts no covariance, so singular ones are fine. After a diffuse start it also carries their
terms in 1/κ (Koopman and Durbin, 2000).
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxnow.kernels.random import normal
from jaxnow.kernels.state_space.filtering import Update, forward
from jaxnow.kernels.state_space.system import (
    Readings,
    Smoothed,
    Start,
    StateSpace,
    over_time,
    readings,
)
from jaxnow.kernels.tuning import stretches
from jaxnow.kernels.tuning.small_matrices import (
    ldl,
    outer,
    product,
    safe_sqrt,
    sandwich,
    short_scan,
    symmetric,
)


class Later(NamedTuple):
    score: Float[Array, " state"]
    information: Float[Array, "state state"]
    score_1: Float[Array, " state"] | None = None
    information_1: Float[Array, "state state"] | None = None
    information_2: Float[Array, "state state"] | None = None


def _undo(later: Later, reading: tuple[Array, Update]) -> tuple[Later, None]:
    """Step back over one reading."""
    design, (surprise, precision, gain, precision_1, precision_2, gain_1) = reading

    def pull(score: Array, own: Array) -> Array:
        return score + design * (own - product(gain, score))

    def push(information: Array, own: Array, coupling: Array | float = 0.0) -> Array:
        pulled = product(information, gain)
        side = outer(design, pulled + coupling)
        return information - side - side.T + outer(design, design) * (own + product(gain, pulled))

    score = pull(later.score, surprise * precision)
    information = push(later.information, precision)
    if later.score_1 is None:
        return Later(score, information), None

    assert gain_1 is not None and precision_1 is not None and precision_2 is not None
    assert later.information_1 is not None and later.information_2 is not None
    zeroth, first = product(later.information, gain_1), product(later.information_1, gain_1)
    own_2 = precision_2 + 2 * product(gain, first) + product(gain_1, zeroth)
    return Later(
        score,
        information,
        pull(later.score_1, surprise * precision_1 - product(gain_1, later.score)),
        push(later.information_1, precision_1 + 2 * product(gain, zeroth), zeroth),
        push(later.information_2, own_2, first),
    ), None


def _moments(state: Start, later: Later) -> tuple[Array, Array]:
    mean = state.mean + product(state.covariance, later.score)
    covariance = state.covariance - sandwich(state.covariance, later.information)
    if state.diffuse is not None:
        assert later.score_1 is not None
        assert later.information_1 is not None and later.information_2 is not None
        mean += product(state.diffuse, later.score_1)
        mixed = product(product(state.diffuse, later.information_1), state.covariance)
        covariance -= 2 * symmetric(mixed) + sandwich(state.diffuse, later.information_2)
    # A state that is known exactly must not get a negative variance from rounding.
    return mean, jnp.where(jnp.eye(len(mean), dtype=bool), jnp.maximum(covariance, 0), covariance)


def smooth(model: StateSpace, start: Start, data: Readings, after: Later | None = None) -> Smoothed:
    """`after` is what any readings beyond the last period say of its filtered state."""
    done = forward(model, start, data)

    def period(later: Later, now: tuple, design: Array, transition: Array) -> tuple:
        filtered, updates = now
        # The filtered covariance is smaller than the predicted one, so less cancels.
        moments = _moments(filtered, later)
        later, _ = short_scan(_undo, later, (design, updates), reverse=True)
        back = transition.T
        later = jax.tree.map(lambda x: (product if x.ndim == 1 else sandwich)(back, x), later)
        return later, moments

    vector, matrix = jnp.zeros_like(start.mean), jnp.zeros_like(start.covariance)
    nothing = Later(vector, matrix, *(() if start.diffuse is None else (vector, matrix, matrix)))
    fields = [(data.design, 2), (model.transition, 2)]
    mean, covariance = over_time(period, after or nothing, fields, done[:2], reverse=True)
    return Smoothed(mean, covariance, done.log_density.sum())


def _means(model: StateSpace, start: Start, data: Readings) -> Array:
    return smooth(model, start, data).mean


def kalman_smoother(
    model: StateSpace, start: Start, values: Float[Array, "time series"]
) -> Smoothed:
    """Each state's mean and covariance given all the `values`, and their log likelihood.

    The `model` runs from its `start`, which may be exactly diffuse. The backward pass is de Jong's
    (1989), and inverts no covariance. For covariances across periods, put lags in the state.
    """
    return smooth(model, start, readings(model, values))


def states_from_normals(
    model: StateSpace,
    start: Start,
    values: Float[Array, "time series"],
    start_normals: Float[Array, " state"],
    shock_normals: Float[Array, "time shock"],
    error_normals: Float[Array, "time series"],
    *,
    means: Callable[[StateSpace, Start, Readings], Array] = _means,
) -> Float[Array, "time state"]:
    """An exact draw of the states given the values, as a linear function of standard normals.

    It is the smoothed mean once the start, the drifts and the values have each been moved by a
    draw of their own noise. That equals the sampler of Durbin and Koopman (2002), but simulates no
    free path, which could explode. Under a `vmap` over the normals, draws share the covariances.
    """
    data = readings(model, values)
    lower, pivots = ldl(start.covariance)
    mean = start.mean + product(lower, safe_sqrt(pivots) * start_normals)
    drift = jax.vmap(product, (0 if model.impact.ndim == 3 else None, 0))(
        model.impact, shock_normals
    )
    if model.drift is not None:
        drift += jnp.broadcast_to(model.drift, drift.shape)
    errors = jnp.broadcast_to(safe_sqrt(data.noise), values.shape) * error_normals
    moved = data._replace(value=data.value + errors)
    return means(model._replace(drift=drift), start._replace(mean=mean), moved)


def draw_states(
    key: PRNGKeyArray, model: StateSpace, start: Start, values: Float[Array, "time series"]
) -> Float[Array, "time state"]:
    """One exact draw of all states of a `model`, given its `start` and all the `values`.

    It has the law of Durbin and Koopman's (2002) simulation smoother. For several draws, `vmap`
    over the key: they share the covariances.
    """

    def draw(key: PRNGKeyArray, model: StateSpace, start: Start, values: Array) -> Array:
        return states_from_normals(model, start, values, *normals_for(key, model, values))

    numbers = len(values) * start.covariance.size
    return stretches.one_by_one_if_long(draw, numbers)(key, model, start, values)


def normals_for(key: PRNGKeyArray, model: StateSpace, values: Array) -> tuple[Array, Array, Array]:
    """The standard normals of the start, of the shocks and of the errors."""
    (time, series), (state, shock) = values.shape, model.impact.shape[-2:]
    exact = model.noise is None and model.noise_covariance is None
    block = normal(key, (state + time * (shock + (0 if exact else series)),), values.dtype)
    first, shocks, errors = jnp.split(block, [state, state + time * shock])
    errors = jnp.zeros_like(values) if exact else errors.reshape(time, series)
    return first, shocks.reshape(time, shock), errors
