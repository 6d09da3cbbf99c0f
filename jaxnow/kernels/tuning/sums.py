"""Sums over time in the form that suits each back end."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxnow.kernels.tuning import width

_FACTORS = 8


def sums(*terms: Float[Array, "term *batch"]) -> tuple[Float[Array, "*batch"], ...]:
    """Each array's sum over its first axis, in one pass that stores none of them."""
    if width.is_wide():  # one launch, which computes the terms too
        return tuple(jnp.stack(terms).sum(1))
    zeros = tuple(jnp.zeros((), term.dtype) for term in terms)
    return jax.lax.reduce(terms, zeros, lambda a, b: tuple(map(jnp.add, a, b)), (0,))


def bin_sums(
    values: Float[Array, " term"], bins: Int[Array, " term"], size: int
) -> Float[Array, " size"]:
    """Each bin's total. A GPU would scatter the terms in an order that differs from run to run."""
    if not width.is_wide():
        return jax.ops.segment_sum(values, bins, size)
    return jnp.where(jnp.arange(size)[:, None] == bins[None], values[None], 0).sum(1)


@jax.custom_jvp
def log_sum(values: Float[Array, "term *batch"]) -> Float[Array, "*batch"]:
    """The sum of logarithms over the first axis. In float64 the values must lie within 1e±38.

    There a CPU takes each logarithm by a slow call of its own, so values are multiplied first.
    """
    if values.dtype != jnp.float64:
        return jnp.log(values).sum(0)
    widths = [(0, -len(values) % _FACTORS)] + [(0, 0)] * (values.ndim - 1)
    groups = jnp.pad(values, widths, constant_values=1).reshape(_FACTORS, -1, *values.shape[1:])
    return jnp.log(groups.prod(0)).sum(0)


@log_sum.defjvp
def _(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    return log_sum(*primals), (tangents[0] / primals[0]).sum(0)
