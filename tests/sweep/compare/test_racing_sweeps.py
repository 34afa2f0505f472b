"""Sweeps that add repeats until they are decided, and grids that are sampled."""

import itertools
import re
import signal
from collections import Counter

import numpy as np
import pytest
from browser import check_page
from contests import contest
from support import SMALL, assert_same, command, make_plan, sir_sweep, started, wait_for

import sweep
from sweep.compare.key_effects import KeyEffects
from sweep.compare.scoring import Scorer
from sweep.inference.questions import Subject
from sweep.plan.grid_sampling import sampled_cells
from sweep.store.format.ledger import read_ledger

THREE, RACE = ["Good", "Fair", "Poor"], "repeats = { max = 100 }"


def counts(runs):
    return Counter(name.removeprefix("m.py:") for name in runs.method.values)


def test_a_race_stops_losers_and_ends_in_a_verdict(tmp_path, cli_run, cli, browser):
    file, store = contest(tmp_path, THREE, RACE), tmp_path / "contest.zarr"
    assert "30 runs" in (planned := cli("plan", file, "--pilot", "0")).out and "up to 300 runs" in planned.err
    result = cli_run(file)
    found = counts(sweep.open(store))
    assert result.status == 0 and found["Poor"] < found["Fair"] == found["Good"] < 50
    assert "Stopping m.py:Poor" in result.err and re.search(
        r"Verdict, after \d+ repeats: m.py:Good is the best", result.out
    )
    assert f"{found.total()} runs: {found.total()} done, 0 failed, 0 missing" in cli("status", store).out
    assert ", 0 to do" in cli_run(file).err and cli("verify", store).status == cli("pack", store).status == 0

    report = sweep.report(store)
    leads = report.tables["leads"].set_index(["method", "rival"])
    for rival, truth in (("m.py:Fair", 0.2), ("m.py:Poor", 0.7)):
        assert 0 < leads.low["m.py:Good", rival] < truth < leads.high["m.py:Good", rival]
    report.save(tmp_path / "page.html")
    assert "repeated confidence intervals" in check_page(browser, tmp_path / "page.html") and not report.warnings
    # Another score, or a part of the runs, is not what the race decided on.
    assert "Verdict" not in sweep.report(store, thresholds=[0.13]).answer
    assert "Verdict" not in sweep.report(sweep.open(store).isel(run=slice(1, None))).answer


@pytest.mark.slow
def test_the_store_is_the_same_on_any_workers_and_after_a_kill(tmp_path, run):
    grid, top = "ease = [1.0, 0.9]", "repeats = { max = 40, margin = 0.08 }"
    whole = run(contest(tmp_path / "whole", ["Good", "Twin", "Fair"], top, grid))
    file = contest(tmp_path / "killed", ["Good", "Twin", "Fair"], top, grid)
    journal = tmp_path / "killed/contest.zarr/ledger/journal.jsonl"
    with started(command("run", file, "--workers", 1, "--no-report")) as process:
        wait_for(lambda: journal.exists() and journal.read_bytes().count(b"\n") > 62, explain=process.log)
        process.send_signal(signal.SIGKILL)
    assert sweep.open(file.with_suffix(".zarr")).sizes["run"] < whole.sizes["run"] < 240
    assert_same(run(file), whole)
    assert (
        len({tuple(read_ledger(tmp_path / name / "contest.zarr").manifest.planned) for name in ("whole", "killed")})
        == 1
    )


@pytest.mark.slow
def test_a_race_takes_up_fixed_repeats_and_a_higher_limit_goes_on(tmp_path, cli_run):
    cli_run(contest(tmp_path, ["Good", "Twin"], "repeats = 12"))
    result = cli_run(contest(tmp_path, ["Good", "Twin"], "repeats = { max = 14, margin = 0.1 }"))
    assert "28 runs, 4 to do" in result.err and "No full verdict within the limit of 14 repeats" in result.out
    result = cli_run(contest(tmp_path, ["Good", "Twin"], "repeats = { max = 200, margin = 0.1 }"))
    assert "lead, and differ by less than 0.1" in result.out


@pytest.mark.slow
def test_one_methods_settings_race_each_other(tmp_path, cli_run):
    result = cli_run(contest(tmp_path, ["Poor"], RACE, "skill = [0.0, 0.7]"))
    assert "m.py:Poor with skill = 0.7 is the best" in result.out
    assert "does best with skill = 0.7" in sweep.report(tmp_path / "contest.zarr").answer


@pytest.mark.slow
def test_a_failed_run_holds_the_race_and_is_no_zero(tmp_path, cli_run):
    result = cli_run(contest(tmp_path, ["Good", "Fair", "Broken"], RACE))
    assert result.status == 1 and "waits for 8 failed runs" in result.err and "No verdict yet" in result.out


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"top": "repeats = { max = 5 }"}, "repeats.max: should be greater than or equal to 8"),
        ({"top": "repeats = { min = 50, max = 20 }"}, "repeats: min is above max"),
        ({"grid": "repeats = 9"}, "grid.repeats: repeats and seed go at the top"),
        ({"top": "repeats = 8", "grid": "repeats = 9"}, "grid.repeats: .*may only ask for fewer"),
        ({"top": "repeats = { margin = 0.1 }"}, "repeats.max: is required"),
        ({"top": "repeats = { max = 50, margn = 0.1 }"}, "repeats.margn: .*margin"),
        ({"thresholds": None}, "metrics.thresholds: is required when repeats is a table"),
        ({"methods": ["Good"]}, "repeats: .* at least two settings"),
        ({"grid": f"idle = {list(range(200))}"}, "up to 500 settings, and the grid has 600; set settings_per_repeat"),
        ({"grid": "settings_per_repeat = 2"}, "grid.settings_per_repeat: goes at the top"),
    ],
)
def test_a_race_that_cannot_be_run_is_refused(tmp_path, changes, message):
    with pytest.raises(sweep.InputError, match=f"contest.toml: .*{message}"):
        sweep.run(contest(tmp_path, **{"methods": THREE, "top": RACE} | changes))


def test_a_grid_may_have_fewer_repeats_than_the_sweep(tmp_path):
    more = '[[problem]]\nname = "a"\ngrid = [{ method = "random", budget = 5 }, { method = "m.py:Good", budget = 5, repeats = 2 }]'
    runs = make_plan(contest(tmp_path, THREE, "repeats = 3", more=more)).runs
    assert Counter(run.setting.method for run in runs) == {"random": 3, "m.py:Good": 2}


@pytest.mark.slow
def test_the_score_of_a_race_is_that_of_the_metrics(tmp_path, run):
    file = sir_sweep(tmp_path, f'method = ["fCRN", "fHet"]\nbudget = [30, 90]\n{SMALL}', top="repeats = 2")
    file.write_text(file.read_text() + "resolution = 25")
    run(file)
    ledger, measured = read_ledger(tmp_path / "study.zarr"), sweep.measure(tmp_path / "study.zarr").compute()
    assert (measured.distinct < measured.proportion).any()
    for (row, one), metric, budget in itertools.product(enumerate(ledger.manifest.runs), measured, (30, 90)):
        expected = measured[metric].sel(run=one.id, budget=budget).mean()
        assert Scorer(Subject(ledger), metric).scores([row], [budget]).mean() == pytest.approx(float(expected))


@pytest.mark.slow
def test_fixed_repeats_that_cannot_tell_say_how_many_more_are_needed(tmp_path, cli_run):
    result = cli_run(contest(tmp_path, ["Good", "Twin"], "repeats = 6"))
    assert re.search(r"6 repeats cannot tell it from .* about [\d,]+ more repeats would show", result.out)


@pytest.mark.parametrize(("sizes", "per_repeat"), [((2, 2, 3, 3), 2), ((2, 2, 3, 3), 5), ((7,), 3), ((2, 2), 3)])
def test_a_sample_goes_through_the_whole_grid_and_keeps_its_earlier_repeats(sizes, per_repeat):
    total = int(np.prod(sizes))
    cells = sampled_cells(sizes, per_repeat, 2 * total, 1)
    numbers = np.ravel_multi_index(tuple(cells.T), sizes).T
    assert all(sorted(cycle) == list(range(total)) for cycle in numbers.reshape(-1, total).tolist())
    assert all(len(set(repeat)) == per_repeat for repeat in numbers.tolist())
    assert (sampled_cells(sizes, per_repeat, 3, 1) == cells[:3]).all()


@pytest.mark.parametrize("sizes", [(2,) * 12, (4,) * 10])
def test_a_small_sample_of_a_large_grid_is_balanced_and_tells_the_keys_apart(sizes):
    cells = sampled_cells(sizes, 2, 30, 1).reshape(60, -1)
    assert max(np.ptp(np.bincount(key)) for key in cells.T) <= 3
    assert np.abs(np.corrcoef(cells.T) - np.eye(len(sizes))).max() < 0.4


def test_effects_are_the_mean_changes_over_the_grid_although_keys_interact():
    truth, rng = np.array([[0.1, 0.2, 0.3], [0.2, 0.2, 0.8]]), np.random.default_rng(3)
    settings, cells = [{"a": a, "b": b} for a, b in np.ndindex(2, 3)], sampled_cells((2, 3), 2, 30, 1)
    expected, errors = [0.2, 0.05, 0.4], []
    for noise in [0, *[0.1] * 60]:
        scores = np.full((30, 6), np.nan)
        np.put_along_axis(scores, cells @ [3, 1], truth[tuple(cells.T)].T + noise * rng.normal(size=(30, 2)), axis=1)
        values = KeyEffects(settings, scores).by_repeat()
        errors.append(np.abs(values.mean(axis=0) - expected) / values.std(axis=0, ddof=1) * 30**0.5)
    assert errors[0] == pytest.approx(0, abs=1e-9) and (np.array(errors) < 2.05).mean() >= 0.93


@pytest.mark.slow
def test_a_sampled_grid_pairs_the_methods_and_still_gives_the_effects(tmp_path, run, browser):
    grid = "skill = [0.0, 0.1, 0.2]\nboost = [0.0, -0.1]\nidle = [1, 2, 3, 4]"
    runs = run(contest(tmp_path, ["Fair", "Poor"], "repeats = 24\nsettings_per_repeat = 2", grid))
    table = runs[["evaluations"]].to_dataframe()
    fair, poor = (
        sorted(map(tuple, rows[["repeat", "skill", "boost", "idle"]].values)) for _, rows in table.groupby("method")
    )
    assert fair == poor and len(fair) == 48 and set(Counter(row[1:] for row in fair).values()) == {2}
    report = sweep.report(runs)
    assert report.tables["standings"].score.tolist() == pytest.approx([0.65, 0.15], abs=0.03)
    truth = {("skill", "0.1"): 0.1, ("skill", "0.2"): 0.2, ("boost", "0"): 0.1}
    for row in report.tables["effects"].itertuples():
        assert row.low < truth.get((row.key, row.to), 0) < row.high < row.low + 0.25
    assert "its best settings are skill = 0.2, boost = 0," in report.answer
    report.save(tmp_path / "page.html")
    assert "Each repeat has a few of the settings" in check_page(browser, tmp_path / "page.html")


@pytest.mark.slow
def test_a_sampled_grid_races_its_methods(tmp_path, cli_run):
    result = cli_run(
        contest(tmp_path, ["Fair", "Poor"], f"{RACE}\nsettings_per_repeat = 1", f"idle = {list(range(600))}")
    )
    assert "m.py:Fair is the best" in result.out and sweep.open(tmp_path / "contest.zarr").sizes["run"] < 60
