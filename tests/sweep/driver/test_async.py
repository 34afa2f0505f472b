"""`parallel = "async"`, and searches that stop early."""

import random
import subprocess
import sys
import time

import numpy as np
import pytest
from support import (
    SMALL,
    assert_same,
    assert_whole,
    calls,
    command,
    make_plan,
    sir_sweep,
    started,
    toy_sweep,
    values,
    wait_for,
)

import sweep
from sweep.contracts import Batch
from sweep.driver.jobs import idleness
from sweep.driver.placing.reconcile import reconcile
from sweep.plan.runs import Evaluations
from sweep.runner.async_search import AsyncSearch
from sweep.runner.simulation import Simulator
from sweep.store.format.ledger import read_ledger

ASYNC = 'parallel = "async"'


def out_of_order(file, budget, workers=8):
    """Run an async search in this process, with simulations that end in a random order."""
    (placement,) = reconcile([make_plan(file)], file.with_suffix(".zarr"), None)
    problem, run, rng = placement.problem, placement.ledger.planned[0], random.Random(1)
    search, simulator = AsyncSearch(problem, run, file.parent), Simulator(problem, run, file.parent)
    batches, flying = [], []
    while sum(map(len, batches)) < budget:
        points = np.array([one.points[0] for one in flying]).reshape(-1, len(problem.box))
        busy = Batch(points, np.array([one.seeds[0] for one in flying], dtype=np.int64))
        asked = search.propose_more(batches, busy, workers - len(flying))
        flying += [asked[i : i + 1] for i in range(len(asked or ()))]
        if not flying:
            break
        rng.shuffle(flying)
        batches.append(Evaluations.join([next(simulator.evaluate(flying.pop())) for _ in range(min(4, len(flying)))]))
    return Evaluations.join(batches)


@pytest.mark.parametrize("method", ["aFun", "aPost", "aCRN", "fCRN", "fgCRN", "aHet", "fHet", "TPE"])
@pytest.mark.slow
def test_a_method_closes_in_and_never_repeats_a_pair_in_flight(tmp_path, method):
    pytest.importorskip("optuna") if method == "TPE" else None
    grid = f'method = "{method}"\nbudget = 160\n' + "initial_points = 10\nreplicates = 3" * method.endswith(
        ("N", "t")
    ) * (method != "aPost")
    made = out_of_order(sir_sweep(tmp_path, grid, ASYNC), 160)
    assert len(made) >= 160 and len({(*x, s) for x, s in zip(made.parameters, made.seed, strict=True)}) == len(made)
    later = made.discrepancy[40:80] if method == "fCRN" else made.discrepancy[-40:]  # Its few good pairs run out.
    assert np.median(later) < 0.7 * np.median(made.discrepancy[:12])


def test_a_constraint_and_a_model_with_few_points_cost_no_budget(tmp_path):
    (tmp_path / "m.py").write_text("def f(x, y):\n    return [x, y]\ndef g(x, y):\n    return x <= y")
    (tmp_path / "seen.csv").write_text("step,value\n0,2\n1,3\n")
    side = "{ low = 1, high = 5, integer = true }"
    (tmp_path / "m.toml").write_text(
        f'{ASYNC}\nbudget = 100\n[model]\nfunction = "m.py:f"\nallowed = "m.py:g"\n[parameters]\nx = {side}\ny = {side}\n'
        '[target]\nfile = "seen.csv"'
    )
    made = out_of_order(tmp_path / "m.toml", 100)
    assert sorted(map(tuple, made.parameters)) == [(x, y) for x in range(1, 6) for y in range(x, 6)]


STRAGGLER = """
import pathlib, time
def simulate(x, y, seed):
    log = pathlib.Path("calls.log")
    with log.open("a") as file:
        file.write(f"{x} {y} {seed}\\n")
    if seed != 1 and not pathlib.Path("slow").exists():
        pathlib.Path("slow").write_text(str(seed))
        while len(log.read_text().splitlines()) < 42:  # In batches, this would never come.
            time.sleep(0.05)
        time.sleep(0.5)
    return [x, y, seed % 7 / 100]
"""


def test_no_worker_waits_for_a_slow_simulation_and_the_store_has_the_order(tmp_path, run):
    (tmp_path / "m.py").write_text(STRAGGLER)
    (tmp_path / "seen.csv").write_text("step,value\n0,0.3\n1,0.6\n2,0\n")
    (tmp_path / "m.toml").write_text(
        f'{ASYNC}\nbudget = 45\n[model]\nfunction = "m.py:simulate"\ntime_limit = 60\n[parameters]\nx = [0, 1]\n'
        'y = [0, 1]\n[target]\nfile = "seen.csv"'
    )
    runs = values(run(tmp_path / "m.toml"))
    assert runs.evaluations.item() == 45 and np.isfinite(runs.discrepancy).all()
    assert runs.seed.values[0].tolist().index(int((tmp_path / "slow").read_text())) >= 38
    assert "async" in read_ledger(tmp_path / "m.zarr").records[runs.run.item()].method_versions[0]


@pytest.mark.slow
def test_chaos_loses_only_what_is_in_flight(tmp_path, cli):
    file = toy_sweep(tmp_path, 'method = "aFun"\nbudget = 150', ASYNC, model="delay = 0.03")
    store, rng, kills = tmp_path / "toy.zarr", random.Random(1), 3
    for _ in range(kills):
        with started(command("run", file, "--no-report", "--workers", 2)) as driver:
            goal = len(calls(tmp_path)) + rng.randrange(5, 40)
            wait_for(lambda goal=goal: len(calls(tmp_path)) >= goal, explain=driver.log)
            driver.kill()
    assert cli("run", file, "--no-report", "--workers", 2).status == 0
    assert_whole(store, tmp_path, 150, cli, 4 * kills)


@pytest.mark.slow
def test_a_released_plug_in_goes_by_batches_with_a_note(tmp_path, cli_run, run):
    grid = f'method = ["walker.py:Walker", "fHet"]\nbudget = 30\n{SMALL}'
    result = cli_run(toy_sweep(tmp_path, grid, ASYNC))
    assert result.status == 0 and "not supported by walker.py:Walker, which" in result.err
    both = values(tmp_path / "toy.zarr"), values(run(toy_sweep(tmp_path, grid), tmp_path / "calm.zarr"))
    ours, theirs = (one.sel(run=one.method != "fHet") for one in both)
    assert np.array_equal(ours.parameters, theirs.parameters) and (both[0].evaluations == 30).all()


def distinct(runs):
    return round(sweep.measure(runs, [20]).distinct.item() * runs.budget.item())


@pytest.mark.parametrize("parallel", ["runs", "async"])
@pytest.mark.slow
def test_a_search_stops_at_enough_matches_and_goes_on_when_more_are_asked_for(tmp_path, run, cli, parallel):
    def file(count):
        return sir_sweep(tmp_path, "budget = 700", f'parallel = "{parallel}"\nstop.distinct = {count}')

    first = values(run(file(5)))
    assert 5 <= distinct(first) < 20 and first.evaluations.item() < 200
    assert "1 run stopped at 5 distinct matches below 20" in cli("status", tmp_path / "study.zarr").out
    assert_same(first, run(file(5)))
    second, count = values(run(file(25))), first.evaluations.item()
    assert 25 <= distinct(second) < 45 and np.array_equal(second.seed[0, :count], first.seed[0, :count])
    if parallel == "runs":
        assert_same(second, run(file(25), tmp_path / "direct.zarr"))


@pytest.mark.parametrize("parallel", ["runs", "simulations", "async"])
@pytest.mark.slow
def test_a_search_stops_at_a_wall_time_with_a_finished_store(tmp_path, cli_run, parallel):
    file = toy_sweep(
        tmp_path, 'method = "random"\nbudget = 9000', f'parallel = "{parallel}"\nstop.time = 1', "delay = 0.05"
    )
    result = cli_run(file)
    assert result.status == 0 and "stopped at a wall time of 0:00:01" in result.err
    runs = sweep.open(tmp_path / "toy.zarr")
    assert not runs.attrs["missing"] and len(calls(tmp_path)) - 6 <= runs.evaluations.item() < 100
    assert "0 to do" in cli_run(file).err and sweep.report(runs).answer


def test_a_stop_is_refused_for_a_comparison_or_without_a_threshold(tmp_path):
    with pytest.raises(sweep.InputError, match="stop: is only for a single search"):
        make_plan(sir_sweep(tmp_path, "budget = 50", "repeats = 2\nstop.time = 5"))
    file = sir_sweep(tmp_path, "budget = 50", "stop.distinct = 5")
    file.write_text(file.read_text().partition("[metrics]")[0])
    with pytest.raises(sweep.InputError, match=r"stop\.distinct: needs"):
        make_plan(file)


def test_idle_workers_are_mentioned_once(monkeypatch):
    def said(parallel, in_flight):
        monkeypatch.setattr(time, "monotonic", iter(range(100)).__next__)
        watch = idleness.Idleness(parallel)
        lines = [watch.note(16, in_flight, True) for _ in range(60)]
        monkeypatch.undo()
        return list(filter(None, lines))

    (line,) = said("auto", 4)
    assert "16 workers have been busy 25%" in line and 'parallel = "async"' in line
    assert not said("auto", 14) and not said("async", 4)


@pytest.mark.slow
def test_the_plan_says_when_workers_would_idle(tmp_path, cli):
    for top, is_said in (("", True), (ASYNC, False)):
        file = toy_sweep(tmp_path, "budget = 100", top, "delay = 0.12")
        said = cli("plan", file, "--workers", 64, "--pilot", "1s").out
        assert ("At least 44 of the workers would stand idle" in said) == is_said


def test_a_small_job_needs_no_cluster_and_stores_the_same(tmp_path, run, monkeypatch):
    file = toy_sweep(tmp_path, "budget = 60", "checkpoint = 0.01")
    on_workers = run(file, tmp_path / "workers.zarr")
    monkeypatch.setattr("sweep.clusters.worker_choice.Where.start", None)
    assert_same(sweep.run(file, progress=False), on_workers)


def test_a_small_job_and_its_page_load_no_library_that_they_do_not_use(tmp_path):
    command = [sys.executable, "-X", "importtime", "-Pm", "sweep", "run", toy_sweep(tmp_path, "budget = 60")]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "Report:" in done.stdout and "matplotlib" in loaded
    assert not loaded & {"dask.array", "distributed", "zarr", "scipy.stats"}
