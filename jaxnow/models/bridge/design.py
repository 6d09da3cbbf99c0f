"""From a snapshot and some equations to the arrays of `jaxnow.kernels.bridge`."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxnow.data import Snapshot
from jaxnow.data import periods as calendar
from jaxnow.data.periods import MONTHS, PER_YEAR, Frequency
from jaxnow.kernels import bridge
from jaxnow.models.base import CannotForecast, Cell, Task
from jaxnow.models.bridge.panel import LARGE, MonthlyPanel
from jaxnow.models.padding import ladder, pad
from jaxnow.models.reasons import Reason


class Term(NamedTuple):
    """A regressor: an indicator or, at a lag, an equation's target."""

    series: str
    lag: int = 0  # in the target's periods
    mean: float = 0.0  # of its coefficient's prior, in the target's units for one of the series'
    penalty: float = 20.0  # see `kernels.bridge.Prior`; infinite fixes the coefficient
    focus: float = 0.0
    tempered: bool = False

    @property
    def label(self) -> str:
        return f"{self.series}(-{self.lag})" if self.lag else self.series


class Equation(NamedTuple):
    target: str
    terms: tuple[Term, ...]
    half_life: float = 15.0  # in years
    drift: float = 0.01  # a year's variance of the intercept, over that of a quarter's error


@dataclass(frozen=True, eq=False)
class Design:
    """Equations for targets of one frequency, on the indicators that can serve at an origin.

    The targets are series of the snapshot, so a model may add some of its own making first.
    """

    snapshot: Snapshot
    equations: tuple[Equation, ...]  # without the terms of indicators that are left out
    panel: MonthlyPanel
    left_out: Mapping[str, Reason]

    @classmethod
    def of(
        cls, snapshot: Snapshot, equations: Sequence[Equation], helpers: Sequence[str] = ()
    ) -> "Design":
        """`helpers` are series that enter no equation, but help to fill those that do."""
        targets = [equation.target for equation in equations]
        named = {term.series for equation in equations for term in equation.terms}
        panel = MonthlyPanel.of(snapshot, targets, sorted({*named, *helpers} - {*targets}))
        if not named <= (kept := {*panel.months, *targets}):
            equations = [
                one._replace(terms=tuple(term for term in one.terms if term.series in kept))
                for one in equations
            ]
        return cls(snapshot, tuple(equations), panel, panel.left_out)

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The panel's columns."""
        return tuple(self.panel.months)

    @cached_property
    def targets(self) -> list[str]:
        return [equation.target for equation in self.equations]

    @property
    def frequency(self) -> Frequency:
        return self.panel.frequency

    @property
    def last(self) -> int:
        return self.panel.last

    @cached_property
    def _places(self) -> dict[str, int]:
        """Each series' place in the panel's `units`."""
        return {name: place for place, name in enumerate([*self.names, *self.targets])}

    @cached_property
    def sample(self) -> bridge.Sample:
        spread, count, year = self.panel.units[1], len(self.names), PER_YEAR[self.frequency]
        size = self.panel.size
        index, lag, mean, penalty, focus, tempered = _terms(self.equations, (*self._places,), size)
        column = np.where(index < count, index, index - count + size)
        drift = np.array([equation.drift for equation in self.equations]) * 4 / year**2
        mean = mean * spread[index] / spread[count:, None]
        prior = (1.0 * penalty, 1.0 * focus, drift)
        panel, targets = self.panel.sample
        parts = (
            panel,
            np.asarray((self.last + 1) * MONTHS[self.frequency] % 12),
            self.panel.layout,
            targets,
            bridge.Terms._make((column, lag, mean, tempered)),
            bridge.Prior._make(prior),
            np.array([equation.half_life * year for equation in self.equations], float),
        )
        return bridge.Sample._make(parts)

    def task(self, cells: Sequence[Cell], method: str = "predict", room: int = 4) -> Task:
        """The task that picks these periods of the targets and indicators, with `room` for more."""
        width, year = MONTHS[self.frequency], PER_YEAR[self.frequency]
        for name in sorted({cell.series for cell in cells} - self._places.keys()):
            raise CannotForecast(f"'{name}' is {self.left_out.get(name, 'not one of its series')}")
        strides = {name: MONTHS[seen.series.frequency] for name, seen in self.panel.months.items()}
        ends = [(cell.period + 1) * strides.get(cell.series, width) - 1 for cell in cells]
        lags = max((term.lag for one in self.equations for term in one.terms), default=0)
        # Back far enough for each lag, with the values that tame it, and for a stale indicator.
        back = max(max(lags, 1) + 3, (max(strides.values(), default=1) * 2 + 12) // width)
        first = min(self.snapshot.training[name].last for name in self.targets) + 1 - back
        first = max(first, self.last + 1 - back - 2 * year)
        if min(ends, default=np.inf) < (first + 1) * width:
            early = cells[int(np.argmin(ends))].series
            raise CannotForecast(f"the period of '{early}' lies too far back to be filled in")
        latest = max([calendar.month_of(self.snapshot.origin), *ends]) // width
        count = ladder(latest + 1 - first, 4 * math.ceil((back + 2 * year) / 4), rungs=2)

        panel, open_share, targets = self.panel.edge(first, count)
        index = np.array([self._places[cell.series] for cell in cells], int)
        equation = index - len(self.names)
        month = np.array(ends, int) - first * width
        picks = np.where(
            equation < 0,
            month * self.panel.size + index,
            panel.size + month // width * len(self.targets) + equation,
        )
        edge = (
            panel,
            open_share,
            np.asarray(first * width % 12),
            targets,
            np.arange(first, first + count) > self.last,
            pad(picks, ladder(len(picks), room if method == "predict" else 64)),
        )
        shift, scale = (part[index] for part in self.panel.units)
        query = bridge.Edge._make(edge)
        return Task(
            self.sample, query, self.last, tuple(cells), shift, scale, self.left_out, self, method
        )

    def coefficients(self, report: Mapping[str, np.ndarray], target: str) -> pd.DataFrame:
        """Each term's coefficient now, in the target's units for one of the aggregated series'."""
        row = self.targets.index(target)
        terms, spread = self.equations[row].terms, self.panel.units[1]
        units = spread[self._places[target]] / spread[[self._places[term.series] for term in terms]]
        columns = {key: units * report[f"slope_{key}"][row, : len(terms)] for key in ("mean", "sd")}
        return pd.DataFrame(columns, [term.label for term in terms])

    def fitted(self, report: Mapping[str, np.ndarray], target: str) -> pd.Series:
        """The target less its errors, by period."""
        row = self.targets.index(target)
        errors = self.panel.units[1][self._places[target]] * report["errors"][:, row]
        periods = np.arange(self.last + 1 - len(errors), self.last + 1)
        return pd.Series(self.panel.training[1][:, row] - errors, periods).dropna()


@lru_cache(64)
def _terms(
    equations: tuple[Equation, ...], series: tuple[str, ...], columns: int
) -> list[np.ndarray]:
    """Each field of the `Term`s by equation and term, with a series' place for its name."""
    # Room for each series, its lag and the target's, so that most bridges share a program.
    most = max(len(equation.terms) for equation in equations)
    size = ladder(most, 2 * columns + 2 if columns <= LARGE else columns + 2)
    blank = Term(equations[0].target, 1, penalty=math.inf)
    rows = [[*one.terms, *[blank] * (size - len(one.terms))] for one in equations]
    places = {name: place for place, name in enumerate(series)}
    index = np.array([[places[term.series] for term in row] for row in rows])
    return [
        index,
        *(np.array([[term[field] for term in row] for row in rows]) for field in range(1, 6)),
    ]
