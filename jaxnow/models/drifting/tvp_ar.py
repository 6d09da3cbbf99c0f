"""An autoregression with time-varying parameters."""

from collections.abc import Mapping
from typing import Annotated, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import lax
from jaxtyping import Array, Float, PRNGKeyArray
from pydantic import Field

from jaxnow.data import Snapshot
from jaxnow.kernels import density, state_space, var, volatility
from jaxnow.kernels.drift import WalkPrior, regression
from jaxnow.kernels.random import normal
from jaxnow.kernels.volatility import sampler
from jaxnow.models.bands import band_table, bands, by_period
from jaxnow.models.base import CannotForecast, Fit, Prediction, Request, Task
from jaxnow.models.drifting.base import (
    DriftingModel,
    History,
    Query,
    Scale,
    continued,
    for_each_draw,
)

_PAIRS = 2  # mirrored pairs of paths for each draw
_LEAST_ROWS = 8


class Draw(NamedTuple):
    step_sd: Float[Array, " term"]
    errors: volatility.State


class Posterior(NamedTuple):
    prior: WalkPrior
    draws: Draw


class TVPAR(DriftingModel):
    """The constant and the slopes are random walks.

    Attributes:
        lags: The order of the autoregression.
        step_scale: The scale of the half-normal prior on a coefficient's step, as a quarter's
            effect on the series.
        variance: The shocks' volatility: "constant", "stochastic" (an AR(1) in logs) or
            "random_walk".
        draws: How many draws are kept, over all chains.
        warmup: The sweeps that each chain drops at its start.
        thin: The sweeps for each draw that is kept; by default 2, or 1 under NUTS.
        chains: How many chains are run.
        run_on: How many times longer the chains may grow, by doubling, until they converge.
        sampler: "gibbs", or "nuts", which is slower.
    """

    kind: ClassVar[str] = "tvp_ar"
    number_keys: ClassVar[tuple[str, ...]] = ("step_scale",)

    step_scale: Annotated[float, Field(ge=1e-6, le=10)] = 0.03

    def prepare(self, snapshot: Snapshot, request: Request) -> list[Task]:
        tasks = super().prepare(snapshot, request)
        for task in tasks:
            usable = ~np.isnan(task.sample.values) & ~task.sample.extreme
            rows = (np.convolve(usable, np.ones(self.lags + 1), "valid") > self.lags).sum()
            if rows < _LEAST_ROWS:
                raise CannotForecast(
                    f"the target '{task.labels.name}' is too short: {rows} periods have all their "
                    f"{self.lags} lags, and {_LEAST_ROWS} are needed. Use fewer lags"
                )
        return tasks

    def _rows(self, history: History) -> tuple[Float[Array, " time"], Float[Array, "time term"]]:
        """A row with a gap or an extreme among its lags is missing. The constant comes last."""
        plain = jnp.where(history.extreme, jnp.nan, history.values)
        x, _ = var.lagged(
            jnp.pad(plain, (self.lags, 0), constant_values=jnp.nan)[:, None], self.lags
        )
        y = jnp.where(jnp.isnan(x).any(1), jnp.nan, history.values if self.robust else plain)
        return y, jnp.pad(jnp.nan_to_num(x), ((0, 0), (0, 1)), constant_values=1)

    def numpyro_model(self, problem: regression.Problem) -> regression.State:
        from jaxnow.kernels.drift.numpyro_model import regression_model

        return regression_model(problem)

    def fit(self, sample: History, key: PRNGKeyArray) -> Fit:
        y, x = self._rows(sample)
        seen = ~jnp.isnan(y)
        # Each coefficient's steps move the series about equally, however persistent it is.
        size = jnp.sqrt(jnp.mean(x**2, axis=0, where=seen[:, None]))
        start_sd = jnp.append(1 / jnp.arange(1, self.lags + 1, dtype=x.dtype), 2)
        zeros, step_scale = jnp.zeros_like(size), self.step_scale * sample.quarters**0.5
        prior = WalkPrior(zeros, start_sd, zeros, step_scale / jnp.maximum(size, 0.5))
        problem = regression.Problem(y, x, sample.inside, prior, self.errors(sample))

        def named(state: regression.State) -> dict[str, Array]:
            return {
                "last_coefficients": state.coefficients.path[sample.length - 1],
                "step_sd": state.coefficients.step_sd,
                **sampler.parameters(problem.errors, state.errors),
            }

        (walks, errors), fit = self.sample(key, regression, problem, named)
        slopes, constant = walks.path[..., :-1], walks.path[..., -1]
        persistence = slopes.sum(-1)
        report = {
            "slopes": bands(slopes),
            "persistence": bands(persistence),
            "constant": bands(constant + sample.centre * (1 - persistence)),
            "volatility": bands(jnp.exp(errors.log_variance / 2)),
            **(fit.report or {}),
        }
        return fit._replace(posterior=Posterior(prior, Draw(walks.step_sd, errors)), report=report)

    def predict(self, posterior: Posterior, query: Query, key: PRNGKeyArray) -> Prediction:
        y, x = self._rows(query.history)
        law, last = self.errors(query.history), query.history.length - 1
        room = len(y) - posterior.draws.errors.log_variance.shape[1]

        def one(key: PRNGKeyArray, draw: Draw) -> tuple[Array, Array]:
            variance_key, path_key = jax.random.split(key)
            variances = continued(variance_key, law, draw.errors, query)
            system = regression.system(posterior.prior, x, draw.step_sd, variances)
            mean, covariance, *_ = state_space.kalman_filter(*system, y[:, None])
            ahead = jnp.take(variances, last + 1 + jnp.arange(room), mode="clip")
            noise = normal(path_key, (room, _PAIRS), y.dtype)
            paths = jax.vmap(_path, (None,) * 5 + (1,), 1)(
                mean[last],
                covariance[last],
                jnp.asarray(query.recent),
                draw.step_sd,
                ahead,
                jnp.concatenate([noise, -noise], axis=1),
            )
            return jax.tree.map(lambda part: part[jnp.maximum(query.picks - last - 1, 0)], paths)

        parts = for_each_draw(key, posterior.draws, one)
        loc, scale = (jnp.moveaxis(part, 1, 0).reshape(len(query.picks), -1) for part in parts)
        return Prediction(density.mixture(loc, scale))

    def tables(self, task: Task, report: Mapping[str, np.ndarray]) -> dict[str, pd.DataFrame]:
        scale: Scale = task.labels
        paths = {f"lag {lag + 1}": report["slopes"][:, lag] for lag in range(self.lags)}
        paths["persistence"] = report["persistence"]
        paths |= {name: scale.spread * report[name] for name in ("constant", "volatility")}
        return {name: band_table(path, scale.periods) for name, path in paths.items()}

    def fitted_values(self, task: Task, report: Mapping[str, np.ndarray], target: str) -> pd.Series:
        """The autoregression under the smoothed coefficients."""
        paths = {
            name: by_period(table["mean"]) for name, table in self.tables(task, report).items()
        }
        periods = paths["constant"].index
        past = pd.Series(task.shift + task.scale * task.sample.values[: len(periods)], periods)
        lags = range(1, self.lags + 1)
        return paths["constant"] + sum(paths[f"lag {lag}"] * past.shift(lag) for lag in lags)


def _path(
    mean: Float[Array, " term"],
    covariance: Float[Array, "term term"],
    recent: Float[Array, " lag"],
    step_sd: Float[Array, " term"],
    variances: Float[Array, " step"],
    noise: Float[Array, " step"],
) -> tuple[Float[Array, " step"], Float[Array, " step"]]:
    """Each step's Gaussian, given simulated values before it. Coefficients are integrated out."""

    def advance(state: tuple[Array, ...], row: tuple[Array, Array]) -> tuple[tuple, tuple]:
        mean, covariance, recent = state
        covariance += jnp.diag(step_sd**2)
        x = jnp.pad(recent, (0, 1), constant_values=1)
        cross = covariance @ x
        loc, scale = x @ mean, jnp.sqrt(jnp.maximum(x @ cross, 0) + row[0])
        gain = cross / scale
        recent = jnp.append(loc + scale * row[1], recent[:-1])
        return (mean + gain * row[1], covariance - jnp.outer(gain, gain), recent), (loc, scale)

    return lax.scan(advance, (mean, covariance, recent), (variances, noise))[1]
