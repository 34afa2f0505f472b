"""One run of a model that sleeps 0.2 s, with batch 20, on one worker and on eight.

Usage: python benchmarks/slow.py [BUDGET]
"""

import sys
import tempfile
from pathlib import Path

from common import sweep_command

MODEL = """
import time

def simulate(x, y, seed):
    time.sleep(0.2)
    return [x, y, seed % 10 / 100, time.time() % 1e6]
"""
SWEEP = """
[model]
function = "sleepy.py:simulate"
[parameters]
x = [0, 1]
y = [0, 1]
[target]
file = "seen.csv"
[grid]
method = "fHet"
budget = {budget}
initial_points = 10
replicates = 2
batch = 20
"""


def timed(file: Path, workers: int) -> tuple[float, float]:
    """The whole command's seconds, and a batch's once the workers have started."""
    import sweep

    store = file.with_name(f"{workers}.zarr")
    usage = sweep_command("run", file, "--store", store, "--workers", workers, "--no-report")
    # The model's last value, which the target does not observe, is the time at which it ended.
    ends = sweep.open(store).trajectory.values[0, :, -1].reshape(-1, 20).max(axis=1)[2:]
    pace = (ends[-1] - ends[0]) / (len(ends) - 1)
    print(f"{workers} workers: {usage.seconds:.1f} s in all, {pace:.3f} s a batch from the fourth on", flush=True)
    return usage.seconds, pace


if __name__ == "__main__":
    with tempfile.TemporaryDirectory(dir=".") as scratch:
        folder = Path(scratch).resolve()
        (folder / "sleepy.py").write_text(MODEL)
        (folder / "seen.csv").write_text("step,value\n0,0.3\n1,0.6\n2,0\n")
        (folder / "slow.toml").write_text(SWEEP.format(budget=int(sys.argv[1]) // 20 * 20 if sys.argv[1:] else 700))
        eight, one = (timed(folder / "slow.toml", workers) for workers in (8, 1))
        print(f"speed-up: {one[0] / eight[0]:.2f} in all, {one[1] / eight[1]:.2f} a batch (three rounds allow 6.67)")
