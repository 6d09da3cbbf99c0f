"""Which devices do the work."""

from collections.abc import Iterator
from contextlib import contextmanager

import jax

from jaxnow.engine.context import numerics
from jaxnow.engine.settings import EngineSettings
from jaxnow.errors import InputError

_EXTRAS = {"gpu": "[cuda13] or [cuda12]", "tpu": "[tpu]"}
_ACCELERATOR_LANES = 1024
_CPU_LANES = 8  # more only spill out of a core's cache, and wait longer for the slowest


def local_devices(settings: EngineSettings) -> list[jax.Device]:
    kind = settings.device
    try:
        devices = jax.local_devices(backend=None if kind == "auto" else kind)
    except RuntimeError:
        raise InputError(
            f"JAX finds no {kind.upper()} on this machine. Install jaxnow with the extra "
            f"{_EXTRAS.get(kind, _EXTRAS['gpu'])} and check the driver, or use --device cpu."
        ) from None
    if devices[0].platform == "tpu" and settings.precision == "float64":
        raise InputError("A TPU computes in float32 only. Use --precision float32.")
    return devices


def width(settings: EngineSettings) -> int:
    """The most tasks in one `vmap` over all local devices, or 0 on the CPU's narrow path."""
    devices = local_devices(settings)
    on_cpu = devices[0].platform == "cpu"
    usually_wide = not on_cpu or len(devices) > 1
    if not (usually_wide if settings.wide is None else settings.wide):
        return 0
    return settings.batch_size or len(devices) * (_CPU_LANES if on_cpu else _ACCELERATOR_LANES)


@contextmanager
def placed(settings: EngineSettings) -> Iterator[None]:
    """This thread's JAX calls go to the chosen device, in the chosen precision."""
    with numerics(settings.precision), jax.default_device(local_devices(settings)[0]):
        yield


def in_float64(settings: EngineSettings) -> EngineSettings:
    """On the same device, unless that is a TPU, which has no float64."""
    kind = jax.default_backend() if settings.device == "auto" else settings.device
    device = "cpu" if kind == "tpu" else settings.device
    return settings.model_copy(update={"precision": "float64", "device": device})


def describe(settings: EngineSettings) -> str:
    devices = local_devices(settings)
    return f"{devices[0].device_kind} x {len(devices)}"
