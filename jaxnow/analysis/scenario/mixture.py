"""Joint draws from an equally weighted mixture of Gaussians, which may be singular."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxnow.kernels.gaussian.host import balanced_normals, roots
from jaxnow.models import Prediction


class Mixture(NamedTuple):
    """The cells in their series' units. All scenarios move the same unconditional `draws`."""

    mean: Float[np.ndarray, "component cell"]
    root: Float[np.ndarray, "component cell cell"]
    draws: Float[np.ndarray, "component draw cell"]
    covariance: Float[np.ndarray, "cell cell"]  # the mean of the components'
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
        mean, root = shift + mean @ matrix.T, roots(covariance, resolution, scale)
        noise = balanced_normals(rng, len(mean), -(-count // (2 * len(mean))), size)
        average = scale * covariance.mean(0) * scale.T
        return cls(mean, root, mean[:, None] + noise @ root.mT, average, resolution)
