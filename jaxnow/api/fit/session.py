"""A model on some frames, run by the engine with its results in memory."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

from jaxnow.api.fit.frames import Data, columns_of
from jaxnow.api.study import Study
from jaxnow.data import Observed, Snapshot
from jaxnow.data import periods as calendar
from jaxnow.data.periods import EARLIEST, NAMES
from jaxnow.engine.context import tuned_process
from jaxnow.engine.members import Members
from jaxnow.engine.past_outcomes import PastOutcomes
from jaxnow.engine.plan import Plan
from jaxnow.engine.results import Result
from jaxnow.engine.runner import Engine
from jaxnow.engine.workers import workers
from jaxnow.errors import InputError, suggest
from jaxnow.models import Model
from jaxnow.runs.parts import MemoryStore, Store

_EARLIEST_HORIZON, _LATEST_HORIZON = -24, 120  # as in a config


class _AsGiven(Observed):
    """A frame has no vintages, so newer data never moves the sample to another base."""

    def like(self, other: Observed) -> Observed:
        return self


@dataclass(frozen=True, eq=False, kw_only=True)
class _HeldPlan(Plan):
    """A plan on newer data, whose models go on learning from an earlier plan's."""

    _earlier: Plan
    _training: Snapshot

    @cached_property
    def past_outcomes(self) -> PastOutcomes:
        return self._earlier.past_outcomes

    def snapshot(self, model: Model, origin: int, replay_until: int = EARLIEST) -> Snapshot:
        if origin < self._training.origin:  # the history from which a combination learns
            return self._earlier.snapshot(model, origin, replay_until)
        names = self.names(model)
        training = Snapshot(self._training.origin, {name: self._training[name] for name in names})
        return self.sampled(model, self.dataset.as_of(origin, names), training)


@dataclass(frozen=True, eq=False)
class Session:
    """The model called `name` in a config without data, on one set of frames."""

    config: Mapping[str, Any]
    name: str
    study: Study
    origin: int  # the day on which the frames' newest period ends
    store: Store  # shared with updates, which so find the fit
    first: "Session | None" = None  # the session that estimated, where this is an update

    @classmethod
    def open(cls, config: Mapping[str, Any], name: str, data: Data) -> "Session":
        columns = columns_of(data)
        if (target := config["target"]["series"]) not in columns:
            raise InputError(f"There is no column '{target}'. {suggest(target, columns)}")
        sources = [{"name": column, "lag_days": 0, "believe": True} for column in columns]
        with _without_tables():
            study = Study.open({**config, "data": sources}, data=columns)
        for series in study.plan.used:
            if series not in columns:
                raise InputError(f"There is no column '{series}'. {suggest(series, columns)}")
        session = cls(config, name, study, study.origin(None), MemoryStore())
        if session.seen.frequency not in calendar.MONTHS:
            raise InputError(
                f"The column '{target}' is {NAMES[session.seen.frequency]}, but a target is "
                'monthly, quarterly or annual. Aggregate it, as with .resample("MS").mean().'
            )
        return session.reaching(session.seen.last + 1)

    def check(self) -> None:
        with _without_tables():
            self.study.check([self.origin])

    @property
    def plan(self) -> Plan:
        return self.study.plan

    @property
    def model(self) -> Model:
        return self.plan.models[self.name]

    @cached_property
    def data(self) -> Snapshot:
        return self.plan.dataset.as_of(self.origin, self.plan.used)

    @property
    def seen(self) -> Observed:
        """The target."""
        return self.data[self.config["target"]["series"]]

    @cached_property
    def training(self) -> Snapshot:
        if self.first is not None:
            return self.first.training
        return Snapshot(self.origin, {n: _as(_AsGiven, seen) for n, seen in self.data.items()})

    def reaching(self, period: int) -> "Session":
        """With horizons that reach a period of the target, and leave none out on the way."""
        frequency = self.seen.frequency
        horizon = period - int(calendar.period_of(frequency, self.origin))
        if not _EARLIEST_HORIZON <= horizon <= _LATEST_HORIZON:
            raise InputError(
                f"{calendar.label(frequency, period)} of '{self.seen.name}' is {abs(horizon)} "
                f"periods from the data's end, {calendar.day_label(self.origin)}. Forecasts reach "
                f"from {-_EARLIEST_HORIZON} periods before it to {_LATEST_HORIZON} after."
            )
        ends = (*self.plan.horizons, horizon)
        return self._with(replace(self.plan, horizons=tuple(range(min(ends), max(ends) + 1))))

    def updated(self, data: Data) -> "Session":
        """On newer frames, with the sample that this one was estimated on."""
        later, first = Session.open(self.config, self.name, data), self.first or self
        for name, old in first.data.items():
            _check_continues(old, later.data[name])
        if later.origin < first.origin:
            raise InputError(
                f"These frames end on {calendar.day_label(later.origin)}, and those of the fit on "
                f"{calendar.day_label(first.origin)}. Give all the frames, or fit the earlier ones."
            )
        plan = _as(_HeldPlan, later.plan, _earlier=first.plan, _training=first.training)
        return replace(later._with(plan), store=self.store, first=first)

    def _with(self, plan: Plan) -> "Session":
        return replace(self, study=replace(self.study, plan=plan))

    @contextmanager
    def engine(self) -> Iterator[Engine]:
        config = self.study.config
        with _without_tables(), tuned_process(), workers(config.engine) as pool:
            yield Engine(self.store, pool, config.engine, config.seed, keep_fits=True)

    @cached_property
    def results(self) -> dict[str, Result]:
        """Of the model, and of any that it combines."""
        with self.engine() as engine:
            found = Members(self.plan, engine).run(self.plan.needed([self.name]), [self.origin])
            return {result.job.name: result for result in found}


def _as(cls: Any, source: Any, **more: Any) -> Any:
    """A dataclass as one of its subclasses."""
    return cls(**{field.name: getattr(source, field.name) for field in fields(source)}, **more)


def _check_continues(old: Observed, new: Observed) -> None:
    if new.frequency != old.frequency:
        raise InputError(
            f"The column '{old.name}' is {NAMES[new.frequency]} now, but was "
            f"{NAMES[old.frequency]}. Give its whole history, at that frequency."
        )
    if new.first > old.first:
        raise InputError(
            f"The column '{old.name}' starts in {calendar.label(new.frequency, new.first)} now, "
            f"but did in {calendar.label(old.frequency, old.first)}. `update` takes the whole "
            "history: join the old rows and the new with pd.concat."
        )


@contextmanager
def _without_tables() -> Iterator[None]:
    """A message must not point to a table of a config that the user never wrote."""
    try:
        yield
    except InputError as error:
        text = re.sub(r"^\[(?:models\.)?(.*?)\]", r"\1", str(error), flags=re.MULTILINE)
        raise InputError(text.replace("The frame '", "The column '")) from None
