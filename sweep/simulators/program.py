"""Running an external simulator once: no shell, a scratch folder of its own, and nothing left running."""

import contextlib
import os
import re
import shlex
import signal
import subprocess
import tempfile
import threading
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import IO, Any

import psutil

from ..data.tables.table import TableError
from ..sweepfile.decoding import MAX_BYTES, decode
from .columns import OutputError
from .printed import read_printed
from .sources import stand_in

SHOWN_ERROR_BYTES = 2000
# A program that dies of one of these did it to itself. Any other signal may have been meant for the whole job.
_OWN_DOING = (signal.SIGSEGV, signal.SIGABRT, signal.SIGFPE, signal.SIGBUS, signal.SIGILL, signal.SIGTRAP)
# The signals with which a user, a scheduler or the kernel ends a job.
_FROM_OUTSIDE = [getattr(signal, f"SIG{name}") for name in "HUP INT QUIT KILL TERM USR1 USR2 ALRM XCPU XFSZ".split()]  # noqa: SIM905
_NO_FILE = re.compile(r"no such file|(cannot|can't|could not|couldn't|unable to) (open|find)|not found|not exist", re.I)


class ProgramFailed(RuntimeError):
    pass


def killing_signal(status: int) -> int | None:
    """Give the signal that ended a program from outside, or None if its exit status is a result of its own.

    A shell reports a killed child as 128 plus the signal. A Python wrapper that passes on -9 or -15 gives 247 or 241.
    """
    if status < 0:
        return None if -status in _OWN_DOING else -status
    if status - 128 in _FROM_OUTSIDE:
        return status - 128
    return 256 - status if 256 - status in (signal.SIGKILL, signal.SIGTERM) else None


def run_program(
    words: Sequence[str],
    folder: Path,
    files: Sequence[str],
    output_file: str | None,
    time_limit: float | None,
    written: Mapping[str, str] | None = None,
) -> dict[str, Any]:
    """Run a program, and give the columns of the table that it prints, or writes to `output_file`.

    It sees `files` as they lie in `folder`, and `written` has the text of the files that are made for this one call.
    """
    shown, written = f"`{shlex.join(words)}`", written or {}
    files = [name for name in files if name not in written]
    with (
        tempfile.TemporaryDirectory(prefix="trajsweep-", ignore_cleanup_errors=True) as root,
        tempfile.TemporaryFile() as out,
        tempfile.TemporaryFile() as err,
    ):
        scratch = furnished(Path(root), folder, files, written)
        status = _run(real_words(words, folder, files), root, scratch, out, err, time_limit)
        errors = end_of(err)
        said = (
            with_advice(end_of(out), "standard output")
            if status and not errors
            else with_advice(errors, "standard error")
        )
        check_status(shown, status, time_limit, said)
        if output_file and not (scratch / output_file).is_file():
            raise ProgramFailed(f"{shown} did not write {output_file}{said}")
        with (scratch / output_file).open("rb") if output_file else out as file:
            file.seek(0)
            return columns_of(file.read(MAX_BYTES + 1), shown, said)


def real_words(words: Sequence[str], folder: Path, files: Sequence[str]) -> list[str]:
    """Name the program and the model's files by their real paths, so that a script finds what lies beside it."""
    # The program itself may lie in the sweep's folder without being one of the model's files.
    program = str(folder / words[0]) if os.sep in words[0] else words[0]
    return [program, *(str(folder / word) if os.path.normpath(word) in files else word for word in words[1:])]


def check_status(shown: str, status: int | None, time_limit: float | None, said: str) -> None:
    """Raise the error that an exit status stands for, if any. None means that time ran out."""
    if status is None:
        raise TimeoutError(f"{shown} ran past its time limit of {time_limit:g} s{said}")
    if number := killing_signal(status):
        how = f" (exit status {status})" if status > 0 else ""
        raise ChildProcessError(f"{shown} was killed by signal {number}{how}{said}")
    if status:
        how = f"exited with status {status}" if status > 0 else f"crashed ({signal.strsignal(-status)})"
        raise ProgramFailed(f"{shown} {how}{said}")


def columns_of(printed: bytes, shown: str, said: str) -> dict[str, Any]:
    """Read the table that a program gave. `said` is added to any error."""
    try:
        if len(printed) > MAX_BYTES:
            raise TableError(f"it is above the limit of {MAX_BYTES // 2**20} MB")
        return read_printed(decode(printed))
    except TableError as error:
        raise OutputError(f"the output of {shown} is not CSV of numbers: {error}{said}") from None


def end_of(file: IO[bytes]) -> str:
    """Read the last of what a process has written to a file."""
    file.seek(max(0, os.fstat(file.fileno()).st_size - SHOWN_ERROR_BYTES))
    return decode(file.read()).strip()


def with_advice(said: str, stream: str) -> str:
    """Give the end of an error message, with what a program wrote to a stream."""
    advice = ". It runs in a scratch folder, so list any file that it opens under `files` in [model]"
    return f"{advice if _NO_FILE.search(said) else ''}. Its {stream}:\n{said}" if said else ""


def furnished(root: Path, folder: Path, files: Sequence[str], written: Mapping[str, str]) -> Path:
    """Make a program's scratch folder under `root`, with the model's files and those that are written for it."""
    scratch, paths = stand_in(root, [*files, *written])
    for path, name in zip(paths, [*files, *written], strict=True):
        if name in written:
            path.write_bytes(written[name].encode(errors="surrogateescape"))
        else:
            path.symlink_to(os.path.normpath(folder / name))
    return scratch


@contextlib.contextmanager
def process_group(root: str) -> Iterator[int]:
    """Its leader waits on a pipe from this process, so even `kill -9` here ends the group and clears its folder."""
    script = 'read _; rm -rf -- "$0"; kill -s KILL 0'
    with subprocess.Popen(["/bin/sh", "-c", script, root], stdin=subprocess.PIPE, process_group=0) as guard:
        try:
            yield guard.pid
        finally:
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.killpg(guard.pid, signal.SIGKILL)


def _run(
    words: list[str], root: str, scratch: Path, out: IO[bytes], err: IO[bytes], time_limit: float | None
) -> int | None:
    """The exit status, or None if time ran out."""
    late = threading.Event()
    with process_group(root) as group:
        environment = {**os.environ, "TMPDIR": root, "PWD": str(scratch)}
        try:
            process = subprocess.Popen(
                words,
                stdin=subprocess.DEVNULL,
                stdout=out,
                stderr=err,
                cwd=scratch,
                env=environment,
                process_group=group,
            )
        except OSError as error:  # The fault of this machine, which another may not have.
            raise ChildProcessError(f"cannot start {words[0]}: {error.strerror}") from None

        def end() -> None:
            late.set()
            with contextlib.suppress(psutil.Error):  # Some children start groups of their own.
                for child in psutil.Process(process.pid).children(recursive=True):
                    with contextlib.suppress(psutil.Error):
                        child.kill()
            process.kill()

        # A timer, because waiting with a timeout polls, and would add to every simulation.
        timer = threading.Timer(time_limit or threading.TIMEOUT_MAX, end)
        timer.daemon = True
        timer.start()
        try:
            status = process.wait()
        finally:
            timer.cancel()
    return None if late.is_set() else status
