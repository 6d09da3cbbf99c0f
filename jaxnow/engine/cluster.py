"""Batches on Dask workers. Arrays go out and come back, so workers need no shared disk."""

import logging
import os
import shutil
import ssl
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from jaxnow import __version__
from jaxnow.engine import devices
from jaxnow.engine.batch import Batch, Computed
from jaxnow.engine.context import tuned_process
from jaxnow.engine.settings import EngineSettings
from jaxnow.errors import InputError
from jaxnow.files import code_digest

_LOOPBACK = "127.0.0.1"
_NO_PAGES = f"{_LOOPBACK}:0"  # Dask opens this port in any case, by default on every interface
_CONNECT_SECONDS = 15
_WORKER_SECONDS = 3600  # a queue may take long to start the first job


class Cluster:
    """A connection to a scheduler: one that exists, or one started here on loopback."""

    def __init__(self, settings: EngineSettings, compute: Callable[[Batch], Computed]) -> None:
        if not find_spec("distributed") or not (settings.scheduler or find_spec("cryptography")):
            raise InputError(
                "A cluster needs Dask and cryptography. Install jaxnow with the extra [cluster]."
            )
        on_tpu = settings.device == "tpu" or (settings.device == "auto" and find_spec("libtpu"))
        if settings.workers and on_tpu:
            raise InputError(
                "A TPU serves one process, which uses all its chips. Leave out --workers, or add "
                "--device cpu."
            )
        import distributed

        # The accelerators are the workers'. One in exclusive mode would refuse a second process.
        devices.local_devices(EngineSettings(device="cpu"))
        self._compute = compute
        with ExitStack() as stack:
            address = settings.scheduler or stack.enter_context(local_cluster(settings))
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


def _environments(settings: EngineSettings) -> list[dict[str, str]]:
    count = settings.workers or 1
    if settings.device == "cpu":
        return [{"JAX_PLATFORMS": "cpu"}] * count
    return worker_environments(count, gpus())


class _Socket(ssl.SSLSocket):
    """From OpenSSL 3.4 on, Python leaves a broken connection's error in its thread's queue, and
    the scheduler's next connection would die of it. Refusing a cipher empties that queue."""

    @classmethod
    def used_in(cls, arguments: dict[str, Any]) -> dict[str, Any]:
        arguments["ssl_context"].sslsocket_class = cls
        return arguments

    def close(self) -> None:
        super().close()
        with suppress(ssl.SSLError):
            ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).set_ciphers("none")


@contextmanager
def local_cluster(settings: EngineSettings) -> Iterator[Any]:
    """A scheduler on loopback with its workers, which talk only to holders of a throw-away key.

    Whoever can talk to Dask can run code, and loopback is open to every user of the machine.
    """
    import dask
    import distributed

    class Security(distributed.Security):
        def get_listen_args(self, role: str) -> dict[str, Any]:
            return _Socket.used_in(super().get_listen_args(role))

        def get_connection_args(self, role: str) -> dict[str, Any]:
            return _Socket.used_in(super().get_connection_args(role))

    security = Security.temporary()
    # Dask's status pages know no credentials, so none is served.
    routes: dict[str, Any] = {
        f"distributed.{role}.http.routes": [] for role in ("scheduler", "worker")
    }
    options = {"host": _LOOPBACK, "port": 0, "protocol": "tls", "dashboard_address": _NO_PAGES}
    with ExitStack() as stack:
        scratch = Path(stack.enter_context(TemporaryDirectory(ignore_cleanup_errors=True)))
        with dask.config.set(routes):
            cluster = stack.enter_context(
                distributed.SpecCluster(
                    scheduler={
                        "cls": distributed.Scheduler,
                        "options": {**options, "dashboard": False, "security": security},
                    },
                    security=security,
                    silence_logs=logging.CRITICAL,
                )
            )
        (scratch / "cert.pem").write_text(security.tls_worker_cert)
        (scratch / "key.pem").write_text(security.tls_worker_key)
        processes = [
            stack.enter_context(_worker(cluster.scheduler_address, scratch, environment))
            for environment in _environments(settings)
        ]
        while len(cluster.scheduler.workers) < len(processes):
            if any(process.poll() is not None for process in processes):
                last = (scratch / "log").read_text(errors="replace").strip().rpartition("\n")[2]
                raise OSError(f"A Dask worker did not start: {last}")
            time.sleep(0.05)
        yield cluster


@contextmanager
def _worker(
    address: str, scratch: Path, environment: dict[str, str]
) -> Iterator[subprocess.Popen[bytes]]:
    """A program of its own: `multiprocessing` would run the user's script again in each worker."""
    command = [
        *(sys.executable, "-P", "-m", "dask", "worker", address),
        *("--host", _LOOPBACK, "--protocol", "tls", "--nthreads", "1", "--memory-limit", "0"),
        *("--no-dashboard", "--dashboard-address", _NO_PAGES, "--death-timeout", "120"),
        *("--tls-ca-file", f"{scratch}/cert.pem", "--tls-cert", f"{scratch}/cert.pem"),
        *("--tls-key", f"{scratch}/key.pem", "--local-directory", str(scratch)),
    ]
    inherited = {
        **os.environ,
        "PYTHONPATH": os.pathsep.join(str(Path(entry).absolute()) for entry in sys.path),
        "DASK_DISTRIBUTED__WORKER__HTTP__ROUTES": "[]",
    }
    with (
        (scratch / "log").open("ab") as log,
        subprocess.Popen(command, env=inherited | environment, stdout=log, stderr=log) as process,
    ):
        try:
            yield process
        finally:
            process.kill()  # Dask ends the worker that this process watches over
