"""What all the methods share: weighted sums of the months are seen, and some of them are not."""

import numpy as np
from jaxtyping import Array, Bool, Float

from jaxnow.kernels.linalg import library

Vector = Float[Array | np.ndarray, " _"]
Matrix = Float[Array | np.ndarray, "_ _"]


def steps_in_a_period(periods: int, steps: int) -> int:
    if steps % periods:
        raise ValueError(
            f"{steps} months do not fill {periods} periods evenly. Cut the months to whole "
            "periods, or add a NaN total for a period that is not yet out."
        )
    return steps // periods


def precision(covariance: Matrix, seen: Bool[Array | np.ndarray, " period"]) -> Matrix:
    """The inverse of the seen periods' covariance, with zeros for the others."""
    xp, both = library(covariance, seen), seen[:, None] & seen[None]
    filled = xp.where(both, covariance, xp.eye(len(seen), dtype=covariance.dtype))
    return xp.where(both, xp.linalg.inv(filled), 0)


def spread(misses: Vector, weights: Matrix, variances: Vector) -> Vector:
    """The likeliest independent errors whose sums under `weights` are the `misses` not NaN."""
    xp = library(misses, weights, variances)
    cross, seen = weights * variances[None], ~xp.isnan(misses)
    return precision(cross @ weights.T, seen) @ xp.where(seen, misses, 0) @ cross
