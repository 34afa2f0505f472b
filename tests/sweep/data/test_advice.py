"""Ordinary files give the right values, as they stand or with the line that a message advises."""

import datetime
import zipfile

import openpyxl
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904
from reading_support import advised, awkward, in_a_row, lined_up, periods, refusal, steps

WEEKLY = 'totals = "week"'
FROM_NEW_YEAR = f"{WEEKLY}\nstart = 2023-01-01"
TWO_WEEKS = "\n2023-01-09,2023-01-15,4\n2023-01-16,2023-01-22,9\n"
NEW_YEAR = "\n2003,12,31,2\n2004,1,1,3\n2004,1,2,1\n"
LATEST = in_a_row(0, 7, [21, 34, 52, 47])
RELEASES = awkward("as-of-versions").read_text()
CHANGES = RELEASES.replace("2025-01-29,2025-01-04,21\n", "")
NEWEST_FIRST = "\n".join([CHANGES.splitlines()[0], *CHANGES.splitlines()[:0:-1]])
TRIANGLE = 'sum = ["value_0w", "value_1w", "value_2w"]'

# fmt: off
READ = {
    "short sides": (awkward("sdate-edate"), f'column = "positives"\n{FROM_NEW_YEAR}', in_a_row(8, 7, [4, 9, 17, 12])),
    "one short side": (awkward("sdate-edate"), f'column = "positives"\ntime = "SDATE"\n{FROM_NEW_YEAR}', in_a_row(8, 7, [4, 9, 17, 12])),
    "beg and end": ("BEGDT,ENDDT,n" + TWO_WEEKS, FROM_NEW_YEAR, in_a_row(8, 7, [4, 9])),
    "short sides as numbers": ("SDATE,EDATE,n\n44935,20230115,4\n", FROM_NEW_YEAR, [(8, 14, 4)]),
    "first and last": ("first_day,last_day,n" + TWO_WEEKS, FROM_NEW_YEAR, in_a_row(8, 7, [4, 9])),
    "short parts": (awkward("short-names-year-month-day"), 'column = "flow"\nstart = 2003-12-27', in_a_row(1, 1, [2, 2.1, 2.2, 2.3, 2.4, 2.5, 2.6, 2.7])),
    "shorter parts": ("YYYY,MM,DD,n" + NEW_YEAR, "start = 2003-12-30", in_a_row(1, 1, [2, 3, 1])),
    "letters": ("Y,M,D,n" + NEW_YEAR, "start = 2003-12-30", in_a_row(1, 1, [2, 3, 1])),
    "listed parts": ("j,k,l,n\n03,12,31,2\n04,1,1,3\n", 'time = ["j", "k", "l"]\nstart = 2003-12-30', in_a_row(1, 1, [2, 3])),
    "listed out of order": ("yr,mo,dy,n" + NEW_YEAR, 'time = ["dy", "mo", "yr"]\nstart = 2003-12-30', in_a_row(1, 1, [2, 3, 1])),
    "listed week": ("a,wk,n\n2023,2,4\n2023,3,9\n", f'time = ["a", "wk"]\nweeks = "iso"\n{FROM_NEW_YEAR}', in_a_row(8, 7, [4, 9])),
    "listed clock": ("date,at,n\n2021-01-01,01:00,4\n2021-01-01,03:00,9\n", 'time = ["date", "at"]\nstep = "hour"', [(0, 0, 4), (2, 2, 9)]),
    "weeks across": (awkward("weeks-across-the-top"), f'where = {{ Local = "Alfa" }}\n{WEEKLY}\nstart = 2018-12-30', in_a_row(0, 7, [2, 5, 9, 4])),
    "days across": ("site,day_1,day_2,day_4\na,2,5,9\n", "", [(1, 1, 2), (2, 2, 5), (4, 4, 9)]),
    "weeks across, with years": ("year,W01,W02,W03\n2023,2,5,9\n", f'weeks = "iso"\n{FROM_NEW_YEAR}', in_a_row(1, 7, [2, 5, 9])),
    "dashes across": ("Local;KW 1;KW 2;KW 3\na;-;-;-\nb;1;-;2\n", f'where = {{ Local = "a" }}\ncodes = {{ "-" = 0 }}\n{WEEKLY}', in_a_row(0, 7, [0, 0, 0])),
    "leading dashes": ("month,n\nJan 2021,-\nFeb 2021,4\n", 'codes = { "-" = 0 }\nstep = "month"', in_a_row(0, 1, [0, 4])),
    "codes": ("day,n\n0,\n1,Trace\n2,-1.0\n3,NA\n4,7\n", 'codes = { "" = 0, trace = 0.5, "-1" = 2 }', [*in_a_row(0, 1, [0, 0.5, 2]), (4, 4, 7)]),
    "false": (awkward("where-true-false"), 'column = "cases"\nwhere = { provisional = false }', in_a_row(0, 1, [11, 14])),
    "yes": ("day,n,final\n0,1,Yes\n1,2,No\n2,3,1\n", 'column = "n"\nwhere = { final = true }', [(0, 0, 1), (2, 2, 3)]),
    "from": (awkward("from-without-start"), f"{WEEKLY}\nfrom = 2023-01-07", in_a_row(0, 7, [13, 5, 6, 7, 8, 9, 10])),
    "from, running total": ("date,n\n2020-01-01,1\n2021-01-01,5\n2021-01-03,9\n", "cumulative = true\nfrom = 2021-01-02", [(0, 1, 4)]),
    "from, line list": ("id,onset\n1,2020-01-01\n2,2021-01-02\n3,2021-01-02\n", "count = true\nfrom = 2021-01-01", in_a_row(0, 1, [0, 2])),
    "sum for an output": (awkward("reporting-triangle"), f"{WEEKLY}\noutputs.output = {{ {TRIANGLE} }}", in_a_row(0, 7, [16, 24])),
    "1904 in xls": (awkward("errors-and-1904"), 'sheet = "sound"\nstart = 2021-01-01', in_a_row(0, 1, [3, 5, 9])),
}
# What was read before these shapes were known, and must be read the same.
KEPT = {
    "a lone SDATE": ("SDATE,n\n2023-01-14,4\n", FROM_NEW_YEAR, [(7, 13, 4)]),
    "millimetres": ("year,mm\n2003,2\n2004,3\n", "start = 2003", in_a_row(0, 1, [2, 3])),
    "delays beside dates": ("onset,week0,week1,week2\n2021-01-01,1,2,3\n2021-01-02,4,5,6\n", 'column = "week1"', in_a_row(0, 1, [2, 5])),
    "from within the model": ("date,n\n2021-01-01,1\n2021-01-05,2\n", "from = 2021-01-03", [(4, 4, 2)]),
    "one row for each release": ("as_of,opened,n\n2021-01-01,2020-01-01,1\n2021-01-02,2020-01-05,2\n", "", in_a_row(0, 1, [1, 2])),
    "places with their own release": ("date,place,as_of,n\n2021-01-01,a,2021-02-01,1\n2021-01-01,b,2021-02-02,2\n2021-01-02,a,2021-02-02,4\n", 'repeated = "sum"', in_a_row(0, 1, [3, 4])),
    "#N/A in xls": (awkward("errors-and-1904"), 'sheet = "gap"', [(0, 0, 3), (2, 2, 9)]),
}
# The file, its keys, the keys whose advice is pasted, and what is then read.
REFUSED = {
    "releases": (RELEASES, WEEKLY, ["release"], LATEST),
    "releases that are added up": (RELEASES, f'{WEEKLY}\nrepeated = "sum"', ["release"], LATEST),
    "releases of changes": (CHANGES, WEEKLY, ["release"], LATEST),
    "newest release first": (NEWEST_FIRST, WEEKLY, ["release"], LATEST),
    "releases under another name": (RELEASES.replace("as_of", "pulled"), WEEKLY, ["time", "release"], LATEST),
    "numbered releases": ("version,day,n\n9,0,1\n10,0,2\n10,1,3\n", 'column = "n"', ["release"], in_a_row(0, 1, [2, 3])),
    "releases of weeks": ("issue,week,n\n2021-02-01,2021-W01,1\n2021-02-08,2021-W01,2\n2021-02-08,2021-W02,3\n", WEEKLY, ["release"], in_a_row(0, 7, [2, 3])),
    "places in one release": ("as_of,day,place,n\n2021-02-01,0,a,1\n2021-02-01,0,b,2\n", "where = { as_of = 2021-02-01 }", ["where"], [(0, 0, 1)]),
    "a dose at the time of a sample": ("TIME,AMT,DV,EVID\n0,50,0,1\n0,0,1.5,0\n2,0,8,0\n", 'column = "DV"', ["where"], [(0, 0, 1.5), (2, 2, 8)]),
    "dashes": (awkward("dash-means-zero"), 'where = { Town = "Alpha" }\nstep = "year"', ["codes"], in_a_row(0, 1, [0, 0, 14, 0])),
    "parts with no names": ("year,a,b,n" + NEW_YEAR, 'column = "n"', ["time"], in_a_row(0, 1, [2, 3, 1])),
    "triangle": (awkward("reporting-triangle"), WEEKLY, ["sum"], in_a_row(0, 7, [16, 24])),
    "from, partly within the model": ("date,n\n2021-01-01,1\n2021-02-20,2\n2021-03-20,3\n", "from = 2021-02-01", ["start"], [(0, 0, 2), (28, 28, 3)]),
    "from, in steps": ("day,n\n0,1\n100,2\n101,3\n", "from = 100", ["start"], in_a_row(0, 1, [2, 3])),
}
NOTED = {
    "-999": (awkward("missing-code-without-key"), "", ["missing"], [(0, 0, 1410), (1, 1, 1390), (4, 4, 1440), (5, 5, 1460)]),
    "-99.9 among negatives": ("day,n\n0,-3\n1,-99.9\n2,4\n", "", ["missing"], [(0, 0, -3), (2, 2, 4)]),
    "9999 and -1": ("day,n\n0,3\n1,9999\n2,-1\n3,x\n", 'missing = "x"', ["missing"], [(0, 0, 3)]),
    "a code within a sum": ("day,n\n0,2000\n0,-999\n", 'repeated = "sum"', ["missing"], [(0, 0, 2000)]),
    "doses": (awkward("dose-rows"), 'column = "DV"', ["where"], [(2, 2, 8.4), (26, 26, 14.9)]),
    "doses under another name": (awkward("dose-rows").read_text().replace("EVID", "kind").replace("AMT", "mg"), 'column = "DV"', ["where"], [(2, 2, 8.4), (26, 26, 14.9)]),
    "ends with no names": ("d1,d2,n" + TWO_WEEKS, FROM_NEW_YEAR, ["time"], in_a_row(8, 7, [4, 9])),
    "the oldest release": (NEWEST_FIRST, f'{WEEKLY}\nrepeated = "last"', ["release"], LATEST),
}
# fmt: on


def pasted(keys, message, names):
    kept = [line for line in keys.splitlines() if line.partition(" ")[0] not in names]
    return "\n".join([*kept, *(advised(message.rpartition("count: ")[2], name) for name in names)])


@pytest.mark.parametrize("case", READ | KEPT)
def test_a_file_is_read_as_it_stands(tmp_path, case):
    content, keys, expected = (READ | KEPT)[case]
    assert periods(lined_up(tmp_path, content, keys, steps(60))[0]) == expected


@pytest.mark.parametrize("case", REFUSED)
def test_a_refusal_leads_to_the_right_values(tmp_path, case):
    content, keys, names, expected = REFUSED[case]
    keys = pasted(keys, refusal(tmp_path, content, keys, steps(60)), names)
    assert periods(lined_up(tmp_path, content, keys, steps(60))[0]) == expected


@pytest.mark.parametrize("case", NOTED)
def test_a_note_leads_to_the_right_values(tmp_path, case):
    content, keys, names, expected = NOTED[case]
    keys = pasted(keys, lined_up(tmp_path, content, keys, steps(60))[1], names)
    assert periods(lined_up(tmp_path, content, keys, steps(60))[0]) == expected


@pytest.mark.parametrize(
    "content", ["0,999,1\n1,800,1\n2,1200,2", "0,-9,1\n1,-4,1\n2,5,2", "0,0,1\n1,0,2\n2,5,1\n3,6,2\n4,2,1"]
)
def test_ordinary_values_get_no_note(tmp_path, content):
    shape = steps(content.count("\n") + 1)
    assert lined_up(tmp_path, f"day,n,shift\n{content}", 'column = "n"', shape)[1] == ""


def test_no_advice_adds_up_releases(tmp_path):
    assert "sum" not in refusal(tmp_path, RELEASES, "", steps(60)).partition("seen.csv")[2]
    notes = lined_up(tmp_path, RELEASES.replace("as_of", "pulled"), 'repeated = "sum"', steps(60))[1]
    assert "if 'pulled' dates releases of the data, they must not be added up" in notes


def test_dashes_that_are_dropped_get_a_note(tmp_path):
    keys = 'where = { Town = "Alpha" }\nstep = "year"\nmissing = ["-"]'
    codes = advised(lined_up(tmp_path, awkward("dash-means-zero"), keys, steps(4))[1], "codes")
    assert codes == 'codes = { "-" = 0 }'
    assert "under both" in refusal(tmp_path, awkward("dash-means-zero"), f"{keys}\n{codes}", steps(4))


def test_columns_are_added_up_only_on_request(tmp_path):
    triangle = awkward("reporting-triangle")
    assert TRIANGLE in refusal(tmp_path, triangle, TRIANGLE.replace("sum", "columns"), steps(60))
    assert "lacks a part in 2 rows, first row 4" in lined_up(tmp_path, triangle, TRIANGLE, steps(60))[1]
    assert "[target.outputs.a]" in refusal(tmp_path, triangle, TRIANGLE, steps(60, "a", "b"))
    assert "keep one" in refusal(tmp_path, triangle, f'{TRIANGLE}\ncolumn = "value_0w"', steps(60))
    assert "'c' is the total" in lined_up(tmp_path, "day,a,b,c\n0,1,2,3\n", 'sum = ["a", "b", "c"]', steps(1))[1]


def test_a_list_of_times_that_means_nothing_is_refused(tmp_path):
    assert "time may list" in refusal(tmp_path, "year,a,b,n" + NEW_YEAR, 'time = ["year", "a"]', steps(60))


def test_an_error_in_xls_is_refused(tmp_path):
    message = refusal(tmp_path, awkward("errors-and-1904"), 'sheet = "broken"', steps(3))
    assert "row 4, column 'cases': '#REF!' is not a number" in message


@pytest.mark.parametrize("saved", ['"string" office:string-value=""', '"float" office:value="0"'])
def test_an_error_in_ods_is_refused(tmp_path, saved):
    cells = [
        '"string"><text:p>cases</text:p>',
        '"float" office:value="3">',
        f'{saved} calcext:value-type="error"><text:p>#REF!</text:p>',
    ]
    rows = "".join(
        f"<table:table-row><table:table-cell office:value-type={cell}</table:table-cell></table:table-row>"
        for cell in cells
    )
    with zipfile.ZipFile(tmp_path / "seen.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr("content.xml", f'<table:table table:name="Data">{rows}</table:table>')
    assert "row 3, column 'cases': '#REF!'" in refusal(tmp_path, tmp_path / "seen.ods", "", steps(2))


def test_bare_numbers_of_days_count_from_1904_if_their_workbook_does(tmp_path):
    book = openpyxl.Workbook()
    book.epoch = CALENDAR_MAC_1904
    for row in (["date", "cases"], [42735, 42735], [datetime.date(2021, 1, 2), 5]):
        book.active.append(row)
    book.save(tmp_path / "seen.xlsx")
    target, _ = lined_up(tmp_path, tmp_path / "seen.xlsx", "start = 2021-01-01", steps(2))
    assert periods(target) == in_a_row(0, 1, [42735, 5])
