"""Answering a repeated command from its run folder, before any heavy library is imported.

A command leaves a note with its output and one hash: of its arguments, its config, every file that
the config names, jaxnow's code, the libraries' versions and the folder as the command left it. The
same hash means the same answer, except that one which is dated today lasts only for the day. This
module must not import NumPy, pandas or JAX.
"""

import datetime
import json
import os
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from jaxnow import clock
from jaxnow.api.messages import recorded_warnings, warn
from jaxnow.files import atomic, code_digest, digest, file_digest, versions
from jaxnow.ownership import users_files
from jaxnow.runs.folder import MANIFEST, RunFolder

_READING_AND_DRAWING = ("pyarrow", "python-calamine", "pydantic", "matplotlib", "jinja2")
_ENVIRONMENT = ("JAX_", "XLA_", "CUDA_VISIBLE_DEVICES")
_NOTES = ".answered"
_LONGEST_STEP = 92  # days between two origins


def unless_unchanged(
    name: str,
    work: Callable[[], str],
    config: Any,
    out: Any,
    data_dir: Any,
    arguments: Mapping[str, Any],
) -> str:
    """What `work` returns. If nothing has changed, that is its last answer, with its warnings.

    A command that holds frames or model objects is always run.
    """
    started = time.time_ns()
    try:
        command = _Command(name, config, out, data_dir, arguments)
    except (TypeError, ValueError, OSError):
        return work()
    if (note := command.recalled()) is not None:
        command.count_as_reused((time.time_ns() - started) / 1e9)
        for text in note["warnings"]:
            warn(text)
        return note["answer"]
    with recorded_warnings() as warnings:
        answer = work()
    with suppress(OSError, ValueError):
        command.keep({"answer": answer, "warnings": warnings}, started)
    return answer


class _Command:
    def __init__(
        self, name: str, config: Any, out: Any, data_dir: Any, arguments: Mapping[str, Any]
    ) -> None:
        self._config, self._day = config, clock.today()
        self._file = file = None if isinstance(config, Mapping) else Path(config)
        if file is not None and not file.is_file():
            raise ValueError("a pipe can be read only once")
        self._folder = RunFolder.of(file, out)
        self._note = self._folder.path / _NOTES / f"{name}.json"
        self._base = Path(data_dir) if data_dir is not None else file.parent if file else Path()
        given = {key: value for key, value in arguments.items() if value is not None}
        environment = sorted(one for one in os.environ.items() if one[0].startswith(_ENVIRONMENT))
        self._asked = json.dumps([config, out, data_dir, given, environment], default=_as_text)

    def recalled(self) -> dict[str, Any] | None:
        with suppress(OSError, ValueError, KeyError, TypeError):
            note = json.loads(self._note.read_text("utf-8"))
            if note.pop("hash") == self._hash(note) and note["day"] in (None, self._day):
                return note
        return None

    def keep(self, note: dict[str, Any], started: int) -> None:
        """Unless an input was touched meanwhile, or a kind's code is not jaxnow's own."""
        from jaxnow.api.config.text import read_toml
        from jaxnow.models.registry import KINDS

        if any(
            one["kind"] not in KINDS for one in self._folder.manifest()["config"]["models"].values()
        ):
            return
        tables = read_toml(self._file) if self._file else self._config
        note = note | {"inputs": sorted(set(self._named(tables))), "day": self._last_day()}
        content = json.dumps(note | {"hash": self._hash(note)})
        for path in self._inputs(note["inputs"]):
            if (stat := path.stat()).st_ctime_ns >= started or (
                started <= stat.st_mtime_ns <= time.time_ns()
            ):
                return
        with atomic(self._note) as scratch:
            scratch.write_text(content, "utf-8")

    def _last_day(self) -> int | None:
        """Today, if the clock may have shaped the answer: a recent backtest's end follows it."""
        record = self._folder.manifest()["records"][-1]
        origin = datetime.date.fromisoformat(record["last_origin"]) - datetime.date(1970, 1, 1)
        open_ended = record["kind"] == "backtest" and "end" not in record["config"]["backtest"]
        return self._day if self._day - origin.days <= _LONGEST_STEP * open_ended else None

    def count_as_reused(self, seconds: float) -> None:
        with self._folder.claimed():
            manifest = self._folder.manifest()
            before = manifest.get("timings", {})
            reused = before.get("reused", 0) + before.get("answered", 0)
            timings = dict.fromkeys(before, 0) | {"seconds": round(seconds, 2), "reused": reused}
            self._folder.write_manifest(manifest | {"timings": timings})

    def _named(self, value: Any, key: str = "") -> Iterator[str]:
        """Any text in the config that names a file counts as an input, whatever its key."""
        if isinstance(value, Mapping):
            for inner, part in value.items():
                yield from self._named(part, str(inner))
        elif isinstance(value, list | tuple):
            for part in value:
                yield from self._named(part, key)
        elif isinstance(value, str | os.PathLike):
            spellings = [os.fspath(value), os.fspath(value).replace("\\", "/")]
            places = map(self._place, spellings)
            # Path.is_file would raise for a text that is too long for a name.
            if key == "path" or any(map(os.path.isfile, places)):
                yield from spellings

    def _place(self, text: str) -> Path:
        return self._base / os.path.expanduser(text)  # noqa: PTH111  "~x" may be no one

    def _inputs(self, names: list[str]) -> Iterator[Path]:
        yield from [self._file] if self._file else []
        for path in map(self._place, names):
            files = list(users_files(path))
            # A folder's own time shows that a file has gone.
            yield from filter(Path.exists, sorted({path, *files, *(one.parent for one in files)}))

    def _hash(self, note: Mapping[str, Any]) -> str:
        inputs = [
            (str(path), path.is_file() and file_digest(path))
            for path in self._inputs(note["inputs"])
        ]
        code = (code_digest(), versions(*_READING_AND_DRAWING), sys.version)
        return digest(self._asked, json.dumps([note, inputs, code, self._results()]))

    def _results(self) -> list[Any]:
        """The folder's own files and its last record by content, and all others by their size."""
        root, manifest = self._folder.path, self._folder.manifest()
        manifest.pop("timings", None)
        whole = [root, *(self._folder.record(one["id"]) for one in manifest["records"][-1:])]
        files = (path for path in _tree(root) if path.is_file() and path != root / MANIFEST)
        return [manifest] + [
            (str(path), file_digest(path) if path.parent in whole else path.stat().st_size)
            for path in files
        ]


def _tree(path: Path) -> Iterator[Path]:
    """A file, or a folder with all that it holds but for what is hidden."""
    if path.is_file():
        yield path
    for folder, inner, names in os.walk(path):
        inner[:] = sorted(name for name in inner if not name.startswith("."))
        yield Path(folder)
        yield from (Path(folder, name) for name in sorted(names) if not name.startswith("."))


def _as_text(value: object) -> str:
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, datetime.date):
        return repr(value)
    raise TypeError("only plain values can be told apart by their text")
