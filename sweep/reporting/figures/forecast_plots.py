"""A forecast as a figure and in plain sentences."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from ...simulators.output import UNNAMED
from ..forecast_tables import observed_outputs, shown_dates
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
    held_out = " The open circles were held out: the fit never saw them." * ("held_out" in dataset)
    return Drawing("forecast", caption + held_out, lambda: draw_forecast(dataset))


def draw_forecast(dataset: xr.Dataset) -> Figure:
    """Draw each observed output's data, and its forecast after them."""
    if "rank" in dataset.dims:
        return draw_matches(dataset)
    outputs, has_dates = observed_outputs(dataset)[:MAX_OUTPUTS], "date" in dataset.coords
    layers = {"quantiles": ("median", COLOURS[0])}
    if "unchanged" in dataset:
        changed = f"with {plain(dataset.attrs['changes'], 50)}", COLOURS[3]
        layers = {"unchanged_quantiles": ("unchanged", COLOURS[0]), "quantiles": changed}
    (figure, panels), marks = wrapped(len(outputs), 3, 3.0), dict[str, Line2D]()
    for axes, one in zip(panels, outputs, strict=True):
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
    axes.plot(times, quantiles.sel(quantile=0.5), color=colour, linewidth=1.5, marker="_" * (len(times) == 1))


def describe_forecast(dataset: xr.Dataset) -> list[str]:
    """Say in plain sentences what a forecast is, what it expects, how it did on held-out data, and its warnings."""
    sentences = [dataset.attrs["kind"]]
    if "rank" not in dataset.dims:
        sentences += map(_last_period, observed_outputs(dataset)[:MAX_OUTPUTS])
    if "scored" in dataset:
        outputs = [dataset.sel(output=name) for name in dataset.output.values] if dataset.scored.ndim else [dataset]
        sentences += [_scores(one) for one in outputs if one.scored]
    return [*sentences, *(f"Warning: {sentence}" for sentence in dataset.attrs["warnings"].splitlines())]


def _number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def _name(one: xr.Dataset) -> str:
    return "the output" if "output" not in one.coords or one.output.item() == UNNAMED else str(one.output.item())


def _last_period(one: xr.Dataset) -> str:
    def interval(name: str) -> str:
        low, middle, high = map(_number, one[name].sel(quantile=[0.05, 0.5, 0.95]).values[:, -1])
        return f"{middle} (90%: {low} to {high})"

    end = shown_dates(one.date.values)[-1] if "date" in one.coords else f"time {one.time.values[-1]:g}"
    is_daily = "date" in one.coords and (np.diff(one.past_date.values) == np.timedelta64(1, "D")).all()
    unit = "days" if is_daily else "steps"
    when = f"Over the {span} {unit} to {end}" if (span := int(one.span[-1])) > 1 else f"At {end}"
    sentence = f"{when}, the forecast of {_name(one)} is {interval('quantiles')}"
    if "unchanged" in one:
        sentence += f" with {one.attrs['changes']}, and {interval('unchanged_quantiles')} without"
    if "model_quantiles" in one:
        sentence += f", and by the model alone {interval('model_quantiles')}"
    return f"{sentence}."


def _scores(one: xr.Dataset) -> str:
    count, ours, theirs = int(one.scored), float(one.wis), float(one.baseline_wis)
    verdict = "better" if ours < theirs else "worse" if ours > theirs else "no better"
    comparison = (
        f"The forecast does {verdict} than carrying the {one.baseline.item()} forward: its weighted interval score is "
        f"{_number(ours)}, against {_number(theirs)}."
    )
    if np.isnan(theirs):  # The data end in a bound, so there is nothing to carry forward.
        comparison = f"Its weighted interval score is {_number(ours)}."
    return (
        f"The 90% band{' of the matches' * ('rank' in one.dims)}{' without the changes' * ('unchanged' in one)} "
        f"holds {round(float(one.coverage_90) * count):,} "
        f"of {count:,} held-out observations of {_name(one)}, and the 50% band "
        f"{round(float(one.coverage_50) * count):,}. {comparison}"
    ) + (f" That of the model alone is {_number(float(one.model_wis))}." if "model_wis" in one else "")
