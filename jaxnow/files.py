"""Writing files safely, and naming content by its hash."""

import hashlib
import os
import re
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib import metadata
from pathlib import Path

import platformdirs

PARTIAL = ".partial"
NUMERICAL = ("jax", "jaxlib", "numpy", "scipy", "pandas", "equinox", "optax", "numpyro", "bartz")
"""The libraries whose release can change a forecast."""
_ENTRY = re.compile(r"jaxnow-[0-9a-f]{32}(\.npz)?")


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a scratch path that replaces `path` only once it is written whole."""
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(f".{uuid.uuid4().hex}{PARTIAL}")
    try:
        yield scratch
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


def cache_folder(name: str) -> Path | None:
    """A cache that only this user can write to, or None where there can be none.

    JAX runs what it finds in its cache, so a folder that others can write to is not used.
    """
    root = Path(os.environ.get("JAXNOW_CACHE") or platformdirs.user_cache_dir("jaxnow"))
    folder = root / name
    try:
        root.mkdir(mode=0o700, parents=True, exist_ok=True)
        folder.mkdir(mode=0o700, exist_ok=True)
        found = folder.stat()
    except OSError:
        return None
    if hasattr(os, "getuid") and (found.st_uid != os.getuid() or found.st_mode & 0o022):
        return None
    return folder if os.access(folder, os.W_OK) else None


def cache_entry(folder: Path, key: str, suffix: str = "") -> Path:
    """The file or folder for a `digest` in a cache, named so that `trim` knows it as jaxnow's."""
    return folder / f"jaxnow-{key}{suffix}"


def trim(folder: Path, most: int) -> None:
    """Delete the entries' files that were used longest ago, until at most `most` bytes are left.

    JAXNOW_CACHE may name a folder that holds the user's own files too. They are not counted.
    """
    found = []
    with suppress(OSError):  # another process may be trimming too
        for entry in (one for one in os.scandir(folder) if _ENTRY.fullmatch(one.name)):
            for file in Path(entry).glob("*-cache") if entry.is_dir() else [entry]:
                with suppress(OSError):
                    stat = file.stat()
                    found.append((max(stat.st_atime, stat.st_mtime), stat.st_size, os.fspath(file)))
    for _, size, path in sorted(found, reverse=True):
        if (most := most - size) < 0:
            with suppress(OSError):
                Path(path).unlink()


def digest(*parts: str | bytes) -> str:
    """A 128-bit hash of the parts, in hexadecimal."""
    state = hashlib.sha256()
    for part in parts:
        data = part.encode() if isinstance(part, str) else part
        state.update(len(data).to_bytes(8, "little"))
        state.update(data)
    return state.hexdigest()[:32]


def file_digest(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()[:32]


@cache
def code_digest(*layers: str) -> str:
    """A hash of these layers' source, so that stored results never outlive the code behind them.

    Without `layers`, it is of the whole package. It covers the `NUMERICAL` libraries' versions.
    """
    starts = tuple(f"{layer}/" for layer in layers) or ("",)
    sources = (content for name, content in _sources().items() if name.startswith(starts))
    return digest(repr(versions(*NUMERICAL)), *sources)


@cache
def _sources() -> dict[str, str]:
    """The hash of each file of code, by its place in the package."""
    root, found = Path(__file__).parent, {}
    for folder, _, names in os.walk(root):
        place = Path(folder).relative_to(root).as_posix()
        for name in names:
            if name.endswith((".py", ".html", ".css", ".svg")):
                found[f"{place}/{name}"] = digest(Path(folder, name).read_bytes())
    return dict(sorted(found.items()))


@cache
def versions(*libraries: str) -> dict[str, str]:
    """Of those libraries that are installed. None of them is imported."""
    found = {}
    for name in libraries:
        with suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(name)
    return found
