"""Impulse responses and variance decompositions, with bands, for any model that is a VAR."""

import abc
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Annotated, Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray
from pydantic import Field

from jaxnow.data.settings import Names
from jaxnow.errors import InputError, suggest
from jaxnow.kernels import Status, var
from jaxnow.kernels.tuning import width
from jaxnow.models.bands import QUANTILES, bands
from jaxnow.models.base import Model, Prediction, Task

KINDS = ("cholesky", "generalised", "variance_share")
_HORIZON = 20
_DRAWS = 512
_ALL_RESPOND = 16  # in a larger VAR only the targets' responses are kept


class VarDraws(NamedTuple):
    coefficients: Float[Array, "draw regressor variable"]  # the lags, then the constant
    impact: Float[Array, "draw variable variable"]  # any square root of Σ


class Variables(NamedTuple):
    """What a VAR's columns are."""

    series: Sequence[str]
    labels: Sequence[str]
    spread: Float[np.ndarray, " variable"]  # from the fit's units to the series'
    active: Bool[np.ndarray, " variable"]
    timing: Float[np.ndarray, " variable"] | float = 0.0  # earlier columns are ordered first


class _Query(NamedTuple):
    order: Int[np.ndarray, " variable"]
    watched: Int[np.ndarray, " watched"]


class RespondingVar(Model):
    """A model with impulse responses. No fit computes them, so they cost a backtest nothing.

    A subclass adds `response_tables` to its `tables`.
    """

    responses: Annotated[int, Field(ge=1, le=240)] | None = eqx.field(default=None, kw_only=True)
    ordering: Names = eqx.field(default=(), kw_only=True)

    @abc.abstractmethod
    def variables(self, task: Task) -> Variables:
        """The columns of the VAR behind one of `prepare`'s tasks."""

    @abc.abstractmethod
    def parameter_draws(self, posterior: Any, key: PRNGKeyArray, count: int) -> VarDraws:
        """About `count` equally likely draws."""

    def check_ordering(self, series: Sequence[str]) -> None:
        for name in self.ordering:
            if name not in series:
                raise InputError(
                    f"`ordering` names '{name}', which is not in this VAR. {suggest(name, series)}"
                )

    def prepare_responses(self, task: Task) -> Task:
        """A task for the method `respond`, on the fit of one of `prepare`'s tasks."""
        series, _, _, active, timing = self.variables(task)
        self.check_ordering(series)
        targets = self.targets or ()
        ranked = [*self.ordering, *targets, *self.inputs(), *series]
        rank = [ranked.index(name) for name in series]
        order = np.lexsort(np.broadcast_arrays(rank, timing, ~active))
        watched = [i for i in order if len(series) <= _ALL_RESPOND or series[i] in targets]
        query = _Query(order, np.array(watched or order[:_ALL_RESPOND]))
        return replace(task, query=query, cells=(), method="respond")

    def respond(self, posterior: Any, query: _Query, key: PRNGKeyArray) -> Prediction:
        """The extra "bands" has the axes kind, step, watched variable, shock and statistic."""
        order, watched = jax.tree.map(jnp.asarray, query)
        steps = (self.responses or _HORIZON) + 1

        def one(draw: VarDraws) -> Array:
            slopes, covariance = draw.coefficients[:-1], draw.impact @ draw.impact.T
            orthogonal = var.cholesky_responses(slopes, covariance, steps, order)[:, watched]
            general = var.generalised_responses(slopes, covariance, steps)[:, watched]
            return jnp.stack([orthogonal, general, var.variance_shares(orthogonal)])

        found = bands(width.each(one, self.parameter_draws(posterior, key, _DRAWS), most=128))
        status = Status.NOT_FINITE.unless(jnp.isfinite(found).all())
        return Prediction(None, status, {"bands": found})

    def response_frame(self, task: Task, extras: Mapping[str, Any]) -> pd.DataFrame:
        """A row for each kind, shock, series and step, in the series' transformed units."""
        _, labels, spread, active, _ = self.variables(task)
        order, watched = task.query
        found = np.array(extras["bands"], float)
        found[:2] *= spread[watched, None, None]
        shocks, kept = order[active[order]], active[watched]
        found = found[:, :, kept][:, :, :, shocks].transpose(0, 3, 2, 1, 4)
        names = np.array(labels, object)
        index = pd.MultiIndex.from_product(
            [KINDS, names[shocks], names[watched[kept]], range(found.shape[3])],
            names=["kind", "shock", "series", "step"],
        )
        return pd.DataFrame(
            found.reshape(len(index), -1), index, ["mean", *QUANTILES]
        ).reset_index()

    def table_task(self, task: Task, report: Mapping[str, np.ndarray]) -> Task | None:
        return None if self.responses is None else self.prepare_responses(task)

    def response_tables(
        self, task: Task, report: Mapping[str, np.ndarray]
    ) -> dict[str, pd.DataFrame]:
        """A table of each kind, if `responses` is set."""
        if self.responses is None:
            return {}
        frame = self.response_frame(self.prepare_responses(task), report)
        frame.index = frame["shock"] + " -> " + frame["series"] + " @ " + frame["step"].astype(str)
        return {kind: frame.loc[frame["kind"] == kind, ["mean", *QUANTILES]] for kind in KINDS}
