"""File systems whose `flock` fails: the store still has one writer, and code still compiles."""

import errno
import fcntl
import os
import runpy
import socket

import pytest

from sweep.store.format import lock
from sweep.store.format.ledger import LOCK
from sweep.store.format.lock import Busy, locked

CRAY = 524


@pytest.fixture
def store(tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "SETTLE_SECONDS", 0)
    (tmp_path / LOCK).parent.mkdir()
    return tmp_path


def fail_flock(patch, number):
    def flock(*_):
        raise OSError(number, os.strerror(number))

    patch.setattr(fcntl, "flock", flock)


@pytest.mark.parametrize("number", [CRAY, errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.EINVAL, errno.EPERM])
def test_without_locks_there_is_still_one_writer_at_a_time(store, monkeypatch, number):
    fail_flock(monkeypatch, number)
    for _ in range(2):
        with locked(store):
            for _ in range(2):  # Being turned away leaves the note as it was.
                with pytest.raises(Busy, match=f"process {os.getpid()} on {socket.gethostname()}\\)"), locked(store):
                    pass


def test_a_machine_with_locks_respects_a_writer_without(store):
    with pytest.MonkeyPatch.context() as patch:
        fail_flock(patch, CRAY)
        with locked(store):
            patch.undo()
            with pytest.raises(Busy, match="if that has ended, delete"), locked(store):
                pass


def test_the_note_of_a_dead_writer_that_had_the_lock_is_ignored(store):
    (store / LOCK).write_text("123456789 another-machine-with-a-long-name\n")
    with locked(store):
        assert (store / LOCK).read_text() == f"{os.getpid()} {socket.gethostname()}\n"


def test_of_two_that_start_together_without_locks_the_first_gives_way(store, monkeypatch):
    fail_flock(monkeypatch, CRAY)
    monkeypatch.setattr(lock.time, "sleep", lambda _: (store / LOCK).write_text("7 elsewhere"))
    with pytest.raises(Busy, match="process 7 on elsewhere"), locked(store):
        pass
    assert (store / LOCK).read_text() == "7 elsewhere"


def test_code_compiles_without_locks(tmp_path, monkeypatch):
    fail_flock(monkeypatch, CRAY)
    (tmp_path / "hot.py").write_text("from sweep.base.compiling import compiled\ntwice = compiled()(lambda x: 2 * x)")
    assert runpy.run_path(str(tmp_path / "hot.py"))["twice"](4) == 8
