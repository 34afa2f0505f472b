"""Batches against `parallel = "async"`, with run times that are lognormal with a log-sd of 1.

First it runs real workers on a model that sleeps. Then it runs the same searches on a simulated clock, on which asking
a method takes no time, for more workers than one machine can hold.
"""

import heapq
import itertools
from pathlib import Path

import numpy as np

from sweep.contracts import Batch
from sweep.driver.placing.reconcile import Placement, reconcile
from sweep.plan.planner import make_plans
from sweep.plan.runs import Evaluations
from sweep.runner.async_search import AsyncSearch
from sweep.runner.search import Search
from sweep.runner.simulation import Simulator

from .common import ROOT, Bench, Rows, measure, sweep_command

WORKERS, REPEATS = 16, 6
MODEL = """
import os, time
import numpy as np

def simulate(x, y, seed):
    rng, began = np.random.default_rng(seed), time.time()
    time.sleep(2 * rng.lognormal() * (seed != 1))
    with open("times.log", "a") as log:
        print(began, time.time(), os.getpid(), file=log)
    return np.array([x, y, x * y]) + 0.05 * rng.standard_normal(3)
"""
SWEEP = """
parallel = "{parallel}"
budget = {budget}
model.function = "sleepy.py:simulate"
parameters = {{ x = [0, 1], y = [0, 1] }}
target.file = "seen.csv"
"""


def busy_share(folder: Path, parallel: str, budget: int) -> list[str]:
    """Measure from when the last worker has begun until the last simulation is handed out."""
    (folder / "sleepy.py").write_text(MODEL)
    (folder / "seen.csv").write_text("step,value\n0,0.3\n1,0.6\n2,0.18\n")
    (folder / "s.toml").write_text(SWEEP.format(parallel=parallel, budget=budget))
    sweep_command("run", folder / "s.toml", "--workers", WORKERS, "--no-report")
    starts, ends, processes = np.loadtxt(folder / "times.log").T
    first, last = max(starts[processes == one].min() for one in set(processes)), starts.max()
    busy = (ends.clip(first, last) - starts.clip(first, last)).sum() / WORKERS / (last - first)
    return [f"`{parallel}`", str(budget), f"{busy:.0%}"]


@measure("performance.md")
def sleeping(bench: Bench) -> Rows:
    rows = [busy_share(bench.empty_folder("sleeping"), *one) for one in (("async", 500), ("simulations", 172))]
    return [["`parallel`", "Simulations", "Workers busy"], *rows]


def placed(repeat: int) -> Placement:
    """Give a search by aFun on the study's target `main`, which ends at 50 distinct matches."""
    content = {"seed": repeat, "budget": 3000, "stop": {"distinct": 50}, "model": {"name": "sir"}}
    content |= {"target": {"file": str(ROOT / "sweeps/data/sir-targets.csv"), "column": "main"}}
    return reconcile(make_plans(content | {"metrics": {"thresholds": 15}}), Path("unused.zarr"), None)[0]


def in_batches(placement: Placement, workers: int, rng: np.random.Generator) -> float:
    """Give the time that the search takes, in medians of one simulation."""
    problem, run, now = placement.problem, placement.ledger.planned[0], 0.0
    made = Evaluations.join(list(Search(problem, run, Path()).evaluations(Simulator(problem, run, Path()))))
    for size in np.bincount(made.iteration):
        free = [now] * workers
        for seconds in rng.lognormal(size=size):
            heapq.heapreplace(free, free[0] + seconds)
        now = max(free)
    return now


def asynchronously(placement: Placement, workers: int, rng: np.random.Generator) -> float:
    """The same with `async`. Results that end within a twentieth of a median of each other share one ask."""
    problem, run = placement.problem, placement.ledger.planned[0]
    search, simulator = AsyncSearch(problem, run, Path()), Simulator(problem, run, Path())
    now, batches, flying, numbers = 0.0, [], [], itertools.count()
    while True:
        points = np.array([one.points[0] for *_, one in flying]).reshape(-1, len(problem.box))
        busy = Batch(points, np.array([one.seeds[0] for *_, one in flying], dtype=np.int64))
        if not (asked := search.propose_more(batches, busy, workers - len(flying))):
            return now
        for place in range(len(asked)):
            heapq.heappush(flying, (now + rng.lognormal(), next(numbers), asked[place : place + 1]))
        if len(flying) == workers:
            now, ended = flying[0][0] + 0.05, []
            while flying and flying[0][0] <= now:
                ended += simulator.evaluate(heapq.heappop(flying)[2])
            batches.append(Evaluations.join(ended))


@measure("performance.md")
def clock(_: Bench) -> Rows:
    rows, rng, placements = [], np.random.default_rng(1), list(map(placed, range(REPEATS)))
    usual = np.mean([in_batches(one, WORKERS, rng) for one in placements])
    for workers in (16, 32, 64, 128):
        ours = np.mean([asynchronously(one, workers, rng) for one in placements])
        rows.append([str(workers), f"{ours:.1f}", f"{ours / usual:.2f}"])
    return [["Workers", "Time", f"Against batches on {WORKERS} workers, which take {usual:.0f}"], *rows]
