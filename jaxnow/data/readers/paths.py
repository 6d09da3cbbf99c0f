"""A file, or a folder or archive of files, with its layout detected."""

from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path, PurePosixPath

from jaxnow.data import limits
from jaxnow.data import periods as calendar
from jaxnow.data.readers.cache import Parsed, cached
from jaxnow.data.readers.formats.archives import DAMAGED, files_of, members
from jaxnow.data.readers.formats.sheets import grids
from jaxnow.data.readers.layouts.columns import Columns, grid_columns, merged
from jaxnow.data.readers.layouts.vintages import Stamp, name_order, name_stamp, stacked
from jaxnow.data.readers.reading import NoTable, Reading, inside, setting
from jaxnow.data.settings import SourceSettings
from jaxnow.data.source import Source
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
    for name, content in files:
        if name == alone:
            return _file(content, reading)
        with inside(name):
            try:
                tables[name] = _file(content, reading)
            except NoTable:
                if name_stamp(PurePosixPath(name).name) and "meta" not in name.lower():
                    raise
                reading.note(f"{name} holds no table of dates and values, and was skipped.")
    if not tables:
        raise NoTable("it holds no table of dates and values. Put CSV files or workbooks in it.")
    return _combined(tables, reading)


def _combined(tables: dict[str, Columns], reading: Reading) -> Columns:
    named = [
        name
        for name, columns in tables.items()
        if name_stamp(name) and not any(one.real_time for one in columns.values())
    ]
    holders = Counter(key for columns in tables.values() for key in columns)
    by_stamp: dict[Stamp, Columns] = {}
    # Where no series comes twice, the dates in the names are only those of the downloads.
    if any(holders[key] > 1 for name in named for key in tables[name]):
        order = name_order(named, reading.settings.date_order)
        for name in named:
            stamp = name_stamp(name, order)
            assert stamp is not None
            if by_stamp.setdefault(stamp, {}).keys() & tables[name].keys():
                raise InputError(f"{name} and another file are the same vintage. Remove one.")
            by_stamp[stamp].update(tables.pop(name))
    dated = stacked(by_stamp)
    for name in (name for name, columns in tables.items() if columns.keys() & dated.keys()):
        raise InputError(f"the name '{name}' gives no vintage. Name it like 2019-03.csv.")
    numbered = [name for name in tables if sum(map(str.isdigit, name)) >= 4]
    for name in [name for name in numbered if any(holders[key] > 1 for key in tables[name])][:1]:
        reading.note(
            f"{name} shares series with another file, and both are kept side by side. If they are "
            "vintages, name them like 2019-03-29.csv."
        )
    parts = [(_stem(name), columns) for name, columns in tables.items()]
    return merged([*parts, ("", dated)] if dated else parts)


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
