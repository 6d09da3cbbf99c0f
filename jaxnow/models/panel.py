"""Other forecasters' densities for one period, and their record in earlier periods."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from jaxtyping import Float, Int
from scipy import special

from jaxnow.files import digest
from jaxnow.kernels.density import Predictive
from jaxnow.kernels.density.host import log_t

_LENT_DOF = 6.0  # of the density that a bare point is given


class MemberForecast(Predictive):
    """A `Predictive` of one period in NumPy arrays, which remembers its summaries.

    Every later origin reads a member's past forecasts again, so each summary is computed once.
    """

    weight: Any
    loc: Any
    scale: Any
    dof: Any
    __eq__, __hash__ = object.__eq__, object.__hash__  # by identity, so that it can key a cache

    @classmethod
    def of(cls, density: Any) -> "MemberForecast":
        """From a `Predictive`. Bare draws get Gaussian kernels that keep their variance."""
        raw = cls._make(np.asarray(part, float) for part in density)
        if raw.scale.any() or raw.is_point:
            return raw
        share = min(1.06 * (raw.weight @ raw.weight) ** 0.2, 1.0)
        loc = raw.mean + np.sqrt(1 - share**2) * (raw.loc - raw.mean)
        return raw._replace(
            loc=loc, scale=np.full_like(loc, share * raw.sd), dof=np.full_like(loc, np.inf)
        )

    @classmethod
    def single(cls, loc: float, scale: float = 0.0, dof: float = np.inf) -> "MemberForecast":
        return cls(*np.array([[1.0], [loc], [scale], [dof]]))

    @cached_property
    def _scores(self) -> dict[float, float]:
        return {}

    @cached_property
    def digest(self) -> str:
        return digest(np.array(self).tobytes())

    @cached_property
    def is_point(self) -> bool:
        return not (self.scale.any() or np.ptp(self.loc))

    @cached_property
    def mean(self) -> float:
        return float(self.weight @ self.loc)

    @cached_property
    def sd(self) -> float:
        """Finite whatever the tails: fewer than 3 degrees of freedom count as 3."""
        within = self.scale**2 / (1 - 2 / np.maximum(self.dof, 3))
        return float(np.sqrt(self.weight @ (within + (self.loc - self.mean) ** 2)))

    @cached_property
    def mean_distance(self) -> float:
        """E|X − mean|: a measure of width that fat tails sway far less than they do `sd`."""
        gap, dof = np.abs(self.loc - self.mean), np.clip(self.dof, 2, 1e6)
        z = gap / np.where(self.scale > 0, self.scale, 1)
        each = z * (2 * special.stdtr(dof, z) - 1) + 2 * np.exp(log_t(z, dof)) * (dof + z**2) / (
            dof - 1
        )
        return float(self.weight @ np.where(self.scale > 0, self.scale * each, gap))

    def log_score(self, outcome: float) -> float:
        if outcome not in self._scores:
            spread = self.scale > 0
            weight, loc, scale, dof = np.array(self)[:, spread]
            each = log_t((outcome - loc) / scale, np.minimum(dof, 1e6)) - np.log(scale)
            self._scores[outcome] = float(special.logsumexp(each + np.log(weight)))
        return self._scores[outcome]

    def moved(self, shift: float, factor: float) -> "MemberForecast":
        """The forecast of `shift + factor * value`."""
        if (shift, factor) == (0, 1):
            return self
        return MemberForecast(self.weight, shift + factor * self.loc, factor * self.scale, self.dof)


MemberForecasts = Mapping[str, MemberForecast | None]
"""By forecaster, in the order of their names. None stands for a forecast that was not made."""


def with_densities(forecasts: MemberForecasts) -> MemberForecasts:
    """A bare point gets the others' mean spread, or is dropped if none of them has a density."""
    if not any(one and one.is_point for one in forecasts.values()):
        return forecasts
    spreads = [one.sd for one in forecasts.values() if one and not one.is_point]
    scale = float(np.mean(spreads or 0)) * (1 - 2 / _LENT_DOF) ** 0.5
    return {
        name: one
        if not (one and one.is_point)
        else MemberForecast.single(one.mean, scale, _LENT_DOF)
        if spreads
        else None
        for name, one in forecasts.items()
    }


@dataclass(frozen=True, eq=False)
class Panel:
    """`past[i]` was made at the origin's position in `periods[i]`, before `outcomes[i]` was out.

    Only periods whose outcome is visible at the origin are here, oldest first.
    """

    current: MemberForecasts
    periods: Int[np.ndarray, " time"]
    outcomes: Float[np.ndarray, " time"]
    past: tuple[MemberForecasts, ...]

    @property
    def digest(self) -> str:
        said = [
            one.digest if one else "-" for row in (self.current, *self.past) for one in row.values()
        ]
        return digest(
            repr(list(self.current)), "".join(said), self.periods.tobytes(), self.outcomes.tobytes()
        )
