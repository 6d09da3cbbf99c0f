"""The drifting models for NumPyro. The Kalman filter integrates the paths out."""

import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jaxtyping import Array, Float

from jaxnow.kernels.drift import regression, trend_cycle
from jaxnow.kernels.drift.walks import WalkPrior, Walks
from jaxnow.kernels.optimise.constraints import stationary
from jaxnow.kernels.volatility.numpyro_model import variances

__all__ = ["regression_model", "trend_cycle_model"]


def regression_model(problem: regression.Problem) -> regression.State:
    """A regression with random-walk coefficients. `regression.with_paths` draws their paths."""
    length = len(problem.y)
    state = regression.State(_walks(problem.prior, length), variances(problem.errors, length))
    numpyro.factor("y", regression.log_likelihood(problem, state))
    return state


def trend_cycle_model(problem: trend_cycle.Problem) -> trend_cycle.State:
    """A trend and a stationary cycle. `trend_cycle.with_paths` draws the two."""
    y, length, trend_shocks = problem.y, len(problem.y), None
    drift = problem.prior.drift_sd * numpyro.sample("drift", dist.Normal())
    trend = _walks(problem.prior, length)._replace(drift=drift)
    if problem.trend_shocks is not None:
        with numpyro.handlers.scope(prefix="trend"):
            trend_shocks = variances(problem.trend_shocks, length)
    cycle_shocks = variances(problem.cycle_shocks, length)
    slopes = _stationary_slopes(problem.lags)
    state = trend_cycle.State(trend, jnp.zeros_like(y), slopes, cycle_shocks, trend_shocks)
    numpyro.factor("y", trend_cycle.log_likelihood(problem, state))
    return state


def _walks(prior: WalkPrior, length: int) -> Walks:
    relative = numpyro.sample("steps", dist.HalfNormal().expand(prior.step_scale.shape))
    zeros = jnp.zeros_like(prior.step_scale)
    return Walks(jnp.tile(zeros[None], (length, 1)), zeros, prior.step_scale * relative)


def _stationary_slopes(lags: int) -> Float[Array, " lag"]:
    """N(0, 1 / lag²) in the stationary region, through partial autocorrelations (Jones, 1987)."""
    partial = jnp.asarray(numpyro.sample("partial", dist.Uniform(-1, 1).expand((lags,))))
    lag, slopes = jnp.arange(1, lags + 1, dtype=partial.dtype), stationary(partial)
    jacobian = lag // 2 * jnp.log1p(-partial) + (lag - 1) // 2 * jnp.log1p(partial)
    numpyro.factor("slopes", (jacobian - (lag * slopes) ** 2 / 2).sum())
    return slopes
