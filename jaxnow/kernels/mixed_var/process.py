"""The VAR, its prior, its data, and its shocks as a linear filter of the monthly values."""

from typing import NamedTuple

import jax.numpy as jnp
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Bool, Float, Scalar

from jaxnow.kernels.var.minnesota import minnesota_sd

LOOSE = 3.0  # the prior standard deviation, around its guess, of a value that no equation explains
_CONSTANT_SD = 10.0


class Parameters(NamedTuple):
    """A monthly VAR's coefficients and the spread of its shocks."""

    coefficients: Float[Array, "regressor variable"]  # each lag's variables, then the constant
    impact: Float[Array, "variable variable"]  # the lower Cholesky factor of Σ

    @property
    def lags(self) -> int:
        return (len(self.coefficients) - 1) // len(self.impact)


class Panel(NamedTuple):
    """Months that are not `explained` have no equation: the first lags, extremes and padding."""

    values: Float[Array, "time variable"]  # a guess wherever a value is not seen
    gaps: Bool[Array, "time monthly"]  # the monthly values to draw
    sums: Float[Array, "time latent"]  # in their periods' last months, else NaN
    aggregation: Float[Array, "latent reach"]  # each month's weight in a sum, the newest first
    explained: Bool[Array, " time"]


class Prior(NamedTuple):
    """Σ ~ IW(I, n + 2), and the slopes on lag l have covariance λ² Σ / l²."""

    own_lag: Float[Array, " variable"]  # the mean of each variable's own first lag
    active: Bool[Array, " variable"]  # the others are zeros, which keep the shapes
    lags: int
    tightness: float | None = None  # λ; None learns it
    fat_tails: bool = False  # multivariate Student-t shocks

    @property
    def mean(self) -> Float[Array, "regressor variable"]:
        size = len(self.own_lag)
        return jnp.eye(size * self.lags + 1, size, dtype=self.own_lag.dtype) * self.own_lag[None]

    @property
    def slope_sd(self) -> Float[Array, " slope"]:
        return minnesota_sd(jnp.ones_like(self.own_lag), self.lags)

    def sd(self, tightness: Scalar) -> Float[Array, " regressor"]:
        return jnp.append(tightness * self.slope_sd, jnp.full_like(tightness, _CONSTANT_SD))


def shifted(values: Float[Array, "time ..."], by: int) -> Float[Array, "time ..."]:
    """Row t holds row t − `by`, or zeros where there is none."""
    ends = [(max(by, 0), max(-by, 0))] + [(0, 0)] * (values.ndim - 1)
    return jnp.pad(values, ends)[max(-by, 0) :][: len(values)]


def regressors(values: Float[Array, "time variable"], lags: int) -> Float[Array, "time regressor"]:
    parts = [shifted(values, lag) for lag in range(1, lags + 1)]
    return jnp.concatenate([*parts, jnp.ones((len(values), 1), values.dtype)], axis=1)


def shock_filter(parameters: Parameters) -> Float[Array, "lag+1 variable shock"]:
    """How a value enters the standardised shocks of its own month, and of each later one."""
    coefficients, impact = parameters
    size = len(impact)
    stacked = jnp.concatenate([jnp.eye(size, dtype=impact.dtype), -coefficients[:-1]])
    return solve_triangular(impact, stacked.T, lower=True).T.reshape(-1, size, size)


def shocks(
    parameters: Parameters, values: Float[Array, "time variable"]
) -> Float[Array, "time shock"]:
    coefficients, impact = parameters
    whitener = solve_triangular(impact, jnp.eye(len(impact), dtype=impact.dtype), lower=True)
    return (values - regressors(values, parameters.lags) @ coefficients) @ whitener.T
