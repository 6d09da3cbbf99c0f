"""Why a nowcast moved: each model's forecast along the steps from one day's data to another's."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache
from typing import NamedTuple, get_args

import numpy as np

from jaxnow.analysis.news import linear
from jaxnow.analysis.news.forecasts import StepForecasts, published
from jaxnow.analysis.news.steps import Cause, Impact, InformationSet, Route, Step
from jaxnow.analysis.path.gaussian import moments
from jaxnow.analysis.path.members import in_use
from jaxnow.data import Observed, Snapshot
from jaxnow.data import periods as calendar
from jaxnow.data.periods import MONTHS
from jaxnow.engine.plan import Plan
from jaxnow.engine.results import Forecast
from jaxnow.engine.runner import Engine
from jaxnow.models import CannotForecast, Cell
from jaxnow.models.combining import Average, Relay

_ROUNDING = 1e-12


class Explanation(NamedTuple):
    before: float
    after: float
    status: str  # the first doubt about a forecast on the way
    impacts: list[Impact]


class News:
    """The news of some of a plan's `models` between two information sets.

    Unless `by_series`, all revisions are one step, which is quicker.
    """

    def __init__(
        self,
        plan: Plan,
        engine: Engine,
        earlier: InformationSet,
        later: InformationSet,
        models: Sequence[str],
        by_series: bool = True,
    ) -> None:
        self._plan, self._engine, self._earlier, self._by_series = plan, engine, earlier, by_series
        self._forecasts = StepForecasts(plan, engine, earlier, later)
        names, files = self._sources(models)
        self._start = Step(earlier.as_of(earlier.origin, names), "earlier")
        self._finish = Step(later.as_of(later.origin, names), "later", "refit", files=files)
        self._held = earlier.training is not None and earlier.training is later.training
        self._route, self.explain = cache(self._find_route), cache(self._explain)

    def _explain(self, name: str, cell: Cell) -> Explanation:
        """Impacts that sum to the move. It raises `CannotForecast` if an end has no forecast."""
        model = self._plan.models[name]
        first, after, status, impacts = (
            self._average if isinstance(model, Average) else self._stepped
        )(name, cell)
        before = self._earlier.means.get((name, cell), first)
        # A stored nowcast may have had other settings, or a history that has been overwritten.
        if isinstance(model, Relay):
            impacts.append(Impact(name, "", "release", first - before))
        rest = after - before - sum(one.impact for one in impacts)
        impacts.append(Impact("", "", "weights" if self._plan.members(name) else "refit", rest))
        return Explanation(before, after, status, _tidied(impacts, max(abs(before), abs(after))))

    def _sources(self, models: Sequence[str]) -> tuple[tuple[str, ...], tuple[str, ...]]:
        """The series that these models rest on, and the models that repeat a file's forecasts."""
        needed = {name: self._plan.models[name] for name in self._plan.needed(models)}
        names = {series for model in needed.values() for series in self._plan.names(model)}
        return tuple(sorted(names)), tuple(n for n, one in needed.items() if isinstance(one, Relay))

    def _find_route(self, names: tuple[str, ...]) -> Route:
        earlier, later = (
            Snapshot(end.data.origin, {name: end.data[name] for name in names})
            for end in (self._start, self._finish)
        )
        return Route(self._plan.dataset, earlier, later)

    def _average(self, name: str, cell: Cell) -> Explanation:
        """A pool's news is its members', under the weights that it had at the start."""
        ends = [self._start, self._finish]
        (first, shares), (last, _) = (self._forecasts.averaged(name, cell, end) for end in ends)
        before, after = _means(ends, [first, last])
        members = []
        for member, share in shares.items():
            with suppress(CannotForecast):  # it has dropped out, which is a change of weights
                members.append((share, self.explain(member, cell).impacts))
        return Explanation(before, after, "ok", linear.weighted_sum(members))

    def _stepped(self, name: str, cell: Cell) -> Explanation:
        names, files = self._sources([name])
        route = self._route(names)
        fresh = self._earlier.training is not None or self._plan.models[name].refit == "origin"
        base = self._start if fresh and not route.revisions else route.base
        steps = [self._start, *(route.revisions if self._by_series else []), base]
        jointly: dict[Step, list[Impact]] = {}
        with suppress(CannotForecast, np.linalg.LinAlgError):
            jointly = self._jointly(name, cell, route, base)
        steps += jointly or route.one_by_one
        steps += [
            Step(route.later, "revised", "release", file, files=files[:count])
            for count, file in enumerate(files, 1)
        ]
        steps = list(dict.fromkeys([*steps, self._finish]))
        forecasts = self._forecasts.on(name, cell, steps)
        if self._plan.members(name) and not published(self._finish, cell):
            (held,) = self._forecasts.combined(name, cell, steps[-1:], self._earlier)
            forecasts.insert(-1, held.forecasts[cell])
            steps.append(replace(self._finish, cause="weights"))
        means, impacts = _means(steps, forecasts), []
        for step, move in zip(steps[1:], np.diff(means).tolist(), strict=True):
            impacts += jointly.get(step, [step.impact(move)])
        doubts = (forecast.status for forecast in forecasts if forecast.why)
        return Explanation(means[0], means[-1], next(doubts, "ok"), impacts)

    def _jointly(self, name: str, cell: Cell, route: Route, base: Step) -> dict[Step, list[Impact]]:
        """All releases at once, for a model that gives their joint distribution with the cell.

        Weeks and days of an unfinished month come second. Their news is what they do to the
        expected value of that month.
        """
        model = self._plan.models[name].as_joint()
        if model is None or not route.releases or published(base, cell):
            return {}

        def job_and_series(step: Step) -> tuple:
            job = self._forecasts.job(name, cell, step)
            return job, model.modelled(job.snapshot, job.request)

        def ends(*steps: Step) -> tuple[float, float]:
            first, last = _means(steps, self._forecasts.on(name, cell, steps))
            return first, last

        last = whole = self._finish if self._held else Step(route.later, "revised", "release")
        (job, known), (last_job, now) = job_and_series(base), job_and_series(last)
        move = ends(base, last)
        known = in_use(known, self._forecasts.left_out[name, base])
        finished, unfinished = _unfinished(route, {key: now[key] for key in known if key in now})
        if unfinished and not published(last, cell):
            whole = Step(route.until(finished), "revised", "release")
            move = ends(base, whole)
        found: dict[Step, list[Impact]] = {whole: []}
        if values := dict(sorted(linear.new_values(known, now).items())):
            belief = moments(self._engine, job, [cell, *values])
            found[whole] = linear.impacts(cell, values, belief, move, known, route)
        if whole is not last and len(set(move := ends(whole, last))) > 1:
            belief, later = (
                moments(self._engine, one, [cell, *unfinished])
                for one in (self._forecasts.job(name, cell, whole), last_job)
            )
            values = dict(zip(unfinished, later.mean[1:].tolist(), strict=True))
            found[last] = linear.impacts(cell, values, belief, move, known, route)
        return found


def _unfinished(route: Route, modelled: dict[str, Observed]) -> tuple[dict[str, int], list[Cell]]:
    """Of the weekly and daily series with values for a period that is not yet whole: the day on
    which their last whole period ended, and the periods that have begun."""
    finished, cells = {}, []
    for name, seen in modelled.items():
        days = [one.ends for one in route.releases if one.series == name]
        if not days or not len(seen) or route.later[name].frequency in MONTHS:
            continue
        if (newest := int(calendar.period_of(seen.frequency, max(days)))) > seen.last:
            finished[name] = int(calendar.last_day(seen.frequency, seen.last))
            cells += [Cell(name, period) for period in range(seen.last + 1, newest + 1)]
    return finished, cells


def _means(steps: Sequence[Step], forecasts: Sequence[Forecast]) -> list[float]:
    """A step without a forecast leaves its impact to the next."""
    for step, forecast in ((steps[0], forecasts[0]), (steps[-1], forecasts[-1])):
        if forecast.density is None:
            raise CannotForecast(f"on {calendar.day_label(step.data.origin)}, {forecast.why}")
    means: list[float] = []
    for density, _ in forecasts:
        means.append(means[-1] if density is None else float(density.weight @ density.loc))
    return means


def _tidied(impacts: list[Impact], size: float) -> list[Impact]:
    """By cause and date, with like rows joined and none of mere rounding."""
    revisions = [one for one in impacts if one.cause == "revision"]
    named = [one for one in revisions if one.series]
    rows: dict[tuple[str, str, str], Impact] = {}
    for one in sorted(impacts, key=_place):
        # Where one series alone was revised, the change in the estimates is its doing too.
        key = (named[0] if one.cause == "revision" and len(named) == 1 else one)[:3]
        rows[key] = rows[key]._replace(impact=rows[key].impact + one.impact) if key in rows else one
    least = _ROUNDING * max([size, *(abs(one.impact) for one in impacts)])
    return [one for one in rows.values() if one.period or abs(one.impact) > least]


def _place(row: Impact) -> tuple[object, ...]:
    return get_args(Cause).index(row.cause), not row.series, not row.released, row.released
