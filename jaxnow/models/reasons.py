"""Why a series, or some of its values, did not serve a fit."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Reason:
    """Code decides by `kind`. `text` is for people, and follows "The series is"."""

    kind: Literal["left out", "masked", "set aside"]
    text: str

    @classmethod
    def left_out(cls, why: str) -> "Reason":
        return cls("left out", f"left out: {why}")

    @classmethod
    def masked(cls, why: str) -> "Reason":
        return cls("masked", f"masked: {why}")

    def __str__(self) -> str:
        return self.text


GAPPY = Reason.masked("it has gaps or starts late")
