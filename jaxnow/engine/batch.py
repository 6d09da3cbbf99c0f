"""The unit of work: some samples of one shape, and the queries that wait on them."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import PyTree, UInt32

from jaxnow.engine.identity import program_id, shapes
from jaxnow.engine.programs import cast, program
from jaxnow.engine.settings import EngineSettings
from jaxnow.engine.traces import traced_once
from jaxnow.kernels import Status
from jaxnow.kernels.density import Predictive
from jaxnow.models import Fit, Model, Prediction
from jaxnow.runs.parts import Arrays

Step = tuple[str, str]
"""A method, and the shapes of its queries: one program for each shape of sample."""
FIT: Step = ("fit", "")

_POSTERIOR_TREES: dict[tuple[str, str], Any] = {}  # by program and shapes; tracing takes seconds


class Query(NamedTuple):
    method: str
    arrays: PyTree[np.ndarray]
    key: UInt32[np.ndarray, " 2"]
    numbers: dict[str, float]
    shape: str  # of its arrays
    keeps_extras: bool = True

    @property
    def arguments(self) -> tuple[Any, ...]:
        """Its program's, after the posterior."""
        return self.arrays, self.key, self.numbers


@dataclass
class Unit:
    """One sample with its queries, by hash. `stored` is its fit, where a past run kept it."""

    sample: PyTree[np.ndarray]
    key: UInt32[np.ndarray, " 2"]
    numbers: dict[str, float]
    shape: str  # of its sample
    queries: dict[str, Query] = field(default_factory=dict)
    stored: Arrays | None = None

    @property
    def arguments(self) -> tuple[Any, ...]:
        return self.sample, self.key, self.numbers


class Outcome(NamedTuple):
    """One query's result, on the host."""

    fit_id: str
    fit: Fit
    id: str
    prediction: Prediction


class Computed(NamedTuple):
    answers: dict[str, Arrays]
    fits: dict[str, Arrays]


@dataclass(frozen=True)
class Batch:
    """Its units may be several models'. `name` and `model` are one of them, with their program."""

    name: str
    model: Model
    units: dict[str, Unit]
    settings: EngineSettings
    keep_fits: bool = False
    many: bool = False  # whether its programs serve so many tasks that their speed comes first
    edition: str = ""  # of a user's own code
    sizes: Mapping[Step, int] = field(default_factory=dict)  # what each wide program is sized for

    @property
    def shape(self) -> str:
        return next(iter(self.units.values())).shape

    @property
    def program(self) -> str:
        return program_id(self.model) + self.edition

    def only(self, ids: Iterable[str]) -> "Batch":
        return replace(self, units={id_: self.units[id_] for id_ in ids})

    def query_groups(self) -> dict[Step, list[tuple[str, str, Query]]]:
        """Queries of one method and shape, each with its fit's hash and its own."""
        groups = defaultdict(list)
        for fit_id, unit in self.units.items():
            for id_, query in unit.queries.items():
                groups[query.method, query.shape].append((fit_id, id_, query))
        return groups

    def sized(self, earlier: Mapping[Step, int]) -> "Batch":
        """Sized to its work, or as an earlier and larger batch was, whose programs then serve."""
        counts = {step: len(group) for step, group in self.query_groups().items()}
        counts[FIT] = sum(unit.stored is None for unit in self.units.values())
        return replace(self, sizes=Counter(earlier) | Counter(counts))

    def stored_fits(self) -> dict[str, Fit]:
        """Only arrays are stored, so the posterior's tree comes from tracing the fit."""
        fits = {}
        for id_, unit in self.units.items():
            if unit.sample is None:
                fits[id_] = Fit(None)
            if unit.sample is None or unit.stored is None:
                continue
            name = self.program, shapes(unit.arguments)
            if (structure := _POSTERIOR_TREES.get(name)) is None:
                arguments = cast(unit.arguments, self.settings.precision)
                # Under the name of the program that made the fit, whose trace is on the disk.
                made = (name[0], "fit", 1, self.settings.device, self.settings.precision)
                fit = traced_once((*made, shapes(arguments)), program(self.model, "fit"), arguments)
                traced = jax.eval_shape(fit, *arguments)
                structure = _POSTERIOR_TREES[name] = jax.tree.structure(traced.posterior)
            leaves = section("posterior", unit.stored)
            posterior = jax.tree.unflatten(structure, [leaves[str(i)] for i in range(len(leaves))])
            report: dict[str, Any] = section("report", unit.stored)
            fits[id_] = Fit(posterior, unit.stored["status"], report)
        return fits

    def collect(self, outcomes: Iterable[Outcome]) -> Computed:
        computed = Computed({}, {})
        for fit_id, fit, id_, prediction in outcomes:
            whole = self.units[fit_id].queries[id_].keeps_extras
            computed.answers[id_] = _answer(
                fit, prediction if whole else prediction._replace(extras=None)
            )
            if self.keep_fits and self.units[fit_id].stored is None:
                computed.fits[fit_id] = _flattened(fit)
        return computed


def _prefixed(prefix: str, arrays: Mapping[str, Any] | None) -> Arrays:
    return {f"{prefix}/{name}": np.asarray(array) for name, array in (arrays or {}).items()}


def section(prefix: str, arrays: Arrays) -> Arrays:
    """The arrays that are stored under a prefix."""
    start = f"{prefix}/"
    return {name[len(start) :]: array for name, array in arrays.items() if name.startswith(start)}


def _answer(fit: Fit, prediction: Prediction) -> Arrays:
    density = prediction.density and prediction.density._asdict()
    return {
        "status": np.asarray(np.maximum(np.asarray(fit.status), np.asarray(prediction.status))),
        **_prefixed("density", density),
        **_prefixed("extras", prediction.extras),
        **_prefixed("report", fit.report),
    }


def prediction_of(answer: Arrays) -> Prediction:
    """A stored answer as NumPy arrays, with densities in float64."""
    parts: dict[str, Any] = {k: v.astype(float) for k, v in section("density", answer).items()}
    density = Predictive(**parts) if parts else None
    extras: dict[str, Any] = section("extras", answer)
    return Prediction(density, Status(int(answer["status"])), extras)


def _flattened(fit: Fit) -> Arrays:
    leaves = {str(i): leaf for i, leaf in enumerate(jax.tree.leaves(fit.posterior))}
    return {
        "status": np.asarray(fit.status),
        **_prefixed("posterior", leaves),
        **_prefixed("report", fit.report),
        **_prefixed("draws", fit.draws),
    }
