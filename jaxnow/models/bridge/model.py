"""The kind `bridge`, and what it shares with other systems of bridge equations."""

import abc
import re
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from functools import lru_cache
from typing import Annotated, Any, ClassVar, Literal

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import PRNGKeyArray
from pydantic import BeforeValidator, Field

from jaxnow.data import Observed, Snapshot
from jaxnow.data.periods import MONTHS
from jaxnow.data.settings import Names
from jaxnow.errors import InputError, suggest
from jaxnow.kernels import Status, bridge, density
from jaxnow.kernels.bridge.paths import DOF
from jaxnow.models.base import Cell, Fit, Prediction, Request, Task
from jaxnow.models.bridge.design import Design, Equation, Term
from jaxnow.models.by_month import Slopes
from jaxnow.models.joint import JointModel
from jaxnow.models.padding import ladder

_FEW = 8  # with fewer indicators there is room for lags, and less need to shrink
_OWN_PENALTY = 3.0
_PATHS_UP_TO = 256  # series; beyond that a path has room only for what is asked of it
_SHARED_UP_TO = 64  # series; beyond that a second program costs less than the unused room


def _pairs(value: Any) -> Any:
    return tuple(sorted(value.items())) if isinstance(value, Mapping) else value


PriorMeans = Annotated[tuple[tuple[str, float], ...], BeforeValidator(_pairs)]
"""A table from terms to numbers, kept as sorted pairs."""
Penalty = Annotated[float, Field(gt=0, le=1e9)]
HalfLife = Annotated[float, Field(ge=1, le=1e4)]


def parse_term(text: str) -> tuple[str, int]:
    """The series and lag of a term, such as "starts" or "starts(-1)"."""
    found = re.fullmatch(r"(.+)\(-(\d{1,2})\)", text)
    return (found[1], int(found[2])) if found else (text, 0)


def _room(snapshot: Snapshot) -> int:
    """For two coming values of each series, so that one program forecasts and gives the path."""
    return ladder(2 * len(snapshot), 32) if len(snapshot) <= _PATHS_UP_TO else 32


class BridgeSystem(JointModel):
    """A model whose tasks come from a `Design`. Its settings reach the device as arrays."""

    def optimised(self, method: str) -> bool:
        return False

    def estimate(self, sample: Any) -> tuple[bridge.Estimates, jax.Array]:
        return bridge.estimate(sample)

    def fit(self, sample: Any, key: PRNGKeyArray) -> Fit:
        found, errors = self.estimate(jax.tree.map(jnp.asarray, sample))
        slopes, covariance = found.regression[:2]
        spread = found.spread[found.terms.column]
        report = {
            "slope_mean": (found.given + found.damping * slopes) / spread,
            "slope_sd": found.damping * jnp.sqrt(jax.vmap(jnp.diag)(covariance)) / spread,
            "errors": errors,
            "observations": (~jnp.isnan(errors[:, 0])).sum(),
        }
        return Fit(found, Status.CHOLESKY_FAILED.unless(jnp.isfinite(slopes).all()), report)

    def joint(self, posterior: bridge.Estimates, query: Any, key: PRNGKeyArray) -> Prediction:
        mean, covariance = bridge.path(*jax.tree.map(jnp.asarray, (posterior, query)))
        status = Status.NOT_FINITE.unless(jnp.isfinite(mean).all() & jnp.isfinite(covariance).all())
        return Prediction(None, status, {"mean": mean[None], "covariance": covariance[None]})

    def predict(self, posterior: bridge.Estimates, query: Any, key: PRNGKeyArray) -> Prediction:
        """A Student-t for each cell, with the joint path's mean and variance, and its extras."""
        _, status, extras = self.joint(posterior, query, key)
        assert extras is not None
        scale = jnp.sqrt(jnp.diag(extras["covariance"][0]) * (1 - 2 / DOF))
        return Prediction(density.mixture(extras["mean"].T, scale[:, None], DOF), status, extras)

    @abc.abstractmethod
    def design(self, snapshot: Snapshot, request: Request, target: str) -> Design:
        """The equations that forecast a target."""

    def floats_held(self, snapshot: Snapshot, request: Request) -> float:
        """A few matrices of all the series, for each month of the three years that it fills."""
        return 3 * 36 * ladder(len(snapshot), rungs=2) ** 2

    def prepare(self, snapshot: Snapshot, request: Request) -> list[Task]:
        tasks, cells = [], list(request.cells)
        room = _room(snapshot) if len(snapshot) <= _SHARED_UP_TO and not request.many else 4
        while cells:
            design = self.design(snapshot, request, cells[0].series)
            own = [cell for cell in cells if cell.series in design.targets]
            tasks.append(replace(design.task(own, room=room), keeps_extras=False))
            cells = [cell for cell in cells if cell.series not in design.targets]
        return tasks

    def prepare_joint(self, snapshot: Snapshot, request: Request, cells: Sequence[Cell]) -> Task:
        asked = [cell.series for cell in cells if cell.series in request.targets]
        slowest = max(asked or request.targets[:1], key=lambda n: MONTHS[snapshot[n].frequency])
        return self.design(snapshot, request, slowest).task(cells, room=_room(snapshot))

    def tables(self, task: Task, report: Mapping[str, np.ndarray]) -> dict[str, pd.DataFrame]:
        design: Design = task.labels
        tables = {name: design.coefficients(report, name) for name in design.targets}
        if len(tables) == 1:
            return {"coefficients": tables[design.targets[0]]}
        named = [table.rename(index=f"{name}: ".__add__) for name, table in tables.items()]
        return {"coefficients": pd.concat(named)}

    def by_month(self, task: Task, report: Mapping[str, np.ndarray], target: str) -> Slopes:
        """The slopes of the same period. A lag says nothing of the months within this one."""
        design: Design = task.labels
        slopes = design.coefficients(report, target)["mean"]
        return {name: float(slope) for name, slope in slopes.items() if name in design.snapshot}

    def fitted_values(
        self, task: Task, report: Mapping[str, np.ndarray], target: str
    ) -> pd.Series | None:
        return task.labels.fitted(report, target)


class Bridge(BridgeSystem):
    """A bridge equation: fill the indicators' missing months, aggregate them, and regress.

    The regression is a robust, discounted ridge with a drifting intercept. The density holds the
    uncertainty of the filled months, of the coefficients and of the intercept.

    Attributes:
        indicators: Series of any frequency; "*" is every other series.
        preset: Chooses the keys that are left at their defaults, by the number of indicators.
            "broad" has a long memory and spreads its weight. "focused" has a short one, leans on
            the indicators that fit best, and reads their last period too.
        lags: How many earlier periods of each indicator enter as well.
        ar_lags: How many of the target's own lags enter.
        penalty: The pull of each coefficient to its prior mean, in periods of data. By default it
            is 20 for a dozen indicators, and grows with the root of their number.
        prior_means: Coefficients' prior means by term, such as `{ sales = 1, "oil(-1)" = 0.1 }`,
            in the target's units for one unit of the aggregated indicator. The others are 0.
        focus: From 0 to 1, how far the penalty shifts from the indicators that fit the target
            well on their own to those that do not.
        temper: Whether an indicator counts for less after twelve periods of unusually large moves.
        half_life: The age in years at which a period counts half.
        drift: How fast the intercept moves: a year's variance, over that of a quarter's error.
    """

    kind: ClassVar[str] = "bridge"
    host_keys: ClassVar[tuple[str, ...]] = (
        *("indicators", "preset", "lags", "ar_lags", "penalty", "prior_means"),
        *("focus", "temper", "half_life", "drift"),
    )

    indicators: Names = ()
    lags: Annotated[int, Field(ge=0, le=12)] = 0
    ar_lags: Annotated[int, Field(ge=0, le=12)] = 1
    penalty: Penalty | None = None
    prior_means: PriorMeans = ()
    focus: Annotated[float, Field(ge=0, le=1)] = 0.0
    temper: bool = False
    half_life: HalfLife = 15.0
    drift: Annotated[float, Field(ge=0, le=100)] = 0.01
    preset: Literal["broad", "focused"] | None = None

    def design(self, snapshot: Snapshot, request: Request, target: str) -> Design:
        """Targets of one frequency share a system. A target of another may be an indicator."""
        frequency = snapshot[target].frequency
        targets = sorted(n for n in request.targets if snapshot[n].frequency == frequency)
        named = set(snapshot) if "*" in self.indicators else set(self.indicators)
        names = sorted(named - {*targets})
        for label in dict(self.prior_means):
            series, lag = parse_term(label)
            if series not in named and not (lag and series in request.targets):
                raise InputError(
                    f"prior_means names '{label}', which is neither an indicator nor a lag of one "
                    f"or of the target. {suggest(series, named)}"
                )
        annual = any(snapshot[name].frequency == "A" for name in request.targets)
        model = _with_preset(self, len(names), annual) if self.preset else self
        return Design.of(snapshot, [model._equation(snapshot, one, names) for one in targets])

    def _equation(self, snapshot: Snapshot, target: str, names: Sequence[str]) -> Equation:
        penalty = self.penalty or 20 * (max(len(names), 1) / 12) ** 0.5
        terms = {
            (target, 1 + lag): Term(target, 1 + lag, 0, _OWN_PENALTY) for lag in range(self.ar_lags)
        }
        for name in names:
            first = int(comes_late(snapshot[name], snapshot[target]))
            for lag in range(first, max(self.lags, first) + 1):
                own = penalty * (1 + lag)
                terms[name, lag] = Term(name, lag, 0, own, self.focus, self.temper)
        for label, mean in self.prior_means:
            name, lag = key = parse_term(label)
            if name in names or (lag and name == target):
                terms[key] = terms.get(key, Term(name, lag, 0, penalty))._replace(mean=mean)
        return Equation(target, tuple(terms.values()), self.half_life, self.drift)


@lru_cache(8)
def _with_preset(model: Bridge, count: int, annual: bool) -> Bridge:
    # Years are too few to learn more from, however few the indicators.
    roomy = count < _FEW and not annual
    growth = (count / 12 * (count / _FEW if roomy else 1)) ** 0.5  # of the penalties
    keys: dict[str, Any]
    if not count:
        keys = {} if model.preset == "broad" else {"ar_lags": 3, "half_life": 7.5, "drift": 0.1}
    elif model.preset == "broad":
        keys = {"penalty": round(40 * growth), "half_life": 12, "focus": 0.3, "lags": int(roomy)}
    else:
        keys = {"penalty": round(20 * growth), "half_life": 7.5, "focus": 0.8, "lags": 1}
    unset = {field.name for field in fields(model) if getattr(model, field.name) == field.default}
    keys |= {"temper": count > 0}
    return replace(model, **{key: value for key, value in keys.items() if key in unset})


def comes_late(seen: Observed, target: Observed) -> bool:
    """Whether a quarterly or annual indicator is never out before the target, so only lags help."""
    if seen.frequency != target.frequency or seen.frequency == "M" or not len(seen) * len(target):
        return False
    return seen.last <= target.last and seen.through <= target.through
