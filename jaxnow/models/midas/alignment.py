"""Indicators of any frequency, lined up with a target on the real calendar.

A forecast sees each indicator up to its own ragged edge. That edge, relative to the period
forecast, is the indicator's `Lead`. Every row of the sample is cut at the same place relative to
its own period, and lags count back from there over the days or weeks that exist.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxnow.data import Observed, Snapshot
from jaxnow.data import periods as calendar
from jaxnow.data.periods import PER_YEAR, Frequency
from jaxnow.kernels import midas
from jaxnow.kernels.midas.bases import Basis
from jaxnow.models.base import CannotForecast, Request
from jaxnow.models.midas.tracks import Aligned, Lead, Tracks
from jaxnow.models.padding import ladder, pad
from jaxnow.models.reasons import GAPPY, Reason
from jaxnow.models.screening import require_target, screen

_LEAST_ROWS = 8


def per_period(indicator: Frequency, target: Frequency) -> int:
    """An indicator's usual number of values in one period of the target: 21 days in a month."""
    return max(round(PER_YEAR[indicator] / PER_YEAR[target]), 1)


def most_lags(lags: Any, snapshot: Snapshot, request: Request, periods: int = 1) -> int:
    """Of any series, under a `lags` key whose default covers so many target periods."""
    if isinstance(lags, int):
        return lags
    low, table = snapshot[request.targets[0]].frequency, dict(lags or ())
    frequencies = {seen.frequency for seen in snapshot.series.values()}
    return max(table.get(high, periods * per_period(high, low)) for high in frequencies)


def design_floats(snapshot: Snapshot, request: Request, lags: int, basis: bool = False) -> int:
    """The lags of every series for each cell, their working copies, and a square `basis` each."""
    rows = ladder(len(snapshot[request.targets[0]]), rungs=2)
    return len(snapshot) * lags * (rows * (len(request.cells) + 3) + basis * lags)


class Rows(NamedTuple):
    """A sample: consecutive periods, oldest first, then padding. Lags run newest first."""

    y: Float[np.ndarray, " row"]
    own: Float[np.ndarray, "row ar_lag"]
    x: Float[np.ndarray, "row indicator lag"]
    mask: Bool[np.ndarray, " row"]  # the rows to learn from; all others hold zeros
    active: Bool[np.ndarray, " indicator"]  # an indicator that is left out holds zeros
    counts: Int[np.ndarray, " indicator"]  # each indicator's own number of lags; zeros follow
    length: Int[np.ndarray, ""]  # the rows before the padding


class Row(NamedTuple):
    """The regressors of the period to forecast."""

    own: Float[np.ndarray, " ar_lag"]
    x: Float[np.ndarray, "indicator lag"]
    ahead: Int[np.ndarray, ""]  # periods since the sample's last row
    period: Int[np.ndarray, ""]


@dataclass(frozen=True, eq=False)
class Design:
    """The direct regression for one period of the target."""

    sample: Rows
    query: Row
    first: int  # the periods of the sample's first and last rows
    last: int
    distance: int  # the newest own lag is this many periods before the period explained
    leads: dict[str, Lead]
    left_out: dict[str, Reason]


@dataclass(frozen=True, eq=False)
class Alignment:
    """A target and its indicators at one origin, standardised on the training data.

    Gaps: a row whose target or own lags are missing is masked. An indicator's gap, or a gap in the
    query's own lags, holds the series' AR(1) forecast, and the time before it starts its mean.
    If `robust`, outliers among the sample's regressors count as gaps, because fat tails do not
    guard against leverage. The values explained, and the query, keep theirs.
    """

    target: Aligned
    training: Observed
    names: tuple[str, ...]
    indicators: dict[str, Aligned]  # those that are not left out
    counts: tuple[int, ...]
    per_period: tuple[int, ...]
    ar_lags: int
    size: int
    left_out: dict[str, Reason]

    @classmethod
    def of(
        cls,
        snapshot: Snapshot,
        target: str,
        names: Iterable[str],
        *,
        lags: int | Mapping[str, int] | Callable[[int], int] = lambda per_period: per_period,
        ar_lags: int = 1,
        robust: bool = False,
        least: int = 64,
        rungs: int = 2,
    ) -> "Alignment":
        """`lags` is a number, one for each name, or a function of the values in a target period.

        Rows are padded to the ladder of `least` and `rungs`, by the target's length alone.
        """
        names, training = tuple(names), snapshot.training[target]
        require_target(training, ar_lags + _LEAST_ROWS)
        usable, left_out = screen(snapshot, names, target)
        through = int(calendar.last_day(training.frequency, training.last))
        widths = tuple(per_period(snapshot[name].frequency, training.frequency) for name in names)
        if isinstance(lags, Mapping):
            counts = tuple(lags[name] for name in names)
        else:
            counts = tuple(lags(width) if callable(lags) else lags for width in widths)
        return cls(
            Aligned.of(snapshot, target, through, robust),
            training,
            names,
            {name: Aligned.of(snapshot, name, through, robust) for name in usable},
            counts,
            widths,
            ar_lags,
            ladder(training.last - training.first + 1, least, rungs),
            left_out,
        )

    def bases(self, scheme: Basis, degree: int = 3) -> Float[np.ndarray, "indicator lag term"]:
        """Each indicator's basis, padded with zeros. Apply it as "ril,ilt->rit"."""
        pairs = list(zip(self.counts, self.per_period, strict=True))
        made = {pair: midas.basis(scheme, pair[0], degree, pair[1]) for pair in set(pairs)}
        terms = max((matrix.shape[1] for matrix in made.values()), default=1)
        stacked = np.zeros((len(pairs), max(self.counts, default=1), terms))
        for slab, pair in zip(stacked, pairs, strict=True):
            slab[: pair[0], : made[pair].shape[1]] = made[pair]
        return stacked

    def design(self, period: int, leads: int | None = None) -> Design:
        """Sample and query for a period. `leads` caps the months of it that indicators may show."""
        target, frequency = self.target, self.training.frequency
        first, last = self.training.first, self.training.last
        periods = np.arange(first, last + 1)
        distance = max(period - target.series.last, 1)
        y = (self.training.window(first, last) - target.centre) / target.spread
        own = target.sample.lags(calendar.last_day(frequency, periods - distance), self.ar_lags)
        edge = calendar.last_day(frequency, np.array([period - distance]))
        notes = dict(self.left_out)
        if np.isnan(target.current.lags(edge, self.ar_lags)).any():
            notes[self.training.name] = Reason.masked("a gap among its latest values was filled")

        cuts = {name: one.lead(frequency, period, leads) for name, one in self.indicators.items()}
        x, whole = self.lagged(cuts, periods)
        latest, complete = self.lagged(cuts, np.array([period]), current=True)
        for name in (name for name, rows in complete.items() if not rows[0]):
            notes[name] = Reason.masked("a gap among its latest values was filled")

        mask = ~np.isnan(y) & ~np.isnan(own).any(1)
        needed, own_rows = self.ar_lags + _LEAST_ROWS, mask.sum()
        mask &= periods >= self._start(periods, cuts, notes)
        if mask.sum() < needed:
            cause = f"the target '{self.training.name}' is too short"
            if own_rows >= needed:
                late = min(cuts, key=lambda name: (whole[name].argmax(), name))
                cause = f"the indicator '{late}' starts too late"
            raise CannotForecast(
                f"{cause}: {mask.sum()} periods are left after lags, and {needed} are needed. "
                "Supply more history or use fewer lags"
            )
        for name in (name for name, rows in whole.items() if not rows[mask].all()):
            notes.setdefault(name, GAPPY)
        start = int(mask.argmax())

        def rows(array: np.ndarray) -> np.ndarray:
            return pad(np.where(mask, array.T, 0).T[start:], self.size)

        sample = Rows(
            rows(y),
            rows(own),
            rows(x),
            pad(mask[start:], self.size),
            np.array([name in self.indicators for name in self.names], bool),
            np.array(self.counts, int),
            np.asarray(len(periods) - start),
        )
        query = Row(
            np.nan_to_num(target.current_filled.lags(edge, self.ar_lags)[0]),
            latest[0],
            np.asarray(max(period - periods[-1], 1)),
            np.asarray(period),
        )
        return Design(sample, query, int(periods[start]), int(periods[-1]), distance, cuts, notes)

    def seen(self, period: int) -> dict[tuple[str, int], float]:
        """What the forecast of a period sees, by series and lag, in the series' own units."""
        query, target = self.design(period).query, self.target
        seen = {target.series.name: target.centre + target.spread * query.own}
        for name, lags, count in zip(self.names, query.x, self.counts, strict=True):
            if one := self.indicators.get(name):
                seen[name] = one.centre + one.spread * lags[:count]
        return {(name, lag): value for name, lags in seen.items() for lag, value in enumerate(lags)}

    def lagged(
        self, leads: Mapping[str, Lead], periods: Int[np.ndarray, " row"], current: bool = False
    ) -> tuple[Float[np.ndarray, "row indicator lag"], dict[str, Bool[np.ndarray, " row"]]]:
        """Indicators' lags in the training or the current data, and which rows had no gap."""
        x = np.zeros((len(periods), len(self.names), max(self.counts, default=1)))
        if not self.indicators:
            return x, {}
        used = [name in self.indicators for name in self.names]
        cuts: Any = np.array([leads[name] for name in self.indicators]).T[..., None]
        cutoffs = Lead(*cuts).cutoff(self.training.frequency, periods)
        lags, whole = self._tracks[current].lags(cutoffs, np.array(self.counts)[used])
        x[:, used] = lags.swapaxes(0, 1)
        return x, dict(zip(self.indicators, whole, strict=True))

    @cached_property
    def _tracks(self) -> tuple[Tracks, Tracks]:
        """Of the training data, and of the current."""
        each, most = self.indicators.values(), max(self.counts)
        training = Tracks([one.given for one in each], [one.sample_filled for one in each], most)
        if all(one.current_filled is one.sample_filled for one in each):
            return training, training
        return training, Tracks(
            [one.current for one in each], [one.current_filled for one in each], most
        )

    def _start(self, periods: np.ndarray, cuts: dict[str, Lead], notes: dict[str, Reason]) -> int:
        """The first period for which the indicators that start with the target have all lags.

        If they all start later, the earliest sets the start, and `notes` says so.
        """
        if not self.indicators:
            return int(periods[0])
        frequency, counts = self.training.frequency, dict(zip(self.names, self.counts, strict=True))
        starts = {name: one.sample.days[0] for name, one in self.indicators.items()}
        on_time = calendar.last_day(frequency, periods[0] + 1)
        late = min(starts.values()) > on_time
        start, cutoff = 0, cache(lambda lead: lead.cutoff(frequency, periods))
        for name in (n for n, day in starts.items() if day <= max(on_time, min(starts.values()))):
            days, cutoffs = self.indicators[name].sample.days, cutoff(cuts[name])
            enough = days[counts[name] - 1] if counts[name] <= len(days) else calendar.LATEST
            start = max(start, int(cutoffs.searchsorted(enough)))
            if late:
                notes[name] = Reason.masked("it starts late, and the sample starts with it")
        return int(periods[0]) + start
