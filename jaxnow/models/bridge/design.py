"""From a snapshot and some equations to the arrays of `jaxnow.kernels.bridge`."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxnow.data import Observed, Snapshot
from jaxnow.data import periods as calendar
from jaxnow.data.periods import MONTHS, PER_YEAR, Frequency
from jaxnow.kernels import bridge
from jaxnow.kernels.sample.scales import centre_and_spread
from jaxnow.models.base import CannotForecast, Cell, Task
from jaxnow.models.bridge.months import Monthly, monthly
from jaxnow.models.padding import ladder, pad
from jaxnow.models.screening import GAPPY, require_target, unusable

YEARS = 40  # the longest sample
_CHANGES = frozenset({"diff", "diff2", "dlog", "dlog2", "pct", "dpct", "saar"})
_LEAST_SERIES = 16  # the first rung of their ladder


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
    names: tuple[str, ...]  # the panel's columns
    left_out: Mapping[str, str]

    @classmethod
    def of(
        cls, snapshot: Snapshot, equations: Sequence[Equation], helpers: Sequence[str] = ()
    ) -> "Design":
        """`helpers` are series that enter no equation, but help to fill those that do."""
        training, targets = snapshot.training, [equation.target for equation in equations]
        for name in targets:
            require_target(training[name])
        latest = max((training[name] for name in targets), key=lambda seen: seen.last)
        named = {term.series for equation in equations for term in equation.terms}
        names, notes = [], {}
        for name in sorted({*named, *helpers} - {*targets}):
            sample, current = (part[name].coarsened("M") for part in (training, snapshot))
            if reason := unusable(sample, current, latest):
                notes[name] = f"left out: {reason}"
                continue
            names.append(name)
            if _gappy(sample, latest):
                notes[name] = GAPPY
        kept = {*names, *targets}
        trimmed = (
            equation._replace(terms=tuple(term for term in equation.terms if term.series in kept))
            for equation in equations
        )
        return cls(snapshot, tuple(trimmed), tuple(names), notes)

    @property
    def targets(self) -> list[str]:
        return [equation.target for equation in self.equations]

    @property
    def frequency(self) -> Frequency:
        return self.snapshot[self.targets[0]].frequency

    @cached_property
    def last(self) -> int:
        """The sample's last period. Later months change no estimate, only the path."""
        return max(self.snapshot.training[name].last for name in self.targets)

    @cached_property
    def _months(self) -> dict[str, Monthly]:
        return {name: monthly(self.snapshot[name]) for name in self.names}

    @cached_property
    def _training(self) -> tuple[np.ndarray, np.ndarray]:
        training, first = self.snapshot.training, self.last + 1 - YEARS * PER_YEAR[self.frequency]
        indicators = [training[name].coarsened("M") for name in self.names]
        return self._tables(indicators, training, first, self.last)

    @cached_property
    def _units(self) -> tuple[np.ndarray, np.ndarray]:
        """The centre and spread of each column of the panel, and then of each target."""
        panel, targets = (centre_and_spread(table, robust=True) for table in self._training)
        return np.append(panel[0], targets[0]), np.append(panel[1], targets[1])

    @property
    def _size(self) -> int:
        return ladder(len(self.names), _LEAST_SERIES, rungs=2)

    def _tables(
        self, indicators: Sequence[Observed], targets: Snapshot, first: int, last: int
    ) -> tuple[Float[np.ndarray, "month series"], Float[np.ndarray, "period equation"]]:
        width = MONTHS[self.frequency]
        start, stop = first * width, (last + 1) * width
        panel = np.full((stop - start, len(indicators)), np.nan)
        for column, seen in enumerate(indicators):
            stride = MONTHS[seen.frequency]
            values = seen.window(start // stride, stop // stride - 1)
            panel[stride - 1 - start % stride :: stride, column] = values
        return panel, np.column_stack([targets[name].window(first, last) for name in self.targets])

    def _standardised(self, panel: np.ndarray, targets: np.ndarray) -> tuple[np.ndarray, ...]:
        (centre, spread), count = self._units, len(self.names)
        panel = pad(((panel - centre[:count]) / spread[:count]).T, self._size, np.nan).T
        return np.ascontiguousarray(panel), (targets - centre[count:]) / spread[count:]

    def _layout(self) -> bridge.Layout:
        series = [self._months[name].series for name in self.names]
        centre, spread = (part[: len(series)] for part in self._units)
        change = np.array([s.transform in _CHANGES and s.cumulate == 1 for s in series], bool)
        compounds = change & np.array([s.transform in ("dlog", "pct") for s in series], bool)
        parts = (
            pad(np.array([MONTHS[seen.frequency] for seen in series], int), self._size, 1),
            change,
            compounds * spread / [seen.scale for seen in series],
            compounds * centre / spread,
            compounds & np.array([seen.transform == "pct" for seen in series], bool),
        )
        return bridge.Layout._make(pad(part, self._size) for part in parts)

    def _index(self, name: str) -> int:
        """A series' place in `_units`."""
        return [*self.names, *self.targets].index(name)

    @cached_property
    def sample(self) -> bridge.Sample:
        spread, count, year = self._units[1], len(self.names), PER_YEAR[self.frequency]
        most = max(len(equation.terms) for equation in self.equations)
        # Room for each series, its lag and the target's, so that most bridges share a program.
        size = ladder(most, 2 * self._size + 2)
        blank = Term(self.targets[0], 1, penalty=math.inf)
        rows = [[*one.terms, *[blank] * (size - len(one.terms))] for one in self.equations]
        places = {name: place for place, name in enumerate([*self.names, *self.targets])}
        index = np.array([[places[term.series] for term in row] for row in rows])
        lag, mean, penalty, focus, tempered = (
            np.array([[term[field] for term in row] for row in rows]) for field in range(1, 6)
        )
        column = np.where(index < count, index, index - count + self._size)
        drift = np.array([equation.drift for equation in self.equations]) * 4 / year**2
        mean = mean * spread[index] / spread[count:, None]
        prior = (1.0 * penalty, 1.0 * focus, drift)
        panel, targets = self._standardised(*self._training)
        parts = (
            panel,
            np.asarray((self.last + 1) * MONTHS[self.frequency] % 12),
            self._layout(),
            targets,
            bridge.Terms._make((column, lag, mean, tempered)),
            bridge.Prior._make(prior),
            np.array([equation.half_life * year for equation in self.equations], float),
        )
        return bridge.Sample._make(parts)

    def task(self, cells: Sequence[Cell], method: str = "predict", room: int = 4) -> Task:
        """The task that picks these periods of the targets and indicators, with `room` for more."""
        width, year = MONTHS[self.frequency], PER_YEAR[self.frequency]
        for name in sorted({cell.series for cell in cells} - {*self.names, *self.targets}):
            raise CannotForecast(f"'{name}' is {self.left_out.get(name, 'not one of its series')}")
        strides = {name: MONTHS[seen.series.frequency] for name, seen in self._months.items()}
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

        series = [self._months[name].series for name in self.names]
        panel, targets = self._tables(series, self.snapshot, first, first + count - 1)
        panel, targets = self._standardised(panel, targets)
        open_share = np.zeros_like(panel)
        for column, (seen, share) in enumerate(self._months.values()):
            if share and len(seen) and seen.last >= first * width:
                open_share[seen.last - first * width, column] = share
        index = np.array([self._index(cell.series) for cell in cells], int)
        equation = index - len(self.names)
        month = np.array(ends, int) - first * width
        picks = np.where(
            equation < 0,
            month * self._size + index,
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
        shift, scale = (part[index] for part in self._units)
        query = bridge.Edge._make(edge)
        return Task(
            self.sample, query, self.last, tuple(cells), shift, scale, self.left_out, self, method
        )

    def coefficients(self, report: Mapping[str, np.ndarray], target: str) -> pd.DataFrame:
        """Each term's coefficient now, in the target's units for one of the aggregated series'."""
        row = self.targets.index(target)
        terms, spread = self.equations[row].terms, self._units[1]
        units = spread[self._index(target)] / spread[[self._index(term.series) for term in terms]]
        columns = {key: units * report[f"slope_{key}"][row, : len(terms)] for key in ("mean", "sd")}
        return pd.DataFrame(columns, [term.label for term in terms])

    def fitted(self, report: Mapping[str, np.ndarray], target: str) -> pd.Series:
        """The target less its errors, by period."""
        row = self.targets.index(target)
        errors = self._units[1][self._index(target)] * report["errors"][:, row]
        periods = np.arange(self.last + 1 - len(errors), self.last + 1)
        return pd.Series(self._training[1][:, row] - errors, periods).dropna()


def _gappy(sample: Observed, target: Observed) -> bool:
    """Whether it lacks values within the target's sample, its ragged end apart."""
    start = max(target.first, target.last + 1 - YEARS * PER_YEAR[target.frequency])
    first = (start + 1) * MONTHS[target.frequency] // MONTHS[sample.frequency]
    return bool((sample.periods >= first).sum() <= sample.last - first)
