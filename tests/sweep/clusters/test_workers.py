"""Local workers, and clusters that exist."""

import contextlib
import ipaddress
import json
import os
import socket
import ssl
import sys
import threading

import psutil
import pytest
from distributed import Client, LocalCluster
from support import assert_same, calls, command, descendants, sir_sweep, started, toy_sweep, wait_for

import sweep


def listening(pid):
    processes = [psutil.Process(pid), *descendants(pid)]
    return [c.laddr for process in processes for c in process.net_connections() if c.status == psutil.CONN_LISTEN]


def answer_to_stranger(address):
    """What a port says to somebody without the sweep's certificate."""
    context = ssl.create_default_context()
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    with socket.create_connection(address, timeout=10) as plain:
        plain.sendall(b"GET /json/identity.json HTTP/1.0\r\n\r\n")
        with contextlib.suppress(ConnectionResetError):
            if (reply := plain.recv(100)).startswith(b"HTTP"):
                return reply.split()[1].decode()
    try:
        with context.wrap_socket(socket.create_connection(address, timeout=10)) as secure:
            return secure.recv(100) or "refused"
    except (ssl.SSLError, ConnectionResetError):
        return "refused"


@pytest.mark.slow
def test_a_local_cluster_is_on_loopback_and_needs_its_certificate(tmp_path):
    file = toy_sweep(tmp_path, top="repeats = 2")
    (tmp_path / "gate").write_text("1")
    with started(command("run", file, "--no-report", "--workers", 1)) as driver:
        wait_for((tmp_path / "waiting").exists, explain=driver.log)
        addresses = listening(driver.pid)
        assert all(ipaddress.ip_address(address.ip).is_loopback for address in addresses)
        assert sorted(map(answer_to_stranger, addresses)) == ["404", "404", "refused", "refused"]
        (tmp_path / "gate").unlink()
        assert driver.wait(60) == 0


@pytest.fixture
def bare():
    """A scheduler without workers, and a way to start some."""
    with (
        LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster,
        Client(cluster, set_as_default=False) as client,
        contextlib.ExitStack() as stack,
    ):

        def add_worker(**environment):
            count = len(client.nthreads())
            words = [sys.executable, "-Pm", "distributed.cli.dask_worker", cluster.scheduler_address, "--nthreads=1"]
            words += ["--no-nanny", "--host=127.0.0.1", "--dashboard-address=127.0.0.1:0"]
            worker = stack.enter_context(started(words, env=os.environ | environment))
            wait_for(lambda: len(client.nthreads()) > count, explain=worker.log)
            return worker

        client.add_worker = add_worker
        yield client


@pytest.mark.slow
def test_workers_of_another_version_are_refused(tmp_path, bare, cli, run):
    other = tmp_path / "site/trajsweep-9.9.dist-info"
    other.mkdir(parents=True)
    (other / "METADATA").write_text("Metadata-Version: 2.1\nName: trajsweep\nVersion: 9.9\n")
    bare.add_worker(PYTHONPATH=str(other.parent))
    file = toy_sweep(tmp_path, top="repeats = 6")
    (tmp_path / "scheduler.json").write_text(json.dumps({"address": bare.scheduler.address}))
    result = cli("run", file, "--scheduler", tmp_path / "scheduler.json")
    assert result.status == 2 and "every worker was refused" in result.err
    assert "9.9" in result.err and sweep.__version__ in result.err and not calls(tmp_path)

    bare.add_worker()
    result = cli("run", file, "--scheduler", bare.scheduler.address)
    assert result.status == 0 and "Refused the worker" in result.err
    assert_same(tmp_path / "toy.zarr", run(file, tmp_path / "calm.zarr"))


@pytest.mark.slow
def test_a_late_worker_gets_work_and_a_dead_one_costs_no_run(tmp_path, bare, run):
    """Dask retries a dead worker's tasks by itself here, so they run twice."""
    file = toy_sweep(tmp_path, top="repeats = 12")
    (tmp_path / "gate").write_text("15")
    first = bare.add_worker()
    driver = threading.Thread(target=sweep.run, args=(file, None, bare), kwargs={"progress": False}, daemon=True)
    driver.start()
    wait_for((tmp_path / "waiting").exists)
    held = bare.run_on_scheduler(lambda dask_scheduler: [task.prefix.name for task in dask_scheduler.tasks.values()])
    assert len(held) <= 4 and set(held) == {"trajsweep"}

    second = bare.add_worker()
    wait_for(lambda: descendants(second.pid, "sweep.runner.process"))
    first.kill()
    first.wait()
    (tmp_path / "gate").unlink()
    driver.join(60)
    assert len(calls(tmp_path)) > 120
    assert_same(tmp_path / "toy.zarr", run(file, tmp_path / "calm.zarr"))
    wait_for(lambda: not bare.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks)), 10)


@pytest.mark.slow
def test_a_cluster_of_threads_works_too(tmp_path, run):
    file = sir_sweep(tmp_path, 'method = "random"\nbudget = 10', top="repeats = 4")
    options = {"processes": False, "n_workers": 1, "threads_per_worker": 2, "host": "127.0.0.1", "protocol": "tcp"}
    with Client(**options, dashboard_address="127.0.0.1:0", set_as_default=False) as threads:
        assert_same(sweep.run(file, tmp_path / "threads.zarr", threads, progress=False), run(file))


@pytest.mark.slow
def test_an_interrupt_frees_a_cluster_that_is_not_ours(tmp_path, client):
    file = toy_sweep(tmp_path, top="repeats = 4")
    (tmp_path / "gate").write_text("1")
    with started(command("run", file, "--no-report", "--scheduler", client.scheduler.address)) as driver:
        wait_for((tmp_path / "waiting").exists, explain=driver.log)
        driver.terminate()
        assert driver.wait(30) == 130
    wait_for(lambda: not any(client.run(lambda dask_worker: len(dask_worker.state.executing)).values()), 15)


@pytest.mark.slow
def test_a_scheduler_that_is_absent_or_lost_is_an_error(tmp_path, cli, monkeypatch):
    file = toy_sweep(tmp_path)
    monkeypatch.setattr("sweep.clusters.scheduler.CONNECT_SECONDS", 0.5)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        result = cli("run", file, "--scheduler", f"tcp://127.0.0.1:{closed.getsockname()[1]}")
    assert result.status == 2 and "cannot connect" in result.err
    assert cli("run", file, "--scheduler", file).status == 2
    assert "cannot be used together" in cli("run", file, "--scheduler", "x", "--workers", 2).err

    with (
        LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster,
        started(command("run", file, "--no-report", "--scheduler", cluster.scheduler_address)) as driver,
    ):
        wait_for(lambda: "waiting for workers" in driver.log(), explain=driver.log)
        cluster.close()
        assert driver.wait(60) == 1 and "lost the Dask scheduler" in driver.log()


@pytest.mark.slow
def test_a_cluster_that_scales_from_no_worker_gets_work(tmp_path):
    with (
        LocalCluster(n_workers=0, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        cluster.adapt(minimum=0, maximum=1, interval="200ms")
        assert sweep.run(toy_sweep(tmp_path, top="repeats = 3"), client=client, progress=False).sizes["run"] == 3
