"""Whole sweeps on real workers."""

import os
import subprocess
import sys

import numpy as np
import pytest
from support import FIVE, SMALL, assert_same, calls, command, sir_sweep, snapshot, toy_sweep, values

import sweep
from sweep.plugins import load_class
from sweep.store.format.ledger import read_ledger

ALL = [*FIVE, "random"]


@pytest.mark.slow
def test_values_do_not_depend_on_workers_order_process_or_checkpoints(tmp_path, run):
    def file(methods, top=""):
        return sir_sweep(tmp_path, f"method = {methods}\nbudget = 120\n{SMALL}", top=f"repeats = 2\n{top}")

    on_two = run(file(ALL), tmp_path / "two.zarr")
    words = command("run", file(ALL[::-1], "checkpoint = 0.001"), "--workers", 1)
    done = subprocess.run(words, capture_output=True, text=True, env=os.environ | {"PYTHONHASHSEED": "7"})
    assert done.returncode == 0, done.stderr
    assert_same(on_two, tmp_path / "study.zarr")
    assert all(name in done.stdout for name in ALL) and "12/12 runs" in done.stderr and "\x1b" not in done.stderr


def test_stored_trajectories_replay_from_their_parameters_and_seeds(tmp_path, run):
    runs = values(run(sir_sweep(tmp_path, f"method = {ALL}\nbudget = 30\n{SMALL}\ndraws = ['stream', 'aligned']")))
    assert runs.trajectory.dims == ("run", "evaluation", "time") and runs.trajectory.shape == (12, 30, 101)
    sir = load_class("model", "sir", tmp_path)
    for _, one in runs.groupby("run"):
        model = sir(sir.Options(draws=one.draws.item()))
        for (beta, gamma), seed, stored in zip(
            one.parameters.values[0], one.seed.values[0], one.trajectory.values[0], strict=True
        ):
            assert 0.2 <= beta <= 0.5 and 0.1 <= gamma <= 0.4
            np.testing.assert_array_equal(model.simulate({"beta": beta, "gamma": gamma}, seed), stored)
    np.testing.assert_allclose(runs.discrepancy, np.sqrt(((runs.trajectory - runs.target) ** 2).mean("time")))


@pytest.mark.slow
def test_growing_a_sweep_pays_only_for_what_is_new(tmp_path, run):
    def file(methods, budget, repeats, batch="5"):
        grid = f"method = {methods}\nbudget = {budget}\n{SMALL}".replace("batch = 5", f"batch = {batch}")
        return toy_sweep(tmp_path, grid, top=f"repeats = {repeats}")

    methods = ["aCRN", "walker.py:Walker"]
    for _ in range(2):  # The second drops the journal's lines for checkpoints.
        run(file(methods, 18, 1))  # Both budgets end in the middle of a batch.
    assert len(calls(tmp_path)) == 2 * 18
    before = snapshot(tmp_path / "toy.zarr")
    run(file(methods, 18, 1))
    assert len(calls(tmp_path)) == 2 * 18 and snapshot(tmp_path / "toy.zarr") == before

    larger = file(["fHet", *methods], [18, 150], 2, "[3, 5]")
    grown = run(larger)
    assert len(calls(tmp_path)) == 10 * 150
    assert_same(grown, run(larger, tmp_path / "at-once.zarr"))


def test_narrowing_a_sweep_loses_nothing(tmp_path, run, cli):
    wide = values(run(toy_sweep(tmp_path, 'method = "random"\nbudget = 20', top="repeats = 3")))
    narrow = run(toy_sweep(tmp_path, 'method = "random"\nbudget = 5'))
    np.testing.assert_array_equal(values(narrow).trajectory, wide.trajectory)
    assert "keeps 2 runs that the latest sweep file does not ask for" in cli("status", tmp_path / "toy.zarr").out


@pytest.mark.slow
def test_another_seed_is_told_apart(tmp_path, run):
    run(toy_sweep(tmp_path))
    assert run(toy_sweep(tmp_path, top="seed = 9")).sweep_seed.values.tolist() == [1, 9]


def test_a_method_that_runs_dry_says_so_and_is_done(tmp_path, cli_run):
    file = toy_sweep(tmp_path, 'method = "walker.py:Walker"\nbudget = 100\nsteps = [0, 2]')
    result = cli_run(file)
    assert result.status == 0 and "2 runs ended early with no candidate left" in result.err
    assert "0 to do" in cli_run(file).err
    shares = sweep.measure(tmp_path / "toy.zarr", [1e9]).proportion
    assert shares.values.ravel().tolist() == [0, 0.08]


@pytest.mark.parametrize("model", ['"sir"\ndraws = "aligned"', '"agents"'])
def test_a_store_for_another_model_is_left_alone(tmp_path, run, cli_run, model):
    file = sir_sweep(tmp_path, 'method = "random"\nbudget = 5')
    run(file)
    before = snapshot(tmp_path / "study.zarr")
    file.write_text(file.read_text().replace('"sir"', model))
    result = cli_run(file)
    assert result.status == 2 and "made for another model" in result.err
    assert snapshot(tmp_path / "study.zarr") == before


@pytest.mark.slow
def test_an_edited_model_is_judged_by_what_it_gives(tmp_path, run):
    file, helper = toy_sweep(tmp_path), tmp_path / "toy_curve.py"
    run(file)
    helper.write_text(helper.read_text() + "# a comment\n")
    assert run(file).sizes["run"] == 1
    helper.write_text(helper.read_text().replace("/ 10", "/ 100"))
    with pytest.raises(sweep.InputError, match="another model: the model's files have changed"):
        run(file)


OWN = """
[model]
{model}
[parameters]
level = [1, 2]
[target]
{target}
[grid]
method = "random"
budget = 4
{grid}
"""


@pytest.mark.slow
def test_named_series_give_an_output_dimension(tmp_path, run):
    (tmp_path / "models.py").write_text(
        "import pandas as pd\n"
        "def simulate(level, seed, json=1):\n"
        "    print('chatter')\n"
        "    return pd.DataFrame({'day': [0, 1], 'ward': [level, json], 'icu': [0, 0], 'deaths': [1, level]})\n"
    )
    (tmp_path / "seen.csv").write_text("day,in bed,dead\n0,1,\n1,2,3\n")
    target = 'file = "seen.csv"\ncolumns = { ward = "in bed", deaths = "dead" }'
    (tmp_path / "own.toml").write_text(
        OWN.format(model='function = "models.py:simulate"', target=target, grid="json = [1, 5]")
    )
    runs = run(tmp_path / "own.toml").compute()
    assert runs.output.values.tolist() == ["ward", "icu", "deaths"]
    level = runs.parameters.sel(parameter="level")
    np.testing.assert_allclose(
        runs.discrepancy, np.sqrt(((level - 1) ** 2 + (runs.json - 2) ** 2 + (level - 3) ** 2) / 3)
    )
    assert sweep.measure(runs, [100], resolution=0).distinct.values.ravel().tolist() == [1, 1]


@pytest.mark.slow
def test_a_command_gets_exact_values_and_text_stays_text(tmp_path, run):
    (tmp_path / "my model.sh").write_text(
        'printf %s "$3" > "$(dirname "$0")/label"; echo day,cases; echo "0,$1"; echo "1,$2"\n'
    )
    label = "a b; $(touch hacked) {level}"
    model = f'command = ["sh", "my model.sh", "{{level}}", "{{seed}}", "{{label}}"]\nlabel = "{label}"'
    (tmp_path / "own.toml").write_text(OWN.format(model=model, target="parameters = {level = 1.5}\nseed = 3", grid=""))
    runs = run(tmp_path / "own.toml").compute()
    assert runs.target.values.tolist() == [1.5, 3]
    np.testing.assert_array_equal(runs.trajectory[0], np.column_stack([runs.parameters[0], runs.seed[0]]))
    assert (tmp_path / "label").read_text() == label and not (tmp_path / "hacked").exists()


def test_a_command_edited_during_a_sweep_is_not_mixed_in(tmp_path, run):
    (tmp_path / "model.sh").write_text('echo "$1"; [ "$2" = 3 ] || echo "# edited" >> "$0"\n')
    model = 'command = ["sh", "model.sh", "{level}", "{seed}"]'
    (tmp_path / "own.toml").write_text(OWN.format(model=model, target="parameters = {level = 1.5}\nseed = 3", grid=""))
    with pytest.raises(sweep.SweepError, match="changed while the sweep was going"):
        run(tmp_path / "own.toml")
    assert sweep.open(tmp_path / "own.zarr").sizes["run"] == 0


@pytest.mark.slow
def test_a_run_has_one_thread_and_records_its_code(tmp_path, run):
    (tmp_path / "threads.py").write_text(
        "import numba, scipy.linalg, threadpoolctl\n"
        "def simulate(level, seed):\n"
        "    return [numba.get_num_threads(), max(p['num_threads'] for p in threadpoolctl.threadpool_info())]\n"
    )
    (tmp_path / "seen.csv").write_text("1\n1\n")
    (tmp_path / "own.toml").write_text(
        OWN.format(model='function = "threads.py:simulate"', target='file = "seen.csv"', grid="")
    )
    assert (run(tmp_path / "own.toml").trajectory == 1).all()
    (record,) = read_ledger(tmp_path / "own.zarr").records.values()
    assert f"trajsweep {sweep.__version__}" in record.versions[0] and f"numpy {np.__version__}" in record.versions[0]


@pytest.mark.slow
def test_a_script_needs_no_main_guard(tmp_path):
    file = toy_sweep(tmp_path, top="repeats = 2")
    (tmp_path / "script.py").write_text(
        f"import sweep\nprint('started')\nprint(sweep.run({str(file)!r}).sizes['run'])\n"
    )
    done = subprocess.run([sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True)
    assert (done.stdout, done.returncode) == ("started\n2\n", 0), done.stderr


@pytest.mark.slow
def test_parameters_may_be_integer_or_fixed(tmp_path, run):
    (tmp_path / "m.py").write_text(
        "def f(n, k, size, seed):\n    assert type(n) is type(k) is type(size) is int\n    return [n, k, size]\n"
    )
    file = tmp_path / "m.toml"
    file.write_text(
        "[model]\nfunction = 'm.py:f'\n[parameters]\nn = {low = -1, high = 2, integer = true}\nsize = 7\n"
        "k = {low = 1, high = 99, integer = true, scale = 'log'}\n[target]\nparameters = {n = 1, k = 5}\nseed = 1\n"
        "[grid]\nmethod = 'random'\nbudget = 2000\n"
    )
    one = values(run(file)).squeeze("run")
    n, k, size = one.trajectory.values.T
    np.testing.assert_array_equal(one.parameters.sel(parameter=["n", "k"]).T, [n, k])
    np.testing.assert_allclose([(n == i).mean() for i in (-1, 0, 1, 2)], 0.25, atol=0.04)
    assert (size == 7).all() and abs((k < 10).mean() - 0.5) < 0.04 and k.min() == 1 and 90 < k.max() <= 99
    file.write_text(file.read_text().replace("size = 7", "size = 8"))
    with pytest.raises(sweep.InputError, match="it fixes size at 7"):
        run(file)
