"""Why a nowcast moved: each model's forecast along the steps from one day's data to another's."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple, get_args

import numpy as np

from jaxnow.analysis.news import linear as news_linear
from jaxnow.analysis.news.steps import (
    Cause,
    Impact,
    InformationSet,
    Sample,
    Step,
    revised,
    steps_between,
)
from jaxnow.data import Snapshot
from jaxnow.data import periods as calendar
from jaxnow.engine.members import Members, with_current
from jaxnow.engine.plan import Plan
from jaxnow.engine.results import Forecast, Job
from jaxnow.engine.runner import Engine
from jaxnow.kernels import Status
from jaxnow.kernels.density import Predictive
from jaxnow.models import CannotForecast, Cell, Request, Task

_ROUNDING = 1e-12


class Explanation(NamedTuple):
    before: float
    after: float
    status: str  # the first doubt about a forecast on the way
    impacts: list[Impact]


class News:
    """The news of a plan's models between two vantages."""

    def __init__(
        self, plan: Plan, engine: Engine, earlier: InformationSet, later: InformationSet
    ) -> None:
        self._plan, self._engine, self._earlier, self._later = plan, engine, earlier, later
        # A combination and its members meet the same steps, and share what is found on them.
        self._steps, self._samples = cache(self._find_steps), cache(self._find_samples)
        self._members: dict[tuple[int, ...], Members] = {}  # by horizons
        self._said: dict[tuple[str, Cell, Step], Forecast] = {}

    def explain(self, name: str, cell: Cell) -> Explanation:
        """Impacts that sum to the move. It raises `CannotForecast` if an end has no forecast."""
        models = {one: self._plan.models[one] for one in self._plan.needed([name])}
        used = {series for model in models.values() for series in self._plan.names(model)}
        files = tuple(one for one, model in models.items() if model.reads_forecasts)
        steps = self._steps(tuple(sorted(used)), files)
        linear = self._linear(name, cell, steps)
        if linear is not None:  # the releases before the last need no forecasts of their own
            steps = [step for step in steps if step.cause != "release" or step is steps[-2]]
        forecasts = self._forecasts(name, cell, steps)
        if combines := bool(self._plan.members(name)):
            last = _published(steps[-1], cell)
            forecasts[-1:-1] = [last] if last else self._combined(name, cell, steps[-1:], False)
            steps = [*steps, replace(steps[-1], cause="weights")]
        means = _means(steps, forecasts)
        impacts = []
        for step, move in zip(steps[1:], np.diff(means).tolist(), strict=True):
            jointly = linear if step.cause == "release" else None
            impacts += jointly.impacts(move) if jointly else [step.impact(move)]
        label = calendar.label(steps[0].data[cell.series].frequency, cell.period)
        before = self._earlier.means.get((name, cell.series, label), means[0])
        # A stored nowcast may have had other settings, or a history that has been overwritten.
        cause: Cause = "weights" if combines else "release" if name in files else "refit"
        impacts.append(Impact(name if name in files else "", "", cause, means[0] - before))
        impacts.append(Impact("", "", "refit", means[-1] - before - sum(i.impact for i in impacts)))
        doubts = (forecast.status for forecast in forecasts if forecast.status != "ok")
        return Explanation(before, means[-1], next(doubts, "ok"), _tidied(impacts, means))

    def _find_steps(self, names: tuple[str, ...], files: tuple[str, ...]) -> list[Step]:
        earlier, later = (end.as_of(end.origin, names) for end in (self._earlier, self._later))
        return steps_between(self._plan.dataset, earlier, later, files)

    def _find_samples(self, name: str) -> dict[Sample, Snapshot]:
        """What a model is estimated on: at each end, and on the earlier periods as revised."""
        model = self._plan.models[name]
        earlier, later = (
            end.as_of(
                self._plan.snapshot(model, end.origin).training.origin, self._plan.names(model)
            )
            for end in (self._earlier, self._later)
        )
        between = {key: revised(earlier[key], later[key], earlier.origin) for key in later}
        return {"earlier": earlier, "revised": Snapshot(earlier.origin, between), "later": later}

    def _plan_for(self, cell: Cell, origin: int) -> Plan:
        """The plan with horizons that reach the cell."""
        frequency = self._plan.dataset.series(cell.series).frequency
        horizon = cell.period - int(calendar.period_of(frequency, origin))
        if horizon in self._plan.horizons:
            return self._plan
        return replace(self._plan, horizons=tuple(sorted({*self._plan.horizons, horizon})))

    def _job(self, name: str, cell: Cell, step: Step) -> Job:
        """The request is a nowcast's own, with the cell, so that the two ends equal nowcasts."""
        model, origin = self._plan.models[name], step.data.origin
        plan = self._plan_for(cell, origin)
        current = Snapshot(origin, {series: step.data[series] for series in plan.names(model)})
        snapshot = plan.sampled(model, current, self._samples(name)[step.sample])
        cells = sorted({*plan.request(model, snapshot).cells, cell})
        targets = model.targets or ()
        cells.sort(key=lambda one: targets.index(one.series))
        request = Request(targets, tuple(cells), plan.horizons)
        if model.reads_forecasts:
            end = self._later if name in step.files else self._earlier
            snapshot = plan.snapshot(model, end.origin)
            panels = {cell: plan.file_panel(model, snapshot, cell)}
            request = replace(request, cells=(cell,), panels=panels)
        return Job(name, model, snapshot, request)

    def _forecasts(self, name: str, cell: Cell, steps: Sequence[Step]) -> list[Forecast]:
        """Once the cell is visible, its value takes the forecast's place."""
        if cell.series not in (self._plan.models[name].targets or ()):
            return [Forecast(None, "failed: not a target of this model")] * len(steps)
        waiting = []
        for step in steps:
            if (published := _published(step, cell)) is not None:
                self._said[name, cell, step] = published
            elif (name, cell, step) not in self._said:
                waiting.append(step)
        if self._plan.members(name):
            late = [step for step in waiting if step.sample == "later"]
            early = [step for step in waiting if step.sample != "later"]
            waiting = early + late
            found = self._combined(name, cell, early, False)
            found += self._combined(name, cell, late, True)
        else:
            found = self._run((_only(self._job(name, cell, step), cell) for step in waiting), cell)
        self._said |= {(name, cell, step): one for step, one in zip(waiting, found, strict=True)}
        return [self._said[name, cell, step] for step in steps]

    def _combined(self, name: str, cell: Cell, steps: list[Step], later: bool) -> list[Forecast]:
        """The members' forecasts on each step, combined by what had been learnt at one end."""
        if not steps:
            return []
        end = self._later if later else self._earlier
        members = {one: self._forecasts(one, cell, steps) for one in self._plan.members(name)}
        plan = self._plan_for(cell, end.origin)
        history = self._members.setdefault(plan.horizons, Members(plan, self._engine))
        job = history.job(name, end.origin, [cell])
        jobs = (
            with_current(job, {one: {cell: found[index]} for one, found in members.items()})
            for index in range(len(steps))
        )
        return self._run(jobs, cell)

    def _run(self, jobs: Iterable[Job], cell: Cell) -> list[Forecast]:
        return [result.forecasts[cell] for result in self._engine.run(jobs)]

    def _linear(self, name: str, cell: Cell, steps: list[Step]) -> news_linear.Releases | None:
        """All releases at once, for a model that gives their joint distribution with the cell."""
        model = self._plan.models[name].as_joint()
        releases = [step for step in steps if step.cause == "release"]
        base = steps[-len(releases) - 2]
        if model is None or not releases or _published(base, cell):
            return None
        job, after = self._job(name, cell, base), self._job(name, cell, releases[-1]).snapshot
        try:
            known = model.modelled(job.snapshot, job.request)
            left_out = model.prepare_joint(job.snapshot, job.request, [cell]).left_out
            found = news_linear.Releases.of(
                cell, known, model.modelled(after, job.request), left_out, releases
            )
            task = model.prepare_joint(job.snapshot, job.request, found.cells)
        except (CannotForecast, np.linalg.LinAlgError):
            return None
        (result,) = self._engine.run([replace(job, tasks=[task])])
        prediction = result.answers[0].prediction
        (start,) = self._forecasts(name, cell, [base])
        if Status(int(np.asarray(prediction.status))).failed or start.density is None:
            return None
        return found.given(task, prediction, _mean(start))


def _only(job: Job, cell: Cell) -> Job:
    """Without the tasks for other cells, which a direct model would fit one by one."""
    try:
        tasks: Sequence[Task] = job.model.prepare(job.snapshot, job.request)
    except (CannotForecast, np.linalg.LinAlgError):
        return job  # the engine meets the same fault, and puts it in the status
    return replace(job, tasks=[task for task in tasks if cell in task.cells])


def _published(step: Step, cell: Cell) -> Forecast | None:
    seen = step.data[cell.series]
    if not len(seen) or cell.period > seen.last:
        return None
    if cell.period not in seen:
        return Forecast(None, "failed: the period is a gap in the data, or before its start")
    point = (np.ones(1), seen.window(cell.period, cell.period), np.zeros(1), np.full(1, np.inf))
    return Forecast(Predictive(*point), "ok")  # type: ignore[arg-type]


def _mean(forecast: Forecast) -> float:
    assert forecast.density is not None
    return float(forecast.density.weight @ forecast.density.loc)


def _means(steps: list[Step], forecasts: list[Forecast]) -> list[float]:
    """A step without a forecast leaves its impact to the next."""
    for step, forecast in ((steps[0], forecasts[0]), (steps[-1], forecasts[-1])):
        if forecast.density is None:
            reason = forecast.status.removeprefix("failed: ")
            raise CannotForecast(f"on {calendar.day_label(step.data.origin)}, {reason}")
    means: list[float] = []
    for forecast in forecasts:
        means.append(means[-1] if forecast.density is None else _mean(forecast))
    return means


def _tidied(impacts: list[Impact], means: list[float]) -> list[Impact]:
    """By cause, with like rows joined and none of mere rounding."""
    revisions = [one for one in impacts if one.cause == "revision"]
    rows: dict[tuple[str, str, str], Impact] = {}
    for one in sorted(impacts, key=lambda one: get_args(Cause).index(one.cause)):
        # Where one series alone was revised, the change in the estimates is its doing too.
        key = (revisions[0] if one.cause == "revision" and len(revisions) == 2 else one)[:3]
        rows[key] = rows[key]._replace(impact=rows[key].impact + one.impact) if key in rows else one
    least = _ROUNDING * np.abs(means).max()
    return [one for one in rows.values() if one.period or abs(one.impact) > least]
