"""Thresholds, and the resolution of `distinct`, for a sweep file that gives none."""

import contextlib
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..contracts import Floats
from ..errors import InputError
from ..sweepfile.schema import Goal
from .format.chunks import Damaged
from .format.ledger import Ledger
from .simulations import closest, read_array

SHARES = (0.02, 0.1, 0.25)
SAMPLED_RUNS, CLOSEST = 200, 20


def _sample(ledger: Ledger) -> list[int]:
    """Ids are hashes, so the first few are a random sample that changes little as the store grows."""
    runs = ledger.manifest.runs
    whole = replace(
        ledger, kept=None, only_run=None, budget=None
    )  # So that every view of a group has the same thresholds.
    rows = [row for row in whole.shown_rows() if whole.visible(runs[row])] or whole.inherited_rows()
    return sorted(rows, key=lambda row: runs[row].id)[:SAMPLED_RUNS]


def _just_above(value: float) -> float:
    """The next number of two significant digits."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return float(f"{(math.floor(value / unit + 1e-9) + 1) * unit:.2g}")


def thresholds_of(ledger: Ledger) -> list[float]:
    manifest, found = ledger.manifest, [np.empty(0)]
    if manifest.thresholds:
        return manifest.thresholds
    for row in _sample(ledger) if manifest.goal is Goal.MATCH else ():
        with contextlib.suppress(Damaged):
            found.append(read_array(replace(ledger, budget=None), row, "discrepancy"))
    values = np.concatenate(found)
    values = values[np.isfinite(values)]
    if not values.any():
        return [1.0]
    levels = np.quantile(values, SHARES, method="lower")
    return sorted({_just_above(level or values[values > 0].min() / 2) for level in levels.tolist()})


def thresholds_note(*ledgers: Ledger) -> str | None:
    """Say so if any of these problems has its thresholds chosen from its own results."""
    chosen = [
        one for one in ledgers if one.manifest.goal is Goal.MATCH and not one.manifest.thresholds and _sample(one)
    ]
    if not chosen:
        return None
    levels = "each problem's own" if chosen[1:] else ", ".join(f"{level:g}" for level in thresholds_of(chosen[0]))
    return (
        f"The sweep file gives no thresholds, so they are chosen from the results: {levels}, which about the closest "
        f"{', '.join(f'{share:.0%}' for share in SHARES)} of the simulations meet. Set your own in [metrics]."
    )


def resolution_of(ledger: Ledger) -> float | None:
    """None stands for a third of the strictest threshold, which is in the wrong units for a user's discrepancy."""
    manifest, target = ledger.manifest, ledger.manifest.target
    if manifest.resolution is None and target.is_own:
        with contextlib.suppress(Damaged):
            best = closest(ledger, _sample(ledger), CLOSEST).read(ledger, "trajectory")
            if len(best):
                errors = target.cells(best) - target.values[target.observed]
                return float(f"{np.median(np.sqrt((errors**2).mean(axis=1))) / 3:.2g}")
    return manifest.resolution


def positive(name: str, values: Sequence[float]) -> Floats:
    numbers = np.unique(np.asarray(values, dtype=float))
    if numbers.size == 0 or not (np.isfinite(numbers) & (numbers > 0)).all():
        raise InputError(f"{name}: should be one or more positive numbers (got {values})")
    return numbers


def resolution_for(given: float | None, stored: float | None, strictest: float) -> float:
    resolution = next(value for value in (given, stored, strictest / 3) if value is not None)
    if not 0 <= resolution < math.inf:
        raise InputError(f"resolution: should be zero or more (got {resolution})")
    return float(resolution)
