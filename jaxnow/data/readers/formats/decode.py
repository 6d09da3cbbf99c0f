"""From bytes to text, however an editor or a spreadsheet saved them."""

import codecs
import re

from jaxnow.data.readers.reading import NoTable, Reading, setting
from jaxnow.errors import InputError

# UTF-32's marks begin with UTF-16's, so they come first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_FENCE = re.compile(r"\A\s*```\w*[ \t]*(\n.*\n)```\s*\Z", re.DOTALL)


def decode(content: bytes, reading: Reading) -> str:
    """Text with Unix line ends, and without a byte-order mark or a Markdown fence around it."""
    encoding = reading.settings.encoding or _unicode_form(content)
    try:
        text = content.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(
            f"there is no encoding '{encoding}'. {setting('encoding', 'utf-8', 'cp1251')}"
        ) from None
    except ValueError:
        if encoding:
            raise InputError(
                f"it is not valid {encoding} text. Save it again as UTF-8, or set `encoding`."
            ) from None
        text = content.decode("cp1252", errors="replace")
        reading.note(
            "it is not UTF-8, and was read as Windows-1252. If names look wrong, set `encoding`."
        )
    text = text.lstrip("\ufeff").rstrip("\x1a")
    if "\0" in text:
        raise NoTable(
            "it is not text, a workbook or Parquet. Save it as CSV, or download it again."
        )
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    fenced = _FENCE.match(text)
    return fenced[1] if fenced else text


def _unicode_form(content: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero byte beside each digit and Latin letter.
    head = content[:4096]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 40:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None
