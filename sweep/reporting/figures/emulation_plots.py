"""Figures of an emulator."""

import itertools
from collections.abc import Callable, Iterator

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import PercentFormatter

from ...compare.scored_runs import spread_out
from ...contracts import Floats
from .canvas import COLOURS, GREY, Drawing, legend, panels, plain, wrapped

MAX_OUTPUTS, MAX_PAIRS, SAMPLES, DOTS = 12, 6, 8000, 1000


def emulation_drawings(shares: xr.DataArray, simulated: Floats, sample: Callable[..., xr.Dataset]) -> Iterator[Drawing]:
    names = [plain(name) for name in shares.output.values]

    def bars() -> Figure:
        figure, ((axes,),) = panels(1, 1, 0.6 + 0.35 * len(names))
        starts = shares.cumsum("source") - shares
        drawn = [
            axes.barh(range(len(names)), one, left=start, color=colour)
            for one, start, colour in zip(shares.values, starts.values, COLOURS, strict=False)
        ]
        axes.set_yticks(range(len(names)), names)
        axes.set(xlabel="share of variance", ylabel="output", xlim=(0, 1), ylim=(len(names) - 0.4, -0.6))
        axes.xaxis.set_major_formatter(PercentFormatter(1))
        axes.grid(False)
        legend(figure, drawn, list(shares.source.values))
        return figure

    def marginals() -> Figure:
        figure, axes = wrapped(min(len(names), MAX_OUTPUTS), 4, 2.3)
        layers = {
            "simulated": (simulated, GREY),
            "all sources": (sample(SAMPLES).outputs.values, "black"),
            "intrinsic alone": (sample(SAMPLES, parametric=False, emulator=False).outputs.values, COLOURS[0]),
            "parametric alone": (sample(SAMPLES, intrinsic=False, emulator=False).outputs.values, COLOURS[1]),
        }
        for i, one in enumerate(axes):
            edges = np.histogram_bin_edges(np.quantile(simulated[:, i], [0.001, 0.999]), 40)
            for label, (values, colour) in layers.items():
                fill = {"fill": True, "alpha": 0.3} if label == "simulated" else {"linewidth": 1.4}
                one.stairs(np.histogram(values[:, i], edges)[0] / len(values), edges, color=colour, **fill)  # type: ignore[arg-type]
            one.set_xlabel(names[i])
        figure.supylabel("share of samples")
        legend(figure, [Line2D([], [], color=colour, linewidth=3) for _, colour in layers.values()], list(layers))
        return figure

    def pairs() -> Figure:
        shown = list(itertools.combinations(range(len(names)), 2))[:MAX_PAIRS]
        figure, axes = wrapped(len(shown), 3, 2.5)
        layers = {
            "simulated": (simulated[spread_out(range(len(simulated)), DOTS)], GREY),
            "emulated": (sample(DOTS).outputs.values, COLOURS[3]),
        }
        for one, (i, j) in zip(axes, shown, strict=True):
            for values, colour in layers.values():
                one.scatter(values[:, i], values[:, j], s=5, color=colour, alpha=0.5, linewidths=0, rasterized=True)
            one.set(xlabel=names[i], ylabel=names[j])
        legend(
            figure,
            [Line2D([], [], color=colour, marker="o", linestyle="") for _, colour in layers.values()],
            list(layers),
        )
        return figure

    yield Drawing(
        "shares",
        "Where each output's variance comes from: the seed, the parameters' priors, or the emulator's doubt.",
        bars,
    )
    yield Drawing(
        "marginals",
        "Each output over the priors, as simulated and as emulated, and with one source at a time.",
        marginals,
    )
    if len(names) > 1:
        yield Drawing("pairs", "Pairs of outputs, as simulated and as emulated.", pairs)
