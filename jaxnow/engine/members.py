"""Running combinations: their members first, with all the history that they learn from."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

from jaxnow.data import periods as calendar
from jaxnow.data.periods import EARLIEST
from jaxnow.engine.past_outcomes import TrainingPeriods
from jaxnow.engine.plan import Plan
from jaxnow.engine.recall import Recall
from jaxnow.engine.results import Forecast, Job, Result
from jaxnow.engine.runner import Engine
from jaxnow.models import Cell
from jaxnow.models.panel import MemberForecast, MemberForecasts

Track = Callable[[Iterable[Result], int], Iterable[Result]]
Current = Mapping[str, Mapping[Cell, Forecast]]
"""Members' forecasts, by name."""


class _Turn(NamedTuple):
    """A model on a day. Jobs that are the same have the same turn, whoever asks for them."""

    name: str
    day: int
    replay_until: int  # the last of its sources' first vintages that is replayed
    bounded: bool  # whether the plan's bounds cut its request


class Members:
    """Runs a plan's models, and keeps the densities of those that others combine."""

    def __init__(self, plan: Plan, engine: Engine) -> None:
        self._plan, self._engine = plan, engine
        self._said: dict[_Turn, dict[Cell, MemberForecast]] = {}
        self._recall = Recall(plan, engine)
        self._keys: dict[_Turn, str | None] = {}
        self._members = cache(plan.members)
        self._first_vintages = cache(self._find_first_vintages)
        self._turn = cache(self._find_turn)
        self._training: dict[_Turn, dict[Cell, TrainingPeriods]] = {}
        self.replayed: set[str] = set()  # series whose first vintage stood in for earlier ones

    def run(
        self, names: Sequence[str], origins: Sequence[int], track: Track = lambda items, _: items
    ) -> Iterator[Result]:
        """A result for each of the models at each origin, members before their combinations.

        `track` sees the results of the history as well, and is told how many there are in all.
        """
        asked = {self._turn(name, day, day, True) for name in names for day in origins}
        stages = self._stages(asked, asked)
        turns = [turn for stage in stages for turn in stage]
        results = track(self._results(stages, asked), len(turns))
        return (result for result, turn in zip(results, turns, strict=True) if turn in asked)

    def job(self, name: str, origin: int, cells: Sequence[Cell] | None = None) -> Job:
        """A combination's job with its members' history, which is run here where it is missing.

        Its panels lack the members' current forecasts: add them by `with_current`.
        """
        job = self._plan.job(name, origin)
        if cells is not None:
            job = replace(job, request=replace(job.request, cells=tuple(cells)))
        training_periods = self._find_training(job, origin)
        for _ in self._results(
            self._stages(self._history(name, training_periods, origin), set()), set()
        ):
            pass
        return self._with_history(job, training_periods, origin)

    def _find_first_vintages(self, name: str) -> dict[str, set[int]]:
        """The first vintages behind each series that a model reads, its members' too."""
        plan = self._plan
        models = [plan.models[one] for one in plan.needed([name])]
        return {
            series: plan.dataset.series(series).first_vintages
            for series in {series for model in models for series in plan.names(model)}
        }

    def _find_turn(self, name: str, day: int, replay_until: int, bounded: bool) -> _Turn:
        plan = self._plan
        if bounded:
            targets = plan.models[name].targets or ()
            ends = [
                calendar.last_day(frequency, calendar.period_of(frequency, day) + horizon)
                for frequency in {plan.dataset.series(target).frequency for target in targets}
                for horizon in plan.horizons
            ]
            bounded = min(ends) < plan.bounds[0] or max(ends) > plan.bounds[1]
        return _Turn(name, day, replay_until if replay_until > day else EARLIEST, bounded)

    def _past_turn(self, name: str, today: int) -> Callable[[int], _Turn]:
        """A model's turn on an earlier day, as it can be replayed today."""
        firsts = set().union(*self._first_vintages(name).values())
        replay_until = max((first for first in firsts if first <= today), default=EARLIEST)
        return lambda day: self._turn(name, day, replay_until, False)

    def _present_turn(self, member: str, turn: _Turn) -> _Turn:
        if turn.replay_until == EARLIEST:
            return self._turn(member, turn.day, EARLIEST, turn.bounded)
        return self._past_turn(member, turn.replay_until)(turn.day)

    def _find_training(self, job: Job, today: int) -> dict[Cell, TrainingPeriods]:
        find = self._plan.past_outcomes.training_periods
        return {cell: find(job.model, job.snapshot, cell, today) for cell in job.request.cells}

    def _history(
        self, name: str, training_periods: Mapping[Cell, TrainingPeriods], today: int
    ) -> set[_Turn]:
        days = {day for found in training_periods.values() for day in found.days.tolist()}
        makers = [self._past_turn(member, today) for member in self._members(name)]
        return {make(day) for make in makers for day in days}

    def _stages(self, wanted: set[_Turn], asked: set[_Turn]) -> list[list[_Turn]]:
        """The turns that are still to run, in groups that need only earlier groups."""
        turns = defaultdict(set)

        def add(new: Iterable[_Turn]) -> None:
            for turn in new:
                if turn in asked or turn not in self._said:
                    turns[turn.name].add(turn)

        add(wanted)
        stages = self._plan.stages(list(turns)) if turns else []
        for name in (name for stage in stages[:0:-1] for name in stage):
            for turn in turns[name]:
                today = max(turn.day, turn.replay_until)
                self._training[turn] = self._find_training(self._plan.job(*turn), today)
                add(self._history(name, self._training[turn], today))
                add(self._present_turn(member, turn) for member in self._members(name))
        ordered = [[turn for name in stage for turn in sorted(turns[name])] for stage in stages]
        if not self._engine.keep_fits:
            return ordered
        # What is asked for goes first: a turn or so of each model, so they compile side by side.
        return [
            [turn for turn in stage if (turn in asked) == wanted_now]
            for stage in ordered
            for wanted_now in (True, False)
        ]

    def _results(self, stages: list[list[_Turn]], asked: set[_Turn]) -> Iterator[Result]:
        plan, engine, keep_fits = self._plan, self._engine, self._engine.keep_fits
        combined = {member for name in plan.models for member in self._members(name)}
        # The last origin's fits are questioned further, so its jobs are made in any case.
        today = max((turn.day for turn in asked), default=None)
        for turns in filter(None, stages):
            self._keys.update((turn, self._key(turn)) for turn in turns)
            known = {
                turn
                for turn in turns
                if self._keys[turn] in self._recall and not (turn in asked and turn.day == today)
            }
            # History is never queried again, so its posteriors need not be kept.
            engine.keep_fits = keep_fits and turns[0] in asked
            try:
                new = engine.run(self._job(turn) for turn in turns if turn not in known)
                for turn in turns:
                    self._note_replays(turn)
                    if turn in known:
                        result = self._recall.get(self._keys[turn], partial(self._job, turn))
                    else:
                        result = next(new)
                        if self._keys[turn] not in self._recall:
                            self._recall.put(self._keys[turn], result)
                    if turn.name in combined:
                        self._said[turn] = _as_members(result.forecasts)
                    yield result
            finally:
                engine.keep_fits = keep_fits
            self._recall.save()

    def _key(self, turn: _Turn) -> str | None:
        """A combination's is made from its members' keys, which earlier stages have found."""
        members = self._members(turn.name)
        if not members:
            return self._recall.key(*turn)
        training = self._training[turn]
        history = self._history(turn.name, training, max(turn.day, turn.replay_until))
        present = [self._present_turn(member, turn) for member in members]
        keys = [self._keys[one] for one in (*present, *sorted(history))]
        return None if None in keys else self._recall.key(*turn, training, "".join(map(str, keys)))

    def _note_replays(self, turn: _Turn) -> None:
        if turn.replay_until != EARLIEST:
            self.replayed.update(
                series
                for series, firsts in self._first_vintages(turn.name).items()
                if any(turn.day < first <= turn.replay_until for first in firsts)
            )

    def _job(self, turn: _Turn) -> Job:
        job = self._plan.job(*turn)
        if not job.model.combines():
            return job
        job = self._with_history(job, self._training[turn], max(turn.day, turn.replay_until))
        members = self._members(turn.name)
        return _with_forecasts(job, {m: self._said[self._present_turn(m, turn)] for m in members})

    def _with_history(
        self, job: Job, training_periods: Mapping[Cell, TrainingPeriods], today: int
    ) -> Job:
        makers = {member: self._past_turn(member, today) for member in self._members(job.name)}
        panels = {}
        for cell, found in training_periods.items():

            def said(period: int, day: int, series: str = cell.series) -> MemberForecasts:
                then = Cell(series, period)
                return {name: self._said[make(day)].get(then) for name, make in makers.items()}

            panels[cell] = found.panel(dict.fromkeys(makers), said)
        return replace(job, request=replace(job.request, panels=panels))


def with_current(job: Job, current: Current) -> Job:
    """A combination's job with these forecasts of its members, and the history that it had."""
    return _with_forecasts(job, {name: _as_members(found) for name, found in current.items()})


def _with_forecasts(job: Job, said: Mapping[str, Mapping[Cell, MemberForecast]]) -> Job:
    panels = {
        cell: replace(panel, current={name: said[name].get(cell) for name in panel.current})
        for cell, panel in job.request.panels.items()
    }
    return replace(job, request=replace(job.request, panels=panels))


def _as_members(forecasts: Mapping[Cell, Forecast]) -> dict[Cell, MemberForecast]:
    return {cell: MemberForecast.of(one.density) for cell, one in forecasts.items() if one.density}
