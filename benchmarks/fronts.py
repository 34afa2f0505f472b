"""The trial of docs/fronts.md: MO-E-EQI at several quantiles against MO-E-EI, with the paper's kernel and budget.

Usage: python benchmarks/fronts.py STORE [--repeats N] [--workers N] [--quantiles Q,...] [--kernel NAME]
The same command goes on where it stopped. It rewrites that page's table.
"""

import argparse
import tomllib
from pathlib import Path

import numpy as np
from common import ROOT, markdown, rewrite_table

import sweep
from sweep.compare.repeat_statistics import estimate
from sweep.store.reader import read_group

DIGITS = {"points": 1, "distance": 3, "estimate_distance": 3, "penalised_5": 3, "penalised_10": 3}

if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("store", type=Path)
    parser.add_argument("--repeats", type=int, default=100)
    parser.add_argument("--workers", type=int)
    parser.add_argument("--quantiles", default="0.5,0.7,0.9")
    parser.add_argument("--kernel", default="squared-exponential")
    arguments = parser.parse_args()
    content, quantiles = tomllib.loads((ROOT / "sweeps/front.toml").read_text()), arguments.quantiles.split(",")
    content["grid"] |= {"quantile": list(map(float, quantiles)), "kriging_kernel": arguments.kernel}
    sweep.run(content | {"repeats": arguments.repeats}, arguments.store, workers=arguments.workers)

    found = sweep.fronts(arguments.store).squeeze("budget").sortby("repeat")
    found = found.sel(run=found.kriging_kernel == arguments.kernel)
    baseline = found.sel(run=found.method == "MO-E-EI")
    rivals = [found.sel(run=found["quantile"] == float(quantile)) for quantile in quantiles]
    rows = [["Metric", "MO-E-EI", *(f"MO-E-EQI at {quantile}" for quantile in quantiles)]]
    gaps = estimate(np.column_stack([one[name].values - baseline[name].values for name in DIGITS for one in rivals]))
    for place, (name, digits) in enumerate(DIGITS.items()):
        cells = [
            f"{one[name].mean():.{digits}f} ({gap.low:+.{digits}f} to {gap.high:+.{digits}f})".replace(
                "-", "\N{MINUS SIGN}"
            )
            for one, gap in zip(rivals, gaps.iloc[place * len(rivals) :].itertuples(), strict=False)
        ]
        rows.append([f"`{name}`", f"{baseline[name].mean():.{digits}f}", *cells])
    print(markdown(rows))
    steps = np.array([record.batch_seconds[1:] for record in read_group(arguments.store, None).records.values()]) * 1e3
    print(f"A step, with its two fits and its simulations, takes a median of {np.median(steps):.0f} ms.")
    rewrite_table(ROOT / "docs/fronts.md", "trial", rows)
