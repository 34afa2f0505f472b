"""Backtests on FluSight, on simulated seasons and on Chicago. Each rewrites its table in the manual.

Usage: python benchmarks/forecasts.py {flusight,simulated,speed,chicago} DATA WORK [--against PYTHON]

WORK is a folder for the stores, so that a run that is stopped goes on. For `chicago`, DATA has the city's two files.
For the others it has these extracts of github.com/cdcepi/FluSight-forecast-hub:

    locations.csv               location, population
    admissions-SEASON.csv       as_of, date, location, value; the last release has the final counts
    hub-scores-SEASON.csv.gz    model, reference_date, location, horizon, wis, log_wis, inside_90

`speed` needs PYTHON, an interpreter that has commit 0617c7a, where a backtest is a loop over the releases.
"""

import argparse
import datetime
import shutil
import subprocess
import time
import tomllib
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import tomli_w
from common import ROOT, markdown, rewrite_table, sweep_command
from sweep.sweeps.flu import simulate

import sweep
from sweep.backtests.standings import Ratio, ratio_of
from sweep.base.prior_table import prior_from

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
Rows = list[list[str]]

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
    content = tomllib.loads((ROOT / "sweeps/backtest.toml").read_text())
    content["target"] |= {"file": str(file), "time": "date", "column": "value", "start": start}
    content["problem"][0]["table"] = str(data / "locations.csv")
    return content


def scores(content: dict[str, Any], file: Path) -> pd.DataFrame:
    """Run a backtest, and give a row for each forecast that can be scored."""
    file.write_text(tomli_w.dumps(content | {"name": file.stem}))
    usage = sweep_command("run", file, "--workers", 2, "--no-report", timeout=4 * 3600)
    print(f"{file.name}: {usage.seconds:.0f} s, and {usage.driver_megabytes:.0f} MB in the driver", flush=True)
    return sweep.measure(file.with_suffix(".zarr")).to_dataframe().dropna(subset="wis").reset_index()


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


def flusight(data: Path, work: Path) -> Rows:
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


def simulated(data: Path, work: Path) -> Rows:
    """Give every fourth place a season of its own from the priors, with negative binomial noise."""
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


def speed(data: Path, work: Path, python: str) -> Rows:
    """Time eight places and every third release of a season, as a backtest and as a loop."""
    places = pd.read_csv(data / "locations.csv", dtype={"location": str})[::7]
    rows = pd.read_csv(data / "admissions-2024-25.csv", dtype=str)
    rows = rows[rows.location.isin(places.location) & rows.as_of.isin(rows.as_of.unique()[::3])]
    rows.to_csv(file := work / "some.csv", index=False)
    for store in ("loop.zarr", "some.zarr"):
        shutil.rmtree(work / store, ignore_errors=True)
    content, count = season(data, work, file, STARTS["2024-25"]), len(places) * (rows.as_of.nunique() - 1)
    (work / "some.toml").write_text(tomli_w.dumps(content | {"name": "some"}))
    now = sweep_command("run", work / "some.toml", "--workers", 2, "--no-report").seconds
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
        ["Forecasts", "Seconds for each, as a backtest", "As a loop, with commit `0617c7a`", "Ratio"],
        [str(count), f"{now / count:.2f}", f"{loop / count:.2f}", f"{now / loop:.2f}"],
    ]


def chicago(data: Path, work: Path) -> Rows:
    content = tomllib.loads((ROOT / "sweeps/chicago.toml").read_text())
    for output in content["target"]["outputs"].values():
        output["file"] = str(data / Path(output["file"]).name)
    del content["metrics"], content["target"]["until"]
    dates = {"from": datetime.date(2020, 4, 4), "until": datetime.date(2020, 5, 30), "every": 14}
    changes = {
        "repeats": 1,
        "grid": {"method": "aPost", "budget": 1500},
        "backtest": dates | {"days": 28, "ensemble": True},
    }
    table = [["Series", "Forecaster", "Relative WIS", "On logs", "In the 50% band", "In the 90% band"]]
    for output, rows in scores(content | changes, work / "chicago.toml").groupby("output"):
        baseline = rows[rows.forecaster == "baseline"]
        for name, own in rows[rows.forecaster != "baseline"].groupby("forecaster"):
            relative = [f"{own[score].sum() / baseline[score].sum():.2f}" for score in ("wis", "log_wis")]
            table.append([str(output), str(name), *relative, *bands(own)])
    return table


if __name__ == "__main__":
    measures = {one.__name__: one for one in (flusight, simulated, speed, chicago)}
    parser = argparse.ArgumentParser()
    parser.add_argument("measure", choices=measures)
    parser.add_argument("data", type=Path)
    parser.add_argument("work", type=Path)
    parser.add_argument("--against", nargs=1, default=[])
    given = parser.parse_args()
    given.work.mkdir(exist_ok=True)
    print(markdown(table := measures[given.measure](given.data.resolve(), given.work.resolve(), *given.against)))
    rewrite_table(ROOT / f"docs/{'chicago' if given.measure == 'chicago' else 'backtests'}.md", given.measure, table)
