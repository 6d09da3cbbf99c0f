"""The Gaussian-process regression as a NumPyro model, with f integrated out."""

import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist

from jaxnow.kernels import volatility
from jaxnow.kernels.gp import algebra
from jaxnow.kernels.gp.sampler import Kernel, Regression
from jaxnow.kernels.volatility.numpyro_model import variances

__all__ = ["gp_model"]


def gp_model(problem: Regression) -> tuple[Kernel, volatility.State]:
    """Sample the kernel and the errors' variances, add y's marginal likelihood, return both."""
    y, seen, concentration = problem.y, problem.seen, problem.concentration
    # Drawn relative to their means, so that NUTS starts at a sensible scale.
    relative = numpyro.sample("kernel", dist.Gamma(concentration, concentration).expand((2,)))
    shape = jnp.zeros(0, y.dtype)
    if problem.shapes:
        shape = numpyro.sample("shape", dist.Normal().expand((problem.shapes,)))
    signal_variance = problem.signal_variance * relative[0]
    inverse_length = problem.inverse_length * relative[1]
    errors = variances(problem.errors, y.size)
    correlations = algebra.correlation(problem.distances(shape), inverse_length, seen)
    factor = algebra.factorise(correlations, signal_variance, errors.variances, y, seen)
    numpyro.factor("y", factor.log_likelihood)
    return Kernel(signal_variance, inverse_length, shape), errors
