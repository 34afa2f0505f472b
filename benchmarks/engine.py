"""The engine alone, mostly with a method and a model that cost nothing."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import tomli_w
from distributed import Client, LocalCluster, get_task_stream

import sweep

from .common import ROOT, WORKERS, Bench, Rows, Usage, measure, sweep_command

MODEL = """import numpy as np

def simulate(x, seed):
    return np.random.default_rng(seed).poisson(100 * x, 70)

def noise(x, seed, length):
    return np.random.default_rng(seed).random(length)
"""
METHOD = """import sweep

class Heir(sweep.Method):
    ask_is_pure = True

    def ask(self, rng):
        return sweep.Batch(rng.random((100, 1)), rng.integers(1, 10**6, 100))

    def inherit(self, results):
        pass
"""


def run(file: Path, *flags: object) -> Usage:
    return sweep_command("run", file, "--workers", WORKERS, "--no-report", *flags)


def noise_file(folder: Path, runs: int, budget: int, length: int = 101, seed: int = 1) -> Path:
    """Write a sweep of random searches, whose trajectories are noise and so do not compress."""
    (folder / "free.py").write_text(MODEL)
    content: dict[str, Any] = {
        "repeats": runs,
        "seed": seed,
        "model": {"function": "free.py:noise", "length": length},
        "parameters": {"x": [0, 1]},
        "target": {"parameters": {"x": 0.5}, "seed": 1},
        "grid": {"method": "random", "budget": budget},
    }
    (file := folder / f"noise-{seed}.toml").write_text(tomli_w.dumps(content))
    return file


@measure("performance.md")
def driver(bench: Bench) -> Rows:
    rows = [["Runs", "Stored a second", "The driver's memory", "Resuming the finished sweep"]]
    for runs in (2000, 20_000):
        first = run(file := noise_file(bench.empty_folder("driver"), runs, budget=10))
        # Start-up would flatter the larger sweep, so the pace runs from the first stored run to the last.
        times = [one.stat().st_mtime for one in os.scandir(file.with_suffix(".zarr") / "seed") if one.name[0] == "c"]
        pace = f"{runs / np.ptp(times):.0f}"
        rows.append([f"{runs:,}", pace, f"{first.driver_megabytes:.0f} MB", f"{run(file).seconds:.0f} s"])
    return rows


@measure("performance.md")
def large_stores(bench: Bench) -> Rows:
    rows = [["Command", "Runs", "Their size", "Time", "Memory"]]
    for runs in (450, 1800):
        folder = bench.empty_folder("large-stores")
        for seed in (1, 2):
            run(noise_file(folder, runs, budget=700, seed=seed))
        merged = folder / "both.zarr"
        usages = {
            "merge": sweep_command("merge", folder / "noise-1.zarr", folder / "noise-2.zarr", "-o", merged),
            "metrics": sweep_command("metrics", merged),
        }
        size = sum(path.stat().st_size for path in merged.rglob("*")) / 1e9
        for name, one in usages.items():
            cost = f"{one.seconds:.0f} s", f"{one.driver_megabytes:.0f} MB"
            rows.append([f"`sweep {name}`", f"{2 * runs:,}", f"{size:.1f} GB", *cost])
    return [rows[0], *sorted(rows[1:], key=lambda row: row[0])]


def places_file(folder: Path, places: int, weeks: int) -> Path:
    """Write a sweep of a model and a method that cost nothing, with a problem for each place."""
    counts = np.random.default_rng(1).poisson(50, (places, 70))[:, :weeks]
    pd.DataFrame(counts).rename_axis(index="place", columns="time").stack().rename("cases").to_csv(folder / "data.csv")
    (folder / "free.py").write_text(MODEL)
    (folder / "heir.py").write_text(METHOD)
    content = {
        "model": {"function": "free.py:simulate"},
        "parameters": {"x": [0, 1]},
        "target": {"file": "data.csv", "column": "cases", "until": weeks - 1},
        "grid": {"method": "heir.py:Heir", "budget": 100},
        "problem": [{"each": "place"}],
    }
    (folder / "places.toml").write_text(tomli_w.dumps(content))
    return folder / "places.toml"


def sizes_in(folder: Path) -> list[int]:
    return [path.stat().st_size for path in folder.glob("*.zarr/**/*") if path.is_file()]


@measure("performance.md")
def weekly(bench: Bench) -> Rows:
    rows = [["Week", "Bytes added, over the first week's", "The driver's processor time, s", "Its memory, MB"]]
    folder, totals = bench.empty_folder("weekly"), [0]
    for week in range(1, 53):
        usage = run(places_file(folder, 50, 4 + week))
        totals.append(sum(sizes_in(folder)))
        row = [
            str(week),
            f"{(totals[-1] - totals[-2]) / totals[1]:.2f}",
            f"{usage.driver_cpu_seconds:.1f}",
            f"{usage.driver_megabytes:.0f}",
        ]
        print(*row, flush=True)
        if week in (1, 2, 13, 26, 52):
            rows.append(row)
    return rows


def file_count(folder: Path) -> str:
    run(places_file(folder, 500, 10))
    return f"{len(sizes_in(folder)):,}"


def busy_share(folder: Path) -> str:
    """Count the time in which a worker has a task, from the start of the first until the end of the last."""
    data = pd.read_csv(ROOT / "sweeps/data/daily-counts.csv")
    pd.concat(data.assign(place=place) for place in range(24)).to_csv(folder / "data.csv", index=False)
    content = {
        "model": {"function": f"{ROOT}/sweeps/my_model.py:simulate"},
        "parameters": {"spread": [0.2, 0.6], "admission": {"low": 0.01, "high": 0.5, "scale": "log"}},
        "target": {"file": str(folder / "data.csv"), "start": "2024-01-01", "until": "2024-01-28"},
        "grid": {"method": "aPost", "budget": 500},
        "forecast": {"days": 28},
        "problem": [{"each": "place"}],
    }
    cluster = LocalCluster(n_workers=WORKERS, threads_per_worker=1, dashboard_address=None)
    with cluster, Client(cluster) as client, get_task_stream(client) as stream:
        sweep.run(content, folder / "fits.zarr", client, progress=False)
    spans = np.array(
        [(x["start"], x["stop"]) for one in stream.data for x in one["startstops"] if x["action"] == "compute"]
    )
    return f"{np.diff(spans).sum() / WORKERS / np.ptp(spans):.0%}"


@measure("performance.md")
def many_problems(bench: Bench) -> Rows:
    return [
        ["Sweep", "Figure", "Result"],
        ["500 small problems", "Files in the store", file_count(bench.empty_folder("files"))],
        ["24 fits by aPost, with their forecasts", "Workers busy", busy_share(bench.empty_folder("busy"))],
    ]
