"""Dense BFGS as an optax transformation.

With a dozen parameters the whole inverse Hessian costs less than L-BFGS's two loops, forgets
nothing, and can start from a model's information matrix.
"""

from typing import TYPE_CHECKING, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

if TYPE_CHECKING:
    import optax

_LEAST_CURVATURE = 0.2


class BfgsState(NamedTuple):
    inverse_hessian: Float[Array, "parameter parameter"]
    point: Float[Array, " parameter"]
    gradient: Float[Array, " parameter"]
    slope: Float[Array, ""]  # gᵀHg, which is twice the gain that a full step expects


def scale_by_bfgs(
    inverse_hessian: Float[Array, "parameter parameter"],
) -> "optax.GradientTransformation":
    """Multiply gradients of a loss by the BFGS inverse Hessian, which starts as given.

    It expects each step to be a multiple of its last output. A parameter whose row and column are
    zero, and whose gradient is given as zero, stays fixed.
    """

    def init(point: Array) -> BfgsState:
        zeros = jnp.zeros_like(point)
        return BfgsState(inverse_hessian, point, zeros, jnp.zeros((), point.dtype))

    def update(gradient: Array, state: BfgsState, point: Array) -> tuple[Array, BfgsState]:
        inverse, step = state.inverse_hessian, point - state.point
        change = gradient - state.gradient
        descent, curvature = -(step * state.gradient).sum(), (step * change).sum()
        moved = descent > 0
        # Powell's damping keeps the matrix positive, and lengthens steps where the loss is concave.
        length = descent / jnp.where(moved, state.slope, 1)
        expected = length * descent
        flat = moved & (curvature < _LEAST_CURVATURE * expected)
        share = (1 - _LEAST_CURVATURE) * expected / jnp.where(flat, expected - curvature, 1)
        share = jnp.where(flat, share, 1)
        change = share * change - (1 - share) * length * state.gradient
        curvature = share * curvature + (1 - share) * expected
        rate = jnp.where(moved, 1 / jnp.where(moved, curvature, 1), 0)
        image = (inverse * change[None]).sum(1)
        half = rate * ((1 + rate * (change * image).sum()) / 2 * step - image)
        inverse = inverse + half[:, None] * step[None] + step[:, None] * half[None]
        direction = (inverse * gradient[None]).sum(1)
        slope = (gradient * direction).sum()
        return direction, BfgsState(inverse, point, gradient, slope)

    import optax  # only a search pays for the import

    return optax.GradientTransformation(init, update)
