"""Finished sections, kept in the run folder: what has not changed is not worked out again."""

import json
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any, get_args

from jaxnow.files import atomic
from jaxnow.report.blocks import Block

_KINDS = {block.kind: block for block in get_args(Block)}


def remembered(path: Path, key: str, build: Callable[[], Iterable[Block]]) -> list[Block]:
    """The blocks stored under `key`, or else new ones. They are escaped later, like any others."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        stored = json.loads(path.read_text("utf-8"), object_hook=_block)
        if stored["key"] == key:
            return stored["blocks"]
    blocks = list(build())
    text = json.dumps({"key": key, "blocks": blocks}, default=lambda b: {"": b.kind, **vars(b)})
    with suppress(OSError), atomic(path) as scratch:
        scratch.write_text(text, "utf-8")
    return blocks


def _block(fields: dict[str, Any]) -> Any:
    return _KINDS[fields.pop("")](**fields) if "" in fields else fields
