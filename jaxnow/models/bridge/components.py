"""The arithmetic of a total and its components: contributions, seasons and the remainder."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxnow.data import Observed, Snapshot, seasonal, transforms
from jaxnow.data.observed import on_calendar
from jaxnow.data.periods import NAMES, PER_YEAR
from jaxnow.data.source import Values, finite
from jaxnow.data.transforms import GROWTH
from jaxnow.errors import InputError
from jaxnow.models.base import CannotForecast, Cell
from jaxnow.models.bridge import chaining
from jaxnow.models.bridge.chaining import Table
from jaxnow.models.bridge.shares import ADDITIVE, Component, Weighing
from jaxnow.models.derived import per_unit_of_growth
from jaxnow.models.reasons import Reason
from jaxnow.models.screening import require_target, unusable

_REST = " (remainder)"  # keeps its name apart from that of any series
_ROUNDING = 1e-7  # of the total's standard deviation: a remainder that varies less is a constant


def in_terms_of(component: Observed, total: Observed) -> Observed:
    """A component under the total's transform. One that has it already keeps its own scale."""
    if component.frequency != total.frequency:
        raise InputError(
            f"the component '{component.name}' is {NAMES[component.frequency]}, but "
            f"'{total.name}' is {NAMES[total.frequency]}. Give it `frequency` and `aggregate`; "
            "under another name, its months can still be among its indicators."
        )
    if (component.transform, component.cumulate) == (total.transform, total.cumulate):
        return component
    return replace(component, transform=total.transform, cumulate=total.cumulate, scale=total.scale)


class _Part(NamedTuple):
    """By period: its value is `season + modelled`, and it adds `offset + slope × value`."""

    modelled: Observed
    season: Float[np.ndarray, " time"]
    offset: Float[np.ndarray, " time"]
    slope: Float[np.ndarray, " time"]
    share: Float[np.ndarray, " time"]


@dataclass(frozen=True, eq=False)
class Decomposition:
    """A total at one origin, as the weighted sum of series that each have an equation."""

    total: str
    snapshot: Snapshot  # with the remainder as a series, and the components as they are modelled
    modelled: Mapping[str, Component]  # by their series in the snapshot, in the config's order
    parts: Mapping[str, _Part]
    first: int  # the period at which the parts' arrays start
    remainder: str
    constant: dict[str, float]  # the remainder, if it does not vary
    left_out: Mapping[str, Reason]

    @classmethod
    def of(cls, snapshot: Snapshot, weighing: Weighing, through: int) -> "Decomposition":
        """Up to the period `through`. A component that cannot be used falls to the remainder."""
        total, components = weighing.total, weighing.components
        sample = snapshot.training[total]
        _check_total(sample, weighing)
        require_target(sample)
        declared = ((name, one) for name, one in components.items() if one.remainder)
        label, rest = next(declared, ("discrepancy", Component(ar_lags=0)))
        ends = [dict(snapshot)] + [dict(snapshot.training)] * (snapshot.training is not snapshot)
        modelled, left_out = {}, {}
        for name, one in components.items():
            if one.remainder:
                continue
            for series in ends:
                series[name] = in_terms_of(series[name], series[total])
            if reason := unusable(ends[-1][name], ends[0][name], sample):
                left_out[name] = reason
            else:
                _check_component(ends[0][name])
                modelled[name] = one

        year, names, own = PER_YEAR[sample.frequency], sorted(modelled), label + _REST
        first = min(int(series[total].levels.periods[0]) for series in ends) // year * year
        last = max(through, *(ends[0][name].last + 1 for name in (total, *names)))
        periods = np.arange(first, (last // year + 1) * year)
        growing = sample.transform not in ADDITIVE
        adjusted = {n: growing and _has_season(ends[-1][n], modelled[n], ends[-1]) for n in names}
        found = [_parts(series, weighing, adjusted, periods) for series in ends]
        if names:
            coming = ends[0][total].last + 1 - first
            weighing.check(ends[0], names, np.array([found[0][n].share[coming] for n in names]))
        rests = [_remainder(ends[i][total], own, parts, first) for i, parts in enumerate(found)]
        left, constant = rests[-1].values, {}
        if modelled and len(left) and left.std() < _ROUNDING * sample.values.std():
            level = float(left.mean()) * bool(abs(left.mean()) > _ROUNDING * sample.values.std())
            constant = {label: level} if level or rest.remainder else {}
        else:
            modelled[own], ones = rest, np.ones(len(periods))
            adjust = growing and _has_season(rests[-1], rest, ends[-1])
            for parts, seen in zip(found, rests, strict=True):
                parts[own] = _Part(*_without_season(seen, adjust, periods), 0 * ones, ones, ones)
        for series, parts in zip(ends, found, strict=True):
            series |= {name: part.modelled for name, part in parts.items()}
        whole = Snapshot(snapshot.origin, ends[0], Snapshot(snapshot.training.origin, ends[-1]))
        return cls(total, whole, modelled, found[0], first, own, constant, left_out)

    def shares(self, period: int) -> dict[str, float]:
        names = (name for name in self.modelled if name != self.remainder)
        return {name: float(self.parts[name].share[period - self.first]) for name in names}

    def weights(self, cell: Cell) -> dict[Cell, float]:
        """The modelled values whose weighted sum, plus `fixed`, is a cell."""
        if cell.series != self.total:
            return {cell: 1.0}
        slopes = {name: self.parts[name].slope[cell.period - self.first] for name in self.modelled}
        for name in (name for name, slope in slopes.items() if not np.isfinite(slope)):
            raise CannotForecast(
                f"'{name}' or '{self.total}' lacks a level of last year to link to"
            )
        return {Cell(name, cell.period): float(slope) for name, slope in slopes.items()}

    def fixed(self, cell: Cell) -> float:
        if cell.series == self.total:
            return sum(
                self.contributions(cell.period, dict.fromkeys(self.weights(cell), 0)).values()
            )
        part = self.parts.get(cell.series)
        return float(part.season[cell.period - self.first]) if part else 0.0

    def contributions(self, period: int, values: Mapping[Cell, float]) -> dict[str, float]:
        """What these modelled values add to the total, by the components' names in the config."""
        added, time = {}, period - self.first
        for name in self.modelled:
            _, season, offset, slope, _ = self.parts[name]
            value = season[time] + values[Cell(name, period)]
            added[name.removesuffix(_REST)] = float(offset[time] + slope[time] * value)
        return added | self.constant

    def published(self, periods: range) -> dict[Cell, dict[str, float]]:
        """The contributions in those of these periods for which all is out."""
        values = {
            Cell(name, period): value
            for name in self.modelled
            for period, value in zip(
                periods, self.snapshot[name].window(periods[0], periods[-1]), strict=True
            )
        }
        inside = (period for period in periods if period >= self.first)
        found = {Cell(self.total, period): self.contributions(period, values) for period in inside}
        return {cell: one for cell, one in found.items() if np.isfinite(sum(one.values()))}


def _check_total(total: Observed, weighing: Weighing) -> None:
    yearly = total.transform == "yoy" and total.frequency == "A"
    additive = () if weighing.link else ADDITIVE
    if total.cumulate > 1 or not (yearly or total.transform in (*GROWTH, *additive)):
        raise InputError(
            f"components do not add up to '{total.name}' as it is transformed. Use one of "
            f"{', '.join((*GROWTH, 'yoy', *additive))}, without `cumulate`."
        )


def _check_component(part: Observed) -> None:
    if part.transform not in ADDITIVE and (part.levels.values <= 0).any():
        raise InputError(
            f"the component '{part.name}' is not always positive, so it has no growth rate. Make "
            "it the remainder, or split it, as net trade into exports and imports."
        )


def _parts(
    series: Mapping[str, Observed],
    weighing: Weighing,
    adjusted: Mapping[str, bool],
    periods: Int[np.ndarray, " time"],
) -> dict[str, _Part]:
    total, names = series[weighing.total], list(adjusted)
    split = [_without_season(series[name], adjusted[name], periods) for name in names]
    shares = slopes = weighing.weights(series, names, periods)
    offsets = np.zeros_like(shares)
    if weighing.link and names:
        year = PER_YEAR[total.frequency]
        usual = [season + modelled.values[-year:].mean() for modelled, season in split]
        levels = np.array(
            [_carried_on(series[n], one, periods) for n, one in zip(names, usual, strict=True)]
        )
        known = on_calendar(total.levels, periods[0], periods[-1])
        added, shares = chaining.contributions(weighing.link, year, shares, levels, known)
        offsets, slopes = _linearised(total, periods, levels, added, shares)
    return {
        name: _Part(*split[k], offsets[k], slopes[k] * total.scale / series[name].scale, shares[k])
        for k, name in enumerate(names)
    }


def _carried_on(
    part: Observed, values: Float[np.ndarray, " time"], periods: Int[np.ndarray, " time"]
) -> Float[np.ndarray, " time"]:
    """Its levels, which follow from these values where they are not published."""
    known = on_calendar(part.levels, periods[0], periods[-1])
    return transforms.restore(part.transform, part.frequency, known, values / part.scale)


def _linearised(
    total: Observed, periods: Int[np.ndarray, " time"], levels: Table, added: Table, shares: Table
) -> tuple[Table, Table]:
    """Offsets and slopes under the total's transform, which are exact at these `levels`."""
    transform, frequency, growth = total.transform, total.frequency, added.sum(0)
    own = levels / transforms.earlier(frequency, periods, levels)
    power = {"dlog": 0, "saar": PER_YEAR[frequency]}.get(transform, 1)
    slopes = shares * ((1 + growth) / own) ** (power - 1)
    values = transforms.apply(transform, frequency, periods, levels)
    exact = added * per_unit_of_growth(transform, frequency, growth)
    return total.scale * (exact - slopes * values), slopes


def _remainder(whole: Observed, name: str, parts: Mapping[str, _Part], first: int) -> Observed:
    """The total less its components' contributions, in the total's units."""
    left, times = whole.values, whole.periods - first
    for modelled, season, offset, slope, _ in parts.values():
        values = modelled.window(first, first + len(season) - 1) + season
        left = left - (offset + slope * values)[times]
    return _as_level(replace(whole, name=name), finite(whole.periods, left))


def _as_level(seen: Observed, values: Values) -> Observed:
    levels = Values(values.periods, values.values / seen.scale)
    return Observed(seen.name, seen.frequency, levels, scale=seen.scale, through=seen.through)


def _index(growth: Observed) -> Values:
    """Levels whose changes of the log are the series' values, unscaled."""
    periods = np.append(growth.first - 1, growth.periods)
    return Values(periods, np.exp(np.append(0, growth.values.cumsum()) / growth.scale))


def _has_season(growth: Observed, equation: Component, series: Mapping[str, Observed]) -> bool:
    """Whether it has a season that its indicators do not bring with them."""
    if not (len(growth) and seasonal.is_seasonal(growth.frequency, _index(growth))):
        return False
    indicators = (series[name] for name, lag in equation.terms() if not lag)
    return not any(seasonal.is_seasonal(one.frequency, one.levels) for one in indicators)


def _without_season(
    growth: Observed, adjust: bool, periods: Int[np.ndarray, " time"]
) -> tuple[Observed, Float[np.ndarray, " time"]]:
    """The series to model, and what the season adds to it in these periods."""
    season = seasonal.season(growth.frequency, _index(growth)) if adjust else None
    if season is None:
        return growth, np.zeros(len(periods))
    own, wanted = (
        growth.scale * (season.factors(times) - season.factors(times - 1))
        for times in (growth.periods, periods)
    )
    return _as_level(growth, Values(growth.periods, growth.values - own)), wanted
