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
from jaxnow.models import Cell, Model
from jaxnow.models.panel import MemberForecasts, Panel


@dataclass(frozen=True, eq=False)
class TrainingPeriods:
    """Earlier periods, the day on which each was forecast, and its outcome on today's base."""

    periods: Int[np.ndarray, " time"]
    days: Int[np.ndarray, " time"]
    outcomes: Float[np.ndarray, " time"]
    rebasing: Float[np.ndarray, "time 2"]  # the shift and factor from that day's base to today's

    def panel(self, current: MemberForecasts, said: Callable[[int, int], MemberForecasts]) -> Panel:
        """`said(period, day)` gives the forecasts of a period that were made on a day."""
        rows = zip(self.periods.tolist(), self.days.tolist(), self.rebasing.tolist(), strict=True)
        past = tuple(
            {name: one and one.moved(*change) for name, one in said(period, day).items()}
            for period, day, change in rows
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
        self._release = lru_cache(None)(self._find_release)

    def training_periods(
        self, model: Model, snapshot: Snapshot, cell: Cell, today: int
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
        outcomes_of = self._dataset.outcomes(name)
        first = [
            min(self._release(name, period, "first")[1], outcomes_of.released(period))
            for period in periods.tolist()
        ]
        days = self._dataset.before_releases(self._before_release, calendar.last_day("M", months))
        days = np.minimum(days, np.array(first, int) - 1)
        outcomes = training.values[np.searchsorted(training.periods, periods)]
        rebasing = np.tile([0.0, 1.0], (len(periods), 1))
        for row, (period, day) in enumerate(zip(periods.tolist(), days.tolist(), strict=True)):
            value, released = self._release(name, period, self._actual)
            # The latest release is a matter of the future; only today's is known.
            known = self._actual != "latest" and released <= snapshot.training.origin
            if known and np.isfinite(value):
                shift, factor = self._rebasing(snapshot[name], released, today)
                outcomes[row] = shift + factor * value
            rebasing[row] = self._rebasing(snapshot[name], day, today)
        return TrainingPeriods(periods, days, outcomes, rebasing)

    def _find_release(self, name: str, period: int, release: Release) -> tuple[float, int]:
        """A release and its day. A period older than the vintages has the day of its replay."""
        value, day, _ = self._dataset.outcomes(name).get(period, release)
        series = self._dataset.series(name)
        if day < LATEST or release != "first" or not len(series.vintage_days):
            return value, day
        lag = max(feed.replay_lag for feed in series.feeds)
        due = int(calendar.last_day(series.frequency, period)) + lag
        return value, min(due, int(series.vintage_days[0]))

    def _rebasing(self, current: Observed, day: int, today: int) -> tuple[float, float]:
        vintages = self._dataset.series(current.name).vintage_days
        if current.transform in UNIT_FREE or not len(vintages) or vintages[0] > today:
            return 0.0, 1.0
        ratio = self._seen(current.name, day).base_ratio(current)
        if current.transform == "log":
            return current.scale * current.cumulate * float(np.log(ratio)), 1.0
        return 0.0, ratio
