"""Running models: a combination's members first, with all the history that it learns from."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from itertools import groupby, zip_longest
from typing import Any, NamedTuple

from jaxnow.data import periods as calendar
from jaxnow.data.periods import EARLIEST
from jaxnow.engine.identity import program_id
from jaxnow.engine.past_outcomes import TrainingPeriods
from jaxnow.engine.plan import Plan
from jaxnow.engine.results import Forecast, Job, Result
from jaxnow.engine.runner import SIDE_BY_SIDE, Engine
from jaxnow.models import Cell
from jaxnow.models.combining import Combination
from jaxnow.models.panel import MemberForecast, MemberForecasts

Track = Callable[[Iterable[Any], int], Iterable[Any]]
_MANY = 200  # jobs of one program, which repay the time that it takes to compile it well


class _Turn(NamedTuple):
    """A model on a day. Jobs that are the same have the same turn, whoever asks for them."""

    name: str
    day: int
    replay_until: int  # the last of its sources' first vintages that is replayed
    bounded: bool  # whether the plan's bounds cut its request

    @property
    def today(self) -> int:
        return max(self.day, self.replay_until)


class Members:
    """Runs a plan's models, and keeps the densities of those that others combine."""

    def __init__(self, plan: Plan, engine: Engine) -> None:
        self._plan, self._engine = plan, engine
        self._said: dict[_Turn, dict[Cell, MemberForecast]] = {}
        self._members = cache(plan.members)
        self._combined = {member for name in plan.models for member in self._members(name)}
        self._first_vintages = cache(self._find_first_vintages)
        self._turn, self._past = cache(self._find_turn), cache(self._find_past)
        self._row = cache(self._find_row)
        self._training: dict[_Turn, dict[Cell, TrainingPeriods]] = {}
        self.replayed: set[str] = set()  # series whose first vintage stood in for earlier ones

    def run(self, names: Sequence[str], origins: Sequence[int]) -> Iterator[Result]:
        """A result for each of the models at each origin, members before their combinations."""
        return (result for _, result in run_together([(self, names, origins)]))

    def combine(
        self, name: str, origin: int, cell: Cell, others: Iterable[Mapping[str, Forecast]]
    ) -> Iterator[Result]:
        """A combination's result for each set of `others`, which stand in for its members' own."""
        turn = self._turn(name, origin, EARLIEST, True)
        job = self._plan.job(*turn)
        job = replace(job, request=replace(job.request, cells=(cell,)))
        training = self._find_training(job, origin)
        list(_results([(self, self._stages(self._history(turn, training), set()), set())]))
        said = ({name: _as_members({cell: one}) for name, one in row.items()} for row in others)
        return self._engine.run(self._with_panels(job, turn, training, now) for now in said)

    def _find_first_vintages(self, name: str) -> dict[str, set[int]]:
        """The first vintages behind each series that a model reads, its members' too."""
        plan = self._plan
        models = [plan.models[one] for one in plan.needed([name])]
        return {
            series: firsts
            for series in {series for model in models for series in plan.names(model)}
            if (firsts := plan.dataset.series(series).first_vintages)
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

    def _replays(self, name: str, today: int) -> tuple[int, ...]:
        """For each member, the last first vintage from which earlier days can be replayed today."""
        firsts = (self._first_vintages(member).values() for member in self._members(name))
        return tuple(
            max((day for days in each for day in days if day <= today), default=EARLIEST)
            for each in firsts
        )

    def _find_past(self, name: str, day: int, replays: tuple[int, ...]) -> list[_Turn]:
        pairs = zip(self._members(name), replays, strict=True)
        return [self._turn(member, day, until, False) for member, until in pairs]

    def _present(self, turn: _Turn) -> list[_Turn]:
        """A combination's members on its own day."""
        if turn.replay_until != EARLIEST:
            return self._past(turn.name, turn.day, self._replays(turn.name, turn.replay_until))
        return [
            self._turn(one, turn.day, EARLIEST, turn.bounded) for one in self._members(turn.name)
        ]

    def _history(self, turn: _Turn, training: Mapping[Cell, TrainingPeriods]) -> set[_Turn]:
        days = {day for found in training.values() for day in found.days.tolist()}
        replays = self._replays(turn.name, turn.today)
        return {one for day in days for one in self._past(turn.name, day, replays)}

    def _find_training(self, job: Job, today: int) -> dict[Cell, TrainingPeriods]:
        assert isinstance(job.model, Combination)
        find = self._plan.past_outcomes.training_periods
        return {cell: find(job.model, job.snapshot, cell, today) for cell in job.request.cells}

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
                self._training[turn] = self._find_training(self._plan.job(*turn), turn.today)
                add([*self._history(turn, self._training[turn]), *self._present(turn)])
        return [[turn for name in stage for turn in sorted(turns[name])] for stage in stages]

    def _job(self, turn: _Turn, questioned: bool, many: bool) -> Job:
        if turn.replay_until != EARLIEST:
            self.replayed.update(
                series
                for series, firsts in self._first_vintages(turn.name).items()
                if any(turn.day < first <= turn.replay_until for first in firsts)
            )
        job = self._plan.job(*turn, questioned=questioned, many=many)
        if not self._members(turn.name):
            return job
        now = {one.name: self._said[one] for one in self._present(turn)}
        return self._with_panels(job, turn, self._training.pop(turn), now)

    def _with_panels(
        self,
        job: Job,
        turn: _Turn,
        training: Mapping[Cell, TrainingPeriods],
        now: Mapping[str, Mapping[Cell, MemberForecast]],
    ) -> Job:
        row = partial(self._row, turn.name, self._replays(turn.name, turn.today))
        panels = {
            cell: found.panel(
                {name: said.get(cell) for name, said in now.items()}, partial(row, cell.series)
            )
            for cell, found in training.items()
        }
        return replace(job, request=replace(job.request, panels=panels))

    def _find_row(
        self, name: str, replays: tuple[int, ...], series: str, period: int, day: int
    ) -> MemberForecasts:
        turns = self._past(name, day, replays)
        return {one.name: self._said[one].get(Cell(series, period)) for one in turns}


def run_together(
    studies: Sequence[tuple[Members, Sequence[str], Sequence[int]]],
    track: Track = lambda items, _: items,
) -> Iterator[tuple[int, Result]]:
    """`Members.run` for several studies in shared batches. A result comes with its study's place.

    `track` sees an item for each job, those of the history too, and is told how many there are.
    """
    work = []
    for members, names, origins in studies:
        asked = {members._turn(name, day, day, True) for name in names for day in origins}
        work.append((members, members._stages(asked, asked), asked))
    count = sum(len(stage) for _, stages, _ in work for stage in stages)
    return filter(None, track(_results(work), count))


class _Entry(NamedTuple):
    """A turn's place in its stage.

    A nowcast's own turns go first, so that its models compile side by side. Of the others, a few
    models of one program take each day together, and share the work on its data.
    """

    later: bool
    program: int
    study: int
    group: int
    day: int
    rank: int
    turn: _Turn
    questioned: bool


def _results(
    work: Sequence[tuple[Members, list[list[_Turn]], set[_Turn]]],
) -> Iterator[tuple[int, Result] | None]:
    """None stands for a turn of the history."""
    drivers, agendas, asked = zip(*work, strict=True)
    for stage in zip_longest(*agendas, fillvalue=()):
        entries = sorted(_entries(drivers, stage, asked))
        sizes = Counter(one.program for one in entries if one.later)
        jobs = (
            (
                driver._engine,
                driver._job(one.turn, one.questioned, one.later and sizes[one.program] >= _MANY),
            )
            for one in entries
            for driver in [drivers[one.study]]
        )
        for result, one in zip(drivers[0]._engine.run_for(jobs), entries, strict=True):
            if one.turn.name in drivers[one.study]._combined:
                drivers[one.study]._said[one.turn] = _as_members(result.forecasts)
            yield (one.study, result) if one.turn in asked[one.study] else None


def _entries(
    drivers: Sequence[Members], stage: Sequence[Sequence[_Turn]], asked: Sequence[set[_Turn]]
) -> Iterator[_Entry]:
    programs: dict[str, int] = {}
    for study, (driver, turns, wanted) in enumerate(zip(drivers, stage, asked, strict=True)):
        # The last origin's fits are questioned further, so its jobs are prepared in any case.
        today, counts = max((turn.day for turn in wanted), default=None), Counter[int]()
        for name, own in groupby(turns, lambda turn: turn.name):
            program = programs.setdefault(program_id(driver._plan.models[name]), len(programs))
            rank, counts[program] = counts[program], counts[program] + 1
            for turn in own:
                questioned = turn.day == today and turn in wanted
                later, group = not (questioned and driver._engine.keep_fits), rank // SIDE_BY_SIDE
                yield _Entry(later, program, study, group, turn.day, rank, turn, questioned)


def _as_members(forecasts: Mapping[Cell, Forecast]) -> dict[Cell, MemberForecast]:
    return {cell: MemberForecast.of(one.density) for cell, one in forecasts.items() if one.density}
