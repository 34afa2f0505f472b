"""Line lists, groups, single numbers, other kinds of file, and data that Python holds."""

import io
import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from reading_support import in_a_row, lined_up, periods, steps, sweep_file
from support import read_sweep_file

from sweep import InputError
from sweep.data.alignment.align import Shape, align
from sweep.data.observed.groups import groups_in
from sweep.data.observed.observations import read_observed
from sweep.data.tables import workbook

CASES = "id,sex,onset\n1,f,2021-01-04\n2,m,\n3,f,2021-01-10\n4,m,2021-01-10\n5,f,2021-01-19\n6,f,2021-01-26\n"
AGES = "day,age,cases\n0,5-9,1\n0,0-4,2\n1,0-4,4\n1,5-9,3\n"


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ("totals = 7", in_a_row(0, 7, [3, 0, 1])),
        ("step = 7", in_a_row(0, 1, [3, 0, 1])),
        ('totals = "week"\nuntil = 2021-02-07', in_a_row(0, 7, [3, 0, 1, 1, 0])),
        ('totals = "week"\nweeks = "mmwr"\nstart = 2021-01-01', in_a_row(2, 7, [1, 2, 1])),
        ('totals = "month"\nuntil = 2021-01-31', [(0, 30, 5)]),
        ("start = 2021-01-01\nfrom = 2021-01-02\nuntil = 2021-01-05", in_a_row(1, 1, [0, 0, 1, 0])),
    ],
)
def test_a_line_list_is_counted(tmp_path, keys, expected):
    target, notes = lined_up(tmp_path, CASES, f"count = true\n{keys}", steps(60))
    assert periods(target) == expected
    assert "1 row with no time, first row 3" in notes


def test_a_line_list_by_group_has_zeros_for_every_group(tmp_path):
    target, notes = lined_up(tmp_path, CASES, 'count = true\nby = "sex"\nstep = 7', steps(3, "cases[m]", "cases[f]"))
    assert target.values.T.tolist() == [[1, 0, 0], [2, 0, 1]] and "left out" in notes


@pytest.mark.parametrize(
    ("content", "keys"),
    [
        (AGES, 'by = "age"'),
        (AGES, 'by = "age"\ncolumn = "cases"'),
        ("day,5-9,0\u20134\n0,1,2\n1,3,4\n", ""),
        ("age,2021-01-01,2021-01-02\n5-9,1,3\n0-4,2,4\n", 'by = "age"'),
    ],
)
@pytest.mark.parametrize(
    ("outputs", "expected"),
    [
        (("cases[0-4]", "cases[5-9]"), [[2, 1], [4, 3]]),
        (("0-4", "5-9"), [[2, 1], [4, 3]]),
        (("cases[0]", "cases[1]"), [[1, 2], [3, 4]]),
    ],
)
def test_groups_meet_the_models_outputs(tmp_path, content, keys, outputs, expected):
    target, notes = lined_up(tmp_path, content, keys, steps(2, *outputs))
    assert target.values.tolist() == expected
    assert ("in order" in notes) == (outputs[0] == "cases[0]")


def test_a_list_in_where_picks_and_orders_the_groups(tmp_path):
    content, shape = AGES + "0,all,3\n1,all,7\n", steps(2, "cases[0]", "cases[1]")
    with pytest.raises(InputError, match=r"list the groups to keep with where = \{ age"):
        lined_up(tmp_path, content, 'by = "age"', shape)
    keys = 'by = "age"\nwhere = { age = ["0-4", "5-9"] }\nweights = { cases = 2, "cases[1]" = 3 }'
    target, _ = lined_up(tmp_path, content, keys, shape)
    assert target.values.tolist() == [[2, 1], [4, 3]] and target.weights == [2, 3]


@pytest.mark.parametrize("keys", ["", 'column = "cases"\nonly_complete = true'])
def test_a_single_number_stands_beside_a_series(tmp_path, keys):
    shape = Shape(("cases", "peak"), np.arange(4.0), scalars=("peak",))
    target, _ = lined_up(tmp_path, "day,cases\n0,1\n1,2\n", f"{keys}\noutputs.peak = {{ value = 9 }}", shape)
    assert (periods(target), periods(target, 1)) == (in_a_row(0, 1, [1, 2]), [(3, 3, 9)])
    assert periods(target.with_length(6), 1) == [(5, 5, 9)]
    with pytest.raises(InputError, match="outputs.peak.value"):
        lined_up(tmp_path, "day,peak\n0,1\n", "", shape)


def test_many_problems_parse_their_file_once_and_see_a_change(tmp_path, monkeypatch):
    parsed, parse = [], workbook.read_table
    monkeypatch.setattr(workbook, "read_table", lambda *given, **keys: parsed.append(1) or parse(*given, **keys))
    monkeypatch.setattr(workbook.time, "time", lambda: 0)
    assert groups_in(sweep_file(tmp_path, AGES), "age") == ["5-9", "0-4"]
    for age, expected in (("0-4", [2, 4]), ("5-9", [1, 3])):
        file = sweep_file(tmp_path, tmp_path / "seen.csv", f'where = {{ age = "{age}" }}')
        assert read_observed(file)["cases"].values.tolist() == expected and groups_in(file, "age") == [age]
    assert len(parsed) == 1
    (tmp_path / "seen.csv").write_text(AGES.replace("1\n", "7\n"))
    assert read_observed(file)["cases"].values.tolist() == [7, 3]


DAYS = pd.to_datetime(["2021-01-02", "2021-01-03", "2021-01-05"])


@pytest.mark.parametrize(
    ("data", "keys"),
    [
        (pd.Series([1.234, 2, 3], DAYS), {"start": pd.Timestamp("2021-01-01")}),
        (pd.Series([1.234, 2, 3], [1, 2, 4]), {}),
        (pd.Series([1.234, 2, 3], pd.PeriodIndex(["2021-02", "2021-03", "2021-05"], freq="M")), {"start": 202101}),
        (pd.DataFrame({"date": DAYS, "cases": [1.234, 2, 3]}, [7, 8, 9]), {"start": "2021-01-01"}),
        (pd.DataFrame({"cases": pd.array([None, 1.234, 2, None, 3], "Float64")}), {}),
        (pd.Series([1.234, 2, 3], DAYS.rename("date")).to_xarray(), {"start": "2021-01-01"}),
        ({"date": DAYS.values, "cases": pd.Series([1.234, 2, 3])}, {"start": "2021-01-01"}),
        (np.array([np.nan, 1.234, 2, np.nan, 3]), {}),
        ([None, 1.234, 2, None, 3], {}),
    ],
)
def test_data_that_python_holds(data, keys):
    file = read_sweep_file({"model": {"name": "sir"}, "target": {"data": data, **keys}})
    assert periods(align(file, read_observed(file), steps(5))[0]) == [(1, 1, 1.234), (2, 2, 2), (4, 4, 3)]


def test_the_columns_of_an_array_are_the_models_groups():
    file = read_sweep_file({"model": {"name": "sir"}, "target": {"data": np.array([[2001, 2], [2002, 4], [2003, 6]])}})
    target, _ = align(file, read_observed(file), steps(3, "cases[0]", "cases[1]"))
    assert target.values.T.tolist() == [[2001, 2002, 2003], [2, 4, 6]]


def test_parquet(tmp_path):
    pytest.importorskip("pyarrow")
    pd.DataFrame({"cases": [1.234, None, 3]}, DAYS.rename("date")).to_parquet(tmp_path / "seen.parquet")
    assert periods(lined_up(tmp_path, tmp_path / "seen.parquet", "", steps(5))[0]) == [(0, 0, 1.234), (3, 3, 3)]


def test_open_document(tmp_path):
    def row(*cells):
        return (
            "<table:table-row>"
            + "".join(f"<table:table-cell {cell}</table:table-cell>" for cell in cells)
            + "</table:table-row>"
        )

    rows = row(*(f'office:value-type="string"><text:p>{name}</text:p>' for name in ("date", "cases"))) + "".join(
        row(
            f'office:value-type="date" office:date-value="2021-01-0{day}">',
            f'office:value-type="float" office:value="{value}">',
        )
        for day, value in ((1, 1.234), (3, 200))
    )
    with zipfile.ZipFile(tmp_path / "seen.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr(
            "content.xml",
            f'<office:document-content><table:table table:name="Data">{rows}</table:table></office:document-content>',
        )
    assert periods(lined_up(tmp_path, tmp_path / "seen.ods", "", steps(5))[0]) == [(0, 0, 1.234), (2, 2, 200)]


@pytest.mark.parametrize(("saved", "expected"), [(b"<v></v>", None), (b"<v>0</v>", None), (b"<v>6</v>", [3, 6])])
def test_a_formula_counts_only_with_its_saved_value(tmp_path, saved, expected):
    book, content = openpyxl.Workbook(), io.BytesIO()
    for row in (["day", "cases"], [0, 3], [1, "=B2*2"]):
        book.active.append(row)
    book.save(content)
    with zipfile.ZipFile(content) as old, zipfile.ZipFile(tmp_path / "seen.xlsx", "w") as new:
        for name in old.namelist():
            new.writestr(name, re.sub(b"</f><v ?/>|</f><v></v>", b"</f>" + saved, old.read(name)))
    if expected:
        assert periods(lined_up(tmp_path, tmp_path / "seen.xlsx", "", steps(2))[0]) == in_a_row(0, 1, expected)
    else:
        with pytest.raises(InputError, match="row 3, column 'cases': is a formula with no saved value"):
            lined_up(tmp_path, tmp_path / "seen.xlsx", "", steps(2))
