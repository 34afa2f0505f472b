"""Forecasts of any model: from the posterior and from the matches, with what-ifs, scores and the hubs' table."""

import io
import json
import runpy
import shutil
import warnings

import numpy as np
import pandas as pd
import pytest
import tomli_w
import xarray as xr
from scipy import stats
from support import DATA, require, snapshot
from sweep.models.sir import SIR

import sweep
from sweep.driver.placing.named_file import subjects_of
from sweep.fits.fit import fits_of
from sweep.forecasts.scores import LEVELS, baseline_quantiles, quantiles_of, weighted_interval_score
from sweep.reporting.figures.forecast_plots import forecast_drawing
from sweep.reporting.forecasts.forecast_words import describe_forecast
from sweep.store.reader import read_groups

OUTLOOK = runpy.run_path(str(DATA / "forecast/outlook.py"))
COUNTS = pd.DataFrame({"time": range(20), "cases": OUTLOOK["counts"](5, 1)})
WEEKLY = pd.DataFrame(OUTLOOK["flu"](0.33, 0.17, 5, days=70)).groupby(np.arange(70) // 7).sum()[["cases", "admissions"]]
WEEKLY.insert(0, "week_ending", pd.date_range("2025-10-11", periods=10, freq="7D").strftime("%Y-%m-%d"))
WEEKS_AHEAD = WEEKLY.week_ending[6:].tolist()


def fit(folder, client, function, data=COUNTS, length="days", method="random", budget=30, **tables):
    """Search with a model of tests/data/forecast, and give the store and the sweep file."""
    shutil.copy(DATA / "forecast/outlook.py", folder)
    data.to_csv(folder / "data.csv", index=False)
    content = {"parameters": {"rate": [3, 7]}, "grid": {"method": method, "budget": budget}, **tables}
    content["model"] = ({"function": f"outlook.py:{function}"} if function else {}) | tables.get("model", {})
    content["target"] = {"file": "data.csv"} | tables.get("target", {})
    file = folder / "fit.toml"
    file.write_text(tomli_w.dumps(content | ({"forecast": {"length": length}} if length else {})))
    sweep.run(file, client=client, progress=False)
    return folder / "fit.zarr", file


def quietly(*arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        return sweep.forecast(*arguments, **options)


def table(result):
    assert result.status == 0, result.err
    return pd.read_csv(io.StringIO(result.out))


@pytest.fixture(scope="module")
def flu(tmp_path_factory, client):
    """Six weekly totals of two outputs, with four more weeks held out. The model ends with the sixth week."""
    target = {"columns": ["cases", "admissions"], "totals": 7, "start": "2025-10-05", "until": "2025-11-15"}
    box = {"spread": [0.2, 0.6], "recovery": [0.1, 0.3]}
    return fit(
        tmp_path_factory.mktemp("flu"), client, "flu", WEEKLY, "days", "aPost", 300, parameters=box, target=target
    )


@pytest.fixture(scope="module")
def flu_forecast(flu):
    return quietly(flu[0], 28, file=flu[1])


# The posterior forecast


@pytest.mark.parametrize("simulations", [None, pytest.param(400, marks=pytest.mark.slow)])
def test_the_forecast_of_a_random_walk_is_the_exact_one(tmp_path, client, simulations):
    # With a flat prior, h steps after n the walk is normal, with the mean x (1 + h / n) and the variance h + h² / n.
    walked = pd.DataFrame({"time": range(20), "x": OUTLOOK["walk"](0.3, 4, 20)})
    store, file = fit(tmp_path, client, "walk", walked, None, "aPost", 500, parameters={"drift": [-1.5, 1.5]})
    found = quietly(store, 20, simulations=simulations, file=file if simulations else None)
    assert found.attrs["source"] == ("new" if simulations else "stored")
    ahead = np.arange(1, 21)
    mean, sd = walked.x.iloc[-1] * (1 + ahead / 20), np.sqrt(ahead + ahead**2 / 20)
    assert found.time.values.tolist() == (19 + ahead).tolist()
    assert np.abs((found.trajectory.mean("draw") - mean) / sd).max() < 0.35
    np.testing.assert_allclose(found.trajectory.std("draw"), sd, rtol=0.2)


def test_weekly_totals_are_forecast_by_the_week_and_scored(flu_forecast):
    found = flu_forecast.sel(output=["cases", "admissions"]).dropna("time", subset=["quantiles"])
    assert pd.DatetimeIndex(found.date).strftime("%Y-%m-%d").tolist() == WEEKS_AHEAD
    assert found.horizon.T.values.tolist() == [[1, 2, 3, 4]] * 2
    assert (found.trajectory >= 0).all() and (found.trajectory % 1 == 0).all()
    np.testing.assert_array_equal(found.held_out, WEEKLY[["cases", "admissions"]][6:])
    np.testing.assert_allclose(found.quantiles.sel(quantile=0.5)[0], found.held_out[0], rtol=0.3)
    low, high = found.quantiles.sel(quantile=[0.05, 0.95]).values
    np.testing.assert_array_equal(found.coverage_90, ((low <= found.held_out) & (found.held_out <= high)).mean("time"))
    cases = found.sel(output="cases")
    by_intervals = [interval_score(q, y) for q, y in zip(cases.quantiles.values.T, WEEKLY.cases[6:], strict=True)]
    assert float(cases.wis) == pytest.approx(np.mean(by_intervals)) and cases.wis < cases.baseline_wis / 3


def test_an_unobserved_running_total_is_forecast_at_every_step(flu_forecast):
    ever = flu_forecast.trajectory.sel(output="ever")
    assert ever.notnull().sum("time").min() == 28 and (ever.diff("time") >= 0).all()
    assert float(ever[:, -1].median()) == pytest.approx(WEEKLY.cases.sum(), rel=0.1)


@pytest.mark.slow
def test_held_out_data_change_only_the_scores(flu, flu_forecast, tmp_path, run):
    shutil.copytree(flu[1].parent, tmp_path, dirs_exist_ok=True, ignore=shutil.ignore_patterns("*.zarr"))
    WEEKLY.assign(cases=np.r_[WEEKLY.cases[:6], 10 * WEEKLY.cases[6:]]).to_csv(tmp_path / "data.csv", index=False)
    found = quietly(run(tmp_path / "fit.toml"), 28, file=tmp_path / "fit.toml")
    xr.testing.assert_equal(found.trajectory, flu_forecast.trajectory)
    assert found.coverage_90.sel(output="cases") == 0
    assert "holds 0 of 4 held-out observations of cases" in " ".join(describe_forecast(found))


@pytest.mark.slow
def test_counts_are_never_negative_under_normal_noise(tmp_path, client):
    data = COUNTS.assign(cases=np.random.default_rng(1).poisson(OUTLOOK["fading"](0.3)))
    tables = {"parameters": {"rate": [0.1, 0.6]}, "calibrate": {"noise": "normal"}}
    store, file = fit(tmp_path, client, "fading", data, "days", "aPost", 100, **tables)
    draws = quietly(store, 10, file=file).trajectory
    assert draws.min() == 0 and draws.max() > 1


@pytest.mark.slow
def test_the_posteriors_warnings_reach_the_user(tmp_path, client, cli):
    store, file = fit(tmp_path, client, "counts", COUNTS.assign(cases=COUNTS.cases + 50), budget=100)
    expected = [one for one in sweep.calibrate(store, file=file).warnings if one.startswith("The model cannot reach")]
    with pytest.warns(RuntimeWarning) as raised:
        sweep.forecast(store, 5, file=file, posterior=True)
    assert expected and set(expected) <= {str(one.message) for one in raised}
    said = cli("forecast", store, "--file", file, "--format", "hub").err
    assert all(f"Warning: {sentence}" in said for sentence in expected)


@pytest.mark.slow
def test_simulations_that_fail_when_longer_are_counted(tmp_path, client):
    store, file = fit(tmp_path, client, "fragile", budget=100)
    found = quietly(store, 5, file=file, simulations=100)
    assert 65 < found.attrs["simulations"] < 95 and found.trajectory.notnull().all()
    assert f"{100 - found.attrs['simulations']} of 100 simulations fail" in found.attrs["warnings"]
    assert "The first failure was: ValueError: too long" in found.attrs["warnings"]
    with pytest.raises(sweep.InputError, match="cannot run on: ValueError: too long"):
        sweep.forecast(store, 5, file=file, best=50)


@pytest.mark.slow
def test_the_page_gets_a_forecast_only_if_the_model_can_make_one(flu, tmp_path):
    store = shutil.copytree(flu[0], tmp_path / "flu.zarr", ignore=shutil.ignore_patterns("answer-*"))
    assert "forecast" not in sweep.report(store).tables
    table = sweep.report(store, file=flu[1]).tables["forecast"]
    assert sweep.report(store).tables["forecast"].equals(table)  # The store now has it.
    found = fits_of(subjects_of(read_groups(store, None), None))[0].forecast
    assert found.scored.sel(output="cases") == 4
    drawing = forecast_drawing(found)
    panel = drawing.draw().axes[0]
    assert any(np.array_equal(line.get_ydata(), WEEKLY.cases[6:]) for line in panel.lines)
    assert "held out" in drawing.caption


# What-ifs


@pytest.mark.slow
def test_a_what_if_is_paired_with_the_unchanged_forecast(flu, cli, tmp_path):
    before = snapshot(flu[0])
    words = "--days", 14, "--set", "closure_day=42", "--set", "closure=0", "--simulations", 100
    result = cli("forecast", flu[0], "--file", flu[1], *words, "-o", tmp_path / "f.nc", "--plot", tmp_path / "f.png")
    assert result.status == 0 and "of cases is 0 (90%: 0 to 0) with closure_day = 42, closure = 0, and" in result.err
    cases = xr.load_dataset(tmp_path / "f.nc").sel(output="cases")
    assert cases.trajectory.max() == 0 and cases.unchanged.min() > 0 and (tmp_path / "f.png").stat().st_size
    same = quietly(flu[0], 14, {"closure": 0}, file=flu[1], simulations=100)
    np.testing.assert_array_equal(same.trajectory, same.unchanged)
    assert "changes nothing up to 2025-11-29" in same.attrs["warnings"] and snapshot(flu[0]) == before


def test_the_matches_run_on_as_the_function_itself_would(flu):
    found = sweep.forecast(flu[0], 14, {"closure_day": 45}, best=3, file=flu[1])
    assert "no probability statement" in found.attrs["kind"] and "no probability" in describe_forecast(found)[0]
    for rank in range(3):
        point = found.parameters[rank].to_series().to_dict() | {"seed": int(found.seed[rank]), "days": 56}
        for name, changes in (("unchanged", {}), ("trajectory", {"closure_day": 45})):
            expected = pd.DataFrame(OUTLOOK["flu"](**point, **changes))[found.output.values]
            np.testing.assert_array_equal(found[name][rank], expected)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--set closure_day=41", "differs at 2025-11-15, and the data go on to 2025-11-15"),
        ("--set spread=0.2 --matches", "A what-if must leave the past unchanged"),
        ("--set closure=much --matches", "closure should be a finite number"),
        ("--set closur=1 --matches", "did you mean 'closure'"),
        ("--set days=50 --matches", "the model's length, which the forecast sets itself"),
        ("--set closure", "should be like beta=0.2"),
        ("--days 5", "none of the data's periods ends within 5 steps"),
        ("--days 0", "should be from 1 to 100,000"),
        ("--steps 90000", "above the limit"),
        ("--simulations 5", "should be from 20"),
        ("--best 5 --format hub", "do not go with"),
        ("--samples 5", "only with --hub or --format hub"),
        ("--format hub --target case=x", "did you mean 'cases'"),
        ("--format hub --column value=1", "has its own value"),
        ("--format hub --column reference_date=soon", "should be a date"),
        ("--plot f.bmp", "should end in .pdf, .png"),
    ],
)
def test_a_bad_request_is_refused(flu, cli, words, message):
    result = cli("forecast", flu[0], "--file", flu[1], *words.split())
    assert result.status == 2 and message in result.err and not result.out


# How far the model runs


def test_code_that_only_the_store_names_is_never_run(flu):
    with pytest.raises(sweep.InputError, match="end with the data.*name the sweep file with --file"):
        sweep.forecast(flu[0], 7)


@pytest.mark.slow
def test_a_model_that_runs_past_the_data_needs_nothing_more(tmp_path, client, cli):
    store, file = fit(tmp_path, client, "counts", length=None, model={"days": 26})
    np.testing.assert_array_equal(sweep.forecast(store, 6).trajectory, sweep.export(store, 20).trajectory)
    result = cli("forecast", store)
    assert table(result).columns[-1] == "output[25]" and "end 6 steps after the data" in result.err
    with pytest.raises(sweep.InputError, match=r'ask for 6 steps at most; or name .* \[forecast\] length = "days"'):
        sweep.forecast(store, 7, file=file)
    text = file.read_text()
    file.write_text(f'{text}\n[forecast]\nlength = "day"')
    with pytest.raises(sweep.InputError, match="forecast.length: unknown .* did you mean 'days'"):
        sweep.forecast(store, 7, file=file)
    file.write_text(f'{text}\n[forecast]\nlength = "days"')
    found = sweep.forecast(store, 30, best=1, file=file)
    np.testing.assert_array_equal(
        found.trajectory[0], OUTLOOK["counts"](found.parameters.item(), found.seed.item(), 50)
    )
    model = tmp_path / "outlook.py"
    model.write_text(model.read_text().replace("poisson(rate, days)", "poisson(rate + 1, days)"))
    with pytest.raises(sweep.InputError, match="files have changed"):
        sweep.forecast(store, 6, file=file)


@pytest.mark.slow
def test_a_length_that_changes_the_past_is_refused(tmp_path, client):
    store, file = fit(tmp_path, client, "two_arrays")
    with pytest.raises(sweep.InputError, match="It ran with days = 25, and a model's length must not change"):
        sweep.forecast(store, 5, file=file)


@pytest.mark.slow
def test_an_adaptive_solver_may_differ_a_little(tmp_path, client):
    store, file = fit(tmp_path, client, "solved", budget=10)
    with pytest.warns(RuntimeWarning, match="adaptive solver"):
        found = sweep.forecast(store, 10, file=file)
    exact = 9 / (1 + 8 * np.exp(-0.06 * found.parameters.values * np.arange(30)))
    np.testing.assert_allclose(found.trajectory, exact, rtol=0.01)


@pytest.mark.slow
def test_events_that_stop_by_the_clock_are_not_held_flat(tmp_path, client):
    data = pd.DataFrame({"time": range(21), "arrived": 5 * np.arange(21)})
    store, file = fit(tmp_path, client, "arrivals", data, None, model={"events": True})
    with pytest.raises(sweep.InputError, match="its simulations end with the data"):
        sweep.forecast(store, 10, file=file)
    file.write_text(f'{file.read_text()}\n[forecast]\nlength = "until"')
    found = sweep.forecast(store, 10, best=1, file=file)
    times = OUTLOOK["arrivals"](found.parameters.item(), found.seed.item(), 40)["time"]
    np.testing.assert_array_equal(found.trajectory[0], np.searchsorted(times, np.arange(31), "right") - 1)


def test_too_few_frozen_trajectories_of_events_are_warned_of(tmp_path, client):
    data = pd.DataFrame({"time": range(21), "arrived": 5 * np.arange(21)})
    store, file = fit(tmp_path, client, "arrivals", data, None, budget=4, model={"events": True})
    with pytest.warns(RuntimeWarning, match="stop changing before time 30"):
        sweep.forecast(store, 10, file=file)


@pytest.mark.slow
def test_days_are_days_for_a_monthly_model_whose_length_is_a_date(tmp_path, client, cli):
    store, file = fit(tmp_path, client, "monthly", pd.DataFrame(OUTLOOK["monthly"](5, 1)), "end")
    assert table(cli("forecast", store, "--file", file, "--days", 730)).columns[-1] == "output[2026-01-01]"
    assert table(cli("forecast", store, "--file", file, "--steps", 3)).columns[-1] == "output[2024-04-01]"


@pytest.mark.slow
def test_a_program_gets_its_length_and_its_what_if_as_arguments(tmp_path, client):
    script = "BEGIN { srand(seed); for (d = 0; d < days; d++) print (d >= stop ? 0 : int(2 * rate * rand())) }"
    (tmp_path / "model.awk").write_text(script)
    words = [word for name in ("rate", "seed", "days", "stop") for word in ("-v", f"{name}={{{name}}}")]
    store, file = fit(
        tmp_path, client, None, model={"command": ["awk", "-f", "model.awk", *words], "days": 20, "stop": 99}
    )
    found = sweep.forecast(store, 10, {"stop": 25}, best=4, file=file)
    np.testing.assert_array_equal(found.trajectory[:, :20], sweep.export(store, 4).trajectory)
    np.testing.assert_array_equal(found.trajectory[:, :25], found.unchanged[:, :25])
    assert found.trajectory[:, 25:].sum() == 0 and (found.unchanged[:, 25:].sum("time") > 0).all()


def test_a_released_store_is_forecast_from_its_matches(cli):
    store = DATA / "format-1/old.zarr.zip"
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        found = sweep.forecast(store, 10, {"beta": 0.0})
    assert dict(found.trajectory.sizes) == {"rank": 20, "time": 30} and found.attrs["changes"] == "beta = 0"
    longer = SIR(SIR.Options(days=30)).simulate(found.parameters[0].to_series().to_dict(), int(found.seed[0]))
    np.testing.assert_array_equal(found.unchanged[0], longer)
    np.testing.assert_array_equal(found.trajectory[0], np.r_[longer[:20], np.zeros(10)])
    result = cli("forecast", store, "--days", 10, "--best", 2, "--long")
    assert len(table(result)) == 60 and "no probability statement" in result.err


# The hubs' table


@pytest.mark.slow
def test_the_hubverses_reader_takes_the_table(flu, flu_forecast, cli, tmp_path):
    try:
        from hubdata import connect_hub
    except ImportError:
        require(False, "needs hubdata, the hubverse's reader")
    levels = [0.01, 0.025, *(round(0.05 * k, 2) for k in range(1, 20)), 0.975, 0.99]
    ids = {"reference_date": ["2025-11-15"], "location": ["06"], "target": ["wk inc flu"], "horizon": [1, 2, 3, 4]}
    ids["target_end_date"] = WEEKS_AHEAD
    task = {
        "task_ids": {name: {"required": None, "optional": values} for name, values in ids.items()},
        "output_type": {"quantile": {"output_type_id": {"required": levels}, "value": {"type": "integer"}}},
    }
    for folder in ("hub-config", "model-output/us-flu"):
        (tmp_path / folder).mkdir(parents=True)
    (tmp_path / "hub-config/admin.json").write_text(json.dumps({"file_format": ["csv"]}))
    (tmp_path / "hub-config/tasks.json").write_text(json.dumps({"rounds": [{"model_tasks": [task]}]}))
    written = tmp_path / "model-output/us-flu/2025-11-15-us-flu.csv"
    words = "--days", 28, "--format", "hub", "--target", "cases=wk inc flu", "--column", "location=06", "-o", written
    assert cli("forecast", flu[0], "--file", flu[1], *words).status == 0

    read = connect_hub(tmp_path).get_dataset().to_table().to_pandas()
    assert {*read} == {*pd.read_csv(written), "model_id"} and read.notna().all().all()
    for name, values in ids.items():
        assert read[name].astype(str).unique().tolist() == list(map(str, values))
    assert (
        (pd.to_datetime(read.target_end_date) - pd.to_datetime(read.reference_date)).dt.days.eq(7 * read.horizon).all()
    )
    quantiles = read.pivot(index="output_type_id", columns="horizon", values="value")
    assert quantiles.index.tolist() == levels and (quantiles.diff().dropna() >= 0).all().all()
    np.testing.assert_array_equal(quantiles, flu_forecast.quantiles.sel(output="cases").dropna("time"))


def test_horizons_count_from_a_given_reference_date(flu, cli):
    words = "--days", 28, "--format", "hub", "--samples", 3, "--column", "reference_date=2025-11-22"
    rows = table(cli("forecast", flu[0], "--file", flu[1], *words))
    assert dict(zip(rows.target_end_date, rows.horizon, strict=True)) == dict(zip(WEEKS_AHEAD, range(4), strict=True))
    assert len(rows) == 2 * 4 * 3 and set(rows.output_type) == {"sample"} and set(rows.output_type_id) == {1, 2, 3}


@pytest.mark.slow
def test_several_problems_go_into_one_table(tmp_path, client, cli):
    data = pd.concat(
        [
            COUNTS.assign(town="low", cases=OUTLOOK["counts"](3, 2)),
            COUNTS.assign(town="high", cases=OUTLOOK["counts"](30, 3)),
        ]
    )
    tables = {"parameters": {"rate": [1, 40]}, "problem": [{"each": "town"}], "target": {"column": "cases"}}
    store, file = fit(tmp_path, client, "counts", data, "days", "aPost", 150, **tables)
    words = "forecast", store, "--file", file, "--days", 3
    rows = table(cli(*words, "--format", "hub", "--column", "location={problem}", "--target", "cases"))
    assert [*rows] == ["location", "target", "horizon", "output_type", "output_type_id", "value"]
    medians = rows[rows.output_type_id == 0.5].groupby("location").value.mean()
    np.testing.assert_allclose(medians, data.groupby("town").cases.mean(), rtol=0.2)
    assert set(table(cli(*words, "--format", "hub")).problem) == {"low", "high"}
    assert "--problem" in cli(*words).err and table(cli(*words, "--problem", "low")).horizon.tolist() == [1, 2, 3]


# Scores


def interval_score(quantiles, y):
    """The weighted interval score by its definition, as a sum over the central intervals."""
    total = abs(y - quantiles[11]) / 2
    for alpha, low, high in zip([0.02, 0.05, *np.arange(1, 10) / 10], quantiles, quantiles[::-1], strict=False):
        total += alpha / 2 * (high - low + 2 / alpha * (max(low - y, 0) + max(y - high, 0)))
    return total / 11.5


def test_the_weighted_interval_score_is_that_of_its_definition():
    rng = np.random.default_rng(1)
    quantiles, observed = np.sort(rng.poisson(5, (23, 200)), axis=0), rng.integers(0, 15, 200)
    expected = [interval_score(*pair) for pair in zip(quantiles.T, observed, strict=True)]
    np.testing.assert_allclose(weighted_interval_score(quantiles, observed), expected)
    assert weighted_interval_score(np.full((23, 1), 7.0), np.array([3.0])) == pytest.approx(4)  # The absolute error.


def test_quantiles_are_draws_and_leave_out_failures():
    draws = np.random.default_rng(2).poisson(40, (137, 3)).astype(float)
    draws[:30, 1] = np.nan
    np.testing.assert_array_equal(quantiles_of(draws), np.nanquantile(draws, LEVELS, axis=0, method="inverted_cdf"))


def test_the_baseline_carries_the_last_value_forward():
    steps, walked = 7 * np.arange(2000), 1000 + np.random.default_rng(3).normal(size=2000).cumsum()
    quantiles = baseline_quantiles(steps, walked, steps[-1] + np.array([7, 28]))
    np.testing.assert_allclose(quantiles[11], walked[-1])
    np.testing.assert_allclose(quantiles[2:-2] - walked[-1], stats.norm.ppf(LEVELS[2:-2, None]) * [1, 2], atol=0.15)
    assert baseline_quantiles(np.arange(4), np.array([0, 9, 0, 1.0]), np.array([4])).min() == 0
    total = baseline_quantiles(np.arange(5), np.array([0, 10, 21, 30, 40.0]), np.array([5, 7]), is_running_total=True)
    np.testing.assert_allclose(total[11], [50, 70])


@pytest.mark.parametrize(
    ("times", "step", "last", "ends"),
    [
        ({"MMWR year": 2025, "MMWR week": range(41, 49)}, "week", "2025-11-29", ["2025-12-06", "2025-12-13"]),
        ({"week_starting": pd.date_range("2025-10-05", periods=8, freq="7D")}, "week", "2025-11-29", ["2025-12-06"]),
        ({"week_ending": pd.date_range("2025-10-11", periods=8, freq="7D")}, "week", "2025-11-29", ["2025-12-06"]),
        ({"year": 2023, "month": range(5, 13)}, "month", "2023-12-31", ["2024-01-31", "2024-02-29"]),
    ],
)
def test_the_hubs_table_dates_a_long_step_by_its_last_day(tmp_path, client, cli, times, step, last, ends):
    data = pd.DataFrame(times).assign(cases=COUNTS.cases[:8])
    store, _ = fit(tmp_path, client, "counts", data, None, "aPost", 100, target={"step": step})
    rows = table(cli("forecast", store, "--steps", len(ends), "--format", "hub"))
    assert set(rows.reference_date) == {last} and rows.target_end_date.unique().tolist() == ends
    rows = table(cli("forecast", store, "--steps", 2, "--format", "hub", "--column", f"reference_date={ends[0]}"))
    assert set(rows.target_end_date[rows.horizon == 0]) == {ends[0]}


def test_a_single_fit_can_ask_for_the_ensemble_and_a_what_if_stays_with_the_model(tmp_path, client, cli):
    ever = WEEKLY.assign(ever=WEEKLY.cases.cumsum())[["week_ending", "ever"]]
    tables = {
        "target": {"start": "2025-10-05", "until": "2025-11-15"},
        "parameters": {"spread": [0.2, 0.6], "recovery": [0.1, 0.3]},
    }
    store, file = fit(tmp_path, client, "flu", ever, None, "aPost", 200, model={"days": 70}, **tables)
    alone = quietly(store, 28, file=file).sel(output="ever").dropna("time", subset=["quantiles"])
    file.write_text(file.read_text() + "\n[forecast]\nensemble = true\n")
    found = quietly(store, 28, file=file).sel(output="ever").dropna("time", subset=["quantiles"])
    np.testing.assert_array_equal(found.model_quantiles, alone.quantiles)
    assert float(found.model_wis) == float(alone.wis) != float(found.wis)
    assert (found.trajectory.diff("time") >= 0).all() and found.trajectory.min() >= ever.ever[5]
    assert (found.quantiles.diff("quantile").sum("quantile") > alone.quantiles.diff("quantile").sum("quantile")).all()
    changed = quietly(store, 28, {"closure_day": 50}, file=file)
    assert "model_quantiles" not in changed and "the model's alone" in changed.attrs["kind"]
    assert (
        "by the model alone" in cli("forecast", store, "--steps", 28, "--file", file, "--plot", tmp_path / "a.png").err
    )
