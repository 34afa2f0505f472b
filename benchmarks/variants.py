"""Variants of the published methods, and whether our shortcuts change what they find."""

import itertools

import numpy as np
import pandas as pd
from scipy.stats import mannwhitneyu

import sweep
from sweep.compare.repeat_statistics import estimate

from .common import PUBLISHED, ROOT, Bench, Rows, measure, signed

VARIED = {"reference": "-2", "variant": "experiment", "draws": "stream"}  # With their published values.


@measure("study.md")
def variants(bench: Bench) -> Rows:
    scores = sweep.measure(bench.run("sweeps/variants.toml")).squeeze("budget").to_dataframe().reset_index()
    scores["change"] = [
        ", ".join(f'`{key} = "{row[key]}"`' for key, usual in VARIED.items() if _differs(row[key], usual))
        for _, row in scores.iterrows()
    ]
    loose, strict, distinct = (
        scores[scores.threshold == threshold].pivot_table(metric, "repeat", ["method", "change"])[PUBLISHED]
        for metric, threshold in (("proportion", 30), ("proportion", 15), ("distinct", 15))
    )
    gains = estimate(
        np.column_stack([distinct[name, change] - distinct[name, ""] for name, change in distinct if change])
    )
    gains_left = gains.itertuples()
    rows = [["Method", "Change", "Stalled", "< 30", "< 15", "Distinct, < 15", "Gain in distinct (95% interval)"]]
    for name, change in distinct:
        stalled = (loose[name, change] < 0.5 * loose[name, change].quantile(0.75)).sum()
        means = [f"{one[name, change].mean():.3f}" for one in (loose, strict, distinct)]
        gain = signed((one := next(gains_left)).mean, one.low, one.high) if change else ""
        rows.append([name, change or "as published", str(stalled), *means, gain])
    return rows


def _differs(value: object, usual: str) -> bool:
    return str(value).removesuffix(".0") not in (usual, "", "nan")


@measure("study.md")
def too(bench: Bench) -> Rows:
    rows, gains = [], []
    for name, target in (("too", "admissions"), ("too-both", "admissions and deaths")):
        runs = sweep.open(bench.run(f"sweeps/{name}.toml")).sortby("repeat")
        best = np.sort(runs.discrepancy.values, axis=1)[:, :50].mean(axis=1)
        of = {method: best[runs.method.values == method] for method in ("TOO", "localTOO", "fHet", "aHet")}
        for method, rival in itertools.product(("TOO", "localTOO"), ("fHet", "aHet")):
            rows.append([target, f"{method}: {of[method].mean():.0f}", f"{rival}: {of[rival].mean():.0f}"])
            gains.append(np.log(of[rival] / of[method]))
    for row, (_, one) in zip(rows, estimate(np.column_stack(gains)).iterrows(), strict=True):
        verdict = "holds" if one.low > 0 else "does not hold" if one.high < 0 else "cannot tell"
        row += ["{:.2f} ({:.2f} to {:.2f})".format(*np.exp([one["mean"], one.low, one.high])), f"**{verdict}**"]
    return [["Target", "Ours", "hetGP's", "Times closer (95% interval)", "Verdict"], *rows]


@measure("study.md")
def fidelity(bench: Bench) -> Rows:
    shares = sweep.measure(bench.run("benchmarks/sweeps/fidelity.toml")).proportion.sel(budget=700).compute()
    in_r = pd.read_csv(ROOT / "tests/data/reference-runs.csv").set_index("method").filter(like="below_")
    rows = [["Method", "Ours", "Change from refitting every time (95% interval)", "In R", "Mann\N{EN DASH}Whitney p"]]
    for method in PUBLISHED:
        own = shares.sel(run=shares.method == method).sortby("repeat").mean("threshold")
        ours, always = own.sel(run=own.refit_growth > 0).values, own.sel(run=own.refit_growth == 0).values
        change, theirs = estimate((ours - always)[:, None]).iloc[0], in_r.loc[method].mean(axis=1)
        shown = signed(change["mean"], change.low, change.high)
        rows.append(
            [method, f"{ours.mean():.3f}", shown, f"{theirs.mean():.3f}", f"{mannwhitneyu(ours, theirs).pvalue:.2f}"]
        )
    return rows
