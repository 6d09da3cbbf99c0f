"""The tables in a folder, an archive or a compressed file. Nothing is extracted to disk."""

import bz2
import gzip
import lzma
import os
import tarfile
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import IO, Any

from jaxnow.data import limits
from jaxnow.data.readers.formats.sheets import ZIP, is_workbook
from jaxnow.data.readers.reading import inside
from jaxnow.errors import InputError

DAMAGED = (OSError, EOFError, tarfile.TarError, zipfile.BadZipFile, lzma.LZMAError, zlib.error)
_TABLES = ".csv .tsv .tab .txt .xls .xlsx .xlsm .xlsb .ods .parquet .pq".split()  # noqa: SIM905
_OPENERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}


def files_of(path: Path) -> dict[str, Path]:
    """A folder's tables by their names within it, or else the one file."""
    if not path.is_dir():
        if not path.is_file():
            raise InputError("it is a pipe or a device. Save the data to a file first.")
        files = {path.name: path}
        with path.open("rb") as stream:
            head = stream.read(262)
        if not head.startswith((ZIP, *_OPENERS)) and not _is_tar(head):
            limits.TABLE_BYTES.check(path.stat().st_size)
    else:
        files, count = {}, 0
        for folder, inner, names in os.walk(path):
            inner[:] = [name for name in inner if not name.startswith(".")]
            count += len(names) + 1
            limits.FILES.check(count)
            for file in (Path(folder, name) for name in names if _is_table(name)):
                if file.is_file():
                    files[file.relative_to(path).as_posix()] = file
    limits.ARCHIVE_BYTES.check(sum(file.stat().st_size for file in files.values()))
    return dict(sorted(files.items()))


def members(name: str, path: Path) -> Iterator[tuple[str, bytes]]:
    """The name and content of each table in one file: its own, unless it is an archive."""
    with path.open("rb") as stream:
        head = stream.read(8)
    if head.startswith(ZIP):
        with _zip(path) as archive:
            if not is_workbook(archive):
                yield from zip_members(archive)
                return
    opener = next((opens for mark, opens in _OPENERS.items() if head.startswith(mark)), open)
    with opener(path, "rb") as stream:
        packed = _is_tar(stream.read(262))
        stream.seek(0)
        if packed:
            yield from _tar_members(stream)
        else:
            yield name, _content(stream)


def _is_tar(head: bytes) -> bool:
    return head[257:262] == b"ustar"


def _is_table(name: str) -> bool:
    file = PurePosixPath(name.lower().removesuffix(".gz"))
    return file.suffix in _TABLES and not file.name.startswith((".", "~"))


def _content(stream: IO[bytes]) -> bytes:
    chunks: list[bytes] = []
    size = 0
    while chunk := stream.read(2**22):
        size += len(chunk)
        limits.TABLE_BYTES.check(size)
        chunks.append(chunk)
    return b"".join(chunks)


def _zip(path: Path) -> zipfile.ZipFile:
    try:
        return zipfile.ZipFile(path)
    except (NotImplementedError, ValueError) as error:
        raise zipfile.BadZipFile(error) from None


def zip_members(archive: zipfile.ZipFile) -> Iterator[tuple[str, bytes]]:
    limits.FILES.check(len(archive.infolist()))
    tables = [member for member in archive.infolist() if _is_table(member.filename)]
    limits.TABLE_BYTES.check(max((member.file_size for member in tables), default=0))
    limits.ARCHIVE_BYTES.check(sum(member.file_size for member in tables))
    for member in tables:
        try:
            with archive.open(member) as stream:
                content = _content(stream)
        except (RuntimeError, UnicodeError) as error:  # a password, or an unknown compression
            raise zipfile.BadZipFile(error) from None
        yield member.filename.replace("\\", "/"), content


def _tar_members(stream: IO[bytes]) -> Iterator[tuple[str, bytes]]:
    size = 0
    with tarfile.open(fileobj=stream, mode="r:") as tar:
        for count, member in enumerate(tar, 1):
            size += member.size
            limits.FILES.check(count)
            limits.ARCHIVE_BYTES.check(size)
            if member.isfile() and _is_table(member.name) and (inner := tar.extractfile(member)):
                with inside(member.name):
                    limits.TABLE_BYTES.check(member.size)
                yield member.name, inner.read()
    # The checksum of a compressed stream is verified only at its end.
    while chunk := stream.read(2**22):
        size += len(chunk)
        limits.ARCHIVE_BYTES.check(size)
