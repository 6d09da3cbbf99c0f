"""What the ends of some series say of their publication lags, and of which have gone stale."""

from collections.abc import Mapping, Sequence, Set
from typing import NamedTuple

from jaxnow.data import periods as calendar
from jaxnow.data.periods import MONTHS, NAMES
from jaxnow.data.source import Column, Values

_STALE_DAYS = {"D": 120, "W": 120, "M": 200, "Q": 300, "A": 800}
# Days from a period's end until most offices have published it, and until the quickest have.
_USUAL = {"D": 1, "W": 7, "M": 28, "Q": 59, "A": 180}
_QUICK = _USUAL | {"Q": 30, "A": 30}
_SLOW = 45
# The longest lags that show every month by the end of the first, second, … month after it.
_MONTH_ENDS = (28, 59, 89, 120, 150, 181, 212)


class Lag(NamedTuple):
    days: int | None  # None: the source's vintages date its releases
    why: str


def last_end(column: Column) -> int:
    return int(calendar.last_day(column.frequency, column.latest().periods[-1]))


def newest_day(columns: Mapping[str, Column]) -> int:
    """The end of the newest observation. Quarterly and annual surveys may run ahead of it."""
    kinds = ([c for c in columns.values() if c.frequency in kind] for kind in ("DWM", "Q", "A"))
    return max(map(last_end, next(filter(None, kinds))))


def projected(column: Column, day: int) -> Values:
    """The values that end after a day, if they reach too far past it to be an early survey's."""
    values = column.latest()
    ends = calendar.last_day(column.frequency, values.periods)
    return values.where((ends > day) & (ends[-1] > day + 62) & (ends[0] <= day))


def lags_behind(column: Column, day: int) -> bool:
    """Whether a series had gone stale by a day, or has left its source."""
    return day - last_end(column) > _STALE_DAYS[column.frequency] or not column.holding()[-1]


def runs_ahead(column: Column, edge: int) -> bool:
    """Whether its last period has not even begun at the edge."""
    return bool(calendar.first_day(column.frequency, column.latest().periods[-1]) > edge + 31)


def propose_lags(
    columns: Mapping[str, Column], targets: Sequence[str], slow: Set[str]
) -> dict[str, Lag]:
    """Publication lags that err late.

    The files do not say when they were saved. That day is taken to be the one by which the newest
    observation is usually out. Each series' last value was out by then, and its next was not.
    `slow` names monthly series of the kinds that take longer, such as foreign trade.
    """
    edge = newest_day(columns)
    ends = {name: last_end(column) for name, column in columns.items()}
    # A quarterly series that is newer than a quarterly target comes out early, as surveys do.
    early = {
        name
        for name, column in columns.items()
        for target in targets
        if columns[target].frequency == column.frequency == "Q" and ends[name] > ends[target]
    } - set(targets)
    saved = max(
        ends[name]
        + (_SLOW if name in slow and column.frequency == "M" else _QUICK[column.frequency])
        for name, column in columns.items()
        if name not in early and not runs_ahead(column, edge)
    )
    return {name: _lag(column, edge, saved, name in early) for name, column in columns.items()}


def _lag(column: Column, edge: int, saved: int, early: bool) -> Lag:
    frequency, end = column.frequency, last_end(column)
    usual = Lag(_USUAL[frequency], f"most {NAMES[frequency]} figures are out by then")
    if column.real_time:
        return Lag(None, "")
    if lags_behind(column, edge) or runs_ahead(column, edge):
        return usual
    if frequency not in MONTHS:
        dated_by_start = frequency == "W" and (end + 3) % 7 == 0
        days = max(edge + 1 - end, 6 * dated_by_start + _USUAL[frequency])
    elif frequency == "M" or early:
        days = max(saved - end, 0)
    else:
        next_end = calendar.last_day(frequency, calendar.period_of(frequency, end + 1))
        days = max(min(saved - int(next_end) + 31, saved - end), _USUAL[frequency])
    days = next((whole for whole in _MONTH_ENDS if whole - 3 <= days <= whole + 4), days)
    if early and days < _USUAL[frequency]:
        return Lag(days, "it is newer than the target, so it comes out early")
    if days == _USUAL[frequency]:
        return usual
    return Lag(days, f"the longest that fits data saved on about {calendar.day_label(saved)}")
