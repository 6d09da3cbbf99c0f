"""The run folder: its manifest, its lock and its records.

A *record* is what one `backtest` or `nowcast` produced: a folder of Parquet tables under
records/, named by a hash of its settings and data. Records are never deleted.
"""

import json
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from filelock import FileLock, Timeout

from jaxnow.errors import InputError
from jaxnow.files import PARTIAL, atomic
from jaxnow.ownership import MANIFEST

if TYPE_CHECKING:
    import pandas as pd

FORMAT_VERSION = 1
_LOCK = ".lock"
_RECORD = {"id": str, "kind": str, "last_origin": str, "origins": str}
_RECORD |= {"models": dict, "data": dict, "shown": list}  # type: ignore[dict-item]


class RunFolder:
    def __init__(self, path: Path) -> None:
        self.path = path

    @classmethod
    def of(cls, config: Path | None, out: str | PathLike[str] | None) -> "RunFolder":
        """`out`, or else the folder under runs/ that is named after the config's file."""
        return cls(Path("runs", config.stem if config else "run") if out is None else Path(out))

    def manifest(self) -> dict[str, Any]:
        remedy = "Name the folder that `nowcast` or `backtest` wrote, or a new one."
        try:
            manifest = json.loads((self.path / MANIFEST).read_text("utf-8"))
            newer = manifest["format_version"] > FORMAT_VERSION
            if not newer and not _is_ours(manifest):
                raise ValueError
        except (OSError, ValueError, KeyError, TypeError, RecursionError):
            raise InputError(
                f"{self.path} is not a run folder: it has no readable {MANIFEST} that jaxnow "
                f"wrote. {remedy}"
            ) from None
        if newer:
            raise InputError(
                f"{self.path} has format {manifest['format_version']}, and this jaxnow reads up "
                f"to {FORMAT_VERSION}. Upgrade jaxnow."
            )
        return manifest

    def write_manifest(self, manifest: Mapping[str, Any]) -> None:
        content = {"format_version": FORMAT_VERSION, **manifest}
        with atomic(self.path / MANIFEST) as scratch:
            text = json.dumps(content, indent=2, ensure_ascii=False, default=_plain)
            scratch.write_text(text + "\n", "utf-8")

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """Make or open the folder for writing. The lock dies with the process that holds it."""
        if self.path.exists() and not self._is_empty():
            self.manifest()
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            lock = FileLock(self.path / _LOCK).acquire(blocking=False)
        except Timeout:
            raise InputError(
                f"Another process is writing to {self.path}. Wait for it, or choose another --out."
            ) from None
        except (PermissionError, NotADirectoryError, FileExistsError) as error:
            raise InputError(
                f"{self.path} cannot be written ({error.strerror}). Choose another --out."
            ) from None
        with lock:
            for leftover in self.path.rglob(f".*{PARTIAL}"):
                leftover.unlink()
            if not (self.path / MANIFEST).exists():
                self.write_manifest({"records": []})
            yield

    def _is_empty(self) -> bool:
        ours = (p.name == _LOCK or p.name.endswith(PARTIAL) for p in self.path.glob("*"))
        return self.path.is_dir() and all(ours)

    def record(self, id_: str) -> Path:
        return self.path / "records" / Path(id_).name

    def put_away(self, names: Iterable[str], id_: str) -> None:
        """Move these of the folder's files into a record, where no page shows them."""
        for path in filter(Path.exists, (self.path / name for name in names)):
            self.record(id_).mkdir(parents=True, exist_ok=True)
            path.replace(self.record(id_) / path.name)

    def write_tables(self, id_: str, tables: Mapping[str, "pd.DataFrame"]) -> None:
        for name, table in tables.items():
            with atomic(self.record(id_) / f"{name}.parquet") as scratch:
                table.to_parquet(scratch, index=False)

    def read_table(self, id_: str, name: str) -> "pd.DataFrame | None":
        import pandas as pd  # an unchanged command opens the folder, and needs no table

        path = self.record(id_) / f"{name}.parquet"
        try:
            table = pd.read_parquet(path) if path.exists() else None
        except (OSError, ValueError):
            raise InputError(
                f"{path} is damaged. Run the command that made it again, or delete the file."
            ) from None
        if name == "left_out" and table is not None and "kind" not in table:  # of a former release
            kinds = table["reason"].astype(str).str.extract("^(left out|set aside)")[0]
            table["kind"] = kinds.fillna("masked")
        return table


def _is_ours(manifest: dict[str, Any]) -> bool:
    """Other programs write a run.json too, and their folders must not be taken over."""
    records = manifest["records"]
    return (
        isinstance(records, list)
        and all(isinstance(manifest.get(key, {}), dict) for key in ("config", "data", "timings"))
        and all(isinstance(one[key], kind) for one in records for key, kind in _RECORD.items())
    )


def _plain(value: Any) -> Any:
    """A table of settings as its keys and values, and anything else as text."""
    return value.model_dump(exclude_none=True) if hasattr(value, "model_dump") else str(value)
