"""The transforms, FRED-MD's codes for them, and their inverses. Results are fractions."""

from typing import Literal

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxnow.data.periods import MONTHS, PER_YEAR, Frequency

Transform = Literal[
    "level", "diff", "diff2", "log", "dlog", "dlog2", "pct", "dpct", "yoy", "saar", "log_square"
]

FRED_CODES: dict[int, Transform] = {
    1: "level",
    2: "diff",
    3: "diff2",
    4: "log",
    5: "dlog",
    6: "dlog2",
    7: "dpct",
}
NEEDS_POSITIVE = frozenset({"log", "dlog", "dlog2", "saar", "log_square"})
NEEDS_NONZERO = frozenset({"pct", "dpct", "yoy"})
UNIT_FREE = frozenset({"dlog", "dlog2", "pct", "dpct", "yoy", "saar", "log_square"})
GROWTH = ("dlog", "pct", "saar")  # on the period before
_DIFFERENCES = {"diff": 1, "diff2": 2, "dlog": 1, "dlog2": 2, "dpct": 1, "log_square": 1}


def reach(transform: Transform, frequency: Frequency) -> int:
    """How many earlier values, at most, one transformed value draws on."""
    if transform == "yoy":
        return 366 if frequency == "D" else PER_YEAR[frequency]
    return _DIFFERENCES.get(transform, 0) + (transform in ("pct", "dpct", "saar"))


def unfit(transform: Transform, levels: Float[np.ndarray, " time"]) -> Bool[np.ndarray, " time"]:
    """The levels that this transform cannot take."""
    if transform in NEEDS_POSITIVE:
        return levels <= 0
    return (levels == 0) & (transform in NEEDS_NONZERO)


def earlier(
    frequency: Frequency,
    periods: Int[np.ndarray, " time"],
    values: Float[np.ndarray, "*draw time"],
    year: bool = False,
) -> Float[np.ndarray, "*draw time"]:
    """Each value's predecessor, or the value a year before; NaN where there is none.

    Daily data steps over trading days, all other data on the calendar. A week's date may slip by
    three days, as it does around holidays.
    """
    if frequency in MONTHS:
        latest, slack = periods - (lag := PER_YEAR[frequency] if year else 1), 0
        if len(periods) > lag and periods[-1] - periods[0] < len(periods):  # there is no gap
            shifted = np.full(values.shape, np.nan)
            shifted[..., lag:] = values[..., :-lag]
            return shifted
    elif frequency == "W":
        latest, slack = periods - (364 if year else 7) + 3, 6
    else:
        latest, slack = (periods - 365, 6) if year else (periods - 1, np.iinfo(np.int32).max)
    index = np.searchsorted(periods, latest, "right") - 1
    found = (index >= 0) & (latest - periods[index] <= slack)
    return np.where(found, values[..., index], np.nan)


def apply(
    transform: Transform,
    frequency: Frequency,
    periods: Int[np.ndarray, " time"],
    levels: Float[np.ndarray, "*draw time"],
    cumulate: int = 1,
) -> Float[np.ndarray, "*draw time"]:
    """Transform levels, then sum the last `cumulate` results. What is undefined is not finite."""
    with np.errstate(all="ignore"):
        values = np.log(levels) if "log" in transform else levels
        if transform in NEEDS_NONZERO or transform == "saar":
            ratio = levels / earlier(frequency, periods, levels, year=transform == "yoy")
            values = (ratio ** PER_YEAR[frequency] if transform == "saar" else ratio) - 1
        for _ in range(_DIFFERENCES.get(transform, 0)):
            values = values - earlier(frequency, periods, values)
        if transform == "log_square":
            values = np.log(values**2)
        total = values
        for _ in range(cumulate - 1):
            values = earlier(frequency, periods, values)
            total = total + values
    return total


def restore(
    transform: Transform,
    frequency: Frequency,
    levels: Float[np.ndarray, " time"],
    values: Float[np.ndarray, "*draw time"],
) -> Float[np.ndarray, "*draw time"]:
    """Fill the NaNs in consecutive `levels` from transformed `values` for the same periods."""
    year = PER_YEAR[frequency]
    lead = max(year, 2)
    filled = np.full((*values.shape[:-1], lead + len(levels)), np.nan)
    filled[..., lead:] = levels
    steps = {
        "level": lambda x, one, two, annual: x,
        "diff": lambda x, one, two, annual: one + x,
        "diff2": lambda x, one, two, annual: 2 * one - two + x,
        "log": lambda x, one, two, annual: np.exp(x),
        "dlog": lambda x, one, two, annual: one * np.exp(x),
        "dlog2": lambda x, one, two, annual: one**2 / two * np.exp(x),
        "pct": lambda x, one, two, annual: one * (1 + x),
        "dpct": lambda x, one, two, annual: one * (one / two + x),
        "yoy": lambda x, one, two, annual: annual * (1 + x),
        "saar": lambda x, one, two, annual: one * (1 + x) ** (1 / year),
        "log_square": lambda x, one, two, annual: np.nan * x,  # the sign is lost
    }
    with np.errstate(all="ignore"):
        for time in np.flatnonzero(np.isnan(levels)):
            past = (filled[..., lead + time - back] for back in (1, 2, year))
            filled[..., lead + time] = steps[transform](values[..., time], *past)
    return filled[..., lead:]
