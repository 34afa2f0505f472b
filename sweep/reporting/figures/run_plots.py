"""Figures of single runs: what they simulated, and where they looked."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from scipy.ndimage import gaussian_filter

from ...compare.comparison import Comparison
from ...compare.scored_runs import spread_out
from ...contracts import Floats, Range
from ...plan.runs import Evaluations, padded
from ...simulators.output import UNNAMED
from ...store.simulations import read_row
from .canvas import Drawing, Palette, legend, panels, plain, plain_log_ticks

MAX_METHODS, MAX_OUTPUTS, MAX_PARAMETERS = 6, 4, 10
MAX_CURVES, MAX_STEPS, MAX_POINTS = 350, 400, 3000
MAX_CHOICE_TICKS = 8
MISS = "#c9c9c9"


def parameter_axis(axes: Axes, which: str, side: Range) -> None:
    axis, side = axes.xaxis if which == "x" else axes.yaxis, side.axis()
    margin = 0.5 * side.integer * (side.step or 1)
    axes.set(**{f"{which}scale": side.scale, f"{which}lim": (side.low - margin, side.high + margin)})
    if side.scale == "log":
        plain_log_ticks(axis)
    elif side.choices is not None:
        places = spread_out(range(len(side.choices)), MAX_CHOICE_TICKS)
        axis.set_ticks(places, [plain(side.choices[place], 12) for place in places])
    elif side.step:
        axis.set_ticks(spread_out(range(int(side.low), int(side.high) + 1, side.step), 4))
    else:
        axis.set_major_locator(MaxNLocator(3, integer=side.integer))


class RunFigures:
    def __init__(self, comparison: Comparison, palette: Palette) -> None:
        self.comparison, self.scored, self.palette = comparison, comparison.scored, palette
        self.manifest = self.scored.ledger.manifest
        self.entrants = comparison.ranked[:MAX_METHODS]
        self.box = list(self.manifest.ranges.items())
        count = len(self.scored.thresholds)
        # Darker is closer. No method has one of these colours.
        self.band_colours = np.vstack([colormaps["magma"](np.linspace(0.22, 0.85, count)), [0.79, 0.79, 0.79, 1]])

    @cached_property
    def typical(self) -> list[Evaluations]:
        """Each method's median run at its best settings."""
        ledger, found = self.scored.ledger, []
        for entrant in self.entrants:
            run = self.scored.runs[self.comparison.typical_run(entrant)]
            whole = read_row(ledger, self.manifest.row_of[run.id])
            whole = replace(whole, trajectory=padded(whole.trajectory, len(self.manifest.target.values)))
            found.append(whole[: self.scored.budget])
        return found

    def drawings(self) -> Iterator[Drawing]:
        whose = "each method's" if len(self.comparison.ranked) <= MAX_METHODS else f"the top {MAX_METHODS} methods'"
        yield Drawing(
            "trajectories",
            f"What {whose} median run simulated (up to {MAX_CURVES} curves), coloured by the strictest "
            "threshold that each curve meets.",
            self.trajectories,
        )
        if len(self.box) > 1:
            yield Drawing(
                "points",
                "Where those runs looked, in the two parameters that their matches pin down most, with contours that "
                "hold half and nine tenths of the simulations.",
                self.points,
            )
        yield Drawing(
            "seeds",
            "The same runs' simulations by parameter and seed, with their density along the parameter as a line.",
            self.seeds,
        )

    def bands(self, run: Evaluations) -> np.ndarray:
        return np.searchsorted(self.scored.thresholds, run.discrepancy, side="right")

    @cached_property
    def telling(self) -> list[int]:
        """The parameters, from the one that the closest simulations agree on most."""
        points = np.concatenate([run.unit_parameters for run in self.typical])
        order = np.argsort(np.concatenate([run.discrepancy for run in self.typical]), kind="stable")
        return list(map(int, np.argsort(points[order[: max(2, len(order) // 10)]].std(axis=0), kind="stable")))

    def _frame(self, rows: int, height: float, target: bool = False, **share: Any) -> tuple[Figure, Any]:
        figure, axes = panels(rows, len(self.entrants), height, **share)
        for one, entrant in zip(axes[0], self.entrants, strict=True):
            one.set_title(plain(entrant.name, 18), color=self.palette.colour(entrant.name), fontweight="bold")
        labels = [*(f"< {level:g}" for level in self.scored.thresholds), "no match"]
        handles = [Line2D([], [], color=colour, linewidth=3) for colour in self.band_colours]
        if target:
            labels.append("target")
            handles.append(Line2D([], [], **_TARGET))
        legend(figure, handles, labels)
        return figure, axes

    def trajectories(self) -> Figure:
        goal, names = self.manifest.target, self.manifest.outputs
        target, times = goal.values, goal.time_axis
        outputs = [int(i) for i in np.flatnonzero(np.isfinite(target).any(axis=0))[:MAX_OUTPUTS]]
        figure, axes = self._frame(len(outputs), 2.6 if len(outputs) == 1 else 2.0, True, sharex=True, sharey="row")
        steps = np.array(spread_out(range(len(target)), MAX_STEPS))
        for row, output in zip(axes, outputs, strict=True):
            seen = np.flatnonzero(np.isfinite(target[:, output]))
            for one, run in zip(row, self.typical, strict=True):
                order = spread_out(np.argsort(run.discrepancy)[::-1].tolist(), MAX_CURVES)
                curves, colours = (
                    goal.as_observed(run.trajectory[order])[:, steps, output],
                    self.band_colours[self.bands(run)[order]],
                )
                if len(steps) > 1:
                    lines: Any = np.stack([np.broadcast_to(times[steps], curves.shape), curves], axis=-1)
                    one.add_collection(
                        LineCollection(lines, colors=colours, linewidths=0.6, alpha=0.6, rasterized=True)
                    )
                else:
                    one.scatter(np.full(len(curves), times[0]), curves, s=8, c=colours, rasterized=True)
                dots = {"marker": "o", "markersize": 3, "linestyle": ""} if len(seen) < 0.5 * len(target) + 1 else {}
                one.plot(times[seen], target[seen, output], **_TARGET | dots)
                one.xaxis.set_major_locator(MaxNLocator(3, integer=True))
            # Around the target, or the wildest curves would flatten it.
            low, high = min(0.0, target[seen, output].min()), max(0.0, target[seen, output].max())
            if high > low:
                row[0].set_ylim(1.8 * low - 0.03 * (high - low), 1.8 * high + 0.03 * (high - low))
            row[0].set_ylabel("model output" if names[output] == UNNAMED else plain(names[output], 20))
        figure.supxlabel("time" + (f" (the first step is {goal.dates[0]})" if goal.dates else " (steps)"))
        return figure

    def _scatter(self, axes: Axes, run: Evaluations, x: Floats, y: Floats) -> None:
        order = spread_out(np.argsort(run.discrepancy)[::-1].tolist(), MAX_POINTS)
        colours = self.band_colours[self.bands(run)[order]]
        axes.scatter(x[order], y[order], s=9, c=colours, linewidths=0, rasterized=True)
        axes.grid(False)

    def points(self) -> Figure:
        figure, (axes,) = self._frame(1, 2.4, sharex=True, sharey=True)
        pair = sorted(self.telling[:2])
        (first, across), (second, up) = (self.box[i] for i in pair)
        centres = (np.arange(60) + 0.5) / 60
        for one, run, entrant in zip(axes, self.typical, self.entrants, strict=True):
            self._scatter(one, run, *run.parameters[:, pair].T)
            counts = np.histogramdd(run.unit_parameters[:, pair], bins=60, range=[(0, 1)] * 2)[0]
            density = gaussian_filter(counts, 2.0)
            rising = np.sort(density, axis=None)
            levels = np.unique(rising[np.searchsorted(rising.cumsum(), [0.1 * rising.sum(), 0.5 * rising.sum()])])
            colour = self.palette.colour(entrant.name)
            one.contour(
                across.from_unit(centres), up.from_unit(centres), density.T, levels, colors=colour, linewidths=1
            )
            parameter_axis(one, "x", across)
            parameter_axis(one, "y", up)
        axes[0].set_ylabel(plain(second))
        figure.supxlabel(plain(first))
        return figure

    def seeds(self) -> Figure:
        shown = sorted(self.telling[:MAX_PARAMETERS])
        figure, axes = self._frame(len(shown), 2.0 if len(shown) < 3 else 1.4, sharex="row")
        centres = (np.arange(100) + 0.5) / 100
        for column, run, entrant in zip(axes.T, self.typical, self.entrants, strict=True):
            # Seeds are labels, and may be ten digits long, so they are numbered in order of first use.
            _, first, inverse = np.unique(run.seed, return_index=True, return_inverse=True)
            numbers = (1 + first.argsort().argsort()[inverse]).astype(float)
            for one, i in zip(column, shown, strict=True):
                name, side = self.box[i]
                self._scatter(one, run, run.parameters[:, i], numbers)
                density = gaussian_filter(np.histogram(run.unit_parameters[:, i], 100, (0, 1))[0].astype(float), 2.5)
                style = self.palette.line(entrant.name)
                one.plot(side.from_unit(centres), len(first) * density / density.max(), linewidth=1.3, **style)
                parameter_axis(one, "x", side)
                one.set_xlabel(plain(name, 18))
                one.yaxis.set_major_locator(MaxNLocator(3, integer=True))
        figure.supylabel("seed, in order of first use")
        return figure


_TARGET: dict[str, Any] = {"color": "#00d5ff", "linewidth": 1.3, "zorder": 3}
