"""The contract of models that work on others' forecasts, and not on indicators."""

import abc
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar

import numpy as np
from jaxtyping import Int

from jaxnow.data import Observed
from jaxnow.models.base import Model, Restating, Task

if TYPE_CHECKING:
    from jaxnow.data.dataset import Dataset
    from jaxnow.data.published import Published


class Combination(Model):
    """Its request holds a `Panel` for each cell: the others' forecasts, and their record."""

    restating: ClassVar[Restating] = "never"

    @abc.abstractmethod
    def learnt_periods(self, training: Observed, before: int) -> Int[np.ndarray, " time"]:
        """The earlier periods whose forecasts and outcomes it wants in a cell's panel."""

    @property
    def learns_midquarter(self) -> bool:
        """Whether a quarter's panel holds forecasts of its second month, whatever the origin's."""
        return False

    def combines(self) -> tuple[str, ...]:
        """Names or patterns of the config's models whose forecasts it needs."""
        return ()

    def check_members(self, members: Sequence[str]) -> None:
        """Raise `InputError` if its settings do not suit these, which its patterns stand for."""

    def member_weights(self, task: Task, report: Mapping[str, np.ndarray]) -> dict[str, float]:
        """The weight that a fit gave to each of them."""
        return {}


class Average(Combination):
    """Its mean is the sum of its members' means times their weights, and so is its news."""

    @abc.abstractmethod
    def fixed_weights(self, members: Sequence[str]) -> dict[str, float] | None:
        """The weights of these members, if they are known without learning from the past."""


class Relay(Combination):
    """It repeats forecasts from the file at `path`. Its panels have the one member "file"."""

    path: str

    @abc.abstractmethod
    def read(self, base: Path, dataset: "Dataset") -> "Published":
        """The whole file. The engine shows it only what was out at each origin."""
