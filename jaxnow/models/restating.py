"""Arithmetic before statistics: a model forecasts only what is unknown of a target.

A year-on-year rate is mostly months that are published, and a year's growth follows from its
quarters. So a model is shown the changes from one period to the next, and is asked for those that
are missing. The target is then computed from them, whatever the kind of model.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np
from jaxtyping import Float

from jaxnow.data import Observed, Snapshot, seasonal
from jaxnow.data import periods as calendar
from jaxnow.data.periods import MONTHS, PER_YEAR, Frequency
from jaxnow.data.seasonal import is_seasonal
from jaxnow.data.source import Values
from jaxnow.kernels.sample.lags import forecast_error_correlation
from jaxnow.kernels.sample.scales import without_outliers
from jaxnow.models.base import CannotForecast, Cell, Model, Request
from jaxnow.models.derived import PUBLISHED, derive, derive_contributions, find_parents
from jaxnow.models.panel import MemberForecast

_STEP = 1e-4  # of a central difference, in standard deviations of the parent


@dataclass(frozen=True, eq=False)
class Restated:
    """What a model is shown and asked, and the way back to the series as the user set them."""

    snapshot: Snapshot
    request: Request
    given: Snapshot
    # For each series that is computed, the series of `snapshot` that it is computed from.
    parents: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, model: Model, snapshot: Snapshot, request: Request) -> "Restated":
        """Most requests need no restating, and then `parents` is empty."""
        as_is = cls(snapshot, request, snapshot)
        if model.restating == "never":
            return as_is
        yearly = sorted(name for name, seen in snapshot.series.items() if _is_yearly_rate(seen))
        # Indicators' yearly rates say little of a month's change, so they follow the target.
        yearly = yearly if set(yearly) & set(request.targets) else []
        if model.restating == "yearly rates" and not yearly:
            return as_is
        parents = {name: name for name in yearly} | find_parents(snapshot, request.targets, ())
        parents = {name: parent for name, parent in parents.items() if len(snapshot[parent])}
        if not parents:
            return as_is
        targets = tuple(dict.fromkeys(parents.get(name, name) for name in request.targets))
        hidden = set(request.targets) - set(targets)
        # Series that are adjusted one by one no longer add up.
        raw = {*model.summed(), *targets} if model.summed() else set()
        adjusted = {
            n for n in set(yearly) - raw if is_seasonal(snapshot[n].frequency, snapshot[n].levels)
        }

        def shown(source: Snapshot) -> dict[str, Observed]:
            return {
                name: _as_changes(seen, name in adjusted) if name in yearly else seen
                for name, seen in source.items()
                if name not in hidden
            }

        training = Snapshot(snapshot.training.origin, shown(snapshot.training))
        inner = Snapshot(snapshot.origin, shown(snapshot), training)
        restated = cls(inner, request, snapshot, parents)
        cells = sorted(restated.needed(request.cells), key=lambda c: (targets.index(c.series), c))
        horizons = restated._horizons(cells)
        return replace(restated, request=Request(targets, tuple(cells), horizons))

    def _horizons(self, cells: Sequence[Cell]) -> tuple[int, ...]:
        """The parents' horizons. Shapes rest on them, so they are the same at most origins."""
        ratio = max(self._ratio(name) for name in self.request.targets)
        asked = [
            period - int(calendar.period_of(self.given[name].frequency, self.given.origin))
            for name, period in cells
        ]
        last = (max(self.request.horizons) + 1) * ratio - 1
        return tuple(range(min(*self.request.horizons, *asked, -2), max([last, *asked]) + 1))

    def _ratio(self, name: str) -> int:
        parent = self.given[self.parents.get(name, name)]
        return MONTHS[self.given[name].frequency] // MONTHS[parent.frequency]

    def sources(self, cell: Cell) -> list[Cell]:
        """The model's cells that one of the user's is computed from."""
        if cell.series not in self.parents:
            return [cell]
        parent = self.given[self.parents[cell.series]]
        last = (cell.period + 1) * self._ratio(cell.series) - 1
        first = min(int(parent.levels.periods[-1]) + 1, last)
        return [Cell(parent.name, period) for period in range(first, last + 1)]

    def needed(self, cells: Sequence[Cell]) -> list[Cell]:
        """The sources of all these cells, each once."""
        return list(dict.fromkeys(source for cell in cells for source in self.sources(cell)))

    def linearised(
        self, cell: Cell, means: Float[np.ndarray, " source"]
    ) -> tuple[float, Float[np.ndarray, " source"]]:
        """A cell's value at these values of its `sources`, and its slope in each of them."""
        if cell.series not in self.parents:
            return float(means[0]), np.ones(1)
        name, first = self.sources(cell)[0]
        parent, modelled = self.given[name], self.snapshot[name]
        step = _STEP * (np.std(modelled.values) or 1.0)
        moves = step * np.eye(len(means))
        paths = means + np.vstack([0 * means, moves, -moves])
        if parent.transform != modelled.transform:
            parent = replace(parent, transform=modelled.transform)
            if modelled.season:
                factors = modelled.season.factors(first + np.arange(-1, len(means)))
                paths += parent.scale * np.diff(factors)
        (values,) = derive(self.given[cell.series], parent, first, paths, [cell.period])
        if not np.isfinite(values).all():
            raise CannotForecast(f"a past value of '{name}' that this period rests on is missing")
        above, below = np.split(values[1:], 2)
        return float(values[0]), (above - below) / (2 * step)

    def linear_map(
        self, cells: Sequence[Cell], means: Float[np.ndarray, " needed"]
    ) -> tuple[Float[np.ndarray, " cell"], Float[np.ndarray, "cell needed"]]:
        """The shift and matrix that take the `needed` cells, near these means, to `cells`."""
        place = {source: index for index, source in enumerate(self.needed(cells))}
        values, matrix = np.zeros(len(cells)), np.zeros((len(cells), len(place)))
        for row, cell in enumerate(cells):
            columns = [place[source] for source in self.sources(cell)]
            values[row], matrix[row, columns] = self.linearised(cell, means[columns])
        return values - matrix @ means, matrix

    def contributions(
        self, cell: Cell, own: Mapping[Cell, dict[str, float]]
    ) -> dict[str, float] | None:
        """A cell's mean by component, from the model's `own` split of its cells, if it has one."""
        sources = self.sources(cell)
        if not all(source in own for source in sources):
            return None
        if cell.series not in self.parents:
            return own[cell]
        name = self.parents[cell.series]
        if (parent := self.snapshot[name]).levels is self.given[name].levels:
            parts = {period: one for (series, period), one in own.items() if series == name}
            if found := derive_contributions(self.given[cell.series], parent, parts, cell.period):
                return found
        table = np.array([list(own[source].values()) for source in sources])
        mean, slopes = self.linearised(cell, table.sum(1))
        added = dict(zip(own[sources[0]], slopes @ table, strict=True))
        return added | {PUBLISHED: mean - slopes @ table.sum(1)}

    def forecast(self, cell: Cell, parts: Sequence[MemberForecast]) -> MemberForecast:
        """A computed cell's forecast, from those of its `sources`.

        The means add up exactly. Few kinds say how their errors in successive periods go together,
        so that is taken from an autoregression of the parent. The shape is the largest part's.
        """
        value, slopes = self.linearised(cell, np.array([part.mean for part in parts]))
        shares = slopes * [part.sd for part in parts]
        parent = self.snapshot[self.parents[cell.series]]
        history = without_outliers(parent.window(parent.first, parent.last))
        correlation = forecast_error_correlation(history, PER_YEAR[parent.frequency], len(parts))
        largest = int(np.argmax(np.abs(shares)))
        factor = np.sqrt(shares @ correlation @ shares) / (parts[largest].sd or 1.0)
        factor *= np.sign(slopes[largest])
        return parts[largest].moved(value - factor * parts[largest].mean, factor)


def _is_yearly_rate(seen: Observed) -> bool:
    return (
        seen.transform == "yoy"
        and seen.frequency in ("M", "Q")
        and seen.cumulate == 1
        and bool(len(seen) and (seen.levels.values > 0).all())
    )


def _as_changes(seen: Observed, adjust: bool) -> Observed:
    """Changes of the log level. A yearly rate hid its seasons, so they are taken out."""
    (periods, levels), season = seen.levels, None
    if adjust:
        season = _season(seen.frequency, periods.astype(int).tobytes(), levels.tobytes())
    shown = Values(periods, season.removed(periods, levels)) if season else seen.levels
    basis = (*seen.basis, "as changes")
    return replace(seen, levels=shown, transform="dlog", basis=basis, season=season)


@lru_cache(4096)  # every model of a pool asks for the same ones
def _season(frequency: Frequency, periods: bytes, values: bytes) -> seasonal.Season | None:
    return seasonal.season(frequency, Values(np.frombuffer(periods, int), np.frombuffer(values)))
