"""A change of mind keeps what was paid for."""

import itertools
import os
import shutil

import numpy as np
import pytest
import xarray as xr
from killing import crashes_at_rename
from support import DATA, assert_same, snapshot, values

import sweep
from sweep.driver.opening import opened
from sweep.driver.request import Request
from sweep.plan.planner import make_plans
from sweep.store.problems import Store

MODEL = """
import numpy as np

import traceback

def simulate(rate, seed, level=1.0, days=12):
    is_trial = any(frame.filename.endswith("trial.py") for frame in traceback.extract_stack())
    with open("trials.log" if is_trial else "calls.log", "a") as log:
        print(rate, seed, file=log)
    if 0.30 < rate < 0.33:
        raise ValueError("a gap")
    # A slow epidemic ends early.
    return level * rate * np.arange(days if rate > 0.1 else 7) + seed % 5 / 10
"""
SPY = """
import numpy as np
import sweep

class Spy(sweep.Method):
    ask_is_pure = True

    def inherit(self, results):
        np.savez("inherited.npz", **vars(results))

    def ask(self, rng):
        return sweep.Batch(rng.random((10, 1)), rng.integers(2, 10**6, 10))

class Released(sweep.Method):
    ask = Spy.ask
"""
OBSERVED = 0.6 * np.arange(12)


def weekly(folder, days=6, budget=60, method="spy.py:Spy", top="", target="", box="[0, 1]", model=""):
    (folder / "model.py").write_text(MODEL)
    (folder / "spy.py").write_text(SPY)
    (folder / "cases.csv").write_text("day,cases\n" + "".join(f"{i},{x}\n" for i, x in enumerate(OBSERVED[:days])))
    (folder / "fit.toml").write_text(
        f'budget = {budget}\n{top}\n[model]\nfunction = "model.py:simulate"\n{model}\n[parameters]\nrate = {box}\n'
        f'[target]\nfile = "cases.csv"\n{target}\n[grid]\nmethod = "{method}"\n'
    )
    (folder / "calls.log").write_text("")
    return folder / "fit.toml"


def paid(folder):
    """The simulations since the sweep file was written, without the trials that come before a sweep."""
    return sum(line != "0.5 1" for line in (folder / "calls.log").read_text().splitlines())


@pytest.fixture(scope="module")
def first_week(tmp_path_factory, client):
    folder = tmp_path_factory.mktemp("week")
    return folder, values(sweep.run(weekly(folder), client=client, progress=False)).squeeze("run")


@pytest.fixture
def old(first_week, tmp_path):
    """The first week's run, with its store copied to the test's folder."""
    shutil.copytree(first_week[0] / "fit.zarr", tmp_path / "fit.zarr")
    return first_week[1]


def test_one_more_week_starts_from_every_simulation_that_can_be_used(old, tmp_path, cli, cli_run):
    store, rates = tmp_path / "fit.zarr", old.parameters.values[:, 0]
    result = cli_run(weekly(tmp_path, days=9, budget=20, box="[0.05, 0.9]"))
    outside, failed = (rates < 0.05) | (rates > 0.9), (rates > 0.3) & (rates < 0.33)
    short = (rates <= 0.1) & ~outside
    usable = ~(outside | failed | short)
    assert min(outside.sum(), failed.sum(), short.sum()) > 0
    assert result.status == 0 and paid(tmp_path) == 20
    assert f"Inherited {usable.sum()} stored simulations" in result.err
    for count, why in ((outside, "lie outside the box"), (failed, "failed"), (short, "do not cover the data")):
        assert f"{count.sum()} {why}" in result.err

    told = np.load(tmp_path / "inherited.npz")
    errors = old.trajectory.values[usable, :9] - OBSERVED[:9]
    np.testing.assert_allclose(told["discrepancies"], np.sqrt((errors**2).mean(axis=1)))
    np.testing.assert_allclose(0.05 + 0.85 * told["points"][:, 0], rates[usable])
    np.testing.assert_array_equal(told["seeds"], old.seed[usable])

    new = values(store)
    assert new.sizes["run"] == 1 and new.evaluations == 20 and new.inherited == usable.sum()
    pooled = np.sort(np.append(told["discrepancies"], new.discrepancy))
    np.testing.assert_allclose(sweep.export(store, 30).discrepancy, pooled[:30])
    xr.testing.assert_equal(values(sweep.open(store, problem="fit@1")).squeeze("run"), old)
    assert "fit@1" in cli("status", store).out and cli("verify", store).status == 0
    assert "all match" in cli("replay", store, "--all", "--file", tmp_path / "fit.toml").out


@pytest.mark.slow
def test_the_same_file_again_changes_nothing_and_a_larger_budget_goes_on(old, tmp_path, run):
    shutil.copytree(tmp_path / "fit.zarr", tmp_path / "at-once.zarr")
    for _ in range(2):  # The second drops the journal's lines for checkpoints.
        run(weekly(tmp_path, days=9, budget=15, method="aFun"))
    before = snapshot(tmp_path / "fit.zarr")
    run(weekly(tmp_path, days=9, budget=15, method="aFun"))
    assert (tmp_path / "calls.log").read_text() == "" and snapshot(tmp_path / "fit.zarr") == before
    grown = run(weekly(tmp_path, days=9, budget=45, method="aFun", top="parallel = 'simulations'"))
    assert paid(tmp_path) == 30
    assert_same(grown, run(weekly(tmp_path, days=9, budget=45, method="aFun"), tmp_path / "at-once.zarr"))


@pytest.mark.parametrize("change", [{"target": "discrepancy = 'mae'"}, {"box": "[0, 2]"}, {"days": 7}])
@pytest.mark.slow
def test_a_budget_of_nothing_only_scores_afresh(old, tmp_path, cli_run, change):
    result = cli_run(weekly(tmp_path, budget=0, method="aCRN", **change))
    assert result.status == 0 and "Closest matches" in result.out and (tmp_path / "calls.log").read_text() == ""
    days = change.get("days", 6)
    errors = old.trajectory.values[:, :days] - OBSERVED[:days]
    scores = np.abs(errors).mean(axis=1) if "target" in change else np.sqrt((errors**2).mean(axis=1))
    np.testing.assert_allclose(sweep.export(tmp_path / "fit.zarr", 10).discrepancy, np.sort(scores)[:10])


def test_a_budget_that_needs_an_inheritance_is_refused_without_one(tmp_path, cli_run):
    assert "no simulations to inherit" in cli_run(weekly(tmp_path, budget=0)).err
    assert "below the initial design" in cli_run(weekly(tmp_path, budget=20, method="aCRN")).err
    assert not (tmp_path / "fit.zarr").exists()


@pytest.mark.slow
def test_each_simulation_is_inherited_once_however_many_weeks_pass(old, tmp_path, run):
    usable = int((old.parameters.values[:, 0] > 0.1).sum() - np.isinf(old.discrepancy).sum())
    for days in (8, 9, 10):
        new = values(run(weekly(tmp_path, days=days, budget=10)))
        assert new.inherited == usable
        usable += int(np.isfinite(new.discrepancy).sum())
    back = run(weekly(tmp_path))
    assert paid(tmp_path) == 0 and len(Store(tmp_path / "fit.zarr").groups) == 4
    xr.testing.assert_equal(values(back).squeeze("run"), old)


@pytest.mark.slow
def test_a_comparison_and_a_released_plug_in_start_cold(old, tmp_path, run, cli_run):
    for number, change in enumerate([{"top": "repeats = 2"}, {"top": "reuse = false"}, {"method": "spy.py:Released"}]):
        file = weekly(tmp_path, days=7 + number, budget=10, **change)
        said = cli_run(file).err
        assert ("will start cold" in said) == ("method" in change)
        assert_same(tmp_path / "fit.zarr", run(file, tmp_path / f"fresh-{number}.zarr"))
    assert not (tmp_path / "inherited.npz").exists()
    assert "inherited" in sweep.export(tmp_path / "fit.zarr").method
    warm = run(weekly(tmp_path, days=11, budget=10, top="repeats = 2\nreuse = true"))
    assert warm.inherited.values[0] == warm.inherited.values[1] > 60


@pytest.mark.slow
def test_another_search_on_the_same_problem_starts_cold_unless_asked(old, tmp_path, cli_run):
    assert "unless you set reuse = true" in cli_run(weekly(tmp_path, budget=10, top="seed = 2")).err
    assert not (tmp_path / "inherited.npz").exists()
    assert "Inherited" in cli_run(weekly(tmp_path, budget=10, top="seed = 3\nreuse = true")).err
    assert "no fair comparison" in " ".join(sweep.report(tmp_path / "fit.zarr", budget=10, all_runs=True).warnings)


@pytest.mark.slow
def test_other_stores_are_brought_in_but_never_another_model(old, tmp_path, run, cli_run):
    run(weekly(tmp_path, budget=10, model="level = 2.0"), tmp_path / "options.zarr")
    file = weekly(tmp_path, budget=10, top="seed = 5")
    (tmp_path / "model.py").write_text(MODEL.replace("/ 10", "/ 20"))
    run(file, tmp_path / "edited.zarr")
    file = weekly(tmp_path, budget=0, top='reuse = ["fit.zarr", "options.zarr", "edited.zarr"]')
    said = cli_run(file, "--store", tmp_path / "new.zarr").err
    assert "10 had other options" in said and "10 came from another model" in said
    assert set(sweep.export(tmp_path / "new.zarr").seed.values) == set(old.seed.values[np.isfinite(old.discrepancy)])
    missing = cli_run(weekly(tmp_path, top='reuse = ["nowhere.zarr"]'), "--store", tmp_path / "other.zarr")
    assert missing.status == 2 and "reuse" in missing.err and "nowhere.zarr" in missing.err


def test_new_data_does_not_let_another_model_in(old, tmp_path, cli_run):
    before, file = snapshot(tmp_path / "fit.zarr"), weekly(tmp_path, days=9)
    (tmp_path / "model.py").write_text(MODEL.replace("/ 10", "/ 20"))
    assert "another model" in cli_run(file).err
    assert "another model" in cli_run(weekly(tmp_path, days=9, model="level = 2.0")).err
    assert snapshot(tmp_path / "fit.zarr") == before
    longer = cli_run(weekly(tmp_path, days=9, budget=10, model="days = 20"))
    assert longer.status == 0 and "60 had other options" in longer.err


@pytest.mark.slow
def test_an_edited_discrepancy_scores_afresh(tmp_path, run):
    (tmp_path / "own.py").write_text("def far(a, b):\n    return abs(a - b).max()\n")
    first = values(run(weekly(tmp_path, budget=10, target="discrepancy = 'own.py:far'")))
    (tmp_path / "own.py").write_text("def far(a, b):\n    return 2 * abs(a - b).max()\n")
    run(weekly(tmp_path, budget=0, target="discrepancy = 'own.py:far'"))
    assert sweep.export(tmp_path / "fit.zarr", 1).discrepancy.item() == 2 * first.discrepancy.min()


@pytest.mark.slow
def test_a_kill_at_any_step_from_format_1_to_a_new_problem_loses_nothing(tmp_path, monkeypatch):
    shutil.copytree(DATA / "format-1", tmp_path, dirs_exist_ok=True)
    file = tmp_path / "dated.toml"
    file.write_text(file.read_text().replace("budget = 20", "budget = 0").replace('"relative"', '"mae"'))
    plans, old = make_plans(file), values(tmp_path / "dated.zarr.zip")
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)

    def go_on(store):
        with opened(plans, store, Request()):
            pass

    shutil.unpack_archive(tmp_path / "dated.zarr.zip", tmp_path / "calm.zarr")
    go_on(tmp_path / "calm.zarr")
    for fatal in itertools.count():
        store = tmp_path / f"{fatal}.zarr"
        shutil.unpack_archive(tmp_path / "dated.zarr.zip", store)
        if not crashes_at_rename(fatal, go_on, store):
            break
        assert_same(sweep.open(store, problem="dated@1" if Store(store).current_groups != [""] else None), old)
        go_on(store)
        assert_same(sweep.open(store, problem="dated@1"), old)
        xr.testing.assert_equal(sweep.export(store), sweep.export(tmp_path / "calm.zarr"))
        assert len(Store(store).groups) == 2 and not list(store.rglob("*.partial"))
    assert fatal > 50
