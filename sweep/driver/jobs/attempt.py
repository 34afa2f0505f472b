"""A run that is under way: the simulations that it has, and the batch that is being put together."""

import math
import time
from dataclasses import dataclass, field, replace

import numpy as np

from ...plan.runs import Evaluations, ProblemSpec, Proposals, Run
from ...plan.stopping import time_reason
from ...store.writer import Writer


@dataclass(slots=True)
class OpenBatch:
    """Proposals that are being simulated one to a future. `start` is the first one's place in the run."""

    proposals: Proposals
    start: int
    ended: dict[int, Evaluations] = field(default_factory=dict)

    def proposal(self, place: int) -> Proposals:
        return self.proposals[place - self.start : place - self.start + 1]

    @property
    def places(self) -> range:
        return range(self.start, self.start + len(self.proposals))

    def adopt(self, stored: dict[int, Evaluations]) -> None:
        for place in stored.keys() & self.places:
            one, asked = stored[place], self.proposal(place)
            if np.array_equal(one.unit_parameters, asked.points) and one.seed[0] == asked.seeds[0]:
                self.ended[place] = one

    def whole(self) -> Evaluations | None:
        if len(self.ended) < len(self.proposals):
            return None
        return Evaluations.join([self.ended[place] for place in self.places])


@dataclass(slots=True, eq=False)
class Attempt:
    problem: ProblemSpec
    writer: Writer
    run: Run
    redoes_failures: bool = False  # Whether its stored failures are yet to be handed out again.
    stored: Evaluations | None = None  # The store gets them only once one has worked.
    batch: OpenBatch | None = None
    redoing: set[int] = field(default_factory=set)  # The places of the failures that are being simulated again.
    exhausted: bool = False
    error: str | None = None
    seconds: float = 0.0
    worker: str | None = None  # Where its method's state is.
    is_over: bool = False
    is_async: bool = False
    in_flight: dict[int, Proposals] = field(default_factory=dict)  # Of an async run, by their negative numbers.
    wall_time: float | None = None  # After which it stops.
    deadline: float = math.inf  # On the monotonic clock, once it has begun.
    stopped: str = ""  # The sweep file's rule that ended it.

    @property
    def model_key(self) -> tuple[str, str]:
        """The same for the runs that call one model with the same options."""
        return self.problem.model.label, self.run.setting.model_key

    @property
    def any_worked(self) -> bool:
        return self.stored is not None and self.stored.any_worked

    @property
    def is_complete(self) -> bool:
        return not self.redoing and (self.exhausted or len(self.stored or ()) >= self.run.budget)

    @property
    def simulations_left(self) -> int:
        record = self.writer.ledger.record(self.run)
        new = (
            0 if record.exhausted and (self.is_over or not record.stopped) else max(0, self.run.budget - record.stored)
        )
        return new + (record.failed if self.redoes_failures else len(self.redoing))

    def load(self) -> Evaluations | None:
        if self.wall_time and self.deadline == math.inf:
            self.deadline = time.monotonic() + self.wall_time
        self.stored = self.stored or self.writer.stored(self.run)
        return self.stored

    def stop_if_late(self) -> bool:
        """End the run at its wall time, with all that has ended of its open batch. Return whether it did."""
        if time.monotonic() < self.deadline or self.is_complete or self.redoing or not self.wall_time:
            return False
        ended = self.batch.ended if self.batch else {}
        if (
            not (joined := Evaluations.join([self.stored, *(ended[place] for place in sorted(ended))]))
            or not joined.any_worked
        ):
            return False
        self.stored, self.exhausted, self.stopped = joined, True, time_reason(self.wall_time)
        return True

    def has_loose(self) -> bool:
        """Those of a batch that has just closed do not count, though they stay on disk until the next commit."""
        return bool(self.writer.loose.read(self.run.id, start=len(self.stored or ())))

    def begin_redoing(self) -> list[int]:
        """The places of the stored simulations that failed."""
        stored, self.redoes_failures = self.load(), False
        self.redoing = set(np.flatnonzero(np.isinf(stored.discrepancy)).tolist()) if stored else set()
        record = self.writer.ledger.record(self.run)
        self.exhausted = record.exhausted and not record.stopped
        return sorted(self.redoing)

    def open_batch(self, proposals: Proposals, most: int | None) -> list[int]:
        """The places that have to be simulated. Unless some are stored already, the batch is cut to `most`."""
        earlier = self.writer.loose.read(self.run.id)
        batch = self.batch = OpenBatch(proposals if earlier else proposals[:most], len(self.stored or ()))
        batch.adopt(earlier)
        return [place for place in batch.places if place not in batch.ended]

    def proposal(self, place: int) -> Proposals:
        if place in self.in_flight:
            return self.in_flight[place]
        if self.batch:
            return self.batch.proposal(place)
        assert self.stored is not None
        failed = self.stored[place : place + 1]
        return Proposals(int(failed.iteration[0]), failed.unit_parameters, failed.seed, 0.0)

    def take(self, place: int | None, new: Evaluations | None) -> bool:
        """Take in a slice of the run, or the simulation at a place. Return whether `stored` has changed."""
        if new and place is not None and place in self.redoing and self.stored:
            self.redoing.remove(place)
            again = replace(new, seconds=self.stored.seconds[place] + new.seconds)
            self.stored = Evaluations.join([self.stored[:place], again, self.stored[place + 1 :]])
            return True
        if self.batch:
            if new and place is not None:
                self.batch.ended[place] = new
            if new := self.batch.whole():
                self.batch = None
        self.stored = Evaluations.join([self.stored, new])
        return bool(new)
