"""Standard errors that survive a misspecified density (White, 1982).

Derivatives are central differences in float64. Exact second derivatives of a filter take longer
to compile than a whole backtest takes to run.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxnow.kernels.tuning import width

Estimate = Float[np.ndarray, "*shape value_then_gradient"]
"""A value followed by its gradient in the free parameters, so that linear maps carry both."""

_STEP = 1e-4
_FLAT = 1e-3  # curvature below which the likelihood says nothing of a direction
_ON_BOUND = 2e-3  # a parameter that moves this little with the free ones has reached a bound


def derivatives(
    evaluate: Callable[[Array], Any], point: Float[Array, " parameter"]
) -> tuple[Any, Array]:
    """`evaluate` gives a named tuple, in which `objective` is each row's log-likelihood.

    The result has that tuple at the point, with each array as an `Estimate`, and the Hessian.
    """
    count = len(point)
    steps = _STEP * jnp.eye(count + 1, count, k=-1, dtype=point.dtype)  # the first is none

    def around(move: tuple[Array, Array]) -> tuple[Any, Array]:
        paths = width.each(lambda step: evaluate(point + move[0] * (move[1] + step)), steps)
        rises = (paths.objective[1:] - paths.objective[:1]).sum(1)
        return jax.tree.map(lambda part: part[0], paths), rises

    signs = jnp.repeat(jnp.array([1, -1], point.dtype), count + 1)
    moved = lax.map(around, (signs, jnp.concatenate([steps, steps])))
    paths, rises = jax.tree.map(lambda part: part.reshape(2, count + 1, *part.shape[1:]), moved)

    def joined(part: Array) -> Array:
        slopes = (part[0, 1:] - part[1, 1:]) / (2 * _STEP)
        return jnp.moveaxis(jnp.concatenate([part[0, :1], slopes]), 0, -1)

    return jax.tree.map(joined, paths), (rises[:, 1:] - rises[:, :1]).mean(0) / _STEP**2


class Sandwich(NamedTuple):
    covariance: Float[np.ndarray, "free free"]
    unidentified: Float[np.ndarray, "free direction"]

    @classmethod
    def of(
        cls,
        scores: Float[np.ndarray, "row free"],
        hessian: Float[np.ndarray, "free free"],
        overlap: int = 0,
    ) -> "Sandwich":
        """H⁻¹ J H⁻¹ at a maximum.

        Rows' scores are correlated over `overlap` lags in a direct regression, and J then has
        Bartlett weights.
        """
        curvature, axes = np.linalg.eigh(np.nan_to_num(-hessian))
        known = curvature > _FLAT
        influence = scores @ (axes[:, known] / curvature[known]) @ axes[:, known].T
        covariance = influence.T @ influence
        for lag in range(1, overlap + 1):
            cross = (1 - lag / (overlap + 1)) * influence[lag:].T @ influence[:-lag]
            covariance += cross + cross.T
        return cls(covariance, axes[:, ~known])

    def standard_error(self, estimate: Estimate) -> float:
        """By the delta method. It is NaN for what the data do not identify."""
        gradient = estimate[1:]
        if np.linalg.norm(gradient @ self.unidentified) > 0.1 * np.linalg.norm(gradient):
            return np.nan
        return float(np.sqrt(np.maximum(gradient @ self.covariance @ gradient, 0)))

    def fixed(self, value: float) -> Estimate:
        return np.append(value, np.zeros(len(self.covariance)))


def unless_on_bound(estimate: Estimate, unit: float = 1.0) -> Estimate:
    """Without a gradient on a bound, where a standard error has no meaning."""
    bound = np.abs(estimate[1:]).max() < _ON_BOUND * unit
    return np.append(estimate[0], np.where(bound, np.nan, estimate[1:]))
