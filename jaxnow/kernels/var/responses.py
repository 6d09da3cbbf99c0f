"""Impulse responses and forecast-error variance decompositions, for one draw of a VAR."""

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxnow.kernels.var.paths import moving_average


def cholesky_responses(
    slopes: Float[Array, "slope variable"],
    covariance: Float[Array, "variable variable"],
    steps: int,
    order: Int[Array, " variable"] | None = None,
) -> Float[Array, "step variable shock"]:
    """A VAR's responses to orthogonal shocks of one standard deviation (Sims, 1980).

    They run for so many `steps` from the impact, step 0, which is the Cholesky factor of the
    errors' `covariance`. `slopes` are the coefficients without the constant. On impact a shock
    moves its own variable and those after it in `order`. Variables and shocks keep their places in
    the result, whatever the order.
    """
    order = jnp.arange(len(covariance)) if order is None else order
    back = jnp.argsort(order)
    impact = jnp.linalg.cholesky(covariance[order][:, order])[back][:, back]
    return moving_average(slopes, impact, steps)


def generalised_responses(
    slopes: Float[Array, "slope variable"],
    covariance: Float[Array, "variable variable"],
    steps: int,
) -> Float[Array, "step variable shock"]:
    """The revision of a VAR's forecasts after a surprise of one sd in one variable.

    These are Pesaran and Shin's (1998) responses, which need no order: shock j's impact is column j
    of the errors' `covariance` over its standard deviation. `slopes` and `steps` are those of
    `cholesky_responses`.
    """
    return moving_average(slopes, covariance / jnp.sqrt(jnp.diag(covariance))[None], steps)


def variance_shares(
    responses: Float[Array, "step variable shock"],
) -> Float[Array, "step variable shock"]:
    """Each shock's share in the variance of the forecast errors up to each step.

        share[h, i, j] = Σ r[s, i, j]² / Σ Σ r[s, i, k]²,  over steps s ≤ h and shocks k

    The `responses` r must be to orthogonal shocks.
    """
    parts = jnp.cumsum(responses**2, axis=0)
    return parts / parts.sum(-1, keepdims=True)
