"""First guesses at what a series is, and so at how to transform it, from its values and name."""

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jaxnow.data import seasonal, year_to_date
from jaxnow.data.periods import MONTHS, PER_YEAR, Frequency
from jaxnow.data.roles import is_gdp, words_of
from jaxnow.data.seasonal import is_seasonal
from jaxnow.data.source import Column, Values, finite
from jaxnow.data.transforms import FRED_CODES, NEEDS_POSITIVE, Transform

Array = Float[np.ndarray, " time"]
Mask = Bool[np.ndarray, " time"]

# Words in a name. A hint counts only where the values allow it.
_GROWTH = r"\b(yoy|qoq|mom|y [oy]|y o y|q q|m m|chg|change|pch|pc1|infl|var)\b|growth|inflation"
_SURVEY = (
    r"\b(pmi\w*|\w*pmi|pms|ism|napm\w*|ifo|zew|esi|eei|ecs|conf|sent|umcsentx?|mood)\b"
    r"|confidence|sentiment|climate|diffusion|tankan|survey|expectations|barometer|outlook"
    r"|(employment|empl|price|prices|production|orders|business) (exp|expect)\b"
)
_PRICE = r"\b(fx|exr|dex\w+|usd|eur|gbp|jpy|gas\w*)\b|exchange|price\b|oil|stock"
_INTEREST = (
    r"\b(ir|repo|selic|d?gs\d+|tb\d+ms|bill|bond)\b|interest|yield|policy rate|[il]ibor|fedfunds"
)
_RATE = (
    rf"{_INTEREST}|\b(rate|unrate|urx|tasa|taux|ratio|share|paro)\b"
    r"|\bunemp|jobless|desempleo|desemprego|ch[oô]mage|arbeitslos|disoccupa"
)
_CUMULATED = r"\b(ytd|cum)\b|cumul|acumul|kumul|year to date"
_LEVEL = r"\b(ip\w*|gdp\w*)\b|indpro|production|output|sales|turnover|orders|employ"
_SLOW = r"\b(exports?|imports?|trade|inventories|construction)\b"
_GROUPS = {
    "surveys": _SURVEY,
    "labour": r"\b(payems|unrate|urx|icsa|empl|jobs)\b|employ|payroll|claims|vacanc",
    "production": r"\b(ip|iip|indpro)\b|industrial prod",
    "prices": r"\b(cpi\w*|ppi|hicp|pcepi)\b|inflation|deflator",
    "trade": r"\b(exports?|imports?)\b",
    "interest rates": _INTEREST,
}
_TYPICAL_RATE = 25.0  # an interest rate's median lies below this, in percent


class Guess(NamedTuple):
    transform: Transform
    why: str
    seasonal: bool
    dropped: Values  # that stand for no value, or that the transform cannot take
    why_dropped: str  # what they are
    slow: bool  # whether it is of a kind that takes over a month to publish
    year_starts: int | None = None  # the month, if its values cumulate within each year


def propose(name: str, column: Column, target: bool = False) -> Guess:
    """How to make a series roughly stationary, and why.

    A faulty newest value, alone, does not bear on the guess. Nor is it dropped: the next download
    may correct it, and until then the nowcast sets it aside.
    """
    frequency, levels = column.frequency, column.latest()
    starts = year_to_date.first_month(
        frequency, levels, bool(re.search(_CUMULATED, words_of(name)))
    )
    if starts:
        levels = year_to_date.undone(frequency, levels, starts)
    padding = _false_zeros(levels.values)
    unfit = padding | (levels.values <= 0)
    code = int(column.codes[column.holding()][-1])
    for left_out in (
        (unfit, padding) if _are_strays(levels.values, unfit & ~padding) else (padding,)
    ):
        kept = levels.where(~left_out)
        adjust = is_seasonal(frequency, kept)
        if code:
            transform, why = FRED_CODES[code], f"the file's code {code}"
        else:
            kept = seasonal.adjusted(frequency, kept) if adjust else kept
            transform, why = _transform(words_of(name), frequency, kept, target)
        if transform in NEEDS_POSITIVE or (unfit == padding).all():
            break
    dropped = levels.where(left_out & (left_out[-2:].all() | (levels.periods < levels.periods[-1])))
    if transform in NEEDS_POSITIVE and column.real_time:
        # An earlier vintage's value would stop the backtest just as the latest's would.
        slots, first = np.unique(column.slots[column.changes <= 0], return_index=True)
        dropped = Values(column.periods[slots], column.changes[column.changes <= 0][first])
    lowest = dropped.values.min(initial=0)
    reason = f"not positive ({lowest:g}), as growth needs" if lowest else "zero in place of a value"
    slow = transform != "level" and bool(re.search(_SLOW, words_of(name)))
    return Guess(transform, why, adjust, dropped, reason, slow, starts)


def _false_zeros(values: Array) -> Mask:
    """The zeros in a positive series, if it jumps to them and back rather than coming near."""
    zero = values == 0
    rest = values[~zero]
    if not zero.any() or len(rest) < 6 or (rest < 0).any():
        return np.zeros(len(values), bool)
    beside = np.convolve(zero, [1, 1, 1], "same")[~zero] > 0
    steps = (
        np.median(np.abs(np.diff(rest[max(i - 6, 0) : i + 7]))) for i in np.flatnonzero(beside)
    )
    return zero & all(0 < 4 * step < one for step, one in zip(steps, rest[beside], strict=True))


def _are_strays(values: Array, unfit: Mask) -> bool:
    """Whether these are a few slips, or padding, in a series that keeps well away from zero."""
    rest = values[values > 0]
    if len(rest) < 8:
        return False
    outside = (np.cumsum(values > 0) == 0) | (np.cumsum(values[::-1] > 0)[::-1] == 0)
    padding = outside & (values == 0) & (np.median(rest) > _TYPICAL_RATE)
    others = (unfit & ~padding).sum()
    away = (values[unfit] == 0).all() or np.quantile(rest, 0.02) > 3 * np.median(abs(np.diff(rest)))
    return bool(away and others <= max(len(values) / 100, min(len(values) / 20, 3)))


def _transform(
    words: str, frequency: Frequency, levels: Values, target: bool
) -> tuple[Transform, str]:
    """Tell a growth rate, a survey's index, an interest rate and a level apart."""
    positive, slow = bool((levels.values > 0).all()), frequency in MONTHS
    values = levels.values if slow else finite(*seasonal.monthly_means(frequency, levels)).values
    if len(values) < 8 or is_constant(values) or set(values.tolist()) == {0, 1}:
        return "level", "too few changes to judge by"
    year = PER_YEAR[frequency] if slow else 12
    low, middle, high = np.quantile(values, [0.01, 0.5, 0.99])
    values = np.clip(values, low, high)
    steps = np.diff(values)
    trend = np.corrcoef(np.arange(len(values)), np.argsort(np.argsort(values, kind="stable")))[0, 1]
    span = min(year, max(len(values) // 10, 1))
    quarter_on, year_on = _memory(values, max(span // 4, 1)), _memory(values, span)
    persists = quarter_on > 0.8 or _memory(values, 1) > 0.85
    # Output and prices move by little against their size, and most of them rise on most steps.
    moves = np.median(np.abs(steps / values[1:])) * year**0.5 if positive else np.inf
    climbs = trend > 0.9 and (steps > 0).mean() > 0.6 and moves < 0.25

    def named(pattern: str) -> bool:
        return bool(re.search(pattern, words))

    if named(_GROWTH) and abs(middle) < (500 if named(r"yoy|\by y\b") else 50) and not climbs:
        return "level", "by its name, it is a growth rate already"
    if named(_SURVEY) and max(-low, high) < 250:
        return "level", "by its name, it is a survey's index, whose level is the news"
    if named(_PRICE) and positive and not named(_INTEREST):
        return "dlog", "by its name it is a price, so this is its growth"
    if named(_RATE) and abs(middle) < 100 and not (climbs and high > 100):
        return "diff", "by its name it is a rate, so this is its change in points"
    if slow and abs(trend) < 0.8:
        diffusion = positive and 40 < middle < 66 and high < 100 and year_on < 0.6
        jagged = np.median(np.abs(steps)) > 1.5
        balance = max(-low, high) <= 100 and (low < -5 or (jagged and not positive))
        sentiment = 95 < middle < 105 and len(values) > 15 * year and year_on < 0.35
        sentiment = sentiment and quarter_on > 0.8
        if (diffusion and not (target and year < 12)) or balance or (sentiment and not target):
            return "level", "it swings about a fixed value, like a survey's index or a growth rate"
    # In large units a quantity is as small as a rate, and a volatile one is as jagged.
    if positive and ((named(_SLOW) and len(values) > 3 * year) or (named(_LEVEL) and trend > 0.8)):
        return "dlog", "by its name it is a quantity, so this is its growth"
    if (steps == 0).mean() > 0.5 and abs(middle) < _TYPICAL_RATE:
        return "diff", "it moves in rare steps like a policy rate, so this is its change in points"
    if positive and (climbs or middle > _TYPICAL_RATE or (target and moves < 0.02)):
        if target or named(_LEVEL) or quarter_on > 0.5 or abs(trend) > 0.8:
            return "dlog", "it is a level that trends or wanders, so this is its growth"
    elif (persists and (positive or year_on > 0.5 or low > -1.5)) or abs(trend) > 0.8:
        # A year-on-year rate takes back each change a year later; other growth rates are jagged.
        takes_back = min(_memory(steps, 1), _memory(steps, year) + 0.05) < -0.2 - len(steps) ** -0.5
        if abs(middle) < _TYPICAL_RATE and slow and (takes_back or (target and year < 12)):
            return "level", "it looks like a growth rate already"
        if abs(middle) < _TYPICAL_RATE:
            return "diff", "it wanders like an interest rate, so this is its change in points"
        return "diff", "it wanders, and is not always positive"
    return "level", "it keeps returning to its mean, like a growth rate"


def is_gdp_growth(name: str, label: str, column: Column, transform: Transform) -> bool:
    """Whether a series, once transformed, is real GDP's growth on the period before."""
    # A rate that comes ready made may be on the year before, and then it persists.
    ready = transform == "level" and _memory(column.latest().values, 1) < 0.5
    return is_gdp(name, label) and (ready or transform in ("dlog", "pct"))


def is_constant(values: Array) -> bool:
    low, high = values.min(), values.max()
    return bool(high - low <= 1e-9 * max(-low, high))


def _memory(values: Array, lag: int) -> float:
    """The correlation with the value `lag` periods before."""
    centred = np.clip(values, *np.quantile(values, [0.01, 0.99]))
    centred = centred - centred.mean()
    early, late = centred[:-lag], centred[lag:]
    spread = np.sqrt((early @ early) * (late @ late))
    return float(early @ late / spread) if spread > 0 else 0.0


def propose_groups(names: list[str]) -> dict[str, str]:
    """The group of each series whose name plainly shows one that it shares with another."""
    found = {}
    for name in names:
        groups = [group for group, pattern in _GROUPS.items() if re.search(pattern, words_of(name))]
        if len(groups) == 1 or "surveys" in groups:
            found[name] = groups[0]
    return {name: group for name, group in found.items() if list(found.values()).count(group) > 1}


def duplicates(columns: Mapping[str, Column]) -> dict[str, str]:
    """Each series whose recent changes are a multiple of an earlier one's, with that one's name."""
    found: dict[str, str] = {}
    for frequency in PER_YEAR:
        latest = {n: c.latest() for n, c in columns.items() if c.frequency == frequency}
        if len(latest) < 2:
            continue
        periods = np.unique(np.concatenate([v.periods[-120:] for v in latest.values()]))[-2000:]
        panel = np.full((len(periods), len(latest)), np.nan)
        for index, (own, values) in enumerate(latest.values()):
            panel[np.isin(periods, own), index] = values[np.isin(own, periods)]
        steps = np.diff(panel, axis=0)
        seen, steps = np.isfinite(steps).astype(float), np.nan_to_num(steps)
        steps /= np.abs(steps).max(axis=0, initial=1e-300)
        count, sums, squares = seen.T @ seen, steps.T @ seen, (steps**2).T @ seen
        spread = count * squares - sums**2
        alike = (count * (steps.T @ steps) - sums * sums.T) ** 2 > 0.9998 * spread * spread.T
        varies = spread > 1e-9 * count * squares
        names = list(latest)
        for later, earlier in np.argwhere(np.tril(alike & varies & varies.T & (count >= 12), -1)):
            found.setdefault(names[later], names[earlier])
    return found
