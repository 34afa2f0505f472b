"""The figures of a backtest, for one output."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator, PercentFormatter

from ...backtests.standings import PARTS, Standings
from ...plan.origins import BASELINE, ENSEMBLE
from .canvas import COLOURS, GREY, MARKERS, Drawing, legend, panels, plain, wrapped
from .forecast_plots import BANDS

MAX_LINES, MAX_PANELS, MAX_PLACES = 6, 60, 120
TITLES = {"wis": "in the data's units", "log_wis": "on logs"}
RELATIVE = "score over the baseline's"


class BacktestFigures:
    """`final` has each place's data, as (ends, values). `model` is the one to show beside an ensemble."""

    def __init__(
        self, standings: Standings, final: dict[str, tuple[np.ndarray, np.ndarray]], models: list[str]
    ) -> None:
        self.standings, self.final = standings, final
        names = standings.forecasts.forecaster.values.tolist()
        self.shown = [name for name in standings.ranked if name != BASELINE][:MAX_LINES]
        self.colours = {name: COLOURS[names.index(name) % len(COLOURS)] for name in names} | {BASELINE: GREY}
        self.own = [
            name for name in (ENSEMBLE, *standings.ranked, *models) if name in (ENSEMBLE, *models) and name in names
        ]

    def drawings(self) -> list[Drawing]:
        shared, made = self.standings.shared, []
        if self.standings.count:
            caption = (
                "Each forecaster's weighted interval score over the baseline's, with 95% intervals. Lower is better."
            )
            made.append(Drawing("standings", caption, self._standings))
            caption = (
                "Left: how much of the data each band holds, which follows the diagonal if the bands are right. Right: "
                "the score's parts, which are the bands' width and the penalties for missing on either side."
            )
            made.append(Drawing("coverage", caption, self._coverage))
            caption = (
                "The score by how far ahead a forecast looks, and by the date of its data. Below 1 beats the baseline."
            )
            made.append(Drawing("by-time", caption, self._by_time))
        if self.standings.count and shared.sizes["place"] > 1:
            made.append(Drawing("by-place", "The score at each place, with the leader's worst last.", self._by_place))
        caption = "Forecasts over the data that followed. Only dates whose forecasts do not overlap are drawn."
        if shared.sizes["place"] > MAX_PANELS:
            caption += f" These are the first {MAX_PANELS} places; --problem PLACE draws any other."
        return [*made, Drawing("forecasts", caption, self._forecasts)]

    def _style(self, name: str) -> dict[str, Any]:
        return {"color": self.colours[name], "marker": MARKERS[self.shown.index(name)], "markersize": 3.5}

    def _legend(self, figure: Figure) -> None:
        if self.shown:
            legend(figure, [Line2D([], [], **self._style(name)) for name in self.shown], list(map(plain, self.shown)))

    def _standings(self) -> Figure:
        table, kinds = self.standings.table, self.standings.kinds
        figure, axes = panels(1, len(kinds), 0.5 + 0.3 * len(table), sharey=True)
        for one, kind in zip(axes.flat, kinds, strict=True):
            for y, row in table.iterrows():
                colour = self.colours[row.forecaster]
                one.plot([row[f"{kind}_low"], row[f"{kind}_high"]], [y, y], color=colour, linewidth=2)
                one.plot([row[f"relative_{kind}"]], [y], "o", color=colour)
            one.axvline(1, color=GREY, linewidth=1, linestyle=":")
            one.set(title=TITLES[kind], xlabel=RELATIVE, ylim=(len(table) - 0.5, -0.5))
            one.set_xlim(0, min(one.get_xlim()[1], 2 * table[f"relative_{kind}"].max()))
            one.set_yticks(table.index, list(map(plain, table.forecaster)))
        return figure

    def _coverage(self) -> Figure:
        figure, ((left, right),) = panels(1, 2, 2.8)
        coverage, table = self.standings.coverage, self.standings.table
        left.plot([0, 1], [0, 1], color=GREY, linewidth=1, linestyle=":")
        for name in self.shown:
            left.plot(coverage.index, coverage[name], **self._style(name))
        left.set(xlabel="band", ylabel="data inside it", xlim=(0, 1), ylim=(0, 1))
        for axis in (left.xaxis, left.yaxis):
            axis.set_major_formatter(PercentFormatter(1))
        starts = np.zeros(len(table))
        for part, colour in zip(PARTS, ("#bbbbbb", "#cc6677", "#4477aa"), strict=True):
            right.barh(table.index, table[part], 0.6, starts, color=colour, label=part.replace("_", " "))
            starts += table[part].to_numpy()
        right.set(xlabel="mean weighted interval score", ylim=(len(table) - 0.5, -1.3))
        right.set_yticks(table.index, list(map(plain, table.forecaster)))
        right.legend(ncols=3, loc="upper left", borderpad=0, columnspacing=1, handlelength=1)
        right.grid(False)
        self._legend(figure)
        return figure

    def _by_time(self) -> Figure:
        figure, ((left, right),) = panels(1, 2, 2.6, width_ratios=[1, 2.5])
        by_horizon, by_origin = self.standings.by("horizon"), self.standings.by("origin")
        is_dated = by_origin.index.astype(str).str.match(r"\d{4}-").all()
        moments = pd.to_datetime(by_origin.index, format="ISO8601") if is_dated else by_origin.index.astype(float)
        for axes, x, scores in ((left, by_horizon.index, by_horizon), (right, moments, by_origin)):
            for name in self.shown:
                axes.plot(x, scores[name], **self._style(name))
            axes.axhline(1, color=GREY, linewidth=1, linestyle=":")
            axes.set_ylim(bottom=0)
        left.set(xlabel="periods ahead", ylabel=RELATIVE)
        left.xaxis.set_major_locator(MaxNLocator(5, integer=True))
        right.set_xlabel("date of the data" if is_dated else "data up to")
        if is_dated:
            _date_ticks(right, 8)
        self._legend(figure)
        return figure

    def _by_place(self) -> Figure:
        scores = self.standings.by("place").sort_values(self.standings.ranked[0]).tail(MAX_PLACES)
        figure, ((axes,),) = panels(1, 1, 2.8)
        figure.set_figwidth(min(10, 5 + 0.2 * len(scores)))
        for name in self.shown[::-1]:
            axes.plot(scores[name].to_numpy(), linestyle="", **self._style(name) | {"markersize": 4.5})
        axes.axhline(1, color=GREY, linewidth=1, linestyle=":")
        labels = [plain(name, 14) for name in scores.index]
        is_crowded = sum(map(len, labels)) > 60
        axes.set_xticks(range(len(scores)), labels, rotation=90 if is_crowded else 0, size=8 if is_crowded else None)
        axes.set(ylabel=RELATIVE, ylim=(0, None), xlim=(-0.7, len(scores) - 0.3))
        self._legend(figure)
        return figure

    def _forecasts(self) -> Figure:
        forecasts, names = self.standings.forecasts.isel(place=slice(MAX_PANELS)), list(dict.fromkeys(self.own))
        names = names[: 2 if names[0] == ENSEMBLE else 1]
        count = forecasts.sizes["place"]
        figure, each = wrapped(count, 2 if count <= 4 else 4, 2.4 if count <= 4 else 1.45)
        for axes, place in zip(each, forecasts.place.values.tolist(), strict=True):
            self._draw_place(axes, forecasts.sel(place=place, forecaster=names), self.final.get(place))
            axes.set_title(plain(place), pad=2)
        colour = self.colours[names[0]]
        handles: list[Any] = [
            Line2D([], [], color="black"),
            *(Line2D([], [], color=self.colours[one]) for one in names),
        ]
        handles += [
            Patch(color=colour, alpha=alpha, linewidth=0) for alpha in np.cumsum([b[2] for b in BANDS.values()])
        ]
        labels = ["final data", *(f"median of {plain(one)}" for one in names), *(f"{name} band" for name in BANDS)]
        legend(figure, handles, labels)
        return figure

    def _draw_place(self, axes: Axes, forecasts: xr.Dataset, final: tuple[np.ndarray, np.ndarray] | None) -> None:
        names, levels = forecasts.forecaster.values.tolist(), forecasts["quantile"].values.round(6).tolist()
        drawn_until, highest = None, 0.0
        for ends, quantiles in zip(forecasts.end.values, forecasts.quantiles.values.swapaxes(0, 1), strict=True):
            if (made := np.isfinite(quantiles[0, :, 0])).any() and (drawn_until is None or ends[made][0] > drawn_until):
                x, drawn_until, quantiles = ends[made], ends[made][-1], quantiles[:, made]
                for low, high, alpha in BANDS.values():
                    edges = quantiles[0][:, [levels.index(low), levels.index(high)]].T
                    axes.fill_between(x, *edges, color=self.colours[names[0]], alpha=alpha, linewidth=0)
                for name, own in zip(names, quantiles, strict=True):
                    axes.plot(x, own[:, levels.index(0.5)], color=self.colours[name], marker="_" if len(x) == 1 else "")
                highest = max(highest, quantiles[0, :, levels.index(0.5)].max())
        if final:
            axes.plot(*final, color="black", linewidth=1)
            # One wild band would flatten everything else.
            if (top := 1.6 * max(highest, final[1].max())) > 0 and final[1].min() >= 0:
                axes.set_ylim(0, min(top, axes.get_ylim()[1]))
        axes.yaxis.set_major_locator(MaxNLocator(3))
        if forecasts.end.dtype.kind == "M":
            _date_ticks(axes, 5)


def _date_ticks(axes: Axes, most: int) -> None:
    axes.xaxis.set_major_locator(locator := AutoDateLocator(minticks=2, maxticks=most))
    axes.xaxis.set_major_formatter(ConciseDateFormatter(locator, show_offset=False))
