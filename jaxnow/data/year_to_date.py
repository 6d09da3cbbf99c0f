"""Series that cumulate within each year: how to tell one, and its periods' own values."""

import numpy as np

from jaxnow.data import transforms
from jaxnow.data.periods import MONTHS, PER_YEAR, Frequency
from jaxnow.data.source import Values, finite

FREQUENCIES = ("M", "Q")
_USUALLY = 0.9


def undone(frequency: Frequency, levels: Values, first_month: int) -> Values:
    """Each sum less the one before it in its year. Where that is missing, there is no value."""
    before = transforms.earlier(frequency, *levels)
    opens = _place(frequency, levels.periods, first_month) == 0
    return finite(levels.periods, levels.values - np.where(opens, 0, before))


def first_month(frequency: Frequency, levels: Values, named: bool) -> int | None:
    """The month in which its sums start anew, if it rises through each year and then falls back.

    One that is `named` as such may be a balance, which need not rise.
    """
    if frequency not in FREQUENCIES:
        return None
    periods, values = levels.where(levels.values != 0)
    sizes = np.abs(values) if named else values
    for month in range(1, 13, MONTHS[frequency]):
        opens = np.diff(periods - _place(frequency, periods, month)) > 0
        if opens.sum() < 2 or opens.all():
            continue
        ratios = sizes[1:] / sizes[:-1]
        falls = (ratios[opens] > 0) & (ratios[opens] < 0.45)
        rises = ratios[~opens] > 1
        if named and falls.mean() > 0.5 and rises.mean() > 0.5:
            return month
        if min(falls.mean(), rises.mean()) >= _USUALLY:
            return month
    return None


def _place(frequency: Frequency, periods: np.ndarray, first_month: int) -> np.ndarray:
    """Of each period in its year, from 0."""
    return (periods - (first_month - 1) // MONTHS[frequency]) % PER_YEAR[frequency]
