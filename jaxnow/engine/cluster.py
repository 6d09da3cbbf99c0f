"""Batches on Dask workers. Arrays go out and come back, so workers need no shared disk."""

import logging
import os
import shutil
import subprocess
from collections.abc import Callable
from contextlib import ExitStack
from functools import cache
from typing import Any

from jaxnow import __version__
from jaxnow.engine import devices
from jaxnow.engine.batch import Batch, Computed
from jaxnow.engine.context import tuned_process
from jaxnow.engine.settings import EngineSettings
from jaxnow.errors import InputError
from jaxnow.files import code_digest

_LOOPBACK = "127.0.0.1"
_CONNECT_SECONDS = 15
_WORKER_SECONDS = 3600  # a queue may take long to start the first job


class Cluster:
    """A connection to a scheduler: one that exists, or one started here on loopback."""

    def __init__(self, settings: EngineSettings, compute: Callable[[Batch], Computed]) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError(
                "--workers and --scheduler need Dask. Install jaxnow with the extra [cluster]."
            ) from None
        self._compute = compute
        with ExitStack() as stack:
            address = settings.scheduler or stack.enter_context(_local(distributed, settings))
            try:
                client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
            except (OSError, ValueError) as error:
                raise InputError(
                    f"No Dask scheduler answers at {settings.scheduler} ({error}). Check the "
                    "address, or use --workers N."
                ) from None
            self._client = stack.enter_context(client)
            client.wait_for_workers(settings.workers or 1, timeout=_WORKER_SECONDS)
            self.size = len(client.nthreads())
            self.wide, kind = client.submit(_survey, _build(), settings, pure=False).result()
            self.description = f"{self.size} Dask workers, each on {kind}"
            self.close = stack.pop_all().close

    def compute(self, batch: Batch) -> Computed:
        """If a worker is lost, Dask gives its batch to another."""
        return self._client.submit(
            _work, _build(), self._compute, _Sealed(batch), pure=False
        ).result()


class _Sealed:
    """Keeps Dask from walking through a batch, and rebuilding its containers, on the way."""

    def __init__(self, batch: Batch) -> None:
        self.batch = batch


def _build() -> str:
    return f"{__version__} ({code_digest('kernels', 'models')[:8]})"


@cache
def _ready(build: str) -> ExitStack:
    """Set a worker's process up, once."""
    if build != _build():
        raise InputError(
            f"A worker runs jaxnow {_build()}, but this machine runs {build}. Install the same "
            "release everywhere."
        )
    stack = ExitStack()
    stack.enter_context(tuned_process())
    return stack


def _survey(build: str, settings: EngineSettings) -> tuple[int, str]:
    _ready(build)
    return devices.width(settings), devices.describe(settings)


def _work(build: str, compute: Callable[[Batch], Computed], sealed: _Sealed) -> Computed:
    _ready(build)
    return compute(sealed.batch)


def gpus() -> list[str]:
    """The GPUs that this process may use, found without JAX, which would take their memory."""
    if (visible := os.environ.get("CUDA_VISIBLE_DEVICES")) is not None:
        return [gpu.strip() for gpu in visible.split(",") if gpu.strip() not in ("", "-1")]
    if (tool := shutil.which("nvidia-smi")) is None:
        return []
    query = [tool, "--query-gpu=uuid", "--format=csv,noheader"]
    done = subprocess.run(query, capture_output=True, text=True, timeout=60)
    return done.stdout.split() if done.returncode == 0 else []


def worker_environments(count: int, gpus: list[str]) -> list[dict[str, str]]:
    """Each worker sees one GPU. Workers that share one take its memory only as they need it."""
    if not gpus:
        return [{} for _ in range(count)]
    shared = {"XLA_PYTHON_CLIENT_PREALLOCATE": "false"} if count > len(gpus) else {}
    return [{"CUDA_VISIBLE_DEVICES": gpus[i % len(gpus)], **shared} for i in range(count)]


def _local(distributed: Any, settings: EngineSettings) -> Any:
    environments = worker_environments(
        settings.workers or 1, [] if settings.device == "cpu" else gpus()
    )
    # Dask's status pages would listen on every interface unless told otherwise.
    private = {"host": _LOOPBACK, "dashboard": False, "dashboard_address": f"{_LOOPBACK}:0"}
    worker = {**private, "nthreads": 1, "memory_limit": 0, "silence_logs": logging.CRITICAL}
    return distributed.SpecCluster(
        scheduler={"cls": distributed.Scheduler, "options": {**private, "port": 0}},
        workers={
            index: {"cls": distributed.Nanny, "options": {**worker, "env": environment}}
            for index, environment in enumerate(environments)
        },
        silence_logs=logging.CRITICAL,
    )
