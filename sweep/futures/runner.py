"""The runner: a process in which methods and models run.

Keeping them out of the Dask worker means that a run which hangs can be killed, that one which crashes is
told apart from a worker that died, and that compiled code cannot starve the worker's heartbeat.
"""

import contextlib
import faulthandler
import os
import time
import traceback
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from ..contracts import Floats
from ..inputs.series import OutputError, named_series
from ..inputs.user_models import ModelSpec
from ..processes import Child
from ..runs import Evaluations, Run, Study
from ..search import PIECE_SECONDS, Search, make_model

# So that a cluster that outlives the sweep gets its memory back.
IDLE_SECONDS = 60
POLL_SECONDS = 0.1


class Raised(Exception):
    """The code in the runner raised. The first line sums it up, and the traceback follows."""


class BadOutput(Raised):
    """The model's output has the wrong form."""


class Crashed(Exception):
    """The runner, or a program that it ran, died. That may be no fault of the run's."""


class Runner(Child):
    def __init__(self, folder: Path | None) -> None:
        super().__init__(__name__, folder)

    def call(self, watch: Callable[[], None], work: Callable[..., Iterator[Any]], *arguments: Any) -> Iterator[Any]:
        """What `work(*arguments)` yields in the runner. `watch` is called often, and may raise to end it."""
        finished = False
        try:
            self.connection.send((work, arguments))
            while not finished:
                watch()
                alive = self.is_alive  # A process that the model forked may keep the pipe open.
                if not self.connection.poll(POLL_SECONDS):
                    if alive:
                        continue
                    raise EOFError
                finished, message = self.connection.recv()
                if not finished:
                    yield message
        except (EOFError, OSError):
            raise Crashed(f"its process {self.ending()}") from None
        finally:
            if not finished:
                self.kill()
        if message is not None:
            raise message


def serve(connection: Connection) -> None:
    faulthandler.enable()
    folder = os.getcwd()
    with contextlib.suppress(EOFError, OSError):
        while connection.poll(IDLE_SECONDS):
            work, arguments = connection.recv()
            os.chdir(folder)
            connection.send((True, _relay(work(Path(folder), *arguments), connection)))


def _relay(messages: Iterator[Any], connection: Connection) -> Exception | None:
    try:
        for message in messages:
            connection.send((False, message))
    except ChildProcessError as error:
        return Crashed(str(error))
    except BaseException as error:
        summary = " ".join([f"{type(error).__name__}: {error}", *(f"({n})" for n in getattr(error, "__notes__", []))])
        text = f"{' '.join(summary.split())[:1000]}\n{traceback.format_exc()[-4000:]}"
        return BadOutput(str(error)) if isinstance(error, OutputError) else Raised(text)
    return None


@cache
def _limit_threads() -> None:
    """For a library that ignores the environment. The look-up is slow, so it is made once."""
    threadpool_limits(1)


def advance(folder: Path, study: Study, run: Run, stored: Evaluations | None, seconds: float) -> Iterator[Any]:
    """Yield "started", then new evaluations for about `seconds`, then "exhausted" if the method ran dry."""
    search = Search(study, run, folder)
    _limit_threads()
    yield "started"

    began = sent = time.monotonic()
    count = len(stored or ())
    unsent: list[Evaluations] = []
    try:
        for piece in search.evaluations(stored):
            unsent.append(piece)
            count, now = count + len(piece), time.monotonic()
            # A slice outlasts the rebuilding of the method's state, which keeps that a small share of the time.
            if now - began >= max(seconds, 4 * search.rebuild_seconds):
                return
            if now - sent >= PIECE_SECONDS:
                yield Evaluations.join(unsent)
                unsent, sent = [], now
    finally:
        if unsent:
            yield Evaluations.join(unsent)
    if count < run.budget:
        yield "exhausted"


Simulation = tuple[Mapping[str, Any], Mapping[str, float], int]  # Options, parameters and seed.


def simulate(folder: Path, spec: ModelSpec, simulations: Sequence[Simulation]) -> Iterator[dict[str, Floats]]:
    for options, parameters, seed in simulations:
        model = make_model(spec, folder, list(parameters), options)
        yield named_series(model.simulate(parameters, seed))
