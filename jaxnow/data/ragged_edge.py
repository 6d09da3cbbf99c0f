"""What the ends of some series say of their publication lags, and of which have gone stale."""

import re
from collections.abc import Mapping, Sequence, Set
from typing import NamedTuple

import numpy as np

from jaxnow import clock
from jaxnow.data import periods as calendar
from jaxnow.data.periods import MONTHS, NAMES
from jaxnow.data.roles import words_of
from jaxnow.data.source import Column, Values

_STALE_DAYS = {"D": 120, "W": 120, "M": 200, "Q": 300, "A": 800}
# Days from a period's end until most offices have published it, and until the quickest have.
_USUAL = {"D": 1, "W": 7, "M": 28, "Q": 59, "A": 180}
_QUICK = _USUAL | {"Q": 30, "A": 30}
_SLOW = 45
# The longest lags that show every month by the end of the first, second, … month after it.
_MONTH_ENDS = (28, 59, 89, 120, 150, 181, 212)
_CURRENCY = "usd|eur|gbp|jpy|chf|cny|cad|aud|brl|inr|mxn|krw|sek|nok|pln|try|zar"
_MARKET = (
    rf"\b(fx|exr|neer|dex\w+|({_CURRENCY}){{2}}|({_CURRENCY}) ({_CURRENCY})|brent|wti|oil|gold|vix"
    r"|dax|ftse|nikkei|s ?p ?500|repo|d?gs\d+|tb\d+ms|bonds?|spread)\b|^(usd|eur|gbp|jpy)$|exchange"
    r"|(stock|share) (price|index|market)|stoxx|equit|interest|yield|policy rate|[il]ibor"
    r"|fed ?funds"
)
_CALENDAR = (
    r"(work\w*|trading|business|week|calendar|leap) ?days?|holiday|easter(?!n)|ramadan|dummy"
)
# What an office must first collect, as in "oil production" or "sales, working day adjusted".
_COLLECTED = (
    r"adj|correct|produc|output|export|import|sales|turnover|orders|booking|spend|consum|volume"
    r"|reserves|inventor|income|revenue|payment|issu|employ|hours|survey|expect|cpi|ppi|hicp"
)


class Lag(NamedTuple):
    days: int | None  # None: the source's vintages date its releases
    why: str


def last_end(column: Column) -> int:
    return int(calendar.last_day(column.frequency, column.latest().periods[-1]))


def newest_day(columns: Mapping[str, Column]) -> int:
    """The end of the newest observation. Quarterly and annual surveys may run ahead of it.

    A series that reaches into periods which have not begun dates nothing.
    """
    begun = [c for c in columns.values() if _last_start(c) <= clock.today()] or columns.values()
    kinds = ([c for c in begun if c.frequency in kind] for kind in ("DWM", "Q", "A"))
    return max(map(last_end, next(filter(None, kinds))))


def known_ahead(columns: Mapping[str, Column], targets: Sequence[str]) -> set[str]:
    """The calendars, such as working days, that run past all the data."""
    calendars = {n for n, one in columns.items() if n not in targets and _is_calendar(n, one)}
    edge = newest_day({name: one for name, one in columns.items() if name not in calendars})
    return {name for name in calendars if _last_start(columns[name]) > edge}


def _is_calendar(name: str, column: Column) -> bool:
    """It jumps among a few counts of days; or it is named so, and each month repeats its values.

    A name is never enough: a measured series would show a backtest the future.
    """
    latest = column.latest()
    periods, values = latest.periods, latest.values
    _, repeats = np.unique(values, return_counts=True)
    if not 1 < len(repeats) <= len(values) // 3:
        return False
    first = calendar.first_day(column.frequency, periods)
    share = values / (calendar.last_day(column.frequency, periods) + 1 - first)
    counts = ((share >= 0.4) & (share <= 1) & (2 * values % 1 == 0)).all()
    jumps = np.var(np.diff(values)) > np.var(values)
    recurs = 2 * len(set(zip(calendar.month_of(first) % 12, values, strict=True))) <= len(values)
    dummy = 2 * repeats.max() >= len(values)
    return bool((jumps and counts) or (_named(name, _CALENDAR) and (dummy or (jumps and recurs))))


def _named(name: str, pattern: str) -> bool:
    words = words_of(name)
    return bool(re.search(pattern, words)) and not re.search(_COLLECTED, words)


def _last_start(column: Column) -> int:
    return int(calendar.first_day(column.frequency, column.latest().periods[-1]))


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
    return _last_start(column) > edge + 31


def propose_lags(
    columns: Mapping[str, Column], targets: Sequence[str], slow: Set[str]
) -> dict[str, Lag]:
    """Publication lags that err late.

    The files do not say when they were saved. That day is taken to be the one by which the newest
    observation is usually out, or today if that is earlier. Each series' last value was out by
    then, and its next was not. `slow` names monthly series that take longer, such as trade.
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
        _usually_out(name, column, name in slow)
        for name, column in columns.items()
        if name not in early and not runs_ahead(column, edge)
    )
    saved = min(saved, clock.today())
    return {name: _lag(column, edge, saved, name in early) for name, column in columns.items()}


def _usually_out(name: str, column: Column, slow: bool) -> int:
    """A market price's newest month may have only just begun, so the month before it counts."""
    if column.frequency != "M":
        return last_end(column) + _QUICK[column.frequency]
    if _named(name, _MARKET):
        return _last_start(column) - 1 + _QUICK["M"]
    return last_end(column) + (_SLOW if slow else _QUICK["M"])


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
