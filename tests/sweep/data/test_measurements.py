"""Bounds, trials, errors, replicates and incomplete rows: from a file's columns to the target and its discrepancy."""

import json

import numpy as np
import pytest
import xarray as xr
from reading_support import advised, lined_up, refusal, steps

from sweep.data.target import Target
from sweep.data.target.arrays import target_of, target_variables
from sweep.data.target.description import what_was_read
from sweep.forecasts.series import observed_in

BINOMIAL, NORMAL = '\n[calibrate]\nnoise = "binomial"', '\n[calibrate]\nnoise = "normal"'
SURVEYS = "day,tested,positive\n0,20,1\n2,900,108\n3,0,0\n"


def read(folder, content, keys="", length=4):
    return lined_up(folder, content, keys, steps(length))[0]


def shown(target):
    own = target.readings
    return [f"{step} {relation}{x:g}" for step, relation, x in zip(own.steps, own.relations, own.values, strict=True)]


def score(target, values):
    return target.score(np.array(values, float)[None, :, None])[0]


@pytest.mark.parametrize(
    ("content", "keys", "rows"),
    [
        ("day,y\n0,<5\n1,< 0.1\n2,≤4\n3,>1000\n", "", ["0 <5", "1 <0.1", "2 <=4", "3 >1000"]),
        ("day;y\n0;<0,5\n1;>=1.200,5\n", "", ["0 <0.5", "1 >=1200.5"]),
        ("y\n<5\n<5\n7\n8\n", "", ["0 <5", "1 <5", "2 =7", "3 =8"]),
        ("day,y\n0,BLQ\n1,3\n", 'codes = { BLQ = "<0.2" }', ["0 <0.2", "1 =3"]),
        ("day,y\n0,-1.0\n1,7\n", 'codes = { -1 = "<5" }', ["0 <5", "1 =7"]),
        ("day,y\n0,<5\n1,7\n", 'codes = { "<5" = 2 }', ["0 =2", "1 =7"]),
        ("day,y\n0,>999\n1,999\n", "missing = [999]", ["0 >999"]),
        ("day,y\n0,1\n0,<5\n1,3\n1,NA\n", 'repeated = "last"', ["0 <5", "1 =3"]),
        ("day,y\n1,9\n0,1\n0,<5\n", 'repeated = "each"' + NORMAL, ["0 =1", "0 <5", "1 =9"]),
        ("day,y\n0,9\n1,8\n2,<5\n3,\n", "incomplete = 2", ["0 =9", "1 incomplete8", "2 incomplete0"]),
        ("day,y,late\n0,9,\n1,8,No\n2,3,TRUE\n", 'incomplete = "late"', ["0 =9", "1 =8", "2 incomplete3"]),
        ("day,y\n0,9\n1,12\n2,13\n", "incomplete = 1\ncumulative = true", ["0 =9", "1 =3", "2 incomplete1"]),
        ("day,y,late\n0,9,0\n1,12,1\n", 'incomplete = "late"\ncumulative = true', ["0 =9", "1 incomplete3"]),
        ("day\n0\n0\n1\n2\n", "incomplete = 1\ncount = true", ["0 =2", "1 =1", "2 incomplete1"]),
        ("day,y\n0,9\n1,8\n2,7\n3,1\n", "incomplete = 1\nuntil = 1", ["0 =9", "1 =8"]),
        (SURVEYS, 'trials = "tested"' + BINOMIAL, ["0 =0.05", "2 =0.12"]),
        ("day,n,y\n0,20,0.05\n2,900,0.12\n", 'trials = "n"' + BINOMIAL, ["0 =0.05", "2 =0.12"]),
        ("day,n,y\n0,20,5%\n2,900,12%\n", 'trials = "n"' + BINOMIAL, ["0 =0.05", "2 =0.12"]),
        ("day,n,percent\n0,20,5\n2,900,12\n", 'trials = "n"' + BINOMIAL, ["0 =0.05", "2 =0.12"]),
        ("day,y\n0,<5\n2,12\n", "trials = 100" + BINOMIAL, ["0 <0.05", "2 =0.12"]),
        ("day,n,y\n0,10,1\n0,30,9\n", 'trials = "n"\nrepeated = "sum"' + BINOMIAL, ["0 =0.25"]),
    ],
)
def test_what_a_file_says(tmp_path, content, keys, rows):
    assert shown(read(tmp_path, content, keys)) == rows


def test_errors_come_from_a_column_or_from_the_ends_of_an_interval(tmp_path):
    content = "day,y,se,low,high\n0,10,2,6.08,13.92\n1,<5,,,\n"
    for keys, error in (('"se"', 2), ('["low", "high"]', 2), ('["low", "high"]\nerrors_level = 0.5', 5.81), ("3", 3)):
        assert read(tmp_path, content, f'column = "y"\nerrors = {keys}').readings.errors[0] == pytest.approx(
            error, 0.01
        )
    merged = read(tmp_path, "day,y,se\n0,1,3\n0,2,4\n", 'errors = "se"\nrepeated = "mean"').readings
    assert (merged.values.tolist(), merged.errors.tolist()) == ([1.5], [2.5])


@pytest.mark.parametrize(
    ("content", "keys", "words"),
    [
        ("day,n,y\n0,20,1\n1,20,21\n", 'trials = "n"', "row 3, column 'y': a count cannot be above its trials"),
        ("day,n,y\n0,20,1\n1,,2\n", 'trials = "n"', "row 3, column 'n': trials should be a positive whole number"),
        ("day,n,y\n0,20,5\n1,20,2.5\n", 'trials = "n"', "row 3, column 'y': with trials, the values should be"),
        ("day,y,se\n0,1,1\n1,2,0\n", 'errors = "se"', "row 3, column 'se': a standard error should be a positive"),
        ("day,y,a,b\n0,1,2,3\n", 'errors = ["a", "b"]', "row 2, column 'a': an interval needs a lower and an upper"),
        ("day,y,late\n0,1,maybe\n", 'incomplete = "late"', "row 2, column 'late': a flag of incomplete rows"),
        ("day,y\n0,1\n1,2\n", "incomplete = 2", "leaves no complete observation"),
        ("day,a,b\n0,<5,7\n", 'sum = ["a", "b"]', "row 2, column 'a': a part of a sum cannot be the bound '<5'"),
        ("day,y\n0,<5\n1,7\n", "cumulative = true", "row 2, column 'y': a running total cannot be the bound"),
        ("day,y\n0,7\n0,<5\n", 'repeated = "sum"', "row 3: the bound <5 has no sum"),
        ("day,n,y\n1,20,1\n3,20,1\n", 'trials = "n"\ntotals = 2', "row 2: a share of trials is no sum"),
        ("day,y\n0,<LOD\n1,2\n", "", 'give its limit, as in codes = { "<LOD" = "<0.1" }'),
        (SURVEYS, 'trials = "tests"', "did you mean 'tested'"),
    ],
)
def test_what_is_refused(tmp_path, content, keys, words):
    assert words in refusal(tmp_path, content, keys, steps(4))


@pytest.mark.parametrize(
    ("content", "keys", "words"),
    [
        (SURVEYS, 'trials = "tested"', 'row 2: output has trials, so set noise = "binomial"'),
        ("day,y\n0,0.1\n", BINOMIAL, "row 2: binomial noise needs trials"),
        ("day,y\n0,1\n0,2\n", 'repeated = "each"', "row 3: output has several observations of one time"),
        ("day,y\n0,<5\n1,7\n", 'missing = ["<5"]', "Take it out of missing, and it is read as a bound."),
        ("day,y\n0,9\n1,<5\n2,7\n", "until = 0", "1 are bounds or incomplete, and so are not scored"),
    ],
)
def test_what_gets_a_note(tmp_path, content, keys, words):
    assert words in lined_up(tmp_path, content, keys, steps(4))[1]


def test_the_advice_on_replicates_can_be_pasted(tmp_path):
    content = "day,well,y\n0,A,1\n0,B,2\n1,A,3\n1,B,4\n"
    keys = advised(refusal(tmp_path, content, "", steps(4)).partition("are replicates")[2], "repeated")
    assert len(read(tmp_path, content, keys).readings) == 4


def test_a_bound_that_is_kept_is_not_missed(tmp_path):
    for discrepancy in ("rmse", "mae", "log", "poisson", "scaled", "relative"):
        target = read(tmp_path, "day,y\n0,<5\n1,>9\n2,7\n", f'discrepancy = "{discrepancy}"', 3)
        assert score(target, [0, 50, 7]) == 0 < score(target, [6, 50, 7])
        assert not np.isfinite(score(target, [0, np.inf, 7]))
    assert score(read(tmp_path, "day,y\n0,<5\n1,>9\n", "", 2), [8, 5]) == pytest.approx(np.sqrt(25 / 2))


def test_each_row_counts_by_its_precision(tmp_path):
    surveys = read(tmp_path, SURVEYS, 'trials = "tested"')
    assert score(surveys, [0.15, 0, 0.13, 0]) == pytest.approx(np.sqrt((20 * 0.1**2 + 900 * 0.01**2) / 920))
    errors = read(tmp_path, "day,y,se\n0,0,1\n1,0,2\n", 'errors = "se"', 2)
    assert score(errors, [1, 0]) == pytest.approx(score(errors, [0, 2]))
    replicates = read(tmp_path, "day,y\n0,1\n0,3\n1,5\n", 'repeated = "each"', 2)
    assert score(replicates, [2, 5]) == pytest.approx(np.sqrt(2 / 3))
    assert replicates.score(np.zeros((1, 2, 1)), lambda simulated, observed: observed.sum())[0] == 9


def test_plain_data_pose_the_problem_that_they_did(tmp_path):
    plain = Target(("output",), np.array([[1.0], [5.0]]))
    for keys in ("", 'repeated = "each"', "incomplete = 0"):
        target = read(tmp_path, "day,y\n0,1\n1,5\n", keys, 2)
        assert target.identity == plain.identity and "rows" not in target.details
    assert read(tmp_path, "day,y\n0,1\n1,<5\n", "", 2).identity != plain.identity


def test_a_store_and_a_dataset_keep_how_it_was_observed(tmp_path):
    target = read(
        tmp_path, "day,y,se\n0,<5,\n1,7,1\n1,8,2\n3,9,3\n", 'errors = "se"\nrepeated = "each"\nincomplete = 1'
    )
    stored = Target(target.outputs, target.values, **json.loads(json.dumps(target.details, allow_nan=False)))
    assert stored.identity == target.identity and shown(stored) == ["0 <5", "1 =7", "1 =8", "3 incomplete9"]
    dataset = xr.Dataset(target_variables(target))
    assert dataset.target_bound.values.tolist() == [-1, 0, 0, 1]
    np.testing.assert_allclose(target_of(dataset).scale[target.observed], target.scale[target.observed])
    assert "1 below a limit, 1 incomplete, replicates at 3 times" in what_was_read(None, target)[0]


@pytest.mark.parametrize(
    ("content", "keys", "values", "has_level"),
    [
        ("day,y\n0,9\n1,<5\n2,7\n3,2\n", "incomplete = 1", [9, 7], True),
        ("day,y\n0,9\n3,<5\n", "", [9], False),
        ("day,y\n0,<5\n3,<5\n", "", [], False),
    ],
)
def test_only_exact_values_are_carried_forward_or_scored(tmp_path, content, keys, values, has_level):
    series = observed_in(read(tmp_path, content, keys))["output"]
    assert (series.values.tolist(), series.has_level, series.known) == (values, has_level, 3)


def test_a_later_release_replaces_a_bound_its_trials_and_its_flag(tmp_path):
    content = (
        "as_of,day,n,y,late\n1,0,50,<5,no\n1,1,10,<5,yes\n2,1,50,20,no\n2,2,10,6,yes\n"
        "1,0,10,7,no\n"  # A second survey of day 0.
    )
    keys = 'release = "as_of"\ncolumn = "y"\ntrials = "n"\nincomplete = "late"\nrepeated = "each"'
    assert shown(read(tmp_path, content, keys)) == ["0 <0.1", "0 =0.7", "1 =0.4", "2 incomplete0.6"]
