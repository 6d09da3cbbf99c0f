"""Forecasts of exogenous series. Each follows its own autoregression, so none moves another."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxnow.kernels import var
from jaxnow.kernels.tuning import width
from jaxnow.kernels.var import priors
from jaxnow.kernels.var.minnesota import minnesota_sd

LOOSE = 1e3  # a prior standard deviation that leaves a standardised coefficient to the data
_TIGHTNESS = 0.5


def autoregression_draws(
    key: PRNGKeyArray, series: priors.Regression, own_lag: Float[Array, " series"], count: int
) -> tuple[Float[Array, "series draw regressor"], Float[Array, "series draw"]]:
    """Draws of each series' coefficients and residual scale, under a loose Minnesota prior.

    `series` has a leading axis of series. The regressors are the lags, then the constant.
    """

    def one(parts: tuple[PRNGKeyArray, priors.Regression, Array]) -> tuple[Array, Array]:
        key, rows, mean = parts
        size, unit = rows.x.shape[1], jnp.ones(1, mean.dtype)
        sd = jnp.append(_TIGHTNESS * minnesota_sd(unit, size - 1), LOOSE)
        none = priors.Regression(rows.x[:0], rows.y[:0], 0 * rows.observations)
        prior = priors.Prior(mean * jnp.eye(size, 1, dtype=mean.dtype), sd[:, None], none)
        posterior = priors.conjugate_posterior(rows, prior, unit[None])
        draws = jax.vmap(var.draw_parameters, (0, None))(jax.random.split(key, count), posterior)
        return draws[0][..., 0], draws[1][:, 0, 0]

    return width.each(one, (jax.random.split(key, len(own_lag)), series, own_lag))
