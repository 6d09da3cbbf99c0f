"""Forward elimination of an AR(1) state's posterior precision, in the form for each back end.

For a persistence φ, the pivots and right-hand sides follow

    pivot[t] = 1 + φ² + extra[t] − φ² / pivot[t − 1]      (without the first φ² in the last period)
    side[t] = given[t] + φ side[t − 1] / pivot[t − 1]
"""

from typing import Any

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxnow.kernels.tuning import width


def swept(
    persistence: Float[Array, " candidate"],
    step_variance: Float[Array, " candidate"],
    precision: Float[Array, " time"],
    weighted: Float[Array, " time"],
    stationary: bool,
) -> Float[Array, "time 3 candidate"]:
    """The inverse pivots for `extra` = `step_variance` × `precision`, and two right-hand sides.

    Those are for `weighted` and for `precision`. The state starts from its stationary law, as if
    after a pivot of 1, or else one step from zero.
    """
    followed = jnp.ones_like(precision).at[-1].set(0)
    form = _by_doubling if width.is_wide() else _in_turn
    return form(persistence, step_variance, (weighted, precision, followed), stationary)


def _in_turn(persistence: Array, step_variance: Array, rows: tuple, stationary: bool) -> Array:
    """With one small carry XLA compiles the loop as a whole, which is ten times as fast."""

    def forward(last: Array, row: tuple[Array, ...]) -> tuple[Array, Array]:
        weighted, precision, followed = row
        factor = persistence * last[0]
        pivot = 1 + persistence * (followed * persistence - factor) + step_variance * precision
        new = jnp.stack([1 / pivot, weighted + factor * last[1], precision + factor * last[2]])
        return new, new

    start = jnp.zeros((3, persistence.size), persistence.dtype).at[0].set(stationary)
    return lax.scan(forward, start, rows)[1]


def _by_doubling(persistence: Array, step_variance: Array, rows: tuple, stationary: bool) -> Array:
    """The filtered precision q = pivot − φ² follows q′ = ((1 + extra) q + extra φ²) / (q + φ²).

    Such maps compose as 2 × 2 matrices, whose entries here are positive, so that nothing cancels.
    """
    weighted, precision, followed = (row[:, None] for row in rows)
    extra, square = precision * step_variance[None], persistence[None] ** 2
    one = jnp.ones_like(extra)

    def join(early: Any, late: Any) -> Any:
        (a, b, c, d), (e, f, g, h) = late, early
        entries = (a * e + b * g, a * f + b * h, c * e + d * g, c * f + d * h)
        scale = 1 / (entries[0] + entries[3])
        return tuple(scale * entry for entry in entries)

    a, b, c, d = width.prefixes(join, (1 + extra, extra * square, one, one * square), unroll=True)
    first = ((1 - persistence) * (1 + persistence))[None]
    filtered = (a * first + b) / (c * first + d) if stationary else a / c
    inverse = 1 / (filtered + followed * square)[:, None]
    sides = jnp.stack([weighted * one, precision * one], axis=1)
    sides = width.recurrence(persistence[None, None] * jnp.roll(inverse, 1, 0), sides)
    return jnp.concatenate([inverse, sides], axis=1)
