"""All that a model may know at an origin."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pandas as pd

from jaxnow.data import periods as calendar
from jaxnow.data.observed import Observed


@dataclass(frozen=True, eq=False)
class Snapshot(Mapping[str, Observed]):
    """The series visible at `origin`, by name. It holds no reference to any later value.

    A series that is absent at the origin is there, but empty. A model estimates on `training` and
    reads the ragged edge from the snapshot itself.
    """

    origin: int
    series: Mapping[str, Observed]
    _training: "Snapshot | None" = None

    def __getitem__(self, name: str) -> Observed:
        return self.series[name]

    def __iter__(self) -> Iterator[str]:
        return iter(sorted(self.series))

    def __len__(self) -> int:
        return len(self.series)

    @property
    def training(self) -> "Snapshot":
        """The data to estimate on: as of the last refit, less any extreme periods listed."""
        return self if self._training is None else self._training

    @property
    def set_aside(self) -> dict[str, str]:
        """For each series with values that are not believed: which they are, and why."""
        return {
            name: f"set aside in {'; and in '.join(map(str, seen.set_aside))}. "
            "Overrule it with `believe`"
            for name, seen in self.items()
            if seen.set_aside
        }

    def trained_on(self, training: "Snapshot") -> "Snapshot":
        """With another snapshot to estimate on, put on this one's base."""
        if training.origin > self.origin:
            raise ValueError("a model cannot be trained on data from after its origin")
        series = {name: seen.like(self[name]) for name, seen in training.items()}
        return replace(self, _training=Snapshot(training.origin, series))

    def since(self, day: int) -> "Snapshot":
        """Without the periods that end before a day."""
        return Snapshot(self.origin, {n: s.starting(day) for n, s in self.series.items()})

    def masking(self, spans: tuple[tuple[int, int], ...]) -> "Snapshot":
        """With a gap in place of every period that touches one of the spans of days."""
        return Snapshot(self.origin, {n: replace(s, masked=spans) for n, s in self.items()})

    def to_frame(self) -> pd.DataFrame:
        """A row for each series and period, with its level and its transformed value."""
        series, label = list(self.values()), cache(calendar.label)
        counts = [len(seen.levels.periods) for seen in series]
        values = [np.full(count, np.nan) for count in counts]
        for seen, column in zip(series, values, strict=True):
            column[seen.levels.periods.searchsorted(seen.periods)] = seen.values
        about = pd.DataFrame(
            [(name, seen.frequency, seen.transform, seen.scale) for name, seen in self.items()],
            columns=["series", "frequency", "transform", "scale"],
        )
        table = about.iloc[np.repeat(about.index, counts)].reset_index(drop=True)
        periods = [
            label(one.frequency, period) for one in series for period in one.levels.periods.tolist()
        ]
        table.insert(2, "period", periods)
        table.insert(3, "level", np.concatenate([seen.levels.values for seen in series]))
        table.insert(4, "value", np.concatenate(values))
        return table
