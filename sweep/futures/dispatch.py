"""The driver's loop: hand out runs, store what comes back, and decide what to try again."""

import math
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from ..clusters import Cluster
from ..progress import Progress
from ..runs import Evaluations, Run, Study
from ..store.writer import Update, Writer
from .pool import Pool, WorkerLost
from .task import Outcome, Task

# A run fails after this many deaths in a row with nothing new stored. A worker's death is seldom the run's doing.
MAX_CRASHES = 3
MAX_WORKER_DEATHS = 6

# Each worker has about this much work waiting, and no more, so that later workers find some left.
BACKLOG_SECONDS = 0.5
MAX_BACKLOG = 32
MAX_IN_FLIGHT_BYTES = 256 * 2**20


@dataclass(slots=True)
class _Attempt:
    run: Run
    stored: Evaluations | None = None
    seconds: float = 0.0
    crashes: int = 0
    worker_deaths: int = 0
    send_files: bool = False


class Dispatcher:
    def __init__(
        self, study: Study, writer: Writer, progress: Progress, checkpoint: float, time_limit: float | None
    ) -> None:
        self.study, self.writer, self.progress = study, writer, progress
        self.checkpoint, self.time_limit = checkpoint, time_limit or math.inf
        self.waiting: deque[_Attempt] = deque()
        self._task_seconds = BACKLOG_SECONDS
        self._run_bytes = 8 * study.target.size * writer.ledger.manifest.evaluation_length

    def run(self, runs: Sequence[Run], cluster: Cluster, check_interrupt: Callable[[], None]) -> None:
        # Repeat by repeat, with the methods mixed: early results are balanced, and the time left is honest.
        self.waiting.extend(map(_Attempt, sorted(runs, key=lambda run: (run.repeat, run.id))))
        pool: Pool[_Attempt] = Pool(cluster.client, self.progress.say)
        try:
            while self.waiting or pool.in_flight:
                check_interrupt()
                pool.refresh()
                cluster.maintain(
                    [str(w["name"]) for w in pool.workers.values()], len(self.waiting) + len(pool.in_flight)
                )
                self._fill(pool)
                ended = pool.ended(timeout=0.1)
                # A run that goes on waits for its commit, but fresh ones need not.
                if not any(outcome.crash for _, outcome in ended):
                    self._fill(pool)
                updates = [update for attempt, outcome in ended if (update := self._settle(attempt, outcome))]
                if updates:
                    self.writer.commit(updates)
                self.progress.update([update.run for update in updates], pool.slots)
        finally:
            pool.close()

    def _fill(self, pool: Pool[_Attempt]) -> None:
        slots = pool.slots
        depth = min(MAX_BACKLOG, 1 + math.ceil(BACKLOG_SECONDS / self._task_seconds))
        limit = min(slots * depth, slots + max(1, MAX_IN_FLIGHT_BYTES // self._run_bytes))
        suspects = any(attempt.worker_deaths for attempt, _ in pool.in_flight.values())
        tasks: list[tuple[_Attempt, Task]] = []
        while self.waiting:
            # A run that may be killing workers goes with no backlog, so that no other shares the blame.
            suspects = suspects or self.waiting[0].worker_deaths > 0
            if len(pool.in_flight) + len(tasks) >= (slots if suspects else limit):
                break
            attempt = self.waiting.popleft()
            attempt.stored = attempt.stored or self.writer.stored(attempt.run)
            task = Task(
                pool.session,
                self.study,
                attempt.run,
                attempt.stored,
                # Shorter after each death, in case jobs do not live long enough to reach a checkpoint.
                slice_seconds=self.checkpoint / 4 ** (attempt.worker_deaths + attempt.crashes),
                seconds_left=self.time_limit - attempt.seconds,
                bundle=self.study.sources.bundle() if attempt.send_files else None,
            )
            tasks.append((attempt, task))
        pool.submit(tasks)

    def _settle(self, attempt: _Attempt, outcome: Outcome) -> Update | None:
        """Requeue the run unless it is over, and return what there is to store."""
        attempt.send_files = outcome.needs_files
        attempt.seconds += outcome.seconds
        if outcome.new:
            attempt.stored = Evaluations.join([attempt.stored, outcome.new])
            attempt.crashes = attempt.worker_deaths = 0
            self._task_seconds += 0.1 * (max(outcome.seconds, 1e-3) - self._task_seconds)
        if isinstance(outcome, WorkerLost):
            attempt.worker_deaths += 1
        elif outcome.crash:
            attempt.crashes += 1

        done = outcome.exhausted or len(attempt.stored or ()) >= attempt.run.budget
        error = None if done else self._error(attempt, outcome)
        update = Update(attempt.run, attempt.stored, outcome.exhausted, error, outcome.seconds, outcome.versions)
        if not done and not error:
            if isinstance(outcome, WorkerLost):
                # To the back, so that on a bad day no one run meets every death.
                attempt.stored = None
                self.waiting.append(attempt)
            else:
                self.waiting.appendleft(attempt)
        return update if done or error or outcome.new else None

    def _error(self, attempt: _Attempt, outcome: Outcome) -> str | None:
        if outcome.error:
            return outcome.error
        if outcome.timed_out or attempt.seconds > self.time_limit:
            return f"Timed out: it ran past its time limit of {self.time_limit:g} s"
        if attempt.crashes >= MAX_CRASHES or attempt.worker_deaths >= MAX_WORKER_DEATHS:
            return f"Crashed: {outcome.crash}, in {attempt.crashes + attempt.worker_deaths} tries"
        return None
