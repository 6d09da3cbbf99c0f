"""What every model is: prepare on the host, then fit and predict as pure functions."""

import abc
import datetime
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, NamedTuple

import equinox as eqx
import numpy as np
import pandas as pd
from jaxtyping import Array, ArrayLike, PRNGKeyArray, PyTree
from pydantic import Field

from jaxnow.data import Snapshot
from jaxnow.data.settings import Names, Span
from jaxnow.kernels.density import Predictive
from jaxnow.models.panel import Panel
from jaxnow.models.reasons import Reason
from jaxnow.models.settings import Configurable

if TYPE_CHECKING:
    from jaxnow.models.joint import JointModel

Refit = Literal["origin", "month", "quarter", "year"]
Extremes = Literal["off", "learn"] | tuple[Span, ...]
Restating = Literal["always", "yearly rates", "never"]
Draws = Annotated[int, Field(ge=2, le=1_000_000)]
Lags = Annotated[int, Field(ge=1, le=60)]


def extremes_under(errors: str | None) -> Extremes:
    """The `default_extremes` of a kind with the key `errors`: those set to Gaussian stay so."""
    return "off" if errors == "gaussian" else "learn"


class CannotForecast(Exception):
    """The snapshot does not allow a forecast. The message becomes that origin's status."""


class Cell(NamedTuple):
    """A value to forecast."""

    series: str
    period: int


@dataclass(frozen=True)
class Request:
    """What the engine asks of a model at one origin."""

    targets: tuple[str, ...]
    cells: tuple[Cell, ...]  # the targets' periods that are wanted and not yet visible
    horizons: tuple[int, ...]  # as configured: the same at every origin, so shapes can rest on them
    panels: Mapping[Cell, Panel] = field(default_factory=dict)  # others' forecasts, if it uses any
    many: bool = False  # whether it is one of so many that a task's speed counts, and not compiling

    def periods(self, target: str) -> list[int]:
        return [cell.period for cell in self.cells if cell.series == target]


@dataclass(frozen=True, eq=False)
class Task:
    """One sample to fit and one query to answer, as trees of padded NumPy arrays.

    Row i of the prediction forecasts `cells[i]`, as `shift[i] + scale[i] * row`; further rows are
    padding. Tasks with equal samples share one fit, and a task whose sample is None has no fit.
    """

    sample: PyTree[np.ndarray]
    query: PyTree[np.ndarray]
    period: int  # the sample's last period, from which the fit's key is made
    cells: tuple[Cell, ...]
    shift: Any = 0.0
    scale: Any = 1.0
    left_out: Mapping[str, Reason | str] = field(default_factory=dict)  # series, and why
    labels: Any = None  # what `densities` and `tables` need; it stays on the host
    method: str = "predict"  # the model's pure method that answers the query
    needs_float64: bool = False  # whatever the engine's precision, as finite differences do
    keeps_extras: bool = True  # whether its prediction's extras are stored and handed back


class Fit(NamedTuple):
    """What `Model.fit` learnt from one sample. `status` is a `jaxnow.kernels.Status`."""

    posterior: PyTree[Array]  # all that `predict` needs
    status: ArrayLike = 0
    report: Mapping[str, Array] | None = None  # small named arrays; scalars become diagnostics
    draws: Mapping[str, Array] | None = None  # named draws, with chain and draw as leading axes


class Prediction(NamedTuple):
    """What `Model.predict` answers, in the task's standard units."""

    density: Predictive | None  # a row for each cell
    status: ArrayLike = 0
    extras: Mapping[str, Array] | None = None  # further named arrays, such as path draws


class Model(Configurable):
    """A model's fields are its keys in the config, checked against their annotations.

    The fields here override the config's settings of the same names for one model.

    Attributes:
        targets: Which of the config's targets it forecasts; by default all.
        refit: How often a backtest estimates it: at each "origin", or each "month", "quarter" or
            "year".
        window: Estimate on the last so many periods of the target.
        sample_start: Estimate on the periods from this date on.
        extremes: "learn" finds extreme periods and gives them less weight, a list of periods and
            ranges leaves those out, and "off" does neither.
    """

    kind: ClassVar[str]
    # Keys that `fit` and `predict` never read. Models that differ only in them compile once.
    host_keys: ClassVar[tuple[str, ...]] = ()
    # Keys whose floats reach `fit` and `predict` as traced scalars. They, too, compile once.
    number_keys: ClassVar[tuple[str, ...]] = ()
    # Which targets are computed for it from their unknown parts (see `restating`). Its `prepare`
    # may do some of that itself, or it may be defined on the series as the user set them.
    restating: ClassVar[Restating] = "always"

    targets: Names | None = eqx.field(default=None, kw_only=True)
    refit: Refit | None = eqx.field(default=None, kw_only=True)
    window: Annotated[int, Field(ge=1)] | None = eqx.field(default=None, kw_only=True)
    sample_start: datetime.date | None = eqx.field(default=None, kw_only=True)
    extremes: Extremes | None = eqx.field(default=None, kw_only=True)

    @property
    def default_extremes(self) -> Extremes:
        """What holds if nobody sets `extremes`."""
        return "learn"

    @property
    def robust(self) -> bool:
        """Whether to learn extreme periods. Listed ones reach a model as gaps in `training`."""
        return self.extremes == "learn"

    def inputs(self) -> tuple[str, ...]:
        """The series that it reads besides the targets; by default its field `indicators`.

        "*" is every other series.
        """
        return tuple(vars(self).get("indicators", ()))

    def summed(self) -> tuple[str, ...]:
        """The series from which it adds up its target. All reach it as published, seasons too."""
        return ()

    def as_joint(self) -> "JointModel | None":
        """Itself, if it can give the joint distribution of its series."""
        return None

    def floats_held(self, snapshot: Snapshot, request: Request) -> float:
        """About how many numbers preparing or fitting one task holds at once, from sizes alone.

        A task too large for memory is then refused at once. Otherwise it is once compiled.
        """
        return 0

    def lanes(self, method: str) -> int:
        """How many tasks a CPU should take through "fit" or "predict" in one `vmap`."""
        return 1

    def optimised(self, method: str) -> bool:
        """Whether a CPU should optimise this method's machine code, which doubles its compile time.

        Where a task takes a few milliseconds either way, that pays only if there are many.
        """
        return True

    @abc.abstractmethod
    def prepare(self, snapshot: Snapshot, request: Request) -> Sequence[Task]:
        """Tasks that cover the request's cells.

        Raise `CannotForecast` for what this origin lacks, and `InputError` for a fault in the
        settings.
        """

    @abc.abstractmethod
    def fit(self, sample: Any, key: PRNGKeyArray) -> Fit:
        """Estimate on one sample."""

    @abc.abstractmethod
    def predict(self, posterior: Any, query: Any, key: PRNGKeyArray) -> Prediction:
        """Answer one query. The key is the same at every origin: fold each step's period in."""

    def densities(self, task: Task, prediction: Prediction) -> dict[Cell, Predictive]:
        """Each cell's forecast in its series' units. This runs on the host, on NumPy arrays."""
        if prediction.density is None:
            return {}
        weight, loc, scale, dof = prediction.density
        shifts, scales = (np.broadcast_to(x, len(task.cells)) for x in (task.shift, task.scale))
        return {
            cell: Predictive(
                weight[i], shifts[i] + scales[i] * loc[i], scales[i] * scale[i], dof[i]
            )
            for i, cell in enumerate(task.cells)
        }

    def table_task(self, task: Task, report: Mapping[str, np.ndarray]) -> Task | None:
        """Further work for the device that only `tables` needs. Its extras join the `report`.

        It is run for the fits that are shown, and so costs a backtest nothing at other origins.
        """
        return None

    def contributions(self, task: Task, prediction: Prediction) -> dict[Cell, dict[str, float]]:
        """For cells that it adds up from components: what each component adds to the mean.

        With those of the last two years' published periods, a yearly rate is split whole.
        """
        return {}

    def tables(self, task: Task, report: Mapping[str, np.ndarray]) -> dict[str, pd.DataFrame]:
        """A fit's named arrays as labelled tables of numbers, in the series' units."""
        return {}

    def fitted_values(
        self, task: Task, report: Mapping[str, np.ndarray], target: str
    ) -> pd.Series | None:
        """What a fit explains of a target within its sample, in its units, by period's number."""
        return None
