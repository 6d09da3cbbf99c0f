"""Gamma, Student-t and antithetic variates."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.typing import DTypeLike
from jaxtyping import Array, ArrayLike, Float, Float32, PRNGKeyArray

from jaxnow.kernels.tuning import width
from jaxnow.kernels.tuning.random_blocks import block, normal, turn

_ROUNDS = 12  # of a gamma variate on an accelerator; all fail with a chance below 3e-16


def antithetic_normal(
    key: PRNGKeyArray, shape: tuple[int, ...], dtype: DTypeLike
) -> Float[Array, "..."]:
    """Normals whose second half along the last axis mirrors the first."""
    half = normal(key, (*shape[:-1], -(-shape[-1] // 2)), dtype)
    return jnp.concatenate([half, -half], axis=-1)[..., : shape[-1]]


def student_t(uniform: Float32[Array, "2 ..."], dof: Float[Array, "..."]) -> Float32[Array, "..."]:
    """Bailey's (1994) polar form."""
    dof = dof.astype(np.float32)
    radius = jnp.sqrt(dof * jnp.expm1(-2 * jnp.log(uniform[0]) / dof))
    return radius * turn(uniform[1])[1]


def try_gamma(
    score: Float[Array, "..."],
    uniform: Float[Array, "..."],
    concentration: Float[Array, "..."],
    maybe_small: bool = False,
) -> Float[Array, "..."]:
    """One round of Marsaglia and Tsang (2000), in the normal score's dtype: a variate, or else -1.

    At least 95% stand. Whether one does is independent of a chain's state, so a Gibbs step that
    keeps its old value otherwise is still valid. A concentration below 1 needs `maybe_small`.
    """
    concentration = concentration.astype(score.dtype)
    small = (concentration < 1) & maybe_small
    d = jnp.where(small, concentration + 2 / 3, concentration - 1 / 3)
    cube = (1 + score * lax.rsqrt(9 * d)) ** 3
    margin = jnp.log(uniform) - score**2 / 2 - d * (1 - cube + jnp.log(cube))
    # Once accepted, the margin is the log of a fresh uniform, which a small concentration needs.
    boost = jnp.exp(margin * jnp.where(small, 1 / concentration, 0)) if maybe_small else 1
    return jnp.where(margin < 0, d * cube * boost, -1)


def gamma(
    key: PRNGKeyArray, concentration: ArrayLike, shape: tuple[int, ...] | None = None
) -> Float[Array, "..."]:
    """Gamma variates of unit rate, by the method of Marsaglia and Tsang (2000).

    `concentration` is their shape parameter a, and is broadcast to `shape`. The derivative is
    implicit (Figurnov, Mohamed and Mnih, 2018): a variate keeps its rank as a moves, so gradients
    of expectations are unbiased.
    """
    concentration = jnp.asarray(concentration, jnp.result_type(concentration, float))
    return _gamma(key, concentration if shape is None else jnp.broadcast_to(concentration, shape))


@jax.custom_jvp
def _gamma(key: PRNGKeyArray, concentration: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    shape, dtype = concentration.shape, concentration.dtype

    def tried(attempt: Array) -> Array:
        numbers = block(key, concentration.size, concentration.size, index=attempt)
        score, uniform = (part.reshape(shape).astype(dtype) for part in numbers)
        return try_gamma(score, uniform, concentration, maybe_small=True)

    def earlier(a: tuple[Array, Array], b: tuple[Array, Array]) -> tuple[Array, Array]:
        return width.select(a[0] < b[0], a, b)

    if width.is_wide():  # all rounds at once, or each would wait for the host
        rounds = jax.vmap(tried)(jnp.arange(_ROUNDS))
        ranks = jnp.where(rounds < 0, _ROUNDS, lax.broadcasted_iota(np.int32, rounds.shape, 0))
        rank, found = lax.reduce((ranks, rounds), (np.int32(_ROUNDS), dtype.type(0)), earlier, (0,))
        return jnp.where(rank < _ROUNDS, found, jnp.nan)

    def retry(state: tuple[Array, Array]) -> tuple[Array, Array]:
        attempt, found = state
        return attempt + 1, jnp.where(found < 0, tried(attempt), found)

    def unfinished(state: tuple[Array, Array]) -> Array:
        # The cap ends the loop when a NaN concentration rejects for ever.
        return width.largest(jnp.any(state[1] < 0)) & (state[0] < 40)

    _, found = lax.while_loop(unfinished, retry, (jnp.int32(0), jnp.full(shape, -1, dtype)))
    return jnp.where(found < 0, jnp.nan, found)


@_gamma.defjvp
def _(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    found = _gamma(*primals)
    return found, lax.random_gamma_grad(primals[1], found) * tangents[1]


def chi_square(
    key: PRNGKeyArray, dof: ArrayLike, shape: tuple[int, ...] | None = None
) -> Float[Array, "..."]:
    """χ² variates, as twice a `gamma` variate with concentration `dof` / 2.

    The degrees of freedom `dof` are broadcast to `shape`.
    """
    return 2 * gamma(key, jnp.asarray(dof) / 2, shape)
