"""The report of a sweep with two objectives: which method finds the best front, and what lies on it."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from ...compare.fronts import METRICS, fronts_of
from ...compare.ranking import Ranking, entrants_of
from ...compare.repeat_statistics import estimate
from ...store.format.ledger import Ledger
from ..document import Document, brief
from ..figures.canvas import Drawing, Palette, panels, plain, wrapped
from ..figures.run_plots import parameter_axis
from .answer import gaps
from .verdicts import lead

MAX_SHOWN, MAX_PARAMETERS = 6, 4


def front_page(ledger: Ledger, budget: int | None = None, all_runs: bool = False) -> Document:
    """Make the report at a budget, which by default is the largest among those that most runs reach."""
    found = fronts_of(ledger, None if budget is None else [budget], only_planned=not all_runs)
    found = found.isel(budget=found.sizes["budget"] - 1 - int(found.points.count("run").values[::-1].argmax()))
    found = found.isel(run=found.points.notnull().values)
    layout, notes = brief(ledger.manifest, "fronts"), gaps([ledger], all_runs)
    if not found.sizes["run"]:
        return Document(layout, "No run has a front at that budget yet.", notes, {}, [])
    fronts = _Fronts(ledger, found)
    tables = {name: table for name, table in fronts.tables.items() if len(table)}
    return Document(layout, fronts.answer(), notes, tables, fronts.drawings())


class _Fronts:
    """The runs' fronts at one budget, grouped by their setting, with the best first."""

    def __init__(self, ledger: Ledger, found: xr.Dataset) -> None:
        self._found, manifest = found, ledger.manifest
        by_id, self._palette = {run.id: run for run in manifest.runs}, Palette(ledger)
        self._box = manifest.ranges
        runs = [by_id[run_id] for run_id in self._found.run.values]
        changed = [{**run.setting.method_options, **run.setting.model_options} for run in runs]
        self._metrics = [name for name in METRICS if name in self._found]
        self._scores = pd.DataFrame({name: self._found[name].values for name in self._metrics}).assign(
            method=[manifest.display.method(run.setting.method) for run in runs],
            settings=[manifest.display.setting(one, one) for one in changed],
            repeat=[f"{run.setting.sweep_seed} {run.repeat}" for run in runs],
        )
        groups = self._scores.groupby(["method", "settings"], sort=False)
        self.ranking = Ranking(
            entrants_of(runs, manifest.keys, manifest.display), self._scores.hypervolume.to_numpy(), manifest.is_sampled
        )
        standings = groups[self._metrics].mean().assign(runs=groups.size()).sort_values("hypervolume", ascending=False)
        place_of = {entrant.name: place for place, entrant in enumerate(self.ranking.ranked)}
        standings = standings.iloc[np.argsort([place_of[method] for method, _ in standings.index], kind="stable")]
        self._groups = [groups.get_group(key).sort_values("hypervolume") for key in standings.index]
        self.tables = {
            "standings": standings.reset_index(),
            "differences": self._differences(),
            "front": self._front_table(),
        }

    def answer(self) -> str:
        found, tables = self._found, self.tables
        best, reference = tables["standings"].iloc[0], found.attrs["hypervolume_reference"]
        return (
            f"At a budget of {int(found.budget):,}, {_label(self._groups[0])} comes first, with a mean hypervolume of "
            f"{best.hypervolume:.4g}, below the point ({reference[0]:.4g}, {reference[1]:.4g}), with {best.points:.1f} "
            f"points on its front. {self._certainty(tables['differences'])} The last table lists its median run's "
            "front."
        )

    def drawings(self) -> list[Drawing]:
        return [
            Drawing(
                "front",
                "The front of each setting's median run, with 95% intervals of each point's expected objectives.",
                self._fronts,
            ),
            Drawing(
                "controls",
                "The parameters behind each point of those fronts, along the first objective.",
                self._controls,
            ),
            Drawing("metrics", "Each run's metrics, with their mean in black.", self._dots),
        ]

    def _differences(self) -> pd.DataFrame:
        """The leader less each other setting, paired by repeat, as one family."""
        leader, labels, columns = self._groups[0].set_index("repeat"), [], []
        for group in self._groups[1:]:
            for name in self._metrics:
                labels.append({"leader less": _label(group), "metric": name})
                columns.append((leader[name] - group.set_index("repeat")[name]).reindex(leader.index))
        return pd.DataFrame(labels).join(estimate(np.column_stack(columns))) if labels else pd.DataFrame()

    def _certainty(self, differences: pd.DataFrame) -> str:
        if len(self.ranking.ranked) > 1:
            return lead(self.ranking)
        if differences.empty:
            return "It is the only setting here."
        if (differences[differences.metric == "hypervolume"].p < 0.05).all():
            return "Its lead is more than chance."
        return "These repeats cannot tell its hypervolume from that of every other setting."

    def _typical(self, group: pd.DataFrame) -> xr.Dataset:
        one = self._found.isel(run=group.index[(len(group) - 1) // 2])
        return one.isel(point=slice(int(one.points)))

    def _front_table(self) -> pd.DataFrame:
        front = self._typical(self._groups[0])
        columns = {
            name: list(map(side.value_of, front.parameters.sel(parameter=name).values))
            for name, side in self._box.items()
        }
        estimates = {
            f"{name} {kind}": front[kind].sel(objective=name).values
            for name in front.objective.values
            for kind in ("mean", "sd")
        }
        return pd.DataFrame({**columns, **estimates, "simulations": front.simulations.values.astype(int)})

    def _fronts(self) -> Figure:
        groups = self._groups[:MAX_SHOWN]
        figure, axes = wrapped(len(groups), 3, 3.4, sharex=True, sharey=True)
        for one, group in zip(axes, groups, strict=True):
            front, style = self._typical(group), self._palette.dot(group.method.iloc[0])
            (x, y), (across, up) = front["mean"].values.T, 1.96 * front.sd.values.T
            one.errorbar(x, y, up, across, linestyle="", elinewidth=0.8, **style)
            first, second = map(plain, front.objective.values)
            one.set(title=plain(_label(group), 40), xlabel=first, ylabel=second)
        return figure

    def _controls(self) -> Figure:
        names = self._found.parameter.values[:MAX_PARAMETERS]
        figure, (axes,) = panels(1, len(names), 2.6)
        for one, name in zip(axes, names, strict=True):
            for group in self._groups[:MAX_SHOWN]:
                front, style = self._typical(group), self._palette.dot(group.method.iloc[0])
                one.plot(front["mean"].values[:, 0], front.parameters.sel(parameter=name), linestyle="", **style)
            one.set(xlabel=plain(self._found.objective.values[0]), ylabel=plain(name))
            if self._box[name].choices is not None:
                parameter_axis(one, "y", self._box[name])
        self._palette.legend(figure, list(dict.fromkeys(one.method.iloc[0] for one in self._groups[:MAX_SHOWN])), True)
        return figure

    def _dots(self) -> Figure:
        groups = self._groups[: 2 * MAX_SHOWN]
        figure, axes = wrapped(len(self._metrics), 3, 0.9 + 0.45 * len(groups), sharey=True)
        for one, name in zip(axes, self._metrics, strict=True):
            for row, group in enumerate(groups):
                heights = row + 0.5 * (group.index.to_numpy() * 0.618 % 1 - 0.5)
                one.scatter(
                    group[name], heights, s=9, color=self._palette.colour(group.method.iloc[0]), alpha=0.6, linewidths=0
                )
                one.plot([group[name].mean()], [row], "|", color="black", markersize=18, mew=2)
            one.set_xlabel(name)
            one.grid(False)
        axes[0].set_yticks(range(len(groups)), [plain(_label(group), 36) for group in groups])
        axes[0].set(ylim=(len(groups) - 0.5, -0.5), ylabel="setting")
        return figure


def _label(group: pd.DataFrame) -> str:
    return str(group.method.iloc[0] + (f" ({group.settings.iloc[0]})" if group.settings.iloc[0] else ""))
