"""One series of any frequency, standardised and ready to be cut into lags on given days."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxnow.data import Observed, Snapshot
from jaxnow.data import periods as calendar
from jaxnow.data.periods import MONTHS, Frequency
from jaxnow.kernels.sample.scales import centre_and_spread, without_outliers

_LONGEST_HOLIDAY = 7  # days between trading days; markets shut from 11 to 16 September 2001
_MONTH_END = 31
_APART = 2**24  # more days than the calendar has


class Lead(NamedTuple):
    """Where an indicator is cut: on `day` of the month `months` after the period's last month."""

    months: int
    day: int = _MONTH_END

    def cutoff(self, frequency: Frequency, periods: Int[np.ndarray, " row"]) -> np.ndarray:
        """Several leads' months and days may be columns, for a row of days each."""
        month = (periods + 1) * MONTHS[frequency] - 1 + self.months
        start, end = calendar.first_day("M", month), calendar.last_day("M", month)
        return np.minimum(start + self.day - 1, end)


@dataclass(frozen=True, eq=False)
class Track:
    """A standardised series with a slot for each value that is due, NaN where it is missing."""

    days: Int[np.ndarray, " slot"]
    values: Float[np.ndarray, " slot"]

    @classmethod
    def of(cls, series: Observed, values: np.ndarray, through: int) -> "Track":
        """`values` stand in for the series' own. The slots reach at least to the day `through`."""
        frequency, periods = series.frequency, series.periods
        if frequency in MONTHS:
            last = max(series.last, calendar.period_of(frequency, through))
            dense = np.full(last - series.first + 1, np.nan)
            dense[periods - series.first] = values
            return cls(calendar.last_day(frequency, np.arange(series.first, last + 1)), dense)
        ends = np.append(periods[1:], through + 1 + 3 * (frequency == "W"))
        holes = np.flatnonzero(ends - periods > _LONGEST_HOLIDAY + 3 * (frequency == "W"))
        due = [_due(series, periods[hole], ends[hole]) for hole in holes]
        where = np.repeat(holes + 1, [len(days) for days in due])
        extra = np.concatenate([periods[:0], *due])
        return cls(np.insert(periods, where, extra), np.insert(values, where, np.nan))

    def lags(self, cutoffs: Int[np.ndarray, " row"], count: int) -> Float[np.ndarray, "row lag"]:
        """The last `count` slots on or before each day, newest first."""
        newest = np.searchsorted(self.days, cutoffs, side="right") - 1
        slots = np.maximum(newest[:, None] - np.arange(count)[None], -1)
        return np.append(self.values, np.nan)[slots]

    def filled(self, persistence: float) -> "Track":
        """Each gap holds the AR(1) forecast from the value before it."""
        slots = np.arange(len(self.values))
        if not (gaps := np.isnan(self.values)).any():
            return self
        before = np.maximum.accumulate(np.where(gaps, 0, slots))
        return Track(
            self.days, np.nan_to_num(self.values[before]) * persistence ** (slots - before)
        )


class Tracks:
    """Several series end to end, so that one search finds the lags of them all."""

    def __init__(self, given: Sequence[Track], filled: Sequence[Track], most: int) -> None:
        """`filled` are the `given` ones without gaps. Each is led by `most` slots of no value."""
        self._offsets = _APART * np.arange(len(given))[:, None]
        early, blank = np.full(most, -_APART // 2), np.zeros(most)
        self._days = np.concatenate(
            [days + _APART * place for place, one in enumerate(given) for days in (early, one.days)]
        )
        values = np.concatenate([part for one in filled for part in (blank, one.values)])
        self._windows = np.lib.stride_tricks.sliding_window_view(values, most)[:, ::-1]
        gaps = np.isnan(
            np.concatenate([part for one in given for part in (blank + np.nan, one.values)])
        )
        self._gaps = np.append(0, np.cumsum(gaps))

    def lags(
        self, cutoffs: Int[np.ndarray, "series row"], counts: Int[np.ndarray, " series"]
    ) -> tuple[Float[np.ndarray, "series row lag"], Bool[np.ndarray, "series row"]]:
        """The last `counts` values on or before each day, newest first, and if none was a gap."""
        ends, most = (
            self._days.searchsorted(cutoffs + self._offsets, "right"),
            self._windows.shape[1],
        )
        lags = self._windows[ends - most]
        if (counts < most).any():
            lags = np.where(np.arange(most) < counts[:, None, None], lags, 0)
        return lags, self._gaps[ends] == self._gaps[ends - counts[:, None]]


@dataclass(frozen=True, eq=False)
class Aligned:
    """One series, ready to be cut into lags."""

    series: Observed  # as seen at the origin
    centre: float
    spread: float
    given: Track  # the training data; `sample` may lack its outliers
    sample: Track
    sample_filled: Track
    current: Track
    current_filled: Track

    @classmethod
    def of(cls, snapshot: Snapshot, name: str, through: int, robust: bool) -> "Aligned":
        training, seen = snapshot.training[name], snapshot[name]
        return cls(
            seen, *seen.once(_tracked, None if training is seen else training, through, robust)
        )

    def lead(self, frequency: Frequency, period: int, most: int | None = None) -> Lead:
        """The ragged edge, from the data alone: a day without a new value does not move it.

        It stops at the period's end, or after the period's first `most` months.
        """
        series, width = self.series, MONTHS[frequency]
        day = int(calendar.last_day(series.frequency, series.last))
        month = int(calendar.month_of(day))
        lead = Lead(month - ((period + 1) * width - 1))
        if series.frequency not in MONTHS:
            following = _due(series, day, day + 14)[0]
            if calendar.month_of(following) == month:
                # Other months' weeks end up to three days to either side.
                slack = 3 * (series.frequency == "W")
                lead = Lead(lead.months, day - int(calendar.first_day("M", month)) + 1 + slack)
        return min(lead, Lead(0 if most is None else min(most - width, 0)))


def _tracked(
    seen: Observed, training: Observed | None, through: int, robust: bool
) -> tuple[Any, ...]:
    """The fields of `Aligned` after its series, which all targets and models share."""
    training = training if training is not None else seen
    centre, spread = map(float, centre_and_spread(training.values, robust))
    sample = given = Track.of(training, (training.values - centre) / spread, through)
    if robust:
        values = without_outliers(training.values)
        sample = Track.of(training, (values - centre) / spread, through)
    persistence = _persistence(sample.values)
    filled = sample.filled(persistence)
    current = given
    if seen is not training:
        current = Track.of(seen, (seen.values - centre) / spread, through)
    current_filled = filled if current is sample else current.filled(persistence)
    return centre, spread, given, sample, filled, current, current_filled


def _due(series: Observed, after: int, before: int) -> Int[np.ndarray, " day"]:
    """The days strictly between two on which a daily or weekly series should have a value."""
    if series.frequency == "W":
        return np.arange(after + 7, before - 3, 7)
    days = np.arange(after + 1, before)
    every_day = np.mean((series.periods[-250:] + 3) % 7 >= 5) > 0.2
    return days if every_day else days[(days + 3) % 7 < 5]


def _persistence(values: Float[np.ndarray, " slot"]) -> float:
    """The first autocorrelation of a centred series, within [0, 1]."""
    values = np.where(np.isnan(values), 0, values)
    return min(max(float(values[1:] @ values[:-1] / max(values @ values, 1e-300)), 0.0), 1.0)
