"""What tests share: a toy sweep, and ways to run the command line."""

import contextlib
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil
import pytest
import xarray as xr

import sweep
from sweep.plan.planner import make_plans
from sweep.sweepfile.reading import read_draft
from sweep.sweepfile.schema import parse

ROOT = Path(__file__).resolve().parents[2]
DATA = ROOT / "tests/data"
SHARED = ROOT.parent / "shared/data"
TARGETS = ROOT / "sweeps/data/sir-targets.csv"
FIVE = ["aCRN", "fCRN", "fgCRN", "aHet", "fHet"]
SMALL = "initial_points = 3\nreplicates = 4\nbatch = 5\ngrid_size = 12"


def make_plan(source, model=None, problem=None):
    (plan,) = make_plans(source, model, problem)
    return plan


def read_sweep_file(source, model=None):
    draft = read_draft(source, model)
    return parse(draft.path, draft.content, draft.text, draft.pickled)


def sir_sweep(folder, grid, top="", model=""):
    shutil.copy(TARGETS, folder)
    path = folder / "study.toml"
    path.write_text(
        f'{top}\n[model]\nname = "sir"\n{model}\n[target]\nfile = "sir-targets.csv"\ncolumn = "main"\n'
        f"[grid]\n{grid}\n[metrics]\nthresholds = [20, 60]\n"
    )
    return path


def toy_sweep(folder, grid='method = "random"\nbudget = 10', top="", model="", control=None):
    """A sweep of tests/data/toy. Its model logs its calls in `control`, and misbehaves as files there say."""
    shutil.copytree(DATA / "toy", folder, dirs_exist_ok=True, ignore=shutil.ignore_patterns("__pycache__"))
    path = folder / "toy.toml"
    path.write_text(
        f'{top}\n[model]\nfunction = "toy.py:simulate"\ncontrol = "{control or folder}"\n{model}\n'
        '[parameters]\nheight = [0, 10]\nrate = { low = 0.1, high = 10, scale = "log" }\n'
        f'[target]\nfile = "observed.csv"\n[grid]\n{grid}\n[metrics]\nthresholds = [1, 3]\n'
    )
    return path


def calls(control):
    """The simulations made so far, without the trial that comes before a sweep."""
    log = control / "calls.log"
    return log.read_text().splitlines() if log.exists() else []


def values(store):
    """A store's content, in an order that does not depend on its history."""
    dataset = store if isinstance(store, xr.Dataset) else sweep.open(store)
    return dataset.sortby("run").compute(scheduler="sync")


def assert_same(first, second):
    first, second = values(first), values(second)
    assert first.sizes["run"] > 0
    xr.testing.assert_equal(first, second)


def snapshot(folder):
    """A folder's files, but for a store's answers, which any reader may add."""
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file() and "answer-" not in path.name}


def command(*arguments):
    return [sys.executable, "-Pm", "sweep", *map(str, arguments)]


def _heed_signals():
    """Under nohup, or in the background of a script, the tests ignore some signals, and so would their children."""
    for number in (signal.SIGHUP, signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_DFL)


@contextlib.contextmanager
def started(words, **options):
    """A process in a group of its own, as a shell would start it. Its output goes to `process.log()`."""
    with tempfile.TemporaryFile("a+") as log:
        process = subprocess.Popen(
            words, stdout=log, stderr=log, start_new_session=True, preexec_fn=_heed_signals, **options
        )
        process.log = lambda: os.pread(log.fileno(), 10**7, 0).decode()
        try:
            yield process
        finally:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()


def wait_for(condition, seconds=90, explain=lambda: ""):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"waited {seconds} s in vain\n{explain()}"
        time.sleep(0.05)
    return result


def descendants(pid, module=""):
    found = []
    with contextlib.suppress(psutil.Error):
        for child in psutil.Process(pid).children(recursive=True):
            with contextlib.suppress(psutil.Error):
                if not module or module in child.cmdline():
                    found.append(child)
    return found


def all_ended(processes):
    for process in processes:
        with contextlib.suppress(psutil.NoSuchProcess):
            if process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                return False
    return True


def require(available, reason):
    """Skip where something is absent, except in CI, which must have it."""
    if not available:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


def can_unshare():
    return shutil.which("unshare") and subprocess.run(["unshare", "-nm", "true"], capture_output=True).returncode == 0


def assert_whole(store, folder, budget, cli, most_lost):
    """The store is sound, each of its simulations was really made, and few were made in vain."""
    runs, made = values(store), [tuple(map(float, line.split()[:3])) for line in calls(folder)]
    stored = {
        (*x, s)
        for xs, seeds in zip(runs.parameters.values, runs.seed.values, strict=True)
        for x, s in zip(xs, seeds, strict=True)
    }
    assert (runs.evaluations == budget).all() and cli("verify", store).status == 0
    assert stored <= set(made) and len(made) - budget * runs.sizes["run"] <= most_lost
