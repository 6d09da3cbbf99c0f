"""The arrays on which the sampled MIDAS regressions are fitted and queried."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, Scalar

from jaxnow.kernels import midas

SHAPE_SD = 0.1  # of the exponential Almon parameters, on a window of twelve lags
_SHAPE_WINDOW = 12


class Inputs(NamedTuple):
    """Regressors, with time last. Lags whose weights are fixed are among the `columns`."""

    columns: Float[Array, "column *row"]
    lags: Float[Array, "lag indicator *row"]  # those whose weights are sampled
    counts: Int[Array, " indicator"]

    @property
    def shapes(self) -> int:
        return 2 if self.counts.size else 0

    def weights(self, shape: Float[Array, " 2"]) -> Float[Array, "lag indicator"]:
        """Each indicator's window is stretched to twelve lags, so one prior suits any frequency."""

        def one(count: Array) -> Array:
            step = _SHAPE_WINDOW / count.astype(shape.dtype)
            theta = SHAPE_SD * shape * jnp.stack([step, step**2])
            return midas.exp_almon(theta, len(self.lags), count)

        return jax.vmap(one, out_axes=1)(self.counts)

    def __call__(self, shape: Float[Array, " shape"]) -> Float[Array, "*row column"]:
        if not self.shapes:
            return self.columns.T
        weights = jnp.expand_dims(self.weights(shape), range(2, self.lags.ndim))
        return jnp.concatenate([self.columns, (weights * self.lags).sum(0)]).T


class Sample(NamedTuple):
    y: Float[Array, " row"]
    seen: Bool[Array, " row"]
    last: Int[Array, ""]  # the row before the padding
    inputs: Inputs
    age: Float[Array, " column"]  # each regressor's lag in target periods, from 1; 1 if compressed
    unexplained: Scalar  # the residual variance of an AR(1)
    extent: Scalar  # the range of y


class Query(NamedTuple):
    inputs: Inputs
    ahead: Int[Array, ""]
    period: Int[Array, ""]


def cached(function: Callable[[Array], Array], inputs: Inputs) -> Callable[[Array], Array]:
    """A function of the lags' shape, computed once if there is no shape to sample."""
    if inputs.shapes:
        return function
    value = function(jnp.zeros(0, inputs.columns.dtype))
    return lambda shape: value
