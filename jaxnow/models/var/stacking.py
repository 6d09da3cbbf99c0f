"""Series of several frequencies as the columns of one low-frequency table."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from jaxtyping import Bool, Float

from jaxnow.data import Observed, Snapshot
from jaxnow.data.observed import overlapping
from jaxnow.data.periods import MONTHS, Frequency
from jaxnow.models.base import Cell
from jaxnow.models.reasons import Reason
from jaxnow.models.screening import require_target, unusable


@dataclass(frozen=True, eq=False)
class Stack:
    """A row for each period at `frequency`. A monthly series in a quarterly row has three columns.

    A series that is left out keeps its columns, as zeros, so that shapes never change.
    """

    frequency: Frequency
    training: dict[str, Observed]
    current: dict[str, Observed]
    targets: tuple[str, ...]
    left_out: dict[str, Reason]

    @classmethod
    def of(
        cls,
        snapshot: Snapshot,
        targets: Sequence[str],
        indicators: Sequence[str],
        frequency: Frequency,
        finest: Frequency,
    ) -> "Stack":
        """Series at a higher frequency than `finest` are averaged to it."""
        names = sorted({*targets, *indicators})
        training = {name: snapshot.training[name].coarsened(finest) for name in names}
        current = {name: snapshot[name].coarsened(finest) for name in names}
        for target in targets:
            require_target(training[target])
        left_out = {
            name: reason
            for name in indicators
            if (reason := unusable(training[name], current[name], training[targets[0]]))
        }
        return cls(frequency, training, current, tuple(targets), left_out)

    def width(self, name: str) -> int:
        return MONTHS[self.frequency] // MONTHS[self.current[name].frequency]

    @cached_property
    def columns(self) -> list[tuple[str, int]]:
        """Each column's series, and its place within the row's period."""
        return [(name, place) for name in self.current for place in range(self.width(name))]

    @cached_property
    def active(self) -> Bool[np.ndarray, " column"]:
        return np.array([name not in self.left_out for name, _ in self.columns])

    def column_labels(self) -> list[str]:
        return [n if self.width(n) == 1 else f"{n}[{place + 1}]" for n, place in self.columns]

    def locate(self, cell: Cell) -> tuple[int, int]:
        """The row's period and the column in which a value stands."""
        row, place = divmod(cell.period, self.width(cell.series))
        return row, self.columns.index((cell.series, place))

    def span(self) -> tuple[int, int]:
        """The first and last period in which some target has training data."""
        series = [(self.training[name], self.width(name)) for name in self.targets]
        return min(s.first // w for s, w in series), max(s.last // w for s, w in series)

    def newest(self) -> int:
        """The last period in which anything is visible."""
        used = (name for name in self.current if name not in self.left_out)
        return max(self.current[name].last // self.width(name) for name in used)

    def rows(self, first: int, last: int, training: bool) -> Float[np.ndarray, "period column"]:
        blocks = []
        for name, seen in (self.training if training else self.current).items():
            width = self.width(name)
            block = seen.window(first * width, (last + 1) * width - 1).reshape(-1, width)
            # A row that touches a listed extreme period goes whole: its rest is not to be filled.
            if seen.masked:
                block[overlapping(self.frequency, np.arange(first, last + 1), seen.masked)] = np.nan
            blocks.append(np.zeros_like(block) if name in self.left_out else block)
        return np.concatenate(blocks, axis=1)

    def without(self, names: Sequence[str], reason: Reason) -> "Stack":
        return replace(self, left_out=self.left_out | dict.fromkeys(names, reason))
