"""What is due in the coming days, what a model expects of it, and what a surprise would do."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import pandas as pd

from jaxnow.analysis.path.gaussian import neutral_value
from jaxnow.analysis.path.members import Member, Path
from jaxnow.data import Observed
from jaxnow.data import periods as calendar
from jaxnow.data.dataset import Dataset
from jaxnow.data.feeds import DEFAULT_LAG_DAYS
from jaxnow.data.periods import EARLIEST, Frequency
from jaxnow.data.series import Series
from jaxnow.engine.runner import Engine
from jaxnow.models import Cell

COLUMNS = [
    *("model", "series", "period", "due", "expected", "sd", "weight", "impact"),
    *("group", "target", "target_period", "as_of"),
]
MOST_DAYS = 366
_OVERDUE_DAYS = 45  # a series that is later than this has stopped, and is no longer awaited
_RECENT_RELEASES, _RECENT_VINTAGES = 3, 40


def ahead(path: Path, engine: Engine, dataset: Dataset, target: Cell, days: int) -> pd.DataFrame:
    """The rows of ahead.csv for one model's forecast of `target`.

    If a value x alone comes out, each member's forecast y moves by Cov(y, x) / Var(x) times its
    surprise, and a pool's by the weighted sum. It may raise `CannotForecast`.
    """
    origin = path.job.snapshot.origin
    opinions = defaultdict(list)
    for member in path.members:
        if not ((share := member.weights[target]) and (due := _releases(member, dataset, days))):
            continue
        belief = member.moments(engine, [target, *(Cell(one[1], one[3]) for one in due)])
        variance = belief.sd[1:] ** 2
        slopes = belief.covariance[0, 1:] / np.where(variance > 0, variance, np.inf)
        for release, *figures in zip(due, slopes, belief.mean[1:], variance, strict=True):
            opinions[release].append((share, *figures))
    rows = []
    period = calendar.label(path.job.snapshot[target.series].frequency, target.period)
    for (day, name, frequency, number), found in sorted(opinions.items()):
        shares, slopes, means, variances = np.array(found).T
        expected = neutral_value(shares * slopes, means)
        sd = float(np.sqrt(shares @ variances / shares.sum()))
        if own := path.forecasts.get(Cell(name, number)):
            means, expected, sd = means + own.mean - expected, own.mean, own.sd
        impact = (shares * slopes) @ (expected + sd - means) + 0.0
        figures = [expected, sd, impact / sd if sd else 0.0, impact]
        what = (name, calendar.label(frequency, number), calendar.day_label(day))
        ends = (target.series, period, calendar.day_label(origin))
        rows.append((path.job.name, *what, *figures, dataset.group(name), *ends))
    return pd.DataFrame(rows, columns=COLUMNS).astype(dict.fromkeys(COLUMNS[4:8], float))


def next_due(path: Path, dataset: Dataset) -> str | None:
    """The first day on which anything that a model reads should come out, if within a year."""
    days = [one[0] for member in path.members for one in _releases(member, dataset, MOST_DAYS)]
    return calendar.day_label(min(days)) if days else None


def _releases(member: Member, dataset: Dataset, days: int) -> list[tuple[int, str, Frequency, int]]:
    """The day, series, frequency and period of each value that is due."""
    snapshot = member.job.snapshot
    return [
        (day, name, seen.frequency, period)
        for name, seen in member.series.items()
        if name in snapshot
        for day, period in _due(dataset.series(name), seen, snapshot.origin, days)
    ]


def _due(series: Series, modelled: Observed, origin: int, days: int) -> Iterator[tuple[int, int]]:
    """The day and period of each coming value. One that is late is expected tomorrow."""
    period, published = modelled.last + 1, series.at(origin).levels.periods
    if series.frequency == modelled.frequency:  # a value that is set aside is not awaited
        period = max(period, int(published[-1]) + 1)
    delay = _delay(series, origin)
    while True:
        end = int(calendar.last_day(modelled.frequency, period))
        day = max(int(series.due(calendar.period_of(series.frequency, end))), end + delay)
        if not origin - _OVERDUE_DAYS <= day <= origin + days:
            return
        yield max(day, origin + 1), period
        period += 1


def _delay(series: Series, origin: int) -> int:
    """The days from a period's end to its first vintage, in the last few before the origin.

    A series without vintages keeps to its set lag.
    """
    if not series.real_time:
        return EARLIEST
    days = series.release_days()
    delays: list[int] = []
    newest = int(series.at(origin).levels.periods[-1])
    for day in days[days <= origin][::-1][:_RECENT_VINTAGES].tolist():
        before = series.at(day - 1).levels.periods
        if not len(before) or len(delays) == _RECENT_RELEASES:
            break
        if before[-1] < newest:
            delays.append(day - int(calendar.last_day(series.frequency, newest)))
            newest = int(before[-1])
    return int(np.median(delays)) if delays else DEFAULT_LAG_DAYS[series.frequency]
