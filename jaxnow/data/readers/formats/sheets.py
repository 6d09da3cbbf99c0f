"""From a file's bytes to its grids. The content decides the format, not the name."""

import io
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager

import pandas as pd
import pyarrow as pa
from python_calamine import CalamineWorkbook

from jaxnow.data import limits
from jaxnow.data.readers.formats.archives import ZIP
from jaxnow.data.readers.formats.decode import decode
from jaxnow.data.readers.formats.delimited import text_grid
from jaxnow.data.readers.formats.frames import frame_grid
from jaxnow.data.readers.formats.grid import Grid
from jaxnow.data.readers.reading import Reading
from jaxnow.errors import InputError, suggest

_OLD_EXCEL, _PARQUET = b"\xd0\xcf\x11\xe0", b"PAR1"
_CELL_WITH_CONTENT = re.compile(rb'<(?:\w+:)?c [^<>]*?\br="([A-Z]{1,6})(\d{1,9})"[^<>]*(?<!/)>')
_ROW = re.compile(rb'<(?:\w+:)?row [^<>]*?\br="(\d{1,9})"')


def grids(content: bytes, reading: Reading) -> Iterator[tuple[str, Grid]]:
    """Each sheet with its name; a file without sheets is one grid with no name."""
    if content.startswith((ZIP, _OLD_EXCEL)):
        yield from _workbook(content, reading)
    elif content.startswith(_PARQUET):
        yield "", _parquet(content)
    else:
        yield "", text_grid(decode(content, reading), reading)


@contextmanager
def _parsing(kind: str) -> Iterator[None]:
    try:
        yield
    except (InputError, KeyboardInterrupt, SystemExit, MemoryError, Warning):
        raise  # none of these is the file's fault
    except BaseException as error:  # a panic in the Rust parser is no Exception
        raise InputError(
            f"it cannot be read as {kind} ({error}). Save or download it again, with no password."
        ) from None


def _workbook(content: bytes, reading: Reading) -> Iterator[tuple[str, Grid]]:
    with _parsing("a workbook"):
        if content.startswith(ZIP):
            _check_extent(content)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    for name in reading.settings.sheet or book.sheet_names:
        if name not in book.sheet_names:
            raise InputError(f"there is no sheet '{name}'. {suggest(name, book.sheet_names)}")
        with _parsing("a workbook"):
            sheet = book.get_sheet_by_name(name, load_merged_cells=False)
            if sheet.end is None:
                continue
            limits.CELLS.check((sheet.end[0] + 1) * (sheet.end[1] + 1))
            rows = sheet.to_python(skip_empty_area=False)
        yield name, Grid.from_objects(rows)


def _check_extent(content: bytes) -> None:
    """The parser fills the whole rectangle, so one far-off cell would exhaust the memory."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        limits.TABLE_BYTES.check(sum(member.file_size for member in archive.infolist()))
        for name in archive.namelist():
            if "worksheets/" not in name or not name.endswith(".xml"):
                continue
            xml = archive.read(name)
            height = max(map(int, _ROW.findall(xml)), default=2**20)
            if height * 2**14 > limits.CELLS.most:
                height = width = 0
                for found in _CELL_WITH_CONTENT.finditer(xml):
                    letters = enumerate(reversed(found[1]))
                    width = max(width, sum((letter - 64) * 26**place for place, letter in letters))
                    height = max(height, int(found[2]))
                limits.CELLS.check(height * width)


def _parquet(content: bytes) -> Grid:
    from pyarrow import parquet

    with _parsing("Parquet"):
        about = parquet.read_metadata(pa.BufferReader(content))
        limits.CELLS.check(about.num_rows * about.num_columns)
        groups = map(about.row_group, range(about.num_row_groups))
        limits.TABLE_BYTES.check(sum(group.total_byte_size for group in groups))
        return frame_grid(pd.read_parquet(io.BytesIO(content), use_threads=False))
