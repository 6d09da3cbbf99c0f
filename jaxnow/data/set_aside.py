"""Why a value is set aside."""

from typing import Literal, NamedTuple

from jaxnow.data import periods as calendar
from jaxnow.data.periods import Frequency

Why = Literal["unfit", "code", "slip", "unit", "unconfirmed", "contradicted", "base"]

_WORDS: dict[Why, str] = {
    "unfit": "where {value} cannot enter '{detail}'",
    "code": "where {value}, after {before}, can only be a code or a typing error",
    "slip": "where {value}, after {before}, is out by a power of ten",
    "unit": "whose jump from {before} to {value} is a power of ten, and taken for a new unit",
    "unconfirmed": "until its next release, since nothing confirms {value}, after {before}",
    "contradicted": (
        "until its next release, since it jumps from {before} to {value}, and {detail}, which "
        "usually moves with it, does not"
    ),
    "base": (
        "whose step from {before} to {value} is taken for a new base, since {detail}, which "
        "usually moves with it, did not move"
    ),
}


class SetAside(NamedTuple):
    """Values of one series that are left out, or a jump between two levels that is."""

    why: Why
    frequency: Frequency
    periods: tuple[int, ...]
    value: float  # the level in the first of them
    before: float  # the level before that
    detail: str = ""  # the transform that cannot take it, or the series that contradicts it
    factor: float | None = None  # on all earlier levels, where it is the jump that is left out

    def __str__(self) -> str:
        labels = ", ".join(calendar.label(self.frequency, period) for period in self.periods)
        value, before = f"{self.value:.10g}", f"{self.before:.10g}"
        words = _WORDS[self.why].format(value=value, before=before, detail=self.detail)
        return f"{labels}, {words}"
