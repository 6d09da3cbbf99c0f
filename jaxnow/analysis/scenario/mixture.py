"""Joint draws from an equally weighted mixture of Gaussians, which may be singular."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxnow.analysis.path.gaussian import balanced_normals
from jaxnow.models import Prediction


class Mixture(NamedTuple):
    """The cells in their series' units. All scenarios move the same unconditional `draws`."""

    mean: Float[np.ndarray, "component cell"]
    root: Float[np.ndarray, "component cell cell"]
    draws: Float[np.ndarray, "component draw cell"]
    resolution: float  # a share of a variance below this is rounding

    @classmethod
    def of(
        cls,
        prediction: Prediction,
        shift: Float[np.ndarray, " cell"],
        matrix: Float[np.ndarray, "cell row"],
        count: int,
        rng: np.random.Generator,
    ) -> "Mixture":
        """Of the cells `shift + matrix @ row`, with at least `count` draws."""
        assert prediction.extras is not None
        size, rows = matrix.shape
        mean = np.asarray(prediction.extras["mean"])[:, :rows]
        covariance = np.asarray(prediction.extras["covariance"], float)[:, :rows, :rows]
        resolution = max(8 * float(np.finfo(mean.dtype).eps), 1e-12)
        scale = np.linalg.norm(matrix, axis=1)[:, None]
        standard = matrix / np.where(scale > 0, scale, 1)
        if not np.array_equal(standard, np.eye(size)):
            covariance = standard @ covariance @ standard.T
        mean, root = shift + mean @ matrix.T, scale * _roots(covariance, resolution)
        noise = balanced_normals(rng, len(mean), -(-count // (2 * len(mean))), size)
        return cls(mean, root, mean[:, None] + noise @ root.mT, resolution)


def _roots(covariance: np.ndarray, resolution: float) -> np.ndarray:
    """Square roots with no part along an identity, which rounding would give 1e-8 of play."""
    variance = np.diagonal(covariance, axis1=1, axis2=2)
    free = variance > resolution**1.5
    sd = np.sqrt(np.where(free, variance, 0))
    inverse = free / np.where(free, sd, 1)
    correlation = covariance * inverse[:, None] * inverse[:, :, None]
    index = np.arange(sd.shape[1])
    correlation[:, index, index] = 1
    with suppress(np.linalg.LinAlgError):
        factor = np.linalg.cholesky(correlation)
        if factor[:, index, index].min() ** 2 > 1000 * resolution:
            return sd[:, :, None] * factor
    values, vectors = np.linalg.eigh(correlation)
    values = np.where(values > resolution * values[:, -1:], values, 0)
    # The symmetric root does not depend on the signs that the eigenvectors happen to get.
    return sd[:, :, None] * ((vectors * np.sqrt(values)[:, None]) @ vectors.mT)
