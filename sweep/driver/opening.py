"""Opening a store for a sweep. Nothing is made or changed until the plans are known to belong in it."""

import contextlib
import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from ..errors import SEED_DOES_NOT_REPEAT, InputError
from ..plan.planner import Plan
from ..store.format.files import writing_to
from ..store.format.ledger import LEDGER, Ledger, is_vacant, read_ledger
from ..store.format.lock import locked
from ..store.problems import Store
from ..store.writer import Writer, clear, open_writers
from .placing.reconcile import Placement, Reconciler
from .placing.redoing import Redoing
from .placing.same_model import Replays
from .referee import plan_races
from .request import Request, chosen_runs, has_work
from .trying.trials import seed_repeats


@contextlib.contextmanager
def opened(plans: Sequence[Plan], path: Path, request: Request) -> Iterator[tuple[list[Placement], list[Writer]]]:
    """Lock a store, and bring it in line with some plans."""

    def place(store: Store | None) -> list[Placement]:
        with contextlib.closing(Replays()) as replays:
            return confirmed(Reconciler(plans, path, store, replays, request.redo_failed), request)

    with holding(path, place) as (store, placed), written(placed, [one.ledger for one in placed], path) as writers:
        Redoing(placed, request.redo, request.problem, request.only).remove_runs(store, writers)
        yield placed, writers


def confirmed(reconciler: Reconciler, request: Request) -> list[Placement]:
    """Give the placements, once the model of each that has work to do is known to be the store's."""
    placements = reconciler.placements()
    if not placements:
        return []
    plan_races(placements)
    to_do = {i for i, run in chosen_runs(placements, request) if has_work(placements[i], run, request)}
    redoing = Redoing(placements, request.redo, request.problem, request.only)
    redoing.refuse_outdated(lambda one, run: has_work(one, run, Request()))
    for i in sorted(to_do | redoing.places):
        _check_seed(placements[i])
        reconciler.confirm_model(placements[i])
    return placements


@contextlib.contextmanager
def holding(
    path: Path, place: Callable[[Store | None], list[Placement]]
) -> Iterator[tuple[Store | None, list[Placement]]]:
    """Hold a store's lock, and give it with what `place` makes of it. A new store is made only if `place` works."""
    fresh = place(None) if is_vacant(path) else None
    if not fresh and read_ledger(path).files.packed:
        raise InputError(f"{path}: a packed store is read-only; unzip it into a folder to go on with it")
    with contextlib.ExitStack() as stack:
        with writing_to(path):
            os.makedirs(path / LEDGER, exist_ok=True)
            stack.enter_context(locked(path))
        store = None if is_vacant(path) else Store(path)
        yield store, fresh if fresh and not store else place(store)


@contextlib.contextmanager
def written(placements: Sequence[Placement], current: Sequence[Ledger], path: Path) -> Iterator[list[Writer]]:
    """Write the placements' ledgers and inheritances, and give their writers. Readers will see the `current` groups."""
    with writing_to(path):
        for one in placements:
            if one.starts_over:
                clear(one.ledger.files.folder)
    root = next((ledger for ledger in current if not ledger.files.group), None) or read_ledger(path)
    with open_writers([one.ledger for one in placements], root, current) as writers:
        for one, writer in zip(placements, writers, strict=True):
            if one.new_rows:
                writer.commit(one.new_rows)
                one.new_rows = []
        yield writers


def _check_seed(placement: Placement) -> None:
    """Find out, before the first simulation of a new or edited model, whether a seed gives the same output twice."""
    ledger = placement.ledger
    if ledger.manifest.seed_repeats is None:
        ledger.manifest = replace(ledger.manifest, seed_repeats=seed_repeats(placement.plan))
        if ledger.manifest.seed_repeats is False:
            placement.notes.append(f"warning: {SEED_DOES_NOT_REPEAT}")
