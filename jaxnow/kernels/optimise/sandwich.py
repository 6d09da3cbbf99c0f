"""Standard errors that survive a misspecified density (White, 1982).

Derivatives are central differences in float64. Exact second derivatives of a filter take longer
to compile than a whole backtest takes to run.
"""

from collections.abc import Callable
from itertools import combinations
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float

Estimate = Float[np.ndarray, "*shape value_then_gradient"]
"""A value followed by its gradient in the free parameters, so that linear maps carry both."""

_STEP = 1e-4
_FLAT = 1e-3  # curvature below which the likelihood says nothing of a direction
_ON_BOUND = 2e-3  # a parameter that moves this little with the free ones has reached a bound


class Sandwich(NamedTuple):
    parameters: Any  # a tree of `Estimate`s
    covariance: Float[np.ndarray, "free free"]
    unidentified: Float[np.ndarray, "free direction"]

    @classmethod
    def of(
        cls,
        evaluate: Callable[[np.ndarray], tuple[Any, Float[np.ndarray, " row"]]],
        point: Float[np.ndarray, " parameter"],
        free: Bool[np.ndarray, " parameter"],
        overlap: int = 0,
    ) -> "Sandwich":
        """H⁻¹ J H⁻¹ at a maximum. `evaluate` gives the parameters and each row's log-likelihood.

        Rows' scores are correlated over `overlap` lags in a direct regression, and J then has
        Bartlett weights.
        """
        steps = _STEP * np.eye(len(point))[free]
        centre = evaluate(point)
        up, down = ([evaluate(point + sign * step) for step in steps] for sign in (1, -1))

        def joined(value: np.ndarray, *moved: np.ndarray) -> Estimate:
            pairs = zip(moved[: len(steps)], moved[len(steps) :], strict=True)
            return np.stack([value, *((a - b) / (2 * _STEP) for a, b in pairs)], axis=-1)

        parameters, rows = jax.tree.map(joined, centre, *up, *down)
        bends = [(a[1] + b[1] - 2 * centre[1]).sum() for a, b in zip(up, down, strict=True)]
        hessian = np.diag(bends)
        for i, j in combinations(range(len(steps)), 2):
            ends = (evaluate(point + sign * (steps[i] + steps[j]))[1] for sign in (1, -1))
            both = np.sum(sum(ends) - 2 * centre[1])
            hessian[i, j] = hessian[j, i] = (both - bends[i] - bends[j]) / 2
        curvature, axes = np.linalg.eigh(np.nan_to_num(-hessian / _STEP**2))
        known = curvature > _FLAT
        influence = rows[:, 1:] @ (axes[:, known] / curvature[known]) @ axes[:, known].T
        covariance = influence.T @ influence
        for lag in range(1, overlap + 1):
            cross = (1 - lag / (overlap + 1)) * influence[lag:].T @ influence[:-lag]
            covariance += cross + cross.T
        return cls(parameters, covariance, axes[:, ~known])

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
