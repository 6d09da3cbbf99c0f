"""A snapshot's indicators and targets as the tables of `jaxnow.kernels.bridge`.

Nothing here depends on the equations, so the bridges on one set of series share it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

import numpy as np
from jaxtyping import Float

from jaxnow.data import Observed, Snapshot
from jaxnow.data.periods import MONTHS, PER_YEAR, Frequency
from jaxnow.kernels import bridge
from jaxnow.kernels.sample.scales import centre_and_spread
from jaxnow.models.bridge.months import Monthly, monthly
from jaxnow.models.padding import ladder, pad
from jaxnow.models.reasons import GAPPY, Reason
from jaxnow.models.screening import require_target, unusable

YEARS = 40  # the longest sample
_CHANGES = frozenset({"diff", "diff2", "dlog", "dlog2", "pct", "dpct", "saar"})
_LEAST_SERIES = 16  # the first rung of their ladder
LARGE = 128  # series, beyond which padding costs more than a program of their own

Tables = tuple[Float[np.ndarray, "month series"], Float[np.ndarray, "period equation"]]
Pairs = tuple[tuple[Observed, Observed], ...]
"""Each series as it is estimated on, and as it is seen at the origin."""


def padded_size(series: int) -> int:
    """Large panels get finer rungs, since the work grows with the cube of the padding too."""
    return ladder(series, _LEAST_SERIES, rungs=2 if series <= LARGE else 8)


@dataclass(frozen=True, eq=False)
class MonthlyPanel:
    """Targets of one frequency, and the indicators that can serve at an origin."""

    targets: Pairs
    samples: list[Observed]  # the indicators' training data, at most monthly
    months: dict[str, Monthly]  # and their ragged edge, by name
    left_out: Mapping[str, Reason]
    _edges: dict[tuple[int, int], tuple[np.ndarray, ...]] = field(default_factory=dict)

    @staticmethod
    def of(snapshot: Snapshot, targets: Sequence[str], others: Sequence[str]) -> "MonthlyPanel":
        training, seen = snapshot.training.series, snapshot.series
        return _screened(
            *(tuple((training[n], seen[n]) for n in names) for names in (targets, others))
        )

    @cached_property
    def frequency(self) -> Frequency:
        return self.targets[0][1].frequency

    @cached_property
    def last(self) -> int:
        """The sample's last period. Later months change no estimate, only the path."""
        return max(sample.last for sample, _ in self.targets)

    @cached_property
    def size(self) -> int:
        """The indicators' columns, with their padding."""
        return padded_size(len(self.months))

    @cached_property
    def training(self) -> Tables:
        first = self.last + 1 - YEARS * PER_YEAR[self.frequency]
        return self._tables(self.samples, [sample for sample, _ in self.targets], first, self.last)

    @cached_property
    def units(self) -> tuple[np.ndarray, np.ndarray]:
        """The centre and spread of each indicator, and then of each target."""
        panel, targets = (_units(table.T.tobytes(), len(table)) for table in self.training)
        return np.concatenate([panel[0], targets[0]]), np.concatenate([panel[1], targets[1]])

    @cached_property
    def sample(self) -> Tables:
        return self._standardised(*self.training)

    @cached_property
    def layout(self) -> bridge.Layout:
        series = [month.series for month in self.months.values()]
        centre, spread = (part[: len(series)] for part in self.units)
        change = np.array([s.transform in _CHANGES and s.cumulate == 1 for s in series], bool)
        compounds = change & np.array([s.transform in ("dlog", "pct") for s in series], bool)
        parts = (
            pad(np.array([MONTHS[seen.frequency] for seen in series], int), self.size, 1),
            change,
            compounds * spread / [seen.scale for seen in series],
            compounds * centre / spread,
            compounds & np.array([seen.transform == "pct" for seen in series], bool),
        )
        return bridge.Layout._make(pad(part, self.size) for part in parts)

    def edge(self, first: int, count: int) -> tuple[np.ndarray, ...]:
        """So many periods as seen at the origin: the months, their open shares and the targets."""
        if (first, count) not in self._edges:
            series = (
                [month.series for month in self.months.values()],
                [seen for _, seen in self.targets],
            )
            panel, targets = self._standardised(*self._tables(*series, first, first + count - 1))
            open_share, start = np.zeros_like(panel), first * MONTHS[self.frequency]
            for column, (seen, share) in enumerate(self.months.values()):
                if share and len(seen) and seen.last >= start:
                    open_share[seen.last - start, column] = share
            self._edges[first, count] = panel, open_share, targets
        return self._edges[first, count]

    def _tables(
        self, indicators: Sequence[Observed], targets: Sequence[Observed], first: int, last: int
    ) -> Tables:
        width = MONTHS[self.frequency]
        start, stop = first * width, (last + 1) * width
        panel = np.full((len(indicators), stop - start), np.nan)
        for row, seen in zip(panel, indicators, strict=True):
            stride = MONTHS[seen.frequency]
            row[stride - 1 - start % stride :: stride] = seen.window(
                start // stride, stop // stride - 1
            )
        return panel.T, np.array([seen.window(first, last) for seen in targets]).T

    def _standardised(self, panel: np.ndarray, targets: np.ndarray) -> Tables:
        (centre, spread), count = self.units, len(self.months)
        padded = np.full((len(panel), self.size), np.nan)
        padded[:, :count] = (panel - centre[:count]) / spread[:count]
        return padded, (targets - centre[count:]) / spread[count:]


@lru_cache(2)
def _screened(targets: Pairs, indicators: Pairs) -> MonthlyPanel:
    for sample, _ in targets:
        require_target(sample)
    latest = max((sample for sample, _ in targets), key=lambda seen: seen.last)
    start = max(latest.first, latest.last + 1 - YEARS * PER_YEAR[latest.frequency])
    samples, months, notes = [], {}, {}
    for training, seen in indicators:
        sample = training.coarsened("M")
        if reason := unusable(sample, seen.coarsened("M"), latest):
            notes[seen.name] = reason
            continue
        samples.append(sample)
        months[seen.name] = monthly(seen)
        # Whether it lacks values within the target's sample, its ragged end apart.
        first = (start + 1) * MONTHS[latest.frequency] // MONTHS[sample.frequency]
        if len(sample) - sample.periods.searchsorted(first) <= sample.last - first:
            notes[seen.name] = GAPPY
    return MonthlyPanel(targets, samples, months, notes)


@lru_cache(4)  # the origins of a period mostly share their sample
def _units(columns: bytes, rows: int) -> tuple[np.ndarray, np.ndarray]:
    return centre_and_spread(np.frombuffer(columns).reshape(-1, rows).T, robust=True)
