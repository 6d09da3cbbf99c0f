"""The Kalman filter, one reading at a time, with an exact diffuse start.

Taking readings singly (Koopman and Durbin, 2000) needs no factorisation, so gaps and singular noise
cost nothing.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Scalar

from jaxnow.kernels.state_space.system import (
    Filtered,
    Readings,
    Start,
    StateSpace,
    over_time,
    readings,
)
from jaxnow.kernels.tuning.small_matrices import outer, product, sandwich, short_scan


class Update(NamedTuple):
    """What one reading did, which is all that the smoother needs. Zeros if it was skipped."""

    surprise: Scalar
    precision: Scalar
    gain: Float[Array, " state"]
    # The terms in 1/κ and 1/κ² of a reading that met a diffuse state.
    precision_1: Scalar | None = None
    precision_2: Scalar | None = None
    gain_1: Float[Array, " state"] | None = None


class Pass(NamedTuple):
    """A forward pass. Whatever a caller does not use, the compiler does not compute."""

    filtered: Start
    updates: Update
    log_density: Float[Array, " time"]


def observe(prior: Start, reading: Readings, spread: Array) -> tuple[Start, Update, Scalar]:
    """Condition on one reading. `spread` is the state's variances before this period's readings."""
    design, noise, value, seen = reading
    eps = jnp.finfo(value.dtype).eps
    cross = product(prior.covariance, design)
    variance = jnp.maximum(product(design, cross), 0) + noise
    # A reading without error, of what is known already, has only rounding left for a variance.
    known = (noise == 0) & (variance <= 16 * eps * product(design**2, spread))
    used = seen & ~known
    surprise = jnp.where(seen, value - product(design, prior.mean), 0)
    if prior.diffuse is not None:
        wide_cross = product(prior.diffuse, design)
        wide_variance = product(design, wide_cross)
        wide = seen & (wide_variance > eps**0.75 * product(design**2, jnp.diag(prior.diffuse)))
        used &= ~wide

    safe = jnp.where(used, variance, 1)
    precision = jnp.where(used, 1 / safe, 0)
    gain = cross * precision
    covariance = prior.covariance - outer(cross, cross) * precision
    deviance = jnp.where(used, jnp.log(2 * math.pi * safe), 0) + surprise**2 * precision
    if prior.diffuse is None:
        posterior = Start(prior.mean + gain * surprise, covariance)
        return posterior, Update(surprise, precision, gain), -deviance / 2

    safe = jnp.where(wide, wide_variance, 1)
    precision_1 = jnp.where(wide, 1 / safe, 0)
    wide_gain = wide_cross * precision_1
    gain_1 = (cross - wide_gain * variance) * precision_1
    covariance += (
        outer(wide_gain, wide_gain) * variance - outer(cross, wide_gain) - outer(wide_gain, cross)
    )
    diffuse = prior.diffuse - outer(wide_cross, wide_cross) * precision_1
    # Rounding left in a resolved state would later pass for a diffuse one.
    alive = jnp.diag(diffuse) > eps**0.6 * jnp.diag(prior.diffuse)
    diffuse = jnp.where(alive[:, None] & alive[None], diffuse, 0)
    gain += wide_gain
    deviance += jnp.where(wide, jnp.log(2 * math.pi * safe), 0)
    update = Update(surprise, precision, gain, precision_1, -variance * precision_1**2, gain_1)
    return Start(prior.mean + gain * surprise, covariance, diffuse), update, -deviance / 2


def advance(state: Start, transition: Array, impact: Array, drift: Array | None) -> Start:
    """From one period to the next, whose fields these are."""
    mean = product(transition, state.mean)
    return Start(
        mean if drift is None else mean + drift,
        sandwich(transition, state.covariance) + product(impact, impact.T),
        None if state.diffuse is None else sandwich(transition, state.diffuse),
    )


def read_all(predicted: Start, now: Readings) -> Pass:
    """Condition on one period's readings."""

    def read(state: Start, reading: Readings) -> tuple[Start, tuple[Update, Scalar]]:
        state, update, log_density = observe(state, reading, jnp.diag(predicted.covariance))
        return state, (update, log_density)

    filtered, (updates, log_densities) = short_scan(read, predicted, now)
    return Pass(filtered, updates, log_densities.sum())


def forward(model: StateSpace, start: Start, data: Readings) -> Pass:
    def period(predicted: Start, now: tuple, *fields: Array) -> tuple[Start, Pass]:
        done = read_all(predicted, Readings(*fields[:2], *now))
        return advance(done.filtered, *fields[2:]), done

    following = [
        (x if x is None or x.ndim == rank else jnp.concatenate([x[1:], x[-1:]]), rank)
        for x, rank in ((model.transition, 2), (model.impact, 2), (model.drift, 1))
    ]
    return over_time(period, start, [(data.design, 2), (data.noise, 1), *following], data[2:])


def kalman_filter(model: StateSpace, start: Start, values: Float[Array, "time series"]) -> Filtered:
    """Each state's mean and covariance given the `values` up to its period. NaN is a gap.

    The `model` runs from its `start`, which may be exactly diffuse. Values are taken one at a time
    (Koopman and Durbin, 2000), so singular noise is fine.
    """
    done = forward(model, start, readings(model, values))
    mean, covariance, diffuse = done.filtered
    return Filtered(mean, covariance, done.log_density, diffuse)


def log_likelihood(model: StateSpace, start: Start, values: Float[Array, "time series"]) -> Scalar:
    """The log density of the `values` under a `model` and its `start`, by `kalman_filter`.

    After a diffuse start it is Durbin and Koopman's (2012) diffuse likelihood. A reading without
    error of something already known is skipped, not checked.
    """
    return forward(model, start, readings(model, values)).log_density.sum()
