"""What `sweep.calibrate` hands over: a tree with ArviZ's groups, its table, and a page."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ...contracts import Floats, Range
from ...data.target import Target
from ...errors import SweepError, plural
from ...fits.box_checks import pressed_edges
from ...inference.bands import conditioned_band
from ...inference.draws import CHAINS, Draws, thinned
from ...inference.intervals import ABOUT_CHOICES, interval_table, noise_table
from ...inference.past import Past, PastQuestion, hidden_in
from ...inference.questions import Subject
from ...inference.searches import is_fit, is_ranked
from ...store.dataset import free_name
from ..document import Document, brief
from ..figures.calibration_plots import design_drawings, predictive_drawing
from ..figures.hidden_plots import hidden_drawings
from ..figures.posterior_plots import posterior_drawings
from ..spreadsheet import write_netcdf
from .fit_words import about_band, edge_warnings, openness_warnings

GOOD_RHAT, ENOUGH_SAMPLES = 1.01, 400
LEAST_COVERED = 0.7
SLASH = "\u2215"  # It looks like the one that a name in NetCDF may not have.


class Calibration(Document):
    """A posterior. `data` is a tree with ArviZ's groups, and the other members are those of a report."""

    def __init__(self, subject: Subject, draws: Draws, of_past: PastQuestion | None) -> None:
        self.subject, manifest = subject, subject.ledger.manifest
        box, target = manifest.ranges, manifest.posed_target
        self.data = arviz_tree(box, target, draws.groups, draws.predicted)
        tables = {"posterior": interval_table(box, draws.parameters, with_convergence=draws.has_chains)}
        if draws.noise_sizes:
            tables["noise"] = noise_table(draws.noise_sizes)
        sentences, notes = (
            [draws.description, _about_noise(draws)],
            [*subject.notes, *draws.warnings],
        )
        if len(subject.ledger.planned) > 1 and not is_fit(subject.ledger) and is_ranked(subject.ledger):
            sentences.append("It rests on all the runs' simulations together, and is no one method's posterior.")
        if draws.has_chains:
            notes += convergence_warnings(tables["posterior"])
        notes += edge_warnings(box, pressed_edges(box, draws.flat_parameters), "The posterior presses")
        notes += openness_warnings(draws)
        drawings, past = list(posterior_drawings(box, draws.flat_parameters)), None
        try:
            past = Past(subject, of_past) if of_past else None
        except SweepError as error:
            if any(hidden_in(target)):
                cause = str(error).removeprefix(f"{subject.ledger.files.shown}: ").rstrip(".")
                notes.append(f"The outputs that have no data have no posterior: {cause}.")
        if past and (past.series or past.numbers):
            self.data["hidden"] = xr.DataTree(hidden_group(past))
            tables, notes = tables | past.tables, notes + past.warnings
        if draws.band is not None and (band := conditioned_band(draws, past)) is not None:
            covered, count = draws.held_by_band.mean(), plural(len(target.readings), "observation")
            sentences.append(f"The 90% predictive band holds {covered:.0%} of the {count}.")
            if covered < LEAST_COVERED and not any(doubt.kind == "misfit" for doubt in draws.doubts):
                notes.append(
                    "The band misses many observations: the model does not fit, or the stated error is too small."
                )
            drawings.insert(0, predictive_drawing(target, band, about_band(draws.band, band)))
        if len(draws.groups) > 1:
            drawings = [one for one in drawings if one.name == "predictive"] + list(design_drawings(subject, draws))
        drawings += hidden_drawings(past)
        if any(side.choices for side in box.values()):
            sentences.append(ABOUT_CHOICES)
        super().__init__(brief(manifest, "calibration"), " ".join(filter(None, sentences)), notes, tables, drawings)

    def save_posterior(self, path: str | os.PathLike[str]) -> None:
        """Write the tree as NetCDF, which `arviz.from_netcdf` opens."""
        write_netcdf(Path(path), self.data)


def _about_noise(draws: Draws) -> str:
    if not draws.has_chains:
        return ""
    if draws.adds_noise:
        return "It allows for the observation noise of [calibrate], and for any randomness of the model."
    if draws.is_deterministic:
        return "The model has no randomness, and no observation noise is set."
    return "The model's own randomness is the only noise."


def arviz_tree(
    box: Mapping[str, Range], target: Target, groups: Mapping[str, Floats], predicted: Floats | None
) -> xr.DataTree:
    """Label groups of draws (chains, draws, dimensions), and the predictions (chains, thinned draws, observations).

    ArviZ needs numbers, so a choice is given as its index, and its variable's attribute `choices` lists them as JSON.
    """
    chains, draws, _ = groups["posterior"].shape
    notes = {name: {"choices": json.dumps(side.choices)} if side.choices else {} for name, side in box.items()}
    datasets = {
        group: xr.Dataset(
            {name.replace("/", SLASH): (("chain", "draw"), values[..., i], notes[name]) for i, name in enumerate(box)},
            {"chain": range(chains), "draw": range(draws)},
        )
        for group, values in groups.items()
    }
    own = target.readings
    columns = {"time": target.time_axis[own.steps], "output": np.array(target.outputs)[own.outputs], **own.details}
    labels = {name: ("observation", column) for name, column in columns.items()}
    if predicted is not None:
        cells = target.observed.cumsum().reshape(target.observed.shape)[own.steps, own.outputs] - 1
        coordinates = {**labels, "chain": range(chains), "draw": thinned(draws)}
        datasets["posterior_predictive"] = xr.Dataset(
            {"y": (("chain", "draw", "observation"), predicted[..., cells])}, coordinates
        )
    datasets["observed_data"] = xr.Dataset({"y": ("observation", own.values)}, labels)
    return xr.DataTree.from_dict(datasets)


def hidden_group(past: Past) -> xr.Dataset:
    """Label the outputs that have no data. Each draw belongs to the posterior's draw of the same number."""
    axis, dimensions = past.axis, ("chain", "draw", "time")
    coordinates: dict[str, Any] = {"chain": range(CHAINS), "draw": past.draws}
    if past.series:
        coordinates |= {"time": axis.time_axis} | ({} if axis.dates is None else {"date": ("time", axis.date_axis)})
    variables = {
        free_name(name, coordinates).replace("/", SLASH): (dimensions[: values.ndim], values)
        for name, values in (past.numbers | past.series).items()
    }
    return xr.Dataset(variables, coordinates)


def convergence_warnings(summary: pd.DataFrame) -> list[str]:
    """Warn if a table of intervals shows that the sampler has not done its work."""
    if summary.r_hat.max() <= GOOD_RHAT and summary.ess.min() >= ENOUGH_SAMPLES:
        return []
    return [
        f"The chains have not converged: R-hat is up to {summary.r_hat.max():.3f} (it should be at most {GOOD_RHAT}), "
        f"and the effective sample size is down to {summary.ess.min():,} (at least {ENOUGH_SAMPLES}). Take more draws."
    ]
