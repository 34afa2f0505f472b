"""A sweep as a file or as a mapping, with any code that lives only in this process, as a notebook's does."""

import os
import sys
import tomllib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .. import plugins
from ..contracts import Method
from ..errors import InputError
from .decoding import as_list, read_toml
from .live_code import LIVE as LIVE
from .live_code import LiveMethod, pickle_of
from .mappings import plain_content

_SLOTS = (("model", "function"), ("model", "allowed"), ("target", "discrepancy"), ("metrics", "score"))

Source = str | os.PathLike[str] | Mapping[str, Any]
Pickled = dict[str, bytes]  # Functions that have no file, by the key that gave them.


@dataclass(frozen=True)
class Draft:
    """A sweep file that has been read, before it is split into problems and checked."""

    path: Path
    text: str
    content: dict[str, Any]  # Without its problems.
    pickled: Pickled
    problems: list[tuple[dict[str, Any], Pickled]]
    methods: dict[str, LiveMethod]  # Those that were given as classes, by their names.


def read_draft(source: Source, model: Callable[..., Any] | None = None) -> Draft:
    if isinstance(source, Mapping):
        path, content, text = Path("sweep"), plain_content(source), ""
    else:
        path = Path(source)
        content, text = read_toml(path)
    if model is not None:
        given = content.get("model")
        kept = given.items() if isinstance(given, dict) else ()
        content["model"] = {**{k: v for k, v in kept if k not in ("name", "command")}, "function": model}
    tables = as_list(content.get("problem", []))
    if content.get("problem") == [] or not all(isinstance(table, dict) for table in tables):
        raise InputError(f"{path}: problem: should be one or more [[problem]] tables")

    known: dict[int, tuple[object, bytes]] = {}
    shared, *own = (_take_functions(table, path, known) for table in (content, *tables))
    methods: dict[str, LiveMethod] = {}
    for table in (content, *tables):
        _take_methods(table, path, methods)
    if not text:
        import tomli_w

        try:
            text = tomli_w.dumps(content)
        except TypeError as error:
            raise InputError(f"{path}: it must hold only what a sweep file can: {error}") from None
        content = tomllib.loads(text)
    problems = list(zip(as_list(content.pop("problem", [])), own, strict=True))
    return Draft(path, text, content, shared, problems, methods)


def _take_functions(content: dict[str, Any], path: Path, known: dict[int, tuple[object, bytes]]) -> Pickled:
    """Pickle the functions that live only in this process, and leave their names in their places."""
    pickled = {}
    for table, key in _SLOTS:
        value = content[table].get(key) if isinstance(content.get(table), dict) else None
        if isinstance(value, str) and value.startswith(LIVE):
            value = getattr(sys.modules["__main__"], value.removeprefix(LIVE), None)
            if not callable(value):
                cause = "is no function of this process; use sweep.run where it is defined, or move it to a file"
                raise InputError(f"{path}: {table}.{key}: {content[table][key]} {cause}")
        if callable(value):
            if id(value) not in known:
                known[id(value)] = value, pickle_of(value, f"{path}: {table}.{key}")
            pickled[key] = known[id(value)][1]
            content[table][key] = LIVE + getattr(value, "__name__", type(value).__name__)
    return pickled


def _take_methods(content: dict[str, Any], path: Path, methods: dict[str, LiveMethod]) -> None:
    """Add to `methods` the classes that some grids give, and leave their names in their places."""

    def name_of(given: Any) -> Any:
        if isinstance(given, str) and given.startswith(LIVE):
            if not isinstance(found := getattr(sys.modules["__main__"], given.removeprefix(LIVE), None), type):
                cause = "is no class of this process; use sweep.run where it is defined, or move it to a file"
                raise InputError(f"{path}: grid.method: {given} {cause}")
            given = found
        if isinstance(given, Method):
            raise InputError(f"{path}: grid.method: should be the class {type(given).__name__}, and not an instance")
        if not isinstance(given, type):
            return given
        if (name := method_name(given)).startswith(LIVE):
            if name not in methods:
                methods[name] = LiveMethod.of(given, f"{path}: grid.method: {given.__name__}")
            if methods[name].kind is not given:
                raise InputError(f"{path}: grid.method: two different classes are named {given.__name__}; rename one")
        return name

    for grid in as_list(content.get("grid", [])):
        if isinstance(grid, dict) and (given := grid.get("method")) is not None:
            grid["method"] = list(map(name_of, given)) if isinstance(given, list) else name_of(given)


def method_name(kind: type) -> str:
    """Give the name by which a method's class is stored: the one that it is installed under, if any."""
    address = f"{kind.__module__}:{kind.__qualname__}"
    installed = (name for name, point in plugins.installed("method").items() if point.value == address)
    return next(installed, LIVE + kind.__name__)
