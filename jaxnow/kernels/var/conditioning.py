"""Gaussian conditioning: by SVD for any linear conditions, by one Cholesky for nested releases."""

import jax.numpy as jnp
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float, Scalar

from jaxnow.kernels.tuning import width
from jaxnow.kernels.tuning.factorisations import svd
from jaxnow.kernels.var.paths import path, shock_loadings


def condition_shocks(
    shocks: Float[Array, " shock"],
    restrictions: Float[Array, "condition shock"],
    targets: Float[Array, " condition"],
) -> tuple[Float[Array, " shock"], Scalar]:
    """Turn standard normal shocks into a draw given `restrictions @ shocks == targets`.

    Zero shocks give the conditional mean (Jarociński, 2010). Conditions may be redundant, or rows
    of zeros. The second result is the largest miss, in standard deviations: above rounding, the
    conditions conflict.
    """
    length = (restrictions**2).sum(1)
    length = jnp.sqrt(jnp.where(length > 0, length, 1))
    restrictions, targets = restrictions / length[:, None], targets / length
    rounding = max(restrictions.shape) * float(jnp.finfo(restrictions.dtype).eps)

    def by_svd(matrix: Array, gap: Array) -> Array:
        left, singular, right = svd(matrix)
        kept = singular > singular[0] * rounding
        return jnp.where(kept, left.T @ gap / jnp.where(kept, singular, 1), 0) @ right

    # Where conditions are redundant the SVD has no derivative, but the pseudo-inverse has.
    least = width.derived_as(lambda matrix, gap: jnp.linalg.pinv(matrix, rounding) @ gap, by_svd)
    shocks += least(restrictions, targets - restrictions @ shocks)
    return shocks, jnp.abs(restrictions @ shocks - targets).max()


def conditional_path(
    coefficients: Float[Array, "regressor variable"],
    impact: Float[Array, "variable variable"],
    recent: Float[Array, "lag variable"],
    shocks: Float[Array, "step variable"],
    weights: Float[Array, "condition step variable"],
    values: Float[Array, " condition"],
    exogenous: Float[Array, "step exogenous"] | None = None,
) -> tuple[Float[Array, "step variable"], Scalar]:
    """A VAR's path whose sums under `weights` equal `values`, and the largest miss.

    The conditions are imposed jointly (Waggoner and Zha, 1999), and may be redundant. A miss above
    rounding, in standard deviations, means that they conflict. `coefficients`, `recent` and
    `exogenous` are those of `path`, and `impact` is a square root of Σ. Standard normal `shocks`
    give a draw, and zeros the conditional mean.
    """
    free = path(coefficients, recent, jnp.zeros_like(shocks), exogenous).ravel()
    loadings = shock_loadings(coefficients[: recent.size], impact, len(shocks))
    loadings, weights = loadings.reshape(free.size, -1), weights.reshape(len(values), -1)
    drawn, miss = condition_shocks(shocks.ravel(), weights @ loadings, values - weights @ free)
    return (free + loadings @ drawn).reshape(shocks.shape), miss


def nested_updates(
    mean: Float[Array, " variable"],
    covariance: Float[Array, "variable variable"],
    values: Float[Array, " variable"],
) -> tuple[Float[Array, "release variable"], Float[Array, "release variable"]]:
    """Every variable's mean and variance after each release, with variables in release order.

    The variables are Gaussian, with this `mean` and `covariance` = L L′. Row k conditions on the
    first k `values`, so row 0 is the prior. Release k moves the means by column k of L times entry
    k of L⁻¹ (values − mean). Trailing values may be NaN.
    """
    factor = jnp.linalg.cholesky(covariance)
    seen = ~jnp.isnan(values)
    surprise = solve_triangular(factor, jnp.where(seen, values, mean) - mean, lower=True)
    columns = jnp.pad(jnp.where(seen[None], factor, 0).T, ((1, 0), (0, 0)))
    means = mean[None] + jnp.cumsum(columns * jnp.pad(surprise, (1, 0))[:, None], axis=0)
    return means, jnp.maximum(jnp.diag(covariance)[None] - jnp.cumsum(columns**2, axis=0), 0)
