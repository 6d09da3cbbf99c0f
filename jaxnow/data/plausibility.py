"""What is published is a fact, unless it cannot be data.

No series keeps a recent value that cannot be data: a zero under a log, a code, a power of ten. That
is all that a target loses. An indicator's wild value is doubted while it is the newest, if a series
that usually moves with it did not, or if it halved and nothing confirms that. Its step to a level
at which it stays is a new base only where such a series contradicts it.

A vintage is examined once. A day then looks up whether any suspect is in its sight.
"""

import re
from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from jaxnow.data import periods as calendar
from jaxnow.data import transforms
from jaxnow.data.moves import LEAST_PAST, PAST, Moves
from jaxnow.data.observed import Observed, overlapping
from jaxnow.data.periods import LATEST, PER_YEAR
from jaxnow.data.series import Series
from jaxnow.data.set_aside import SetAside, Why
from jaxnow.data.source import Values

# Sizes of moves, in their usual unit.
_QUIET = 2.0  # may contradict another
_STIRRED = 4.0  # may confirm another
_ODD = 5.5  # is examined
_WILD = 8.0  # may be doubted; in several series at once, it is an upheaval
_VAST = 100.0  # is a slip, if it is a power of ten, whatever came before it

_GROSS = 5.0  # times the largest level of the last years, or that fraction of the smallest
_HALVED = 2 / 3  # a level's ratio to the last, below which it may cover only part of its period
_SPIKE = 3  # the values around a move that are looked at
_SLIGHT = 0.07  # in logs: a smaller step is no new base
_CALM = 0.03  # the largest unit of an index whose base may change. Market prices move by more
_COMMON = 2  # other series whose wild moves make an upheaval
_CODE = re.compile(r"-?(\d)\1*(\.\1+)?")

Kind = Literal["code", "slip", "gross", "lone"]


class Sight(NamedTuple):
    """The first `visible` moves of a vintage: those that can be seen on some day."""

    vintage: "_Vintage"
    visible: int


Witnesses = Callable[[], Iterable[Sight]]


@dataclass(eq=False)
class Screen:
    """Sets aside the values of one series, day by day.

    Of a `fact`, such as a target, only what cannot be data is set aside. Periods that touch the
    `believed` spans of days are left as they are; if that is true, all of them.
    """

    series: Series
    fact: bool
    believed: Sequence[tuple[int, int]] | Literal[True] = ()
    _vintage: "_Vintage | None" = None

    def sight(self, day: int, replay_until: int) -> Sight:
        """The published levels on a day, as a first part of a vintage that has been examined."""
        series, vintage = self.series.unadjusted, self._vintage
        seen, seasonal = series.at(day, replay_until), bool(self.series.adjust)
        if vintage is None and not series.real_time:
            vintage = _Vintage(Moves.of(series.at(LATEST, lagged=False), seasonal))
        if vintage is None or not vintage.moves.covers(seen):
            vintage = _Vintage(Moves.of(seen, seasonal))
        self._vintage, count = vintage, len(seen.levels.periods)
        return Sight(vintage, count - bisect_left(vintage.moves.unfit, count))

    def at(self, day: int, replay_until: int, witnesses: Witnesses) -> Observed:
        """The series as seen on a day. `witnesses` are the others then, asked only in a doubt."""
        seen = self.series.at(day, replay_until)
        if self.believed is True or (count := len(seen.levels.periods)) <= LEAST_PAST:
            return seen
        vintage, visible = self.sight(day, replay_until)
        if visible == count and not vintage.suspects(visible):
            return seen
        judged = self._judged(vintage, visible, witnesses)
        return self._without(seen, (*_unfit(vintage.moves, count), *judged))

    def outcome(self, seen: Observed, period: int) -> Observed:
        """A whole vintage, without what could be told not to be data when a period came out."""
        if self.believed is True or len(seen.levels.periods) <= LEAST_PAST:
            return seen
        vintage = seen.once(_examined)
        count = int(vintage.moves.periods.searchsorted(period, "right"))
        return self._without(seen, self._judged(vintage, count, None))

    def _without(self, seen: Observed, found: Iterable[SetAside]) -> Observed:
        believed = () if self.believed is True else self.believed
        notes = tuple(
            note
            for note in found
            if not overlapping(note.frequency, np.array(note.periods), believed).any()
        )
        return _mended(seen, notes) if notes else seen

    def _judged(
        self, vintage: "_Vintage", count: int, witnesses: Witnesses | None
    ) -> Iterator[SetAside]:
        moves, settled = vintage.moves, -1
        for index in vintage.suspects(count):
            kind = vintage.kind(index)
            if index <= settled or kind is None:
                continue
            if kind in ("code", "slip"):
                # In an upheaval a volatile series can truly grow tenfold, as jobless claims did.
                open_to_proof = kind == "slip" and abs(moves.size[index]) < _VAST
                if open_to_proof and witnesses and _testimony(moves, index, witnesses).common:
                    continue
                if note := _impossible(moves, index, count, kind):
                    settled = index + (0 if note.factor else len(note.periods))
                    yield note
            elif self.fact or witnesses is None:
                continue
            elif index == count - 1:
                common, shared, against = _testimony(moves, index, witnesses)
                if not (common or shared) and (against or kind == "gross"):
                    why: Why = "contradicted" if against else "unconfirmed"
                    yield _note(why, moves, index, detail=against)
            elif _is_step(moves, index, count):
                common, shared, against = _testimony(moves, index, witnesses)
                if against and not (common or shared):
                    factor = float(np.exp(moves.size[index] * moves.unit[index]))
                    yield _note("base", moves, index, detail=against, factor=factor)


class _Vintage:
    """A vintage's wild moves, and what each looks like beside the values before it."""

    def __init__(self, moves: Moves) -> None:
        self.moves = moves
        self._wild: list[int] = np.flatnonzero(np.abs(moves.size) > _ODD).tolist()
        self._kinds: dict[int, Kind | None] = {}

    def suspects(self, count: int) -> list[int]:
        """The wild moves in the last two years of the first `count` values."""
        start = count - 2 * PER_YEAR[self.moves.frequency]
        return self._wild[bisect_left(self._wild, start) : bisect_left(self._wild, count)]

    def kind(self, index: int) -> Kind | None:
        """None where the series' own past explains the move."""
        if index not in self._kinds:
            self._kinds[index] = self._kind(index)
        return self._kinds[index]

    def is_faulty(self, index: int) -> bool:
        """Whether a move leads into a value that cannot be data, or out of one."""
        near = self._wild[
            bisect_left(self._wild, index - _SPIKE) : bisect_left(self._wild, index + 1)
        ]
        return any(self.kind(one) in ("code", "slip") for one in near)

    def _kind(self, index: int) -> Kind | None:
        moves = self.moves
        size, sign = abs(moves.size[index]), np.sign(moves.size[index])
        before = sign * moves.size[max(index - 2 * _SPIKE, 0) : index]
        rebounds = -before[::-1].cumsum().min() > max(size / 2, _STIRRED)
        continues = before[-1] > _needed(size)
        if _is_code(moves, index):
            return "code"
        if rebounds or _is_seasonal(moves, index):
            return None
        if (size > _VAST or (size > 2 * _WILD and not continues)) and _power_of_ten(moves, index):
            return "slip"
        if continues:
            return None
        if not moves.logs:
            return None if size < _WILD else "gross" if _is_gross(moves, index, _GROSS) else "lone"
        change = moves.size[index] * moves.unit[index]
        if (change < np.log(_HALVED) and moves.frequency != "D") or _is_gross(moves, index, _GROSS):
            return "gross"
        # The calmer a series, the smaller the true jumps that stand out, as those of a tax change.
        calm = moves.unit[index] < _CALM
        doubtful = (calm and abs(change) > 2 * _SLIGHT) or (size > _WILD and abs(change) > _SLIGHT)
        return "lone" if doubtful or size > 3 * _WILD else None


def _examined(seen: Observed) -> _Vintage:
    return _Vintage(Moves.of(seen, seasonal=False))


def _needed(size: float) -> float:
    """How large another move must be to confirm one of this size."""
    return max(_STIRRED, 0.8 * abs(size) ** 0.5)


def _past(moves: Moves, index: int) -> np.ndarray:
    """The levels of the last years, less the last few, which may share a fault."""
    return moves.levels[max(index - PAST[moves.frequency], 0) : index - _SPIKE]


def _is_gross(moves: Moves, index: int, times: float) -> bool:
    """Whether a level is of another order of magnitude than those before it."""
    level, past = moves.levels[index], _past(moves, index)
    return bool(abs(level) > times * np.abs(past).max() or level < past.min() / times > 0)


def _is_code(moves: Moves, index: int) -> bool:
    """Whether it is a zero, a run of one digit or a vast number, far from every level so far."""
    level, old = moves.levels[index], moves.levels[index - 1]
    if level == 0:
        return bool(abs(moves.size[index]) > 2 * _WILD and _is_gross(moves, index, _GROSS))
    if abs(level) > 100 * max(np.abs(_past(moves, index)).max(), abs(old)):
        return not _power_of_ten(moves, index)
    if abs(level) < 99 or not (digits := _CODE.fullmatch(f"{level:.12g}")):
        return False
    nines = digits[1] == "9" and (level < 0 or level >= 999)
    return _is_gross(moves, index, 2 if nines else _GROSS)


def _power_of_ten(moves: Moves, index: int) -> float | None:
    """The factor that takes the move back to an ordinary one, if it is a power of ten."""
    old, new = moves.levels[index - 1 : index + 1]
    usual, unit = moves.usual[index], moves.unit[index]
    expected, unit = (
        (old * np.exp(usual), unit) if moves.logs else (old + usual, unit / abs(old or 1))
    )
    # Where ordinary moves are large against the level, any jump is near some power of ten.
    if expected * new <= 0 or unit > 0.15:
        return None
    power = round(np.log10(new / expected))
    rest = abs(np.log(new / expected / 10.0**power))
    allowed = max(min(_STIRRED * unit, 0.35), 0.2 * (abs(moves.size[index]) > _VAST))
    return 10.0**power if power and rest < allowed else None


def _is_seasonal(moves: Moves, index: int) -> bool:
    """Whether the same season of the last two years had such a move."""
    recent = slice(max(index - 3 * PER_YEAR[moves.frequency], 0), index + 1)
    periods, size = moves.periods[recent], moves.size[recent] / moves.size[index]
    year = transforms.earlier(moves.frequency, periods, size, year=True)
    twice = transforms.earlier(moves.frequency, periods, year, year=True)
    return bool(year[-1] > 1 / 3 and twice[-1] > 1 / 3)


def _is_step(moves: Moves, index: int, count: int) -> bool:
    """Whether a calm index jumped within the last year, and has gone on as usual from there."""
    size, unit = moves.size[index], moves.unit[index]
    after = moves.size[index + 1 : min(index + 1 + _SPIKE, count)]
    return bool(
        moves.transform in transforms.UNIT_FREE
        and count - index <= PER_YEAR[moves.frequency]
        and unit < _CALM
        and abs(size) * unit > _SLIGHT
        and np.abs(after).max() < _STIRRED
        and np.abs(after.cumsum()).max() < abs(size) / 3
    )


class _Testimony(NamedTuple):
    common: bool  # several other series moved wildly then
    shared: bool = False  # a related one moved along
    against: str = ""  # the most closely related one that stayed quiet


def _testimony(moves: Moves, index: int, witnesses: Witnesses) -> _Testimony:
    """What the other series say of a move. One that is both quiet and unrelated has no say."""
    frequency, period, size = moves.frequency, int(moves.periods[index]), moves.size[index]
    start, end = (
        int(calendar.first_day(frequency, period)),
        int(calendar.last_day(frequency, period)),
    )
    wild, shared, against = 0, False, (0.0, "")
    for vintage, visible in witnesses():
        other = vintage.moves
        near = other.within(start - 28, end + 28, visible)
        if near.start == near.stop:
            continue
        largest = near.start + int(np.argmax(np.abs(other.size[near])))
        if vintage.is_faulty(largest):
            continue
        wild += abs(other.size[largest]) > max(_WILD, _needed(size))
        if wild >= _COMMON:
            return _Testimony(True)
        if shared or other.frequency != frequency:
            continue
        correlation, pairs = moves.relation(other, period, visible)
        if abs(correlation) < 0.2 or correlation**2 * pairs < 12:  # chance gives that much
            continue
        along = (np.sign(size * correlation) * other.size[near]).max()
        shared = bool(along > min(_needed(size), max(abs(size * correlation) / 2, 3)))
        # A survey or a rate has no base and no part-month, so it takes more to contradict one.
        expected = abs(size * correlation) > (_QUIET if moves.logs else _STIRRED)
        if expected and along < _QUIET and period in other.periods[near]:
            against = max(against, (abs(correlation), other.name))
    return _Testimony(False, shared, against[1])


def _unfit(moves: Moves, count: int) -> Iterator[SetAside]:
    """Levels that the transform cannot take, if all are recent. Older ones are to be refused."""
    places = moves.unfit[: bisect_left(moves.unfit, count)]
    if places and places[0] >= max(count - PER_YEAR[moves.frequency], LEAST_PAST):
        periods, levels = moves.published
        value, before = float(levels[places[0]]), float(levels[places[0] - 1])
        held = tuple(periods[places].tolist())
        yield SetAside("unfit", moves.frequency, held, value, before, moves.transform)


def _impossible(moves: Moves, index: int, count: int, kind: Kind) -> SetAside | None:
    """A code is dropped while it repeats, a slip until it returns. One that lasts is a new unit."""
    if kind == "code":
        same = np.append(moves.levels[index:count] == moves.levels[index], False)
        length = int(np.argmin(same))
        following = moves.levels[index + length : count][:1] / (moves.levels[index] or np.inf)
        lasts = ((following > 0.5) & (following < 2)).any()
        return None if lasts else _note("code", moves, index, length)
    factor = _power_of_ten(moves, index) or 1.0
    with np.errstate(divide="ignore"):
        ratios = np.log(np.abs(moves.levels[index:count] / moves.levels[index - 1]))
    away = ratios / np.log(factor) > 0.5
    length = int(np.argmin(np.append(away, False)))
    # True values go on moving wildly after such a jump, and come back step by step.
    after = np.abs(moves.size[index + 1 : index + min(length, 1 + _SPIKE)]).max(initial=0)
    abrupt = length == len(away) or _power_of_ten(moves, index + length)
    if abs(moves.size[index]) < _VAST and (after > _WILD or not abrupt):
        return None
    if length == len(away) > 1:
        return _note("unit", moves, index, factor=factor)
    return _note("slip", moves, index, length)


def _note(
    why: Why,
    moves: Moves,
    index: int,
    length: int = 1,
    detail: str = "",
    factor: float | None = None,
) -> SetAside:
    periods = tuple(moves.periods[index : index + length].tolist())
    value, before = float(moves.levels[index]), float(moves.levels[index - 1])
    return SetAside(why, moves.frequency, periods, value, before, detail, factor)


def _mended(seen: Observed, notes: tuple[SetAside, ...]) -> Observed:
    periods, levels = seen.levels
    for note in notes:
        if note.factor:
            levels = np.where(periods < note.periods[0], levels * note.factor, levels)
    dropped = [period for note in notes if not note.factor for period in note.periods]
    kept = Values(periods, levels).where(~np.isin(periods, dropped))
    return replace(seen, levels=kept, set_aside=notes)
