"""Backtests: they are blind, pay only for what is new, and score every forecaster on the same forecasts."""

import io
import shutil
import signal

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats
from seasons import FINAL, POPULATIONS, WEEKS, day, releases, season_sweep
from support import command, snapshot, started, wait_for

import sweep
from sweep.backtests.standings import ratio_of
from sweep.forecasts.scores import LEVELS

MODEL = "season.py:simulate"


def forecasts(file):
    return sweep.forecast(file.with_suffix(".zarr"))


@pytest.fixture(scope="module")
def done(tmp_path_factory, client):
    file = season_sweep(tmp_path_factory.mktemp("season"))
    sweep.run(file, client=client, progress=False)
    return file


@pytest.fixture
def file(done, tmp_path):
    shutil.copytree(done.parent, tmp_path, dirs_exist_ok=True)
    return tmp_path / done.name


def test_each_release_is_forecast_and_scored_on_the_last(done, cli):
    found = forecasts(done).sel(place="06", output="output")
    assert found.forecaster.values.tolist() == ["ensemble", MODEL, "trend", "baseline"]
    assert found.end.sel(origin=WEEKS[5]).dt.strftime("%Y-%m-%d").values.tolist() == WEEKS[6:8]
    np.testing.assert_array_equal(found.observed.sel(origin=WEEKS[5]), FINAL["06"][6:8])
    assert found.observed.sel(origin=WEEKS[10]).isnull().all() and found.quantiles.notnull().all()
    medians = found.quantiles.sel(quantile=0.5, origin=WEEKS[5])
    assert (medians.sel(forecaster="baseline") == FINAL["06"][5] * 9 // 10).all()
    np.testing.assert_allclose(medians.sel(forecaster=MODEL), FINAL["06"][6:8], rtol=0.3)

    rows = pd.read_csv(
        io.StringIO(cli("metrics", done.with_suffix(".zarr"), "--format", "csv").out), dtype={"place": str}
    )
    row = rows.set_index(["forecaster", "place", "origin", "horizon"]).loc[MODEL, "06", WEEKS[5], 2]
    quantiles, y = found.quantiles.sel(forecaster=MODEL, origin=WEEKS[5], horizon=2).values, FINAL["06"][7]
    low, high, alpha = quantiles[:11], quantiles[:11:-1], 2 * LEVELS[:11]
    parts = (alpha / 2 * (high - low)).sum(), (low - y).clip(0).sum(), (y - high).clip(0).sum()
    parts += np.array([0, max(quantiles[11] - y, 0), max(y - quantiles[11], 0)]) / 2
    np.testing.assert_allclose(row[["width", "too_high", "too_low"]].astype(float), parts / 11.5)
    assert row.wis == pytest.approx(parts.sum() / 11.5) and len(rows) == 4 * 2 * 4 * 2

    totals = rows.groupby("forecaster").wis.sum().sort_values()
    standings = sweep.report(done.with_suffix(".zarr")).tables["standings"]
    assert standings.forecaster.tolist() == totals.index.tolist()
    np.testing.assert_allclose(standings.relative_wis, totals / totals["baseline"])


def test_only_exact_final_values_are_scored_and_incomplete_ones_are_not_carried_forward(tmp_path, run):
    rows = releases((5, 6, 10), ["06"]).astype({"cases": str})
    rows.loc[rows.date == WEEKS[7], "cases"] = ">50"
    run(file := season_sweep(tmp_path, rows, target={"incomplete": 1}))
    found = forecasts(file).sel(place="06", output="output", origin=WEEKS[5])
    assert found.end.dt.strftime("%Y-%m-%d").values.tolist() == WEEKS[6:8]
    np.testing.assert_array_equal(found.observed, [FINAL["06"][6], np.nan])
    medians = found.quantiles.sel(quantile=0.5)
    assert (medians.sel(forecaster="baseline") == FINAL["06"][4]).all()
    np.testing.assert_allclose(medians.sel(forecaster=[MODEL, "ensemble"]), [FINAL["06"][6:8]] * 2, rtol=0.4)
    report = sweep.report(file.with_suffix(".zarr"))
    assert "Only exact values are scored" in "".join(report.warnings)
    assert report.tables["standings"].relative_wis.notnull().all()


@pytest.mark.slow
@pytest.mark.parametrize("change", ["later releases go", "the final counts change"])
def test_a_forecast_is_blind_to_what_came_later(done, tmp_path, run, change):
    rows = releases((4, 5, 6))
    if change == "the final counts change":
        rows = pd.concat([rows, releases([12], FINAL).assign(cases=lambda one: 3 * one.cases[::-1].values)])
    run(file := season_sweep(tmp_path, rows))
    early = {"origin": WEEKS[4:7], "place": ["01", "06"]}
    xr.testing.assert_identical(forecasts(file).quantiles.sel(early), forecasts(done).quantiles.sel(early))


@pytest.mark.slow
def test_one_file_is_cut_at_each_date_and_is_blind_too(tmp_path, run):
    found, rows = [], releases([10], ["06"]).drop(columns="as_of")
    for name, data in (("whole", rows), ("other", rows.assign(cases=np.r_[rows.cases[:7], 1, 2, 3, 4])[:-1])):
        keys = {"from": day(5), "until": day(6)}
        run(file := season_sweep(tmp_path / name, data, target={"release": None}, backtest=keys))
        found.append(forecasts(file))
    xr.testing.assert_identical(found[0].quantiles, found[1].quantiles)
    np.testing.assert_array_equal(found[0].observed.squeeze(), [FINAL["06"][6:8], FINAL["06"][7:9]])


def test_next_week_adds_only_its_own_work_and_gives_its_forecast(file, cli, cli_run):
    store, old = file.with_suffix(".zarr"), forecasts(file)
    before = snapshot(store) | {path: path.stat().st_mtime_ns for path in store.glob("problem-*/ledger/answer-*")}
    assert cli_run(season_sweep(file.parent, releases((4, 5, 6, 7, 10, 11)))).status == 0
    after = snapshot(store) | {path: path.stat().st_mtime_ns for path in store.glob("problem-*/ledger/answer-*")}
    assert {path.name for path in before if after[path] != before[path]} <= {
        "zarr.json",
        "lock",
        "journal.jsonl",
        "current.json",
        "current-copy.json",
    }
    xr.testing.assert_identical(forecasts(file).quantiles.isel(origin=slice(-1)), old.quantiles)
    rows = pd.read_csv(io.StringIO(cli("forecast", store).out), dtype={"place": str})
    assert rows[["forecaster", "place", "end"]].values.tolist() == [
        ["ensemble", p, end] for p in ("01", "06") for end in WEEKS[12:14]
    ]
    assert sweep.open(store, problem=f"06, {WEEKS[11]}").inherited.item() == 500


def test_one_place_can_be_read_alone_and_as_a_fit(done, cli):
    store = done.with_suffix(".zarr")
    xr.testing.assert_identical(sweep.forecast(store, problem="06"), forecasts(done).sel(place=["06"]))
    assert sweep.export(store, 1, problem="06").target.count() == 11
    assert "fit" in sweep.report(store, problem=f"06, {WEEKS[5]}").tables


@pytest.mark.slow
def test_places_that_fail_are_named_and_cost_the_others_nothing(done, tmp_path, cli_run):
    good, other = releases((4, 5)), releases((4, 5), ["11"])
    rows = pd.concat([good, other, other.assign(location="12", cases=-1), other.assign(location="13")])
    result = cli_run(file := season_sweep(tmp_path, rows, POPULATIONS | {"11": 13, "12": 50}))
    assert result.status == 1
    for words in ("has no row in", "'11, 2025-11-08'", "nobody lives here", "'12, 2025-11-08'", "cannot give -1"):
        assert words in result.err and words in " ".join(sweep.report(file.with_suffix(".zarr")).warnings)
    own = {"forecaster": MODEL, "origin": WEEKS[4:6], "place": ["01", "06"]}
    xr.testing.assert_identical(forecasts(file).quantiles.sel(own), forecasts(done).quantiles.sel(own))


def test_a_mistake_that_spoils_every_place_is_an_error(tmp_path, cli_run):
    result = cli_run(season_sweep(tmp_path, releases().assign(cases="many")))
    assert result.status == 2 and "'many' is not a number" in result.err and not (tmp_path / "season.zarr").exists()


def test_another_model_is_refused_next_week(file, cli_run):
    season_sweep(file.parent, releases((4, 5, 6, 7, 10, 11)))
    (code := file.parent / "season.py").write_text(code.read_text().replace("0.05 *", "0.5 *"))
    result = cli_run(file)
    assert result.status == 2 and "another model" in result.err


@pytest.mark.slow
def test_a_killed_backtest_goes_on_to_the_same_forecasts(done, tmp_path, run):
    file = season_sweep(tmp_path)
    for group in (3, 7):
        with started(command("run", file, "--workers", 2)) as driver:
            wait_for((tmp_path / f"season.zarr/problem-{group}").exists, explain=driver.log)
            driver.send_signal(signal.SIGKILL)
    run(file)
    xr.testing.assert_identical(forecasts(file), forecasts(done))


@pytest.mark.slow
def test_models_and_teams_are_compared_on_the_same_forecasts(tmp_path, run, cli):
    def submit(team, week, spread):
        rows = [
            (
                WEEKS[week + 1],
                place,
                "inc",
                WEEKS[week + 1 + ahead],
                "quantile",
                level,
                FINAL[place][week + 1 + ahead] + spread * z,
            )
            for place in ("01", "06")
            for ahead in (-1, 0, 1)
            for level, z in zip(LEVELS, stats.norm.ppf(LEVELS), strict=True)
        ]
        columns = ["reference_date", "location", "target", "target_end_date", "output_type", "output_type_id", "value"]
        (folder := tmp_path / "model-output" / team).mkdir(parents=True, exist_ok=True)
        pd.DataFrame(rows, columns=columns).to_csv(folder / f"{WEEKS[week + 1]}-{team}.csv", index=False)

    for week in (4, 5, 6):
        submit("all-knowing", week, 1)
    submit("once-vague", 5, 5000)
    tables = [
        {"name": name, "each": "location", "table": "places.csv", "model": {"function": f"season.py:{function}"}}
        for name, function in (("growing", "simulate"), ("flat", "flat"))
    ]
    keys = {"teams": "model-output", "ensemble": False}
    run(season_sweep(tmp_path, releases((4, 5, 6, 10)), problem=tables, backtest=keys))
    shutil.rmtree(tmp_path / "model-output")
    page = sweep.report(tmp_path / "season.zarr")
    assert page.tables["standings"].forecaster.tolist() == ["all-knowing", "growing", "baseline", "flat"]
    rival = page.tables["leader-against-others"].set_index("rival").loc["once-vague"]
    assert rival.forecasts == 4 and rival.wis_ratio == pytest.approx(1 / 5000)
    assert "--forecaster" in cli("forecast", tmp_path / "season.zarr").err


@pytest.mark.parametrize(("places", "dates"), [(1, 30), (4, 20), (52, 20), (52, 30)])
def test_intervals_hold_when_places_and_weeks_move_together(places, dates):
    rng, holds, naive = np.random.default_rng(places + dates), [], []
    for _ in range(400):
        shocks = rng.normal(size=(2, 1, dates + 3)) + rng.normal(size=(2, places, dates + 3))
        lasting = np.lib.stride_tricks.sliding_window_view(shocks, 4, axis=2).mean(axis=3)
        ours, theirs = np.exp(0.5 * lasting + 0.15 * rng.normal(size=(2, places, 1)) * (places > 1))
        ratio = ratio_of(ours, theirs, 4)
        holds.append(ratio.low < 1 < ratio.high)
        naive.append(stats.ttest_rel(ours.ravel(), theirs.ravel()).pvalue > 0.05)
    assert 0.89 < np.mean(holds) < 0.995 and np.mean(naive) < 0.75


def test_the_page_names_where_the_winner_loses_and_fits_the_screen(done, tmp_path, browser):
    report = sweep.report(done.with_suffix(".zarr"))
    report.save(tmp_path / "page.html")
    browser.get((tmp_path / "page.html").as_uri())
    assert set(report.figures) == {"standings", "coverage", "by-time", "by-place", "forecasts"}
    assert browser.execute_script("return [...document.images].every(one => one.naturalWidth > 100)")
    assert browser.execute_script("return document.documentElement.scrollWidth <= window.innerWidth")
    by_date = report.tables["by-date"].set_index("date")
    is_always_ahead = (by_date.idxmin(axis=1) == report.tables["standings"].forecaster[0]).all()
    assert is_always_ahead == (" dates" not in report.answer.splitlines()[-1])
