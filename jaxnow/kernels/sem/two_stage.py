"""Two-stage least squares, for all equations at once."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float, PRNGKeyArray

from jaxnow.kernels.random import normal
from jaxnow.kernels.sem.system import System


class TwoStage(NamedTuple):
    """Each equation's two-stage least squares estimates, and what their errors rest on."""

    coefficients: Float[Array, "equation term"]
    covariance: Float[Array, "equation equation"]  # of the errors, divided by the count
    influence: Float[Array, "equation term row"]  # takes an equation's errors to its estimates'


def two_stage_least_squares(system: System, instruments: Float[Array, "row basis"]) -> TwoStage:
    """`instruments` is an orthonormal basis of the instruments, and may have columns of zeros."""
    projected = instruments.T @ system.rows

    def equation(left: Array, terms: Array, used: Array) -> tuple[Array, Array]:
        q, r = jnp.linalg.qr(
            jnp.concatenate([projected @ terms.T, jnp.diag(~used).astype(left.dtype)])
        )
        influence = solve_triangular(r, q[: len(projected)].T)
        return influence @ (projected @ left), influence @ instruments.T

    coefficients, influence = jax.vmap(equation)(system.left, system.terms, system.used)
    errors = system.errors(coefficients)
    return TwoStage(coefficients, errors.T @ errors / system.observations, influence)


def two_stage_draws(
    key: PRNGKeyArray, estimate: TwoStage, pairs: int
) -> tuple[Float[Array, "draw equation term"], Float[Array, "draw equation equation"]]:
    """Mirrored draws from the estimates' large-sample normal, and the errors' Cholesky factor."""
    impact = jnp.linalg.cholesky(estimate.covariance)
    errors = normal(key, (pairs, estimate.influence.shape[2], len(impact)), impact.dtype) @ impact.T
    moves = jnp.einsum("etr,dre->det", estimate.influence, errors)
    draws = estimate.coefficients[None] + jnp.concatenate([moves, -moves])
    return draws, jnp.broadcast_to(impact, (2 * pairs, *impact.shape))
