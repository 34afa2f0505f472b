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
from dataclasses import dataclass
from functools import cache
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from threadpoolctl import threadpool_limits

from ..inputs.series import Output, OutputError, read_output
from ..inputs.user_models import ModelSpec
from ..processes import Child
from ..runs import Evaluations, Proposals, Run, Study
from ..search import Search, batches_of
from ..simulation import PIECE_SECONDS, Simulator, make_model, within_time_limit

_ENGINE = str(Path(__file__).parent.parent) + os.sep
_Kept = TypeVar("_Kept")
_kept: dict[tuple[str, ...], Any] = {}
KEPT_OBJECTS = 4
# So that a cluster that outlives the sweep gets its memory back.
IDLE_SECONDS = 60
POLL_SECONDS = 0.1


class Raised(Exception):
    """The code in the runner raised. The first line sums it up, and the traceback follows."""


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
        return Raised(_described(error))
    return None


def _described(error: BaseException) -> str:
    summary = " ".join([f"{type(error).__name__}: {error}", *(f"({n})" for n in getattr(error, "__notes__", []))])
    frames = [one for one in traceback.extract_tb(error.__traceback__) if not one.filename.startswith(_ENGINE)]
    return f"{' '.join(summary.split())[:3000]}\n{''.join(traceback.format_list(frames))[-4000:]}"


@cache
def _limit_threads() -> None:
    """For a library that ignores the environment. The look-up is slow, so it is made once."""
    threadpool_limits(1)


def advance(folder: Path, study: Study, run: Run, stored: Evaluations | None, seconds: float) -> Iterator[Any]:
    """Yield "started", then new evaluations for about `seconds`, then "exhausted" if the method ran dry."""
    simulator, search = Simulator(study, run.setting.model_options, folder), Search(study, run, folder)
    _limit_threads()
    yield "started"

    began = sent = time.monotonic()
    count = len(stored or ())
    unsent: list[Evaluations] = []
    try:
        for piece in search.evaluations(simulator, stored):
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
        yield simulator.seconds / max(1, simulator.count)
    if count < run.budget:
        yield "exhausted"


def _reused(key: tuple[str, ...], make: Callable[[], _Kept]) -> _Kept:
    _kept[key] = _kept.pop(key, None) or make()
    while len(_kept) > KEPT_OBJECTS:
        del _kept[next(iter(_kept))]
    return _kept[key]


def ask(folder: Path, session: str, study: Study, run: Run, stored: Evaluations | None) -> Iterator[Any]:
    """Yield "started", then the run's next proposals or "exhausted"."""
    batches, key = batches_of(stored), (session, "search", run.id)
    if key in _kept and _kept[key].told >= len(batches):
        del _kept[key]
    search = _reused(key, lambda: Search(study, run, folder))
    _limit_threads()
    yield "started"
    yield search.propose(batches) or "exhausted"


def evaluate(folder: Path, session: str, study: Study, run: Run, proposals: Proposals) -> Iterator[Any]:
    """Yield "started", then the evaluations, then the seconds that each took."""
    setting = run.setting
    simulator = _reused((session, setting.model_key), lambda: Simulator(study, setting.model_options, folder))
    _limit_threads()
    yield "started"
    before = simulator.seconds
    yield from simulator.evaluate(proposals)
    yield (simulator.seconds - before) / len(proposals)


class Simulation(NamedTuple):
    options: Mapping[str, Any]
    parameters: Mapping[str, float]
    seed: int
    onwards: tuple[int, int, Mapping[str, float]] | None = None  # The further arguments of `Model.forecast`.


@dataclass(frozen=True)
class Tried:
    output: Output | None
    seconds: float
    error: str | None = None
    is_malformed: bool = False

    @property
    def summary(self) -> str:
        return str(self.error).partition("\n")[0].removeprefix("OutputError: ")


def simulate(folder: Path, spec: ModelSpec, simulations: Sequence[Simulation]) -> Iterator[Tried]:
    model, made_with = None, None
    for options, parameters, seed, onwards in simulations:
        if model is None or options != made_with:
            model, made_with = make_model(spec, folder, list(parameters), options), options
        began = time.monotonic()
        try:
            with within_time_limit(spec):
                given = model.forecast(parameters, seed, *onwards) if onwards else model.simulate(parameters, seed)
            tried = Tried(read_output(given), time.monotonic() - began)
        except (Exception, SystemExit) as error:
            tried = Tried(None, time.monotonic() - began, _described(error), isinstance(error, OutputError))
        yield tried
