"""Small files with invented numbers, in the shapes of public ones that were once misread."""

import re

import numpy as np
import pandas as pd
import pytest
from reading_support import awkward, dated, in_a_row, lined_up, periods, steps

from sweep import InputError
from sweep.data.tables.experiments import read_experiments

MONTHS = [30, 34, 41, 55, 72, 90]


def column(name, place=-1):
    return pd.read_csv(awkward(name)).iloc[:, place].tolist()


ENDS = np.cumsum([31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31]).tolist()
BATCHES = [*in_a_row(0, 1, [10] * 4), (4, 6, 30), *in_a_row(7, 1, [10] * 4), (11, 13, 30)]

# fmt: off
READ = [
    ("missing-code-with-decimals", "missing = [-999]\nstart = 2021-05-01", steps(6), [(0, 0, 1012.5), (1, 1, 811.25), (4, 4, 509.75), (5, 5, 409.125)]),
    ("percent-values", "start = 2010", steps(4), in_a_row(0, 1, [5.1, 6, 6.5, 7.2])),
    ("xlsx-text-thousands", "", steps(5), in_a_row(0, 1, [210, 870, 1450, 2305, 640])),
    ("month-labels-by-row", 'column = "cases"\nuntil = 2021-06-01', dated("2020-07-01", 12, "MS"), in_a_row(6, 1, MONTHS)),
    ("month-labels-by-row", 'column = "cases"\ntime = "period"', dated("2020-07-01", 24, "MS"), in_a_row(6, 1, column("month-labels-by-row"))),
    ("month-names", 'column = "cases"', dated("2020-07-01", 24, "MS"), in_a_row(6, 1, column("month-names"))),
    ("years-under-a-long-name", 'column = "prevalence"\nuntil = 2004', steps(10, times=range(1995, 2005)), in_a_row(5, 1, range(10, 15))),
    ("year-totals-burn-in", "totals = 12", steps(84, times=2008 + np.arange(84) / 12), in_a_row(24, 12, [400, 380, 350, 310])),
    ("year-totals-burn-in", 'totals = "year"', steps(84, times=2008 + np.arange(84) / 12), in_a_row(24, 12, [400, 380, 350, 310])),
    ("week-start-other-language", "start = 2023-01-01\ntotals = 7", steps(49), in_a_row(7, 7, [5, 9, 14, 11, 6])),
    ("yyyyww-numbers", "start = 202250", steps(60), in_a_row(0, 1, [7, 9, 12, 15, 11])),
    ("reports-in-batches", 'start = 2021-01-05\ntotals = "since_last_report"', steps(14), BATCHES),
    ("cumulative-counts", "start = 2021-03-01\ncumulative = true", steps(20), in_a_row(0, 1, np.diff([0, *column("cumulative-counts")]))),
    ("year-week-season", 'column = "visits"\ntime = "WEEK"\nstart = 2022-10-02\ntotals = 7', steps(364), in_a_row(0, 7, range(100, 152))),
    ("year-week-two-years", 'column = "visits"\nstart = 2021-01-03\ntotals = 7', steps(728), in_a_row(0, 7, column("year-week-two-years"))),
    ("hourly-dated-model", "", dated("2021-06-01", 48, "h"), in_a_row(0, 1, range(100, 148))),
    ("hourly-dated-model", 'repeated = "mean"', dated("2021-06-01", 48, "h"), in_a_row(0, 1, range(100, 148))),
    ("strata-with-total-row", 'column = "deaths"\nwhere = { age = "total" }', steps(4), in_a_row(0, 1, [6, 12, 18, 24])),
    ("strata-with-total-row", 'column = "deaths"\nwhere = { age = ["60-79", "80+"] }\nrepeated = "sum"', steps(4), in_a_row(0, 1, [5, 10, 15, 20])),
    ("calendar-month-totals", 'start = 2021-01-01\ntotals = "month"', steps(365), list(zip([0, *ENDS], np.subtract(ENDS, 1), column("calendar-month-totals"), strict=False))),
    ("dates-as-columns", 'where = { Area = "Northland" }\nstart = 2021-03-01', steps(14), [*in_a_row(0, 1, [1, 3, 8]), (12, 12, 20)]),
    ("line-list", 'time = "onset"\nstart = 2021-04-01\ncount = true', steps(5), in_a_row(0, 1, [1, 0, 2, 1])),
    ("rounded-times", "", steps(12, times=2001 + np.arange(12) / 12), in_a_row(0, 1, [4, 6, 9, 14, 12, 8, 5, 3])),
    ("week-ranges", 'column = "cases"\nstart = 2021-01-04\ntotals = 7', steps(42), in_a_row(0, 7, [3, 8, 15, 9])),
    ("r-table-dated-row-names", 'column = "sick"\nstart = 2021-01-10', steps(5), in_a_row(1, 1, [2, 7, 19, 40])),
    ("row-of-column-types", 'column = "flow"', steps(4), in_a_row(0, 1, [31, 35, 60, 48])),
    ("serial-dates-no-column", "start = 2023-12-31", steps(5), in_a_row(1, 1, [3, 5, 9])),
    ("start-and-end-columns", "start = 2021-01-09\nstep = 7", steps(4), in_a_row(0, 1, [3, 8, 15, 9])),
    ("years-against-dated-model", "", dated("2008-01-01", 10, "YS"), in_a_row(2, 1, [0.05, 0.06, 0.065, 0.07])),
    ("two-time-columns", 'column = "cases"', steps(6, "cases", "deaths"), [*in_a_row(0, 1, [3, 5, 9]), *in_a_row(4, 1, [12, 7])]),
]
REFUSED = [
    ("month-labels-by-row", 'column = "cases"', dated("2020-07-01", 12, "MS"), "row 8: the period from 2021-07-01 is past the end"),
    ("years-under-a-long-name", 'column = "prevalence"', steps(10, times=range(1995, 2005)), "2005 is past the end"),
    ("strata-with-total-row", 'column = "deaths"\nrepeated = "sum"', steps(4), 'pick it with where = { age = "total" }$'),
    ("strata-with-total-row", 'column = "deaths"', steps(4), 'pick it with where = { age = "total" }$'),
    ("row-of-column-types", "", steps(4), "column: is required; .* has gauge, flow$"),
    ("line-list", 'time = "onset"', steps(5), "count = true"),
]
NOTED = [
    ("cumulative-counts", "start = 2021-03-01", steps(20), "never falls.*cumulative = true"),
    ("reports-in-batches", "start = 2021-01-05", steps(14), 'totals = "since_last_report"'),
    ("calendar-month-totals", "start = 2021-01-01\ntotals = 30", steps(365), 'totals = "month"'),
    ("year-week-two-years", 'column = "visits"\nstart = 2021-01-03\ntotals = 7', steps(728), "taken to be MMWR weeks"),
    ("percent-values", "start = 2010", steps(4), "5.1% is read as 5.1"),
    ("xlsx-text-thousands", "", steps(5), "1.450 is read as 1450"),
]
# fmt: on


@pytest.mark.parametrize(("name", "keys", "shape", "expected"), READ, ids=[case[0] for case in READ])
def test_each_observation_covers_its_steps(tmp_path, name, keys, shape, expected):
    assert periods(lined_up(tmp_path, awkward(name), keys, shape)[0]) == expected


@pytest.mark.parametrize(("name", "keys", "shape", "message"), REFUSED, ids=[case[0] for case in REFUSED])
def test_a_refusal_names_the_cause(tmp_path, name, keys, shape, message):
    with pytest.raises(InputError, match=message):
        lined_up(tmp_path, awkward(name), keys, shape)


@pytest.mark.parametrize(("name", "keys", "shape", "note"), NOTED, ids=[case[0] for case in NOTED])
def test_a_doubtful_reading_gets_a_note(tmp_path, name, keys, shape, note):
    assert re.search(note, lined_up(tmp_path, awkward(name), keys, shape)[1])


def test_a_count_shows_how_a_table_of_experiments_marks_thousands(tmp_path):
    rows, _ = read_experiments(awkward("experiments-thousands"), ["budget", "population"])
    assert [row.settings for row in rows] == [
        {"budget": 300, "population": 20000},
        {"budget": 1500, "population": 12500},
    ]
    (tmp_path / "rows.csv").write_text("sim_budget;population\n300;20.000\n")
    with pytest.raises(InputError, match="row 2, column 'population': '20.000' may hold a decimal mark"):
        read_experiments(tmp_path / "rows.csv", ["budget", "population"])
