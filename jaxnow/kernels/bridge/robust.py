"""Sizes and bounds that a few wild values cannot sway. None sorts, so all compile quickly."""

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Scalar

from jaxnow.kernels.tuning.small_matrices import safe_sqrt

REACH = 4.0  # standard deviations, beyond which a value is extreme
_MEAN_ROOT, _MEDIAN_SIZE = 0.822, 0.675  # E √|z| and the median of |z|, for a standard normal z


def typical_size(values: Float[Array, " row"], weight: Float[Array, " row"]) -> Scalar:
    """A standard deviation about zero, from the weighted mean of √|value|."""
    return (weight @ safe_sqrt(jnp.abs(values)) / weight.sum() / _MEAN_ROOT) ** 2


def size_of_others(
    values: Float[Array, "*row column"], seen: Bool[Array, "*row column"]
) -> Float[Array, "*row column"]:
    """For each standardised value, the typical size of the others seen in its row; 0 if none is."""
    count = seen.astype(values.dtype)
    roots = safe_sqrt(jnp.abs(values)) * count
    others = jnp.maximum(count.sum(-1, keepdims=True) - count, 1)
    return ((roots.sum(-1, keepdims=True) - roots) / others / _MEAN_ROOT) ** 2


def lone_excess(
    values: Float[Array, "*row column"], seen: Bool[Array, "*row column"]
) -> Float[Array, "*row column"]:
    """The part of each standardised value beyond `REACH` times the size of the others, or of 1."""
    limit = REACH * jnp.maximum(size_of_others(values, seen), 1)
    return values - jnp.clip(values, -limit, limit)


def median_size(values: Float[Array, "row value column"]) -> Float[Array, "row column"]:
    """A standard deviation about zero, from the median size of a small, even count of values."""
    size = jnp.abs(values)
    below = (size[:, None] < size[:, :, None]).sum(2)
    half = size.shape[1] // 2
    lower, upper = (jnp.where(below < rank, size, 0).max(1) for rank in (half, half + 1))
    return (lower + upper) / 2 / _MEDIAN_SIZE


def centre_and_spread(
    values: Float[Array, "row column"], seen: Bool[Array, "row column"], least: float
) -> tuple[Float[Array, " column"], Float[Array, " column"]]:
    """Each column's winsorised mean, and its standard deviation or `least` if that is more."""
    share = seen.astype(values.dtype)
    share /= jnp.maximum(share.sum(0, keepdims=True), 1)
    centre = (share * values).sum(0, keepdims=True)
    spread = ((share * safe_sqrt(jnp.abs(values - centre))).sum(0, keepdims=True) / _MEAN_ROOT) ** 2
    for _ in range(2):
        clipped = jnp.clip(values, centre - 3.5 * spread, centre + 3.5 * spread)
        centre = (share * clipped).sum(0, keepdims=True)
        spread = safe_sqrt((share * (clipped - centre) ** 2).sum(0, keepdims=True))
        spread = jnp.maximum(spread, least)
    return centre[0], spread[0]


def tamed(value: Array, before: Array, earlier: Array) -> Array:
    """A standardised value, cut off `REACH` beyond both zero and the two values before it.

    So a spike is not carried forward as a lag, while a climb or a new level is.
    """
    low = jnp.minimum(jnp.maximum(before, earlier), 0) - REACH
    high = jnp.maximum(jnp.minimum(before, earlier), 0) + REACH
    return jnp.clip(value, low, high)


def calm_weight(values: Float[Array, "row column"], seen: Bool[Array, "row column"]) -> Array:
    """1 for a row of standardised values, and less once their mean square passes `REACH`."""
    count = jnp.maximum(seen.sum(1), 1).astype(values.dtype)
    return REACH / jnp.maximum(jnp.where(seen, values**2, 0).sum(1) / count, REACH)


def correlation(
    weighted: Float[Array, "row column"], shrinkage: float = 0.0
) -> Float[Array, "column column"]:
    """The columns' correlation about zero, shrunk towards none. Missing values enter as zeros."""
    unit = weighted / jnp.sqrt((weighted**2).sum(0, keepdims=True) + 1e-12)
    identity = jnp.eye(unit.shape[1], dtype=bool)
    return jnp.where(identity, 1, (1 - shrinkage) * (unit.T @ unit))
