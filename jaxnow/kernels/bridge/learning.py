"""Learning a bridge's settings, by gradient descent on its backtest's errors."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, PRNGKeyArray, Scalar

from jaxnow.kernels.bridge.backtesting import Cases, backtest
from jaxnow.kernels.bridge.learnt import Settings
from jaxnow.kernels.bridge.paths import DOF

SIGNED = {
    "correlation": 0.2,
    "crowding": 0.3,
    "focus": 0.5,
    "fade": 0.05,
    "own_lags": 0.1,
    "persistence": 0.2,
    "recent_share": 0.5,
    "noise_power": 0.5,
}
"""The settings that move by steps of this size. The others are positive, and move by factors."""

_KNEE = 1.5  # the error, in its usual sizes, from which the loss turns from square to straight
_RATE, _PULL = 0.06, 1.5e-3  # Adam's step, and the pull to the start for each squared step
_BAND_WEIGHT = 0.5  # of the log score, against the loss of the mean
_BLIND, _WRONG, _SHORT = 0.2, 0.1, 0.15  # shares of the cases that are made harder
_SHORT_SAMPLE = 28  # periods


def moved(start: Settings, steps: Settings) -> Settings:
    return Settings._make(
        value + SIGNED[name] * step if name in SIGNED else value * jnp.exp(step)
        for name, value, step in zip(Settings._fields, start, steps, strict=True)
    )


def _loss(mean: Array, variance: Array, outcome: Array, usual: Array) -> Scalar:
    """Huber's loss of the mean, and the log score of a Student-t about it."""
    huber = _KNEE**2 * (jnp.sqrt(1 + ((outcome - mean) / usual / _KNEE) ** 2) - 1)
    square = (outcome - lax.stop_gradient(mean)) ** 2 / (variance * (DOF - 2))
    score = (jnp.log(variance) + (DOF + 1) * jnp.log1p(square)) / 2
    return (huber + _BAND_WEIGHT * score).mean()


def _harder(cases: Cases, roles: int, key: PRNGKeyArray) -> Cases:
    """Some without their roles, some with wrong ones, and some with a short history."""
    first, second = jax.random.split(key)
    kind, length = jax.random.uniform(first, (2, len(cases.role), 1))
    wrong = jax.random.randint(second, cases.role.shape, 0, roles, cases.role.dtype)
    role = jnp.where(kind < _BLIND, 0, jnp.where(kind < _BLIND + _WRONG, wrong, cases.role))
    old = jnp.arange(cases.table.shape[1])[::-1] >= _SHORT_SAMPLE
    table = jnp.where(((length < _SHORT) & old[None])[..., None], jnp.nan, cases.table)
    return cases._replace(role=jnp.where(cases.role < 0, -1, role), table=table)


@partial(jax.jit, static_argnames=("steps", "batch"))
def learn(
    start: Settings,
    cases: Cases,
    outcomes: Float[Array, " case"],
    usual: Float[Array, " case"],
    weights: Float[Array, " case"],
    key: PRNGKeyArray,
    steps: int = 300,
    batch: int = 48,
) -> tuple[Settings, Float[Array, " step"]]:
    """The settings under which `backtest` does best on some `cases`, and each step's loss.

        loss = Huber((outcome − mean) / usual) − log Student-t₆(outcome | mean, variance) / 2

    with a slight pull to `start`. The `outcomes` and the errors' `usual` sizes are in each case's
    standard units. Each of Adam's `steps` draws a `batch` of cases by the `key`, in proportion to
    their `weights`, so 0 holds one out. Some lose their roles, get wrong ones or lose all but 28
    periods, so that the settings serve there too.
    """
    import optax  # here, since a forecast needs none of it and it is slow to load

    start = Settings._make(jnp.asarray(part, outcomes.dtype) for part in start)
    optimiser = optax.chain(
        optax.zero_nans(),
        optax.clip_by_global_norm(1.0),
        optax.adam(lambda step: _RATE * jnp.minimum(1, 2 * (1 - step / steps))),
    )

    def loss(at: Settings, key: PRNGKeyArray) -> Scalar:
        first, second = jax.random.split(key)
        drawn = jax.random.choice(first, len(weights), (batch,), p=weights / weights.sum())
        some = _harder(Cases._make(part[drawn] for part in cases), len(start.correlation), second)
        found = _loss(*backtest(moved(start, at), some), outcomes[drawn], usual[drawn])
        return found + _PULL * sum((part**2).sum() for part in at)

    def descend(state: tuple[Settings, Any], key: PRNGKeyArray) -> tuple[tuple, Scalar]:
        value, gradient = jax.value_and_grad(loss)(state[0], key)
        with jax.numpy_dtype_promotion("standard"):  # Adam counts its steps in integers
            update, memory = optimiser.update(gradient, state[1])
        return (optax.apply_updates(state[0], update), memory), value

    zero = jax.tree.map(jnp.zeros_like, start)
    (found, _), losses = lax.scan(
        descend, (zero, optimiser.init(zero)), jax.random.split(key, steps)
    )
    return moved(start, found), losses
