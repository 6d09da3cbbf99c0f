"""The conjugate posterior of (B, Σ, λ) given all monthly values, and an overrelaxed move in it.

Given λ, a draw of (B, Σ) is a function of independent normals and chi variates (Bartlett's
decomposition). The move reads those off the present parameters, updates λ with them held, which
integrates B and Σ out, and reflects them through their centres (Adler, 1981).
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float, PRNGKeyArray, Scalar

from jaxnow.kernels.mcmc.reflection import reflected_chi_square
from jaxnow.kernels.mixed_var.process import Parameters, Prior, regressors
from jaxnow.kernels.tuning import width
from jaxnow.kernels.tuning.random_blocks import block

_TIGHTNESS_SHAPE, _TIGHTNESS_RATE = 1.0, 0.02  # of λ²'s inverse gamma; the median λ is 0.17


class _Posterior(NamedTuple):
    """The blocks of one Cholesky factor, with the coefficients in units of their prior."""

    tightness: Scalar
    precision_root: Float[Array, "regressor regressor"]
    explained: Float[Array, "regressor variable"]
    scale_root: Float[Array, "variable variable"]


def update(
    key: PRNGKeyArray,
    prior: Prior,
    old: Parameters,
    tightness: Scalar,
    values: Float[Array, "time variable"],
    weight: Float[Array, " time"],
    reflection: Scalar,
) -> tuple[Parameters, Scalar]:
    """New parameters and λ. A month's shocks have covariance Σ / `weight`; 0 leaves it out.

    `reflection` is the correlation of the new standardised parameters with the old ones.
    """
    (count, size), dtype = old.coefficients.shape, values.dtype
    numbers = block(key, (count + size) * size + 1, size + 1)
    noise, uniform = (part.astype(dtype) for part in numbers)
    # Taking the prior's mean out first keeps the digits of persistent series.
    x = regressors(values, prior.lags)
    rows = jnp.concatenate([x, values - x[:, :size] * prior.own_lag[None]], axis=1)
    products = (weight[:, None] * rows).T @ rows
    dofs = (weight > 0).sum(dtype=dtype) + 2 + jnp.cumsum(prior.active, dtype=dtype)

    posterior = _posterior(prior, products, tightness)
    bartlett = solve_triangular(old.impact, posterior.scale_root, lower=True)
    distance = (old.coefficients - prior.mean) / prior.sd(tightness)[:, None]
    distance = posterior.precision_root.T @ distance - posterior.explained
    normals = solve_triangular(old.impact, distance.T, lower=True).T

    if prior.tightness is None:
        slopes = prior.lags * prior.active.sum(dtype=dtype) ** 2
        other = _posterior(prior, products, tightness * jnp.exp(2.5 * noise[-1] / jnp.sqrt(slopes)))
        gain = _log_mass(prior, other, dofs[-1]) - _log_mass(prior, posterior, dofs[-1])
        posterior = width.select(jnp.log(uniform[-1]) < gain, other, posterior)

    fresh, rest = noise[:-1].reshape(count + size, size), jnp.sqrt(1 - reflection**2)
    normals = reflection * normals + rest * fresh[:count]
    squares, own = jnp.diag(bartlett) ** 2, jnp.diag(fresh[count:])
    squares = reflected_chi_square(squares, dofs, reflection, own, uniform[:-1])
    bartlett = jnp.tril(reflection * bartlett + rest * fresh[count:], -1)
    bartlett += jnp.diag(jnp.sqrt(squares))

    bartlett = jnp.where(
        prior.active[:, None] & prior.active[None], bartlett, jnp.eye(size, dtype=dtype)
    )
    impact = solve_triangular(bartlett, posterior.scale_root.T, lower=True, trans="T").T
    distance = posterior.explained + normals @ impact.T
    distance = solve_triangular(posterior.precision_root, distance, lower=True, trans="T")
    coefficients = prior.mean + prior.sd(posterior.tightness)[:, None] * distance
    used = jnp.append(jnp.tile(prior.active, prior.lags), True)[:, None] & prior.active[None]
    return Parameters(jnp.where(used, coefficients, 0), impact), posterior.tightness


def _posterior(prior: Prior, products: Array, tightness: Scalar) -> _Posterior:
    """Through cross-products, which cost a sweep far less than a QR."""
    count = len(products) - len(prior.active)
    scale = jnp.pad(prior.sd(tightness), (0, len(prior.active)), constant_values=1)
    identity = jnp.eye(len(scale), dtype=scale.dtype)
    factor = jnp.linalg.cholesky(products * jnp.outer(scale, scale) + identity)
    blocks = factor[:count, :count], factor[count:, :count].T, factor[count:, count:]
    return _Posterior(tightness, *blocks)


def _log_mass(prior: Prior, posterior: _Posterior, dof: Scalar) -> Scalar:
    """The marginal posterior of log λ, less a constant."""
    volume = prior.active.sum(dtype=dof.dtype) * jnp.log(jnp.diag(posterior.precision_root)).sum()
    misfit = dof * jnp.log(jnp.diag(posterior.scale_root)).sum()
    square = posterior.tightness**2
    return -volume - misfit - _TIGHTNESS_SHAPE * jnp.log(square) - _TIGHTNESS_RATE / square
