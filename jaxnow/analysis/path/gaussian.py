"""A joint model's mean and covariance of some cells, and the regressions that they imply."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxnow.engine.results import Job
from jaxnow.engine.runner import Engine
from jaxnow.kernels import Status
from jaxnow.models import CannotForecast, Cell
from jaxnow.models.padding import ladder

# Below this squared Mahalanobis length, surprises are too small to carry the Monte Carlo error.
_LEAST_SURPRISE = 0.01
_LEAST_CELLS = 32


class Gaussian(NamedTuple):
    """Cells in their series' units."""

    mean: Float[np.ndarray, " cell"]
    covariance: Float[np.ndarray, "cell cell"]

    @property
    def sd(self) -> Float[np.ndarray, " cell"]:
        return np.sqrt(np.maximum(np.diag(self.covariance), 0))


def moments(engine: Engine, job: Job, cells: Sequence[Cell]) -> Gaussian:
    """Ask a joint model, on the fit behind its nowcast. It may raise `CannotForecast`."""
    model, count = job.model.as_joint(), len(cells)
    if model is None:
        raise CannotForecast("it gives no joint distribution of its series")
    # Views, news and the days ahead all ask for as many cells, and so share one program.
    room = ladder(max(count, 2 * len(job.snapshot)), _LEAST_CELLS)
    try:
        task = model.prepare_joint(job.snapshot, job.request, [*cells, *cells[:1] * (room - count)])
    except np.linalg.LinAlgError as error:
        raise CannotForecast(str(error)) from None
    (result,) = engine.run([replace(job, tasks=[replace(task, method="moments")])])
    _, code, extras = result.answers[0].prediction
    if (status := Status(int(np.asarray(code)))).failed or extras is None:
        raise CannotForecast(status.message.removeprefix("failed: "))
    shift, scale = (np.broadcast_to(part, room)[:count] for part in (task.shift, task.scale))
    mean = shift + scale * np.asarray(extras["mean"], float)[0, :count]
    covariance = np.asarray(extras["covariance"], float)[0, :count, :count]
    if not (np.isfinite(mean).all() and np.isfinite(covariance).all()):
        raise CannotForecast(Status.NOT_FINITE.message.removeprefix("failed: "))
    return Gaussian(mean, covariance * np.outer(scale, scale))


def weights(
    covariance: Float[np.ndarray, "1+release 1+release"],
    surprises: Float[np.ndarray, " release"],
    move: float,
) -> Float[np.ndarray, " release"]:
    """The regression of the first cell on all releases at once: Cov(y, x) Var(x)⁻¹.

    A mixture over parameters is not quite linear, and its forecasts carry Monte Carlo error. So
    the weights get the smallest correction, in the surprises' own metric, that gives `move`.
    """
    sd = np.sqrt(np.maximum(np.diag(covariance)[1:], 0))
    sd = np.where(sd > 0, sd, 1.0)
    sides = np.column_stack([covariance[1:, 0], surprises]) / sd[:, None]
    solved = np.linalg.lstsq(covariance[1:, 1:] / np.outer(sd, sd), sides, rcond=1e-12)[0]
    slopes, direction = solved.T / sd
    if (length := direction @ surprises) < _LEAST_SURPRISE:
        return slopes
    return slopes + (move - slopes @ surprises) / length * direction


def neutral_value(
    slopes: Float[np.ndarray, " member"], expected: Float[np.ndarray, " member"]
) -> float:
    """What a pool expects of a release: the value x at which Σ slope·(x − expected) is zero.

    Where the members' slopes differ in sign, that may lie far from what any of them expects, and
    then the nearest of their expectations serves.
    """
    total = slopes.sum()
    value = slopes @ expected / total if total else expected.mean()
    return float(np.clip(value, expected.min(), expected.max()))


def balanced_normals(
    rng: np.random.Generator, components: int, pairs: int, size: int
) -> Float[np.ndarray, "component draw size"]:
    """Normals with mean zero in each component, and exactly unit covariance over them all."""
    half = rng.standard_normal((components * pairs, size))
    if len(half) > 2 * size:
        half = half @ np.linalg.inv(np.linalg.cholesky(half.T @ half / len(half))).T
    half = half.reshape(components, pairs, size)
    return np.concatenate([half, -half], axis=1)
