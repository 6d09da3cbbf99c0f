"""Weighted averages of other models' densities."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from jaxnow.data import Observed, Snapshot
from jaxnow.kernels import density, pooling
from jaxnow.kernels.density import Predictive
from jaxnow.kernels.density.merging import COMPONENTS
from jaxnow.models.base import Cell, Fit, Prediction, Request, Task
from jaxnow.models.combination.base import Combination, Discount, Record, with_stand_ins
from jaxnow.models.padding import pad
from jaxnow.models.panel import MemberForecast

_EXTREME = 3.0  # robust standard deviations of an error, beyond which its period counts for less

Weights = tuple[Float[Array, "horizon member"], Float[Array, " horizon"]]  # and width factors


class Losses(NamedTuple):
    loss: Float[np.ndarray, "time member"]  # squared errors, or log scores
    error: Float[np.ndarray, "time member"]
    width: Float[np.ndarray, "time member"]  # the absolute error that was expected
    emphasis: Float[np.ndarray, " time"]
    active: Bool[np.ndarray, " member"]


class Members(NamedTuple):
    densities: Predictive  # a row for each member
    widths: Float[np.ndarray, "horizon member"]  # the absolute errors that they expect


class Pool(Combination):
    """A weighted average of other models' densities.

    Attributes:
        members: The names of the models that it combines, or shell-style patterns.
        history: How many earlier periods it learns from, or the first of them.
        weights: "equal", "inverse_mse" (Bates and Granger, 1969) or "log_score" (Geweke and
            Amisano, 2011).
        average: "density" for the mixture, or "quantile" for the mean of the quantiles.
        calibrate: Narrow or widen the result to match its own past errors. A band that widens
            with the horizon still does so afterwards.
        discount: The weight of a period relative to the next one.
        learn_at: "position" to learn from forecasts made in the origin's month of the quarter, or
            "midquarter" for those of its second month, so that a new month needs no new history.
    """

    kind: ClassVar[str] = "pool"
    is_average: ClassVar[bool] = True

    weights: Literal["equal", "inverse_mse", "log_score"] = "equal"
    average: Literal["density", "quantile"] = "density"
    calibrate: bool = False
    discount: Discount = 1.0
    learn_at: Literal["position", "midquarter"] = "position"

    @property
    def learns_midquarter(self) -> bool:
        return self.learn_at == "midquarter"

    def optimised(self, method: str) -> bool:
        return method == "predict" or self.weights == "log_score"

    def learnt_periods(self, training: Observed, before: int) -> Int[np.ndarray, " time"]:
        periods = super().learnt_periods(training, before)
        return periods[:0] if self.weights == "equal" and not self.calibrate else periods

    def fixed_weights(self, members: Sequence[str]) -> dict[str, float] | None:
        return {name: 1 / len(members) for name in members} if self.weights == "equal" else None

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
            rows = [(*(pad(part, size) for part in t.sample[:-1]), t.sample.active) for t in chain]
            widths = np.array([one.query.widths for one in chain]) / task.scale
            sample = Losses._make(map(np.stack, zip(*rows, strict=True)))
            stacked.append(replace(task, sample=sample, query=task.query._replace(widths=widths)))
        return stacked

    def task(self, record: Record, cell: Cell, target: Observed) -> Task:
        errors = record.table(lambda said, outcome: outcome - said.mean)
        squared = with_stand_ins(errors**2)
        seen = ~np.isnan(record.outcomes)
        emphasis = seen * self.discount ** np.arange(len(seen))[::-1]
        worst = squared.max(1, initial=0)
        typical = (np.median(worst[seen]) if seen.any() else 0) or 1.0
        loss = squared / typical
        if self.weights == "log_score":
            scores = record.table(MemberForecast.log_score)
            best = np.fmax.reduce(scores, axis=1, keepdims=True, initial=-np.inf)
            loss = np.log(np.maximum(with_stand_ins(np.exp(scores - best)), 1e-30))
        elif self.robust:
            # A period's pull on a log score is bounded as it is; on a squared error it is not.
            limit = (_EXTREME / 0.6745) ** 2
            emphasis = emphasis * (limit / np.maximum(worst / typical, limit)) ** 2
        size = self.padded_length(len(seen))
        widths = record.table(lambda said, _: said.mean_distance if self.calibrate else 0)
        sizes = (with_stand_ins(table) / np.sqrt(typical) for table in (errors, widths))
        loss, error, width, emphasis = (pad(part, size) for part in (loss, *sizes, emphasis))
        sample = Losses(loss, error, width, emphasis, record.active)
        present = [said for said in record.current if said]
        centre = float(np.mean([said.mean for said in present]))
        spread = float(np.mean([said.sd for said in present]))
        rows = [(said or present[0]).moved(-centre / spread, 1 / spread) for said in record.current]
        components = 1 if all(len(row.loc) == 1 for row in rows) else COMPONENTS
        query = Predictive(
            *(
                np.stack([pad(row[index], components, fill) for row in rows])  # type: ignore[arg-type]
                for index, fill in enumerate((0, 0, 0, np.inf))
            )
        )
        now = [said.mean_distance if said and self.calibrate else 0.0 for said in record.current]
        period = record.last if seen.any() else 0
        alike = components == 1 and len({row.dof[0] for row in rows}) == 1
        method = "predict_alike" if alike and self.average == "quantile" else "predict"
        members = Members(query, np.array(now))
        return Task(sample, members, period, (cell,), centre, spread, record.notes, record, method)

    def fit(self, sample: Losses, key: PRNGKeyArray) -> Fit:
        loss, error, width, emphasis, active = map(jnp.asarray, sample)
        by_score = self.weights == "log_score"
        rule = pooling.log_score_weights if by_score else pooling.inverse_mse_weights
        weights = jax.vmap(rule)(loss, emphasis * (self.weights != "equal"), active)
        report = {"weights": weights[-1], "periods": (emphasis[-1] > 0).sum()}
        factors = jnp.ones_like(weights[:, 0])
        if self.calibrate:
            find = partial(pooling.width_factor, disagreement=self.average == "density")
            factors = jax.vmap(find)(error, width, weights, emphasis)
            report["width"] = factors[-1]
        return Fit((weights, factors), 0, report)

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
