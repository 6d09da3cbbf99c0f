"""Which devices do the work."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec

import jax
from jax.extend.backend import clear_backends

from jaxnow.engine.context import numerics
from jaxnow.engine.settings import EngineSettings
from jaxnow.errors import InputError
from jaxnow.kernels.tuning import width as forms

_EXTRAS = {"gpu": "[cuda13] or [cuda12]", "tpu": "[tpu]"}
_NAMES = {"auto": "accelerator"}
_ACCELERATOR_LANES = 1024
_CPU_LANES = 8  # more only spill out of a core's cache, and wait longer for the slowest

_starting = threading.Lock()
_started: set[str] = set()  # the kinds of device that this process has asked for


def _has_plugin() -> bool:
    return bool(find_spec("jax_plugins") or find_spec("libtpu"))


def _start(kind: str) -> None:
    """JAX opens every accelerator when it first starts. So a CPU asks it to start nothing else.

    If the process later wants an accelerator after all, JAX starts again.
    """
    if kind == "cpu" and not _started:
        before = jax.config.values["jax_platforms"]
        jax.config.update("jax_platforms", "cpu")
        try:
            jax.local_devices()
        finally:
            jax.config.update("jax_platforms", before)
    elif kind != "cpu" and _started == {"cpu"} and jax.default_backend() == "cpu" and _has_plugin():
        clear_backends()
    _started.add(kind)


def local_devices(settings: EngineSettings) -> list[jax.Device]:
    kind = settings.device
    try:
        with _starting:
            _start(kind)
        devices = jax.local_devices(backend=None if kind == "auto" else kind)
    except RuntimeError as error:
        extra = _EXTRAS.get(kind, _EXTRAS["gpu"])
        raise InputError(
            f"JAX can use no {_NAMES.get(kind, kind.upper())} on this machine. Check that jaxnow "
            f"has the extra {extra}, that the driver works and that no other process holds the "
            f"device, or use --device cpu. JAX says: {error}"
        ) from error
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
    """This thread's JAX calls go to the chosen device, in the chosen precision.

    Kernels take their forms for an accelerator there, and on a CPU if `wide` is set.
    """
    device = local_devices(settings)[0]
    wide = device.platform != "cpu" or bool(settings.wide)
    with numerics(settings.precision), jax.default_device(device), forms.wide(wide):
        yield


def in_float64(settings: EngineSettings) -> EngineSettings:
    """On the same device, unless that is a TPU, which has no float64."""
    kind = jax.default_backend() if settings.device == "auto" else settings.device
    device = "cpu" if kind == "tpu" else settings.device
    return settings.model_copy(update={"precision": "float64", "device": device})


def describe(settings: EngineSettings) -> str:
    devices = local_devices(settings)
    return f"{devices[0].device_kind} x {len(devices)}"
