"""A nowcast's posterior draws, as arrays named "model/task/parameter" in its record."""

import zipfile
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from jaxnow.files import atomic, digest

_FILE, _PREFIX = Path("draws", f"{digest('draws')}.npz"), "draws/"


def write_draws(record: Path, draws: Mapping[str, np.ndarray]) -> None:
    if draws:
        members: dict[str, Any] = {_PREFIX + name: array for name, array in draws.items()}
        with atomic(record / _FILE) as scratch, scratch.open("wb") as stream:
            np.savez(stream, **members)


def read_draws(record: Path) -> dict[str, np.ndarray]:
    """None, if the file is absent or damaged."""
    with (
        suppress(OSError, ValueError, EOFError, zipfile.BadZipFile),
        (record / _FILE).open("rb") as stream,
    ):
        return {name.removeprefix(_PREFIX): array for name, array in np.load(stream).items()}
    return {}
