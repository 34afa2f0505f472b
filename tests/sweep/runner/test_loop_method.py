"""A method that owns its loop is ended, resumed and extended like any other."""

import gc
import random
import threading
from pathlib import Path

import numpy as np
import pytest
from searching import TARGET, make, results_of, search
from support import assert_same, calls, make_plan, toy_sweep, values, wait_for

import sweep
from sweep.base.streams import stream
from sweep.loop_method import end_loop
from sweep.plan.runs import ProblemSpec
from sweep.runner.search import Search

SIMPLEX = """
import numpy as np
from scipy.optimize import minimize
import sweep

class Simplex(sweep.LoopMethod):
    def run(self, simulate, rng):
        first = simulate(self.problem.initial_design(3, 2))
        self.seen = list(first.points)

        def discrepancy(point):
            results = simulate(sweep.Batch([point] * 3, np.random.randint(2, 1000, 3)))
            self.seen += list(results.points)
            return results.discrepancies.mean()

        while True:
            minimize(discrepancy, rng.random(2), method="Nelder-Mead", bounds=[(0, 1)] * 2, options={"maxfev": 5})

    def own_posterior(self, rng):
        return sweep.Posterior(np.array(self.seen), warnings=[f"It saw {len(self.seen)} points."])
"""
GRID = 'method = "simplex.py:Simplex"\nbudget = {}'
PAIRS = sweep.Batch(np.array([[0.1, 0.2], [0.3, 0.4], [0.1, 0.2]]), np.array([5, 5, 6]))


def looping(run):
    kind = type("Looping", (sweep.LoopMethod,), {"run": lambda self, simulate, rng: run(simulate, rng)})
    return kind(kind.Options(), sweep.Problem(2, TARGET.values, "", TARGET.scale, TARGET.score))


@pytest.mark.parametrize("parallel", ["runs", "simulations"])
def test_an_extended_run_is_the_run_that_was_never_stopped(tmp_path, run, parallel):
    (tmp_path / "simplex.py").write_text(SIMPLEX)
    top = f'repeats = 2\nparallel = "{parallel}"'
    assert run(toy_sweep(tmp_path, GRID.format(17), top)).evaluations.values.tolist() == [17, 17]  # Within a batch.
    extended = values(run(toy_sweep(tmp_path, GRID.format([17, 40]), top)))
    assert len(calls(tmp_path)) == 80
    assert_same(extended, run(toy_sweep(tmp_path, GRID.format([17, 40]), "repeats = 2"), tmp_path / "whole.zarr"))


def test_its_own_posterior_has_seen_the_last_batch(tmp_path, run):
    (tmp_path / "simplex.py").write_text(SIMPLEX)
    run(file := toy_sweep(tmp_path, GRID.format(60)))
    assert "It saw 60 points." in sweep.calibrate(tmp_path / "toy.zarr", 100, file=file).warnings


def test_a_search_that_is_let_go_leaves_no_thread(tmp_path):
    (tmp_path / "simplex.py").write_text(SIMPLEX)
    plan, before = make_plan(toy_sweep(tmp_path, GRID.format(20))), set(threading.enumerate())
    one = Search(ProblemSpec(plan.model, plan.box, TARGET), plan.runs[0], Path(tmp_path))
    assert len(one.propose([])) == 6
    (thread,) = set(threading.enumerate()) - before
    del one
    gc.collect()
    wait_for(lambda: not thread.is_alive(), 10)


def test_it_has_the_global_generators_to_itself():
    def run(simulate, rng):
        while True:
            simulate(sweep.Batch([[np.random.random(), random.random()]], [1]))

    def reseeding(points, seeds):
        np.random.seed(1), random.seed(1)
        return np.zeros((len(seeds), 10, 1))

    np.random.seed(7)
    first = search(looping(run), 5)
    assert np.random.random() == np.random.RandomState(7).random()
    np.testing.assert_array_equal(search(looping(run), 5, reseeding).points, first.points)
    assert len(np.unique(first.points)) == 10


def test_a_batch_that_was_stopped_halfway_is_made_whole():
    given = []
    method = looping(lambda simulate, rng: given.append(simulate(PAIRS)))
    method.ask(stream(0))
    method.tell(results_of(PAIRS.points[2:], PAIRS.seeds[2:]))
    rest = method.ask(stream(1))
    assert rest.seeds.tolist() == [5, 5]
    method.tell(results_of(rest.points, rest.seeds))
    assert method.ask(stream(2)) is None and method.ask(stream(3)) is None
    np.testing.assert_array_equal(given[0].trajectories, results_of(PAIRS.points, PAIRS.seeds).trajectories)


def test_an_empty_batch_does_not_end_the_run():
    assert len(looping(lambda simulate, rng: [simulate(sweep.Batch([], [])), simulate(PAIRS)]).ask(stream(0))) == 3


@pytest.mark.parametrize(
    ("run", "message"),
    [
        (lambda simulate, rng: simulate(None), "simulate takes a sweep.Batch, not NoneType"),
        (lambda simulate, rng: simulate(sweep.Batch([[2, 0]], [1])), "simulate was given a point outside"),
        (lambda simulate, rng: int("many"), "invalid literal"),
    ],
)
def test_a_fault_in_the_loop_reaches_the_engine(run, message):
    with pytest.raises((TypeError, ValueError), match=message):
        looping(run).ask(stream(0))


@pytest.mark.parametrize(("caught", "expected"), [(Exception, ["cleaned up"]), (BaseException, ["caught"])])
def test_it_is_ended_although_the_library_catches_errors(caught, expected):
    events = []

    def run(simulate, rng):
        try:
            while True:
                try:
                    simulate(PAIRS)
                except caught:
                    events.append("caught")
        finally:
            events.append("cleaned up")

    (method := looping(run)).ask(stream(0))
    end_loop(method)
    assert events == expected


def test_the_public_design_is_the_one_that_the_published_methods_start_from():
    for name in ("aCRN", "fHet", "TOO"):
        method = make(name, {"initial_points": 5, "replicates": 10})
        theirs, ours = method.ask(stream(0)), method.problem.initial_design()
        np.testing.assert_array_equal(np.c_[theirs.points, theirs.seeds], np.c_[ours.points, ours.seeds])
    assert sorted((5 * ours.points[::10, 0]).astype(int)) == [0, 1, 2, 3, 4] and set(ours.seeds) == set(range(1, 11))
