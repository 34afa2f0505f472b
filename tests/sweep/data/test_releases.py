"""Data that come in releases, and tables of places."""

import numpy as np
import pandas as pd
import pytest
from seasons import FINAL, WEEKS, day, releases, season_sweep

import sweep
from sweep.data.observed.observations import read_observed
from sweep.data.tables import table as tables
from sweep.plan.planner import make_plans

WHOLE = releases()
CHANGES = WHOLE.drop_duplicates(["date", "location", "cases"])


def as_read(file):
    return {plan.file.problem: read_observed(plan.file)["cases"].values.tolist() for plan in make_plans(file)}


def expected(rows=WHOLE):
    return {f"{place}, {date}": own.cases.tolist() for (date, place), own in rows.groupby(["as_of", "location"])}


def by_age(rows):
    parts = [rows.assign(age=1, cases=rows.cases // 2), rows.assign(age=2, cases=rows.cases - rows.cases // 2)]
    flagged = pd.concat(parts).assign(status=lambda one: np.where(one.as_of == one.date, "early", "final"))
    return flagged.drop_duplicates(["date", "location", "age", "cases"])


def respelt(rows):
    return rows.assign(date=np.where(rows.as_of > WEEKS[5], rows.date + " 00:00:00", rows.date))


@pytest.mark.parametrize(
    ("rows", "keys"),
    [
        (WHOLE, {}),
        (CHANGES, {}),
        (CHANGES.sample(frac=1, random_state=1), {}),
        (CHANGES.assign(rate=CHANGES.cases / 7), {}),
        (by_age(WHOLE), {"repeated": "sum"}),
        (respelt(WHOLE), {}),
        (WHOLE.assign(as_of=WHOLE.as_of.str.replace("-", "")), {}),
    ],
    ids=["whole", "changes", "shuffled", "another measure", "by age", "respelt", "without dashes"],
)
def test_each_release_is_read_as_it_stood(tmp_path, rows, keys):
    assert as_read(season_sweep(tmp_path, rows, target=keys)) == expected()


@pytest.mark.parametrize("rows", [WHOLE, CHANGES], ids=["whole", "changes"])
@pytest.mark.parametrize(
    ("name", "file"), [("old/cases_{}.csv", "old"), ("cases-{}.csv", "cases-*.csv"), ("old/{}/a.csv", "old/*/a.csv")]
)
def test_dated_files_are_releases(tmp_path, rows, name, file):
    for number, (date, own) in enumerate(rows.groupby("as_of")):
        (path := tmp_path / name.format(date)).parent.mkdir(parents=True, exist_ok=True)
        own[["date", "location", "cases"][:: (-1) ** number]].to_csv(path, index=False)
    assert as_read(season_sweep(tmp_path, target={"file": file, "release": None})) == expected()


@pytest.mark.parametrize(
    "rows", [CHANGES, CHANGES.assign(as_of=CHANGES.as_of.map(WEEKS.index))], ids=["dates", "numbers"]
)
def test_a_plain_fit_takes_the_latest_release(tmp_path, rows):
    assert as_read(season_sweep(tmp_path, rows, backtest=None)) == {k: FINAL[k][:11].tolist() for k in ("01", "06")}


def test_a_later_release_may_withdraw_a_value(tmp_path):
    withdrawn = pd.DataFrame([(WEEKS[11], WEEKS[2], "01", "NA")], columns=WHOLE.columns)
    assert np.isnan(as_read(season_sweep(tmp_path, pd.concat([WHOLE, withdrawn]), backtest=None))["01"][2])


def test_only_a_file_of_releases_may_pass_the_usual_limit(tmp_path):
    others = pd.concat([WHOLE.assign(location="99")] * (tables.MAX_ROWS // len(WHOLE) + 1))
    one = [{"each": {"where": {"location": ["01"]}}}]
    assert len(as_read(season_sweep(tmp_path, pd.concat([WHOLE, others]), problem=one))) == 5
    with pytest.raises(sweep.InputError, match="limit of 200,000 rows"):
        as_read(
            season_sweep(tmp_path, pd.concat([WHOLE, others]), problem=one, backtest=None, target={"release": None})
        )


@pytest.mark.parametrize(
    ("keys", "dates"),
    [({"from": day(5), "until": day(7)}, [5, 6, 7]), ({"every": 14}, [4, 6, 10])],
)
def test_a_backtest_may_take_some_of_the_releases(tmp_path, keys, dates):
    assert {plan.file.origin.label for plan in make_plans(season_sweep(tmp_path, backtest=keys))} == {
        WEEKS[i] for i in dates
    }


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"data": WHOLE.assign(as_of=WHOLE.as_of.replace(WEEKS[5], "soon"))},
            "row 12, column 'as_of': 'soon' is neither",
        ),
        ({"target": {"release": "as_off"}}, "as_of"),
        ({"target": {"file": "none-*.csv", "release": None}}, "no file of data"),
        ({"target": {"file": ".", "release": None}}, "data.csv: a release needs one date"),
        ({"target": {"until": day(5)}}, "target.until: does not go with"),
        ({"data": releases([10]).drop(columns="as_of"), "target": {"release": None}}, "backtest.from: is required"),
        ({"backtest": {"from": day(12)}}, "leave no date"),
        ({"backtest": {"from": 3}}, "backtest.from: should be a date"),
        ({"repeats": 2}, "one search for each forecast"),
        ({"problem": [{"name": "baseline", "each": "location"}]}, "another forecaster"),
        ({"problem": [{"name": "a", "table": "places.csv"}]}, "each: is required with table"),
        ({"populations": {"01": 5, "06": "many", "11": 7}}, "places.csv: row 3, column 'population': 'many'"),
        ({"populations": {"77": 5}}, "no place is left"),
    ],
)
def test_a_mistake_is_refused_with_its_place(tmp_path, changes, message):
    with pytest.raises(sweep.InputError, match=message):
        make_plans(season_sweep(tmp_path, **changes))


def places_in(folder, text, **tables):
    file = season_sweep(folder, releases(places=FINAL), backtest=None, **tables)
    (folder / "places.csv").write_text(text)
    return {plan.file.problem: plan for plan in make_plans(file)}


def test_a_table_gives_each_place_its_options_and_priors(tmp_path):
    text = 'Location,name,Population,growth.high,level\n1,"North, far","5,000",0.2,\n06,South,70,,25\n11,West,9,0.5,\n'
    plans = places_in(tmp_path, text)
    assert [plan.model_options for plan in plans.values()] == [{"population": one} for one in (5000, 70, 9)]
    assert [plan.box["growth"].high for plan in plans.values()] == [0.2, 0.3, 0.5]
    assert [plan.model.fixed for plan in plans.values()] == [{}, {"level": 25}, {}]
    assert list(plans) == ["01", "06", "11"] and not plans["01"].file.notes


def test_a_place_that_the_table_lacks_is_named_and_left_out(tmp_path):
    plans = places_in(tmp_path, "location,population,populaton\n01,50,1\n06,,2\n")
    notes = " ".join(plans["01"].file.notes)
    assert list(plans) == ["01"] and "no population in" in notes and "06" in notes
    assert "has no row in" in notes and "11" in notes and "populaton" in notes
    assert places_in(tmp_path, "location,population\n01,50\n06,\n", model={"population": 7})["06"].model_options


@pytest.mark.parametrize(
    ("text", "message"),
    [("location,people\n01,5\n", "none of its columns"), ("location,population\n01,5\n01,6\n", "also in row 2")],
)
def test_a_table_that_cannot_be_meant_is_refused(tmp_path, text, message):
    with pytest.raises(sweep.InputError, match=message):
        places_in(tmp_path, text)
