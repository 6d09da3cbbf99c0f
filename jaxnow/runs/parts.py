"""Finished work on disk, found again by the hash of each piece."""

import io
import json
import math
import zipfile
from collections import Counter, defaultdict
from collections.abc import Mapping
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from jaxnow.files import atomic, digest

Arrays = dict[str, np.ndarray]
"""A result as it is stored: plain arrays, with names such as "report/tightness"."""

_DAMAGE = (OSError, ValueError, EOFError, KeyError, NotImplementedError, zipfile.BadZipFile)


class Store:
    """A part is an .npz file of many results. One that fails its checksum counts as absent.

    It has a column for each name and type, in which the results' arrays lie end to end, and lists
    each result's `ids` and `layouts`.
    """

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._parts: dict[str, list[Path]] = {}
        self._opened = lru_cache(8)(_read)  # the next result is often in the same part
        for path in sorted(folder.glob("*.npz")):
            with suppress(*_DAMAGE), path.open("rb") as stream:
                for id_ in np.load(stream)["ids"].astype(str).tolist():
                    self._parts.setdefault(id_, []).append(path)

    def __contains__(self, id_: str) -> bool:
        return id_ in self._parts

    def get(self, id_: str) -> Arrays | None:
        for path in self._parts.get(id_, ()):
            with suppress(*_DAMAGE):
                return dict(self._opened(path)[id_])
        return None

    def put(self, results: Mapping[str, Arrays]) -> None:
        if not results:
            return
        columns = defaultdict(list)
        layouts: dict[tuple[Any, ...], int] = {}
        chosen = []
        for arrays in results.values():
            layout = tuple((name, array.dtype.str, array.shape) for name, array in arrays.items())
            chosen.append(layouts.setdefault(layout, len(layouts)))
            for (name, kind, _), array in zip(layout, arrays.values(), strict=True):
                columns[f"{name} {kind[1:]}"].append(array)
        members: dict[str, Any] = {
            name: np.concatenate(parts, None) for name, parts in columns.items()
        }
        members["ids"] = np.array(list(results), bytes)
        members["layouts"] = np.array(json.dumps([list(layouts), chosen]), bytes)
        path = self._folder / f"{digest(*sorted(results))}.npz"
        with atomic(path) as scratch, scratch.open("wb") as stream:
            np.savez(stream, **members)
        if any(path in self._parts.get(id_, ()) for id_ in results):  # it was damaged
            self._opened.cache_clear()
        for id_ in results:
            self._parts.setdefault(id_, []).append(path)


class MemoryStore(Store):
    """The same results, held in memory and written nowhere."""

    def __init__(self) -> None:
        self._held: dict[str, Arrays] = {}

    def __contains__(self, id_: str) -> bool:
        return id_ in self._held

    def get(self, id_: str) -> Arrays | None:
        return self._held.get(id_)

    def put(self, results: Mapping[str, Arrays]) -> None:
        self._held.update(results)


def _read(path: Path) -> dict[str, Arrays]:
    columns = dict(np.load(io.BytesIO(path.read_bytes())))
    layouts, chosen = json.loads(columns["layouts"].item())
    used: Counter[str] = Counter()
    results: dict[str, Arrays] = {}
    for id_, layout in zip(columns["ids"].astype(str).tolist(), chosen, strict=True):
        arrays = results[id_] = {}
        for name, kind, shape in layouts[layout]:
            start = used[column := f"{name} {kind[1:]}"]
            used[column] += math.prod(shape)
            arrays[name] = columns[column][start : used[column]].reshape(shape).copy()
    return results
