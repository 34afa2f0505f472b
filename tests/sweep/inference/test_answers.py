"""Posteriors and forecasts are results of runs: worked out once, on any workers, and never shown out of date."""

import errno
import re
import shutil
import signal

import numpy as np
import pytest
import xarray as xr
from counting import EXACT, HIGH, LOW, counting_sweep
from support import command, started, wait_for

import sweep
from sweep.driver.jobs.answering import Answering
from sweep.store import answers


def rates(store, **options):
    return sweep.calibrate(store, **options).data["posterior"]["rate"].values


def answer_files(store):
    return sorted(store.rglob("answer-*"))


@pytest.fixture(scope="module")
def fitted(tmp_path_factory, client):
    folder = tmp_path_factory.mktemp("fitted")
    sweep.run(counting_sweep(folder), client=client, progress=False)
    return folder


@pytest.fixture
def store(fitted, tmp_path):
    shutil.copytree(fitted, tmp_path, dirs_exist_ok=True)
    return tmp_path / "fit.zarr"


@pytest.fixture
def tasks(monkeypatch):
    """The tasks that have been made for answers."""
    made, make = [], Answering.task
    monkeypatch.setattr(Answering, "task", lambda self, errand: made.append(errand) or make(self, errand))
    return made


def test_the_run_leaves_its_posterior_and_a_second_reader_works_nothing_out(store, cli, tasks):
    draws = rates(store)
    assert not tasks
    assert abs(draws.mean() - EXACT.mean()) < 0.6 * EXACT.std() and 0.8 < draws.std() / EXACT.std() < 1.25
    file = store.with_suffix(".toml")
    readers = [("report", store), ("calibrate", store), ("forecast", store, "--steps", 5, "--file", file)]
    first = [cli(*words) for words in readers]
    assert tasks and [one.status for one in first] == [0, 0, 0]
    tasks.clear()
    assert [cli(*words).out for words in readers] == [one.out for one in first] and not tasks


@pytest.mark.parametrize("kind", ["packed", "read-only", "damaged", "cut short"])
def test_a_store_without_its_answer_gives_the_same_one(store, cli, monkeypatch, tasks, kind):
    expected = rates(store)
    for path in answer_files(store):
        content = path.read_bytes()
        path.unlink()
        if kind in ("damaged", "cut short"):
            path.write_bytes(content[:-50] + (bytes(50) if kind == "damaged" else b""))

    def refuse(path, content):
        raise OSError(errno.EROFS, "Read-only file system")

    if kind == "read-only":
        monkeypatch.setattr(answers, "append_durably", refuse)
    if kind == "packed":
        assert cli("pack", store).status == 0
    np.testing.assert_array_equal(rates(f"{store}.zip" if kind == "packed" else store), expected)
    assert tasks and bool(answer_files(store)) == (kind in ("damaged", "cut short"))


def test_a_packed_store_keeps_its_answers(store, cli, tasks):
    assert cli("pack", store).status == 0
    np.testing.assert_array_equal(rates(f"{store}.zip"), rates(store))
    assert not tasks


@pytest.mark.parametrize("change", [{"budget": 240}, {"calibrate": {"noise": "poisson"}}], ids=str)
def test_an_answer_that_is_out_of_date_is_never_shown(store, run, tmp_path, change):
    before, file = rates(store), counting_sweep(tmp_path, **change)
    run(file)
    after = rates(store)
    for path in answer_files(store):
        path.unlink()
    np.testing.assert_array_equal(after, rates(store))
    assert not np.array_equal(after, before)


def test_a_cluster_gives_the_forecast_that_this_machine_does(store, cli, client):
    words = "forecast", store, "--steps", 5, "--file", store.with_suffix(".toml")
    here = cli(*words)
    for path in answer_files(store):
        path.unlink()
    there = cli(*words, "--scheduler", client.scheduler.address)
    assert (there.status, there.out) == (0, here.out) and answer_files(store)


@pytest.mark.slow
def test_a_killed_forecast_goes_on_from_the_simulations_that_it_made(tmp_path, cli, run):
    log = tmp_path / "longer.log"
    file = counting_sweep(tmp_path, "random", 60, model={"delay": 0.06, "log": str(log)})
    run(file)
    store = tmp_path / "fit.zarr"
    shutil.copytree(store, tmp_path / "calm.zarr")
    options = "--steps", 5, "--simulations", 150, "--file", file, "--workers", 1

    def made():
        return log.read_text().splitlines() if log.exists() else []

    with started(command("forecast", store, *options)) as driver:
        wait_for(lambda: len(made()) > 100, explain=driver.log)
        driver.send_signal(signal.SIGKILL)
    resumed = cli("forecast", store, *options)
    paid, needed = len(made()), len(set(made()))
    assert needed >= 150 and paid - needed <= 40
    assert (resumed.status, resumed.out) == (0, cli("forecast", tmp_path / "calm.zarr", *options).out)
    assert not list(store.rglob("*.begun"))


@pytest.mark.slow
@pytest.mark.parametrize("limit", [{"time_limit": 2}, {"model": {"time_limit": 0.2}}], ids=str)
def test_a_forecast_that_hangs_in_compiled_code_is_stopped(tmp_path, cli, run, limit):
    model = {"log": str(tmp_path / "longer.log")} | limit.get("model", {})
    file = counting_sweep(tmp_path, "random", 60, **limit | {"model": model})
    run(file)
    (tmp_path / "hang").touch()
    result = cli("forecast", tmp_path / "fit.zarr", "--steps", 5, "--simulations", 20, "--file", file)
    assert result.status != 0 and "time limit" in result.err


@pytest.mark.parametrize("reader", ["forecast", "calibrate"])
def test_a_reader_says_that_the_data_have_changed(store, cli, tmp_path, reader):
    words = reader, store, "--file", tmp_path / "fit.toml"
    assert "have changed" not in "".join(vars(cli(*words))[stream] for stream in ("out", "err"))
    (tmp_path / "data.csv").write_text((tmp_path / "data.csv").read_text().replace("\n11,", "\n11,1"))
    result = cli(*words)
    assert result.status == 0 and "The data have changed" in result.out + result.err


@pytest.mark.parametrize("method", [pytest.param("random", marks=pytest.mark.slow), "aPost"])
def test_the_page_and_calibrate_show_one_posterior(tmp_path, run, method):
    runs = run(counting_sweep(tmp_path, method, 300, calibrate={"error": 2}))
    row = sweep.report(runs).tables["posterior"].iloc[0]
    expected = np.quantile(rates(runs), [0.05, 0.5, 0.95])
    np.testing.assert_allclose(row[["5%", "50%", "95%"]].astype(float), expected, rtol=1e-3)


def test_a_plug_in_gives_its_own_posterior(tmp_path, run):
    file = counting_sweep(tmp_path, "counts.py:Sure", 100)
    runs = run(file)
    found = sweep.calibrate(runs, file=file)
    assert float(found.data["posterior"]["rate"].mean()) == pytest.approx(LOW + 0.9 * (HIGH - LOW), abs=0.01)
    assert "I only guessed." in found.warnings


def test_a_subclass_in_a_file_keeps_what_its_class_declares(tmp_path, run):
    (tmp_path / "mine.py").write_text("from sweep.methods.posterior.apost import APost\n\nclass Mine(APost): ...\n")
    file = counting_sweep(tmp_path, "mine.py:Mine", 100)
    assert "draw" in sweep.forecast(run(file), 3, file=file).dims


def test_a_parameter_may_have_a_slash_in_its_name(tmp_path, cli, run):
    file = counting_sweep(tmp_path, budget=100, model={"function": "slash.py:simulate"})
    file.write_text(re.sub(r"(?m)^rate =", '"cases/day" =', file.read_text()))
    (tmp_path / "slash.py").write_text(
        "import counts\n\ndef simulate(seed, **given):\n    return counts.simulate(given['cases/day'], seed)\n"
    )
    run(file)
    result = cli("calibrate", tmp_path / "fit.zarr", "-o", tmp_path / "draws.nc")
    assert result.status == 0 and "cases/day" in result.out
    with xr.open_datatree(tmp_path / "draws.nc") as tree:
        assert list(tree["posterior"].data_vars) == ["cases\N{DIVISION SLASH}day"]
