"""From months to the target's periods, by the arithmetic of the levels."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, Int


class Layout(NamedTuple):
    """What the columns of a monthly panel hold. A slower series sits in its periods' last months.

    A value `z` of a compounding series stands for the growth rate `rate * (z + offset)`.
    """

    stride: Int[Array, " series"]  # the months in one of its periods
    change: Bool[Array, " series"]  # whether its values are changes in a level
    rate: Float[Array, " series"]  # 0 unless the changes compound
    offset: Float[Array, " series"]
    simple: Bool[Array, " series"]  # whether growth is a ratio less one, and not its logarithm

    def since_due(self, first: ArrayLike, months: int) -> Int[Array, "month series"]:
        """Months since a period of each series ended, from month `first` (0 is a January) on."""
        return (first + 1 + jnp.arange(months, dtype=self.stride.dtype))[:, None] % self.stride[
            None
        ]


def month_weights(
    age: Int[Array, "*month 1"], since_due: Int[Array, "*month series"], layout: Layout, width: int
) -> Float[Array, "*month series"]:
    """A value's weight in the aggregate of a period of `width` months that ends `age` months later.

    Changes get Mariano and Murasawa's (2003) triangle, which is exact unless they compound. Other
    values are averaged. A series that is slower than the periods gives its latest value.
    """
    stride, change = (jnp.broadcast_to(part, since_due.shape) for part in layout[:2])
    reach = age + stride
    triangle = jnp.maximum(jnp.minimum(reach, 2 * width - reach), 0)
    flat = jnp.where(age < jnp.maximum(stride, width), jnp.minimum(stride, width), 0)
    weight = jnp.where(change & (stride <= width), triangle, flat)
    return jnp.where((age >= 0) & (since_due == 0), weight, 0).astype(layout.rate.dtype) / width


def aggregate(
    values: Float[Array, "month series"], first: Int[ArrayLike, ""], layout: Layout, width: int
) -> Float[Array, "period series"]:
    """Monthly `values` over periods of `width` months, or NaN where one that is needed is.

    `first` is the first month, with 0 a January, and `layout` says what each series holds. Growth
    rates become the growth of the period's mean level. That is Mariano and Murasawa's (2003) sum of
    their logarithms, plus the change in the gap between the levels' arithmetic and geometric means.
    """
    (months, count), missing = values.shape, jnp.isnan(values)
    values = jnp.where(missing, 0, values)  # a NaN would reach the gradient
    since = layout.since_due(first, months)
    rate, offset, simple = (part[None] for part in layout[2:])
    compounds = (rate != 0) & (layout.stride <= width)[None]
    growth = rate * (values + offset)
    growth = jnp.where(simple, jnp.log1p(jnp.maximum(growth, -0.999)), growth)
    steps = jnp.where(compounds, growth, values)

    age = jnp.arange(max(2 * width - 1, 12), dtype=since.dtype)
    rows = jnp.arange(width - 1, months, width, dtype=since.dtype)[:, None] - age[None]
    since_rows = (first + 1 + rows)[..., None] % layout.stride[None, None]
    weights = month_weights(age[None, :, None], since_rows, layout, width)
    lacking = ((rows[..., None] < 0) | missing[jnp.maximum(rows, 0)]) & (weights > 0)
    linear = jnp.where(weights > 0, weights * steps[jnp.maximum(rows, 0)], 0).sum(1)

    # The gap does not depend on a period's first step, which may be missing.
    due = (since == 0).reshape(-1, width, count)
    later = (jnp.arange(width)[:, None] >= layout.stride[None])[None] & due & compounds[None]
    levels = jnp.cumsum(jnp.where(later, steps.reshape(due.shape), 0), 1)
    share = jnp.minimum(layout.stride, width).astype(values.dtype) / width
    share = jnp.where(due, share[None, None], 0)
    gap = jnp.log1p((share * jnp.expm1(levels)).sum(1)) - (share * levels).sum(1)
    exact = linear + gap - jnp.roll(gap, 1, 0)
    exact = jnp.where(simple, jnp.expm1(exact), exact) / jnp.where(compounds, rate, 1)
    return jnp.where(lacking.any(1), jnp.nan, jnp.where(compounds, exact, linear))
