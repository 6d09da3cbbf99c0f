"""Progress and warnings."""

import inspect
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

from jaxnow.errors import BrokenPart, JaxnowWarning

Item = TypeVar("Item")
_NOT_THE_USERS = ("jaxnow.", "contextlib")
_listeners: ContextVar[tuple[list[str], ...]] = ContextVar("listeners", default=())
_subject: ContextVar[str] = ContextVar("subject", default="")


def warn(text: str, category: type[Warning] = JaxnowWarning) -> None:
    """A Python warning, at the user's own line. It comes at every call, unless it is filtered."""
    text = f"{_subject.get()}: {text}" if _subject.get() else text
    for heard in _listeners.get():
        heard.append(text)
    frame: Any = inspect.currentframe()
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(_NOT_THE_USERS):
        frame = frame.f_back
    module = frame.f_globals.get("__name__")
    warnings.warn_explicit(text, category, frame.f_code.co_filename, frame.f_lineno, module)


@contextmanager
def about(subject: str) -> Iterator[None]:
    """Warnings within the block start with this name, if there is one."""
    token = _subject.set(subject)
    try:
        yield
    finally:
        _subject.reset(token)


@contextmanager
def plain_warnings() -> Iterator[None]:
    """For the command line: each of jaxnow's warnings is one line on standard error."""
    usual = warnings.showwarning

    def show(message: Any, category: type[Warning], *place: Any, **more: Any) -> None:
        if issubclass(category, JaxnowWarning | BrokenPart):
            print(f"warning: {message}", file=sys.stderr)
        else:
            usual(message, category, *place, **more)

    with warnings.catch_warnings():
        warnings.simplefilter("always", JaxnowWarning)
        warnings.showwarning = show
        yield


@contextmanager
def recorded_warnings() -> Iterator[list[str]]:
    """The texts of the warnings that are given within the block."""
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
