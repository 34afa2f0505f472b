"""Merging stores: the result is the store that one sweep would have made, and the others stay as they were."""

import shutil

import numpy as np
import pytest
import xarray as xr
from counting import counting_sweep
from killing import after_each_kill
from support import DATA, assert_same, calls, snapshot, toy_sweep, values

import sweep
from sweep.fits.asking import questions_of_fit
from sweep.inference.questions import Subject
from sweep.store.format.loose import Loose
from sweep.store.problems import Store
from sweep.store.simulations import read_row
from sweep.store.upkeep.merge import merge
from sweep.store.upkeep.pack import pack
from sweep.store.upkeep.verify import verify

SURE, HEIR = "counts.py:Sure", "counts.py:Heir"
SCORED = {"repeats": 2, "metrics": {"score": "counts.py:worst"}}


@pytest.fixture
def made(tmp_path, run):
    """Run a sweep of the counts into the store of some name, and give its path."""

    def made(store, method, budget=20, only=None, **tables):
        run(counting_sweep(tmp_path, method, budget, **tables), tmp_path / store, problem=only)
        return tmp_path / store

    return made


@pytest.fixture(scope="module")
def pair(tmp_path_factory, client):
    """Two scored stores with a baseline in common, one of them packed."""
    folder = tmp_path_factory.mktemp("pair")
    for name, method in (("a", SURE), ("b", HEIR)):
        sweep.run(counting_sweep(folder, [method, "random"], 20, **SCORED), folder / name, client, progress=False)
    pack(folder / "b", folder / "b.zip")
    return folder / "a", folder / "b.zip"


def test_a_shared_run_counts_once_and_no_score_is_lost(pair, made, cli, tmp_path):
    before, both = {path: path.read_bytes() for path in pair[0].parent.rglob("*") if path.is_file()}, tmp_path / "both"
    result = cli("merge", *pair, "-o", both)
    assert result.out == f"{both}: 6 runs on 1 problem, of which 2 were in more than one store.\n" and not result.err
    assert before == {path: path.read_bytes() for path in pair[0].parent.rglob("*") if path.is_file()}
    whole = made("whole", [SURE, "random", HEIR], **SCORED)
    assert_same(both, whole)
    np.testing.assert_array_equal(xr.open_zarr(both).trajectory, xr.open_zarr(whole).trajectory)
    # Without the sweep file, the user's score can come only from the stored answers.
    assert sweep.report(both).tables["standings"].equals(sweep.report(whole).tables["standings"])
    assert len(sweep.report(both).tables["standings"]) == 3 and not verify(both)


@pytest.mark.slow
def test_the_longer_run_is_kept_whatever_the_chunks_and_goes_on(tmp_path, run):
    def swept(store, budget, method='"random"'):
        run(toy_sweep(tmp_path, f"method = {method}\nbudget = {budget}"), tmp_path / store)
        return tmp_path / store

    short, long = swept("short", 10, '["random", "CMA"]'), swept("long", 300)
    for name, stores in (("first", [short, long]), ("second", [long, short])):
        merge(stores, tmp_path / name)
        assert sorted(values(tmp_path / name).budgets.values) == ["10", "10,300"]
    before = len(calls(tmp_path))
    extended = swept("first", 310, '["random", "CMA"]')
    assert len(calls(tmp_path)) - before == 310
    assert_same(extended, swept("whole", 310, '["random", "CMA"]'))


@pytest.mark.slow
def test_a_sweep_that_was_split_is_whole_again(made, cli, tmp_path):
    problems = [{"name": f"until {day}", "target": {"until": day}} for day in (7, 9, 11)]
    a, b = (
        made(name, "random", only=only, problem=problems, reuse=False)
        for name, only in (("a", ["until 7", "until 11"]), ("b", "until 9"))
    )
    merge([b, a], both := tmp_path / "both")
    whole = made("whole", "random", problem=problems, reuse=False)
    assert cli("metrics", both, "--format", "csv").out == cli("metrics", whole, "--format", "csv").out
    assert "3 runs: 3 done" in cli("status", both).out


def test_references_follow_their_groups_to_new_numbers(made, cli, tmp_path):
    other = made("other", "random", name="other", target={"until": 5})
    for until in (7, 9, 11):
        weeks = made("weeks", HEIR, target={"until": until})
    assert cli("drop", weeks, "--problem", "fit@1", "--yes").status == 0
    merge([other, weeks], both := tmp_path / "both")
    assert [source.group for one in Store(both).current[1].records.values() for source in one.sources] == [
        "problem-2",
        "problem-3",
    ]
    assert sweep.export(both, 100, problem="fit").equals(sweep.export(weeks, 100)) and not verify(both)
    assert list(sweep.open(both)) == ["other", "fit"] and list(Store(both).earlier) == ["fit@2"]
    assert sweep.open(made("both", HEIR, 30, target={"until": 11})).inherited.item() == 40


@pytest.mark.slow
def test_an_answer_about_a_whole_problem_comes_along_while_it_holds(made, tmp_path):
    def is_answered(store):
        asked = questions_of_fit(Subject(Store(store).select("fit")[0]), 1, False)
        return all(subject.stored(question) for subject, questions in asked for question in questions)

    fit, other = made("fit", "random", 200), made("other", "random", name="other", target={"until": 5})
    sweep.report(fit)
    merge([other, fit], tmp_path / "beside")
    merge([fit, made("more", "random", 300)], tmp_path / "grown")
    assert is_answered(tmp_path / "beside") and not is_answered(tmp_path / "grown")
    assert not list((tmp_path / "grown").rglob("answer-*"))


def test_loose_simulations_come_along(pair, tmp_path):
    shutil.copytree(pair[0], tmp_path / "a")
    ledger = Store(tmp_path / "a").root
    run_id, one = ledger.manifest.runs[0].id, read_row(ledger, 0)[:1]
    Loose(ledger.files, ledger.manifest).add(run_id, {20: one})
    merge([pair[1], tmp_path / "a"], tmp_path / "both")
    merged = Store(tmp_path / "both").root
    found = Loose(merged.files, merged.manifest).read(run_id)
    assert found[20].seed == one.seed


def test_problems_with_the_same_data_and_other_names_stay_apart(made, tmp_path):
    merge([made(name, "random", problem=[{"name": name}]) for name in ("north", "south")], tmp_path / "both")
    assert list(sweep.open(tmp_path / "both")) == ["north", "south"]


def test_the_first_stores_thresholds_hold(made, tmp_path):
    stores = [
        made(name, method, name=name, metrics={"thresholds": [q]})
        for name, method, q in (("a", SURE, 3), ("b", HEIR, 4))
    ]
    summary, notes = merge(stores, tmp_path / "both")
    assert "2 runs on 1 problem" in summary and sweep.open(tmp_path / "both").thresholds == [3]
    assert notes == [f"The sweep files differ in thresholds, and that of {stores[0]} holds."]


@pytest.mark.slow
@pytest.mark.parametrize("repeats", [{"max": 12}, 3])
def test_a_race_can_be_joined_by_other_runs(made, tmp_path, repeats):
    metrics = {"thresholds": [3.5]}
    stores = (
        made("a", [SURE, "random"], repeats={"max": 12}, metrics=metrics),
        made("b", [HEIR, "CMA"], repeats=repeats, metrics=metrics),
    )
    for name, order in (("ab", stores), ("ba", stores[::-1])):
        merge(order, tmp_path / name)
        assert set(sweep.report(tmp_path / name).tables["standings"].method) == {SURE, HEIR, "random", "CMA"}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"target": {"until": 9}}, "they differ in the data"),
        ({"parameters": {"rate": [1, 11]}}, "they differ in the box"),
        ({"model": {"delay": 1e-6}}, "they differ in the model's options"),
    ],
)
def test_problems_that_share_a_name_and_differ_are_refused(pair, made, cli, tmp_path, change, message):
    result = cli("merge", pair[0], made("other", "random", **change), "-o", tmp_path / "both")
    assert result.status == 2 and f"the problem 'fit' is not the same in {pair[0]} and " in result.err
    assert message in result.err and not list(tmp_path.glob("both*"))


@pytest.mark.slow
def test_other_files_of_the_model_are_refused_until_a_run_has_checked_them(tmp_path, run):
    file = toy_sweep(tmp_path)
    run(file, tmp_path / "a")
    with (tmp_path / "toy_curve.py").open("a") as code:
        code.write("# A comment.\n")
    run(file, tmp_path / "b")
    with pytest.raises(sweep.InputError, match="differ in the model's files"):
        merge([tmp_path / "a", tmp_path / "b"], tmp_path / "both")
    run(file, tmp_path / "a")
    assert "1 run on 1 problem" in merge([tmp_path / "a", tmp_path / "b"], tmp_path / "both")[0]


@pytest.mark.parametrize(
    ("old", "new", "budget", "message"),
    [
        ("10**6", "10**5", 20, "other versions of the method"),
        ("10**6", "10**5", 30, "other versions"),
        ("= 0.9", "= 0.8", 20, "centre was 0.9 and 0.8"),
    ],
)
def test_runs_that_share_an_id_and_differ_are_refused_by_name(tmp_path, run, cli, old, new, budget, message):
    for store, code, size in (("a", old, 20), ("b", new, budget)):
        (tmp_path / "mine.py").write_text((DATA / "answers/counting.py").read_text().replace(old, code))
        runs = run(counting_sweep(tmp_path, ["mine.py:Sure", "random"], size), tmp_path / store)
    result = cli("merge", tmp_path / "a", tmp_path / "b", "-o", tmp_path / "both")
    assert result.status == 2 and "1 run with one id" in result.err and message in result.err
    assert f"{runs.run.values[0]}  mine.py:Sure, repeat 1, on fit" in result.err and not list(tmp_path.glob("both*"))


def test_damage_is_never_copied(pair, cli, tmp_path):
    shutil.copytree(pair[0], tmp_path / "a")
    shutil.copy(tmp_path / "a/seed/c.1.0", tmp_path / "a/seed/c.0.0")
    result = cli("merge", tmp_path / "a", pair[1], "-o", tmp_path / "both")
    assert result.status == 2 and "seed/c.0.0 does not hold" in result.err and not list(tmp_path.glob("both*"))


@pytest.mark.parametrize(
    ("output", "message"),
    [
        ("mine", "already exists"),
        ("both.zip", "`sweep pack`"),
        ("absent/both", "no such folder"),
        ("a/both", "inside a store"),
        ("notes", "is in the way"),
    ],
)
def test_nothing_is_overwritten(pair, cli, tmp_path, output, message):
    shutil.copytree(pair[0], tmp_path / "a")
    for name in ("mine", "notes.partial"):
        (tmp_path / name).mkdir()
        (tmp_path / name / "notes.txt").write_text("mine")
    before, result = snapshot(tmp_path), cli("merge", tmp_path / "a", pair[1], "-o", tmp_path / output)
    assert result.status == 2 and message in result.err and snapshot(tmp_path) == before


@pytest.mark.slow
def test_stores_of_every_format_merge(tmp_path, cli):
    shutil.unpack_archive(DATA / "format-3/folder.zip", tmp_path / "three")
    for number, stores in enumerate(
        [
            [DATA / "format-1/old.zarr.zip", DATA / "format-2/regions.zarr.zip"],
            [DATA / "format-1/dated.zarr.zip", tmp_path / "three"],
        ]
    ):
        merge(stores, both := tmp_path / f"both-{number}")
        assert not verify(both)
        for store, ledger in ((path, one) for path in stores for one in Store(path).current):
            assert sweep.export(both, 50, problem=ledger.problem).equals(
                sweep.export(store, 50, problem=ledger.problem)
            )


@pytest.mark.slow
def test_a_kill_at_any_step_leaves_no_part_of_a_store(pair, tmp_path):
    shutil.copytree(pair[0].parent, folder := tmp_path / "work")
    stores, before = [folder / "a", folder / "b.zip"], snapshot(folder)
    for _ in after_each_kill(folder, lambda: merge(stores, folder / "both")):
        assert not (folder / "both").exists() and before.items() <= snapshot(folder).items()
        assert "6 runs" in merge(stores, folder / "both")[0] and not (folder / "both.partial").exists()
    assert not verify(folder / "both")
