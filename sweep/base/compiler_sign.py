"""A sign that a process on this machine is compiling, which the driver can read without importing the compiler."""

import contextlib
import fcntl
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path


def private_folder() -> Path:
    """Give a temporary folder that only this user can write to."""
    folder = Path(tempfile.gettempdir(), f"trajsweep-compiled-{os.getuid()}")
    folder.mkdir(mode=0o700, exist_ok=True)
    if (stat := folder.lstat()).st_uid != os.getuid() or stat.st_mode & 0o077:
        raise PermissionError(f"others could put code in {folder}")
    return folder


@contextlib.contextmanager
def compiler_at_work() -> Iterator[None]:
    """Show the sign. It is a lock, so that a process that dies takes it along."""
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError):
            fcntl.flock(stack.enter_context((private_folder() / "compiling").open("a+")), fcntl.LOCK_SH)
        yield


def is_compiler_at_work() -> bool:
    """Tell whether any process shows the sign."""
    with contextlib.suppress(OSError), (private_folder() / "compiling").open("a+") as sign:
        try:
            fcntl.flock(sign, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return True
    return False
