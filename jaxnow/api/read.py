"""The verb `read`: a file's series as a DataFrame."""

from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from jaxnow.api.messages import warn
from jaxnow.data import periods as calendar
from jaxnow.data.feeds import Feed
from jaxnow.data.periods import LATEST, NAMES, DateLike, Frequency
from jaxnow.data.readers import read_frame, read_path
from jaxnow.data.readers.layouts.revisions import restates
from jaxnow.data.settings import SourceSettings
from jaxnow.data.source import Column, Source
from jaxnow.errors import InputError
from jaxnow.report.wording import listing
from jaxnow.validation import validated

Frame: TypeAlias = pd.DataFrame | pd.Series
Frames: TypeAlias = Frame | Sequence[Frame] | Mapping[str, Frame]


def read(
    path: str | PathLike[str],
    as_of: DateLike | None = None,
    *,
    vintages: bool = False,
    **settings: Any,
) -> pd.DataFrame:
    """The levels in a file, folder or archive: a column a series, from its latest vintage.

    With `as_of`, only what was visible then. The index holds periods; where frequencies differ, it
    holds their last days. With `vintages`, the table is long: a row for each value that a vintage
    added, changed or (as NaN) withdrew. Either form can be passed as `data` to the other verbs.
    `settings` are keys of a [[data]] table, such as `sheet`, `decimal` or `lag_days`. With
    `frequency`, only the series of that frequency are given.
    """
    chosen = validated(SourceSettings, settings)
    source = _at_frequency(open_source(path, chosen), chosen.frequency, path)
    day = LATEST if as_of is None else calendar.to_day(as_of)
    feeds = {
        name: Feed(source.name, {name: column}, chosen.lag_days, chosen.release_day)
        for name, column in source.columns.items()
    }
    if vintages:
        return _long(feeds, day)
    mixed = len({column.frequency for column in source.columns.values()}) > 1
    series = {}
    for name, column in source.columns.items():
        seen = column.latest() if as_of is None else feeds[name].at(day, calendar.EARLIEST, True)[0]
        days = calendar.last_day(column.frequency, seen.periods)
        index = calendar.to_index(*(("D", days) if mixed else (column.frequency, seen.periods)))
        series[name] = pd.Series(seen.values, index)
    return pd.DataFrame(series).sort_index()


def _at_frequency(source: Source, wanted: Frequency | None, path: object) -> Source:
    """A frame has one index, so with `frequency` it holds only the series that come at it."""
    others = [name for name, one in source.columns.items() if wanted not in (None, one.frequency)]
    if not (wanted and others):
        return source
    meaning = (
        "`frequency` chooses among those that a file has, and converts nothing. To convert a "
        "series, give it `frequency` and `aggregate` under [series.NAME] in a config."
    )
    if len(others) == len(source.columns):
        raise InputError(f"{path} holds no {NAMES[wanted]} series. {meaning}")
    warn(f"{path}: left out as not {NAMES[wanted]}: {listing(others, 5)}. {meaning}")
    return source.keeping([name for name, one in source.columns.items() if one.frequency == wanted])


def open_source(data: Any, settings: SourceSettings | None = None, name: str = "") -> Source:
    """Read a path, or the frame called `name`, and warn of what the reader assumed or skipped."""
    if isinstance(data, str | PathLike):
        source, place = read_path(Path(data).expanduser(), settings), str(data)
    else:
        source, place = read_frame(data, name, settings), f"The frame '{name}'"
    for note in source.notes:
        warn(f"{place}: {note}")
    return source


def named_frames(data: Frames | None) -> dict[str, Any]:
    """Frames by source name: a lone one is `data`, and those of a list `data_1`, `data_2`…"""
    if isinstance(data, list | tuple):
        return {f"data_{number}": frame for number, frame in enumerate(data, 1)}
    return dict(data) if isinstance(data, Mapping) else {} if data is None else {"data": data}


def _long(feeds: dict[str, Feed], day: int) -> pd.DataFrame:
    table = pd.concat([_log(name, feed, day) for name, feed in feeds.items()], ignore_index=True)
    unused = {
        "vintage": table["vintage"].isna().all(),
        "exact_day": table["exact_day"].all(),
        "transform_code": not table["transform_code"].any(),
    }
    return table.drop(columns=[key for key, drop in unused.items() if drop])


def _log(name: str, feed: Feed, day: int) -> pd.DataFrame:
    column = feed.columns[name]
    slots, values, vintage = _rows(column)
    labels = np.array([calendar.label(column.frequency, p) for p in column.periods.tolist()])
    due = feed.due(column.periods)[slots]
    released = np.full(len(slots), np.datetime64("NaT", "D"))
    if column.real_time:
        days = column.release_days(feed.release_day)[vintage]
        due, released = (
            np.maximum(np.where(np.isnan(values), days, due), days),
            days.astype("M8[D]"),
        )
    fields = {"period": labels[slots], "series": name, "value": values, "vintage": released}
    extras = {"exact_day": column.dated, "transform_code": column.codes[vintage]}
    return pd.DataFrame(fields | extras)[due <= day]


def _rows(column: Column) -> tuple[np.ndarray, ...]:
    """The log's slots, values and vintages, with what a reader needs to rebuild it exactly.

    A vintage that changes nothing repeats one value, since it still counts as a release. One that
    restates most values is given whole, since it may be read as a new base.
    """
    standing = np.full(len(column.periods), np.nan)
    rows = []
    for index, (start, end) in enumerate(zip([0, *column.ends[:-1]], column.ends, strict=True)):
        slots, changes = column.slots[start:end], column.changes[start:end]
        before = ~np.isnan(standing)
        standing[slots] = changes
        if restates(int(before[slots].sum()), int(before.sum())):
            slots = np.flatnonzero(before | ~np.isnan(standing))
        elif not len(slots):
            slots = np.flatnonzero(before)[-1:] if before.any() else np.array([0])
        rows.append((slots, standing[slots], np.full(len(slots), index)))
    return tuple(map(np.concatenate, zip(*rows, strict=True)))
