"""pandas frames: wide, or long with an optional vintage column."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from jaxtyping import Float

from jaxnow.data import limits
from jaxnow.data.readers.formats.grid import Grid, cell_text, split_objects
from jaxnow.data.readers.layouts.columns import grid_columns
from jaxnow.data.readers.reading import Reading, inside
from jaxnow.data.settings import SourceSettings
from jaxnow.data.source import Source
from jaxnow.errors import InputError
from jaxnow.files import digest


def read_frame(
    frame: pd.DataFrame | pd.Series, name: str, settings: SourceSettings | None = None
) -> Source:
    """A frame that is dated by its index or by a column. `name` serves for an unnamed series."""
    settings = settings or SourceSettings()
    reading = Reading(settings)
    with inside(f"The frame '{name}'"):
        if isinstance(frame, pd.Series):
            frame = frame.to_frame("value" if frame.name is None else frame.name)
        if not isinstance(frame, pd.DataFrame):
            raise InputError(f"it is a {type(frame).__name__}. Give a pandas DataFrame or Series.")
        grid = frame_grid(frame)
        columns = reading.settled(lambda: grid_columns(grid, reading, headed=True))
    assert grid.stored is not None
    buffers = (buffer.to_pybytes() for buffer in grid.cells.buffers()[1:])
    fingerprint = digest(*buffers, grid.stored.tobytes(), *reading.choices)
    named = {key or name: column for key, column in columns.items()}
    return Source(name, named, fingerprint, tuple(reading.notes)).keeping(settings.columns)


def frame_grid(frame: pd.DataFrame) -> Grid:
    """The header as row 0, and the index, unless it only counts the rows, as the first columns."""
    limits.CELLS.check(frame.size)
    parts: list[tuple[str, Any]] = []
    for level, label in enumerate(frame.index.names):
        values = frame.index.get_level_values(level)
        counts = pd.api.types.is_integer_dtype(values) and label is None
        if not counts or (len(values) and values.min() >= 1000 and not _has_dates(frame)):
            text = pd.api.types.is_string_dtype(values) and isinstance(
                frame.columns, pd.DatetimeIndex | pd.PeriodIndex
            )
            parts.append((str(label) if label is not None else "" if text else "date", values))
    parts += [(_header(label), values) for label, values in frame.items()]
    texts, numbers = [pa.array([], pa.string())], [np.zeros(0)]
    for header, values in parts:
        text, stored = _cells(pd.Index(values, tupleize_cols=False))
        texts += [pa.array([header]), text]
        numbers += [np.array([np.nan]), stored]
    lengths = np.full(len(parts), len(frame) + 1)
    grid = Grid.from_flat(pa.concat_arrays(texts), lengths, np.concatenate(numbers)).turn()
    return replace(grid, rows=grid.rows - 1, turned=False)


def _has_dates(frame: pd.DataFrame) -> bool:
    return not all(map(pd.api.types.is_numeric_dtype, frame.dtypes))


def _header(label: Any) -> str:
    if isinstance(label, tuple):
        return ",".join(filter(None, map(_header, label)))
    return cell_text(label)


def _cells(values: pd.Index) -> tuple[pa.Array, Float[np.ndarray, " row"]]:
    if pd.api.types.is_any_real_numeric_dtype(values):
        return pa.repeat("", len(values)), values.to_numpy(float, na_value=np.nan)
    try:
        codes, distinct = values.factorize()
    except TypeError:  # cells such as lists
        codes, distinct = values.map(str).factorize()
    cells = [cell.item() if isinstance(cell, np.number) else cell for cell in distinct]
    texts, stored = split_objects([*cells, None])
    codes = np.where(codes < 0, len(cells), codes)
    return pa.array(texts, pa.string()).take(codes), stored[codes]
