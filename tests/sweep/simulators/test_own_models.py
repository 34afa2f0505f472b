import io
import os
import subprocess
import sys

import numpy as np
import pandas as pd
import psutil
import pytest
from support import all_ended, assert_same, calls, command, make_plan, sir_sweep, started, toy_sweep, values, wait_for

import sweep
from sweep.futures.dask_pool import DaskPool
from sweep.runner import work
from sweep.simulators.program import run_program
from sweep.store.format.ledger import read_ledger

FLAKY = """
import time
def simulate(x, y, seed):
    if x > 0.8:
        raise ValueError("too much x")
    if x > 0.5:
        return [float("nan")] * 3
    if x < 0.004:
        time.sleep(60)
    return [x, y, seed % 7 / 100]
"""


def own_sweep(folder, code, grid="method = 'random'\nbudget = 20", top="", model=""):
    (folder / "m.py").write_text(code)
    (folder / "seen.csv").write_text("day,value\n0,0.4\n1,0.5\n2,0\n")
    (folder / "m.toml").write_text(
        f"{top}\n[model]\nfunction = 'm.py:simulate'\n{model}\n[parameters]\nx = [0, 1]\ny = [0, 1]\n"
        f"[target]\nfile = 'seen.csv'\n[grid]\n{grid}\n"
    )
    return folder / "m.toml"


@pytest.mark.slow
def test_failed_simulations_spend_budget_and_the_search_steers_away(tmp_path, cli, cli_run):
    file = own_sweep(
        tmp_path, FLAKY, "method = ['aCRN', 'fHet', 'aFun', 'random']\nbudget = 250", model="time_limit = 0.5"
    )
    result = cli_run(file)
    runs = values(tmp_path / "m.zarr")
    x, failed = runs.parameters.sel(parameter="x"), np.isinf(runs.discrepancy)
    assert result.status == 0 and f"{int(failed.sum())} of 1,000 simulations failed" in result.err
    assert (runs.evaluations == 250).all() and (failed == ((x > 0.5) | (x < 0.004))).all() and (x < 0.004).any()
    late = dict(zip(runs.method.values, failed[:, 150:].mean("evaluation").values, strict=True))
    assert max(late["aCRN"], late["fHet"], late["aFun"]) < 0.2 and late["random"] > 0.35
    assert "ValueError: too much x (m.py, line 5)" in cli("status", tmp_path / "m.zarr", "--errors").out
    assert np.isfinite(sweep.measure(runs).proportion).all()
    assert sweep.report(tmp_path / "m.zarr").figure("trajectories").axes

    (tmp_path / "m.py").write_text(FLAKY.replace("x > 0.8", "False").replace("x > 0.5", "False"))
    assert "where it failed before" in cli_run(file).err


@pytest.mark.slow
def test_a_model_that_always_fails_stops_the_sweep_early(tmp_path, cli_run):
    file = own_sweep(
        tmp_path, "def simulate(x, y, seed):\n    1 / 0", "method = 'fHet'\nbudget = 5000", top="repeats = 200"
    )
    result = cli_run(file)
    assert result.status == 1 and "ZeroDivisionError" in result.err and "the sweep stops short" in result.err
    records = read_ledger(tmp_path / "m.zarr").records.values()
    assert len(records) < 20 and all(record.error.startswith("All 90 simulations failed") for record in records)


@pytest.mark.slow
def test_futures_for_simulations_give_the_same_store(tmp_path, run):
    grid = "method = ['aCRN', 'aFun', 'walker.py:Walker']\nbudget = 45\ninitial_points = 4\nreplicates = 3\nbatch = 7\nsteps = 5"
    toy_sweep(tmp_path)
    code = FLAKY.replace("x < 0.004", "False")
    stores = [tmp_path / f"{mode}.zarr" for mode in ("runs", "simulations")]
    for store in stores:
        run(own_sweep(tmp_path, code, grid, top=f"parallel = '{store.stem}'"), store)
    assert_same(*stores)
    first, second = ({k: (v.batches, v.failures) for k, v in read_ledger(one).records.items()} for one in stores)
    assert first == second and not list(stores[1].glob("ledger/loose*"))


@pytest.mark.slow
def test_one_slow_run_uses_every_worker(tmp_path, run):
    code = "import os, time\ndef simulate(x, y, seed):\n    time.sleep(0.05)\n    return [os.getpid(), x, y]"
    runs = values(run(own_sweep(tmp_path, code, "method = 'random'\nbudget = 60")))
    assert len(set(runs.trajectory.values[0, 30:, 0])) == 2


STRAGGLER = """
import os, time
def simulate(x, y, seed):
    with open("calls.log", "ab") as file:
        os.write(file.fileno(), b".")
        if file.tell() == 4:
            time.sleep(0.5)
    return [x, y, 0]
"""


def test_a_fast_run_stops_being_spread_once_its_pace_is_known(tmp_path, run, monkeypatch):
    submit, singles = DaskPool.submit, []

    def counting(pool, tasks):
        singles.extend(task for _, task, _ in tasks if task.work is work.evaluate)
        submit(pool, tasks)

    monkeypatch.setattr(DaskPool, "submit", counting)
    # One of the four that show the pace ends late, so the others are stored before their batch is whole.
    runs = values(run(own_sweep(tmp_path, STRAGGLER, "method = 'random'\nbudget = 600")))
    assert runs.evaluations == 600 and 4 <= len(singles) < 200


STUCK = """
import pathlib, time
def simulate(x, y, seed):
    log = pathlib.Path("calls.log")
    with log.open("a") as file:
        file.write(f"{x} {y} {seed}\\n")
    if seed == 3 and pathlib.Path("gate").exists():
        time.sleep(300)
    return [x, y, seed]
"""


@pytest.mark.slow
def test_a_killed_run_pays_again_only_for_simulations_in_flight(tmp_path, cli, run):
    grid, store = "method = 'fCRN'\nbudget = 16\ninitial_points = 1\nreplicates = 12", tmp_path / "m.zarr"
    file = own_sweep(tmp_path, STUCK, grid, top="parallel = 'simulations'")
    (tmp_path / "gate").touch()
    with started(command("run", file, "--no-report", "--workers", 2)) as driver:
        # The third is stuck, and one more may wait behind it. Later ones must not wait to be stored.
        wait_for(
            lambda: any(f"{n} simulations stored" in cli("status", store).out for n in (10, 11)), explain=driver.log
        )
    (tmp_path / "gate").unlink()
    assert cli("run", file, "--no-report", "--workers", 1).status == 0
    made = [line for line in calls(tmp_path) if not line.endswith(" 1")]
    assert len(made) - len(set(made)) <= 2
    assert_same(store, run(own_sweep(tmp_path, STUCK, grid, top="parallel = 'runs'"), tmp_path / "calm.zarr"))


@pytest.mark.slow
def test_a_notebooks_function_reaches_workers_with_its_helpers(tmp_path, client):
    (tmp_path / "helper.py").write_text("def twice(x):\n    return 2 * x\n")
    cells = f"""
import distributed, helper, os, sweep
from sweep.runner import work
os.remove("helper.py")
def simulate(x, seed):
    return [helper.twice(x) * factor, seed % 3]
def run():
    target = dict(parameters=dict(x=0.5), seed=1, discrepancy=lambda a, b: abs(a - b)[0])
    content = dict(budget=60, model=dict(function=simulate), parameters=dict(x=(0, 1)), target=target)
    return sweep.run(content, client=client).compute(scheduler="sync")
client, factor = distributed.Client({client.scheduler.address!r}), 10
runs = run()
assert abs(runs.discrepancy - abs(20 * runs.parameters[..., 0] - 10)).max() < 1e-9 and runs.sizes["run"] == 1
factor = 11
try:
    run()
except sweep.InputError as error:
    print(error)
"""
    done = subprocess.run([sys.executable, "-c", cells], cwd=tmp_path, capture_output=True, text=True)
    assert "the model's files have changed" in done.stdout, done.stderr


def test_a_program_has_a_scratch_folder_with_its_files(tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "data/n").write_text("4\n")
    script = (
        f'ls > "{tmp_path}/listing"; pwd > "{tmp_path}/place"; echo cases > out.csv; cat data/n >> out.csv; echo noise'
    )
    assert run_program(["sh", "-c", script], tmp_path, ["data/n"], "out.csv", None)["cases"].tolist() == [4]
    assert (tmp_path / "listing").read_text() == "data\n"
    assert not os.path.exists((tmp_path / "place").read_text().strip()) and not (tmp_path / "out.csv").exists()


@pytest.mark.parametrize(
    ("ending", "message"),
    [("wait", "time limit of 1 s.*\n.*my words"), ("exit 3", "status 3.*\n.*my words"), ("kill -SEGV $$", "crashed")],
)
def test_a_failed_program_shows_its_errors_and_leaves_no_child(tmp_path, ending, message):
    script = f'sleep 300 & echo $! > "{tmp_path}/pid"; echo my words >&2; {ending}'
    with pytest.raises((TimeoutError, RuntimeError), match=message):
        run_program(["sh", "-c", script], tmp_path, [], None, 1)
    pid = int((tmp_path / "pid").read_text())
    wait_for(lambda: not psutil.pid_exists(pid) or all_ended([psutil.Process(pid)]), 5)


def test_a_program_ends_when_its_caller_is_killed(tmp_path):
    script = f'sleep 300 & echo $! $PWD > "{tmp_path}/pid"; wait'
    code = f"from sweep.simulators.program import *; run_program(['sh', '-c', {script!r}], Path(), [], None, None)"
    with started([sys.executable, "-Pc", code]):
        pid, scratch = wait_for(lambda: (tmp_path / "pid").exists() and (tmp_path / "pid").read_text()).split()
        child = psutil.Process(int(pid))
    wait_for(lambda: all_ended([child]) and not os.path.exists(scratch), 5)


@pytest.mark.parametrize(
    ("body", "status", "line"),
    [
        ("return [x, y, seed]", 0, "ok    other seed"),
        ("return [x, y, 0]", 0, "warn  other seed"),
        ("return [x, y, random.random()]", 1, "FAIL  same seed"),
        ("seen.append(x); return [x, y, len(seen)]", 1, "FAIL  same seed"),
        ("return [x, y, seed if x < 0.7 else math.nan]", 0, "missing or not finite at time 2"),
        ("return [x, y, seed][: 3 if x < 0.7 else 2]", 0, "warn  shape        2 to 3 steps"),
        ("raise OSError('no licence')", 1, "no licence"),
    ],
)
@pytest.mark.slow
def test_check(tmp_path, cli, body, status, line):
    result = cli("check", own_sweep(tmp_path, f"import math, random\nseen = []\ndef simulate(x, y, seed):\n    {body}"))
    assert result.status == status and line in result.out and not list(tmp_path.glob("*.zarr"))


def test_a_model_a_target_and_a_budget_make_one_good_search(tmp_path, cli_run):
    file = sir_sweep(tmp_path, "", top="budget = 300")
    file.write_text(file.read_text().partition("[grid]")[0])
    result = cli_run(file)
    assert result.status == 0 and "Closest matches" in result.out and "chosen from the results" not in result.err
    runs = values(tmp_path / "study.zarr")
    assert runs.sizes["run"] == 1 and (runs.discrepancy < 30).mean() > 0.4  # Random search gets 0.08.


TABLE = """"","exp_id","exp_seed","init_npar","nrep","sim_budget","grid_npar","nTS_samp","note"
"1",a1,11,3,4,20,12,5,first
"2",a2,11,3,4,30,12,5,
"3",a3,42,2,4,20,12,6,
"""


def test_the_authors_table_of_experiments_is_a_grid(tmp_path, cli, cli_run):
    (tmp_path / "rows.csv").write_text(TABLE)
    file = sir_sweep(tmp_path, "method = ['aCRN', 'fHet']\nexperiments = 'rows.csv'")
    assert "not used: note" in cli_run(file).err and len(make_plan(file).runs) == 4
    rows = pd.read_csv(io.StringIO(cli("metrics", tmp_path / "study.zarr", "--format", "csv").out))
    found = rows[["exp_id", "repeat", "initial_points", "replicates", "budget", "grid_size", "batch"]]
    assert len(rows) == 12 and found.drop_duplicates().values.tolist() == [
        ["a1", 11, 3, 4, 20, 12, 5],
        ["a2", 11, 3, 4, 30, 12, 5],
        ["a3", 42, 2, 4, 20, 12, 6],
    ]
    clean = make_plan(file).runs
    (tmp_path / "rows.csv").write_text(TABLE.replace(",", ";").replace("nTS_samp", "N TS Samp"), encoding="utf-16")
    assert make_plan(file).runs == clean
    for old, new, message in [(",30,", ",x,", "row 3, column 'sim_budget'"), (",30,", ",5,", "rows.csv, row 3")]:
        (tmp_path / "rows.csv").write_text(TABLE.replace(old, new))
        result = cli_run(file)
        assert result.status == 2 and message in result.err


SHARES = """
def simulate(x, y, seed):
    with open("calls.log", "a") as file:
        file.write(f"{x + y}\\n")
    return [x, y, seed % 7 / 100]
def fits(x, y):
    return x + y < 0.8
"""


@pytest.mark.slow
def test_no_simulation_is_spent_on_shares_that_add_up_to_too_much(tmp_path, run):
    file = own_sweep(tmp_path, SHARES, "method = ['aFun', 'random']\nbudget = 60", model="allowed = 'm.py:fits'")
    runs = values(run(file))
    assert (runs.evaluations == 60).all() and np.isfinite(runs.discrepancy).all()
    assert max(map(float, calls(tmp_path))) < 0.8
