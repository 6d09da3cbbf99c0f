"""Any model's forecast of one cell on the steps between two information sets."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from jaxnow.analysis.news.steps import InformationSet, Sample, Step, revised
from jaxnow.analysis.path.members import member_weights
from jaxnow.data import Snapshot
from jaxnow.data import periods as calendar
from jaxnow.engine.members import Members
from jaxnow.engine.plan import Plan
from jaxnow.engine.results import Forecast, Job, Result
from jaxnow.engine.runner import Engine
from jaxnow.models import CannotForecast, Cell, Request
from jaxnow.models.combining import Average, Relay
from jaxnow.models.panel import MemberForecast, with_densities
from jaxnow.models.reasons import Reason


class StepForecasts:
    """Each forecast is made once, since a combination and its members meet the same steps."""

    def __init__(
        self, plan: Plan, engine: Engine, earlier: InformationSet, later: InformationSet
    ) -> None:
        self._plan, self._engine, self._earlier, self._later = plan, engine, earlier, later
        self._sample, self.job = cache(self._find_sample), cache(self._find_job)
        self._members: dict[tuple[int, ...], Members] = {}  # by horizons
        self._said: dict[tuple[str, Cell, Step], Forecast] = {}
        self.left_out: dict[tuple[str, Step], dict[str, Reason]] = {}

    def on(self, name: str, cell: Cell, steps: Sequence[Step]) -> list[Forecast]:
        """Once the cell is visible, its value takes the forecast's place."""
        if cell.series not in (self._plan.models[name].targets or ()):
            return [Forecast(None, "not a target of this model")] * len(steps)
        waiting = []
        for step in steps:
            if (known := published(step, cell)) is not None:
                self._said[name, cell, step] = known
            elif (name, cell, step) not in self._said:
                waiting.append(step)
        if self._plan.members(name):
            waiting.sort(key=lambda step: step.sample == "later")
            early = sum(step.sample != "later" for step in waiting)
            results = self.combined(name, cell, waiting[:early], self._earlier)
            results += self.combined(name, cell, waiting[early:], self._later)
        else:
            results = list(self._engine.run(_only(self.job(name, cell, s), cell) for s in waiting))
        for step, result in zip(waiting, results, strict=True):
            self._said[name, cell, step] = result.forecasts[cell]
            self.left_out[name, step] = result.left_out
        return [self._said[name, cell, step] for step in steps]

    def combined(
        self, name: str, cell: Cell, steps: Sequence[Step], end: InformationSet
    ) -> list[Result]:
        """The members' forecasts on each step, combined by what had been learnt at one end."""
        if not steps:
            return []
        members = {one: self.on(one, cell, steps) for one in self._plan.members(name)}
        plan = self._plan_for(cell, end.origin)
        history = self._members.setdefault(plan.horizons, Members(plan, self._engine))
        others = (
            dict(zip(members, row, strict=True)) for row in zip(*members.values(), strict=True)
        )
        return list(history.combine(name, end.origin, cell, others))

    def averaged(self, name: str, cell: Cell, step: Step) -> tuple[Forecast, dict[str, float]]:
        """A density with a pool's mean at one end, and its weights.

        Its members' history is run only if the weights are neither stored nor fixed.
        """
        end, model = self._later if step.sample == "later" else self._earlier, self._plan.models
        said = {
            one: self.averaged(one, cell, step)[0]
            if isinstance(model[one], Average)
            else self.on(one, cell, [step])[0]
            for one in self._plan.members(name)
        }
        parts = {one: MemberForecast.of(f.density) for one, f in said.items() if f.density}
        if (known := published(step, cell)) is not None:
            return known, {one: 1 / len(parts) for one in parts}
        if not (parts := {one: part for one, part in with_densities(parts).items() if part}):
            return Forecast(None, "none of its members gave a density"), {}
        shares = {one: end.weights.get((name, cell), {}).get(one, 0.0) for one in parts}
        if not any(shares.values()):
            pool = model[name]
            assert isinstance(pool, Average)
            shares = pool.fixed_weights(list(parts)) or member_weights(
                self.combined(name, cell, [step], end)[0], cell
            )
        total = sum(shares.get(one, 0.0) for one in parts)
        shares = {one: shares[one] / total for one in parts if shares.get(one)}
        if not shares:
            return Forecast(None, "its members have no weights"), {}
        rows = [(share * parts[one].weight, *parts[one][1:]) for one, share in shares.items()]
        return Forecast(MemberForecast._make(map(np.concatenate, zip(*rows, strict=True)))), shares

    def _find_sample(self, name: str, sample: Sample) -> Snapshot:
        """What a model is estimated on: at one end, or on the earlier periods as revised."""
        model = self._plan.models[name]
        names = self._plan.names(model)
        end = self._later if sample == "later" else self._earlier
        if (held := end.training) is not None:
            return Snapshot(held.origin, {series: held[series] for series in names})
        if sample != "revised":
            return end.as_of(self._plan.snapshot(model, end.origin).training.origin, names)
        earlier, later = self._sample(name, "earlier"), self._sample(name, "later")
        between = {key: revised(earlier[key], later[key], earlier.origin) for key in later}
        return Snapshot(earlier.origin, between)

    def _plan_for(self, cell: Cell, origin: int) -> Plan:
        """The plan with horizons that reach the cell."""
        frequency = self._plan.dataset.series(cell.series).frequency
        horizon = cell.period - int(calendar.period_of(frequency, origin))
        if horizon in self._plan.horizons:
            return self._plan
        return replace(self._plan, horizons=tuple(sorted({*self._plan.horizons, horizon})))

    def _find_job(self, name: str, cell: Cell, step: Step) -> Job:
        """The request is a nowcast's own, with the cell, so that the two ends equal nowcasts."""
        model, origin = self._plan.models[name], step.data.origin
        plan = self._plan_for(cell, origin)
        current = Snapshot(origin, {series: step.data[series] for series in plan.names(model)})
        snapshot = plan.sampled(model, current, self._sample(name, step.sample))
        cells = sorted({*plan.request(model, snapshot).cells, cell})
        targets = model.targets or ()
        cells.sort(key=lambda one: targets.index(one.series))
        request = Request(targets, tuple(cells), plan.horizons)
        if isinstance(model, Relay):
            end = self._later if name in step.files else self._earlier
            snapshot = plan.snapshot(model, end.origin)
            panels = {cell: plan.file_panel(model, snapshot, cell)}
            request = replace(request, cells=(cell,), panels=panels)
        return Job(name, model, snapshot, request)


def published(step: Step, cell: Cell) -> Forecast | None:
    """The cell's value as a forecast without doubt, or None while it has not come out."""
    seen = step.data[cell.series]
    if not len(seen) or cell.period > seen.last:
        return None
    if cell.period not in seen:
        return Forecast(None, "the period is a gap in the data, or before its start")
    return Forecast(MemberForecast.single(seen.window(cell.period, cell.period)[0]))


def _only(job: Job, cell: Cell) -> Job:
    """Without the tasks for other cells, which a direct model would fit one by one."""
    try:
        tasks = job.prepare()
    except (CannotForecast, np.linalg.LinAlgError):
        return job  # the engine meets the same fault, and puts it in the status
    sources = set(job.restated.sources(cell))
    return replace(job, tasks=[task for task in tasks if sources.intersection(task.cells)])
