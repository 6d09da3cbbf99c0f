"""Unobserved components: a trend and a cycle."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float, PRNGKeyArray, Scalar
from pydantic import Field

from jaxnow.kernels import density, state_space, volatility
from jaxnow.kernels.drift import WalkPrior, trend_cycle
from jaxnow.kernels.volatility import sampler
from jaxnow.models.bands import band_table, bands, by_period
from jaxnow.models.base import Fit, Prediction, Task
from jaxnow.models.drifting.base import (
    DriftingModel,
    History,
    Query,
    Scale,
    continued,
    for_each_draw,
)

_START_SD, _DRIFT_SD = 5.0, 2.0


class Draw(NamedTuple):
    drift: Scalar
    step_sd: Scalar
    slopes: Float[Array, " lag"]
    cycle_shocks: volatility.State
    trend_shocks: volatility.State | None


class UC(DriftingModel):
    """A random walk with drift plus a stationary AR(`lags`).

    A `variance` that is not constant applies to the shocks of both.

    Attributes:
        lags: The order of the cycle's autoregression.
        drift: Whether the trend has a drift.
        trend_scale: The scale of the half-normal prior on the trend's step, in the series' AR(1)
            errors.
        variance: The shocks' volatility: "constant", "stochastic" (an AR(1) in logs) or
            "random_walk".
        draws: How many draws are kept, over all chains.
        warmup: The sweeps that each chain drops at its start.
        thin: The sweeps for each draw that is kept; by default 2, or 1 under NUTS.
        chains: How many chains are run.
        run_on: How many times longer the chains may grow, by doubling, until they converge.
        sampler: "gibbs", or "nuts", which is slower.
    """

    kind: ClassVar[str] = "uc"
    number_keys: ClassVar[tuple[str, ...]] = ("trend_scale",)

    drift: bool = True
    trend_scale: Annotated[float, Field(ge=1e-4, le=100)] = 0.5

    def _problem(self, history: History) -> trend_cycle.Problem:
        y = jnp.where(history.extreme, jnp.nan, history.values)
        start = y[jnp.argmax(~jnp.isnan(y))][None]
        scales = (_START_SD, _DRIFT_SD * self.drift, self.trend_scale)
        prior = WalkPrior(start, *(jnp.full_like(start, scale) for scale in scales))
        errors = self.errors(history)
        relative = replace(errors, tails="gaussian", level_sd=0.0)
        constant = self.variance == "constant"
        return trend_cycle.Problem(
            y, history.inside, self.lags, prior, errors, None if constant else relative
        )

    def numpyro_model(self, problem: trend_cycle.Problem) -> trend_cycle.State:
        from jaxnow.kernels.drift.numpyro_model import trend_cycle_model

        return trend_cycle_model(problem)

    def fit(self, sample: History, key: PRNGKeyArray) -> Fit:
        problem = self._problem(sample)

        def named(state: trend_cycle.State) -> dict[str, Array]:
            return {
                "drift": state.trend.drift[0],
                "trend_sd": state.trend.step_sd[0],
                "slopes": state.slopes,
                **sampler.parameters(problem.cycle_shocks, state.cycle_shocks),
            }

        states, fit = self.sample(key, trend_cycle, problem, named)
        trend, cycle, slopes, cycle_shocks, trend_shocks, _ = states
        draws = Draw(trend.drift[:, 0], trend.step_sd[:, 0], slopes, cycle_shocks, trend_shocks)
        cycle_sd = jnp.exp(cycle_shocks.log_variance / 2)
        paths = {"trend": trend.path[..., 0], "cycle": cycle, "slopes": slopes}
        paths["scalars"] = jnp.stack([draws.drift, draws.step_sd, cycle_sd[:, 0]], axis=1)
        if trend_shocks is not None:
            paths["cycle volatility"] = cycle_sd
            paths["trend volatility"] = trend.step_sd * jnp.exp(trend_shocks.log_variance / 2)
        report = {name: bands(path) for name, path in paths.items()}
        return fit._replace(posterior=draws, report={**report, **(fit.report or {})})

    def predict(self, posterior: Draw, query: Query, key: PRNGKeyArray) -> Prediction:
        problem = self._problem(query.history)

        def one(key: PRNGKeyArray, draw: Draw) -> tuple[Array, Array]:
            cycle_key, trend_key = jax.random.split(key)
            cycle = continued(cycle_key, problem.cycle_shocks, draw.cycle_shocks, query)
            trend = jnp.full_like(cycle, draw.step_sd**2)
            if problem.trend_shocks is not None and draw.trend_shocks is not None:
                trend *= continued(trend_key, problem.trend_shocks, draw.trend_shocks, query)
            system = trend_cycle.system(problem.prior, draw.drift, draw.slopes, trend, cycle)
            mean, covariance, *_ = state_space.kalman_filter(*system, problem.y[:, None])
            return mean[query.picks, :2].sum(1), covariance[query.picks, :2, :2].sum((1, 2))

        mean, variance = for_each_draw(key, posterior, one)
        return Prediction(density.mixture(mean.T, jnp.sqrt(variance.T)))

    def tables(self, task: Task, report: Mapping[str, np.ndarray]) -> dict[str, pd.DataFrame]:
        scale: Scale = task.labels
        paths = ("trend", "cycle", "trend volatility", "cycle volatility")
        tables = {
            name: band_table(scale.spread * report[name], scale.periods)
            for name in paths
            if name in report
        }
        tables["trend"] += scale.centre
        # With stochastic volatility the two standard deviations are paths, and have tables.
        names = ["drift", "trend sd", "cycle sd"][: 3 if self.variance == "constant" else 1]
        slopes = [f"cycle(-{lag + 1})" for lag in range(self.lags)]
        parts = (scale.spread * report["scalars"], names), (report["slopes"], slopes)
        return tables | {"parameters": pd.concat([band_table(*part) for part in parts])}

    def fitted_values(self, task: Task, report: Mapping[str, np.ndarray], target: str) -> pd.Series:
        """The smoothed trend, and what the smoothed cycle's past expects of it."""
        tables = self.tables(task, report)
        trend, cycle = (by_period(tables[name]["mean"]) for name in ("trend", "cycle"))
        slopes = enumerate(report["slopes"][:, 0], 1)
        return trend + sum(slope * cycle.shift(lag) for lag, slope in slopes)
