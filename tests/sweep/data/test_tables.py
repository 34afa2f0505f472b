import datetime
import io

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import read_sweep_file, toy_sweep

from sweep import InputError
from sweep.data.observed.observations import read_observed
from sweep.data.tables.layout import read_table
from sweep.data.tables.table import TableError
from sweep.data.time.dates import read_dates, show_date

CLEAN = "day,cases\n0,1.5\n1,2000\n2,3\n"


def observed(folder, content, column='column = "cases"'):
    path = toy_sweep(folder)
    path.write_text(path.read_text().replace("[target]", f"[target]\n{column}"))
    (folder / "observed.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return next(iter(read_observed(read_sweep_file(path)).values())).values.tolist()


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace("\n", "\r\n").encode("utf-16"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", " , "),
        CLEAN.replace("cases", " Cases "),
        "day;cases\n0;1,5\n1;2.000\n2;3\n",
        "sep=;\nday;cases\n0;1,5\n1;2 000\n2;3\n",
        'day,cases\n0,1.5\n1,"2,000"\n2,3\n',
        "Cases in Zürich,\n,\nday,cases\n0,1.5\n\n1,2e3\n2,3\n,\n".encode("cp1252"),
        "Report,2020\nday,cases\n0,1.5\n1,2000\n2,3\n",
        '"","day","cases"\n"1",0,1.5\n"2",1,2000\n"3",2,3\n',
        "# exported\ndate,place,cases,\n2020-03-01,here,1.5,\n2020-03-02,here,2000,\n2020-03-03,here,3,\n",
        "cases\n1.5\n2000\n3",
        "note,day,cases\nA&amp;E;1,0,\uff11\uff0e5\n,1,2000\n,2,3\n",
        "# " + CLEAN,
        f"```csv\n{CLEAN}```\n",
        CLEAN + "Total,2004.5\n",
        "day,cases\n2,3\n1,2000\n0,1.5\n",
        '"day" "cases"\n"1" 0 1.5\n"2" 1 2000\n"3" 2 3\n',
        ",Day number,CASES\n0,0,1.5\n1,1,2000\n2,2,3\n",
        CLEAN + "Source: the health department,\n",
        "day cases\n0 1.5\n1 2000\n2 3\n",
    ],
)
def test_a_target_as_people_save_it_gives_the_same_values(tmp_path, content):
    assert observed(tmp_path, content) == [1.5, 2000, 3]


@pytest.mark.parametrize("content", [CLEAN, "1.5\n2000\n3\n", "1.5,2000,3\n", "0,1.5\n1,2000\n2,3\n"])
def test_a_lone_series_needs_no_name(tmp_path, content):
    assert observed(tmp_path, content, column="") == [1.5, 2000, 3]


@pytest.mark.parametrize(
    ("content", "keys", "expected"),
    [
        ("day;cases\n0;987\n1;1.234\n", "", [987, 1234]),
        ("day;cases\n0;1,234\n1;2,500\n", "", [1.234, 2.5]),
        ("day;cases\n0;1.234\n1;2\n", 'decimal = ","', [1234, 2]),
        ("day,cases\n0,<5\n1,-99\n2,7\n", 'missing = ["<5", -99]', [np.nan, np.nan, 7]),
        ("day,cases\n0,1\n1,2\n0,3\n", 'repeated = "sum"', [4, 2]),
        ("day,cases\n0,1\n1,2\n0,3\n", 'repeated = "last"', [3, 2]),
        ("day,area,cases\n0,North,1\n0,South,2\n1,North,3\n", 'where = { area = "north" }', [1, 3]),
        ("date,cases\n01/03/2020,1\n02/02/2020,2\n", 'date_order = "dmy"', [2, 1]),
        ("date,cases\n01/03/2020,1\n02/02/2020,2\n", 'date_order = "mdy"', [1, 2]),
    ],
)
def test_the_key_that_a_message_names_settles_it(tmp_path, content, keys, expected):
    np.testing.assert_array_equal(observed(tmp_path, content, f'column = "cases"\n{keys}'), expected)


@pytest.mark.parametrize(
    "pattern",
    """%Y-%m-%d|%Y/%m/%d|%Y%m%d|%d/%m/%Y|%-m/%-d/%y|%d.%m.%Y|%d.%m.%y|%d-%m-%y|%y-%m-%d|%d-%b-%y|%d%b%Y|%B %-d, %Y
    |%a, %d %b %Y|%A %-dth of %B %Y|%Y-%m-%dT00:00:00Z|%m/%d/%Y 12:00:00 AM|%Y-%m-%d 23:59:59+01:00""".split("|"),  # noqa: SIM905
)
def test_the_usual_spellings_of_dates(pattern):
    dates = [datetime.date(2020, 2, 25) + datetime.timedelta(day) for day in range(10)]
    cells = [date.strftime(pattern.strip()) for date in dates]
    assert [show_date(day) for day in read_dates(cells)] == list(map(str, dates))


def test_a_workbook_gives_the_same_values(tmp_path):
    book, content = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["Notes on the 2020 returns"])
    sheet = book.create_sheet("Data")
    rows = [(datetime.date(2020, 3, 3), 3), (datetime.date(2020, 3, 2), "2,000"), ("2020-03-01", 1.5)]
    for row in [["Daily report"], [], ["Date", "Cases"], *rows]:
        sheet.append(row)
    book.save(content)
    assert observed(tmp_path, content.getvalue()) == observed(tmp_path, content.getvalue(), "") == [1.5, 2000, 3]
    book.copy_worksheet(sheet)["B4"] = 4
    book.save(content := io.BytesIO())
    with pytest.raises(InputError, match="choose one with the key sheet"):
        observed(tmp_path, content.getvalue())
    assert observed(tmp_path, content.getvalue(), 'sheet = "data copy"') == [1.5, 2000, 4]


def test_missing_values_keep_their_place(tmp_path):
    np.testing.assert_array_equal(observed(tmp_path, "day,cases\n0,\n1,NA\n2,3\n"), [np.nan, np.nan, 3])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            "day,cases\n0,1\n1,two\n",
            "row 3, column 'cases': 'two' is not a number; correct it, or list it under the key missing",
        ),
        ("cases\n1\n#DIV/0!\n2\n", "row 3"),
        ("day,cases\n0,1\n1,inf\n", "row 3"),
        ("day,cases\n0,1\n#REF!,2\n", "row 3, column 'day'"),
        (
            "day;cases\n0;1.234\n1;2\n",
            "row 2, column 'cases': '1.234' may hold a decimal mark or a thousands mark; set decimal",
        ),
        ("day,cases\n0,1,5\n1,2\n", "row 2 has 3 fields"),
        (
            "date,cases\n01/02/2020,1\n01/03/2020,2\n",
            "row 2, column 'date': '01/02/2020' may be 2020-02-01 or 2020-01-02; set date_order",
        ),
        ("date,cases\n13/02/2020,1\n02/14/2020,2\n", "row 3, column 'date': '02/14/2020' does not fit"),
        ("date,cases\n2020-02-28,1\n2020-02-30,2\n", "row 3, column 'date': '2020-02-30' is not a date"),
        (
            "date,cases\n2020-03-01,1\n2020-03-02,2\n2020-03-01,3\n",
            "row 4, column 'date': '2020-03-01' is also in row 2; set repeated",
        ),
        ("day,week,cases\n1,1,1\n2,1,2\n", "choose with the key time"),
        pytest.param("cases\n" + "1\n" * 200_001, "limit of 200,000 rows", id="long"),
        ("cases,cases\n1,1\n0,2\n", "two columns are named 'cases'"),
        ("day,cases\n0,\n1,\n", "holds no numbers"),
        ("", "holds no numbers"),
        (b"PK\x03\x04", "not a workbook that can be read"),
    ],
)
def test_an_unclear_target_is_refused(tmp_path, content, message):
    with pytest.raises(InputError, match="observed.csv") as error:
        observed(tmp_path, content)
    assert message in str(error.value)


@settings(derandomize=True, max_examples=200, deadline=None)
@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=8))
@pytest.mark.slow
def test_printed_floats_read_back_exactly(numbers):
    text = "day,x\n" + "".join(f"{i},{number!r}\n" for i, number in enumerate(numbers))
    assert read_table(text).numbers("x").tolist() == numbers


@settings(derandomize=True, max_examples=500, deadline=None)
@given(st.text(alphabet='012.,;\t "\nax-#\x00', max_size=30))
def test_any_text_gives_numbers_or_a_clear_error(text):
    try:
        table = read_table(text)
        lengths = {len(table.numbers(name)) for name in table.series_names()}
    except TableError:
        return
    assert len(lengths) == 1
