"""What a runner does for a future. Each is a generator, whose messages go back as they come."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from ..contracts import Batch
from ..plan.runs import Evaluations, ProblemSpec, Proposals, Run
from .async_search import AsyncSearch
from .messages import Exhausted, Message, NeedsInheritance, SimulationTime, Started
from .quarantine import Quarantine
from .search import Search, batches_of
from .simulation import PIECE_SECONDS, Simulator

_Kept = TypeVar("_Kept")
_kept: dict[tuple[str, ...], Any] = {}
KEPT_OBJECTS = 4


@dataclass(frozen=True)
class Assignment:
    """The run to work on, and how far it has come."""

    session: str  # One for each `sweep run`, so that no runner keeps a module that has since been edited.
    problem: ProblemSpec
    run: Run
    stored: Evaluations | None = None
    inherited: Evaluations | None = None  # They may be large, so they are sent only where they are needed.
    follows_crash: bool = False

    @property
    def search_key(self) -> tuple[str, ...]:
        return self.session, self.problem.group, "search", self.run.id


@cache
def _limit_threads() -> None:
    """For a library that ignores the environment. The look-up is slow, so it is made once."""
    threadpool_limits(1)


def _reused(key: tuple[str, ...], make: Callable[[], _Kept]) -> _Kept:
    _kept[key] = _kept.pop(key, None) or make()
    while len(_kept) > KEPT_OBJECTS:
        del _kept[next(iter(_kept))]
    return _kept[key]


def _search(folder: Path, given: Assignment) -> Search | None:
    """The search that is already here, unless it has been told more than the driver has; or else a new one.

    It is None if a new one would need inherited simulations that were not sent.
    """
    key = given.search_key
    if key in _kept and _kept[key].told >= len(batches_of(given.stored)):
        del _kept[key]
    if key not in _kept and given.run.start and not given.inherited:
        return None
    return _reused(key, lambda: Search(given.problem, given.run, folder, given.inherited))


def _simulator(folder: Path, given: Assignment) -> Simulator:
    model = given.problem.model
    has_culprit = model.batched or (model.time_limit and not model.command)
    kind = Quarantine if given.follows_crash and has_culprit else Simulator
    return kind(given.problem, given.run, folder)


def advance(folder: Path, given: Assignment, seconds: float) -> Iterator[Message]:
    """Search and simulate for about so many seconds."""
    key, run = given.search_key, given.run
    for other in _kept.keys() - {key}:  # A long run's state may be a gigabyte.
        del _kept[other]
    if not (search := _search(folder, given)):
        yield NeedsInheritance()
        return
    del _kept[key]  # Until it stops at a checkpoint, in good order.
    simulator = _simulator(folder, given)
    _limit_threads()
    yield Started(search.version)

    began = sent = time.monotonic()
    count = len(given.stored or ())
    unsent: list[Evaluations] = []
    try:
        for piece in search.evaluations(simulator, given.stored):
            unsent.append(piece)
            count, now = count + len(piece), time.monotonic()
            # A slice outlasts the rebuilding of the method's state, which keeps that a small share of the time.
            if now - began >= max(seconds, 4 * search.rebuild_seconds):
                if count < run.budget:
                    _kept[key] = search
                return
            if now - sent >= PIECE_SECONDS:
                yield Evaluations.join(unsent) or piece
                unsent, sent = [], now
    finally:
        if rest := Evaluations.join(unsent):
            yield rest
        yield SimulationTime(simulator.seconds / max(1, simulator.count))
    if count < run.budget:
        yield Exhausted(search.stop_reason)


def ask(folder: Path, given: Assignment) -> Iterator[Message]:
    """Only ask the method for the run's next proposals."""
    if not (search := _search(folder, given)):
        yield NeedsInheritance()
        return
    _limit_threads()
    yield Started(search.version)
    yield search.propose(batches_of(given.stored)) or Exhausted(search.stop_reason)


def ask_while_busy(folder: Path, given: Assignment, busy: Batch, count: int) -> Iterator[Message]:
    """Ask the method for up to `count` proposals, while those in `busy` are being simulated."""
    key = *given.search_key, "async"
    if key not in _kept and given.run.start and not given.inherited:
        yield NeedsInheritance()
        return
    search = _reused(key, lambda: AsyncSearch(given.problem, given.run, folder, given.inherited))
    _limit_threads()
    yield Started(search.version)
    yield search.propose_more(batches_of(given.stored), busy, count) or Exhausted(search.stop_reason)


def evaluate(folder: Path, given: Assignment, proposals: Proposals) -> Iterator[Message]:
    """Only simulate some proposals."""
    key = given.session, given.problem.group, given.run.setting.model_key, str(given.follows_crash)
    simulator = _reused(key, lambda: _simulator(folder, given))
    _limit_threads()
    yield Started()
    before = simulator.seconds
    yield from simulator.evaluate(proposals)
    yield SimulationTime((simulator.seconds - before) / len(proposals))
