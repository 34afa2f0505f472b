"""What a new user does, through the commands alone. `.ci/conda` runs this file on the newest Python of conda-forge."""

import contextlib
import os
import re
import subprocess

import pytest
from slurm_node import one_node_slurm
from support import FIVE, ROOT, command, started, toy_sweep, wait_for

pytestmark = pytest.mark.timeout(600)
PROBE = str(ROOT / "tests/helpers/tls_probe.py")


@pytest.fixture
def sweep(tmp_path):
    def sweep(*words):
        done = subprocess.run(command(*words), cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0 and "Traceback" not in done.stderr, done.stdout + done.stderr
        return done.stdout

    return sweep


def shorten(path, **values):
    """Give keys of a sweep file other values."""
    text = path.read_text()
    for key, value in values.items():
        text, count = re.subn(rf"(?m)^{key} = .*", f"{key} = {value}", text)
        assert count, f"{path.name} has no {key}"
    path.write_text(text)


@contextlib.contextmanager
def probed_sweep(folder, roles, *options, prefix=()):
    """Hold a toy sweep halfway, check that a broken connection breaks no other in any role's process, and finish it."""
    file = toy_sweep(folder, top="repeats = 6\nparallel = 'runs'", model="delay = 0.05")
    (folder / "gate").write_text("15")
    settings = {f"DASK_DISTRIBUTED__{role.upper()}__PRELOAD": repr([PROBE]) for role in roles}
    environment = os.environ | settings | {"PROBE_FOLDER": str(folder)}

    def probed():
        return dict(path.name.split(".")[1:] for path in folder.glob("probed.*"))

    with started([*prefix, *command("run", file, "--no-report", *options)], cwd=folder, env=environment) as driver:
        wait_for(lambda: len(probed()) == len(roles) or driver.poll() is not None, 120, driver.log)
        assert probed() == dict.fromkeys(roles, "SSLWantReadError"), driver.log()
        yield
        (folder / "gate").unlink()
        assert driver.wait(200) == 0 and "Traceback" not in driver.log(), driver.log()


def test_a_sweep_on_slurm_that_loses_a_job(sweep, tmp_path):
    (tmp_path / "slurm.toml").write_text(
        'scheduler = "slurm"\ncores = 1\nmemory = "1GB"\ninterface = "lo"\n'
        f'worker_extra_args = ["--preload-nanny", "{PROBE}"]'  # Dask's command overrides its own setting for this.
    )
    with one_node_slurm() as slurm:
        with probed_sweep(tmp_path, ["Scheduler", "Nanny", "Worker"], "--cluster", "slurm.toml", prefix=slurm.prefix):
            slurm.call("scancel", "--signal=KILL", *slurm.jobs("running"))
        assert slurm.jobs() == [] and len(slurm.jobs("all")) == 2
    sweep("verify", "toy.zarr")


def test_a_sweep_on_local_workers(tmp_path):
    with probed_sweep(tmp_path, ["Scheduler", "Worker"], "--workers", 1):
        pass


def test_a_fit_with_a_forecast(sweep, tmp_path):
    sweep("init", "posterior")
    assert "spread" in sweep("run", "posterior.toml")
    assert "forecast" in (tmp_path / "posterior.html").read_text().lower()


def test_the_methods_of_the_demo(sweep, tmp_path):
    sweep("init", "quick")
    shorten(tmp_path / "quick.toml", repeats=2, budget=150)
    said = sweep("run", "quick.toml", "--workers", 2)
    page = (tmp_path / "quick.html").read_text()
    assert [method for method in ("aFun", *FIVE) if method not in said or method not in page] == []
