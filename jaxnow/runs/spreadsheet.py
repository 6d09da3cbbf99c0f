"""CSV files in which text stays text when a spreadsheet opens them."""

import csv
import io
import re
from pathlib import Path

import pandas as pd

from jaxnow.files import atomic

_FORMULA = re.compile(r"^('*[=+\-@\t\r])")
_ESCAPED = re.compile(r"^'('*[=+\-@\t\r])")


def _rewritten(frame: pd.DataFrame, pattern: re.Pattern[str], replacement: str) -> pd.DataFrame:
    def rewrite(value: object) -> object:
        return pattern.sub(replacement, value) if isinstance(value, str) else value

    frame = frame.copy()
    for name in frame.select_dtypes(exclude=["number", "bool"]):
        changed = {
            old: new for old in frame[name].dropna().unique() if (new := rewrite(old)) != old
        }
        if changed:
            frame[name] = frame[name].astype(object).replace(changed)
    return frame.rename(columns=rewrite)


def write_csv(frame: pd.DataFrame, path: Path) -> None:
    """Text that starts like a formula gets a leading apostrophe."""
    with atomic(path) as scratch:
        _rewritten(frame, _FORMULA, r"'\1").to_csv(scratch, index=False, lineterminator="\n")


def csv_text(frame: pd.DataFrame) -> str:
    """The same for a small table, whose columns may share a name."""
    columns = ([name, *column.tolist()] for name, column in frame.items())
    stream = io.StringIO()
    csv.writer(stream, lineterminator="\n").writerows(
        [_FORMULA.sub(r"'\1", v) if isinstance(v, str) else v if v == v else "" for v in row]
        for row in zip(*columns, strict=True)
    )
    return stream.getvalue()


def read_csv(path: Path, text: tuple[str, ...]) -> pd.DataFrame:
    """The inverse of `write_csv`. Columns in `text` are never read as numbers or as missing."""
    numeric = [name for name in pd.read_csv(path, nrows=0) if name not in text]
    frame = pd.read_csv(
        path,
        dtype=dict.fromkeys(text, "str"),
        keep_default_na=False,
        na_values={name: [""] for name in numeric},
    )
    return _rewritten(frame, _ESCAPED, r"\1")
