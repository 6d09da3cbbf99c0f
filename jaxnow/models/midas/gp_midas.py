"""MIDAS with a Gaussian-process mean (Hauzenberger, Marcellino, Pfarrhofer and Stelzer)."""

from functools import partial
from typing import Any, ClassVar

import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxnow.kernels import gp, mcmc
from jaxnow.kernels.tuning import width
from jaxnow.models.base import Draws, Fit, Prediction
from jaxnow.models.midas.arrays import Inputs, Query, Sample, cached
from jaxnow.models.midas.sampled import SampledMidas, Sampler

# A forecast costs a factorisation for each draw, and neighbouring draws tell it little more.
_SWEEPS_A_COMPONENT = 4


class GpMidas(SampledMidas):
    """A MIDAS regression whose mean is a Gaussian process with a squared-exponential kernel.

    Attributes:
        indicators: The series that it reads besides the targets; "*" is every other one.
        weights: How lags are compressed: "exp_almon", "unrestricted", "bridge", "almon",
            "legendre", "bernstein" or "fourier".
        degree: Of a polynomial or Fourier scheme.
        lags: Of each indicator, at its own frequency; by default four target periods' worth.
        ar_lags: The target's own lags.
        variance: The errors' volatility: "stochastic" (an AR(1) in logs), "random_walk" or
            "constant".
        errors: "gaussian", "student_t" or "outliers"; by default Gaussian unless extremes are
            learnt.
        draws: How many draws are kept, over all chains.
        warmup: The sweeps that each chain drops at its start.
        chains: How many chains are run.
        sampler: "gibbs", or "nuts", which is slower.
    """

    kind: ClassVar[str] = "gp_midas"

    sampler: Sampler = "gibbs"
    draws: Draws = 800

    def rungs(self, rows: int) -> int:
        """A fit's cost is cubic in its size, so in long samples padding outweighs compiling."""
        return 4 if rows > 128 else 2

    def problem(self, sample: Sample) -> gp.Regression:
        """The regression, as both the Gibbs sampler and the NumPyro model take it."""
        inputs = sample.inputs
        return gp.Regression(
            sample.y,
            sample.seen,
            cached(lambda shape: gp.squared_distances(inputs(shape)), inputs),
            inputs.shapes,
            self.error_model,
            inverse_length=0.1 * sample.unexplained,
        )

    def fit(self, sample: Sample, key: PRNGKeyArray) -> Fit:
        problem = self.problem(sample)
        if self.by_nuts:
            from jaxnow.kernels.gp.numpyro_model import gp_model

            (kernel, variances), trouble = mcmc.nuts(
                key, partial(gp_model, problem), **self.schedule
            )
            newest = ()
        else:
            kernel, variances, trouble, newest = mcmc.run_chains(
                key,
                lambda key: gp.init(key, problem),
                lambda key, state: gp.step(key, problem, state),
                lambda s: (s.kernel, s.volatility, s.failed, s.errors[sample.last]),
                **self.schedule,
            )
        named = {
            "log_signal_variance": jnp.log(kernel.signal_variance),
            "log_inverse_length": jnp.log(kernel.inverse_length),
        }
        most = max(self.draws // (1 if self.by_nuts else _SWEEPS_A_COMPONENT), 64)
        mean = (kernel, variances.variances)
        return self.fitted(sample, mean, variances, trouble, named, kernel.shape, newest, most)

    def predict(self, posterior: Any, query: Query, key: PRNGKeyArray) -> Prediction:
        sample, draws, ending = posterior
        moments = partial(self.moments, sample, query.inputs, problem=self.problem(sample))
        means, variances, statuses = width.each(lambda draw: moments(*draw), draws, most=10)
        return Prediction(self.predictive(key, query, ending, means, variances), statuses.max())

    def moments(
        self,
        sample: Sample,
        point: Inputs,
        kernel: gp.Kernel,
        noise: Float[Array, " row"],
        problem: gp.Regression | None = None,
    ) -> tuple[Array, ...]:
        """The mean and variance of f at a point, given one draw, and the status.

        Passing the `problem` in keeps fixed distances from being computed for every draw.
        """
        (signal_variance, inverse_length, shape), seen = kernel, sample.seen
        distances = (problem or self.problem(sample)).distances(shape)
        correlations = gp.correlation(distances, inverse_length, seen)
        factor = gp.factorise(correlations, signal_variance, noise, sample.y, seen)
        away = ((sample.inputs(shape) - point(shape)[None]) ** 2).sum(1)
        return *gp.predict(factor, away, signal_variance, inverse_length, seen), factor.status
