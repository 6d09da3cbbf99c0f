"""MIDAS with a Gaussian-process mean (Hauzenberger, Marcellino, Pfarrhofer and Stelzer)."""

from functools import partial
from typing import Any, ClassVar

import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxnow.kernels import gp, volatility
from jaxnow.kernels.gp.algebra import draw_errors
from jaxnow.kernels.tuning import width
from jaxnow.models.base import Draws, Fit, Prediction
from jaxnow.models.midas.arrays import Inputs, Query, Sample, cached
from jaxnow.models.midas.sampled import Draw, SampledMidas
from jaxnow.models.sampling import Sampler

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
        run_on: How many times longer the chains may grow, by doubling, until they converge.
        sampler: "gibbs", or "nuts", which is slower.
    """

    kind: ClassVar[str] = "gp_midas"

    sampler: Sampler = "gibbs"
    draws: Draws = 800

    @property
    def by_nuts(self) -> bool:
        return self.sampler == "nuts"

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

    def named(self, mean: gp.Kernel) -> dict[str, Array]:
        return {
            "log_signal_variance": jnp.log(mean.signal_variance),
            "log_inverse_length": jnp.log(mean.inverse_length),
        }

    def numpyro_model(self, problem: gp.Regression) -> tuple[gp.Kernel, volatility.State]:
        from jaxnow.kernels.gp.numpyro_model import gp_model

        return gp_model(problem)

    def residuals(
        self, problem: gp.Regression, mean: gp.Kernel, variances: volatility.State
    ) -> Array:
        noise = variances.variances
        zeros, factor = jnp.zeros_like(noise), _factor(problem, mean, noise)
        return draw_errors(factor, zeros, noise, zeros, problem.seen)

    def fit(self, sample: Sample, key: PRNGKeyArray) -> Fit:
        return self.run(
            key,
            sample,
            self.problem(sample),
            gp,
            lambda state: Draw(state.kernel, state.volatility, state.errors, state.failed),
            max(self.draws // (1 if self.by_nuts else _SWEEPS_A_COMPONENT), 64),
            lambda draws: (draws.mean, draws.variances.variances),
        )[0]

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
        factor = _factor(problem or self.problem(sample), kernel, noise)
        away = ((sample.inputs(shape) - point(shape)[None]) ** 2).sum(1)
        return *gp.predict(factor, away, signal_variance, inverse_length, seen), factor.status


def _factor(problem: gp.Regression, kernel: gp.Kernel, noise: Float[Array, " row"]) -> gp.Factor:
    distances = problem.distances(kernel.shape)
    correlations = gp.correlation(distances, kernel.inverse_length, problem.seen)
    return gp.factorise(correlations, kernel.signal_variance, noise, problem.y, problem.seen)
