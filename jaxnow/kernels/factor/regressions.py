"""The regressions that the starting values, the M step and the Gibbs sweep share."""

import jax.numpy as jnp
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Bool, Float

from jaxnow.kernels.factor.panel import Parameters, Structure
from jaxnow.kernels.factor.system import products
from jaxnow.kernels.linalg import spectral_radius

LARGEST_ROOT = 0.999
LEAST_VARIANCE = 1e-4  # of a standardised series' own shocks, or one series could become a factor


def regress(
    precision: Float[Array, "equation term term"],
    score: Float[Array, "equation term"],
    free: Bool[Array, "equation term"],
    normals: Float[Array, "equation term"] | None = None,
) -> Float[Array, "equation term"]:
    """Solve each equation for its free terms; the others are zero. With normals, draw them."""
    eye = jnp.eye(score.shape[1], dtype=score.dtype)[None]
    # The ridge covers a regressor that is all zeros, and rounding in collinear ones.
    eps = jnp.finfo(score.dtype).eps
    precision = precision * (1 + 16 * eps * eye) + eps * eye
    lower = jnp.linalg.cholesky(jnp.where(products(free), precision, eye))
    half = solve_triangular(lower, jnp.where(free, score, 0)[..., None], lower=True)
    if normals is not None:
        half += jnp.where(free, normals, 0)[..., None]
    return solve_triangular(lower, half, lower=True, trans=1)[..., 0]


def lagged(factors: Float[Array, "time factor"], lags: int) -> Float[Array, "time lag*factor"]:
    """Lags one to `lags`, with zeros before the start."""
    return jnp.hstack([jnp.pad(factors[:-k], ((k, 0), (0, 0))) for k in range(1, lags + 1)])


def random_walks(structure: Structure, lags: int) -> Float[Array, "factor lag*factor"]:
    """The trends' part of the transition."""
    own = jnp.diag(structure.trends.astype(structure.trend_sd.dtype))
    return jnp.pad(own, ((0, 0), (0, (lags - 1) * len(own))))


def with_dynamics(
    parameters: Parameters, structure: Structure, moments: Float[Array, "term term"], count: Array
) -> Parameters:
    """With each block's stable VAR, from the second moments of the factors and their lags."""
    factors, lags, dtype = len(structure.linked), parameters.lags, moments.dtype
    past = jnp.broadcast_to(moments[factors:, factors:], (factors, lags * factors, lags * factors))
    slopes = regress(past, moments[:factors, factors:], jnp.tile(structure.linked, (1, lags)))
    shrink = jnp.minimum(LARGEST_ROOT / spectral_radius(slopes), 1)
    slopes *= jnp.repeat(shrink ** jnp.arange(1, lags + 1, dtype=dtype), factors)[None]
    errors = jnp.hstack([jnp.eye(factors, dtype=dtype), -slopes])
    covariance = jnp.where(structure.linked, errors @ moments @ errors.T / count, 0)
    floor = jnp.finfo(dtype).eps ** 0.75
    covariance += jnp.diag(jnp.where(structure.trends, structure.trend_sd**2, floor))
    return parameters._replace(
        transition=slopes + random_walks(structure, lags), impact=jnp.linalg.cholesky(covariance)
    )
