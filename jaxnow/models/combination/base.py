"""What `pool`, `synthesis` and `external` share: they work on forecasts, not on indicators."""

import abc
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Annotated, ClassVar

import equinox as eqx
import numpy as np
from jaxtyping import Float, Int
from pydantic import Field

from jaxnow.data import Observed, Snapshot
from jaxnow.data import periods as calendar
from jaxnow.data.periods import Frequency
from jaxnow.data.settings import Names, Span
from jaxnow.models.base import CannotForecast, Cell, Request, Task
from jaxnow.models.combining import Combination
from jaxnow.models.padding import ladder
from jaxnow.models.panel import MemberForecast, Panel, with_densities
from jaxnow.models.reasons import Reason

History = Annotated[int, Field(ge=0, le=2000, strict=True)] | Span
Discount = Annotated[float, Field(ge=0.5, le=1)]
_STEP = 16  # padded records are multiples of this


class Learning(Combination):
    """`history` is how many earlier periods it learns from, or the first of them."""

    history: History = eqx.field(default=40, kw_only=True)

    def learnt_periods(self, training: Observed, before: int) -> Int[np.ndarray, " time"]:
        periods = training.periods[training.periods < before]
        if isinstance(self.history, str):
            start = calendar.span(self.history)[0]
            return periods[calendar.last_day(training.frequency, periods) >= start]
        return periods[periods > periods.max(initial=calendar.EARLIEST) - self.history]

    def padded_length(self, length: int) -> int:
        if isinstance(self.history, str):
            return ladder(length, 5 * _STEP)
        return _STEP * max(-(-self.history // _STEP), 1)


@dataclass(frozen=True, eq=False)
class Record:
    """A panel as a combination can use it: on the calendar, and with densities only."""

    members: tuple[str, ...]
    current: tuple[MemberForecast | None, ...]
    frequency: Frequency
    last: int  # the period of the last row
    outcomes: Float[np.ndarray, " time"]  # NaN in a period that teaches nothing
    past: list[list[MemberForecast | None]]  # by period and member
    notes: dict[str, Reason]

    @classmethod
    def of(cls, panel: Panel, frequency: Frequency, period: int) -> "Record":
        """A member that has no density now is left out of the past as well."""
        members, now = tuple(sorted(panel.current)), with_densities(panel.current)
        current = tuple(now[name] for name in members)
        if not any(current):
            raise CannotForecast("none of its members gave a density")
        notes = {name: Reason.left_out("it gave no density") for name in members if not now[name]}
        rows = {}
        past = zip(
            panel.periods.tolist(),
            panel.outcomes.tolist(),
            map(with_densities, panel.past),
            strict=True,
        )
        for when, outcome, forecasts in past:
            if any(row := [now[name] and forecasts[name] for name in members]):
                rows[when] = (outcome, row)
        for index, name in enumerate(members):
            if now[name] and not all(row[index] for _, row in rows.values()):
                notes[name] = Reason.masked("its record has gaps or starts late")
        span = range(min(rows), max(rows) + 1) if rows else range(period, period)
        filled = [rows.get(when, (np.nan, [None] * len(members))) for when in span]
        outcomes = np.array([outcome for outcome, _ in filled], float)
        return cls(
            members, current, frequency, span.stop - 1, outcomes, [row for _, row in filled], notes
        )

    @property
    def active(self) -> np.ndarray:
        return np.array([forecast is not None for forecast in self.current])

    @property
    def labels(self) -> list[str]:
        periods = range(self.last - len(self.outcomes) + 1, self.last + 1)
        return [calendar.label(self.frequency, period) for period in periods]

    def table(
        self, figure: Callable[[MemberForecast, float], float]
    ) -> Float[np.ndarray, "time member"]:
        """A figure of each past forecast and its outcome; NaN where there was no forecast."""
        rows = [
            [figure(forecast, outcome) if forecast else np.nan for forecast in row]
            for outcome, row in zip(self.outcomes.tolist(), self.past, strict=True)
        ]
        return np.array(rows, float).reshape(len(rows), len(self.members))


class OfMembers(Learning):
    """A model of other models' forecasts. Its fit reports `weights`, by member's name."""

    host_keys: ClassVar[tuple[str, ...]] = ("members",)

    members: Annotated[Names, Field(min_length=1)] = eqx.field(kw_only=True)

    def combines(self) -> tuple[str, ...]:
        return self.members

    def prepare(self, snapshot: Snapshot, request: Request) -> list[Task]:
        tasks, fault = [], None
        for cell in request.cells:
            try:
                frequency = snapshot[cell.series].frequency
                record = Record.of(request.panels[cell], frequency, cell.period)
                tasks.append(self.task(record, cell, snapshot.training[cell.series]))
            except CannotForecast as error:
                fault = error
        if fault and not tasks:
            raise fault
        return tasks

    @abc.abstractmethod
    def task(self, record: Record, cell: Cell, target: Observed) -> Task:
        """The task for one cell, with `record` as its labels. `target` is the training sample."""

    def member_weights(self, task: Task, report: Mapping[str, np.ndarray]) -> dict[str, float]:
        record: Record = task.labels
        weights = np.where(record.active, report["weights"], 0)
        return dict(zip(record.members, weights.tolist(), strict=True))
