"""A total that is linked once a year, as arithmetic on levels. Arrays cover whole years.

With a base that is last December, or the mean of last year,

    total[t] / its base = Σ weight[k, this year] × level[k, t] / its base
"""

from typing import Literal

import numpy as np
from jaxtyping import Float

Link = Literal["december", "annual_overlap"]
Table = Float[np.ndarray, "component time"]


def bases(link: Link, year: int, levels: Float[np.ndarray, "*row time"]) -> np.ndarray:
    """What each year hands on to the next, with `year` periods in a year."""
    years = levels.reshape(*levels.shape[:-1], -1, year)
    return years[..., -1] if link == "december" else years.mean(-1)


def contributions(
    link: Link, year: int, weights: Table, levels: Table, total: Float[np.ndarray, " time"]
) -> tuple[Table, Table]:
    """What each component adds to the total's growth, and the share by which its own counts.

    The total is carried on by the components wherever it is NaN. Summed in the total's level over
    twelve months, these are Ribe's contributions to a yearly rate.
    """
    total = total.copy()
    for time in np.flatnonzero(np.isnan(total)):
        if time and np.isfinite(total[time - 1]):
            added = _contributions(link, year, weights, levels, total)[0]
            total[time] = total[time - 1] * (1 + added[:, time].sum())
    return _contributions(link, year, weights, levels, total)


def _contributions(
    link: Link, year: int, weights: Table, levels: Table, total: Float[np.ndarray, " time"]
) -> tuple[Table, Table]:
    base, whole = (np.repeat(_before(bases(link, year, x)), year, -1) for x in (levels, total))
    price, last = weights * whole / base, _before(levels)
    added = price * (levels - last)
    if link == "annual_overlap":
        # New prices revalue what the last quarter held beyond its year's mean.
        added[:, ::year] += ((price - _before(price)) * (last - base))[:, ::year]
    return added / _before(total), price * last / _before(total)


def _before(values: Float[np.ndarray, "*row time"]) -> Float[np.ndarray, "*row time"]:
    return np.concatenate([np.full_like(values[..., :1], np.nan), values[..., :-1]], -1)
