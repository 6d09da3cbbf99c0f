"""The tables in a folder, an archive or a compressed file. Nothing is extracted to disk."""

import bz2
import gzip
import lzma
import os
import re
import tarfile
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO, Any
from zipfile import BadZipFile, ZipFile

from jaxnow.data import limits
from jaxnow.data.readers.reading import inside
from jaxnow.errors import InputError

ZIP = b"PK\x03\x04"
# zipfile raises a RuntimeError for a password or an unknown compression.
_OF_ZIPS = (BadZipFile, RuntimeError, UnicodeError)
DAMAGED = (OSError, EOFError, tarfile.TarError, lzma.LZMAError, zlib.error, *_OF_ZIPS)
_TABLE = re.compile(r"[^.~].*\.(csv|tsv|tab|txt|xls[xmb]?|ods|parquet|pq)(\.gz)?", re.IGNORECASE)
_OPENERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_OF_WORKBOOKS = {"[Content_Types].xml", "content.xml"}


def files_of(path: Path) -> dict[str, Path]:
    """A folder's tables by their names within it, or else the one file."""
    if not path.is_dir() and not path.is_file():
        raise InputError("it is a pipe or a device. Save the data to a file first.")
    files, count = {} if path.is_dir() else {path.name: path}, 0
    for folder, inner, names in os.walk(path):
        inner[:] = [name for name in inner if not name.startswith(".")]
        limits.FILES.check(count := count + len(names) + 1)
        tables = (Path(folder, name) for name in names if _TABLE.fullmatch(name))
        files |= {file.relative_to(path).as_posix(): file for file in tables if file.is_file()}
    limits.ARCHIVE_BYTES.check(sum(file.stat().st_size for file in files.values()))
    return dict(sorted(files.items()))


def members(name: str, file: IO[bytes]) -> Iterator[tuple[str, bytes]]:
    """The name and content of each table in one file: its own, unless it is an archive."""
    head = _head(file)
    stream = next((opens(file) for mark, opens in _OPENERS.items() if head.startswith(mark)), file)
    if head.startswith(ZIP) and _OF_WORKBOOKS.isdisjoint((packed := ZipFile(file)).namelist()):
        yield from _tables(((i.filename, i.file_size, i) for i in packed.infolist()), packed.open)
    elif _head(stream)[257:] == b"ustar":
        with tarfile.open(fileobj=stream, mode="r:") as tar:
            entries = ((info.name if info.isfile() else "", info.size, info) for info in tar)
            yield from _tables(entries, tar.extractfile)
        _content(stream)  # the checksum of a compressed stream is verified only at its end
    else:
        yield name, _content(stream)


def _tables(entries: Iterable[tuple[str, int, Any]], opener: Any) -> Iterator[tuple[str, bytes]]:
    """The tables among an archive's entries, each given as its name, its size and itself."""
    total = 0
    for count, (name, size, entry) in enumerate(entries, 1):
        limits.FILES.check(count)
        limits.ARCHIVE_BYTES.check(total := total + size)
        if _TABLE.fullmatch((name := name.replace("\\", "/")).rpartition("/")[2]):
            with inside(name):
                content = _content(opener(entry))
            yield name, content


def _head(stream: IO[bytes]) -> bytes:
    stream.seek(0)
    head = stream.read(262)
    stream.seek(0)
    return head


def _content(stream: IO[bytes]) -> bytes:
    content = stream.read(limits.TABLE_BYTES.most + 1)
    limits.TABLE_BYTES.check(len(content))
    return content
