"""Writing TOML with comments, which the standard library only reads."""

import datetime
import re
from collections.abc import Mapping
from typing import Any

from jaxnow.data.readers.layouts.headers import printable

_WIDTH = 100


def key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else value(name)


def value(item: Any) -> str:
    if isinstance(item, str):
        escaped = item.replace("\\", "\\\\").replace('"', '\\"')
        return '"' + re.sub(r"[\x00-\x1f\x7f]", lambda c: f"\\u{ord(c[0]):04x}", escaped) + '"'
    if isinstance(item, Mapping):
        return "{ " + ", ".join(f"{key(k)} = {value(v)}" for k, v in item.items()) + " }"
    if isinstance(item, list | tuple):
        return "[" + ", ".join(map(value, item)) + "]"
    if isinstance(item, datetime.date):
        return item.isoformat()
    return str(item).lower()


def comment(text: str) -> str:
    return f"# {printable(text)}"


def line(name: str, item: Any, why: str = "") -> str:
    """A key and its value. A long list is wrapped."""
    text = f"{key(name)} = {value(item)}"
    if len(text) > _WIDTH and isinstance(item, list | tuple):
        rows = [" "]
        for element in (f" {value(one)}," for one in item):
            if len(rows[-1]) + len(element) > _WIDTH:
                rows.append(" ")
            rows[-1] += element
        text = "\n".join([f"{key(name)} = [", *rows, "]"])
    return f"{text}  {comment(why)}" if why else text
