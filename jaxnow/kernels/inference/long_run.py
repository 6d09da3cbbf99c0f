"""Newey and West's (1987) estimate of a long-run variance."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int, Scalar

from jaxnow.kernels.tuning import width

Count = int | Int[Array, ""]


def bartlett_products(scores: Float[Array, "time term"], lags: Count) -> Float[Array, "term term"]:
    """The sum of s_t s_u' weighted by 1 − |t − u| / (lags + 1). Padding must be zero."""
    return width.derived_as(_all_pairs, _near_pairs)(scores, lags)


def _all_pairs(scores: Array, lags: Count) -> Array:
    time = jnp.arange(len(scores), dtype=scores.dtype)
    weights = 1 - jnp.abs(time[:, None] - time[None]) / (jnp.asarray(lags, scores.dtype) + 1)
    return scores.T @ jnp.maximum(weights, 0) @ scores


def _near_pairs(scores: Array, lags: Count) -> Array:
    time = jnp.arange(len(scores))

    def add(lag: Array, nearby: Array) -> Array:
        weight = 1 - jnp.asarray(lag, scores.dtype) / (jnp.asarray(lags, scores.dtype) + 1)
        return nearby + weight * jnp.where(time[:, None] >= lag, scores[time - lag], 0)

    half = scores.T @ lax.fori_loop(1, lags + 1, add, scores / 2)
    return half + half.T


def long_run_variance(values: Float[Array, " time"], lags: Count) -> Scalar:
    """The variance of √T times the mean. Bartlett's weights keep it from being negative."""
    seen = ~jnp.isnan(values)
    count = seen.sum(dtype=values.dtype)
    centred = jnp.where(seen, values - jnp.nansum(values) / count, 0)
    return bartlett_products(centred[:, None], lags)[0, 0] / count
