"""Variance multipliers for extreme periods, learnt from the cross-section of surprises.

When most series jump together, every shock of that period gets the same multiplier. The period
then weighs little in the estimates, yet the filter's gain stays high, so the jump moves the factors
and the nowcast in full. A series that jumps alone gets a multiplier of its own, and is discounted.
"""

import numpy as np
from jaxtyping import Float

from jaxnow.kernels.factor import Scales

_USUAL_COMMON = 2.5  # standard deviations that the upper quartile of surprises may reach
_USUAL_OWN = 5.0
_DECAY = 0.6  # the share of a common excess variance that is left a month later
_NORMAL_QUARTILE = 1.15
_NORMAL_DECILE = 1.645


def surprises(table: Float[np.ndarray, "time series"]) -> Float[np.ndarray, "time series"]:
    """The sizes of AR(1) errors, in robust standard deviations. The table is standardised."""
    calm = np.where(np.abs(table) < _USUAL_OWN, table, 0)
    slope = (calm[1:] * calm[:-1]).sum(0) / np.maximum((calm**2).sum(0), 1)
    errors = np.abs(table - slope * np.vstack([np.full_like(table[:1], np.nan), table[:-1]]))
    # The floor is for a series that seldom moves, such as a policy rate.
    usual = np.maximum(_quantile(errors.T, 0.9) / _NORMAL_DECILE, np.sqrt(1 - slope**2) / 2)
    return np.where(np.isnan(errors), np.abs(table), errors / usual)


def common_scale(
    sizes: Float[np.ndarray, "time series"], months: int
) -> Float[np.ndarray, " time"]:
    """The multiplier of every shock, in periods of so many months. It outlasts its cause."""
    level = np.nan_to_num(_quantile(sizes, 0.75)) / _NORMAL_QUARTILE
    excess = np.maximum(level**2 - _USUAL_COMMON**2, 0)
    for row in range(1, len(excess)):
        excess[row] = max(excess[row], _DECAY**months * excess[row - 1])
    return 1 + excess


def extreme_scales(
    fine: Float[np.ndarray, "time fine"],
    coarse: Float[np.ndarray, "time coarse"],
    weights: Float[np.ndarray, "coarse lag"],
    factors: int,
    months: int,
) -> Scales:
    sizes = surprises(fine)
    common = common_scale(sizes, months)[:, None]
    own = _excess(sizes**2 / common)
    # A value that is off by itself makes two large shocks: there, and back.
    own[1:] = np.maximum(own[1:], own[:-1])
    noise = np.zeros_like(coarse)
    for column, shares in enumerate(weights**2 / (weights**2).sum(1, keepdims=True)):
        usual = np.convolve(common[:, 0] - 1, shares)[: len(coarse)] + 1
        noise[:, column] = usual * _excess(coarse[:, column] ** 2 / usual)
    own = common * (1 + np.pad(own, ((0, 0), (0, coarse.shape[1]))))
    return Scales(np.tile(common, factors), own, noise)  # type: ignore[arg-type]


def _excess(squares: np.ndarray) -> np.ndarray:
    return np.maximum(np.nan_to_num(squares) - _USUAL_OWN**2, 0)


def _quantile(table: np.ndarray, level: float) -> np.ndarray:
    """Each row's value at or below a quantile, past NaNs, so that one of a few cannot set it."""
    rank = (level * np.maximum((~np.isnan(table)).sum(1) - 1, 0)).astype(int)
    return np.take_along_axis(np.sort(table, axis=1), rank[:, None], axis=1)[:, 0]
