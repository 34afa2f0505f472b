import os
import pty
import re
import subprocess

import pytest
from support import FIVE, calls, command, snapshot, toy_sweep

from sweep.cli.catalogue import ready_files
from sweep.plan.planner import make_plans

QUICK_TO_PLAN = [name for name in ready_files() if name not in ("starsim", "suite")]


@pytest.mark.parametrize("name", [*QUICK_TO_PLAN, pytest.param("suite", marks=pytest.mark.slow), "my study"])
@pytest.mark.slow
def test_init_writes_files_that_work_and_overwrites_none(tmp_path, cli, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    assert cli("init", name).status == 0
    if name in ("slurm", "pbs", "sge", "lsf"):
        cli("init")
        result = cli("plan", "quick.toml", "--cluster", f"{name}.toml", "--pilot", "0")
    else:
        assert {plan.file.name for plan in make_plans(tmp_path / f"{name}.toml")} == {name}
        result = cli("plan", f"{name}.toml", "--pilot", "0")
    if name == "chicago":
        assert result.status == 2 and "data/chicago-hospital.csv: cannot read it" in result.err
        return
    assert result.status == 0, result.err
    (tmp_path / f"{name}.toml").write_text("mine")
    before = snapshot(tmp_path)
    assert cli("init", name).status == 2 and snapshot(tmp_path) == before


def test_list_shows_methods_models_and_options(cli):
    out = cli("list").out
    for word in [*FIVE, "random", "sir", "grid_size", "draws", "beta", "slurm"]:
        assert word in out


@pytest.mark.slow
def test_plan_counts_what_is_left_and_stores_nothing(tmp_path, cli, run):
    run(toy_sweep(tmp_path))
    before = snapshot(tmp_path / "toy.zarr")
    file = toy_sweep(tmp_path, 'method = "random"\nbudget = [10, 30]', top="repeats = 2000", model="delay = 0.0")
    out = cli("plan", file, "--pilot", "1", "--workers", 2).out
    assert "2,000 runs (4,000 cells with their budgets), 60,000 simulations" in out
    assert "To do: 2,000 runs, 59,990 simulations" in out
    assert re.search(r"Disk:  about 4\d(\.\d)? MB\nTime:  about 0:\d\d:\d\d on 2 workers", out)
    assert len(calls(tmp_path)) > 10 and snapshot(tmp_path / "toy.zarr") == before


@pytest.mark.slow
def test_a_terminal_gets_a_bar_with_the_time_left(tmp_path, client):
    file = toy_sweep(tmp_path, top="repeats = 12", model="delay = 0.03")
    ours, theirs = pty.openpty()
    words = command("run", file, "--no-report", "--scheduler", client.scheduler.address)
    with subprocess.Popen(words, stdout=subprocess.PIPE, stderr=theirs, env=os.environ | {"TERM": "xterm"}) as process:
        os.close(theirs)
        screen = b""
        with open(ours, "rb", buffering=0) as terminal, pytest.raises(OSError):
            while True:
                screen += terminal.read(4096)
        assert process.stdout.read().startswith(b"Mean proportion")
    assert "━" in screen.decode() and re.search(r"0:00:\d\d left", screen.decode())
