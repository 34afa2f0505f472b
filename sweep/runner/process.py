"""The runner: a process in which methods and models run.

Keeping them out of the Dask worker means that a run which hangs can be killed, that one which crashes is
told apart from a worker that died, and that compiled code cannot starve the worker's heartbeat.
"""

import contextlib
import faulthandler
import os
import tempfile
import time
import traceback
import weakref
from collections.abc import Callable, Iterator
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from ..base.processes import Child

_ENGINE = str(Path(__file__).parent.parent) + os.sep
# So that a cluster that outlives the sweep gets its memory back.
IDLE_SECONDS = 60
POLL_SECONDS = 0.1
MAX_PRINTED_BYTES = 2**18


class Raised(Exception):
    """The code in the runner raised. The first line sums it up, and the traceback follows."""


class Crashed(Exception):
    """The runner, or a program that it ran, died. That may be no fault of the run's."""


class Runner(Child):
    def __init__(self, folder: Path | None) -> None:
        self._printed = tempfile.TemporaryFile("a+b", buffering=0)  # noqa: SIM115
        super().__init__(__name__, folder, self._printed.fileno())
        weakref.finalize(self, self._printed.close)
        self._last_used = time.monotonic()

    @property
    def is_ready(self) -> bool:
        """Whether it lives, and is not about to end for having been idle."""
        return self.is_alive and time.monotonic() - self._last_used < IDLE_SECONDS - 5

    def take_printed(self) -> str:
        """What the model and the method have printed since the last call. Of a long text, only the end is kept."""
        descriptor = self._printed.fileno()
        if not (length := os.fstat(descriptor).st_size):
            return ""
        skipped = max(0, length - MAX_PRINTED_BYTES)
        text = os.pread(descriptor, MAX_PRINTED_BYTES, skipped).decode(errors="replace")
        os.ftruncate(descriptor, 0)
        return f"[{skipped:,} bytes left out]\n{text}" if skipped else text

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
            self._last_used = time.monotonic()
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
        return Raised(described(error))
    return None


def described(error: BaseException) -> str:
    summary = " ".join([f"{type(error).__name__}: {error}", *(f"({n})" for n in getattr(error, "__notes__", []))])
    frames = [one for one in traceback.extract_tb(error.__traceback__) if not one.filename.startswith(_ENGINE)]
    return f"{' '.join(summary.split())[:3000]}\n{''.join(traceback.format_list(frames))[-4000:]}"
