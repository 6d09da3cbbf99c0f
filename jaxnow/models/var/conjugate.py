"""What `ar`, `bvar` and `stacked_bvar` share: a conjugate VAR on a ragged edge."""

from collections.abc import Mapping
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, PRNGKeyArray

from jaxnow.data import Observed, Snapshot
from jaxnow.data.periods import MONTHS
from jaxnow.kernels import Status, density, var
from jaxnow.kernels.density import Predictive
from jaxnow.kernels.sample.lags import embed
from jaxnow.kernels.tuning import width
from jaxnow.kernels.var.minnesota import minnesota_sd
from jaxnow.models.base import CannotForecast, Cell, Draws, Fit, Model, Prediction, Request, Task
from jaxnow.models.derived import derive
from jaxnow.models.var.data import VarData, VarQuery, VarSample

_NODES = 8  # values of the tightness over which the posterior is averaged
_LEAST_EFFECTIVE_SHARE = 0.02
_PATH_DRAWS = 2048  # the most that a derived target's paths keep


class _Derived(NamedTuple):
    data: VarData
    target: Observed
    parent: str
    first: int  # the parent's first period in the paths
    columns: list[int]  # the stack's column for each period of the paths


class ConjugateVar(Model):
    """A subclass builds `VarData` in `prepare`, and hands it to `tasks`."""

    draws: Draws = eqx.field(default=5000, kw_only=True)

    def tasks(
        self, data: VarData, snapshot: Snapshot, request: Request, parents: Mapping[str, str]
    ) -> list[Task]:
        """One task for the targets in the VAR, and one for each that follows from a parent."""
        stack, tasks = data.stack, []
        months = max(MONTHS[snapshot[name].frequency] for name in request.targets)
        ahead = -(-(max(*request.horizons, 0) + 1) * months // MONTHS[stack.frequency])
        steps = ahead + 2
        if cells := tuple(cell for cell in request.cells if cell.series in stack.targets):
            wanted = [stack.locate(cell) for cell in cells]
            columns = [column for _, column in wanted]
            query = data.query(wanted, len(stack.targets) * len(request.horizons), steps)
            shift, scale = data.centre[columns], data.spread[columns]
            tasks.append(Task(data.sample, query, data.last, cells, shift, scale, data.notes, data))
        for name, parent in parents.items():
            if not (cells := tuple(cell for cell in request.cells if cell.series == name)):
                continue
            if parent in stack.left_out:
                raise CannotForecast(f"'{name}' follows from '{parent}', {stack.left_out[parent]}")
            width = stack.width(parent)
            ratio = MONTHS[snapshot[name].frequency] // MONTHS[stack.current[parent].frequency]
            first = (data.edge(cells[0].period * ratio // width) + 1) * width
            periods = range(first, (cells[-1].period + 1) * ratio)
            wanted = [stack.locate(Cell(parent, period)) for period in periods]
            query = data.query(wanted, steps * width, steps)
            labels = _Derived(data, snapshot[name], parent, first, [column for _, column in wanted])
            task = Task(data.sample, query, data.last, cells, 0, 1, data.notes, labels, "paths")
            tasks.append(task)
        return tasks

    def decompose(self, sample: VarSample, prior_scale: float = 1.0) -> var.Spectrum:
        """The sample under the Minnesota prior. Its variables have unit residual scales."""
        x, y, constant, active, own_lag = jax.tree.map(jnp.asarray, sample)
        size = len(active)
        lags = x.shape[1] // size
        prior_sd = minnesota_sd(jnp.ones(size, x.dtype), lags) * (x != 0).any(0)
        prior_mean = jnp.eye(size * lags, size, dtype=x.dtype) * own_lag[None]
        scale = prior_scale * jnp.eye(size, dtype=x.dtype)
        return var.spectrum(x, y, constant, prior_mean, prior_sd, scale)

    def fit(self, sample: VarSample, key: PRNGKeyArray) -> Fit:
        spectrum = self.decompose(sample)
        rows = sample.observations
        used = jnp.sum(sample.active).astype(rows.dtype)
        nodes = var.tightness_nodes(spectrum, rows + used + 2, used, _NODES)
        dof = rows + len(sample.active) + 2
        posterior = jax.vmap(lambda tightness: var.posterior_at(spectrum, tightness, dof))(nodes)
        return self.fitted(posterior, sample, tightness=nodes.mean(), tightness_sd=nodes.std())

    def fitted(self, posterior: var.NormalInverseWishart, sample: VarSample, **more: Array) -> Fit:
        """A fit from equally likely posteriors, which are stacked on a leading axis."""
        size = len(sample.active)
        report = {
            "coefficients": posterior.mean.mean(0),
            "observations": sample.observations,
            "lags": jnp.int32(sample.x.shape[1] // size),
        }
        status = Status.CHOLESKY_FAILED.unless(jnp.isfinite(posterior.scale).all())
        return Fit(posterior, status, report | more)

    def simulate(
        self, posterior: var.NormalInverseWishart, query: VarQuery, key: PRNGKeyArray, draws: int
    ) -> tuple[var.Simulation, Array, Array]:
        """Draws from all the posteriors side by side, their weights, and a status."""
        recent, known, picks, steps, first_period, volatility = jax.tree.map(jnp.asarray, query)
        nodes = len(posterior.dof)
        each = 2 * -(-draws // (2 * nodes))

        def one(node: tuple[PRNGKeyArray, var.NormalInverseWishart]) -> var.Simulation:
            return var.simulate(*node, recent, known, picks, each, steps, first_period, volatility)

        runs = width.each(one, (jax.random.split(key, nodes), posterior))
        # The edge updates the coefficients and Σ, but not the tightness.
        weight = jax.nn.softmax(runs.log_weight).ravel() / nodes
        runs = jax.tree.map(
            lambda part: jnp.moveaxis(part, 0, -2).reshape(*part.shape[1:-1], -1), runs
        )
        even = 1 / (weight @ weight) >= _LEAST_EFFECTIVE_SHARE * len(weight)
        return runs, weight, Status.UNEVEN_WEIGHTS.unless(even)

    def predict(
        self, posterior: var.NormalInverseWishart, query: VarQuery, key: PRNGKeyArray
    ) -> Prediction:
        runs, weight, status = self.simulate(posterior, query, key, self.draws)
        exact = density.mixture(runs.loc, runs.scale, runs.dof, weight[None])
        # A later release informs a cell only through the weights, so its own draws must serve.
        smoothed = density.from_draws(runs.value, weight[None], bandwidth=0.6, dof=runs.dof)
        released = ~jnp.isnan(query.known).all(1)
        later = released[None] & (jnp.arange(len(released))[None] > query.picks[:, :1])
        informed = later.any(1, keepdims=True)
        chosen = jax.tree.map(lambda a, b: jnp.where(informed, a, b), smoothed, exact)
        return Prediction(chosen, status)

    def paths(
        self, posterior: var.NormalInverseWishart, query: VarQuery, key: PRNGKeyArray
    ) -> Prediction:
        """Joint draws of the picked values, with their weights."""
        runs, weight, status = self.simulate(posterior, query, key, min(self.draws, _PATH_DRAWS))
        return Prediction(None, status, {"paths": runs.value, "weight": weight})

    def densities(self, task: Task, prediction: Prediction) -> dict[Cell, Predictive]:
        if task.method != "paths" or prediction.extras is None:
            return super().densities(task, prediction)
        data, target, parent, first, columns = task.labels
        paths = prediction.extras["paths"][: len(columns)].T
        paths = data.centre[columns] + data.spread[columns] * paths
        periods = [cell.period for cell in task.cells]
        draws = derive(target, data.stack.current[parent], first, paths, periods)
        return {
            cell: jax.device_get(_smooth(row, prediction.extras["weight"]))
            for cell, row in zip(task.cells, draws, strict=True)
        }

    def tables(self, task: Task, report: Mapping[str, np.ndarray]) -> dict[str, pd.DataFrame]:
        data: VarData = task.labels.data if isinstance(task.labels, _Derived) else task.labels
        names, active = data.stack.column_labels(), data.stack.active
        slopes = (
            report["coefficients"][: data.lags * len(names)]
            * data.spread
            / np.tile(data.spread, data.lags)[:, None]
        )
        constant = data.centre + data.spread * report["coefficients"][-1]
        constant -= np.tile(data.centre, data.lags) @ slopes
        rows = [f"{name}(-{lag + 1})" for lag in range(data.lags) for name in names]
        table = pd.DataFrame(np.vstack([slopes, constant]), [*rows, "constant"], names)
        return {"coefficients": table.loc[np.append(np.tile(active, data.lags), True), active]}

    def fitted_values(
        self, task: Task, report: Mapping[str, np.ndarray], target: str
    ) -> pd.Series | None:
        """The expectation given the periods before. Other series' gaps count as their means."""
        if isinstance(task.labels, _Derived):
            return None
        data: VarData = task.labels
        (first, last), size = data.stack.span(), len(data.centre)
        table = (data.stack.rows(first, last, training=True) - data.centre) / data.spread
        own = [i for i, (name, _) in enumerate(data.stack.columns) if name == target]
        rows = embed(
            np.where(np.isin(np.arange(size), own), table, np.nan_to_num(table)), data.lags
        )
        coefficients = report["coefficients"]
        expected = rows[:, size:] @ coefficients[: data.lags * size] + coefficients[-1]
        values = data.centre + data.spread * self.given_exogenous(
            task, report, rows[:, :size], expected
        )
        periods = range((first + data.lags) * len(own), (last + 1) * len(own))
        return pd.Series(values[:, own].ravel(), periods)

    def given_exogenous(
        self, task: Task, report: Mapping[str, np.ndarray], actual: np.ndarray, expected: np.ndarray
    ) -> np.ndarray:
        """Each period's expected row, once its exogenous values are known as well."""
        return expected


@jax.jit
def _smooth(draws: Array, weight: Array) -> Predictive:
    return density.merge(density.from_draws(draws, weight, bandwidth=0.4, dof=10.0))
