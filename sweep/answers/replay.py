"""Running stored (parameters, seed) pairs again, to see that they give the stored trajectories."""

import contextlib
import shlex
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from .. import plugins
from ..driver.replay_cases import Case, cases_at, differences
from ..errors import InputError
from ..plan.planner import make_plans
from ..runner import trial
from ..simulators.user_models import ModelSpec
from ..store.ledger import Ledger
from ..store.simulations import Places, chosen_rows, closest
from ..sweepfile.decoding import read_toml

PART_BYTES = 64 * 2**20


def replay(
    ledger: Ledger, file: Path | None, count: int | None, ids: Sequence[str]
) -> Iterator[tuple[Case, str | None]]:
    """The closest half of `count` simulations and a random half; with no count, all."""
    if count is not None and count < 1:
        raise InputError(f"--count: should be 1 or more (got {count})")
    places = _sample(ledger, chosen_rows(ledger, ids=ids), count)
    model, folder = find_model(ledger, file)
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


def find_model(ledger: Ledger, file: Path | None) -> tuple[ModelSpec, Path]:
    """The model and its folder. Never code that only the store names, since a store may come from anyone."""
    manifest, store = ledger.manifest, ledger.files.shown
    if file is None and manifest.model in plugins.installed("model"):
        return ModelSpec(name=manifest.model, fixed=manifest.fixed), Path.cwd()
    if file is None:
        raise InputError(
            f"{store}: its model, {manifest.model}, is not an installed one. "
            f"Name the sweep file that leads to it: --file {shlex.quote(_likely_file(ledger))}"
        )
    plan = max(
        make_plans(file), key=lambda one: (one.model.label == manifest.model, one.file.problem == manifest.problem)
    )
    if plan.model.label != manifest.model:
        raise InputError(f"{file}: model: is {plan.model.label}, and {store} was made with {manifest.model}")
    trial.check_program(plan)
    return replace(plan.model, fixed=manifest.fixed), plan.file.folder


def _likely_file(ledger: Ledger) -> str:
    for path in sorted(Path(ledger.files.shown).parent.glob("*.toml")):
        with contextlib.suppress(InputError):
            if read_toml(path)[1] == ledger.manifest.sweep_file:
                return str(path)
    return "FILE"
