"""Linear MIDAS under a horseshoe or a normal prior.

With unrestricted lags, the normal prior and stochastic volatility it is the model of Carriero,
Clark and Marcellino (2015).
"""

from collections.abc import Mapping
from functools import partial
from typing import Any, ClassVar, Literal

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float, PRNGKeyArray

from jaxnow.kernels import horseshoe, volatility
from jaxnow.models.bands import band_table, bands, pooled
from jaxnow.models.base import Fit, Prediction, Task
from jaxnow.models.midas.arrays import Inputs, Query, Sample, cached
from jaxnow.models.midas.sampled import BAND_DRAWS, Draw, SampledMidas
from jaxnow.models.sampling import Sampler


class BayesMidas(SampledMidas):
    """A linear MIDAS regression under a shrinkage prior, for many indicators.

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
        prior: "horseshoe", or "normal", which shrinks older lags more.
        sampler: "gibbs", or "nuts", which is slower.
    """

    kind: ClassVar[str] = "bayes_midas"

    prior: Literal["horseshoe", "normal"] = "horseshoe"
    sampler: Sampler = "gibbs"

    @property
    def by_nuts(self) -> bool:
        return self.sampler == "nuts"

    def problem(self, sample: Sample) -> horseshoe.Regression:
        """The regression, as both the Gibbs sampler and the NumPyro model take it."""
        local = self.prior == "horseshoe"
        return horseshoe.Regression(
            sample.y,
            sample.seen,
            cached(partial(_with_constant, sample.inputs), sample.inputs),
            sample.inputs.shapes,
            self.error_model,
            scales=1.0 if local else jnp.pad(1 / sample.age, (0, 1), constant_values=10),
            local=local,
        )

    def named(self, mean: horseshoe.Coefficients) -> dict[str, Array]:
        return {"log_global_scale": jnp.log(mean.global_scale)}

    def numpyro_model(
        self, problem: horseshoe.Regression
    ) -> tuple[horseshoe.Coefficients, volatility.State]:
        from jaxnow.kernels.horseshoe.numpyro_model import horseshoe_model

        return horseshoe_model(problem)

    def residuals(
        self, problem: horseshoe.Regression, mean: horseshoe.Coefficients, variances: Any
    ) -> Array:
        return problem.y - problem.regressors(mean.shape) @ mean.values

    def fit(self, sample: Sample, key: PRNGKeyArray) -> Fit:
        def record(state: horseshoe.State) -> Draw:
            return Draw(state.coefficients, state.volatility, state.errors, state.failed)

        fit, draws = self.run(key, sample, self.problem(sample), horseshoe, record)
        coefficients = bands(pooled(draws.mean.values, BAND_DRAWS))
        return fit._replace(report={**(fit.report or {}), "coefficients": coefficients})

    def predict(self, posterior: Any, query: Query, key: PRNGKeyArray) -> Prediction:
        _, drawn, ending = posterior
        regressors = jax.vmap(partial(_with_constant, query.inputs))(drawn.shape)
        return Prediction(self.predictive(key, query, ending, (regressors * drawn.values).sum(1)))

    def tables(self, task: Task, report: Mapping[str, np.ndarray]) -> dict[str, pd.DataFrame]:
        columns, spreads = task.labels.columns, task.labels.spreads
        slopes = task.scale * report["coefficients"][:-1] / spreads[:, None]
        table = band_table(slopes[list(columns)], list(columns.values()))
        return super().tables(task, report) | {"coefficients": table}


def _with_constant(inputs: Inputs, shape: Float[Array, " shape"]) -> Float[Array, "*row column"]:
    regressors = inputs(shape)
    return jnp.concatenate([regressors, jnp.ones_like(regressors[..., :1])], axis=-1)
