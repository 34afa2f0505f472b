"""A run's candidates and posterior, iteration by iteration, rebuilt by telling its method the stored results."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.colors import LinearSegmentedColormap, LogNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from threadpoolctl import threadpool_limits

from ... import plugins
from ...base.streams import stream
from ...contracts import Belief, Floats, Method
from ...plan.runs import Evaluations, ProblemSpec
from ...runner.search import as_results, make_method
from ...simulators.user_models import ModelSpec
from .canvas import Drawing, legend, panels, plain, plain_log_ticks
from .run_plots import RunFigures, parameter_axis

MAX_METHODS, MAX_EVALUATIONS = 2, 400
SIDE = 36


@dataclass(frozen=True)
class _Moment:
    iteration: int
    told: Evaluations
    picks: Evaluations
    belief: Belief


class SearchFigure:
    def __init__(self, runs: RunFigures) -> None:
        self.runs, self.shown = runs, sorted(runs.telling[:2])
        self.unit = np.linspace(0, 1, 200 if len(self.shown) == 1 else SIDE)

    def drawings(self) -> Iterator[Drawing]:
        if self.stories:
            what = (
                "a line and a 95% band for each seed that the surrogate tells apart"
                if len(self.shown) == 1
                else "darker where it expects a closer match"
                + (" (other parameters as in the run's best)" if len(self.runs.box) > 2 else "")
            )
            yield Drawing("search", f"The posterior and the candidates as a median run goes on: {what}.", self.draw)

    @cached_property
    def stories(self) -> dict[str, list[_Moment]]:
        stories: dict[str, list[_Moment]] = {}
        for entrant, whole in zip(self.runs.entrants, self.runs.typical, strict=True):
            if len(stories) < MAX_METHODS:
                with threadpool_limits(1):
                    if moments := self._moments(self.runs.comparison.typical_run(entrant), whole):
                        stories[entrant.name] = moments
        return stories

    def _moments(self, place: int, whole: Evaluations) -> list[_Moment]:
        run = self.runs.scored.runs[place]
        # Only installed methods: a store from someone else must not be able to run code here.
        kind, manifest = plugins.installed_method(run.setting.method), self.runs.manifest
        # A method that inherited, or was told of forbidden points, knew more than its own run shows.
        if kind._belief is Method._belief or not kind.ask_is_pure or run.start or manifest.constraint:
            return []
        if run.setting.values.get("surrogate", "native") != "native":
            return []  # The baseline would take minutes.
        edges = np.append(0, np.bincount(whole.iteration).cumsum())
        last = min(len(edges) - 2, int(np.searchsorted(edges, MAX_EVALUATIONS, side="right")) - 1)
        wanted = {min(last, one) for one in (1, 2, max(3, last // 3), max(4, last))} - {0}
        points = np.tile(whole.unit_parameters[whole.discrepancy.argmin()], (len(self.unit) ** len(self.shown), 1))
        points[:, self.shown] = np.stack(np.meshgrid(*[self.unit] * len(self.shown)), axis=-1).reshape(len(points), -1)
        # Without a discrepancy of the user's, for the same reason.
        target = replace(self.runs.manifest.posed_target, discrepancy="rmse")
        problem = ProblemSpec(ModelSpec(), self.runs.manifest.ranges, target)
        method, moments = make_method(run, problem, Path()), []
        for iteration in range(1, max(wanted, default=0) + 1):
            before, now, after = edges[iteration - 1 : iteration + 2]
            method.tell(as_results(whole[before:now], target, method))
            if iteration in wanted and (belief := method._belief(points, stream(run.id, iteration))):
                moments.append(_Moment(iteration, whole[:now], whole[now:after], belief))
        return moments

    def draw(self) -> Figure:
        columns = max(map(len, self.stories.values()))
        figure, axes = panels(len(self.stories), columns, 2.4, sharex=True, sharey=True)
        seen = np.concatenate([moments[-1].told.discrepancy for moments in self.stories.values()])
        seen = seen[np.isfinite(seen) & (seen > 0)]
        limits = (seen.min(), 1.01 * seen.max()) if len(seen) else (0.1, 1.0)
        names = [plain(self.runs.box[i][0], 18) for i in self.shown]
        for row, (method, moments) in zip(axes, self.stories.items(), strict=True):
            colour = self.runs.palette.colour(method)
            for one, moment in zip(row, moments, strict=False):
                if len(self.shown) == 1:
                    self._along(one, moment, colour, limits)
                else:
                    image = self._across(one, moment, colour, limits)
                parameter_axis(one, "x", self.runs.box[self.shown[0]][1])
                one.set_title(f"{plain(method, 12)}, iteration {moment.iteration}")
            for unused in row[len(moments) :]:
                unused.set_visible(False)
            row[0].set_ylabel(names[1] if names[1:] else "discrepancy")
        figure.supxlabel(names[0])
        handles = [
            Line2D([], [], color=self.runs.palette.colour(method), marker="." if names[1:] else "|", linestyle="")
            for method in self.stories
        ]
        labels = [f"candidates of {plain(method, 12)}" for method in self.stories]
        handles.append(Line2D([], [], **_PICKS))
        labels.append("picked next")
        if names[1:]:
            bar = figure.colorbar(image, ax=axes, label="expected discrepancy", aspect=30, pad=0.01)
            plain_log_ticks(bar.ax.yaxis)
        else:
            handles.append(Line2D([], [], color="#555555", marker=".", linestyle=""))
            labels.append("simulated so far")
        legend(figure, handles, labels)
        return figure

    def _scaled(self, unit: Floats) -> list[Floats]:
        return [self.runs.box[i][1].from_unit(unit[:, i]) for i in self.shown]

    def _along(self, axes: Axes, moment: _Moment, colour: str, limits: tuple[float, float]) -> None:
        x, belief = self.runs.box[0][1].from_unit(self.unit), moment.belief
        seeds = belief.middle.shape[1]
        for low, high in zip(belief.low.T, belief.high.T, strict=True):
            axes.fill_between(x, low, high, color=colour, alpha=0.25 / seeds**0.8, linewidth=0, rasterized=True)
        axes.plot(x, belief.middle, color=colour, linewidth=1.4 if seeds == 1 else 0.6)
        axes.scatter(moment.told.parameters[:, 0], moment.told.discrepancy, s=7, c="#555555", linewidths=0, zorder=3)
        rug: dict[str, Any] = {"transform": axes.get_xaxis_transform()}
        (candidates,) = self._scaled(belief.candidates)
        axes.plot(candidates, np.full(len(candidates), 0.03), "|", color=colour, mew=0.5, rasterized=True, **rug)
        axes.plot(moment.picks.parameters[:, 0], np.full(len(moment.picks), 0.09), **_PICKS, **rug)
        axes.set(yscale="log", ylim=(limits[0] / 2.5, limits[1] * 1.5))
        plain_log_ticks(axes.yaxis)

    def _across(self, axes: Axes, moment: _Moment, colour: str, limits: tuple[float, float]) -> QuadMesh:
        sides = [self.runs.box[i][1] for i in self.shown]
        expected = moment.belief.middle.mean(axis=1).reshape(SIDE, SIDE).clip(*limits)
        image = axes.pcolormesh(
            *(side.from_unit(self.unit) for side in sides),
            expected,
            norm=LogNorm(*limits),
            cmap=LinearSegmentedColormap.from_list("pale", ["#4d4d4d", "white"]),
            shading="gouraud",
            rasterized=True,
        )
        x, y = self._scaled(moment.belief.candidates)
        axes.scatter(x, y, s=8, c=colour, linewidths=0, rasterized=True)
        axes.plot(*moment.picks.parameters[:, self.shown].T, **_PICKS)
        axes.grid(False)
        parameter_axis(axes, "y", sides[1])
        return image


_PICKS: dict[str, Any] = {
    "marker": "o",
    "markersize": 4.5,
    "color": "black",
    "markerfacecolor": "white",
    "linestyle": "",
    "zorder": 4,
}
