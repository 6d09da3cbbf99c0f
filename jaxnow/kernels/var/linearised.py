"""An autoregression's forecast without simulation (Fuller and Hasza, 1981)."""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxnow.kernels import density
from jaxnow.kernels.var.conjugate import NormalInverseWishart
from jaxnow.kernels.var.predictive import CommonVolatility, offset_prior


def linearised(
    posterior: NormalInverseWishart,
    recent: Float[Array, " lag"],
    known: Float[Array, " step"],
    volatility: CommonVolatility | None = None,
) -> density.Predictive:
    """Each step's density, from the path's linear expansion in its shocks and coefficients.

    The mean iterates the estimated equation from `recent` (newest first), through the values in
    `known` that are not NaN. The first step is `simulate`'s exact predictive. All steps share one
    draw of the volatility factor, around the level that is expected for each.
    """

    def path(coefficients: Array, shocks: Array) -> Array:
        def step(lags: Array, inputs: tuple[Array, Array]) -> tuple[Array, Array]:
            value = coefficients[:-1] @ lags + coefficients[-1] + inputs[0]
            value = jnp.where(jnp.isnan(inputs[1]), value, inputs[1])
            return jnp.concatenate([value[None], lags[:-1]]), value

        return lax.scan(step, recent, (shocks, known))[1]

    def twice(*arguments: Array) -> tuple[Array, Array]:
        return (path(*arguments),) * 2

    (slopes, responses), mean = jax.jacfwd(twice, (0, 1), has_aux=True)(
        posterior.mean[:, 0], jnp.zeros_like(known)
    )
    factors, weights = jnp.ones((len(known), 1), known.dtype), jnp.ones(1, known.dtype)
    if volatility is not None:
        offsets, log_weights = offset_prior(volatility.dof)
        decay = volatility.persistence ** jnp.arange(len(known), dtype=known.dtype)
        weights = jnp.exp(log_weights)
        pushes = volatility.gain * (weights @ offsets) * (jnp.cumsum(decay) - 1)
        factors = jnp.exp((volatility.level * decay + pushes)[:, None] + offsets[None])
    inflation = responses**2 @ factors + ((slopes @ posterior.root) ** 2).sum(1, keepdims=True)
    scale = jnp.sqrt(posterior.scale[0, 0] * inflation / posterior.dof)
    loc = jnp.broadcast_to(mean[:, None], scale.shape)
    return density.mixture(loc, scale, posterior.dof, weights[None])
