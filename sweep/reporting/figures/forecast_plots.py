"""A forecast as a figure."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from ..fits.fit_words import output_name
from ..forecasts.forecast_tables import observed_outputs
from ..forecasts.forecast_words import averted_text, changed_outputs
from .canvas import COLOURS, GREY, Drawing, plain, wrapped
from .data_marks import HELD_OUT, mark_values
from .match_plots import MAX_OUTPUTS, add_legend, draw_matches, label_axes

BANDS = {"90%": (0.05, 0.95, 0.18), "50%": (0.25, 0.75, 0.3)}  # The two levels, and the opacity.
MODEL_ALONE: dict[str, Any] = {"color": COLOURS[1], "linewidth": 1.5, "linestyle": "--"}
FEWEST_PAST_STEPS, PAST_PER_STEP_AHEAD = 120, 4  # A long past is cut, so that the forecast stays readable.


def forecast_drawing(dataset: xr.Dataset) -> Drawing:
    """Give the figure of a forecast that `sweep.forecast` made, with its caption."""
    if "rank" in dataset.dims:
        caption = "The closest trajectories, run on past the data. Their spread is no probability statement."
    else:
        caption = "The forecast's median, and the bands that should hold half and nine in ten of the observations."
    held_out = " The open circles were held out: the fit never saw them." if "held_out" in dataset else ""
    return Drawing("forecast", caption + held_out, lambda: draw_forecast(dataset))


def draw_forecast(dataset: xr.Dataset) -> Figure:
    """Draw each observed output's data, and its forecast after them. Then draw the totals that a what-if changes."""
    if "rank" in dataset.dims:
        return draw_matches(dataset)
    outputs, has_dates = observed_outputs(dataset)[:MAX_OUTPUTS], "date" in dataset.coords
    layers = {"quantiles": ("median", COLOURS[0])}
    if "unchanged" in dataset:
        changed = f"with {plain(dataset.attrs['changes'], 50)}", COLOURS[3]
        layers = {"unchanged_quantiles": ("unchanged", COLOURS[0]), "quantiles": changed}
    effects, marks = changed_outputs(dataset), dict[str, Line2D]()
    figure, panels = wrapped(len(outputs) + len(effects), 3, 3.0)
    for axes, one in zip(panels[len(outputs) :], effects, strict=True):
        _draw_effect(axes, one, [colour for _, colour in layers.values()])
    for axes, one in zip(panels, outputs, strict=False):
        pace = float(dataset.attrs["forecast_from"] - one.past_time[-1])
        ahead = round(float(one.time[-1] - one.past_time[-1]) / pace)
        one = one.isel(past_time=slice(-max(FEWEST_PAST_STEPS, PAST_PER_STEP_AHEAD * ahead), None))
        past, future = (one.past_date.values, one.date.values) if has_dates else (one.past_time.values, one.time.values)
        for name, (_, colour) in layers.items():
            _draw_bands(axes, future, one[name], colour)
        if "model_quantiles" in one:
            axes.plot(future, one.model_quantiles.sel(quantile=0.5), **MODEL_ALONE)
        marks |= mark_values(axes, past, one.target.values, one.target_bound.values if "target_bound" in one else 0)
        if "held_out" in one:
            axes.plot(future, one.held_out.values, **HELD_OUT)
        axes.axvline(past[-1], color=GREY, linewidth=1, linestyle=":")
        spans = np.unique(one.span)
        label_axes(axes, one.output.item(), int(spans[0]) if len(spans) == 1 else 1, has_dates)
    handles: list[Any] = [Line2D([], [], color=colour) for _, colour in layers.values()]
    shade = COLOURS[0] if len(layers) == 1 else GREY
    handles += [Patch(color=shade, alpha=alpha, linewidth=0) for alpha in np.cumsum([b[2] for b in BANDS.values()])]
    labels = [*(label for label, _ in layers.values()), *(f"{name} band" for name in BANDS)]
    if "model_quantiles" in dataset:
        handles, labels = [*handles, Line2D([], [], **MODEL_ALONE)], [*labels, "median of the model alone"]
    add_legend(figure, handles, labels, marks, "held_out" in dataset)
    return figure


def _draw_bands(axes: Axes, times: np.ndarray, quantiles: xr.DataArray, colour: str) -> None:
    for low, high, alpha in BANDS.values():
        edges = quantiles.sel(quantile=[low, high]).values
        if len(times) > 1:
            axes.fill_between(times, *edges, color=colour, alpha=alpha, linewidth=0)
        else:
            axes.vlines(times, *edges, color=colour, alpha=alpha, linewidth=9)
    axes.plot(
        times,
        quantiles.sel(quantile=0.5),
        color=colour,
        linewidth=1.5,
        marker=("_" if len(times) == 1 else ""),
        markersize=14,
    )


def _draw_effect(axes: Axes, one: xr.Dataset, colours: list[str]) -> None:
    """Draw an output's total without a what-if and with it, under a title that gives the share averted."""
    for place, (totals, colour) in enumerate(zip((one.unchanged_total, one.total), colours, strict=True)):
        _draw_bands(axes, np.array([place]), totals.expand_dims("time", axis=1), colour)
    has_share, name = bool(one.share_averted.notnull().all()), plain(output_name(one.output.item()))
    axes.set(title=f"The change {averted_text(one, has_share)}", xlim=(-0.7, 1.7))
    axes.set_ylabel(f"{name}, {'at the end' if one.is_running_total else 'summed'}")
    axes.set_xticks([0, 1], ["without it", "with it"])
    if has_share:
        axes.set_ylim(bottom=0)
