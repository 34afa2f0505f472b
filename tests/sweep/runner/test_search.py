from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from support import SMALL, make_plan, sir_sweep

from sweep import Batch
from sweep.driver.placing.reconcile import reconcile
from sweep.plan.runs import Evaluations
from sweep.runner import work
from sweep.runner.search import Search
from sweep.runner.simulation import Simulator


def search(folder, method="fCRN"):
    plan = make_plan(sir_sweep(folder, f"method = '{method}'\nbudget = 40\ndesign_size = 12\n{SMALL}"))
    return Search(reconcile([plan], folder / "study.zarr", None)[0].problem, plan.runs[0], folder)


def finish(search, stored=None):
    return Evaluations.join([stored, *search.evaluations(Simulator(search.problem, search.run, Path()), stored)])


@pytest.mark.parametrize("method", ["aCRN", "fHet", "aFun", "random"])
@pytest.mark.slow
def test_a_run_resumes_from_any_evaluation(tmp_path, method):
    whole = finish(search(tmp_path, method))
    for cut in range(1, 41):
        resumed = finish(search(tmp_path, method), whole[:cut])
        np.testing.assert_equal(vars(replace(resumed, seconds=whole.seconds)), vars(whole))


def test_a_runner_keeps_its_search_between_checkpoints_but_never_runs_ahead_of_the_store(tmp_path, monkeypatch):
    first, made = search(tmp_path, "aCRN"), []
    whole = finish(first)
    monkeypatch.setattr(work, "Search", lambda *given: made.append(1) or Search(*given))
    monkeypatch.setattr(Search, "rebuild_seconds", property(lambda _: 0, lambda *_: None), raising=False)

    def advance(stored):
        messages = work.advance(tmp_path, work.Assignment("session", first.problem, first.run, stored), seconds=0)
        return Evaluations.join([stored, *(one for one in messages if isinstance(one, Evaluations))])

    stored = advance(None)
    advance(advance(stored))  # Lost on the way to the driver.
    assert len(made) == 1
    while len(stored) < 40:
        stored = advance(stored)
    assert len(made) == 2 and not work._kept
    np.testing.assert_equal(vars(replace(stored, seconds=whole.seconds)), vars(whole))


def test_stored_results_stand_where_another_machine_would_have_chosen_otherwise(tmp_path):
    stored = finish(search(tmp_path, "aCRN"))[:13]
    stored = replace(stored, unit_parameters=stored.unit_parameters * (1 - 1e-15))
    resumed = finish(search(tmp_path, "aCRN"), stored)
    assert len(resumed) == 40 and resumed.iteration[13] == resumed.iteration[12] + 1


@pytest.mark.parametrize(
    ("batch", "message"),
    [
        (([[0.5, 0.5]], [1]), "must return a sweep.Batch"),
        (Batch([[0.5]], [1]), r"not \(n, 2\)"),
        (Batch([[0.5, np.nan]], [1]), "outside the unit cube"),
        (Batch([[0.5, 0.5]], [1.5]), "whole seeds"),
    ],
)
def test_a_bad_proposal_is_named(tmp_path, batch, message):
    broken = search(tmp_path)
    broken.method.ask = lambda rng: batch
    with pytest.raises((TypeError, ValueError), match=message):
        finish(broken)
