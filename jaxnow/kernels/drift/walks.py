"""Random walks and their parameters, interweaving both forms (Yu and Meng, 2011).

A walk's step size is nearly fixed by its path when it is small, and by its standardised path when
it is large. Updating it in both forms mixes well in either case (Bitto and Frühwirth-Schnatter,
2019).
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float, PRNGKeyArray

from jaxnow.kernels.random import gamma, normal, uniform

LEAST_SHARE = 1e-3  # of its prior scale: in float32 a smaller step would drown in the level


class WalkPrior(NamedTuple):
    """Normal starts and drifts, and half-normal standard deviations of the steps."""

    start_mean: Float[Array, " walk"]
    start_sd: Float[Array, " walk"]
    drift_sd: Float[Array, " walk"]  # 0 for no drift
    step_scale: Float[Array, " walk"]


class Walks(NamedTuple):
    path: Float[Array, "time walk"]
    drift: Float[Array, " walk"]
    step_sd: Float[Array, " walk"]

    @property
    def shocks(self) -> Float[Array, "time walk"]:
        """Each step in units of `step_sd`; 0 in the first period."""
        steps = (jnp.diff(self.path, axis=0) - self.drift[None]) / self.step_sd[None]
        return jnp.pad(steps, ((1, 0), (0, 0)))


def starting_walks(key: PRNGKeyArray, prior: WalkPrior, time: int) -> Walks:
    """Flat paths with scattered step sizes, so that chains start apart."""
    scatter = jnp.exp(0.5 * normal(key, prior.step_scale.shape, prior.step_scale.dtype))
    path = jnp.tile(prior.start_mean[None], (time, 1))
    return Walks(path, jnp.zeros_like(scatter), prior.step_scale * scatter / 2)


def draw_change(
    key: PRNGKeyArray,
    x: Float[Array, "time term"],
    errors: Float[Array, " time"],
    precision: Float[Array, " time"],
    distance: Float[Array, " term"],
    prior_sd: Float[Array, " term"],
) -> Float[Array, " term"]:
    """New regression coefficients less the present ones, which leave these `errors`.

    `distance` is the present ones less their prior mean. Working in changes keeps float32's digits.
    """
    scaled = x * prior_sd[None]
    weighted = (precision[:, None] * scaled).T
    factor = jnp.linalg.cholesky(weighted @ scaled + jnp.eye(len(prior_sd), dtype=x.dtype))
    score = weighted @ errors - distance / jnp.where(prior_sd > 0, prior_sd, 1)
    half = solve_triangular(factor, score, lower=True) + normal(key, score.shape, x.dtype)
    return prior_sd * solve_triangular(factor, half, lower=True, trans="T")


def interweave(
    key: PRNGKeyArray,
    prior: WalkPrior,
    walks: Walks,
    step_precision: Float[Array, "time walk"],
    effect: Callable[[Float[Array, "time walk"]], Float[Array, "time walk"]],
    errors: Float[Array, " time"],
    precision: Float[Array, " time"],
) -> Walks:
    """Update the drifts and step sizes given the paths, then given the standardised paths.

    The `errors` fall by the sum over walks of `effect(path)`, which is linear. A step's variance
    is step_sd² / `step_precision`, which is 0 in the first period and in the padding.
    """
    centred_key, change_key = jax.random.split(key)
    path, drift, step_sd = _centred(centred_key, prior, walks, step_precision)
    time = jnp.broadcast_to(jnp.arange(len(path), dtype=path.dtype)[:, None], path.shape)
    standard = (path - path[:1] - drift[None] * time) / step_sd[None]
    levers = (jnp.ones_like(path), time, standard)
    x = jnp.concatenate([effect(lever) for lever in levers], axis=1)
    distance = jnp.concatenate([path[0] - prior.start_mean, drift, step_sd])
    prior_sd = jnp.concatenate([prior.start_sd, prior.drift_sd, prior.step_scale])
    changes = draw_change(change_key, x, errors, precision, distance, prior_sd).reshape(3, -1)
    path += sum(change[None] * lever for change, lever in zip(changes, levers, strict=True))
    step_sd = jnp.maximum(jnp.abs(step_sd + changes[2]), LEAST_SHARE * prior.step_scale)
    return Walks(path, drift + changes[1], step_sd)


def _centred(key: PRNGKeyArray, prior: WalkPrior, walks: Walks, precision: Array) -> Walks:
    drift_key, gamma_key, accept_key = jax.random.split(key, 3)
    path, _, step_sd = walks
    dtype = path.dtype
    steps, precision = jnp.diff(path, axis=0), precision[1:]
    variance = prior.drift_sd**2 / (step_sd**2 + prior.drift_sd**2 * precision.sum(0))
    drift = variance * (precision * steps).sum(0)
    drift += step_sd * jnp.sqrt(variance) * normal(drift_key, drift.shape, dtype)
    # The proposal is the posterior under a flat prior, so only the half-normal decides.
    squares = (precision * (steps - drift[None]) ** 2).sum(0)
    count = (precision > 0).sum(0, dtype=dtype)
    proposal = jnp.sqrt(squares / 2 / gamma(gamma_key, (count - 1) / 2))
    log_uniform = jnp.log(uniform(accept_key, drift.shape, dtype))
    accept = log_uniform < (step_sd**2 - proposal**2) / (2 * prior.step_scale**2)
    return Walks(path, drift, jnp.where(accept & (proposal > 0), proposal, step_sd))
