"""From a snapshot to the monthly sample and window of a mixed-frequency VAR."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jaxnow.data import Observed, transforms
from jaxnow.data.observed import overlapping
from jaxnow.data.periods import MONTHS
from jaxnow.kernels.mixed_var import Panel, Window
from jaxnow.kernels.sample.scales import fit_ar1, is_outlier
from jaxnow.models.base import CannotForecast, Cell
from jaxnow.models.padding import ladder, pad
from jaxnow.models.reasons import GAPPY, Reason
from jaxnow.models.screening import TOO_SHORT
from jaxnow.models.var.stacking import Stack

_PERSISTENT = 0.9  # a month's autocorrelation, above which the prior is a random walk
_LEAST_PAIRS = 6
_LEAST_MONTHS = 24
_HISTORY = 24  # months before the sample's end, after which a window has forgotten its start
_GRACE = 12  # series that start this many months late delay the sample, and so need no filling


def aggregation(seen: Observed, stock: bool, differenced: bool) -> Float[np.ndarray, " reach"]:
    """Each month's weight in a period's value, the newest first. The weights sum to one.

    A flow's level is the mean of its months and a stock's the last. Each difference over a period
    sums monthly ones, which for a flow's growth gives Mariano and Murasawa's (2003) 1, 2, 3, 2, 1.
    """
    period = np.ones(MONTHS[seen.frequency])
    weights = np.ones(1) if stock or seen.aggregate == "last" else period
    order = 0 if seen.transform == "yoy" else transforms.reach(seen.transform, seen.frequency)
    for _ in range(order + differenced):
        weights = np.convolve(weights, period)
    return weights / weights.sum()


@cache
def _aggregated_ar1(weights: tuple[float, ...], months: int) -> tuple[np.ndarray, np.ndarray]:
    """The AR(1) slopes and residual scales of sums of monthly AR(1)s that have unit shocks.

    Taking the months for white noise would overstate their shocks, and so the prior's scale.
    """
    roots = np.linspace(0, 0.99, 34)[:, None, None]
    distance = np.subtract.outer(*(np.arange(len(weights)),) * 2)
    variance, covariance = (
        (roots ** np.abs(distance + lag) / (1 - roots**2)) @ weights @ weights
        for lag in (0, months)
    )
    return covariance / variance, np.sqrt(variance - covariance**2 / variance)


class Variable(NamedTuple):
    name: str
    months: int  # in one of its periods
    weights: Float[np.ndarray, " reach"]
    centre: float = 0.0
    spread: float = 1.0  # of a monthly shock
    persistent: bool = False

    def end(self, period: Any) -> Any:
        """A period's last month."""
        return (period + 1) * self.months - 1

    def scaled(self, seen: Observed, robust: bool) -> "Variable | None":
        """With its scale from an AR(1) at its own frequency, if it has enough values for one."""
        values = seen.window(seen.first, seen.last)
        if np.isfinite(np.diff(values, axis=0)).sum() < _LEAST_PAIRS:
            return None
        centre, sd, slope = map(float, fit_ar1(values, robust))
        persistent = bool(slope > _PERSISTENT ** np.sqrt(self.months))
        spread = sd / np.interp(slope, *_aggregated_ar1(tuple(self.weights), self.months))
        return self._replace(centre=centre, spread=spread, persistent=persistent)


class MixedSample(NamedTuple):
    panel: Panel
    own_lag: Float[np.ndarray, " variable"]
    active: Bool[np.ndarray, " variable"]


@dataclass(frozen=True, eq=False)
class MixedData:
    """The monthly variables and then the latent ones. Those left out stay, as zeros."""

    stack: Stack
    variables: list[Variable]
    lags: int
    robust: bool

    @classmethod
    def of(
        cls, stack: Stack, lags: int, stocks: Sequence[str], growth: Sequence[str], robust: bool
    ) -> "MixedData":
        variables = []
        for name, seen in stack.training.items():
            weights = aggregation(seen, name in stocks, name in growth)
            variable = Variable(name, MONTHS[seen.frequency], weights)
            scaled = variable if name in stack.left_out else variable.scaled(seen, robust)
            if scaled is None and name in stack.targets:
                raise CannotForecast(f"the target '{name}' has too few consecutive values")
            stack = stack if scaled else stack.without([name], TOO_SHORT)
            variables.append(scaled or variable)
        return cls(stack, sorted(variables, key=lambda v: (v.months > 1, v.name)), lags, robust)

    @cached_property
    def names(self) -> list[str]:
        return [variable.name for variable in self.variables]

    @cached_property
    def active(self) -> Bool[np.ndarray, " variable"]:
        return np.array([name not in self.stack.left_out for name in self.names])

    @cached_property
    def monthly(self) -> int:
        return sum(variable.months == 1 for variable in self.variables)

    @cached_property
    def reach(self) -> int:
        return max(len(variable.weights) for variable in self.variables)

    @cached_property
    def span(self) -> tuple[int, int]:
        """The sample's first and last month: from the targets' start to the newest value."""
        used = [(v, self.stack.training[v.name]) for v in self._used]
        first = min(seen.first * v.months for v, seen in used if v.name in self.stack.targets)
        starts = [seen.first for v, seen in used if v.months == 1 and seen.first <= first + _GRACE]
        return max([first, *starts]), max(v.end(seen.last) for v, seen in used)

    @cached_property
    def listed(self) -> Bool[np.ndarray, " month"]:
        """The sample's months that lie in an extreme period that the user lists."""
        months = np.arange(self.span[0], self.span[1] + 1)
        return overlapping("M", months, self.stack.training[self.stack.targets[0]].masked)

    @cached_property
    def sample(self) -> MixedSample:
        seen, guess = self._table(*self.span, training=True)
        skipped = _after(self.listed, 0, self.lags)
        skipped[: self.lags] = True
        if self.robust:
            skipped |= self._leveraged(seen)
        if (months := int((~skipped).sum())) < _LEAST_MONTHS:
            raise CannotForecast(
                f"the target '{self.stack.targets[0]}' is too short: {months} months are left "
                f"after {self.lags} lags, and {_LEAST_MONTHS} are needed. Supply more history or "
                "use fewer lags"
            )
        needed = _after(~skipped[::-1], 0, self.lags)[::-1]
        gaps = (np.isnan(seen) & self.active & needed[:, None])[:, : self.monthly]
        weights = np.zeros((len(self.names) - self.monthly, self.reach))
        for row, variable in zip(weights, self.variables[self.monthly :], strict=True):
            row[: len(variable.weights)] = variable.weights
        size = ladder(len(seen), 192, rungs=2)
        parts: Any = (pad(guess, size), pad(gaps, size), pad(seen[:, self.monthly :], size, np.nan))
        panel = Panel(*parts, *(weights, pad(~skipped, size)))  # type: ignore[call-arg]
        own_lag = np.array([float(variable.persistent) for variable in self.variables])
        return MixedSample(panel, own_lag, self.active)

    @property
    def notes(self) -> dict[str, Reason]:
        """The series that are left out, and those with gaps before their last value."""
        gaps, first = np.asarray(self.sample.panel.gaps), self.span[0]
        gappy = [
            name
            for name, column in zip(self.names, gaps.T, strict=False)
            if column.any() and first + column.argmax() < self.stack.training[name].last
        ]
        return self.stack.left_out | dict.fromkeys(gappy, GAPPY)

    def window(self, cells: Sequence[Cell], picks: int, ahead: int) -> Window:
        """The months around the cells, with room for `ahead` of them after the sample's end.

        It starts at a fixed distance from the sample's end, so that new data only adds conditions.
        """
        columns = [self.names.index(cell.series) for cell in cells]
        ends = [self.variables[c].end(cell.period) for c, cell in zip(columns, cells, strict=True)]
        lead = max(self.lags, self.reach)
        history = lead + max(_HISTORY, self.reach)
        first = min(self.span[1] - history, min(ends) - lead)
        newest = max(v.end(self.stack.current[v.name].last) for v in self._used)
        seen, guess = self._table(first, max(newest, *ends), training=False)
        latent = np.arange(len(self.names)) >= self.monthly
        unknown = np.argwhere((np.isnan(seen) | latent) & self.active)
        size = ladder(len(seen), history + ahead, rungs=2)
        usual = latent.sum() * size + self.monthly * ahead
        unknown = pad(unknown, ladder(len(unknown), int(usual), rungs=2), -1)

        def total(month: int, column: int) -> tuple[np.ndarray, float]:
            weights = self.variables[column].weights
            by_month = np.zeros(len(seen) + 1)  # the last entry serves the padding
            by_month[month - np.arange(len(weights))] = weights
            row = by_month[unknown[:, 0]] * (unknown[:, 1] == column)
            return row, by_month[:-1] @ guess[:, column]

        def totals(places: Any, count: int) -> tuple[np.ndarray, np.ndarray]:
            rows, at_guess = np.zeros((count, len(unknown))), np.zeros(count)
            for index, place in enumerate(places):
                rows[index], at_guess[index] = total(*place)
            return rows, at_guess

        given = np.argwhere(~np.isnan(seen) & latent)
        room = 1 + sum(-(-size // v.months) for v in self.variables[self.monthly :])
        sums, at_guess = totals(given, room)
        places = zip(np.array(ends) - first, columns, strict=True)
        months = np.arange(size)
        parts: Any = (
            pad(guess, size),
            (months >= self.lags) & (months < len(seen)),
            months <= newest - first,
            unknown,
            sums,
            pad(seen[tuple(given.T)], room) - at_guess,
            *totals(places, ladder(len(cells), picks)),
        )
        return Window(*parts)

    @property
    def _used(self) -> list[Variable]:
        return [v for v in self.variables if v.name not in self.stack.left_out]

    def _table(self, first: int, last: int, training: bool) -> tuple[np.ndarray, np.ndarray]:
        """Standardised values in their periods' last months, and a guess for every month."""
        months = np.arange(first, last + 1)
        seen = np.full((len(months), len(self.names)), np.nan)
        guess = np.zeros_like(seen)
        for variable in self._used:
            column, reach = self.names.index(variable.name), len(variable.weights)
            series = (self.stack.training if training else self.stack.current)[variable.name]
            ends = variable.end(series.periods)
            values = (series.values - variable.centre) / variable.spread
            inside = (ends - reach + 1 >= first) & (ends <= last)
            seen[ends[inside] - first, column] = values[inside]
            if variable.persistent:
                guess[:, column] = np.interp(months, ends - (reach - 1) / 2, values)
            if variable.months == 1:
                guess[ends[inside] - first, column] = values[inside]
        return seen, guess

    def _leveraged(self, seen: Float[np.ndarray, "month variable"]) -> Bool[np.ndarray, " month"]:
        """Months with a gross outlier among their lags. Fat tails do not guard against those."""
        hit = np.zeros(len(seen), bool)
        for column in np.flatnonzero((~np.isnan(seen)).any(0)):
            variable, gross = self.variables[column], is_outlier(seen[:, column])
            # Any of the months in a sum may be the extreme one.
            hit |= _after(
                gross, 1 if variable.months == 1 else 1 - len(variable.weights), self.lags
            )
        return hit


def _after(marked: Bool[np.ndarray, " month"], least: int, most: int) -> Bool[np.ndarray, " month"]:
    """The months that come from `least` to `most` months after a marked one."""
    reached = np.flatnonzero(marked)[:, None] + np.arange(least, most + 1)
    return np.isin(np.arange(len(marked)), reached)
