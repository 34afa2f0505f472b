"""Runs that fail, and drivers, workers and disks that die."""

import contextlib
import os
import random
import re
import shutil
import signal
import sys
import time
from pathlib import Path

import psutil
import pytest
from support import (
    DATA,
    SMALL,
    all_ended,
    assert_same,
    calls,
    can_unshare,
    command,
    descendants,
    require,
    sir_sweep,
    started,
    toy_sweep,
    values,
    wait_for,
)

import sweep
from sweep.store.format.ledger import is_vacant, read_ledger
from sweep.store.problems import Store

WORKER, RUNNER = "sweep.clusters.local", "sweep.runner.process"


def stored(store):
    ledgers = [] if is_vacant(store) else Store(store).all
    return sum(record.stored for ledger in ledgers for record in ledger.records.values())


@pytest.mark.slow
def test_failed_runs_are_recorded_and_can_be_retried_alone(tmp_path, cli, cli_run, run):
    moods = {
        "raises": "no [bold]such[/bold] county",
        "hangs": "time limit of 3 s",
        "exits": "exited with status 7",
        "nan": "not finite",
    }
    file = toy_sweep(tmp_path, f'method = "random"\nbudget = 10\nmood = {["fine", *moods]}', top="time_limit = 3")
    store = tmp_path / "toy.zarr"
    (tmp_path / "broken").touch()
    result = cli_run(file)
    assert result.status == 1 and "4 failed" in result.err and "Problem mood=fine" in result.out

    ledger = read_ledger(store)
    failed = {run.setting.values["mood"]: run for run in ledger.planned if ledger.state(run) == "failed"}
    assert failed.keys() == moods.keys()
    status = cli("status", store).out
    assert "1 done, 4 failed, 0 missing" in status
    for mood, error in moods.items():
        assert error in ledger.record(failed[mood]).error and error in status
    assert "(toy.py, line" in cli("status", store, "--errors").out
    metrics = cli("metrics", store, "--format", "csv")
    assert len(metrics.out.splitlines()) == 1 + 2 and "4 failed" in metrics.err
    with pytest.warns(RuntimeWarning, match="4 runs failed"):
        assert run(file, only=[failed["raises"].id]).mood.values.tolist() == ["fine"]

    (tmp_path / "broken").unlink()
    assert cli_run(file, "--only", failed["hangs"].id[:8]).status == 0
    assert "2 done, 3 failed" in cli("status", store).out
    assert cli_run(file).status == 0
    assert len(calls(tmp_path)) == 5 * 10
    assert cli_run(file, "--only", "zz").status == 2


@pytest.mark.slow
def test_a_sweep_whose_runs_all_failed_can_be_mended(tmp_path, cli, cli_run):
    file = toy_sweep(tmp_path, model='mood = "raises"')
    (tmp_path / "broken").touch()
    assert cli_run(file).status == 1
    assert cli("metrics", tmp_path / "toy.zarr", "--format", "json").out == "[]\n"
    assert cli("metrics", tmp_path / "toy.zarr").status == 0
    assert cli_run(toy_sweep(tmp_path, model='mood = "fine"')).status == 0
    assert "1 run: 1 done" in cli("status", tmp_path / "toy.zarr").out


@pytest.mark.slow
def test_a_run_that_kills_its_worker_takes_no_other_with_it(tmp_path, cli):
    file = toy_sweep(tmp_path, 'method = "random"\nbudget = 10\nmood = ["a", "b", "kills_worker", "c", "d"]')
    (tmp_path / "broken").touch()
    assert cli("run", file, "--no-report", "--workers", 2).status == 1
    status = cli("status", tmp_path / "toy.zarr").out
    assert "4 done, 1 failed" in status and "mood=kills_worker" in status and "its worker died" in status


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL], ids=lambda number: number.name)
@pytest.mark.slow
def test_a_stopped_sweep_resumes_without_paying_twice(tmp_path, cli, cli_run, run, number):
    file = toy_sweep(
        tmp_path,
        'method = "walker.py:Walker"\nbudget = 30',
        top="repeats = 2\ncheckpoint = 0.001\nparallel = 'runs'",
        model="delay = 0.01",
    )
    store = tmp_path / "toy.zarr"
    (tmp_path / "gate").write_text("44")
    with started(command("run", file, "--no-report", "--workers", 1)) as driver:
        wait_for((tmp_path / "waiting").exists, explain=driver.log)
        wait_for(lambda: stored(store) == 44)

        second = cli_run(file)
        assert second.status == 2 and f"in use by another driver (process {driver.pid}" in second.err
        assert cli("status", store).status == 0 and cli("verify", store).status == 0
        assert (sweep.open(store).discrepancy.count("evaluation") == 30).all()
        assert sweep.open(store).attrs["missing"] >= 1

        children = descendants(driver.pid)
        os.killpg(driver.pid, number)
        assert driver.wait(30) == (-9 if number == signal.SIGKILL else 130)
        assert "Traceback" not in driver.log()
        wait_for(lambda: all_ended(children), 10)
    (tmp_path / "gate").unlink()
    assert cli_run(file).status == 0
    assert len(calls(tmp_path)) == 60
    assert_same(store, run(file, tmp_path / "calm.zarr"))


@pytest.mark.slow
def test_a_full_disk_stops_the_sweep_and_loses_nothing(tmp_path, cli, cli_run, run):
    require(can_unshare(), "a small disk needs root and mount namespaces")
    file, disk = sir_sweep(tmp_path, 'method = "random"\nbudget = 100', top="repeats = 20"), tmp_path / "disk"
    disk.mkdir()
    script = 'mount -t tmpfs -o size=2m tmpfs "$0" && touch "$0/ready" && exec sleep 300'
    with started(["unshare", "-m", "sh", "-c", script, disk]) as holder:
        disk = Path(f"/proc/{holder.pid}/root{disk}")
        wait_for((disk / "ready").exists, 10, holder.log)
        store, counts = disk / "study.zarr", []
        for free in (0, 20_000, 400_000, 600_000):
            (disk / "ballast").write_bytes(bytes(2**21 - free))
            result = cli_run(file, "--store", store)
            assert result.status == 1 and "No space left on device" in result.err
            counts.append(stored(store))
            (disk / "ballast").unlink()
        assert 0 < counts[-1] < 2000 and counts == sorted(counts)
        assert cli_run(file, "--store", store).status == 0
        assert cli("verify", store).status == 0
        assert_same(store, run(file))


@pytest.mark.slow
def test_chaos(tmp_path, cli, run):
    """Kill at random. CHAOS_KILLS and CHAOS_SEED make it longer or different."""
    kills, rng = int(os.environ.get("CHAOS_KILLS", 10)), random.Random(int(os.environ.get("CHAOS_SEED", 1)))
    grid = f'method = ["aCRN", "fgCRN", "fHet", "random", "walker.py:Walker"]\nbudget = 60\n{SMALL}'
    file = toy_sweep(tmp_path, grid, top="repeats = 4\ncheckpoint = 0.1", model="delay = 0.004")
    # The sweeps take turns: one into a new store, and then one with a revised count, which inherits from it.
    (tmp_path / "revised.csv").write_text((tmp_path / "observed.csv").read_text().replace("2.5", "3"))
    text = file.read_text().replace("observed.csv", "revised.csv").replace("repeats = 4", "repeats = 2\nreuse = true")
    files = [file, tmp_path / "revised.toml"]
    files[1].write_text(text)
    calms = [values(run(one, tmp_path / "calm.zarr")) for one in files]
    assert calms[1].inherited.max() > 500
    done, finished, victims = [], 0, []
    while True:
        store, file, calm = tmp_path / f"{finished // 2}.zarr", files[finished % 2], calms[finished % 2]
        share = kills if finished else kills // 2  # So that some are left for the change of data.
        with started(command("run", file, "--no-report", "--store", store, "--workers", 2)) as driver:
            while len(done) < share and driver.poll() is None:
                before = stored(store)
                if rng.random() < 0.7:  # Otherwise most kills would land while Python is starting.
                    wait_for(lambda s=store, b=before: stored(s) > b or driver.poll() is not None, explain=driver.log)
                    time.sleep(rng.uniform(0, 0.3))
                else:
                    time.sleep(rng.uniform(0, 3))
                victims += descendants(driver.pid)
                if blow := strike(driver, rng):
                    done.append(blow)
                if not is_vacant(store) and (shown := values(store)).sizes["run"]:
                    expected = calms[shown.target[1].item() == 3].sel(run=shown.run)
                    assert_same(*(one.drop_vars("inherited", errors="ignore") for one in (shown, expected)))
                assert stored(store) >= before
            status = driver.wait(120)
            assert status in (0, 130, -signal.SIGKILL, -signal.SIGTERM, -signal.SIGINT), driver.log()
        if status == 0:
            assert cli("verify", store).status == 0
            assert_same(store, calm)
            finished += 1
            if finished % 2 == 0:
                assert_same(sweep.open(store, problem="toy@1"), calms[0])
            if len(done) == kills and finished >= 2:
                break
    wait_for(lambda: all_ended(victims), 10)
    print({blow: done.count(blow) for blow in set(done)}, f"{finished} sweeps finished")


DIES_AT_A_RENAME = """
import itertools, os, signal
renames, rename = itertools.count(), os.replace
os.replace = lambda *paths: os.kill(os.getpid(), signal.SIGKILL) if next(renames) == {} else rename(*paths)
from sweep.cli import main
main()
"""


@pytest.mark.slow
def test_chaos_in_a_migration_and_in_answers(tmp_path, cli, run):
    rng = random.Random(int(os.environ.get("CHAOS_SEED", 1)))
    shutil.copytree(DATA / "format-2", tmp_path, dirs_exist_ok=True)
    file, store, calm = tmp_path / "regions.toml", tmp_path / "regions.zarr", tmp_path / "calm.zarr"
    old = values(sweep.open(f"{store}.zip", problem="north@1"))
    text = re.sub(r"(?s)\[grid].*?\n\n", '[grid]\nmethod = "aPost"\nbudget = 80\n\n', file.read_text())
    file.write_text(f"repeats = 4\n{text}".replace("[metrics]", '[metrics]\nscore = "slow.py:score"'))
    (tmp_path / "slow.py").write_text(
        "import pathlib, time\n\ndef score(run):\n    pathlib.Path('scoring').touch()\n    time.sleep(0.5)\n"
        "    return run.discrepancy.mean()\n"
    )
    for path in (store, calm):
        shutil.unpack_archive(f"{store}.zip", path)
    run(file, calm)
    for fatal in sorted(rng.sample(range(1, 9), 2)):
        with started([sys.executable, "-Pc", DIES_AT_A_RENAME.format(fatal), "run", file]) as driver:
            assert driver.wait(120) == -signal.SIGKILL, driver.log()
        assert_same(sweep.open(store, problem="north@1"), old)
    for blow in ("driver", RUNNER, WORKER):
        (tmp_path / "scoring").unlink(missing_ok=True)
        with started(command("run", file, "--no-report", "--workers", 2)) as driver:
            wait_for((tmp_path / "scoring").exists, explain=driver.log)
            for victim in [driver] if blow == "driver" else descendants(driver.pid, blow):
                victim.kill()
            if blow == RUNNER:
                time.sleep(rng.uniform(0, 1))
                driver.kill()
            status = driver.wait(120)
    assert status == 0 and cli("verify", store).status == 0, driver.log()
    assert cli("metrics", store, "--format", "csv").out == cli("metrics", calm, "--format", "csv").out
    assert_same(sweep.open(store, problem="north@1"), old)


def strike(driver, rng):
    blow = rng.choice(["driver", "driver", "SIGINT", "SIGTERM", WORKER, WORKER, WORKER, RUNNER, RUNNER])
    if driver.poll() is not None:
        return None
    if blow in (WORKER, RUNNER):
        with contextlib.suppress(IndexError, psutil.NoSuchProcess):
            rng.choice(descendants(driver.pid, blow)).kill()
            return blow
        return None
    driver.send_signal(getattr(signal, blow, signal.SIGKILL))
    driver.wait(60)
    return blow
