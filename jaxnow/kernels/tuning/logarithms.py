"""Sums of logarithms. In float64 a CPU takes each logarithm by a slow call of its own."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

_FACTORS = 8


@jax.custom_jvp
def log_sum(values: Float[Array, "term *batch"]) -> Float[Array, "*batch"]:
    """Over the first axis. In float64 the values must lie within 1e±38."""
    if values.dtype != jnp.float64:
        return jnp.log(values).sum(0)
    widths = [(0, -len(values) % _FACTORS)] + [(0, 0)] * (values.ndim - 1)
    groups = jnp.pad(values, widths, constant_values=1).reshape(_FACTORS, -1, *values.shape[1:])
    return jnp.log(groups.prod(0)).sum(0)


@log_sum.defjvp
def _(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    return log_sum(*primals), (tangents[0] / primals[0]).sum(0)
