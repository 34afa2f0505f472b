"""Running stored (parameters, seed) pairs again, to see that they give the stored trajectories."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from ... import plugins
from ...errors import InputError
from ...inference.questions import Subject, not_at_hand
from ...runner import trial
from ...simulators.user_models import ModelSpec
from ...store.format.ledger import Ledger
from ...store.replay_cases import Case, cases_at, differences
from ...store.simulations import Places, chosen_rows, closest

PART_BYTES = 64 * 2**20


def replay(subject: Subject, count: int | None, ids: Sequence[str]) -> Iterator[tuple[Case, str | None]]:
    """The closest half of `count` simulations and a random half; with no count, all."""
    ledger, plan = subject.ledger, subject.plan
    if count is not None and count < 1:
        raise InputError(f"--count: should be 1 or more (got {count})")
    places = _sample(ledger, chosen_rows(ledger, ids=ids), count)
    model, folder = subject.model, plan.file.folder if plan else Path.cwd()
    if plan:
        trial.check_program(plan)
    elif ledger.manifest.model in plugins.installed("model"):  # Replaying needs no constraint.
        model = ModelSpec(name=ledger.manifest.model, fixed=ledger.manifest.fixed)
    if model is None:
        raise not_at_hand(ledger.manifest, ledger.files.shown)
    step = max(1, PART_BYTES // (8 * ledger.manifest.target.values.size))
    for start in range(0, len(places.rows), step):
        cases = cases_at(ledger, places[start : start + step])
        yield from zip(cases, differences(model, folder, ledger.manifest.posed_target, cases), strict=True)


def _sample(ledger: Ledger, rows: list[int], count: int | None) -> Places:
    edges = np.cumsum([0, *(ledger.visible(ledger.manifest.runs[row]) for row in rows)])
    if count is None or count >= edges[-1]:
        numbers = np.arange(edges[-1])
    else:
        best = closest(ledger, rows, (count + 1) // 2)
        numbers = edges[np.searchsorted(rows, best.rows)] + best.evaluations
        others = np.random.default_rng(0).choice(edges[-1], count, replace=False)
        numbers = np.sort(np.append(numbers, others[~np.isin(others, numbers)])[:count])
    owners = np.searchsorted(edges, numbers, side="right") - 1
    return Places(np.array(rows)[owners], numbers - edges[owners])
