"""Which series can serve at an origin, and on what scale."""

from collections.abc import Iterable

import numpy as np
from jaxtyping import Float

from jaxnow.data import Observed, Snapshot
from jaxnow.data import periods as calendar
from jaxnow.data.periods import LEAST_VALUES
from jaxnow.data.proposals import is_constant
from jaxnow.models.base import CannotForecast, Request

GAPPY = "masked: it has gaps or starts late"
_STALE_DAYS = {"D": 366, "W": 366, "M": 366, "Q": 550, "A": 1100}


def indicator_names(indicators: Iterable[str], snapshot: Snapshot, request: Request) -> list[str]:
    """The indicators in canonical order, with "*" spelt out, and without the targets."""
    names = set(indicators)
    return sorted((set(snapshot) if "*" in names else names) - set(request.targets))


def require_target(target: Observed, least: int | None = None) -> None:
    """Raise `CannotForecast` unless a model can be estimated on this target."""
    least = max(least or 0, LEAST_VALUES[target.frequency])
    if len(target) < least:
        raise CannotForecast(
            f"the target '{target.name}' is too short: it has {len(target)} values in the sample "
            f"and {least} are needed. Supply more history, widen the sample or use fewer lags"
        )
    if is_constant(target.values):
        raise CannotForecast(
            f"the target '{target.name}' is constant in the sample. Check its transform"
        )


def unusable(sample: Observed, current: Observed, target: Observed) -> str | None:
    """Why an indicator is left out, or None. `sample` and `target` come from the training data."""
    if not len(current.levels.periods):
        return "absent"
    start, end = (calendar.last_day(target.frequency, p) for p in (target.first - 1, target.last))
    days = calendar.last_day(sample.frequency, sample.periods)
    values = sample.values[(days > start) & (days <= end)]
    if len(values) < LEAST_VALUES[sample.frequency] or not len(current):
        return "too short"
    if is_constant(values):
        return "constant"
    if end - calendar.last_day(current.frequency, current.last) > _STALE_DAYS[current.frequency]:
        return "stale"
    return None


def screen(
    snapshot: Snapshot, names: Iterable[str], target: str
) -> tuple[list[str], dict[str, str]]:
    """The indicators that can be used, and the reason for each that cannot."""
    training = snapshot.training
    reasons = {name: unusable(training[name], snapshot[name], training[target]) for name in names}
    left_out = {name: f"left out: {reason}" for name, reason in reasons.items() if reason}
    return [name for name in reasons if name not in left_out], left_out


def centre_and_spread(
    values: Float[np.ndarray, "time ..."], robust: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """Mean and standard deviation over time, past NaNs; if `robust`, past outliers as well."""
    if robust:
        values = without_outliers(values)
    spread = np.nanstd(values, axis=0)
    return np.nanmean(values, axis=0), np.where(spread > 0, spread, 1.0)


def without_outliers(values: Float[np.ndarray, "time ..."]) -> Float[np.ndarray, "time ..."]:
    """NaN in place of values more than 2.5 interdecile ranges (6.4 sd) from the median."""
    if not len(values):
        return values
    # np.nanquantile loops over the columns, which would dominate a large panel's preparation.
    ordered = np.sort(values, axis=0)
    last = np.maximum((~np.isnan(values)).sum(0) - 1, 0)
    place = np.multiply.outer([0.1, 0.5, 0.9], last)
    below, above = (
        np.take_along_axis(ordered, end(place).astype(int), 0) for end in (np.floor, np.ceil)
    )
    low, middle, high = below + (above - below) * (place % 1)
    return np.where((np.abs(values - middle) > 2.5 * (high - low)) & (high > low), np.nan, values)


def fit_ar1(table: Float[np.ndarray, "period column"]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each column's mean, and its AR(1) residual standard deviation and slope."""
    paired = np.isfinite(table[1:] + table[:-1])
    count = np.maximum(paired.sum(0), 3)
    x, y = (np.where(paired, part, 0) for part in (table[:-1], table[1:]))
    centre = y.sum(0) / count
    x, y = np.where(paired, x - x.sum(0) / count, 0), np.where(paired, y - centre, 0)
    slope = (x * y).sum(0) / np.maximum((x**2).sum(0), np.finfo(float).tiny)
    variance = ((y - slope * x) ** 2).sum(0) / (count - 2)
    variance = np.maximum(variance, 1e-8 * (y**2).sum(0) / count)
    return centre, np.where(variance > 0, np.sqrt(variance), 1.0), slope
