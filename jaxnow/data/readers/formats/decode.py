"""From bytes to text, however an editor or a spreadsheet saved them."""

import re

from jaxnow.data.readers.reading import NoTable, Reading, setting
from jaxnow.errors import InputError

_USUAL = ["utf_8", "utf_16", "utf_32", "cp1252"]
_FENCE = re.compile(r"\A\s*```\w*[ \t]*(\n.*\n)```\s*\Z", re.DOTALL)


def decode(content: bytes, reading: Reading) -> str:
    """Text with Unix line ends, and without a byte-order mark or a Markdown fence around it."""
    from charset_normalizer import from_bytes

    if not (encoding := reading.settings.encoding):
        # A table is no prose, so none of it is sampled for how much it looks like a language.
        found = from_bytes(
            content, steps=1, chunk_size=0, cp_isolation=_USUAL, preemptive_behaviour=False
        ).best()
        if found is None:
            raise _no_text()
        if (encoding := found.encoding) == "cp1252":
            reading.note("it was read as Windows-1252 text. If names look wrong, set `encoding`.")
    try:
        text = content.decode(encoding).lstrip("\ufeff").rstrip("\x1a")
    except (LookupError, ValueError) as error:
        raise InputError(f"{error}. Correct `encoding`, or save it again as UTF-8.") from None
    if "\0" in text:
        raise _no_text()
    return _FENCE.sub(r"\1", text.replace("\r\n", "\n").replace("\r", "\n"))


def _no_text() -> NoTable:
    return NoTable(
        "it is not a workbook, Parquet, or text in a usual encoding. Save it as CSV in UTF-8, or "
        f"name its `encoding`. {setting('encoding', 'shift_jis', 'utf-16-le')}"
    )
