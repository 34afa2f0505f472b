"""The driver's loop: hand out work, take in what comes back, and queue what follows from it.

A future advances a run to its next checkpoint. When simulations are slow, it only asks the run's method for a
batch, and each simulation is a future too. The driver joins them, so no task ever waits on another.

This file only moves jobs. `attempt.py` puts batches together, `retries.py` judges deaths and failures, `pace.py`
chooses between the two kinds of future, `feeding.py` keeps async runs supplied, `recording.py` stores, and
`answering.py` sees to the futures that answer questions.
"""

import contextlib
import math
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from importlib import import_module
from typing import Any

from ...clusters import Cluster
from ...errors import plural
from ...futures.here import Here
from ...futures.pool import Pool
from ...futures.task import Ending, Outcome, Task, Workplace
from ...inference.questions import Asked
from ...runner import work
from ...runner.work import Assignment
from .answering import Answering, Errand, Inquiry
from .attempt import Attempt
from .feeding import Feeder
from .idleness import Idleness
from .pace import ENOUGH, SLOW_SECONDS, USUAL_BATCH, Pace
from .progress import Progress
from .recording import PrintingLog, Recorder
from .retries import HOPELESS_RUNS, Hopeless, Job, all_failed, problem_key

MAX_IN_FLIGHT_BYTES = 256 * 2**20
_DEATHS = (Ending.CRASHED, Ending.WORKER_LOST)

# Given the runs that were just stored and the inquiries that ended, it gives the runs and the questions that follow.
Follow = Callable[[Sequence[Attempt], Sequence[Inquiry]], tuple[list[Attempt], Asked]]
AnyPool = Pool[Job | Errand]


@dataclass(frozen=True)
class Limits:
    """The sweep file's keys on how its runs are done."""

    checkpoint: float = 30.0
    time_limit: float | None = None
    parallel: str = "auto"


class Dispatcher:
    """Does the runs and answers the questions that are queued, and any that `follow` asks for meanwhile."""

    def __init__(
        self, workplace: Workplace, progress: Progress, log: PrintingLog, limits: Limits, follow: Follow | None = None
    ) -> None:
        self.workplace, self.progress, self.log, self.follow = workplace, progress, log, follow
        self.pace, self.idleness = Pace(limits.parallel), Idleness(limits.parallel)
        self.checkpoint, self.time_limit = limits.checkpoint, limits.time_limit or math.inf
        self.recorder, self.hopeless, self.feeder = Recorder(), Hopeless(), Feeder()
        self.answering = Answering(workplace)
        self.waiting: deque[Job] = deque()
        self.singles: deque[Job] = deque()  # Simulations, which go first.
        self.runs_left = 0
        self._timed: list[Attempt] = []  # The runs that stop at a wall time.
        self._was_busy = False  # Whether any pair was in flight when the present async ask was made.

    @property
    def has_work(self) -> bool:
        return bool(self.runs_left or self.answering.left)

    def queue(self, attempts: Sequence[Attempt], asked: Asked) -> None:
        """Add runs to those that are to be done, and questions to those that are to be answered."""
        for attempt in attempts:
            if attempt.is_async:
                self.feeder.add(attempt)
            else:
                self.waiting.append(Job(attempt, send_inheritance=True))
        self._timed += [attempt for attempt in attempts if attempt.wall_time]
        self.runs_left += len(attempts)
        self.progress.add(attempts)
        self.answering.add(asked)

    def run_here(self, slots: int, check_interrupt: Callable[[], None], meanwhile: Sequence[str] = ()) -> None:
        """Work beside the driver, until a run's simulations turn out to be slow enough to share out.

        The driver would only wait, so it imports the modules named in `meanwhile`.
        """
        modules = list(meanwhile)
        with contextlib.closing(Here[Job | Errand](slots)) as pool:
            while self.has_work and (pool.owners or not (self.runs_left and self.pace.is_slow)):
                check_interrupt()
                self._fill(pool)
                if modules:
                    import_module(modules.pop(0))
                self._take_in(pool, pool.ended(timeout=0.1))

    def run(self, cluster: Cluster, check_interrupt: Callable[[], None]) -> None:
        """Work on a cluster until nothing is left."""
        from ...futures.dask_pool import DaskPool  # Only now is Dask worth the wait.

        pool = DaskPool[Job | Errand](cluster.client, cluster.maintain, self.progress.say)
        with contextlib.closing(pool), contextlib.closing(Here[Job](1, pool.wake)) as here:
            while self.has_work:
                check_interrupt()
                pool.refresh(self._workers_wanted(pool))
                self._fill(pool)
                self._feed(pool, here)
                in_flight, open_work = len(pool.in_flight), self.runs_left + self.answering.left
                pool.is_urgent = bool(self._singles_left(pool)) or open_work < pool.slots
                pool.backlog_seconds = (in_flight / max(1, pool.slots) - 1) * self.pace.task_seconds
                ended = pool.ended(timeout=0.1)
                could_use_more = bool(self.runs_left) and (self.pace.seconds() or 0) >= SLOW_SECONDS
                if advice := self.idleness.note(pool.slots, in_flight, could_use_more):
                    self.progress.say(advice)
                # After a death, who shares the blame is known only once the outcomes are settled.
                if not any(outcome.ending in _DEATHS for _, outcome in ended):
                    self._fill(pool)
                self._take_in(pool, ended, here)

    def _take_in(self, pool: AnyPool, ended: list[tuple[Job | Errand, Outcome]], here: Here[Job] | None = None) -> None:
        """Settle the outcomes, store what they brought, and queue what follows from that."""
        for job, outcome in ended:
            if isinstance(job, Errand):
                self._print(job.inquiry.subject.ledger.manifest.problem, "an answer", outcome)
                self.answering.settle(job, outcome)
            elif not job.attempt.is_over:
                self._settle(job, outcome, pool.slots)
        if here and pool.is_urgent:  # Idle workers need not wait for the disk.
            self._feed(pool, here)
            self._fill(pool)
        for attempt in self._timed:
            if not attempt.is_over and (attempt.batch or attempt.in_flight) and attempt.stop_if_late():
                self._finish(attempt)
        stored, answered, self.answering.answered = self.recorder.commit(), self.answering.answered, []
        if self.follow and (stored or answered):
            self.queue(*self.follow(stored, answered))
        self.progress.update(stored, pool.slots, self.answering.total - self.answering.left, self.answering.total)
        if any(attempt.is_over for attempt in stored):
            pool.cancel(lambda job: isinstance(job, Job) and job.attempt.is_over)

    def _singles_left(self, pool: AnyPool) -> int:
        return len(self.singles) + sum(isinstance(job, Job) and job.place is not None for job in pool.owners)

    def _workers_wanted(self, pool: AnyPool) -> int:
        errands = len(self.answering.waiting) + sum(isinstance(job, Errand) for job in pool.owners)
        if not self.pace.is_slow:
            return max(self.runs_left, self.feeder.simulations_left) + errands
        in_batches = (self.runs_left - len(self.feeder.attempts)) * max(self.pace.largest_batch, USUAL_BATCH)
        return max(in_batches + self.feeder.simulations_left, self._singles_left(pool)) + errands

    def _feed(self, pool: AnyPool, here: Here[Job]) -> None:
        """Take in the last async ask if it has ended, and make another if any worker is free."""
        for job, outcome in here.ended(timeout=0):
            if not job.attempt.is_over:
                self._settle_ask(job, outcome)
            self._fill(pool)
        free = max(1, pool.slots) - len(pool.owners) - len(self.singles)
        if not here.owners and (due := self.feeder.next_ask(free)):
            job, busy, count = due
            self._was_busy = bool(len(busy))
            here.submit([(job, self._task(job, work.ask_while_busy, busy, count), None)])

    def _fill(self, pool: AnyPool) -> None:
        # A cluster that scales itself starts its first worker only once there is a task for it.
        slots, owners, is_here = max(1, pool.slots), pool.owners, isinstance(pool, Here)
        suspects = any(job.worker_deaths for job in owners)
        tasks: list[tuple[Job | Errand, Task, str | None]] = []
        while queue := self.singles or self.waiting:
            attempt = queue[0].attempt
            # A run that may be killing workers goes with no backlog, so that no other shares the blame.
            suspects = suspects or queue[0].worker_deaths > 0
            limit = slots if suspects else slots * self.pace.backlog
            if queue is self.waiting:
                held = attempt.run.budget + attempt.writer.ledger.inherited_by(attempt.run)
                limit = min(limit, slots + max(1, MAX_IN_FLIGHT_BYTES // (attempt.problem.target.values.nbytes * held)))
                if self.pace.is_open:  # The first batches show the pace, and need not be many.
                    limit = math.ceil(slots / USUAL_BATCH)
            if len(owners) + len(tasks) >= limit:
                break
            job = queue.popleft()
            if attempt.redoes_failures and (places := attempt.begin_redoing()):
                self.singles.extend(Job(attempt, place) for place in places)
            elif not attempt.is_over:
                tasks.append(self._next_step(job, slots, may_spread=not is_here))
        # Questions wait for the runs that are ready, which other work may wait on.
        limit = slots if suspects or is_here else 2 * slots
        while self.answering.waiting and len(owners) + len(tasks) < limit and not (self.singles or self.waiting):
            errand = self.answering.waiting.popleft()
            if task := self.answering.task(errand):
                tasks.append((errand, task, None))
        pool.submit(tasks)

    def _next_step(self, job: Job, slots: int, may_spread: bool) -> tuple[Job, Task, str | None]:
        """Give a job's task, and the worker that has its method's state if it should go there."""
        attempt = job.attempt
        if job.place is not None:
            return job, self._task(job, work.evaluate, attempt.proposal(job.place)), None
        task = self._task(job, work.ask)
        if may_spread and self._spreads(attempt, slots):
            return job, task, attempt.worker
        # Shorter after each death, in case jobs do not live long enough to reach a checkpoint.
        seconds = min(self.checkpoint / 4 ** (job.worker_deaths + job.crashes), attempt.deadline - time.monotonic())
        task = replace(task, work=work.advance, slice_seconds=seconds)
        return job, task, attempt.worker if self.runs_left <= slots else None

    def _spreads(self, attempt: Attempt, slots: int) -> bool:
        """Whether each of a run's simulations gets a future. A function that takes whole batches keeps them."""
        is_whole = attempt.problem.model.batched and self.pace.parallel == "auto"
        return (not is_whole and self.pace.spreads(attempt.model_key, self.runs_left, slots)) or attempt.has_loose()

    def _task(self, job: Job, function: Callable[..., Iterator[Any]], *more: Any) -> Task:
        attempt, run, is_single = job.attempt, job.attempt.run, job.place is not None
        stored = None if is_single else attempt.load()
        inherited = attempt.writer.read(run.start) if run.start and job.send_inheritance and not is_single else None
        given = Assignment(self.workplace.session, attempt.problem, run, stored, inherited, job.crashes > 0)
        return Task(
            replace(self.workplace, rereads_files=bool(attempt.problem.model.command)),
            function,
            (given, *more),
            seconds_left=self.time_limit - attempt.seconds,
            bundle=self.workplace.sources.bundle() if job.send_files else None,
        )

    def _print(self, problem: str, what: str, outcome: Outcome) -> None:
        if self.log.add(f"{problem}: {what}" if problem else what, outcome.printed):
            self.progress.say(f"What the model prints goes to {self.log.path}")

    def _note(self, job: Job, place: int | None, outcome: Outcome) -> None:
        attempt = job.attempt
        job.note(outcome)
        attempt.seconds += outcome.seconds
        self.pace.note(attempt.model_key, outcome)
        self.recorder.note(attempt, place, outcome)
        if outcome.printed:
            self._print(
                attempt.writer.ledger.manifest.problem, f"run {attempt.run.id} ({attempt.run.describe()})", outcome
            )

    def _settle_ask(self, job: Job, outcome: Outcome) -> None:
        """Take in the outcome of an async ask."""
        attempt = job.attempt
        self._note(job, None, outcome)
        if outcome.ending is Ending.EXHAUSTED and outcome.cause:
            attempt.exhausted, attempt.stopped = True, outcome.cause
        elif outcome.proposals or outcome.ending is Ending.EXHAUSTED:
            self.singles.extend(self.feeder.hand_out(attempt, outcome.proposals, self._was_busy))
        self._end_if_due(job, outcome)

    def _settle(self, job: Job, outcome: Outcome, slots: int) -> None:
        """Take in an outcome, and queue what follows from it."""
        attempt = job.attempt
        if attempt.is_async and job.place is not None and outcome.new:
            place, outcome.new, has_gained = self.feeder.land(attempt, job.place, outcome.new)
            self._note(job, place, outcome)
        else:
            self._note(job, job.place, outcome)
            has_gained = self._assemble(job, outcome, slots)

        if has_gained and attempt.any_worked:
            self.hopeless.working.add(problem_key(attempt))
        if self._end_if_due(job, outcome):
            return
        self._requeue(job, outcome)
        if has_gained and attempt.any_worked:
            self.recorder.keep(attempt)
        elif outcome.ending is Ending.WORKER_LOST and job.place is None and attempt.any_worked:
            attempt.stored = None  # It may wait long, and the store has them.

    def _end_if_due(self, job: Job, outcome: Outcome) -> bool:
        attempt = job.attempt
        attempt.stop_if_late()
        attempt.error = all_failed(attempt) if attempt.is_complete else job.error(outcome, self.time_limit)
        if attempt.is_complete or attempt.error:
            self._finish(attempt)
        return attempt.is_over

    def _assemble(self, job: Job, outcome: Outcome, slots: int) -> bool:
        attempt = job.attempt
        if outcome.ending is Ending.EXHAUSTED:
            attempt.exhausted, attempt.stopped = True, outcome.cause
        if job.place is None:
            attempt.worker = outcome.worker
        if outcome.proposals:
            places = attempt.open_batch(outcome.proposals, max(ENOUGH + 1, slots) if self.pace.is_open else None)
            self.singles.extend(Job(attempt, place) for place in places)
        return attempt.take(job.place, outcome.new)

    def _requeue(self, job: Job, outcome: Outcome) -> None:
        if job.place is not None and not outcome.new:
            self.singles.appendleft(job)
        elif outcome.ending is Ending.WORKER_LOST:
            self.waiting.append(job)  # To the back, so that on a bad day no one run meets every death.
        elif not (job.attempt.batch or job.attempt.redoing or job.attempt.is_async):
            self.waiting.appendleft(job if job.place is None else Job(job.attempt))

    def _finish(self, attempt: Attempt) -> None:
        attempt.is_over, attempt.batch, self.runs_left = True, None, self.runs_left - 1
        self.feeder.remove(attempt)
        self.recorder.keep(attempt)
        if attempt.is_complete and attempt.error and self.hopeless.is_reached_by(attempt):
            others = deque(job for job in self.waiting if problem_key(job.attempt) != problem_key(attempt))
            fed = [one for one in self.feeder.attempts if problem_key(one) == problem_key(attempt)]
            for one in fed:
                one.is_over = True
                self.feeder.remove(one)
            if dropped := len(self.waiting) - len(others) + len(fed):
                self.waiting, self.runs_left = others, self.runs_left - dropped
                self.progress.say(
                    f"The model has failed in every simulation of {HOPELESS_RUNS} runs, so the sweep stops short of "
                    f"{plural(dropped, 'more run')} like them. `sweep check` tries it alone."
                )
