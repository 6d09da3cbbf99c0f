"""`data fetch`: public files by name, or all those that a config reads."""

import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from jaxnow.api.config.text import read_toml
from jaxnow.api.messages import warn
from jaxnow.data.fetch import Client, can_fetch, path_of, save
from jaxnow.data.readers.reading import inside
from jaxnow.errors import InputError
from jaxnow.ownership import Occupied


def fetch(
    sources: Iterable[str],
    data_dir: Path | None = None,
    *,
    refresh: bool = False,
    mirror: str | None = None,
    force: bool = False,
) -> Iterator[Path]:
    """Save each source under its usual relative path, and yield where."""
    wanted: dict[Path, str] = {}
    missing = []
    for source in sources:
        if not source.lower().endswith(".toml"):
            wanted[(data_dir or Path()) / path_of(source)] = path_of(source)
            continue
        with inside(source):
            paths = _paths(read_toml(Path(source)))
        for relative in paths:
            path = (data_dir or Path(source).parent) / relative
            if can_fetch(relative):
                wanted[path] = relative
            elif not path.exists():
                missing.append(relative)
    client = Client(os.environ.get("FRED_API_KEY", "").strip(), mirror, warn=warn)
    faults = []
    for path, relative in wanted.items():
        try:
            save(relative, path, client, refresh, force)
        except Occupied as error:  # one file that was saved by hand does not hold up the others
            faults.append(str(error))
        else:
            yield path
    if missing:
        faults.append(
            f"{', '.join(dict.fromkeys(missing))} cannot be fetched. Download by hand: "
            "docs/fetching.md names the publishers."
        )
    if faults:
        raise InputError("\n".join(faults))


def _paths(table: Any) -> list[str]:
    """Every `path` in a config: those of its data, and of its external forecasts."""
    if isinstance(table, list):
        return [path for item in table for path in _paths(item)]
    if not isinstance(table, dict):
        return []
    own = [table["path"].replace("\\", "/")] if isinstance(table.get("path"), str) else []
    return own + _paths(list(table.values()))
