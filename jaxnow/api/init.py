"""The verb `init`: a complete config for some files or frames, with every guess written out."""

import datetime
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import tomlkit
from tomlkit.items import Item, Table

from jaxnow import clock
from jaxnow.api.config.recipe import default_models
from jaxnow.api.config.text import ConfigText
from jaxnow.api.messages import warn
from jaxnow.api.read import Frames, named_frames, open_source
from jaxnow.data import limits, proposals, ragged_edge
from jaxnow.data import periods as calendar
from jaxnow.data.periods import LEAST_VALUES, MONTHS, NAMES, PER_YEAR, Frequency
from jaxnow.data.proposals import Guess
from jaxnow.data.ragged_edge import Lag
from jaxnow.data.readers import NoTable
from jaxnow.data.readers.cells.fiscal import FiscalYearUnknown
from jaxnow.data.readers.labels import labels_in
from jaxnow.data.readers.layouts.headers import printable
from jaxnow.data.roles import propose_role
from jaxnow.data.settings import SeriesDefaults, SourceSettings
from jaxnow.data.source import Column, Source, Values
from jaxnow.data.transforms import UNIT_FREE
from jaxnow.errors import InputError, suggest
from jaxnow.validation import validated

PathArg = str | PathLike[str]

_BACKTEST_YEARS = 10
_PROJECTED = "so far ahead of the other series that it must be a projection"
_PREAMBLE = """\
# Written by `jaxnow init`. Run it with `jaxnow nowcast FILE` or `jaxnow backtest FILE`.
# Save it in the folder where `init` ran: its relative paths start from there.
# The model named `nowcast` is the final one.
#
# Each setting under [series.*] is a guess, with its reason beside it. Check the target's first.
# The backtest replays the data through `lag_days`, the days from a period's end to its release.
# These are read off the ragged edge, and err late: put in the true ones where you know them.
"""


@dataclass(frozen=True, eq=False)
class _Entry:
    """A column without the values to drop, and what a config must say to find and treat it."""

    column: Column
    header: str
    source: str | None  # given only where the header stands in several sources
    guess: Guess
    drops: tuple[tuple[list[str], str], ...] = ()  # ranges of periods, and what they hold
    label: str = ""  # what the files call it in words
    known_ahead: bool = False

    def without(self, values: Values, fault: str) -> "_Entry":
        if not len(values.periods):
            return self
        column, drops = self.column, (*self.drops, (_spans(self.column, values.periods), fault))
        if not column.real_time:
            kept = column.latest().where(~np.isin(column.periods, values.periods))
            column = Column.plain(column.frequency, kept)
        return replace(self, column=column, drops=drops)


def init(
    files: PathArg | Frames | Iterable[PathArg | pd.DataFrame | pd.Series],
    target: str | Iterable[str],
    **settings: Any,
) -> ConfigText:
    """The text of a config that nowcasts `target` from the other series in some files or frames.

    The result can be saved, or passed as it is to `nowcast`, `backtest` and the other verbs: it
    keeps the frames with it. Its warnings also go into the config, as comments.

    Args:
        files: A file, folder, archive or pandas frame; a list of them; or frames by name.
        target: The name of the series to nowcast, or a list of names.
        settings: How to read the data, as in a [[data]] table: `decimal`, say.
    """
    chosen = validated(SourceSettings, settings)
    for name in chosen.model_fields_set & {"path", "name", *SeriesDefaults.model_fields}:
        raise InputError(f"`init` proposes `{name}` itself. Change it in the config afterwards.")
    targets = list(dict.fromkeys([target] if isinstance(target, str) else target))
    if not targets:
        raise InputError("No target is given. Name the series to nowcast.")
    paths, frames = _inputs(files)
    sources, data_tables = _sources(paths, frames, chosen)
    labels = labels_in(paths, {name for one in sources.values() for name in one.columns}, chosen)
    entries = _entries(sources, targets, labels)
    columns = {name: entry.column for name, entry in entries.items()}
    slow = {name for name, entry in entries.items() if entry.guess.slow}
    dated = {name: entry.column for name, entry in entries.items() if not entry.known_ahead}
    edge, lags = ragged_edge.newest_day(dated), ragged_edge.propose_lags(dated, targets, slow)
    doubts, unfit = _doubts(entries, targets, edge)
    for name, found in doubts.items():
        for doubt in found:
            warn(f"'{name}' {doubt}")
    indicators = [name for name in columns if name not in targets and name not in unfit]
    groups = proposals.propose_groups(indicators)
    frequencies = {
        name: _frequency(columns[name], name in targets) for name in targets + indicators
    }
    tables = {
        "title": f"Nowcast: {', '.join(entries[name].label or name for name in targets)}",
        "seed": 0,
        "extremes": _why("learn", "let the models find extreme periods, and give them less weight"),
        **({"data": data_tables} if data_tables else {}),
        "target": {
            "series": targets if len(targets) > 1 else targets[0],
            "horizons": _why(_horizons(frequencies, lags, targets), "0 is the current period"),
            "actual": _why("first", "the release to score against, where the files hold vintages"),
        },
        "backtest": _backtest_table(columns[targets[0]], edge),
        "evaluate": {"headline": _why("nowcast", "opens the report"), "benchmark": "ar"},
        "models": _models(entries, targets, indicators, frequencies),
        "series": {
            name: _series_table(name, entry, name in targets, lags.get(name), doubts[name], groups)
            for name, entry in entries.items()
        },
    }
    remarks = [f"Warning: {name}: {note}" for name, one in sources.items() for note in one.notes]
    if frames:
        remarks.append("It was made for frames. Once it is saved or edited, pass them as `data=`.")
    comments = "".join(f"# {printable(remark)}\n" for remark in remarks)
    text = ConfigText(f"{_PREAMBLE}{comments}\n{tomlkit.dumps(tables)}")
    text.frames = frames
    return text


def _models(
    entries: dict[str, _Entry],
    targets: list[str],
    indicators: list[str],
    frequencies: dict[str, Frequency],
) -> dict[str, dict[str, Any]]:
    first = entries[targets[0]]
    gdp = proposals.is_gdp_growth(targets[0], first.label, first.column, first.guess.transform)
    models = default_models(targets, indicators, frequencies, gdp)
    if (kind := models["nowcast"]["kind"]) == "learnt_bridge":
        models["nowcast"]["kind"] = _why(kind, "its priors have seen 28 economies' GDP up to 2019")
    return models


def _why(value: Any, reason: str) -> Item:
    return tomlkit.item(value).comment(printable(reason))


def _inputs(files: Any) -> tuple[list[Path], dict[str, Any]]:
    """The paths, in an order of their own, and the frames by name."""
    if isinstance(files, pd.DataFrame | pd.Series | Mapping):
        return [], named_frames(files)
    given = list(files) if isinstance(files, Iterable) and not isinstance(files, str) else [files]
    named = (Path(one).expanduser() for one in given if isinstance(one, str | PathLike))
    paths = {path.absolute(): _portable(path) for path in named}.values()
    frames = named_frames([one for one in given if not isinstance(one, str | PathLike)])
    return sorted(paths, key=lambda path: (path.name, path)), frames


def _portable(path: Path) -> Path:
    """Relative to the working folder, if it lies within it or was given so."""
    here = Path.cwd()
    return path.relative_to(here) if path.is_relative_to(here) and here.parent != here else path


def _sources(
    paths: list[Path], frames: dict[str, Any], settings: SourceSettings
) -> tuple[dict[str, Source], list[dict[str, Any]]]:
    """Sources under distinct names, and their [[data]] tables. A file of notes is passed over."""
    calendar_years = settings.model_copy(update={"fiscal_year_ends": None})
    inputs: dict[Any, Any] = {name: frames[name] for name in sorted(frames)} | {p: p for p in paths}
    read, skipped = {}, {}
    for place, data in inputs.items():
        try:
            read[place] = open_source(data, calendar_years, place), calendar_years
        except FiscalYearUnknown:
            read[place] = open_source(data, settings, place), settings
        except NoTable as error:
            if place in frames:
                raise
            skipped[place] = error
    if not read:
        raise next(iter(skipped.values()), InputError("No file is given. Name at least one."))
    if settings.fiscal_year_ends and all(used is calendar_years for _, used in read.values()):
        # No file marks its years as fiscal ones, so the setting is meant for them all.
        read = {place: (open_source(inputs[place], settings, place), settings) for place in read}
    for path in skipped:
        warn(f"{path} holds no table of dates and values, and was skipped.")
    sources: dict[str, Source] = {}
    tables = []
    for place, (source, used) in read.items():
        name, given = _unused(source.name, sources), used.model_dump(exclude_none=True)
        sources[name] = source
        if isinstance(place, Path):
            tables.append({"path": place.as_posix(), "name": name, **given})
        elif given:
            tables.append({"name": name, **given})
    return sources, tables


def _unused(name: str, taken: Iterable[str]) -> str:
    names = set(taken)
    numbered = (f"{name}_{number}" for number in range(2, len(names) + 2))
    return next(found for found in (name, *numbered) if found not in names)


def _entries(
    sources: dict[str, Source], targets: list[str], labels: Mapping[str, str]
) -> dict[str, _Entry]:
    """Every column under a name of its own, the targets first and the others by name.

    Of columns that share a header, that of the first source keeps it.
    """
    holders: dict[str, dict[str, Column]] = {}
    for name, source in sources.items():
        for header, column in source.columns.items():
            holders.setdefault(header, {})[name] = column
    limits.PROPOSED_SERIES.check(sum(map(len, holders.values())))
    entries: dict[str, _Entry] = {}
    for header, found in sorted(holders.items()):
        for rank, (name, column) in enumerate(found.items()):
            own = _unused(f"{header}_{name}", [*holders, *entries]) if rank else header
            guess = proposals.propose(header, column, own in targets)
            label = "" if rank else labels.get(header, "")
            entry = _Entry(column, header, name if len(found) > 1 else None, guess, label=label)
            entries[own] = entry.without(guess.dropped, guess.why_dropped)
    for target in targets:
        if target not in entries:
            raise InputError(
                f"There is no series '{target}' in the data. {suggest(target, entries)}"
            )
        _check_target(target, entries[target].column)
    columns = {name: entry.column for name, entry in entries.items()}
    ahead = ragged_edge.known_ahead(columns, targets)
    edge = ragged_edge.newest_day({name: columns[name] for name in columns.keys() - ahead})
    edge = max(edge, *(ragged_edge.last_end(entries[name].column) for name in targets))
    return {
        name: replace(entries[name], known_ahead=True)
        if name in ahead
        else entries[name].without(ragged_edge.projected(columns[name], edge), _PROJECTED)
        for name in targets + sorted(entries)
    }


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


def _doubts(
    entries: dict[str, _Entry], targets: list[str], edge: int
) -> tuple[dict[str, list[str]], set[str]]:
    """What looks wrong with each series, and the series that should not serve as indicators."""
    unfit: dict[str, str] = {}
    doubts: dict[str, list[str]] = {name: [] for name in entries}
    # An indicator that keeps up with a stale target still serves in the backtest.
    needed = min(edge, *(ragged_edge.last_end(entries[name].column) for name in targets))
    for name, entry in entries.items():
        column, levels = entry.column, entry.column.latest()
        last = calendar.label(column.frequency, int(levels.periods[-1]))
        stale = f"is stale: it ends in {last}, long before the others"
        for spans, fault in entry.drops:
            where = ", ".join(spans[:6]) + f" and {len(spans) - 6} more" * (len(spans) > 6)
            doubts[name].append(f"is dropped in {where}, where it is {fault}.")
        if name in targets:
            if entry.source:
                doubts[name].append(
                    f"stands in several files; the target is that of {entry.source}."
                )
        elif len(levels.values) < LEAST_VALUES[column.frequency]:
            unfit[name] = f"is too short: it has {len(levels.values)} values"
        elif proposals.is_constant(levels.values):
            unfit[name] = "is constant"
        elif ragged_edge.lags_behind(column, needed):
            unfit[name] = stale
        if name not in unfit and ragged_edge.lags_behind(column, edge):
            doubts[name].append(f"{stale}. Update it.")
        elif name not in unfit and not entry.known_ahead and ragged_edge.runs_ahead(column, edge):
            doubts[name].append(f"runs to {last}, long after the others. Update them.")
    # Of twins, a target is kept, or else the newer and longer one.
    columns = {name: entry.column for name, entry in entries.items() if name not in unfit}
    rank = {
        n: (n not in targets, -ragged_edge.last_end(c), -len(c.periods)) for n, c in columns.items()
    }
    twins = proposals.duplicates(
        {name: columns[name] for name in sorted(rank, key=rank.__getitem__)}
    )
    unfit |= {
        name: f"is a duplicate of '{of}'" for name, of in twins.items() if name not in targets
    }
    for name, fault in unfit.items():
        doubts[name].append(f"{fault}. No model uses it.")
    return doubts, set(unfit)


def _spans(column: Column, periods: np.ndarray) -> list[str]:
    """Periods as labels, with neighbours joined into ranges."""
    places = np.searchsorted(np.union1d(column.periods, periods), periods)
    runs = np.split(periods, np.flatnonzero(np.diff(places) > 1) + 1)
    ends = (np.unique(run[[0, -1]]).tolist() for run in runs)
    return ["..".join(calendar.label(column.frequency, period) for period in run) for run in ends]


def _frequency(column: Column, target: bool) -> Frequency:
    return "M" if target and column.frequency not in MONTHS else column.frequency


def _horizons(
    frequencies: dict[str, Frequency], lags: dict[str, Lag], targets: list[str]
) -> list[int]:
    """From the oldest period that may still be unpublished, to the next."""
    waits = ((lags[name].days or 1) / (30.5 * MONTHS[frequencies[name]]) for name in targets)
    return list(range(-math.ceil(max(waits)), 2))


def _backtest_table(column: Column, edge: int) -> dict[str, Any]:
    """The last ten years at most, after enough history to estimate on."""
    periods = column.latest().periods
    days = calendar.last_day(column.frequency, periods)
    fewest = min(2 * LEAST_VALUES[column.frequency] + PER_YEAR[column.frequency], len(days) - 2)
    end = min(edge, int(days[-1]) + 92, clock.today())
    start = max(int(days[max(fewest, len(days) // 2)]), end - round(365.25 * _BACKTEST_YEARS))
    if column.real_time:
        start = max(start, int(column.vintages[column.holding()][0]))
    first = int(calendar.last_day("M", calendar.month_of(start)))
    last = int(calendar.last_day("M", calendar.last_ended("M", end)))
    return {
        "start": _why(_date(first), "after enough history to estimate on, and ten years at most"),
        "end": _why(_date(max(last, first)), "the data's end"),
        "every": _why("month", "or quarter, week, release"),
    }


def _date(day: int) -> datetime.date:
    return np.datetime64(day, "D").item()


def _series_table(
    name: str,
    entry: _Entry,
    target: bool,
    lag: Lag | None,
    doubts: list[str],
    groups: dict[str, str],
) -> Table:
    column, guess, table = entry.column, entry.guess, tomlkit.table()
    span = (calendar.label(column.frequency, int(p)) for p in column.latest().periods[[0, -1]])
    for doubt in doubts:
        table.add(tomlkit.comment(printable(f"Warning: it {doubt}")))
    if entry.label:
        table["label"] = entry.label
    if entry.source:
        table["source"] = entry.source
    if entry.header != name:
        table["column"] = entry.header
    frequency = _frequency(column, target)
    table["frequency"] = _why(frequency, f"{NAMES[column.frequency]}, {' to '.join(span)}")
    if frequency != column.frequency:
        table["aggregate"] = _why("mean", "a target is at least monthly")
    if entry.drops:
        spans = [span for spans, _ in entry.drops for span in spans]
        table["drop"] = _why(spans, "; ".join(fault for _, fault in entry.drops))
    if month := guess.year_starts:
        why = (
            "it adds up through each year" + " from this month" * (month > 1) + ", and starts anew"
        )
        table["year_to_date"] = _why(month if month > 1 else True, why)
    if guess.seasonal:
        hint = '; for holidays, add calendar = "US" or the like' * (column.frequency in "MQ")
        table["adjust"] = _why("seasonal", f"the time of year explains much of its changes{hint}")
    table["transform"] = _why(guess.transform, guess.why)
    if guess.transform in UNIT_FREE:
        table["scale"] = _why(100, "percent")
    if lag is None:
        table["known_ahead"] = _why(True, "it looks like a calendar, and runs past the data")
    elif lag.days is None:
        table.add(tomlkit.comment("No lag_days: its vintages say when each value came out."))
    else:
        table["lag_days"] = _why(lag.days, lag.why)
    if not target and (role := propose_role(entry.header, entry.label)) != "other":
        table["role"] = _why(role, "by its name or label")
    if name in groups:
        table["group"] = _why(groups[name], "by its name")
    return table
