"""How long simulations take, and so whether each is worth a future of its own."""

import math
import statistics
from collections import defaultdict, deque

from ...futures.task import Outcome

SLOW_SECONDS = 0.1
DRIVER_SECONDS = 0.01  # For the driver to hand out one future and store its result (the benchmark `driver`).
WORTH_A_FUTURE = 0.02  # Seconds, when workers would otherwise idle.
USUAL_BATCH = 20
ENOUGH = 3  # A median of fewer would be that of first calls, which import and compile.
# Each worker has about this much work waiting, and no more, so that later workers find some left.
BACKLOG_SECONDS = 0.5
MAX_BACKLOG = 32

ModelKey = tuple[str, str]


class Pace:
    def __init__(self, parallel: str) -> None:
        # A method that cannot be asked while it is busy goes by batches, as without "async".
        self.parallel, self.largest_batch = "auto" if parallel == "async" else parallel, 1
        self._recent: dict[ModelKey | None, deque[float]] = defaultdict(lambda: deque(maxlen=15))
        self.task_seconds = BACKLOG_SECONDS

    def note(self, model: ModelKey, outcome: Outcome) -> None:
        self.largest_batch = max(self.largest_batch, len(outcome.proposals or ()))
        if outcome.new:
            self.task_seconds += 0.1 * (max(outcome.seconds, 1e-3) - self.task_seconds)
            for key in (None, model):
                self._recent[key].append(outcome.simulation_seconds)

    def seconds(self, model: ModelKey | None = None) -> float | None:
        """The usual time of one of a model's simulations, or of any model's, once that is known."""
        if len(self._recent[None]) < ENOUGH:
            return None
        return statistics.median_low(self._recent.get(model) or self._recent[None])

    @property
    def backlog(self) -> int:
        """How many tasks each worker may have in flight."""
        return min(MAX_BACKLOG, 1 + math.ceil(BACKLOG_SECONDS / self.task_seconds))

    @property
    def is_slow(self) -> bool:
        """Whether more workers than runs are known to help."""
        return self.parallel == "simulations" or (self.parallel == "auto" and (self.seconds() or 0) >= WORTH_A_FUTURE)

    @property
    def is_open(self) -> bool:
        """Whether the choice still waits for the first simulations."""
        return self.parallel == "auto" and self.seconds() is None

    def spreads(self, model: ModelKey, runs_left: int, workers: int) -> bool:
        if self.parallel != "auto":
            return self.parallel == "simulations"
        seconds = self.seconds(model)
        return seconds is None or is_worth_spreading(seconds, runs_left, workers)


def is_worth_spreading(seconds: float, runs: int, workers: int) -> bool:
    return seconds >= (WORTH_A_FUTURE if runs < workers else max(SLOW_SECONDS, workers * DRIVER_SECONDS))
