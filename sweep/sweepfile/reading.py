"""A sweep as a file or as a mapping, with any functions that live only in this process, as a notebook's do."""

import os
import sys
import sysconfig
import tomllib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..errors import InputError
from .decoding import as_list, read_toml
from .mappings import plain_content
from .schema import SweepFile, parse

LIVE = "__main__:"
MAX_PICKLED_BYTES = 10 * 2**20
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
    if not text:
        import tomli_w

        try:
            text = tomli_w.dumps(content)
        except TypeError as error:
            raise InputError(f"{path}: it must hold only what a sweep file can: {error}") from None
        content = tomllib.loads(text)
    problems = list(zip(as_list(content.pop("problem", [])), own, strict=True))
    return Draft(path, text, content, shared, problems)


def read_sweep_file(source: Source, model: Callable[..., Any] | None = None) -> SweepFile:
    """The top of a sweep file, as a problem of its own."""
    draft = read_draft(source, model)
    return parse(draft.path, draft.content, draft.text, draft.pickled)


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
                known[id(value)] = value, _pickle(value, f"{path}: {table}.{key}")
            pickled[key] = known[id(value)][1]
            content[table][key] = LIVE + getattr(value, "__name__", type(value).__name__)
    return pickled


def _pickle(function: Callable[..., Any], place: str) -> bytes:
    """With the user's modules by value, since workers may not have them. It is only ever held in memory."""
    import cloudpickle

    installed = (
        *(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")),
        sys.base_prefix + os.sep + "lib",
    )
    own = [
        module
        for name, module in list(sys.modules.items())
        if isinstance(file := vars(module).get("__file__") if hasattr(module, "__dict__") else None, str)
        and file.endswith(".py")
        and not file.startswith(installed)
        and "-packages" not in file
        and name == module.__name__
        and name.partition(".")[0] not in ("sweep", "__main__", *cloudpickle.list_registry_pickle_by_value())
    ]
    try:
        for module in own:
            cloudpickle.register_pickle_by_value(module)
        pickled: bytes = cloudpickle.dumps(function)
    except Exception as error:
        raise InputError(f"{place}: cannot be sent to workers ({error}); move it to a file of its own") from None
    finally:
        for module in own:
            cloudpickle.unregister_pickle_by_value(module)
    if len(pickled) > MAX_PICKLED_BYTES:
        raise InputError(
            f"{place}: it and the data it uses are above {MAX_PICKLED_BYTES // 2**20} MB; move it to a file"
        )
    return pickled
