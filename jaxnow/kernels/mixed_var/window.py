"""The ragged edge and the future, as one Gaussian over the values that are not seen.

Only those values are unknowns, so the algebra does not grow with the companion form. The result is
their joint covariance, which scenarios and news need and a smoother does not give.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy.linalg import cho_solve, solve_triangular
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray, Scalar

from jaxnow.kernels.mixed_var.process import (
    LOOSE,
    Parameters,
    shock_filter,
    shocks,
)
from jaxnow.kernels.random import normal
from jaxnow.kernels.volatility.tails import student_factors

_ROUNDS = 5


class Window(NamedTuple):
    """Recent and coming months. Each unknown is a value's distance from its guess."""

    values: Float[Array, "time variable"]  # a guess wherever a value is not seen
    explained: Bool[Array, " time"]  # all but the first lags and the padding
    past: Bool[Array, " time"]  # up to the newest month that has a value
    unknown: Int[Array, "unknown 2"]  # month and variable; padding is in month -1
    sums: Float[Array, "sum unknown"]  # padding is zeros
    misses: Float[Array, " sum"]  # each seen sum, less that of the guesses
    picks: Float[Array, "pick unknown"]
    offsets: Float[Array, " pick"]  # each pick at the guesses


def window_moments(
    key: PRNGKeyArray, parameters: Parameters, window: Window, dof: Scalar | None = None
) -> tuple[Float[Array, " pick"], Float[Array, "pick pick"]]:
    """The mean and covariance of the picks of a `window`, given all that is seen in it.

    Under one draw of the `parameters`, the standardised shocks are e = e₀ + L u in the unknowns u,
    so u is Gaussian with precision L′L, and is then held to the seen sums. With `dof`, the moments
    are also given one draw of each month's Student-t factor, from a short chain.
    """
    (time, size), dtype = window.values.shape, window.values.dtype
    month, variable = window.unknown.T
    age = jnp.arange(time)[None] - month[:, None]
    enters = (age >= 0) & (age <= parameters.lags) & (month >= 0)[:, None]
    filters = shock_filter(parameters)[jnp.clip(age, 0, parameters.lags), variable[:, None]]
    loadings = jnp.where(enters[..., None], filters, 0).reshape(len(month), -1)
    at_guess = shocks(parameters, window.values).ravel()
    loose = jnp.where((month >= 0) & window.explained[month], 0, LOOSE**-2).astype(dtype)
    idle = (~window.sums.any(1)).astype(dtype)

    def solve(precision: Array, noise: Array) -> tuple[tuple[Array, Array], Array]:
        weighted = loadings * jnp.repeat(jnp.where(window.explained, precision, 0), size)[None]
        factor = jnp.linalg.cholesky(weighted @ loadings.T + jnp.diag(loose))
        sides = jnp.column_stack([-weighted @ at_guess, window.sums.T, window.picks.T])
        whitened = solve_triangular(factor, sides, lower=True)
        centre, sums, picks = whitened[:, 0], *jnp.split(whitened[:, 1:], [len(idle)], axis=1)
        gain = cho_solve((jnp.linalg.cholesky(sums.T @ sums + jnp.diag(idle)), True), sums.T).T
        centre += gain @ (window.misses - centre @ sums)
        free = picks - gain @ (sums.T @ picks)
        draw = centre + noise - gain @ (noise @ sums)
        draw = solve_triangular(factor, draw, lower=True, trans="T")
        return (window.offsets + centre @ picks, free.T @ free), at_guess + draw @ loadings

    if dof is None:
        return solve(jnp.ones(time, dtype), jnp.zeros_like(loose))[0]
    # A variable that is left out has shocks of exactly zero, and does not count.
    count = (parameters.coefficients != 0).any(0).sum(dtype=dtype)

    def improve(precision: Array, key: PRNGKeyArray) -> tuple[Array, tuple[Array, Array]]:
        noise_key, precision_key = jax.random.split(key)
        moments, errors = solve(precision, normal(noise_key, loose.shape, dtype))
        squares = jnp.where(window.past, (errors.reshape(time, size) ** 2).sum(1), 0)
        counts = jnp.where(window.past, count, 0)
        return 1 / student_factors(precision_key, dof, squares, counts), moments

    rounds = lax.scan(improve, jnp.ones(time, dtype), jax.random.split(key, _ROUNDS))[1]
    return jax.tree.map(lambda part: part[-1], rounds)
