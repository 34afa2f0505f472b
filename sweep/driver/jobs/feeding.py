"""Runs with ``parallel = "async"``: a free worker gets a new proposal at once, and results are stored as they end.

The method is asked in a runner beside the driver. On a worker, an ask would wait for a simulation to end, or else
rebuild the method's state on whichever worker was free. Runs go in order, and each takes all the workers that it can.
"""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from ...contracts import Batch
from ...plan.runs import Evaluations, Proposals
from .attempt import Attempt
from .retries import Job

# Each result is stored by itself at once. They join the run's arrays when they have grown by this share.
GROWTH = 0.05


@dataclass
class Feed:
    """What the driver keeps of one async run."""

    ask: Job
    iteration: int = 0  # Of the results that end before the next ask.
    kept: int = 0  # The results that are in the run's arrays.
    is_dry: bool = False  # Whether the method had nothing to propose, and no result has come since.
    has_begun: bool = False


class Feeder:
    """Decides which async run is asked next, and takes in its proposals and results."""

    def __init__(self) -> None:
        self._feeds: dict[Attempt, Feed] = {}
        self._numbers = itertools.count(-1, -1)  # Negative, so that none is taken for a place in a run.

    def add(self, attempt: Attempt) -> None:
        """Queue a run."""
        self._feeds[attempt] = Feed(Job(attempt, send_inheritance=True))

    def remove(self, attempt: Attempt) -> None:
        """Forget a run that is over."""
        self._feeds.pop(attempt, None)

    @property
    def attempts(self) -> list[Attempt]:
        """The runs that are not over."""
        return list(self._feeds)

    @property
    def simulations_left(self) -> int:
        """How many workers the runs could use."""
        return sum(one.run.budget - len(one.stored or ()) for one in self._feeds)

    def next_ask(self, free: int) -> tuple[Job, Batch, int] | None:
        """Give the first run that has budget left to hand out, with its pairs in flight and how many to ask for."""
        for attempt, feed in self._feeds.items() if free > 0 else ():
            if not feed.has_begun:
                self._begin(attempt, feed)
            room = attempt.run.budget - len(attempt.stored or ()) - len(attempt.in_flight)
            if (room > 0 and not feed.is_dry) or not attempt.in_flight:
                feed.iteration = int(attempt.stored.iteration[-1]) + 1 if attempt.stored else 0
                flying = attempt.in_flight.values()
                points = np.array([one.points[0] for one in flying]).reshape(-1, len(attempt.problem.box))
                busy = Batch(points, np.array([one.seeds[0] for one in flying], dtype=np.int64))
                return feed.ask, busy, max(1, min(free, room))
        return None

    def hand_out(self, attempt: Attempt, proposals: Proposals | None, was_busy: bool) -> list[Job]:
        """Give a job for each proposal. A method that has none has run dry only if nothing was in flight."""
        if not proposals:
            self._feeds[attempt].is_dry = True
            attempt.exhausted = not was_busy
            return []
        room = attempt.run.budget - len(attempt.stored or ()) - len(attempt.in_flight)
        new = {next(self._numbers): proposals[i : i + 1] for i in range(min(room, len(proposals)))}
        attempt.in_flight |= new
        return [Job(attempt, number) for number in new]

    def land(self, attempt: Attempt, number: int, result: Evaluations) -> tuple[int, Evaluations, bool]:
        """Append a result to its run. Return its place, the result as stored, and whether the arrays are due."""
        feed, place = self._feeds[attempt], len(attempt.stored or ())
        del attempt.in_flight[number]
        result = replace(result, iteration=np.array([feed.iteration]))
        attempt.stored, feed.is_dry = Evaluations.join([attempt.stored, result]), False
        if is_due := attempt.any_worked and place >= (1 + GROWTH) * feed.kept:
            feed.kept = place + 1
        return place, result, is_due

    @staticmethod
    def _begin(attempt: Attempt, feed: Feed) -> None:
        """Take up what is stored, with the results that had not yet joined the arrays."""
        stored, feed.has_begun = attempt.load(), True
        loose = attempt.writer.loose.read(attempt.run.id, start=len(stored or ()))
        known = set(zip(map(bytes, stored.unit_parameters), stored.seed, strict=True)) if stored else set()
        iteration, before = int(stored.iteration[-1]) if stored else -1, None
        for _, one in sorted(loose.items()):
            if (pair := (bytes(one.unit_parameters[0]), one.seed[0])) not in known and len(
                stored or ()
            ) < attempt.run.budget:
                known.add(pair)
                iteration, before = iteration + (one.iteration[0] != before), one.iteration[0]
                stored = Evaluations.join([stored, replace(one, iteration=np.array([iteration]))])
        attempt.stored = stored
