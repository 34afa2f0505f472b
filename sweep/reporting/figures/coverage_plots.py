"""Figures of whether a method's intervals hold the true parameters as often as they say."""

from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure
from scipy.special import bdtrik

from ...compare.answer_metrics import LEVEL
from ...compare.comparison import Comparison
from .canvas import GREY, Drawing, Palette, panels, plain, wrapped

MAX_PARAMETERS, MAX_METHODS = 24, 4
RANKS_PER_BIN = 8


def coverage_drawings(comparison: Comparison, palette: Palette) -> Iterator[Drawing]:
    if len(comparison.coverage):
        caption = "How often each parameter's 90% intervals hold its true value, with 95% intervals of that share."
        yield Drawing("coverage", caption, lambda: _coverage(comparison, palette))
        caption = (
            "Where each true value lies among its posterior's draws. For a sound posterior the lines are level, and "
            "mostly within the grey band. A U means intervals that are too narrow, a hump too wide, and a slope a bias."
        )
        yield Drawing("ranks", caption, lambda: _ranks(comparison, palette))


def _coverage(comparison: Comparison, palette: Palette) -> Figure:
    table, methods = comparison.coverage, [entrant.name for entrant in comparison.ranked]
    names = list(dict.fromkeys(table.parameter))[:MAX_PARAMETERS]
    figure, ((axes,),) = panels(1, 1, 0.8 + len(names) * (0.15 + 0.13 * len(methods)))
    for row in table[table.parameter.isin(names)].itertuples():
        height = names.index(row.parameter) + 0.6 * ((methods.index(row.method) + 0.5) / len(methods) - 0.5)
        palette.interval(axes, height, row.method, row.coverage, row.low, row.high)
    axes.axvline(LEVEL, color=GREY, linewidth=1, zorder=1)
    axes.set_yticks(range(len(names)), map(plain, names))
    axes.set(ylim=(len(names) - 0.5, -0.5), xlabel="share inside the 90% interval", ylabel="parameter")
    axes.grid(False)
    palette.legend(figure, methods, markers=True)
    return figure


def _ranks(comparison: Comparison, palette: Palette) -> Figure:
    table, methods = comparison.ranks, [entrant.name for entrant in comparison.ranked[:MAX_METHODS]]
    names, count = list(dict.fromkeys(table.parameter))[:MAX_PARAMETERS], int(comparison.coverage["count"].min())
    edges = np.linspace(0, 1, 1 + int(np.clip(count // RANKS_PER_BIN, 3, 20)))
    bins = len(edges) - 1
    low, high = np.ceil(bdtrik([0.025, 0.975], count, 1 / bins)) * bins / count
    figure, panels_of = wrapped(len(names), 4, 2.0, sharex=True, sharey=True)
    for axes, name in zip(panels_of, names, strict=True):
        axes.axhspan(low, high, color=GREY, alpha=0.15, linewidth=0)
        for method in methods:
            if len(ranks := table["rank"][(table.method == method) & (table.parameter == name)]):
                axes.stairs(
                    np.histogram(ranks, edges, density=True)[0], edges, baseline=None, lw=2, **palette.line(method)
                )
        axes.set(title=plain(name), xlim=(0, 1))
        axes.grid(False)
    panels_of[0].set_ylim(bottom=0)
    figure.supxlabel("rank of the true value")
    figure.supylabel("density")
    palette.legend(figure, methods)
    return figure
