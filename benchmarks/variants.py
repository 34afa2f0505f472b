"""The tables of docs/variants.md, from the stores that `make variants` fills.

Usage: python benchmarks/variants.py [FOLDER]    The folder holds the stores; by default sweeps/.
"""

import itertools
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from common import METHODS, ROOT, markdown, rewrite_table

import sweep
from sweep.compare.repeat_statistics import estimate
from sweep.compare.scored_runs import ScoredRuns
from sweep.inference.questions import Subject
from sweep.store.ledger import read_ledger


def shown(row: pd.Series) -> str:
    return f"{row['mean']:+.3f} ({row.low:+.3f} to {row.high:+.3f})".replace("-", "\u2212")


def variants(store: Path) -> list[list[str]]:
    evidence, rows, changes = ScoredRuns([Subject(read_ledger(store))]), [], []
    scores, entrants = evidence.scores, {entrant.name: entrant for entrant in evidence.entrants}
    for name in METHODS:
        entrant = entrants[name]
        strict, loose = (entrant.take(scores("proportion")[:, -1, t]) for t in (0, -1))
        distinct = entrant.take(scores("distinct")[:, -1, 0])
        for column, setting in enumerate(entrant.settings):
            differences = [f'{key} = "{value}"' for key, value in setting.items() if value != entrant.settings[0][key]]
            numbers = [f"{values[:, column].mean():.3f}" for values in (loose, strict, distinct)]
            stalled = (loose[:, column] < 0.5 * np.quantile(loose[:, column], 0.75)).sum()
            rows.append([name, ", ".join(f"`{one}`" for one in differences) or "as published", str(stalled), *numbers])
            changes.append(distinct[:, column] - distinct[:, 0] if column else np.full(len(distinct), np.nan))
    found = estimate(np.column_stack(changes))
    header = ["Method", "Change", "Stalled", "< 30", "< 15", "Distinct, < 15", "Gain in distinct (95% interval)"]
    return [
        header,
        *([*row, shown(one) if one.repeats else ""] for row, (_, one) in zip(rows, found.iterrows(), strict=True)),
    ]


def closest_fifty(folder: Path) -> list[list[str]]:
    rows, gains = [], []
    for name, target in (("too", "admissions"), ("too-both", "admissions and deaths")):
        runs = sweep.open(folder / f"{name}.zarr").sortby("repeat")
        best = np.sort(runs.discrepancy.values, axis=1)[:, :50].mean(axis=1)
        of = {method: best[runs.method.values == method] for method in ("TOO", "localTOO", "fHet", "aHet")}
        for method, rival in itertools.product(("TOO", "localTOO"), ("fHet", "aHet")):
            rows.append([target, f"{method}: {of[method].mean():.0f}", f"{rival}: {of[rival].mean():.0f}"])
            gains.append(np.log(of[rival] / of[method]))
    for row, (_, one) in zip(rows, estimate(np.column_stack(gains)).iterrows(), strict=True):
        verdict = "holds" if one.low > 0 else "does not hold" if one.high < 0 else "cannot tell"
        row += ["{:.2f} ({:.2f} to {:.2f})".format(*np.exp([one["mean"], one.low, one.high])), f"**{verdict}**"]
    return [["Target", "Ours", "hetGP's", "Times closer (95% interval)", "Verdict"], *rows]


if __name__ == "__main__":
    folder = Path(sys.argv[1]) if sys.argv[1:] else ROOT / "sweeps"
    for name, rows in {"too": closest_fifty(folder), "variants": variants(folder / "variants.zarr")}.items():
        print(markdown(rows), end="\n\n")
        rewrite_table(ROOT / "docs/variants.md", name, rows)
