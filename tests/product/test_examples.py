"""The ready sweep files, as a new user would run them."""

import io
import re
import runpy
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import SHARED, require, values
from sweep.models.seir import SEIR

import sweep
from sweep.cli.catalogue import ready_files
from sweep.plan.planner import make_plans


@pytest.fixture
def ready(tmp_path, cli, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def write(name, **changes):
        assert cli("init", name).status == 0
        file = tmp_path / f"{name}.toml"
        for key, value in changes.items():
            file.write_text(re.sub(rf"(?m)^{key} = .*", f"{key} = {value}", file.read_text()))
        return file

    return write


@pytest.mark.parametrize(("name", "change"), [("seir", "contact=0.2"), ("agents", "chance=0")])
@pytest.mark.slow
def test_a_forecast_keeps_the_past_and_changes_the_future(ready, run, cli, name, change):
    run(ready(name, repeats=1, budget=80))
    words = "--days", 40, "--best", 5, "--set", change, "-o", "f.nc", "--plot", "f.png"
    assert cli("forecast", f"{name}.zarr", *words).status == 0
    found, stored = xr.load_dataset("f.nc"), sweep.export(f"{name}.zarr", 5)
    assert found.sizes["time"] == 140 and found.attrs["forecast_from"] == 100
    for curves in (found.trajectory, found.unchanged):
        np.testing.assert_array_equal(curves[:, :100], stored.trajectory)
    assert found.trajectory[:, 100:, 0].sum() < found.unchanged[:, 100:, 0].sum()
    if name == "seir":
        best = dict(zip(found.parameter.values, found.parameters.values[0], strict=True))
        longer = SEIR(SEIR.Options(days=140)).simulate(best, int(found.seed[0]))
        np.testing.assert_array_equal(found.unchanged[0].sel(output="deaths"), longer["deaths"])
    assert "unknown parameter" in cli("forecast", f"{name}.zarr", "--set", "luck=1").err


@pytest.mark.slow
def test_a_program_against_weekly_totals(ready, run, cli):
    assert values(run(ready("program", budget=100))).discrepancy.min() < 15
    assert cli("replay", "program.zarr", "--file", "program.toml", "--count", 5).status == 0
    assert "cannot be run on" in cli("forecast", "program.zarr", "--file", "program.toml").err


@pytest.mark.slow
def test_r_with_a_template_and_cases_by_age(ready, run, tmp_path):
    require(shutil.which("Rscript"), "needs R")
    runs = values(run(ready("r", budget="4\n[grid]\nmethod = 'random'"))).squeeze("run")
    assert runs.output.values.tolist() == ["cases[children]", "cases[adults]"]
    first, second, recovery = runs.parameters.sel(parameter=["spread[0]", "spread[1]", "recovery"]).values[3].tolist()
    settings = f"spread <- c({first}, {second}); recovery <- {recovery}; seed <- {int(runs.seed[3])}"
    (tmp_path / "by-hand.R").write_text(settings)
    by_hand = pd.read_csv(io.BytesIO(subprocess.check_output(["Rscript", "outbreak.R", "by-hand.R"])))
    np.testing.assert_array_equal(runs.trajectory[3], by_hand.cases.values.reshape(60, 2))


@pytest.mark.slow
def test_eon_is_read_at_the_days_of_the_data(ready, run):
    runs = values(run(ready("eon", budget=100))).squeeze("run")
    model = runpy.run_path("eon_model.py")
    assert np.isfinite(runs.discrepancy).all() and runs.discrepancy.min() < 12
    for point, seed, stored in zip(runs.parameters.values, runs.seed.values, runs.trajectory, strict=True):
        named = dict(zip(runs.parameter.values, point, strict=True))
        events = model["simulate"](**named, seed=seed)
        assert model["can_spread"](**named)
        by_eon = sys.modules["EoN"].subsample(runs.time.values, events["time"], events["infected"])
        np.testing.assert_array_equal(stored.sel(output="infected"), by_eon)


@pytest.mark.slow
def test_starsim(ready, cli):
    result = cli("check", ready("starsim"))
    assert result.status == 0 and "ok    other seed" in result.out, result.out + result.err


@pytest.mark.skipif(not (SHARED / "chicago-deaths.csv").exists(), reason="needs the City of Chicago's data")
@pytest.mark.slow
def test_chicagos_files_are_read_as_they_are(ready, run):
    file = ready("chicago", repeats=1, budget=200, method='"fHet"')
    shutil.copytree(SHARED, "data", ignore=lambda _, names: [name for name in names if "chicago" not in name])
    runs = values(run(file)).squeeze("run").sel(output=["hospital", "deaths"])
    assert runs.target.count("time").values.tolist() == [72, 72]
    assert runs.target.swap_dims(time="date").sel(date="2020-04-05", output="hospital") == 924
    errors = abs(runs.trajectory - runs.target) / runs.target
    np.testing.assert_allclose(runs.discrepancy, errors.sum(["time", "output"]))


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name, path in ready_files().items() if path.parent.name != "clusters"])
def test_what_init_says_to_run_next_runs(tmp_path, monkeypatch, cli, cli_run, name):
    monkeypatch.chdir(tmp_path)
    file = cli("init", name).err.split("Next: sweep run ")[1].strip()
    require(name not in ("r", "r-alive") or shutil.which("Rscript"), "needs R")
    smaller = dict.fromkeys(["starsim", "r"], ("budget = 200", "budget = 10"))
    smaller["emulate"] = "budget = 60_000", "budget = 600"
    text = (
        (tmp_path / file)
        .read_text()
        .replace(*smaller.get(name, ("", "")))
        .replace("replicates = 1500", "replicates = 15")
    )
    (tmp_path / file).write_text(text)
    result = cli_run(file, "--only", make_plans(file)[0].runs[0].id)
    assert result.status == 0, result.err
    plans = make_plans(file)
    if plans[0].file.origin:  # A backtest's later runs inherit, which gives them other ids.
        plans = plans[:1]
    for plan in (one for one in plans if plans[0].runs[0].id in {run.id for run in one.runs}):
        runs = sweep.open(file.replace(".toml", ".zarr"), problem=plan.file.problem or None)
        assert np.isfinite(runs.discrepancy.min().compute(scheduler="sync"))
