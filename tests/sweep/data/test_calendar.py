"""Each observation has the period that it covers, however the file spells it."""

import datetime
import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from reading_support import dated, in_a_row, lined_up, periods, steps, sweep_file

from sweep import InputError
from sweep.data.target import Target
from sweep.data.target.arrays import target_of, target_variables
from sweep.data.target.description import what_was_read

YEAR = steps(500)


def table(header, *rows):
    return "\n".join([f"{header},cases", *(f"{row},{i}" for i, row in enumerate(rows, 1))]) + "\n"


@pytest.mark.parametrize(
    "content",
    [
        *(
            table("period", *labels.split("|"))
            for labels in """2020-12|2021-01;2020/12|2021/1;12/2020|1/2021;12.2020|01.2021;Dec-20|Jan-21;20-Dec|21-Jan
            ;December 2020|January 2021;2020 Dec|2021 Jan;2020M12|2021M01;202012|202101;2020-12-01|2021-01-01
            ;2020-12-31|2021-01-31;2020-12-01 to 2020-12-31|2021-01-01 to 2021-01-31""".replace(
                "\n            ", ""
            ).split(";")
        ),
        table("Year,Month", "2020,12", "2021,1"),
        table("Jahr,Monat", "2020,12", "2021,1"),
        table("month,year", "December,2020", "Jan,2021"),
        table("decimal year", "2020.917", "2021.000"),
        table("year", "2020.958", "2021.042"),
        table("Data As Of,Start Date,End Date", "09/27/2023,12/01/2020,12/31/2020", "09/27/2023,01/01/2021,01/31/2021"),
        table("month", "2020-12", "2021-01") + "Total,3\nSource: the health department,\n",
        "Year,Jan,Feb,Mar,Apr,May,Jun,Jul,Aug,Sep,Oct,Nov,Dec\n2020,,,,,,,,,,,,1\n2021,2\n",
        "place,Dec 2020,Jan 2021\nhere,1,2\n",
    ],
)
def test_months(tmp_path, content):
    daily, _ = lined_up(tmp_path, content, 'totals = "month"\nstart = 2020-11-30', YEAR)
    assert periods(daily) == [(1, 31, 1), (32, 62, 2)]
    for frequency in ("MS", "ME"):
        monthly, _ = lined_up(tmp_path, content, 'totals = "month"', dated("2020-10-01", 9, frequency))
        assert periods(monthly) == in_a_row(2, 1, [1, 2])


@pytest.mark.parametrize(
    ("content", "keys", "first"),
    [
        (table("week", "2020-W53", "2021-W01"), "", "2020-12-28"),
        (table("week", "2020W53", "2021W1"), 'weeks = "MMWR"', "2020-12-27"),
        (table("year_week", "2020-53", "2021-01"), 'weeks = "iso"', "2020-12-28"),
        (table("epiweek", "202053", "202101"), 'weeks = "mmwr"', "2020-12-27"),
        (table("label", "Week 53 2020", "Week 1 2021"), 'weeks = "iso"', "2020-12-28"),
        (table("SE", "202053", "202101"), 'weeks = "mmwr"', "2020-12-27"),
        (table("year,weekofyear", "2020,53", "2021,1"), 'weeks = "iso"', "2020-12-28"),
        (table("MMWR Year,MMWR Week", "2020,53", "2021,1"), "", "2020-12-27"),
        (table("ISO_YEAR,ISO_WEEK", "2020,53", "2021,1"), "", "2020-12-28"),
        (table("Meldejahr,Meldewoche", "2020,53", "2021,1"), "", "2020-12-28"),
        (table("year,week", "2014,53", "2015,1"), "", "2014-12-28"),  # Only MMWR has that week 53.
        (table("year,week", "2021,10", "2021,11"), 'weeks = "iso"\ntime = "week"', "2021-03-08"),
        (table("PeriodStartDate,PeriodEndDate", "1928-01-01,1928-01-07", "1928-01-08,1928-01-14"), "", "1928-01-01"),
        (table("from,to", "2021-01-04,2021-01-11", "2021-01-11,2021-01-18"), "", "2021-01-04"),
        (table("week", "4-10 Jan 2021", "11-17 Jan 2021"), "", "2021-01-04"),
        (table("week", '"Jan 25 - Jan 31, 2021"', '"Feb 1-7, 2021"'), "", "2021-01-25"),
        (table("week", "11/01/2021 - 17/01/2021", "18/01/2021 - 24/01/2021"), "", "2021-01-11"),
        (table("week_end", "2021-01-09", "2021-01-16"), "", "2021-01-03"),
        (table("ISO_YEAR,ISO_WEEK,ISO_WEEKSTARTDATE", "2021,1,2021-01-04", "2021,2,2021-01-11"), "", "2021-01-04"),
    ],
)
@pytest.mark.parametrize("totals", ["7", '"week"'])
def test_weeks(tmp_path, content, keys, first, totals):
    start = datetime.date.fromisoformat(first) - datetime.timedelta(3)
    target, _ = lined_up(tmp_path, content, f'column = "cases"\ntotals = {totals}\nstart = {start}\n{keys}', YEAR)
    assert periods(target) == in_a_row(3, 7, [1, 2])


@pytest.mark.parametrize(
    ("content", "keys", "shape", "expected"),
    [
        (table("quarter", "2021Q1", "2021Q2"), 'totals = "quarter"', YEAR, [(0, 89, 1), (90, 180, 2)]),
        (table("when", "Q1 2021", "Q2 2021"), "totals = 3", YEAR, in_a_row(0, 3, [1, 2])),
        (table("year,quarter", "2020,Q4", "2021,Q1"), 'step = "quarter"', YEAR, in_a_row(0, 1, [1, 2])),
        (table("Survey year", "2020"), 'totals = "year"', YEAR, [(0, 365, 1)]),
        (
            table("Survey year", "2020", "2021"),
            'totals = "year"\nstep = "month"\nstart = 2019-01-01',
            YEAR,
            in_a_row(12, 12, [1, 2]),
        ),
        (table("year", "2020", "2021"), "totals = 12\nstart = 2019", YEAR, in_a_row(12, 12, [1, 2])),
        (table("date", "2021-01-01", "2021-03-01"), 'step = "month"', YEAR, [(0, 0, 1), (2, 2, 2)]),
        (table("month", "2021-02", "2021-03"), "", steps(12, times=2021 + np.arange(12) / 12), in_a_row(1, 1, [1, 2])),
        (table("month", "2021-01", "2021-02", "2021-03"), "", steps(3), in_a_row(0, 1, [1, 2, 3])),
        (table("month", "2021-01", "2021-02"), 'totals = 1\nlabel = "end"', YEAR, [(30, 30, 1), (58, 58, 2)]),
        (table("year,doy", "2020,366", "2021,2"), "", YEAR, [(0, 0, 1), (2, 2, 2)]),
        (
            table("date", "2021-06-01 06:00", "2021-06-01 09:00"),
            'step = "hour"\nstart = 2021-06-01T05:00:00',
            YEAR,
            [(1, 1, 1), (4, 4, 2)],
        ),
        (
            table("date,time", "2021-06-01,06:00", "2021-06-01,09:00"),
            "",
            dated("2021-06-01", 24, "h"),
            [(6, 6, 1), (9, 9, 2)],
        ),
        (
            table("year,month,day,hour", "2021,6,1,6", "2021,6,1,9"),
            "",
            dated("2021-06-01", 24, "h"),
            [(6, 6, 1), (9, 9, 2)],
        ),
        (table("date", "2021-06-01 06:00", "2021-06-01 09:00"), 'repeated = "sum"', YEAR, [(0, 0, 3)]),
        (
            table("date", "2021-06-01", "2021-06-02"),
            "totals = 24",
            dated("2021-06-01", 48, "h"),
            in_a_row(0, 24, [1, 2]),
        ),
        (
            table("date", "2021-06-01", "2021-06-02"),
            'totals = "day"',
            dated("2021-06-01", 48, "h"),
            in_a_row(0, 24, [1, 2]),
        ),
        (table("Sampling day", "0", "3", "7"), "", YEAR, [(0, 0, 1), (3, 3, 2), (7, 7, 3)]),
        (table("Survey year", "2003", "2002", "2001"), "", steps(3), in_a_row(0, 1, [3, 2, 1])),
        (table("week", "1", "2"), 'totals = "week"', YEAR, in_a_row(0, 7, [1, 2])),
        (table("week", "1", "2"), 'totals = "week"\nstep = 7', YEAR, in_a_row(0, 1, [1, 2])),
        (table("day", "20210131", "20210201"), "start = 20210130", YEAR, in_a_row(1, 1, [1, 2])),
        ("date,cases by report date\n2021-01-01,30000\n2021-01-02,40000\n", "", YEAR, in_a_row(0, 1, [30000, 40000])),
        ("cases per day\n1\n2\n", "", steps(2), in_a_row(0, 1, [1, 2])),
        (
            "date,cases\n2021-01-07,7\n2021-01-14,9\n2021-01-16,12\n",
            "cumulative = true",
            YEAR,
            [(0, 6, 7), (7, 13, 2), (14, 15, 3)],
        ),
        (
            "date,cases\n2021-01-01,7\n2021-01-02,9\n2021-01-03,12\n",
            "cumulative = true\nfrom = 2021-01-02\nstart = 2021-01-02",
            YEAR,
            in_a_row(0, 1, [2, 3]),
        ),
        ("month,cases\n2021-01,7\n2021-02,9\n", "cumulative = true", YEAR, [(0, 30, 7), (31, 58, 2)]),
        (
            table("date", "2021-01-07", "2021-01-10"),
            'totals = "since last report"\nstart = 2021-01-01',
            YEAR,
            [(4, 6, 1), (7, 9, 2)],
        ),
    ],
)
def test_other_periods(tmp_path, content, keys, shape, expected):
    assert periods(lined_up(tmp_path, content, keys, shape)[0]) == expected


@pytest.mark.parametrize(
    ("content", "keys", "message", "remedy", "expected"),
    [
        (
            table("year,week", "2021,2"),
            "totals = 7\nstart = 2021-01-01",
            'set weeks = "mmwr" or "iso"',
            'weeks = "iso"',
            [(10, 16, 1)],
        ),
        (
            table("month", "2021-01", "2021-02"),
            "",
            'covers 31 .*set totals = "month"',
            'totals = "month"',
            [(0, 30, 1), (31, 58, 2)],
        ),
        (table("month", "2021-01", "2021-02"), "", 'or step = "month"', 'step = "month"', in_a_row(0, 1, [1, 2])),
        (
            table("start,end", "2021-01-01,2021-01-03", "2021-01-04,2021-01-09"),
            "",
            'totals = "since_last_report"',
            'totals = "since_last_report"',
            [(0, 2, 1), (3, 8, 2)],
        ),
        (
            table("start,end", "2021-01-01,2021-01-03", "2021-01-06,2021-01-09"),
            "",
            'totals = "since_last_report"',
            'totals = "since_last_report"',
            [(0, 2, 1), (5, 8, 2)],
        ),
        (
            table("date", "2021-06-01 00:00", "2021-06-01 09:00"),
            "",
            'step .*"hour"',
            'step = "hour"',
            [(0, 0, 1), (9, 9, 2)],
        ),
        (
            "day\tcases\n0\t212.375\n1\t214\n2\t215.125\n",
            "",
            "set decimal",
            'decimal = "."',
            in_a_row(0, 1, [212.375, 214, 215.125]),
        ),
        (
            "day;cases\n0;212,375\n1;214\n2;215,125\n",
            "",
            "set decimal",
            'decimal = ","',
            in_a_row(0, 1, [212.375, 214, 215.125]),
        ),
        (
            "day,area,cases\n0,N,1\n0,S,2\n1,N,3\n1,S,5\n",
            "",
            'where = { area = "N" }.*repeated = "sum"',
            'repeated = "sum"',
            in_a_row(0, 1, [3, 8]),
        ),
        (
            "sex,age,day,cases\nf,old,0,1\nf,All ages,0,2\nm,old,0,3\nm,All ages,0,4\n",
            "",
            'where = { age = "All ages", sex = "f" }',
            'where = { age = "All ages", sex = "f" }',
            [(0, 0, 2)],
        ),
    ],
)
def test_a_remedy_gives_the_right_values(tmp_path, content, keys, message, remedy, expected):
    with pytest.raises(InputError, match=message):
        lined_up(tmp_path, content, keys, YEAR)
    assert periods(lined_up(tmp_path, content, f"{keys}\n{remedy}", YEAR)[0]) == expected


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        (table("when", "Jan-21", "Jan-22", "Jan-23"), "", "may be a month or a day with no year"),
        (table("season", "2010-11", "2011-12"), "", "looks like a season"),
        (table("when", "March", "April"), "start = 2021-03-01", "cannot be placed"),
        (table("year,week", "2021,53"), "", "2021 has no MMWR week 53"),
        (table("month", "2021-01", "2021-02"), 'totals = "month"\nstep = 7', "not made of whole steps"),
        (table("month", "2021-01", "2021-02"), "totals = 30", 'set totals = "month"'),
        (table("month", "2021-01"), 'totals = "month"\nstart = 2021-01-02', "comes before"),
        (table("date", "2021-01-01", "2021-01-02"), 'totals = "month"', "same steps as row 2"),
        (table("season,week", "2022-23,51", "2022-23,52", "2022-23,1"), "", "starts again at 1"),
        (table("day", "30", "60"), 'totals = "month"', "needs dates"),
        ("year,prevalence\n2010,5 (3-7)\n2011,6 (4-8)\n", "start = 2010", "column 'prevalence'.*is not a number"),
        ("day,cases\n0,5%\n1,0.06\n", "", "has no percent sign"),
        ("day,cases\n0,50\n1,90\n2,4\n", "cumulative = true", "falls by more than half"),
    ],
)
def test_what_is_unclear_is_refused(tmp_path, content, keys, message):
    with pytest.raises(InputError, match=message):
        lined_up(tmp_path, content, keys, YEAR)


MONTHLY = table("month", "2020-01", "2020-02", "2020-03", "2020-04")


def test_calendar_months_are_summed_as_pandas_sums_them_and_survive_a_store(tmp_path):
    target, _ = lined_up(tmp_path, MONTHLY, 'totals = "month"', steps(121))
    curves = np.random.default_rng(1).random((3, 182, 1))
    sums = pd.DataFrame(curves[..., 0].T, pd.date_range("2020-01-01", periods=182)).resample("ME").sum().values.T
    stored = Target(target.outputs, target.values, **json.loads(json.dumps(target.details)))
    for one in (target, stored, target_of(xr.Dataset(target_variables(target)))):
        np.testing.assert_allclose(one.cells(curves[:, :121]), sums[:, :4])
        assert one.identity == target.identity
    assert Target(target.outputs, target.values, totals=target.totals).identity != target.identity
    assert target.periods_after(0, 200) == [(121, 151), (152, 181)]
    np.testing.assert_allclose(target.with_length(182).as_observed(curves)[:, [151, 181], 0], sums[:, 4:])


@pytest.mark.parametrize(
    ("content", "keys", "expected"),
    [
        (table("date", "2021-01-01", "2021-01-02"), "", [(step, step) for step in range(2, 31)]),
        (table("date", "2021-01-07", "2021-01-21"), "totals = 7", [(21, 27)]),
        (table("date", "2021-01-01", "2021-01-08", "2021-01-22"), "", [(28, 28)]),
    ],
)
def test_the_datas_periods_go_on(tmp_path, content, keys, expected):
    assert lined_up(tmp_path, content, keys, steps(22))[0].periods_after(0, 30) == expected


def test_a_monthly_axis_goes_on_in_months(tmp_path):
    target, _ = lined_up(tmp_path, MONTHLY, "", dated("2020-01-01", 4, "ME"))
    assert target.with_length(7).dates[4:] == ["2020-05-31", "2020-06-30", "2020-07-31"]


def test_observations_after_until_are_held_out(tmp_path):
    keys = 'totals = "month"\nuntil = 2020-02-29'
    target, _ = lined_up(tmp_path, MONTHLY, keys, steps(60))
    earlier, _ = lined_up(tmp_path, table("month", "2020-01", "2020-02"), keys, steps(60))
    assert target.identity == earlier.identity and target.dates == earlier.dates
    later = target.held_out_values(125)[:, 0]
    assert {int(step): later[step] for step in np.flatnonzero(np.isfinite(later))} == {90: 3, 120: 4}
    assert target.with_length(125).span[[90, 120], 0].tolist() == [31, 30]
    assert np.isnan(target.with_length(125).values[60:]).all() and np.isnan(target.held_out_values(70)).all()
    assert lined_up(tmp_path, table("day", "1", "4.5", "6", "1e12"), "until = 3", steps(4))[0].held_out == [[6, 0, 3]]


@pytest.mark.parametrize(
    ("content", "keys", "kept", "held"),
    [
        (MONTHLY, 'totals = "month"\nuntil = 2020-03-15', 2, 2),
        (MONTHLY, 'totals = "month"\nuntil = 202003', 3, 1),
        ("onset\n2020-01-01\n2020-01-09\n2020-01-14\n", "count = true\nstep = 7\nuntil = 2020-01-10", 1, 1),
    ],
)
def test_a_period_that_runs_past_until_is_held_out(tmp_path, content, keys, kept, held):
    target, _ = lined_up(tmp_path, content, keys, YEAR)
    assert (target.observed.sum(), len(target.held_out)) == (kept, held)


def test_the_description_shows_the_columns_and_the_first_and_last_periods(tmp_path):
    keys = 'totals = "month"\nuntil = 2020-03-31'
    (text,) = what_was_read(sweep_file(tmp_path, MONTHLY, keys), lined_up(tmp_path, MONTHLY, keys, YEAR)[0])
    assert text.split("\n    ") == [
        "output: 3 observations from 2020-01-31 to 2020-03-31, totals of 29 to 31 steps",
        "read from seen.csv, column 'cases', with times from 'month', matched as calendar months",
        "first: 1 for 2020-01-01 to 2020-01-31 (steps 0 to 30)",
        "last: 3 for 2020-03-01 to 2020-03-31 (steps 60 to 90)",
        "held out: 1 observation after 2020-03-31",
    ]
