"""Fisher scoring for the coarse series' own terms, on which EM creeps.

EM steps as if a quarterly series' months had been seen. Their sums say far less about the months'
persistence, so it takes a hundredth of the step that the data allow. Its step still gives the exact
gradient, which is divided here by the information in the sums (Jamshidian and Jennrich, 1997).
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.linalg import cho_solve
from jaxtyping import Array, Bool, Float, Scalar

from jaxnow.kernels.factor.panel import Panel, Parameters
from jaxnow.kernels.factor.regressions import LARGEST_ROOT
from jaxnow.kernels.linalg import power

_RUN = 6  # consecutive values, whose information stands for that of all


def scored(
    old: Parameters, new: Parameters, panel: Panel, caution: Scalar
) -> tuple[Float[Array, " coarse"], Float[Array, " coarse"]]:
    """The coarse series' persistences and variances, given EM's step from `old` to `new`.

    `caution` is the share of EM's own information that is mixed in: at 1 the step is about EM's.
    """
    fine = panel.fine.shape[1]
    ends = (part[fine:] for one in (old, new) for part in (one.persistence, one.variance))
    step: Callable = jax.vmap(_step, (0, 0, 0, 0, 0, 1, None))
    return step(*ends, panel.weights, ~jnp.isnan(panel.coarse), caution)


def _step(
    persistence: Scalar,
    variance: Scalar,
    next_persistence: Scalar,
    next_variance: Scalar,
    weights: Float[Array, " lag"],
    seen: Bool[Array, " time"],
    caution: Scalar,
) -> tuple[Scalar, Scalar]:
    rows, index = jnp.arange(len(seen)), np.arange(_RUN)
    before = jnp.roll(lax.cummax(jnp.where(seen, rows, -len(seen))), 1).at[0].set(-len(seen))
    stride = jnp.where(seen, rows - before, len(seen)).min()
    lags = jnp.abs(stride * index[:, None] + jnp.arange(1 - len(weights), len(weights))[None])
    overlaps = jnp.correlate(weights, weights, "full")

    def covariance(slope: Scalar) -> Float[Array, "run run"]:
        """Of consecutive sums, per unit of the shocks' variance."""
        moments = power(slope, lags) @ overlaps / (1 - slope**2)
        return moments[np.abs(index[:, None] - index[None])]

    here, tilt = jax.jvp(covariance, (persistence,), (jnp.ones_like(persistence),))
    root = jnp.linalg.cholesky(here)
    tilt = cho_solve((root, True), tilt)
    # The information of one fine period on the persistence (a, b) and the log variance (b, c).
    share, own = (1 - caution) / (2 * _RUN * stride.astype(here.dtype)), 1 / (1 - persistence**2)
    a, b = share * (tilt * tilt.T).sum() + caution * own, share * jnp.trace(tilt)
    c = share * _RUN + caution / 2
    pull, widening = own * (next_persistence - persistence), jnp.log(next_variance / variance) / 2
    move, growth = jnp.stack([c * pull - b * widening, a * widening - b * pull]) / (a * c - b**2)
    # The data pin the size of the sums, so a step in the persistence follows that curved ridge.
    growth += move * jnp.trace(tilt) / _RUN
    moved = persistence + jnp.clip(move, -(1 + persistence) / 2, (1 - persistence) / 2)
    moved = jnp.clip(moved, -LARGEST_ROOT, LARGEST_ROOT)
    growth -= 2 * jnp.log(jnp.diag(jnp.linalg.cholesky(covariance(moved))) / jnp.diag(root)).mean()
    known = jnp.isfinite(growth) & (seen.sum() > _RUN)
    return (
        jnp.where(known, moved, next_persistence),
        jnp.where(known, variance * jnp.exp(growth), next_variance),
    )
