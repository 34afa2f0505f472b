"""What many problems cost the engine: weekly refits, files, and the workers' time over fits and their forecasts.

Usage: python benchmarks/many_problems.py [weekly] [files] [busy]
"""

import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import tomli_w
from common import ROOT, markdown, rewrite_table, sweep_command
from distributed import Client, LocalCluster, get_task_stream

import sweep

MODEL = """import numpy as np

def simulate(x, seed):
    return np.random.default_rng(seed).poisson(100 * x, 70)
"""
METHOD = """import sweep

class Heir(sweep.Method):
    ask_is_pure = True

    def ask(self, rng):
        return sweep.Batch(rng.random((100, 1)), rng.integers(1, 10**6, 100))

    def inherit(self, results):
        pass
"""


def places_file(folder: Path, places: int, weeks: int, **changes: Any) -> Path:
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
    (folder / "places.toml").write_text(tomli_w.dumps(content | changes))
    return folder / "places.toml"


def sizes_in(folder: Path) -> list[int]:
    return [path.stat().st_size for path in folder.glob("*.zarr/**/*") if path.is_file()]


def weekly(folder: Path) -> list[list[str]]:
    rows = [["Week", "Bytes added, over the first week's", "The driver's processor time, s", "Its memory, MB"]]
    totals = [0]
    for week in range(1, 53):
        usage = sweep_command("run", places_file(folder, 50, 4 + week), "--workers", 2, "--no-report")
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


def files(folder: Path) -> list[list[str]]:
    sweep_command("run", places_file(folder, 500, 10), "--workers", 2, "--no-report")
    return [["Problems", "Files"], ["500", f"{len(sizes_in(folder)):,}"]]


def busy(folder: Path) -> list[list[str]]:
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
    cluster = LocalCluster(n_workers=2, threads_per_worker=1, dashboard_address=None)
    with cluster, Client(cluster) as client, get_task_stream(client) as stream:
        sweep.run(content, folder / "fits.zarr", client, progress=False)
    spans = np.array(
        [(x["start"], x["stop"]) for one in stream.data for x in one["startstops"] if x["action"] == "compute"]
    )
    share = np.diff(spans).sum() / 2 / np.ptp(spans)
    return [["Fits with their forecasts", "Two workers are busy"], ["24", f"{share:.0%}"]]


if __name__ == "__main__":
    for measure in (weekly, files, busy):
        if measure.__name__ in (sys.argv[1:] or [measure.__name__]):
            # Beside the working folder, because the system's temporary one is often in memory, where syncing is free.
            with tempfile.TemporaryDirectory(dir=".") as scratch:
                print(markdown(rows := measure(Path(scratch).resolve())), flush=True)
            rewrite_table(ROOT / "docs/performance.md", measure.__name__, rows)
