"""The filter, and forecasts from it (West and Harrison, 1997, sections 6.3 and 10.8)."""

from typing import NamedTuple

import jax.numpy as jnp
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, ArrayLike, Float, Scalar

from jaxnow.kernels.tuning import unrolled_cholesky as cholesky
from jaxnow.kernels.tuning.running_sum import discounted_sum
from jaxnow.kernels.tuning.small_matrices import dot, safe_sqrt


class Discounts(NamedTuple):
    """Plain numbers, fixed when the function is traced. At 1, nothing moves."""

    state: float
    volatility: float


class Prior(NamedTuple):
    """θ | v ~ N(mean, v / precision), and 1 / v ~ Gamma(dof / 2, dof · variance / 2)."""

    mean: Float[Array, " state"]
    precision: Float[Array, " state"]
    dof: ArrayLike
    variance: ArrayLike


class Belief(NamedTuple):
    """One period's posterior: θ | v ~ N(mean, v (root root')⁻¹), and v as in `Prior`."""

    mean: Float[Array, "*draw state"]
    root: Float[Array, "*draw state state"]
    dof: Float[Array, "*draw"]
    variance: Float[Array, "*draw"]


class Filtered(NamedTuple):
    """Each period's posterior given the data up to it."""

    mean: Float[Array, "state time"]
    factor: cholesky.Factor
    dof: Float[Array, " time"]
    squares: Float[Array, " time"]  # dof times the estimate of v

    def at(self, time: Array | int) -> Belief:
        root, dof = cholesky.matrix_at(self.factor, time), self.dof[time]
        return Belief(self.mean[:, time], root, dof, self.squares[time] / dof)


def filter_(
    x: Float[Array, "state time"],
    y: Float[Array, " time"],
    weight: Float[Array, " time"],
    prior: Prior,
    discounts: Discounts,
    start: ArrayLike = 0,
) -> Filtered:
    """Each period's posterior in `y` = `x`′θ + e, where e has variance v / `weight`.

    From one period to the next, the `discounts` scale down the information on θ and on v (West and
    Harrison, 1997, sections 6.3 and 10.8). A period of weight 0 is a gap. The `prior` stands just
    before the period `start`; earlier ones are padding, of weight 0.
    """
    dtype = y.dtype
    age = jnp.maximum(jnp.arange(1, len(y) + 1) - start, 0).astype(dtype)

    def faded(discount: float) -> Array:
        # The floor keeps a coefficient that the data never touch from overflowing.
        return jnp.maximum(discount**age, 1e-12)

    root = safe_sqrt(weight)
    x = root[None] * x
    y = root * y - dot(prior.mean[:, None], x)
    products = jnp.concatenate([x * y[None], cholesky.lower_products(x)])
    shift, gram = jnp.split(discounted_sum(products, discounts.state), [len(x)])
    factor = cholesky.factorise(gram, prior.precision[:, None] * faded(discounts.state)[None])
    mean = cholesky.colour(factor, cholesky.whiten(factor, shift))
    # e² / q is the product of the residuals before and after the update; no sums cancel.
    before = jnp.pad(mean[:, :-1], ((0, 0), (1, 0)))
    surprise = jnp.abs((y - dot(x, before)) * (y - dot(x, mean)))
    kept = prior.dof * faded(discounts.volatility)
    dof = kept + discounted_sum((weight > 0).astype(dtype), discounts.volatility)
    squares = kept * prior.variance + discounted_sum(surprise, discounts.volatility)
    return Filtered(prior.mean[:, None] + mean, factor, dof, squares)


def forecast(
    belief: Belief, x: Float[Array, " state"], discounts: Discounts, ahead: ArrayLike = 1
) -> tuple[Scalar, Scalar, Scalar]:
    """The location, scale and degrees of freedom of y, so many periods `ahead` of a `belief`.

        location = x′m,  scale² = v (1 + x′Cx / δ^ahead),  dof = n β^ahead

    `x` holds the regressors, C is the inverse of the belief's root times its transpose, and δ and β
    are the `discounts`.
    """
    steps = jnp.asarray(ahead, x.dtype)
    leverage = jnp.sum(solve_triangular(belief.root, x, lower=True) ** 2)
    scale = jnp.sqrt(belief.variance * (1 + leverage / discounts.state**steps))
    return x @ belief.mean, scale, belief.dof * discounts.volatility**steps
