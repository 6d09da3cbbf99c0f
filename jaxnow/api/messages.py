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
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    console = Console(stderr=True)
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    hidden = not (console.is_terminal or console.is_jupyter)
    with Progress(
        *columns, console=console, transient=True, redirect_stdout=False, disable=hidden
    ) as progress:
        yield from progress.track(items, total=total, description=label)
