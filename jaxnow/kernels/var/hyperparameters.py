"""The posterior of a few positive hyperparameters, without a Markov chain.

Importance sampling on fixed Halton points adapts a Gaussian to the posterior of their logarithms.
No step accepts or rejects, so the result is a smooth function of the data.
"""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.nn import softmax
from jaxtyping import Array, Bool, Float, Scalar
from scipy.linalg import hadamard
from scipy.special import ndtri

from jaxnow.kernels.tuning import width

_NODES = 8
_ROUNDS = 8
_POINTS = 32  # in a round, for each hyperparameter
_BASES = (2, 3, 5, 7, 11)


def gamma_log_density(
    log_values: Float[Array, " value"], mode: Float[Array, " value"], sd: Float[Array, " value"]
) -> Scalar:
    """The log density of the logarithms of independent gamma variables, less a constant."""
    ratio = (mode / sd) ** 2
    shape = (2 + ratio + jnp.sqrt((4 + ratio) * ratio)) / 2
    return (shape * log_values - jnp.sqrt(shape) / sd * jnp.exp(log_values)).sum()


def hyperparameter_nodes(
    log_posterior: Callable[[Float[Array, " value"]], Scalar], start: Float[Array, " value"]
) -> tuple[Float[Array, "8 value"], Bool[Array, ""]]:
    """Equally likely points with the posterior's mean and covariance, and whether it was found.

    Everything is in logarithms. There may be up to five values.
    """
    size, dtype = len(start), start.dtype
    points = jnp.asarray(_normal_points(_POINTS * size, size), dtype)

    def adapt(state: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], tuple]:
        centre, proposal = state
        values = centre[None] + points @ jnp.linalg.cholesky(proposal).T
        height = width.each(log_posterior, values, most=_POINTS) + (points**2).sum(1) / 2
        weight = softmax(jnp.where(jnp.isfinite(height), height, -jnp.inf))
        centre = weight @ values
        covariance = (values - centre[None]).T @ (weight[:, None] * (values - centre[None]))
        # Where one point takes all the weight, the proposal narrows by steps and cannot collapse.
        unevenness = weight @ weight
        return (centre, 2 * covariance + unevenness * proposal / 2), (covariance, unevenness)

    first = (start, jnp.eye(size, dtype=dtype))
    (centre, _), (covariances, unevenness) = lax.scan(adapt, first, length=_ROUNDS)
    signs = jnp.asarray(hadamard(_NODES)[:, [1, 2, 4, 7, 3][:size]], dtype)
    root = jnp.linalg.cholesky(covariances[-1] + 1e-6 * first[1])
    return centre[None] + signs @ root.T, unevenness[-1] < 0.2


def _normal_points(count: int, size: int) -> Float[np.ndarray, "count size"]:
    index = np.arange(1, count // 2 + 1)[:, None, None]
    base, digit = np.array(_BASES[:size])[:, None], np.arange(8)
    half = ndtri((index // base**digit % base / base ** (digit + 1)).sum(-1))
    half = half @ np.linalg.inv(np.linalg.cholesky(half.T @ half / len(half))).T
    return np.concatenate([half, -half])
