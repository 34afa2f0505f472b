"""Backtests on FluSight, on simulated seasons and on Chicago.

The folder of --data has the two files of Chicago. Its folder flusight has these extracts of
github.com/cdcepi/FluSight-forecast-hub:

    locations.csv               location, population
    admissions-SEASON.csv       as_of, date, location, value; the last release has the final counts
    hub-scores-SEASON.csv.gz    model, reference_date, location, horizon, wis, log_wis, inside_90
"""

import datetime
import shutil
import subprocess
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import tomli_w
from sweep.sweeps.flu import simulate

import sweep
from sweep.backtests.standings import Ratio, ratio_of
from sweep.base.prior_table import prior_from

from .common import ROOT, WORKERS, Bench, Rows, content_of, measure, sweep_command

STARTS = {"2023-24": datetime.date(2023, 10, 1), "2024-25": datetime.date(2024, 9, 29)}
MODEL, HUB, BASELINE = "flu.py:simulate", "FluSight-ensemble", "FluSight-baseline"
NAMES = {
    "ensemble": "**Our ensemble**",
    MODEL: "The model alone",
    "trend": "The trend alone",
    HUB: "The hub's ensemble",
}
KEYS = ["reference_date", "location", "horizon"]
WEEKS = 4

LOOP = """
import sys, tomllib, pandas, sweep
content, rows = tomllib.load(open(sys.argv[1], "rb")), pandas.read_csv(sys.argv[2], dtype=str)
for _, release in list(rows.groupby("as_of"))[:-1]:
    release.drop(columns="as_of").to_csv("release.csv", index=False)
    sweep.run(content, "loop.zarr", workers=2, progress=False)
    for problem in content["problem"]:
        sweep.forecast("loop.zarr", 28, problem=problem["name"], file=content, workers=2)
"""


def season(data: Path, work: Path, file: Path, start: datetime.date) -> dict[str, Any]:
    """Give the example's sweep file for other admissions and places."""
    shutil.copy(ROOT / "sweeps/flu.py", work)
    content = content_of("sweeps/backtest.toml")
    del content["target"]["column"]
    content["target"] |= {"file": str(file), "time": "date", "columns": {"admissions": "value"}, "start": start}
    content["problem"][0]["table"] = str(data / "locations.csv")
    return content


def scores(content: dict[str, Any], file: Path) -> pd.DataFrame:
    """Run a backtest, and give a row for each forecast that can be scored."""
    file.write_text(tomli_w.dumps(content | {"name": file.stem}))
    usage = sweep_command("run", file, "--workers", WORKERS, "--no-report", timeout=4 * 3600)
    print(f"{file.name}: {usage.seconds:.0f} s, and {usage.driver_megabytes:.0f} MB in the driver", flush=True)
    store = file.with_suffix(".zarr")
    return sweep.measure(store).assign(end=sweep.forecast(store).end).to_dataframe().dropna(subset="wis").reset_index()


def ratio(rows: pd.DataFrame, ours: str, theirs: str, score: str) -> Ratio:
    each = rows.pivot_table(score, "location", ["model", "reference_date"], "sum", fill_value=0)
    return ratio_of(each[ours].to_numpy(), each[theirs].to_numpy(), WEEKS)


def with_interval(found: Ratio) -> str:
    return f"{found.value:.2f} ({found.low:.2f} to {found.high:.2f})"


def bands(rows: pd.DataFrame) -> list[str]:
    return [f"{share:.0%}" if np.isfinite(share) else "" for share in rows[["inside_50", "inside_90"]].mean()]


def as_the_hub_has_them(ours: pd.DataFrame) -> pd.DataFrame:
    """A release serves the reference date a week later, whose own week is horizon 0."""
    reference = pd.to_datetime(ours.origin) + pd.Timedelta(weeks=1)
    horizon = (ours.end - reference).dt.days // 7
    return ours.assign(model=ours.forecaster, location=ours.place, reference_date=reference, horizon=horizon)


@measure("real-data.md")
def flusight(bench: Bench) -> Rows:
    data, work = bench.data_file("flusight"), bench.work
    seasons = {}
    for name, start in STARTS.items():
        ours = as_the_hub_has_them(
            scores(season(data, work, data / f"admissions-{name}.csv", start), work / f"{name}.toml")
        )
        theirs = pd.read_csv(data / f"hub-scores-{name}.csv.gz", dtype={"location": str}, parse_dates=[KEYS[0]])
        rows = pd.concat([ours, theirs]).query("model in @NAMES or model == @BASELINE")
        seasons[name] = rows[rows.groupby(KEYS).model.transform("size") == len(NAMES) + 1]
        print(name, len(seasons[name]) // (len(NAMES) + 1), "forecasts of", (theirs.model == HUB).sum(), "of the hub's")
    table = [["Season", "Forecaster", "WIS", "On logs", "In the 50% band", "In the 90% band"]]
    for name, rows in (seasons | {"Both": pd.concat(seasons.values())}).items():
        for model in NAMES if name in STARTS else []:
            relative = [f"{ratio(rows, model, BASELINE, score).value:.2f}" for score in ("wis", "log_wis")]
            table.append([name, NAMES[model], *relative, *bands(rows[rows.model == model])])
        against = [with_interval(ratio(rows, "ensemble", HUB, score)) for score in ("wis", "log_wis")]
        table.append([name, "Our ensemble over the hub's", *against, "", ""])
    return table


@measure("real-data.md")
def simulated(bench: Bench) -> Rows:
    """Give every fourth place a season of its own from the priors, with negative binomial noise."""
    data, work = bench.data_file("flusight"), bench.work
    start, rng, parts = STARTS["2024-25"], np.random.default_rng(1), []
    content = season(data, work, work / "simulated.csv", start)
    priors = {name: prior_from(table) for name, table in content["parameters"].items()}
    for place in pd.read_csv(data / "locations.csv", dtype={"location": str})[::4].itertuples():
        truth = {name: float(prior.from_unit(rng.random(1))[0]) for name, prior in priors.items()}
        daily = simulate(**truth, seed=int(rng.integers(2**31)), population=place.population)["admissions"]
        counts = rng.negative_binomial(50, 50 / (50 + np.reshape(daily, (-1, 7)).sum(axis=1)))
        dates = pd.date_range(start + datetime.timedelta(6), periods=len(counts), freq="7D")
        parts.append(pd.DataFrame({"date": dates, "location": place.location, "value": counts}))
    pd.concat(parts).to_csv(work / "simulated.csv", index=False)
    del content["target"]["release"]
    content["backtest"] |= {"from": datetime.date(2024, 11, 2), "until": datetime.date(2025, 4, 26)}
    rows = as_the_hub_has_them(scores(content, work / "simulated.toml"))
    harm = [with_interval(ratio(rows, "ensemble", MODEL, score)) for score in ("wis", "log_wis")]
    return [
        ["The ensemble's WIS over the model's", "On logs", "In its 50% band", "In its 90% band"],
        [*harm, *bands(rows[rows.model == "ensemble"])],
    ]


@measure(None)
def season_against(bench: Bench) -> Rows:
    """Time eight places and every third release of a season, as a backtest and as a loop with another version."""
    data, python, work = bench.data_file("flusight"), bench.other_python(), bench.empty_folder("season-against")
    places = pd.read_csv(data / "locations.csv", dtype={"location": str})[::7]
    rows = pd.read_csv(data / "admissions-2024-25.csv", dtype=str)
    rows = rows[rows.location.isin(places.location) & rows.as_of.isin(rows.as_of.unique()[::3])]
    rows.to_csv(file := work / "some.csv", index=False)
    content, count = season(data, work, file, STARTS["2024-25"]), len(places) * (rows.as_of.nunique() - 1)
    (work / "some.toml").write_text(tomli_w.dumps(content | {"name": "some"}))
    now = sweep_command("run", work / "some.toml", "--workers", WORKERS, "--no-report").seconds
    del content["backtest"], content["target"]["release"]
    content["target"]["file"] = "release.csv"
    content["problem"] = [
        {"name": one.location, "model": {"population": one.population}, "target": {"where": {"location": one.location}}}
        for one in places.itertuples()
    ]
    (work / "loop.toml").write_text(tomli_w.dumps(content))
    began = time.perf_counter()
    subprocess.run([python, "-Pc", LOOP, "loop.toml", file], cwd=work, check=True, timeout=3600)
    loop = time.perf_counter() - began
    return [
        ["Forecasts", "Seconds for each, as a backtest", "As a loop, with the other version", "Ratio"],
        [str(count), f"{now / count:.2f}", f"{loop / count:.2f}", f"{now / loop:.2f}"],
    ]


@measure("real-data.md")
def chicago_matches(bench: Bench) -> Rows:
    content = bench.chicago()
    runs = sweep.open(bench.run("sweeps/chicago.toml", "chicago-matches", target=content["target"]))
    counts = sweep.measure(runs, content["metrics"]["thresholds"][:1]).squeeze() * content["grid"]["budget"]
    counts["best"] = runs.discrepancy.min("evaluation") / int(runs.target.count())
    means = counts.compute().groupby("method").mean()
    rows = [["Method", "Best trajectory's mean relative error", "Matches within 10% on average", "Of those, distinct"]]
    for name in content["grid"]["method"]:
        one = means.sel({"method": name})
        rows.append([name, f"{one.best:.1%}", f"{one.proportion:,.0f}", f"{one.distinct:,.0f}"])
    return rows


@measure("real-data.md")
def chicago(bench: Bench) -> Rows:
    content = bench.chicago()
    del content["metrics"], content["target"]["until"]
    dates = {"from": datetime.date(2020, 4, 4), "until": datetime.date(2020, 5, 30), "every": 14}
    changes = {
        "repeats": 1,
        "grid": {"method": "aPost", "budget": 1500},
        "backtest": dates | {"days": 28, "ensemble": True},
    }
    table = [["Series", "Forecaster", "Relative WIS", "On logs", "In the 50% band", "In the 90% band"]]
    for output, rows in scores(content | changes, bench.work / "chicago.toml").groupby("output"):
        baseline = rows[rows.forecaster == "baseline"]
        for name, own in rows[rows.forecaster != "baseline"].groupby("forecaster"):
            relative = [f"{own[score].sum() / baseline[score].sum():.2f}" for score in ("wis", "log_wis")]
            table.append([str(output), str(name), *relative, *bands(own)])
    return table
