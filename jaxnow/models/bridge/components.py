"""The arithmetic of a total and its components: shares, contributions and the remainder."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Annotated, Any

import numpy as np
from pydantic import Field, model_validator

from jaxnow.data import Observed, Snapshot
from jaxnow.data.periods import NAMES
from jaxnow.data.settings import Names, Settings
from jaxnow.data.source import Values, finite
from jaxnow.errors import InputError
from jaxnow.models.base import CannotForecast, Cell
from jaxnow.models.bridge.model import Penalty, PriorMeans, parse_term
from jaxnow.models.screening import require_target, unusable

_GROWTH, _ADDITIVE = ("dlog", "pct", "saar"), ("level", "diff")
_REST = " (remainder)"  # keeps its name apart from that of any series
_ROUNDING = 1e-7  # of the total's standard deviation: a remainder that varies less is a constant


class Component(Settings):
    """One part of a total, with the terms of its bridge equation.

    Attributes:
        indicators: Series, or their lags in the total's periods, such as "starts(-1)".
        prior_means: Coefficients' prior means by term, as for the kind `bridge`.
        ar_lags: How many of its own lags enter.
        penalty: The pull of each coefficient to its prior mean, in periods of data.
        subtract: Whether it is taken off the total, as imports are.
        share: Its weight: a number, or a series whose level in the period before is the weight.
        remainder: Whether it is no series, but all that the other components leave of the total.
    """

    indicators: Names = ()
    prior_means: PriorMeans = ()
    ar_lags: Annotated[int, Field(ge=0, le=12)] = 1
    penalty: Penalty = 3.0
    subtract: bool = False
    share: float | str | None = None
    remainder: bool = False

    @model_validator(mode="after")
    def _keys_agree(self) -> "Component":
        if self.remainder and (self.subtract or self.share is not None):
            raise ValueError("the remainder has no `share` and no `subtract`. Remove them")
        if "*" in self.indicators:
            raise ValueError('"*" cannot be a component\'s indicator. Name its series')
        return self

    def terms(self) -> dict[tuple[str, int], float]:
        """The prior mean of each series and lag that it names."""
        means = dict.fromkeys(self.indicators, 0.0) | dict(self.prior_means)
        return {parse_term(label): mean for label, mean in means.items()}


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


@dataclass(frozen=True, eq=False)
class Decomposition:
    """A total at one origin, as the weighted sum of series that each have an equation."""

    total: str
    snapshot: Snapshot  # with the remainder as a series, and the components in the total's terms
    modelled: Mapping[str, Component]  # by their series in the snapshot, in the config's order
    shares: Mapping[str, Values]  # signed, and dated by the period that they weigh
    remainder: str
    constant: dict[str, float]  # the remainder, if it does not vary
    left_out: Mapping[str, str]

    @classmethod
    def of(
        cls,
        snapshot: Snapshot,
        total: str,
        components: Mapping[str, Component],
        shares_of: str | None,
    ) -> "Decomposition":
        """A component that cannot be used at this origin falls to the remainder."""
        sample = snapshot.training[total]
        _check_total(sample)
        require_target(sample)
        declared = ((name, one) for name, one in components.items() if one.remainder)
        label, rest = next(declared, ("discrepancy", Component(ar_lags=0)))
        ends = [dict(snapshot), dict(snapshot.training)]
        modelled, left_out = {}, {}
        for name, one in components.items():
            if one.remainder:
                continue
            for series in ends:
                series[name] = in_terms_of(series[name], series[total])
            if reason := unusable(ends[1][name], ends[0][name], sample):
                left_out[name] = f"left out: {reason}"
            else:
                modelled[name] = one
        shares = [
            {name: _shares(series, name, one, total, shares_of) for name, one in modelled.items()}
            for series in ends
        ]
        own, constant = label + _REST, {}
        for series, weights in zip(ends, shares, strict=True):
            series[own] = _remainder(series, own, total, weights)
        left = ends[1][own].values
        if modelled and len(left) and left.std() < _ROUNDING * sample.values.std():
            level = float(left.mean()) * bool(abs(left.mean()) > _ROUNDING * sample.values.std())
            constant = {label: level} if level or rest.remainder else {}
        else:
            modelled[own] = rest
        training = Snapshot(snapshot.training.origin, ends[1])
        whole = Snapshot(snapshot.origin, ends[0], training)
        return cls(total, whole, modelled, shares[0], own, constant, left_out)

    def share(self, name: str, period: int) -> float:
        return float(_latest(self.shares[name], period))

    def weights(self, cell: Cell) -> dict[Cell, float]:
        """The modelled values whose weighted sum, plus `fixed`, is a cell."""
        if cell.series != self.total:
            return {cell: 1.0}
        scale = self.snapshot[self.total].scale
        return {
            Cell(name, cell.period): 1.0
            if name == self.remainder
            else self.share(name, cell.period) * scale / self.snapshot[name].scale
            for name in self.modelled
        }

    def contributions(self, cell: Cell, values: Mapping[Cell, float]) -> dict[str, float]:
        """What these modelled values add to a cell, by the components' names in the config."""
        added = {
            part.series.removesuffix(_REST): weight * values[part]
            for part, weight in self.weights(cell).items()
        }
        return added | self.constant if cell.series == self.total else added

    def fixed(self, cell: Cell) -> float:
        return sum(self.constant.values()) * (cell.series == self.total)


def _check_total(total: Observed) -> None:
    yearly = total.transform == "yoy" and total.frequency == "A"
    if total.cumulate > 1 or not (yearly or total.transform in (*_GROWTH, *_ADDITIVE)):
        raise InputError(
            f"components do not add up to '{total.name}' as it is transformed. Use one of "
            f"{', '.join((*_GROWTH, 'yoy', *_ADDITIVE))}, without `cumulate`."
        )


def _shares(
    series: Mapping[str, Observed], name: str, one: Component, total: str, shares_of: str | None
) -> Values:
    """A component's weight in each period: by default, its share of the period before."""
    sign, part, share = -1 if one.subtract else 1, series[name], one.share
    if series[total].transform in _ADDITIVE:
        share = 1.0 if share is None else share
    elif (part.levels.values <= 0).any():
        raise InputError(
            f"the component '{name}' is not always positive, so it has no growth rate. Make it "
            "the remainder, or split it, as net trade into exports and imports."
        )
    if isinstance(share, float):
        return Values(part.levels.periods[:1], np.array([sign * share]))
    other = series[share or shares_of or total]
    if other.frequency != part.frequency:
        raise InputError(
            f"'{other.name}' gives the share of '{name}', so it must be {NAMES[part.frequency]}. "
            "Give it `frequency` and `aggregate`."
        )
    periods, values = other.levels
    if share is None:
        periods, top, bottom = np.intersect1d(part.levels.periods, periods, True, True)
        with np.errstate(all="ignore"):
            periods, values = finite(periods, part.levels.values[top] / values[bottom])
    if not len(periods):
        raise CannotForecast(f"'{other.name}' has no value to give the share of '{name}'")
    return Values(periods + 1, sign * values)


def _latest(shares: Values, periods: Any) -> Any:
    """Each period's weight; where there is none, the last before it, or else the first."""
    return shares.values[np.maximum(np.searchsorted(shares.periods, periods, "right") - 1, 0)]


def _remainder(
    series: Mapping[str, Observed], name: str, total: str, shares: Mapping[str, Values]
) -> Observed:
    """The total less its components' contributions, in the total's units."""
    whole = series[total]
    periods, left = whole.periods, whole.values
    for part, share in sorted(shares.items()):
        values = series[part].window(whole.first, whole.last)[periods - whole.first]
        left = left - _latest(share, periods) * values * whole.scale / series[part].scale
    return Observed(name, whole.frequency, finite(periods, left), through=whole.through)
