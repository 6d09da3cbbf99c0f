"""A VAR's sample as a regression with exogenous terms, and its prior given the hyperparameters."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int, PRNGKeyArray

from jaxnow.kernels.var import priors
from jaxnow.kernels.var.exogenous import LOOSE, autoregression_draws
from jaxnow.kernels.var.minnesota import minnesota_sd
from jaxnow.models.var.data import VarData, VarSample
from jaxnow.models.var.responses import VarDraws

HYPERPRIORS = {
    "tightness": (0.2, 0.4),
    "cross": (0.5, 0.5),
    "decay": (2.0, 0.5),
    "sum_of_coefficients": (1.0, 1.0),
    "single_unit_root": (1.0, 1.0),
}
"""The mode and standard deviation of each hyperparameter's gamma prior."""


class SplitSample(NamedTuple):
    """A sample of all the variables, of which only some are explained by the VAR."""

    rows: VarSample
    endogenous: Int[np.ndarray, " endogenous"]
    exogenous: Int[np.ndarray, " exogenous"]
    start: Float[np.ndarray, " variable"]  # the mean of the values before the first row
    zero: Float[np.ndarray, " variable"]  # where the series' own zero lies, once standardised

    @classmethod
    def of(cls, data: VarData, exogenous: Sequence[str]) -> "SplitSample":
        outside = np.array([name in exogenous for name, _ in data.stack.columns])
        rows = data.sample
        start = rows.x[0].reshape(data.lags, -1).mean(0) / rows.constant[0]
        zero = -data.centre / data.spread
        return cls(rows, np.flatnonzero(~outside), np.flatnonzero(outside), start, zero)

    @property
    def lags(self) -> int:
        return self.rows.x.shape[1] // len(self.start)

    def lag_columns(self, variables: Array | np.ndarray) -> Array:
        return (len(self.start) * jnp.arange(self.lags)[:, None] + variables[None]).ravel()

    def regression(self) -> priors.Regression:
        """The endogenous variables on their lags, the constant and the exogenous variables."""
        x, y, constant = map(jnp.asarray, (self.rows.x, self.rows.y, self.rows.constant[:, None]))
        parts = [x[:, self.lag_columns(self.endogenous)], constant, y[:, self.exogenous]]
        whole = priors.Regression(jnp.hstack(parts), y[:, self.endogenous], self.rows.observations)
        return priors.compressed(whole)

    def prior(self, values: Mapping[str, ArrayLike]) -> priors.Prior:
        """The Minnesota prior, with each kind of dummy observation that has a value."""
        lags, dtype, size = self.lags, self.start.dtype, len(self.endogenous)
        active, own_lag = self.rows.active[self.endogenous], self.rows.own_lag[self.endogenous]
        unit, others = jnp.ones(size, dtype), 1 + len(self.exogenous)
        slopes = values["tightness"] * minnesota_sd(unit, lags, values["decay"] / 2)
        own = jnp.tile(jnp.eye(size, dtype=bool), (lags, 1))
        slopes = (slopes * jnp.tile(active, lags))[:, None] * jnp.where(own, 1, values["cross"])
        loose = LOOSE * jnp.append(unit[0], self.rows.active[self.exogenous])
        sd = jnp.concatenate([slopes, jnp.outer(loose, unit)]) * active[None]
        mean = jnp.eye(len(sd), size, dtype=dtype) * own_lag[None]
        dummies = priors.Regression(jnp.zeros((0, len(sd)), dtype), sd[:0], jnp.zeros((), dtype))
        if "sum_of_coefficients" in values:
            level = jnp.where(own_lag != 0, (self.start - self.zero)[self.endogenous], 0)
            rows = priors.sum_of_coefficients(level, lags, others, values["sum_of_coefficients"])
            dummies = dummies.joined(rows)
        if "single_unit_root" in values:
            level = jnp.asarray(self.start[self.endogenous])
            rest = jnp.append(unit[0], self.start[self.exogenous])
            rows = priors.single_unit_root(level, lags, rest, values["single_unit_root"])
            dummies = dummies.joined(rows)
        return priors.Prior(mean, sd, dummies)

    def completed(self, key: PRNGKeyArray, inner: VarDraws) -> VarDraws:
        """Draws of the regression as draws of one VAR, in which nothing moves the exogenous."""
        if not len(self.exogenous):
            return inner
        x, y, constant, _, own_lag = jax.tree.map(jnp.asarray, self.rows)
        size, last = len(self.start), x.shape[1]
        x = jnp.column_stack([x, constant])
        inside, outside = self.endogenous, self.exogenous
        own = jnp.pad(self.lag_columns(outside).reshape(self.lags, -1).T, ((0, 0), (0, 1)))
        own = own.at[:, -1].set(last)
        counts = jnp.full(len(outside), self.rows.observations)
        series = priors.Regression(x[:, own].transpose(1, 0, 2), y.T[outside, :, None], counts)
        processes = autoregression_draws(key, series, own_lag[outside], len(inner.impact))
        regressors = jnp.append(self.lag_columns(inside), last)

        def one(draw: VarDraws, slopes: Array, scales: Array) -> VarDraws:
            whole = jnp.zeros((last + 1, size), x.dtype).at[own, outside[:, None]].set(slopes)
            whole = whole.at[regressors[:, None], inside[None]].set(
                draw.coefficients[: len(regressors)]
            )
            impact = jnp.zeros((size, size), x.dtype).at[outside, outside].set(scales)
            impact = impact.at[inside[:, None], inside[None]].set(draw.impact)
            effects = draw.coefficients[len(regressors) :]
            passing = jnp.eye(size, dtype=x.dtype).at[outside[:, None], inside[None]].set(effects)
            return VarDraws(whole @ passing, passing.T @ impact)

        return jax.vmap(one, (0, 1, 1))(inner, *processes)
