"""A run whose method is asked for proposals whenever workers are free, while other simulations are in flight."""

import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..base.streams import stream
from ..contracts import Batch, Results, checked
from ..plan.runs import Evaluations, ProblemSpec, Proposals, Run
from .search import MAX_FREE_PROPOSALS, MIN_FREE_BATCHES, Search
from .simulation import parameters_at

# A method is told nothing until this share of its first batch has ended, since many take their scales from the first
# results. Waiting for all of it would mean waiting for the slowest.
FIRST_SHARE = 0.8


class AsyncSearch(Search):
    """A search whose stored batches are the simulations that ended between two asks."""

    def __init__(self, problem: ProblemSpec, run: Run, folder: Path, inherited: Evaluations | None = None) -> None:
        super().__init__(problem, run, folder, inherited)
        self.version += ", async"
        self._first: Batch | None = None
        self._held: list[Results] | None = []  # None once the method is being told.
        self._ended: set[bytes] = set()

    def propose_more(self, batches: Sequence[Evaluations], busy: Batch, count: int) -> Proposals | None:
        """Give up to `count` pairs that are neither stored nor `busy`, or None if there are none for now."""
        began = time.monotonic()
        self._inherit()
        if self._first is None:
            self._first = self._to_simulate(self.method.ask(stream(self.run.id, 0)))
        for batch in batches[self.told :]:
            self._ended.update(self._keys(Batch(batch.unit_parameters, batch.seed)))
            self._count_in(batch)
            self._pass_on(self._learnt(batch))
        if self._has_ended():
            return None
        taken = self._ended | set(self._keys(busy))
        found = self._new(self._first, taken) if self._held is not None else None
        for tries in range(max(MIN_FREE_BATCHES, MAX_FREE_PROPOSALS // count)):
            if found:
                part = slice(count)
                return Proposals(
                    0, found.points[part], found.seeds[part], (time.monotonic() - began) / len(found.seeds[part])
                )
            if not (
                asked := self.method.ask_while_busy(stream(self.run.id, self._count, len(busy), tries), count, busy)
            ):
                break
            found = self._new(self._to_simulate(asked), taken)
        return None

    def _pass_on(self, results: Results) -> None:
        if self._held is None:
            self.method.tell(results)
            return
        self._held.append(results)
        if self._first is not None and self._count >= FIRST_SHARE * len(self._first):
            held, self._held = self._held, None
            self.method.tell(Results.join(held))

    def _to_simulate(self, asked: Batch | None) -> Batch:
        """Answer the proposals that need no simulation, and give the others."""
        dimensions = len(self.problem.box)
        batch = checked(asked or Batch(np.empty(0), np.empty(0, np.int64)), dimensions)
        if (free := ~self._screen.to_simulate(batch)).any():
            answered = Batch(batch.points[free], batch.seeds[free])
            self._pass_on(self._screen.completed(answered, np.zeros(len(answered), dtype=bool), None))
        return Batch(batch.points[~free], batch.seeds[~free])

    def _keys(self, batch: Batch) -> list[bytes]:
        seeds = batch.seeds * (not self.problem.model.deterministic)
        return [row.tobytes() for row in np.column_stack([parameters_at(self.problem.box, batch.points), seeds])]

    def _new(self, batch: Batch, taken: set[bytes]) -> Batch:
        is_new = np.array([key not in taken for key in self._keys(batch)], dtype=bool)
        return Batch(batch.points[is_new], batch.seeds[is_new])
