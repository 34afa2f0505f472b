"""Compiled code is loaded while it is current and whole, and is otherwise compiled again."""

import os
import shutil
import subprocess
import sys
import tempfile
from importlib.metadata import version
from types import SimpleNamespace

import pytest
from support import can_unshare, require

from sweep.base.compiler_sign import compiler_at_work
from sweep.driver.jobs.progress import Progress

COMPILED = "from sweep.base.compiling import compiled\n"
FILES = {
    "__init__.py": "",
    "sizes.py": "FACTOR = 2\n",
    "inner/__init__.py": "",
    "inner/callee.py": COMPILED + "from ..sizes import FACTOR\n@compiled()\ndef scale(x):\n    return FACTOR * x\n",
    "caller.py": COMPILED + "from .inner.callee import scale\n@compiled()\ndef total(x):\n    return scale(x) + 1\n",
}
CALL = "from hot.caller import total; print(total(10), 'loaded' if total.stats.cache_hits else 'compiled')"


@pytest.fixture
def hot(tmp_path):
    """A package whose compiled function calls one in another file, which takes a constant from a third."""
    for name, text in FILES.items():
        (tmp_path / "hot" / name).parent.mkdir(exist_ok=True)
        (tmp_path / "hot" / name).write_text(text)
    (tmp_path / "tmp").mkdir()
    settings = {"PATH": os.environ["PATH"], "HOME": f"{tmp_path}/home", "TMPDIR": f"{tmp_path}/tmp"}

    def call(first="", prefix=()):
        words = [*prefix, sys.executable, "-Bc", f"{first}\n{CALL}"]
        done = subprocess.run(words, cwd=tmp_path, env=settings, capture_output=True, text=True)
        assert done.returncode == 0 and not done.stderr, done.stderr
        return done.stdout.strip()

    def edit(name, old, new):
        """Keep the file's time, as some installers do."""
        before = (path := tmp_path / "hot" / name).stat()
        path.write_text(path.read_text().replace(old, new))
        os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))

    def cached():
        return [path for path in tmp_path.rglob("*") if path.is_file() and path.suffix != ".py" and path.stat().st_size]

    return SimpleNamespace(call=call, edit=edit, cached=cached)


def test_an_edit_to_another_file_is_noticed(hot):
    assert [hot.call(), hot.call()] == ["21 compiled", "21 loaded"]
    hot.edit("inner/callee.py", "* x", "+ x")
    assert hot.call() == "13 compiled"
    hot.edit("sizes.py", "2", "3")
    assert [hot.call(), hot.call()] == ["14 compiled", "14 loaded"]


def test_an_upgrade_of_a_library_is_noticed(hot, tmp_path):
    hot.call()
    (record := tmp_path / "scipy-99.dist-info").mkdir()
    (record / "METADATA").write_text(f"Name: scipy\nVersion: {version('scipy')}.post1\n")
    assert hot.call() == "21 compiled"
    shutil.rmtree(record)
    assert hot.call() == "21 loaded"


def test_a_process_that_outlives_an_edit_spoils_neither_version(hot):
    hot.edit("__init__.py", "", COMPILED + "compiled()(lambda: 0)\n")
    assert hot.call("import hot, pathlib; pathlib.Path('hot/sizes.py').write_text('FACTOR = 3\\n')") == "31 compiled"
    hot.edit("sizes.py", "3", "2")
    assert hot.call() == "21 compiled"


def flip_a_bit_of_machine_code(content):
    where = content.find(b"\x7fELF") + 80
    return content[:where] + bytes([content[where] ^ 1]) + content[where + 1 :]


@pytest.mark.parametrize("damage", [lambda content: content[:50], flip_a_bit_of_machine_code], ids=["cut", "flipped"])
def test_a_damaged_cache_is_mended(hot, damage):
    hot.call()
    for path in hot.cached():
        path.write_bytes(damage(path.read_bytes()))
    assert [hot.call(), hot.call()] == ["21 compiled", "21 loaded"]


def test_code_runs_where_files_can_be_made_and_nothing_can_be_written(hot):
    assert hot.call("import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))") == "21 compiled"
    assert hot.cached() == []


def test_a_full_disk_sends_the_code_to_the_next_place(hot, tmp_path):
    require(can_unshare(), "a full disk needs root")
    (tmp_path / "hot/__pycache__").mkdir()
    full = ["unshare", "-m", "sh", "-c", 'mount -t tmpfs -o size=4k tmpfs hot/__pycache__ && exec "$@"', "sh"]
    assert [hot.call(prefix=full), hot.call(prefix=full)] == ["21 compiled", "21 loaded"]


@pytest.mark.slow
def test_old_builds_do_not_pile_up(hot):
    counts = []
    for _ in range(6):
        hot.edit("caller.py", "@compiled", "\n@compiled")
        hot.call()
        counts.append(len(hot.cached()))
    assert counts[3] == counts[4] == counts[5] and hot.call() == "21 loaded"


def test_the_line_of_progress_explains_a_wait_for_the_compiler(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    with compiler_at_work():
        assert "compiling" in Progress()._line(2)
    assert "compiling" not in Progress()._line(2)
