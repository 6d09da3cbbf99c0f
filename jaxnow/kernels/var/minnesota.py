"""The hierarchical Minnesota prior of Giannone, Lenza and Primiceri (2015).

One SVD of the scaled regressors diagonalises the posterior for every tightness λ, so λ is
integrated on a grid and needs no Markov chain.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jax.nn import softmax
from jaxtyping import Array, ArrayLike, Float, Scalar

from jaxnow.kernels.tuning import width
from jaxnow.kernels.tuning.factorisations import ridge_svd
from jaxnow.kernels.var.conjugate import NormalInverseWishart, log_determinant

_MODE, _SD = 0.2, 0.4  # of λ's gamma prior
_GRID = 24
_LOG_RANGE = (-7.0, 2.0)


class Spectrum(NamedTuple):
    """A regression on a constant and scaled regressors, in the basis of their singular vectors."""

    basis: Float[Array, "slope slope"]  # from that basis to the regressors' own
    singular: Float[Array, " slope"]
    explained: Float[Array, "slope variable"]
    unexplained: Float[Array, "variable variable"]  # least-squares residual products + prior scale
    prior_mean: Float[Array, "slope variable"]
    x_mean: Float[Array, " slope"]
    y_mean: Float[Array, " variable"]
    mass: Scalar  # the rows' total weight


def minnesota_sd(scale: Float[Array, " variable"], lags: int, decay: ArrayLike = 1.0) -> Array:
    """Each slope's prior standard deviation at λ = 1, given the variables' residual scales."""
    lag = jnp.arange(1, lags + 1, dtype=scale.dtype)[:, None]
    return (1 / (lag**decay * scale[None])).ravel()


def spectrum(
    x: Float[Array, "row slope"],
    y: Float[Array, "row variable"],
    constant: Float[Array, " row"],
    prior_mean: Float[Array, "slope variable"],
    prior_sd: Float[Array, " slope"],
    prior_scale: Float[Array, "variable variable"],
) -> Spectrum:
    """Decompose a sample that has at least as many rows as slopes. A row of zeros is padding.

    `constant` is the intercept's regressor, whose prior is diffuse: 1 in a plain row, and the
    factor by which a weighted row was multiplied.
    """
    mass = constant @ constant
    x_mean, y_mean = constant @ x / mass, constant @ y / mass
    x = x - jnp.outer(constant, x_mean)
    y = y - jnp.outer(constant, y_mean) - x @ prior_mean
    left, singular, right = ridge_svd(x * prior_sd[None])
    explained = left.T @ y
    residual = y - left @ explained
    unexplained = prior_scale + residual.T @ residual
    basis = prior_sd[:, None] * right.T
    return Spectrum(basis, singular, explained, unexplained, prior_mean, x_mean, y_mean, mass)


def _scale(sample: Spectrum, tightness: Scalar) -> Float[Array, "variable variable"]:
    shrunk = sample.explained * lax.rsqrt(1 + (tightness * sample.singular) ** 2)[:, None]
    return sample.unexplained + shrunk.T @ shrunk


def posterior_at(sample: Spectrum, tightness: Scalar, dof: Scalar) -> NormalInverseWishart:
    """The posterior given λ. `dof` is the prior's degrees of freedom plus the observations."""
    sd = tightness * lax.rsqrt(1 + (tightness * sample.singular) ** 2)
    root = sample.basis * sd[None]
    slopes = sample.prior_mean + root @ ((sd * sample.singular)[:, None] * sample.explained)
    mean = jnp.concatenate([slopes, (sample.y_mean - sample.x_mean @ slopes)[None]])
    last_row = jnp.append(-sample.x_mean @ root, lax.rsqrt(sample.mass))
    root = jnp.concatenate([jnp.pad(root, ((0, 0), (0, 1))), last_row[None]])
    return NormalInverseWishart(mean, root, _scale(sample, tightness), dof)


def log_evidence(sample: Spectrum, tightness: Scalar, dof: Scalar, variables: ArrayLike) -> Scalar:
    """The log marginal likelihood, less terms without λ.

    `variables` and `dof` count only the variables in use, so that others can be masked by zeros.
    """
    volume = jnp.log1p((tightness * sample.singular) ** 2).sum()
    return -(variables * volume + dof * log_determinant(_scale(sample, tightness))) / 2


def tightness_nodes(
    sample: Spectrum, dof: Scalar, variables: ArrayLike, count: int = 8
) -> Float[Array, " count"]:
    """Equally likely values of λ that match the posterior mean and variance of log λ."""
    dtype = sample.singular.dtype
    ratio = (_MODE / _SD) ** 2
    shape = (2 + ratio + ((4 + ratio) * ratio) ** 0.5) / 2
    rate = shape**0.5 / _SD

    def log_posterior(log_tightness: Scalar) -> Scalar:
        tightness = jnp.exp(log_tightness)
        prior = shape * log_tightness - rate * tightness
        return prior + log_evidence(sample, tightness, dof, variables)

    def zoom(ends: Array, _: None) -> tuple[Array, tuple[Array, Array]]:
        grid = jnp.linspace(ends[0], ends[1], _GRID, dtype=dtype)
        height = width.each(log_posterior, grid)
        likely = height > height.max() - 10
        step = grid[1] - grid[0]
        low = grid.min(where=likely, initial=jnp.inf) - step
        return jnp.stack([low, grid.max(where=likely, initial=-jnp.inf) + step]), (grid, height)

    _, (grids, heights) = lax.scan(zoom, jnp.array(_LOG_RANGE, dtype), length=3)
    grid, mass = grids[-1], softmax(heights[-1])
    edges = jnp.arange(count + 1, dtype=dtype)[:, None] / count
    share = jnp.diff(jnp.clip(edges - (jnp.cumsum(mass) - mass)[None], 0, mass[None]), axis=0)
    centre = mass @ grid
    offsets = count * share @ (grid - centre)
    stretch = jnp.sqrt(mass @ (grid - centre) ** 2 / jnp.maximum(jnp.mean(offsets**2), 1e-30))
    return jnp.exp(centre + stretch * offsets)
