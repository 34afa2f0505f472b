"""The whole study on two workers: its time against `sweep plan`'s estimate, how busy the workers are, and memory.

Usage: python benchmarks/paper.py [STORE]    The store must be new.
"""

import sys
import tempfile
from pathlib import Path

from common import ROOT, sweep_command

from sweep.store.ledger import read_ledger

WORKERS = 2


def main(store: Path) -> None:
    if store.exists():
        sys.exit(f"{store} exists; name a new store")
    arguments = ROOT / "sweeps/paper.toml", "--store", store, "--workers", WORKERS
    plan = sweep_command("plan", *arguments)
    run = sweep_command("run", *arguments, "--no-report")
    metrics = sweep_command("metrics", store)
    report = sweep_command("report", store)
    working = sum(record.seconds for record in read_ledger(store).records.values())
    disk = sum(path.stat().st_blocks * 512 for path in store.rglob("*"))
    print(plan.output, run.output, metrics.output, sep="\n")
    print(f"plan     {plan.seconds:.0f} s")
    print(
        f"run      {run.seconds:.0f} s, workers busy {working / WORKERS / run.seconds:.1%}, {disk / 1e6:.0f} MB on disk"
    )
    print(f"memory   worker {run.worker_megabytes:.0f} MB, driver {run.driver_megabytes:.0f} MB")
    print(f"driver   {run.driver_cpu_seconds:.0f} s of processor time")
    print(f"metrics  {metrics.seconds:.0f} s, {metrics.driver_megabytes:.0f} MB")
    print(f"report   {report.seconds:.0f} s, {report.driver_megabytes:.0f} MB")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(sys.argv[1]) if sys.argv[1:] else Path(scratch, "paper.zarr"))
