"""Proposals that need no simulation cost no budget, whatever the method."""

from dataclasses import replace

import numpy as np
import pytest

from sweep.driver.placing.reconcile import reconcile
from sweep.plan.planner import make_plans
from sweep.plan.runs import Evaluations
from sweep.runner.search import Search
from sweep.runner.simulation import Simulator

CODE = """
import sweep

def noisy(a, b, seed):
    return [a, b, seed % 3]

def exact(a, b):
    return [a, b, 0]

def fits(a, b):
    return a + b <= 1

def never(a, b):
    return False

class Strict(sweep.Method):
    '''A released plug-in, which repeats its points and counts on an answer to each.'''

    def ask(self, rng):
        self.asked = rng.integers(0, 10, (8, 2)) / 9
        return sweep.Batch(self.asked, rng.integers(2, 10**6, 8))

    def tell(self, results):
        assert (results.points == self.asked).all()
        worked = results.discrepancies < 1e9
        assert (abs(results.trajectories[worked, :2, 0] - self.asked[worked]) < 1e-9).all()
        assert worked[self.asked.sum(axis=1) < 0.99].all()
"""


def finish(folder, model, method, budget, stored=None):
    (folder / "code.py").write_text(CODE)
    (folder / "seen.csv").write_text("0.3\n0.6\n1\n")
    (folder / "s.toml").write_text(
        f"budget = {budget}\n[model]\n{model}\n[parameters]\na = [0, 1]\nb = [0, 1]\n"
        f"[target]\nfile = 'seen.csv'\n[grid]\nmethod = '{method}'"
    )
    (placement,) = reconcile(make_plans(folder / "s.toml"), folder / "s.zarr", None)
    problem, run = placement.problem, placement.plan.runs[0]

    def resume(stored):
        return Evaluations.join(
            [stored, *Search(problem, run, folder).evaluations(Simulator(problem, run, folder), stored)]
        )

    return resume(None), resume


@pytest.mark.parametrize("method", ["random", "aFun", "code.py:Strict"])
def test_a_forbidden_point_costs_nothing_and_the_run_resumes_the_same(tmp_path, method):
    whole, resume = finish(tmp_path, "function = 'code.py:noisy'\nallowed = 'code.py:fits'", method, 70)
    assert len(whole) == 70 and (whole.parameters.sum(axis=1) <= 1).all() and np.isfinite(whole.discrepancy).all()
    for cut in (1, 17, 44, 69):
        np.testing.assert_equal(vars(replace(resume(whole[:cut]), seconds=whole.seconds)), vars(whole))


def test_a_deterministic_model_is_run_once_at_each_point(tmp_path):
    whole, resume = finish(tmp_path, "function = 'code.py:exact'", "code.py:Strict", 500)
    assert len(whole) == len(np.unique(whole.parameters, axis=0)) == 100
    np.testing.assert_array_equal(resume(whole[:60]).parameters, whole.parameters)
