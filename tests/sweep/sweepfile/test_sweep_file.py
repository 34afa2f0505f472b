import codecs
import subprocess
import sys

import pytest
from support import FIVE, ROOT, make_plan, sir_sweep, toy_sweep

GRID = 'method = "aCRN"\nbudget = 300'


def ids(path):
    return [run.id for run in make_plan(path).runs]


def test_the_papers_5400_cells_are_1800_runs():
    plan = make_plan(ROOT / "sweeps/paper.toml")
    assert len({run.id for run in plan.runs}) == len(plan.runs) == 1800
    assert {run.budgets for run in plan.runs} == {(300, 500, 700)}


def test_an_id_depends_on_settings_alone(tmp_path):
    (first,) = ids(sir_sweep(tmp_path, GRID))
    assert first == "c6f389383b8940a7"  # Stores hold these ids for ever.
    assert ids(sir_sweep(tmp_path, 'budget = [500, 50]\nmethod = ["acrn", "ACRN"]\nbatch = 20\nreference = -2')) == [
        first
    ]
    wider = f"method = {FIVE[::-1]}\nbudget = 300\nbatch = [10, 20]\ndraws = ['aligned', 'stream']"
    assert first in ids(sir_sweep(tmp_path, wider, top="repeats = 3"))
    assert first not in ids(sir_sweep(tmp_path, GRID, top="seed = 2"))


def test_an_unused_key_multiplies_nothing(tmp_path):
    grid = 'method = ["aCRN", "fCRN", "random"]\nbudget = 300\nbatch = [10, 20]\nreference = [-2, "lowest"]'
    methods = [run.setting.method for run in make_plan(sir_sweep(tmp_path, grid)).runs]
    assert methods == ["aCRN"] * 4 + ["fCRN"] * 2 + ["random"]
    assert len(ids(sir_sweep(tmp_path, 'method = "random"\nbudget = 5\ngrid_size = [1, 2]'))) == 1


def test_repeated_grids_are_a_union(tmp_path):
    path = sir_sweep(tmp_path, GRID + '\n[[grid]]\nmethod = ["aCRN", "fHet"]\nbudget = 500')
    path.write_text(path.read_text().replace("\n[grid]", "\n[[grid]]"))
    assert [(run.setting.method, run.budgets) for run in make_plan(path).runs] == [
        ("aCRN", (300, 500)),
        ("fHet", (500,)),
    ]


@pytest.mark.parametrize(
    "save",
    [
        lambda text: codecs.BOM_UTF8 + text.encode(),
        lambda text: text.replace("\n", "\r\n").encode(),
        lambda text: text.replace("\n", "\r").encode(),
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: text.encode("utf-16-be"),
        lambda text: ("# Zürich\n" + text).encode("cp1252"),
        lambda text: text.replace("\nbudget", "\n\u00a0budget").encode(),
    ],
)
def test_a_file_as_people_save_it_gives_the_same_plan(tmp_path, save):
    path = sir_sweep(tmp_path, GRID)
    clean = make_plan(path).runs
    path.write_bytes(save(path.read_text()))
    assert make_plan(path).runs == clean


MANY = list(range(1, 102))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[model]", "repeat = 3\n[model]", "repeat: unknown key 'repeat'; did you mean 'repeats'?"),
        ("[model]", "repeats = 0\n[model]", "repeats: should be greater than or equal to 1 (got 0)"),
        ("[model]", "repeats = true\n[model]", "repeats: should be a valid integer"),
        ("[model]", "time_limit = 'soon'\n[model]", "time_limit: should be a positive number of seconds"),
        ("[model]", "repeats = 1000001\n[model]", "1,000,001 runs"),
        ("[metrics]", "[metric]", "did you mean 'metrics'?"),
        ("thresholds", "threshold", "metrics.threshold: unknown key 'threshold'; did you mean 'thresholds'?"),
        ("[20, 60]", "[]", "metrics.thresholds: is empty"),
        ("[20, 60]", "[20, nan]", "metrics.thresholds: should be a finite number"),
        ('"aCRN"', '"aCNR"', "grid.method: unknown method 'aCNR'; did you mean 'aCRN'?"),
        ('"aCRN"', "3", "grid.method: should be the name of a method"),
        ('"aCRN"', "aCRN", "not valid TOML: Invalid value (at line 9"),
        ("300", "300\nbach = 10", "grid.bach: unknown key 'bach'; did you mean 'batch'?"),
        ("300", "300\nbatch = []", "grid.batch: is an empty list"),
        ("300", "300\nbatch = [10, 0]", "grid.batch: should be greater than or equal to 1 (got 0)"),
        ("300", "300\nbatch = 2.5", "grid.batch: should be a valid integer"),
        ("300", "300\nreference = 'low'", "grid.reference: should be a valid number, or should be 'lowest'"),
        ("300", "300\nrepeats = 3", "grid.repeats: repeats and seed go at the top"),
        ("300", "300\nbeta = [0.1, 0.2]", "grid.beta: is a searched parameter"),
        ("300", "300\ndays = [101, 50]", "wrong length"),
        ("300", "[300, 49]", "budget 49 is below the initial design of 50"),
        ("300", "'300'", "grid.budget: should be a whole number"),
        ("300", "20000", "above this method's limit"),
        ("budget = 300", "", "grid.budget: is required"),
        ("300", f"300\nbatch = {MANY}\ngrid_size = {MANY}\nreplicates = {MANY}", "expands to 1,030,301 runs"),
        ('"sir"', '"sri"', "model.name: unknown model 'sri'; did you mean 'sir'?"),
        ('"sir"', '"sir"\ndraw = "aligned"', "model.draw: unknown option 'draw'; did you mean 'draws'?"),
        ('"sir"', '"sir"\ndraws = "both"', "model.draws: should be 'stream' or 'aligned'"),
        ('"sir"', '"sir"\ndays = 100', "wrong length: the model's trajectory has 100 steps"),
        ('"sir"', '"sir"\ndays = 120', "has 101 values, and the model's trajectory has 120"),
        ('name = "sir"', "", "model: needs exactly one of name, function and command"),
        ("[target]", "[parameters]\nbetta = [0, 1]\n[target]", "did you mean 'beta'?"),
        ("[target]", "[parameters]\nbeta = [1, 0]\n[target]", "parameters.beta: low must be below high"),
        ("[target]", "[parameters]\nbeta = {low = 0, high = 1, scale = 'log'}\n[target]", "needs a positive low"),
        ("[target]", "[parameters]\nbeta = {low = 0, hihg = 1}\n[target]", "did you mean 'high'?"),
        ('"main"', '"mian"', "unknown column 'mian'; did you mean 'main'?"),
        ('column = "main"', "", "target.column: is required"),
        ("sir-targets.csv", "nowhere.csv", "nowhere.csv: cannot read it"),
        ('file = "sir-targets.csv"', "parameters = {beta = 0.3}\nseed = 1", "target.parameters: gamma is missing"),
    ],
    ids=lambda value: value[:25],
)
def test_bad_input_names_its_place_and_makes_no_store(tmp_path, cli, old, new, message):
    path = sir_sweep(tmp_path, GRID)
    path.write_text(path.read_text().replace(old, new))
    result = cli("run", path)
    assert (result.status, result.out) == (2, "")
    assert message in result.err and str(path) in result.err
    assert not list(tmp_path.glob("*.zarr"))


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("toy.toml", "toy.py:", "tyo.py:", "model.function: no such file"),
        ("toy.toml", ":simulate", ":simulat", "did you mean 'simulate'?"),
        ("toy.toml", "height =", "hieght =", "did you mean 'height'?"),
        ("toy.toml", "control =", "# control =", "the model needs 'control'"),
        ("toy.toml", '"random"', '"toy.py:Path"', "is not a subclass of sweep.Method"),
        ("toy.py", "import os", "import oss", "importing toy.py, line 1 raised ModuleNotFoundError"),
        ("toy.py", "return curve(height, rate, seed)", "return None", "the model's output is None"),
        ("observed.csv", "5,1\n", "6,1\n", "row 7: the time 6 is past the end"),
    ],
)
def test_a_users_model_is_checked_before_any_worker_starts(tmp_path, cli, file, old, new, message):
    path = toy_sweep(tmp_path)
    (tmp_path / file).write_text((tmp_path / file).read_text().replace(old, new))
    result = cli("run", path)
    assert result.status == 2 and message in result.err
    assert not list(tmp_path.glob("*.zarr"))


def test_the_engine_and_the_plugins_keep_apart():
    def imported(statement):
        code = f"import sys; {statement}; print(*sys.modules)"
        return set(subprocess.check_output([sys.executable, "-Pc", code], text=True).split())

    assert not {"sweep.methods", "sweep.models"} & imported("import sweep.cli, sweep.api, sweep.driver.jobs.dispatch")
    assert not {"dask", "zarr", "xarray", "typer", "sweep.models"} & imported("import sweep.methods.comparators")
