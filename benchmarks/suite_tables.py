"""Rewrite the tables of docs/afun-evidence.md from the stores of benchmarks/suite.py.

The first two are the product's own report across problems. The others pair runs by their repeat, with its statistics.

Usage: python benchmarks/suite_tables.py FOLDER
"""

import sys
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from common import ROOT, markdown, rewrite_table
from suite import ABLATED, AIMED
from sweep.models.sir import SIR

import sweep
from sweep.compare.repeat_statistics import estimate

SUITE = {one["name"]: one for one in tomllib.loads((ROOT / "sweeps/suite.toml").read_text())["problem"]}
SETTINGS = {"ensemble": "EKI", "lr_adapt": "CMA"}
Rows = list[list[str]]


def runs_of(folder: Path, part: str, problem: str) -> xr.Dataset:
    return sweep.open(folder / f"{part}.zarr", problem=problem).compute()


def by_setting(runs: xr.Dataset, values: np.ndarray) -> pd.DataFrame:
    """Lay out one value for each run as (repeat, setting)."""
    names = pd.Series(runs.method.values).str.replace("dfo_ls.py:DFOLS", "DFO-LS")
    for key, method in SETTINGS.items():
        if key in runs.coords:
            names[names == method] += [f" ({key} {one})" for one in runs[key].values[names == method]]
    return pd.DataFrame({"repeat": runs.repeat.values, "name": names, "value": values}).pivot_table(
        "value", "repeat", "name"
    )


def distinct(runs: xr.Dataset, *threshold: float) -> np.ndarray:
    return sweep.measure(runs, threshold or None).distinct.mean(["budget", "threshold"]).values


def against_best_peer(ours: pd.Series, peers: pd.DataFrame, sign: int, digits: str) -> list[str]:
    """Give aFun's mean and the best peer's, in bold if any is better beyond chance. `sign` is that of better."""
    gaps = estimate((sign * peers.sub(ours, axis=0)).dropna().to_numpy())
    best = (sign * peers.mean()).idxmax()
    cell = f"{peers[best].mean():{digits}} {best.partition(' (')[0]}"
    return [f"{ours.mean():{digits}}", f"**{cell}**" if (gaps.low > 0).any() else cell]


def reported(folder: Path) -> dict[str, Rows]:
    report = sweep.report(folder / "peers.zarr", metric="distinct")
    print(report.answer)
    overall, cells = (report.tables[name].replace("dfo_ls.py:DFOLS", "DFO-LS") for name in ("overall", "by-problem"))
    ranking = [["Method", "Overall score (95% interval)", "Wins", "Ties", "Losses"]]
    for row in overall.itertuples():
        score = f"{row.score:.2f} ({row.low:.2f} to {row.high:.2f})"
        ranking.append([row.method, score, *map(str, (row.wins, row.ties, row.losses))])
    marks = {"win": "**{:.3f}**", "tie": "*{:.3f}*", "loss": "{:.3f}"}
    cells["shown"] = [marks[result].format(score) for result, score in zip(cells.result, cells.score, strict=True)]
    shown = cells.pivot(index="problem", columns="method", values="shown").loc[list(SUITE), overall.method]
    scores = cells.pivot(index="problem", columns="method", values="score")
    ratios = (scores.aFun / scores.EKI)[scores.EKI > 0]
    print(f"aFun over EKI, as a geometric mean of {len(ratios)} problems: {np.exp(np.log(ratios).mean()):.2f}")
    return {"overall": ranking, "problems": [["Problem", *shown], *([f"`{k}`", *v] for k, v in shown.iterrows())]}


def early(folder: Path) -> Rows:
    rows = [
        [
            "Problem",
            "First match: aFun",
            "EKI",
            "Ratio",
            "Best of 100: aFun",
            "Best peer",
            "Best of 200: aFun",
            "Best peer",
        ]
    ]
    for name, problem in SUITE.items():
        parts = [runs_of(folder, part, name) for part in ("peers", "tpe")]
        is_match = parts[0].discrepancy.values < problem["metrics"]["thresholds"][1]
        firsts = by_setting(parts[0], np.where(is_match.any(axis=1), is_match.argmax(axis=1) + 1, 701)).median()
        ours, theirs = firsts.aFun, firsts.filter(like="EKI").min()
        row = [
            f"`{name}`",
            f"{ours:.0f}",
            *([f"{theirs:.0f}", f"{ours / theirs:.2f}"] if theirs <= 700 else ["none", ""]),
        ]
        for budget in (100, 200):
            best = pd.concat([by_setting(one, np.nanmin(one.discrepancy[:, :budget], axis=1)) for one in parts], axis=1)
            row += against_best_peer(best.pop("aFun"), best, -1, ".3g")
        rows.append(row)
    return rows


def aimed(folder: Path) -> Rows:
    rows = [["Problem", "Half the threshold: aFun", "Best peer", "Twice the threshold: aFun", "Best peer"]]
    for name in AIMED:
        peers, runs, row = runs_of(folder, "peers", name), runs_of(folder, "aim", name), [f"`{name}`"]
        for aim in np.unique(runs.aim):
            own = runs.sel(run=runs.aim == aim)
            ours, theirs = by_setting(own, distinct(own, aim)).aFun, by_setting(peers, distinct(peers, aim))
            row += against_best_peer(ours, theirs.drop(columns="aFun"), 1, ".3f")
        rows.append(row)
    return rows


def ablation(folder: Path) -> Rows:
    columns = {}
    for name in ABLATED:
        runs, peers = runs_of(folder, "ablation", name), runs_of(folder, "peers", name)
        whole = by_setting(peers, distinct(peers)).aFun
        scores = by_setting(runs.assign_coords(method=runs.without), distinct(runs))
        columns[f"`{name}`"] = scores.sub(whole, axis=0).dropna()
    columns["Mean"] = sum(columns.values()) / len(columns)
    rows = [["Without", *columns]]
    for part in columns["Mean"].mean().sort_values().index:
        interval = estimate(columns["Mean"][[part]].to_numpy()).iloc[0]
        cells = [f"{one[part].mean():+.3f}" for one in columns.values()]
        cells[-1] += f" ({interval.low:+.3f} to {interval.high:+.3f})"
        rows.append([part, *(cell.replace("-", "\N{MINUS SIGN}") for cell in cells)])
    return rows


def good_region(target: np.ndarray) -> np.ndarray:
    """Give the cells of a 40 by 40 grid in which at least 2% of 200 random simulations of the SIR are within 15."""
    model, rng, region = SIR(SIR.Options()), np.random.default_rng(1), np.zeros((40, 40), dtype=bool)
    for cell in np.ndindex(region.shape):
        points = (cell + rng.random((200, 2))) / 40
        values = zip(
            *(side.from_unit(x) for side, x in zip(SIR.parameters.values(), points.T, strict=True)), strict=True
        )
        curves = [model.simulate(dict(zip(SIR.parameters, x, strict=True)), int(rng.integers(2**31))) for x in values]
        region[cell] = (np.sqrt(((curves - target) ** 2).mean(axis=1)) < 15).mean() >= 0.02
    return region


def study_target(folder: Path) -> Rows:
    main, aligned, towns = (runs_of(folder, "peers", name) for name in ("main", "main-aligned", "two-modes"))
    region, covered = good_region(main.target.values), []
    sides = [side.to_unit(main.parameters.sel(parameter=name).values) for name, side in SIR.parameters.items()]
    for points, scores in zip(np.stack(sides, axis=-1), main.discrepancy.values, strict=True):
        covered.append(
            sum(region[cell] for cell in {tuple(x) for x in (40 * points[scores < 15]).astype(int).clip(max=39)})
        )

    def has_both(runs: xr.Dataset) -> np.ndarray:
        is_match = runs.discrepancy < SUITE["two-modes"]["metrics"]["thresholds"][1]
        is_north = runs.parameters.sel(parameter="north") > runs.parameters.sel(parameter="south")
        return ((is_match & is_north).any("evaluation") & (is_match & ~is_north).any("evaluation")).values

    print("aFun finds both modes in", has_both(runs_of(folder, "modes", "two-modes")).sum(), "runs of 20")
    means = pd.concat(
        [by_setting(one, distinct(one, 15)).mean().map("{:.3f}".format) for one in (main, aligned)]
        + [by_setting(main, np.array(covered) / region.sum()).mean().map("{:.0%}".format)]
        + [by_setting(towns, has_both(towns).astype(float)).mean().map("{:.0%}".format)],
        axis=1,
    )
    header = ["Setting", "`distinct` below 15: `main`", "`main-aligned`", "Coverage of `main`", "Runs with both modes"]
    return [header, *([name.replace(" (ensemble nan)", ""), *row] for name, row in means.iterrows())]


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    makers = {"early": early, "main": study_target, "aim": aimed, "ablation": ablation}
    for marker, rows in (reported(folder) | {name: make(folder) for name, make in makers.items()}).items():
        print(markdown(rows), end="\n\n")
        rewrite_table(ROOT / "docs/afun-evidence.md", marker, rows)
