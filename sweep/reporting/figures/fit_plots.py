"""Figures of a fit: over the data, its residuals, and how its search went."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from ...contracts import Floats
from ...fits.fit import Fit, OutputMiss
from ..fits.budget_advice import KEPT, closest_so_far
from ..forecasts.forecast_tables import by_output
from .canvas import COLOURS, GREY, WIDTH, legend, plain, plain_log_ticks, wrapped
from .data_marks import HELD_OUT, mark_readings, mark_values, readings_of, times_of
from .match_plots import MAX_OUTPUTS, label_axes
from .posterior_plots import BEST

BAND: dict[str, Any] = {"color": COLOURS[0], "alpha": 0.2, "linewidth": 0}
AHEAD: dict[str, Any] = {"color": COLOURS[2], "alpha": 0.25, "linewidth": 0}
MAX_DRAWN = 1000  # Of a longer series, the curves and bands go through so many of the observed times.
LARGEST = 1e100  # A model that blew up is drawn no higher, since the axes cannot be laid out for any number.


def shown_outputs(fit: Fit) -> list[OutputMiss]:
    """Choose the outputs to draw. If there are too many, they are those that fit worst."""
    return sorted(sorted(fit.misses, key=lambda one: -one.share)[:MAX_OUTPUTS], key=lambda one: one.column)


def _panels(count: int, height: float) -> tuple[Figure, list[Axes]]:
    figure, panels = wrapped(count, 3, height)
    figure.set_figwidth(WIDTH if count > 1 else 0.85 * WIDTH)
    return figure, panels


def _observed(fit: Fit, column: int) -> tuple[np.ndarray, np.ndarray]:
    """Give the steps at which an output was observed, and their dates or times."""
    steps = np.flatnonzero(fit.target.observed[:, column])
    return steps, times_of(fit.target)[steps]


def _label(axes: Axes, fit: Fit, column: int) -> None:
    spans = np.unique(fit.target.span[fit.target.observed[:, column], column])
    label_axes(axes, fit.target.outputs[column], int(spans[0]) if len(spans) == 1 else 1, fit.target.dates is not None)


def _band(axes: Axes, times: np.ndarray, ends: Floats, style: dict[str, Any]) -> None:
    if len(times) > 1:
        axes.fill_between(times, ends[0], ends[1], **style)
    else:
        axes.vlines(times, ends[0], ends[1], color=style["color"], alpha=style["alpha"], linewidth=12)


def draw_panel(axes: Axes, fit: Fit, column: int, forecast: xr.Dataset | None = None) -> dict[str, Any]:
    """Draw one output's fit over its data, with any forecast. Return the legend's entries, by their labels."""
    (steps, times), entries = _observed(fit, column), dict[str, Any]()
    entries |= mark_readings(axes, times_of(fit.target), readings_of(fit.target, column), 4 if len(steps) < 60 else 2.5)
    some = np.unique(np.linspace(0, len(steps) - 1, MAX_DRAWN).round().astype(int))
    steps, times = steps[some], times[some]
    best, marker = fit.best.trajectories[0, steps, column].clip(-LARGEST, LARGEST), ("_" if len(steps) == 1 else "")
    entries["closest simulation"] = axes.plot(times, best, color=BEST, linewidth=1.5, marker=marker, zorder=4)[0]
    if fit.conditioned_band is not None:
        _band(axes, times, fit.conditioned_band[::2, steps, column], BAND)
        entries["90% band of the fit"] = Patch(**BAND)
    for one in by_output(forecast) if forecast is not None else ():
        if one.output.item() == fit.target.outputs[column]:
            ahead = (one.date if "date" in one.coords else one.time).values
            low, middle, high = one.quantiles.sel(quantile=[0.05, 0.5, 0.95]).values
            _band(axes, ahead, np.array([low, high]), AHEAD)
            median = axes.plot(ahead, middle, color=AHEAD["color"], marker=("_" if len(ahead) == 1 else ""))[0]
            entries["forecast, with 90% band"] = (Patch(**AHEAD), median)
            axes.axvline(times[-1], color=GREY, linewidth=1, linestyle=":")
            if "held_out" in one:
                entries["held out"] = axes.plot(ahead, one.held_out.values, **HELD_OUT)[0]
    _label(axes, fit, column)
    return entries


def draw_fit(fit: Fit, forecast: xr.Dataset | None = None) -> Figure:
    outputs, entries = shown_outputs(fit), dict[str, Any]()
    figure, panels = _panels(len(outputs), 2.7 if len(outputs) <= 3 else 2.0)
    for axes, one in zip(panels, outputs, strict=True):
        entries |= draw_panel(axes, fit, one.column, forecast)
    legend(figure, list(entries.values()), list(entries))
    return figure


def draw_residuals(fit: Fit) -> Figure:
    outputs = shown_outputs(fit)
    (figure, panels), marks = _panels(len(outputs), 2.0), dict[str, Any]()
    for axes, one in zip(panels, outputs, strict=True):
        (steps, times), own = _observed(fit, one.column), readings_of(fit.target, one.column)
        centre = (fit.band[1] if fit.band is not None else fit.best.trajectories[0])[:, one.column]
        residuals = (own.values - centre[own.steps]).clip(-LARGEST, LARGEST)
        if fit.band is not None:
            _band(axes, times, fit.band[::2, steps, one.column] - centre[steps], BAND)
        axes.axhline(0, color=GREY, linewidth=1)
        marks |= mark_values(axes, times_of(fit.target)[own.steps], residuals, own.sides, 3.5)
        _label(axes, fit, one.column)
    entries = {"observed less fitted" if label == "observed" else label: mark for label, mark in marks.items()}
    entries |= {"90% band of new simulations": Patch(**BAND)} if fit.band is not None else {}
    legend(figure, list(entries.values()), list(entries))
    return figure


def draw_progress(fit: Fit) -> Figure:
    figure, (axes,) = _panels(1, 2.0)
    curves = dict(zip(["closest", f"mean of the {KEPT} closest"], closest_so_far(*fit.history), strict=True))
    for curve, colour in zip(curves.values(), (BEST, COLOURS[0]), strict=True):
        changes = np.flatnonzero(np.isfinite(curve) & np.r_[True, curve[1:] != curve[:-1]])
        counts = np.r_[changes, ([len(curve) - 1] if len(changes) else [])].astype(int)
        axes.step(counts, curve[counts].clip(max=LARGEST), where="post", color=colour)
    low, high = axes.dataLim.intervaly
    if low > 0 and high > 4 * low:
        axes.set_yscale("log")
        plain_log_ticks(axes.yaxis)
    else:
        axes.set_ylim(0, 1.1 * high if high > 0 else 1)
    axes.set(xlabel="new simulations", ylabel="discrepancy", xlim=(0, None))
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    legend(figure, axes.get_lines(), list(curves))
    return figure


def draw_fits(fits: Sequence[Fit], forecasts: Mapping[str, xr.Dataset | None]) -> Figure:
    """Draw a panel for each problem, of the output that fits worst."""
    (figure, panels), entries = _panels(len(fits), 2.2), dict[str, Any]()
    for axes, fit in zip(panels, fits, strict=True):
        entries |= draw_panel(axes, fit, fit.worst.column, forecasts.get(fit.ledger.problem))
        axes.set(title=plain(fit.ledger.problem, 36), xlabel="")
    legend(figure, list(entries.values()), list(entries))
    return figure


def draw_intervals_by_problem(table: pd.DataFrame) -> Figure:
    """Draw a panel for each parameter of a table of intervals, with a line for each problem."""
    problems, groups = list(dict.fromkeys(table.problem)), list(table.groupby("parameter", sort=False))
    figure, panels = wrapped(len(groups), 4, 0.7 + 0.22 * len(problems), sharey=True)
    for axes, (name, rows) in zip(panels, groups, strict=True):
        places = [problems.index(problem) for problem in rows.problem]
        axes.hlines(places, rows["5%"], rows["95%"], color=COLOURS[0], linewidth=2)
        axes.plot(rows["50%"], places, "o", color=COLOURS[0], markersize=4.5)
        axes.set(xlabel=plain(name), ylim=(len(problems) - 0.5, -0.5))
        axes.set_yticks(range(len(problems)), map(plain, problems))
        axes.xaxis.set_major_locator(MaxNLocator(4))
    return figure
