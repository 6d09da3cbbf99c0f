"""The error that bad input raises, and the warnings that results must be read with."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """A fault in what the user supplied. The message names the place, the cause and the remedy."""


class JaxnowWarning(UserWarning):
    """Something that a result must be read with."""


class BrokenPart(RuntimeWarning):
    """An error cost the briefing or the page one part. The results stand, but the tests fail."""


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or else lists some."""
    names = sorted(known)
    by_lower = {name.lower(): name for name in names}
    close = get_close_matches(word.lower(), by_lower, n=1, cutoff=0.6)
    if close:
        return f"Did you mean '{by_lower[close[0]]}'?"
    if not names:
        return "There is none to choose from."
    more = f" and {len(names) - 20} more" if len(names) > 20 else ""
    return f"Choose from: {', '.join(names[:20])}{more}."
