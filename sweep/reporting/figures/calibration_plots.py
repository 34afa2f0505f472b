"""Figures of a calibration."""

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ...contracts import Floats
from ...data.target import Target
from ...inference.acceptance import accepted_by
from ...inference.design import read_design
from ...inference.draws import Draws
from ...inference.questions import Subject
from .canvas import COLOURS, Drawing, legend, plain, plain_log_ticks, wrapped
from .data_marks import mark_readings, readings_of
from .run_plots import MISS, parameter_axis

MAX_OUTPUTS, MAX_PARAMETERS, MAX_CURVES = 6, 12, 150


def _over_data(target: Target, entries: dict[str, str]) -> tuple[Figure, list[tuple[Axes, int]]]:
    """Give a figure with a panel of data for each observed output, and those outputs' places."""
    outputs = np.flatnonzero(target.observed.any(axis=0))[:MAX_OUTPUTS].tolist()
    (figure, axes), marks = wrapped(len(outputs), 3, 2.9), dict[str, Line2D]()
    for one, output in zip(axes, outputs, strict=True):
        marks |= mark_readings(one, target.time_axis, readings_of(target, output))
        one.set(xlabel="time", ylabel=plain(target.outputs[output]))
    handles = [Line2D([], [], color=colour, linewidth=3) for colour in entries.values()]
    legend(figure, [*handles, *marks.values()], [*entries, *marks])
    return figure, list(zip(axes, outputs, strict=True))


def predictive_drawing(target: Target, band: Floats, caption: str) -> Drawing:
    """Give the figure of a band (3, time, output) over the data."""

    def draw() -> Figure:
        figure, panels = _over_data(target, {"median, and 90% band": COLOURS[0]})
        for one, output in panels:
            times = target.time_axis[target.observed[:, output]]
            low, middle, high = band[:, target.observed[:, output], output]
            one.fill_between(times, low, high, color=COLOURS[0], alpha=0.3, linewidth=1)
            one.plot(times, middle, color=COLOURS[0])
        return figure

    return Drawing("predictive", f"The fit over the data, with all the noise. {caption}", draw)


def design_drawings(subject: Subject, found: Draws) -> Iterator[Drawing]:
    """Give the figures of a design that was filtered: its posterior with and without the filter, and its curves."""
    target, box = subject.ledger.manifest.target, found.box

    def curves() -> Figure:
        design = read_design(subject.ledger)
        accepted = design.worked & accepted_by(subject.tables.calibrate.accept, design.trajectories, target, "accept")
        kept, rejected = design.trajectories[accepted][:MAX_CURVES], design.trajectories[~accepted][:MAX_CURVES]
        figure, panels = _over_data(target, {"kept": COLOURS[0], "rejected": MISS})
        for one, output in panels:
            for group, colour in ((rejected, MISS), (kept, COLOURS[0])):
                one.plot(
                    target.time_axis, group[..., output].T, color=colour, linewidth=0.6, alpha=0.6, rasterized=True
                )
            top = np.nanmax(np.abs(target.values[:, output]))
            if top > 0:  # Rejected curves may be a thousand times the data.
                one.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(top / 10)))
        return figure

    def posterior() -> Figure:
        names = list(box)[:MAX_PARAMETERS]
        figure, axes = wrapped(len(names), 4, 2.3)
        groups = dict(zip(found.groups, COLOURS, strict=False))
        for one, name in zip(axes, names, strict=True):
            side, draws = box[name], [found.groups[group][..., names.index(name)].ravel() for group in groups]
            side = side.axis(*draws)
            edges = np.histogram_bin_edges(side.scaled(np.concatenate(draws)).clip(0, 1), 40)
            if side.choices is not None:
                edges = np.linspace(0, 1, len(side.choices) + 1)
            for values, colour in zip(draws, groups.values(), strict=True):
                shares = np.histogram(side.scaled(values), edges)[0] / len(values)
                one.stairs(shares, side.unscaled(edges, whole=False), color=colour, linewidth=1.6)
            one.set(
                xlabel=plain(name),
                xscale="log" if side.scale == "log" and draws[0].max() > 4 * draws[0].min() else "linear",
            )
            if one.get_xscale() == "log":
                plain_log_ticks(one.xaxis)
            if side.choices is not None:
                parameter_axis(one, "x", side)
        figure.supylabel("share of draws")
        handles = [Line2D([], [], color=colour, linewidth=2) for colour in groups.values()]
        legend(figure, handles, ["with the acceptance factor", "without it"])
        return figure

    yield Drawing("posterior", "Each parameter's posterior, with and without the factor P(accepted).", posterior)
    yield Drawing(
        "filter",
        f"Up to {MAX_CURVES} of the design's kept curves and as many rejected ones, on a logarithmic scale.",
        curves,
    )
