"""Forward elimination of an AR(1) state's posterior precision, in the form for each back end.

For a persistence φ, the pivots and right-hand sides follow

    pivot[t] = 1 + φ² + extra[t] − φ² / pivot[t − 1]      (without the first φ² in the last period)
    side[t] = given[t] + φ side[t − 1] / pivot[t − 1]
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxnow.kernels.tuning import width
from jaxnow.kernels.tuning.sums import log_sum, sums


class Swept(NamedTuple):
    """`data` and `ones` are the right-hand sides for `weighted` and for `precision`."""

    inverse_pivot: Float[Array, "time *candidate"]
    data: Float[Array, "time *candidate"]
    ones: Float[Array, "time *candidate"]
    # Sums over time, with σ² for `step_variance`.
    information: Float[Array, "*candidate"]  # of precision − σ² ones² / pivot
    score: Float[Array, "*candidate"]  # of weighted − σ² ones data / pivot
    fit: Float[Array, "*candidate"]  # of σ² data² / pivot − log pivot


def swept(
    persistence: Float[Array, " candidate"],
    step_variance: Float[Array, " candidate"],
    precision: Float[Array, " time"],
    weighted: Float[Array, " time"],
    stationary: bool,
) -> Swept:
    """The elimination for `extra` = `step_variance` × `precision`.

    The state starts from its stationary law, as if after a pivot of 1, or else one step from zero.
    """
    followed = jnp.ones_like(precision).at[-1].set(0)
    form = _by_blocks if width.is_wide() else _in_turn
    return form(persistence, step_variance, (weighted, precision, followed), stationary)


def _in_turn(persistence: Array, step_variance: Array, rows: tuple, stationary: bool) -> Swept:
    """XLA compiles a small loop as a whole, which is ten times as fast.

    One stacked carry would not be vectorised, and before jax 0.12 three are too many to be small.
    """

    def forward(last: tuple[Array, Array], row: Array) -> tuple[tuple, tuple]:
        given, precision, followed = row[:2], row[1], row[2]
        factor = persistence * last[0]
        pivot = 1 + persistence * (followed * persistence - factor) + step_variance * precision
        new = 1 / pivot, given[:, None] + factor[None] * last[1]
        return new, new

    zeros = jnp.zeros((2, persistence.size), persistence.dtype)
    inverse, sides = lax.scan(forward, (zeros[0] + float(stationary), zeros), jnp.stack(rows, 1))[1]
    data, ones = sides[:, 0], sides[:, 1]
    pairs = sums(*(a * b * inverse for a, b in ((ones, ones), (ones, data), (data, data))))
    ones_ones, ones_data, data_data = (step_variance * pair for pair in pairs)
    totals = rows[1].sum() - ones_ones, rows[0].sum() - ones_data, data_data + log_sum(inverse)
    return Swept(inverse, data, ones, *totals)


def _by_blocks(persistence: Array, step_variance: Array, rows: tuple, stationary: bool) -> Swept:
    """Three launches: what each block does, the state before each block, and then every period's.

    With pivot − φ² = n / d and side = s / d, a period maps (n, d, s) linearly. On (n, d) the map's
    entries are positive, so nothing cancels.
    """
    count = len(rows[0])
    size = width.block_size(count)
    blocks = -(-count // size)
    weighted, precision, followed = (
        jnp.pad(row, (0, blocks * size - count)).reshape(blocks, size, 1) for row in rows
    )
    slope, variance = persistence[None, None], step_variance[None, None]
    # Any multiple of a state is the same state. This one keeps a block within float32's range.
    scale = lax.rsqrt(1 + 9 * variance)

    def advance(state: tuple[Array, ...], step: int) -> tuple[Array, ...]:
        n, d, data, ones = state
        value, weight = (x[:, step, None] for x in (weighted, precision))
        pivot = n + slope**2 * d
        new: tuple[Array, ...] = (n + variance * weight * pivot, pivot)
        new += (slope * data + value * pivot, slope * ones + weight * pivot)
        return tuple(scale * part for part in new)

    # The images of (1, 0, 0) and (0, 1, 0). That of (0, 0, 1) is a multiple of itself.
    one = jnp.ones((blocks, 1, slope.size), slope.dtype)
    zero = jnp.zeros_like(one)
    of_n: tuple[Array, ...] = (one, zero, zero, zero)
    of_d: tuple[Array, ...] = (zero, one, zero, zero)
    for step in range(size):
        of_n, of_d = advance(of_n, step), advance(of_d, step)
    factor = 1 / (of_n[0] + of_d[1])
    maps = [factor * entry for entry in (*of_n, *of_d, (slope * scale) ** size)]

    def cross(block: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        entries = [lax.dynamic_slice_in_dim(entry, block, 1) for entry in maps]
        new = [entries[i] * state[0] + entries[4 + i] * state[1] for i in range(4)]
        new[2:] = (new[i] + entries[8] * state[i] for i in (2, 3))
        if blocks > size:  # over many blocks the state would leave the range of the floats
            new = [part / new[1] for part in new]
        return width.select(
            jnp.arange(blocks, dtype=block.dtype)[:, None, None] > block, tuple(new), state
        )

    first = (one * (1 - slope) * (1 + slope), one) if stationary else (one, zero)
    state = lax.fori_loop(0, blocks - 1, cross, (*first, zero, zero), unroll=size)
    places = jnp.arange(size)[None, :, None]
    for step in range(size):
        state = width.select(places >= step, advance(state, step), state)
    n, d, data, ones = state
    parts = (d / (n + followed * slope**2 * d), data / d, ones / d)
    inverse, data, ones = lax.optimization_barrier(
        tuple(part.reshape(-1, slope.size)[:count] for part in parts)
    )
    lever = step_variance[None] * inverse
    information = rows[1][:, None] - lever * ones**2
    score = rows[0][:, None] - lever * ones * data
    return Swept(inverse, data, ones, *sums(information, score, lever * data**2 + jnp.log(inverse)))
