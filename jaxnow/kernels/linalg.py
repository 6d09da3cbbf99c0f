"""An autoregression's powers, companion and largest root, and the library to compute in."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int, Scalar

_SQUARINGS = 26


def library(*parts: Any) -> Any:
    """NumPy if no array is JAX's. One run of a small kernel takes far less than compiling it."""
    return jnp if any(isinstance(part, jax.Array) for part in jax.tree.leaves(parts)) else np


def power(slope: Float[Array, "..."], periods: Int[Array, "..."]) -> Float[Array, "..."]:
    """What is left after some periods, with a finite derivative where the slope is zero."""
    return jnp.where(periods > 0, slope ** jnp.maximum(periods, 1).astype(slope.dtype), 1)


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
