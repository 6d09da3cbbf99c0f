"""The JAX settings under which the engine works. None outlasts its `with` block."""

import os
import platform
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import jax
from jax.experimental.compilation_cache import compilation_cache
from threadpoolctl import threadpool_limits

from jaxnow.engine.settings import Precision
from jaxnow.engine.undisturbed import undisturbed
from jaxnow.files import cache_entry, cache_folder, digest, trim

CACHE_BYTES = {"compiled": 2**29, "traced": 2**27, "parsed": 2**29}
"""The most that each cache holds once a command has ended."""
_UNREADABLE = re.compile(r"Error reading persistent compilation cache entry for '([\w.-]+)'")


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _processor() -> str:
    """Tells kinds of processor apart, since a cluster's nodes may share one home folder."""
    flags = ""
    with suppress(OSError), Path("/proc/cpuinfo").open() as lines:
        flags = next((line for line in lines if line.startswith(("flags", "Features"))), "")
    return digest(platform.machine(), flags)


@contextmanager
def numerics(precision: Precision = "float64") -> Iterator[None]:
    """These settings hold for one thread, so each worker enters them itself."""
    with jax.enable_x64(precision == "float64"), jax.default_matmul_precision("highest"):
        yield


@contextmanager
def tuned_process() -> Iterator[None]:
    """Keep compiled code on disk, and BLAS to one thread: the batches use the cores."""
    import scipy.linalg  # noqa: F401  jaxlib calls SciPy's BLAS, which must be loaded to be limited

    with undisturbed(), _compilation_cache(), _quiet(), threadpool_limits(1, "blas"):
        try:
            yield
        finally:
            for name, most in CACHE_BYTES.items():
                if folder := cache_folder(name):
                    trim(folder, most)


@contextmanager
def _compilation_cache() -> Iterator[None]:
    """A cache that the user has set up stays in charge."""
    folder = cache_folder("compiled")
    if folder is None or jax.config.values["jax_compilation_cache_dir"] is not None:
        yield
        return
    folder = cache_entry(folder, _processor())
    wanted: dict[str, object] = {
        "jax_compilation_cache_dir": str(folder),
        "jax_persistent_cache_min_compile_time_secs": 0.0,
    }
    before = {key: jax.config.values[key] for key in wanted}

    def apply(values: dict[str, object]) -> None:
        for key, value in values.items():
            jax.config.update(key, value)
            compilation_cache.reset_cache()

    apply(wanted)
    try:
        with _healing(folder):
            yield
    finally:
        apply(before)


@contextmanager
def _healing(folder: Path) -> Iterator[None]:
    """JAX warns of a damaged entry and compiles again, but never replaces a file that exists.

    Its warning comes before that compilation, so deleting the entry then lets the new one in.
    It gives only the function's name, so entries of the same name go too.
    """
    show = warnings.showwarning

    def heal(message: Warning | str, *details: Any, **more: Any) -> None:
        if (found := _UNREADABLE.match(str(message))) is None:
            show(message, *details, **more)
            return
        for path in folder.glob(f"{found[1]}-*"):
            with suppress(OSError):
                path.unlink()

    with warnings.catch_warnings():
        warnings.filterwarnings("always", _UNREADABLE.pattern)
        warnings.showwarning = heal
        yield


@contextmanager
def _quiet() -> Iterator[None]:
    """XLA logs pages of false alarms about tuning flags whenever it loads cached code."""
    before = jax.config.values["jax_logging_level"]
    if before not in (None, "NOTSET"):
        yield
        return
    jax.config.update("jax_logging_level", "CRITICAL")
    try:
        yield
    finally:
        # Unsetting the level would leave XLA's as it is, so its default goes back first.
        jax.config.update("jax_logging_level", "WARNING")
        jax.config.update("jax_logging_level", before)
