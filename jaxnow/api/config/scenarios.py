"""From the config's [scenarios.*] tables to scenarios."""

import math
from collections.abc import Collection, Iterator, Mapping
from numbers import Real
from typing import Any

from jaxnow.analysis.scenario.conditions import BASELINE, Condition, Quantity, Scenario
from jaxnow.data import periods as calendar
from jaxnow.data.periods import MONTHS, Frequency
from jaxnow.errors import InputError, suggest

_OPTIONS = {"units": ("file", "transformed"), "released": ("refuse", "skip")}
_FIELDS = ("mean", "sd", "low", "high", "units")
_LONGEST_RANGE = 600
_FORMS = "Write a number, { mean = 2.5, sd = 0.25 } or { low = 2, high = 3 }."


def read_scenarios(
    tables: Mapping[str, Mapping[str, Any]], names: Collection[str]
) -> list[Scenario]:
    """`names` are the series that a scenario may name."""
    scenarios = []
    for name, table in tables.items():
        try:
            scenarios.append(_scenario(name, table, names))
        except InputError as error:
            raise InputError(f"[scenarios.{name}]: {error}") from None
    return scenarios


def _scenario(name: str, table: Mapping[str, Any], names: Collection[str]) -> Scenario:
    if name == BASELINE:
        raise InputError(f"'{BASELINE}' names the forecast without conditions. Rename the table.")
    options = {k: v for k, v in table.items() if k in _OPTIONS and not isinstance(v, Mapping)}
    units = _option(options, "units", "file")
    conditions: dict[Quantity, Condition] = {}
    for series, path in table.items():
        if series in options:
            continue
        if series not in names:
            raise InputError(
                f"'{series}' is not a series of any model that can run scenarios. "
                f"{suggest(series, [*names, *_OPTIONS])}"
            )
        if not hasattr(path, "items"):
            raise InputError(f'write {series} as a table, like {series} = {{ "2019-07" = 2.5 }}.')
        for condition in _path(series, dict(path.items()), units):
            if str(old := conditions.setdefault(condition.quantity, condition)) != str(condition):
                raise InputError(f"{condition} conflicts with {old}. Remove one of them.")
    if not conditions:
        raise InputError('it has no condition. Add one, like TB3MS = { "2019-07" = 2.5 }.')
    return Scenario(name, tuple(conditions.values()), _option(options, "released", "") == "skip")


def _option(table: Mapping[str, Any], key: str, default: str) -> str:
    if key in table and table[key] not in _OPTIONS[key]:
        choices = " or ".join(f'"{choice}"' for choice in _OPTIONS[key])
        raise InputError(f"{key} = {table[key]!r} is not valid. Write {choices}.")
    return str(table.get(key, default))


def _path(series: str, path: Mapping[Any, Any], units: str) -> Iterator[Condition]:
    units = _option(path, "units", units)
    for text, entry in path.items():
        if text == "units":
            continue
        place = f"{series} {text}"
        entry = dict(entry) if isinstance(entry, Mapping) else {"mean": entry}
        transformed = _option(entry, "units", units) == "transformed"
        numbers = _numbers(place, entry)
        frequency, periods = _periods(series, str(text))
        for period in periods:
            yield Condition(Quantity(series, frequency, period, transformed), **numbers)


def _numbers(place: str, entry: Mapping[str, Any]) -> dict[str, float]:
    numbers = {}
    for key, value in entry.items():
        if key not in _FIELDS:
            raise InputError(f"{place} has the unknown key '{key}'. {suggest(str(key), _FIELDS)}")
        if key != "units":
            if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
                raise InputError(f"{place} is {value!r}, which is not a finite number. {_FORMS}")
            numbers[key] = float(value)
    if set(numbers) not in ({"mean"}, {"mean", "sd"}, {"low"}, {"high"}, {"low", "high"}):
        raise InputError(f"{place} is not a condition. {_FORMS}")
    if numbers.get("sd", 0) < 0:
        raise InputError(f"{place} is impossible: `sd` is negative. Make it positive.")
    low, high = numbers.get("low", -math.inf), numbers.get("high", math.inf)
    if low > high:
        raise InputError(f"{place} is impossible: `low` is above `high`. Swap them.")
    return {"mean": low} if low == high else numbers


def _periods(series: str, text: str) -> tuple[Frequency, range]:
    """One period, or each period of a range such as 2019-07..2019-12."""
    first, _, last = text.partition("..")
    try:
        (frequency, start), (other, end) = calendar.parse(first), calendar.parse(last or first)
    except InputError:
        frequency = other = "D"
        start = end = 0
    if frequency not in MONTHS or other != frequency or not 0 <= end - start < _LONGEST_RANGE:
        raise InputError(
            f"{series} names '{text}', which is not a month, a quarter, a year or a run of them. "
            'Write it like "2019-07", "2019Q3", "2019" or "2019-07..2019-12".'
        )
    return frequency, range(start, end + 1)
