"""The checks of docs/fronts.md: the paper's claim over 100 repeats, and the time of a step.

Usage: python benchmarks/fronts.py STORE [WORKERS]    The same command goes on where it stopped.
"""

import sys
import tomllib
from pathlib import Path

import numpy as np
from common import ROOT

import sweep
from sweep.reporting.inference import estimate
from sweep.store.ledger import read_ledger

if __name__ == "__main__":
    content, store = tomllib.loads((ROOT / "sweeps/front.toml").read_text()), Path(sys.argv[1])
    content["grid"]["budget"] = [140, 550]  # 9 and 50 iterations.
    sweep.run(content | {"repeats": 100}, store, workers=int(sys.argv[2]) if sys.argv[2:] else None)
    found, labels, gaps = sweep.fronts(store).sortby("repeat"), [], []
    for budget in found.budget.values:
        for metric in ("points", "distance", "hypervolume"):
            eqi, ei = (
                found[metric].sel(budget=budget, run=found.method == name).values for name in ("MO-E-EQI", "MO-E-EI")
            )
            labels.append(f"{budget} {metric}: EQI {eqi.mean():.3f}, EI {ei.mean():.3f}")
            gaps.append(eqi - ei)
    for label, (_, gap) in zip(labels, estimate(np.column_stack(gaps)).iterrows(), strict=True):
        print(f"{label}, difference {gap['mean']:+.3f} ({gap.low:+.3f} to {gap.high:+.3f})")
    steps = np.array([record.batch_seconds[1:] for record in read_ledger(store).records.values()]) * 1e3
    print(
        f"a step, with its fit and simulations: median {np.median(steps):.0f} ms, "
        f"of the last step {np.median(steps[:, -1]):.0f} ms"
    )
