"""The smoother and the backward sampler. The sampler takes its random numbers as arguments."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxnow.kernels.dlm.forward import Discounts, Filtered
from jaxnow.kernels.tuning import unrolled_cholesky as cholesky
from jaxnow.kernels.tuning.running_sum import discounted_sum


def _own_share(like: Float[Array, " time"], discount: float) -> Float[Array, " time"]:
    """What a period takes from its filtered posterior; the rest comes from the period after."""
    return jnp.full_like(like, 1 - discount).at[-1].set(1)


def smooth(
    filtered: Filtered, discounts: Discounts
) -> tuple[Float[Array, "state time"], Float[Array, "state time"], Float[Array, " time"]]:
    """Given all the data: θ's mean and standard deviation, and v's harmonic mean.

        smoothed[t] = (1 − δ) m[t] + δ smoothed[t + 1]

    m is the `filtered` mean, and δ the state's of the `discounts` that it was filtered with. The
    standard deviation is that at v's harmonic mean.
    """
    state, volatility = discounts
    share = _own_share(filtered.dof, state)[None]
    precision = filtered.dof / filtered.squares * _own_share(filtered.dof, volatility)
    variance = 1 / discounted_sum(precision, volatility, backward=True)
    size, length = filtered.mean.shape
    units = jnp.broadcast_to(jnp.eye(size, dtype=share.dtype)[..., None], (size, size, length))
    spread = (jax.vmap(lambda unit: cholesky.whiten(filtered.factor, unit))(units) ** 2).sum(1)
    spread = discounted_sum(share * variance[None] * spread, state**2, backward=True)
    return discounted_sum(share * filtered.mean, state, backward=True), jnp.sqrt(spread), variance


def shock_shapes(dof: Float[Array, " time"], discounts: Discounts) -> Float[Array, " time"]:
    """The shapes of the gamma shocks to 1 / v: (1 − β) `dof` / 2, and dof / 2 at the end.

    `dof` is the filtered one, and β the volatility's of the `discounts`. The shocks' rate is
    `Filtered.squares` / 2.
    """
    return _own_share(dof, discounts.volatility) * dof / 2


def sample_precisions(shocks: Float[Array, " time"], discounts: Discounts) -> Float[Array, " time"]:
    """A path of 1 / v, from gamma `shocks` as `shock_shapes` describes them.

        1 / v[t] = β / v[t + 1] + shocks[t]

    β is the volatility's of the `discounts`.
    """
    return discounted_sum(shocks, discounts.volatility, backward=True)


def sample_states(
    filtered: Filtered,
    precision: Float[Array, " time"],
    normals: Float[Array, "state time"],
    discounts: Discounts,
) -> Float[Array, "state time"]:
    """A path of θ given a path of the `precision` 1 / v, from standard `normals`.

        θ[t] = (1 − δ) m[t] + δ θ[t + 1] + noise

    m is the `filtered` mean, δ the state's of the `discounts`, and the noise's variance (1 − δ)
    times the filtered one.
    """
    share = _own_share(precision, discounts.state)
    noise = cholesky.colour(filtered.factor, normals) * jnp.sqrt(share / precision)[None]
    return discounted_sum(share[None] * filtered.mean + noise, discounts.state, backward=True)
