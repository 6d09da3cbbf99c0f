"""From draws of a model's cells to the quantities that users name."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from jaxtyping import Float

from jaxnow.analysis.scenario.conditions import Quantity, untransformed
from jaxnow.data import Observed
from jaxnow.models import Cell
from jaxnow.models.derived import derive


@dataclass(frozen=True, eq=False)
class Paths:
    """A run of periods for each modelled series. Those that are not visible are the cells."""

    series: Mapping[str, Observed]
    parents: Mapping[str, str]  # of the series that follow from a modelled one
    spans: Mapping[str, range]

    @classmethod
    def covering(
        cls,
        quantities: Iterable[Quantity],
        series: Mapping[str, Observed],
        parents: Mapping[str, str],
    ) -> "Paths":
        spans: dict[str, range] = {}
        for quantity in quantities:
            name = parents.get(quantity.series, quantity.series)
            parts, unseen = quantity.parts(series[name].frequency), series[name].last + 1
            old = spans.get(name, range(unseen, parts.stop))
            spans[name] = range(min(old.start, parts.start), max(old.stop, parts.stop))
        return cls(series, parents, dict(sorted(spans.items())))

    @cached_property
    def cells(self) -> list[Cell]:
        return [
            Cell(name, period)
            for name, span in self.spans.items()
            for period in span
            if period not in self.series[name]
        ]

    def values(
        self, quantities: Sequence[Quantity], draws: Float[np.ndarray, "draw cell"]
    ) -> Float[np.ndarray, "draw quantity"]:
        groups = defaultdict(list)
        for index, quantity in enumerate(quantities):
            groups[quantity.series, quantity.transformed].append(index)
        result = np.empty((len(quantities), len(draws)))
        for (name, transformed), indices in groups.items():
            parts = [quantities[index].parts(self.series[name].frequency) for index in indices]
            first, stop = min(part.start for part in parts), max(part.stop for part in parts)
            own = self._own(name, transformed, range(first, stop), draws)
            for index, part in zip(indices, parts, strict=True):
                result[index] = own[part.start - first : part.stop - first].mean(0)
        return result.T

    def _own(
        self, name: str, transformed: bool, periods: range, draws: np.ndarray
    ) -> Float[np.ndarray, "period draw"]:
        """A series at its own frequency."""
        base = self.parents.get(name, name)
        seen, span = self.series[name], self.spans[base]
        path = np.repeat(self.series[base].window(span[0], span[-1])[:, None], len(draws), axis=1)
        columns = [index for index, cell in enumerate(self.cells) if cell.series == base]
        path[[self.cells[index].period - span.start for index in columns]] = draws.T[columns]
        if name == base and (transformed or untransformed(seen)):
            return path[periods.start - span.start : periods.stop - span.start]
        if not transformed:
            seen = replace(seen, transform="level", scale=1.0, cumulate=1)
        return derive(seen, self.series[base], span.start, path.T, list(periods))
