"""Parsed files, kept as plain arrays so that a large source is parsed once."""

import json
import zipfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path

import numpy as np

from jaxnow.data.source import Column
from jaxnow.files import atomic, cache_entry, cache_folder, digest

_ARRAYS = ("periods", "vintages", "codes", "ends", "slots", "changes")

Parsed = tuple[dict[str, Column], list[str]]
"""Columns by name, and the reader's notes."""


@cache
def _code_digest() -> str:
    """A hash of the code that shapes a parsed file, and of no other."""
    readers = Path(__file__).parent
    files = [
        *sorted(readers.rglob("*.py")),
        *(readers.parent / n for n in ("source.py", "periods.py")),
    ]
    return digest(*(file.read_bytes() for file in files))


def cached(key: str, parse: Callable[[], Parsed]) -> Parsed:
    folder = cache_folder("parsed")
    if folder is None:
        return parse()
    path = cache_entry(folder, digest(key, _code_digest()), ".npz")
    damaged = suppress(OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile)
    with damaged, np.load(path, allow_pickle=False) as stored:
        index, notes = json.loads(str(stored["index"]))
        parts = {
            key: np.split(stored[key], np.cumsum(stored[f"{key}_sizes"])[:-1]) for key in _ARRAYS
        }
        columns = {
            name: Column(frequency, **{key: parts[key][i] for key in _ARRAYS}, dated=dated)
            for i, (name, frequency, dated) in enumerate(index)
        }
        return columns, notes
    columns, notes = parse()
    index = [[name, column.frequency, column.dated] for name, column in columns.items()]
    arrays: dict[str, np.ndarray] = {"index": np.array(json.dumps([index, notes]))}
    for key in _ARRAYS:
        pieces = [getattr(column, key) for column in columns.values()]
        arrays[key] = np.concatenate(pieces)
        arrays[f"{key}_sizes"] = np.array([len(piece) for piece in pieces])
    with suppress(OSError), atomic(path) as scratch:
        scratch.touch(0o600)  # it is a copy of the data, and the folder may be open to others
        with scratch.open("wb") as stream:
            np.savez(stream, allow_pickle=False, **arrays)
    return columns, notes
