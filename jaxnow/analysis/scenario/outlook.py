"""One model's part in a set of scenarios: the task that it is set, and the draws that follow."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxnow.analysis.path.gaussian import in_units, joint_task
from jaxnow.analysis.scenario.conditions import (
    BASELINE,
    Condition,
    Quantity,
    Scenario,
    conditions_for,
    untransformed,
)
from jaxnow.analysis.scenario.imposing import Plausibility, impose
from jaxnow.analysis.scenario.mixture import Mixture
from jaxnow.analysis.scenario.paths import Paths
from jaxnow.data import Observed
from jaxnow.data import periods as calendar
from jaxnow.data.periods import MONTHS
from jaxnow.engine.identity import key_data
from jaxnow.engine.results import Job
from jaxnow.errors import InputError
from jaxnow.models import CannotForecast, Cell, Prediction, Task
from jaxnow.models.derived import find_parents
from jaxnow.models.joint import JointModel

_MOST_CELLS = 512
_FEWEST_DRAWS, _MOST_DRAWS = 4000, 100_000


class Projection(NamedTuple):
    scenario: str
    quantities: list[Quantity]
    draws: Float[np.ndarray, "draw quantity"]
    plausibility: Plausibility | None


@dataclass(frozen=True, eq=False)
class Outlook:
    """All scenarios share one task, so that they differ from the baseline by no sampling noise.

    Conditions on series that the model lacks are passed over: another member of a pool has them.
    """

    job: Job
    task: Task
    paths: Paths
    conditions: dict[str, list[Condition]]  # by scenario, the baseline first
    shown: dict[str, list[Quantity]]
    declined: dict[str, str]  # the scenarios that this model cannot express, and why
    lacking: dict[str, str]  # series that scenarios name, but that it does without, and why

    @classmethod
    def of(cls, job: Job, scenarios: Sequence[Scenario]) -> "Outlook":
        model, snapshot, request = job.model.as_joint(), job.snapshot, job.request
        assert model is not None
        series = dict(model.modelled(snapshot, request))
        parents = find_parents(
            snapshot, set(request.targets) - set(series), set(series) & set(snapshot)
        )
        series |= {name: snapshot[name] for name in parents}
        asked = [one.quantity for scenario in scenarios for one in scenario.conditions]
        lacking = {}
        for name in sorted({one.series for one in asked} - set(request.targets)):
            try:
                if name not in series or not len(series[name]):
                    why = "has no data" if name in series else "is not one of its series"
                    raise CannotForecast(f"'{name}' {why}")
                joint_task(job, [Cell(name, series[name].last + 1)])
            except CannotForecast as error:
                lacking[name] = str(error)
        conditions: dict[str, list[Condition]] = {BASELINE: []}
        declined = {}
        for scenario in scenarios:
            own = tuple(one for one in scenario.conditions if one.quantity.series not in lacking)
            try:
                with _in_table(scenario.name):
                    found = conditions_for(scenario._replace(conditions=own), snapshot, series)
                conditions[scenario.name] = found
            except CannotForecast as error:
                declined[scenario.name] = str(error)
        shown = _shown(job, conditions, series, [one for one in asked if one.series in lacking])
        named = [one.quantity for found in conditions.values() for one in found]
        paths = Paths.covering([*shown[BASELINE], *named], series, parents)
        if not 0 < len(paths.cells) <= _MOST_CELLS:
            raise InputError(
                f"the scenarios span {len(paths.cells)} unknown values of [models.{job.name}], and "
                f"1 to {_MOST_CELLS} are possible. Check their periods and [target]'s horizons."
            )
        task = joint_task(job, paths.cells)
        return cls(job, task, paths, conditions, shown, declined, lacking)

    def project(self, prediction: Prediction, seed: int) -> Iterator[Projection]:
        """Each scenario's draws, from the answer to the task."""

        def generator(purpose: str) -> np.random.Generator:
            return np.random.default_rng(key_data(seed, self.job.name, purpose))

        assert isinstance(self.job.model, JointModel)
        count = min(max(self.job.model.paths_wanted, _FEWEST_DRAWS), _MOST_DRAWS)
        units = in_units(self.job, self.task, self.paths.cells, prediction)
        mixture = Mixture.of(prediction, *units, count, generator("paths"))
        for name, conditions in self.conditions.items():
            with _in_table(name):
                cells, plausibility = impose(mixture, conditions, self.paths, generator("soft"))
            draws = self.paths.values(self.shown[name], cells)
            yield Projection(name, self.shown[name], draws, plausibility)


def _shown(
    job: Job,
    conditions: Mapping[str, list[Condition]],
    series: Mapping[str, Observed],
    of_others: Sequence[Quantity],
) -> dict[str, list[Quantity]]:
    """The targets and the conditioned series, up to the last month that anything names."""
    named = [one.quantity for found in conditions.values() for one in found]
    wanted = [Quantity(n, series[n].frequency, period, True) for n, period in job.request.cells]
    ends = [(one.period + 1) * MONTHS[one.frequency] for one in (*named, *wanted, *of_others)]
    end = max(ends, default=int(calendar.month_of(job.snapshot.origin)))

    def rows(name: str, transformed: bool) -> list[Quantity]:
        seen = series[name]
        starts = [one.parts(seen.frequency)[0] for one in (*named, *wanted) if one.series == name]
        periods = range(min([*starts, seen.last + 1]), -(-end // MONTHS[seen.frequency]))
        transformed = transformed and not untransformed(seen)
        run = (Quantity(name, seen.frequency, period, transformed) for period in periods)
        return [quantity for quantity in run if np.isnan(quantity.known(seen)).any()]

    def listed(quantities: Sequence[Quantity]) -> list[Quantity]:
        views = [(name, True) for name in job.request.targets]
        views += [(one.series, one.transformed) for one in quantities]
        return list(dict.fromkeys(row for view in dict.fromkeys(views) for row in rows(*view)))

    shown = {name: listed([one.quantity for one in found]) for name, found in conditions.items()}
    return shown | {BASELINE: listed(named)}


@contextmanager
def _in_table(scenario: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"[scenarios.{scenario}]: {error}") from None
