"""y = f + error, with f ~ N(0, ξ R) and independent errors, by one Cholesky factor.

A row that is not seen gets a row of the identity, so it changes no result.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Bool, Float, Int, Scalar

from jaxnow.kernels.status import Status
from jaxnow.kernels.tuning.factorisations import upper_cholesky


class Factor(NamedTuple):
    """y's covariance ξ R + diag(noise) as `factorise` leaves it, for `predict` to reuse."""

    upper: Float[Array, "row row"]  # U, where U′U is y's covariance
    whitened: Float[Array, " row"]  # U⁻ᵀ y
    log_likelihood: Scalar

    @property
    def status(self) -> Int[Array, ""]:
        return Status.CHOLESKY_FAILED.unless(jnp.isfinite(self.log_likelihood))


def squared_distances(inputs: Float[Array, "row input"]) -> Float[Array, "row row"]:
    """‖x[i] − x[j]‖² for every pair of rows of the `inputs`.

    It is computed as ‖x[i]‖² + ‖x[j]‖² − 2 x[i]′x[j], so centre the inputs.
    """
    # XLA would fold a transpose into the product, which is then four times slower on a CPU.
    inputs = lax.optimization_barrier(inputs)
    lengths = (inputs**2).sum(1)
    return jnp.maximum(lengths[:, None] + lengths[None] - 2 * inputs @ inputs.T, 0)


def correlation(
    distances: Float[Array, "row row"], inverse_length: Scalar, seen: Bool[Array, " row"]
) -> Float[Array, "row row"]:
    """The squared-exponential correlations R = exp(−λ d² / 2).

    `distances` holds d², and `inverse_length` is λ. A row that is not `seen` is uncorrelated with
    the others. A nugget on the diagonal lets R be factorised.
    """
    between = jnp.where(seen[:, None] & seen[None], jnp.exp(-inverse_length / 2 * distances), 0)
    return jnp.where(jnp.eye(seen.size, dtype=bool), 1 + _nugget(distances), between)


def factorise(
    correlations: Float[Array, "row row"],
    signal_variance: Scalar,
    noise: Float[Array, " row"],
    y: Float[Array, " row"],
    seen: Bool[Array, " row"],
) -> Factor:
    """The Cholesky factor of the covariance of `y`, and its marginal likelihood.

        y ~ N(0, ξ R + diag(noise))

    ξ is the `signal_variance`, R the `correlations`, and `noise` holds the errors' variances. Rows
    that are not `seen` are left out. Read `status` before using the result.
    """
    diagonal = jnp.where(seen, signal_variance * (1 + _nugget(y)) + noise, 1)
    on_diagonal = jnp.eye(y.size, dtype=bool)
    upper = upper_cholesky(jnp.where(on_diagonal, diagonal[None], signal_variance * correlations))
    whitened = _whiten(upper, jnp.where(seen, y, 0))
    each = whitened**2 / 2 + jnp.log(jnp.diagonal(upper)) + jnp.log(2 * jnp.pi).astype(y.dtype) / 2
    return Factor(upper, whitened, -jnp.where(seen, each, 0).sum())


def draw_errors(
    factor: Factor,
    prior_draw: Float[Array, " row"],
    noise: Float[Array, " row"],
    normals: Float[Array, " row"],
    seen: Bool[Array, " row"],
) -> Float[Array, " row"]:
    """A posterior draw of y − f, by correcting a draw of f from its prior (Matheron's rule)."""
    errors = jnp.where(seen, jnp.sqrt(noise) * normals, 0)
    simulated = _whiten(factor.upper, jnp.where(seen, prior_draw + errors, 0))
    weights = solve_triangular(factor.upper.T, factor.whitened - simulated, lower=True, trans="T")
    return jnp.where(seen, errors + noise * weights, 0)


def predict(
    factor: Factor,
    distances: Float[Array, " row"],
    signal_variance: Scalar,
    inverse_length: Scalar,
    seen: Bool[Array, " row"],
) -> tuple[Scalar, Scalar]:
    """The mean and variance of f at a point with these squared `distances` from the rows.

        mean = k′K⁻¹y,  variance = ξ − k′K⁻¹k,  k = ξ exp(−λ d² / 2)

    The `factor` holds y's covariance K. The `signal_variance` ξ, the `inverse_length` λ and `seen`
    must be those that it was made with.
    """
    cross = jnp.where(seen, signal_variance * jnp.exp(-inverse_length / 2 * distances), 0)
    whitened = _whiten(factor.upper, cross)
    variance = signal_variance * (1 + _nugget(cross)) - whitened @ whitened
    return whitened @ factor.whitened, jnp.maximum(variance, 0)


def _whiten(upper: Float[Array, "row row"], vector: Float[Array, " row"]) -> Float[Array, " row"]:
    return solve_triangular(upper.T, vector, lower=True)


def _nugget(like: Array) -> float:
    return float(jnp.finfo(like.dtype).eps) ** 0.5
