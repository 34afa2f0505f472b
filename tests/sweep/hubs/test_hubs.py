"""`--hub`: the files that a hub's rules ask for, or the reason why there are none."""

import copy
import json
import shutil

import numpy as np
import pandas as pd
import pytest
from seasons import WEEKS, releases, season_sweep
from support import ROOT, SHARED

import sweep
from sweep.forecasts.scores import LEVELS


def optional(*values):
    return {"required": None, "optional": list(values)}


def days_after(days):
    return (pd.to_datetime(WEEKS) + pd.Timedelta(days=days)).strftime("%Y-%m-%d").tolist()


RULES = json.loads((ROOT / "sweeps/data/backtest-tasks.json").read_text())
RULES["rounds"][0]["model_tasks"][0]["task_ids"] |= {
    "reference_date": optional(*WEEKS[:9]),
    "target_end_date": optional(*WEEKS),
    "location": optional("US", "01", "06"),
}


@pytest.fixture(scope="module")
def store(tmp_path_factory, client):
    sweep.run(file := season_sweep(tmp_path_factory.mktemp("hub"), releases((5, 6, 10))), client=client, progress=False)
    return file.with_suffix(".zarr")


@pytest.fixture
def submit(store, cli, tmp_path):
    def submitted(*more, change=lambda task: None, source=store):
        rules = copy.deepcopy(RULES)
        change(rules["rounds"][0]["model_tasks"][0])
        if "origin_date" in rules["rounds"][0]["model_tasks"][0]["task_ids"]:
            rules["rounds"][0]["round_id"] = "origin_date"
        (tmp_path / "tasks.json").write_text(json.dumps(rules))
        words = "--hub", tmp_path / "tasks.json", "--target", "wk inc hosp", "-o", tmp_path / "out"
        result = cli("forecast", source, *words, *more)
        result.files = {path.name: pd.read_csv(path, dtype=str) for path in sorted((tmp_path / "out").glob("*"))}
        return result

    return submitted


def test_each_reference_date_gets_one_rightly_named_file(submit, store):
    result = submit("--name", "our-model")
    assert result.status == 0 and list(result.files) == [f"{WEEKS[week]}-our-model.csv" for week in (6, 7)]
    assert f"no round within a week after the data of {WEEKS[10]}" in result.err
    rows = result.files[f"{WEEKS[7]}-our-model.csv"]
    assert list(rows) == [*RULES["rounds"][0]["model_tasks"][0]["task_ids"], "output_type", "output_type_id", "value"]
    tasks = rows.iloc[:, :5].drop_duplicates().values.tolist()
    assert tasks == [[WEEKS[7], "wk inc hosp", str(h), place, WEEKS[7 + h]] for place in ("01", "06") for h in (0, 1)]
    np.testing.assert_array_equal(rows.output_type_id.astype(float), np.tile(LEVELS, 4))
    ours = sweep.forecast(store).quantiles.sel(forecaster="ensemble", origin=WEEKS[6])
    np.testing.assert_array_equal(rows.value.astype(int), ours.values.ravel())


def test_a_plain_fit_is_submitted_too(submit, tmp_path, run, cli):
    run(file := season_sweep(tmp_path, releases([6]), backtest=None))
    result = submit("--file", file, source=file.with_suffix(".zarr"))
    (rows,) = result.files.values()
    assert list(result.files) == [f"{WEEKS[7]}-trajsweep-season.csv"] and set(rows.horizon) == {"0", "1", "2", "3"}
    assert set(rows.location) == {"01", "06"} and rows.value.str.isdecimal().all()


def like_respicast(task):
    """Its date is a Wednesday, whose horizon 0 ended eleven days before. It takes rates, and fewer levels."""
    del task["task_ids"]["reference_date"]
    task["task_ids"] |= {"origin_date": optional(*days_after(11)), "horizon": optional(1, 2, 3, 4)}
    task["output_type"]["quantile"] |= {"output_type_id": {"required": [0.025, 0.33, 0.5]}, "value": {"type": "double"}}
    task["output_type"]["median"] = {"output_type_id": {"required": None}, "is_required": True}
    task["target_metadata"][0]["target_units"] = "cases per 100,000"


def test_a_hub_whose_date_ends_no_week_is_told_its_lag(submit):
    refused = submit(change=like_respicast)
    assert refused.status == 2 and "--lag, such as 4 or 11" in refused.err and not refused.files
    rows = submit("--lag", 11, "--column", f"origin_date={days_after(11)[10]}", change=like_respicast).files
    rows = rows[f"{days_after(11)[10]}-trajsweep-season.csv"].fillna("NA")
    assert rows[["horizon", "target_end_date"]].drop_duplicates().values.tolist() == [
        ["1", WEEKS[11]],
        ["2", WEEKS[12]],
    ]
    first = rows[:4].set_index("output_type_id").value.astype(float)
    assert first["0.025"] < first["0.33"] < first["0.5"] == first["NA"]


REFUSALS = {
    "the hub has no location 06": lambda task: task["task_ids"].update(location=optional("01")),
    "requires a row with location US": lambda task: task["task_ids"]["location"].update(required=["US"]),
    "requires a row with horizon 3": lambda task: task["task_ids"]["horizon"].update(required=[3]),
    "--column age=VALUE": lambda task: task["task_ids"].update(age=optional("young", "old")),
    "takes values from 0 to 1,": lambda task: task["output_type"]["quantile"]["value"].update(maximum=1),
    "requires the output type sample": lambda task: task["output_type"].update(sample={"is_required": True}),
    "quantiles beyond": lambda task: task["output_type"]["quantile"].update(output_type_id={"required": [0.001]}),
    "'n/a' is not a number": lambda task: task["output_type"]["quantile"].update(output_type_id={"required": ["n/a"]}),
    "without quotes": lambda task: task["output_type"]["quantile"]["value"].update(minimum="0"),
    "periods are days": lambda task: task["target_metadata"][0].update(time_unit="day"),
    "unknown target": lambda task: task["target_metadata"][0].update(target_id="wk inc death"),
    "no round follows": lambda task: task["task_ids"].update(reference_date=optional("2020-01-04")),
    "lacks the key 'output_type'": lambda task: task.pop("output_type"),
}


@pytest.mark.parametrize("reason", REFUSALS)
def test_a_file_that_would_break_a_rule_is_refused_with_the_reason(submit, reason):
    result = submit(change=REFUSALS[reason])
    assert result.status == 2 and reason in result.err and "tasks.json" in result.err and not result.files


@pytest.mark.skipif(not (SHARED / "flusight").exists(), reason="needs FluSight's rules, which are not ours to ship")
def test_flusights_own_rules_are_met_and_the_hubverse_reads_the_files(store, cli, tmp_path):
    (tmp_path / "hub-config").mkdir()
    shutil.copy(SHARED / "flusight/tasks.json", tmp_path / "hub-config")
    (tmp_path / "hub-config/admin.json").write_text('{"file_format": ["csv"]}')
    words = "--hub", tmp_path / "hub-config/tasks.json", "--target", "wk inc flu hosp"
    assert cli("forecast", store, *words, "-o", tmp_path / "model-output/our-model").status == 0
    from hubdata import connect_hub

    rows = connect_hub(tmp_path).get_dataset().to_table().to_pandas()
    assert set(rows.model_id) == {"our-model"} and len(rows) == 2 * 2 * 2 * len(LEVELS) and not (rows.value % 1).any()
    assert ((rows.target_end_date - rows.reference_date).map(lambda gap: gap.days) == 7 * rows.horizon).all()


def test_the_released_table_warns_of_two_reference_dates(tmp_path, run, cli):
    rows, cuts = releases([10], ["01"]), [{"each": {"until": WEEKS[5:7]}}]
    run(season_sweep(tmp_path, rows, backtest=None, problem=cuts))
    result = cli("forecast", tmp_path / "season.zarr", "--steps", 2, "--format", "hub")
    assert result.status == 0 and "2 reference dates" in result.err
