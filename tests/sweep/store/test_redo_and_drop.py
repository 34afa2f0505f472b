"""Replacing and removing runs: all others stay as they are, and so does whatever was inherited."""

import os
import pty
import shutil
import subprocess

import pytest
import xarray as xr
from counting import counting_sweep
from killing import after_each_kill
from support import DATA, assert_same, calls, command, snapshot, toy_sweep, values

import sweep
from sweep.driver.opening import opened
from sweep.driver.request import Request
from sweep.plan.planner import make_plans
from sweep.store.problems import Store
from sweep.store.simulations import read_row
from sweep.store.upkeep.drop import dropping
from sweep.store.upkeep.verify import verify

MINE = """
import sweep

class Mine(sweep.Method):
    ask_is_pure = True

    def ask(self, rng):
        return sweep.Batch({} * rng.random((5, self.problem.dimensions)), rng.integers(2, 10**6, 5))
"""
BOTH = 'method = ["mine.py:Mine", "random"]\nbudget = {}'
NOTE = "The code of mine.py:Mine has changed since it made 2 stored runs. `sweep run FILE --redo mine.py:Mine`"


def edit(folder, width):
    (folder / "mine.py").write_text(MINE.format(width))


def of(store, method, **which):
    runs = values(sweep.open(store, **which) if which else store)
    return runs.sel(run=runs.method == method)


def chunks(store):
    return sorted(str(path.relative_to(store)) for path in store.glob("**/trajectory/c.*"))


def answers(store):
    return {path: path.stat().st_ino for path in store.rglob("answer-*")}


def drop(store, methods=(), problem=None):
    with dropping(store, methods, problem) as chosen:
        chosen.carry_out()


@pytest.mark.slow
def test_an_edit_is_named_until_the_method_is_redone_and_no_baseline_runs_again(tmp_path, run, cli, cli_run):
    file, store = toy_sweep(tmp_path, BOTH.format(10), "repeats = 2"), tmp_path / "toy.zarr"
    edit(tmp_path, 1)
    baseline = of(run(file), "random")
    edit(tmp_path, 0.1)
    assert NOTE in cli("plan", file, "--pilot", 0).err
    assert NOTE in cli_run(file).err and NOTE in cli_run(file).err and NOTE in cli("status", store).out
    assert NOTE in " ".join(sweep.report(store).warnings) and len(calls(tmp_path)) == 40
    with pytest.warns(RuntimeWarning, match="has changed"):
        run(file)
    result = cli_run(file, "--redo", "mine")
    assert result.status == 0 and "2 to do" in result.err and "changed" not in result.err
    assert len(calls(tmp_path)) == 60 and of(store, "mine.py:Mine").parameters.sel(parameter="height").max() <= 1
    assert_same(of(store, "random"), baseline)
    assert_same(store, run(file, tmp_path / "fresh.zarr"))


def test_a_run_never_goes_on_under_new_code(tmp_path, run, cli_run):
    edit(tmp_path, 1)
    run(toy_sweep(tmp_path, BOTH.format(10), "repeats = 2"))
    edit(tmp_path, 0.1)
    file, before = toy_sweep(tmp_path, BOTH.format(20), "repeats = 2"), snapshot(tmp_path / "toy.zarr")
    for more, message in [
        ((), "2 stored runs cannot go on. Start afresh with --redo mine.py:Mine"),
        (("--redo", "mime"), "--redo: unknown method 'mime'"),
    ]:
        result = cli_run(file, *more)
        assert result.status == 2 and message in result.err and snapshot(tmp_path / "toy.zarr") == before
    assert run(file, redo="Mine").evaluations.values.tolist() == [20] * 4 and len(calls(tmp_path)) == 40 + 20 + 40


def test_nothing_is_redone_if_the_model_is_not_the_stores(tmp_path, run, cli_run):
    edit(tmp_path, 1)
    (tmp_path / "scale.txt").write_text("1")
    (tmp_path / "scaled.py").write_text(
        "def simulate(rate, seed):\n    return [rate * int(open('scale.txt').read())] * 12"
    )
    run(file := counting_sweep(tmp_path, ["mine.py:Mine", "random"], 10, model={"function": "scaled.py:simulate"}))
    (tmp_path / "scale.txt").write_text("2")
    before = snapshot(tmp_path / "fit.zarr")
    assert cli_run(file, "--redo", "Mine").status == 2 and snapshot(tmp_path / "fit.zarr") == before


@pytest.mark.slow
def test_no_baseline_is_scored_again(tmp_path, run, cli):
    edit(tmp_path, 1)
    file = counting_sweep(tmp_path, ["mine.py:Mine", "random"], 10, repeats=3, metrics={"score": "counts.py:worst"})
    run(file)
    before, store = answers(tmp_path / "fit.zarr"), tmp_path / "fit.zarr"
    kept = {path: path.with_name(f"link{i}") for i, path in enumerate(before)}  # So that no inode is used again.
    for path, link in kept.items():
        os.link(path, link)
    edit(tmp_path, 0.1)
    run(file, redo="Mine")
    standings = sweep.report(store).tables["standings"].set_index("method")
    assert len(before) == len(answers(store)) == 6 and len(before.items() & answers(store).items()) == 3
    assert standings.score["mine.py:Mine"] == pytest.approx(
        of(store, "mine.py:Mine").discrepancy.max("evaluation").mean()
    )
    assert cli("drop", store, "--method", "Mine", "--yes").status == 0
    assert answers(store).items() < before.items() and len(answers(store)) == 3


@pytest.mark.slow
def test_a_race_is_decided_afresh(tmp_path, run):
    tables = {"repeats": {"max": 30}, "metrics": {"thresholds": [3.5]}}
    file = counting_sweep(tmp_path, ["mine.py:Mine", "random"], 20, **tables)
    edit(tmp_path, 0.001)
    run(file)
    assert sweep.report(tmp_path / "fit.zarr").tables["standings"].method[0] == "random"
    edit(tmp_path, "0.3 + 0.1")
    run(file, redo="Mine")
    run(file, tmp_path / "fresh.zarr")
    redone, fresh = (sweep.report(tmp_path / name).tables["standings"] for name in ("fit.zarr", "fresh.zarr"))
    assert redone.equals(fresh) and redone.method[0] == "mine.py:Mine"


@pytest.fixture(scope="module")
def weeks_made(tmp_path_factory, client):
    """A comparison, and two later weeks that inherit all its simulations."""
    folder = tmp_path_factory.mktemp("weeks")
    edit(folder, 1)
    first = counting_sweep(folder, ["mine.py:Mine", "random"], 10, target={"until": 7}).rename(folder / "first.toml")
    sweep.run(first, folder / "fit.zarr", client, progress=False)
    for until in (9, 11):
        sweep.run(counting_sweep(folder, "counts.py:Heir", 20, target={"until": until}), client=client, progress=False)
    return folder


@pytest.fixture
def weeks(weeks_made, tmp_path):
    shutil.copytree(weeks_made, tmp_path, dirs_exist_ok=True)
    return tmp_path / "fit.zarr"


def inherited(store):
    """Read every row that the journals name, and give the latest problem's simulations."""
    for ledger in Store(store).all:
        for row in range(len(ledger.manifest.runs)):
            read_row(ledger, row)
    return sweep.export(store, 1000, problem="fit").drop_vars(["run", "method"], errors="ignore")


def test_what_was_inherited_outlives_its_run_and_goes_with_its_last_heir(weeks, cli, run):
    before, first = inherited(weeks), weeks.with_name("first.toml")
    assert before.sizes["rank"] == 60
    result = cli("drop", weeks, "--method", "Mine", "--yes")
    assert "removes 1 run" in result.out and "1 of them stay, because other runs inherited them" in result.out
    assert set(sweep.export(weeks, 100, problem="first@1").method.values) == {"random"}
    assert cli("drop", weeks, "--problem", "first", "--problem", "fit@1", "--yes").status == 0
    xr.testing.assert_equal(inherited(weeks), before)
    assert "earlier problem" not in cli("status", weeks).out and not verify(weeks) and len(chunks(weeks)) == 4
    assert run(weeks.with_name("fit.toml")).inherited.item() == 40
    assert cli("pack", weeks).status == 0
    assert cli("drop", weeks, "--problem", "fit", "--yes").status == 0
    assert chunks(weeks) == [] and [path.name for path in weeks.glob("problem-*")] == ["problem-3"]
    assert "1 missing" in cli("status", weeks).out and cli("report", weeks).status == 0
    assert_same(run(first, weeks), run(first, weeks.with_name("fresh.zarr")))


def test_redoing_a_run_leaves_its_heirs_as_they_were(weeks, run):
    before = inherited(weeks)
    for width in (0.1, 0.2):
        edit(weeks.parent, width)
        assert (
            of(run(weeks.with_name("first.toml"), weeks, redo="Mine"), "mine.py:Mine").parameters.max() < 1 + 11 * width
        )
    xr.testing.assert_equal(inherited(weeks), before)
    assert len(chunks(weeks)) == 5 and not verify(weeks)


@pytest.mark.slow
def test_a_dropped_method_is_gone_for_every_reader(tmp_path, run, cli):
    edit(tmp_path, 1)
    file, store = toy_sweep(tmp_path, BOTH.format(10), "repeats = 2"), tmp_path / "toy.zarr"
    whole = values(run(file))
    size = sum(path.stat().st_size for path in store.glob("*/c.[01].*"))
    result = cli("drop", store, "--method", "mine.py:Mine", "--yes")
    assert result.out.split()[4:8] == ["toy", "mine.py:Mine", "2", "20"] and f"frees {size / 1000:.3g} kB" in result.out
    assert_same(store, whole.sel(run=whole.method == "random"))
    assert len(chunks(store)) == 2 and xr.open_zarr(store).evaluations.values.tolist() == [0, 0, 10, 10]
    assert "2 runs: 2 done" in cli("status", store).out and "Mine" not in cli("report", store).err
    assert cli("pack", store).status == 0 and "no such runs" in cli("drop", store, "--method", "Mine").out
    assert_same(run(file), whole)


def test_one_value_of_a_swept_option_can_be_dropped(tmp_path, run, cli):
    run(toy_sweep(tmp_path, 'method = "random"\nbudget = 5\nmood = ["fine", "good"]'))
    assert cli("drop", tmp_path / "toy.zarr", "--problem", "mood=good", "--yes").status == 0
    assert sweep.open(tmp_path / "toy.zarr").mood.values.tolist() == ["fine"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([], "name what to drop"),
        (["--method", "randon", "--yes"], "did you mean 'random'"),
        (["--problem", "last", "--yes"], "unknown problem 'last'"),
        (["--method", "random"], "add --yes"),
    ],
)
def test_a_drop_that_is_refused_removes_nothing(weeks, cli, words, message):
    before, result = snapshot(weeks), cli("drop", weeks, *words)
    assert result.status == 2 and message in result.err and snapshot(weeks) == before


@pytest.mark.parametrize(("reply", "status", "left"), [(b"\n", 1, 2), (b"y\n", 0, 1)])
@pytest.mark.slow
def test_it_asks_at_a_terminal(weeks, reply, status, left):
    ours, theirs = pty.openpty()
    os.write(ours, reply)
    done = subprocess.run(command("drop", weeks, "--method", "random"), stdin=theirs, capture_output=True, text=True)
    os.close(ours), os.close(theirs)
    assert "Remove them? [y/N]" in done.stderr and done.returncode == status
    assert sweep.open(weeks, problem="first").sizes["run"] == left


@pytest.mark.parametrize(("folder", "name", "method"), [("format-1", "old", "fCRN"), ("format-2", "regions", "aCRN")])
def test_a_store_of_an_older_format_can_be_dropped_from(tmp_path, cli, folder, name, method):
    shutil.unpack_archive(packed := DATA / folder / f"{name}.zarr.zip", store := tmp_path / "old.zarr")
    assert "read-only" in cli("drop", packed, "--method", method, "--yes").err
    before = cli("metrics", store, "--format", "csv", "--threshold", 30).out.splitlines()
    assert cli("drop", store, "--method", method, "--yes").status == 0 and not verify(store)
    after = cli("metrics", store, "--format", "csv", "--threshold", 30).out.splitlines()
    assert after[1:] == [line for line in before[1:] if f",{method}," not in line] != before[1:]


@pytest.mark.slow
@pytest.mark.parametrize(("methods", "problem"), [(["Mine"], None), ([], ["first", "fit@1"])])
def test_a_kill_at_any_step_of_a_drop_leaves_a_store_that_opens(weeks, methods, problem):
    before = inherited(weeks)
    for _ in after_each_kill(weeks, lambda: drop(weeks, methods, problem)):
        xr.testing.assert_equal(inherited(weeks), before)
        if left := list(Store(weeks).earlier):
            drop(weeks, methods, left)
        xr.testing.assert_equal(inherited(weeks), before)
        assert len(chunks(weeks)) == 4


@pytest.mark.slow
def test_a_kill_while_a_problem_is_removed_leaves_the_others(weeks, run):
    run(weeks.with_name("first.toml"), weeks)
    before = values(weeks)
    for _ in after_each_kill(weeks, lambda: drop(weeks, problem=["fit@1", "fit@2"])):
        assert_same(weeks, before)
        assert not verify(weeks).runs
        if left := list(Store(weeks).earlier):
            drop(weeks, problem=left)
        assert len(chunks(weeks)) == 2
    assert not list(weeks.glob("problem-*"))


@pytest.mark.slow
def test_a_kill_at_any_step_of_a_redo_leaves_a_store_that_opens(weeks, run):
    before, baseline = inherited(weeks), of(weeks, "random", problem="first")
    edit(weeks.parent, 0.1)
    plans = make_plans(weeks.with_name("first.toml"))

    def redo():
        with opened(plans, weeks, Request(redo=["Mine"])):
            pass

    for _ in after_each_kill(weeks, redo):
        xr.testing.assert_equal(inherited(weeks), before)
        assert_same(of(weeks, "random", problem="first"), baseline)
    assert of(run(weeks.with_name("first.toml"), weeks), "mine.py:Mine").parameters.max() < 2.1
