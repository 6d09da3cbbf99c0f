"""Overrelaxation of a length: a jump to the far side of its distribution."""

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float


def reflected_chi_square(
    squares: Float[Array, "..."],
    dof: Float[Array, "..."],
    correlation: ArrayLike,
    normal: Float[Array, "..."],
    uniform: Float[Array, "..."],
) -> Float[Array, "..."]:
    """A move that keeps the χ² law, and has about this `correlation` with the old value.

    The cube root of χ² / ν is all but normal (Wilson and Hilferty, 1931), so it takes Adler's
    (1981) autoregressive step. A Metropolis test makes that exact.
    """
    variance = 2 / (9 * dof)
    centre, old = 1 - variance, jnp.cbrt(squares / dof)
    new = centre + correlation * (old - centre) + jnp.sqrt((1 - correlation**2) * variance) * normal

    def log_weight(root: Array) -> Array:
        density = (1.5 * dof - 1) * jnp.log(root) - dof * (root**3 - 1) / 2
        return density + (root - centre) ** 2 / (2 * variance)

    return jnp.where(jnp.log(uniform) < log_weight(new) - log_weight(old), dof * new**3, squares)
