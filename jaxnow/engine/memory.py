"""How much memory one task may take, and the refusal of a model that needs more."""

import os
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

from jaxnow.engine.settings import EngineSettings
from jaxnow.errors import InputError

_GIGABYTE = 1e9
_MOST = 4 * _GIGABYTE
_SHARE = 1 / 3  # one large task runs beside the small ones, and the data needs room too
_GROUP_LIMITS = ("memory.max", "memory/memory.limit_in_bytes")  # cgroups 2 and 1
_SIZE_KEYS = (
    *("indicators", "exogenous", "members", "lags", "factors"),
    *("draws", "chains", "trees", "starts", "responses"),
)
_taken: WeakKeyDictionary[Any, int] = WeakKeyDictionary()


def allowance(settings: EngineSettings) -> float:
    """The bytes of the host's memory that one task may take."""
    if settings.memory_gb:
        return settings.memory_gb * _GIGABYTE
    return min(_MOST, _SHARE * _machine())


@cache
def _machine() -> float:
    """The least of the machine's memory, its container's and this process's `ulimit`."""
    if os.name != "posix":
        return _MOST / _SHARE
    import resource

    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    limits += [resource.getrlimit(one)[0] for one in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    for name in _GROUP_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path("/sys/fs/cgroup", name).read_text()))
    return min(limit for limit in limits if limit > 0)


def taken_by(program: Any) -> int:
    """The bytes that a compiled program will hold, by the compiler's plan of its buffers."""
    if program not in _taken:  # asking takes longer than a small program's run
        plan, parts = program.memory_analysis(), ("argument", "output", "temp")
        _taken[program] = sum(getattr(plan, f"{part}_size_in_bytes", 0) for part in parts)
    return _taken[program]


def ran_out(error: Exception) -> bool:
    """XLA says so in a `ValueError` or in a `JaxRuntimeError`, by where it happened."""
    return isinstance(error, MemoryError) or "RESOURCE_EXHAUSTED" in str(error)


def refusal(name: str, model: Any, need: float | None = None, room: float = 0) -> InputError:
    """`need` is None where memory ran out without saying by how much."""
    keys = [f"`{key}`" for key in _SIZE_KEYS if vars(model).get(key)] or ["its size"]
    place, remedy = f"[models.{name}]: one fit or forecast", f"Lower {' or '.join(keys)}."
    if need is None:
        return InputError(f"{place} needs more than the memory that is free. {remedy}")
    return InputError(
        f"{place} needs about {need / _GIGABYTE:,.1f} GB of memory, and may take "
        f"{room / _GIGABYTE:.3g}. {remedy} If the machine has more, raise `memory_gb` in [engine]."
    )
