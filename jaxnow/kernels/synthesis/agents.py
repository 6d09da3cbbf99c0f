"""The agents' latent states given the regression: y = intercept + slopes'x + noise."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Float32

from jaxnow.kernels.random.variates import student_t
from jaxnow.kernels.tuning.small_matrices import dot

_GAUSSIAN = 1e3  # degrees of freedom that stand in for more; float32 gammas need the bound


class Agents(NamedTuple):
    """Each agent's density in each period: equally likely Student-t components.

    An agent with no say in a period has location and scale 0.
    """

    loc: Float[Array, "agent time component"]
    scale: Float[Array, "agent time component"]
    dof: Float[Array, "agent time component"]


def draw_agents(agents: Agents, uniform: Float32[Array, "3 agent time"]) -> Float[Array, "a t"]:
    """States from the agents' own densities."""
    chosen = (uniform[2] * agents.loc.shape[-1]).astype(jnp.int32)[..., None]
    parts = (jnp.broadcast_to(part, (*chosen.shape[:-1], part.shape[-1])) for part in agents)
    loc, scale, dof = (jnp.take_along_axis(part, chosen, -1, mode="clip")[..., 0] for part in parts)
    return loc + scale * student_t(uniform, jnp.minimum(dof, _GAUSSIAN)).astype(loc.dtype)


def gibbs_states(
    agents: Agents,
    stretch: Float[Array, "agent time"],
    slopes: Float[Array, "agent time"],
    rest: Float[Array, " time"],
    variance: Float[Array, " time"],
    normals: Float[Array, "agent time"],
) -> Float[Array, "agent time"]:
    """Standardised states (x − loc) / scale of single Student-t agents, given their stretches.

    `stretch` is φ^(−1/2) in the scale mixture, and `rest` is y less the intercept. The posterior
    covariance is the prior's less a term of rank one, whose square root is known.
    """
    loading = slopes * agents.scale[..., 0] * stretch
    total = variance + dot(loading, loading)
    surprise = rest - dot(slopes, agents.loc[..., 0])
    pull = surprise / total - dot(loading, normals) / (total + jnp.sqrt(total * variance))
    return stretch * (normals + loading * pull[None])


def stretch_shape(dof: Float[Array, "..."]) -> Float[Array, "..."]:
    return (jnp.clip(dof, 1, _GAUSSIAN) + 1) / 2


def gibbs_stretch(
    dof: Float[Array, "..."],
    standardised: Float[Array, "..."],
    old: Float[Array, "..."],
    gamma: Float[Array, "..."],
) -> Float[Array, "..."]:
    """φ^(−1/2) behind a Student-t value, where φ ~ Gamma((dof + 1) / 2, (dof + value²) / 2).

    `gamma` comes from `try_gamma`, with the shape that `stretch_shape` gives.
    """
    rate = (jnp.clip(dof, 1, _GAUSSIAN) + standardised**2) / 2
    return jnp.where(gamma < 0, old, jnp.sqrt(rate / jnp.abs(gamma)))


def metropolis_states(
    agents: Agents,
    states: Float[Array, "agent time"],
    slopes: Float[Array, "agent time"],
    rest: Float[Array, " time"],
    variance: Float[Array, " time"],
    uniform: Float32[Array, "4 agent time"],
) -> Float[Array, "agent time"]:
    """For any densities: each agent in turn proposes from its own, and the likelihood decides."""
    proposals, thresholds = draw_agents(agents, uniform[:3]), -2 * jnp.log(uniform[3])
    thresholds = thresholds.astype(states.dtype)
    residual, kept = rest - dot(slopes, states), []
    for old, new, slope, threshold in zip(states, proposals, slopes, thresholds, strict=True):
        moved = residual - slope * (new - old)
        accept = (moved**2 - residual**2) / variance < threshold
        residual = jnp.where(accept, moved, residual)
        kept.append(jnp.where(accept, new, old))
    return jnp.stack(kept)
