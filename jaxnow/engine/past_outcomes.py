"""Which earlier forecasts a model may learn from at an origin, and what came of them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from jaxtyping import Float, Int

from jaxnow.data import Observed, Snapshot
from jaxnow.data import periods as calendar
from jaxnow.data.dataset import Dataset
from jaxnow.data.outcomes import Release
from jaxnow.data.periods import LATEST, MONTHS
from jaxnow.data.transforms import UNIT_FREE
from jaxnow.models import Cell
from jaxnow.models.combining import Combination
from jaxnow.models.panel import MemberForecasts, Panel


@dataclass(frozen=True, eq=False)
class TrainingPeriods:
    """Earlier periods, the day on which each was forecast, and its outcome on today's base."""

    periods: Int[np.ndarray, " time"]
    days: Int[np.ndarray, " time"]
    outcomes: Float[np.ndarray, " time"]
    rebasing: list[tuple[float, float]] | None  # a shift and factor from each day's base to today's

    def panel(self, current: MemberForecasts, said: Callable[[int, int], MemberForecasts]) -> Panel:
        """`said(period, day)` gives the forecasts of a period that were made on a day."""
        past = tuple(map(said, self.periods.tolist(), self.days.tolist()))
        if self.rebasing:
            past = tuple(
                {name: one and one.moved(*change) for name, one in row.items()}
                for row, change in zip(past, self.rebasing, strict=True)
            )
        return Panel(current, self.periods, self.outcomes, past)


class PastOutcomes:
    def __init__(
        self,
        dataset: Dataset,
        actual: Release,
        before_release: tuple[str, ...] = (),
        horizons: tuple[int, ...] = (0,),
    ) -> None:
        self._horizons = horizons
        self._dataset, self._actual, self._before_release = dataset, actual, before_release
        self._seen = lru_cache(2048)(lambda name, day: dataset.series(name).at(day, LATEST))
        self._releases = lru_cache(None)(self._find_releases)

    def training_periods(
        self, model: Combination, snapshot: Snapshot, cell: Cell, today: int
    ) -> TrainingPeriods:
        """`today` is the real origin, which is later than the snapshot's in a replay.

        A period is forecast on the last day of the month that has the origin's position, or on
        the eve of its first release, should that come sooner. Its outcome is the release that is
        scored, where that is out, and else its value in the snapshot.
        """
        name, training = cell.series, snapshot.training[cell.series]
        periods = model.learnt_periods(training, cell.period)
        month = calendar.month_of(snapshot.origin)
        if model.learns_midquarter and training.frequency == "Q":
            # By then the quarter before is mostly out, so a backcast takes the nowcasts' record.
            quarter = min(month // 3, cell.period) if 0 in self._horizons else month // 3
            month = 3 * quarter + 1
        months = month + (periods - cell.period) * MONTHS[training.frequency]
        rows = [self._releases(name, period) for period in periods.tolist()]
        first, scored, released = np.array(rows, float).reshape(-1, 3).T
        days = self._dataset.before_releases(self._before_release, calendar.last_day("M", months))
        days = np.minimum(days, first.astype(int) - 1)
        # The latest release is a matter of the future; only today's is known.
        known = (
            (released <= snapshot.training.origin)
            & np.isfinite(scored)
            & (self._actual != "latest")
        )
        vintages, rebasing = self._dataset.series(name).vintage_days, None
        if snapshot[name].transform not in UNIT_FREE and len(vintages) and vintages[0] <= today:
            rebasing = [self._rebasing(snapshot[name], day) for day in days.tolist()]
            for row in np.flatnonzero(known):
                shift, factor = self._rebasing(snapshot[name], int(released[row]))
                scored[row] = shift + factor * scored[row]
        seen = training.values[training.periods.searchsorted(periods)]
        return TrainingPeriods(periods, days, np.where(known, scored, seen), rebasing)

    def _find_releases(self, name: str, period: int) -> tuple[int, float, int]:
        """The day on which a period first came out, and the release that is scored with its day."""
        first = self._release(name, period, "first")[1]
        out = min(first, self._dataset.outcomes(name).released(period))
        return out, *self._release(name, period, self._actual)

    def _release(self, name: str, period: int, release: Release) -> tuple[float, int]:
        """A release and its day. A period older than the vintages has the day of its replay."""
        value, day, _ = self._dataset.outcomes(name).get(period, release)
        series = self._dataset.series(name)
        if day < LATEST or release != "first" or not len(series.vintage_days):
            return value, day
        lag = max(feed.replay_lag for feed in series.feeds)
        due = int(calendar.last_day(series.frequency, period)) + lag
        return value, min(due, int(series.vintage_days[0]))

    def _rebasing(self, current: Observed, day: int) -> tuple[float, float]:
        ratio = self._seen(current.name, day).base_ratio(current)
        if current.transform == "log":
            return current.scale * current.cumulate * float(np.log(ratio)), 1.0
        return 0.0, ratio
