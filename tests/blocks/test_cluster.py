"""Real dask.distributed clusters, every process of which binds the loopback address."""

import signal
import socket
import subprocess
import sys
import threading
from contextlib import suppress

import psutil
import pytest
import xarray as xr
from distributed import Client

from homog import Compute, HomogError, homogenize
from homog.blocks import cluster
from homog.simulate import Scenario, simulate_network

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@pytest.fixture(scope="module")
def records():
    records = simulate_network(Scenario(stations=24, years=30)).records
    records["tavg"][::5, 100] = 99  # for the checks, which run on the workers where the records are chunked
    return records


@pytest.fixture(scope="module")
def threaded(records):
    return homogenize(records)


@pytest.fixture
def closed_port():
    """Reserved, so that nothing else listens on it."""
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        yield reserved.getsockname()[1]


@pytest.fixture
def dask_command(tmp_path):
    started = []

    def start(*arguments):
        started.append(subprocess.Popen([sys.executable, "-m", "dask", *arguments, *LOOPBACK], cwd=tmp_path))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.wait()


@pytest.fixture
def scheduler(dask_command, tmp_path):
    """The process of a `dask scheduler`, and a client of it."""
    process = dask_command("scheduler", "--port", "0", "--scheduler-file", "scheduler.json")
    with Client(scheduler_file=tmp_path / "scheduler.json", timeout=120, set_as_default=False) as client:
        yield process, client


def test_a_cluster_gives_the_threaded_result_until_its_scheduler_dies(scheduler, dask_command, records, threaded):
    """One test, since starting the processes takes longer than all the rest."""
    process, client = scheduler
    compute = Compute(scheduler=client.scheduler.address, chunk_size=6)
    options = ["--nthreads", "1", "--no-nanny", "--local-directory", "."]
    workers = [dask_command("worker", compute.scheduler, *options) for _ in range(2)]
    client.wait_for_workers(2, timeout=120)

    xr.testing.assert_identical(homogenize(records, compute=compute), threaded)
    assert all(client.run(lambda dask_worker: dask_worker.state.executed_count).values())

    def lose_a_worker(stage, done):
        # Frozen first, so that it is sure to hold tasks when it dies.
        if stage.startswith("Noise"):
            workers[0].send_signal(signal.SIGSTOP)
            threading.Timer(1, workers[0].kill).start()

    chunked = homogenize(records.chunk(station=5), compute=compute, progress=lose_a_worker)
    assert chunked["tavg"].chunks and threaded["tavg_check"][::5, 100].all()
    xr.testing.assert_identical(chunked, threaded)
    assert len(client.nthreads()) == 1
    client.close()

    def lose_the_scheduler(stage, done):
        if done > 0:
            workers[1].send_signal(signal.SIGSTOP)
            threading.Timer(0.5, process.kill).start()

    with pytest.raises(HomogError, match="Lost the dask scheduler"):
        homogenize(records, compute=compute, progress=lose_the_scheduler)


def test_the_current_client_serves_with_a_late_worker_that_cannot_see_the_records(
    scheduler, dask_command, records, threaded, tmp_path, monkeypatch
):
    """The records lie in a file, which here only this process can read."""
    records[["tavg"]].drop_vars("station_name").to_netcdf(tmp_path / "records.nc")
    address = scheduler[1].scheduler.address
    own_process, read = os.getpid(), store._Stored.__getitem__

    class OnlyHere(store._Stored):
        def __getitem__(self, key):
            assert os.getpid() == own_process
            return read(self, key)

    monkeypatch.setattr(store, "_Stored", OnlyHere)
    lazy = homog.read(tmp_path / "records.nc", lazy=True)
    threading.Timer(0.2, dask_command, ["worker", address, "--nthreads", "1", "--no-nanny"]).start()
    with Client(address) as client, get_task_stream(client) as stream:
        result = homogenize(lazy, compute=Compute(chunk_size=8))
        np.testing.assert_array_equal(result["tavg"], threaded["tavg"])
        np.testing.assert_array_equal(homogenize(records)["tavg"], threaded["tavg"])
    names = {key_split(task["key"]) for task in stream.data}
    assert {"check", "choose", "difference-yule-walker", "fit", "adjust"} <= names


def test_a_scheduler_without_workers_is_a_clear_error(scheduler, records, monkeypatch):
    monkeypatch.setattr(cluster, "WORKER_SECONDS", 0.2)
    with pytest.raises(HomogError, match="No worker joined"):
        homogenize(records, compute=Compute(scheduler=scheduler[1].scheduler.address))


def listening():
    """The addresses on which this process and those that it started listen."""
    found = set()
    for process in [psutil.Process(), *psutil.Process().children(recursive=True)]:
        with suppress(psutil.NoSuchProcess):
            found |= {one.laddr for one in process.net_connections() if one.status == psutil.CONN_LISTEN}
    return found


def test_a_local_cluster_gives_the_threaded_result_on_loopback_alone_and_is_stopped(records, threaded):
    before, during = listening(), set()
    compute = Compute(scheduler="local", workers=1, memory_limit="2GB")
    result = homogenize(records, compute=compute, progress=lambda stage, done: during.update(listening()))
    xr.testing.assert_identical(result, threaded)
    assert {address.ip for address in during - before} == {"127.0.0.1"}
    assert listening() <= before


def test_an_unreachable_scheduler_is_a_clear_error(records, closed_port, monkeypatch):
    assert cluster.CONNECT_SECONDS < 10
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.5)
    with pytest.raises(HomogError, match=rf"Cannot reach the dask scheduler at tcp://127\.0\.0\.1:{closed_port}"):
        homogenize(records, compute=Compute(scheduler=f"tcp://127.0.0.1:{closed_port}"))


@pytest.mark.parametrize("address", ["tcp://127.0.0.1:port", "tls://127.0.0.1:{port}"])
def test_an_address_that_cannot_be_used_is_a_clear_error(records, address, closed_port):
    with pytest.raises(HomogError, match="Cannot reach the dask scheduler"):
        homogenize(records, compute=Compute(scheduler=address.format(port=closed_port)))


def test_a_memory_limit_must_be_a_size(records):
    with pytest.raises(HomogError, match="'plenty' is not a size"):
        homogenize(records, compute=Compute(scheduler="local", memory_limit="plenty"))
