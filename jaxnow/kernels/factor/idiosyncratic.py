"""Independent AR(1) terms that are seen exactly, in some periods."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxnow.kernels.tuning import width

Table = Float[Array, "time series"]


def one_step(
    persistence: Float[Array, " series"], variances: Table, seen: Bool[Array, "time series"]
) -> tuple[Table, Table]:
    """Each term's slope on its last seen value, and its variance given that value."""

    def step(state: tuple[Array, Array], row: tuple[Array, Array]) -> tuple[tuple, tuple]:
        decay, variance = persistence * state[0], persistence**2 * state[1] + row[0]
        return (jnp.where(row[1], 1, decay), jnp.where(row[1], 0, variance)), (decay, variance)

    stationary = variances[0] / (1 - persistence**2)
    if not width.is_wide():
        return lax.scan(step, (jnp.zeros_like(stationary), stationary), (variances, seen))[1]
    after, slope = jnp.pad(seen[:-1], ((1, 0), (0, 0))), persistence[None]
    carried = jnp.where(after, 0, slope)
    decay = width.recurrence(carried, jnp.where(after, slope, 0))
    return decay, width.recurrence(carried**2, jnp.vstack([stationary, variances[1:]]))


def fill_gaps(
    persistence: Float[Array, " series"], variances: Table, terms: Table, normals: Table
) -> Table:
    """The terms, with a joint draw in place of the NaNs."""
    seen = ~jnp.isnan(terms)
    _, variance = one_step(persistence, variances, seen)
    shocks = jnp.sqrt(jnp.vstack([variance[:1], variances[1:]])) * normals

    def ahead(last: Array, row: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        free = persistence * last + row[0]
        return jnp.where(row[1], row[2], free), free

    def back(pull: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        pull = jnp.where(row[0], row[1], persistence * pull)
        return pull, pull

    zeros = jnp.zeros_like(persistence)
    free = lax.scan(ahead, zeros, (shocks, seen, terms))[1]
    pull = lax.scan(back, zeros, (seen, (terms - free) / variance), reverse=True)[1]
    return free + variance * pull


def spans(seen: Bool[Array, "time series"], reach: int = 0) -> Bool[Array, "time series"]:
    """The rows after a series' first value, and `reach` more before them, up to its last value."""
    rows = jnp.arange(len(seen))[:, None]
    first = jnp.where(seen, rows, len(seen)).min(0, keepdims=True)
    last = jnp.where(seen, rows, -1).max(0, keepdims=True)
    return (rows > jnp.maximum(first - reach, 0)) & (rows <= last)
