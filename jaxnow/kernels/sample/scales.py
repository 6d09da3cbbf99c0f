"""A series' usual level and spread, and the values that lie far outside them."""

import numpy as np
from jaxtyping import Bool, Float
from numpy.lib.stride_tricks import sliding_window_view

_FAR = 2.5  # interdecile ranges from the median: 6.4 standard deviations of a Gaussian
_RUN = 4  # values in a row that make a new level


def column_quantiles(
    values: Float[np.ndarray, "time *column"], levels: list[float]
) -> Float[np.ndarray, "level *column"]:
    """As `np.nanquantile` over time, whose loop over columns is too slow for a large panel."""
    ordered = np.sort(values, axis=0)
    place = np.multiply.outer(levels, np.maximum((~np.isnan(values)).sum(0) - 1, 0))
    below, above = (
        np.take_along_axis(ordered, end(place).astype(int), 0) for end in (np.floor, np.ceil)
    )
    return below + (above - below) * (place % 1)


def is_outlier(values: Float[np.ndarray, "time *column"]) -> Bool[np.ndarray, "time *column"]:
    """Values more than 2.5 interdecile ranges from their column's median. NaN is no outlier.

    A lasting move is a new level, not an outlier: a value stands if it is one of four in a row on
    the same side of the median, none of which is less than half as far out.
    """
    if not len(values):
        return np.zeros(values.shape, bool)
    low, middle, high = column_quantiles(values, [0.1, 0.5, 0.9])
    far = (np.abs(values - middle) > _FAR * (high - low)) & (high > low)
    flags, distances = (table.reshape(len(values), -1) for table in (far, values - middle))
    for column in np.flatnonzero(flags.any(0)):
        seen = ~np.isnan(distances[:, column])
        flags[seen, column] &= ~_lasting(distances[seen, column])
    return flags.reshape(values.shape)


def _lasting(distances: Float[np.ndarray, " time"]) -> Bool[np.ndarray, " time"]:
    """Which distances from the median belong to a run of others like them."""
    runs = sliding_window_view(np.pad(distances, _RUN - 1), _RUN)
    nearest = np.maximum(np.maximum(runs.min(1), -runs.max(1)), 0)  # 0 if the signs differ
    return np.abs(distances) <= 2 * sliding_window_view(nearest, _RUN).max(1)


def ends_at_a_new_level(values: Float[np.ndarray, " time"]) -> bool:
    """Whether the last values, four or more, are a lasting move away from all those before them."""
    half = len(values) // 2
    # The series' first half is a cheap stand-in for "before", and rules out nearly every series.
    if half < 2 * _RUN or not _all_beyond(values[-_RUN:], values[:half]):
        return False
    return any(_all_beyond(values[-count:], values[:-count]) for count in range(_RUN, half + 1))


def _all_beyond(run: Float[np.ndarray, " run"], past: Float[np.ndarray, " time"]) -> bool:
    """Whether a run is typically an outlier of the past, and at least half of one throughout."""
    low, middle, high = column_quantiles(past, [0.1, 0.5, 0.9])
    distances, limit = (run - middle) * np.sign(run[-1] - middle), _FAR * (high - low)
    return bool(0 < limit < 2 * distances.min() and np.median(distances) > limit)


def without_outliers(
    values: Float[np.ndarray, "time *column"],
) -> Float[np.ndarray, "time *column"]:
    """The values with NaN in place of each outlier."""
    return np.where(is_outlier(values), np.nan, values)


def centre_and_spread(
    values: Float[np.ndarray, "time *column"], robust: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """Mean and standard deviation over time, past NaNs; if `robust`, past outliers as well."""
    values = without_outliers(values) if robust else values
    spread = np.nanstd(values, axis=0)
    return np.nanmean(values, axis=0), np.where(spread > 0, spread, 1.0)


def fit_ar1(
    values: Float[np.ndarray, "time *column"], robust: bool = False
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each column's mean, and the residual standard deviation and slope of its AR(1).

    This is the scale of a series' shocks, on which Minnesota priors rest. For a persistent series
    it is far below `centre_and_spread`'s.
    """
    values = without_outliers(values) if robust else values
    paired = np.isfinite(values[1:] + values[:-1])
    count = np.maximum(paired.sum(0), 3)
    x, y = (np.where(paired, part, 0) for part in (values[:-1], values[1:]))
    centre = y.sum(0) / count
    x, y = np.where(paired, x - x.sum(0) / count, 0), np.where(paired, y - centre, 0)
    slope = (x * y).sum(0) / np.maximum((x**2).sum(0), np.finfo(float).tiny)
    variance = ((y - slope * x) ** 2).sum(0) / (count - 2)
    variance = np.maximum(variance, 1e-8 * (y**2).sum(0) / count)
    return centre, np.where(variance > 0, np.sqrt(variance), 1.0)[()], slope
