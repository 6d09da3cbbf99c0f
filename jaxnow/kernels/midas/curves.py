"""Positive lag weights that sum to one, and are smooth in a few parameters.

Each is a softmax, so weights and gradients stay finite for any finite parameters. `count`, which
may be traced, gives weight to the first so many lags only, for series padded to a common length.
"""

from typing import Literal

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from jaxnow.kernels.optimise.constraints import within

Curve = Literal["exp_almon", "beta"]

_LARGEST = 1e12  # far beyond where one lag takes all the weight, and far below overflow
CURVE_STARTS = ((0.0, 0.0), (-1.0, -0.5), (0.0, -1.5), (-1.5, 0.5), (1.0, -1.0), (-3.0, -3.0))
"""Free parameters to start from: flat, decaying, humped, steep, a late hump and an early one."""


def exp_almon(
    theta: Float[ArrayLike, " order"], lags: int, count: ArrayLike | None = None
) -> Float[Array, " lag"]:
    """Exponential Almon weights, which sum to one (Ghysels, Sinko and Valkanov, 2007).

        w[r] ∝ exp(θ₁ r + θ₂ r² + ...),  r = 0, 1, ..., lags − 1

    `theta` holds θ. Of the `lags`, only the first `count` get weight, and that number may be
    traced.
    """
    theta = _bounded(theta)
    lag = jnp.arange(lags, dtype=theta.dtype)
    exponent = jnp.zeros_like(lag)
    for coefficient in theta[::-1]:
        exponent = (exponent + coefficient) * lag
    return _normalised(exponent, lags if count is None else count)


def beta(
    shape: Float[ArrayLike, " 2"], lags: int, count: ArrayLike | None = None
) -> Float[Array, " lag"]:
    """Beta weights, which sum to one (Ghysels, Sinko and Valkanov, 2007).

        w[r] ∝ u^(a − 1) (1 − u)^(b − 1),  u = (r + ½) / count

    `shape` holds a and b. Midpoints avoid the ends, where the density is zero or infinite. Of the
    `lags`, only the first `count` get weight, and that number may be traced.
    """
    shape = _bounded(shape)
    count = jnp.asarray(lags if count is None else count, shape.dtype)
    point = jnp.minimum(jnp.arange(lags, dtype=shape.dtype) + 0.5, count - 0.5) / count
    exponent = (shape[0] - 1) * jnp.log(point) + (shape[1] - 1) * jnp.log1p(-point)
    return _normalised(exponent, count)


def _bounded(parameters: ArrayLike) -> Array:
    parameters = jnp.asarray(parameters)
    return jnp.clip(parameters.astype(jnp.result_type(parameters, float)), -_LARGEST, _LARGEST)


def _normalised(exponent: Float[Array, " lag"], count: ArrayLike) -> Float[Array, " lag"]:
    used = jnp.arange(len(exponent), dtype=exponent.dtype) < jnp.asarray(count, exponent.dtype)
    top = jax.lax.stop_gradient(exponent).max(where=used, initial=-jnp.inf)
    # XLA may work out the exponents twice, with different rounding, which must not reach exp.
    limit = 0.01 / jnp.finfo(exponent.dtype).eps
    weights = jnp.exp(
        jnp.where(used, (exponent - top) / jnp.maximum(jnp.abs(top) / limit, 1), -jnp.inf)
    )
    return weights / weights.sum()


def curve_parameters(
    curve: Curve, free: Float[Array, " 2"], count: ArrayLike
) -> Float[Array, " 2"]:
    """A curve's own parameters from two free ones: a tilt to old lags, and a bend to both ends.

    Zeros give flat weights. The free ones are nearly uncorrelated, mean the same for any number of
    lags, and are bounded about where a single lag takes all the weight.
    """
    if curve == "beta":
        return jnp.exp(within(jnp.stack([free[0] - free[1], -free[0] - free[1]]), 4.6))
    count = jnp.asarray(count, free.dtype)
    tilt, bend = within(3 * free, jnp.clip(4 * count, 12, 100))
    half = jnp.maximum(count - 1, 1) / 2
    return jnp.stack([(tilt - 2 * bend) / half, bend / half**2])


def curve_weights(
    curve: Curve, parameters: Float[Array, "indicator 2"], lags: int, counts: Array
) -> Float[Array, "indicator lag"]:
    """Each indicator's weights."""
    weights = beta if curve == "beta" else exp_almon
    return jax.vmap(lambda own, count: weights(own, lags, count))(parameters, counts)
