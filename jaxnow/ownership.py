"""Which files jaxnow may replace: those that it wrote and that nobody has changed, never an input.

A CSV file or a download has no room for a mark, so a ledger of hashes in the user's state folder
records what was written and what was read. Without the ledger every file counts as someone else's.
A run folder is jaxnow's as a whole, and needs no entries.
"""

import json
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import platformdirs

from jaxnow.errors import InputError
from jaxnow.files import atomic, digest, file_digest

MANIFEST = "run.json"
"""What marks a run folder."""


class Occupied(InputError):
    """A file stands where jaxnow was asked to write."""


@contextmanager
def replacing(path: Path, force: bool = False, download: bool = False) -> Iterator[Path]:
    """`atomic`, for a file outside a run folder. It refuses what `check_replaceable` refuses."""
    check_replaceable([path], force, download)
    with atomic(path) as scratch:
        yield scratch
        written = _written(path.name, scratch)
        _record([written] if download else [written, _result(path.name), _result(written)])


def check_replaceable(paths: Iterable[Path], force: bool = False, download: bool = False) -> None:
    """Refuse an input, and without `force` any file that is not as jaxnow wrote it.

    A `download` is there to be read, so jaxnow's own may be renewed though it is an input.
    """
    for path in filter(Path.exists, paths):
        if not path.is_file():
            raise Occupied(f"{path} is not a file, and was left as it is. Choose another name.")
        known = _entries()
        own = _written(path.name, path) in known
        if _read(path) in known and not (own and download):
            raise Occupied(
                f"{path} is an input of a study, and an input is never replaced. Choose another "
                "name, or move the file away."
            )
        if not (own or force):
            raise Occupied(
                f"{path} exists, and jaxnow did not write it as it stands. Choose another name, "
                "or replace it with --force (force=True in Python)."
            )


def protect(inputs: Iterable[Path]) -> None:
    """Record these files, and the files in these folders, as inputs."""
    files = (file for path in inputs for file in (users_files(path) if path.is_dir() else [path]))
    _record(_read(file) for file in files if file.is_file())


def users_files(path: Path) -> Iterator[Path]:
    """All that a folder of inputs holds, but for what is hidden and jaxnow's own results."""
    known = _entries()
    for folder, inner, names in os.walk(path):
        inner[:] = sorted(n for n in inner if n[0] != "." and not _is_run(Path(folder, n)))
        for name in sorted(n for n in names if n[0] != "."):
            file = Path(folder, name)
            suspect = _result(name) in known and file.is_file()  # few files need to be hashed
            if not (suspect and _result(_written(name, file)) in known):
                yield file


def _is_run(folder: Path) -> bool:
    with suppress(OSError, ValueError, AttributeError, RecursionError):
        manifest = json.loads((folder / MANIFEST).read_bytes())
        return manifest.keys() >= {"format_version", "records"}
    return False


def _result(key: str) -> str:
    return digest("result", ascii(key))


def _written(name: str, content: Path) -> str:
    """By name and content, so that a folder may move, but a renamed copy is the user's."""
    return digest("written", ascii(name), file_digest(content))


def _read(path: Path) -> str:
    return digest("read", ascii(path.resolve()))


def _ledger() -> Path:
    return platformdirs.user_state_path("jaxnow") / "files.txt"


def _entries() -> set[str]:
    try:
        return set(_ledger().read_text("latin-1").split())
    except OSError:
        return set()


def _record(entries: Iterable[str]) -> None:
    if new := set(entries) - _entries():
        with suppress(OSError):
            _ledger().parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            with _ledger().open("a", encoding="latin-1") as ledger:
                ledger.write("".join(f"\n{entry}" for entry in new))
