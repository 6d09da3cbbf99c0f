"""Doubt a lone value and believe a common move.

A recent change far outside a series' own past is set aside, unless its neighbours in time or the
other series confirm it. Only what is visible on the day is consulted, so a value that is set aside
today comes back once it is confirmed.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from jaxtyping import Float, Int

from jaxnow.data import periods as calendar
from jaxnow.data import transforms
from jaxnow.data.observed import Observed, overlapping
from jaxnow.data.source import Values

_RECENT = {"D": 260, "W": 52, "M": 12, "Q": 4, "A": 2}  # the values that are examined
_PAST = {"D": 1300, "W": 520, "M": 120, "Q": 40, "A": 30}  # those that they are compared with
_FAT_TAILS = {"D": 2.5, "W": 1.5}  # on the unit of a move
_LEAST_PAST = 8
_WILD, _STIRRED = 8.0, 4.0  # in units: a move that is doubted, and one that may confirm another
_BEYOND_BELIEF = 300.0
_GROSS = 5.0  # times the largest level so far, or that fraction of the smallest
_QUORUM = 0.1  # the share of the other series that makes a move common
_RELATED = 0.4  # the correlation from which one series alone confirms another
_SPIKE = 3  # the most values in a departure that returns

Witnesses = Callable[[], Iterable[Observed]]


@dataclass(frozen=True, eq=False)
class _Moves:
    """A series' last years: entry i of `size` is the move into value i, in its usual unit."""

    seen: Observed
    periods: Int[np.ndarray, " time"]
    levels: Float[np.ndarray, " time"]
    logs: bool

    @classmethod
    def of(cls, seen: Observed) -> "_Moves":
        periods, levels = (part[-_PAST[seen.frequency] - 1 :] for part in seen.levels)
        logs = seen.transform in transforms.UNIT_FREE or seen.transform == "log"
        fit = ~transforms.unfit(seen.transform, levels)
        return cls(seen, periods[fit], levels[fit], logs and bool((levels[fit] > 0).all()))

    @cached_property
    def path(self) -> np.ndarray:
        return np.log(self.levels) if self.logs else self.levels

    @cached_property
    def usual(self) -> tuple[float, float]:
        """The median change, and a standard deviation that allows for fat tails."""
        changes = np.sort(np.diff(self.path))
        centre = changes[len(changes) // 2]
        distances = np.sort(np.abs(changes - centre))
        half, most, nearly_all = distances[(len(changes) * np.array([0.5, 0.8, 0.97])).astype(int)]
        magnitude = 1.0 if self.logs else float(np.abs(self.levels[:-_SPIKE]).max())
        if half <= 1e-9 * magnitude:  # it moves in rare steps, as a policy rate does
            return centre, max(most, 0.1 if self.logs else 5 * magnitude) or np.inf
        unit = min(max(nearly_all / 2, most / 1.28), 1.75 * most / 1.28)
        return centre, unit * _FAT_TAILS.get(self.seen.frequency, 1.0)

    @cached_property
    def size(self) -> np.ndarray:
        if len(self.levels) <= _LEAST_PAST:
            return np.zeros(len(self.levels))
        steps = np.diff(self.periods) if self.seen.frequency in calendar.MONTHS else 1
        centre, unit = self.usual
        return np.append(0, (np.diff(self.path) - centre * steps) / (unit * np.sqrt(steps)))

    def gross(self, index: int) -> bool:
        """Whether a level is of another order of magnitude than those before it."""
        level, past = self.levels[index], self.levels[: max(index - _SPIKE, 1)]
        return bool(abs(level) > _GROSS * np.abs(past).max() or level < past.min() / _GROSS > 0)

    def incredible(self, index: int) -> bool:
        """Whether a move is beyond any confirmation: huge, or vast and just a power of ten."""
        size, (old, new) = abs(self.size[index]), self.levels[index - 1 : index + 1]
        if size <= _BEYOND_BELIEF / 3 or old * new <= 0:
            return bool(size > _BEYOND_BELIEF)
        digits = np.log10(new / old)
        slip = round(digits) != 0 and abs(digits - round(digits)) < 0.05
        return bool(slip or size > _BEYOND_BELIEF)

    def largest(self, start: int, end: int) -> int | None:
        """Which of its moves in a span of days is largest, if it has any and they are credible."""
        inside = np.flatnonzero(overlapping(self.seen.frequency, self.periods, [(start, end)]))
        if not len(inside) or len(self.levels) <= _LEAST_PAST:
            return None
        index = int(inside[np.argmax(np.abs(self.size[inside]))])
        wrong = abs(self.size[index]) > _WILD and (self.gross(index) or self.gross(index - 1))
        return None if wrong or abs(self.size[index]) > _BEYOND_BELIEF else index

    def correlation(self, other: "_Moves") -> float:
        if other.seen.frequency != self.seen.frequency:
            return 0.0
        _, mine, theirs = np.intersect1d(self.periods, other.periods, return_indices=True)
        a, b = np.clip(self.size[mine], -2, 2), np.clip(other.size[theirs], -2, 2)
        return float(a @ b / np.sqrt((a @ a + 1) * (b @ b + 1)))


def screened(seen: Observed, witnesses: Witnesses, believed: Sequence[tuple[int, int]]) -> Observed:
    """The series without the recent values that nothing confirms, which it lists in `set_aside`.

    `witnesses` gives the other series as seen on the same day, and is called only in a doubt.
    Periods that touch the `believed` spans of days are left as they are.
    """
    periods, levels = seen.levels
    if len(levels) <= _LEAST_PAST:
        return seen
    recent = periods[-min(_RECENT[seen.frequency], len(levels) - _LEAST_PAST) :]
    recent = recent[~overlapping(seen.frequency, recent, believed)]
    unfit = transforms.unfit(seen.transform, levels)
    if unfit.any() and np.isin(periods[unfit], recent).all():
        seen = _without(seen, periods[unfit], f"cannot enter '{seen.transform}'")
    moves = _Moves.of(seen)
    if np.abs(moves.size[-_RECENT[seen.frequency] :]).max(initial=0) <= _WILD:
        return seen
    for period in recent.tolist():
        index = int(np.searchsorted(moves.periods, period))
        if period not in moves.periods or abs(moves.size[index]) <= _WILD:
            continue
        if _returns(moves, index):
            continue
        if moves.incredible(index) or not (
            _continues(moves, index) or _confirmed(moves, index, witnesses)
        ):
            moves = _Moves.of(seen := _mended(moves, index))
    return seen


def _needed(size: float) -> float:
    """How large another move must be to confirm one of this size."""
    return max(_STIRRED, 0.8 * abs(size) ** 0.5)


def _returns(moves: _Moves, index: int) -> bool:
    """Whether it is the rebound from moves that were believed."""
    size = moves.size[index]
    before = -np.sign(size) * moves.size[max(index - 2 * _SPIKE, 0) : index]
    return bool(before[before > _STIRRED].sum() > max(abs(size) / 2, _WILD))


def _continues(moves: _Moves, index: int) -> bool:
    """Whether its own moves confirm it: the one before or after, or those of past seasons."""
    size, sign = moves.size, np.sign(moves.size[index])
    beside = sign * np.append(size[index - 1], size[index + 1 : index + 2])
    year = transforms.earlier(moves.seen.frequency, moves.periods, size, year=True)
    twice = transforms.earlier(moves.seen.frequency, moves.periods, year, year=True)
    seasonal = np.min(sign * np.array([year[index], twice[index]])) > abs(size[index]) / 3
    return bool(beside.max() > _needed(size[index]) or seasonal)


def _confirmed(moves: _Moves, index: int, witnesses: Witnesses) -> bool:
    """Whether other series moved with it. With none to ask, all but a gross value is believed."""
    frequency, period, size = moves.seen.frequency, moves.periods[index], moves.size[index]
    start = int(calendar.first_day(frequency, period)) - 28
    end = int(calendar.last_day(frequency, period)) + 28
    asked = stirred = 0
    for other in map(_Moves.of, witnesses()):
        if (largest := other.largest(start, end)) is None:
            continue
        asked += 1
        if abs(theirs := other.size[largest]) > _needed(size):
            stirred += 1
            if np.sign(size * theirs) * moves.correlation(other) > _RELATED:
                return True
    return stirred >= _QUORUM * asked if asked else not moves.gross(index)


def _mended(moves: _Moves, index: int) -> Observed:
    """A departure that is newest or has returned is dropped. A lasting jump is spliced."""
    seen, jump = moves.seen, moves.path[index] - moves.path[index - 1]
    away = np.abs(moves.path[index : index + _SPIKE + 1] - moves.path[index - 1]) > abs(jump) / 3
    count = len(away) if away.all() else int(np.argmin(away))
    lasting = away.all() and count > 1
    on_levels = seen.transform in ("level", "log")
    if lasting and moves.gross(index):
        repeats = np.append(moves.levels[index:] == moves.levels[index], False)
        if repeats[1]:  # a code for missing values
            lasting, count = False, int(np.argmin(repeats))
        elif on_levels and count < _SPIKE:
            lasting = False
    if not lasting:
        why = f"is far outside its past, after {moves.levels[index - 1]:.10g}"
        return _without(
            seen, moves.periods[index : index + count], f"{why}, and nothing confirms it"
        )
    if on_levels:  # a level that stays is the new level
        return seen
    periods, levels = seen.levels
    old, new = moves.levels[index - 1 : index + 1]
    excess = jump - moves.usual[0]
    rebased = levels * np.exp(excess) if moves.logs else levels + excess
    spliced = Values(periods, np.where(periods < moves.periods[index], rebased, levels))
    note = (
        f"{calendar.label(seen.frequency, int(moves.periods[index]))}, whose jump from {old:.10g} "
        f"to {new:.10g} nothing confirms, and is taken for a change of base"
    )
    return replace(seen, levels=spliced, set_aside=(*seen.set_aside, note))


def _without(seen: Observed, periods: Int[np.ndarray, " time"], why: str) -> Observed:
    dropped = np.isin(seen.levels.periods, periods)
    labels = ", ".join(calendar.label(seen.frequency, period) for period in periods.tolist())
    note = f"{labels}, where {seen.levels.values[dropped][0]:.10g} {why}"
    return replace(seen, levels=seen.levels.where(~dropped), set_aside=(*seen.set_aside, note))
