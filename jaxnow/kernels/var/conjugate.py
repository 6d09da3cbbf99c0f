"""The normal-inverse-Wishart distribution for a multivariate regression Y = XB + E."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.linalg import solve_triangular
from jax.scipy.special import multigammaln
from jaxtyping import Array, Float, PRNGKeyArray, Scalar

from jaxnow.kernels.random import chi_square, normal


class NormalInverseWishart(NamedTuple):
    """Σ ~ IW(scale, dof) and vec(B) | Σ ~ N(vec(mean), Σ ⊗ root root')."""

    mean: Float[Array, "regressor variable"]
    root: Float[Array, "regressor regressor"]
    scale: Float[Array, "variable variable"]
    dof: Scalar


def log_determinant(matrix: Float[Array, "*batch n n"]) -> Float[Array, "*batch"]:
    return 2 * jnp.log(jnp.diagonal(jnp.linalg.cholesky(matrix), axis1=-2, axis2=-1)).sum(-1)


def update(
    prior: NormalInverseWishart, x: Float[Array, "time regressor"], y: Float[Array, "time variable"]
) -> NormalInverseWishart:
    """The posterior of B and Σ in `y` = `x` B + E, whose rows of E are N(0, Σ).

        V⁻¹ = V₀⁻¹ + x′x,  mean = V (V₀⁻¹ B₀ + x′y),  dof = dof₀ + T

    V is `root` times its transpose. The algebra is by QR, so the root of the `prior` may be
    singular.
    """
    size = prior.root.shape[1]
    design = jnp.concatenate([x @ prior.root, jnp.eye(size, dtype=x.dtype)])
    target = jnp.concatenate([y - x @ prior.mean, jnp.zeros((size, y.shape[1]), y.dtype)])
    q, r = jnp.linalg.qr(design)
    explained = q.T @ target
    residual = target - q @ explained
    root = solve_triangular(r, prior.root.T, trans="T").T
    scale = prior.scale + residual.T @ residual
    dof = jnp.asarray(prior.dof, scale.dtype) + len(y)
    return NormalInverseWishart(prior.mean + root @ explained, root, scale, dof)


def log_marginal_likelihood(
    prior: NormalInverseWishart, x: Float[Array, "time regressor"], y: Float[Array, "time variable"]
) -> Scalar:
    """log p(`y` | `x`), with B and Σ integrated over the `prior`.

    It is a matrix-variate Student-t density (Giannone, Lenza and Primiceri, 2015).
    """
    rows, variables = y.shape
    posterior = update(prior, x, y)
    scaled = x @ prior.root
    volume = log_determinant(scaled.T @ scaled + jnp.eye(scaled.shape[1], dtype=x.dtype))

    def log_mass(part: NormalInverseWishart) -> Scalar:
        half = jnp.asarray(part.dof, y.dtype) / 2
        return multigammaln(half, variables) - half * log_determinant(part.scale)

    return (
        log_mass(posterior) - log_mass(prior) - variables / 2 * (rows * math.log(math.pi) + volume)
    )


def draw_impact(
    key: PRNGKeyArray, scale: Float[Array, "variable variable"], dof: Scalar
) -> Float[Array, "variable variable"]:
    """The lower Cholesky factor of one inverse-Wishart draw, by Bartlett's decomposition."""
    size, dtype = len(scale), scale.dtype
    diagonal_key, lower_key = jax.random.split(key)
    dofs = dof - size + 1 + jnp.arange(size, dtype=dtype)
    bartlett = jnp.tril(normal(lower_key, (size, size), dtype), -1)
    bartlett += jnp.diag(jnp.sqrt(chi_square(diagonal_key, dofs)))
    return solve_triangular(bartlett, jnp.linalg.cholesky(scale).T, trans="T", lower=True).T


def draw_parameters(
    key: PRNGKeyArray, posterior: NormalInverseWishart
) -> tuple[Float[Array, "regressor variable"], Float[Array, "variable variable"]]:
    """One draw of B and of the lower Cholesky factor L of Σ, from a `posterior`.

    Σ comes from Bartlett's decomposition, and B = mean + root Z L′ for standard normals Z.
    """
    impact_key, mean_key = jax.random.split(key)
    factor = draw_impact(impact_key, posterior.scale, posterior.dof)
    noise = normal(mean_key, posterior.mean.shape, factor.dtype)
    return posterior.mean + posterior.root @ noise @ factor.T, factor
