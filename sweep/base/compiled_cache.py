"""Where compiled code is kept, under a hash of all that it can depend on.

numba's own cache notices changes only in a function's own file, trusts what it reads, and raises if it cannot write.
"""

import contextlib
import fcntl
import hashlib
import os
import pickle
import secrets
import shutil
import sys
from collections.abc import Callable, Iterator
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps
from numba.misc.appdirs import AppDirs

from .compiler_sign import compiler_at_work, private_folder

BUILDS_KEPT = 4  # More than one, because several environments may share a checkout or a user's cache folder.
_BASE = Path(__file__).resolve().parent
_CHECKSUM_BYTES = hashlib.sha256().digest_size


class CompiledCache(NullCache):
    """One function's compiled code, with a file for each signature and kind of processor."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        code = function.__code__
        self._package = _package_of(Path(code.co_filename).resolve())
        self._build = _build_in_use(self._package)
        self._name = f"{function.__module__}.{function.__qualname__}"
        self._identity = (code.co_firstlineno, options)

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        for folder in self._folders():
            with contextlib.suppress(Exception):  # Whatever is wrong with a file, compiling again mends it.
                content = (folder / self._file_name(signature, context.codegen())).read_bytes()
                checksum, pickled = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
                if checksum == hashlib.sha256(pickled).digest():  # Damaged machine code would load, and run.
                    return CompileResult._rebuild(context, *pickle.loads(pickled))
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        if result.lifted or result.library.has_dynamic_globals:
            return  # It holds addresses that are valid only in this process.
        if _hash_of_build(self._package) != self._build:
            return  # The source has changed under this process, which may have imported some of each version.
        pickled = dumps(result._reduce())
        for folder in self._folders():
            with contextlib.suppress(OSError):
                self._make(folder)
                path = folder / self._file_name(signature, result.codegen)
                _write_whole(path, hashlib.sha256(pickled).digest() + pickled)
                return

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        """Wait until no other process is compiling this function, unless no folder can hold a lock."""
        with contextlib.ExitStack() as stack:
            for folder in self._folders():
                with contextlib.suppress(OSError):  # Some cluster file systems have no locks.
                    self._make(folder)
                    fcntl.flock(stack.enter_context((folder / f"{self._name}.lock").open("a")), fcntl.LOCK_EX)
                    break
            stack.enter_context(compiler_at_work())
            yield

    def _file_name(self, signature: Any, codegen: Any) -> str:
        key = repr((self._identity, signature, codegen.magic_tuple()))
        return f"{self._name}-{hashlib.sha256(key.encode()).hexdigest()[:16]}"

    def _folders(self) -> Iterator[Path]:
        for place in _places(self._package):
            yield place / "trajsweep" / self._package.name / self._build

    @staticmethod
    def _make(folder: Path) -> None:
        """Make a build's folder if there is none, and first make room by deleting the oldest of the others."""
        if folder.is_dir():
            return
        others = sorted(folder.parent.glob("*"), key=os.path.getmtime, reverse=True)
        for old in others[BUILDS_KEPT - 1 :]:
            shutil.rmtree(old, ignore_errors=True)
        folder.mkdir(parents=True, exist_ok=True)


def _package_of(file: Path) -> Path:
    """Return the folder of the outermost package that holds a file, or the file's own folder if it is in none."""
    folder = file.parent
    while (folder / "__init__.py").exists() and (folder.parent / "__init__.py").exists():
        folder = folder.parent
    return folder


def _hash_of_build(package: Path) -> str:
    """Hash the versions of the compiler and its libraries, and all the source that code in a package may import.

    By the import rules, that is the package itself and the lowest layers of the engine. So in a checkout, where the
    methods and the models are packages of their own, an edit to the rest of the engine does not compile them again.
    """
    own = package.rglob("*.py") if (package / "__init__.py").exists() else package.glob("*.py")
    digest = hashlib.sha256(_versions().encode())
    for path in [*sorted(own), *sorted(_BASE.rglob("*.py")), *sorted(_BASE.parent.glob("*.py"))]:
        with contextlib.suppress(OSError):  # An editor's lock file may be a link to nothing.
            digest.update(path.name.encode() + hashlib.sha256(path.read_bytes()).digest())
    return digest.hexdigest()[:16]


_build_in_use = cache(_hash_of_build)


@cache
def _versions() -> str:
    return " ".join([sys.version, *map(version, ("numba", "llvmlite", "numpy", "scipy"))])


def _places(package: Path) -> Iterator[Path]:
    if numba.config.CACHE_DIR:
        yield Path(numba.config.CACHE_DIR)
    yield package / "__pycache__"
    yield Path(AppDirs(appname="numba", appauthor=False).user_cache_dir)
    with contextlib.suppress(OSError):
        yield private_folder()


def _write_whole(path: Path, content: bytes) -> None:
    partial = path.with_name(f"partial-{secrets.token_hex(8)}")
    try:
        partial.write_bytes(content)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
