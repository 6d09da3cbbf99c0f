"""Progress and warnings, which go to standard error."""

import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

Item = TypeVar("Item")
_listeners: ContextVar[tuple[list[str], ...]] = ContextVar("listeners", default=())


def warn(text: str) -> None:
    print(f"warning: {text}", file=sys.stderr)
    for heard in _listeners.get():
        heard.append(text)


@contextmanager
def recorded_warnings() -> Iterator[list[str]]:
    """The texts of the warnings that are printed within the block."""
    heard: list[str] = []
    token = _listeners.set((*_listeners.get(), heard))
    try:
        yield heard
    finally:
        _listeners.reset(token)


def tracked(items: Iterable[Item], total: int, label: str) -> Iterator[Item]:
    """Pass items on, under a bar that shows the time left."""
    if not (sys.stderr.isatty() or "ipykernel" in sys.modules):
        yield from items
        return
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    console = Console(stderr=True)
    with Progress(*columns, console=console, transient=True, redirect_stdout=False) as progress:
        yield from progress.track(items, total=total, description=label)
