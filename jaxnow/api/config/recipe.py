"""The default nowcast: one recipe for anyone's target and indicators."""

from collections.abc import Mapping, Sequence
from typing import Any

from jaxnow.data.periods import PER_YEAR, Frequency

_HISTORY_YEARS = {"M": 3, "Q": 6, "A": 12}
_FEW = 8  # with fewer indicators there is room for lags, and less need to shrink


def default_models(
    target: str | Sequence[str], indicators: Sequence[str], frequencies: Mapping[str, Frequency]
) -> dict[str, dict[str, Any]]:
    """The config's [models.*] tables for one target or several. `frequencies` holds theirs.

    The last model, `nowcast`, averages two bridge equations, and fits its bands to its own past
    errors. `broad` has a long memory and spreads its weight over all the indicators. `focused`
    has a short one, leans on those that fit best, and reads their last period too. Both fill the
    missing months alike and share their compiled code. `ar` is the yardstick.
    """
    targets = [target] if isinstance(target, str) else list(target)
    names = sorted(set(indicators) - set(targets))
    # Years are too few to learn more from, however few the indicators.
    roomy = len(names) < _FEW and "A" not in map(frequencies.get, targets)
    growth = (len(names) / 12 * (len(names) / _FEW if roomy else 1)) ** 0.5  # of the penalties
    broad: dict[str, Any] = {"kind": "bridge"}
    focused: dict[str, Any] = {"kind": "bridge"}
    if names:
        broad |= {"indicators": names, "penalty": round(40 * growth), "half_life": 12}
        focused |= {"indicators": list(names), "penalty": round(20 * growth), "half_life": 7.5}
        broad |= {"temper": True, "focus": 0.3} | ({"lags": 1} if roomy else {})
        focused |= {"temper": True, "lags": 1, "focus": 0.8}
    else:
        focused |= {"ar_lags": 3, "half_life": 7.5, "drift": 0.1}
    history = min(_HISTORY_YEARS[frequencies[t]] * PER_YEAR[frequencies[t]] for t in targets)
    final = {"average": "quantile", "calibrate": True, "history": history, "learn_at": "midquarter"}
    return {
        "ar": {"kind": "ar", "lags": 2, "bands": "analytic"},
        "broad": broad,
        "focused": focused,
        "nowcast": {"kind": "pool", "members": ["broad", "focused"], **final},
    }
