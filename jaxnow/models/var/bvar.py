"""A Bayesian VAR at one frequency, by default as in Giannone, Lenza and Primiceri (2015)."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any, ClassVar, Literal

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, PRNGKeyArray
from pydantic import Field

from jaxnow.data import Snapshot
from jaxnow.data.settings import Names
from jaxnow.errors import InputError
from jaxnow.kernels import Status, var
from jaxnow.kernels.mcmc.diagnostics import mixing
from jaxnow.kernels.tuning import width
from jaxnow.kernels.var import priors
from jaxnow.kernels.var.equationwise import independent_draws, litterman_draws
from jaxnow.kernels.var.hyperparameters import gamma_log_density, hyperparameter_nodes
from jaxnow.models.bands import thinned
from jaxnow.models.base import CannotForecast, Fit, Lags, Prediction, Request, Task
from jaxnow.models.screening import indicator_names
from jaxnow.models.var.data import VarData
from jaxnow.models.var.joint import (
    JointQuery,
    JointVar,
    components,
    marginal_densities,
    mirrored_draws,
    require_one_frequency,
    var_floats,
)
from jaxnow.models.var.priors import HYPERPRIORS, SplitSample
from jaxnow.models.var.responses import VarDraws, Variables
from jaxnow.models.var.stacking import Stack

Hyperparameter = Annotated[float, Field(ge=1e-6, le=1e4)] | Literal["learn"]

_FLAT = {"tightness": 1e4, "cross": 1.0, "decay": 0.0}
_NO_SCALE = 1e-10


class BVAR(JointVar):
    """A VAR at the targets' frequency. Faster indicators are averaged over whole periods.

    Attributes:
        indicators: The series that it reads besides the targets; "*" is every other one.
        exogenous: Series whose present value enters every equation, and that nothing in the VAR
            moves.
        lags: The order of the VAR, or "bic" to choose it at each origin.
        max_lags: The highest order that "bic" tries.
        draws: How many paths are simulated.
        prior: "conjugate", "diffuse", "independent" (by Gibbs sampling) or "minnesota"
            (Litterman's).
        own_lag: The prior mean of a variable's own first lag. "auto" is 1 for a persistent series,
            else 0.
        tightness: λ1, the prior sd of that lag. It and the next four are numbers, or "learn".
        cross: λ2, the further shrinkage of other variables' lags, under "independent" and
            "minnesota".
        decay: λ3: the prior variance of lag ℓ falls as 1 / ℓ^λ3.
        sum_of_coefficients: μ, the tightness of that dummy prior for data in levels; unset, it is
            absent.
        single_unit_root: δ, likewise.
        responses: A horizon, which puts impulse responses among the estimates.
        ordering: The order of the series for Cholesky shocks; by default the targets come first.
    """

    kind: ClassVar[str] = "bvar"
    host_keys: ClassVar[tuple[str, ...]] = ("indicators", "lags", "max_lags", "ordering", "own_lag")
    number_keys: ClassVar[tuple[str, ...]] = (
        "tightness",
        "cross",
        "sum_of_coefficients",
        "single_unit_root",
    )

    indicators: Names = ()
    exogenous: Names = ()
    lags: Lags | Literal["bic"] = 2
    max_lags: Lags = 4
    prior: Literal["conjugate", "diffuse", "independent", "minnesota"] = "conjugate"
    own_lag: float | Literal["auto"] = "auto"
    tightness: Hyperparameter = "learn"  # λ1
    cross: Hyperparameter | None = None  # λ2
    decay: Annotated[float, Field(ge=0, le=10)] | Literal["learn"] = 2.0  # λ3
    sum_of_coefficients: Hyperparameter | None = None
    single_unit_root: Hyperparameter | None = None

    def __check_init__(self) -> None:
        if self.prior == "diffuse" and self._changed:
            raise InputError(
                f'`{self._changed[0]}` has no effect under prior = "diffuse". Remove one of them.'
            )
        if self.prior == "conjugate" and self.cross is not None:
            raise InputError(
                "the conjugate prior shrinks all equations alike, so it has no `cross`. Set "
                'prior = "minnesota" or "independent".'
            )
        for name in self.exogenous:
            if name == "*" or name in (*self.indicators, *(self.targets or ())):
                raise InputError(
                    f"`exogenous` cannot hold '{name}'. Name series that are neither targets nor "
                    "indicators."
                )

    @property
    def _changed(self) -> list[str]:
        defaults = {"tightness": "learn", "decay": 2.0}
        return [name for name in HYPERPRIORS if getattr(self, name) != defaults.get(name)]

    @property
    def _closed_form(self) -> bool:
        """Whether the posterior is normal-inverse-Wishart. Any other is kept as draws."""
        return self.prior in ("conjugate", "diffuse") and not self.exogenous

    @property
    def _spectral(self) -> bool:
        """Whether only the tightness is unknown, so that one SVD serves."""
        return self.prior == "conjugate" and not self.exogenous and not self._changed

    def inputs(self) -> tuple[str, ...]:
        return (*self.indicators, *self.exogenous)

    def floats_held(self, snapshot: Snapshot, request: Request) -> float:
        return var_floats(len(snapshot), self.lags)

    def var_data(self, snapshot: Snapshot, request: Request) -> tuple[VarData, dict[str, str]]:
        indicators = indicator_names(self.inputs(), snapshot, request)
        frequency = require_one_frequency(self.kind, snapshot, request.targets, indicators)
        stack = Stack.of(snapshot, request.targets, indicators, frequency, finest=frequency)
        data = VarData.of(stack, self.lags, self.max_lags, self.own_lag, self.robust)
        if self._spectral:
            return data, {}
        sample: Any = SplitSample.of(data, self.exogenous)
        active = data.stack.active
        least = active[sample.endogenous].sum() * (data.lags + 1) + len(self.exogenous) + 4
        if self.prior == "diffuse" and data.sample.observations < least:
            raise CannotForecast(
                f"the diffuse prior needs {least} periods, and there are "
                f"{data.sample.observations:.0f}. Use fewer lags or series, or another prior"
            )
        return replace(data, sample=sample), {}

    def prepare(self, snapshot: Snapshot, request: Request) -> list[Task]:
        tasks = super().prepare(snapshot, request)
        if self._closed_form:
            return tasks
        return [replace(task, query=JointQuery.of(task.query)) for task in tasks]

    def fit(self, sample: Any, key: PRNGKeyArray) -> Fit:
        if self._spectral:
            return super().fit(sample, key)
        sample = jax.tree.map(jnp.asarray, sample)
        data = sample.regression()
        nodes, status, report = self._hyperparameters(sample, data)
        if self._closed_form:
            fit = self.fitted(self._conjugate(sample, data, nodes), sample.rows, **report)
            return fit._replace(status=jnp.maximum(fit.status, status))
        key, exogenous_key = jax.random.split(key)
        inner = self._draws(sample, data, nodes, key)
        draws = sample.completed(exogenous_key, inner.posterior)
        effects = inner.posterior.coefficients[:, data.x.shape[1] - len(sample.exogenous) :]
        report |= {
            "coefficients": draws.coefficients.mean(0),
            "exogenous": effects.mean(0),
            "observations": data.observations,
            "lags": jnp.int32(sample.lags),
            **(inner.report or {}),
        }
        finite = Status.CHOLESKY_FAILED.unless(jnp.isfinite(draws.impact).all())
        status = jnp.maximum(jnp.maximum(status, inner.status), finite)
        return Fit(draws, status, report, inner.draws)

    def _hyperparameters(
        self, sample: SplitSample, data: priors.Regression
    ) -> tuple[dict[str, Array], Array, dict[str, Array]]:
        """Equally likely values of each, a status, and the moments of those that are learnt."""
        dtype = data.x.dtype
        given = {"cross": 1.0 if self.prior == "conjugate" else 0.5} | {
            name: value for name in HYPERPRIORS if (value := getattr(self, name)) is not None
        }
        given = dict(_FLAT) if self.prior == "diffuse" else given
        learnt = [name for name, value in given.items() if isinstance(value, str)]
        fixed = {name: jnp.asarray(given[name], dtype) for name in given if name not in learnt}
        if not learnt:
            return jax.tree.map(lambda value: value[None], fixed), jnp.int32(0), {}
        mode, sd = jnp.array([HYPERPRIORS[name] for name in learnt], dtype).T
        used = jnp.sum(sample.rows.active[sample.endogenous]).astype(dtype)

        def named(logs: Array) -> dict[str, Array]:
            return fixed | dict(zip(learnt, jnp.exp(logs), strict=True))

        def log_posterior(logs: Array) -> Array:
            prior, belief = sample.prior(named(logs)), gamma_log_density(logs, mode, sd)
            if self.prior == "conjugate":
                return belief + priors.conjugate_evidence(data, prior, used)
            return belief + priors.litterman_evidence(data, prior)

        logs, found = hyperparameter_nodes(log_posterior, jnp.log(mode))
        nodes = jax.vmap(named)(logs)
        report = {name: nodes[name].mean() for name in learnt}
        report |= {f"{name}_sd": nodes[name].std() for name in learnt}
        return nodes, Status.NOT_CONVERGED.unless(found), report

    def _conjugate(
        self, sample: SplitSample, data: priors.Regression, nodes: Mapping[str, Array]
    ) -> var.NormalInverseWishart:
        def one(values: Mapping[str, Array]) -> var.NormalInverseWishart:
            prior, active = sample.prior(values), sample.rows.active[sample.endogenous]
            if self.prior == "conjugate":
                scale = jnp.eye(len(active), dtype=data.x.dtype)
                return priors.conjugate_posterior(data, prior, scale)
            scale = jnp.diag(jnp.where(active, _NO_SCALE, 1).astype(data.x.dtype))
            dof = data.observations - (prior.sd.max(1) > 0).sum() + (~active).sum()
            return priors.conjugate_posterior(data, prior, scale)._replace(dof=dof)

        return width.each(one, nodes)

    def _draws(
        self,
        sample: SplitSample,
        data: priors.Regression,
        nodes: Mapping[str, Array],
        key: PRNGKeyArray,
    ) -> Fit:
        """A fit whose posterior is draws of the regression."""
        count = components(self.draws, sample.rows.x.shape[1] * len(sample.start))
        if self.prior in ("conjugate", "diffuse"):
            return Fit(mirrored_draws(self._conjugate(sample, data, nodes), key, count))
        extras: dict[str, Any] = {}
        if self.prior == "minnesota":
            keys = jax.random.split(key, len(nodes["tightness"]))
            pairs = -(-count // (2 * len(keys)))
            draws = width.each(
                lambda node: litterman_draws(node[0], data, sample.prior(node[1]), pairs),
                (keys, nodes),
            )
        else:
            prior = sample.prior({name: values.mean() for name, values in nodes.items()})
            draws = independent_draws(key, data, prior, count, -(-self.draws // count))
            mixed = mixing([draws[0], jnp.log(jnp.diagonal(draws[1], axis1=2, axis2=3))])
            named = {"coefficients": draws[0], "impact": draws[1]}
            extras = {"status": mixed.status, "report": mixed.report, "draws": named}
        return Fit(VarDraws(*(part.reshape(-1, *part.shape[2:]) for part in draws)), **extras)

    def predict(self, posterior: Any, query: Any, key: PRNGKeyArray) -> Prediction:
        if self._closed_form:
            return super().predict(posterior, query, key)
        return marginal_densities(posterior, query, key)

    def parameter_draws(self, posterior: Any, key: PRNGKeyArray, count: int) -> VarDraws:
        if self._closed_form:
            return super().parameter_draws(posterior, key, count)
        return thinned(posterior, count)

    def variables(self, task: Task) -> Variables:
        columns = super().variables(task)
        inside = [name not in self.exogenous for name in columns.series]
        return columns._replace(timing=np.array(inside, float))

    def tables(self, task: Task, report: Mapping[str, np.ndarray]) -> dict[str, pd.DataFrame]:
        tables = super().tables(task, report)
        if self.exogenous:
            names, _, spread, active, _ = self.variables(task)
            inside, outside = task.sample.endogenous, task.sample.exogenous
            effects = report["exogenous"] * spread[inside] / spread[outside, None]
            table = pd.DataFrame(effects, np.take(names, outside), np.take(names, inside))
            tables["exogenous"] = table.loc[active[outside], active[inside]]
        return tables

    def given_exogenous(
        self, task: Task, report: Mapping[str, np.ndarray], actual: np.ndarray, expected: np.ndarray
    ) -> np.ndarray:
        if self.exogenous:
            surprises = (actual - expected)[:, task.sample.exogenous]
            expected[:, task.sample.endogenous] += surprises @ report["exogenous"]
        return expected
