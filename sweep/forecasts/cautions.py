"""What a user must know of the simulations behind a forecast."""

import contextlib
from pathlib import Path

import numpy as np

from ..contracts import Floats
from ..errors import plural
from ..inference.questions import Subject
from ..simulators.sources import file_hash
from .longer_model import SOLVER_TOLERANCE, LongerModel


def warnings_about(model: LongerModel, futures: Floats, covered: np.ndarray) -> list[str]:
    """Give whole sentences on futures (future, n, time, output). `covered` says which simulations reach the end."""
    found, horizon = [], model.horizon
    if model.is_edited and model.is_at_hand:
        found.append(
            "The model's files have changed since the store was made. It gives the same past for the "
            f"{plural(len(model.checked_cases), 'stored simulation')} tried, and is forecast as it is now."
        )
    if model.length_moves_the_past:
        found.append(
            f"Running the model for longer changes its earlier steps, by less than {SOLVER_TOLERANCE:.0%}. That is "
            "usual for an adaptive solver."
        )
    if not model.has_length_option and horizon.may_be_cut_off(futures[0]):
        found.append(
            f"The trajectories stop changing before {horizon.moment(horizon.end - 1)}, and are too few to show why. If "
            "the model stops at a set time, name the option that sets it as length in [forecast]."
        )
    if not covered.all():
        cause = "If the model stops when nothing more can happen, set events = true in [model]."
        if model.failure:
            cause = f"The first failure was: {model.failure.splitlines()[0]}"
        found.append(
            f"{(~covered).sum():,} of {len(covered):,} simulations fail or end before the forecast does, so it leans "
            f"towards those that go on. {cause}"
        )
    if len(futures) > 1 and np.array_equal(futures[0, :, : horizon.end], futures[1, :, : horizon.end], equal_nan=True):
        found.append(f"The what-if, {model.what_if}, changes nothing up to {horizon.moment(horizon.end - 1)}.")
    return found


def warnings_about_files(subject: Subject) -> list[str]:
    """Give whole sentences on how the user's files differ from the store's. They hold for a stored forecast too."""
    ledger, found = subject.ledger, list(subject.notes)
    paths = {Path(ledger.files.shown).parent / name: stamp for name, stamp in ledger.manifest.model_files.items()}
    with contextlib.suppress(OSError):
        if not subject.model and any(path.is_file() and file_hash(path) != stamp for path, stamp in paths.items()):
            found.append(
                "The model's files have changed since the store was made, and this is the forecast of the model as it "
                "was. Name the sweep file with --file to test it as it is now."
            )
    return found
