"""Code that lives only in this process, as a notebook's does: sending it to workers, and noticing an edit of it."""

import dis
import functools
import hashlib
import os
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from types import CodeType, FunctionType, ModuleType
from typing import Any

from pydantic import BaseModel

from ..base.streams import digest
from ..errors import InputError

LIVE = "__main__:"
MAX_PICKLED_BYTES = 10 * 2**20
# What Python and Pydantic keep in a class for themselves. It differs from one process to the next.
_BOOKKEEPING = (
    "_abc_",
    "__pydantic_",
    "__signature__",
    "__slotnames__",
    "__firstlineno__",
    "__dataclass_",
    "__doc__",
    "__dict__",
    "__weakref__",
    "__annotat",
    "__abstractmethods__",
    "__orig_bases__",
)


@dataclass(frozen=True)
class LiveMethod:
    """A method's class that was given as such, and not by the name of its file."""

    kind: type
    pickled: bytes = field(repr=False)
    stamp: str  # A hash of its code, and of all that it uses.

    @classmethod
    def of(cls, kind: type, place: str) -> "LiveMethod":
        return cls(kind, pickle_of(kind, place), digest(_Describer().described(kind)))


def _is_users(module: object) -> bool:
    """Tell whether a module is a file of the user's, and not installed software."""
    file = vars(module).get("__file__") if hasattr(module, "__dict__") else None
    if not isinstance(file, str) or not file.endswith(".py") or "-packages" in file:
        return False
    return not file.startswith(_installed_folders()) and vars(module)["__name__"].partition(".")[0] != "sweep"


@functools.cache
def _installed_folders() -> tuple[str, ...]:
    return (*map(sysconfig.get_path, ("stdlib", "purelib", "platlib")), sys.base_prefix + os.sep + "lib")


def pickle_of(code: object, place: str) -> bytes:
    """With the user's modules by value, since workers may not have them. It is only ever held in memory."""
    import cloudpickle

    own = [
        module
        for name, module in list(sys.modules.items())
        if _is_users(module)
        and name == module.__name__
        and name.partition(".")[0] not in ("__main__", *cloudpickle.list_registry_pickle_by_value())
    ]
    try:
        for module in own:
            cloudpickle.register_pickle_by_value(module)
        content: bytes = cloudpickle.dumps(code)
    except Exception as error:
        raise InputError(f"{place}: cannot be sent to workers ({error}); move it to a file of its own") from None
    finally:
        for module in own:
            cloudpickle.unregister_pickle_by_value(module)
    if len(content) > MAX_PICKLED_BYTES:
        raise InputError(
            f"{place}: it and the data it uses are above {MAX_PICKLED_BYTES // 2**20} MB; move it to a file"
        )
    return content


class _Describer:
    """Puts code into plain values. A pickle would not do, since it changes whenever a cell is run again."""

    def __init__(self) -> None:
        self._seen: dict[int, object] = {}

    def described(self, value: Any) -> Any:
        if value is None or isinstance(value, str | int | float | complex):
            return repr(value)
        if isinstance(value, bytes | bytearray):
            return hashlib.sha256(value).hexdigest()
        if isinstance(value, tuple):
            return list(map(self.described, value))
        if isinstance(value, set | frozenset):
            return sorted(map(digest, map(self.described, value)))
        if isinstance(value, CodeType):
            return [value.co_code.hex(), value.co_names, self.described(value.co_consts)]
        if id(value) in self._seen:
            return "again"
        self._seen[id(value)] = value
        if isinstance(value, ModuleType):
            members = {name: one for name, one in vars(value).items() if name[:2] != "__"}
            return self.described(members) if _is_users(value) else value.__name__
        if isinstance(value, type | FunctionType):
            return self._definition(value)
        if isinstance(value, list | Mapping):
            return self.described(tuple(value.items() if isinstance(value, Mapping) else value))
        return self.described(_parts_of(value))

    def _definition(self, value: Any) -> Any:
        module = sys.modules.get(value.__module__)
        if module and value.__module__ != "__main__" and not _is_users(module):
            return f"{value.__module__}.{value.__qualname__}"
        if isinstance(value, FunctionType):
            used = {name: value.__globals__[name] for name in _globals_in(value.__code__) if name in value.__globals__}
            cells = [cell.cell_contents for cell in value.__closure__ or ()]
            return self.described((value.__code__, value.__defaults__, value.__kwdefaults__, used, cells))
        ours = sorted(name for name in vars(value) if not name.startswith(_BOOKKEEPING))
        fields = value.model_fields if issubclass(value, BaseModel) else {}
        defaults = {name: one.default_factory or repr(one.default) for name, one in fields.items()}
        return self.described((value.__bases__, {name: vars(value)[name] for name in ours}, defaults))


def _globals_in(code: CodeType) -> Iterator[str]:
    yield from (step.argval for step in dis.get_instructions(code) if step.opname in ("LOAD_GLOBAL", "LOAD_NAME"))
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _globals_in(inner)


def _parts_of(value: Any) -> tuple[Any, ...]:
    """Give what any other object is made of: the function that it wraps, or else what it would be pickled as."""
    for name in ("__wrapped__", "fget"):
        if hasattr(value, name):
            return (getattr(value, name),)
    if isinstance(value, functools.cached_property):
        return (value.func,)
    try:
        parts = value.__reduce_ex__(2)
    except Exception:
        return (type(value),)
    return (parts,) if isinstance(parts, str) else tuple(list(x) if isinstance(x, Iterator) else x for x in parts)
