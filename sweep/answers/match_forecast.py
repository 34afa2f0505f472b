"""The closest trajectories, run on past the end of the data with their own parameters and seeds."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from ..base.terminal import size
from ..driver.replay_cases import cases_at
from ..errors import InputError
from ..plan.planner import Plan
from ..plan.runs import padded
from ..store.ledger import Ledger
from ..store.simulations import chosen_rows, closest
from .choosing import MAX_BYTES, as_dataset, choose
from .forecast_scores import held_out_scores, quantiles_of
from .forecast_warnings import warnings_about
from .horizon import Horizon
from .longer_model import LongerModel

WITNESSES = 200  # Of a model of events: so many stored simulations show where it stops.
KIND = (
    "These are the closest trajectories, run on to {end}. Their spread is no probability statement, and is usually too "
    "narrow. The posterior forecast is one."
)


def forecast_matches(
    ledger: Ledger,
    horizon: Horizon,
    plan: Plan | None,
    changes: Mapping[str, Any],
    best: int,
    distinct: bool,
    methods: Sequence[str],
    workers: int | None,
) -> xr.Dataset:
    """Give the matches as `sweep.export` does, to the end of the horizon. Stored ones serve if they reach it."""
    store, start, end = ledger.files.shown, horizon.start, horizon.end
    places, _, attributes = choose(ledger, best, distinct, None, None, methods)
    if not len(places.rows):
        raise InputError(f"{store}: no trajectory is below the strictest threshold; leave out distinct")
    if (needed := 16 * len(places.rows) * horizon.axis.values.size) > MAX_BYTES:
        raise InputError(f"{store}: that forecast takes {size(needed)}, above the limit of {size(MAX_BYTES)}")
    cases = cases_at(ledger, places)
    model = LongerModel(ledger, horizon, plan, cases, changes, workers)
    futures = np.array([[case.trajectory for case in cases]])
    if horizon.events:
        witnesses = np.atleast_3d(closest(ledger, chosen_rows(ledger), WITNESSES).read(ledger, "trajectory"))
        # The few matches cannot show where the model stops, and without a length option it will stop there again.
        futures = futures[:, :, : start + horizon.reached(witnesses).max()]
        if horizon.is_cut_off(witnesses) and not model.has_length_option:
            raise model.too_short(witnesses)
    if not ((horizon.covered_by(futures[0]).all() or not model.is_at_hand) and model.may_use_stored()):
        futures = model.replay()
    covered = np.all([horizon.covered_by(future) for future in futures], axis=0)
    if covered.mean() < 0.5:
        raise model.too_short(min(futures, key=lambda future: horizon.covered_by(future).sum()))

    futures = np.array([padded(future, end)[:, :end] for future in futures])
    target = replace(horizon.axis.with_length(end), values=horizon.axis.values[:end])
    dataset = as_dataset(ledger, places, futures[-1], target)
    if changes:
        dataset["unchanged"] = dataset.trajectory.copy(data=futures[0].reshape(dataset.trajectory.shape))
    seen = target.as_observed(futures[0])
    if scores := held_out_scores(horizon, quantiles_of(seen[:, start:]), seen):
        dataset["held_out"] = dataset.target.copy(data=horizon.held_out.reshape(dataset.target.shape))
        dataset.update(scores if "output" in dataset.dims else scores.squeeze("output"))
    return dataset.assign_attrs(
        attributes,
        kind=KIND.format(end=horizon.moment(end - 1)),
        forecast_from=dataset.time.values[start],
        changes=str(model.what_if),
        warnings="\n".join(warnings_about(model, futures, covered)),
    )
