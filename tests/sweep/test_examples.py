"""The ready sweep files and the manual's examples, as a new user would run them."""

import re
import shutil
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
from support import ROOT, SHARED, sir_sweep, values
from sweep.models.seir import SEIR

import sweep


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


def test_a_program_against_weekly_totals(ready, run, cli):
    assert values(run(ready("program", budget=100))).discrepancy.min() < 15
    assert cli("replay", "program.zarr", "--file", "program.toml", "--count", 5).status == 0
    assert "cannot be run on" in cli("forecast", "program.zarr", "--file", "program.toml").err


@pytest.mark.slow
def test_starsim(ready, cli):
    result = cli("check", ready("starsim"))
    assert result.status == 0 and "ok    other seed" in result.out, result.out + result.err


@pytest.mark.skipif(not (SHARED / "chicago-deaths.csv").exists(), reason="needs the City of Chicago's data")
def test_chicagos_files_are_read_as_they_are(ready, run):
    file = ready("chicago", repeats=1, budget=200, method='"fHet"')
    shutil.copytree(SHARED, "data", ignore=lambda _, names: [name for name in names if "chicago" not in name])
    runs = values(run(file)).squeeze("run").sel(output=["hospital", "deaths"])
    assert runs.target.count("time").values.tolist() == [72, 72]
    assert runs.target.swap_dims(time="date").sel(date="2020-04-05", output="hospital") == 924
    errors = abs(runs.trajectory - runs.target) / runs.target
    np.testing.assert_allclose(runs.discrepancy, errors.sum(["time", "output"]))


def examples(page, language="python"):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)


def test_the_manuals_plug_ins_run_and_pass_the_contracts(tmp_path, run, monkeypatch):
    for code in examples("plug-ins.md"):
        (tmp_path / code.split()[1]).write_text(code)
    (tmp_path / "plugged.toml").write_text(examples("plug-ins.md", "toml")[0])
    assert values(run(tmp_path / "plugged.toml")).sizes["run"] == 2
    words = [sys.executable, "-m", "pytest", "-q", "-p", "no:hypothesispytest", "test_plug_ins.py"]
    assert "9 passed" in subprocess.run(words, cwd=tmp_path, capture_output=True, text=True).stdout


def test_the_manuals_python_runs(tmp_path, run, client, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run(sir_sweep(tmp_path, 'method = ["aCRN", "random"]\nbudget = 60').rename("quick.toml"))
    names = {}
    exec("".join(examples(page)[0] for page in ("commands.md", "store.md", "report.md", "matches.md")), names)
    assert names["best"].discrepancy[0] == names["one"].discrepancy.min() and names["done"].sizes["run"] == 2
    exec(examples("own-model.md")[0].replace("    }\n)", "    }, client=client)"), names | {"np": np, "client": client})
    assert sweep.open("notebook.zarr").sizes["evaluation"] == 60
    assert names["matches"].sizes["rank"] == 10 and (tmp_path / "progress.png").exists()
