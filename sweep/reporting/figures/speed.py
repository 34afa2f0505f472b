"""Figures of how soon matches come, in simulations and in seconds."""

from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from ...compare.comparison import Comparison
from ...compare.scored_runs import GOALS, spread_out
from .canvas import MAX_PANELS, Drawing, Palette, below, panels, plain_log_ticks

MAX_RUNS_TIMED = 1000


class SpeedFigures:
    def __init__(self, comparison: Comparison, palette: Palette) -> None:
        self.comparison, self.scored, self.palette = comparison, comparison.scored, palette
        self.methods = [entrant.name for entrant in comparison.ranked]
        self.shown = spread_out(list(enumerate(self.scored.thresholds)), MAX_PANELS)

    def drawings(self) -> Iterator[Drawing]:
        if not self.comparison.metric.uses_thresholds:
            caption = "The least discrepancy so far, at each method's best settings: the median, and the middle half."
            yield Drawing("best", caption, self.least)
        yield Drawing(
            "progress",
            "Matches so far in each method's median run (thick) and its best and worst (thin), at its best settings.",
            self.progress,
        )
        yield Drawing(
            "time-to-goal",
            "The share of all runs that have so many matches in hand; a curve that ends below 100% has runs that "
            "never got there.",
            self.time_to_goal,
        )
        yield Drawing(
            "wall-time",
            "Mean matches over all runs against the seconds that a run has taken on one core, simulations included.",
            self.wall_time,
        )

    def least(self) -> Figure:
        progress, (figure, ((axes,),)) = self.scored.progress, panels(1, 1, 3.2)
        figure.set_figwidth(8.5)
        for entrant in reversed(self.comparison.ranked):
            curves = progress.least[self.comparison.runs_at_best(entrant), 1:]
            low, middle, high = np.quantile(curves, [0.25, 0.5, 0.75], axis=0, method="nearest")
            axes.fill_between(progress.steps[1:], low, high, color=self.palette.colour(entrant.name), alpha=0.15, lw=0)
            axes.plot(progress.steps[1:], middle, linewidth=2, **self.palette.line(entrant.name))
        axes.set(xlabel="simulations", ylabel="least discrepancy")
        if progress.least.min() > 0:
            axes.set_yscale("log")
            plain_log_ticks(axes.yaxis)
        self.palette.legend(figure, self.methods)
        return figure

    def progress(self) -> Figure:
        progress = self.scored.progress
        figure, (axes,) = panels(1, len(self.shown), 2.7, sharex=True, sharey=True)
        for one, (t, threshold) in zip(axes, self.shown, strict=True):
            for entrant in reversed(self.comparison.ranked):
                style, places = self.palette.line(entrant.name), self.comparison.runs_at_best(entrant)
                one.plot(progress.steps, progress.found[places[[0, -1]], t].T, linewidth=0.7, alpha=0.6, **style)
                typical = progress.found[self.comparison.typical_run(entrant), t]
                one.plot(progress.steps, typical, linewidth=2, zorder=3, **style)
            one.set_title(below(threshold))
            one.xaxis.set_major_locator(MaxNLocator(4, integer=True))
        axes[0].set_ylabel("good trajectories, c(t)")
        figure.supxlabel("simulations, t")
        self.palette.legend(figure, self.methods)
        return figure

    def time_to_goal(self) -> Figure:
        progress, shown = self.scored.progress, spread_out(self.shown, 2)
        figure, axes = panels(len(shown), len(GOALS), 2.1, sharex=True, sharey=True)
        for row, (t, threshold) in zip(axes, shown, strict=True):
            for g, (one, goal) in enumerate(zip(row, GOALS, strict=True)):
                for entrant in reversed(self.comparison.ranked):
                    needed = np.sort(progress.needed[entrant.places, t, g])
                    share = np.searchsorted(needed, progress.steps, side="right") / len(needed)
                    one.step(progress.steps, share, where="post", linewidth=1.6, **self.palette.line(entrant.name))
                one.set_title(f"{goal} below {threshold:g}")
                one.set_ylim(-0.03, 1.03)
                one.xaxis.set_major_locator(MaxNLocator(4, integer=True))
            row[0].set_ylabel("share of runs")
            row[0].yaxis.set_major_formatter(PercentFormatter(1))
        figure.supxlabel("simulations")
        self.palette.legend(figure, self.methods)
        return figure

    def wall_time(self) -> Figure:
        progress = self.scored.progress
        longest = max(float(progress.seconds[:, -1].max()), 1e-5)
        quickest = min(float(np.median(progress.seconds[one.places, -1])) for one in self.comparison.ranked)
        times = np.geomspace(max(quickest / 30, 1e-6), longest, 120)
        figure, (axes,) = panels(1, len(self.shown), 2.7, sharex=True, sharey=True)
        for one, (t, threshold) in zip(axes, self.shown, strict=True):
            for entrant in reversed(self.comparison.ranked):
                places = spread_out(entrant.places.tolist(), MAX_RUNS_TIMED)
                counts = [np.interp(times, progress.seconds[place], progress.found[place, t]) for place in places]
                one.plot(times, np.mean(counts, axis=0), linewidth=1.8, **self.palette.line(entrant.name))
            one.set(title=below(threshold), xscale="log")
            plain_log_ticks(one.xaxis)
        axes[0].set_ylabel("good trajectories")
        figure.supxlabel("wall time (seconds)")
        self.palette.legend(figure, self.methods)
        return figure
