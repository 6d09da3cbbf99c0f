"""What is due in the coming days, what a model expects of it, and what a surprise would do."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import pandas as pd

from jaxnow.analysis.path.gaussian import neutral_value
from jaxnow.analysis.path.members import Member, Path
from jaxnow.data import Observed
from jaxnow.data import periods as calendar
from jaxnow.data.periods import Frequency
from jaxnow.data.timetable import Timetable
from jaxnow.engine.runner import Engine
from jaxnow.models import Cell

COLUMNS = [
    *("model", "series", "period", "due", "expected", "sd", "weight", "impact"),
    *("group", "target", "target_period", "as_of"),
]
MOST_DAYS = 366
_AT_ONCE = 511  # releases in one question, whose answer grows with their square
_OVERDUE_DAYS = 45  # a series that is later than this has stopped, and is no longer awaited


def ahead(
    path: Path, engine: Engine, timetable: Timetable, target: Cell, days: int
) -> pd.DataFrame:
    """The rows of ahead.csv for one model's forecast of `target`.

    If a value x alone comes out, each member's forecast y moves by Cov(y, x) / Var(x) times its
    surprise, and a pool's by the weighted sum. It may raise `CannotForecast`.
    """
    origin = path.job.snapshot.origin
    opinions = defaultdict(list)
    for member in path.members:
        coming = _releases(member, timetable, days) if (share := member.weights[target]) else []
        for first in range(0, len(coming), _AT_ONCE):
            due = coming[first : first + _AT_ONCE]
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
        rows.append((path.job.name, *what, *figures, timetable.dataset.group(name), *ends))
    return pd.DataFrame(rows, columns=COLUMNS).astype(dict.fromkeys(COLUMNS[4:8], float))


def next_due(path: Path, timetable: Timetable) -> str | None:
    """The first day on which anything that a model reads should come out, if within a year."""
    days = [one[0] for member in path.members for one in _releases(member, timetable, MOST_DAYS)]
    return calendar.day_label(min(days)) if days else None


def _releases(
    member: Member, timetable: Timetable, days: int
) -> list[tuple[int, str, Frequency, int]]:
    """The day, series, frequency and period of each value that is due."""
    snapshot = member.job.snapshot
    return [
        (day, name, seen.frequency, period)
        for name, seen in member.series.items()
        if name in snapshot and not timetable.dataset.known_ahead(name)
        for day, period in _due(timetable, name, seen, snapshot.origin, days)
    ]


def _due(
    timetable: Timetable, name: str, modelled: Observed, origin: int, days: int
) -> Iterator[tuple[int, int]]:
    """The day and period of each coming value. One that is late is expected tomorrow."""
    series, period = timetable.dataset.series(name), modelled.last + 1
    if series.frequency == modelled.frequency:  # a value that is set aside is not awaited
        period = max(period, int(series.at(origin).levels.periods[-1]) + 1)
    while True:
        day = timetable.due(name, int(calendar.last_day(modelled.frequency, period)))
        if not origin - _OVERDUE_DAYS <= day <= origin + days:
            return
        yield max(day, origin + 1), period
        period += 1
