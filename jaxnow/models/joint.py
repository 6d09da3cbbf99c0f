"""Models that give the joint distribution of any of their series, for scenarios and news."""

import abc
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import pandas as pd
from jaxtyping import PRNGKeyArray

from jaxnow.data import Observed, Snapshot
from jaxnow.models.base import Cell, Model, Prediction, Request, Task


class JointModel(Model):
    """A model that is linear and Gaussian, given its parameters."""

    # Whether its series obey exact identities, so that no draw of one may be adjusted by itself.
    has_identities: ClassVar[bool] = False

    def as_joint(self) -> "JointModel":
        return self

    @property
    def paths_wanted(self) -> int:
        """How many paths its settings ask a scenario to draw; 0 leaves that open."""
        return 0

    @property
    def without_data(self) -> tuple[str, ...]:
        """The series that it defines itself, which scenarios may name too."""
        return ()

    def modelled(self, snapshot: Snapshot, request: Request) -> dict[str, Observed]:
        """The series that cells may name, each at the frequency that the model uses for it."""
        return {name: seen.coarsened("M") for name, seen in snapshot.items()}

    @abc.abstractmethod
    def prepare_joint(self, snapshot: Snapshot, request: Request, cells: Sequence[Cell]) -> Task:
        """A task with method "joint", on the sample that `prepare` gives, so they share a fit.

        A cell is a period of a target or an indicator, at the frequency that the model uses for
        it. It may lie in the future, in the ragged edge or in a recent gap. A cell of a series
        that is left out raises `CannotForecast`. A model whose `predict` gives the extras of
        `joint`, with one component, may name that method, and so compile one program for both.
        """

    @abc.abstractmethod
    def joint(self, posterior: Any, query: Any, key: PRNGKeyArray) -> Prediction:
        """The cells, given all that is visible, as an equally weighted mixture of Gaussians.

        The extras are "mean" (component, cell) and "covariance" (component, cell, cell), with a
        component for each of some parameter draws. As for `predict`, the task's `shift` and
        `scale` give the series' units, and rows past its cells are padding.
        """

    def moments(self, posterior: Any, query: Any, key: PRNGKeyArray) -> Prediction:
        """`joint` as one Gaussian of the same mean and covariance, which is small to store."""
        return as_one_gaussian(self.joint(posterior, query, key))

    def prepare_responses(self, task: Task) -> Task | None:
        """A task for impulse responses on the same fit, if the model has them."""
        return None

    def response_frame(self, task: Task, extras: Mapping[str, Any]) -> pd.DataFrame:
        """The answer to `prepare_responses`, as rows of responses.csv."""
        raise NotImplementedError("a model with `prepare_responses` must define `response_frame`")


def as_one_gaussian(mixture: Prediction) -> Prediction:
    """By the law of total variance: the mean of the covariances, plus that of the means."""
    assert mixture.extras is not None
    means = mixture.extras["mean"]
    mean = means.mean(0, keepdims=True)
    between = (means - mean).T @ (means - mean) / len(means)
    covariance = mixture.extras["covariance"].mean(0) + between
    return mixture._replace(extras={"mean": mean, "covariance": covariance[None]})
