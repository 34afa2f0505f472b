"""Stored simulations, and whether a model still gives them."""

import contextlib
from collections.abc import Generator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..contracts import Floats
from ..data.target import Target
from ..plan.runs import Run, padded
from ..runner import trial
from ..runner.simulation import whole_trajectory
from ..runner.trial import Simulation
from ..simulators.output import OutputError
from ..simulators.user_models import ModelSpec
from .format.ledger import Ledger
from .simulations import Places

TOLERANCE = 1e-9  # Relative. Another processor may round otherwise.


@dataclass(frozen=True)
class Case:
    run: Run
    evaluation: int
    parameters: Mapping[str, float]
    seed: int
    trajectory: Floats
    discrepancy: float


def cases_at(ledger: Ledger, places: Places) -> list[Case]:
    manifest = ledger.manifest
    spec, box = ModelSpec(fixed=manifest.fixed), manifest.ranges
    stored = (places.read(ledger, name) for name in ("parameters", "seed", "trajectory", "discrepancy"))
    return [
        Case(manifest.runs[row], int(place), spec.arguments(box, values), int(seed), curve, score)
        for row, place, values, seed, curve, score in zip(places.rows, places.evaluations, *stored, strict=True)
    ]


def differences(
    model: ModelSpec,
    folder: Path,
    target: Target,
    cases: Sequence[Case],
    seconds: float | None = None,
    bench: trial.Bench | None = None,
) -> Generator[str | None, None, None]:
    """For each case, how the model now differs from the store, or None."""
    simulations = [Simulation(case.run.setting.model_options, case.parameters, case.seed) for case in cases]
    with contextlib.closing(trial.simulate(model, folder, simulations, seconds, bench)) as results:
        for case, tried in zip(cases, results, strict=True):
            stored, failure = case.trajectory, tried.error and tried.summary
            again = np.full_like(stored, np.nan)
            try:
                again = padded(whole_trajectory(tried.output, target)[None], len(stored))[0] if tried.output else again
            except OutputError as error:
                failure = str(error)
            close = np.isclose(again[: len(stored)], stored, rtol=TOLERANCE, atol=0, equal_nan=True)
            apart = np.asarray(~close.all(axis=1))
            # Format 1 kept no steps past the target's end.
            apart[len(target.values) :] &= np.isfinite(stored[len(target.values) :]).any()
            if not apart.any():
                yield None
            elif failure:
                yield f"fails ({failure})"
            elif np.isinf(case.discrepancy):
                yield "gives a trajectory, where it failed before"
            else:
                yield f"gives another trajectory, from step {apart.argmax()}"
