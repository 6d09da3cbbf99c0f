"""Weighted averages of other models' densities."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Annotated, Any, ClassVar, Literal, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float, Int, PRNGKeyArray
from pydantic import Field, PlainValidator

from jaxnow.data import Observed, Snapshot
from jaxnow.data.settings import Names
from jaxnow.errors import InputError, suggest
from jaxnow.kernels import density, pooling
from jaxnow.kernels.density import Predictive
from jaxnow.kernels.density.merging import COMPONENTS
from jaxnow.models.base import CannotForecast, Cell, Fit, Prediction, Request, Task
from jaxnow.models.combination.base import Discount, OfMembers, Record
from jaxnow.models.combining import Average
from jaxnow.models.padding import pad
from jaxnow.models.panel import MemberForecast

_RULES = ("equal", "inverse_mse", "log_score")

Weights = tuple[Float[Array, "horizon member"], Float[Array, " horizon"]]  # and width factors


def _rule(value: Any) -> Any:
    """The name of a rule, or a table of weights as sorted pairs."""
    if isinstance(value, str) and value in _RULES:
        return value
    table = dict(value) if isinstance(value, Mapping | tuple) else {}
    plain = all(isinstance(one, int | float) and 0 <= one < np.inf for one in table.values())
    if not (plain and any(table.values())):
        raise ValueError(
            f"it is one of {', '.join(_RULES)}, or a table of weights that are not negative, such "
            "as { broad = 0.7, staff = 0.3 }"
        )
    return tuple(sorted((str(name), float(weight)) for name, weight in table.items()))


class Past(NamedTuple):
    """The members' record, in units of their mean absolute error. NaN where one gave nothing."""

    error: Float[np.ndarray, "*horizon time member"]
    width: Float[np.ndarray, "*horizon time member"]  # the absolute error that was expected
    score: Float[np.ndarray, "*horizon time member"]  # the log score, less the period's best
    emphasis: Float[np.ndarray, "*horizon time"]
    given: Float[np.ndarray, "*horizon member"]  # each one's fixed weight, or 1; 0 if it is absent


class Members(NamedTuple):
    densities: Predictive  # a row for each member
    widths: Float[np.ndarray, "horizon member"]  # the absolute errors that they expect


class Pool(OfMembers, Average):
    """A weighted average of other models' densities.

    Attributes:
        members: The names of the models that it combines, or shell-style patterns; by default
            those that `weights` names.
        history: How many earlier periods it learns from, or the first of them.
        weights: "equal", "inverse_mse" (Bates and Granger, 1969), "log_score" (Geweke and
            Amisano, 2011), or fixed ones, such as `{ broad = 0.7, staff = 0.3 }`.
        best: Use only so many members: at each origin, those with the least squared error so far.
        average: "density" for the mixture, or "quantile" for the mean of the quantiles.
        calibrate: Narrow or widen the result to match its own past errors. A band that widens
            with the horizon still does so afterwards.
        discount: The weight of a period relative to the next one.
        learn_at: "position" to learn from forecasts made in the origin's month of the quarter, or
            "midquarter" for those of its second month, so that a new month needs no new history.
    """

    kind: ClassVar[str] = "pool"

    members: Names = eqx.field(default=(), kw_only=True)
    weights: Annotated[str | tuple[tuple[str, float], ...], PlainValidator(_rule)] = "equal"
    average: Literal["density", "quantile"] = "density"
    calibrate: bool = False
    discount: Discount = 1.0
    learn_at: Literal["position", "midquarter"] = "position"
    best: Annotated[int, Field(ge=1)] | None = None

    def __check_init__(self) -> None:
        if not self.combines():
            raise InputError("the key 'members' is missing or empty. Name the models to combine.")

    def combines(self) -> tuple[str, ...]:
        return self.members or tuple(self._given)

    def check_members(self, members: Sequence[str]) -> None:
        for name in sorted(set(self._given or members) ^ set(members)):
            if name in members:
                raise InputError(f"`weights` gives its member '{name}' no weight. Add one.")
            raise InputError(
                f"`weights` names '{name}', which is no member. {suggest(name, members)}"
            )

    @property
    def _given(self) -> dict[str, float]:
        return {} if isinstance(self.weights, str) else dict(self.weights)

    @property
    def _learns_weights(self) -> bool:
        return self.weights in _RULES[1:] or self.best is not None

    @property
    def learns_midquarter(self) -> bool:
        return self.learn_at == "midquarter"

    def optimised(self, method: str) -> bool:
        return method == "predict" or self.weights == "log_score"

    def learnt_periods(self, training: Observed, before: int) -> Int[np.ndarray, " time"]:
        periods = super().learnt_periods(training, before)
        return periods if self._learns_weights or self.calibrate else periods[:0]

    def fixed_weights(self, members: Sequence[str]) -> dict[str, float] | None:
        given = {name: self._given.get(name, 1.0) for name in members}
        total = sum(given.values()) or 1.0
        return None if self._learns_weights else {name: given[name] / total for name in members}

    def prepare(self, snapshot: Snapshot, request: Request) -> list[Task]:
        """A task's arrays get a leading axis of horizons, on which its own period comes last."""
        tasks, stacked = super().prepare(snapshot, request), []
        for task in tasks:
            ((series, period),) = task.cells
            nearer = [
                t for t in tasks if t.cells[0].series == series and t.cells[0].period < period
            ]
            chain = [*sorted(nearer, key=lambda t: t.cells), task] if self.calibrate else [task]
            chain = chain[:1] * (self.calibrate * len(request.horizons) - len(chain)) + chain
            size = max(len(one.sample.emphasis) for one in chain)
            rows = [
                t.sample if len(t.sample.emphasis) == size else _padded(t.sample, size)
                for t in chain
            ]
            widths = np.array([one.query.widths for one in chain]) / task.scale
            sample = Past._make(map(np.array, zip(*rows, strict=True)))
            stacked.append(replace(task, sample=sample, query=task.query._replace(widths=widths)))
        return stacked

    def task(self, record: Record, cell: Cell, target: Observed) -> Task:
        given = record.active * [self._given.get(name, 1.0) for name in record.members]
        if not given.any():
            raise CannotForecast("none of its members that have a weight gave a density")
        errors = record.table(lambda said, outcome: outcome - said.mean)
        widths = scores = 0 * errors
        if self.calibrate:
            widths = record.table(lambda said, _: said.mean_distance)
        if self.weights == "log_score":
            scores = record.table(MemberForecast.log_score)
            scores -= np.fmax.reduce(scores, axis=1, keepdims=True, initial=-np.inf)
        seen, sizes = ~np.isnan(record.outcomes), np.abs(errors[errors == errors])
        emphasis = seen * self.discount ** np.arange(len(seen))[::-1]
        unit = sizes.mean() if sizes.any() else 1.0
        sample = Past(errors / unit, widths / unit, scores, emphasis, given)
        sample = _padded(sample, self.padded_length(len(seen)))
        present = [said for said in record.current if said]
        centre = sum(said.mean for said in present) / len(present)
        spread = sum(said.sd for said in present) / len(present)
        rows = [said or present[0] for said in record.current]
        components = 1 if all(len(row.loc) == 1 for row in rows) else COMPONENTS
        table = np.zeros((4, len(rows), components))
        table[1], table[3] = centre, np.inf
        for place, row in enumerate(rows):
            table[:, place, : len(row.loc)] = row
        query = Predictive(table[0], (table[1] - centre) / spread, table[2] / spread, table[3])
        now = [said.mean_distance if said and self.calibrate else 0.0 for said in record.current]
        period = record.last if seen.any() else 0
        alike = components == 1 and len({row.dof[0] for row in rows}) == 1
        method = "predict_alike" if alike and self.average == "quantile" else "predict"
        members = Members(query, np.array(now))
        return Task(sample, members, period, (cell,), centre, spread, record.notes, record, method)

    def fit(self, sample: Past, key: PRNGKeyArray) -> Fit:
        weights, factors = jax.vmap(self._learnt)(jax.tree.map(jnp.asarray, sample))
        report = {"weights": weights[-1], "periods": (jnp.asarray(sample.emphasis[-1]) > 0).sum()}
        return Fit(
            (weights, factors), 0, report | ({"width": factors[-1]} if self.calibrate else {})
        )

    def _learnt(self, past: Any) -> tuple[Float[Array, " member"], Float[Array, ""]]:
        """The weights and the factor on the width, for one horizon."""
        squared, emphasis, active = (
            pooling.with_stand_ins(past.error**2),
            past.emphasis,
            past.given > 0,
        )
        calm = pooling.calm_emphasis(squared, emphasis) if self.robust else emphasis
        if self.best is not None:
            active = pooling.best_members(squared, calm, active, self.best)
        if self.weights == "log_score":
            # A period's pull on a log score is bounded as it is; on a squared error it is not.
            likelihood = jnp.maximum(pooling.with_stand_ins(jnp.exp(past.score)), 1e-30)
            weights, calm = (
                pooling.log_score_weights(jnp.log(likelihood), emphasis, active),
                emphasis,
            )
        elif self.weights == "inverse_mse":
            weights = pooling.inverse_mse_weights(squared, calm, active)
        else:
            weights = past.given * active / (past.given * active).sum()
        if not self.calibrate:
            return weights, jnp.ones_like(weights[0])
        error, width = map(pooling.with_stand_ins, (past.error, past.width))
        return weights, pooling.width_factor(error, width, weights, calm, self.average == "density")

    def predict(self, posterior: Weights, query: Members, key: PRNGKeyArray) -> Prediction:
        average = pooling.linear_pool if self.average == "density" else pooling.quantile_average
        return self._calibrated(average(query.densities, posterior[0][-1]), posterior, query)

    def predict_alike(self, posterior: Weights, query: Members, key: PRNGKeyArray) -> Prediction:
        """Members of one shape: the mean of their quantiles has that shape too."""
        weights, (_, loc, scale, dof) = posterior[0][-1], query.densities
        pooled = density.mixture(weights @ loc, weights @ scale, dof[0])
        return self._calibrated(pooled, posterior, query)

    def _calibrated(self, pooled: Predictive, posterior: Weights, query: Members) -> Prediction:
        weights, factors = posterior
        if self.calibrate:
            factors = pooling.keep_widening(factors, (weights * query.widths).sum(1))
        centre, factor = density.mean(pooled), factors[-1]
        loc, scale = centre + factor * (pooled.loc - centre), factor * pooled.scale
        rows = jax.tree.map(lambda part: part[None], pooled._replace(loc=loc, scale=scale))
        return Prediction(rows, 0, {"weights": weights[-1]})

    def densities(self, task: Task, prediction: Prediction) -> dict[Cell, Predictive]:
        """A linear pool of few components needs no merging, and is exact."""
        weights = np.asarray((prediction.extras or {})["weights"], float)
        pairs = zip(weights, task.labels.current, strict=True)
        parts = [(weight * said.weight, *said[1:]) for weight, said in pairs if said]
        plain = self.average == "density" and not self.calibrate
        if not plain or sum(len(part[0]) for part in parts) > COMPONENTS:
            return super().densities(task, prediction)
        joined: list[Any] = [np.concatenate(column) for column in zip(*parts, strict=True)]
        return {task.cells[0]: Predictive(*joined)}

    def tables(self, task: Task, report: Mapping[str, np.ndarray]) -> dict[str, pd.DataFrame]:
        return {"weights": pd.Series(self.member_weights(task, report)).to_frame("weight")}


def _padded(past: Past, size: int) -> Past:
    return Past._make([*(pad(part, size) for part in past[:-1]), past.given])
