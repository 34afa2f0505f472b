"""The engine alone, with a method and a model that cost nothing.

Usage: python benchmarks/scale.py [RUNS ... | merge]
"""

import os
import resource
import sys
import tempfile
from pathlib import Path

from common import sweep_command

MODEL = """
import numpy as np

def simulate(x, seed, length):
    return np.full(length, x)
"""
SWEEP = """
repeats = {runs}
[model]
function = "free.py:simulate"
length = {length}
[parameters]
x = [0, 1]
[target]
parameters = {{ x = 0.5 }}
seed = 1
[grid]
method = "random"
budget = {budget}
"""
MEMORY_LIMIT = 1500 * 10**6


def write(folder: Path, runs: int, budget: int, length: int) -> Path:
    (folder / "free.py").write_text(MODEL)
    file = folder / f"free-{runs}-{budget}.toml"
    file.write_text(SWEEP.format(runs=runs, budget=budget, length=length))
    return file


def throughput(folder: Path, runs: int) -> float:
    file = write(folder, runs, budget=10, length=101)
    first = sweep_command("run", file, "--workers", 2, "--no-report")
    report = sweep_command("report", file.with_suffix(".zarr"))
    again = sweep_command("run", file, "--workers", 2)
    # Start-up would flatter the larger sweep, so the pace runs from the first stored run to the last.
    times = [entry.stat().st_mtime for entry in os.scandir(file.with_suffix(".zarr") / "seed") if entry.name[0] == "c"]
    pace = (max(times) - min(times)) / runs
    print(
        f"{runs:6,} runs  {first.seconds:5.1f} s in all  {pace * 1e3:.2f} ms a run ({1 / pace:.0f} a second)  "
        f"driver {first.driver_megabytes:.0f} MB, {first.driver_cpu_seconds / runs * 1e3:.1f} ms of processor a run  "
        f"report {report.seconds:.0f} s  resume {again.seconds:.1f} s",
        flush=True,
    )
    return pace


def metrics_beyond_memory(folder: Path) -> None:
    runs, budget, length = 1000, 200, 5000
    file = write(folder, runs, budget, length)
    sweep_command("run", file, "--workers", 2, "--no-report")
    resource.setrlimit(resource.RLIMIT_DATA, (MEMORY_LIMIT, MEMORY_LIMIT))
    usage = sweep_command("metrics", file.with_suffix(".zarr"))
    print(
        f"metrics on {8 * runs * budget * length / 1e9:.0f} GB of trajectories, with memory limited to "
        f"{MEMORY_LIMIT / 1e9} GB: {usage.seconds:.0f} s, peak {usage.driver_megabytes:.0f} MB"
    )


def merging(folder: Path, runs: int) -> None:
    """Merge two stores of other seeds, whose trajectories are noise, and so do not compress."""
    file, stores = write(folder, runs, budget=700, length=101), [folder / f"{runs}-{seed}.zarr" for seed in (1, 2)]
    (folder / "free.py").write_text(MODEL.replace("np.full(length, x)", "np.random.default_rng(seed).random(length)"))
    text = file.read_text()
    for seed, store in enumerate(stores, 1):
        file.write_text(f"seed = {seed}\n{text}")
        sweep_command("run", file, "--store", store, "--workers", 2, "--no-report")
    usage = sweep_command("merge", *stores, "-o", merged := folder / f"{runs}.zarr")
    size = sum(path.stat().st_size for path in merged.rglob("*")) / 1e9
    print(
        f"merging 2 x {runs:,} runs, {size:.2f} GB: {usage.seconds:.1f} s, "
        f"{usage.driver_cpu_seconds:.1f} s of processor, peak {usage.driver_megabytes:.0f} MB",
        flush=True,
    )


if __name__ == "__main__":
    # Beside the working folder, because the system's temporary one is often in memory, where syncing is free.
    with tempfile.TemporaryDirectory(dir=".") as scratch:
        if sys.argv[1:] == ["merge"]:
            merging(Path(scratch), 450)
            merging(Path(scratch), 1800)
            sys.exit()
        paces = [throughput(Path(scratch), int(runs)) for runs in sys.argv[1:] or (2000, 20000)]
        print(f"time a run, largest sweep over smallest: {paces[-1] / paces[0]:.2f}", flush=True)
        if not sys.argv[1:]:
            metrics_beyond_memory(Path(scratch))
