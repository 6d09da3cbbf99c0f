"""A VAR's companion matrix, and its largest root."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Scalar

_SQUARINGS = 26


def companion(slopes: Float[Array, "variable lag*variable"], depth: int) -> Float[Array, "n n"]:
    """A VAR's transition, for a state that holds `depth` periods."""
    count = len(slopes)
    shift = jnp.eye(depth * count, k=-count, dtype=slopes.dtype)
    return shift.at[:count, : slopes.shape[1]].set(slopes)


def spectral_radius(slopes: Float[Array, "variable lag*variable"]) -> Scalar:
    """A VAR's largest root, by repeated squaring, since `eigvals` runs on a CPU alone."""

    def square(matrix: Array, _: None) -> tuple[Array, Scalar]:
        norm = jnp.maximum(jnp.abs(matrix).max(), jnp.finfo(matrix.dtype).tiny)
        return (matrix / norm) @ (matrix / norm), jnp.log(norm)

    logs = lax.scan(square, companion(slopes, slopes.shape[1] // len(slopes)), length=_SQUARINGS)[1]
    return jnp.exp(logs @ 0.5 ** jnp.arange(_SQUARINGS, dtype=slopes.dtype))
