"""Linear simultaneous equations with identities, written as text."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Annotated, Any, ClassVar, Literal

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, PRNGKeyArray
from pydantic import Field

from jaxnow.data import Observed, Snapshot
from jaxnow.data.settings import Names
from jaxnow.errors import InputError
from jaxnow.kernels import Status, sem
from jaxnow.kernels.mcmc.diagnostics import mixing
from jaxnow.kernels.sample.lags import embed
from jaxnow.kernels.tuning import width
from jaxnow.kernels.var.exogenous import autoregression_draws
from jaxnow.models.bands import thinned
from jaxnow.models.base import CannotForecast, Cell, Draws, Fit, Lags, Prediction, Request, Task
from jaxnow.models.equations.parsing import CONSTANT, Equation, Term, parse
from jaxnow.models.equations.sample import SemData, SemSample
from jaxnow.models.equations.series import definitions, system_stack, without_redundancy
from jaxnow.models.equations.structure import Structure
from jaxnow.models.equations.tables import column_label, system_tables, system_weights
from jaxnow.models.joint import JointModel
from jaxnow.models.screening import indicator_names
from jaxnow.models.var.joint import (
    JointQuery,
    components,
    joint_moments,
    joint_task,
    marginal_densities,
    require_one_frequency,
)
from jaxnow.models.var.responses import VarDraws

_EXPLOSIVE = 1.01  # a root that trending levels alone do not explain
_INTERCEPT_SD = 10.0
_REPORTED_DRAWS = 512


class SEM(JointModel):
    """Equations at the targets' frequency. Exogenous series follow their own autoregressions.

    Attributes:
        equations: Equations, as "c ~ y + c(-1)", and identities, as "y = c + i + g".
        endogenous: Endogenous series besides those on the left sides.
        derived: Series without data, each of which an identity gives.
        indicators: A target that is in no equation depends on its own lag and on these.
        method: "bayes" for the full-information posterior, or "2sls".
        prior_sd: A slope's prior sd, in sds of the left side for each sd of the term.
        exogenous_lags: The order of the exogenous series' autoregressions.
        multipliers: The last step of the dynamic multipliers.
        draws: Gibbs sweeps, over two chains.
    """

    kind: ClassVar[str] = "sem"
    has_identities: ClassVar[bool] = True
    host_keys: ClassVar[tuple[str, ...]] = ("equations", "endogenous", "derived", "indicators")
    number_keys: ClassVar[tuple[str, ...]] = ("prior_sd",)

    equations: Names = ()
    endogenous: Names = ()  # besides the left sides
    derived: Names = ()  # series without data, which an identity gives
    indicators: Names = ()  # the terms of a target that has no equation
    method: Literal["bayes", "2sls"] = "bayes"
    prior_sd: Annotated[float, Field(gt=0, le=1000)] = 2.5
    exogenous_lags: Lags = 2
    multipliers: Annotated[int, Field(ge=0, le=240)] = 12
    draws: Draws = 8000

    @property
    def paths_wanted(self) -> int:
        return self.draws

    @property
    def without_data(self) -> tuple[str, ...]:
        return self.derived

    def __check_init__(self) -> None:
        written = [parse(text) for text in self.equations]
        named = {name for one in written for form in one.forms for name, _ in form}
        if written and self.targets and set(self.targets) <= named:
            if self.indicators:
                raise InputError(
                    "`indicators` serves targets that are in no equation, and there is none. "
                    "Write those series into the equations."
                )
            self._structure(self.targets, ())

    def inputs(self) -> tuple[str, ...]:
        forms = (form for text in self.equations for form in parse(text).forms)
        named = {name for form in forms for name, _ in form if name}
        return (*sorted(named - set(self.derived)), *self.indicators)

    def _structure(self, targets: Sequence[str], indicators: Sequence[str]) -> Structure:
        structure = _structure(
            self.equations, tuple(targets), tuple(indicators), self.endogenous, self.exogenous_lags
        )
        definitions(structure, self.derived)
        return structure

    def _data(self, snapshot: Snapshot, request: Request) -> SemData:
        targets = request.targets
        structure = self._structure(targets, indicator_names(self.indicators, snapshot, request))
        read = [name for name in structure.variables if name not in self.derived]
        frequency = require_one_frequency(self.kind, snapshot, targets, read)
        stack = system_stack(structure, self.derived, snapshot, targets, frequency)
        data = SemData.of(structure, stack, self.exogenous_lags, self.robust)
        system, basis, *_ = data.path.sample
        if self.method == "2sls" and basis.any(0).sum() >= system.observations:  # type: ignore[attr-defined]
            raise CannotForecast(
                "there are as many instruments as periods, so 2SLS would be least squares. Supply "
                'more history, or set method = "bayes"'
            )
        return data

    def _task(self, data: SemData, cells: Sequence[Cell], *room: int) -> Task:
        task, path = joint_task(data.path, cells, *room), data.path
        start = int(task.query.edge.first_period)
        recent = path.stack.rows(start - path.lags, start - 1, training=False)
        for name, gappy in zip(data.structure.variables, np.isnan(recent).any(0), strict=True):
            if gappy:
                raise CannotForecast(f"'{name}' lacks the recent values that the equations need")
        query = without_redundancy(task.query, data.structure, task.sample.system.identities)
        return replace(task, query=query, labels=data)

    def prepare(self, snapshot: Snapshot, request: Request) -> list[Task]:
        room = len(request.targets) * len(request.horizons), max(*request.horizons, 0) + 4
        task = self._task(self._data(snapshot, request), request.cells, *room)
        return [replace(task, method="predict")]

    def modelled(self, snapshot: Snapshot, request: Request) -> dict[str, Observed]:
        return self._data(snapshot, request).path.stack.current

    def prepare_joint(self, snapshot: Snapshot, request: Request, cells: Sequence[Cell]) -> Task:
        return self._task(self._data(snapshot, request), cells)

    def fit(self, sample: SemSample, key: PRNGKeyArray) -> Fit:
        sample = jax.tree.map(jnp.asarray, sample)
        system, (key, exogenous_key) = sample.system, jax.random.split(key)
        count = components(self.draws, system.left.shape[1] ** 2)
        first = sem.two_stage_least_squares(system, jnp.asarray(sample.instruments))
        covariance = (
            jnp.diag(first.covariance)[:, None, None] * first.influence @ first.influence.mT
        )
        report = {"two_stage": first.coefficients, "two_stage_covariance": covariance}
        status, named, estimate = jnp.int32(0), None, first.coefficients
        if self.method == "2sls":
            draws, impact = sem.two_stage_draws(key, first, -(-count // 2))
        else:
            prior_sd = jnp.where(sample.intercept, _INTERCEPT_SD, self.prior_sd).astype(
                estimate.dtype
            )
            scale, thin = jnp.diag(first.covariance), -(-self.draws // count)
            draws, impact = sem.posterior_draws(key, system, prior_sd, scale, estimate, count, thin)
            mixed, named = mixing(draws), {"coefficients": draws, "impact": impact}
            status, report = mixed.status, report | mixed.report
            draws, impact = (part.reshape(-1, *part.shape[2:]) for part in (draws, impact))
            estimate = draws.mean(0)
            moves = draws - estimate[None]
            covariance = jnp.einsum("det,des->ets", moves, moves) / len(draws)
        posterior = _as_var(sample, draws, impact, exogenous_key)
        radius = sem.multipliers(system.weights(estimate), posterior.impact.shape[1], 1).radius
        report |= {
            "estimate": estimate,
            "covariance": covariance,
            "draws": draws[:: -(-len(draws) // _REPORTED_DRAWS)],
            "largest_root": radius,
            "observations": system.observations,
        }
        status = jnp.maximum(status, Status.UNSTABLE.unless(radius < _EXPLOSIVE))
        finite = Status.CHOLESKY_FAILED.unless(jnp.isfinite(posterior.impact).all())
        return Fit(posterior, jnp.maximum(status, finite), report, named)

    def predict(self, posterior: VarDraws, query: JointQuery, key: PRNGKeyArray) -> Prediction:
        return marginal_densities(posterior, query, key)

    def joint(self, posterior: VarDraws, query: JointQuery, key: PRNGKeyArray) -> Prediction:
        count = components(self.draws, len(query.edge.picks) ** 2)
        return joint_moments(thinned(posterior, count), query, key)

    def table_task(self, task: Task, report: Mapping[str, np.ndarray]) -> Task:
        query = system_weights(task.labels, report), np.arange(len(task.labels.structure.variables))
        return Task(None, query, task.period, (), method="solved")

    def solved(self, posterior: None, query: Any, key: PRNGKeyArray) -> Prediction:
        """The reduced form and the multipliers of each draw."""
        weights, variables = query

        def solve(one: Any) -> dict[str, Any]:
            effects = sem.multipliers(one, len(variables), self.multipliers + 1)
            return {"reduced_form": sem.reduced_form(one), **effects._asdict()}

        return Prediction(None, extras=width.each(solve, weights))

    def tables(self, task: Task, report: Mapping[str, np.ndarray]) -> dict[str, pd.DataFrame]:
        return system_tables(task.labels, report, self.multipliers)

    def fitted_values(
        self, task: Task, report: Mapping[str, np.ndarray], target: str
    ) -> pd.Series | None:
        """The reduced form: the expectation given lags and exogenous series."""
        data: SemData = task.labels
        form, stack = self.tables(task, report)["reduced_form"], data.path.stack
        if target not in form:
            return None
        (first, last), lags = stack.span(), data.structure.lags
        rows = embed(stack.rows(first - lags, last, training=True), lags)
        labels = list(map(column_label, data.structure.columns))
        table = pd.DataFrame(np.c_[rows, np.ones(len(rows))], range(first, last + 1), labels)
        return table[form.index] @ form[target]


@lru_cache(maxsize=64)
def _structure(
    texts: tuple[str, ...],
    targets: tuple[str, ...],
    indicators: tuple[str, ...],
    endogenous: tuple[str, ...],
    lags: int,
) -> Structure:
    """A target that is in no equation depends on its own lag and on the indicators."""
    written = [parse(text) for text in texts]
    named = {name for one in written for form in one.forms for name, _ in form}
    for target in (name for name in targets if name not in named):
        if written and not indicators:
            raise InputError(
                f"the target '{target}' is in no equation. Add one, or set this model's `targets`."
            )
        terms = [Term(f"{target}(-1)", {(target, 1): 1.0})]
        terms += [Term(name, {(name, 0): 1.0}) for name in indicators]
        text = f"{target} ~ {' + '.join(term.label for term in terms)}"
        constant = Term("constant", {CONSTANT: 1.0})
        written.append(Equation(text, target, target, {(target, 0): 1.0}, (constant, *terms)))
    return Structure.of(written, endogenous, lags)


def _as_var(sample: SemSample, draws: Array, impact: Array, key: PRNGKeyArray) -> VarDraws:
    """The equations and the exogenous series' autoregressions, solved for all the variables."""
    system, outside = sample.system, len(sample.own_lag)
    equations, columns = system.left.shape
    inside, lags = equations + len(system.identities), sample.exogenous.x.shape[2] - 1
    size, own = inside + outside, np.arange(outside)
    places = np.column_stack(
        [inside + own[:, None] + size * np.arange(1, lags + 1), np.full(outside, columns - 1)]
    )
    processes = autoregression_draws(key, sample.exogenous, jnp.asarray(sample.own_lag), len(draws))

    def one(coefficients: Array, impact: Array, slopes: Array, scales: Array) -> VarDraws:
        rules = (
            jnp.eye(outside, columns, inside, impact.dtype).at[own[:, None], places].set(-slopes)
        )
        weights = jnp.concatenate([system.weights(coefficients), rules])
        root = jax.scipy.linalg.block_diag(
            jnp.pad(impact, ((0, inside - equations), (0, 0))), jnp.diag(scales)
        )
        solved = jnp.linalg.solve(weights[:, :size], jnp.hstack([-weights[:, size:], root]))
        return VarDraws(solved[:, : columns - size].T, solved[:, columns - size :])

    return jax.vmap(one, (0, 0, 1, 1))(draws, impact, *processes)
