"""What the steps of one reading share: its settings, its notes and its way of placing faults."""

import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TypeVar

from jaxnow.data.settings import ReadSettings
from jaxnow.errors import InputError

T = TypeVar("T")


class NoTable(InputError):
    """There are no dated numbers here, as in a sheet of notes."""


@dataclass
class Reading:
    settings: ReadSettings = field(default_factory=ReadSettings)
    notes: list[str] = field(default_factory=list)
    fiscal: bool = False  # whether a table of fiscal years has been read
    all_fiscal: bool = False  # whether plain years and quarters count as fiscal ones

    def settled(self, parse: Callable[[], T]) -> T:
        """Parse a source. If `fiscal_year_ends` met no marked year, it is meant for plain ones."""
        found = parse()
        self.all_fiscal = bool(self.settings.fiscal_year_ends) and not self.fiscal
        return parse() if self.all_fiscal else found

    @property
    def choices(self) -> list[str]:
        """The settings that bear on what is read, for a fingerprint; nothing if there are none."""
        keys = set(ReadSettings.model_fields)
        chosen = self.settings.model_dump_json(include=keys, exclude_none=True)
        return [chosen] if chosen != "{}" else []

    def note(self, text: str) -> None:
        if len(self.notes) < 20 and text not in self.notes:
            self.notes.append(text)


def setting(key: str, *values: str | int) -> str:
    """The remedy that names a reading setting."""
    choices = " or ".join(f"{key} = {json.dumps(value)}" for value in values)
    return f"Under [[data]], set {choices} (in `init` and `data show`: --{key.replace('_', '-')})."


def quoted(cell: str) -> str:
    return repr(cell if len(cell) <= 60 else f"{cell[:57]}...")


@contextmanager
def inside(place: object) -> Iterator[None]:
    """Put a file's or a sheet's name before any fault found in it."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{place}: {error}") from None
