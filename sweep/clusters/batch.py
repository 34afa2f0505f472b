"""Workers in batch jobs: keeping as many jobs alive as there is work for, and leaving none behind."""

import contextlib
import itertools
import math
import re
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from ..errors import SweepError, plural
from . import Cluster
from .batch_queue import BatchQueue, CommandFailed, JobId
from .cluster_file import ClusterFile
from .idle import Demand, WorkerWatch, belongs_to
from .keys import credentials_for_jobs, hide_from_simulators
from .scheduler import own_scheduler
from .tls import mend_tls_in_jobs

MAX_FAILED_JOBS = 3  # In a row, while no worker is connected.
POLL_SECONDS = (1.0, 30.0)  # The queue is asked soon after a change, then less and less often.
RESTART_SECONDS = 60  # How long a job that lost its workers has to bring them back.
LISTING_SECONDS = 5  # How long a new job may take to show in the queue.


@dataclass
class _Job:
    worker: str  # What its workers are named after.
    id: JobId | None  # There is none if the submission seemed to fail.
    submitted: float = field(default_factory=time.monotonic)
    last_connected: float | None = None
    last_busy: float = -math.inf
    queue_line: str = ""

    @property
    def label(self) -> str:
        return self.id.short if self.id else self.worker

    def is_among(self, workers: Sequence[str]) -> bool:
        return any(belongs_to(name, self.worker) for name in workers)


class Jobs:
    """Talks to the batch scheduler from a thread, since its commands can take many seconds."""

    def __init__(self, file: ClusterFile, queue: BatchQueue, watch: WorkerWatch, say: Callable[[str], None]) -> None:
        self.file, self._queue, self._watch, self._say = file, queue, watch, say
        self.jobs: list[_Job] = []
        self._doubtful: list[_Job] = []  # Their submissions failed, and yet they may have been accepted.
        self._demand = Demand()
        self._log_folder = file.logs or Path.cwd()
        self._news: tuple[Sequence[str], int] = ((), 0)
        self._error: BaseException | None = None
        self._numbers, self._failures, self._ever_connected = itertools.count(1), 0, False
        self._started = time.monotonic()
        self._submit_due = self._remind_due = self._poll_due = self._started
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._loop, name="trajsweep-jobs")
        self._thread.start()

    def maintain(self, workers: Sequence[str], wanted: int) -> None:
        self._news = workers, wanted
        if self._error:
            raise self._error

    def close(self) -> None:
        self._stop.set()
        self._thread.join()
        self._cancel(self.jobs)
        if self._doubtful:  # A scheduler that was slow to answer may be about to accept the last one.
            time.sleep(max(0.0, self._doubtful[-1].submitted + LISTING_SECONDS - time.monotonic()))
        self._cancel_by_name()

    def _loop(self) -> None:
        try:
            while not self._stop.wait(0.2):
                self._step(*self._news)
        except BaseException as error:
            self._error = error

    def _step(self, workers: Sequence[str], wanted: int) -> None:
        now, settings = time.monotonic(), self.file.settings
        for job in [job for job in self._doubtful if job.is_among(workers)]:
            self._doubtful.remove(job)
            self.jobs.append(job)
        absent = []
        for job in self.jobs:
            if not job.is_among(workers):
                absent.append(job)
                continue
            if job.last_connected is None:
                self._failures, self._ever_connected = 0, True
            job.last_connected = now
        # While every job has its workers connected, the queue is left in peace.
        if absent and now >= self._poll_due:
            self._check(absent)
            waited = now - max(job.last_connected or job.submitted for job in absent)
            self._poll_due = now + min(max(POLL_SECONDS[0], waited / 4), POLL_SECONDS[1])
        if not self._ever_connected and now - self._started > settings.start_timeout:
            states = "".join(f"\n  job {job.queue_line or job.label + ' not yet listed'}" for job in self.jobs[:5])
            logs = "".join(map(self._log_of, self.jobs[:1]))
            raise SweepError(f"no worker arrived within start_timeout ({settings.start_timeout:g} s):{states}{logs}")
        needed = min(settings.jobs, math.ceil(wanted / settings.cores))
        keep = self._demand.jobs_to_keep(needed, now)
        if len(self.jobs) > needed:
            self._release(len(self.jobs) - keep, workers, now)
        elif len(self.jobs) < needed and now >= self._submit_due:
            self._submit()

    def _submit(self) -> None:
        worker = f"trajsweep-{next(self._numbers)}"
        try:
            self.jobs.append(_Job(worker, self._queue.submit(worker)))
        except CommandFailed as error:
            self._doubtful.append(_Job(worker, None))
            self._note_failure(f"The scheduler refused the job, or did not confirm it: {error}")
        else:
            self._poll_due = min(self._poll_due, time.monotonic() + POLL_SECONDS[0])

    def _release(self, surplus: int, workers: Sequence[str], now: float) -> None:
        """Note which jobs are working, and cancel up to `surplus` of those that have long been idle."""
        busy = self._watch.busy()
        for job in self.jobs:
            if job.is_among(busy):
                job.last_busy = now
        idle = [job for job in reversed(self.jobs) if now - job.last_busy > self._demand.patience]
        idle.sort(key=lambda job: job.is_among(workers))  # Those still in the queue go first, the newest of them first.
        released = [job for job in idle[: max(0, surplus)] if self._watch.retire_if_idle(job.worker)]
        if released:
            self.jobs = [job for job in self.jobs if job not in released]
            self._demand.note_release(len(self.jobs))
            self._cancel(released)
            self._say(f"Released {plural(len(released), 'idle job')}: {', '.join(job.label for job in released)}.")

    def _check(self, absent: list[_Job]) -> None:
        try:
            lines, unknown = self._queue.lines([job.id for job in absent if job.id]), ""
        except CommandFailed as error:
            lines, unknown = {}, f"in an unknown state: {error}"
        now = time.monotonic()
        for job in absent:
            line = lines.get(job.id) if job.id else None
            gone = not line and not unknown and (job.last_connected or now - job.submitted > LISTING_SECONDS)
            if gone or (job.last_connected and now - job.last_connected > RESTART_SECONDS):
                self.jobs.remove(job)
                if job.id:  # A listing can omit a job that is still there.
                    with contextlib.suppress(CommandFailed):
                        self._queue.cancel([job.id])
                if job.last_connected is None:
                    log = self._log_of(job) or f"\nIt left no log. Can the nodes write to {self._log_folder}?"
                    self._note_failure(f"Job {job.label} ended before its worker connected.{log}")
                else:
                    self._say(f"Job {job.label} has ended.")
            elif line or unknown:
                job.queue_line = line or f"{job.label} {unknown}"
                if now >= self._remind_due and not self._news[0] and now - job.submitted > LISTING_SECONDS:
                    self._say(f"Waiting for a worker: job {job.queue_line}{self._log_of(job)}")
                    self._remind_due = now + max(30.0, (now - job.submitted) / 2)

    def _note_failure(self, what: str) -> None:
        self._failures += 1
        # Once workers have come, the file is sound, and the scheduler may only be having a bad hour.
        if self._failures >= MAX_FAILED_JOBS * (5 if self._ever_connected else 1) and not self._news[0]:
            raise SweepError(f"{self.file.path}: no worker arrives: {self._failures} jobs in a row failed. {what}")
        self._say(what if self._failures == 1 else what.partition("\n")[0])
        self._submit_due = time.monotonic() + min(300.0, 2.0 ** min(self._failures - 1, 10))

    def _log_of(self, job: _Job) -> str:
        has_id = re.compile(rf"(?<!\d){re.escape(job.label)}(?!\d)").search
        paths = [path for path in self._log_folder.glob("*") if has_id(path.name) and path.is_file()]
        tails = [(path, path.read_text(errors="replace").strip().splitlines()[-25:]) for path in sorted(paths)]
        return "".join(f"\nThe end of its log, {path}:\n  " + "\n  ".join(tail) for path, tail in tails if tail)

    def _cancel(self, jobs: list[_Job]) -> None:
        try:
            self._queue.cancel([job.id for job in jobs if job.id])
        except CommandFailed as error:
            labels = ", ".join(job.label for job in jobs)
            self._say(f"Could not cancel all of the jobs {labels}; look in the queue: {error}")

    def _cancel_by_name(self) -> None:
        try:
            self._queue.cancel_by_name()
        except CommandFailed as error:
            self._say(f"Could not make sure that no job named {self._queue.name} is left; look in the queue: {error}")


@contextlib.contextmanager
def batch_cluster(file: ClusterFile, say: Callable[[str], None], dashboard: str | None = None) -> Iterator[Cluster]:
    settings = file.settings
    interface = settings.driver_interface or settings.interface
    if settings.keys == "script" and file.keys_folder:
        say(f"{file.path}: keys: other users can read job scripts on {file.kind}, so keys go in {file.keys_folder}")
    with (
        own_scheduler(None if interface else "0.0.0.0", interface, settings.port, dashboard) as (client, security),
        credentials_for_jobs(security, file.keys_folder) as credentials,
    ):
        hide_from_simulators(client)
        mend_tls_in_jobs(client)
        queue = BatchQueue(file, client.scheduler.address, credentials)
        with contextlib.closing(Jobs(file, queue, WorkerWatch(client), say)) as jobs:
            say(f"The jobs are named {queue.name}." + (f" Job logs go to {file.logs}" if file.logs else ""))
            yield Cluster(client, jobs.maintain)
