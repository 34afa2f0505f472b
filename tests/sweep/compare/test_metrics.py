import csv
import io
import json
from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr
from support import toy_sweep

import sweep
from sweep.compare.fronts import _reference, hypervolume


def plain_metrics(trajectories, discrepancies, threshold, budget, resolution):
    found = [sum(d < threshold for d in discrepancies[:t]) for t in range(budget + 1)]
    counted = []
    for trajectory, discrepancy in zip(trajectories[:budget], discrepancies, strict=False):
        if discrepancy < threshold and all(np.sqrt(np.mean((trajectory - c) ** 2)) >= resolution for c in counted):
            counted.append(trajectory)
    area = sum((found[t - 1] + found[t]) / 2 for t in range(2, budget + 1))
    return found[budget] / budget, area / budget**2, len(counted) / budget


def dataset(trajectories, counts, exhausted):
    trajectories = np.where(
        np.arange(trajectories.shape[1])[:, None] < np.array(counts)[:, None, None], trajectories, np.nan
    )
    along_run = {"evaluations": counts, "exhausted": exhausted}
    return xr.Dataset(
        {
            "trajectory": (("run", "evaluation", "time"), trajectories),
            "discrepancy": (("run", "evaluation"), np.sqrt((trajectories**2).mean(2))),
            "target": ("time", np.zeros(trajectories.shape[2])),
            **{name: ("run", values) for name, values in along_run.items()},
        },
        {"budget": ("run", [30] * len(counts)), "budgets": ("run", ["10,30"] * len(counts))},
        {"thresholds": [3, 2]},
    ).chunk(run=2)


@pytest.mark.parametrize("seed", range(5))
def test_metrics_are_their_definitions(seed):
    # Small whole numbers, so that discrepancies and distances land exactly on their limits.
    runs = dataset(
        np.random.default_rng(seed).integers(-3, 4, (4, 30, 4)) * 1.0, [30, 30, 17, 17], [False, False, True, False]
    )
    scores = sweep.measure(runs, [1, 2, 2.5], [1, 10, 30, 45], resolution=1.5).compute()
    runs = runs.compute()
    for run, b, q in np.ndindex(scores.proportion.shape):
        one, budget = runs.isel(run=run), int(scores.budget[b])
        ours = [scores[name].values[run, b, q] for name in ("proportion", "rauc", "distinct")]
        if budget > one.evaluations and not one.exhausted:
            assert np.isnan(ours).all()
        else:
            expected = plain_metrics(
                one.trajectory.values, one.discrepancy.values, float(scores.threshold[q]), budget, 1.5
            )
            assert ours == pytest.approx(expected)


def test_a_perfect_run_of_copies_and_the_defaults():
    runs = dataset(np.zeros((1, 30, 4)), [30], [False])
    scores = sweep.measure(runs)
    assert scores.resolution == pytest.approx(2 / 3) and scores.budget.values.tolist() == [10, 30]
    best = scores.sel(budget=30, threshold=2).compute()
    assert [best[name].item() for name in best] == pytest.approx([1, (30**2 - 1) / 2 / 30**2, 1 / 30])
    assert sweep.measure(runs.isel(run=0)).proportion.shape == (1, 2, 2)


def test_csv_and_json_have_a_row_for_each_run_budget_and_threshold(tmp_path, run, cli):
    grid = 'method = ["random", "walker.py:Walker"]\nbudget = [5, 10]\nsteps = 50\nmood = ["=1+1", "a,b"]'
    runs, store = run(toy_sweep(tmp_path, grid, top="repeats = 2")), tmp_path / "toy.zarr"
    (tmp_path / "toy.py").unlink()
    rows = list(csv.DictReader(io.StringIO(cli("metrics", store, "--format", "csv", "--threshold", "0.5,2,4").out)))
    assert ",".join(rows[0]) == "run,method,budget,steps,mood,repeat,threshold,proportion,rauc,distinct,problem"
    assert len(rows) == 8 * 2 * 3
    assert {row["mood"] for row in rows} == {"'=1+1", "a,b"} and {row["steps"] for row in rows} == {"", "50"}
    for row in rows:
        discrepancies = runs.discrepancy.sel(run=row["run"]).values[: int(row["budget"])]
        assert float(row["proportion"]) == (discrepancies < float(row["threshold"])).mean()

    records = json.loads(cli("metrics", store, "--format", "json", "--budget", "7").out)
    assert len(records) == 8 * 2 and {record["mood"] for record in records} == {"=1+1", "a,b"}
    assert "walker.py:Walker" in cli("metrics", store).out
    assert "No stored run reaches a budget of 11" in cli("metrics", store, "--budget", "11").err
    for option, value in [("--threshold", "x"), ("--threshold", "-1"), ("--budget", "2.5"), ("--resolution", "nan")]:
        assert cli("metrics", store, option, value).status == 2


def test_a_run_is_scored_only_at_its_own_budgets_unless_others_are_asked_for():
    runs = dataset(np.zeros((2, 30, 4)), [30, 30], [False, False]).assign_coords(budgets=("run", ["10,30", "30"]))
    assert sweep.measure(runs).proportion.sel(budget=10, threshold=2).notnull().values.tolist() == [True, False]
    assert sweep.measure(runs, budgets=[10]).proportion.notnull().all()


def test_a_given_resolution_overrides_the_stored_one():
    runs = dataset(np.zeros((1, 30, 4)), [30], [False]).assign_attrs(resolution=0.5)
    assert (sweep.measure(runs).resolution, sweep.measure(runs, resolution=0).resolution) == (0.5, 0)


def test_the_hypervolumes_reference_lies_a_tenth_beyond_the_worst_point():
    ledger = SimpleNamespace(manifest=SimpleNamespace(hypervolume_reference=None))
    front = np.array([[0.0, 20.0], [1.0, 0.0]])
    reference = _reference(ledger, [front[:1], front[1:]])
    assert reference == pytest.approx([1.1, 22]) and hypervolume(front, reference) == pytest.approx(2 + 0.1 * 22)
