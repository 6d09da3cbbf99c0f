"""The horseshoe regression as a NumPyro model."""

import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist

from jaxnow.kernels import volatility
from jaxnow.kernels.horseshoe.sampler import Coefficients, Regression
from jaxnow.kernels.volatility.numpyro_model import variances

__all__ = ["horseshoe_model"]


def horseshoe_model(problem: Regression) -> tuple[Coefficients, volatility.State]:
    """Sample the slopes, non-centred, and the errors' variances, observe y, and return both."""
    y, seen = problem.y, problem.seen
    shape = jnp.zeros(0, y.dtype)
    if problem.shapes:
        shape = numpyro.sample("shape", dist.Normal().expand((problem.shapes,)))
    regressors = problem.regressors(shape)
    columns = regressors.shape[1:]
    global_scale = numpyro.sample("global_scale", dist.HalfCauchy(1.0))
    scales = global_scale * problem.scales
    if problem.local:
        scales *= numpyro.sample("local_scales", dist.HalfCauchy(1.0).expand(columns))
    values = scales * numpyro.sample("standard", dist.Normal().expand(columns))
    errors = variances(problem.errors, y.size)
    density = dist.Normal(regressors @ values, jnp.sqrt(errors.variances)).mask(seen)
    numpyro.sample("y", density, obs=jnp.where(seen, y, 0))
    return Coefficients(values, global_scale, shape), errors
