"""The figure of `sweep check`: the observations, as they were read, over what the priors predict."""

import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from ...base.terminal import say
from ...driver.check import TrialFit
from ...errors import InputError
from ...simulators.output import UNNAMED
from ..outputs import write_file
from .canvas import COLOURS, FORMATS, legend, plain, styled, wrapped
from .data_marks import mark_readings, readings_of, times_of

MAX_PANELS, MAX_CURVES = 12, 20
BANDS = {"90% band of the priors": (0.05, 0.25), "50% band": (0.25, 0.45)}  # The share in each tail, and the opacity.
_TRIAL: dict[str, Any] = {"color": COLOURS[0], "linewidth": 0.8, "alpha": 0.45}


def format_of(path: Path) -> str:
    """Give the format that a file's name asks for."""
    if (kind := path.suffix.lower()[1:]) not in FORMATS:
        raise InputError(f"{path}: should end in {', '.join(f'.{one}' for one in FORMATS)}")
    return kind


def draw_trials(fits: Sequence[TrialFit]) -> Figure:
    """Draw a panel for each observed series of each problem, or for each output where nothing is observed."""
    panels = [
        (fit, int(output))
        for fit in fits
        for output in np.flatnonzero(fit.target.observed.any(axis=0) | ~fit.target.observed.any())
    ]
    if len(panels) > MAX_PANELS:
        say(f"The figure shows the first {MAX_PANELS} of {len(panels):,} series.")
    figure, axes = wrapped(min(len(panels), MAX_PANELS), 3, 3.0)
    entries: dict[str, Any] = {"trial simulations": Line2D([], [], **_TRIAL)}
    for one, (fit, output) in zip(axes, panels, strict=False):
        entries |= _draw_series(one, fit, output)
    legend(figure, list(entries.values()), list(entries))
    return figure


def _draw_series(axes: Axes, fit: TrialFit, output: int) -> dict[str, Any]:
    """Draw one output, and return the legend's entries for it."""
    target, times = fit.target, times_of(fit.target)
    observed, spans = target.observed[:, output], target.span[:, output]
    # A total means something only at the end of its period, so the simulations are drawn only there.
    are_totals = bool((spans[observed] > 1).any())
    steps = observed if are_totals else np.isfinite(fit.seen[:, :, output]).any(axis=0)
    curves, values = fit.seen[:MAX_CURVES, steps, output], target.values[observed, output]
    if curves.size:
        axes.plot(times[steps], curves.T, marker="_" if steps.sum() == 1 else "", **_TRIAL)
    entries: dict[str, Any] = mark_readings(axes, times, readings_of(target, output), 3)
    for label, (tail, alpha) in BANDS.items() if len(fit.seen) > 2 * MAX_CURVES and steps.any() else ():
        ends = np.nanquantile(fit.predicted[:, steps, output], [tail, 1 - tail], axis=0)
        style: dict[str, Any] = {"color": COLOURS[1], "alpha": alpha}
        if steps.sum() > 1:
            axes.fill_between(times[steps], *ends, linewidth=0, **style)
        else:
            axes.vlines(times[steps], *ends, linewidth=14, **style)
        entries[label] = Patch(linewidth=0, **style)
    # The wildest simulations would flatten the observations.
    if curves.size and (size := np.abs(values).max(initial=0)) and np.nanmax(np.abs(curves)) > 10 * size:
        axes.set_yscale("symlog", linthresh=size, linscale=2)
        axes.set_ylim(bottom=min(np.nanmin(curves), values.min(), 0) - 0.05 * size)
    name = target.outputs[output]
    axes.set_ylabel(("model output" if name == UNNAMED else plain(name)) + (", totals" if are_totals else ""))
    axes.set_xlabel("time" if target.date_axis is None else "date")
    axes.set_title(plain(fit.problem or ""))
    if target.date_axis is not None:
        axes.xaxis.set_major_locator(locator := AutoDateLocator(minticks=3, maxticks=7))
        axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    return entries


def save_trials(fits: Sequence[TrialFit], path: Path) -> None:
    """Write the figure in the format that the file's name asks for."""
    content = io.BytesIO()
    with styled():
        draw_trials(fits).savefig(content, format=format_of(path), dpi=130)
    write_file(path, content.getvalue())
