"""A joint model's mean and covariance of some cells, and the regressions that they imply."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from jaxtyping import Float

from jaxnow.engine.results import Job
from jaxnow.engine.runner import Engine
from jaxnow.kernels import Status
from jaxnow.kernels.gaussian.conditioning import Gaussian, solve
from jaxnow.models import CannotForecast, Cell, Prediction, Task
from jaxnow.models.padding import ladder

# Below this squared Mahalanobis length, surprises are too small to carry the Monte Carlo error.
_LEAST_SURPRISE = 0.01
_LEAST_CELLS = 32
MANY_SERIES = 256  # beyond these, a question about all of them at once costs more than the nowcast


def joint_task(job: Job, cells: Sequence[Cell], least: int = 0) -> Task:
    """A joint model's task for the values that these cells are computed from, or are.

    They are repeated up to a rung of the ladder from `least`, so that questions share a program.
    """
    if (model := job.model.as_joint()) is None:
        raise CannotForecast("it gives no joint distribution of its series")
    inner = job.restated.needed(cells)
    filler = inner[:1] * (ladder(len(inner), least) - len(inner)) if least else []
    return model.prepare_joint(job.restated.snapshot, job.restated.request, inner + filler)


def in_units(
    job: Job, task: Task, cells: Sequence[Cell], prediction: Prediction
) -> tuple[Float[np.ndarray, " cell"], Float[np.ndarray, "cell row"]]:
    """The shift and matrix that take the first rows of a `joint_task`'s answer to its cells."""
    assert prediction.extras is not None
    count = len(job.restated.needed(cells))
    shift, scale = (np.broadcast_to(x, len(task.cells))[:count] for x in (task.shift, task.scale))
    mean = shift + scale * np.mean(prediction.extras["mean"], 0)[:count]
    offset, matrix = job.restated.linear_map(cells, mean)
    return offset + matrix @ shift, matrix * scale


def moments(engine: Engine, job: Job, cells: Sequence[Cell]) -> Gaussian:
    """Ask a joint model, on the fit behind its nowcast. It may raise `CannotForecast`."""
    room = 2 * len(job.snapshot) if len(job.snapshot) <= MANY_SERIES else 0
    try:
        task = joint_task(job, cells, ladder(room, _LEAST_CELLS))
    except np.linalg.LinAlgError as error:
        raise CannotForecast(str(error)) from None
    task = replace(task, method="moments") if task.method == "joint" else task
    (result,) = engine.run([replace(job, tasks=[task])])
    _, code, extras = prediction = result.answers[0].prediction
    if (status := Status(int(np.asarray(code)))).failed or extras is None:
        raise CannotForecast(status.why)
    shift, matrix = in_units(job, task, cells, prediction)
    count = matrix.shape[1]
    mean = shift + matrix @ extras["mean"][0, :count]
    covariance = matrix @ extras["covariance"][0, :count, :count] @ matrix.T
    if not (np.isfinite(mean).all() and np.isfinite(covariance).all()):
        raise CannotForecast(Status.NOT_FINITE.why)
    return Gaussian(mean, covariance)


def weights(
    covariance: Float[np.ndarray, "1+release 1+release"],
    surprises: Float[np.ndarray, " release"],
    move: float,
) -> Float[np.ndarray, " release"]:
    """The regression of the first cell on all releases at once: Cov(y, x) Var(x)⁻¹.

    A mixture over parameters is not quite linear, and its forecasts carry Monte Carlo error. So
    the weights get the smallest correction, in the surprises' own metric, that gives `move`.
    """
    sides = np.column_stack([covariance[1:, 0], surprises])
    slopes, direction = solve(covariance[1:, 1:], sides).T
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
