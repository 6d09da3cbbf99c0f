"""A series' usual level and spread, and the values that lie far outside them."""

import numpy as np
from jaxtyping import Bool, Float

_FAR = 2.5  # interdecile ranges from the median: 6.4 standard deviations of a Gaussian
_RUN = 4  # values in a row that make a new level


def column_quantiles(
    values: Float[np.ndarray, "time *column"], levels: list[float]
) -> Float[np.ndarray, "level *column"]:
    """As `np.nanquantile` over time, whose loop over columns is too slow for a large panel."""
    ordered = np.array(values.reshape(len(values), -1).T, order="C")
    ordered.sort()
    place = np.multiply.outer(levels, np.maximum((ordered == ordered).sum(1) - 1, 0))
    below, above = (
        ordered[np.arange(len(ordered)), end(place).astype(int)] for end in (np.floor, np.ceil)
    )
    return (below + (above - below) * (place % 1)).reshape(len(levels), *values.shape[1:])


def is_outlier(values: Float[np.ndarray, "time *column"]) -> Bool[np.ndarray, "time *column"]:
    """Values more than 2.5 interdecile ranges from their column's median. NaN is no outlier.

    A lasting move is a new level, not an outlier: a value stands if it is one of four in a row on
    the same side of the median, none of which is less than half as far out.
    """
    if not len(values):
        return np.zeros(values.shape, bool)
    low, middle, high = column_quantiles(values, [0.1, 0.5, 0.9])
    distances = (values - middle).T
    far = (np.abs(distances.T) > np.where(high > low, _FAR * (high - low), np.inf)).T
    if far.any():
        far[far] = ~_lasting(distances, far)
    return far.T


def _lasting(
    distances: Float[np.ndarray, "*column time"], far: Bool[np.ndarray, "*column time"]
) -> Bool[np.ndarray, " far"]:
    """Which of the `far` distances from the median belong to a run of others like them."""
    ends = np.zeros((*distances.shape[:-1], _RUN))  # which keep the columns' runs apart
    line, flags = (np.concatenate([ends, part, ends], -1).ravel() for part in (distances, far))
    seen = line == line
    line, places = line[seen], np.flatnonzero(flags[seen])
    runs = line[places[:, None, None] + np.subtract.outer(np.arange(_RUN), np.arange(_RUN))]
    nearest = np.maximum(runs.min(2), -runs.max(2))  # negative if the signs differ
    return np.abs(line[places]) <= 2 * nearest.max(1)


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
    left_out = np.isnan(values) | is_outlier(values) if robust else np.isnan(values)
    count = len(values) - left_out.sum(0)
    centre = np.where(left_out, 0, values).sum(0) / count
    spread = np.sqrt((np.where(left_out, 0, values - centre) ** 2).sum(0) / count)
    return centre, np.where(spread > 0, spread, 1.0)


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
