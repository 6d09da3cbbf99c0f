"""The error variances as a NumPyro model, with the exact likelihood in place of the mixture."""

import jax
import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jax import lax
from jaxtyping import Array, Bool, Float, Scalar

from jaxnow.kernels.tuning import width
from jaxnow.kernels.volatility.process import State, Volatility
from jaxnow.kernels.volatility.tails import DEGREES

__all__ = ["variances", "volatility_model"]


def variances(model: Volatility, length: int) -> State:
    """Sample the variances of `length` periods from their prior, inside a larger model."""
    if model.tails == "outliers":
        raise ValueError("outlier states are discrete, so NUTS cannot draw them; use 'student_t'")
    zero = jnp.zeros(())
    if model.variance == "constant":
        prior = dist.InverseGamma(model.constant_shape, model.constant_rate)
        level, persistence, step_sd = jnp.log(numpyro.sample("variance", prior)), zero, zero
        path = jnp.zeros(length)
    else:
        level = model.level_mean + model.level_sd * numpyro.sample("level_shock", dist.Normal())
        step_sd = numpyro.sample("step_sd", dist.HalfNormal(model.step_scale))
        shocks = jnp.asarray(numpyro.sample("shocks", dist.Normal().expand((length,)).to_event()))
        persistence = zero + 1
        if model.variance == "stochastic":
            persistence = 2 * numpyro.sample("share", dist.Beta(*model.persistence_beta)) - 1
            shocks = shocks.at[0].multiply(lax.rsqrt(1 - persistence**2))
        path = width.recurrence(jnp.full(length, persistence), shocks)
    tail, inflation = _student(length) if model.tails == "student_t" else (zero, jnp.ones(length))
    return State(level + step_sd * path, inflation, level, persistence, step_sd, tail)


def volatility_model(
    model: Volatility, errors: Float[Array, " time"], seen: Bool[Array, " time"] | None = None
) -> State:
    """Errors with mean zero. Those that are NaN or not `seen` are left out."""
    seen = ~jnp.isnan(errors) if seen is None else seen & ~jnp.isnan(errors)
    state = variances(model, errors.size)
    density = dist.Normal(0, jnp.sqrt(state.variances)).mask(seen)
    numpyro.sample("errors", density, obs=jnp.where(seen, errors, 0))
    return state


def _student(length: int) -> tuple[Scalar, Float[Array, " time"]]:
    """The degrees of freedom are summed out, and then read off their conditional at a uniform."""
    anywhere = dist.ImproperUniform(dist.constraints.positive, (), (length,))
    inflation = jnp.asarray(numpyro.sample("inflation", anywhere))
    half = jnp.asarray(DEGREES / 2)[:, None]
    log_weight = dist.InverseGamma(half, half).log_prob(inflation[None]).sum(1)
    numpyro.factor("inflation_prior", jax.nn.logsumexp(log_weight))
    edges = jnp.cumsum(jax.nn.softmax(log_weight))[:-1]
    return 2 * half[(numpyro.sample("tail_rank", dist.Uniform()) > edges).sum(), 0], inflation
