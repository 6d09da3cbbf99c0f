"""From models and origins to jobs."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Literal

import numpy as np

from jaxnow.data import Snapshot
from jaxnow.data import periods as calendar
from jaxnow.data.checks import always_positive, check_target, check_transform
from jaxnow.data.dataset import Dataset
from jaxnow.data.outcomes import Release
from jaxnow.data.periods import EARLIEST, LATEST, Frequency
from jaxnow.data.published import Published
from jaxnow.engine import memory
from jaxnow.engine.past_outcomes import PastOutcomes
from jaxnow.engine.results import Job
from jaxnow.errors import InputError, suggest
from jaxnow.models import CannotForecast, Cell, Model, Request
from jaxnow.models.combining import Combination, Relay
from jaxnow.models.panel import MemberForecast, MemberForecasts, Panel

Every = Literal["quarter", "month", "week", "release"]

_FREQUENCY: dict[str, Frequency] = {"month": "M", "quarter": "Q", "year": "A"}
_FRIDAY = 1  # 1970-01-02


@dataclass(frozen=True, eq=False)
class Plan:
    """What is forecast, by which models, from which data. Each model holds its own sample rules."""

    dataset: Dataset
    models: Mapping[str, Model]
    horizons: tuple[int, ...]
    bounds: tuple[int, int] = (EARLIEST, LATEST)  # the days within which target periods end
    base: Path = Path()  # of the relative paths in models' settings
    actual: Release = "first"  # the outcome that forecasts are meant for
    before_release: tuple[str, ...] = ()  # targets whose releases cut their months short
    allowance: float = math.inf  # the bytes that one task may take
    _published: dict[Relay, Published] = field(default_factory=dict, repr=False)

    @cached_property
    def past_outcomes(self) -> PastOutcomes:
        return PastOutcomes(self.dataset, self.actual, self.before_release, self.horizons)

    def members(self, name: str) -> list[str]:
        """The models that one combines, by name and with patterns spelt out; often none."""
        model, found = self.models[name], set()
        if not isinstance(model, Combination):
            return []
        others = [other for other in self.models if other != name]
        for wanted in model.combines():
            matching = [other for other in others if fnmatchcase(other, wanted)]
            if wanted not in self.models and not matching:
                raise InputError(
                    f"[models.{name}]: there is no model '{wanted}' to take as a member. "
                    f"{suggest(wanted, others)}"
                )
            found.update([wanted] if wanted in self.models else matching)
        return sorted(found)

    def stages(self, names: Sequence[str]) -> list[list[str]]:
        """These models and all that they rest on, in groups that need only earlier groups."""
        depths: dict[str, int] = {}

        def depth(name: str, path: tuple[str, ...]) -> int:
            if name in path:
                circle = " -> ".join((*path[path.index(name) :], name))
                raise InputError(
                    f"[models.{name}] is among its own members ({circle}). Remove one of them."
                )
            if name not in depths:
                below = [depth(member, (*path, name)) for member in self.members(name)]
                depths[name] = max(below, default=-1) + 1
            return depths[name]

        deepest = max(depth(name, ()) for name in names)
        return [[n for n in self.models if depths.get(n) == stage] for stage in range(deepest + 1)]

    def needed(self, names: Sequence[str]) -> list[str]:
        """These models with their members, and theirs, in the config's order."""
        found = {name for stage in self.stages(names) for name in stage}
        return [name for name in self.models if name in found]

    def published(self, model: Relay) -> Published:
        if model not in self._published:
            self._published[model] = model.read(self.base, self.dataset)
        return self._published[model]

    @property
    def fingerprints(self) -> dict[str, str]:
        """Of every file that a forecast may depend on."""
        files = self.dataset.fingerprints
        for name, model in self.models.items():
            if isinstance(model, Relay):
                try:
                    files[f"models.{name}"] = self.published(model).fingerprint
                except InputError:
                    continue  # `check` refuses it, should this model be run
        return files

    def names(self, model: Model) -> list[str]:
        """The series that a model sees."""
        names = {*(model.targets or ()), *model.inputs()}
        return sorted(names - {"*"} | set(self.dataset.names if "*" in names else ()))

    @property
    def used(self) -> list[str]:
        return sorted({name for model in self.models.values() for name in self.names(model)})

    def origins(self, start: int, end: int, every: Every) -> list[int]:
        if every == "release":
            days = self.dataset.release_days(self.used)
        elif every == "week":
            days = np.arange(start + (_FRIDAY - start) % 7, end + 1, 7)
        else:
            frequency = _FREQUENCY[every]
            first, last = calendar.period_of(frequency, np.array([start, end]))
            days = calendar.last_day(frequency, np.arange(first, last + 1))
            days = self.dataset.before_releases(self.before_release, days[days >= start])
            return days[days <= end].tolist()
        return days[(days >= start) & (days <= end)].tolist()

    def snapshot(self, model: Model, origin: int, replay_until: int = EARLIEST) -> Snapshot:
        """The model's series at an origin, cut to its sample, with the data of its last refit."""
        names = tuple(self.names(model))
        current = training = self._as_of(origin, names, replay_until)
        if model.refit in _FREQUENCY:
            training = self._as_of(self.refit_day(model, origin), names, replay_until)
        return self.sampled(model, current, training)

    @cached_property
    def _as_of(self) -> Callable[[int, tuple[str, ...], int], Snapshot]:
        """Models of the same series are given the same snapshot, and share the work on it."""
        return lru_cache(4)(self.dataset.as_of)

    def refit_day(self, model: Model, origin: int) -> int:
        """The day whose data a model is estimated on."""
        if model.refit not in _FREQUENCY:
            return origin
        frequency = _FREQUENCY[model.refit]
        return int(calendar.last_day(frequency, calendar.last_ended(frequency, origin)))

    def sampled(self, model: Model, current: Snapshot, training: Snapshot) -> Snapshot:
        """Two snapshots as one, under the model's sample start, window and listed extremes."""
        since = EARLIEST if model.sample_start is None else calendar.to_day(model.sample_start)
        if model.window is not None and model.targets and len(target := training[model.targets[0]]):
            since = max(since, calendar.first_day(target.frequency, target.last - model.window + 1))
        spans = tuple(
            map(calendar.span, model.extremes if isinstance(model.extremes, tuple) else ())
        )
        if training is current and not spans:
            return current.since(since)
        return current.since(since).trained_on(training.since(since).masking(spans))

    def request(
        self, model: Model, snapshot: Snapshot, bounded: bool = True, many: bool = False
    ) -> Request:
        """Unless `bounded`, periods out of the plan's bounds are asked for as well."""
        cells = []
        first, last = self.bounds if bounded else (EARLIEST, LATEST)
        for name in model.targets or ():
            seen = snapshot[name]
            now = int(calendar.period_of(seen.frequency, snapshot.origin))
            for period in (now + horizon for horizon in self.horizons):
                wanted = first <= calendar.last_day(seen.frequency, period) <= last
                # A vintage may lack a period that an earlier one had: that is no longer news.
                released = self.dataset.outcomes(name).released(period) <= snapshot.origin
                if wanted and not released and not (len(seen) and period <= seen.last):
                    cells.append(Cell(name, period))
        request = Request(model.targets or (), tuple(cells), self.horizons, many=many)
        if not isinstance(model, Relay):
            return request
        return replace(request, panels={c: self.file_panel(model, snapshot, c) for c in cells})

    def file_panel(self, model: Relay, snapshot: Snapshot, cell: Cell) -> Panel:
        """What the model's file had said of a cell by the origin, and of earlier periods."""
        published = self.published(model)

        def said(period: int, day: int) -> MemberForecasts:
            found = published.latest(cell.series, period, day)
            return {"file": found and MemberForecast.single(*found)}

        training_periods = self.past_outcomes.training_periods(
            model, snapshot, cell, snapshot.origin
        )
        return training_periods.panel(said(cell.period, snapshot.origin), said)

    def job(
        self,
        name: str,
        origin: int,
        replay_until: int = EARLIEST,
        bounded: bool = True,
        questioned: bool = True,
        many: bool = False,
    ) -> Job:
        """A combination's job is complete only once `Members` has added its panels."""
        model = self.models[name]
        snapshot = self.snapshot(model, origin, replay_until)
        request = self.request(model, snapshot, bounded, many)
        if (need := 8 * model.floats_held(snapshot, request)) > self.allowance:
            raise memory.refusal(name, model, need, self.allowance)
        return Job(name, model, snapshot, request, questioned=questioned)

    def check(self, origins: Sequence[int]) -> None:
        """Refuse, before any long work, what would be wrong at an origin or fail at them all.

        Without origins, only the series' names are checked.
        """
        checked = set()
        for name, model in self.models.items():
            try:
                for series in self.names(model):
                    self.dataset.series(series)
                if not origins:
                    continue
                for target in model.targets or ():
                    check_target(self.dataset.series(target))
                for series in self.names(model):
                    sample = (series, model.sample_start, model.window)
                    if sample not in checked:
                        checked.add(sample)
                        self._check_series(model, series, origins)
                if isinstance(model, Relay):
                    self.published(model)
                self._check_members(name)
                self._check_model(name, origins)
            except InputError as error:
                placed = str(error).startswith("[")
                raise InputError(error if placed else f"[models.{name}]: {error}") from None

    def _check_series(self, model: Model, name: str, origins: Sequence[int]) -> None:
        series = self.dataset.series(name)
        harmless = series.transform in ("level", "diff", "diff2") or (
            series.transform is None and max(series.codes) <= 3
        )
        if harmless or always_positive(series):
            return
        for origin in origins:
            snapshot = self.dataset.as_of(origin, {name, *(model.targets or ())[:1]})
            seen = self.sampled(model, snapshot, snapshot)[name]
            if len(origins) > 1 and name in (model.targets or ()):
                # An outcome that is set aside could still not be scored.
                seen = replace(series.at(origin), since=seen.since)
            check_transform(seen)

    def _check_members(self, name: str) -> None:
        model, members = self.models[name], self.members(name)
        if isinstance(model, Combination):
            model.check_members(members)
        targets = set(model.targets or ())
        for member in members:
            if not targets & set(self.models[member].targets or ()):
                raise InputError(
                    f"its member '{member}' forecasts none of its targets. Change the `targets` "
                    "of one of them."
                )

    def _check_model(self, name: str, origins: Sequence[int]) -> None:
        """A model must manage the last origin that asks anything, or one of some before it."""
        jobs = (job for origin in origins[::-1] if (job := self.job(name, origin)).request.cells)
        first_fault = None
        for count, job in enumerate(jobs, 1):
            if isinstance(job.model, Combination):
                return  # what it can do depends on others
            if count & (count - 1):  # try the 1st, 2nd, 4th, 8th...
                continue
            try:
                job.prepare()
            except CannotForecast as error:
                first_fault = (
                    first_fault or f"on {calendar.day_label(job.snapshot.origin)}, {error}."
                )
            else:
                return
        raise InputError(
            first_fault
            or "there is nothing to forecast: every period that [target] asks for is already "
            "visible or out of its bounds. Add a later horizon."
        )
