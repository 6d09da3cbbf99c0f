"""Numbers and terms as a reader sees them."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

LOSSES = {"rmse": "RMSE", "mae": "MAE", "crps": "CRPS", "log_score": "log score"}
UNITS = {"M": "month", "Q": "quarter", "A": "year"}

_TRANSFORMS = {
    "level": "level",
    "diff": "change",
    "diff2": "second difference",
    "log": "logarithm",
    "dlog": "log change",
    "dlog2": "change in the log change",
    "pct": "growth rate",
    "dpct": "change in the growth rate",
    "yoy": "growth on a year earlier",
    "saar": "growth at an annual rate",
}


def number(value: float) -> str:
    """Two decimals, or three significant digits where that shows more."""
    return "" if value != value else f"{value:.2f}" if abs(value) >= 0.1 else f"{value:.3g}"


def decimals(values: Iterable[float]) -> int:
    """At least two, and enough for the typical value; none for thousands."""
    sizes = sorted(abs(value) for value in values if math.isfinite(value) and value)
    typical = sizes[len(sizes) * 3 // 4] if sizes else 1
    return 0 if typical >= 1000 else max(2, 1 - math.floor(math.log10(typical)))


def numbers(values: Iterable[float], blank: str = "–", places: int | None = None) -> list[str]:
    """With the same decimals throughout, and a hyphen for minus, which spreadsheets can read."""
    values = list(values)
    places = decimals(values) if places is None else places
    return [_written(value, places) if value == value else blank for value in values]


def lined_up(values: Iterable[float], places: int) -> list[str]:
    """For the screen: of one width, with the decimal points under each other."""
    texts = [_written(value, places) if value == value else "" for value in values]
    return [text.rjust(max(map(len, texts))) for text in texts]


def _written(value: float, places: int) -> str:
    return f"{value:z.{places}f}" if places <= 6 and abs(value) < 1e15 else f"{value:.2e}"


def shortened(text: object, longest: int) -> str:
    """A user's name without control characters, and cut in the middle if it is long."""
    label = re.sub(r"[\x00-\x1f\ufffe\uffff]", " ", str(text))
    if len(label) > longest:
        return f"{label[: longest // 2]}…{label[1 - longest // 2 :]}"
    return label


def chance(share: float) -> str:
    if share != share:
        return ""
    return "<1%" if share < 0.005 else ">99%" if share >= 0.995 else f"{share:.0%}"


def percent(share: float) -> str:
    return "–" if share != share else f"{share:.0%}"


def probability(p_value: float) -> str:
    return "–" if p_value != p_value else "<0.01" if p_value < 0.01 else f"{p_value:.2f}"


def stars(p_value: float) -> str:
    return "*" * sum(p_value < level for level in (0.1, 0.05, 0.01))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listing(names: Sequence[Any], most: int = 8) -> str:
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(map(str, names[:most])) + rest


def horizon_name(horizon: int, unit: str) -> str:
    if horizon == 0:
        return f"the current {unit}"
    if abs(horizon) == 1:
        return f"the {'next' if horizon > 0 else 'previous'} {unit}"
    return f"{abs(horizon)} {unit}s {'ahead' if horizon > 0 else 'back'}"


def units(settings: Mapping[str, Any], frequency: str) -> str:
    """What a series' values measure, from its `transform`, `scale` and `cumulate`."""
    transform, scale = settings.get("transform"), settings.get("scale")
    if transform == "level" and scale == settings.get("cumulate", 1) == 1:
        return "in the file's units"
    if transform not in _TRANSFORMS or scale is None:
        return ""
    unit, growth = (
        UNITS.get(frequency, "week" if frequency == "W" else "day"),
        transform in ("dlog", "pct"),
    )
    factor = "" if scale == 1 else f"{scale:g} × "
    if (count := settings.get("cumulate", 1)) > 1:
        if transform == "dlog" and scale == 100:
            return f"% growth over {count} {unit}s"
        return f"{factor}{_TRANSFORMS[transform]}, summed over {count} {unit}s"
    if growth and scale == {"M": 1200, "Q": 400}.get(frequency):
        return "% growth at an annual rate"
    if scale == 100 and (growth or transform in ("yoy", "saar")):
        return f"% growth on the {unit} before" if growth else f"% {_TRANSFORMS[transform]}"
    return factor + _TRANSFORMS[transform]
