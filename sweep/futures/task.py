"""What a future does on a worker: a slice of a run, an ask, some simulations or some answers."""

import math
import pickle
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from pathlib import Path
from typing import Any

from ..plan.runs import Evaluations, Proposals
from ..runner.messages import Answer, Exhausted, NeedsInheritance, Order, SimulationTime, Started
from ..runner.process import Crashed, Raised, Runner
from ..simulators.sources import Bundle, Sources, unpack
from ..version import code_versions

# Importing and compiling do not count against a run's time limit, unless they take this much longer.
START_SECONDS = 120.0
FIRST_SLICE_SECONDS = 10.0


@dataclass(frozen=True)
class Workplace:
    """Where a task's runner works. Tasks with the same `session` share a runner."""

    session: str  # One for each command, so that no runner keeps a module that has since been edited.
    sources: Sources
    uses_folder: bool  # Whether it needs the sweep file's folder.
    rereads_files: bool = False  # Whether the model reads its files anew for each simulation, as a command does.


@dataclass
class Task:
    """A future's work: a generator, which a runner calls with its folder and `arguments`, and any `slice_seconds`."""

    workplace: Workplace
    work: Callable[..., Iterator[Any]]
    arguments: tuple[Any, ...]
    seconds_left: float = math.inf
    slice_seconds: float | None = None
    bundle: Bundle | None = None


class Ending(Enum):
    """How a task ended."""

    IN_ORDER = auto()  # It did what it was asked, or it never ran, and the run may go on.
    EXHAUSTED = auto()  # The method has nothing left to propose.
    RAISED = auto()  # The method or the model raised an error that fails the run.
    TIMED_OUT = auto()  # The run passed its time limit.
    CRASHED = auto()  # The runner, or a program that it ran, died.
    WORKER_LOST = auto()  # The worker died, which takes down the tasks waiting on it as well as the running ones.
    NEEDS_FILES = auto()  # The worker cannot see the model's files, and they were not sent.
    NEEDS_INHERITANCE = auto()  # The runner lacks the simulations that the run starts from.


@dataclass
class Outcome:
    """What a task gives back. However it ended, the simulations that it had made by then are in `new`."""

    ending: Ending = Ending.IN_ORDER
    cause: str = ""  # Of an error, a death or an early stop.
    new: Evaluations | None = None
    proposals: Proposals | None = None
    answers: list[Answer] = field(default_factory=list)
    order: Order | None = None  # The simulations that the next answer waits for.
    seconds: float = 0.0
    simulation_seconds: float = 0.0  # The mean.
    versions: str | None = None
    method_version: str | None = None
    printed: str = ""
    worker: str | None = None


class _Overdue(Exception):
    pass


class _Abandoned(Exception):
    pass


def perform(task: Task, process: Runner, is_wanted: Callable[[], bool] = lambda: True) -> Outcome:
    outcome, pieces = Outcome(versions=code_versions()), []
    began, grace = time.monotonic(), START_SECONDS

    def watch() -> None:
        if time.monotonic() - began > task.seconds_left + grace:
            raise _Overdue
        if not is_wanted():
            raise _Abandoned

    arguments = task.arguments if task.slice_seconds is None else (*task.arguments, task.slice_seconds)
    try:
        for message in process.call(watch, task.work, *arguments):
            match message:
                case Started(method_version):
                    began, grace, outcome.method_version = time.monotonic(), 0.0, method_version
                case Evaluations():
                    pieces.append(message)
                case Proposals():
                    outcome.proposals = message
                case Answer():
                    outcome.answers.append(message)
                case Order():
                    outcome.order = message
                case SimulationTime(seconds):
                    outcome.simulation_seconds = seconds
                case Exhausted(reason):
                    outcome.ending, outcome.cause = Ending.EXHAUSTED, reason
                case NeedsInheritance():
                    outcome.ending = Ending.NEEDS_INHERITANCE
    except Raised as error:
        outcome.ending, outcome.cause = Ending.RAISED, str(error)
    except Crashed as error:
        outcome.ending, outcome.cause = Ending.CRASHED, str(error)
    except _Overdue:
        outcome.ending = Ending.TIMED_OUT
    except _Abandoned:
        pass
    outcome.new, outcome.printed = Evaluations.join(pieces), process.take_printed()
    # On a busy machine this thread may hear of the start only when the work is over.
    timed = sum(float(piece.seconds.sum()) for piece in pieces if task.slice_seconds is not None)
    outcome.seconds = max(time.monotonic() - began, timed)
    return outcome


class Bench(threading.local):
    """A thread's runner, and the folder that it runs in."""

    session: str | None = None
    folder: Path | None = None
    process: Runner | None = None
    unpacked: tempfile.TemporaryDirectory[str] | None = None

    def __init__(self) -> None:
        self.first_used = time.monotonic()

    def runner_for(self, task: Task, scratch: str) -> Runner | None:
        """None if the task needs files that are neither here nor sent with it."""
        sources, uses_folder = task.workplace.sources, task.workplace.uses_folder
        session = task.workplace.session if uses_folder else "installed"
        if self.process and self.process.is_ready and session == self.session:
            return self.process
        self.close()
        if not uses_folder:
            self.folder = None
        elif sources.are_here():
            self.folder = sources.folder
        elif task.bundle is not None:
            self.unpacked = tempfile.TemporaryDirectory(dir=scratch, ignore_cleanup_errors=True)
            self.folder = unpack(task.bundle, Path(self.unpacked.name))
        elif session != self.session or self.folder == sources.folder:
            return None
        self.session, self.process = session, Runner(self.folder)
        return self.process

    def close(self) -> None:
        """End this thread's runner."""
        if self.process:
            self.process.kill()

    def perform(self, task: Task, scratch: str, is_wanted: Callable[[], bool]) -> Outcome:
        process, sources = self.runner_for(task, scratch), task.workplace.sources
        if process is None:
            return Outcome(Ending.NEEDS_FILES)
        # A job that ends in good order has its tasks retried by Dask, unseen by the driver. With slices that
        # grow with the worker's age, any wall time leaves most of the job's work stored.
        longest = max(FIRST_SLICE_SECONDS, (time.monotonic() - self.first_used) / 2)
        if task.slice_seconds is not None:
            task = replace(task, slice_seconds=min(task.slice_seconds, longest))
        outcome = perform(task, process, is_wanted)
        # An edit during the task would have mixed two models.
        if task.workplace.rereads_files and self.folder == sources.folder and not sources.are_here():
            process.kill()
            return Outcome(Ending.NEEDS_FILES)
        return outcome


_bench = Bench()


def perform_on_worker(payload: bytes) -> bytes:
    from distributed import get_worker
    from distributed.worker import thread_state

    worker, key = get_worker(), thread_state.key

    def is_wanted() -> bool:
        state = worker.state.tasks.get(key)
        return worker.status.name not in ("closing", "closed") and state is not None and state.state != "cancelled"

    outcome = _bench.perform(pickle.loads(payload), worker.local_directory, is_wanted)
    return pickle.dumps(replace(outcome, worker=worker.address))


def make_entry() -> Callable[[str, bytes], bytes | tuple[str, str]]:
    """The future's function. It answers with an outcome, or with the worker's address and why it is unfit.

    Being nested, it travels by value: it runs where trajsweep is missing, and schedulers need no trajsweep.
    """

    def entry(driver_build: str, payload: bytes) -> bytes | tuple[str, str]:
        from importlib import import_module

        from distributed import get_worker

        try:
            build = import_module("sweep.version").build()
        except Exception as error:
            return get_worker().address, f"cannot import trajsweep ({error})"
        if build != driver_build:
            return get_worker().address, f"has trajsweep {build}"
        return import_module("sweep.futures.task").perform_on_worker(payload)

    return entry
