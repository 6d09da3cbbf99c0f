"""The model of the errors, and what a chain carries for it."""

from typing import Literal, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float, Scalar

Variance = Literal["constant", "stochastic", "random_walk"]
Tails = Literal["gaussian", "student_t", "outliers"]


class Volatility(eqx.Module):
    """error[t] ~ N(0, inflation[t] · exp(h[t])), with h[t] = μ + φ (h[t-1] − μ) + σ N(0, 1).

    "stochastic" starts h from its stationary law. "random_walk" has φ = 1 and starts one step
    from μ. "constant" has σ = 0 and an inverse-gamma prior on exp(μ). The priors suit errors of
    about unit scale, and their numbers may be traced.
    """

    variance: Variance = eqx.field(default="stochastic", static=True)
    tails: Tails = eqx.field(default="gaussian", static=True)
    level_mean: float = 0.0  # μ ~ N(level_mean, level_sd²); a level_sd of 0 pins it
    level_sd: float = 10**0.5
    persistence_beta: tuple[float, float] = (5.0, 1.5)  # (φ + 1) / 2 ~ Beta
    step_scale: float = 1.0  # σ ~ |N(0, step_scale²)|
    constant_shape: float = 0.01  # exp(μ) ~ InverseGamma(shape, rate), for "constant"
    constant_rate: float = 0.01
    outlier_beta: tuple[float, float] = (1.0, 39.0)  # the chance of an outlier ~ Beta

    def log_level_prior(self, level: Scalar) -> Scalar:
        """Up to a constant. With `State.shifted`, it lets another sampler move the level."""
        if self.variance == "constant":
            return -self.constant_shape * level - self.constant_rate * jnp.exp(-level)
        return -(((level - self.level_mean) / self.level_sd) ** 2) / 2


class State(NamedTuple):
    """One draw of the variances and their parameters, in the symbols of `Volatility`."""

    log_variance: Float[Array, " time"]  # h
    inflation: Float[Array, " time"]  # what fat tails multiply the variance by; 1 where unseen
    level: Scalar  # μ
    persistence: Scalar  # φ
    step_sd: Scalar  # σ
    tail: Scalar  # the degrees of freedom, or the chance of an outlier; 0 for normal tails

    @property
    def variances(self) -> Float[Array, " time"]:
        """The errors' variances, given which they are Gaussian."""
        return jnp.exp(self.log_variance) * self.inflation

    def shifted(self, shift: Scalar) -> "State":
        """With every variance multiplied by exp(shift)."""
        return self._replace(log_variance=self.log_variance + shift, level=self.level + shift)
