"""The mixed-frequency VAR of Schorfheide and Song (2015)."""

from collections.abc import Mapping, Sequence
from typing import Annotated, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import lax
from jaxtyping import Array, Float, PRNGKeyArray
from pydantic import Field

from jaxnow.data import Snapshot
from jaxnow.data import periods as calendar
from jaxnow.data.settings import Names
from jaxnow.errors import InputError, suggest
from jaxnow.kernels import Status, density, mixed_var, var
from jaxnow.kernels.mcmc import chains
from jaxnow.kernels.mcmc.diagnostics import mixing
from jaxnow.kernels.mixed_var import Parameters, Window
from jaxnow.kernels.sample.lags import embed
from jaxnow.kernels.tuning import width
from jaxnow.models.bands import band_table, bands, pooled, summed_months
from jaxnow.models.base import CannotForecast, Cell, Draws, Fit, Lags, Prediction, Request, Task
from jaxnow.models.by_month import MonthlyPath
from jaxnow.models.joint import JointModel
from jaxnow.models.sampling import Chains, RunOn, Thin, Warmup
from jaxnow.models.screening import indicator_names
from jaxnow.models.var.mixed_panel import MixedData, MixedSample
from jaxnow.models.var.responses import RespondingVar, VarDraws, Variables
from jaxnow.models.var.stacking import Stack

_COMPONENTS = 256  # parameter draws in a forecast; each is a whole Gaussian
_BAND_DRAWS = 400
_JOINT_CELLS = 16
_OUTLOOK = 6  # months over which each draw's forecast is averaged, to judge the chains by
_RAGGED = 5  # months that a series usually lags behind, or that a window runs past the horizons
_REFIT_MONTHS = {"quarter": 3, "year": 12}


class Posterior(NamedTuple):
    parameters: Parameters  # with a leading axis of draws
    dof: Float[Array, " draw"]


class MFVAR(RespondingVar, JointModel):
    """A monthly VAR in which quarterly and annual series are weighted sums of latent months.

    Daily and weekly indicators are averaged to months.

    Attributes:
        indicators: The series that it reads besides the targets; "*" is every other one.
        lags: The order of the VAR, in months.
        stocks: Series whose level is that of their period's last month, and not its months' mean.
        growth_rates: Quarterly or annual series that come as growth rates or differences already.
        tightness: The Minnesota prior's λ; unset, it is learnt.
        draws: How many draws are kept, over all chains.
        warmup: The sweeps that each chain drops at its start.
        thin: The sweeps for each draw that is kept.
        chains: How many chains are run.
        run_on: How many times longer the chains may grow, by doubling, until they converge.
        responses: A horizon, which puts impulse responses among the estimates.
        ordering: The order of the series for Cholesky shocks; by default the targets come first.
    """

    kind: ClassVar[str] = "mfvar"
    host_keys: ClassVar[tuple[str, ...]] = ("indicators", "ordering", "stocks", "growth_rates")

    indicators: Names = ()
    lags: Lags = 3
    stocks: Names = ()  # series whose level is that of their period's last month
    growth_rates: Names = ()  # series that are differenced already in their file
    tightness: Annotated[float, Field(gt=0, le=100)] | None = None
    draws: Draws = 2000
    warmup: Warmup = 300
    thin: Thin = 3
    chains: Chains = 2
    run_on: RunOn = 8

    @property
    def paths_wanted(self) -> int:
        return self.draws

    def floats_held(self, snapshot: Snapshot, request: Request) -> float:
        """Every draw of the coefficients is kept, and the diagnostics take copies."""
        return 6 * self.draws * len(snapshot) ** 2 * (self.lags + 1)

    def prepare(self, snapshot: Snapshot, request: Request) -> list[Task]:
        picks = len(request.targets) * len(request.horizons)
        return [self._task(snapshot, request, request.cells, picks, "predict")]

    def prepare_joint(self, snapshot: Snapshot, request: Request, cells: Sequence[Cell]) -> Task:
        return self._task(snapshot, request, cells, _JOINT_CELLS, "joint")

    def _task(
        self, snapshot: Snapshot, request: Request, cells: Sequence[Cell], picks: int, method: str
    ) -> Task:
        indicators = indicator_names(self.indicators, snapshot, request)
        names = [*request.targets, *indicators]
        self.check_ordering(names)
        for key in ("stocks", "growth_rates"):
            for name in sorted(set(getattr(self, key)) - set(names)):
                raise InputError(
                    f"`{key}` names '{name}', which is not in this VAR. {suggest(name, names)}"
                )
        stack = Stack.of(snapshot, request.targets, indicators, "M", finest="M")
        data = MixedData.of(stack, self.lags, self.stocks, self.growth_rates, self.robust)
        variables = dict(zip(data.names, data.variables, strict=True))
        for name in sorted({cell.series for cell in cells}):
            if name not in variables or name in data.stack.left_out:
                reason = data.stack.left_out.get(name, "not one of the VAR's variables")
                raise CannotForecast(f"'{name}' is {reason}")
        months = max(variables[name].months for name in request.targets)
        ahead = (max(*request.horizons, 0) + 1) * months + _RAGGED
        window = data.window(cells, picks, ahead + _REFIT_MONTHS.get(self.refit or "", 0))
        shift = np.array([variables[cell.series].centre for cell in cells])
        scale = np.array([variables[cell.series].spread for cell in cells])
        last = data.span[1]
        return Task(data.sample, window, last, tuple(cells), shift, scale, data.notes, data, method)

    def fit(self, sample: MixedSample, key: PRNGKeyArray) -> Fit:
        panel, own_lag, active = jax.tree.map(jnp.asarray, sample)
        prior = mixed_var.Prior(own_lag, active, self.lags, self.tightness, self.robust)
        monthly = panel.gaps.shape[1]
        end = len(panel.explained) - jnp.argmax(panel.explained[::-1])

        def record(state: mixed_var.State) -> tuple[Posterior, Array, Array, Array]:
            recent = lax.dynamic_slice_in_dim(state.values, end - self.lags, self.lags)[::-1]
            calm = jnp.zeros((_OUTLOOK, len(active)), recent.dtype)
            outlook = var.path(state.parameters.coefficients, recent, calm).mean(0)
            posterior = Posterior(state.parameters, state.dof)
            return posterior, state.tightness, state.values[:, monthly:], outlook

        def named(posterior: Posterior, tightness: Array) -> dict[str, Array]:
            return posterior.parameters._asdict() | {"tightness": tightness}

        run = chains.sample(
            key,
            lambda key: mixed_var.init(key, prior, panel),
            lambda key, state: mixed_var.step(key, prior, panel, state),
            record,
            lambda kept: (named(*kept[:2]), kept[3]),
            draws=self.draws,
            warmup=self.warmup,
            chains=self.chains,
            thin=self.thin,
            run_on=self.run_on,
        )
        posterior, tightness, latent, outlook = run.draws
        coefficients, impact = posterior.parameters
        forecasts = mixing([outlook, jnp.log(tightness)])
        months = pooled(latent, _BAND_DRAWS)
        report = {
            "coefficients": coefficients.mean((0, 1)),
            "latent": bands(months),
            "latent_sd": jnp.stack([months[:, 1:].std(0), jnp.diff(months, axis=1).std(0)]),
            "tightness": tightness.mean(),
            "observations": panel.explained.sum(),
            "forecast_r_hat": forecasts.r_hat,
            "forecast_ess": forecasts.ess,
            **run.report,
            **({"degrees_of_freedom": posterior.dof.mean()} if self.robust else {}),
        }
        finite = Status.NOT_FINITE.unless(jnp.isfinite(impact).all())
        status = jnp.maximum(run.status, finite)
        return Fit(pooled(posterior, _COMPONENTS), status, report, named(posterior, tightness))

    def joint(self, posterior: Posterior, query: Window, key: PRNGKeyArray) -> Prediction:
        window = jax.tree.map(jnp.asarray, query)

        def one(draw: tuple[PRNGKeyArray, Posterior]) -> tuple[Array, Array]:
            key, (parameters, dof) = draw
            return mixed_var.window_moments(key, parameters, window, dof if self.robust else None)

        keys = jax.random.split(key, len(posterior.dof))
        mean, covariance = width.each(one, (keys, posterior), most=64)
        status = Status.CHOLESKY_FAILED.unless(jnp.isfinite(mean).all())
        return Prediction(None, status, {"mean": mean, "covariance": covariance})

    def predict(self, posterior: Posterior, query: Window, key: PRNGKeyArray) -> Prediction:
        _, status, extras = self.joint(posterior, query, key)
        assert extras is not None
        scale = jnp.sqrt(jnp.diagonal(extras["covariance"], axis1=1, axis2=2))
        return Prediction(density.mixture(extras["mean"].T, scale.T), status)

    def parameter_draws(self, posterior: Posterior, key: PRNGKeyArray, count: int) -> VarDraws:
        return VarDraws(*posterior.parameters)

    def variables(self, task: Task) -> Variables:
        data: MixedData = task.labels
        spread = np.array([variable.spread for variable in data.variables])
        return Variables(data.names, data.names, spread, data.active)

    def tables(self, task: Task, report: Mapping[str, np.ndarray]) -> dict[str, pd.DataFrame]:
        data: MixedData = task.labels
        centre, spread = np.array([(v.centre, v.spread) for v in data.variables]).T
        slopes = report["coefficients"][:-1] * spread / np.tile(spread, self.lags)[:, None]
        constant = centre + spread * report["coefficients"][-1]
        constant -= np.tile(centre, self.lags) @ slopes
        rows = [f"{name}(-{lag + 1})" for lag in range(self.lags) for name in data.names]
        table = pd.DataFrame(np.vstack([slopes, constant]), [*rows, "constant"], data.names)
        used = np.append(np.tile(data.active, self.lags), True)
        tables = {"coefficients": table.loc[used, data.active]}
        months = [calendar.label("M", month) for month in range(data.span[0], data.span[1] + 1)]
        for column in np.flatnonzero(data.active[data.monthly :]):
            variable = data.variables[data.monthly + column]
            path = variable.centre + variable.spread * report["latent"][:, column]
            tables[f"monthly {variable.name}"] = band_table(path, months)[~data.listed]
        return tables | self.response_tables(task, report)

    def by_month(
        self, task: Task, report: Mapping[str, np.ndarray], target: str
    ) -> MonthlyPath | None:
        data: MixedData = task.labels
        column, seen, first = data.names.index(target), data.stack.current[target], data.span[0] + 1
        if target in (*self.stocks, *self.growth_rates):
            return None
        variable, column = data.variables[column], column - data.monthly
        path = variable.centre + variable.spread * report["latent"][: len(data.listed), column, 0]
        path = np.where(data.listed, np.nan, path.astype(float))
        sd, change_sd = variable.spread * report["latent_sd"][:, : len(path) - 1, column]
        if seen.transform == "log":
            return MonthlyPath(first, np.diff(path) / seen.scale, change_sd / abs(seen.scale))
        return MonthlyPath.of(seen, first, path[1:], sd)

    def fitted_values(self, task: Task, report: Mapping[str, np.ndarray], target: str) -> pd.Series:
        """Each month's expectation given the smoothed months before it, summed as the target is."""
        data: MixedData = task.labels
        column, (first, last) = data.names.index(target), data.span
        known = np.asarray(task.sample.panel.values)[:, : data.monthly]
        rows = embed(np.hstack([known, report["latent"][..., 0]])[: last - first + 1], self.lags)
        slopes, variable = report["coefficients"][:, column], data.variables[column]
        months = rows[:, len(data.names) :] @ slopes[:-1] + slopes[-1]
        return (
            summed_months(months, last, variable.weights, variable.months) * variable.spread
            + variable.centre
        )
