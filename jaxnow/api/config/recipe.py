"""The default nowcast: the models that `init` proposes."""

from collections.abc import Mapping, Sequence
from typing import Any

from jaxnow.data.periods import PER_YEAR, Frequency

_HISTORY_YEARS = {"M": 3, "Q": 6, "A": 12}


def default_models(
    target: str | Sequence[str],
    indicators: Sequence[str],
    frequencies: Mapping[str, Frequency],
    gdp: bool = False,
) -> dict[str, dict[str, Any]]:
    """The config's [models.*] tables for one target or several. `frequencies` holds theirs.

    `nowcast` is the final model, and `ar` its yardstick. For the growth of quarterly `gdp`, on
    which the settings were learnt, it is the learnt bridge. For anything else it averages two
    bridges that were set by hand, and fits its bands to its own past errors.
    """
    targets = [target] if isinstance(target, str) else list(target)
    names = sorted(set(indicators) - set(targets))
    named = {"indicators": names} if names else {}
    models: dict[str, dict[str, Any]] = {"ar": {"kind": "ar", "lags": 2, "bands": "analytic"}}
    if gdp and names and [frequencies[name] for name in targets] == ["Q"]:
        return models | {"nowcast": {"kind": "learnt_bridge", **named}}
    members = {name: {"kind": "bridge", "preset": name, **named} for name in ("broad", "focused")}
    history = min(_HISTORY_YEARS[frequencies[t]] * PER_YEAR[frequencies[t]] for t in targets)
    final = {"average": "quantile", "calibrate": True, "history": history, "learn_at": "midquarter"}
    return models | members | {"nowcast": {"kind": "pool", "members": list(members), **final}}
