"""Several problems in one sweep and one store."""

import io
import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr
from support import TARGETS, assert_same, sir_sweep, values

import sweep
from sweep.plan.planner import make_plans

THREE = """
repeats = 2
[model]
name = "sir"
[target]
file = "sir-targets.csv"
column = "main"
[grid]
method = ["random", "aFun"]
budget = 40
[metrics]
thresholds = [30, 60]

[[problem]]
name = "main"

[[problem]]
name = "fast/slow"
target = { column = "fast" }
metrics = { thresholds = [90] }

[[problem]]
name = "line"
model = { function = "line.py:simulate" }
parameters = { slope = [0, 2] }
target = { parameters = { slope = 1.0 }, seed = 1 }
"""
LINE = "def simulate(slope, seed):\n    return [slope * step + seed % 3 for step in range(5)]\n"


@pytest.fixture(scope="module")
def three(tmp_path_factory, client):
    folder = tmp_path_factory.mktemp("three")
    shutil.copy(TARGETS, folder)
    (folder / "line.py").write_text(LINE)
    (folder / "three.toml").write_text(THREE)
    return folder / "three.zarr", sweep.run(folder / "three.toml", client=client, progress=False)


@pytest.mark.slow
def test_each_problem_gets_what_it_would_get_alone(three, tmp_path, run):
    store, tree = three
    assert tree["line"].sizes["time"] == 5 and tree["main"].sizes["time"] == 101 and tree.attrs["missing"] == 0
    file = sir_sweep(tmp_path, 'method = ["random", "aFun"]\nbudget = 40', top="repeats = 2")
    file.write_text(file.read_text().replace('"main"', '"fast"'))
    assert_same(sweep.open(store, problem="fast/slow"), run(file))
    np.testing.assert_array_equal(sweep.open(tree, problem="line").target, [1, 2, 3, 4, 5])


@pytest.mark.slow
def test_metrics_keep_each_problem_to_its_own_thresholds(three, cli):
    store, tree = three
    rows = pd.read_csv(io.StringIO(cli("metrics", store, "--format", "csv").out))
    assert rows.groupby("problem").threshold.unique().map(list).to_dict() == {
        "main": [30, 60],
        "fast/slow": [90],
        "line": [30, 60],
    }
    fast = values(sweep.open(store, problem="fast/slow"))
    expected = dict(zip(fast.run.values, (fast.discrepancy < 90).mean("evaluation").values, strict=True))
    assert rows[rows.problem == "fast/slow"].set_index("run").proportion.to_dict() == pytest.approx(expected)
    for source in (store, tree):
        means = sweep.measure(source).proportion.compute().groupby("problem").mean().squeeze("budget")
        assert means.sel(problem="fast/slow", threshold=90) == pytest.approx(np.mean(list(expected.values())))
        assert means.sel(problem="main", threshold=90).isnull()
    assert cli("metrics", store).out.count("Problem ") == 3
    assert "Problem" not in cli("metrics", store, "--problem", "line").out


@pytest.mark.slow
def test_a_reader_of_one_problem_asks_which(three, cli):
    store, _ = three
    refused = cli("export", store)
    assert refused.status == 2 and "--problem" in refused.err and "'fast/slow'" in refused.err
    assert "did you mean 'line'" in cli("export", store, "--problem", "lime").err
    assert "slope" in cli("export", store, "--problem", "line").out
    assert "all match" in cli("replay", store, "--file", store.with_suffix(".toml"), "--count", 6).out
    assert "12 runs: 12 done" in cli("status", store).out


def test_a_report_spans_the_problems(three):
    store, _ = three
    standings = sweep.report(store).tables["standings"]
    assert standings.problem.unique().tolist() == ["main", "fast/slow", "line"]
    alone = sweep.report(store, problem="line").tables["standings"]
    assert standings[standings.problem == "line"].score.tolist() == alone.score.tolist()


def test_an_opened_store_stands_for_the_runs_that_it_holds(three):
    runs = sweep.open(three[0], problem="main")
    chosen = runs.sel(run=runs.method == "random")
    assert set(sweep.export(chosen).method.values) == {"random"}
    assert sweep.export(chosen, 1).discrepancy.item() == chosen.discrepancy.min().compute().item()
    assert sweep.report(chosen).tables["standings"].method.tolist() == ["random"]
    with pytest.raises(sweep.InputError, match="names no store"):
        sweep.export(xr.Dataset())


def test_plain_xarray_reads_every_problem_packed_or_not(three, tmp_path, cli):
    store, _ = three
    assert (
        cli("pack", store, "-o", tmp_path / "packed.zip").status == cli("verify", tmp_path / "packed.zip").status == 0
    )
    ours = values(sweep.open(tmp_path / "packed.zip", problem="line"))
    assert '"line": "problem-3"' in xr.open_zarr(store).current_problems
    with zarr.storage.ZipStore(tmp_path / "packed.zip") as packed:
        for plain in (xr.open_zarr(store / "problem-3"), xr.open_zarr(packed, group="problem-3", consolidated=False)):
            np.testing.assert_array_equal(plain.sortby("run").trajectory, ours.trajectory)


@pytest.mark.slow
def test_damage_in_any_problem_is_found_and_mended(three, tmp_path, cli, cli_run):
    shutil.copytree(three[0].parent, tmp_path, dirs_exist_ok=True)
    store = tmp_path / "three.zarr"
    (store / "problem-2/seed/c.0.0").write_bytes(b"bad")
    (store / "ledger/current.json").write_bytes(b"bad")
    found = cli("verify", store)
    assert found.status == 1 and "problem-2/seed/c.0.0" in found.out and "current.json" in found.out
    assert "1 to do" in cli_run(tmp_path / "three.toml").err and cli("verify", store).status == 0
    assert_same(sweep.open(store, problem="fast/slow"), sweep.open(three[0], problem="fast/slow"))


@pytest.mark.slow
def test_naming_a_problem_keeps_its_runs(tmp_path, cli_run):
    file = sir_sweep(tmp_path, 'method = "random"\nbudget = 10', top="repeats = 2")
    cli_run(file)
    file.write_text(f'{file.read_text()}[[problem]]\nname = "a"\ntarget = {{column = "fast"}}\n[[problem]]\nname = "b"')
    assert "2 runs, 0 to do" in cli_run(file, "--problem", "b").err
    assert "4 runs on 2 problems, 2 to do" in cli_run(file).err


def test_a_swept_option_of_the_model_makes_problems_and_is_never_recommended(tmp_path, run, cli):
    file = sir_sweep(tmp_path, 'method = ["random", "aFun"]\nbudget = 40\ninfected = [20, 400]', top="repeats = 2")
    runs, store = run(file), tmp_path / "study.zarr"
    assert set(zip(runs.infected.values, runs.problem.values, strict=True)) == {
        (20, "infected=20"),
        (400, "infected=400"),
    }
    assert sweep.open(store, problem="infected=400").infected.values.tolist() == [400] * 4
    report = sweep.report(store)
    standings = report.tables["standings"]
    assert len(standings) == 4 and not standings.best_settings.any() and "with infected" not in report.answer
    assert report.figure("proportion").axes and set(report.tables["settings"].problem) == set(runs.problem.values)
    assert set(pd.read_csv(io.StringIO(cli("export", store, "--problem", "infected=400").out)).infected) == {400}


def plans_of(folder, tables, top='[target]\nfile = "regions.csv"\ncolumn = "cases"'):
    rows = "".join(f"2024-01-0{day},{region},{day}\n" for region in ("north", "south") for day in range(1, 6))
    (folder / "regions.csv").write_text(f"date,region,cases\n{rows}")
    (folder / "line.py").write_text(LINE)
    model = '[model]\nfunction = "line.py:simulate"\n[parameters]\nslope = [0, 2]'
    (folder / "many.toml").write_text(f"budget = 40\n{model}\n{top}\n{tables}")
    return {plan.file.problem: plan.file.content.target for plan in make_plans(folder / "many.toml")}


def test_a_line_makes_a_problem_of_each_region_or_date(tmp_path):
    assert {k: v.where for k, v in plans_of(tmp_path, '[[problem]]\neach = "region"').items()} == {
        "north": {"region": "north"},
        "south": {"region": "south"},
    }
    both = plans_of(tmp_path, '[[problem]]\neach = { where = "region", until = [2024-01-03, 2024-01-04] }')
    assert len(both) == 4 and str(both["south, 2024-01-03"].until) == "2024-01-03"


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ("[[problem]]\ntarget = {}", r"problem\[1\].name: is required"),
        ('[[problem]]\nname = "a"\n[[problem]]\nname = "a"', "2 problems are named 'a'"),
        ('[[problem]]\nname = "a"\nmetric = {}', "did you mean 'metrics'"),
        ('[[problem]]\nname = "a"\nparameters = { slope = [2, 1] }', "problem 'a': parameters.slope: low must be"),
        ("[[problem]]\neach = { untill = [1] }", "did you mean 'until'"),
        ("[[problem]]\neach = { until = [] }", "makes 0 problems"),
        ('[[problem]]\neach = "regoin"', "did you mean 'region'"),
        ('[[problem]]\nname = "a@1"', "stands for an earlier version"),
        ('[grid]\nx = [1, 2]\n[[problem]]\nname = "a"\nmodel = { x = 3 }', "the grid gives it too"),
    ],
)
def test_a_bad_problem_is_named(tmp_path, tables, message):
    with pytest.raises(sweep.InputError, match=message):
        plans_of(tmp_path, tables)
