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
    """One SVD of the regression of `y` on `x`, which serves every tightness λ of the prior.

    A priori slope j of equation i is N(prior_mean[j, i], λ² prior_sd[j]² Σ[i, i]), and Σ is inverse
    Wishart (Giannone, Lenza and Primiceri, 2015).

    Args:
        x: The regressors without the constant, with no fewer rows than columns. Zeros are padding.
        y: The values that they explain.
        constant: The intercept's regressor, whose prior is diffuse: 1 in a plain row, and the
            factor by which a weighted row was multiplied.
        prior_mean: Of the slopes.
        prior_sd: Of each regressor's slopes, at λ = 1.
        prior_scale: Of Σ.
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


def _scale(sample: Spectrum, tightness: Scalar | float) -> Float[Array, "variable variable"]:
    shrunk = sample.explained * lax.rsqrt(1 + (tightness * sample.singular) ** 2)[:, None]
    return sample.unexplained + shrunk.T @ shrunk


def posterior_at(
    sample: Spectrum, tightness: Scalar | float, dof: Scalar | float
) -> NormalInverseWishart:
    """The posterior of a `sample` from `spectrum`, given the `tightness` λ.

    Along a singular value s, the variance is λ² / (1 + λ² s²). `dof` is the prior's degrees of
    freedom plus the observations. The constant comes last.
    """
    sd = tightness * lax.rsqrt(1 + (tightness * sample.singular) ** 2)
    root = sample.basis * sd[None]
    slopes = sample.prior_mean + root @ ((sd * sample.singular)[:, None] * sample.explained)
    mean = jnp.concatenate([slopes, (sample.y_mean - sample.x_mean @ slopes)[None]])
    last_row = jnp.append(-sample.x_mean @ root, lax.rsqrt(sample.mass))
    root = jnp.concatenate([jnp.pad(root, ((0, 0), (0, 1))), last_row[None]])
    return NormalInverseWishart(mean, root, _scale(sample, tightness), jnp.asarray(dof, mean.dtype))


def log_evidence(sample: Spectrum, tightness: Scalar, dof: Scalar, variables: ArrayLike) -> Scalar:
    """The log marginal likelihood, less terms without λ.

    `variables` and `dof` count only the variables in use, so that others can be masked by zeros.
    """
    volume = jnp.log1p((tightness * sample.singular) ** 2).sum()
    return -(variables * volume + dof * log_determinant(_scale(sample, tightness))) / 2


def tightness_nodes(
    sample: Spectrum, dof: Scalar | float, variables: ArrayLike, count: int = 8
) -> Float[Array, " count"]:
    """`count` equally likely values of λ, with the posterior mean and variance of log λ.

    λ's prior is a gamma with mode 0.2 and standard deviation 0.4 (Giannone, Lenza and Primiceri,
    2015). `sample` and `dof` are those of `posterior_at`. `variables` counts the equations in use,
    so that others can be masked by zeros.
    """
    dtype = sample.singular.dtype
    dof, variables = jnp.asarray(dof, dtype), jnp.asarray(variables, dtype)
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
