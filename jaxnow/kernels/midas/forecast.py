"""Forecasts from a fitted MIDAS regression."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int, PRNGKeyArray, Scalar

from jaxnow.kernels import density
from jaxnow.kernels.midas import errors
from jaxnow.kernels.midas.curves import Curve, curve_weights
from jaxnow.kernels.midas.regression import (
    Parameters,
    Path,
    Problem,
    Regressors,
    columns,
    free_parameters,
    inverse_gram,
)
from jaxnow.kernels.tuning import width


class Fitted(NamedTuple):
    parameters: Parameters
    weights: Float[Array, "indicator lag"]
    variance: Scalar  # of the period after the sample's last row

    @classmethod
    def of(cls, path: Path, problem: Problem, length: Int[Array, ""]) -> "Fitted":
        """`length` counts the rows before the padding."""
        p, last = path.parameters, length - 1
        variance, square = path.variance[last], (problem.y[last] - path.mean[last]) ** 2
        surprise = jnp.where(problem.seen[last], square - variance, 0)
        following = p.scale_intercept + p.scale_persistence * variance + p.scale_gain * surprise
        return cls(p, path.weights, following)

    def expected_variance(self, ahead: Int[Array, ""]) -> Scalar:
        """The variance expected so many periods after the sample's last row."""
        p = self.parameters

        def later(_: Array, variance: Scalar) -> Scalar:
            return p.scale_intercept + p.scale_persistence * variance

        return lax.fori_loop(jnp.ones_like(ahead), ahead, later, self.variance)

    def predictive(self, regressors: Regressors, ahead: Int[Array, ""]) -> density.Predictive:
        mean = self.parameters.slopes @ columns(regressors, self.weights)
        return errors.predictive(mean[:, None], self.expected_variance(ahead), self.parameters.tail)


class LeastSquares(NamedTuple):
    """The classical predictive, with the mean linearised in the slopes and the curves' shapes."""

    parameters: Parameters
    weights: Float[Array, "indicator lag"]
    turns: Float[Array, "indicator lag 2"]  # the weights' derivatives
    inverse: Float[Array, "column column"]
    variance: Scalar
    dof: Scalar

    @classmethod
    def of(cls, path: Path, problem: Problem, curve: Curve) -> "LeastSquares":
        p, free, lags = path.parameters, free_parameters(problem), path.weights.shape[1]

        def moved(change: Array) -> Array:
            return curve_weights(curve, p.shape + change[None], lags, problem.counts)

        turns = jax.jacfwd(moved)(jnp.zeros(2, p.tail.dtype)) * free.shape[:, None]
        inverse = inverse_gram(_jacobian(p, path.weights, turns, problem.regressors))
        dof = (problem.seen.sum() - free.slopes.sum() - free.shape.sum()).astype(p.tail.dtype)
        return cls(p, path.weights, turns, inverse, ((problem.y - path.mean) ** 2).sum() / dof, dof)

    def predictive(self, regressors: Regressors) -> density.Predictive:
        jacobian = _jacobian(self.parameters, self.weights, self.turns, regressors)
        mean = self.parameters.slopes @ columns(regressors, self.weights)
        leverage = jnp.maximum((jacobian * (self.inverse @ jacobian)).sum(0), 0)
        return density.mixture(
            mean[:, None], jnp.sqrt(self.variance * (1 + leverage))[:, None], self.dof
        )


def _jacobian(p: Parameters, weights: Array, turns: Array, regressors: Regressors) -> Array:
    linear, x = regressors
    slopes = p.slopes[len(linear) :].reshape(len(x), x.shape[2])
    bends = jnp.einsum("ib,ils,ilbr->isr", slopes, turns, x).reshape(-1, linear.shape[1])
    return jnp.concatenate([columns(regressors, weights), bends])


class Recent(NamedTuple):
    """An autoregression's newest values."""

    lags: Float[Array, " lag"]
    ahead: Int[Array, ""]  # periods from the sample's last row to the first step
    steps: Int[Array, ""]
    period: Int[Array, ""]  # of the first step, from which its key is made


def iterated(
    key: PRNGKeyArray, fit: Fitted, recent: Recent, picks: Int[Array, " pick"], draws: int
) -> density.Predictive:
    """The densities at some steps, by simulation. The slopes are a constant and then own lags."""
    p, pairs = fit.parameters, -(-draws // 2)

    def step(time: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        lags, variance, kept = state
        mean = p.slopes[0] + p.slopes[1:] @ lags
        kept = jnp.where((picks == time)[None, :, None], jnp.stack([mean, variance])[:, None], kept)
        shock = errors.draw(jax.random.fold_in(key, recent.period + time), p.tail, pairs)
        error = jnp.sqrt(variance) * shock
        surprise = error**2 - variance
        variance = p.scale_intercept + p.scale_persistence * variance + p.scale_gain * surprise
        return jnp.concatenate([(mean + error)[None], lags[:-1]]), variance, kept

    start: tuple[Array, ...] = (
        jnp.tile(recent.lags[:, None], (1, 2 * pairs)),
        jnp.full(2 * pairs, fit.expected_variance(recent.ahead)),
        jnp.ones((2, len(picks), 2 * pairs), p.tail.dtype),
    )
    steps = width.largest(jnp.asarray(recent.steps))
    mean, variance = lax.fori_loop(jnp.zeros_like(steps), steps, step, start)[2]
    return errors.predictive(mean, variance, p.tail)
