import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import toy_sweep

from sweep import InputError
from sweep.inputs.sweepfile import read_sweep_file
from sweep.inputs.tables import TableError, read_table
from sweep.inputs.target import read_observed

CLEAN = "day,cases\n0,1.5\n1,2000\n2,3\n"


def observed(folder, content, column='column = "cases"'):
    path = toy_sweep(folder)
    path.write_text(path.read_text().replace("[target]", f"[target]\n{column}"))
    (folder / "observed.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return next(iter(read_observed(read_sweep_file(path)).values())).tolist()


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
        "# " + CLEAN,
        f"```csv\n{CLEAN}```\n",
        CLEAN + "Total,2004.5\n",
        CLEAN.replace("\n0,", "\n#REF!,"),
        "day cases\n0 1.5\n1 2000\n2 3\n",
    ],
)
def test_a_target_as_people_save_it_gives_the_same_values(tmp_path, content):
    assert observed(tmp_path, content) == [1.5, 2000, 3]


@pytest.mark.parametrize("content", [CLEAN, "1.5\n2000\n3\n", "1.5,2000,3\n", "0,1.5\n1,2000\n2,3\n"])
def test_a_lone_series_needs_no_name(tmp_path, content):
    assert observed(tmp_path, content, column="") == [1.5, 2000, 3]


def test_missing_values_keep_their_place(tmp_path):
    np.testing.assert_array_equal(observed(tmp_path, "day,cases\n0,\n1,NA\n2,3\n"), [np.nan, np.nan, 3])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("day,cases\n0,1\n1,two\n", "line 3, column 'cases': 'two' is not a number"),
        ("cases\n1\n#DIV/0!\n2\n", "line 3"),
        ("day,cases\n0,1\n1,inf\n", "line 3"),
        ("day;cases\n0;1.234\n1;2\n", "line 2, column 'cases': '1.234' may hold a decimal mark or a thousands mark"),
        ("day,cases\n0,1,5\n1,2\n", "line 2 has 3 fields"),
        ("day,cases\n1,1\n0,2\n", "line 3: day 0 follows 1"),
        ("cases,cases\n1,1\n0,2\n", "two columns are named 'cases'"),
        ("day,cases\n0,\n1,\n", "holds no numbers"),
        ("", "holds no numbers"),
        (b"PK\x03\x04", "a workbook"),
    ],
)
def test_an_unclear_target_is_refused(tmp_path, content, message):
    with pytest.raises(InputError, match="observed.csv") as error:
        observed(tmp_path, content)
    assert message in str(error.value)


@settings(derandomize=True, max_examples=200, deadline=None)
@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=8))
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
