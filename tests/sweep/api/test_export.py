import io

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import DATA, SMALL, calls, sir_sweep, toy_sweep
from sweep.models.sir import SIR

import sweep


@pytest.fixture(scope="module")
def store(tmp_path_factory, client):
    grid = f'method = ["aCRN", "fCRN", "random"]\nbudget = 80\n{SMALL}'
    file = sir_sweep(tmp_path_factory.mktemp("export"), grid, top="repeats = 3")
    sweep.run(file, client=client, progress=False)
    return file.with_suffix(".zarr")


def every_pair(store):
    """Each (parameters, seed) once, best first."""
    runs = sweep.open(store).compute(scheduler="sync").stack(pair=["run", "evaluation"]).transpose("pair", ...)
    runs = runs.isel(pair=runs.discrepancy.notnull()).sortby("discrepancy")
    _, first = np.unique(np.column_stack([runs.parameters, runs.seed]), axis=0, return_index=True)
    assert len(first) < runs.sizes["pair"]  # Paired runs share their initial design.
    return runs.isel(pair=np.sort(first))


def test_the_best_rows_are_the_closest_and_simulate_as_written(store, cli):
    table = pd.read_csv(
        io.StringIO(cli("export", store, "--best", 400).out),
        converters=dict.fromkeys(["beta", "gamma", "discrepancy"], float),
    )
    assert table.discrepancy.tolist() == every_pair(store).discrepancy.values[:400].tolist()
    model = SIR(SIR.Options())
    for _, row in table.iterrows():
        assert row.filter(like="output[").tolist() == model.simulate(row[["beta", "gamma"]], row.seed).tolist()


@pytest.mark.parametrize("resolution", [0.0, 12.0, 25.0])
def test_distinct_ones_agree_with_a_plain_loop(store, resolution):
    kept = []
    pairs = every_pair(store)
    for curve in pairs.trajectory.values[pairs.discrepancy < 60]:
        if all(np.sqrt(np.mean((curve - other) ** 2)) >= resolution for other in kept):
            kept.append(curve)
    found = sweep.export(store, distinct=True, threshold=60, resolution=resolution)
    assert len(kept) > 3 and np.array_equal(found.trajectory, kept)
    assert np.array_equal(
        sweep.export(store, 3, distinct=True, threshold=60, resolution=resolution).trajectory, kept[:3]
    )


def test_netcdf_and_long_csv_hold_the_same(store, cli, tmp_path):
    for name in ("best.nc", "best.csv"):
        assert cli("export", store, "--best", 5, "--method", "acrn", "--long", "-o", tmp_path / name).status == 0
    expected = sweep.export(store, 5, methods="aCRN")
    with xr.open_dataset(tmp_path / "best.nc") as saved:
        xr.testing.assert_equal(saved, expected)
    table = pd.read_csv(tmp_path / "best.csv")
    assert np.array_equal(table.pivot(index="rank", columns="time", values="output"), expected.trajectory)
    assert set(table.method) == {"aCRN"}


def test_nothing_below_the_threshold_is_an_empty_file_and_a_message(store, cli, tmp_path):
    result = cli("export", store, "--distinct", "--threshold", 0.001)
    assert result.status == 0 and len(result.out.splitlines()) == 1 and "No trajectory is below 0.001" in result.err
    assert cli("export", store, "--threshold", 0.001, "-o", tmp_path / "none.nc").status == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [(["--best", "0"], "1 or more"), (["--method", "aCNR"], "did you mean"), (["-o", "x.xlsx"], ".csv or .nc")],
)
def test_bad_options(store, cli, options, message):
    result = cli("export", store, *options)
    assert result.status == 2 and message in result.err


def test_a_store_of_an_installed_model_replays_by_itself(cli):
    result = cli("replay", DATA / "format-1/old.zarr.zip", "--all")
    assert (result.status, result.out) == (0, "Replayed 80 simulations: all match.\n")


@pytest.mark.slow
def test_replay_runs_the_model_and_shows_each_difference(tmp_path, cli, run):
    file, store = toy_sweep(tmp_path, top="repeats = 2"), tmp_path / "toy.zarr"
    run(file)
    result = cli("replay", store)
    assert result.status == 2 and f"--file {file}" in result.err and len(calls(tmp_path)) == 20
    assert cli("replay", store, "--file", file, "--count", 7).out == "Replayed 7 simulations: all match.\n"
    assert len(set((tmp_path / "replays.log").read_text().splitlines())) == 7

    curve = tmp_path / "toy_curve.py"
    curve.write_text(
        curve.read_text() + "\nold = curve\n"
        "def curve(height, rate, seed):\n    assert seed % 7\n    return old(height + (seed % 2), rate, seed)\n"
    )
    seeds = sweep.open(store).seed.values
    result = cli("replay", store, "--file", file, "--all")
    assert result.status == 1 and result.out.endswith(f": {((seeds % 2 == 1) | (seeds % 7 == 0)).sum()} differ.\n")
    assert result.out.count("fails (AssertionError") == (seeds % 7 == 0).sum() > 0
