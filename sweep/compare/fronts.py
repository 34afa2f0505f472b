"""`sweep.fronts`: each run's front of two objectives, and the metrics that suit one."""

from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from .. import plugins
from ..contracts import Floats, Model
from ..errors import InputError
from ..plan.runs import Run
from ..simulators.user_models import ModelSpec, make_model
from ..store.dataset import free_name, further_labels
from ..store.format import layout
from ..store.format.ledger import Ledger
from ..store.format.manifest import Manifest
from ..store.problems import Names, StoreLike
from ..store.reader import read_group
from ..store.simulations import read_row
from ..store.thresholds import positive
from ..sweepfile.schema import Goal
from .measuring import with_problem

# How many times an estimate's distance from the true front counts, where it claims more than can be attained.
PENALTIES = {"estimate_distance": 1, "penalised_5": 5, "penalised_10": 10}
DISTANCES = ("distance", *PENALTIES)
METRICS = ("hypervolume", "points", *DISTANCES)
MAX_POINTS = 1000  # Evaluated by one run. Kriging's cost is their cube.
MARGIN = 0.1


def fronts(store: StoreLike, budgets: Sequence[float] | None = None, *, problem: Names = None) -> xr.Dataset:
    """Estimate each run's front: the points that no other beats in both objectives.

    Parameters
    ----------
    store
        A store with two objectives, or what `sweep.open` gave.
    budgets
        The numbers of simulations after which to take each front. By default, the sweep file's.
    problem
        The problem's name, if the store has several.

    Returns
    -------
    xarray.Dataset
        Over (run, budget, point): each point's ``mean`` and ``sd`` in both objectives, its ``parameters`` and its
        number of ``simulations``. Over (run, budget): ``hypervolume``, ``points``, and if the model knows its true
        front, ``distance``, ``estimate_distance``, ``penalised_5`` and ``penalised_10``.

    Examples
    --------
    >>> sweep.fronts("front.zarr").hypervolume.dims
    ('run', 'budget')
    """
    return fronts_of(read_group(store, problem), budgets)


def fronts_of(ledger: Ledger, budgets: Sequence[float] | None = None, only_planned: bool = False) -> xr.Dataset:
    manifest = ledger.manifest
    if manifest.goal is not Goal.FRONT:
        raise InputError(f"{ledger.files.shown}: it has no objectives; name two with minimise in [target]")
    rows = ledger.shown_rows(only_planned)
    own = sorted({budget for row in rows for budget in manifest.runs[row].budgets}) or [1]
    levels = own if budgets is None else sorted(set(positive("budgets", budgets).clip(max=1e9).astype(int).tolist()))
    with threadpool_limits(1):
        found = {
            (i, levels.index(budget)): front
            for i, row in enumerate(rows)
            for budget, front in _fronts_of_run(ledger, row, manifest.runs[row].budgets if budgets is None else levels)
        }
    shape, longest = (len(rows), len(levels)), max((len(one["mean"]) for one in found.values()), default=0)
    tails = {
        "mean": {"objective": 2},
        "sd": {"objective": 2},
        "parameters": {"parameter": len(manifest.box)},
        "simulations": {},
    }
    arrays = {name: np.full((*shape, longest, *tail.values()), np.nan) for name, tail in tails.items()}
    metrics = {name: np.full(shape, np.nan) for name in METRICS}
    reference = _reference(ledger, [one["mean"] for one in found.values()])
    for place, front in found.items():
        for name, values in arrays.items():
            values[place][: len(front[name])] = front[name]
        scores = front | {"hypervolume": hypervolume(front["mean"], reference), "points": len(front["mean"])}
        for name, values in metrics.items():
            values[place] = scores.get(name, np.nan)
    metrics = {name: values for name, values in metrics.items() if name not in DISTANCES or np.isfinite(values).any()}
    taken, labels = {*tails, *metrics, "distance", "point", "objective"}, layout.coordinates(manifest, rows)
    coordinates = {f"grid_{k}" if k in taken else k: v for k, v in labels.items() if k not in ("budget", "budgets")}
    coordinates |= further_labels(ledger, rows, labels)
    dataset = xr.Dataset(
        {name: (("run", "budget", "point", *tails[name]), values) for name, values in arrays.items()}
        | {name: (("run", "budget"), values) for name, values in metrics.items()},
        {**coordinates, "budget": levels, "objective": [manifest.outputs[i] for i in manifest.target.objectives or ()]},
        {"hypervolume_reference": reference.tolist()},
    )
    return with_problem(dataset, ledger.problem, free_name("problem", manifest.keys))


def hypervolume(values: Floats, reference: Floats) -> float:
    import moocore

    return float(moocore.hypervolume(values, ref=reference)) if len(values) else 0.0


def _reference(ledger: Ledger, means: list[Floats]) -> Floats:
    """The sweep file's, or a little beyond the worst point of any front."""
    if ledger.manifest.hypervolume_reference:
        return np.array(ledger.manifest.hypervolume_reference)
    pooled = np.concatenate([np.empty((0, 2)), *means])
    if not len(pooled):
        return np.ones(2)
    return np.asarray(pooled.max(axis=0) + MARGIN * np.where(np.ptp(pooled, axis=0) > 0, np.ptp(pooled, axis=0), 1))


def _fronts_of_run(ledger: Ledger, row: int, budgets: Sequence[int]) -> Iterator[tuple[int, dict[str, Any]]]:
    manifest, run = ledger.manifest, ledger.manifest.runs[row]
    record, options = ledger.record(run), _method_options(manifest, run)
    stored = read_row(ledger, row)
    for budget in (one for one in budgets if one <= ledger.visible(run) or record.exhausted):
        worked = np.flatnonzero(np.isfinite(stored.discrepancy[:budget]))
        if not len(worked):
            continue
        points, values = stored.unit_parameters[worked], stored.trajectory[worked, -1][:, manifest.target.objectives]
        for column, side in enumerate(manifest.ranges.values()):
            if side.integer:  # Points that round to the same whole numbers are replicates of each other.
                points[:, column] = side.to_unit(stored.parameters[worked, column])
        if len(np.unique(points, axis=0)) > MAX_POINTS:
            raise InputError(
                f"{ledger.files.shown}: {run.describe()} has more than the limit of {MAX_POINTS:,} points for a front"
            )
        front = plugins.analysis("front")(points, values, options)
        members = front.members
        parameters = stored.parameters[worked][front.first[members]]
        found = {"mean": front.means[members], "sd": front.spreads[members], "simulations": front.counts[members]}
        yield budget, found | {"parameters": parameters} | _distances(ledger, run, parameters, front.quantiles[members])


def _method_options(manifest: Manifest, run: Run) -> dict[str, Any]:
    """Give the values that a run's method had. A run keeps them mixed with its model's, whose names may be the same."""
    setting = run.setting
    own = manifest.traits(setting.method).options
    if setting.method not in manifest.declared and setting.method not in plugins.installed("method"):
        own = [key for key in setting.values if key in setting.method_options or key not in setting.model_options]
    return {key: value for key, value in setting.values.items() if key in own}


@cache
def _defines(model: str, member: str) -> bool:
    """Only an installed model: a store from someone else must not be able to run code here."""
    known = plugins.installed("model")
    return model in known and getattr(known[model].load(), member) is not getattr(Model, member)


def _distances(ledger: Ledger, run: Run, parameters: Floats, estimates: Floats) -> dict[str, float]:
    """Give the mean distances from the true front that the model can work out, for a front's points and estimates."""
    manifest, found = ledger.manifest, dict[str, float]()
    knows_points, knows_values = (_defines(manifest.model, one) for one in ("distance_to_front", "gap_to_front"))
    if not (len(parameters) and (knows_points or knows_values)):
        return found
    spec = ModelSpec(name=manifest.model, fixed=manifest.fixed)
    model = make_model(spec, Path(), list(manifest.box), run.setting.model_options)
    if knows_points:
        arguments = (spec.arguments(manifest.ranges, point) for point in parameters)
        found["distance"] = float(np.mean([model.distance_to_front(one) for one in arguments]))
    if knows_values:
        names = [manifest.outputs[i] for i in manifest.target.objectives or ()]
        gaps = np.array([model.gap_to_front(dict(zip(names, one, strict=True))) for one in estimates])
        found |= {name: float(np.where(gaps < 0, -factor * gaps, gaps).mean()) for name, factor in PENALTIES.items()}
    return found


def scores_of(found: xr.Dataset) -> xr.Dataset:
    return found[[name for name in METRICS if name in found]]
