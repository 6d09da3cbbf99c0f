"""Indicators as months: weeks and days averaged, with a month that has begun carried to its end."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxnow.data import Observed
from jaxnow.data import periods as calendar
from jaxnow.data.periods import MONTHS
from jaxnow.data.source import Values

_RECENT = {"W": 4, "D": 20}  # values in about a month


class Monthly(NamedTuple):
    series: Observed
    open_share: float  # of the last value's variance that is still unknown; 0 if it is whole


def monthly(seen: Observed) -> Monthly:
    """A series at most monthly, whose last month may be one that is known only in part."""
    whole = seen.coarsened("M")
    if seen.frequency in MONTHS or not len(whole):
        return Monthly(whole, 0.0)
    days, levels = seen.levels
    month = int(calendar.month_of(days[-1]))
    if month <= whole.levels.periods[-1]:
        return Monthly(whole, 0.0)
    first, last = calendar.first_day("M", month), calendar.last_day("M", month)
    so_far = levels[days >= first]
    left = (last - days[-1]) // 7 if seen.frequency == "W" else last - days[-1]
    rest = left / (left + len(so_far) if seen.frequency == "W" else last - first + 1)
    level = (1 - rest) * so_far.mean() + rest * _carried(levels, _RECENT[seen.frequency])
    longer = Values(np.append(whole.levels.periods, month), np.append(whole.levels.values, level))
    # A random walk leaves rest³ / 2 of the variance, and noise rest / 2.
    return Monthly(replace(whole, levels=longer), max(0.6 * float(rest) ** 2, 1e-4))


def _carried(levels: Float[np.ndarray, " time"], recent: int) -> float:
    """The level to expect for the rest of a month.

    It lies between the last value, as for a price, and the mean of the `recent` ones, as for a
    noisy count: where the series' own past puts it.
    """
    levels, half = levels[-60 * recent :], recent // 2
    if len(levels) < 3 * recent:
        return float(levels[-1])
    total = np.cumsum(np.append(0, levels - levels[-1]))
    mean = (total[recent:] - total[:-recent]) / recent
    coming = (total[recent + half :] - total[recent:-half]) / half - mean[:-half]
    gap = levels[recent - 1 :] - levels[-1] - mean
    square = gap[:-half] @ gap[:-half]
    lasting = np.clip(gap[:-half] @ coming / square, 0, 1) if square > 0 else 1.0
    return float(levels[-1] - (1 - lasting) * gap[-1])
