"""The pictures of the manual."""

from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

import sweep
from sweep.reporting.figures.canvas import COLOURS, styled

from .common import ROOT, Bench, measure

PROBLEM = {"model": {"name": "sir"}, "target": {"file": str(ROOT / "sweeps/data/sir-targets.csv"), "column": "main"}}
THRESHOLD, GREY = 15, "#b5bcc4"
DAYS, BOX = {"xlabel": "day", "ylabel": "new infections"}, {"xlabel": "beta", "ylabel": "gamma"}


def search(method: str, store: Path) -> xr.Dataset:
    return sweep.run(PROBLEM | {"grid": {"method": method, "budget": 400}}, store).squeeze("run").compute()


def draw_afun(run: xr.Dataset) -> Figure:
    figure = Figure(figsize=(10.5, 3.3), layout="constrained")
    start, box, corrected = figure.subplots(1, 3)
    curves, scores, seeds = run.trajectory.values, run.discrepancy.values, run.seed.values
    start.plot(curves[:12].T, color=GREY)
    start.set(title="The first twelve curves", **DAYS)
    box.scatter(*run.parameters.values.T, s=8, color=GREY, label="simulation")
    box.scatter(*run.parameters.values[scores < THRESHOLD].T, s=8, color=COLOURS[0], label="match")
    box.set(title="Where it then looks", ylim=(0.09, 0.48), **BOX)
    # The match that gained most on its seed's first simulation.
    firsts = (seeds[:, None] == seeds).argmax(axis=1)
    best = np.where(scores < THRESHOLD, scores[firsts] - scores, 0).argmax()
    corrected.plot(curves[firsts[best]], color=COLOURS[1], label=f"at first, discrepancy {scores[firsts[best]]:.0f}")
    corrected.plot(curves[best], color=COLOURS[0], label=f"corrected, {scores[best]:.0f}")
    corrected.set(title="The seed that gained most", ylim=(0, 1.4 * curves[best].max()), **DAYS)
    for axes in (start, corrected):
        axes.plot(run.target.values, "k.", markersize=3, label="data")
    for axes in figure.axes:
        axes.legend()
    return figure


def draw_apost(run: xr.Dataset, store: Path) -> Figure:
    figure, draws = Figure(figsize=(10.5, 3.3), layout="constrained"), sweep.calibrate(store, 20).data["posterior"]
    panels = figure.subplots(1, 3, sharex=True, sharey=True)
    for axes, (first, last) in zip(panels, [(0, 60), (60, 400)], strict=False):
        axes.scatter(*run.parameters.values[first:last].T, s=8, color=GREY)
        axes.set(title=f"Simulations {first + 1} to {last}", **BOX)
    panels[2].scatter(draws["beta"].values, draws["gamma"].values, s=8, color=COLOURS[0])
    panels[2].set(title="Draws from the posterior", **BOX)
    return figure


@measure("afun.md")
def afun_picture(bench: Bench) -> None:
    with styled():
        draw_afun(search("aFun", bench.work / "afun-picture.zarr")).savefig(ROOT / "docs/figures/afun.png", dpi=100)


@measure("apost.md")
def apost_picture(bench: Bench) -> None:
    store = bench.work / "apost-picture.zarr"
    with styled():
        draw_apost(search("aPost", store), store).savefig(ROOT / "docs/figures/apost.png", dpi=100)


@measure("fit-page.md")
def fit_picture(bench: Bench) -> None:
    figure = sweep.report(bench.run("sweeps/posterior.toml")).figure("fit-and-forecast")
    figure.savefig(ROOT / "docs/figures/fit.png", dpi=150)
