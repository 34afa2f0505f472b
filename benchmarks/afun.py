"""aFun against its peers on the suite, and against itself without each of its parts."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from sweep.models.sir import SIR

import sweep
from sweep.compare.repeat_statistics import estimate

from .common import Bench, Rows, content_of, measure, require

SUITE = {one["name"]: one for one in content_of("sweeps/suite.toml")["problem"]}
SETTINGS = {"ensemble": "EKI", "lr_adapt": "CMA"}
DFO_LS = "../benchmarks/sweeps/dfo_ls.py:DFOLS"


@cache
def peers(bench: Bench) -> Path:
    """Run the suite with the two peers that it leaves out, because they need packages of their own."""
    require("cmaes", "dfols")
    usual, *others = content_of("sweeps/suite.toml")["grid"]
    # With its default of 1e-8, DFO-LS spends most of its budget on steps too small to give a distinct trajectory.
    grids = [usual | {"method": [*usual["method"], "CMA"]}, *others, {"method": DFO_LS, "rhoend": 0.01}]
    return bench.run("sweeps/suite.toml", grid=grids, names={"methods": {DFO_LS: "DFO-LS"}})


def by_setting(runs: xr.Dataset, values: np.ndarray) -> pd.DataFrame:
    """Lay out one value for each run as (repeat, setting)."""
    names = pd.Series(runs.method.values).replace(DFO_LS, "DFO-LS")
    for key, method in SETTINGS.items():
        if key in runs.coords:
            names[names == method] += [f" ({key} {one})" for one in runs[key].values[names == method]]
    return pd.DataFrame({"repeat": runs.repeat.values, "name": names, "value": values}).pivot_table(
        "value", "repeat", "name"
    )


@measure("afun.md")
def suite(bench: Bench) -> Rows:
    report = sweep.report(peers(bench), metric="distinct")
    overall, cells = report.tables["overall"], report.tables["by-problem"]
    marks = {"win": "**{:.3f}**", "tie": "*{:.3f}*", "loss": "{:.3f}"}
    cells["shown"] = [marks[result].format(score) for result, score in zip(cells.result, cells.score, strict=True)]
    shown = cells.pivot(index="problem", columns="method", values="shown").loc[list(SUITE), overall.method]
    scores = cells.pivot(index="problem", columns="method", values="score")
    ratios = (scores.aFun / scores.EKI)[scores.EKI > 0]
    print(f"aFun over EKI, as a geometric mean of {len(ratios)} problems: {np.exp(np.log(ratios).mean()):.2f}")
    last = ["Overall", *(f"{one.score:.2f} ± {one.score - one.low:.2f}" for one in overall.itertuples())]
    return [["Problem", *shown], *([f"`{name}`", *row] for name, row in shown.iterrows()), last]


@measure("afun.md")
def early(bench: Bench) -> Rows:
    require("optuna")
    stores = peers(bench), bench.run("sweeps/suite.toml", "tpe", grid={"method": "TPE"}, budget=100)
    rows = [["Problem", "First match: aFun", "EKI", "Best of 100: aFun", "Best peer"]]
    for name, problem in SUITE.items():
        parts = [sweep.open(store, problem=name).compute() for store in stores]
        is_match = parts[0].discrepancy.values < problem["metrics"]["thresholds"][1]
        firsts = by_setting(parts[0], np.where(is_match.any(axis=1), is_match.argmax(axis=1) + 1, 701)).median()
        theirs = firsts.filter(like="EKI").min()
        best = pd.concat([by_setting(one, np.nanmin(one.discrepancy[:, :100], axis=1)) for one in parts], axis=1)
        ours = best.pop("aFun")
        peer = f"{best.mean().min():.3g} {best.mean().idxmin().partition(' (')[0]}"
        if (estimate(best.sub(ours, axis=0).dropna().to_numpy()).high < 0).any():
            peer = f"**{peer}**"
        rows.append(
            [
                f"`{name}`",
                f"{firsts.aFun:.0f}",
                f"{theirs:.0f}" if theirs <= 700 else "none",
                f"{ours.mean():.3g}",
                peer,
            ]
        )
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


@measure("afun.md")
def spread(bench: Bench) -> Rows:
    main, towns = (sweep.open(peers(bench), problem=name).compute() for name in ("main", "two-modes"))
    region, covered = good_region(main.target.values), []
    sides = [side.to_unit(main.parameters.sel(parameter=name).values) for name, side in SIR.parameters.items()]
    for points, scores in zip(np.stack(sides, axis=-1), main.discrepancy.values, strict=True):
        cells = {tuple(cell) for cell in (40 * points[scores < 15]).astype(int).clip(max=39)}
        covered.append(sum(region[cell] for cell in cells) / region.sum())

    is_match = towns.discrepancy < SUITE["two-modes"]["metrics"]["thresholds"][1]
    is_north = towns.parameters.sel(parameter="north") > towns.parameters.sel(parameter="south")
    has_both = (is_match & is_north).any("evaluation") & (is_match & ~is_north).any("evaluation")
    distinct = sweep.measure(main, [15]).distinct.squeeze().values
    columns = [
        by_setting(main, distinct).mean().map("{:.3f}".format),
        by_setting(main, np.array(covered)).mean().map("{:.0%}".format),
        by_setting(towns, has_both.values.astype(float)).mean().map("{:.0%}".format),
    ]
    header = ["Setting", "`distinct` below 15 on `main`", "Coverage of `main`", "Runs with both modes"]
    return [
        header,
        *([name.replace(" (ensemble nan)", ""), *row] for name, row in pd.concat(columns, axis=1).iterrows()),
    ]
