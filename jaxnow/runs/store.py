"""Finished batches on disk, found again by the hash of each task."""

import io
import zipfile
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
    """Parts are .npz files of plain arrays. One that fails its checksum counts as absent."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._parts: dict[str, list[Path]] = {}
        self._opened = lru_cache(4)(_open)  # the next task is often in the same part
        self._read = lru_cache(4)(self._unpack)  # and one fit is asked many questions
        for path in sorted(folder.glob("*.npz")):
            with suppress(*_DAMAGE), zipfile.ZipFile(path) as part:
                for id_ in {name.partition("/")[0] for name in part.namelist()}:
                    self._parts.setdefault(id_, []).append(path)

    def __contains__(self, id_: str) -> bool:
        return id_ in self._parts

    def get(self, id_: str) -> Arrays | None:
        for path in self._parts.get(id_, ()):
            with suppress(*_DAMAGE):
                return dict(self._read(path, id_))
        return None

    def _unpack(self, path: Path, id_: str) -> Arrays:
        part = self._opened(path)
        return {str(name): part[f"{id_}/{name}"] for name in part[f"{id_}/"]}

    def put(self, results: Mapping[str, Arrays]) -> None:
        if not results:
            return
        members: dict[str, Any] = {}
        for id_, arrays in results.items():
            members[f"{id_}/"] = np.array(list(arrays))
            members |= {f"{id_}/{name}": array for name, array in arrays.items()}
        path = self._folder / f"{digest(*sorted(results))}.npz"
        with atomic(path) as scratch, scratch.open("wb") as stream:
            np.savez(stream, allow_pickle=False, **members)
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


def _open(path: Path) -> Mapping[str, np.ndarray]:
    return np.load(io.BytesIO(path.read_bytes()), allow_pickle=False)
