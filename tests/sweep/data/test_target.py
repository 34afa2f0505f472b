"""Observations meet the model by time, and discrepancies are what their formulas say."""

import numpy as np
import pytest
import xarray as xr
from support import read_sweep_file, values

import sweep
from sweep.data.alignment.align import Shape, align
from sweep.data.observed.observations import read_observed

DAYS = np.arange(21.0)


def placed(folder, content, keys="", shape=None):
    """The steps that the observations fall on, with their values."""
    (folder / "seen.csv").write_text(content)
    (folder / "s.toml").write_text(f'[model]\nname = "sir"\n[target]\nfile = "seen.csv"\n{keys}')
    file = read_sweep_file(folder / "s.toml")
    target, _ = align(file, read_observed(file), shape or Shape(("cases",), DAYS))
    return {int(step): target.values[step, 0] for step in np.flatnonzero(target.observed)}


@pytest.mark.parametrize(
    ("content", "keys", "expected"),
    [
        ("day,cases\n9,2\n3,1\n", "", {3: 1, 9: 2}),
        ("day,cases\n1,1\n21,2\n", "start = 1", {0: 1, 20: 2}),
        ("time,cases\n0.5,1\n2,2\n", "step = 0.25", {2: 1, 8: 2}),
        ("date,cases\n2020-02-28,1\n2020-03-01,2\n", "", {0: 1, 2: 2}),
        ("date,cases\n2020-02-27,\n2020-03-01,2\n", "", {3: 2}),
        (",cases\n2020-02-28,1\n2020-03-01,2\n", "start = 2020-02-20", {8: 1, 10: 2}),
        ("year,month,day,cases\n2020,2,28,1\n2020,3,1,2\n", "", {0: 1, 2: 2}),
        ("date,cases\n43889,1\n43891,2\n", 'start = "2020-02-27"', {1: 1, 3: 2}),
        ("date,cases\n2020-03-01,1\n2020-03-15,2\n", "step = 7", {0: 1, 2: 2}),
        ("day,cases\n-1,5\n2,1\n50,2\n", "from = 0\nuntil = 20", {2: 1}),
        ("week ending,cases\n2020-03-08,1\n2020-03-15,2\n", "totals = 7\nstart = 2020-03-01", {7: 1, 14: 2}),
        ("week starting,cases\n2020-03-02,1\n2020-03-09,2\n", "totals = 7\nstart = 2020-03-01", {7: 1, 14: 2}),
        ("week,cases\n2020-W10,1\n2020-W11,2\n", "totals = 7\nstart = 2020-03-01", {7: 1, 14: 2}),
        ("date,cases\n2020-03-08,1\n2020-03-22,2\n", "totals = 7", {6: 1, 20: 2}),
        ("week,cases\n1,1\n3,2\n", "totals = 7", {6: 1, 20: 2}),
        ("day,cases\n0,1\n14,2\n", "totals = 7", {6: 1, 20: 2}),
        ("cases\n1\n2\n3\n", "totals = 7", {6: 1, 13: 2, 20: 3}),
    ],
)
def test_observations_fall_on_their_steps(tmp_path, content, keys, expected):
    assert placed(tmp_path, content, keys) == expected


def test_a_models_own_times_and_dates_count(tmp_path):
    assert placed(tmp_path, "day,cases\n1,5\n4,6\n", shape=Shape(("cases",), DAYS + 1)) == {0: 5, 3: 6}
    assert placed(tmp_path, "date,cases\n1970-01-13,5\n", shape=Shape(("cases",), DAYS, DAYS + 10)) == {2: 5}


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        ("day,cases\n1,1\n21,2\n", "", "row 3: the time 21 is past the end.*set start"),
        ("date,cases\n2020-03-01,1\n", "start = 2020-03-02", "row 2: the time 2020-03-01 comes before.*key from"),
        ("day,cases\n0.5,1\n", "", "falls between the model's steps; set step"),
        ("day,cases\n3,1\n", "totals = 7", "the total for 3 comes before"),
        ("cases\n1\n2\n", "", "wrong length.*2 values"),
        ("day,cases\n3,1\n", "until = 2020-01-01", "target.until should be a number"),
        ("day,cases\n3,1\n", "weights = { cases = 0 }", "no observation counts"),
        ("day,cases\n3,1\n", 'discrepancy = "rmes"', "did you mean 'rmse'"),
    ],
)
def test_what_does_not_fit_names_the_key(tmp_path, content, keys, message):
    with pytest.raises(sweep.InputError, match=message):
        placed(tmp_path, content, keys)


def two_files(folder, keys):
    (folder / "m.py").write_text(
        "import numpy as np\n"
        "def f(x, seed):\n    t = np.arange(15)\n    return {'Cases': x * t, 'beds': x + t, 'rt': np.full(15, np.nan)}\n"
        "def worst(simulated, observed):\n    return max(abs(simulated[k] - observed[k]).max() for k in observed)\n"
    )
    (folder / "cases.tsv").write_text("Week ending\tCount\n15 March 2020\t90\n8 March 2020\t0\n")
    (folder / "beds.csv").write_text("date;beds\n13.03.2020;12,5\n")
    (folder / "s.toml").write_text(
        f"[model]\nfunction = 'm:f'\n[parameters]\nx = [0, 2]\n[grid]\nmethod = 'random'\nbudget = 50\n[target]\n{keys}\n"
        "start = 2020-03-01\noutputs.cases = { file = 'cases.tsv', totals = 7 }\noutputs.beds = { file = 'beds.csv' }\n"
    )
    return folder / "s.toml"


@pytest.mark.parametrize(
    ("keys", "formula"),
    [
        ("weights = { beds = 4 }", lambda a, b, c: np.sqrt((a**2 + b**2 + 4 * c**2) / 3)),
        ("discrepancy = 'MAE'", lambda a, b, c: (a + b + c) / 3),
        ("discrepancy = 'relative'\nweights = { beds = 2 }", lambda a, b, c: a / 1 + b / 90 + 2 * c / 12.5),
        ("discrepancy = 'm.py:worst'", lambda a, b, c: np.max([a, b, c], axis=0)),
    ],
)
@pytest.mark.slow
def test_discrepancies_on_weekly_totals_and_a_file_for_each_output(tmp_path, run, cli, keys, formula):
    file = two_files(tmp_path, keys)
    runs = values(run(file))
    x, found = runs.parameters.values.ravel(), runs.discrepancy.values.ravel()
    np.testing.assert_allclose(found, formula(28 * x, abs(77 * x - 90), abs(x + 12 - 12.5)))
    assert str(runs.date.values[14])[:10] == "2020-03-15"
    xr.testing.assert_equal(xr.open_zarr(tmp_path / "s.zarr").trajectory.compute(), runs.trajectory)

    result = cli("metrics", tmp_path / "s.zarr")
    assert "chosen from the results" in result.err
    shares = sweep.measure(runs).proportion.values.ravel()
    assert 0 < shares[0] <= 0.1 and 0.25 <= shares[-1] < 0.5
    assert cli("export", tmp_path / "s.zarr", "--distinct", "-o", tmp_path / "s.nc").status == 0
    assert run(file).sizes["run"] == 1
    again = values(run(two_files(tmp_path, "")))  # Another discrepancy is not mixed with the stored scores.
    x = again.parameters.values.ravel()
    squares = (28 * x) ** 2 + (77 * x - 90) ** 2 + (x - 0.5) ** 2
    np.testing.assert_allclose(again.discrepancy.values.ravel(), np.sqrt(squares / 3))


@pytest.mark.slow
def test_an_edited_discrepancy_is_not_mixed_in(tmp_path, run):
    file = two_files(tmp_path, "discrepancy = 'm.py:worst'")
    run(file)
    (tmp_path / "m.py").write_text((tmp_path / "m.py").read_text().replace("return max", "return 2 * max"))
    runs = values(run(file))
    x = runs.parameters.values.ravel()
    worst = np.max([28 * x, abs(77 * x - 90), abs(x - 0.5)], axis=0)
    np.testing.assert_allclose(runs.discrepancy.values.ravel(), 2 * worst)
