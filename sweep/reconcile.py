"""Joining a plan to a store: what it adds, and whether it belongs there at all."""

import contextlib
import os
import time
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from . import trial
from .contracts import Floats
from .errors import InputError, plural
from .inputs.target import align, read_observed
from .plan import Plan
from .replay import cases_at, differences
from .runs import Study
from .store.chunks import Damaged, chunk_length
from .store.ledger import Ledger, Manifest
from .store.places import Places
from .terminal import say, size

MAX_RUN_BYTES = 10**9  # A run is held in memory whole, by the driver and by its worker.

# When the model's files have changed: how many stored simulations to replay, as time allows.
REPLAYED_RUNS, REPLAYED_PER_RUN, MIN_REPLAYS, REPLAY_SECONDS = 20, 10, 2, 10.0


def holds_simulations(ledger: Ledger) -> bool:
    folder = ledger.files.path / "trajectory"
    on_disk = folder.is_dir() and any(name.startswith("c.") for name in os.listdir(folder))
    return on_disk or any(record.stored for record in ledger.records.values())


def reconcile(plan: Plan, ledger: Ledger | None) -> tuple[Study, Manifest]:
    """The study, and the store's manifest with the plan added."""
    observed = read_observed(plan.file) if plan.file.content.target.file is not None else None
    if ledger is not None and holds_simulations(ledger):
        _check_model(plan, ledger)
        outputs, target = _check_target(plan, ledger, observed)
        old = ledger.manifest
    else:
        outputs, target = trial.fit_to_model(plan, observed) if observed else trial.synthetic_target(plan)
        old = None
    manifest = _manifest(plan, outputs, target)
    if (run_bytes := 8 * target.size * manifest.evaluation_length) > MAX_RUN_BYTES:
        cause = f"one run's trajectories would take {size(run_bytes)}, above the limit of {size(MAX_RUN_BYTES)}"
        raise InputError(f"{plan.file.path}: grid.budget: {cause}")
    study = Study(plan.model, plan.box, outputs, target, plan.sources)
    return study, _merged(old, manifest) if old else manifest


def _refusal(plan: Plan, ledger: Ledger, what: str, how: str) -> InputError:
    return InputError(
        f"{plan.file.path}: {what}: the store {ledger.files.shown} was made for another {what}: {how}. "
        "It is untouched; choose another with --store, or change the sweep's name."
    )


def _box(plan: Plan) -> dict[str, dict[str, Any]]:
    return {name: asdict(side) for name, side in plan.box.items()}


def _check_model(plan: Plan, ledger: Ledger) -> None:
    old = ledger.manifest
    if old.model != plan.model.label:
        raise _refusal(plan, ledger, "model", f"{old.model}, not {plan.model.label}")
    if old.fixed != plan.model.fixed:
        fixed = ", ".join(f"{name} at {value}" for name, value in old.fixed.items())
        raise _refusal(plan, ledger, "model", f"it fixes {fixed or 'no parameter'}")
    if old.box != _box(plan):
        sides = ["{} from {low:g} to {high:g} ({scale})".format(name, **side) for name, side in old.box.items()]
        raise _refusal(plan, ledger, "model", f"it searches {', '.join(sides)}")
    # A swept option has a coordinate of its own, so its values are never mixed up.
    for key in (old.model_options.keys() | plan.model_options.keys()) - {*old.keys, *plan.keys}:
        if old.model_options.get(key) != plan.model_options.get(key):
            raise _refusal(plan, ledger, "model", f"its {key} is {old.model_options.get(key, 'the default')}")
    if old.model_files != plan.model_sources.hashes:
        _replay(plan, ledger)
    for name, stamp in plan.method_sources.hashes.items():
        if old.method_files.get(name, stamp) != stamp:
            say(f"Note: {name} has changed. The runs that its earlier version made stay in the store as they are.")


def _replay(plan: Plan, ledger: Ledger) -> None:
    """An edit may mend a crash or a comment, so judge the model by what it gives."""
    rows = [row for row, run in enumerate(ledger.manifest.runs) if ledger.record(run).stored]
    rng, cases = np.random.default_rng(0), []
    for row in rng.permutation(rows)[:REPLAYED_RUNS]:
        evaluations = rng.permutation(ledger.record(ledger.manifest.runs[row]).stored)[:REPLAYED_PER_RUN]
        with contextlib.suppress(Damaged):
            cases += cases_at(ledger, Places(np.full(len(evaluations), row), evaluations))

    count, deadline = 0, time.monotonic() + REPLAY_SECONDS
    with contextlib.closing(differences(plan.model, plan.file.path, ledger, cases, trial.patience(plan))) as found:
        for case, difference in zip(cases, found, strict=True):
            if difference:
                cause = f"the model's files have changed, and {case.parameters} with seed {case.seed} now {difference}"
                raise _refusal(plan, ledger, "model", cause)
            count += 1
            if count >= MIN_REPLAYS and time.monotonic() > deadline:
                break
    say(f"The model's files have changed, but it gives the same for {plural(count, 'stored simulation')}.")


def _synthetic(plan: Plan) -> dict[str, Any] | None:
    table = plan.file.content.target
    return None if table.file is not None else {**table.model_dump(exclude_none=True), "options": plan.model_options}


def _check_target(plan: Plan, ledger: Ledger, observed: dict[str, Floats] | None) -> tuple[tuple[str, ...], Floats]:
    old = ledger.manifest
    outputs, stored = tuple(old.outputs), old.target
    if observed:
        for length in [*filter(None, plan.lengths), len(stored)]:
            target = align(plan.file, observed, outputs, length)
    else:
        target = stored if _synthetic(plan) == old.synthetic_target else trial.synthetic_target(plan)[1]
    if not np.array_equal(target, stored, equal_nan=True):
        raise _refusal(plan, ledger, "target", "its values differ")
    for other in plan.lengths - {None, len(stored)}:
        raise InputError(
            f"{plan.file.path}: target: wrong length: it has {len(stored)} values, and the model gives {other}"
        )
    return outputs, stored


def _default_thresholds(target: Floats) -> list[float]:
    """10%, 20% and 30% of the target's root mean square."""
    scale = float(np.sqrt(np.nanmean(target**2))) or 1.0
    return [float(f"{share * scale:.2g}") for share in (0.1, 0.2, 0.3)]


def _manifest(plan: Plan, outputs: tuple[str, ...], target: Floats) -> Manifest:
    metrics, budget = plan.file.content.metrics, max(run.budget for run in plan.runs)
    return Manifest(
        name=plan.file.name,
        sweep_file=plan.file.text,
        model=plan.model.label,
        model_options=plan.model_options,
        model_files=dict(plan.model_sources.hashes),
        method_files=dict(plan.method_sources.hashes),
        box=_box(plan),
        fixed=dict(plan.model.fixed),
        outputs=list(outputs),
        target_values=[[None if np.isnan(value) else value for value in step] for step in target.tolist()],
        synthetic_target=_synthetic(plan),
        thresholds=sorted(set(metrics.thresholds or _default_thresholds(target))),
        resolution=metrics.resolution,
        keys=plan.keys,
        chunk_length=chunk_length(budget, target.size),
        evaluation_length=budget,
        runs=plan.runs,
        planned=list(range(len(plan.runs))),
    )


def _merged(old: Manifest, new: Manifest) -> Manifest:
    """Old runs keep their rows, whether or not the sweep file still asks for them."""
    runs = {run.id: run for run in (*old.runs, *new.runs)}
    row_of = {run_id: row for row, run_id in enumerate(runs)}
    return replace(
        new,
        method_files=old.method_files | new.method_files,
        keys=list(dict.fromkeys([*old.keys, *new.keys])),
        chunk_length=old.chunk_length,
        evaluation_length=max(old.evaluation_length, new.evaluation_length),
        runs=list(runs.values()),
        planned=[row_of[run.id] for run in new.runs],
    )
