"""The cluster that `workers=N` starts."""

import socket
import subprocess
import sys
from pathlib import Path

import pytest

from jaxnow.engine.cluster import local_cluster
from jaxnow.engine.settings import EngineSettings

distributed = pytest.importorskip("distributed")

SCRIPT = """
import jaxnow
from jaxnow.models.var.ar import AR
from tests import economy

class Mine(AR):
    pass

print("started")
config = economy.config({"mine": Mine()})
print(jaxnow.backtest(config, data=economy.releases(), workers=2).info["device"])
"""


@pytest.mark.slow
def test_only_the_holder_of_the_key_is_served():
    with local_cluster(EngineSettings(workers=1)) as cluster:
        with distributed.Client(cluster, set_as_default=False) as client:
            assert client.submit(abs, -1).result() == 1
            (worker,) = cluster.scheduler.workers.values()
        address = cluster.scheduler_address
        assert all(
            a.startswith("tls://127.0.0.1:") for a in (address, worker.address, worker.nanny)
        )
        # A stranger trusts the cluster's certificate, but has only a key of their own.
        stranger = distributed.Security.temporary()
        stranger.tls_ca_file = cluster.security.tls_ca_file
        for target, security in ((address.replace("tls:", "tcp:"), None), (address, stranger)):
            with pytest.raises((OSError, distributed.comm.core.FatalCommClosedError)):
                distributed.Client(target, security=security, timeout=1, set_as_default=False)


@pytest.mark.slow
def test_a_connection_that_breaks_takes_no_other_with_it():
    with local_cluster(EngineSettings(workers=1)) as cluster, distributed.Client(cluster) as client:
        context = cluster.security.get_connection_args("client")["ssl_context"]
        address = distributed.comm.get_address_host_port(cluster.scheduler_address)
        for number in range(20):
            with context.wrap_socket(socket.create_connection(address)) as connection:
                connection.shutdown(socket.SHUT_RDWR)
            assert client.submit(abs, -number).result(timeout=30) == number


@pytest.mark.slow
def test_a_script_needs_no_main_guard(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parents[2]))
    (tmp_path / "study.py").write_text(SCRIPT)
    command = [sys.executable, "study.py"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=600)
    assert "Traceback" not in done.stderr
    assert done.stdout.splitlines() == ["started", "2 Dask workers, each on cpu x 1"]


def test_a_worker_that_cannot_start_is_reported(monkeypatch):
    monkeypatch.setenv("PYTHONHASHSEED", "not a number")
    with pytest.raises(OSError, match="did not start"), local_cluster(EngineSettings(workers=1)):
        pass
