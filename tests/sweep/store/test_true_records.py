"""What is stored says what really happened: labels, versions, whole trajectories, and failures that are redone."""

import errno
import itertools
import os
import stat
import warnings
from dataclasses import replace

import netCDF4
import numpy as np
import pytest
import xarray as xr
from support import assert_same, calls, sir_sweep, toy_sweep, values

import sweep
from sweep.driver.opening import opened
from sweep.driver.request import Request
from sweep.plan.planner import make_plans
from sweep.store.writer import Update

STEPPER = """
import sweep

class Stepper(sweep.Method):
    revision = 1

    class Options(sweep.Options):
        at: float = 0.1

    def ask(self, rng):
        return sweep.Batch([[self.options.at] * 2], [rng.integers(2, 99)])
"""


def test_a_run_keeps_the_values_that_it_ran_with(tmp_path, run):
    def at_of(grid, default):
        # The code stays the same, or its runs could not be extended.
        (tmp_path / "stepper.py").write_text(STEPPER.replace("0.1", "float(open('default.txt').read())"))
        (tmp_path / "default.txt").write_text(default)
        runs = values(run(toy_sweep(tmp_path, f'method = "stepper.py:Stepper"\n{grid}'))).sortby("at")
        heights = runs.parameters.sel(parameter="height")
        assert ((heights == 10 * runs["at"]) | heights.isnull()).all()
        return dict(zip(runs["at"].values.tolist(), runs.evaluations.values.tolist(), strict=True))

    assert at_of("budget = 3\nat = [0.1, 0.5]", "0.1") == {0.1: 3, 0.5: 3}
    assert at_of("budget = 3\nat = [0.5, 0.9]", "0.9") == {0.1: 3, 0.5: 3, 0.9: 3}
    assert at_of("budget = 5\nat = [0.1, 0.9]", "0.9") == {0.1: 5, 0.5: 3, 0.9: 5}
    assert at_of("budget = 5", "0.5") == {0.1: 5, 0.5: 5, 0.9: 5}
    assert len(calls(tmp_path)) == 15


@pytest.mark.slow
def test_runs_of_two_revisions_are_called_a_mixture(tmp_path, run, cli):
    store, grid = tmp_path / "toy.zarr", 'method = "stepper.py:Stepper"\nbudget = 3'
    (tmp_path / "stepper.py").write_text(STEPPER)
    run(toy_sweep(tmp_path, grid, top="repeats = 2"))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        sweep.measure(store)
    (tmp_path / "stepper.py").write_text(STEPPER.replace("revision = 1", "revision = 2\n    libraries = ('numpy',)"))
    run(toy_sweep(tmp_path, grid, top="repeats = 3"))
    with pytest.warns(RuntimeWarning, match=f"2 runs of revision 1.*1 run of revision 2, numpy {np.__version__}"):
        assert len(set(sweep.measure(store)["method version"].values)) == 2
    assert "are a mixture" in cli("metrics", store).err and "are a mixture" in cli("status", store).out
    assert "are a mixture" in " ".join(sweep.report(store).warnings)


def own(folder, body, target="[target]\nfile = 'seen.csv'", top="budget = 150"):
    (folder / "own.py").write_text(f"import os\nimport numpy as np\ndef simulate(x, seed):\n    {body}\n")
    (folder / "seen.csv").write_text("day,cases\n0,1\n1,2\n")
    model = "[model]\nfunction = 'own.py:simulate'\n[parameters]\nx = [0, 1]"
    (folder / "own.toml").write_text(f"{top}\n{model}\n{target}\n[grid]\nmethod = 'random'\n")
    return folder / "own.toml"


@pytest.mark.slow
def test_a_trajectory_longer_than_the_trial_is_stored_whole(tmp_path, run, cli):
    body = "return {'a': x + np.arange(2 + int(20 * x**3)), 'cases': np.ones(2 + int(20 * x**3))}"
    run(own(tmp_path, body, top="budget = 3\nrepeats = 2"))
    store, file = tmp_path / "own.zarr", own(tmp_path, body, top="budget = 150\nrepeats = 2")
    runs = values(run(file))
    x = runs.parameters.values[..., 0, None]
    expected = np.where(np.arange(21) < 2 + (20 * x**3).astype(int), x + np.arange(21), np.nan)
    np.testing.assert_array_equal(runs.trajectory.sel(output="a"), expected)
    np.testing.assert_array_equal(xr.open_zarr(store).sortby("run").trajectory.sel(output="a"), expected)
    assert cli("pack", store).status == cli("verify", store).status == 0
    assert_same(tmp_path / "own.zarr.zip", runs)
    assert "all match" in cli("replay", store, "--all", "--file", file).out


def test_an_objective_is_never_taken_from_a_cut_series(tmp_path, run, cli):
    body = "return {name: np.arange(3 + (x > 0.6)) for name in 'ab'}"
    runs = values(run(own(tmp_path, body, "[target]\nminimise = ['a', 'b']", "budget = 20")))
    np.testing.assert_array_equal(np.isinf(runs.discrepancy), runs.parameters[..., 0] > 0.6)
    assert "4 steps, and 3 in its trial" in cli("status", tmp_path / "own.zarr").out


OUTAGE = """if os.path.exists('down') and x > 0.7 or x < 0.05:
        raise OSError('no licence')
    open('calls.log', 'a').write(f'{x}\\n')
    return [x] * (2 + (x > 0.9))"""


@pytest.mark.slow
def test_failed_simulations_are_redone_in_their_places(tmp_path, run, cli_run):
    file = own(tmp_path, OUTAGE)
    calm = values(run(file, tmp_path / "calm.zarr"))
    (tmp_path / "down").touch()
    assert "--redo-failed" in cli_run(file).err
    (tmp_path / "down").unlink()
    (tmp_path / "calls.log").unlink()
    assert "0 to do" in cli_run(file).err
    (tmp_path / "own.py").write_text((tmp_path / "own.py").read_text() + "# The wrapper was mended.\n")
    assert cli_run(file, "--redo-failed").status == 0
    assert_same(tmp_path / "own.zarr", calm)
    again = [float(x) for x in calls(tmp_path) if float(x) > 0.7]
    assert sorted(again) == sorted(calm.parameters.values[calm.parameters.values > 0.7])


@pytest.mark.slow
def test_a_kill_while_failures_are_replaced_damages_nothing(tmp_path, run, cli, monkeypatch):
    (tmp_path / "down").touch()
    file, store, rename = own(tmp_path, OUTAGE, top="budget = 3"), tmp_path / "own.zarr", os.replace
    run(file)  # So that the longer run has several chunks.
    before, plans = values(run(own(tmp_path, OUTAGE))), make_plans(file)
    for fatal in itertools.count():
        with opened(plans, store, Request()) as (_, (writer,)), monkeypatch.context() as patch:
            stored, renames = writer.stored(plans[0].runs[0]), itertools.count()
            failed = np.isinf(stored.discrepancy)
            mended = replace(stored, discrepancy=np.where(failed, 7.0, stored.discrepancy))
            patch.setattr(os, "replace", lambda *paths, n=renames, at=fatal: 1 / (next(n) - at) and rename(*paths))
            try:
                writer.commit([Update(plans[0].runs[0], mended, redone=frozenset(np.flatnonzero(failed).tolist()))])
                break
            except ZeroDivisionError:
                pass
        assert_same(store, before)
    assert fatal == 10 and (values(store).discrepancy == 7).sum() == np.isinf(before.discrepancy).sum() > 0
    assert cli("verify", store).status == 0


@pytest.mark.parametrize(
    ("body", "repeats"),
    [("return np.random.random(2)", False), ("return [x, seed % 7]", True)],
    ids=["ignored", "used"],
)
def test_a_seed_that_does_not_repeat_is_noticed(tmp_path, cli, cli_run, body, repeats):
    results = cli_run(own(tmp_path, body, top="budget = 5")), cli("export", tmp_path / "own.zarr")
    assert [result.status for result in results] == [0, 0]
    assert ["do not reproduce" not in result.err for result in results] == [repeats] * 2


@pytest.mark.slow
def test_what_a_model_prints_goes_to_a_log(tmp_path, cli):
    body = "print('chatter', x); os.write(2, b'from C'); return [x, x]"
    result = cli("run", own(tmp_path, body, top="budget = 9"), "--workers", 1, "--no-report")
    log = (tmp_path / "own.logs/model.log").read_text()
    assert log.count("chatter") == log.count("from C") == 9
    assert "model.log" in result.err and "chatter" not in result.err + result.out and "from C" not in result.err


@pytest.mark.slow
def test_an_export_with_no_matches_is_a_netcdf_file(tmp_path, run, cli):
    run(sir_sweep(tmp_path, 'method = "random"\nbudget = 5'))
    for threshold, count in ((1e-9, 0), (1e9, 5)):
        assert cli("export", tmp_path / "study.zarr", "--threshold", threshold, "-o", tmp_path / "m.nc").status == 0
        with netCDF4.Dataset(tmp_path / "m.nc") as file:
            assert file["trajectory"].shape == (count, 101) and file["target"][:].sum() > 0


@pytest.mark.parametrize(("number", "goes_on"), [(errno.EINVAL, True), (524, True), (errno.EIO, False)])
def test_a_file_system_that_cannot_sync_folders_is_no_obstacle(tmp_path, cli_run, monkeypatch, number, goes_on):
    def fsync(descriptor):
        if stat.S_ISDIR(os.fstat(descriptor).st_mode):
            raise OSError(number, "refused")

    monkeypatch.setattr(os, "fsync", fsync)
    assert cli_run(sir_sweep(tmp_path, 'method = "random"\nbudget = 5')).status == (0 if goes_on else 1)
