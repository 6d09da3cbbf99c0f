"""From a snapshot to a factor model's sample and queries."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxnow.data import Snapshot
from jaxnow.data import periods as calendar
from jaxnow.data.periods import MONTHS, Frequency
from jaxnow.errors import InputError
from jaxnow.kernels import factor
from jaxnow.kernels.sample.scales import centre_and_spread
from jaxnow.kernels.sample.surprises import common_scale, extreme_scales, surprises
from jaxnow.models.base import CannotForecast, Cell
from jaxnow.models.padding import ladder, pad
from jaxnow.models.reasons import GAPPY, Reason
from jaxnow.models.screening import require_target, screen

_ROW_STEP = 128
_LARGEST_STATE = 300


class Sample(NamedTuple):
    panel: factor.Panel
    structure: factor.Structure
    scales: factor.Scales
    targets: Int[np.ndarray, " target"]  # their columns


class Query(NamedTuple):
    panel: factor.Panel
    scales: factor.Scales
    cells: Int[np.ndarray, "cell 2"]
    widening: Float[np.ndarray, " cell"]  # of a forecast's spread, for extremes since the refit


@dataclass(frozen=True, eq=False)
class FactorData:
    """Series on the calendar of the most frequent, standardised on the training data.

    A series that is left out keeps its column, with no values, so that shapes stay the same.
    """

    snapshot: Snapshot
    names: tuple[str, ...]
    targets: tuple[str, ...]
    frequency: Frequency
    widths: tuple[int, ...]  # the rows in each series' period
    weights: Float[np.ndarray, "coarse lag"]
    left_out: Mapping[str, Reason]
    lags: int
    robust: bool

    @classmethod
    def of(
        cls,
        snapshot: Snapshot,
        targets: Sequence[str],
        indicators: Sequence[str],
        averages: Sequence[str],
        lags: int,
        robust: bool,
    ) -> "FactorData":
        wanted = (*targets, *indicators)
        training = Snapshot(
            snapshot.training.origin, {n: snapshot.training[n].coarsened("M") for n in wanted}
        )
        current = {n: snapshot[n].coarsened("M") for n in wanted}
        snapshot = Snapshot(snapshot.origin, current, training)
        for target in targets:
            require_target(training[target])
        months = {name: MONTHS[series.frequency] for name, series in current.items()}
        names = tuple(sorted(wanted, key=lambda name: (months[name], name)))
        widths = tuple(months[name] // months[names[0]] for name in names)
        rules = [
            np.full(width, 1 / width) if name in averages else factor.triangular_weights(width)
            for name, width in zip(names, widths, strict=True)
            if width > 1
        ]
        longest = max(map(len, rules), default=1)
        if len(rules) * longest > _LARGEST_STATE:
            raise InputError(
                f"{len(rules)} series are less frequent than '{names[0]}', and each adds {longest} "
                f"states. Keep at most {_LARGEST_STATE // longest} of them among the `indicators`, "
                "or give all series one frequency."
            )
        weights = np.array([pad(rule, longest) for rule in rules]).reshape(-1, longest)
        _, left_out = screen(snapshot, indicators, min(targets))
        frequency = current[names[0]].frequency
        targets = tuple(sorted(targets))
        return cls(snapshot, names, targets, frequency, widths, weights, left_out, lags, robust)

    @property
    def fine(self) -> int:
        return self.widths.count(1)

    @property
    def active(self) -> np.ndarray:
        return np.array([name not in self.left_out for name in self.names])

    def _span(self, snapshot: Snapshot) -> tuple[int, int]:
        used = [
            (snapshot[name], width)
            for name, width in zip(self.names, self.widths, strict=True)
            if name not in self.left_out and len(snapshot[name])
        ]
        first = min(series.first * width for series, width in used)
        return first, max((series.last + 1) * width - 1 for series, width in used)

    @cached_property
    def span(self) -> tuple[int, int]:
        """The sample's first and last period."""
        return self._span(self.snapshot.training)

    def _raw(self, snapshot: Snapshot, rows: int) -> Float[np.ndarray, "row series"]:
        table = np.full((rows, len(self.names)), np.nan)
        for column in np.flatnonzero(self.active):
            series = snapshot[self.names[column]]
            at = (series.periods + 1) * self.widths[column] - 1 - self.span[0]
            inside = (at >= 0) & (at < rows)
            table[at[inside], column] = series.values[inside]
        return table

    @cached_property
    def units(self) -> tuple[np.ndarray, np.ndarray]:
        """Each series' centre and spread."""
        table = self._raw(self.snapshot.training, self.span[1] - self.span[0] + 1)
        return centre_and_spread(np.where(self.active, table, 0), self.robust)

    def _table(self, snapshot: Snapshot, rows: int) -> Float[np.ndarray, "row series"]:
        return (self._raw(snapshot, rows) - self.units[0]) / self.units[1]

    def _panel(self, table: np.ndarray) -> factor.Panel:
        fine, coarse = np.split(table, [self.fine], axis=1)
        return factor.panel_of(fine, coarse, self.weights, self.lags)

    def _scales(self, structure: factor.Structure, rows: int) -> factor.Scales:
        """From the training data alone, so that a forecast stays linear in later releases."""
        fine, coarse = np.split(self._table(self.snapshot.training, rows), [self.fine], axis=1)
        count = len(structure.linked)
        if not self.robust:
            return factor.plain_scales(fine, coarse, count)
        scales = extreme_scales(fine, coarse, self.weights, count, MONTHS[self.frequency])
        return scales._replace(factor=np.where(structure.trends, 1.0, scales.factor))  # type: ignore[arg-type]

    def sample(self, structure: factor.Structure) -> Sample:
        rows = -(-(self.span[1] - self.span[0] + 1) // _ROW_STEP) * _ROW_STEP
        panel = self._panel(self._table(self.snapshot.training, rows))
        targets = np.array([self.names.index(name) for name in self.targets])
        return Sample(panel, structure, self._scales(structure, rows), targets)

    def query(
        self, structure: factor.Structure, cells: Sequence[Cell], room: int, recent: int | None
    ) -> Query:
        """For the whole sample and all after it, or for the sample's `recent` rows and after."""
        first, last = self.span
        skipped = 0 if recent is None else max(last + 1 - first - recent, 0)
        places = np.array([self._place(cell, skipped) for cell in cells], int).reshape(-1, 2)
        needed = places[:, 0].max(initial=self._span(self.snapshot)[1] - first - skipped) + 1
        rows = skipped + ladder(int(needed), 384 if recent is None else 2 * recent)
        table, scales = self._table(self.snapshot, rows), self._scales(structure, rows)
        widening = np.ones(len(cells))
        if self.robust:
            now = common_scale(surprises(table[:, : self.fine]), MONTHS[self.frequency])
            for i, (row, column) in enumerate(places):
                period = slice(max(skipped + row + 1 - self.widths[column], 0), skipped + row + 1)
                widening[i] = max(now[period].sum() / scales.factor[period, 0].sum(), 1) ** 0.5
        size = ladder(len(cells), room)
        return Query(
            self._panel(table[skipped:]),
            factor.Scales(*(part[skipped:] for part in scales)),
            pad(places, size),
            pad(widening, size, 1),
        )

    def _place(self, cell: Cell, skipped: int) -> tuple[int, int]:
        if cell.series not in self.names or cell.series in self.left_out:
            reason = self.left_out.get(cell.series, "not among the model's series")
            raise CannotForecast(f"'{cell.series}' is {reason}")
        column = self.names.index(cell.series)
        row = (cell.period + 1) * self.widths[column] - 1 - self.span[0] - skipped
        if row < 0:
            period = calendar.label(self.snapshot[cell.series].frequency, cell.period)
            raise CannotForecast(f"{period} of '{cell.series}' is too far back for this model")
        return row, column

    def units_of(self, cells: Sequence[Cell]) -> tuple[np.ndarray, np.ndarray]:
        columns = [self.names.index(cell.series) for cell in cells]
        return self.units[0][columns], self.units[1][columns]

    def notes(self) -> dict[str, Reason]:
        """The indicators that are left out, or that do not cover the target's sample."""
        training = self.snapshot.training
        start = training[self.targets[0]].first * self.widths[self.names.index(self.targets[0])]
        notes = {}
        for name, width in zip(self.names, self.widths, strict=True):
            if name not in self.left_out and name not in self.targets:
                series = training[name]
                late = series.first * width > start + 12 // MONTHS[self.frequency]
                if late or len(series) <= series.last - series.first:
                    notes[name] = GAPPY
        return notes | dict(self.left_out)
