"""From bytes to text, however an editor or a spreadsheet saved them."""

import re

from jaxnow.data.readers.reading import NoTable, Reading
from jaxnow.errors import InputError

# A table is no prose, so how much a reading looks like a language only breaks ties in this rank.
_RANKS = {"utf_8": 0, "cp1252": 1, "latin_1": 2} | dict.fromkeys(
    ("utf_16", "utf_16_le", "utf_16_be", "utf_32"), 3
)
_FENCE = re.compile(r"\A\s*```\w*[ \t]*(\n.*\n)```\s*\Z", re.DOTALL)


def decode(content: bytes, reading: Reading) -> str:
    """Text with Unix line ends, and without a byte-order mark or a Markdown fence around it."""
    from charset_normalizer import from_bytes

    if not (encoding := reading.settings.encoding):
        found = from_bytes(content, threshold=99, cp_isolation=list(_RANKS))
        encoding = min(found, key=lambda one: ("\0" in str(one), _RANKS[one.encoding])).encoding
        if _RANKS[encoding] in (1, 2):
            reading.note("it was read as Windows-1252 text. If names look wrong, set `encoding`.")
    try:
        text = content.decode(encoding).lstrip("\ufeff").rstrip("\x1a")
    except (LookupError, ValueError) as error:
        raise InputError(f"{error}. Correct `encoding`, or save it again as UTF-8.") from None
    if "\0" in text:
        raise NoTable("it is not text, a workbook or Parquet. Save it as CSV, or download it anew.")
    return _FENCE.sub(r"\1", text.replace("\r\n", "\n").replace("\r", "\n"))
