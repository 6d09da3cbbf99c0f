"""The tables in a folder, an archive or a compressed file. Nothing is extracted to disk."""

import bz2
import gzip
import io
import lzma
import re
import tarfile
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO, Any
from zipfile import BadZipFile, ZipFile

from jaxnow.data import limits
from jaxnow.data.readers.reading import Reading, inside
from jaxnow.errors import InputError
from jaxnow.ownership import users_files

ZIP = b"PK\x03\x04"
# zipfile raises a RuntimeError for a password or an unknown compression.
_OF_ZIPS = (BadZipFile, RuntimeError, UnicodeError)
DAMAGED = (OSError, EOFError, tarfile.TarError, lzma.LZMAError, zlib.error, *_OF_ZIPS)
_TABLE = re.compile(r"(?i)[^.~].*\.(csv|tsv|tab|txt|xls[xmb]?|ods|parquet|pq)(\.(gz|bz2|xz|zip))?")
_PACKED = re.compile(r"(?i)[^.~].*\.(zip|tar|tgz|gz|bz2|xz|zst|7z|rar)")
_OPENERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_OF_WORKBOOKS = {"[Content_Types].xml", "content.xml"}


def files_of(path: Path, reading: Reading) -> dict[str, Path]:
    """A folder's tables by their names within it, or else the one file."""
    if not path.is_dir() and not path.is_file():
        raise InputError("it is a pipe or a device. Save the data to a file first.")
    files = {} if path.is_dir() else {path.name: path}
    for count, file in enumerate(users_files(path) if path.is_dir() else (), 1):
        limits.FILES.check(count)
        if _is_table(file.name, reading) and file.is_file():
            files[file.relative_to(path).as_posix()] = file
    limits.ARCHIVE_BYTES.check(sum(file.stat().st_size for file in files.values()))
    return dict(sorted(files.items()))


def members(name: str, file: IO[bytes], reading: Reading) -> Iterator[tuple[str, bytes]]:
    """The name and content of each table in one file: its own, unless it is an archive."""
    head, stream = _head(file), _unpacked(file)
    if head.startswith(ZIP) and _OF_WORKBOOKS.isdisjoint((packed := ZipFile(file)).namelist()):
        listed = ((info.filename, info.file_size, info) for info in packed.infolist())
        yield from _tables(listed, packed.open, reading)
    elif _head(stream)[257:] == b"ustar":
        with tarfile.open(fileobj=stream, mode="r:") as tar:
            entries = ((info.name if info.isfile() else "", info.size, info) for info in tar)
            yield from _tables(entries, tar.extractfile, reading)
        _content(stream)  # the checksum of a compressed stream is verified only at its end
    else:
        yield name, _content(stream)


def _tables(
    entries: Iterable[tuple[str, int, Any]], opener: Any, reading: Reading
) -> Iterator[tuple[str, bytes]]:
    """The tables among an archive's entries, each given as its name, its size and itself."""
    total = 0
    for count, (name, size, entry) in enumerate(entries, 1):
        limits.FILES.check(count)
        limits.ARCHIVE_BYTES.check(total := total + size)
        if _is_table((name := name.replace("\\", "/")).rpartition("/")[2], reading):
            with inside(name):
                content = _content(_unpacked(io.BytesIO(_content(opener(entry)))))
            yield name, content


def _is_table(name: str, reading: Reading) -> bool:
    if not (table := _TABLE.fullmatch(name)) and _PACKED.fullmatch(name):
        reading.note(f"{name} was skipped. To read an archive in it, give that a path of its own.")
    return bool(table)


def _unpacked(file: IO[bytes]) -> IO[bytes]:
    head = _head(file)
    return next((opens(file) for mark, opens in _OPENERS.items() if head.startswith(mark)), file)


def _head(stream: IO[bytes]) -> bytes:
    stream.seek(0)
    head = stream.read(262)
    stream.seek(0)
    return head


def _content(stream: IO[bytes]) -> bytes:
    content = stream.read(limits.TABLE_BYTES.most + 1)
    limits.TABLE_BYTES.check(len(content))
    return content
