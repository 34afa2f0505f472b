import sys
from types import SimpleNamespace

import pytest
from threadpoolctl import threadpool_limits

import sweep
from sweep.cli import main


@pytest.fixture(scope="session", autouse=True)
def one_thread():
    import scipy.linalg  # noqa: F401 (its BLAS must be loaded to be limited)

    with threadpool_limits(1):
        yield


@pytest.fixture(scope="session")
def client():
    """A user's own cluster, of two worker processes."""
    from distributed import Client, LocalCluster

    with (
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture
def run(client):
    return lambda file, store=None, **options: sweep.run(file, store, client, progress=False, **options)


@pytest.fixture
def cli(capfd, monkeypatch):
    """The command line, in this process. A traceback would be an exception, and fail the test."""

    def invoke(*arguments):
        capfd.readouterr()
        monkeypatch.setattr(sys, "argv", ["sweep", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        out, err = capfd.readouterr()
        return SimpleNamespace(status=stop.value.code, out=out, err=err)

    return invoke


@pytest.fixture
def cli_run(cli, client):
    return lambda file, *more: cli("run", file, "--scheduler", client.scheduler.address, "--no-report", *more)


@pytest.fixture(scope="module")
def browser():
    from browser import chromium

    with chromium() as browser:
        yield browser
