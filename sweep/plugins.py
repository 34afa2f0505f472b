"""Finding methods and models: by entry point, or by `path/to/file.py:name`."""

import contextlib
import importlib
import importlib.util
import os
import pickle
import sys
import traceback
from collections.abc import Iterator
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from types import ModuleType
from typing import Any

from .base.posterior import Learner
from .base.streams import digest
from .contracts import Method, Model
from .errors import InputError, unknown

_BASES = {"method": Method, "model": Model}
_loaded: dict[Path, ModuleType] = {}


@cache
def installed(kind: str) -> dict[str, EntryPoint]:
    return {point.name: point for point in entry_points(group=f"sweep.{kind}s")}


def analysis(name: str) -> Any:
    """The statistics behind a command, which live with the methods."""
    return entry_points(group="sweep.analyses")[name].load()


@cache
def learners() -> list[type[Learner]]:
    """The ways of working a posterior out from simulations. The default, which suits any, comes last."""
    default = entry_points(group="sweep.defaults")["posterior"].value
    points = sorted(installed("posterior").values(), key=lambda point: (point.value == default, point.name))
    return [point.load() for point in points]


@cache
def default_method() -> str:
    """The name of the method for a grid that gives none. The package's metadata says which it is."""
    chosen = entry_points(group="sweep.defaults")["method"].value
    return next(name for name, point in installed("method").items() if point.value == chosen)


def installed_method(name: str) -> type[Method]:
    """A method's class, for what it declares of itself. For one that is not installed, it is the base class.

    A store may come from anyone, so the code that only a store names is never loaded.
    """
    return installed("method")[name].load() if name in installed("method") else Method


def file_of(reference: str, folder: Path) -> str | None:
    """The path in `path.py:name`, whose `.py` may be left out, or None for something installed."""
    path = reference.rpartition(":")[0]
    if path and os.path.isfile(folder / f"{path}.py"):
        path += ".py"
    return path.replace("\\", "/") if path.endswith(".py") else None


def canonical_name(kind: str, name: str) -> str:
    if ":" in name or name in installed(kind):
        return name
    for known in installed(kind):
        if known.casefold() == name.strip().casefold():
            return known
    raise InputError(unknown(kind, name, installed(kind)))


def load_class(kind: str, name: str, folder: Path, pickled: bytes | None = None) -> Any:
    name = canonical_name(kind, name)
    return checked_class(
        kind, name, load_object(name, folder, pickled) if ":" in name else installed(kind)[name].load()
    )


def checked_class(kind: str, name: str, found: Any) -> Any:
    if not (isinstance(found, type) and issubclass(found, _BASES[kind])):
        raise InputError(f"{name} is not a subclass of sweep.{_BASES[kind].__name__}")
    if missing := getattr(found, "__abstractmethods__", None):
        raise InputError(f"{name} must define {', '.join(sorted(missing))}")
    return found


def load_object(reference: str, folder: Path, pickled: bytes | None = None) -> Any:
    """The object at `path/to/file.py:name` or `installed.module:name`, unless the driver sent it."""
    if pickled is not None:
        return pickle.loads(pickled)
    place, _, name = reference.rpartition(":")
    if not place or not name.isidentifier():
        raise InputError(f'{reference!r} should look like "path/to/file.py:name"')
    file = file_of(reference, folder)
    if file and not (folder / file).is_file():
        raise InputError(f"no such file: {folder / file}")
    try:
        with contextlib.redirect_stdout(sys.stderr):
            module = _import_file((folder / file).resolve()) if file else importlib.import_module(place)
    except (Exception, SystemExit) as error:
        lines = [
            frame.lineno
            for frame in traceback.extract_tb(error.__traceback__)
            if frame.filename.endswith(Path(place).name)
        ]
        where = f"{place}, line {lines[-1]}" if lines else place
        raise InputError(f"importing {where} raised {type(error).__name__}: {error}") from None
    if not hasattr(module, name):
        public = [known for known, value in vars(module).items() if callable(value) and known[0] != "_"]
        raise InputError(f"{place}: {unknown('name', name, public)}")
    return getattr(module, name)


def _import_file(path: Path) -> ModuleType:
    if path not in _loaded:
        # Under a name of its own, so that a file called random.py or sweep.py hides nothing.
        spec = importlib.util.spec_from_file_location(f"{path.stem}_{digest(str(path))[:6]}", path)
        assert spec is not None
        module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
        sys.path.insert(0, str(path.parent))
        # Not from a .pyc, which misses an edit that is made within a second and keeps the size.
        exec(compile(path.read_bytes(), path, "exec", dont_inherit=True), vars(module))
        _loaded[path] = module
    return _loaded[path]


@contextlib.contextmanager
def temporary_imports(folder: Path) -> Iterator[None]:
    """Import the user's files from their folder, then forget them, so that a notebook sees the next edit."""
    search_path, before = sys.path.copy(), set(sys.modules)
    try:
        with contextlib.chdir(folder):
            yield
    finally:
        folders = {Path(entry) for entry in sys.path if entry not in search_path}
        for name in set(sys.modules) - before:
            file, top = Path(getattr(sys.modules[name], "__file__", None) or ""), name.partition(".")[0]
            if any(file == place / f"{top}.py" or file.is_relative_to(place / top) for place in folders):
                del sys.modules[name]
        sys.path[:] = search_path
        _loaded.clear()
