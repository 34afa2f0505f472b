"""One writer at a time. The kernel drops the lock when its holder dies, however it dies."""

import contextlib
import errno
import fcntl
import os
import socket
from collections.abc import Iterator
from pathlib import Path

import psutil

from ..errors import InputError
from .ledger import LOCK


class Busy(InputError):
    """Another process is writing to the store."""


@contextlib.contextmanager
def locked(store: Path) -> Iterator[None]:
    path = store / LOCK
    with os.fdopen(os.open(path, os.O_RDWR | os.O_CREAT, 0o666), "rb+", buffering=0) as file:
        pid, _, host = file.read(300).decode(errors="replace").strip().partition(" ")
        holder = f"process {pid} on {host}" if host else "another process"
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except (BlockingIOError, PermissionError):
            raise Busy(f"{store}: in use by another driver ({holder}); wait for it, or use another store") from None
        except OSError as error:
            if error.errno not in (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP):
                raise
            # Some cluster file systems have no locks, which leaves the holder's note.
            if pid.isdigit() and (host != socket.gethostname() or psutil.pid_exists(int(pid))):
                raise Busy(f"{store}: in use by another driver ({holder}); if that has ended, delete {path}") from None
        file.seek(0)
        file.truncate()
        file.write(f"{os.getpid()} {socket.gethostname()}\n".encode())
        try:
            yield
        finally:
            file.truncate(0)
