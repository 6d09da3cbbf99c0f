"""Finished sections, kept in the run folder: what has not changed is not drawn again."""

import dataclasses
import json
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager, suppress
from pathlib import Path
from typing import get_args

from jaxnow.files import atomic
from jaxnow.report.blocks import Block

_KINDS = {block.kind: block for block in get_args(Block)}


def remembered(path: Path, key: str, build: Callable[[], Iterable[Block]]) -> list[Block]:
    """The blocks stored under `key`, or else new ones. They are escaped later, like any others."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        stored = json.loads(path.read_text("utf-8"))
        if stored["key"] == key:
            return [_KINDS[kind](**fields) for kind, fields in stored["blocks"]]
    with plain_matplotlib():
        blocks = list(build())
    content = {"key": key, "blocks": [(one.kind, dataclasses.asdict(one)) for one in blocks]}
    with suppress(OSError), atomic(path) as scratch:
        scratch.write_text(json.dumps(content), "utf-8")
    return blocks


def plain_matplotlib() -> AbstractContextManager[None]:
    """The user's own matplotlib settings, such as a dark theme, are not meant for the page."""
    import matplotlib.style

    return matplotlib.style.context("default")
