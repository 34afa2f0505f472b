"""The figure of the series that have no data."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from ...inference.past import Past
from .canvas import COLOURS, GREY, Drawing, legend, wrapped
from .data_marks import times_of
from .match_plots import label_axes

MAX_SERIES = 12


def hidden_drawings(past: Past | None) -> list[Drawing]:
    """Give the figure, if the model has such a series."""
    if not (past and past.series):
        return []
    caption = "The outputs that have no data, given the data of the others."
    if len(past.series) > MAX_SERIES:
        caption += f" These are the first {MAX_SERIES} of {len(past.series):,}."
    return [Drawing("hidden", caption, lambda: _draw(past))]


def _draw(past: Past) -> Figure:
    axis, names, times = past.axis, list(past.series)[:MAX_SERIES], times_of(past.axis)
    figure, panels = wrapped(len(names), 3, 2.7 if len(names) <= 3 else 2.0)
    entries = {"median": Line2D([], [], color=COLOURS[0]), "90% band": Patch(color=COLOURS[0], alpha=0.2, linewidth=0)}
    ends = [np.flatnonzero(seen)[-1] for seen in axis.observed.T if seen.any()]
    for axes, name in zip(panels, names, strict=True):
        quantiles = past.quantiles[:, :, axis.outputs.index(name)]
        given = np.isfinite(quantiles[1])
        axes.fill_between(times[given], *quantiles[::2, given], color=COLOURS[0], alpha=0.2, linewidth=0)
        axes.plot(times[given], quantiles[1, given], color=COLOURS[0], marker="_" if given.sum() == 1 else "")
        if max(ends) < len(times) - 1:
            entries["end of the data"] = axes.axvline(times[max(ends)], color=GREY, linewidth=1, linestyle=":")
        label_axes(axes, name, 1, axis.dates is not None)
    legend(figure, list(entries.values()), list(entries))
    return figure
