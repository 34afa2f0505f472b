"""Matched trajectories over the data, with their forecast if they have one."""

import io
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ...data.target.arrays import target_of
from ...errors import InputError
from ...simulators.output import UNNAMED
from ..outputs import write_file
from .canvas import COLOURS, FORMATS, GREY, legend, plain, styled, wrapped
from .data_marks import HELD_OUT, mark_values

MAX_OUTPUTS, MAX_CURVES = 6, 200


def draw_matches(matches: xr.Dataset) -> Figure:
    target, matches = target_of(matches), matches.isel(rank=slice(MAX_CURVES))
    outputs = np.flatnonzero(target.observed.any(axis=0))[:MAX_OUTPUTS]
    x = matches.date.values if "date" in matches.coords else matches.time.values
    start = int(np.searchsorted(matches.time, matches.attrs.get("forecast_from", np.inf)))

    def curves(name: str) -> np.ndarray:
        return target.as_observed(matches[name].values.reshape(matches.sizes["rank"], *target.values.shape))

    layers = [(f"{matches.sizes['rank']} closest trajectories", COLOURS[0], curves("trajectory"), 0)]
    if "unchanged" in matches:
        changed = f"with {plain(matches.attrs['changes'], 50)}", COLOURS[3], layers[0][2], start - 1
        layers = [(layers[0][0], COLOURS[0], curves("unchanged"), 0), changed]
    (figure, axes), marks = wrapped(len(outputs), 3, 3.0), dict[str, Line2D]()
    for one, output in zip(axes, outputs, strict=True):
        span = target.totals[output] if target.totals else 1
        for _, colour, values, first in layers:
            part = slice(max(first, span - 1), None)
            one.plot(x[part], values[:, part, output].T, color=colour, linewidth=0.8, alpha=0.45)
        marks |= mark_values(one, x, target.values[:, output], target.sides[:, output])
        if "held_out" in matches:
            one.plot(x, matches.held_out.values.reshape(target.values.shape)[:, output], **HELD_OUT)
        if start < len(x):
            one.axvline(x[start - 1], color=GREY, linewidth=1, linestyle=":")
        label_axes(one, target.outputs[output], span, "date" in matches.coords)
    handles = [Line2D([], [], color=colour) for _, colour, _, _ in layers]
    add_legend(figure, handles, [label for label, *_ in layers], marks, "held_out" in matches)
    return figure


def label_axes(axes: Axes, output: str, span: int, has_dates: bool) -> None:
    """Name a panel's output and its time axis. `span` is how many steps an observation adds up."""
    name = "model output" if output == UNNAMED else plain(output)
    axes.set_ylabel(f"{name}, totals of {span} steps" if span > 1 else name)
    axes.set_xlabel("date" if has_dates else "time")
    if has_dates:
        axes.xaxis.set_major_locator(locator := AutoDateLocator(minticks=3, maxticks=7))
        axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))


def add_legend(
    figure: Figure, handles: list[Any], labels: list[str], marks: dict[str, Line2D], has_held_out: bool
) -> None:
    """Give a figure the legend of these layers and of the data."""
    data = marks | ({"held out": Line2D([], [], **HELD_OUT)} if has_held_out else {})
    legend(figure, [*handles, *data.values()], [*labels, *data])


def check_plot_name(path: Path) -> None:
    """Refuse a file of a kind that cannot be drawn."""
    if path.suffix.lower()[1:] not in FORMATS:
        raise InputError(f"{path}: should end in {', '.join(f'.{one}' for one in FORMATS)}")


def save_plot(dataset: xr.Dataset, path: Path, draw: Callable[[xr.Dataset], Figure] = draw_matches) -> None:
    """Draw a dataset into a file, whose name gives its kind."""
    check_plot_name(path)
    content = io.BytesIO()
    with styled():
        draw(dataset).savefig(content, format=path.suffix.lower()[1:], dpi=130)
    write_file(path, content.getvalue())
