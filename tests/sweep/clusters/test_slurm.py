"""Sweeps on a real Slurm whose compute node cannot see the sweep's folder."""

import contextlib
import os
import shutil
import signal
from types import SimpleNamespace

import pytest
import xarray as xr
from counting import counting_sweep
from seasons import releases, season_sweep
from slurm_node import one_node_slurm
from support import SMALL, assert_same, assert_whole, calls, command, started, toy_sweep, wait_for

import sweep


@pytest.fixture(scope="module")
def slurm():
    with one_node_slurm() as slurm:
        yield slurm


@pytest.fixture
def site(slurm, tmp_path):
    folder = slurm.login / tmp_path.name
    folder.mkdir()

    def start(file, extra="", environment=(), code=None, **options):
        cluster = folder / "cluster.toml"
        cluster.write_text(
            f'scheduler = "slurm"\ncores = 1\nmemory = "1GB"\ninterface = "lo"\n'
            f'log_directory = "{tmp_path}/logs"\n{extra}'
        )
        words = command("run", file, "--no-report", "--cluster", cluster)
        if code:
            words[1:3] = ["-Pc", f"{code}; from sweep.cli import main; raise SystemExit(main())"]
        path = f"PATH={folder}/bin:{os.environ['PATH']}"
        return started([*slurm.prefix, path, *environment, *words], cwd=tmp_path, **options)

    def wrap_sbatch(script):
        """Put a site's wrapper before sbatch, which it calls as `real`."""
        (folder / "bin").mkdir()
        (folder / "bin/sbatch").write_text(f'#!/bin/sh\nreal() {{ {shutil.which("sbatch")} "$@"; }}\n{script}\n')
        (folder / "bin/sbatch").chmod(0o755)

    yield SimpleNamespace(folder=folder, start=start, wrap_sbatch=wrap_sbatch, store=folder / "toy.zarr")
    assert slurm.jobs() == []


@pytest.mark.slow
def test_jobs_that_are_cancelled_or_time_out_are_replaced(slurm, site, tmp_path, run):
    grid = f'method = ["aCRN", "walker.py:Walker"]\nbudget = 40\n{SMALL}'
    file = toy_sweep(site.folder, grid, top="repeats = 3\ncheckpoint = 0.05", model="delay = 0.01", control=tmp_path)
    (tmp_path / "gate").write_text("60")
    with site.start(file, 'jobs = 2\nwalltime = "00:10:00"') as driver:
        wait_for(lambda: (tmp_path / "waiting").exists() and "2 workers" in driver.log(), explain=driver.log)
        cancelled, expiring = slurm.jobs("running")

        sockets = slurm.call("ss", "-Hltnp").splitlines()
        assert {line.split()[3].rpartition(":")[0] for line in sockets if "python" in line} == {"127.0.0.1"}
        assert "tls://" in slurm.call("scontrol", "write", "batch_script", cancelled, "-")
        assert "PRIVATE KEY" not in "".join(log.read_text() for log in (tmp_path / "logs").iterdir())

        slurm.call("scancel", cancelled)
        slurm.call("scontrol", "update", f"JobId={expiring}", "EndTime=now+2")
        wait_for(lambda: expiring in slurm.jobs("timeout"), explain=driver.log)
        (tmp_path / "gate").unlink()
        assert driver.wait(120) == 0, driver.log()
    assert_same(site.store, run(file, tmp_path / "laptop.zarr"))


@pytest.mark.slow
def test_jobs_work_out_the_posterior_and_a_slow_forecast(slurm, site, tmp_path, run, cli):
    tables = {"model": {"delay": 0.01, "log": str(tmp_path / "longer.log")}, "forecast": {"steps": 5}}
    file = counting_sweep(site.folder, budget=100, **tables)
    with site.start(file, "jobs = 2") as driver:
        assert driver.wait(180) == 0, driver.log()
    made = (tmp_path / "longer.log").read_text()
    ours = cli("forecast", site.folder / "fit.zarr", "--file", file)
    assert len(made.splitlines()) >= 300 and (tmp_path / "longer.log").read_text() == made
    run(file, tmp_path / "laptop.zarr")
    assert (ours.status, ours.out) == (0, cli("forecast", tmp_path / "laptop.zarr", "--file", file).out)


@pytest.mark.slow
def test_a_backtest_gives_the_forecasts_that_a_laptop_does(slurm, site, tmp_path, run):
    file = season_sweep(site.folder, releases((4, 5, 8)))
    with site.start(file, "jobs = 2") as driver:
        assert driver.wait(240) == 0, driver.log()
    run(file, tmp_path / "laptop.zarr")
    ours = sweep.forecast(site.folder / "season.zarr")
    xr.testing.assert_identical(ours, sweep.forecast(tmp_path / "laptop.zarr"))
    assert ours.quantiles.notnull().all() and ours.sizes["origin"] == 3


@pytest.mark.slow
def test_an_async_search_outlives_a_cancelled_job(slurm, site, tmp_path, cli):
    file = toy_sweep(site.folder, "budget = 60", top='parallel = "async"', model="delay = 0.02", control=tmp_path)
    (tmp_path / "gate").write_text("25")
    with site.start(file, "jobs = 2") as driver:
        wait_for(lambda: (tmp_path / "waiting").exists() and "2 workers" in driver.log(), explain=driver.log)
        slurm.call("scancel", slurm.jobs("running")[0])
        (tmp_path / "gate").unlink()
        assert driver.wait(120) == 0, driver.log()
    assert_whole(site.store, tmp_path, 60, cli, 2)


@pytest.mark.slow
def test_jobs_that_die_at_the_start_show_their_log(slurm, site, tmp_path):
    before = len(slurm.jobs("all"))
    prologue = 'job_script_prologue = ["echo module R not found >&2", "exit 3"]'
    with site.start(toy_sweep(site.folder, control=tmp_path), prologue) as driver:
        assert driver.wait(120) == 1
        assert "no worker arrives" in driver.log() and "module R not found" in driver.log()
    assert len(slurm.jobs("all")) - before == 3
    assert sweep.open(site.store).attrs["missing"] == 1


@pytest.mark.slow
def test_a_refused_job_shows_the_schedulers_words(site, tmp_path):
    with site.start(toy_sweep(site.folder, control=tmp_path), 'queue = "nowhere"') as driver:
        assert driver.wait(60) == 1
        assert "nvalid partition" in driver.log() and "Traceback" not in driver.log()


@pytest.mark.slow
def test_a_job_that_never_starts_shows_why(site, tmp_path):
    with site.start(toy_sweep(site.folder, control=tmp_path), 'queue = "closed"\nstart_timeout = 4') as driver:
        assert driver.wait(60) == 1
        assert "no worker arrived" in driver.log() and "PENDING PartitionDown" in driver.log()


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP], ids=lambda number: number.name)
@pytest.mark.slow
def test_a_signal_leaves_no_job_in_the_queue(slurm, site, tmp_path, number):
    file = toy_sweep(site.folder, top="repeats = 50", control=tmp_path)
    with site.start(file, 'jobs = 50\nqueue = "closed"') as driver:
        wait_for(lambda: len(slurm.jobs()) > 1, explain=driver.log)  # It is still submitting.
        os.killpg(driver.pid, number)
        assert driver.wait(60) == 130, driver.log()


@pytest.mark.slow
def test_jobs_end_by_themselves_when_the_driver_is_killed(slurm, site, tmp_path):
    """Here the keys go by a shared folder, as they do for schedulers whose scripts others can read."""
    (tmp_path / "gate").write_text("1")
    with site.start(toy_sweep(site.folder, control=tmp_path), f'keys = "{tmp_path}/keys"') as driver:
        wait_for((tmp_path / "waiting").exists, explain=driver.log)
        (keys,) = (tmp_path / "keys").iterdir()
        assert keys.stat().st_mode & 0o077 == 0
        assert "PRIVATE KEY" not in slurm.call("scontrol", "write", "batch_script", slurm.jobs()[0], "-")
        driver.kill()
    wait_for(lambda: not slurm.jobs(), 60)


def files_with_a_key(*folders):
    for path in (path for folder in folders for path in folder.rglob("*")):
        with contextlib.suppress(OSError):
            if path.is_file() and b"PRIVATE KEY" in path.read_bytes():
                yield path


@pytest.mark.slow
def test_no_other_user_can_read_the_key_whatever_the_umask(slurm, site, tmp_path):
    site.wrap_sbatch(f'stat -c %a "$1" "$(dirname "$1")" > {tmp_path}/modes; real "$@"')
    file = toy_sweep(site.folder, control=tmp_path)
    model = site.folder / "toy.py"  # The simulator writes its environment down, as a crash report might.
    model.write_text(
        model.read_text().replace("    time.sleep(delay)", "    (control / 'env').write_text(str(os.environ))")
    )
    (tmp_path / "gate").write_text("1")
    (tmp_path / "tmp").mkdir()
    with site.start(file, 'job_script_prologue = ["set -xv", "env"]', [f"TMPDIR={tmp_path}/tmp"], umask=0) as driver:
        wait_for((tmp_path / "waiting").exists, explain=driver.log)
        assert (tmp_path / "modes").read_text().split() == ["600", "700"]
        assert "SLURM_JOB_ID" in (tmp_path / "env").read_text()
        copies = list(files_with_a_key(tmp_path, slurm.root))  # Slurm's own, on the controller and on the node.
        assert copies and not [path for path in copies if path.stat().st_mode & 0o044]
        assert "PRIVATE KEY" not in slurm.call("ps", "-eww", "-o", "args") + slurm.call("scontrol", "show", "job")
        (tmp_path / "gate").unlink()
        assert driver.wait(120) == 0, driver.log()
    assert not list(files_with_a_key(tmp_path))


@pytest.mark.slow
def test_a_banner_and_the_users_defaults_hide_no_job(slurm, site, tmp_path):
    site.wrap_sbatch('echo "Welcome to Stampede3"; real "$@"; echo "You have 7 hours left"')
    defaults = ["SQUEUE_PARTITION=main", "SQUEUE_STATES=R", "SCANCEL_PARTITION=main", "SBATCH_JOB_NAME=mine"]
    with site.start(toy_sweep(site.folder, control=tmp_path), 'queue = "closed"', defaults) as driver:
        wait_for(lambda: "Waiting for a worker" in driver.log(), explain=driver.log)
        (job,) = slurm.jobs()
        assert f"job {job} PENDING" in driver.log()
        assert f"named {slurm.call('squeue', '-h', '-o', '%j')}." in driver.log()
        driver.terminate()
        assert driver.wait(60) == 130, driver.log()


@pytest.mark.slow
def test_jobs_whose_submission_timed_out_are_cancelled_and_no_others(slurm, site, tmp_path):
    other = slurm.call("sbatch", "--parsable", "-p", "closed", "-J", "trajsweep", "--wrap", "true")
    before = len(slurm.jobs("all"))
    site.wrap_sbatch('real "$@" > /dev/null; sleep 60')
    impatient = "from sweep.clusters import batch_queue; batch_queue.COMMAND_SECONDS = 2"
    with site.start(toy_sweep(site.folder, control=tmp_path), 'queue = "closed"', code=impatient) as driver:
        assert driver.wait(90) == 1 and "sbatch gave no answer" in driver.log(), driver.log()
    left, accepted = slurm.jobs(), len(slurm.jobs("all")) - before
    slurm.call("scancel", other)
    assert left == [other] and accepted == 3


@pytest.mark.slow
def test_an_idle_job_is_released_while_the_last_run_goes_on(slurm, site, tmp_path):
    file = toy_sweep(
        site.folder, 'method = "random"\nbudget = 1', top="repeats = 2\nparallel = 'runs'", control=tmp_path
    )
    model = site.folder / "toy.py"  # Each run waits for as long as a file named after its job exists.
    waits = "    (hold := control / f\"hold-{os.environ['SLURM_JOB_ID']}\").touch()\n    while hold.exists():\n        time.sleep(0.05)\n"
    model.write_text(model.read_text().replace("    log = control", waits + "    log = control"))
    with site.start(file, "jobs = 2") as driver:
        wait_for(lambda: len(list(tmp_path.glob("hold-*"))) == 2, explain=driver.log)
        idle, working = sorted(slurm.jobs(), key=int)
        (tmp_path / f"hold-{idle}").unlink()
        wait_for(lambda: slurm.jobs() == [working], explain=driver.log)
        (tmp_path / f"hold-{working}").unlink()
        assert driver.wait(60) == 0 and f"Released 1 idle job: {idle}." in driver.log(), driver.log()
    assert len(calls(tmp_path)) == 2 and max(map(int, slurm.jobs("all"))) == int(working)


@pytest.mark.slow
def test_a_job_may_ask_for_its_memory_by_the_core(slurm, site, tmp_path):
    with site.start(toy_sweep(site.folder, control=tmp_path), 'job_extra_directives = ["--mem-per-cpu=2G"]') as driver:
        assert driver.wait(120) == 0, driver.log()
    assert "MinMemoryCPU=2G" in slurm.call("scontrol", "show", "job", max(slurm.jobs("all"), key=int))
