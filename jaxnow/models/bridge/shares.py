"""The components of a total as the config states them, and the weights that they get."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from jaxtyping import Float, Int
from pydantic import Field, model_validator

from jaxnow.data import Observed
from jaxnow.data.observed import on_calendar
from jaxnow.data.periods import MONTHS, NAMES, PER_YEAR
from jaxnow.data.settings import Names, Settings
from jaxnow.data.source import Values, finite
from jaxnow.errors import InputError
from jaxnow.models.base import CannotForecast
from jaxnow.models.bridge.chaining import Link, Table, bases
from jaxnow.models.bridge.model import Penalty, PriorMeans, parse_term

ADDITIVE = ("level", "diff")
_LEAST, _MOST = 0.005, 4.0  # of all shares together, and of one; exports can be twice GDP
_ALIKE = 1.25  # the factor within which an index lies of another, near their base


class Component(Settings):
    """One part of a total, with the terms of its bridge equation.

    Attributes:
        indicators: Series, or their lags in the total's periods, such as "starts(-1)".
        prior_means: Coefficients' prior means by term, as for the kind `bridge`.
        ar_lags: How many of its own lags enter.
        penalty: The pull of each coefficient to its prior mean, in periods of data.
        subtract: Whether it is taken off the total, as imports are.
        share: Its weight: a number, or a series whose level in the period before is the weight.
            Under `link` it may be an annual series.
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

    @property
    def sign(self) -> int:
        return -1 if self.subtract else 1

    def terms(self) -> dict[tuple[str, int], float]:
        """The prior mean of each series and lag that it names."""
        means = dict.fromkeys(self.indicators, 0.0) | dict(self.prior_means)
        return {parse_term(label): mean for label, mean in means.items()}


@dataclass(frozen=True, eq=False)
class Weighing:
    """How the `components` of a total are weighted, given the series of one snapshot."""

    total: str
    components: Mapping[str, Component]
    shares_of: str | None
    link: Link | None

    def weights(
        self, series: Mapping[str, Observed], names: list[str], periods: Int[np.ndarray, " time"]
    ) -> Table:
        """Signed fractions: each period's share, or under `link` the weight of its year.

        Where none is out, it is the last before it, or else the first.
        """
        slots = periods // PER_YEAR[series[self.total].frequency] if self.link else periods
        rows = {}
        for name, one in self.components.items():
            if one.remainder or not (self.link or name in names):
                continue
            stated = self._stated(series, name, one)
            if len(stated.periods):
                places = np.maximum(np.searchsorted(stated.periods, slots, "right") - 1, 0)
                rows[name] = one.sign * stated.values[places]
            elif name in names:
                source = one.share or self.shares_of or self.total
                raise CannotForecast(f"'{source}' has no value to give the share of '{name}'")
        table = np.array([rows[name] for name in names]).reshape(len(names), len(periods))
        whole = np.sum(list(rows.values()), 0)
        return table / whole if names and self._is_a_unit(float(np.median(whole))) else table

    @property
    def _has_remainder(self) -> bool:
        return any(one.remainder for one in self.components.values())

    def _is_a_unit(self, whole: float) -> bool:
        """Whether yearly weights with this sum are per 100 or 1,000, or at current prices."""
        if not self.link or whole < 1.5 or self.shares_of:
            return False
        if self.link == "annual_overlap" and not self._has_remainder:
            return all(isinstance(one.share, str) for one in self.components.values())
        return abs(whole / 10 ** round(np.log10(whole)) - 1) < 0.002

    def _stated(self, series: Mapping[str, Observed], name: str, one: Component) -> Values:
        """Unsigned, and dated by the period or the year that they weigh."""
        total = series[self.total]
        if isinstance(one.share, float) or (one.share is None and total.transform in ADDITIVE):
            return Values(np.zeros(1, int), np.array([1.0 if one.share is None else one.share]))
        top = self._dated(series[one.share or name], name, total)
        if one.share and not (self.link and self.shares_of):
            return top
        bottom = self._dated(series[self.shares_of or self.total], name, total)
        periods, above, below = np.intersect1d(top.periods, bottom.periods, True, True)
        with np.errstate(all="ignore"):
            return finite(periods, top.values[above] / bottom.values[below])

    def _dated(self, seen: Observed, name: str, total: Observed) -> Values:
        periods, values = seen.levels
        if seen.frequency != total.frequency and not (self.link and seen.frequency in MONTHS):
            raise InputError(
                f"'{seen.name}' gives the share of '{name}', so it must be "
                f"{NAMES[total.frequency]}. Give it `frequency` and `aggregate`, or for yearly "
                'weights set link = "december" or "annual_overlap".'
            )
        if not (self.link and len(periods)):
            return Values(periods + 1, values)
        if self.link == "december" and seen.frequency == "A":
            return seen.levels
        year = PER_YEAR[seen.frequency]
        first, last = periods[0] // year, periods[-1] // year
        dense = on_calendar(seen.levels, first * year, (last + 1) * year - 1)
        return finite(np.arange(first, last + 1) + 1, bases(self.link, year, dense))

    def check(
        self, series: Mapping[str, Observed], names: list[str], shares: Float[np.ndarray, " part"]
    ) -> None:
        """Refuse the coming period's `shares` of these components if they cannot add up."""
        whole, parts = series[self.shares_of or self.total], [self.components[n] for n in names]
        by_level = [name for name in names if self.components[name].share is None]
        if series[self.total].transform in ADDITIVE:
            levels = [series[name].levels.values for name in (*names, self.total)]
            if by_level != names or not all((one > 0).all() for one in levels):
                return
            shares = shares * [one[-1] / levels[-1][-1] for one in levels[:-1]]
        # A remainder may be negative, as net trade is. No price has a negative weight.
        stated = self.link == "december" or all(isinstance(one.share, float) for one in parts)
        most = 1.05 if stated else 1.5 if self._has_remainder else 1.2
        if by_level and self._are_indexes(series, by_level, whole):
            why = f"are the ratios of indexes to the index '{whole.name}', which hold no weights"
        elif shares.sum() > most or np.abs(shares).max() > _MOST or np.abs(shares).sum() < _LEAST:
            why = f"sum to {shares.sum():.3g}, so they cannot make up '{self.total}'"
        else:
            return
        listed = ", ".join(f"{name} {share:.3g}" for name, share in zip(names, shares, strict=True))
        raise InputError(
            f"the shares ({listed}) {why}. Give each component its `share` as a fraction, such as "
            "share = 0.6, or supply levels in the total's unit, with `subtract` on what is taken "
            "off. `shares_of` names another series to divide by."
        )

    def _are_indexes(
        self, series: Mapping[str, Observed], names: list[str], whole: Observed
    ) -> bool:
        """Whether one is 100 when the total is, or all are as large as it and yet do not add up."""
        if whole.frequency != series[names[0]].frequency:
            return False
        periods, total = whole.levels
        dense = [on_calendar(series[name].levels, periods[0], periods[-1]) for name in names]
        levels = np.array(dense)[:, periods - periods[0]]
        if ((np.abs(levels - 100) < 1) & (np.abs(total - 100) < 1)).any():
            return True
        signs, ratios = np.array([self.components[name].sign for name in names]), levels / total
        alike = ((ratios < _ALIKE) & (ratios > 1 / _ALIKE)).all(0).any()
        return bool((signs > 0).sum() > 1 and alike and (np.abs(signs @ ratios - 1) > 0.02).any())
