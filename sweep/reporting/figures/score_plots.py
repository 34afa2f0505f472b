"""Figures of how well the methods and their settings score."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ...compare.comparison import Comparison
from ...compare.scored_runs import spread_out
from ...contracts import Floats
from .canvas import GREY, MAX_PANELS, Drawing, Palette, below, panels, plain, wrapped

DESIGN_KEYS = ("initial_points", "replicates")
MAX_DOTS = 200
MAX_EFFECT_ROWS = 24


def _boxes(axes: Axes, groups: Sequence[Sequence[Floats]], colours: Sequence[str], labels: Sequence[str]) -> None:
    """Tukey's box plots, as a few collections: one artist for each line would take seconds to draw."""
    width = 0.84 / len(colours)
    boxes, lines, medians, used, outliers, outlier_colours = [], [], [], [], [], []
    for group, samples in enumerate(groups):
        for i, (values, colour) in enumerate(zip(samples, colours, strict=True)):
            if not len(values):
                continue
            x, half = group + (i - (len(colours) - 1) / 2) * width, min(0.4 * width, 0.16)
            low, middle, high = np.quantile(values, [0.25, 0.5, 0.75])
            inside = (values >= low - 1.5 * (high - low)) & (values <= high + 1.5 * (high - low))
            boxes.append([(x - half, low), (x + half, low), (x + half, high), (x - half, high)])
            lines.append([(x, values[inside].min()), (x, values[inside].max())])
            medians.append([(x - half, middle), (x + half, middle)])
            used.append(colour)
            beyond = spread_out(np.unique(values[~inside]).tolist(), 25)
            outliers += [(x, value) for value in beyond]
            outlier_colours += [colour] * len(beyond)
    axes.add_collection(LineCollection(lines, colors=used, linewidths=1))
    axes.add_collection(PolyCollection(boxes, facecolors=used, edgecolors=used, linewidths=0.8, zorder=2))
    axes.add_collection(LineCollection(medians, colors="black", linewidths=1.3, zorder=3))
    across, up = np.reshape(outliers, (-1, 2)).T
    axes.scatter(across, up, s=4, c=outlier_colours or None, linewidths=0, alpha=0.7)
    axes.set_xticks(range(len(labels)), labels)
    axes.set_xlim(-0.55, len(labels) - 0.45)
    axes.autoscale_view(scalex=False)


class ScoreFigures:
    def __init__(self, comparison: Comparison, palette: Palette) -> None:
        self.comparison, self.scored, self.palette = comparison, comparison.scored, palette
        self.methods = [entrant.name for entrant in comparison.ranked]
        self.shown = spread_out(list(enumerate(self.scored.levels)), MAX_PANELS)
        self.designs = np.array(
            [np.prod([_count(run.setting.values.get(key)) for key in DESIGN_KEYS]) for run in self.scored.runs]
        )

    def drawings(self) -> Iterator[Drawing]:
        comparison, metric = self.comparison, self.comparison.metric.name
        held = "held-out " if comparison.choosing else ""
        settings = "over its sampled settings" if comparison.is_sampled else "at its best settings"
        yield Drawing(
            "standings",
            f"Each small dot is one {held}run, and the bars are 95% intervals of the mean"
            + ("; a lead whose bar clears zero is more than chance." if len(self.methods) > 1 else "."),
            self.standings,
        )
        if comparison.metric.uses_thresholds:
            yield Drawing(
                "proportion",
                "The share of the budget that matched (above) and the share that also differed from earlier matches "
                f"by an RMS of {self.scored.resolution:.3g} (below), over all runs, with medians in black.",
                lambda: self.by_budget(["proportion", "distinct"]),
            )
            yield Drawing(
                "rauc",
                "The area under each run's count of matches, which stays below 0.5 and is larger if they come soon.",
                lambda: self.by_budget(["rauc"]),
            )
        if len(self.scored.budgets) > 1 or comparison.metric.uses_thresholds:
            yield Drawing(
                "best-by-budget",
                f"Mean {held}{metric} of each method {settings} for each budget, with 95% intervals.",
                self.best_by_budget,
            )
        if len(comparison.effects):
            yield Drawing(
                "effects",
                "The change in score when one key changes and the rest stay, with 95% intervals that hold together.",
                self.effects,
            )
        if len(set(self.designs[self.designs > 0])) > 1:
            yield Drawing(
                "initial-design",
                f"Each run's {metric} at a budget of {self.scored.budget:,}, by the size of its initial design.",
                self.initial_design,
            )

    def standings(self) -> Figure:
        comparison, count = self.comparison, len(self.methods)
        figure, axes = panels(1, 1 + (count > 1), 0.5 + 0.36 * count, sharey=True)
        left, right = axes[0, 0], axes[0, -1]
        for row, (entrant, own) in enumerate(zip(comparison.ranked, comparison.standings.itertuples(), strict=True)):
            colour, scores = self.palette.colour(entrant.name), comparison.score[comparison.judged_runs(entrant)]
            scores = scores[:MAX_DOTS]
            heights = row + 0.24 + 0.14 * (np.arange(len(scores)) * 0.618 % 1 - 0.5)
            left.scatter(scores, heights, s=10, color=colour, alpha=0.55, linewidths=0)
            self.palette.interval(left, row, entrant.name, own.score, own.low, own.high)
        left.set_yticks(range(count), [plain(name) for name in self.methods])
        left.set_ylim(count - 0.4, -0.6)
        name, over = comparison.metric.name, ", mean over thresholds" if comparison.metric.uses_thresholds else ""
        if math.isfinite(comparison.metric.ideal):
            left.axvline(comparison.metric.ideal, color=GREY, linewidth=1)
        left.set(xlabel=f"score ({plain(name)}{over})", ylabel="method")
        if count > 1:
            for row, lead in enumerate(comparison.leads.iloc[: count - 1].itertuples(), 1):
                self.palette.interval(right, row, lead.rival, lead.lead, lead.low, lead.high)
            right.axvline(0, color=GREY, linewidth=1)
            right.set_xlabel(f"lead of {plain(self.methods[0])}, paired by {comparison.unit}")
        for one in (left, right):
            one.grid(False)
            one.grid(axis="x")
        return figure

    def by_budget(self, metrics: list[str]) -> Figure:
        scored = self.scored
        figure, axes = panels(len(metrics), len(self.shown), sharex=True, sharey=True)
        budgets = spread_out(list(enumerate(scored.budgets)), MAX_PANELS)
        colours = list(map(self.palette.colour, self.methods))
        for row, metric in zip(axes, metrics, strict=True):
            for one, (t, _) in zip(row, self.shown, strict=True):
                values = scored.scores(metric)[:, :, t]
                groups = [[values[entrant.places, b] for entrant in self.comparison.ranked] for b, _ in budgets]
                _boxes(one, groups, colours, [f"{budget:,}" for _, budget in budgets])
            row[0].set_ylabel(metric)
        return self._finish(figure, axes[0], "budget (simulations)")

    def best_by_budget(self) -> Figure:
        table, budgets = self.comparison.best_by_budget, self.scored.budgets
        figure, (axes,) = panels(1, len(self.shown), sharex=True, sharey=True)
        for one, (_, level) in zip(axes, self.shown, strict=True):
            for i, method in enumerate(self.methods):
                own = table[(table.method == method) & (table.threshold == level["threshold"] if level else True)]
                x = own.budget + (i - (len(self.methods) - 1) / 2) * 0.025 * (budgets[-1] - budgets[0])
                one.plot(x, own.score, **self.palette.line(method) | self.palette.dot(method))
                one.vlines(x, own.low, own.high, color=self.palette.colour(method), linewidth=1, alpha=0.6)
            one.set_xticks(spread_out(budgets, MAX_PANELS))
        axes[0].set_ylabel(plain(self.comparison.metric.name))
        return self._finish(figure, axes, "budget (simulations)", markers=True)

    def effects(self) -> Figure:
        table = self.comparison.effects
        labels = [
            f"{plain(key, 20)}: {plain(old, 12)} \u2192 {plain(new, 12)}"
            for key, old, new in zip(table.key, table["from"], table.to, strict=True)
        ]
        rows = spread_out(list(dict.fromkeys(labels)), MAX_EFFECT_ROWS)
        methods = list(dict.fromkeys(table.method))
        figure, axes = wrapped(len(methods), height=0.5 + 0.28 * len(rows), sharex=True, sharey=True)
        for label, effect in zip(labels, table.itertuples(), strict=True):
            if label in rows:
                one = axes[methods.index(effect.method)]
                self.palette.interval(one, rows.index(label), effect.method, effect.change, effect.low, effect.high)
        for one, method in zip(axes, methods, strict=True):
            one.axvline(0, color=GREY, linewidth=1, zorder=1)
            one.set_title(plain(method, 18))
            one.set_yticks(range(len(rows)), rows)
            one.set_ylim(len(rows) - 0.5, -0.5)
            one.xaxis.set_major_locator(MaxNLocator(3))
        figure.supxlabel("change in score")
        figure.supylabel("setting")
        return figure

    def initial_design(self) -> Figure:
        figure, (axes,) = panels(1, len(self.shown), sharex=True, sharey=True)
        sizes = spread_out(sorted(set(self.designs[self.designs > 0])), 6)
        entrants = [entrant for entrant in self.comparison.ranked if self.designs[entrant.places].any()]
        for one, (t, _) in zip(axes, self.shown, strict=True):
            values = self.scored.scores()[:, -1, t]
            groups = [[values[e.places[self.designs[e.places] == size]] for e in entrants] for size in sizes]
            _boxes(one, groups, [self.palette.colour(e.name) for e in entrants], [f"{size:,}" for size in sizes])
        axes[0].set_ylabel(plain(self.comparison.metric.name))
        return self._finish(figure, axes, "initial design (points \u00d7 replicates)")

    def _finish(self, figure: Figure, top: Sequence[Axes], xlabel: str, markers: bool = False) -> Figure:
        for one, (_, level) in zip(top, self.shown, strict=True):
            one.set_title(below(level["threshold"]) if level else "")
        figure.supxlabel(xlabel)
        self.palette.legend(figure, self.methods, markers)
        return figure


def _count(value: object) -> int:
    return value if isinstance(value, int) else 0
