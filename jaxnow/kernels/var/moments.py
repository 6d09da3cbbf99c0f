"""The joint Gaussian of some values of a VAR's path, given its parameters and other values."""

import jax.numpy as jnp
from jax import lax
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jaxnow.kernels.random import chi_square
from jaxnow.kernels.tuning import width
from jaxnow.kernels.var.paths import moving_average, path
from jaxnow.kernels.var.predictive import CommonVolatility

_GROUP = 8
_WIDEST = 8.0  # the largest log s² above its level, as on the grid of `simulate`


def path_moments(
    coefficients: Float[Array, "regressor variable"],
    impact: Float[Array, "variable shock"],
    recent: Float[Array, "lag variable"],
    known: Float[Array, "step variable"],
    given: Int[Array, "given 2"],
    picks: Int[Array, "pick 2"],
    volatility: Float[Array, " step"] | None = None,
) -> tuple[Float[Array, " pick"], Float[Array, "pick shock"]]:
    """The picked values' mean, and their loadings on independent unit shocks.

    `picks` and `given` list (step, variable) pairs. The values of `known` at `given` are imposed
    jointly; a pair with a negative step is padding, and the others must be linearly independent.
    `impact` is any square root of Σ, and `volatility` multiplies each step's shocks. Only the
    listed rows of Waggoner and Zha's (1999) R are ever formed.
    """
    steps = len(known)
    free = path(coefficients, recent, jnp.zeros_like(known))
    responses = moving_average(coefficients[: recent.size], impact, steps)

    def loadings(cells: Array) -> Array:
        age = cells[:, :1] - jnp.arange(steps)[None]
        rows = jnp.where((age >= 0)[..., None], responses[jnp.maximum(age, 0), cells[:, 1:]], 0)
        rows = rows if volatility is None else rows * volatility[None, :, None]
        return rows.reshape(len(cells), -1)

    mean = free[picks[:, 0], picks[:, 1]]
    if not len(given):
        return mean, loadings(picks)
    real = given[:, 0] >= 0
    misses = jnp.where(real, (free - known)[given[:, 0], given[:, 1]], 0)
    # Most of `given` is padding. So a CPU takes it a few at a time, and stops after the last value.
    size = len(given) if width.is_wide() or len(given) % _GROUP else _GROUP

    def impose(group: Array | int, state: tuple[Array, Array]) -> tuple[Array, Array]:
        means, rows = state
        used, miss, seen = (lax.dynamic_slice_in_dim(x, group * size, size) for x in (real, *state))
        factor = jnp.linalg.cholesky(seen @ seen.T + jnp.diag(~used).astype(seen.dtype))
        whiten = solve_triangular(factor, jnp.eye(size, dtype=seen.dtype), lower=True)
        weights = (rows @ seen.T) @ whiten.T @ whiten
        return means - weights @ miss, rows - weights @ seen

    state = jnp.concatenate([misses, mean]), loadings(jnp.concatenate([given, picks]))
    if size == len(given):
        means, rows = impose(0, state)
    else:
        last = jnp.where(real, jnp.arange(len(given)), -1).max()
        means, rows = lax.fori_loop(0, width.largest(last) // size + 1, impose, state)
    return means[len(given) :], rows[len(given) :]


def draw_volatility(
    key: PRNGKeyArray,
    law: CommonVolatility,
    coefficients: Float[Array, "regressor variable"],
    impact: Float[Array, "variable shock"],
    recent: Float[Array, "lag variable"],
    known: Float[Array, "step variable"],
    given: Int[Array, "given 2"],
) -> Float[Array, " step"]:
    """Each step's common factor s, given the surprises up to that step. `given` is in step order.

    It is exact for the first step. A later surprise is booked wholly to its own step.
    """
    real = given[:, 0] >= 0
    mean, seen = path_moments(coefficients, impact, recent, known, given[:0], given)
    surprise = jnp.where(real, known[given[:, 0], given[:, 1]] - mean, 0)
    factor = jnp.linalg.cholesky(seen @ seen.T + jnp.diag(~real).astype(seen.dtype))
    member = (given[None, :, 0] == jnp.arange(len(known))[:, None]).astype(seen.dtype)
    distances = member @ solve_triangular(factor, surprise, lower=True) ** 2

    def step(level: Array, parts: tuple[Array, Array]) -> tuple[Array, Array]:
        distance, draw = parts
        offset = jnp.minimum(jnp.log((law.dof + distance * jnp.exp(-level)) / draw), _WIDEST)
        return law.persistence * (level + law.gain * offset), jnp.exp((level + offset) / 2)

    return lax.scan(step, law.level, (distances, chi_square(key, law.dof + member.sum(1))))[1]
