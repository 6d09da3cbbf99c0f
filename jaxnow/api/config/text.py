"""A config file's tables, however an editor saved it."""

import re
import tomllib
from pathlib import Path
from typing import Any

from jaxnow.data import limits
from jaxnow.data.readers.formats.decode import decode
from jaxnow.data.readers.reading import NoTable, Reading
from jaxnow.errors import InputError

_PATH = re.compile(r'(\bpath\s*=\s*")([^"\n]*)(?=")')
_UNICODE_ESCAPE = re.compile(r"\\u[0-9a-fA-F]{4}|\\U[0-9a-fA-F]{8}")
_STRING_OR_PASTED = re.compile(r""""(?:[^"\\\n]|\\.)*"|'[^'\n]*'|#.*|[“”„‘’]|[^\S\n]|\u200b""")
_STRAIGHT = {"“": '"', "”": '"', "„": '"', "‘": "'", "’": "'"}


class ConfigText(str):
    """A config as TOML, with the pandas frames that it was made for, by name."""

    frames: dict[str, Any]


def read_toml(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as stream:
            content = stream.read(limits.CONFIG_BYTES.most + 1)
        limits.CONFIG_BYTES.check(len(content))
        text = decode(content, Reading())
    except OSError as error:
        raise InputError(f"it cannot be read ({error.strerror}). Check the path.") from None
    except NoTable:
        raise InputError("it is not text. Give a TOML config; `jaxnow init` writes one.") from None
    return parse_toml(text)


def parse_toml(text: str) -> dict[str, Any]:
    text = _PATH.sub(_forward_slashes, _STRING_OR_PASTED.sub(_typed, text))
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"it is not valid TOML: {error}. Correct that line.") from None


def _typed(found: re.Match[str]) -> str:
    """Curly quotes and odd spaces, as pasted from a page, but not within strings or comments."""
    return found[0] if found[0][0] in "\"'#" else _STRAIGHT.get(found[0], " ")


def _forward_slashes(found: re.Match[str]) -> str:
    r"""A Windows path as pasted: TOML would refuse C:\data, and read data\new as two lines."""
    unescaped = _UNICODE_ESCAPE.sub("", found[2].replace("\\\\", ""))
    return found[1] + (found[2].replace("\\", "/") if "\\" in unescaped else found[2])
