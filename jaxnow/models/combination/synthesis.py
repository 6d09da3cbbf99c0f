"""Bayesian predictive synthesis (McAlinn and West, 2019; McAlinn, 2022)."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Annotated, ClassVar, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Float, Int, PRNGKeyArray
from pydantic import Field

from jaxnow.data import Observed
from jaxnow.kernels import Status, density, dlm, synthesis
from jaxnow.kernels.mcmc.diagnostics import mixing
from jaxnow.kernels.pooling import with_stand_ins
from jaxnow.kernels.random import uniform
from jaxnow.kernels.sample.scales import centre_and_spread
from jaxnow.kernels.synthesis import Agents, Problem
from jaxnow.kernels.synthesis.agents import draw_agents
from jaxnow.models.bands import by_period
from jaxnow.models.base import Cell, Draws, Fit, Prediction, Task
from jaxnow.models.combination.base import Discount, OfMembers, Record
from jaxnow.models.padding import pad
from jaxnow.models.panel import MemberForecast
from jaxnow.models.screening import require_target

Positive = Annotated[float, Field(gt=0, le=1e6)]

_COMPONENTS = 64  # that stand for a member's mixture
_NOISE_DOF = 4.0  # where extreme periods are learnt
_LEAST_DOF = 3.0
_PREDICTIVE_DRAWS = 4000  # at least


class Query(NamedTuple):
    agents: Agents  # for one period
    ahead: Int[np.ndarray, ""]
    period: Int[np.ndarray, ""]


class Synthesis(OfMembers):
    """The outcome is a drifting regression on latent draws from the members' densities.

    Priors are in units of the target's standard deviation.

    Attributes:
        members: The names of the models that it combines, or shell-style patterns.
        history: How many earlier periods it learns from, or the first of them.
        agents: "exact", or "student_t" for each member as one Student-t, which is quicker.
        state_discount: How much of what is known of the coefficients a period keeps; 1 holds them
            fixed.
        volatility_discount: The same for the variance.
        prior_sd: Of each coefficient, around 0 for the constant and 1 / J for each of J members.
        prior_variance: The prior estimate of the error variance; by default from the members' own.
        prior_dof: How many periods that estimate is worth.
        draws: How many draws are kept.
        warmup: The sweeps that are dropped at the start.
        thin: The sweeps for each draw that is kept.
    """

    kind: ClassVar[str] = "synthesis"

    agents: Literal["exact", "student_t"] = "exact"
    state_discount: Discount = 0.99
    volatility_discount: Discount = 0.95
    prior_sd: Positive = 0.25
    prior_variance: Positive | None = None
    prior_dof: Positive = 10.0
    draws: Draws = 1000
    warmup: Annotated[int, Field(ge=0, le=1_000_000)] = 1000
    thin: Annotated[int, Field(ge=1, le=1000)] = 4

    @property
    def _discounts(self) -> dlm.Discounts:
        return dlm.Discounts(self.state_discount, self.volatility_discount)

    def lanes(self, method: str) -> int:
        return 4 if method == "fit" else 1

    def task(self, record: Record, cell: Cell, target: Observed) -> Task:
        require_target(target)
        centre, spread = map(float, centre_and_spread(target.values, self.robust))
        active, seen = record.active, ~np.isnan(record.outcomes)
        sds = record.table(lambda said, _: said.sd)
        past = self._agents(record.past, active, centre, spread)
        now = self._agents([list(record.current)], active, centre, spread)
        variance = self.prior_variance
        if variance is None:
            # Independent draws average away all but 1 / J of the members' variance.
            typical = (
                np.nanmedian(sds) if seen.any() else np.mean([o.sd for o in record.current if o])
            )
            variance = (typical / spread) ** 2 * max(1 - 1 / active.sum(), 0.25)
        mean = np.append(0, active / active.sum())
        precision = np.full(len(mean), variance / self.prior_sd**2)
        size = self.padded_length(len(seen))
        sample = Problem(
            pad(np.nan_to_num((record.outcomes - centre) / spread), size, front=True),  # type: ignore[arg-type]
            pad(seen, size, front=True),  # type: ignore[arg-type]
            _by_agent(past, size),
            dlm.Prior(mean, precision, np.asarray(self.prior_dof), np.asarray(variance)),  # type: ignore[arg-type]
            np.asarray(size - len(seen)),
        )
        query = Query(
            _by_agent(now, 1), np.asarray(cell.period - record.last), np.asarray(cell.period)
        )
        return Task(sample, query, record.last, (cell,), centre, spread, record.notes, record)

    def _agents(
        self,
        rows: list[list[MemberForecast | None]],
        active: np.ndarray,
        centre: float,
        spread: float,
    ) -> Float[np.ndarray, "time agent part component"]:
        """Standardised locations, scales and degrees of freedom."""
        general = any(said and len(said.loc) > 1 for row in rows for said in row)
        size = _COMPONENTS if general and self.agents == "exact" else 1
        agents = np.zeros((len(rows), len(active), 3, size))
        agents[:, :, 0], agents[:, :, 2] = centre, np.inf
        for row, forecasts in zip(agents, rows, strict=True):
            if not any(forecasts):
                continue
            moments = [(said.mean, said.sd) if said else (np.nan,) * 2 for said in forecasts]
            stand_ins = with_stand_ins(np.array(moments).T).T
            for slot, said, used, stand_in in zip(row, forecasts, active, stand_ins, strict=True):
                if said:
                    slot[:] = _equal_components(said, size)
                elif used:
                    slot[:2] = stand_in[:, None]
        agents[:, :, 0] -= centre
        agents[:, :, :2] /= spread
        return agents

    def fit(self, sample: Problem, key: PRNGKeyArray) -> Fit:
        problem = jax.tree.map(jnp.asarray, sample)
        noise_dof = _NOISE_DOF if self.robust else None
        found = synthesis.sample(
            problem, self._discounts, key, self.draws, self.warmup, self.thin, noise_dof
        )
        paired, complete = jax.vmap(synthesis.dependence, -1)(found.state_cov)
        coefficients = found.final.mean.mean(0)
        mixed = mixing(jnp.log(found.final.variance)[None])
        report = {
            "weights": coefficients[1:],
            "mean": found.coefficient_mean.T,
            "sd": found.coefficient_sd.T,
            "variance": found.variance,
            "states": found.state_mean.T,
            "paired": paired,
            "complete": complete,
            "periods": problem.seen.sum(),
            **mixed.report,
        }
        status = jnp.maximum(
            mixed.status,
            Status.CHOLESKY_FAILED.unless(jnp.isfinite(coefficients).all()),
        )
        draws = {"coefficients": found.final.mean[None], "variance": found.final.variance[None]}
        return Fit(found.final, status, report, draws)

    def predict(self, posterior: dlm.Belief, query: Query, key: PRNGKeyArray) -> Prediction:
        """A Student-t for each draw of the states: coefficients and variance are integrated out."""
        agents = jax.tree.map(jnp.asarray, query.agents)
        repeats = -(-_PREDICTIVE_DRAWS // self.draws)
        beliefs = jax.tree.map(lambda part: jnp.repeat(part, repeats, 0), posterior)
        shape = (3, len(agents.loc), len(beliefs.dof))
        key = jax.random.fold_in(key, query.period)
        states = draw_agents(agents, uniform(key, shape, jnp.float32))
        x = jnp.concatenate([jnp.ones_like(states[:1]), states]).T
        loc, scale, dof = jax.vmap(
            lambda belief, row: dlm.forecast(belief, row, self._discounts, query.ahead)
        )(beliefs, x)
        # The mean is known exactly, so it is linear in the members' means, without noise.
        coefficients = posterior.mean.mean(0)
        loc += coefficients[0] + coefficients[1:] @ agents.loc.mean((1, 2)) - loc.mean()
        if self.robust:
            dof = 1 / (1 / dof + 1 / _NOISE_DOF)
        return Prediction(density.mixture(loc[None], scale, jnp.maximum(dof, _LEAST_DOF)))

    def tables(self, task: Task, report: Mapping[str, np.ndarray]) -> dict[str, pd.DataFrame]:
        record: Record = task.labels
        names, labels = np.array(record.members, object), record.labels
        active, start = np.flatnonzero(record.active), len(report["mean"]) - len(labels)
        mean, sd = (report[name][start:, [0, *(active + 1)]] for name in ("mean", "sd"))
        mean[:, 0] = task.scale * mean[:, 0] + task.shift * (1 - mean[:, 1:].sum(1))
        first, second = (active[side] for side in np.triu_indices(len(active), 1))
        pairs = [f"{names[i]} & {names[j]}" for i, j in zip(first, second, strict=True)]
        states = task.shift + task.scale * report["states"][start:, active]
        volatility = task.scale * np.sqrt(report["variance"][start:])
        return {
            "coefficients": pd.DataFrame(mean, labels, ["(constant)", *names[active]]),
            "coefficients_sd": pd.DataFrame(sd[:, 1:], labels, names[active]),
            "volatility": pd.DataFrame({"sd": volatility}, labels),
            "states": pd.DataFrame(states, labels, names[active]),
            "paired_r2": pd.DataFrame(report["paired"][start:, first, second], labels, pairs),
            "complete_r2": pd.DataFrame(report["complete"][start:, active], labels, names[active]),
        }

    def fitted_values(self, task: Task, report: Mapping[str, np.ndarray], target: str) -> pd.Series:
        """The members' past means, under the smoothed coefficients."""
        record: Record = task.labels
        means = with_stand_ins(record.table(lambda said, _: said.mean))[:, record.active]
        x = np.column_stack([np.ones(len(means)), means])
        path = (self.tables(task, report)["coefficients"] * x).sum(axis=1)
        return by_period(path[~np.isnan(record.outcomes)])


def _by_agent(agents: Float[np.ndarray, "time agent part component"], size: int) -> Agents:
    parts = zip(agents.transpose(2, 0, 1, 3), (0, 0, np.inf), strict=True)
    return Agents(*(pad(part, size, fill, front=True).swapaxes(0, 1) for part, fill in parts))  # type: ignore[arg-type]


@lru_cache(4096)
def _equal_components(said: MemberForecast, size: int) -> Float[np.ndarray, "part component"]:
    """A mixture as `size` equally likely components, with its own mean and variance."""
    if len(said.loc) == 1:
        return np.array(said[1:])
    if size == 1:
        dof = 1 / max(said.weight @ (1 / np.maximum(said.dof, _LEAST_DOF)), 1e-12)
        return np.array([[said.mean], [said.sd * np.sqrt(1 - 2 / dof)], [dof]])
    order = np.argsort(said.loc, kind="stable")
    ranks = np.searchsorted(np.cumsum(said.weight[order]), (np.arange(size) + 0.4999) / size)
    loc, scale, dof = (part[order[ranks]] for part in said[1:])
    drawn = MemberForecast._make((np.full(size, 1 / size), loc, scale, dof))
    factor = said.sd / drawn.sd if drawn.sd else 1.0
    return np.array([said.mean + factor * (loc - drawn.mean), factor * scale, dof])
