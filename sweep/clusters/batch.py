"""Workers in batch jobs. dask-jobqueue writes and submits a job; keeping enough of them alive is done here."""

import asyncio
import contextlib
import itertools
import math
import re
import shlex
import subprocess
import tempfile
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from distributed import Security

from ..errors import SweepError
from . import Cluster
from .cluster_file import ClusterFile
from .scheduler import own_scheduler

MAX_FAILED_JOBS = 3  # In a row, while no worker is connected.
COMMAND_SECONDS = 60
POLL_SECONDS = (1.0, 30.0)  # The queue is asked soon after a change, then less and less often.
RESTART_SECONDS = 60  # How long a job that lost its workers has to bring them back.
LISTING_SECONDS = 5  # How long a new job may take to show in the queue.


@dataclass
class _Job:
    handle: Any
    submitted: float = field(default_factory=time.monotonic)
    last_connected: float | None = None
    queue_line: str = "not yet listed"

    def is_among(self, workers: Sequence[str]) -> bool:
        return any(name == self.handle.name or name.startswith(f"{self.handle.name}-") for name in workers)


def _command(words: list[str]) -> str:
    """In a session of its own, so that Ctrl-C cannot cut a submission off before it prints the job's id."""
    try:
        done = subprocess.run(
            words, stdin=subprocess.DEVNULL, capture_output=True, text=True, errors="replace",
            timeout=COMMAND_SECONDS, start_new_session=True,
        )  # fmt: skip
    except (OSError, subprocess.TimeoutExpired) as error:
        raise RuntimeError(f"{words[0]}: {error}") from None
    if done.returncode and "No unfinished job" not in done.stderr:  # LSF calls an empty queue an error.
        raise RuntimeError(f"{words[0]} exited with status {done.returncode}: {(done.stderr or done.stdout).strip()}")
    return done.stdout


async def _call(words: list[str], shell: bool = False) -> str:
    # For LSF, dask-jobqueue discards the standard error that says why a job was refused.
    return _command(["/bin/sh", "-c", " ".join(words).removesuffix("2> /dev/null")] if shell else words)


class Jobs:
    """Talks to the batch scheduler from a thread, since its commands can take many seconds."""

    def __init__(self, file: ClusterFile, make: Callable[[str], Any], say: Callable[[str], None]) -> None:
        self.file, self._make, self._say = file, make, say
        self.jobs: list[_Job] = []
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

    def _loop(self) -> None:
        try:
            while not self._stop.wait(0.2):
                self._step(*self._news)
        except BaseException as error:
            self._error = error

    def _step(self, workers: Sequence[str], wanted: int) -> None:
        now, settings = time.monotonic(), self.file.settings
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
            states = "".join(f"\n  job {job.queue_line}" for job in self.jobs[:5])
            logs = "".join(map(self._log_of, self.jobs[:1]))
            raise SweepError(f"no worker arrived within start_timeout ({settings.start_timeout:g} s):{states}{logs}")
        if len(self.jobs) < min(settings.jobs, math.ceil(wanted / settings.cores)) and now >= self._submit_due:
            self._submit()

    def _submit(self) -> None:
        handle = self._make(f"trajsweep-{next(self._numbers)}")
        handle._call = _call
        try:
            asyncio.run(handle.start())
        except (RuntimeError, ValueError) as error:
            self._note_failure(f"The scheduler refused the job: {error}")
        else:
            self.jobs.append(_Job(handle, queue_line=f"{handle.job_id} not yet listed"))
            self._poll_due = min(self._poll_due, time.monotonic() + POLL_SECONDS[0])

    def _check(self, absent: list[_Job]) -> None:
        try:
            lines = [" ".join(line.split()) for line in _command(self.file.list_command).splitlines()]
        except RuntimeError as error:
            lines, unlisted = [], f"in an unknown state: {error}"
        else:
            unlisted = ""
        now = time.monotonic()
        for job in absent:
            number = job.handle.job_id
            line = next((line for line in lines if re.match(rf"{re.escape(number)}(?!\d)", line)), None)
            if line and re.search(r" C [\d:-]+$", line):  # Torque goes on listing completed jobs.
                line = None
            gone = not line and not unlisted and (job.last_connected or now - job.submitted > LISTING_SECONDS)
            if gone or (job.last_connected and now - job.last_connected > RESTART_SECONDS):
                self.jobs.remove(job)
                if job.last_connected is None:
                    log = self._log_of(job) or f"\nIt left no log. Can the nodes write to {self._log_folder}?"
                    self._note_failure(f"Job {number} ended before its worker connected.{log}")
                else:
                    self._say(f"Job {number} has ended.")
                if not gone:
                    self._cancel([job])
            elif line or unlisted:
                line = line or f"{number} {unlisted}"
                job.queue_line = line
                if now >= self._remind_due and not self._news[0] and now - job.submitted > LISTING_SECONDS:
                    self._say(f"Waiting for a worker: job {line}{self._log_of(job)}")
                    self._remind_due = now + max(30.0, (now - job.submitted) / 2)

    def _note_failure(self, what: str) -> None:
        self._failures += 1
        # Once workers have come, the file is sound, and the scheduler may only be having a bad hour.
        if self._failures >= MAX_FAILED_JOBS * (5 if self._ever_connected else 1) and not self._news[0]:
            raise SweepError(f"{self.file.path}: no worker arrives: {self._failures} jobs in a row failed. {what}")
        self._say(what if self._failures == 1 else what.partition("\n")[0])
        self._submit_due = time.monotonic() + min(300.0, 2.0 ** min(self._failures - 1, 10))

    def _log_of(self, job: _Job) -> str:
        folder, number = self._log_folder, re.escape(job.handle.job_id)
        paths = [
            path for path in folder.glob("*") if re.search(rf"(?<!\d){number}(?!\d)", path.name) and path.is_file()
        ]
        tails = [(path, path.read_text(errors="replace").strip().splitlines()[-25:]) for path in sorted(paths)]
        return "".join(f"\nThe end of its log, {path}:\n  " + "\n  ".join(tail) for path, tail in tails if tail)

    def _cancel(self, jobs: list[_Job]) -> None:
        if jobs:
            numbers = [job.handle.job_id for job in jobs]
            try:
                _command([*shlex.split(jobs[0].handle.cancel_command), *numbers])
            except RuntimeError as error:
                self._say(f"Could not cancel all of the jobs {', '.join(numbers)}, which may have ended: {error}")


@contextlib.contextmanager
def _credentials(security: Security, folder: Path | None) -> Iterator[dict[str, str]]:
    pems = {
        "CA_FILE": security.tls_ca_file,
        "WORKER__CERT": security.tls_worker_cert,
        "WORKER__KEY": security.tls_worker_key,
    }
    if folder is None:
        yield pems
        return
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix="keys-", dir=folder) as private:  # Only its owner can enter it.
        for name, pem in pems.items():
            Path(private, name).write_text(pem)
        yield {name: str(Path(private, name)) for name in pems}


@contextlib.contextmanager
def batch_cluster(file: ClusterFile, say: Callable[[str], None], dashboard: str | None = None) -> Iterator[Cluster]:
    settings = file.settings
    interface = settings.driver_interface or settings.interface
    with (
        own_scheduler(None if interface else "0.0.0.0", interface, settings.port, dashboard) as (
            client,
            security,
        ),
        _credentials(security, file.keys_folder) as credentials,
    ):
        make = partial(file.job, client.scheduler.address, credentials=credentials)
        with contextlib.closing(Jobs(file, make, say)) as jobs:
            if file.logs:
                say(f"Job logs go to {file.logs}")
            yield Cluster(client, jobs.maintain)
