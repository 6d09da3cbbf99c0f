"""A mixed-frequency panel, and the parameters of a factor model for it.

Series at the model's own frequency are *fine*; those that aggregate it are *coarse*. Wherever both
share an axis, the fine ones come first.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Array, Bool, Float, Int


class Parameters(NamedTuple):
    """Series = loadings · factors + an AR(1) term of their own. The factors follow a VAR."""

    loadings: Float[Array, "series factor"]
    transition: Float[Array, "factor lagged"]  # all factors at lag one, then at lag two, and so on
    impact: Float[Array, "factor factor"]  # a square root of the covariance of the factors' shocks
    persistence: Float[Array, " series"]  # of the idiosyncratic terms
    variance: Float[Array, " series"]  # of their shocks

    @property
    def lags(self) -> int:
        return self.transition.shape[1] // len(self.transition)


class Structure(NamedTuple):
    """A trend is a factor that follows a random walk. The first factor is never one."""

    loads: Bool[Array, "series factor"]  # which loadings are not zero
    linked: Bool[Array, "factor factor"]  # which factors share a VAR; a trend shares none
    trend_sd: Float[Array, " factor"]  # of a trend's steps, and 0 for other factors
    read: Int[Array, " read"]  # the factors on which a fine series loads

    @property
    def trends(self) -> Bool[Array, " factor"]:
        return self.trend_sd > 0


class Scales(NamedTuple):
    """What multiplies the variance of each shock in each period."""

    factor: Float[Array, "time factor"]
    own: Float[Array, "time series"]
    noise: Float[Array, "time coarse"]  # the variance of an error added to a coarse value


class Panel(NamedTuple):
    """Values, with NaN where one is missing, and where each fine value's predecessor lies.

    Given its predecessor, a fine value depends only on the factors now and then. So the state
    needs no idiosyncratic term for it, only the factors of that earlier period, its *anchor*. These
    are among the state's lags or, across a long gap, in a slot that holds them until the gap ends.
    """

    fine: Float[Array, "time fine"]
    coarse: Float[Array, "time coarse"]  # in the last row of their periods
    weights: Float[Array, "coarse lag"]
    earlier: Float[Array, "time fine"]  # the last value before this row, or 0
    anchor: Int[Array, "time fine"]  # which of the row's anchors is that value's period
    places: Int[Array, "time anchor"]  # the lag that holds each anchor; slots follow the lags
    capture: Bool[Array, "time slot"]  # whether a slot takes over the oldest lag in this row
    length: Int[Array, ""]  # the rows up to the last value


def memory(lags: int, weights: Array | np.ndarray) -> int:
    """How many periods of factors the state holds."""
    return max(lags + 1, weights.shape[1])


def triangular_weights(periods: int) -> Float[np.ndarray, " lag"]:
    """The growth of a total in those of its parts, in NumPy (Mariano and Murasawa, 2003).

    The total covers so many `periods`. The weights sum to one, so that all rates are in the same
    units: 1, 2, 3, 2, 1 over 9 for a quarter.
    """
    flat = np.full(periods, 1 / periods)
    return np.convolve(flat, flat)


def panel_of(fine: np.ndarray, coarse: np.ndarray, weights: np.ndarray, lags: int) -> Panel:
    """Lay out a panel in NumPy, for factors whose VAR has so many `lags`.

    `fine` and `coarse` are standardised tables with the same rows, and NaN where a value is
    missing. A coarse value stands in the last row of its period: coarse[t] = Σ `weights`[k]
    latent[t − k]. The panel's shapes depend on its gaps, but take few values.
    """
    rows, depth = np.arange(len(fine))[:, None], memory(lags, weights)
    seen = ~np.isnan(fine)
    latest = np.maximum.accumulate(np.where(seen, rows, -1), axis=0)
    before = np.vstack([np.full_like(latest[:1], -1), latest[:-1]])
    earlier = np.where(before >= 0, np.take_along_axis(fine, before, axis=0), 0)
    linked = seen & (before >= 0)
    place = np.where(linked, rows - before, 0)

    far = place >= depth
    anchors, ends = before[far], np.broadcast_to(rows, fine.shape)[far]
    slots, busy_until, captures = np.zeros(len(anchors), int), np.full(len(anchors), -1), []
    for period in np.unique(anchors):
        slot = int(np.argmax(busy_until < period + depth))
        busy_until[slot], slots[anchors == period] = ends[anchors == period].max(), slot
        captures.append((period + depth, slot))
    place[far] = depth + slots
    capture = np.zeros((len(fine), _power_of_two(int((busy_until >= 0).sum()))), bool)
    for row, slot in captures:
        capture[row, slot] = True

    used = np.zeros((len(fine), depth + capture.shape[1]), bool)
    np.put_along_axis(used, place, True, axis=1)
    used[:, 0] = False
    count = min(_power_of_two(max(int(used.sum(1).max()), 1)), used.shape[1] - 1)
    anchor = np.maximum(np.take_along_axis(used.cumsum(1), place, axis=1) - 1, 0)
    places = np.argsort(~used, axis=1, kind="stable")[:, :count]
    length = np.max(rows[:, 0] + 1, where=seen.any(1) | ~np.isnan(coarse).all(1), initial=0)
    return Panel._make((fine, coarse, weights, earlier, anchor, places, capture, np.array(length)))


def plain_scales(fine: np.ndarray, coarse: np.ndarray, factors: int) -> Scales:
    """Scales that change nothing, in NumPy: each factor on a variance = 1, and no added errors.

    They suit a model of the `fine` and `coarse` tables with so many `factors`.
    """
    series = fine.shape[1] + coarse.shape[1]
    ones = [np.ones((len(fine), count), fine.dtype) for count in (factors, series)]
    return Scales._make([*ones, np.zeros(coarse.shape, fine.dtype)])


def _power_of_two(count: int) -> int:
    return count and 1 << (count - 1).bit_length()
