"""MIDAS with a sum of regression trees for the mean. It needs bartz, the extra `bart`."""

from importlib.util import find_spec
from typing import Annotated, Any, ClassVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray, UInt8
from pydantic import Field

from jaxnow.data import Snapshot
from jaxnow.errors import InputError
from jaxnow.kernels.midas.bases import Basis
from jaxnow.models.base import Fit, Prediction, Request, Task
from jaxnow.models.midas.arrays import Query, Sample
from jaxnow.models.midas.sampled import Draw, SampledMidas

_FORESTS = 200  # kept for forecasting; one of 250 trees takes 40 kB


class BartMidas(SampledMidas):
    """A MIDAS regression whose mean is a sum of trees (Chipman, George and McCulloch, 2010).

    Attributes:
        indicators: The series that it reads besides the targets; "*" is every other one.
        weights: How lags are compressed: "unrestricted", "bridge", "almon", "legendre", "bernstein"
            or "fourier".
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
        trees: How many trees are summed.
    """

    kind: ClassVar[str] = "bart_midas"

    weights: Basis = "legendre"
    trees: Annotated[int, Field(ge=1, le=5000)] = 250

    @property
    def gibbs_warmup(self) -> int:
        return max(self.draws // 5, 60)

    def prepare(self, snapshot: Snapshot, request: Request) -> list[Task]:
        # Checked only here, so that a config's other models run without the extra.
        if find_spec("bartz") is None:
            raise InputError("kind = 'bart_midas' needs bartz. Run: pip install 'jaxnow[bart]'")
        return super().prepare(snapshot, request)

    def fit(self, sample: Sample, key: PRNGKeyArray) -> Fit:
        from jaxnow.kernels import bart

        columns = sample.inputs.columns
        problem = bart.Regression(
            sample.y,
            sample.seen,
            _binned(sample, columns.T),
            (columns != 0).any(1),
            self.error_model,
            sample.extent / 4,
            self.trees,
        )

        def record(state: bart.State) -> Draw:
            return Draw(state.trees, state.volatility, state.errors, jnp.bool_(False))

        return self.run(key, sample, problem, bart, record, _FORESTS)[0]

    def predict(self, posterior: Any, query: Query, key: PRNGKeyArray) -> Prediction:
        from jaxnow.kernels import bart

        sample, trees, ending = posterior
        bins = _binned(sample, query.inputs.columns)
        means = jax.vmap(lambda forest: bart.evaluate(forest, bins))(trees)
        return Prediction(self.predictive(key, query, ending, means.astype(sample.y.dtype)))


def _binned(sample: Sample, x: Array) -> UInt8[Array, "*row column"]:
    from jaxnow.kernels import bart

    columns, seen = sample.inputs.columns, sample.seen[None]
    low = columns.min(1, where=seen, initial=jnp.inf)
    return bart.binned(x, low, columns.max(1, where=seen, initial=-jnp.inf))
