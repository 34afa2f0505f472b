"""Submitting, listing and cancelling one sweep's jobs, through the batch scheduler's own commands."""

import asyncio
import contextlib
import getpass
import itertools
import os
import re
import secrets
import shlex
import signal
import string
import subprocess
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from .cluster_file import ClusterFile
from .job_script import job_name, make_job
from .keys import private_folder, write_private

COMMAND_SECONDS = 60

# A user's defaults that would hide jobs from a listing, spare them from cancelling, rename them, or block.
_UNWANTED_VARIABLES = ("SQUEUE_", "SCANCEL_", "SBATCH_JOB_NAME", "LSB_BJOBS_FORMAT")
# Several schedulers call it an error when there is no job to list or to cancel.
_NO_SUCH_JOB = re.compile(
    r"no (unfinished|matching) job|does not exist|(unknown|nonexistent|invalid) job id|couldn't find"
    r"|already finished|job has finished",
    re.IGNORECASE,
)
# What a cancel command says of a job that it has cancelled, or that was on its way out. Such a job may still be listed.
_ENDING = re.compile(
    r"invalid state for job - (complete|exiting)|already (completing|in deletion|killed)"
    r"|has (deleted|registered the) job|is being terminated|marked for removal",
    re.IGNORECASE,
)
# Torque goes on listing completed jobs, and Moab's and HTCondor's totals start with a number, as a job's line does.
_NOT_A_LIVE_JOB = re.compile(r" C [\d:-]+$|^\d+ (active |eligible |blocked )?jobs?\b")


class CommandFailed(RuntimeError):
    """One of the scheduler's commands could not be run, gave no answer in time, or reported an error."""

    def __init__(self, message: str, said: str = "") -> None:
        super().__init__(message)
        self.said = said

    @property
    def is_about_ended_jobs(self) -> bool:
        """Whether all that the command said is that jobs are gone or going. Each job gets a line of its own."""
        lines = [line for line in self.said.splitlines() if line.strip()]
        return bool(lines) and all(_NO_SUCH_JOB.search(line) or _ENDING.search(line) for line in lines)


@dataclass(frozen=True)
class JobId:
    """A job's id as the scheduler printed it, and the other cluster or server that has the job, if any."""

    text: str
    place: str = ""

    @property
    def short(self) -> str:
        """The id without PBS's server, which listings cut short: `12` for `12.head`, but `Moab.1` whole."""
        return self.text.partition(".")[0] if self.text[0].isdigit() else self.text


def _run(words: Sequence[str]) -> str:
    """Run a command in a session of its own, so that Ctrl-C cannot cut a submission off before it prints the id."""
    environment = {name: value for name, value in os.environ.items() if not name.startswith(_UNWANTED_VARIABLES)}
    environment.pop("SBATCH_WAIT", None)
    try:
        with subprocess.Popen(
            words, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True,
            errors="replace", env=environment, start_new_session=True,
        ) as process:  # fmt: skip
            try:
                output, errors = process.communicate(timeout=COMMAND_SECONDS)
            except subprocess.TimeoutExpired:
                os.killpg(process.pid, signal.SIGKILL)  # A site's wrapper may have children that would still submit.
                raise CommandFailed(f"{words[0]} gave no answer in {COMMAND_SECONDS:g} s") from None
    except OSError as error:
        raise CommandFailed(f"{words[0]}: {error}") from None
    if process.returncode:
        said = (errors or output).strip()
        raise CommandFailed(f"{words[0]} exited with status {process.returncode}: {said}", said)
    return output


def _list(words: Sequence[str]) -> str:
    """Run a command that lists jobs, for which it is no failure that there are none."""
    try:
        return _run(words)
    except CommandFailed as error:
        if _NO_SUCH_JOB.search(error.said):
            return ""
        raise


async def _call(words: list[str], shell: bool = False) -> str:
    # For LSF, dask-jobqueue discards the standard error that says why a job was refused.
    return _run(["/bin/sh", "-c", " ".join(words).removesuffix("2> /dev/null")] if shell else words)


class BatchQueue:
    """One sweep's part of a batch scheduler's queue. Its jobs share a `name` that no other sweep's have."""

    def __init__(self, file: ClusterFile, address: str, credentials: Mapping[str, str]) -> None:
        self._file, self._system, self._address, self._credentials = file, file.system, address, credentials
        # Five letters keep the usual name within the 15 characters that an older PBS allows.
        self.name = job_name(file, "".join(secrets.choice(string.ascii_lowercase) for _ in range(5)))
        example, script = make_job(file, address, "example", self.name, {})
        self._cancel_command = shlex.split(example.cancel_command)
        self._asked_places = self._places_in(script)
        self._places = set(self._asked_places)
        self._uncancelled: set[JobId] = set()
        self._unconfirmed = 0  # Submissions that gave no id.
        self._daemon_options = _condor_daemon(example.submit_command) or _condor_daemon(example.cancel_command)
        if not _condor_daemon(example.cancel_command):
            self._cancel_command += self._daemon_options

    def submit(self, worker: str) -> JobId:
        """Submit a job whose workers are named after `worker`. If this raises, the job may still have been accepted."""
        job, script = make_job(self._file, self._address, worker, self.name, self._credentials)
        job._call = _call
        self._unconfirmed += 1
        # dask-jobqueue's own `start` would write the script, and so the key, to a file that anyone can read.
        with private_folder() as folder:
            path = write_private(folder / "job.sh", script)
            output = asyncio.run(job._submit_job(shlex.quote(path) if getattr(job, "use_stdin", False) else path))
        lines = [line.strip() for line in reversed(output.splitlines())]
        for pattern, line in itertools.product(self._system.receipts, lines):
            if match := re.search(pattern, line):
                place = match.groupdict().get("place") or self._asked_places[0]
                self._places.add(place)
                self._uncancelled.add(accepted := JobId(match["id"], place))
                self._unconfirmed -= 1
                return accepted
        raise CommandFailed(f"{job.submit_command.split()[0]} printed no job id: {output.strip()}")

    def lines(self, ids: Sequence[JobId]) -> dict[JobId, str]:
        """Return the queue's line for each of these jobs that it lists."""
        found = {}
        for place in {one.place for one in ids}:
            listing = _list([*self._words(self._system.list_command, place), *self._daemon_options])
            lines = [" ".join(line.split()) for line in listing.splitlines()]
            lines = [line for line in lines if not _NOT_A_LIVE_JOB.search(line)]
            for one in (one for one in ids if one.place == place):
                starts = re.compile(rf"{re.escape(one.short)}(?!\d)").match
                if line := next(filter(starts, lines), None):
                    found[one] = line
        return found

    def cancel(self, ids: Sequence[JobId]) -> None:
        """Cancel these jobs, each in its own place, since elsewhere its id is another job's."""
        with contextlib.ExitStack() as stack:  # Every place is tried, and only then is a failure raised.
            for place in {one.place for one in ids}:
                stack.callback(self._cancel_in, place, [one for one in ids if one.place == place])

    def cancel_by_name(self) -> None:
        """Cancel every job of this sweep, including those whose ids were never learnt."""
        try:
            with contextlib.ExitStack() as stack:
                for place in sorted(self._places):
                    stack.callback(self._cancel_by_name_in, place)
        except CommandFailed:
            if self._unconfirmed or not self._are_gone(list(self._uncancelled)):
                raise

    def _cancel_in(self, place: str, ids: list[JobId]) -> None:
        try:
            _run([*self._cancel_command, *self._words(self._system.cancel_options, place), *(one.text for one in ids)])
        except CommandFailed as error:
            # Words vary with the scheduler's version and the site, so the queue is asked about any others.
            if not error.is_about_ended_jobs and not self._are_gone(ids):
                raise
        self._uncancelled -= set(ids)

    def _cancel_by_name_in(self, place: str) -> None:
        words = self._words(self._system.name_command, place)
        if self._system.name_command_only_finds:
            self.cancel([JobId(word, place) for word in _list(words).split() if re.fullmatch(r"\d+\.\S+", word)])
            return
        if self._file.kind == "htcondor":
            words = [*self._cancel_command, *words[1:]]
        try:
            _run(words)
        except CommandFailed as error:
            if not error.is_about_ended_jobs:
                raise

    def _are_gone(self, ids: Sequence[JobId]) -> bool:
        try:
            return not self.lines(ids)
        except CommandFailed:
            return False

    def _words(self, command: Sequence[str], place: str) -> list[str]:
        values = {"user": getpass.getuser(), "name": self.name, "place": place}
        return [word.format(**values) for word in command if place or "{place}" not in word]

    def _places_in(self, script: str) -> list[str]:
        """Return the other clusters or servers that jobs are sent to, or one empty name for the usual one."""
        flag = self._system.place_flag
        asked = re.findall(rf"(?m)^#[A-Z]+ (?:.* )?{flag}", script) if flag else []
        if self._file.kind == "slurm":  # The environment overrides the script.
            asked += filter(None, map(os.environ.get, ("SLURM_CLUSTERS", "SBATCH_CLUSTERS")))
        return asked[-1].strip("\"'").split(",") if asked else [""]


def _condor_daemon(command: str) -> list[str]:
    """Return the options with which an HTCondor command addresses another machine's queue."""
    flags = {"-name": "-name", "-remote": "-name", "-pool": "-pool"}
    pairs = itertools.pairwise(shlex.split(command))
    return [word for flag, value in pairs if flag in flags for word in (flags[flag], value)]
