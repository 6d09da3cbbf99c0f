"""A file, or a folder or archive of files, with its layout detected."""

from collections.abc import Iterable, Iterator
from pathlib import Path, PurePosixPath

import numpy as np

from jaxnow.data import limits
from jaxnow.data import periods as calendar
from jaxnow.data.readers.cache import Parsed, cached
from jaxnow.data.readers.formats.archives import DAMAGED, files_of, members
from jaxnow.data.readers.formats.sheets import grids
from jaxnow.data.readers.layouts.columns import Columns, grid_columns, merged
from jaxnow.data.readers.layouts.vintages import Issue, Stamp, name_stamp, stacked
from jaxnow.data.readers.reading import NoTable, Reading, inside, setting
from jaxnow.data.settings import SourceSettings
from jaxnow.data.source import Column, Source, Values
from jaxnow.errors import InputError, suggest
from jaxnow.files import digest, file_digest

_WORTH_CACHING = 200_000  # bytes


def read_path(path: Path, settings: SourceSettings | None = None) -> Source:
    settings = settings or SourceSettings()
    path = _existing(path)
    stem = _stem(path.resolve().name if path.name in ("", "..") else path.name)
    reading = Reading(settings)
    try:
        with inside(path):
            files = files_of(path, reading)
            hashes = [f"{name}:{file_digest(file)}" for name, file in files.items()]
            fingerprint = digest(*(t.encode(errors="replace") for t in hashes + reading.choices))
            if sum(file.stat().st_size for file in files.values()) > _WORTH_CACHING:
                columns, notes = cached(fingerprint, lambda: _parse(files, Reading(settings)))
            else:
                columns, notes = _parse(files, Reading(settings))
    except DAMAGED as error:
        raise InputError(f"{path} cannot be read ({error}). Save or download it again.") from None
    columns = {name or stem: column for name, column in columns.items()}
    source = Source(settings.name or stem, columns, fingerprint, (*reading.notes, *notes))
    source = source.keeping(settings.columns)
    if settings.vintage is not None:
        source = source.pinned(*calendar.span(settings.vintage))
        if not source.columns:
            raise InputError(
                f"{path} has no vintage {settings.vintage}. Name one that it holds, or remove "
                "`vintage`."
            )
    return source


def _existing(path: Path) -> Path:
    """The path, or the same with the backslashes of a config written on Windows turned."""
    try:
        for candidate in (path, Path(str(path).replace("\\", "/"))):
            if candidate.exists():
                return candidate
        near = suggest(path.name, (other.name for other in path.parent.glob("*")))
    except (OSError, ValueError) as error:
        near = f"({error})"
    raise InputError(f"{path} does not exist. {near} Check the path, or set --data-dir.")


def _stem(name: str) -> str:
    return PurePosixPath(name).name.lstrip(".").split(".")[0] or "data"


def _parse(files: dict[str, Path], reading: Reading) -> Parsed:
    def contents() -> Iterator[tuple[str, bytes]]:
        size = 0
        for name, path in files.items():
            with path.open("rb") as file:
                for member in members(name, file, reading):
                    limits.ARCHIVE_BYTES.check(size := size + len(member[1]))
                    yield member

    alone = next(iter(files)) if len(files) == 1 else None
    columns = reading.settled(lambda: _collection(contents(), reading, alone))
    limits.SERIES.check(len(columns))
    return columns, reading.notes


def _collection(files: Iterable[tuple[str, bytes]], reading: Reading, alone: str | None) -> Columns:
    """Files that are named by dates are vintages; other files are so many more sheets."""
    tables: dict[str, Columns] = {}
    issues: dict[str, tuple[Stamp, dict[str, Issue]]] = {}
    known_periods: dict[bytes, np.ndarray] = {}
    for name, content in files:
        if name == alone:
            return _file(content, reading)
        with inside(name):
            stamp = name_stamp(name)
            try:
                columns = _file(content, reading)
            except NoTable:
                if name_stamp(PurePosixPath(name).name) and "meta" not in name.lower():
                    raise
                reading.note(f"{name} holds no table of dates and values, and was skipped.")
                continue
        if stamp is None or any(column.real_time for column in columns.values()):
            tables[name] = columns
            continue
        issues[name] = stamp, {}
        for key, column in columns.items():
            # Most columns span the same periods, which are then held once.
            periods = known_periods.setdefault(column.periods.tobytes(), column.periods)
            values = Values(periods, column.changes)
            issues[name][1][key] = Issue(column.frequency, int(column.codes[0]), values)
    if not tables and not issues:
        raise NoTable("it holds no table of dates and values. Put CSV files or workbooks in it.")
    return _combined(tables, issues)


def _combined(
    tables: dict[str, Columns], issues: dict[str, tuple[Stamp, dict[str, Issue]]]
) -> Columns:
    names = [key for _, columns in issues.values() for key in columns]
    if len(set(names)) == len(names):
        # No series comes twice, so the dates in the names are only those of the downloads.
        plain = {
            name: {key: Column.plain(f, values, code) for key, (f, code, values) in columns.items()}
            for name, (_, columns) in issues.items()
        }
        if not any(key in columns for columns in tables.values() for key in names):
            return merged((_stem(name), columns) for name, columns in (tables | plain).items())
    by_stamp: dict[Stamp, dict[str, Issue]] = {}
    for name, (stamp, columns) in issues.items():
        if by_stamp.setdefault(stamp, {}).keys() & columns.keys():
            raise InputError(f"{name} and another file are named for the same vintage. Remove one.")
        by_stamp[stamp].update(columns)
    dated = stacked(by_stamp)
    for name in (name for name, columns in tables.items() if columns.keys() & dated.keys()):
        raise InputError(f"the name '{name}' gives no vintage. Name it like 2019-03.csv.")
    return merged([*((_stem(name), columns) for name, columns in tables.items()), ("", dated)])


def _file(content: bytes, reading: Reading) -> Columns:
    sheets, faults = [], []
    for sheet, grid in grids(content, reading):
        try:
            sheets.append((sheet, grid_columns(grid, reading)))
        except NoTable as error:
            faults.append((grid.index.size, str(error)))
        except InputError as error:
            if not sheet:
                raise
            others = f"\nOr read other sheets only. {setting('sheet', 'NAME')}"
            raise type(error)(f"sheet '{sheet}': {error}{others}") from None
    if not sheets:
        size, fault = max(faults, default=(0, ""))
        raise NoTable(fault if size > 1 else "it is empty. Save or download it again.")
    return merged(sheets)
