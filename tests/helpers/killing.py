"""Killing a change to a store at each of its steps in turn."""

import itertools
import os
import shutil
import signal
import traceback
import warnings
from unittest import mock

_STEPS = ("replace", "rename", "unlink", "rmdir")


def _die_at(step, change):
    count = itertools.count(1)

    def fatal(real):
        return lambda *given, **named: (
            os.kill(os.getpid(), signal.SIGKILL) if next(count) == step else real(*given, **named)
        )

    os.fsync = lambda descriptor: None  # Only a power cut would tell, and it is slow.
    for name in _STEPS:
        setattr(os, name, fatal(getattr(os, name)))
    try:
        change()
    except BaseException:
        traceback.print_exc()
        os._exit(1)
    os._exit(0)


def after_each_kill(folder, change):
    """Yield once for each step at which `change()` can be killed, with `folder` as a real SIGKILL there has left it."""
    shutil.copytree(folder, saved := folder.with_name(f"{folder.name}-saved"))
    for step in itertools.count(1):
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            if not (child := os.fork()):
                _die_at(step, change)
        status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        assert status in (0, -signal.SIGKILL)
        if status == 0:
            assert step > 10
            return
        yield step
        shutil.rmtree(folder)
        shutil.copytree(saved, folder)


class _Crash(BaseException):
    """Not an Exception, so that nothing cleans up after it."""


def crashes_at_rename(fatal, change, *arguments):
    """Make a change in this process, and crash it at the rename of that number, from 0. Say whether it got so far."""
    renames, rename = itertools.count(), os.replace

    def dying(source, destination):
        if next(renames) == fatal:
            raise _Crash
        rename(source, destination)

    with mock.patch.object(os, "replace", dying):
        try:
            change(*arguments)
        except _Crash:
            return True
    return False
