"""Tables of what came out when: other people's forecasts, and calendars of releases."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from jaxnow.data import periods as calendar
from jaxnow.data.periods import NAMES, PER_YEAR, Frequency
from jaxnow.data.readers.cells.numbers import read_number
from jaxnow.data.readers.formats.sheets import grids
from jaxnow.data.readers.reading import Reading, inside
from jaxnow.data.release_dates import ReleaseDates, survey_release
from jaxnow.data.settings import ReadSettings
from jaxnow.errors import InputError, suggest

Units = Literal["target", "saar", "pct", "level"]
Rows = list[list[str]]

_DAY_COLUMNS = ("published", "vintage", "origin", "forecast date", "date")
_HEADER_WITHIN = 20  # rows


class Entry(NamedTuple):
    series: str | None  # None: the file names none
    period: int
    day: int
    value: float
    sd: float = 0.0
    units: Units | None = None  # where the layout settles them
    before: float = np.nan  # the same forecaster's level of the period before


@dataclass(frozen=True, eq=False)
class Published:
    """Forecasts in their targets' units: by series and period, each (day, mean, sd) in order."""

    forecasts: Mapping[tuple[str, int], Sequence[tuple[int, float, float]]]
    fingerprint: str

    def latest(self, series: str, period: int, day: int) -> tuple[float, float] | None:
        """The mean and standard deviation that stood on a day. A point's is zero."""
        out = [one for one in self.forecasts.get((series, period), ()) if one[0] <= day]
        return out[-1][1:] if out else None


def read_entries(
    path: Path,
    frequencies: Mapping[str, Frequency],
    sheet: str | None = None,
    column: str | None = None,
    lag_days: int | None = None,
) -> list[Entry]:
    """A file's forecasts of the targets, whose frequencies are given."""
    rows = _rows(path, sheet)
    for index, row in enumerate(rows[:_HEADER_WITHIN]):
        header, body = [cell.lower() for cell in row], rows[index + 1 :]
        if "period" in header and set(header) & set(_DAY_COLUMNS):
            return list(_long(header, body, frequencies, column, lag_days or 0))
        if header[:2] == ["year", "quarter"]:
            return list(_survey(header, body, _only(frequencies), column, lag_days or 0))
        if header and header[0] in _DAY_COLUMNS and any(map(_is_period, header[1:])):
            return list(_wide(header, body, _only(frequencies), lag_days or 0))
    return list(_undated(rows, _only(frequencies), column, lag_days))


def read_release_dates(path: Path, frequency: Frequency) -> ReleaseDates:
    """A table of periods, with the day of each one's first release in its column `released`."""
    with inside(f"release_dates: {path}"):
        header, *body = _rows(path, None) or [[]]
        columns = [_column([cell.lower() for cell in header], n) for n in ("period", "released")]
        days: dict[int, int] = {}
        for period, day in ([row[place] for place in columns] for row in body):
            if day and days.setdefault(_period(period, frequency), _day(day)) != _day(day):
                raise InputError(f"{period} has two dates. Keep that of its first release.")
        return ReleaseDates.of(days)


def _rows(path: Path, sheet: str | None) -> Rows:
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"it cannot be read ({error.strerror}). Check the path.") from None
    sheets = dict(grids(content, Reading(ReadSettings(sheet=(sheet,) if sheet else None))))
    if len(sheets) > 1:
        raise InputError(f"it has several sheets. Set `sheet` to one of: {', '.join(sheets)}.")
    return [row for grid in sheets.values() for row in grid.texts().tolist() if any(row)]


def _only(frequencies: Mapping[str, Frequency]) -> Frequency:
    if len(frequencies) > 1:
        raise InputError(
            "it does not say which series it forecasts. Give this model one target, as in "
            f'targets = "{next(iter(frequencies))}".'
        )
    return next(iter(frequencies.values()))


def _long(
    header: list[str],
    body: Rows,
    frequencies: Mapping[str, Frequency],
    column: str | None,
    lag: int,
) -> Iterator[Entry]:
    """A row a forecast: when it was published, its period, its value, and perhaps sd and series."""
    when = next(name for name in _DAY_COLUMNS if name in header)
    value = header[_column(header, column or ("mean" if "mean" in header else "value"))]
    for row in body:
        cells = dict(zip(header, row, strict=False))
        series = cells.get("series")
        number = _number(cells.get(value, ""))
        if np.isnan(number) or (series is not None and series not in frequencies):
            continue
        frequency = _only(frequencies) if series is None else frequencies[series]
        sd = _number(cells.get("sd", ""))
        if sd < 0:
            raise InputError(f"the sd {sd:g} is negative. Correct it, or leave it blank.")
        period, day = _period(cells.get("period", ""), frequency), _day(cells.get(when, ""))
        yield Entry(series, period, day + lag, number, float(np.nan_to_num(sd)))


def _survey(
    header: list[str], body: Rows, frequency: Frequency, column: str | None, lag: int
) -> Iterator[Entry]:
    """The Survey of Professional Forecasters: suffix 2 is the survey's own quarter."""
    if frequency != "Q":
        raise InputError(f"it forecasts quarters, but the target is {NAMES[frequency]}. Remove it.")
    numbered = [re.fullmatch(r"(.*\D)([1-6])", name) for name in header]
    stems = sorted({found[1] for found in numbered if found})
    if column is None and len(stems) != 1:
        raise InputError(f"say which variable to read. Set `column` to one of: {', '.join(stems)}.")
    stem = stems[_column(stems, column or stems[0])]
    places = {int(one[2]): i for i, one in enumerate(numbered) if one and one[1] == stem}
    # Only the files of levels hold the quarter before the survey.
    units: Units = "level" if 1 in places else "saar"
    for row in body:
        year, quarter = (_number(cell) for cell in [*row, "", ""][:2])
        if np.isnan(year + quarter):
            continue
        survey = calendar.parse(f"{year:.0f}Q{quarter:.0f}")[1]
        day = max(int(calendar.last_day("M", 3 * survey + 1)) + lag, survey_release(survey))
        values = {step: _number(row[place]) for step, place in places.items() if place < len(row)}
        for step, value in values.items():
            if np.isfinite(value):
                before = values.get(step - 1, np.nan)
                yield Entry(None, survey + step - 2, day, value, 0.0, units, before)


def _wide(header: list[str], body: Rows, frequency: Frequency, lag: int) -> Iterator[Entry]:
    """A row for each day of publication, and a column for each period."""
    for row in body:
        for name, cell in zip(header[1:], row[1:], strict=False):
            if _is_period(name) and np.isfinite(value := _number(cell)):
                yield Entry(None, _period(name, frequency), _day(row[0]) + lag, value)


def _undated(
    rows: Rows, frequency: Frequency, column: str | None, lag: int | None
) -> Iterator[Entry]:
    """One forecast a period, which counts from `lag` days after the period's end."""
    header = [cell.lower() for cell in (rows[0] if rows else [])]
    if len(header) < 2 or (column is None and len(header) > 2):
        raise InputError(
            "its layout is unknown. Give it the columns published, period and value; or periods "
            "in the first column, with `column` naming the forecasts."
        )
    if lag is None:
        raise InputError(
            "it does not say when its forecasts were published. Add a column `published`, or set "
            "before_release = true if each is the last before its period's release, or set "
            "`lag_days`: the days from a period's end to its forecast, negative if that is earlier."
        )
    place = 1 if column is None else _column(header, column)
    for row in rows[1:]:
        if place < len(row) and np.isfinite(value := _number(row[place])):
            period = _period(row[0], frequency)
            yield Entry(None, period, int(calendar.last_day(frequency, period)) + lag, value)


def _column(header: list[str], name: str) -> int:
    if name.lower() not in header:
        raise InputError(f"it has no column '{name}'. {suggest(name, filter(None, header))}")
    return header.index(name.lower())


def _number(cell: str) -> float:
    if not cell or (readings := read_number(cell)) is None:
        return np.nan
    for number in filter(np.isfinite, readings):  # with a decimal point, or else a comma
        return number
    raise InputError(f"'{cell}' is not a number. Correct it, or leave it blank.")


def _parse(cell: str) -> tuple[Frequency, int]:
    return calendar.parse(re.sub(r"[: -](?=[Qq])|\.0$", "", cell))


def _is_period(cell: str) -> bool:
    try:
        _parse(cell)
    except InputError:
        return False
    return True


def _day(cell: str) -> int:
    """A month or a quarter counts from its last day."""
    return int(calendar.last_day(*_parse(cell)))


def _period(cell: str, frequency: Frequency) -> int:
    written, period = _parse(cell)
    if written != "D" and PER_YEAR[written] != PER_YEAR[frequency]:
        raise InputError(
            f"the period {cell} is {NAMES[written]}, but the target is {NAMES[frequency]}. "
            "Give forecasts of the target's own periods."
        )
    return int(calendar.period_of(frequency, calendar.last_day(written, period)))
