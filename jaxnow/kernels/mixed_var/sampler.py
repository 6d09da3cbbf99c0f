"""The Gibbs sampler of Schorfheide and Song (2015), overrelaxed, under a conjugate Minnesota prior.

Quarterly sums say little of the movements within a quarter. So the latent months and their
coefficients pin each other down, and a plain Gibbs sampler creeps along that ridge. Here each block
jumps to the far side of its conditional distribution, which carries the chain along it.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PRNGKeyArray, Scalar

from jaxnow.kernels.mixed_var.latent import draw_gaps, draw_latent
from jaxnow.kernels.mixed_var.parameters import update
from jaxnow.kernels.mixed_var.process import (
    Panel,
    Parameters,
    Prior,
    shocks,
)
from jaxnow.kernels.random import normal
from jaxnow.kernels.volatility import tails

_REFLECTION = -0.9  # the correlation of the standardised parameters with their last values
_AFRESH = 7  # sweeps from one independent draw of the latent months to the next
_DEGREES = (3.0, 4.0, 5.0, 6.0, 8.0, 12.0, 20.0, 40.0)


class State(NamedTuple):
    """Where the sampler stands: the VAR, and every month's values, latent ones included."""

    parameters: Parameters
    values: Float[Array, "time variable"]
    tightness: Scalar
    precision: Float[Array, " time"]  # each month's factor on Σ⁻¹
    dof: Scalar  # of the shocks, where they have fat tails
    sweeps: Int[Array, ""]  # made so far


def init(key: PRNGKeyArray, prior: Prior, panel: Panel) -> State:
    """A first state for a `panel`: the mean of the `prior`, and the panel's guesses.

    Each shock's scale is exp(N(0, 0.3²)), so that chains start apart.
    """
    dtype = panel.values.dtype
    scales = jnp.exp(0.3 * normal(key, prior.own_lag.shape, dtype))
    parameters = Parameters(prior.mean, jnp.diag(scales))
    tightness, dof = (jnp.asarray(x, dtype) for x in (prior.tightness or 0.2, 6.0))
    precision = jnp.ones(len(panel.values), dtype)
    return State(parameters, panel.values, tightness, precision, dof, jnp.int32(0))


def step(key: PRNGKeyArray, prior: Prior, panel: Panel, state: State) -> State:
    """One sweep of the sampler of Schorfheide and Song (2015), overrelaxed.

    From the `state`, it draws the latent months and the gaps of the `panel`, the shocks' tails, and
    then the VAR and its tightness under the `prior`.
    """
    latent_key, gap_key, tail_key, parameter_key = jax.random.split(key, 4)
    parameters, values, tightness, precision, dof, sweeps = state
    values = draw_latent(latent_key, parameters, panel, values, precision, sweeps % _AFRESH == 0)
    values = jnp.where(prior.active[None], values, 0)
    values = draw_gaps(gap_key, parameters, panel, values, precision)
    if prior.fat_tails:
        squares = jnp.where(panel.explained, (shocks(parameters, values) ** 2).sum(1), 0)
        months, size = (x.sum(dtype=values.dtype) for x in (panel.explained, prior.active))
        dof, factors = tails.student(tail_key, _DEGREES, squares, months, size)
        precision = 1 / factors
    weight = jnp.where(panel.explained, precision, 0)
    # Reflections would be slow to shed a start's distance from the posterior.
    reflection = jnp.where(sweeps < 2 * _AFRESH, 0, _REFLECTION).astype(values.dtype)
    parameters, tightness = update(
        parameter_key, prior, parameters, tightness, values, weight, reflection
    )
    return State(parameters, values, tightness, precision, dof, sweeps + 1)
