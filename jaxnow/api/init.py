"""The verb `init`: a complete config for some files, with every guess written out."""

import datetime
from collections.abc import Iterable
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import tomlkit
from tomlkit.items import Item, Table

from jaxnow.api.messages import warn
from jaxnow.api.read import open_source
from jaxnow.api.recipe import default_models
from jaxnow.api.validation import validated
from jaxnow.data import limits, proposals
from jaxnow.data import periods as calendar
from jaxnow.data.periods import LEAST_VALUES, MONTHS, NAMES, PER_YEAR, Frequency
from jaxnow.data.proposals import Lag
from jaxnow.data.readers import NoTable
from jaxnow.data.readers.layouts.headers import printable
from jaxnow.data.settings import SeriesDefaults, SourceSettings
from jaxnow.data.source import Column, Source
from jaxnow.data.transforms import UNIT_FREE
from jaxnow.errors import InputError, suggest

PathArg = str | PathLike[str]

_BACKTEST_YEARS = 10


@dataclass(frozen=True, eq=False)
class _Entry:
    """A column, and what a config must say to find it."""

    column: Column
    header: str
    source: str | None  # given only where the header stands in several sources


def init(files: PathArg | Iterable[PathArg], target: str, **settings: Any) -> str:
    """The text of a config that nowcasts `target` from the other series in these files.

    `settings` say how to read every file, as in a [[data]] table: `decimal`, say. Warnings
    about the series go to standard error, and into the config as comments.
    """
    chosen = validated(SourceSettings, settings)
    for name in chosen.model_fields_set & {"path", "name", *SeriesDefaults.model_fields}:
        raise InputError(f"`init` proposes `{name}` itself. Change it in the config afterwards.")
    paths = [files] if isinstance(files, str | PathLike) else list(files)
    sources = _sources(paths, chosen)
    entries = _entries(sources)
    limits.PROPOSED_SERIES.check(len(entries))
    if target not in entries:
        raise InputError(
            f"There is no series '{target}' in these files. {suggest(target, entries)}"
        )
    entries = {target: entries[target]} | entries
    columns = {name: entry.column for name, entry in entries.items()}
    _check_target(target, columns[target])
    lags = proposals.propose_lags(columns, target)
    edge = proposals.newest_day(columns)
    doubts, unfit = _doubts(columns, target, edge)
    for name, doubt in doubts.items():
        warn(f"'{name}' {doubt}")
    if entries[target].source:
        warn(f"'{target}' stands in several files; the target is that of {entries[target].source}.")
    _warn_if_square(columns, lags)

    frequency: Frequency = columns[target].frequency if columns[target].frequency in MONTHS else "M"
    indicators = [name for name in columns if name != target and name not in unfit]
    frequencies = {name: columns[name].frequency for name in indicators} | {target: frequency}
    given = chosen.model_dump(exclude_none=True, exclude={"path", "name"})
    tables = {
        "data": [{"path": p.as_posix(), "name": name} | given for name, (p, _) in sources.items()],
        "target": {
            "series": target,
            "horizons": _why([-1, 0, 1], "the period before, the current one and the next"),
            "actual": _why("first", "the release to score against, where the files hold vintages"),
        },
        "backtest": _backtest_table(columns[target], edge),
        "evaluate": {"headline": _why("nowcast", "opens the report"), "benchmark": "ar"},
        "models": default_models(target, indicators, frequencies),
        "series": {
            name: _series_table(name, entry, lags[name], doubts.get(name), name == target)
            for name, entry in entries.items()
        },
    }
    return _PREAMBLE.format(edge=calendar.day_label(edge)) + "\n" + tomlkit.dumps(tables)


def _why(value: Any, reason: str) -> Item:
    return tomlkit.item(value).comment(printable(reason))


_PREAMBLE = """\
# Written by `jaxnow init`. Run it with `jaxnow nowcast FILE` or `jaxnow backtest FILE`.
# The model named `nowcast` is the final one.
#
# Each transform and lag under [series.*] is a guess, with its reason beside it. Lags are read off
# the ragged edge, counting from the files' newest observation, which ends on {edge}.
# Put in the true ones where you know them: the backtest replays the data through these lags.

seed = 0
extremes = "learn"  # let the models find extreme periods, and give them less weight
"""


def _sources(paths: list[PathArg], settings: SourceSettings) -> dict[str, tuple[Path, Source]]:
    """Sources under distinct names. A file of notes among several files is passed over."""
    sources: dict[str, tuple[Path, Source]] = {}
    skipped = {}
    for path in dict.fromkeys(Path(path).expanduser().absolute() for path in paths):
        try:
            source = open_source(path, settings)
        except NoTable as error:
            skipped[path] = error
        else:
            sources[_unused(source.name, sources)] = path, source
    if not sources:
        raise next(iter(skipped.values()), InputError("No file is given. Name at least one."))
    for path in skipped:
        warn(f"{path} holds no table of dates and values, and was skipped.")
    return sources


def _unused(name: str, taken: Iterable[str]) -> str:
    names = set(taken)
    numbered = (f"{name}_{number}" for number in range(2, len(names) + 2))
    return next(found for found in (name, *numbered) if found not in names)


def _entries(sources: dict[str, tuple[Path, Source]]) -> dict[str, _Entry]:
    """Every column under a name of its own. Of columns that share a header, the first keeps it."""
    holders: dict[str, dict[str, Column]] = {}
    for name, (_, source) in sources.items():
        for header, column in source.columns.items():
            holders.setdefault(header, {})[name] = column
    entries: dict[str, _Entry] = {}
    for header, found in holders.items():
        for rank, (name, column) in enumerate(found.items()):
            own = _unused(f"{header}_{name}", [*holders, *entries]) if rank else header
            entries[own] = _Entry(column, header, name if len(found) > 1 else None)
    return entries


def _check_target(name: str, column: Column) -> None:
    values = column.latest().values
    fewest = LEAST_VALUES[column.frequency] + 2
    if len(values) < fewest:
        raise InputError(
            f"The target '{name}' has {len(values)} values, and at least {fewest} are needed. "
            "Download a longer history."
        )
    if proposals.is_constant(values):
        raise InputError(f"The target '{name}' is constant. Choose another.")


def _doubts(columns: dict[str, Column], target: str, edge: int) -> tuple[dict[str, str], set[str]]:
    """What looks wrong with each series, and the series that should not serve as indicators."""
    unfit: dict[str, str] = {}
    doubts = {}
    # An indicator that keeps up with a stale target still serves in the backtest.
    needed = min(edge, proposals.last_end(columns[target]))
    for name, column in columns.items():
        levels = column.latest()
        last = calendar.label(column.frequency, int(levels.periods[-1]))
        stale = f"is stale: it ends in {last}, long before the others"
        if proposals.is_seasonal(column.frequency, levels):
            doubts[name] = "looks seasonal. Use its seasonally adjusted form, if there is one."
        if proposals.lags_behind(column, edge):
            doubts[name] = f"{stale}. Update it."
        elif proposals.runs_ahead(column, edge):
            doubts[name] = (
                f"runs to {last}, beyond the others, and so sets the nowcast's date. Update them, "
                "remove it, or pass --as-of."
            )
        if name == target:
            continue
        if len(levels.values) < LEAST_VALUES[column.frequency]:
            unfit[name] = f"is too short: it has {len(levels.values)} values"
        elif proposals.is_constant(levels.values):
            unfit[name] = "is constant"
        elif proposals.lags_behind(column, needed):
            unfit[name] = stale
    twins = proposals.duplicates({n: c for n, c in columns.items() if n not in unfit})
    unfit |= {name: f"is a duplicate of '{of}'" for name, of in twins.items()}
    return doubts | {n: f"{fault}. No model uses it." for n, fault in unfit.items()}, set(unfit)


def _warn_if_square(columns: dict[str, Column], lags: dict[str, Lag]) -> None:
    monthly = [lags[name].days for name, column in columns.items() if column.frequency == "M"]
    if len(monthly) > 2 and set(monthly) == {0}:
        warn(
            "all monthly series end in the same month, so the files show no publication lags. "
            "Set lag_days by hand, or the backtest will see values too early."
        )


def _backtest_table(column: Column, edge: int) -> dict[str, Any]:
    """The last ten years at most, after enough history to estimate on."""
    periods = column.latest().periods
    days = calendar.last_day(column.frequency, periods)
    fewest = min(2 * LEAST_VALUES[column.frequency] + PER_YEAR[column.frequency], len(days) - 2)
    end = min(edge, int(days[-1]) + 92)
    start = max(int(days[max(fewest, len(days) // 2)]), end - round(365.25 * _BACKTEST_YEARS))
    if column.real_time:
        start = max(start, int(column.vintages[column.holding()][0]))
    first = int(calendar.last_day("M", calendar.month_of(start)))
    last = int(calendar.last_day("M", calendar.last_ended("M", end)))
    every = _why("month", "or quarter, week, release")
    return {"start": _date(first), "end": _date(max(last, first)), "every": every}


def _date(day: int) -> datetime.date:
    return np.datetime64(day, "D").item()


def _series_table(name: str, entry: _Entry, lag: Lag, doubt: str | None, target: bool) -> Table:
    column = entry.column
    span = (calendar.label(column.frequency, int(p)) for p in column.latest().periods[[0, -1]])
    about = f"{NAMES[column.frequency]}, {' to '.join(span)}"
    table = tomlkit.table()
    if doubt:
        table.add(tomlkit.comment(printable(f"Warning: it {doubt}")))
    if entry.source:
        table["source"] = entry.source
    if entry.header != name:
        table["column"] = entry.header
    table["frequency"] = _why(column.frequency, about)
    if target and column.frequency not in MONTHS:
        table.update(
            frequency=_why("M", f"{about}; a target is at least monthly"), aggregate="mean"
        )
    table["transform"] = _why(*proposals.propose_transform(column))
    if table["transform"] in UNIT_FREE:
        table["scale"] = _why(100, "percent")
    if lag.days is None:
        table.add(tomlkit.comment("No lag_days: its vintages say when each value came out."))
    else:
        table["lag_days"] = _why(lag.days, lag.why)
    return table
