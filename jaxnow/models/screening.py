"""Which series can serve at an origin."""

from collections.abc import Iterable
from dataclasses import replace

from jaxnow.data import Observed, Snapshot
from jaxnow.data import periods as calendar
from jaxnow.data.periods import LEAST_VALUES
from jaxnow.data.proposals import is_constant
from jaxnow.kernels.sample.scales import ends_at_a_new_level
from jaxnow.models.base import CannotForecast, Model, Request
from jaxnow.models.combining import Average
from jaxnow.models.reasons import Reason

TOO_SHORT = Reason.left_out("too short")
UNVARYING = Reason.left_out("constant")
_STALE_DAYS = {"D": 366, "W": 366, "M": 366, "Q": 550, "A": 1100}


def for_the_regime(model: Model, snapshot: Snapshot) -> Model:
    """The model, with `extremes = "off"` for as long as a target stands at a new level.

    Fat tails would explain those values away as a string of outliers, and forecast the old level.
    """
    targets = model.targets if model.robust and not isinstance(model, Average) else None
    if any(snapshot.training[name].once(_at_a_new_level) for name in targets or ()):
        return replace(model, extremes="off")
    return model


def _at_a_new_level(seen: Observed) -> bool:
    return ends_at_a_new_level(seen.values)


def indicator_names(indicators: Iterable[str], snapshot: Snapshot, request: Request) -> list[str]:
    """The indicators in canonical order, with "*" spelt out, and without the targets."""
    names = set(indicators)
    return sorted((set(snapshot) if "*" in names else names) - set(request.targets))


def require_target(target: Observed, least: int | None = None) -> None:
    """Raise `CannotForecast` unless a model can be estimated on this target."""
    least = max(least or 0, LEAST_VALUES[target.frequency])
    if len(target) < least:
        raise CannotForecast(
            f"the target '{target.name}' is too short: it has {len(target)} values in the sample "
            f"and {least} are needed. Supply more history, widen the sample or use fewer lags"
        )
    if is_constant(target.values):
        raise CannotForecast(
            f"the target '{target.name}' is constant in the sample. Check its transform"
        )


def unusable(sample: Observed, current: Observed, target: Observed) -> Reason | None:
    """Why an indicator is left out, or None. `sample` and `target` come from the training data."""
    if not len(current.levels.periods):
        return Reason.left_out("absent")
    if not len(current):
        return TOO_SHORT
    start, end = target.once(_days)
    if reason := sample.once(_unfit, start, end):
        return reason
    if end - calendar.last_day(current.frequency, current.last) > _STALE_DAYS[current.frequency]:
        return Reason.left_out("stale")
    return None


def _days(seen: Observed) -> tuple[int, int]:
    return calendar.last_day(seen.frequency, seen.first - 1), calendar.last_day(
        seen.frequency, seen.last
    )


def _unfit(sample: Observed, start: int, end: int) -> Reason | None:
    ends = [calendar.last_ended(sample.frequency, day) for day in (start, end)]
    values = sample.values[slice(*sample.periods.searchsorted(ends, "right").tolist())]
    if len(values) < LEAST_VALUES[sample.frequency]:
        return TOO_SHORT
    return UNVARYING if is_constant(values) else None


def screen(
    snapshot: Snapshot, names: Iterable[str], target: str
) -> tuple[list[str], dict[str, Reason]]:
    """The indicators that can be used, and the reason for each that cannot."""
    training = snapshot.training
    reasons = {name: unusable(training[name], snapshot[name], training[target]) for name in names}
    left_out = {name: reason for name, reason in reasons.items() if reason}
    return [name for name in reasons if name not in left_out], left_out
