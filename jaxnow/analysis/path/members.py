"""A model as a weighted sum of others: a pool of pools is a pool of their members."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from jaxnow.analysis.path.gaussian import moments
from jaxnow.data import Observed
from jaxnow.engine.plan import Plan
from jaxnow.engine.results import Job, Result
from jaxnow.engine.runner import Engine
from jaxnow.kernels.gaussian import Gaussian
from jaxnow.models import Cell, Model
from jaxnow.models.combining import Average, Relay
from jaxnow.models.panel import MemberForecast
from jaxnow.models.reasons import Reason


@dataclass(frozen=True, eq=False)
class Member:
    """A model that averages no others, with its weight in each forecast of the whole."""

    job: Job
    weights: Mapping[Cell, float]
    left_out: Mapping[str, Reason]

    def weight(self, cell: Cell) -> float:
        """A period that is not forecast takes the weight of the nearest that is."""
        own = [one for one in self.weights if one.series == cell.series] or list(self.weights)
        return self.weights[min(own, key=lambda one: abs(one.period - cell.period))]

    @cached_property
    def series(self) -> dict[str, Observed]:
        """The series of its joint distribution, at its own frequencies; none if it has none."""
        model = self.job.model.as_joint()
        found = model.modelled(self.job.snapshot, self.job.request) if model else {}
        return in_use(found, self.left_out)

    def moments(self, engine: Engine, cells: Sequence[Cell]) -> Gaussian:
        return moments(engine, self.job, cells)


@dataclass(frozen=True, eq=False)
class Path:
    """One model's outlook at one origin.

    Its members say how values move together. Its own `forecasts` say where each target period
    lies and how wide its band is, since a pool may calibrate that, and a member widen it.
    """

    job: Job
    forecasts: Mapping[Cell, MemberForecast]
    members: Sequence[Member]

    @classmethod
    def of(cls, plan: Plan, name: str, results: Mapping[str, Result]) -> "Path":
        """`results` holds the model's at the origin, and those of all that it combines."""
        found = results[name].forecasts
        forecasts = {c: MemberForecast.of(one.density) for c, one in found.items() if one.density}
        weights: dict[str, dict[Cell, float]] = defaultdict(lambda: dict.fromkeys(forecasts, 0.0))

        def share_out(name: str, cell: Cell, weight: float) -> None:
            if not isinstance(plan.models[name], Average):
                weights[name][cell] += weight
                return
            for member, share in member_weights(results[name], cell).items():
                if share:
                    share_out(member, cell, weight * share)

        for cell in forecasts:
            share_out(name, cell, 1.0)
        members = [
            Member(results[one].job, shares, results[one].left_out)
            for one, shares in weights.items()
        ]
        return cls(results[name].job, forecasts, members)

    @property
    def is_joint(self) -> bool:
        return follows_releases([one.job.model for one in self.members])

    def periods(self, target: str) -> list[int]:
        return sorted(cell.period for cell in self.forecasts if cell.series == target)

    def nearest(self, cell: Cell) -> Cell:
        """The forecast period of the same target that lies closest."""
        periods = self.periods(cell.series)
        return Cell(cell.series, min(periods, key=lambda period: abs(period - cell.period)))


def follows_releases(models: Sequence[Model]) -> bool:
    """Whether it can be said how far a release would move a weighted sum of these models.

    An outside forecast stands until its author renews it. Any other model would move, and only a
    joint one says by how much.
    """
    moving = [model for model in models if not isinstance(model, Relay)]
    return bool(moving) and all(model.as_joint() for model in moving)


def member_weights(result: Result, cell: Cell) -> dict[str, float]:
    """The weights behind a combination's forecast of a cell."""
    return {
        member: weight
        for series, period, member, weight in result.notes.weights
        if (series, period) == cell
    }


def roots(plan: Plan, name: str) -> list[str]:
    """The models that a `Path` of this one may have as members, before any is run."""
    if not isinstance(plan.models[name], Average):
        return [name]
    return list(dict.fromkeys(root for one in plan.members(name) for root in roots(plan, one)))


def in_use(series: Mapping[str, Observed], left_out: Mapping[str, Reason]) -> dict[str, Observed]:
    """Without the series that have no data, or that a fit did without."""
    return {
        name: seen
        for name, seen in series.items()
        if len(seen) and not (name in left_out and left_out[name].kind == "left out")
    }
