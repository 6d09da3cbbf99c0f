"""From months to the target's periods, by the arithmetic of the levels."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int


class Layout(NamedTuple):
    """What the columns of a monthly panel hold. A slower series sits in its periods' last months.

    A value `z` of a compounding series stands for the growth rate `rate * (z + offset)`.
    """

    stride: Int[Array, " series"]  # the months in one of its periods
    change: Bool[Array, " series"]  # whether its values are changes in a level
    rate: Float[Array, " series"]  # 0 unless the changes compound
    offset: Float[Array, " series"]
    simple: Bool[Array, " series"]  # whether growth is a ratio less one, and not its logarithm

    def since_due(self, first: Int[Array, ""], months: int) -> Int[Array, "month series"]:
        """Months since a period of each series ended, from month `first` (0 is a January) on."""
        return (first + 1 + jnp.arange(months, dtype=first.dtype))[:, None] % self.stride[None]


def aggregate(
    values: Float[Array, "period*width series"], first: Int[Array, ""], layout: Layout, width: int
) -> Float[Array, "period-1 series"]:
    """Each series over periods of `width` months, from the second period on.

    Changes become the change in the period's mean level, and growth rates the growth of that mean.
    Other values are averaged. A series slower than the periods gives its latest value.
    """
    months, count = values.shape
    since = layout.since_due(first, months)
    latest = jnp.maximum(jnp.arange(months, dtype=since.dtype)[:, None] - since, 0)
    slow = layout.stride > width
    held = jnp.take_along_axis(values, latest, 0).reshape(-1, width, count)
    due = ((since == 0) | slow[None]).reshape(-1, width, count)
    share = due / due.sum(1, keepdims=True).astype(values.dtype)

    # Levels count from the start of their own period, which keeps them small.
    rate = jnp.where(layout.rate == 0, 1, layout.rate)[None, None]
    growth = jnp.where(due, layout.rate[None, None] * (held + layout.offset[None, None]), 0)
    simple = layout.simple[None, None]
    growth = jnp.where(simple, jnp.log1p(jnp.maximum(growth, -0.999)), growth)
    compounds = layout.rate[None, None] != 0
    steps = jnp.where(compounds, growth, jnp.where(due, held, 0))
    levels = jnp.einsum("ab,pbs->pas", jnp.tri(width, dtype=values.dtype), steps)
    ratio = (share * jnp.expm1(jnp.where(compounds, levels, 0))).sum(1, keepdims=True)
    mean = jnp.where(compounds, jnp.log1p(ratio), (share * levels).sum(1, keepdims=True))
    change = levels[:-1, -1:] + mean[1:] - mean[:-1]
    change = jnp.where(simple, jnp.expm1(jnp.where(simple, change, 0)), change) / rate
    return jnp.where((layout.change & ~slow)[None], change[:, 0], (share * held).sum(1)[1:])
