"""Split R-hat and effective sample size (Gelman and others, 2013), as traceable functions.

NumPyro's work on NumPy arrays, so they cannot set a status inside a batch. They are the oracle.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int, PyTree, Scalar

from jaxnow.kernels.status import Status

CONVERGED_R_HAT, CONVERGED_SIZE = 1.05, 50  # chains run on until they reach both
LARGEST_R_HAT, FEWEST_EFFECTIVE = 1.1, 20  # a fit that misses either is doubtful


class Mixing(NamedTuple):
    r_hat: Scalar  # the worst over the quantities
    ess: Scalar
    status: Int[Array, ""]

    @property
    def report(self) -> dict[str, Scalar]:
        return {"r_hat": self.r_hat, "ess": self.ess}

    def unconverged(self, draws: int) -> Bool[Array, ""]:
        """Whether longer chains of so many draws would help. They would not mend a NaN."""
        return (self.r_hat > CONVERGED_R_HAT) | (self.ess < min(CONVERGED_SIZE, draws / 4))


def split_r_hat(draws: Float[Array, "chain draw *shape"]) -> Float[Array, "*shape"]:
    """The root of pooled over within-chain variance of some `draws` (Gelman and others, 2013).

    Each chain is split in halves. It is near 1 when they agree, and 1 for a quantity that never
    varies.
    """
    within, pooled = _variances(_halves(draws))
    return jnp.where(pooled == 0, 1, jnp.sqrt(pooled / within))


def effective_size(draws: Float[Array, "chain draw *shape"]) -> Float[Array, "*shape"]:
    """How many independent draws these `draws` are worth: N / (1 + 2 Σ autocorrelations).

    The sum is Geyer's (1992) initial monotone sequence, over all chains split in halves. The size
    is at most N, which is also what a quantity that never varies gets.
    """
    halves = _halves(draws)
    chains, length = halves.shape[:2]
    within, pooled = _variances(halves)
    spectrum = jnp.fft.rfft(halves - halves.mean(1, keepdims=True), 2 * length, axis=1)
    covariance = jnp.fft.irfft((jnp.abs(spectrum) ** 2).mean(0), axis=0)[:length] / length
    correlation = (1 - (within[None] - covariance) / pooled[None]).at[0].set(1)
    pairs = correlation[: length // 2 * 2].reshape(-1, 2, *draws.shape[2:]).sum(1)
    time = 2 * lax.cummin(jnp.maximum(pairs, 0), axis=0).sum(0) - 1
    return chains * length / jnp.where(pooled == 0, 1, jnp.maximum(time, 1))


def mixing(draws: PyTree[Float[Array, "chain draw ..."]]) -> Mixing:
    """The worst R-hat and effective size over a tree of draws, and `POOR_MIXING` if they are bad.

    Give heavy-tailed quantities, such as variances, as logarithms.
    """
    flat = jnp.concatenate([x.reshape(*x.shape[:2], -1) for x in jax.tree.leaves(draws)], axis=2)
    if flat.shape[1] < 4:
        unknown = jnp.full((), jnp.nan, flat.dtype)
        return Mixing(unknown, unknown, Status.POOR_MIXING.unless(False))
    r_hat, ess = split_r_hat(flat).max(), effective_size(flat).min()
    fine = (r_hat <= LARGEST_R_HAT) & (ess >= FEWEST_EFFECTIVE)
    return Mixing(r_hat, ess, Status.POOR_MIXING.unless(fine))


def _halves(draws: Array) -> Array:
    half = draws.shape[1] // 2
    # Measuring from one draw makes a constant exactly zero, whatever the rounding of a mean.
    return jnp.concatenate([draws[:, :half], draws[:, -half:]]) - draws[:1, :1]


def _variances(halves: Array) -> tuple[Array, Array]:
    length = halves.shape[1]
    within = halves.var(1, ddof=1).mean(0)
    return within, within * (length - 1) / length + halves.mean(1).var(0, ddof=1)
