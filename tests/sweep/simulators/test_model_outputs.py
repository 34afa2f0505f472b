"""What models return and programs print, read without running a sweep."""

import collections
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import require

from sweep.data.tables.table import TableError
from sweep.data.target import Target
from sweep.simulators.columns import Events
from sweep.simulators.output import OutputError, as_trajectory, read_output, whole_length
from sweep.simulators.printed import read_printed
from sweep.simulators.program import ProgramFailed, run_program

YOUNG, OLD, DAYS = [1, 2, 3], [40, 50, 60], [5, 6, 7]
BY_AGE = {"cases[0-4]": YOUNG, "cases[5+]": OLD}
NUMBERED = {"cases[0]": YOUNG, "cases[1]": OLD}
GRID = np.column_stack([YOUNG, OLD])
LONG = pd.DataFrame({"day": np.repeat(DAYS, 2), "age": ["0-4", "5+"] * 3, "cases": GRID.ravel()})
LABELLED = xr.DataArray(GRID.T, {"age": ["0-4", "5+"], "time": DAYS}, name="cases")


def series(output):
    return {name: values.tolist() for name, values in output.series.items()}


def target(outputs, times, **more):
    return Target(tuple(outputs), np.full((len(times), len(outputs)), np.nan), times=list(times), **more)


@pytest.mark.parametrize(
    ("returned", "expected", "times"),
    [
        ({"cases": {"0-4": YOUNG, "5+": OLD}}, BY_AGE, None),
        ({"cases": pd.DataFrame({"0-4": YOUNG, "5+": OLD}, pd.Index(DAYS, name="day"))}, BY_AGE, DAYS),
        (LONG, BY_AGE, DAYS),
        (LONG.sort_values(["age", "day"], ascending=[True, False]), BY_AGE, DAYS),
        (LONG.astype({"age": "category"}).assign(scenario="base"), BY_AGE, DAYS),
        (LONG.set_index(["day", "age"]).cases, BY_AGE, DAYS),
        (LONG.to_dict("records"), BY_AGE, DAYS),
        (LONG.assign(age=[0, 1] * 3), NUMBERED, DAYS),
        (LONG.assign(age=[0, 1] * 3, n=[7, 9] * 3), NUMBERED | {"n[0]": [7] * 3, "n[1]": [9] * 3}, DAYS),
        (Events({"step": YOUNG, "time": DAYS, "I": OLD}), {"I": OLD}, DAYS),
        (LABELLED, BY_AGE, DAYS),
        (LABELLED.to_dataset(), BY_AGE, DAYS),
        ({"cases": GRID}, NUMBERED, None),
        ({"t": DAYS, "cases": GRID.T}, NUMBERED, DAYS),
        (GRID.tolist(), {"output[0]": YOUNG, "output[1]": OLD}, None),
        (GRID[:, :1], {"output": YOUNG}, None),
        ({"time": DAYS, "T": YOUNG, "I": OLD}, {"T": YOUNG, "I": OLD}, DAYS),
        ({"T": YOUNG, "time": DAYS}, {"T": YOUNG}, DAYS),
        ({"T": [3, 1, 2], "I": OLD}, {"T": [3, 1, 2], "I": OLD}, None),
        ({"cells": {"T": YOUNG, "B": OLD}}, {"cells[T]": YOUNG, "cells[B]": OLD}, None),
    ],
)
def test_outputs_by_group_and_by_name(returned, expected, times):
    output = read_output(returned)
    assert series(output) == expected
    assert (output.times if output.times is None else output.times.tolist()) == times


@pytest.mark.parametrize(
    ("returned", "message"),
    [
        (GRID.T, "which way its time runs"),
        ({"time": DAYS, "cases": np.eye(3)}, "which way its time runs"),
        (Events({"time": DAYS, "cases": GRID.T}), "which way its time runs"),
        (LONG.drop(columns="age").assign(town=[0, 1] * 3, size=[7, 9] * 3), "could each name its groups"),
        (pd.concat([LONG, LONG]), "not a series of numbers"),
        ({"a": LABELLED, "b": LABELLED.assign_coords(time=YOUNG)}, "times differ"),
        ({"time": [0, 1, 1], "I": OLD}, "events = true"),
        ({"days": [4, 2, 3], "I": OLD}, "give it another name"),
        (Events({"time": [0, 2, 1], "I": OLD}), "should rise"),
        ({"a": YOUNG, "b": [1]}, "of one length"),
        ([1, [2]], "not a series of numbers"),
        ({}, "empty"),
        (None, "None"),
    ],
)
def test_what_is_unclear_is_refused(returned, message):
    with pytest.raises(OutputError, match=message):
        read_output(returned)


def test_two_tables_side_by_side_may_each_bring_their_time():
    cases, deaths = pd.DataFrame({"time": DAYS, "cases": OLD}), pd.DataFrame({"time": DAYS, "deaths": YOUNG})
    assert series(read_output(pd.concat([cases, deaths], axis=1))) == {"cases": OLD, "deaths": YOUNG}
    with pytest.raises(OutputError, match="time"):
        read_output(pd.concat([cases, deaths.assign(time=YOUNG)], axis=1))


def test_a_single_number_stands_at_the_targets_last_step():
    output = read_output({"cases": YOUNG, "days": 17})
    found = as_trajectory(output, target(["cases", "days"], range(4)))
    np.testing.assert_array_equal(found.T, [[1, 2, 3, np.nan], [np.nan, np.nan, np.nan, 17]])
    assert output.scalars == ("days",)


def test_the_target_says_whether_a_rising_t_is_time_or_an_output():
    output = read_output({"T": DAYS, "I": OLD})
    assert as_trajectory(output, target(["I", "T"], range(3))).T.tolist() == [OLD, DAYS]
    assert whole_length(output, target(["I", "T"], range(3))) == 3
    assert as_trajectory(output, target(["I"], [6, 7])).T.tolist() == [OLD[1:]]


@pytest.mark.parametrize("seed", range(5))
def test_each_value_holds_until_the_next_event(seed):
    rng = np.random.default_rng(seed)
    times, counts = np.sort(np.append(0, rng.integers(1, 40, 30) / 4)), rng.integers(100, size=31)
    expected = [[count for time, count in zip(times, counts, strict=True) if time <= day][-1] for day in range(15)]
    forms = [
        (times, counts),
        {"t": times, "I": counts},
        pd.Series(counts, times),
        collections.UserList([collections.UserDict(time=times, I=counts)]),
    ]
    for returned in forms:
        output, days = read_output(Events(returned)), target(["I"], range(15))
        assert as_trajectory(output, days)[:, 0].tolist() == expected and whole_length(output, days) == 15


def test_events_before_the_first_and_after_the_axis():
    output = read_output(Events({"time": [0.5, 9, np.inf], "I": YOUNG, "R": OLD}))
    found = as_trajectory(output, target(["I", "R"], range(3), scalars=["R"]))
    np.testing.assert_array_equal(found.T, [[np.nan, 1, 1], [np.nan, 40, 60]])
    assert as_trajectory(read_output(Events([4, 0])), target(["I"], range(4)))[:, 0].tolist() == [4, 0, 0, 0]


def test_what_real_r_prints():
    require(shutil.which("Rscript"), "needs R")
    script = """
    x <- (1:60) * 25
    show <- function(...) { for (one in list(...)) print(one); cat("@") }
    show("Starting", x, "Done")
    show(data.frame(cases = x))
    show(data.frame(day = 1:60, cases = x)[11:60, ], "Finished in 2 s")
    show(data.frame(day = rep(5:7, each = 2), age = c("0-4", "5+"), cases = c(1, 40, 2, 50, 3, 60)))
    show(cbind(S = x, I = -x))
    show(as.data.frame(outer(1:3, 1:30) * 1000))
    show(matrix(1:6, 3))
    show(data.frame(date = as.Date("2024-01-01") + 0:2, cases = c(1.5, NA, 1e-9)))
    show(x, x)
    options(max.print = 10); show(x)
    """
    *printed, twice, cut, _ = subprocess.check_output(["Rscript", "-"], input=script, text=True).split("@")
    vector, narrow, frame, long, matrix, wide, unnamed, dated = (read_output(read_printed(one)) for one in printed)
    x = list(range(25, 1501, 25))
    assert series(vector) == {"column1": x} and series(narrow) == {"cases": x}
    assert series(frame) == {"cases": x[10:]} and frame.times.tolist() == list(range(11, 61))
    assert series(long) == BY_AGE and series(matrix) == {"S": x, "I": [-one for one in x]}
    np.testing.assert_array_equal(wide.values, np.outer([1, 2, 3], range(1, 31)) * 1000)
    assert unnamed.values.T.tolist() == [[1, 2, 3], [4, 5, 6]]
    np.testing.assert_array_equal([dated.series["cases"], dated.dates], [[1.5, np.nan, 1e-9], [19723, 19724, 19725]])
    for text, line in ((twice, r"The line is: \[1\] +25"), (cut, r"The line is: \[ reached")):
        with pytest.raises(TableError, match=line):
            read_printed(text)


@pytest.mark.parametrize("table", ["1\n2\n3\n", "day,cases\n5,1\n6,2\n7,3\n", "day cases\n5 1\n6 2\n7 3\n", "1 2 3\n"])
def test_closing_remarks_are_skipped_and_other_lines_are_shown(table):
    for remark in ("Done", "\nAll done, goodbye.\n", '[1] "Done"', "Simulation finished in 0.3 s", "NULL"):
        assert list(series(read_output(read_printed(table + remark))).values()) == [YOUNG]
    for line in ("Error: out of range", "final size: 42", "Did not converge"):
        with pytest.raises(TableError, match=f"The line is: {line}"):
            read_printed(table + line)


def test_a_last_value_that_is_missing_is_no_remark():
    np.testing.assert_array_equal(read_printed("cases\n1\nNA\nDone")["cases"], [1, np.nan])


@pytest.mark.parametrize("ending", ["exit 137", "exit 143", "exit 247", "sh -c 'kill -9 $$'; exit $?", "kill -9 $$"])
def test_a_program_that_is_killed_behind_a_wrapper_has_not_failed(tmp_path, ending):
    with pytest.raises(ChildProcessError, match=r"killed by signal (9|15)"):
        run_program(["sh", "-c", ending], tmp_path, [], None, None)


@pytest.mark.parametrize(
    ("script", "message"),
    [("exit 139", "status 139"), ("exit 134", "status 134"), ("exit 255", "255"), ("cat contacts.csv", "`files`")],
)
def test_a_programs_own_failure_is_its_result(tmp_path, script, message):
    with pytest.raises(ProgramFailed, match=message):
        run_program(["sh", "-c", script], tmp_path, [], None, None)
