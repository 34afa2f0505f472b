"""One writer at a time. The kernel drops the lock when its holder dies, however it dies.

The holder also leaves a note of its process and host in the lock file. On a file system without locks, the note
is all that keeps a second writer out.
"""

import contextlib
import errno
import fcntl
import os
import socket
import time
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import psutil

from ...errors import InputError
from .ledger import LOCK

SETTLE_SECONDS = 0.25  # Far longer than it takes to read the note and write one.
_NO_LOCK = "without-a-lock"


class Busy(InputError):
    """Another process is writing to the store."""


@contextlib.contextmanager
def locked(store: Path) -> Iterator[None]:
    """Be the store's only writer, or raise `Busy`."""
    path = store / LOCK
    with os.fdopen(os.open(path, os.O_RDWR | os.O_CREAT, 0o666), "rb+", buffering=0) as file:
        has_lock = _take_lock(file, store)
        # One machine may have locks where another has none, so a note from the second binds the first too.
        note = _read_note(file)
        if (not has_lock or _NO_LOCK in note) and _may_be_alive(note):
            raise _busy_by_note(store, note)
        mine = [str(os.getpid()), socket.gethostname(), *([] if has_lock else [_NO_LOCK])]
        file.seek(0)
        file.write(f"{' '.join(mine)}\n".encode())
        file.truncate()
        with contextlib.suppress(OSError):
            os.fsync(file.fileno())  # So that other machines see it.
        if not has_lock:  # Of two that found no note at the same moment, the one that wrote last goes on.
            time.sleep(SETTLE_SECONDS)
            with path.open("rb") as again:
                if (note := _read_note(again)) != mine:
                    raise _busy_by_note(store, note)
        try:
            yield
        finally:
            file.truncate(0)


def _take_lock(file: BinaryIO, store: Path) -> bool:
    """Take the kernel's lock, and return False if the file system has none."""
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno in (errno.EWOULDBLOCK, errno.EACCES):
            raise Busy(f"{_in_use(store, _read_note(file))}; wait for it, or use another store") from None
        # File systems say so in many ways: ENOSYS, ENOLCK, EOPNOTSUPP, EINVAL, or on Cray's 524, which has no name.
        return False
    return True


def _read_note(file: BinaryIO) -> list[str]:
    """Return the holder's process id and host, and then a mark if it has no lock."""
    try:
        file.seek(0)
        return file.read(400).decode(errors="replace").split()
    except PermissionError:  # On SMB, a locked file cannot be read.
        return []


def _may_be_alive(note: list[str]) -> bool:
    return (
        len(note) > 1 and note[0].isdecimal() and (note[1] != socket.gethostname() or psutil.pid_exists(int(note[0])))
    )


def _in_use(store: Path, note: list[str]) -> str:
    holder = f"process {note[0]} on {note[1]}" if len(note) > 1 else "another process"
    return f"{store}: in use by another driver ({holder})"


def _busy_by_note(store: Path, note: list[str]) -> Busy:
    return Busy(f"{_in_use(store, note)}; if that has ended, delete {store / LOCK}")
