"""A mixture of many components as one of few."""

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int

from jaxnow.kernels.density import student_t
from jaxnow.kernels.density.mixture import Predictive, mean, typical_width
from jaxnow.kernels.tuning.sums import bin_sums

COMPONENTS = 256


def merge(density: Predictive, size: int = COMPONENTS) -> Predictive:
    """One forecast's `density` with at most `size` components, and the same mean and variance.

    Components are binned by location, log scale and 1 / dof over their whole range, so the far, the
    wide and the heavy ones, which make the tails, keep bins of their own. The derivative holds each
    component in its bin.
    """
    if density.loc.shape[-1] <= size:
        return density
    used = density.weight != 0  # a NaN weight stays in, and shows
    loc, scale = jnp.where(used, density.loc, 0), jnp.where(used, density.scale, 0)
    density = Predictive(density.weight, loc, scale, jnp.where(used, density.dof, jnp.inf))
    centre = mean(density)
    width = jnp.maximum(typical_width(density), jnp.finfo(loc.dtype).tiny ** 0.5)
    log_scale = jnp.log(jnp.maximum(scale / width, 0.05))
    heaviness = 1 / density.dof
    layers = _count(heaviness, used, 0.08, min(3, int(size**0.5)))
    rows = _count(log_scale, used, 0.15, int(size**0.5) // layers)
    columns = size // (layers * rows)
    place = jnp.arcsinh((loc - centre) / (2 * width))
    bins = _bin(heaviness, used, layers) * rows + _bin(log_scale, used, rows)
    bins = bins * columns + _bin(place, used, columns)

    def average(values: Float[Array, " component"]) -> Float[Array, " size"]:
        return bin_sums(density.weight * values, bins, size) / safe_weight

    def inflation(dof: Array) -> Array:
        return student_t.variance(jnp.maximum(dof, 2.05))

    weight = bin_sums(density.weight, bins, size)
    safe_weight = jnp.where(weight > 0, weight, 1)
    merged_loc = centre + average(loc - centre)
    dof = 1 / average(heaviness)
    total = average(scale**2 * inflation(density.dof) + (loc - merged_loc[bins]) ** 2)
    return Predictive(weight, merged_loc, jnp.sqrt(total / inflation(dof)), dof)


def _count(values: Float[Array, " component"], used: Array, step: float, most: ArrayLike) -> Array:
    extent = values.max(where=used, initial=-jnp.inf) - values.min(where=used, initial=jnp.inf)
    return jnp.clip(jnp.ceil(extent / step), 1, jnp.asarray(most, values.dtype)).astype(jnp.int32)


def _bin(values: Float[Array, " component"], used: Array, count: Array) -> Int[Array, " component"]:
    low = values.min(where=used, initial=jnp.inf)
    extent = values.max(where=used, initial=-jnp.inf) - low
    # The offset keeps a symmetric mixture's centre off a bin's edge.
    place = (values - low) / jnp.where(extent > 0, extent, 1) * (count.astype(values.dtype) - 0.01)
    return jnp.clip(place.astype(jnp.int32), 0, count - 1)
