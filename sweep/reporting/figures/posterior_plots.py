"""A posterior against its priors: each parameter alone, and in pairs."""

from collections.abc import Mapping
from itertools import combinations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from ...contracts import Floats, Range
from ...inference.intervals import choice_shares
from .canvas import COLOURS, GREY, Drawing, legend, plain, wrapped
from .run_plots import MISS, parameter_axis

MAX_PARAMETERS, MAX_PAIRS, DOTS = 24, 6, 1200
BINS, LOWEST_PRIOR = 40, 0.1
BEST = COLOURS[3]


def posterior_drawings(box: Mapping[str, Range], draws: Floats, best: Floats | None = None) -> list[Drawing]:
    """Give the figures of posterior draws (n, dimensions), in the model's own units, with any best match marked."""
    first = f" These are the first {MAX_PARAMETERS} parameters." if len(box) > MAX_PARAMETERS else ""
    caption = f"Each parameter's posterior against its prior, which is drawn at least a tenth as high.{first}"
    drawings = [Drawing("posterior", caption, lambda: draw_marginals(box, draws, best))]
    if len(box) > 1:
        which = "pairs of parameters" if len(box) <= 4 else f"the {MAX_PAIRS} pairs that depend most on each other"
        caption = f"Draws of {which}. A slanting ridge means that one parameter can make up for the other."
        drawings.append(Drawing("pairs", caption, lambda: draw_pairs(box, draws, best)))
    return drawings


def draw_marginals(box: Mapping[str, Range], draws: Floats, best: Floats | None) -> Figure:
    sides = list(box.items())[:MAX_PARAMETERS]
    figure, panels = wrapped(len(sides), 4, 1.9)
    for column, (axes, (name, side)) in enumerate(zip(panels, sides, strict=True)):
        if side.choices is None:
            _densities(axes, side, draws[:, column])
        else:
            shares = choice_shares(side, draws[:, column])
            axes.bar(range(len(shares)), 1 / len(shares), 0.9, color=MISS)
            axes.bar(range(len(shares)), shares, 0.6, color=COLOURS[0], alpha=0.75)
        if best is not None:
            axes.plot(best[column], 0, "^", color=BEST, clip_on=False, zorder=4)
        parameter_axis(axes, "x", _axis(side, column, draws, best))
        axes.set(xlabel=plain(name), yticks=[], ylim=(0, None))
        axes.spines.left.set_visible(False)
    _legend(figure, None if best is None else "^")
    return figure


def _axis(side: Range, column: int, draws: Floats, best: Floats | None) -> Range:
    return side.axis(draws[:, column]) if best is None else side.axis(draws[:, column], best[[column]])


def _densities(axes: Axes, side: Range, values: Floats) -> None:
    """Draw both densities on the side's own scale. The prior is raised if a narrow posterior would flatten it."""
    axis = side.axis(values)
    edges, density = _histogram(axis, values)
    axes.stairs(density, edges, fill=True, facecolor=COLOURS[0], edgecolor=COLOURS[0], linewidth=0.8, alpha=0.75)
    edges, prior = _histogram(axis, side.from_unit((np.arange(20_000) + 0.5) / 20_000))
    prior *= max(1.0, LOWEST_PRIOR * density.max() / prior.max())
    axes.stairs(prior, edges, fill=True, color=MISS, alpha=0.7, zorder=0)
    axes.stairs(prior, edges, color=GREY, baseline=None)


def _histogram(side: Range, sample: Floats) -> tuple[Floats, Floats]:
    """Give the edges of bins that are even on the side's scale, and the density in each."""
    low, high = np.quantile(sample, [0.0005, 0.9995]).clip(side.low, side.high)
    if side.integer:
        step = side.step or 1
        width = step * np.ceil((high - low + step) / step / BINS)
        edges = np.arange(float(side.unscaled(side.scaled(low))) - step / 2, high + width, width)
    else:
        edges = side.unscaled(np.linspace(side.scaled(low) - 1e-9, side.scaled(high) + 1e-9, BINS + 1))
    return edges, np.histogram(sample, edges)[0] / len(sample) / np.diff(side.scaled(edges))


def draw_pairs(box: Mapping[str, Range], draws: Floats, best: Floats | None) -> Figure:
    names, sides, rng = list(box), list(box.values()), np.random.default_rng(0)
    dots = draws[:: max(1, len(draws) // DOTS)]
    prior = np.column_stack([side.from_unit(rng.random(len(dots))) for side in sides])
    ranks = (dots + 1e-9 * np.abs(dots).max(axis=0) * rng.random(dots.shape)).argsort(axis=0).argsort(axis=0)
    strengths = np.abs(np.corrcoef(ranks.T))
    pairs = sorted(sorted(combinations(range(len(box)), 2), key=lambda pair: -strengths[pair])[:MAX_PAIRS])
    # Whole numbers are spread about their values, or all their dots would lie on each other.
    jitter = np.array([0.6 * side.integer * (side.step or 1) for side in sides]) * (rng.random(dots.shape) - 0.5)
    figure, panels = wrapped(len(pairs), 3, 2.6)
    for axes, pair in zip(panels, map(list, pairs), strict=True):
        for cloud, colour, alpha in ((prior, MISS, 0.5), (dots, COLOURS[0], 0.35)):
            x, y = (cloud + jitter)[:, pair].T
            axes.plot(x, y, ".", color=colour, markersize=4.5, markeredgewidth=0, alpha=alpha, rasterized=True)
        if best is not None:
            axes.plot(*best[pair], "+", color=BEST, markersize=8, markeredgewidth=1.5, clip_on=False)
        for which, column in zip("xy", pair, strict=True):
            parameter_axis(axes, which, _axis(sides[column], column, draws, best))
        axes.set(xlabel=plain(names[pair[0]]), ylabel=plain(names[pair[1]]))
        axes.grid(False)
    _legend(figure, None if best is None else "+")
    return figure


def _legend(figure: Figure, best_marker: str | None) -> None:
    entries = {"posterior": Patch(color=COLOURS[0], alpha=0.75), "prior": Patch(color=MISS)}
    best = {"closest match": Line2D([], [], color=BEST, marker=best_marker, linestyle="")} if best_marker else {}
    legend(figure, [*entries.values(), *best.values()], [*entries, *best])
